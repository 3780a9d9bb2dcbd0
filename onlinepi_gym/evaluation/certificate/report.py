"""`AgentCertificate`, and what its two sources share."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...algorithm.loop import Loop
from ...dp.certificates import Certificate
from ...simulators.paired import PairedValues
from ...spaces.observations import DiscreteCoder
from ...support.types import Ints
from ..policy_comparison import PolicyComparison, gain_text


@dataclass(frozen=True, eq=False, repr=False)
class AgentCertificate(Certificate):
    """A `Certificate` of an agent's policy. Print it to read what is known, and what to do next.

    States are given as observations. The set X, `states`, is those visited in the later half of
    the run, which stands for the paper's states that are repeated infinitely often.

    From samples, `gap_bound` is a 95% bound over the states met, and is infinite while the
    evidence is too thin. `globally_optimal` is then true only if that bound is within 1% of the
    largest absolute value. `locally_optimal` and `improvable_states` only report the estimates.

    Attributes
    ----------
    proved : bool
        True if all this is computed from a trusted table, and false if it comes from samples.
    start_gap_bound : float
        The value lost from the start states: exact with a table, else a 95% bound, or infinite.
    optimal_states
        The states from which the policy's value is optimal, or from samples within that 1%.
    stuck : bool
        The run is in a local optimum: no state that it will visit can be improved, it does not
        explore, and the policy is not optimal there (or, from samples, not known to be).
    against_base : PairedValues or None
        With a simulator and no table, if the policy is fitted or a base policy was given: the
        policy's value beside the base policy's, from fresh paired rollouts.
    long_run : PairedValues or None
        With a fitted policy and no table, if no episode ends: both policies' long-run average
        rewards. For an agent that maximises those, this is `against_base`.
    """

    proved: bool
    optimal_states: Any
    stuck: bool
    start_gap_bound: float = field(default=math.inf, kw_only=True)
    against_base: PairedValues | None = field(default=None, kw_only=True)
    long_run: PairedValues | None = field(default=None, kw_only=True)
    _text: str = field(default="", kw_only=True)
    _comparisons: tuple[PolicyComparison, ...] = field(default=(), kw_only=True)

    def __str__(self) -> str:
        return self._verdict()

    def _verdict(self) -> str:
        return self._text or super()._verdict()

    def _rows(self) -> list[tuple[str, str]]:
        def shown(gap: float) -> str:
            if self.proved:
                return f"{gap:.3g}"
            return f"at most {gap:.3g}, with 95% confidence" if gap < math.inf else "not known"

        *about_x, _ = super()._rows()
        if not self.proved:
            about_x[1:] = [(name, f"{text}, by estimate") for name, text in about_x[1:]]
        comparison = comparison_rows(self)
        if not says_anything_of_x(self):
            return list(comparison.items())
        return [
            *comparison.items(),
            ("Gap from the start", shown(self.start_gap_bound)),
            ("Gap at the worst state", shown(self.gap_bound)),
            *about_x,
        ]


def comparisons_of(certificate: AgentCertificate) -> tuple[PolicyComparison, ...]:
    """Return the scorer's tables, which have the env's measures too."""
    return certificate._comparisons  # noqa: SLF001


def says_anything_of_x(certificate: AgentCertificate) -> bool:
    """Say whether its table has rows on the set X. With only a comparison to show, it has none."""
    return certificate.against_base is None or certificate.start_gap_bound < math.inf


def comparison_rows(certificate: AgentCertificate) -> dict[str, str]:
    """Return the rows that set the policy beside the base policy."""
    found, long_run, rows = certificate.against_base, certificate.long_run, {}
    if found is not None and found is not long_run:
        rows["Value"] = (
            f"{found.value:.5g} ± {found.value_margin:.2g} from the start (95% interval)"
        )
        rows["Base policy's value"] = f"{found.base_value:.5g}"
        rows["Gain"] = gain_text(found.gain, found.gain_margin, found.base_value)
    if long_run is not None:
        average = f"{long_run.value:.5g} ± {long_run.value_margin:.2g}"
        rows["Long-run average"] = f"{average} a step (95% interval)"
        rows["Base policy's average"] = f"{long_run.base_value:.5g}"
        rows["Long-run gain"] = gain_text(long_run.gain, long_run.gain_margin, long_run.base_value)
    return rows


def recent_states(loop: Loop) -> Ints:
    """Return the states that were visited in the later half of the run."""
    visits = loop.problem.visits.last.items()
    return np.array(sorted(x for x, step in visits if step >= loop.policy.step // 2), np.int64)


def observations(loop: Loop, numbers: Ints) -> Any:
    """Return the states' observations: in an array if they are `Discrete`, else in a list."""
    states = loop.problem.states
    labels = [states.label(state) for state in numbers.tolist()]
    return np.array(labels, int) if isinstance(states.coder, DiscreteCoder) else labels


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
