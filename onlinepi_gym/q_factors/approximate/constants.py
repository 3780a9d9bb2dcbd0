"""The constants of the approximate estimator, with reasons. None depends on a reward's scale."""

# Rollouts at a state. A Python simulator is about a hundred times slower, so it gets fewer.

# Every action gets the first number of rollouts, and the best third then get the second.
VECTORISED_ROUNDS = (12, 48)
STEPPED_ROUNDS = (3, 12)
MIN_CONTENDERS = 2  # At least so many rivals stay in, as the first round is noisy.
SIGNIFICANCE = 2.0  # `act` leaves the policy's action for a gain of so many standard errors.
RECHECK = 16  # An env that looks deterministic gets a second rollout once in so many visits.

# For each visit, so many extra states are labelled just before a fit. In large batches they cost
# far less than a visited state does, and they cover states that the policy only nearly meets.
VECTORISED_EXTRA_STATES = 24
STEPPED_EXTRA_STATES = 1
RANDOM_ACTION_SHARE = 0.05  # The walks that find them follow the policy, but for this share.
WALK_LENGTH = 32
WALK_STRIDE = 4  # One state in so many is taken, since neighbours are much alike.
RECENT_POINTS = 512  # The walks and the tests start from so many of the latest visited states.

# The horizon.

REMAINDER = 0.02  # Rollouts may leave out this share of what the first action changes.
MIN_HORIZON = 16
CLEAR = 2.0  # An effect counts as far as it is beyond so many standard errors.

# The schedule of fits. Early ones are cheap and gain much; later ones need more data to gain.
FIRST_INTERVAL = 32
INTERVAL_GROWTH = 1.4
INTERVAL_GROWTH_IF_DETERMINISTIC = 1.1  # There is no noise to average out.

# The test of a new fit.

MARGIN = 0.005  # It must be no worse than this share of the policy's value,
CONFIDENCE = 0.98  # with this confidence at each look at the rollouts.
TEST_SHARE = 0.3  # The test may cost this share of the transitions since the last one.
VECTORISED_FIRST_TEST = 512  # The pairs of rollouts before the first look. Each look doubles them.
STEPPED_FIRST_TEST = 24
CHOICE_SHARE = 0.15  # Where there are several candidates, this share goes on choosing one.
CURVE_SHARE = 0.05  # After an adoption, this share goes on a point of the learning curve.

# The default network, and its training by Adam.

FITS_WITHOUT_BASE = 2  # If so many fail at the start, the base policy's action becomes an input.
# Its score is then raised by one of these, so that a slip of the network seldom overrules it.
BASE_BONUSES = (0.0, 0.5, 1.0, 2.0, 4.0)
HIDDEN_UNITS = 64
BATCH_SIZE = 256
LEARNING_RATE = 1e-2
LINEAR_PACE = 5.0  # The linear map learns so many times faster, as it is only one layer deep.
# The hidden layers' weight decay is the first number, plus the second over the number of examples.
# So the policy is nearly linear until there are data for more.
WEIGHT_DECAY = 0.05
DECAY_EXAMPLES = 3_000
EPOCHS = 15
MIN_UPDATES = 150
# The temperature, as a share of the mean gap between the best action and the next.
TEMPERATURE = 1.0
TEMPERATURE_IF_DETERMINISTIC = 0.1  # With no noise, even a small gap is real.
# The weights of the terms of the loss, which `training` explains.
CROSS_ENTROPY_WEIGHT = 0.02
FORBIDDEN_WEIGHT = 0.02
FIRST_ROUND_WEIGHT = 0.2  # Its share of an action's rollouts.
