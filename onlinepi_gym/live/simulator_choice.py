"""Which sampler serves an env."""

import warnings

from ..envs.finite_horizon import FiniteHorizon
from ..envs.system import System
from ..envs.system_env import system_of
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..simulators.copies.checks import check_copyable
from ..simulators.copies.copies import CopyError
from ..simulators.copies.sampler import CopySampler
from ..simulators.function import FunctionSampler, Simulator
from ..simulators.hidden_state import HiddenState
from ..simulators.sampler import Sampler, SamplerSetup, SimulatorWarning
from ..simulators.system import SystemSampler, TimedSystem
from ..simulators.table import TableSampler
from ..spaces.observations import describe, make_coder
from ..support.types import Env
from ..support.wrappers import is_harmless, layers
from .drivers import Driver


def choose_sampler(
    choice: str | Simulator | None,
    driver: Driver,
    model: FiniteMDP | None,
    setup: SamplerSetup,
    *,
    hidden: HiddenState,
    is_required: bool,
) -> Sampler | None:
    """Return the sampler for the agent's `simulator` argument, given the table that it trusts."""
    if choice is None:
        return None
    if callable(choice):
        return FunctionSampler(choice, setup)
    if model is not None:
        return TableSampler(model, setup)
    if driver.objection and driver.drift:
        raise ValueError(driver.drift)
    if driver.objection:
        raise CopyError(f"{driver.objection}; wrap each env, not the vector")
    if choice == "auto" and (system := _shared_system(driver)) is not None:
        return SystemSampler(system, setup)
    if not driver.is_remote:
        check_copyable(driver.members[0])
        return CopySampler(setup, hidden)
    cause = (
        "the vector does not hold its envs in this process. Build a DummyVecEnv, or pass "
        "vectorization_mode='sync' to make_vec"
    )
    if choice == "copy" or is_required:
        raise CopyError(cause)
    message = f"The agent learns from real steps alone, with no simulator: {cause}."
    warnings.warn(message, SimulatorWarning, stacklevel=2)
    return None


def _shared_system(driver: Driver) -> System | TimedSystem | None:
    """Return the equations of the first env, unless a wrapper may change what they say."""
    systems = [system_within(env) for env in driver.members]
    return systems[0] if systems and None not in systems else None


def system_within(env: Env) -> System | TimedSystem | None:
    """Return an env's equations for batches, if they are all that its steps depend on."""
    *wrappers, core = layers(env)
    system = system_of(core)
    others = [wrapper for wrapper in wrappers if not is_harmless(wrapper)]
    if system is None or any(hasattr(wrapper, "action_masks") for wrapper in wrappers):
        return None
    if len(others) == 1 and type(others[0]) is FiniteHorizon:
        coder = make_coder(describe(env.observation_space))
        first_state = getattr(core.observation_space, "start", 0)
        return TimedSystem(system.for_batches(), others[0].steps, coder, first_state)
    return None if others else system.for_batches()


def has_durations(env: Env) -> bool:
    """Say whether the env is semi-Markov. A "duration" in another env's info may be anything."""
    model = getattr(env.unwrapped, "mdp", None)
    if isinstance(model, FiniteMDP) and sparse_form(model).has_durations:
        return True
    return bool(env.metadata.get("semi_markov"))
