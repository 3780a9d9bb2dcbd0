"""Without a table: the policy's value beside the base policy's, from fresh paired rollouts."""

from dataclasses import replace

from ...algorithm.loop import Loop
from ...algorithm.policy import Policy
from ...simulators.paired import PairedValues, compare_with_base
from .report import AgentCertificate

_VECTORISED_TRANSITIONS = 4_000_000
# Where each step runs Python code, it takes a fifth of the run's transitions, within these bounds.
_STEPPED_TRANSITIONS = (10_000, 200_000)


def with_comparison(certificate: AgentCertificate, loop: Loop) -> AgentCertificate:
    """Add the comparison, if the policy is fitted or the user gave a base policy."""
    policy, sampler, settings = loop.policy, loop.problem.sampler, loop.settings
    matters = settings.declared_q_factors.fits_policy or policy.base.given is not None
    if sampler is None or not (matters and settings.update_policy):
        return certificate
    least, most = _STEPPED_TRANSITIONS
    budget = min(max(sampler.tally.calls // 5, least), most)
    if sampler.is_vectorised and policy.is_quick and policy.base.is_quick:
        budget = _VECTORISED_TRANSITIONS
    with sampler.isolated():
        found, _ = compare_with_base(policy.base, policy, sampler, budget, policy.step + 1)
    if found is None:
        return certificate
    text = f"{certificate} {_verdict(found, policy)} {_figures(found, loop.problem.gamma)}"
    return replace(certificate, against_base=found, _text=text)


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
