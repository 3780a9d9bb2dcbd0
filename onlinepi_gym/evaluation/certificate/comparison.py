"""The part of a certificate that sets the policy beside the base policy, by paired rollouts."""

from dataclasses import replace

import numpy as np

from ...algorithm.loop import Loop
from ...algorithm.policy import Policy
from ...simulators.paired import NEGLIGIBLE, PairedValues, effective_horizon, long_run_scoring
from ...simulators.runs import Scoring
from ...simulators.sampler import Sampler
from ...simulators.trajectories import BatchPolicy
from ..policy_comparison import PolicyComparison, doubt, paired_values
from ..runners import on_sampler
from ..scorer import Allowance, Scored, score
from .report import AgentCertificate

# The transitions of each policy. Where each step runs Python code, they are a tenth of the run's,
# within these bounds.
_VECTORISED_TRANSITIONS = 2_000_000
_STEPPED_TRANSITIONS = (5_000, 100_000)
_FEWEST_RUNS = 8
_LONGEST_RUN = 16_000  # Only vectorised runs are made longer, if they have not settled.
_NO_BASE = (
    "To compare it with the base policy, pass that again: "
    "OnlinePIAgent.load(path, base_policy=...)."
)
_WORSE_IN_THE_LONG_RUN = (
    "In the long run the policy is worse than the base policy, as the discount lets it put costs "
    "off. If the long-run average is what matters, use q_factors='average'."
)


def with_comparison(certificate: AgentCertificate, loop: Loop) -> AgentCertificate:
    """Add the comparison, if the policy is fitted or the user gave a base policy."""
    policy, sampler, settings = loop.policy, loop.problem.sampler, loop.settings
    declared = settings.declared_q_factors
    matters = declared.fits_policy or policy.base.given is not None
    if sampler is None or not (matters and settings.update_policy):
        return certificate
    if policy.base.is_missing:
        return replace(certificate, _text=f"{certificate} {_NO_BASE}")
    if sampler.start_points(1, np.random.default_rng(0)) is None:
        return certificate
    gamma, scored = loop.problem.gamma, _score(policy, sampler, declared.maximises_average)
    found = _against_base(scored)
    sentences, tables = [str(certificate), _verdict(found, policy)], [scored]
    endless = scored if declared.maximises_average else None
    if not declared.maximises_average:
        sentences.append(_figures(found, gamma))
        if policy.fit is not None and gamma < 1:
            endless = _long_run_if_endless(policy, sampler)
    long_run = None
    if endless is not None:
        long_run = found if endless is scored else _against_base(endless)
        sentences += [_long_run_figures(long_run), doubt(endless, gamma)]
        if endless is not scored:
            tables.append(endless)
            if long_run.gain < -long_run.gain_margin:
                sentences.append(_WORSE_IN_THE_LONG_RUN)
    return replace(
        certificate,
        against_base=found,
        long_run=long_run,
        _text=" ".join(filter(None, sentences)),
        _comparisons=tuple(PolicyComparison(one, gamma) for one in tables),
    )


def _score(policy: Policy, sampler: Sampler, is_average: bool) -> Scored:
    least, most = _STEPPED_TRANSITIONS
    budget, longest = min(max(sampler.counter.calls // 10, least), most), 0
    if sampler.is_vectorised and policy.is_quick and policy.base.is_quick:
        budget, longest = _VECTORISED_TRANSITIONS, _LONGEST_RUN
    scoring = Scoring(effective_horizon(sampler.discount.gamma, NEGLIGIBLE))
    if is_average:
        scoring = long_run_scoring(2 * budget)
    policies: dict[str, BatchPolicy] = {"the base policy": policy.base, "the agent": policy}
    runners = {name: on_sampler(sampler, one) for name, one in policies.items()}
    return score(
        runners, Allowance(scoring, budget, _FEWEST_RUNS, longest=longest), policy.step + 1
    )


def _against_base(scored: Scored) -> PairedValues:
    base, own = scored.runs.values()
    return paired_values(scored, own, base)


def _long_run_if_endless(policy: Policy, sampler: Sampler) -> Scored | None:
    try:
        scored = _score(policy, sampler, is_average=True)
    except Exception:  # An episode has ended, or the env does not work for so long.
        return None
    return scored if all(runs.is_cut.all() for runs in scored.runs.values()) else None


def _verdict(found: PairedValues, policy: Policy) -> str:
    if policy.fit is None and policy.n_switches == 0:
        return "The policy is still the base policy."
    if found.gain > found.gain_margin:
        return "The policy is better than the base policy."
    if found.gain < -found.gain_margin:
        return "The policy is worse than the base policy."
    return "The policy is not shown to differ from the base policy."


def _figures(found: PairedValues, gamma: float) -> str:
    is_cut_early = gamma**found.steps > 0.01
    return (
        f"From the start, its value is {found.value:.5g} ± {found.value_margin:.2g} against "
        f"{found.base_value:.5g}, a gain of {found.gain:.4g} ± {found.gain_margin:.2g}. These are "
        f"95% intervals from {found.rollouts:,} fresh pairs of rollouts, of at most "
        f"{found.steps:,} steps."
        + (" If an episode lasts longer, its later rewards are left out." if is_cut_early else "")
    )


def _long_run_figures(found: PairedValues) -> str:
    return (
        f"Its long-run average reward is {found.value:.5g} ± {found.value_margin:.2g} against "
        f"{found.base_value:.5g}, a gain of {found.gain:.4g} ± {found.gain_margin:.2g}. These are "
        f"95% intervals from {found.rollouts:,} fresh pairs of runs of {found.steps:,} steps, "
        "without the first quarter of each."
    )
