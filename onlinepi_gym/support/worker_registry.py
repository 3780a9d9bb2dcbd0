"""Gymnasium's registry, sent to a worker."""

import dataclasses
import operator
import pickle
import uuid
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from .ownership import is_own
from .worker_pickling import pack


class Registry(NamedTuple):
    """Gymnasium's ids for a worker, to which a pickle alone would not bring them.

    `specs` holds a pickle for each id, and `origin` tells the process that made them.
    """

    origin: uuid.UUID
    specs: tuple[bytes, ...]

    @classmethod
    def of_this_process(cls) -> Registry:
        specs = list(gym.registry.values())
        earlier = [spec for spec, _ in _packed]
        if len(specs) != len(earlier) or any(map(operator.is_not, specs, earlier, strict=True)):
            _packed[:] = [(spec, _pack_spec(spec)) for spec in specs]
        return cls(_THIS_PROCESS, tuple(pickled for _, pickled in _packed if pickled))

    def install(self) -> None:
        """Register the ids on a worker. One whose code is missing there fails when it is used."""
        if self.origin != _THIS_PROCESS and _installed != [self]:
            for pickled in self.specs:
                with suppress(Exception):
                    spec = pickle.loads(pickled)
                    gym.registry[spec.id] = spec
            _installed[:] = [self]


_THIS_PROCESS = uuid.uuid4()
_packed: list[tuple[EnvSpec, bytes | None]] = []
_installed: list[Registry] = []


def _pack_spec(spec: EnvSpec) -> bytes | None:
    """An entry point such as ``"__main__:MyEnv"`` goes as the class, since it is the user's own."""
    try:
        if isinstance(spec.entry_point, str) and is_own(spec.entry_point.partition(":")[0]):
            creator: Any = load_env_creator(spec.entry_point)
            spec = dataclasses.replace(spec, entry_point=creator)
        return pack(spec)
    except Exception:  # An object may refuse to be pickled with any exception.
        return None
