"""The one scorer: several policies on the same noise, for as many and as long runs as they need."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..simulators.paired import standard_error
from ..simulators.runs import N_BLOCKS, WARM_UP_BLOCKS, Runs, Scoring

# ``runner(scoring, count, seed)`` gives so many runs of one policy. The seed decides their noise.
Runner = Callable[[Scoring, int, int], Runs]

_MOST_RUNS = 20_000
_LENGTHENING = 4
_CLEAR = 3.0  # Standard errors.
_SLIGHT_CORRELATION = 0.2
_SLIGHT_DRIFT = 1e-3  # Of the average, where there is no noise to measure a drift against.


class Allowance(NamedTuple):
    """How much to simulate.

    Attributes
    ----------
    scoring
        That of the first runs.
    budget
        About how many transitions each policy gets. It decides the number of runs.
    fewest_runs, most_runs
        Bounds on that number.
    longest
        Runs for an average that have not settled are made longer, up to so many steps.
    """

    scoring: Scoring
    budget: int
    fewest_runs: int
    most_runs: int = _MOST_RUNS
    longest: int = 0

    def runs_of(self, steps: int) -> int:
        return min(max(self.budget // steps, self.fewest_runs), self.most_runs)


class Scored(NamedTuple):
    """Each policy's runs by its name, and how they are scored."""

    runs: dict[str, Runs]
    scoring: Scoring


def score(runners: Mapping[str, Runner], allowance: Allowance, seed: int) -> Scored:
    """Run the policies. Their scores never decide the number of runs, which would bias them."""
    rng, scoring = np.random.default_rng(seed), allowance.scoring

    def run_all(scoring: Scoring, count: int) -> list[Runs]:
        shared_seed = int(rng.integers(2**62))
        return [runner(scoring, count, shared_seed) for runner in runners.values()]

    found = run_all(scoring, allowance.runs_of(scoring.steps))
    if scoring.is_average:
        while _LENGTHENING * scoring.steps <= allowance.longest and not all(
            map(has_settled, found)
        ):
            scoring = scoring._replace(steps=_LENGTHENING * scoring.steps)
            found = run_all(scoring, allowance.runs_of(scoring.steps))
    elif n_more := _room_for_more(found, allowance):
        found = list(map(Runs.join, zip(found, run_all(scoring, n_more), strict=True)))
    return Scored(dict(zip(runners, found, strict=True)), scoring)


def _room_for_more(found: Sequence[Runs], allowance: Allowance) -> int:
    """Short episodes leave room. The runs grow by a power of 2, so that like calls get the same."""
    count, calls = found[0].count, max(1, *(runs.calls for runs in found))
    room = min(allowance.budget // calls, allowance.most_runs // count)
    return int(count * (2 ** int(math.log2(max(room, 1))) - 1))


def has_settled(runs: Runs) -> bool:
    """Say whether the warm-up of runs for an average looks long enough to forget their start.

    Its last block must earn what the later ones do. And a block's average must say little about
    the next one's, which shows that a block outlasts the system's memory.
    """
    if runs.count < 2:
        return True
    later = runs.averages(slice(WARM_UP_BLOCKS, None))
    drifts = runs.averages(slice(WARM_UP_BLOCKS - 1, WARM_UP_BLOCKS)) - later
    is_noisy = np.ptp(drifts) > 0
    allowed = _CLEAR * standard_error(drifts) if is_noisy else _SLIGHT_DRIFT * abs(later.mean())
    if abs(drifts.mean()) > allowed:
        return False
    blocks = np.array([runs.averages(slice(i, i + 1)) for i in range(WARM_UP_BLOCKS, N_BLOCKS)])
    if not np.ptp(blocks, axis=1).any():
        return True
    deviations = blocks - blocks.mean(axis=1, keepdims=True)
    products = deviations[:-1] * deviations[1:]
    correlation = products.mean() / np.square(deviations).mean()
    return bool(correlation <= max(_SLIGHT_CORRELATION, _CLEAR / math.sqrt(products.size)))
