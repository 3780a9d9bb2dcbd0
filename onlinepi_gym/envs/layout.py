"""Which envs are grids."""

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.grid import Grid
from ..mdp.model import FiniteMDP
from ..support.types import Env
from ..support.wrappers import is_harmless, layers


def grid_of(env: Env) -> Grid | None:
    """Return the env's grid, or None if it is not known to be one."""
    *wrappers, core = layers(env)
    kinds = {kind.__name__ for kind in type(core).__mro__}
    if not all(map(is_harmless, wrappers)):
        return None
    if "FrozenLakeEnv" in kinds:
        return Grid.of(np.char.replace(core.desc.astype(str), "F", ""), "HG")
    if "CliffWalkingEnv" in kinds:
        marks = np.full(core.shape, "")
        marks[-1] = ["S", *"C" * (core.shape[1] - 2), "G"]
        return Grid.of(marks, "CG", ("up", "right", "down", "left"))
    model = getattr(core, "mdp", None)
    return sparse_form(model).grid if isinstance(model, FiniteMDP) else None
