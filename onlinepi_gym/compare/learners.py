"""Each kind of agent behind one interface: train to a budget, and give the greedy action."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..agents.agent import OnlinePIAgent, loop_of
from ..agents.parts import OWN, name_of
from ..agents.settings import agent_arguments
from ..simulators.base import Discount
from ..simulators.choice import has_durations
from ..spaces.actions import Actions, describe_actions, given_mask, mask_method
from ..spaces.observations import describe, make_coder
from ..support.types import Bools, Env, Ints
from .entrants import SB3, sb3_class
from .q_learning import QLearning

REAL_STEPS, SIMULATOR, MATRICES = "real steps", "simulator", "matrices"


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
    real_steps = simulator_calls = 0

    def __init__(self, env: Env, terms: Terms) -> None:
        self.env, self.terms = env, terms
        self.actions = Actions(describe_actions(env.action_space))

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
    return (_Tabular if algorithm == "q-learning" else _OnlinePI)(env, terms, options)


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
        settings, problem = self._loop.settings, self._loop.problem
        # The user's own Q-factors are handed the table, and may well read it.
        is_own = name_of("q_factors", settings.q_factors) == OWN
        if problem.model is not None and (is_own or settings.declared_q_factors.needs_table):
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
        return self._agent.predict(observation, action_masks=mask)[0]

    def policy(self, masks: Bools) -> Ints:
        if self._loop.settings.update_policy and self._loop.problem.model is not None:
            return self._loop.policy.everywhere()
        return super().policy(masks)


class _Tabular(Learner):
    def __init__(self, env: Env, terms: Terms, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        self._key = make_coder(describe(env.observation_space)).key
        self._table = QLearning(self.actions.n, terms.seed, **options)
        self._method, self._discount = mask_method(env), Discount(terms.gamma, has_durations(env))

    def train(self, go_on: Callable[[], bool]) -> None:
        state, mask = self._seen(*self.env.reset(seed=self.terms.seed))
        while not self.real_steps or go_on():
            action = self._table.explore(state, mask)
            observation, reward, ended, cut, info = self.env.step(self.actions.action(action))
            reached, mask = (None, None) if ended else self._seen(observation, info)
            self._table.update(state, action, float(reward), self._discount.of(info), reached, mask)
            state, mask = self._seen(*self.env.reset()) if ended or cut else (reached, mask)
            self.real_steps += 1

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self.actions.action(self._table.greedy(self._key(observation), mask))

    def _seen(self, observation: Any, info: Any) -> tuple[Any, Bools | None]:
        mask = given_mask(info, self._method, self.actions) if self.terms.use_masks else None
        return self._key(observation), mask


class _Sb3(Learner):
    def __init__(self, env: Env, terms: Terms, algorithm: str, options: dict[str, Any]) -> None:
        super().__init__(env, terms)
        if has_durations(env):
            raise ValueError(
                "SB3 cannot discount by a step's duration, and this env is semi-Markov."
            )
        options = {"policy": "MlpPolicy", "device": "cpu"} | options
        if steps := options.pop("exploration_steps", None):
            options["exploration_fraction"] = steps / terms.budget
        self._view = _Sb3View(env, self.actions)
        kind = sb3_class(algorithm)
        self._model = kind(env=self._view, gamma=terms.gamma, seed=terms.seed, **options)

    def train(self, go_on: Callable[[], bool]) -> None:
        """SB3 calls back before it learns from a batch, so a batch that ends the budget goes on."""
        model, budget = self._model, self.terms.budget
        batch = getattr(model, "train_freq", None)
        batch = model.n_steps if batch is None else batch.frequency * (batch.unit.value == "step")
        ends_itself = bool(batch) and budget % batch == 0

        def on_step(*_: Any) -> bool:
            self.real_steps = model.num_timesteps
            return go_on() if self.real_steps < budget else ends_itself

        model.learn(budget, callback=on_step)
        go_on()

    def choose(self, observation: Any, mask: Bools | None) -> Any:
        return self.actions.action(int(self._predict(self._view.observation(observation), mask)))

    def policy(self, masks: Bools) -> Ints:
        parts = np.array_split(
            np.arange(len(masks)), len(masks) // 512 + 1
        )  # One-hot rows are big.
        return np.concatenate([self._predict(part, masks[part]) for part in parts])

    def _predict(self, observation: Any, mask: Bools | None) -> Any:
        masks = {"action_masks": mask} if self.terms.use_masks else {}
        return self._model.predict(observation, deterministic=True, **masks)[0]


class _Sb3View(gym.Wrapper[Any, Any, Any, Any]):
    """The env in spaces that SB3 takes: numbers from 0, a flat vector, and a mask method."""

    def __init__(self, env: Env, actions: Actions) -> None:
        super().__init__(env)
        space = env.observation_space
        self._start = int(space.start) if isinstance(space, gym.spaces.Discrete) else None
        is_flat = self._start is None
        self.observation_space = (
            gym.spaces.flatten_space(space) if is_flat else gym.spaces.Discrete(space.n)  # type: ignore[attr-defined]
        )
        self.action_space = gym.spaces.Discrete(actions.n)
        self._actions, self._method = actions, mask_method(env)
        self._info: Any = None

    def observation(self, given: Any) -> Any:
        if self._start is None:
            return gym.spaces.flatten(self.env.observation_space, given)
        return given - self._start

    def action_masks(self) -> Bools:
        mask = given_mask(self._info, self._method, self._actions)
        return np.ones(self._actions.n, bool) if mask is None else mask

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        observation, self._info = self.env.reset(seed=seed, options=options)
        return self.observation(observation), {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Any]:
        observation, reward, ended, cut, self._info = self.env.step(
            self._actions.action(int(action))
        )
        return self.observation(observation), reward, ended, cut, {}
