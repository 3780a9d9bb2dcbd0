"""The choice of the parts that the agent's arguments leave to "auto"."""

import warnings
from typing import Any

from ..algorithm.base_policy import BasePolicy
from ..algorithm.declarations import declared
from ..algorithm.improvement import AgentByAgent, best
from ..envs.system_env import SystemEnv
from ..live.drivers import Driver
from ..live.recurrence import states_seldom_recur
from ..mdp.toy_text import table_objection
from ..q_factors.approximate import Approximate
from ..q_factors.average import Average
from ..q_factors.monte_carlo.estimator import MonteCarlo
from ..q_factors.pooled.estimator import Pooled
from ..simulators.sampler import CallCounter
from ..spaces.actions import Actions
from ..spaces.observations import has_floats
from .parts import AUTO

# Beyond so many, a fitted policy works agent by agent. It then misses gains that need two parts to
# change at once, so a system, whose steps are quick, compares more.
_MAX_FITTED_JOINT_ACTIONS = 16
_MAX_FITTED_JOINT_ACTIONS_OF_A_SYSTEM = 64
_MAX_TRIED_JOINT_ACTIONS = 10_000  # Trying more at every state is hopeless.


def resolve_auto(
    arguments: dict[str, Any], driver: Driver, base_policy: Any, counter: CallCounter
) -> dict[str, Any]:
    """Choose the Q-factors and the improvement. `counter` counts what is simulated for that."""
    q_factors, improvement = arguments["q_factors"], arguments["improvement"]
    actions = Actions.of(driver.action_space)
    n_joint = actions.n if len(actions.sizes) > 1 else 0
    if q_factors is AUTO:
        q_factors = _q_factors(arguments, driver, n_joint, base_policy, counter)
    elif isinstance(q_factors, Average) and not _reads_table(driver, arguments["simulator"]):
        q_factors = Approximate(average=True)
    if improvement is AUTO:
        may_split = declared(q_factors).can_split_actions and arguments["lookahead"] == 1
        most = _MAX_FITTED_JOINT_ACTIONS
        if _is_system(driver):
            most = _MAX_FITTED_JOINT_ACTIONS_OF_A_SYSTEM
        improvement = AgentByAgent() if may_split and n_joint > most else best
    if n_joint > _MAX_TRIED_JOINT_ACTIONS and declared(improvement).takes_the_best:
        warnings.warn(
            f"The agent will try all {n_joint:,} joint actions at each state, which may take very "
            "long. With a simulator, q_factors='approximate' or 'monte_carlo' and "
            "improvement='agent_by_agent' try one part of the action at a time.",
            stacklevel=4,
        )
    return arguments | {"q_factors": q_factors, "improvement": improvement}


def _q_factors(
    arguments: dict[str, Any], driver: Driver, n_joint: int, base_policy: Any, counter: CallCounter
) -> Any:
    simulator, improvement = arguments["simulator"], declared(arguments["improvement"])
    is_system = _is_system(driver)
    compares_all = improvement.works_by_agent or not improvement.compares_few_actions
    if simulator is None or not (arguments["update_policy"] and compares_all):
        return MonteCarlo() if simulator is not None and is_system else Pooled()
    if is_system or has_floats(driver.observation_space):
        return Approximate()
    exploration = declared(arguments["exploration"])
    if exploration.needs_separate_states or exploration.needs_table or simulator == "table":
        return Pooled()
    if n_joint > _MAX_TRIED_JOINT_ACTIONS and not (driver.is_remote or driver.objection):
        warnings.warn(
            f"There are {n_joint:,} joint actions, too many for a table of Q-factors. The agent "
            "fits a policy, and improves one part of the action at a time. Pass "
            "q_factors='approximate' to say that you mean this.",
            stacklevel=5,
        )
        return Approximate()
    base = None
    if base_policy is not None:
        base = BasePolicy(base_policy, driver.coder, Actions.of(driver.action_space))
        base.take_up(driver.members)
    if states_seldom_recur(driver, simulator, base, arguments["use_masks"], counter):
        return Approximate()
    return Pooled()


def _is_system(driver: Driver) -> bool:
    return any(isinstance(env.unwrapped, SystemEnv) for env in driver.members)


def _reads_table(driver: Driver, simulator: Any) -> bool:
    """Say whether the agent is to read a table. With no simulator, nothing else will do."""
    if simulator == "auto":
        return bool(driver.members) and not any(map(table_objection, driver.members))
    return simulator in ("table", None)
