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
    class_names = {cls.__name__ for cls in type(core).__mro__}
    if not all(map(is_harmless, wrappers)):
        return None
    if "FrozenLakeEnv" in class_names:
        return Grid.of(np.char.replace(core.desc.astype(str), "F", ""), idle="HG")
    if "CliffWalkingEnv" in class_names:
        marks = np.full(core.shape, "")
        marks[-1, :] = "C"
        marks[-1, 0] = "S"
        marks[-1, -1] = "G"
        return Grid.of(marks, idle="CG", moves=("up", "right", "down", "left"))
    model = getattr(core, "mdp", None)
    return sparse_form(model).grid if isinstance(model, FiniteMDP) else None
