"""The names of the parts of an env's states and actions."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from gymnasium import spaces

from ..support.types import Env, Space
from ..support.wrappers import layers

_OTHER_COLUMNS = ("state", "action", "value", "standard_error")


class PartNames(NamedTuple):
    """A name for each number in a state, and for each in an action; or none."""

    state: tuple[str, ...] = ()
    action: tuple[str, ...] = ()

    def of_state(self, label: Any) -> str:
        return _named(self.state, label)

    def of_action(self, label: Any) -> str:
        return _named(self.action, label)


def parts_of(label: Any) -> list[Any]:
    """List the numbers in a state or an action, which may be nested in tuples."""
    if not isinstance(label, tuple):
        return [label]
    return [part for one in label for part in parts_of(one)]


def _named(names: Sequence[str], label: Any) -> str:
    if not names:
        return str(label)
    parts = (f"{part:.6g}" if isinstance(part, float) else part for part in parts_of(label))
    text = ", ".join(f"{name}={part}" for name, part in zip(names, parts, strict=True))
    return text if len(names) == 1 else f"({text})"


def checked_names(
    state_names: Any, observation_space: Space, action_names: Any, action_space: Space
) -> tuple[list[str] | None, list[str] | None]:
    """Check that each part has one name, which can head a column of a policy's table."""
    state = _checked("state", state_names, observation_space)
    action = _checked("action", action_names, action_space)
    columns = [*_OTHER_COLUMNS]
    for kind, names in ("state", state), ("action", action):
        columns += [] if names is None or names == [kind] else names
    name, count = Counter(columns).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"The name {name!r} would head two columns of a policy's table. The names must differ "
            f"from one another, and from {', '.join(map(repr, _OTHER_COLUMNS))}."
        )
    return state, action


def _checked(kind: str, given: Any, space: Space) -> list[str] | None:
    if given is None:
        return None
    is_listed = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
    names = list(given) if is_listed else [given]
    count = _count_parts(space)
    if len(names) != count or not all(isinstance(name, str) and name for name in names):
        raise ValueError(
            f"{kind}_names needs one name for each part of the {kind}, and {space} has {count} "
            f"{'part' if count == 1 else 'parts'}. It is {given!r:.200}."
        )
    return list(map(str, names))


def _count_parts(space: Space) -> int:
    if isinstance(space, spaces.Tuple):
        return sum(map(_count_parts, space.spaces))
    if isinstance(space, spaces.Dict):
        return sum(map(_count_parts, space.spaces.values()))
    return math.prod(space.shape or ())


def names_of(env: Env) -> PartNames:
    """Read the attributes `state_names` and `action_names`, unless a wrapper changes the space."""

    def given(kind: str, space: str) -> Any:
        alike = (one for one in layers(env) if getattr(one, space, None) == getattr(env, space))
        found = (getattr(layer, f"{kind}_names", None) for layer in alike)
        return next((names for names in found if names is not None), None)

    state, action = given("state", "observation_space"), given("action", "action_space")
    try:
        state, action = checked_names(state, env.observation_space, action, env.action_space)
    except ValueError:  # An env that is no `SystemEnv` may mean something else by the attributes.
        return PartNames()
    return PartNames(tuple(state or ()), tuple(action or ()))
