"""An agent's settings: parts by name, what may be combined, and their form in JSON and TOML."""

import dataclasses
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..mdp.csv_text import read_text
from ..simulators.access import SIMULATORS
from ..support.checks import discount, flag, unknown, whole_number
from .exploration import Guided, Uniform
from .improvement import best, first
from .q_factors.base import BuiltInQFactors
from .q_factors.exact import Exact
from .q_factors.monte_carlo import MonteCarlo
from .q_factors.pooled import Pooled

# The built-in parts. A class has settings, and is built; anything else is the part itself.
PARTS: dict[str, dict[str, Any]] = {
    "q_factors": {"pooled": Pooled, "monte_carlo": MonteCarlo, "exact": Exact},
    "exploration": {"guided": Guided, "uniform": Uniform, "none": None},
    "improvement": {"best": best, "first": first},
    "simulator": {name: name for name in SIMULATORS} | {"none": None},
}
OWN = "own"  # Stands in a file for code, which is never saved.


@dataclass
class Settings:
    """The arguments of `OnlinePIAgent`, checked, with names turned into parts."""

    gamma: float | None
    q_factors: Any
    exploration: Any
    improvement: Any
    simulator: Any
    update_policy: bool
    lookahead: int
    seed: int | None
    use_masks: bool
    history_size: int

    def __post_init__(self) -> None:
        for role in PARTS:
            setattr(self, role, _part(role, getattr(self, role)))
        self.gamma = None if self.gamma is None else discount(self.gamma)
        self.seed = None if self.seed is None else whole_number("seed", self.seed)
        self.update_policy = flag("update_policy", self.update_policy)
        self.use_masks = flag("use_masks", self.use_masks)
        self.history_size = whole_number("history_size", self.history_size)
        self.lookahead = whole_number("lookahead", self.lookahead, 1)
        if self.lookahead != 1:
            raise ValueError(
                f"Only one-step lookahead is supported, not lookahead={self.lookahead}."
            )
        if self.needs_simulator and self.simulator is None:
            raise ValueError(
                f"{self.needs_simulator} needs a simulator. With simulator=None, use "
                "q_factors='pooled'."
            )
        if self.needs_table and (callable(self.simulator) or self.simulator == "copy"):
            raise ValueError(f"{self.needs_table} reads the env's table, and takes no simulator.")

    @property
    def needs_table(self) -> str | None:
        """The setting that cannot do without a table, or None."""
        return self._q_name() if getattr(self.q_factors, "needs_table", False) else None

    @property
    def needs_simulator(self) -> str | None:
        """The setting that cannot do without a simulator, or None."""
        return self._q_name() if getattr(self.q_factors, "needs_simulator", False) else None

    @property
    def has_own_q_factors(self) -> bool:
        return not isinstance(self.q_factors, BuiltInQFactors)

    def to_json(self) -> dict[str, Any]:
        """Return the settings in the form of an agent's TOML file, with `OWN` for code."""
        return vars(self) | {role: _describe(role, getattr(self, role)) for role in PARTS}

    def _q_name(self) -> str:
        return f"q_factors={_describe('q_factors', self.q_factors)['name']!r}"


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file, in any encoding that an editor may have saved it in."""
    try:
        return tomllib.loads(read_text(path, None))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from None


def agent_arguments(options: Mapping[str, Any]) -> dict[str, Any]:
    """Check the keyword arguments of `OnlinePIAgent`, and turn the names of parts into parts."""
    check_options(options, [field.name for field in dataclasses.fields(Settings)] + ["base_policy"])
    return {key: _part(key, value) if key in PARTS else value for key, value in options.items()}


def check_options(given: Mapping[str, Any], known: list[str], owner: str = "") -> None:
    """Refuse an option that is not `known`, and say where it belongs if it is a part's."""
    for option in given:
        if option in known:
            continue
        homes = [
            f"{role}={part.__name__}({option}=...)"
            for role, parts in PARTS.items()
            for part in parts.values()
            if isinstance(part, type) and option in _options(part)
        ]
        hint = f" It is set on a part: {' or '.join(homes)}." if homes else ""
        raise ValueError(unknown(f"option{owner}", option, known) + hint)


def _options(part: type[Any]) -> list[str]:
    return [field.name for field in dataclasses.fields(part)]


def _part(role: str, given: Any) -> Any:
    """Turn a name, or a table with a name and options, into a part."""
    parts = PARTS[role]
    if given is None and None in parts.values():
        return None
    if isinstance(given, type):
        given = given()
    if isinstance(given, BuiltInQFactors) and role == "q_factors":
        return given
    if callable(given):
        for other, its_parts in PARTS.items():
            if other != role and type(given) in its_parts.values():
                raise ValueError(f"{type(given).__name__} is a choice of {other}, not of {role}.")
        return given
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    name = options.pop("name", next(iter(parts)))
    if not isinstance(name, str) or name not in parts:
        raise ValueError(unknown(role, name, parts))
    part = parts[name]
    check_options(options, _options(part) if isinstance(part, type) else [], f" of {name}")
    return part(**options) if isinstance(part, type) else part


def _describe(role: str, given: Any) -> Any:
    for name, part in PARTS[role].items():
        if type(given) is part:
            return {"name": name, **vars(given)}
        if given is part or (isinstance(given, str) and given == part):
            return name
    return OWN
