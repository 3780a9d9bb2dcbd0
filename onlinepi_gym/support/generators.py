"""Random generators: make substitutes for them, seed them, and save and restore their states."""

import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import mersenne_twister
from .ownership import module_of

_PCG_MULTIPLIER = 0x2360ED051FC65DA44385DF649FCCF645
_KINDS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def is_generator(value: object) -> bool:
    """Say whether `value` is a seedable generator of NumPy's, Python's or PyTorch's."""
    return is_generator_class(type(value))


def is_generator_class(kind: type) -> bool:
    if issubclass(kind, _KINDS):
        return not issubclass(kind, random.SystemRandom)
    return kind.__name__ == "Generator" and module_of(kind).startswith("torch")


def global_generators() -> list[Any]:
    """List the generators behind ``np.random``, ``random`` and, if it is loaded, ``torch``."""
    found = [getattr(np.random.random_sample, "__self__"), getattr(random.random, "__self__")]  # noqa: B009
    torch = getattr(sys.modules.get("torch"), "default_generator", None)
    return found if torch is None else [*found, torch]


def stand_in(generator: Any) -> Any:
    """Return a new generator that can take the place of `generator`."""
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng(0)
    if isinstance(generator, np.random.RandomState):
        return np.random.RandomState(0)
    return random.Random(0) if type(generator) is random.Random else type(generator)()


def get_state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if mersenne_twister.is_twister(generator):
        return mersenne_twister.get_state(generator)
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.get_state()


def digest(generator: Any) -> bytes:
    """Return bytes that change when the generator is drawn from."""
    state = get_state(generator)
    return pickle.dumps(state.numpy() if hasattr(state, "numpy") else state)


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(state, mersenne_twister.TwisterState):
        mersenne_twister.set_state(generator, state)
    else:
        generator.set_state(state)


def reseed(generator: Any, seed: int, stream: int) -> None:
    """Put `generator` in a state that depends on `seed` and `stream` alone."""
    mixed = (seed * 0x9E3779B97F4A7C15 + stream * 0xD1B54A32D192ED03) % 2**63
    mixed ^= mixed >> 29  # Without this, consecutive seeds would give evenly spaced states.
    if type(bits := getattr(generator, "bit_generator", None)) is np.random.PCG64:
        # Setting the state is ten times quicker than seeding, and rollouts do it at every step.
        state: Any = {"state": mixed * _PCG_MULTIPLIER % 2**128, "inc": _PCG_MULTIPLIER}
        bits.state = {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}
    elif isinstance(generator, random.Random):
        generator.seed(mixed)
    elif isinstance(generator, np.random.RandomState):
        bits = generator._bit_generator  # noqa: SLF001
        if isinstance(bits, np.random.MT19937):
            generator.seed([mixed % 2**32, mixed >> 32])
        else:
            set_state(generator, get_state(np.random.RandomState(type(bits)(mixed))))
    elif isinstance(generator, np.random.Generator | np.random.BitGenerator):
        kind: Any = type(getattr(generator, "bit_generator", generator))
        set_state(generator, kind(mixed).state)
    else:  # PyTorch's.
        generator.manual_seed(mixed)


@contextmanager
def shielded(generators: Iterable[Any]) -> Iterator[None]:
    """Restore the states of `generators` when the block ends."""
    states = [(generator, get_state(generator)) for generator in generators]
    try:
        yield
    finally:
        for generator, state in states:
            set_state(generator, state)


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators for a block, and restore them afterwards."""
    shared = global_generators()
    with shielded(shared):
        for stream, generator in enumerate(shared):
            reseed(generator, seed, stream)
        yield
