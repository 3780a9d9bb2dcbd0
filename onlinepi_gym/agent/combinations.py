"""The one check of whether the parts suit each other and the env, from what they declare."""

from typing import NoReturn

from ..algorithm.declarations import Declarations, declared
from ..algorithm.settings import Settings
from ..live.drivers import Driver
from ..spaces.actions import Actions
from ..spaces.observations import describe
from .parts import as_written

_MAX_LISTED_JOINT_ACTIONS = 4_096


def check_combination(settings: Settings, driver: Driver, actions: Actions) -> None:
    """Refuse settings that cannot work together, or not on this env."""
    q_factors, q_name = declared(settings.q_factors), as_written(settings, "q_factors")
    improvement, improvement_name = (
        declared(settings.improvement),
        as_written(settings, "improvement"),
    )
    has_simulator = settings.simulator is not None
    for name, part in _parts(settings).items():
        if part.needs_policy_updates and not settings.update_policy:
            _refuse(name, "update_policy=False", "it works by changing the policy")
        if part.needs_every_action and improvement.compares_few_actions:
            _refuse(name, improvement_name, "it needs the Q-factor of every action")
        if part.fits_policy and improvement.compares_few_actions and not improvement.works_by_agent:
            _refuse(name, improvement_name, "it needs the Q-factor of every action")
        if part.needs_separate_states and not q_factors.treats_states_separately:
            _refuse(name, q_name, "it needs Q-factors that treat each state separately")
        if part.needs_simulator and not has_simulator:
            raise ValueError(
                f"{name} needs a simulator. With simulator=None, use pooled Q-factors."
            )
        if part.needs_table and (callable(settings.simulator) or settings.simulator == "copy"):
            raise ValueError(f"{name} reads the env's table, and takes no simulator.")
        if part.needs_discount and settings.gamma == 1:
            raise ValueError(f"{name} needs gamma below 1.")
        if part.needs_single_env and not driver.is_single:
            raise ValueError(f"{name} needs a single env, not a vector.")
        if part.works_by_agent and not actions.shape:
            raise ValueError(f"{name} needs actions with several parts, such as MultiDiscrete.")
    if settings.lookahead > 1 and not has_simulator and not table_needed_by(settings):
        _refuse(f"lookahead={settings.lookahead}", "simulator=None", "it needs to see ahead")
    if improvement.works_by_agent and q_factors.lists_actions:  # noqa: SIM102
        if actions.n > _MAX_LISTED_JOINT_ACTIONS:
            raise ValueError(
                f"{q_name} keeps a row for each of the {actions.n:,} joint actions. With "
                f"{improvement_name}, use q_factors='monte_carlo', which lists none."
            )
    describe(driver.observation_space, takes_floats=q_factors.accepts_floats)


def table_needed_by(settings: Settings) -> str | None:
    """Name the setting that cannot do without a table, if there is one."""
    for name, part in _parts(settings).items():
        if part.needs_table:
            return name
    return "simulator='table'" if settings.simulator == "table" else None


def _parts(settings: Settings) -> dict[str, Declarations]:
    roles = ("q_factors", "exploration", "improvement")
    parts = {as_written(settings, role): declared(getattr(settings, role)) for role in roles}
    if settings.lookahead > 1:
        lookahead = Declarations(needs_every_action=True, needs_policy_updates=True)
        parts[f"lookahead={settings.lookahead}"] = lookahead
    return parts


def _refuse(one: str, other: str, why: str) -> NoReturn:
    raise ValueError(f"{one} cannot be combined with {other}: {why}.")
