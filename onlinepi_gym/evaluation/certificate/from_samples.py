"""The certificate of an agent without a table, which claims only what its samples support."""

import math
from typing import NamedTuple

import numpy as np

from ...algorithm.declarations import declared
from ...algorithm.estimator import ENOUGH_SAMPLES, PlausibleGaps
from ...algorithm.loop import Loop
from ...simulators.hidden_state import clock_advice
from ...support.types import Bools, Floats, Ints
from .comparison import with_comparison
from .report import AgentCertificate, counted, observations, recent_states

_TOLERANCE = 0.01  # A gap below this share of the largest absolute value counts as optimal.
_VISITS_WHEN_STUCK = 10  # The recent visits for each recent state, before a run is called stuck.

_HIDDEN_STATE = (
    "nothing is certified, because the env has state that its observation does not show. Copies "
    "of the env hold that state, so act() can use what no policy could know, and the returns "
    "during learning may be too high. Score the policy with predict() on fresh episodes."
)


class _Bounds(NamedTuple):
    text: str
    worst: float = math.inf
    start: float = math.inf
    is_optimal: bool = False
    optimal_states: Ints = np.zeros(0, np.int64)


def certificate_from_samples(loop: Loop) -> AgentCertificate:
    recent, step = recent_states(loop), loop.policy.step
    is_improvable, is_settled = _by_the_estimates(loop)
    is_local = bool(is_settled[recent].all())
    is_closed = len(recent) > 0 and max(loop.problem.visits.first.values()) <= step // 2
    bounds = _bounds(loop)
    text = bounds.text
    is_quiet = not loop.policy.history or loop.policy.history[-1].step < step // 2
    is_stuck = (
        is_local
        and is_closed
        and is_quiet
        and step // 2 >= max(ENOUGH_SAMPLES, _VISITS_WHEN_STUCK * len(recent))
        and not bounds.is_optimal
        and not loop.settings.explores
        and loop.problem.sampler is not None
    )
    if declared(loop.settings.improvement).works_by_agent:
        is_stuck = False
        text += " Actions were compared agent by agent, so two agents together may do better."
    if is_stuck:
        text += (
            " The run looks stuck in a local optimum: no action looks better at the "
            f"{counted(len(recent), 'state')} where it stays. Exploration would free it."
        )
    certificate = AgentCertificate(
        states=observations(loop, recent),
        locally_optimal=is_local,
        invariant=is_closed,
        globally_optimal=bounds.is_optimal,
        improvable_states=observations(loop, np.flatnonzero(is_improvable)),
        gap_bound=bounds.worst,
        proved=False,
        optimal_states=observations(loop, bounds.optimal_states),
        stuck=is_stuck,
        start_gap_bound=bounds.start,
        _text=f"Estimated from samples: {text}",
    )
    return with_comparison(certificate, loop)


def _by_the_estimates(loop: Loop) -> tuple[Bools, Bools]:
    """Mark the states where an action looks better, and those where all are tried and none does."""
    is_improvable = np.zeros(loop.context.n_states, bool)
    is_tried = np.zeros(loop.context.n_states, bool)
    for state in range(loop.context.n_states):
        estimate = loop.estimator.read(state, loop.compared_actions(state))
        is_improvable[state] = estimate.gains.any()
        is_tried[state] = not np.isnan(estimate.values).any()
    return is_improvable, is_tried & ~is_improvable


def _bounds(loop: Loop) -> _Bounds:
    hidden = loop.problem.hidden
    if hidden.clock is not None:
        return _Bounds(f"nothing is certified. {clock_advice(hidden.clock)}")
    if hidden.is_found:
        return _Bounds(_HIDDEN_STATE)
    found = loop.estimator.plausible_gaps()
    if found is None:
        return _Bounds(
            "the gap to the optimum is not known, as only pooled Q-factors can bound it."
        )
    if found.gaps is None:
        return _Bounds(_too_thin(loop, found))
    by_state = found.gaps.max(axis=0)
    worst, start = float(by_state.max()), _start_bound(loop, found.states, found.gaps)
    tolerance = _TOLERANCE * found.largest_value
    if worst <= tolerance:
        verdict = "That is within 1% of the largest value, so it counts as optimal."
    else:
        verdict = "That is not yet within 1% of the largest value, so let it learn for longer."
    text = (
        f"with 95% confidence, the policy loses at most {start:.3g} from the start, and at most "
        f"{worst:.3g} from any of the {counted(len(found.states), 'state')} met. {verdict} This "
        "assumes that the observation is the env's whole state, and that a state and action have "
        f"no outcome that is still unseen after {ENOUGH_SAMPLES} samples."
    )
    return _Bounds(text, worst, start, worst <= tolerance, found.states[by_state <= tolerance])


def _too_thin(loop: Loop, found: PlausibleGaps) -> str:
    if found.n_pairs == 0:
        return "nothing is known yet. Let the agent learn."
    if loop.problem.sampler is None and loop.problem.driver is not None:
        advice = "Real steps seldom repeat a poor action, so a bound may need a simulator."
    elif loop.settings.explores:
        advice = "Let it learn for longer."
    else:
        advice = "Turn exploration on, so that every state is sampled."
    return (
        f"the evidence is too thin to bound the gap to the optimum. {found.n_thin_pairs:,} of the "
        f"{found.n_pairs:,} pairs of state and action met have fewer than {ENOUGH_SAMPLES} "
        f"samples. {advice}"
    )


def _start_bound(loop: Loop, states: Ints, gaps: Floats) -> float:
    """Weigh the gaps by plausible start distributions. Until starts are known, take the worst."""
    counts = np.array([loop.problem.visits.starts[state] for state in states.tolist()])
    if counts.sum() < ENOUGH_SAMPLES:
        return float(gaps.max())
    rng = np.random.default_rng(0)
    weights = rng.standard_gamma(counts, (100, len(states)))
    gaps = gaps[np.arange(100) % len(gaps)]
    # Starts that were seen only once suggest more that were not, and those get the worst gap.
    unseen = rng.standard_gamma(np.sum(counts == 1), 100)
    totals = (weights * gaps).sum(axis=1) + unseen * gaps.max(axis=1)
    return float((totals / (weights.sum(axis=1) + unseen)).max())
