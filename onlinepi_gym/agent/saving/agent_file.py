"""The saved agent: a zip of JSON and arrays. It holds no code, and reading it runs none."""

import operator
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ...algorithm.base_policy import FROM_ENV, BasePolicy, not_passed
from ...algorithm.loop import Loop
from ...algorithm.policy import Fit, Policy, Switch
from ...algorithm.settings import Settings
from ...envs.part_names import PartNames
from ...live.problem import Problem
from ...simulators.paired import PairedValues
from ...spaces.actions import Actions
from ...spaces.observations import make_coder
from ...spaces.states import KnownStates
from ...support.checks import flag, whole_number
from ...support.files import Arrays, blame_file, name_of, path_or_file, read_archive, write_archive
from ...support.types import PathLike
from ..episode import Episode
from ..parts import (
    AUTO,
    OWN,
    PARTS,
    agent_arguments,
    check_options,
    describe_settings,
    holds_code,
    make_part,
)
from ..sb3.logs import LogOptions
from .older_formats import upgrade_agent, upgrade_settings

VERSION = 4
_CHANGEABLE = ("gamma", "seed", "history_size", "time_budget")  # On loading, besides the parts.


class Saved(NamedTuple):
    """All that an agent's file holds."""

    loop: Loop
    episode: Episode
    num_timesteps: int
    log_options: LogOptions


def save(given: PathLike | IO[bytes], agent: Saved) -> None:
    """Write an agent. As in SB3, a name with no suffix gets ``.zip``."""
    loop, episode, num_timesteps, log_options = agent
    problem, policy, states = loop.problem, loop.policy, loop.problem.states
    header = {
        "settings": describe_settings(loop.settings),
        "base_policy": _describe_base_policy(policy.base),
        "observations": states.coder.description,
        "actions": states.actions.description,
        "action_dtype": states.actions.dtype.name,
        "names": states.names,
        "has_masks": states.has_masks,
        "states": None if states.is_listed else list(map(states.label, range(states.count))),
        "table": problem.digest,
        "distrust": problem.distrust,
        "hidden_state": problem.hidden.to_json(),
        "num_timesteps": num_timesteps,
        "steps": policy.step,
        "n_switches": policy.n_switches,
        "simulator_calls": problem.counter.calls,
        "rng": loop.context.rng.bit_generator.state,
        "history": list(policy.history),
        "has_switches": policy.has_switches,
        "fits": list(policy.fits),
        "episode": episode.to_json(problem.driver, states),
        "logs": asdict(log_options),
    }
    arrays = problem.visits.to_arrays(states.count) | {"policy": policy.controls[: states.count]}
    if states.masks is not None:
        arrays["masks"] = states.masks[: states.count]
    if policy.base.array is not None:
        arrays["base_policy"] = policy.base.array
    arrays |= {f"q/{name}": array for name, array in loop.estimator.to_arrays().items()}
    path = path_or_file(given)
    if isinstance(path, Path) and not path.suffix:
        path = path.with_suffix(".zip")
    write_archive(path, "agent", VERSION, header, arrays)


def load(given: PathLike | IO[bytes], changes: dict[str, Any], spare: dict[str, Any]) -> Saved:
    """Read an agent, with no env.

    `changes` holds arguments that replace the saved ones. Code that the file needs, and that is
    not among them, is looked for in `spare`.
    """
    file = path_or_file(given)
    if isinstance(file, Path) and not file.is_file() and Path(f"{file}.zip").is_file():
        file = Path(f"{file}.zip")
    path = name_of(file)
    check_options(changes, [*PARTS, "base_policy", *_CHANGEABLE], " of load")
    header, arrays = read_archive(file, "agent", VERSION)
    with blame_file(path, "agent"):
        upgrade_settings(header)
        saved = dict(header["settings"])
        described = saved | {"base_policy": header["base_policy"]}
        needed = [role for role, part in described.items() if holds_code(part)]
    code = {role: spare[role] for role in needed if role in spare} | changes
    parts = {role: make_part(role, code[role]) for role in PARTS if role in code}
    # For these two roles, the choice that was made when the agent was built stands.
    parts = {role: part for role, part in parts.items() if part is not AUTO or role == "simulator"}
    missing = [role for role in needed if role not in code]
    if set(missing) - {"base_policy"}:
        raise _code_needed(path, missing)
    with blame_file(path, "agent"):
        settings = Settings(**agent_arguments(saved | parts))
        if settings.q_factors is AUTO or settings.improvement is AUTO:
            raise ValueError("a part is still to be chosen")
    settings = replace(settings, **{name: code[name] for name in _CHANGEABLE if name in code})
    with blame_file(path, "agent"):
        upgrade_agent(header, arrays, settings)
        states = _read_states(header, arrays, settings)
        base = BasePolicy(_read_base_policy(header, arrays, states), states.coder, states.actions)
    if "base_policy" in code:
        base = BasePolicy(code["base_policy"], states.coder, states.actions)
    with blame_file(path, "agent"):
        problem = _read_problem(header, arrays, states, settings)
        policy = _read_policy(header, arrays, Policy(states, base, settings.history_size))
        loop = Loop(problem, policy, settings)
        if code.get("seed") is None:
            loop.context.rng.bit_generator.state = header["rng"]
        is_same_part = "q_factors" not in parts or _is_same_part(settings, saved["q_factors"])
        _read_q_factors(loop, arrays.under("q/"), is_same_part, saved["gamma"])
        episode = Episode()
        episode.from_json(header["episode"], states)
        num_timesteps = whole_number("num_timesteps", header["num_timesteps"])
        log_options = LogOptions(**header["logs"])
    if missing and policy.uses_base:
        raise _code_needed(path, missing)
    return Saved(loop, episode, num_timesteps, log_options)


def _code_needed(path: Path | str, roles: list[str]) -> ValueError:
    keywords = ", ".join(f"{role}=..." for role in roles)
    return ValueError(
        f"{path} was built with your own {' and '.join(roles)}, and code is never saved. "
        f"Pass it again: OnlinePIAgent.load(path, {keywords})."
    )


def _is_same_part(settings: Settings, saved: Any) -> bool:
    """Say whether the Q-factors have the saved settings, but for the number of workers."""
    now = describe_settings(settings)["q_factors"]
    if isinstance(now, dict) and isinstance(saved, dict):
        return all(now.get(name) == value for name, value in saved.items() if name != "workers")
    return bool(now == saved)


def _read_q_factors(loop: Loop, arrays: Arrays, is_same_part: bool, saved_gamma: float) -> None:
    """Take up what still holds under the new settings. The rest starts again with the env."""
    if is_same_part and loop.settings.gamma == saved_gamma:
        loop.estimator.from_arrays(arrays)
    elif not (is_same_part and loop.estimator.follow_discount_change(arrays)):
        loop.problem.saved_digest = None
        if arrays.under("adopted/"):
            warnings.warn(
                "The saved agent's fitted policy belongs to its q_factors, and other ones start "
                "without it. To keep it, leave q_factors out, or pass the same settings.",
                stacklevel=4,
            )


def _read_states(header: dict[str, Any], arrays: Arrays, settings: Settings) -> KnownStates:
    actions = Actions(header["actions"], header["action_dtype"], settings.splits_actions)
    states = KnownStates(make_coder(header["observations"]), actions)
    states.names = _read_names(header["names"], states)
    labels = header["states"]
    count = states.coder.description["n"] if labels is None else len(labels)
    masks = arrays.take("masks", np.bool_, count, actions.mask_size) if "masks" in arrays else None
    if labels is None:
        states.list_all(masks)
        return states
    for state, label in enumerate(labels):
        if states.meet(states.coder.key(label), None if masks is None else masks[state]) != state:
            raise ValueError(f"the state {label} comes twice")
    states.has_masks = flag("has_masks", header["has_masks"])
    return states


def _read_names(saved: list[list[str]], states: KnownStates) -> PartNames:
    state, action = (tuple(map(str, names)) for names in saved)
    n_parts = states.coder.n_numbers, len(states.actions.sizes)
    if len(state) not in (0, n_parts[0]) or len(action) not in (0, n_parts[1]):
        raise ValueError("the names are not those of the parts")
    return PartNames(state, action)


def _describe_base_policy(base: BasePolicy) -> str | None:
    if not base.is_code:
        return None
    return FROM_ENV if base.is_the_envs else OWN


def _read_base_policy(header: dict[str, Any], arrays: Arrays, states: KnownStates) -> Any:
    if header["base_policy"] == FROM_ENV:
        return FROM_ENV
    if header["base_policy"] == OWN:
        return not_passed
    if "base_policy" not in arrays:
        return None
    return states.actions.flat(arrays.indices("base_policy", states.actions.n))


def _read_policy(header: dict[str, Any], arrays: Arrays, policy: Policy) -> Policy:
    states, coder, actions = policy.states, policy.states.coder, policy.states.actions
    controls = arrays.indices("policy", actions.n, states.count)
    masks = None if states.masks is None else states.masks[: states.count]
    if (actions.all_permitted(controls, masks) != controls).any():
        raise ValueError("the policy takes a forbidden action")
    history = []
    for step, state, old, new, gain, cause in header["history"]:
        old, new = (actions.label(actions.index(action)) for action in (old, new))
        state = coder.label(coder.key(state))
        history.append(Switch(operator.index(step), state, old, new, float(gain), cause))
    step = whole_number("steps", header["steps"])
    n_switches = whole_number("n_switches", header["n_switches"])
    policy.restore(controls, history, step, n_switches, bool(header["has_switches"]))
    for step, calls, is_adopted, gain, margin, values in header["fits"]:
        against_base = None
        if values is not None:
            against_base = PairedValues._make([*map(float, values[:-2]), *map(int, values[-2:])])
        policy.fits.append(
            Fit(int(step), int(calls), bool(is_adopted), float(gain), float(margin), against_base)
        )
    return policy


def _read_problem(
    header: dict[str, Any], arrays: Arrays, states: KnownStates, settings: Settings
) -> Problem:
    problem = Problem(states, settings.gamma, settings.use_masks)
    problem.saved_digest = str(header["table"]) if header["table"] else None
    problem.distrust = str(header["distrust"]) if header["distrust"] else None
    if problem.saved_digest and not states.is_listed:
        raise ValueError("there is a table, but its states are not listed")
    problem.counter.calls = whole_number("simulator_calls", header["simulator_calls"])
    problem.visits.from_arrays(arrays, states.count)
    problem.hidden.from_json(header["hidden_state"])
    return problem
