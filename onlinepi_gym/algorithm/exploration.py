"""Which extra states are improved, and where episodes start."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..mdp.base import sparse_form
from ..support.fields import Checked, Count, Positive
from .context import Context

_UNIFORM_SHARE = 1 / 8
# Follow-ups grow more slowly than the batches, as new samples soon undo many of their switches.
_STATES_FOR_A_FOLLOW_UP = 4


class ExtraStates(NamedTuple):
    """States to improve together. Without `refine`, their Q-factors are read as they are."""

    states: list[int]
    refine: bool = True


@dataclass(frozen=True)
class Rule(Checked):
    """An exploration rule as the loop uses it. This base class does not explore."""

    def batches(self, context: Context, state: int) -> Iterable[ExtraStates]:
        """Yield the states to improve besides the visited `state`."""
        return ()

    def next_start(self, context: Context, has_ended: bool) -> int | None:
        """After a step of `learn`, return a state at which to start a new episode, or None."""
        return None

    def __call__(self, context: Context, state: int) -> Iterable[int]:
        """Yield the extra states one by one, so that a rule of your own can build on this one."""
        for batch in self.batches(context, state):
            yield from batch.states


@dataclass(frozen=True)
class Uniform(Rule):
    """The paper's exploration: extra states drawn uniformly from the other known states.

    Parameters
    ----------
    extra_states
        How many at each step.
    """

    extra_states: Positive = 1

    def batches(self, context: Context, state: int) -> Iterator[ExtraStates]:
        for _ in range(self.extra_states):
            if (extra := _other_state(context, state)) != state:
                yield ExtraStates([extra])


@dataclass(frozen=True)
class Guided(Rule):
    """Exploration that goes where the Q-factors are least known, and where there is most to gain.

    One extra state in eight is drawn uniformly, so that every known state keeps the positive
    probability that the paper's argument needs.

    With pooled Q-factors and a table of 1,000 states or more, the states are improved in batches,
    and both numbers are multiplied: `extra_states` by up to 16, and `follow_ups` by up to 4.

    Parameters
    ----------
    extra_states
        How many little-known states are improved at each step. These take simulation.
    follow_ups
        At most this many more, where the estimates already point to a gain, such as before a
        state whose value rose. With pooled or exact Q-factors they take no simulation.
    """

    extra_states: Positive = 4
    follow_ups: Count = 16

    def batches(self, context: Context, state: int) -> Iterator[ExtraStates]:
        guide = context.estimator.guide
        if guide.finds_its_own_states:
            return
        size = guide.batch_size()
        for count in [1] * self.extra_states if size is None else [self.extra_states * size]:
            n_uniform = int(count * _UNIFORM_SHARE + context.rng.random())
            found = [_other_state(context, state) for _ in range(n_uniform)]
            if n_uniform < count:
                found += guide.uncertain_states(state, count - n_uniform)
            if others := [extra for extra in found if extra != state]:
                yield ExtraStates(others)
        n_left = self.follow_ups * math.ceil((size or 1) / _STATES_FOR_A_FOLLOW_UP)
        for _ in range(self.follow_ups):
            found = guide.promising_states(1 if size is None else n_left)
            if others := [extra for extra in found if extra != state]:
                yield ExtraStates(others, guide.promising_needs_refining)
            n_left -= len(found)
            if not found or n_left == 0:
                return


@dataclass(frozen=True)
class Parallel(Rule):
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

    extra_states: Positive = 8
    workers: Positive = 2

    needs_every_action = True
    needs_separate_states = True

    def batches(self, context: Context, state: int) -> Iterator[ExtraStates]:
        if states := self(context, state):
            is_refined = context.estimator.refine_together(states, self.workers)
            yield ExtraStates(states, refine=not is_refined)

    def __call__(self, context: Context, state: int) -> list[int]:
        drawn = (_other_state(context, state) for _ in range(self.extra_states))
        return [extra for extra in dict.fromkeys(drawn) if extra != state]


@dataclass(frozen=True)
class Restarts(Rule):
    """The paper's remedy for shortest-path problems: no extra states, but random start states.

    In `learn`, each episode after the first starts at a state drawn uniformly from the table.

    Parameters
    ----------
    every
        Restart at every so many steps as well, since a poor policy may never terminate.
    """

    every: Positive = 20

    needs_table = True
    needs_single_env = True

    def next_start(self, context: Context, has_ended: bool) -> int | None:
        if not has_ended and context.current_policy.step % self.every != 0:
            return None
        assert context.model is not None
        terminal = sparse_form(context.model).terminal
        while True:
            state = int(context.rng.integers(context.n_states))
            if not terminal[state] or terminal.all():
                return state


@dataclass(frozen=True)
class _OwnRule(Rule):
    """Runs a user's `Exploration`, and checks the states that it names."""

    own: Any

    def batches(self, context: Context, state: int) -> Iterator[ExtraStates]:
        if _has_batches(self.own):
            for states, refine in self.own.batches(context, state):
                if len(states):
                    yield ExtraStates([_checked(context, extra) for extra in states], refine)
            return
        for extra in self.own(context, state):
            if _checked(context, extra) != state:
                yield ExtraStates([int(extra)])

    def next_start(self, context: Context, has_ended: bool) -> int | None:
        if not hasattr(self.own, "next_start"):
            return None
        start = self.own.next_start(context, has_ended)
        return None if start is None else _checked(context, start)


def as_rule(exploration: Any) -> Rule:
    """Return the rule for the agent's `exploration` argument."""
    if exploration is None:
        return Rule()
    is_built_in = type(exploration).__module__ == __name__
    return exploration if is_built_in else _OwnRule(exploration)


def _has_batches(own: Any) -> bool:
    """Say whether to use `batches`. A subclass that overrides `__call__` alone means that."""
    for kind in type(own).__mro__:
        if "batches" in vars(kind) or "__call__" in vars(kind):
            return "batches" in vars(kind)
    return False


def _checked(context: Context, state: Any) -> int:
    return context.checked_state(state, "The exploration gave")


def _other_state(context: Context, state: int) -> int:
    """Draw a known state other than `state`, if there is one."""
    count = context.n_states
    return (state + 1 + int(context.rng.random() * (count - 1))) % count
