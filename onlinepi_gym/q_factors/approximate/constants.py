"""The constants of the approximate estimator, with reasons. None depends on a reward's scale."""

from typing import NamedTuple


class Effort(NamedTuple):
    """How much to simulate. A sampler that runs Python is about a hundred times slower.

    Attributes
    ----------
    walk, rollout_steps
        The transitions of the first iteration: in its walks, and in its rollouts of each action.
    real_steps
        So many real steps earn such an iteration.
    largest_growth
        Iterations grow to so many times the first.
    rollouts
        The fewest and the most rollouts of an action at one state.
    shortest_horizon
        Shorter rollouts would save little, and a short probe cannot see an error that lasts.
    fewest_examples
        The horizon stays so short that an iteration labels so many states.
    walkers, groups
        The number of walkers at first and in the end, and of the groups that walk as one job.
    kept_iterations
        A fit learns from the examples of so many iterations.
    first_test
        The pairs of rollouts before a test's first look. Each look doubles them.
    """

    walk: int
    rollout_steps: int
    real_steps: int
    largest_growth: float
    rollouts: tuple[int, int]
    shortest_horizon: int
    fewest_examples: int
    walkers: tuple[int, int]
    groups: int
    kept_iterations: int
    first_test: int


VECTORISED = Effort(
    walk=100_000,
    rollout_steps=100_000,
    real_steps=8,
    largest_growth=30.0,
    rollouts=(8, 60),
    shortest_horizon=4,
    fewest_examples=3_000,
    walkers=(64, 512),
    groups=1,
    kept_iterations=2,
    first_test=256,
)
STEPPED = Effort(
    walk=6_000,
    rollout_steps=2_500,
    real_steps=12,
    largest_growth=10.0,
    rollouts=(2, 15),
    shortest_horizon=4,
    fewest_examples=100,
    walkers=(8, 16),
    groups=2,
    kept_iterations=12,
    first_test=24,
)
# Until two rollouts of one action have differed, one is enough, and the walks can be shorter.
VECTORISED_WITHOUT_NOISE = VECTORISED._replace(
    walk=30_000, rollout_steps=12_000, rollouts=(1, 1), shortest_horizon=1
)
STEPPED_WITHOUT_NOISE = STEPPED._replace(
    walk=1_500,
    rollout_steps=1_000,
    real_steps=8,
    rollouts=(1, 1),
    shortest_horizon=1,
    fewest_examples=1_000,
)

# The schedule. Early iterations are cheap and gain much; later ones need more data to gain.

GROWTH = 1.04  # Of the size, from one iteration to the next.
COUNTED_CHOICES = (4, 12)  # Outside this range, more actions mean fewer labelled states.
ITERATIONS_FOR_A_TEST = (2, 4)  # The fewest and the most.
PATIENCE = 2  # After so many tests with no clear gain, each further one
SLOWDOWN = 8  # multiplies the real steps between iterations by this.
FIRST_PATIENCE = 4  # The patience until a fit has been adopted.
FULL_VISITS = 16  # Once those steps are so many times their first number, `act` also rests.
STEPS_TO_FIND_NOISE = 8  # An env that looks deterministic is tried again in each iteration.
MAX_NUMBERS = 2**24  # The most features in a walk, and in the ends of the rollouts that are kept.

# The foresight. With γ near 1, errors of the value take long to wash out, and putting a decision
# off looks free. So the candidate starts with a stronger discount, and comes to γ by degrees.

FIRST_FORESIGHT = 100.0
FORESIGHT_GROWTH = 1.4
LONGEST_FORESIGHT = 1e6

# The walks.

# Walkers that seldom explore show the value far ahead, and the others show nearby states.
EXPLORATION_RATES = (0.001, 0.05)
PARTING_RATES = (0.003, 0.1)  # A twin that has not met its walker starts anew at such a rate.
TWIN_SHARE = 0.2  # A twin's state is so many times as likely to be labelled as a walker's.
VISITED_SHARE = 0.125  # This share of the walkers starts at a state of the real env,
RECENT_POINTS = 512  # one of so many of the latest.
LIFE = 4  # A walker lives for about so many times 1 / (1 − γ) steps,
LONGEST_LIFE = 10_000  # and on average no longer than this.
PAYING_STEPS = 8  # Until a walk has so many steps that pay or terminate, the walkers search.
SEARCH_RATES = (0.3, 1.0)
FAILURES_BEFORE_SCATTERING = 2  # Once so many tests have failed and none has passed,
SCATTERED = 0.5  # this share of the walkers starts from the states of a search.
LONGEST_HOLD = 128
LONGEST_SEARCH = 16  # A search gives up after so many walks, until the next iteration.

# The value.

TRACE_DECAY = 0.99  # λ
SWEEPS = 2  # In an iteration, the targets are renewed and fitted so many times;
FIRST_SWEEPS = 6  # but more often where there is no value yet to start from.
VALUE_EPOCHS = 0.4  # In each sweep.
MIN_VALUE_UPDATES = 60
LARGEST_TWIN_WEIGHT = 300.0  # That of an error in the twins' difference, over one in their mean.
VALUE_RATE = 4e-3
VALUE_DECAY = 0.01

# The rollouts.

MIN_CONTENDERS = 2  # At least so many rivals stay in a race, as the first round is noisy.
SIGNIFICANCE = 2.0  # `act` leaves the policy's action for a gain of so many standard errors.
ENOUGH_EXAMPLES = 5_000  # Only what is left after labelling so many states buys more rollouts.
FEWEST_LABELLED = 8
PROBE_SHARE = 0.1  # Of an iteration's transitions.
PROBED_STATES = 128
LONGEST_HORIZON = 512
FITTED_PARAMETERS = 300  # About how many numbers a fit has to find from its examples.
CLEAR = 1.0  # The horizon changes for a saving of so many standard errors.

# The test of a new fit.

MARGIN = 0.005  # It must be no worse than this share of the policy's value,
CONFIDENCE = 0.98  # with this confidence at each look at the rollouts.
REMAINDER = 0.02  # Its rollouts go on until the discount has fallen to this.
TEST_SHARE = 0.5  # The test may cost this share of the transitions since the last one.
CURVE_SHARE = 0.05  # After an adoption, this share goes on a point of the learning curve.
CURVE_RUNS = (8, 20_000)  # The fewest and the most runs for a point of the learning curve.

# The networks, and their training.

HIDDEN_UNITS = 64
BATCH_SIZE = 256
LINEAR_PACE = 5.0  # The linear map learns so many times faster, as it is only one layer deep.
FITS_WITHOUT_BASE = 2  # After so many failed tests, the base policy's action may become an input.
POLICY_RATE = 4e-3
POLICY_EPOCHS = 6
MIN_POLICY_UPDATES = 150
# The hidden layers' weight decay is the first number, plus the second over the number of batches
# in the examples. So the policy is nearly linear until there are data for more.
WEIGHT_DECAY = 0.05
DECAY_BATCHES = 12
# The temperature, as a share of the median gap between the best action and the next.
TEMPERATURE = 3.0
TEMPERATURE_IF_DETERMINISTIC = 1.0  # With no noise, even a small gap is real.
DAMPING = 0.75  # The share of the earlier scores in the targets.
# An earlier score counts as no further below the best than a *memory*, so that it can recover.
# The memory is long only where there is noise to average. It is the longest once the two rounds of
# a race differ on the sign of this share of the advantages.
MEMORIES = (0.5, 2.0)
MUCH_NOISE = 0.2
HEURISTIC_BONUS = 1.0  # What the heuristic's action has in their place, in the first fit.
LARGEST_GRADIENT = 2.0  # The root mean square, over a batch, of the gradient by the scores.
# The weights of the terms of the loss, which `policy_loss` explains.
CROSS_ENTROPY_WEIGHT = 0.02
FORBIDDEN_WEIGHT = 0.02
FIRST_ROUND_WEIGHT = 0.2  # Its share of an action's rollouts.
