"""`Sizes`: how much an iteration simulates, and on which states, rollouts and steps.

All follow from the cost of a transition and from the problem's size, and none from a clock, so a
run by steps repeats.
"""

import math
from typing import NamedTuple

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


def shortest_horizon(is_noisy: bool) -> int:
    return SHORTEST_HORIZON if is_noisy else 1


class Sizes(NamedTuple):
    """The sizes of one iteration.

    The transitions are in inverse proportion to their cost. Where they are dear, the numbers that
    divide them up each give way by the square root of that cost.
    """

    settings: ApproximateSettings
    is_vectorised: bool
    is_noisy: bool
    growth: float  # This iteration's size over the first one's.
    n_choices: float  # About how many a state allows, in all the parts of the action.
    n_features: int
    horizon: int  # The steps of a rollout.

    @property
    def cost(self) -> int:
        return 1 if self.is_vectorised else PYTHON_COST

    @property
    def largest_growth(self) -> float:
        return LARGEST_GROWTH / math.sqrt(self.cost)

    @property
    def transitions(self) -> float:
        """Those of the walk, and about those of the rollouts of each action."""
        first = FIRST_TRANSITIONS / self.cost
        return self.growth * (first if self.is_noisy else first / SAVING_WITHOUT_NOISE)

    @property
    def walk_length(self) -> int:
        """The transitions of all the walkers together."""
        return int(min(self.transitions, self.most_states))

    @property
    def most_states(self) -> int:
        """So many states' features may be in memory at once."""
        return max(MAX_NUMBERS // max(self.n_features, 1), 1)

    @property
    def n_walkers(self) -> int:
        """This is also the number of paired runs before a test's first look."""
        return WALKERS // self.cost

    @property
    def longest_horizon(self) -> float:
        """With this, an iteration labels half as many states as the first one did.

        Kept Q-factors with no noise are a step of value iteration, which needs all those states.
        """
        steps = shortest_horizon(self.is_noisy) * self.growth
        steps *= self.for_each_choice / self.transitions
        return min(steps if self.keeps_ends and not self.is_noisy else 2 * steps, MAX_STEPS)

    @property
    def fewest_rollouts(self) -> int:
        return max(int(ROLLOUTS[0] / math.sqrt(self.cost)), 2) if self.is_noisy else 1

    @property
    def most_rollouts(self) -> int:
        """Where the env looks deterministic, a second rollout only shows whether it is."""
        most = self.settings.rollouts or int(ROLLOUTS[1] / math.sqrt(self.cost))
        return most if self.is_noisy else min(most, 2)

    @property
    def rollouts(self) -> int:
        """Those of an action at a labelled state. More states come before more rollouts."""
        if not self.is_noisy:
            return 1
        affordable = int(self.for_each_choice / (self.horizon * ENOUGH_EXAMPLES))
        return min(max(affordable, self.fewest_rollouts), self.most_rollouts)

    @property
    def n_labelled(self) -> int:
        count = self.for_each_choice / (self.horizon * self.rollouts)
        if self.keeps_ends:
            count = min(count, self.most_states / (self.n_choices * self.rollouts))
        return int(min(max(count, FEWEST), self.settings.samples))

    @property
    def keeps_ends(self) -> bool:
        """Whether labels keep where their rollouts were cut. In a batch, new ones are as cheap."""
        return not self.is_vectorised

    @property
    def kept_iterations(self) -> int:
        """A fit learns from the labels of so many iterations."""
        return int(2 * math.sqrt(self.cost))

    @property
    def for_each_choice(self) -> float:
        """The transitions of the rollouts of each choice."""
        fewest, most = COUNTED_CHOICES
        return self.transitions * min(max(self.n_choices, fewest), most) / self.n_choices
