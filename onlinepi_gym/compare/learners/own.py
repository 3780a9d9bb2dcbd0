"""A user's own entries: a fixed policy, and an agent from a factory, which may get a simulator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...agent.agent import OnlinePIAgent
from ...envs.system import System
from ...envs.system_env import plain_system
from ...evaluation.players import Player, player_of, random_player
from ...mdp.base import sparse_form
from ...mdp.table import Table
from ...simulators.function import Simulator
from ...support.signatures import accepted, parameters
from ...support.types import Env
from ..tasks import Task
from .base import Learner, Terms
from .meter import Meter, Metered, MeteredLearner
from .online_pi import OnlinePILearner

FACTORY_FORM = (
    "A factory is called as factory(env, gamma=..., seed=...), and returns an object with "
    "learn(total_timesteps) and predict(observation, deterministic=True), as in SB3."
)


def learner_from_factory(
    factory: Callable[..., Any],
    env: Env,
    terms: Terms,
    task: Task,
    new_env: Callable[[], Env],
) -> Learner:
    """Call a factory on an env that counts its steps.

    That wrapper would hide the env's table from an `OnlinePIAgent`, so one is built again without.
    """
    learner = _FactoryLearner(env, terms, factory, task)
    if not isinstance(learner.agent, OnlinePIAgent) or _wants_simulator(factory):
        return learner
    env = new_env()
    return OnlinePILearner(env, terms, _call_factory(factory, env, terms))


def _wants_simulator(factory: Callable[..., Any]) -> bool:
    """Say whether the factory has a parameter `simulator` with no default."""
    parameter = parameters(factory).get("simulator")
    return parameter is not None and parameter.default is parameter.empty


def _call_factory(factory: Callable[..., Any], env: Env, terms: Terms, **extras: Any) -> Any:
    """Call a factory with the terms that it takes, and check what it returns."""
    env.reset(seed=terms.seed)  # The run then repeats, even if the agent never seeds the env.
    env.action_space.seed(terms.seed)
    keywords = accepted(factory, {"gamma": terms.gamma, "seed": terms.seed}) | extras
    if "use_masks" in parameters(factory):
        keywords["use_masks"] = terms.use_masks
    named = parameters(factory).get("env")
    if named is not None and named.kind is not named.POSITIONAL_ONLY:
        agent = factory(env=env, **keywords)
    else:
        agent = factory(env, **keywords)
    missing = [name for name in ("learn", "predict") if not callable(getattr(agent, name, None))]
    if missing:
        raise ValueError(
            f"What the factory returned, of type {type(agent).__name__}, has no "
            f"{' and no '.join(missing)} method. {FACTORY_FORM}"
        )
    return agent


class _FactoryLearner(MeteredLearner):
    def __init__(self, env: Env, terms: Terms, factory: Any, task: Task) -> None:
        super().__init__(env, terms)
        extras = {}
        if _wants_simulator(factory):
            extras["simulator"] = _metered_simulator(task, env, self.meter, terms.use_masks)
        self.agent = _call_factory(factory, Metered(env, self.meter), terms, **extras)

    def player(self) -> Player:
        return player_of(self.agent, self.env, self.terms.use_masks, "The agent's predict")

    def _learn(self) -> None:
        self.agent.learn(self.terms.total_timesteps)


class RandomLearner(Learner):
    def player(self) -> Player:
        return random_player(self.env, self.terms.use_masks, self.terms.seed)


class FixedLearner(Learner):
    """A policy that learns nothing, and is scored once."""

    def __init__(self, env: Env, terms: Terms, policy: Any) -> None:
        super().__init__(env, terms)
        if isinstance(policy, str) and not hasattr(env.unwrapped, "base_policy"):
            raise ValueError(
                "This env has no heuristic of its own, which would be its attribute base_policy. "
                "Pass a function of the observation."
            )
        if callable(policy) and not hasattr(policy, "predict"):
            policy = partial(_ask_fixed, policy)
        self._policy = policy

    def player(self) -> Player:
        return player_of(self._policy, self.env, self.terms.use_masks, "The fixed policy")


def _ask_fixed(policy: Callable[[Any], Any], observation: Any) -> Any:
    try:
        return policy(observation)
    except (AttributeError, TypeError) as error:  # It may have expected an env.
        raise ValueError(
            f"As a fixed policy, it failed on the observation {observation!r:.80}, with "
            f"{type(error).__name__}: {error}. If it builds an agent, name its first parameter env."
        ) from error


def _metered_simulator(task: Task, env: Env, meter: Meter, use_masks: bool) -> Simulator:
    """Return a `Simulator` that can start from any state, and whose calls are counted."""
    system = plain_system(env)
    if task.model is not None:
        draw = _from_table(task, env)
    elif system is not None:
        draw = _from_system(system)
    else:
        raise ValueError(
            "The factory has a parameter simulator, and one can be given only for a SystemEnv or "
            "an env with a true table. Elsewhere, simulate on copy.deepcopy(env)."
        )

    def simulator(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        next_observation, reward, terminated, info = meter.count(
            False, draw, observation, action, rng
        )
        if not use_masks:
            info.pop("action_mask", None)
        return next_observation, reward, terminated, info

    return simulator


def _from_table(task: Task, env: Any) -> Simulator:
    model, masks = task.model, task.masks
    assert model is not None
    assert masks is not None
    form = sparse_form(model)
    table = Table(*form.memory_views)
    has_durations = form.has_durations
    info_masks = masks.astype(np.int8)
    first_state, first_action = int(env.observation_space.start), int(env.action_space.start)

    def draw(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        state, choice = int(observation) - first_state, int(action) - first_action
        if not (0 <= state < model.n_states and 0 <= choice < model.n_actions):
            raise ValueError(f"The env has no state {observation} with an action {action}.")
        pair = state * model.n_actions + choice
        outcome, last = table.offsets[pair], table.offsets[pair + 1] - 1
        remainder = rng.random() - table.probability[outcome]
        while remainder >= 0 and outcome < last:
            outcome += 1
            remainder -= table.probability[outcome]
        reached = int(table.next_state[outcome])
        info: dict[str, Any] = {"action_mask": info_masks[reached].copy()}
        if has_durations:
            info["duration"] = float(table.duration[outcome])
        reward, terminated = float(table.reward[outcome]), bool(table.terminated[outcome])
        return reached + first_state, reward, terminated, info

    return draw


def _from_system(system: System) -> Simulator:
    def draw(observation: Any, action: Any, rng: np.random.Generator) -> Any:
        x = np.array([observation])
        u = system.permitted(system.checked_actions(action, 1), system.allowed(x))
        next_x, reward, terminated, _ = system.step(x, u, rng)
        masks = system.allowed(next_x, terminated)
        info = {} if masks is None else {"action_mask": masks[0].astype(np.int8)}
        return next_x[0], float(reward[0]), bool(terminated[0]), info

    return draw
