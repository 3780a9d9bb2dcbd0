"""What has been found out about state that the env has and its observations do not show."""

import math
from collections import Counter
from collections.abc import Hashable
from typing import Any

_CONVINCING = math.log(1e8)  # The odds against a coincidence at which a clock is reported.
_MAX_PAIRS = 20_000
_MAX_ENDINGS = 200


class HiddenState:
    """The findings about one env.

    Attributes
    ----------
    is_found
        Whether two copies with the same observation have had different outcomes, given the same
        action and the same random numbers.
    is_coarse
        Whether one of those left the observation unchanged, as in a cell of a discretised space.
    clock
        The step at which every episode terminates, whatever the observation; or None.
    """

    def __init__(self) -> None:
        self.is_found = False
        self.is_coarse = False
        self.clock: int | None = None
        self._samples: dict[Hashable, int] = {}
        self._terminations: Counter[Hashable] = Counter()
        self._latest_step = 0
        # The transitions at the latest step, as (pair, source). None once one has not terminated.
        self._endings: set[tuple[Hashable, int]] | None = None

    def note(self, pair: Hashable, step: int, terminated: bool, source: int) -> None:
        """Look for a clock in a transition that was step number `step` of its episode.

        The sign of one is that all transitions terminate at the latest step that is ever reached,
        though their (state, action) pairs often do not. Transitions from one `source`, a real
        visit, share its hidden state, and so count once.
        """
        if self.clock is not None:
            return
        count = self._samples.get(pair, 0)
        if count or len(self._samples) < _MAX_PAIRS:
            self._samples[pair] = count + 1
            if terminated:
                self._terminations[pair] += 1
        if step > self._latest_step:
            self._latest_step = step
            self._endings = set()
        if step < self._latest_step or self._endings is None:
            return
        if not terminated:
            self._endings = None
            return
        if pair in self._samples:
            if len(self._endings) == _MAX_ENDINGS:
                self._endings.clear()
            self._endings.add((pair, source))
        rates = (self._terminations[one] / self._samples[one] for one, _ in self._endings)
        if -sum(map(math.log, rates)) > _CONVINCING:
            self.clock = step

    def to_json(self) -> dict[str, Any]:
        return {"is_found": self.is_found, "is_coarse": self.is_coarse, "clock": self.clock}

    def from_json(self, saved: dict[str, Any]) -> None:
        self.is_found = bool(saved["is_found"])
        self.is_coarse = bool(saved["is_coarse"])
        self.clock = None if saved["clock"] is None else int(saved["clock"])


def clock_advice(steps: int) -> str:
    return (
        f"Episodes terminate after {steps:,} steps, by a clock that the observation does not "
        "show. The best action then depends on the time left, so the policy may be poor. Put the "
        f"time in the observation, with onlinepi_gym.FiniteHorizon(env, {steps}) or --horizon."
    )
