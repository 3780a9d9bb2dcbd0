"""An agent's settings: parts by name, what may be combined, and their form in JSON and TOML."""

import dataclasses
import json
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..mdp.csv_text import read_text
from ..simulators.access import SIMULATORS
from ..spaces.actions import Actions
from ..support.checks import discount, flag, not_negative, unknown, whole_number
from .exploration import Guided, Parallel, Restarts, Uniform
from .improvement import Sampled, agent_by_agent, best, first
from .q_factors.approximate import Approximate
from .q_factors.average import Average
from .q_factors.base import BuiltInQFactors
from .q_factors.exact import Exact
from .q_factors.monte_carlo import MonteCarlo
from .q_factors.optimistic import Optimistic
from .q_factors.pooled import Pooled

# The built-in parts. A class has settings, and is built; anything else is the part itself.
PARTS: dict[str, dict[str, Any]] = {
    "q_factors": {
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
        "best": best,
        "first": first,
        "sampled": Sampled,
        "agent_by_agent": agent_by_agent,
    },
    "simulator": {name: name for name in SIMULATORS} | {"none": None},
}
_MAX_POOLED_JOINT = 4_096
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
    time_budget: float | None

    def __post_init__(self) -> None:
        for role in PARTS:
            setattr(self, role, _part(role, getattr(self, role)))
        self.gamma = None if self.gamma is None else discount(self.gamma)
        self.seed = None if self.seed is None else whole_number("seed", self.seed)
        self.update_policy = flag("update_policy", self.update_policy)
        self.use_masks = flag("use_masks", self.use_masks)
        self.history_size = whole_number("history_size", self.history_size)
        self.lookahead = whole_number("lookahead", self.lookahead, 1)
        if self.time_budget is not None:
            self.time_budget = not_negative("time_budget", self.time_budget)
        self._check_combination()

    def check_problem(self, actions: Actions) -> None:
        """Refuse what does not suit the actions or the discount."""
        if self.improvement is agent_by_agent and not actions.shape:
            raise ValueError("improvement='agent_by_agent' needs MultiDiscrete actions.")
        if (
            self.improvement is agent_by_agent
            and isinstance(self.q_factors, Pooled)
            and actions.n > _MAX_POOLED_JOINT
        ):
            raise ValueError(
                f"Pooled Q-factors keep a row for each of the {actions.n:,} joint actions. With "
                "improvement='agent_by_agent', use q_factors='monte_carlo', which lists none."
            )
        if self.gamma == 1 and isinstance(self.q_factors, Optimistic):
            raise ValueError("q_factors='optimistic' needs gamma below 1, for its lower bound.")

    def _check_combination(self) -> None:
        q_factors, improvement = self._name("q_factors"), self._name("improvement")
        tries_few = isinstance(self.improvement, Sampled) or self.improvement is agent_by_agent
        is_parallel, is_fitted = (
            isinstance(self.exploration, Parallel),
            isinstance(self.q_factors, Approximate),
        )
        is_deep, deep = self.lookahead > 1, f"lookahead={self.lookahead}"
        parallel, rollout = "exploration='parallel'", "update_policy=False"
        is_blind = self.simulator is None and not self.needs_table
        for clash, one, other, why in [
            (is_deep and not self.update_policy, deep, rollout, "the plan is kept in the policy"),
            (is_deep and tries_few, deep, improvement, "the tree follows every action"),
            (is_deep and is_blind, deep, "simulator=None", "the tree needs a simulator or a table"),
            (is_parallel and tries_few, parallel, improvement, "the workers try every action"),
            (
                is_parallel and not isinstance(self.q_factors, MonteCarlo | Exact),
                parallel,
                q_factors,
                "only 'monte_carlo' and 'exact' treat each state apart",
            ),
            (
                is_fitted and tries_few,
                q_factors,
                improvement,
                "the fit needs every action's Q-factor",
            ),
            (is_fitted and not self.update_policy, q_factors, rollout, "a fit updates the policy"),
        ]:
            if clash:
                raise ValueError(f"{one} cannot be combined with {other}: {why}.")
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
        if self.reads_table:
            return self._name("q_factors")
        return self._name("exploration") if isinstance(self.exploration, Restarts) else None

    @property
    def reads_table(self) -> bool:
        """Whether the Q-factors come from the probabilities themselves."""
        return bool(getattr(self.q_factors, "needs_table", False))

    @property
    def needs_simulator(self) -> str | None:
        """The setting that cannot do without a simulator, or None."""
        return (
            self._name("q_factors") if getattr(self.q_factors, "needs_simulator", False) else None
        )

    @property
    def has_own_q_factors(self) -> bool:
        return not isinstance(self.q_factors, BuiltInQFactors)

    def to_json(self) -> dict[str, Any]:
        """Return the settings in the form of an agent's TOML file, with `OWN` for code."""
        return vars(self) | {role: _describe(role, getattr(self, role)) for role in PARTS}

    def _name(self, role: str) -> str:
        return f"{role}={_name_of(role, getattr(self, role))!r}"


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


def holds_code(described: Any) -> bool:
    """Say whether a part, as `Settings.to_json` gave it, is code or has code among its settings."""
    return OWN in described.values() if isinstance(described, dict) else bool(described == OWN)


def _name_of(role: str, given: Any) -> str:
    for name, part in PARTS[role].items():
        if type(given) is part or given is part or (isinstance(given, str) and given == part):
            return name
    return OWN


def _describe(role: str, given: Any) -> Any:
    name = _name_of(role, given)
    if not isinstance(PARTS[role].get(name), type):
        return name
    return {"name": name} | {option: _plain(value) for option, value in vars(given).items()}


def _plain(value: Any) -> Any:
    try:
        return json.loads(json.dumps(value))
    except TypeError:
        return OWN
