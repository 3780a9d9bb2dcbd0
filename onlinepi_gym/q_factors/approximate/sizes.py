"""`Sizes`: how an iteration divides its transitions among states, rollouts and steps."""

from typing import NamedTuple

from . import constants
from .constants import Effort
from .settings import ApproximateSettings


def effort_for(is_vectorised: bool, is_noisy: bool) -> Effort:
    if is_vectorised:
        return constants.VECTORISED if is_noisy else constants.VECTORISED_WITHOUT_NOISE
    return constants.STEPPED if is_noisy else constants.STEPPED_WITHOUT_NOISE


def in_rounds(rollouts: int) -> tuple[int, ...]:
    """Split an action's rollouts between the two rounds of a race, unless they are too few."""
    first = max(rollouts // 5, 2)
    return (first, rollouts - first) if rollouts >= 2 * first else (rollouts,)


class Sizes(NamedTuple):
    """`growth` is this iteration's size over the first one's.

    `n_choices` is about how many choices are allowed at a state, in all `n_parts` of the action.
    Where transitions are slow, an iteration `keeps_ends`: the states where its rollouts were cut.
    """

    effort: Effort
    settings: ApproximateSettings
    growth: float
    n_choices: float
    n_parts: int
    n_features: int
    keeps_ends: bool

    @property
    def budget(self) -> float:
        """The transitions of the rollouts, for each of those choices."""
        fewest, most = constants.COUNTED_CHOICES
        counted = min(max(self.n_choices, fewest), most)
        return self.growth * self.effort.rollout_steps * counted / self.n_choices

    @property
    def longest_horizon(self) -> float:
        """The longest that leaves enough states labelled."""
        rollouts = self._mean_rollouts(self.effort.rollouts[0])
        affordable = self.budget / (rollouts * self.effort.fewest_examples)
        return min(affordable, constants.LONGEST_HORIZON)

    @property
    def walk_length(self) -> int:
        """The transitions of all the walkers together."""
        return int(min(self.growth * self.effort.walk, self._most_states))

    @property
    def most_walks(self) -> int:
        """How many walks an iteration may take, while it waits for something to pay."""
        return min(constants.LONGEST_SEARCH, self._most_states // self.walk_length)

    def rollouts(self, horizon: int) -> int:
        """Return those of an action at one state. More states come before more rollouts."""
        fewest, most = self.effort.rollouts
        affordable = int(self.budget / (horizon * constants.ENOUGH_EXAMPLES))
        return min(max(affordable, fewest), self.settings.rollouts or most)

    def n_labelled(self, horizon: int, rollouts: int) -> int:
        count = self.budget / (horizon * self._mean_rollouts(rollouts))
        if self.keeps_ends:
            count = min(count, self._most_states / (self.n_choices * self._mean_rollouts(rollouts)))
        return int(min(max(count, constants.FEWEST_LABELLED), self.settings.samples))

    @property
    def _most_states(self) -> int:
        """So many states' features may be in memory at once."""
        return max(constants.MAX_NUMBERS // max(self.n_features, 1), 1)

    def _mean_rollouts(self, rollouts: int) -> float:
        """Return the mean over the choices, of which only some reach the second round."""
        first, *second = in_rounds(rollouts)
        finalists = min(
            max(1 / 3, (1 + constants.MIN_CONTENDERS) * self.n_parts / self.n_choices), 1
        )
        return first + finalists * sum(second)
