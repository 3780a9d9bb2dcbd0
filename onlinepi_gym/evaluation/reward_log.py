"""`RewardLog`: the real rewards of a run on one env, and the returns of its episodes."""

from array import array
from typing import Any, NamedTuple

from ..simulators.env_results import checked_reward
from ..simulators.sampler import Discount


class FinishedEpisode(NamedTuple):
    """The step at which it ended, and its undiscounted and its discounted return."""

    last_step: int
    total: float
    discounted: float


class RewardLog:
    def __init__(self, discount: Discount) -> None:
        self.rewards = array("d")
        self.episodes: list[FinishedEpisode] = []
        self._discount = discount
        self._start_episode()

    def after_step(self, names: dict[str, Any], _: Any) -> None:
        """Serve as a callback of `learn`."""
        self.add(checked_reward(names["rewards"][0], "the env"), names["infos"][0])
        if names["dones"][0]:
            self.end_episode()

    def add(self, reward: float, info: Any) -> None:
        self.rewards.append(reward)
        self._total += reward
        self._discounted += self._weight * reward
        self._weight *= self._discount.of(info)

    def end_episode(self) -> None:
        self.episodes.append(FinishedEpisode(len(self.rewards), self._total, self._discounted))
        self._start_episode()

    def _start_episode(self) -> None:
        self._total = 0.0
        self._discounted = 0.0
        self._weight = 1.0
