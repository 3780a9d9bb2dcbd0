"""Which extra states are improved."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

from ..support.checks import whole_number
from .protocols import Context
from .run import Run

_RANDOM_SHARE = 0.125


@dataclass(frozen=True)
class Uniform:
    """The paper's exploration: extra states drawn uniformly from the other known states.

    Parameters
    ----------
    extra_states
        How many at each step.
    """

    extra_states: int = 1

    def __post_init__(self) -> None:
        vars(self)["extra_states"] = whole_number("extra_states", self.extra_states, 1)

    def __call__(self, context: Context, state: int) -> Iterator[int]:
        for _ in range(self.extra_states):
            yield _other_state(context, state)


@dataclass(frozen=True)
class Guided:
    """Exploration that goes where the Q-factors are least known, and where there is most to gain.

    One extra state in eight is drawn uniformly, so that every known state keeps the positive
    probability that the paper's argument needs.

    Parameters
    ----------
    extra_states
        How many little-known states are improved at each step. These take simulation.
    follow_ups
        At most this many more, where the estimates already point to a gain, such as before a
        state whose value rose. With pooled or exact Q-factors they take no simulation.
    """

    extra_states: int = 4
    follow_ups: int = 16

    def __post_init__(self) -> None:
        vars(self)["extra_states"] = whole_number("extra_states", self.extra_states, 1)
        vars(self)["follow_ups"] = whole_number("follow_ups", self.follow_ups)

    def __call__(self, context: Context, state: int) -> Iterator[int]:
        estimator = cast(Run, context).estimator
        for _ in range(self.extra_states):
            if context.rng.random() < _RANDOM_SHARE:
                yield _other_state(context, state)
            elif (extra := estimator.least_known(state)) is not None:
                yield extra
        for _ in range(self.follow_ups):
            if (extra := estimator.most_to_gain()) is None:
                return
            yield extra


@dataclass(frozen=True)
class Parallel:
    """Several uniform extra states at once: all are estimated under one policy, and then switched.

    Monte Carlo rollouts are shared out among the workers: threads where they are compiled, and
    otherwise joblib's processes or whichever backend ``joblib.parallel_config`` names. The run
    does not depend on the number of workers.

    Parameters
    ----------
    extra_states
        How many are drawn at each step.
    workers
        How many work at once.
    """

    extra_states: int = 8
    workers: int = 2

    def __post_init__(self) -> None:
        vars(self).update(
            {name: whole_number(name, value, 1) for name, value in vars(self).items()}
        )

    def __call__(self, context: Context, state: int) -> list[int]:
        drawn = (_other_state(context, state) for _ in range(self.extra_states))
        return [extra for extra in dict.fromkeys(drawn) if extra != state]


@dataclass(frozen=True)
class Restarts:
    """The paper's remedy for shortest-path problems: no extra states, but random start states.

    In `learn`, each episode after the first starts at a state drawn uniformly from the table.

    Parameters
    ----------
    every
        Restart at every so many steps as well, since a poor policy may never terminate.
    """

    every: int = 20

    def __post_init__(self) -> None:
        vars(self)["every"] = whole_number("every", self.every, 1)

    def __call__(self, context: Context, state: int) -> list[int]:
        return []


def _other_state(context: Context, state: int) -> int:
    count = context.n_states
    return (state + 1 + int(context.rng.random() * (count - 1))) % count
