"""An algorithm of Stable-Baselines3 or sb3-contrib in a comparison."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Annotated, Any

import gymnasium as gym
import numpy as np

from ...algorithm.predictor import Predictor, takes_masks
from ...evaluation.players import Player
from ...live.simulator_choice import has_durations, system_within
from ...simulators.env_results import checked_step
from ...spaces.actions import Actions
from ...spaces.masks import given_mask, mask_method
from ...spaces.observations import Coder, PartsCoder, describe, make_coder
from ...support.checks import not_negative
from ...support.fields import Checked, Flag, OptionalPositive, Positive
from ...support.signatures import accepted
from ...support.types import Array, Bools, Env, Ints
from .base import Terms
from .meter import Metered, MeteredLearner


@dataclass(frozen=True)
class Extras(Checked):
    """The settings that a comparison adds to those of an SB3 algorithm."""

    n_envs: Positive = 1
    reward_scale: Annotated[float, not_negative] = 1.0
    scale_observations: Flag = False
    exploration_steps: OptionalPositive = None


EXTRAS = tuple(field.name for field in fields(Extras))


def split_options(options: dict[str, Any]) -> tuple[Extras, dict[str, Any]]:
    """Return the checked extras, and the algorithm's own arguments."""
    extras = Extras(**{name: value for name, value in options.items() if name in EXTRAS})
    own = {name: value for name, value in options.items() if name not in EXTRAS}
    if isinstance(own.get("train_freq"), list):  # TOML has no tuples.
        own["train_freq"] = tuple(own["train_freq"])
    return extras, own


class Sb3Learner(MeteredLearner):
    def __init__(
        self,
        env: Env,
        terms: Terms,
        kind: Any,
        options: dict[str, Any],
        another_env: Callable[[], Env],
    ) -> None:
        from stable_baselines3.common.monitor import Monitor
        from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
        from stable_baselines3.common.vec_env import DummyVecEnv

        super().__init__(env, terms)
        if has_durations(env):
            raise ValueError(
                "SB3 cannot discount by a step's duration, and this env is semi-Markov."
            )
        extras, own = split_options(options)
        if extras.exploration_steps:
            own["exploration_fraction"] = extras.exploration_steps / terms.total_timesteps
        self._uses_masks = terms.use_masks and takes_masks(kind)
        lists_actions = self._uses_masks or issubclass(kind, OffPolicyAlgorithm)
        envs = [env, *(another_env() for _ in range(extras.n_envs - 1))]
        views = [_View(Metered(one, self.meter), extras, lists_actions) for one in envs]
        self._view = views[0]
        self._coder: Coder = _PicklingCoder({})
        if isinstance(env.observation_space, gym.spaces.Discrete) or system_within(env):
            self._coder = make_coder(describe(env.observation_space))
        policy = next(name for name in kind.policy_aliases if name.startswith("Mlp"))
        arguments = {"policy": policy, "device": "cpu", "seed": terms.seed} | own
        arguments |= accepted(kind, {"gamma": terms.gamma})  # ARS has no discount.
        self._model = kind(env=DummyVecEnv([partial(Monitor, view) for view in views]), **arguments)
        self._predict = Predictor(self._model, Actions.of(self._view.action_space))

    def player(self) -> Player:
        return Player(self, self._coder, Actions.of(self.env.action_space), self._uses_masks)

    def choose(self, observations: Array, masks: Bools | None) -> Ints:
        coder = self._coder
        given: Any = observations
        if observations.dtype == object or isinstance(coder, PartsCoder):
            given = list(map(coder.observation, coder.keys(observations)))
        return self._view.numbers(self._predict(self._view.observations(given), masks))

    def _learn(self) -> None:
        self._model.learn(self.terms.total_timesteps)


class _PicklingCoder(Coder):
    """Takes any observation, as SB3 learns in some spaces that have no other coder."""

    def encode(self, observation: Any) -> bytes:
        return pickle.dumps(observation)

    def observation(self, key: bytes) -> Any:
        return pickle.loads(key)


class _View(gym.Wrapper[Any, Any, Any, Any]):
    """The env in spaces that SB3 takes: numbers from 0, a flat vector, and a mask method.

    With `lists_actions`, an action with several parts becomes one number, as DQN needs.
    """

    def __init__(self, env: Env, extras: Extras, lists_actions: bool) -> None:
        super().__init__(env)
        self._actions = Actions.of(env.action_space)
        self._reward_scale = extras.reward_scale
        self._mask_method = mask_method(env)
        self._latest: tuple[Any, Any] = (None, None)  # The observation and the info.
        self._keeps_parts = bool(self._actions.shape) and not lists_actions
        if self._keeps_parts:
            self.action_space = gym.spaces.MultiDiscrete(list(self._actions.sizes))
        else:
            self.action_space = gym.spaces.Discrete(self._actions.n)

        space = env.observation_space
        self._centre: Any = 0.0
        self._radius: Any = 1.0
        if isinstance(space, gym.spaces.Discrete):
            self.observation_space = gym.spaces.Discrete(space.n)
            return
        flat: Any = gym.spaces.flatten_space(space)
        low, high = flat.low.astype(float), flat.high.astype(float)
        if extras.scale_observations:
            is_bounded = (np.maximum(-low, high) < 1e30) & (low < high)
            ends = np.where(is_bounded, low, -1.0), np.where(is_bounded, high, 1.0)
            self._centre = (ends[0] + ends[1]) / 2
            self._radius = (ends[1] - ends[0]) / 2
        self.observation_space = gym.spaces.Box(self._scaled(low), self._scaled(high))

    def observations(self, given: Any) -> Array:
        """Convert a list or an array of the env's observations."""
        space = self.env.observation_space
        if isinstance(space, gym.spaces.Discrete):
            return np.asarray(np.subtract(given, space.start))
        if isinstance(space, gym.spaces.Box):
            return self._scaled(np.reshape(given, (len(given), -1)))
        return self._scaled(np.array([gym.spaces.flatten(space, one) for one in given]))

    def numbers(self, chosen: Array) -> Ints:
        """Return the action numbers for a batch of SB3's actions."""
        if self._keeps_parts:
            return np.asarray(np.ravel_multi_index(tuple(chosen.T), self._actions.sizes))
        return chosen

    def action_masks(self) -> Bools:
        mask = given_mask(self._actions, *self._latest, self._mask_method)
        return np.ones(self._actions.n, bool) if mask is None else mask

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, Any]:
        self._latest = self.env.reset(seed=seed, options=options)
        return self.observations([self._latest[0]])[0], {}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, Any]:
        number = self.numbers(action[None])[0] if self._keeps_parts else action
        env_action = self._actions.action(int(number))
        observation, reward, terminated, truncated, info = checked_step(self.env, env_action)
        self._latest = observation, info
        seen = self.observations([observation])[0]
        return seen, reward * self._reward_scale, terminated, truncated, {}

    def _scaled(self, flat: Array) -> Array:
        with np.errstate(over="ignore"):  # A bound beyond float32's becomes infinite.
            return np.asarray((flat - self._centre) / self._radius, np.float32)
