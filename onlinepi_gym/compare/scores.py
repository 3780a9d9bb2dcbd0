"""The score of a policy: exact where there is a model, and from seeded episodes elsewhere."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..dp.evaluation import evaluate
from ..envs.system import System
from ..envs.system_env import plain_system
from ..live.simulator_choice import has_durations
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..simulators.env_results import checked_step
from ..simulators.sampler import Discount
from ..spaces.masks import given_mask, mask_method
from ..support.generators import seeded_globals
from ..support.hashing import fingerprint
from ..support.types import Env, Floats, Ints
from .learners.base import BatchChooser, Learner
from .tasks import STEP_CAP, Task

EPISODES = 200
_FIRST_SEED = 1_000_000


class Score(NamedTuple):
    """The mean discounted return, its standard error, and the mean undiscounted return."""

    value: float
    value_error: float
    undiscounted: float


def scorer(task: Task, new_env: Callable[[], Env]) -> Callable[[Learner], Score]:
    """Return the function that scores a learner's greedy policy."""
    gamma, time_limit = task.about["gamma"], task.about["time_limit"]
    if task.model is not None:
        return _exact_scorer(task.model, task.masks, time_limit)
    env = new_env()
    system = plain_system(env)
    method = mask_method(env)

    def score(learner: Learner) -> Score:
        use_masks = learner.terms.use_masks
        chosen: dict[Any, Any] = {}

        def choose(observation: Any, info: Any) -> Any:
            mask = given_mask(learner.actions, observation, info, method) if use_masks else None
            key = fingerprint(observation, mask)
            if key not in chosen:
                chosen[key] = learner.choose(observation, mask)
            return chosen[key]

        with seeded_globals(0):
            if system is None:
                return play(env, choose, gamma, time_limit)
            return _play_together(system, learner.batch_chooser(), use_masks, gamma, time_limit)

    return score


def episode_return(mdp: FiniteMDP, policy: Ints, time_limit: int) -> float:
    """Return the exact mean of the undiscounted return within a time limit."""
    pairs = np.arange(mdp.n_states) * mdp.n_actions + policy
    model = sparse_form(mdp)
    transitions = model.onward[pairs]
    rewards = model.rewards.ravel()[pairs]
    returns = np.zeros(mdp.n_states)
    for _ in range(time_limit):
        returns = rewards + transitions @ returns
    return float(mdp.initial @ returns)


def play(env: Env, choose: Callable[[Any, Any], Any], gamma: float, cap: int = STEP_CAP) -> Score:
    """Run ``choose(observation, info)`` for some episodes, each seeded by its number and capped."""
    discounted, undiscounted = np.zeros(EPISODES), np.zeros(EPISODES)
    discount = Discount(gamma, has_durations(env))
    for episode in range(EPISODES):
        observation, info = env.reset(seed=_FIRST_SEED + episode)
        weight = 1.0
        for _ in range(cap):
            observation, reward, terminated, truncated, info = checked_step(
                env, choose(observation, info)
            )
            discounted[episode] += weight * reward
            undiscounted[episode] += reward
            weight *= discount.of(info)
            if terminated or truncated:
                break
    return _averaged(discounted, undiscounted)


def _exact_scorer(model: FiniteMDP, masks: Any, time_limit: int) -> Callable[[Learner], Score]:
    known: dict[str, Score] = {}

    def score(learner: Learner) -> Score:
        policy = learner.policy(masks)
        key = fingerprint(policy)
        if key not in known:
            value = sparse_form(model).start_value(evaluate(model, policy))
            known[key] = Score(value, 0.0, episode_return(model, policy, time_limit))
        return known[key]

    return score


def _play_together(
    system: System, choose: BatchChooser, use_masks: bool, gamma: float, cap: int
) -> Score:
    """Run all the episodes as one batch. Every policy meets the same noise."""
    rng = np.random.default_rng(_FIRST_SEED)
    discounted, undiscounted = np.zeros(EPISODES), np.zeros(EPISODES)
    running = np.arange(EPISODES)
    x = system.start(rng, EPISODES)
    for step in range(cap):
        masks = system.allowed(x)
        u = system.checked_actions(choose(x.copy(), masks if use_masks else None), len(x))
        x, reward, terminated = system.step(x, system.permitted(u, masks), rng, (running, EPISODES))
        discounted[running] += gamma**step * reward
        undiscounted[running] += reward
        x, running = x[~terminated], running[~terminated]
        if not len(running):
            break
    return _averaged(discounted, undiscounted)


def _averaged(discounted: Floats, undiscounted: Floats) -> Score:
    error = discounted.std() / np.sqrt(len(discounted) - 1)
    return Score(float(discounted.mean()), float(error), float(undiscounted.mean()))
