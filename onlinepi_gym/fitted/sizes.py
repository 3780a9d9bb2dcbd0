"""`Sizes`: how much an iteration simulates, and on which states, rollouts and steps.

All follow from the cost of a transition and from the problem's size, and none from a clock, so a
run by steps repeats.
"""

import math

from ..simulators.paired import MAX_STEPS
from .settings import ApproximateSettings

PYTHON_COST = 25  # A transition that runs Python costs as much as so many in a batch.
FIRST_TRANSITIONS = 100_000  # Of the first walk, where a transition costs 1.
SAVING_WITHOUT_NOISE = 3  # A deterministic env needs so many times fewer transitions.
LARGEST_GROWTH = 40  # Iterations grow to so many times the first.
WALKERS = 512  # Fewer would leave a batch's time to Python's overhead.
FEWEST = 8  # No fewer states, runs or rewards are taken for a sample.
SHORTEST_HORIZON = 4  # With noise, shorter rollouts save little, and hide an error that lasts.
ROLLOUTS = (4, 60)  # The fewest and the most of an action at one state, where there is noise.
ENOUGH_EXAMPLES = 10_000  # Only what is left after labelling so many states buys more rollouts.
COUNTED_CHOICES = (4, 12)  # Outside this range, more actions mean fewer labelled states.
MAX_NUMBERS = 2**24  # The most features in a walk, and in the ends of the rollouts that are kept.


class Sizes:
    """The sizes of one iteration, which is `growth` times as large as the first.

    The transitions are in inverse proportion to their cost. Where they are dear, the numbers that
    divide them up each give way by the square root of that cost. A state allows about `n_choices`,
    in all the parts of the action, and has `n_features`.
    """

    def __init__(
        self,
        settings: ApproximateSettings,
        is_vectorised: bool,
        is_noisy: bool,
        growth: float,
        n_choices: float,
        n_features: int,
    ) -> None:
        self._most_examples = settings.samples
        self.is_noisy = is_noisy
        self.n_choices = n_choices
        cost = 1 if is_vectorised else PYTHON_COST
        root = math.sqrt(cost)
        self.largest_growth = LARGEST_GROWTH / root
        self.most_states = max(MAX_NUMBERS // max(n_features, 1), 1)  # In memory at once.

        transitions = growth * FIRST_TRANSITIONS / cost / (1 if is_noisy else SAVING_WITHOUT_NOISE)
        self.walk_length = int(min(transitions, self.most_states))  # Of all the walkers together.
        self.n_walkers = WALKERS // cost  # A test starts with as many pairs of runs.

        # The rollouts of each choice get about as many transitions as the walk.
        share = min(max(n_choices, COUNTED_CHOICES[0]), COUNTED_CHOICES[1]) / n_choices
        self.for_each_choice = share * transitions
        self.keeps_ends = not is_vectorised  # In a batch, new rollouts are as cheap as old ends.
        self.kept_iterations = int(2 * root)  # A fit learns from the labels of so many.

        self.fewest_rollouts = max(int(ROLLOUTS[0] / root), 2) if is_noisy else 1
        self.most_rollouts = settings.rollouts or int(ROLLOUTS[1] / root)
        self.shortest_horizon = SHORTEST_HORIZON if is_noisy else 1
        # The longest horizon still labels half as many states as the first iteration did. Kept
        # Q-factors with no noise are a step of value iteration, which needs all of them.
        slack = 1 if self.keeps_ends and not is_noisy else 2
        self.longest_horizon = min(slack * self.shortest_horizon * growth * share, MAX_STEPS)

    def rollouts(self, horizon: int) -> int:
        """Return those of an action at a labelled state. More states come before more rollouts."""
        affordable = int(self.for_each_choice / (horizon * ENOUGH_EXAMPLES))
        most = self.most_rollouts if self.is_noisy else 1
        return min(max(affordable, self.fewest_rollouts), most)

    def n_labelled(self, horizon: int) -> int:
        count = self.for_each_choice / horizon
        if self.keeps_ends:
            count = min(count, self.most_states / self.n_choices)
        return int(min(max(count / self.rollouts(horizon), FEWEST), self._most_examples))
