"""Random generators: make substitutes for them, seed them, and save and restore their states."""

import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_KINDS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)


def is_generator(value: object) -> bool:
    """Say whether `value` is a seedable generator of NumPy's, Python's or PyTorch's."""
    if isinstance(value, _KINDS):
        return not isinstance(value, random.SystemRandom)
    return type(value).__name__ == "Generator" and type(value).__module__.startswith("torch")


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
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, np.random.BitGenerator):
        generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def reseed(generator: Any, seed: int, stream: int) -> None:
    """Put `generator` in a state that depends on `seed` and `stream` alone."""
    mixed = (seed * 0x9E3779B97F4A7C15 + stream * 0xD1B54A32D192ED03) % 2**63
    if isinstance(generator, random.Random):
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
