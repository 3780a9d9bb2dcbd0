"""The table of the built-in parts' names, and a part's form in TOML and JSON."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any

from ..algorithm.exploration import Guided, Parallel, Restarts, Uniform
from ..algorithm.improvement import AgentByAgent, Sampled, best, first
from ..algorithm.settings import Settings
from ..q_factors.approximate import Approximate
from ..q_factors.average import Average
from ..q_factors.exact import Exact
from ..q_factors.monte_carlo.estimator import MonteCarlo
from ..q_factors.optimistic import Optimistic
from ..q_factors.pooled.estimator import Pooled
from ..support.checks import unknown

AUTO = "auto"

# For each role, the default comes first. A class holds settings; anything else is the part itself.
PARTS: dict[str, dict[str, Any]] = {
    "q_factors": {
        "auto": AUTO,
        "pooled": Pooled,
        "monte_carlo": MonteCarlo,
        "exact": Exact,
        "optimistic": Optimistic,
        "approximate": Approximate,
        "average": Average,
    },
    "exploration": {
        "guided": Guided,
        "uniform": Uniform,
        "parallel": Parallel,
        "restarts": Restarts,
        "none": None,
    },
    "improvement": {
        "auto": AUTO,
        "best": best,
        "first": first,
        "sampled": Sampled,
        "agent_by_agent": AgentByAgent,
    },
    "simulator": {"auto": "auto", "table": "table", "copy": "copy", "none": None},
}
_NAMELESS = {"q_factors": "pooled", "improvement": "best"}  # What a table with no name is of.
ARGUMENTS = [*(field.name for field in dataclasses.fields(Settings)), "base_policy"]
OWN = "own"  # Stands in a file for code, which is never saved.


def make_part(role: str, given: Any) -> Any:
    """Turn a name, or a table with a name and options, into a part. A part stays as it is."""
    parts = PARTS[role]
    if given is None and None in parts.values():
        return None
    if isinstance(given, type):
        given = given()
    if callable(given) or (role == "q_factors" and hasattr(given, "make_estimator")):
        for other, its_parts in PARTS.items():
            if other != role and type(given) in its_parts.values():
                raise ValueError(f"{type(given).__name__} is a choice of {other}, not of {role}.")
        return given
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    name = options.pop("name", _NAMELESS.get(role, next(iter(parts))))
    if not isinstance(name, str) or name not in parts:
        raise ValueError(unknown(role, name, parts))
    part = parts[name]
    check_options(options, _options(part), f" of {name}")
    return part(**options) if isinstance(part, type) else part


def agent_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keyword arguments of `OnlinePIAgent`, and turn the names of parts into parts."""
    check_options(options, ARGUMENTS)
    return {key: make_part(key, value) if key in PARTS else value for key, value in options.items()}


def check_options(given: Iterable[str], known: list[str], owner: str = "") -> None:
    """Refuse an option that is not `known`, and say where it belongs if it is a part's."""
    for option in given:
        if option in known:
            continue
        homes = [
            f"{role}={part.__name__}({option}=...)"
            for role, parts in PARTS.items()
            for part in parts.values()
            if option in _options(part)
        ]
        hint = f" It is set on a part: {' or '.join(homes)}." if homes else ""
        raise ValueError(unknown(f"option{owner}", option, known) + hint)


def name_of(role: str, given: Any) -> str:
    """Return a part's name, or `OWN`."""
    for name, part in PARTS[role].items():
        if type(given) is part or given is part or (isinstance(given, str) and given == part):
            return name
    return OWN


def as_written(settings: Settings, role: str) -> str:
    """Name a part as the user would write it, for an error message."""
    return f"{role}={name_of(role, getattr(settings, role))!r}"


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings in the form of an agent's TOML file, with `OWN` for code."""
    plain = {name: getattr(settings, name) for name in _options(settings)}
    return plain | {role: _describe_part(role, plain[role]) for role in PARTS}


def _describe_part(role: str, given: Any) -> Any:
    """Return what `make_part` takes, in plain JSON, with `OWN` in the place of code."""
    name = name_of(role, given)
    if not isinstance(PARTS[role].get(name), type):
        return name
    return {"name": name} | {option: _plain(getattr(given, option)) for option in _options(given)}


def holds_code(described: Any) -> bool:
    """Say whether a part's description is code, or has code among its settings."""
    return OWN in described.values() if isinstance(described, dict) else bool(described == OWN)


def _options(part: Any) -> list[str]:
    fields = dataclasses.fields(part) if dataclasses.is_dataclass(part) else ()
    return [field.name for field in fields]


def _plain(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        return OWN
