"""The part of a certificate that sets the policy beside the base policy, by paired rollouts."""

from dataclasses import replace

from ...algorithm.loop import Loop
from ...algorithm.policy import Policy
from ...simulators.jobs import Jobs
from ...simulators.paired import PairedValues, compare_with_base
from ...simulators.sampler import Sampler
from .report import AgentCertificate

_VECTORISED_TRANSITIONS = 4_000_000
# Where each step runs Python code, it takes a fifth of the run's transitions, within these bounds.
_STEPPED_TRANSITIONS = (10_000, 200_000)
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
    found, _ = _compare(policy, sampler, declared.maximises_average)
    if found is None:
        return certificate
    sentences, long_run = [str(certificate), _verdict(found, policy)], None
    if declared.maximises_average:
        long_run = found
    else:
        sentences.append(_figures(found, loop.problem.gamma))
        if policy.fit is not None and loop.problem.gamma < 1:
            long_run = _long_run_if_endless(policy, sampler)
    if long_run is not None:
        sentences.append(_long_run_figures(long_run))
        if long_run is not found and long_run.gain < -long_run.gain_margin:
            sentences.append(_WORSE_IN_THE_LONG_RUN)
    return replace(certificate, against_base=found, long_run=long_run, _text=" ".join(sentences))


def _compare(policy: Policy, sampler: Sampler, is_average: bool) -> tuple[PairedValues | None, int]:
    least, most = _STEPPED_TRANSITIONS
    budget = min(max(sampler.counter.calls // 5, least), most)
    if sampler.is_vectorised and policy.is_quick and policy.base.is_quick:
        budget = _VECTORISED_TRANSITIONS
    with sampler.isolated():
        jobs, seed = Jobs(sampler), policy.step + 1
        return compare_with_base(policy.base, policy, jobs, budget, seed, is_average)


def _long_run_if_endless(policy: Policy, sampler: Sampler) -> PairedValues | None:
    try:
        found, calls = _compare(policy, sampler, is_average=True)
    except Exception:  # An episode has ended, or the env does not work for so long.
        return None
    return found if found is not None and calls == 2 * found.rollouts * found.steps else None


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
