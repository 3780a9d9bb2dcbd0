"""The problems behind the ``OnlinePI/…`` ids, each built from its definition."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from ...mdp.model import FiniteMDP
from ...support.limits import enforce
from ..finite import FiniteMDPEnv

# The peak memory of `FiniteMDP.from_function`, measured and rounded up.
_BYTES_PER_STATE = 160
_BYTES_PER_OUTCOME = 128


def problem(define: Callable[..., FiniteMDP]) -> Callable[..., FiniteMDPEnv]:
    """Turn a model's definition into an entry point, which also takes the env's own options.

    The registry also expects a vector entry point under the same name with ``_vector`` added.
    Make it with `vector_entry_point`.
    """
    _, *options = inspect.signature(FiniteMDPEnv).parameters.values()  # All but the model.

    @functools.wraps(define)
    def make(**kwargs: Any) -> FiniteMDPEnv:
        env_options = {option.name: kwargs.pop(option.name, option.default) for option in options}
        return FiniteMDPEnv(define(**kwargs), **env_options)

    parameters = list(inspect.signature(define).parameters.values())
    parameters += [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    make.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    # gymnasium.make reads the render modes from the entry point.
    make.metadata = FiniteMDPEnv.metadata  # type: ignore[attr-defined]
    return make


def vector_entry_point(make: Callable[..., FiniteMDPEnv]) -> Callable[..., Any]:
    """Turn a problem's entry point into the one that ``gymnasium.make_vec`` calls."""

    def make_vector(num_envs: int, max_episode_steps: int | None = None, **kwargs: Any) -> Any:
        from ..vector import FiniteMDPVectorEnv  # It imports Numba, which is slow to load.

        env = make(**kwargs)
        return FiniteMDPVectorEnv(
            env.mdp,
            num_envs,
            max_episode_steps=max_episode_steps,
            render_mode=env.render_mode,
            strict_actions=env.strict_actions,
        )

    return make_vector


def check_model_size(setting: str, n_states: int, n_outcomes: int) -> None:
    """Refuse a model that is too large for `FiniteMDP.from_function`, before any of it is built.

    `setting` is the argument that decides the size, such as ``"goal=100"``.
    """
    enforce("enumerated_states", n_states, f"The states with {setting}")
    n_bytes = _BYTES_PER_STATE * n_states + _BYTES_PER_OUTCOME * n_outcomes
    enforce("unpacked_bytes", n_bytes, f"The bytes to build the model with {setting}")


def reward_if(condition: bool, reward: float) -> float:
    """Return `reward` if `condition` holds, and otherwise zero.

    For a negative reward that zero is −0.0. It must stay so, because a saved agent recognises its
    model by a hash of the table's bytes.
    """
    return reward if condition else 0 * reward
