"""Connecting the loop to an env: the first one, another, or the same one without its table."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NoReturn

from ..algorithm.declarations import Declarations, declared
from ..algorithm.loop import Loop
from ..algorithm.policy import Policy
from ..algorithm.settings import Settings
from ..dp.solvers import require_finite_answer
from ..envs.part_names import names_of
from ..live.drivers import Driver
from ..live.problem import Problem
from ..live.visits import Visits
from ..mdp.base import sparse_form
from ..mdp.changes import changed_pairs
from ..simulators.hidden_state import HiddenState
from ..simulators.sampler import SimulatorWarning
from ..spaces.action_spaces import describe_actions, dtype_of
from ..spaces.actions import Actions
from ..spaces.observations import floats_refused, has_floats
from ..spaces.states import KnownStates
from .parts import as_written

_MAX_LISTED_JOINT_ACTIONS = 4_096


def move_to_env(loop: Loop, driver: Driver) -> None:
    """Go on in an env, with the policy as it is. If the env is refused, nothing changes."""
    problem, states = loop.problem, loop.problem.states
    _check_space("observation", driver.coder.description, states.coder.description)
    _check_space("action", describe_actions(driver.action_space), states.actions.description)
    _check_combination(loop.settings, driver, states.actions)
    was_loaded = problem.driver is None
    old_model, old_digest = problem.model, problem.digest
    with _undone_on_error(problem, states, states.actions, loop.policy, loop.context):
        if not was_loaded and driver.env is not problem.live.env:
            problem.distrust = None
            problem.hidden = HiddenState()
        states.actions.dtype = dtype_of(driver.action_space)
        if driver.members and not driver.objection and any(names := names_of(driver.members[0])):
            states.names = names
        _connect(loop, driver)
        model = problem.model
        # A table numbers the states in its own way, so the numbers of discovered ones are lost.
        keeps_numbers = states.count > 0 and (states.is_listed or model is None)
        if model is None:  # Envs without tables cannot be compared, so trust only a loaded agent's.
            is_same = keeps_numbers and was_loaded and old_digest is None
        else:
            is_same = keeps_numbers and problem.digest == old_digest
        if not keeps_numbers:
            problem.visits = Visits(states.coder)
        if model is not None:
            if not loop.settings.declared_q_factors.maximises_average:
                require_finite_answer(model)
            loop.policy.list_states(model.action_mask)
        elif not is_same:
            states.masks = None
            states.has_masks = False
        if not is_same:
            changed = (
                None if old_model is None or model is None else changed_pairs(old_model, model)
            )
            if not (keeps_numbers and loop.estimator.follow_env_change(changed)):
                loop.start_estimator()


def with_masks(loop: Loop, use_masks: bool) -> Loop:
    """Return a loop in which masks bind or not. One that has started stays as it is."""
    if use_masks == loop.settings.use_masks:
        return loop
    if loop.policy.step > 0:
        warnings.warn(
            f"use_masking={use_masks} is ignored, because the agent has already learned with "
            f"use_masks={not use_masks}.",
            stacklevel=3,
        )
        return loop
    settings = replace(loop.settings, use_masks=use_masks)
    states = KnownStates(loop.problem.states.coder, loop.problem.states.actions)
    policy = Policy(states, loop.policy.base, settings.history_size)
    other = Loop(Problem(states, settings.gamma, use_masks), policy, settings)
    other.on_decision = loop.on_decision
    other.problem.counter.calls = loop.problem.counter.calls
    move_to_env(other, loop.problem.live)
    return other


def follow_table(loop: Loop) -> bool:
    """Read the env's table again if it has changed, and say whether it has."""
    table, driver = loop.problem.table, loop.problem.live
    has_changed = table is not None and not driver.is_remote and table.has_changed()
    if has_changed:
        move_to_env(loop, driver)
    return has_changed


def follow_table_if_due(loop: Loop) -> None:
    """Look at the table so seldom that reading it takes a small share of the time."""
    if (model := loop.problem.model) is not None:
        interval = max(len(sparse_form(model).table.reward) // 8, 16)
        if loop.policy.step % interval == 0:
            follow_table(loop)


def give_up_table(loop: Loop, contradiction: str) -> None:
    """Go on without a table that the env contradicts, or raise if the settings need it."""
    follows_changes = loop.settings.declared_q_factors.follows_changes
    if follows_changes and follow_table(loop):
        return
    with _undone_on_error(loop.problem):
        loop.problem.distrust = contradiction
        _connect(loop, loop.problem.live)
    if not (follows_changes and loop.estimator.follow_env_change(None)):
        loop.start_estimator()
    warnings.warn(
        f"The agent stops trusting the env's table: {contradiction}. It keeps its policy, "
        "and replaces what it had estimated from the table.",
        SimulatorWarning,
        stacklevel=3,
    )


def _connect(loop: Loop, driver: Driver) -> None:
    settings = loop.settings
    needs_simulator = settings.declared_q_factors.needs_simulator
    loop.problem.connect(driver, settings.simulator, _table_needed_by(settings), needs_simulator)


@contextmanager
def _undone_on_error(*objects: Any) -> Iterator[None]:
    """Put back the objects' attributes after an error. The block may only assign to them."""
    before = [dict(vars(one)) for one in objects]
    try:
        yield
    except BaseException:
        for one, attributes in zip(objects, before, strict=True):
            vars(one).update(attributes)
        raise


def _check_space(kind: str, found: Any, expected: Any) -> None:
    if found != expected:
        raise ValueError(f"The env's {kind} space is {found}, but the agent's is {expected}.")


def _check_combination(settings: Settings, driver: Driver, actions: Actions) -> None:
    """Refuse parts that cannot work together, or not on this env, by what they declare."""
    q_factors, q_name = declared(settings.q_factors), as_written(settings, "q_factors")
    improvement = declared(settings.improvement)
    improvement_name = as_written(settings, "improvement")
    has_simulator = settings.simulator is not None
    if has_floats(space := driver.observation_space):
        if not has_simulator:
            raise ValueError(floats_refused(space, "an agent with no simulator"))
        if not q_factors.accepts_floats:
            raise ValueError(
                f"{floats_refused(space, q_name)} Or fit a policy: pass q_factors='approximate', "
                "and leave exploration, improvement and update_policy at their defaults."
            )
    for name, part in _parts(settings).items():
        if part.needs_policy_updates and not settings.update_policy:
            _refuse(name, "update_policy=False", "it works by changing the policy")
        goes_by_part = part.can_split_actions and improvement.works_by_agent
        if part.needs_every_action and improvement.compares_few_actions and not goes_by_part:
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
    if settings.lookahead > 1 and not has_simulator and not _table_needed_by(settings):
        _refuse(f"lookahead={settings.lookahead}", "simulator=None", "it needs to see ahead")
    if improvement.works_by_agent and q_factors.lists_actions:  # noqa: SIM102
        if actions.n > _MAX_LISTED_JOINT_ACTIONS:
            raise ValueError(
                f"{q_name} keeps a row for each of the {actions.n:,} joint actions. With "
                f"{improvement_name} and a simulator, use q_factors='monte_carlo', which lists "
                "none."
            )


def _table_needed_by(settings: Settings) -> str | None:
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
