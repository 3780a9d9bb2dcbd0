"""Every constant of the pooled estimator, with its reason. None depends on the rewards' scale.

Some rules here show no gain on the usual small tasks, and matter elsewhere: the limited share of
new states on a large open field, growing batches for the time of a transition, and rollouts of more
than one step when there is no exploration.
"""

import math

# How much to simulate at a state.

# A visit adds this share to a pair's samples, up to MAX_CHEAP_SAMPLES on a cheap simulator.
# Python's overhead is then paid for many samples at once.
GROWTH = 1 / 8
MAX_CHEAP_SAMPLES = 16
MAX_SAMPLES_IN_A_BATCH = 4  # The same where a batch of states shares the overhead.
MAX_PYTHON_SAMPLES = 3  # More would lengthen the steps of a slow env, and save nothing there.
# An action that is this many standard errors behind the policy's gets fewer samples,
CLEARLY_BEHIND = 2.0
# though at least this share of that action's, in case it was only unlucky.
SHARE_WHEN_BEHIND = 1 / 4
# A rollout goes on through states where the policy's action has no samples, or less than this share
# of its first step's. Without exploration, nothing else would sample those states.
SHARE_AHEAD = 1 / 16
# On an expensive simulator, or while some states wait for their first samples, a pair whose n
# samples are all alike is sampled again with probability RECHECK / n. While they wait in an env
# that looks deterministic, it is EARLY_RECHECK / n. So little goes on outcomes that are certain.
RECHECK = 2.0
EARLY_RECHECK = 0.25

# Where to simulate.

# In a stochastic env, this share of the extra states are ones that have never been simulated.
# A large model always has more of those, and one sample of each settles nothing.
NEW_STATE_SHARE = 1 / 3
# Of the others, this share lie on a path of the policy, where a wrong control costs the most.
PATH_SHARE = 2 / 3
PATH_LENGTH = 32
# With a table, this share of those paths begin at a start state and not at the visited one.
FROM_START_SHARE = 1 / 2
# The rest are the least sampled of the next so many states in turn. Without them, rewards that
# the policy does not yet reach would stay unknown.
CANDIDATES = 16

# On a table, extra states come in batches, whose size is the number of states over this. A batch is
# then so small a part of the model that its states gain little from waiting for one another.
STATES_FOR_EACH_OF_A_BATCH = 500
MAX_BATCH_SIZE = 16

# Bounds on one step's work, so that its cost does not grow with the number of states.

EDGES_AFTER_SAMPLES = 1_000  # Edges touched in updating values, after new samples
EDGES_AFTER_SWITCH = 200  # and after a switch.
EDGES_AFTER_SAMPLES_IN_A_BATCH = 64  # Further edges for each state of a batch.
EDGES_AFTER_SWITCH_IN_A_BATCH = 16
EDGES_FOR_UPPER_VALUES = 2_000
PROMISING_STATES = 512  # States looked at in the search for one with a better action.

# Exploration without a simulator.

# The bonus for a pair includes so many standard errors, for rewards that come by luck.
ERRORS_IN_BONUS = 1.0
# A pair counts as having had log(steps) / OPTIMISM_DIVISOR more samples of the best value that is
# possible. As that grows, every action is tried again and again.
OPTIMISM_DIVISOR = 8.0
# While the env looks deterministic and this share of the steps have tried something new, there are
# so many times fewer of those samples. Untried actions then come before second tries.
NEW_PAIR_SHARE = 1 / 3
EARLY_DIVISOR = 1_000.0
# The upper values then get more work, so that a region with nothing left to try is soon left.
EARLY_EDGES_FOR_UPPER_VALUES = 12_000
UPPER_VALUE_TOLERANCE = 1e-4  # A smaller relative change is not passed on.

# With γ = 1, each switch is searched for an endless cycle only if some step costs less than this
# share of the largest reward. Otherwise such a cycle's value soon falls, and the policy leaves it.
NEGLIGIBLE_COST = 1e-3

# Leaving a user's base policy.

# Both actions need so many samples, and the gain must be so many standard errors. That is more than
# the usual two, because many actions are compared, again and again.
EVIDENCE_SAMPLES = 16
EVIDENCE_ERRORS = 3.0
# On so many paths of this length from each action, every pair needs so many samples.
EVIDENCE_PATHS = 16
EVIDENCE_PATH_LENGTH = 64
EVIDENCE_SAMPLES_AHEAD = 4

# The certificate.

# The largest gap in so many drawn models exceeds the true one with probability 60 / 61, by the
# posterior. That leaves the 95% some room for the posterior being only approximate.
PLAUSIBLE_MODELS = 60
REWARD_DEGREES_OF_FREEDOM = 8  # Tails heavier than the normal's, as rewards are often skewed.

# With a limited memory, a pair's samples are dropped after a run of one outcome that is this
# unlikely under them, as a log of odds.
SURPRISE = math.log(1e4)

# Round-off. A value has changed if it moved by RELATIVE_CHANGE of itself plus ROUND_OFF of the
# largest size that it has had. Q-factors tie within a much wider margin, or they would flip.
RELATIVE_CHANGE = 1e-12
ROUND_OFF = 1e-15
RELATIVE_TIE = 1e-9
ROUND_OFF_TIE = 1e-13
