"""The discount that an env brings with it."""

from ..mdp.model import FiniteMDP
from ..support.types import Env
from .system_env import SystemEnv

DEFAULT_GAMMA = 0.99


def default_gamma(env: Env | None) -> float:
    """Return the discount of the env's model or system, or else the default."""
    core = None if env is None else env.unwrapped
    if isinstance(core, SystemEnv) and core.gamma is not None:
        return core.gamma
    model = getattr(core, "mdp", None)
    return model.gamma if isinstance(model, FiniteMDP) else DEFAULT_GAMMA
