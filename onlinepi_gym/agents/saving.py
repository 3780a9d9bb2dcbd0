"""The saved agent: a zip of JSON and arrays. It holds no code, and reading it runs none."""

import operator
from pathlib import Path
from typing import Any

import numpy as np

from ..spaces.actions import Actions
from ..spaces.observations import DiscreteCoder, make_coder
from ..support.checks import discount, whole_number
from ..support.files import Arrays, blame_file, read_archive, write_archive
from ..support.types import PathLike
from .core import Core
from .episode import Episode
from .loop import Switch
from .settings import OWN, PARTS, Settings, check_options, holds_code

VERSION = 1


def save(path: PathLike, core: Core, episode: Episode, num_timesteps: int) -> None:
    """Write an agent. As in SB3, a name with no suffix gets ``.zip``."""
    states, loop, count = core.states, core.loop, core.states.count
    header = {
        "settings": core.settings.to_json(),
        "base_policy": OWN if core.base.is_code else None,
        "observations": states.coder.description,
        "actions": states.actions.description,
        "states": None if states.n_listed else [states.label(x) for x in range(count)],
        "table": core.digest,
        "distrust": core.distrust,
        "num_timesteps": num_timesteps,
        "steps": loop.steps,
        "n_switches": loop.n_switches,
        "simulator_calls": core.run.tally.calls,
        "rng": core.run.rng.bit_generator.state,
        "history": list(loop.history),
        "episode": episode.to_json(core.driver, states),
    }
    arrays: dict[str, Any] = {
        "policy": states.policy[:count],
        "met_at": core.met_at[: min(count, len(core.visited_at))],
        "visited_at": core.visited_at[:count],
    }
    if states.masks is not None:
        arrays["masks"] = states.masks[:count]
    if core.base.array is not None:
        arrays["base_policy"] = core.base.array
    arrays |= {f"q/{name}": array for name, array in core.run.estimator.to_arrays().items()}
    path = Path(path)
    write_archive(
        path if path.suffix else path.with_suffix(".zip"), "agent", VERSION, header, arrays
    )


def load(path: PathLike, parts: dict[str, Any]) -> tuple[Core, Episode, int]:
    """Read an agent, with no env. `parts` holds the code that it was built with."""
    path = Path(path)
    if not path.is_file() and Path(f"{path}.zip").is_file():
        path = Path(f"{path}.zip")
    check_options(parts, [*PARTS, "base_policy"], " of load")
    header, arrays = read_archive(path, "agent", VERSION)
    with blame_file(path, "agent"):
        saved = dict(header["settings"]) | {"base_policy": header["base_policy"]}
        missing = [role for role, part in saved.items() if holds_code(part) and role not in parts]
        discount(saved["gamma"])
    if missing:
        keywords = ", ".join(f"{role}=..." for role in missing)
        raise ValueError(
            f"{path} was built with your own {' and '.join(missing)}, and code is never saved. "
            f"Pass it again: OnlinePIAgent.load(path, {keywords})."
        )
    with blame_file(path, "agent"):
        del saved["base_policy"]
        stand_ins: dict[str, Any] = {role: _stand_in for role in PARTS if holds_code(saved[role])}
        # A stand-in is not of the kind that it stands for, and must cause no false clash.
        if "q_factors" in stand_ins:
            stand_ins["exploration"] = None
        Settings(**saved | stand_ins)
        coder, actions = make_coder(header["observations"]), Actions(header["actions"])
        base = None
        if "base_policy" in arrays:
            assert isinstance(coder, DiscreteCoder), "an array is the base policy"
            base = actions.actions(arrays.indices("base_policy", actions.n, coder.n))
    settings = Settings(**saved | {role: parts[role] for role in PARTS if role in parts})
    core, episode = Core(settings, coder, actions, parts.get("base_policy", base)), Episode()
    with blame_file(path, "agent"):
        _read_states(core, header, arrays)
        _read_progress(core, header)
        core.forget()
        if settings.to_json()["q_factors"] == saved["q_factors"]:
            core.run.estimator.from_arrays(arrays.under("q/"))
        else:
            core.digest = None  # So that the other Q-factors start again when they get the table.
        episode.from_json(header["episode"], core.states)
        return core, episode, whole_number("num_timesteps", header["num_timesteps"])


def _stand_in(*arguments: Any) -> None:
    """Takes the place of the user's code while the file's own settings are checked."""


def _read_states(core: Core, header: dict[str, Any], arrays: Arrays) -> None:
    states, labels = core.states, header["states"]
    coder, n_actions = states.coder, states.actions.n
    count = coder.description["n"] if labels is None else len(labels)
    policy = arrays.indices("policy", n_actions, count)
    masks = arrays.take("masks", np.bool_, count, n_actions) if "masks" in arrays else None
    if masks is not None and not masks[np.arange(count), policy].all():
        raise ValueError("the policy takes a forbidden action")
    if labels is None:
        assert isinstance(coder, DiscreteCoder), "only Discrete states can be listed"
        states.list_all(policy, masks)
    else:
        for state, (label, action) in enumerate(zip(labels, policy.tolist(), strict=True)):
            if (
                states.meet(coder.key(label), None if masks is None else masks[state], action)
                != state
            ):
                raise ValueError(f"the state {label} comes twice")
    core.visited_at = arrays.indices("visited_at", 2**62)
    core.met_at = arrays.indices("met_at", 2**62, len(core.visited_at))
    if len(core.visited_at) > count:
        raise ValueError("more states were visited than are known")


def _read_progress(core: Core, header: dict[str, Any]) -> None:
    loop, coder, actions = core.loop, core.states.coder, core.states.actions
    core.digest, core.distrust = (
        header[name] and str(header[name]) for name in ("table", "distrust")
    )
    if core.digest and not core.states.n_listed:
        raise ValueError("there is a table, but its states are not listed")
    loop.steps = whole_number("steps", header["steps"])
    loop.n_switches = whole_number("n_switches", header["n_switches"])
    core.run.tally.calls = whole_number("simulator_calls", header["simulator_calls"])
    core.run.rng.bit_generator.state = header["rng"]
    for step, state, old, new, gain, cause in header["history"]:
        old, new = (actions.label(actions.index(action)) for action in (old, new))
        state = coder.label(coder.key(state))
        loop.history.append(Switch(operator.index(step), state, old, new, float(gain), cause))
