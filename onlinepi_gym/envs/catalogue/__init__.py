"""The problems behind the ``OnlinePI/…`` ids, each built from its definition."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from ...mdp.model import FiniteMDP
from ..finite import FiniteMDPEnv


def problem(define: Callable[..., FiniteMDP]) -> Callable[..., FiniteMDPEnv]:
    """Turn a model's definition into an entry point, which also takes the env's own options.

    The entry point of the vector env is put beside it, under the same name with ``_vector``.
    """
    options = list(inspect.signature(FiniteMDPEnv).parameters.values())[1:]

    @functools.wraps(define)
    def make(**kwargs: Any) -> FiniteMDPEnv:
        own = {option.name: kwargs.pop(option.name, option.default) for option in options}
        return FiniteMDPEnv(define(**kwargs), **own)

    def make_vector(num_envs: int, max_episode_steps: int | None = None, **kwargs: Any) -> Any:
        from ..vector import FiniteMDPVectorEnv

        own = {option.name: kwargs.pop(option.name, option.default) for option in options}
        return FiniteMDPVectorEnv(
            define(**kwargs), num_envs, max_episode_steps=max_episode_steps, **own
        )

    define.__globals__[f"{define.__name__}_vector"] = make_vector
    parameters = [*inspect.signature(define).parameters.values()]
    parameters += [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    vars(make).update(__signature__=inspect.Signature(parameters), metadata=FiniteMDPEnv.metadata)
    return make
