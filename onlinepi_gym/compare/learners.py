"""Each kind of agent behind one interface: train to a budget, and give the greedy action."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..agents.agent import OnlinePIAgent, loop_of
from ..agents.parts import OWN, name_of
from ..agents.policy_view import allowed_control
from ..agents.settings import agent_arguments
from ..simulators.base import Discount
from ..simulators.choice import has_durations
from ..simulators.results import checked_step
from ..spaces.actions import Actions
from ..spaces.masks import given_mask, mask_method
from ..spaces.observations import describe, make_coder
from ..support.types import Bools, Env, Ints
from .entrants import SB3, sb3_class
from .q_learning import QLearning

# What an agent can be given to learn from.
REAL_STEPS = "real steps"
SIMULATOR = "simulator"
MATRICES = "matrices"


class Terms(NamedTuple):
    """What a comparison sets for all of its agents alike."""

    gamma: float
    seed: int
    budget: int
    use_masks: bool


class Learner(ABC):
    """An agent on an env.

    Attributes
    ----------
    given
        What it has to learn from.
    """

    given = REAL_STEPS
    real_steps = 0
    simulator_calls = 0

    def __init__(self, env: Env, terms: Terms) -> None:
        self.env = env
        self.terms = terms
        self.actions = Actions.of(env.action_space)

    @abstractmethod
    def train(self, go_on: Callable[[], bool]) -> None:
        """Train until `go_on`, which is called after every real step, returns false."""

    @abstractmethod
    def choose(self, observation: Any, mask: Bools | None) -> Any:
        """Return the greedy action."""

    def policy(self, masks: Bools) -> Ints:
        """Return the number of the greedy action at each state of a table."""
        rows = enumerate(masks, start=int(self.env.observation_space.start))  # type: ignore[attr-defined]
        use_masks = self.terms.use_masks
        chosen = [
            self.choose(observation, mask if use_masks else None) for observation, mask in rows
        ]
        return self.actions.indices(chosen, len(masks))


def make_learner(algorithm: str, options: dict[str, Any], env: Env, terms: Terms) -> Learner:
    if algorithm in SB3:
        return _Sb3(env, terms, algorithm, options)
    if algorithm == "q-learning":
        return _Tabular(env, terms, options)
    return _OnlinePI(env, terms, options)


class _OnlinePI(Learner):
    def __init__(self, env: Env, terms: Terms, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        shared: dict[str, Any] = {
            "gamma": terms.gamma,
            "seed": terms.seed,
            "use_masks": terms.use_masks,
        }
        self._agent = OnlinePIAgent(env, **agent_arguments(options) | shared)
        self._loop = loop_of(self._agent)
        settings = self._loop.settings
        problem = self._loop.problem
        # The user's own Q-factors are handed the table, and may well read it.
        is_custom = name_of("q_factors", settings.q_factors) == OWN
        if problem.model is not None and (is_custom or settings.declared_q_factors.needs_table):
            self.given = MATRICES
        elif problem.sampler is not None:
            self.given = SIMULATOR

    def train(self, go_on: Callable[[], bool]) -> None:
        def on_step(*_: Any) -> bool:
            self.real_steps = self._agent.num_timesteps
            self.simulator_calls = self._agent.simulator_calls
            return go_on()

        self._agent.learn(sys.maxsize, on_step)

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        """Rollout keeps its base policy, so it is scored by the control that it would apply."""
        states = self._loop.problem.states
        state = states.find(states.coder.key(observation))
        if not self._loop.settings.update_policy and state is not None:
            estimate = self._loop.estimator.read(state, states.allowed(state))
            if estimate.gains.any():
                return self.actions.action(int(estimate.actions[estimate.gains.argmax()]))
        return self.actions.action(allowed_control(self._loop, observation, mask))

    def policy(self, masks: Bools) -> Ints:
        if self._loop.settings.update_policy and self._loop.problem.model is not None:
            return self._loop.policy.everywhere()
        return super().policy(masks)


class _Tabular(Learner):
    def __init__(self, env: Env, terms: Terms, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        self._key = make_coder(describe(env.observation_space)).key
        self._table = QLearning(self.actions.n, terms.seed, **options)
        self._mask_method = mask_method(env)
        self._discount = Discount(terms.gamma, has_durations(env))

    def train(self, go_on: Callable[[], bool]) -> None:
        state, mask = self._state_and_mask(*self.env.reset(seed=self.terms.seed))
        while self.real_steps == 0 or go_on():
            action = self._table.explore(state, mask)
            env_action = self.actions.action(action)
            observation, reward, terminated, truncated, info = checked_step(self.env, env_action)
            if terminated:
                next_state, next_mask = None, None
            else:
                next_state, next_mask = self._state_and_mask(observation, info)
            discount = self._discount.of(info)
            self._table.update(state, action, reward, discount, next_state, next_mask)
            if terminated or truncated:
                state, mask = self._state_and_mask(*self.env.reset())
            else:
                state, mask = next_state, next_mask
            self.real_steps += 1

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self.actions.action(self._table.greedy(self._key(observation), mask))

    def _state_and_mask(self, observation: Any, info: Any) -> tuple[Any, Bools | None]:
        mask = (
            given_mask(self.actions, observation, info, self._mask_method)
            if self.terms.use_masks
            else None
        )
        return self._key(observation), mask


class _Sb3(Learner):
    def __init__(self, env: Env, terms: Terms, algorithm: str, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        if has_durations(env):
            raise ValueError(
                "SB3 cannot discount by a step's duration, and this env is semi-Markov."
            )
        options = {"policy": "MlpPolicy", "device": "cpu"} | options
        exploration_steps = options.pop("exploration_steps", None)
        if exploration_steps:
            options["exploration_fraction"] = exploration_steps / terms.budget
        self._view = _Sb3View(env, self.actions)
        kind = sb3_class(algorithm)
        self._model = kind(env=self._view, gamma=terms.gamma, seed=terms.seed, **options)

    def train(self, go_on: Callable[[], bool]) -> None:
        """Train until the budget is spent.

        SB3 calls back before it learns from a batch. If a batch ends exactly at the budget,
        stopping there would throw it away, so SB3 is left to learn from it and stop by itself.
        """
        model = self._model
        budget = self.terms.budget
        batch_steps = self._steps_per_batch()
        batch_ends_at_budget = batch_steps > 0 and budget % batch_steps == 0

        def on_step(*_: Any) -> bool:
            self.real_steps = model.num_timesteps
            return go_on() if self.real_steps < budget else batch_ends_at_budget

        model.learn(budget, callback=on_step)
        go_on()

    def _steps_per_batch(self) -> int:
        """Return the steps between two updates, or 0 if updates are timed by episodes."""
        train_freq = getattr(self._model, "train_freq", None)
        if train_freq is None:  # PPO has none.
            return int(self._model.n_steps)
        return int(train_freq.frequency) if train_freq.unit.value == "step" else 0

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self.actions.action(int(self._predict(self._view.observation(observation), mask)))

    def policy(self, masks: Bools) -> Ints:
        # SB3 encodes each state as a one-hot row, so all states at once would take much memory.
        parts = np.array_split(np.arange(len(masks)), len(masks) // 512 + 1)
        return np.concatenate([self._predict(part, masks[part]) for part in parts])

    def _predict(self, observation: Any, mask: Bools | None) -> Any:
        masks = {"action_masks": mask} if self.terms.use_masks else {}
        return self._model.predict(observation, deterministic=True, **masks)[0]


class _Sb3View(gym.Wrapper[Any, Any, Any, Any]):
    """The env in spaces that SB3 takes: numbers from 0, a flat vector, and a mask method."""

    def __init__(self, env: Env, actions: Actions) -> None:
        super().__init__(env)
        space = env.observation_space
        self._start: int | None = None  # The first observation, if they are numbered.
        if isinstance(space, gym.spaces.Discrete):
            self._start = int(space.start)
            self.observation_space = gym.spaces.Discrete(space.n)
        else:
            self.observation_space = gym.spaces.flatten_space(space)
        self.action_space = gym.spaces.Discrete(actions.n)
        self._actions = actions
        self._mask_method = mask_method(env)
        self._observation: Any = None
        self._info: Any = None

    def observation(self, given: Any) -> Any:
        if self._start is None:
            return gym.spaces.flatten(self.env.observation_space, given)
        return given - self._start

    def action_masks(self) -> Bools:
        mask = given_mask(self._actions, self._observation, self._info, self._mask_method)
        return np.ones(self._actions.n, bool) if mask is None else mask

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        self._observation, self._info = self.env.reset(seed=seed, options=options)
        return self.observation(self._observation), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Any]:
        env_action = self._actions.action(int(action))
        self._observation, reward, terminated, truncated, self._info = checked_step(
            self.env, env_action
        )
        return self.observation(self._observation), reward, terminated, truncated, {}
