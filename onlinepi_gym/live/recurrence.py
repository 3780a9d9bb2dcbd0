"""Whether an env's states recur, which decides between a table of Q-factors and a fit."""

import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..simulators.copies.copies import EnvCopies
from ..simulators.copies.sampler import CopySampler
from ..simulators.function import FunctionSampler
from ..simulators.hidden_state import HiddenState
from ..simulators.rollouts import Horizon, TimeStep, roll_out
from ..simulators.sampler import CallCounter, Discount, Sampler, SamplerSetup
from ..simulators.trajectories import BatchPolicy, RandomPolicy
from ..spaces.actions import Actions
from ..spaces.masks import given_mask
from ..spaces.observations import DiscreteCoder, count_observations
from ..spaces.states import KnownStates
from ..support.budget import finish
from ..support.wrappers import time_limits
from .drivers import Driver

_TRANSITIONS = 2_000  # A space with no more states than this needs no probe.
_WALKERS = 4
_LONGEST_WALK = 250
_RANDOM_SHARE = 0.2  # The walks follow the base policy, if there is one, but for this share.
_SELDOM = 0.5  # Of the later half of the steps, more than this share reach a new state.


def states_seldom_recur(
    driver: Driver, simulator: Any, base: BatchPolicy | None, use_masks: bool, counter: CallCounter
) -> bool:
    """Walk a copy of the env from a reset, and count the transitions in `counter`.

    The answer is no for `Discrete` observations and text, which have no numbers to generalise
    from. It is no too where the probe fails, or meets a mask that ties an action's parts together,
    which a policy that is fitted part by part could not follow.
    """
    coder = driver.coder
    if isinstance(coder, DiscreteCoder) or driver.is_remote or driver.objection:
        return False
    if (count_observations(driver.observation_space) or 0) <= _TRANSITIONS:
        return False
    states = KnownStates(coder, Actions.of(driver.action_space))
    setup = SamplerSetup(states, counter, Discount(1.0, has_durations=False), use_masks)
    try:
        with warnings.catch_warnings(action="ignore"):
            sampler = _sampler_after_reset(driver, simulator, setup)
            with sampler.isolated():
                keys = _walk(sampler, base, min([_LONGEST_WALK, *time_limits(driver.members[0])]))
    except Exception:  # Whatever is wrong with the env comes up again in learning, with its cause.
        return False
    earlier = keys[: len(keys) // 2]
    return len(set(keys)) - len(set(earlier)) > _SELDOM * _TRANSITIONS / 2


def _sampler_after_reset(driver: Driver, simulator: Any, setup: SamplerSetup) -> Sampler:
    copies, states = EnvCopies(setup), setup.states
    saved = copies.save_live(driver.members[0], None, 0)
    copy = copies.make(saved)
    sampler: Sampler = CopySampler(setup, HiddenState())
    if callable(simulator):
        sampler = FunctionSampler(simulator, setup)
    with copies.drawing_aside(seed=0):
        observation, info = copy.env.reset()
    mask = None
    if setup.use_masks:
        mask = given_mask(states.actions, observation, info, copy.mask_method)
    sampler.visit(states.meet(states.coder.key(observation), mask), copy.env, 0)
    return sampler


def _walk(sampler: Sampler, base: BatchPolicy | None, steps: int) -> list[Hashable]:
    """Return the states that were reached, in order."""
    rng, keys = np.random.default_rng(0), []
    actions = sampler.states.actions
    policy = RandomPolicy(actions, rng, base, _RANDOM_SHARE)
    parts = Actions(actions.description, by_part=True)

    def note(step: TimeStep) -> None:
        if parts.by_part and step.trajectories.masks is not None:
            parts.mask(step.trajectories.masks[0])  # It raises if the mask cannot be split.
        reached = step.trajectories.observations[step.going_on]
        keys.extend(sampler.states.coder.keys(reached) if len(reached) else [])

    end = sampler.counter.calls + _TRANSITIONS
    while (left := end - sampler.counter.calls) > 0:
        points = sampler.varied_start_points(_WALKERS, rng)
        assert points is not None, "the sampler has visited a start"
        keys.extend(sampler.states.coder.keys(points.observations))
        horizon = Horizon(min(steps, math.ceil(left / _WALKERS)))
        finish(roll_out(sampler.trajectories(points), policy, horizon, rng, on_step=note))
    return keys
