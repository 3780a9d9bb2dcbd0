"""`FiniteHorizon`: an episode of a fixed number of steps, with the time as part of the state."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import gymnasium as gym
from gymnasium import spaces

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import table_objection
from ..mdp.transforms import in_stages
from ..support.checks import whole_number
from ..support.types import Env
from ..support.wrappers import Restating, core_of, time_limits
from .making import default_gamma
from .part_names import names_of


class FiniteHorizon(Restating, gym.utils.RecordConstructorArgs):
    """End each episode after `steps` steps, and show the time, on which the best action depends.

    The last step terminates. With t the number of steps taken, an observation x of ``Discrete(n)``
    becomes ``t * n + x``, and the env's table is kept. Any other becomes a `Dict` of ``"obs"`` and
    ``"time"``. A `SystemEnv` is still simulated in batches, and the env's ``base_policy`` is kept.
    For the total reward of the episode, give the agent ``gamma=1``.

    Parameters
    ----------
    env
        The env. It may still end or truncate an episode sooner.
    steps
        The horizon.
    """

    def __init__(self, env: Env, steps: int) -> None:
        if not isinstance(env, gym.Env):
            raise TypeError(
                f"FiniteHorizon wraps one Gymnasium env, not a {type(env).__name__}. For a model, "
                "pass FiniteMDPEnv(mdp), and for an id, gymnasium.make(id)."
            )
        gym.utils.RecordConstructorArgs.__init__(self, steps=steps)
        super().__init__(env)
        self.steps = whole_number("steps", steps, 1)
        self._time: int | None = None
        self._staged = _Staged()
        inner = env.observation_space
        self._states: range | None = None
        if isinstance(inner, spaces.Discrete):
            self._states = range(int(inner.start), int(inner.start + inner.n))
            self.observation_space = spaces.Discrete((self.steps + 1) * len(self._states))
        else:
            time = spaces.Discrete(self.steps + 1)
            self.observation_space = spaces.Dict({"obs": inner, "time": time})
            if names := names_of(env).state:
                self.state_names = [*names, "time step" if "time" in names else "time"]
        self.has_table = table_objection(env) is None
        for limit in time_limits(env):
            if limit < self.steps:
                warnings.warn(
                    f"The env's time limit cuts episodes after {limit} steps, before the horizon "
                    f"of {self.steps}. Make it with max_episode_steps={self.steps}.",
                    stacklevel=2,
                )

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, at time 0."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._time = 0
        return self._with_time(observation), _with_mask_of(observation, info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Apply `action`."""
        if self._time is None or self._time == self.steps:
            raise gym.error.ResetNeeded("step() was called outside an episode. Call reset() first.")
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._time += 1
        if self._time == self.steps:
            terminated, truncated = True, False
        info = _with_mask_of(observation, info)
        return self._with_time(observation), reward, terminated, truncated, info

    @property
    def mdp(self) -> FiniteMDP:
        """The model over the pairs (time, state), if the env has a table."""
        if not self.has_table:
            raise AttributeError(f"There is no model, because {table_objection(self.env)}.")
        return self._staged.of(self.env, self.steps)

    @property
    def s(self) -> int | None:
        """The current state, if the env is like a toy-text one. It may be assigned to."""
        state = core_of(self.env).s
        return None if self._time is None else int(self._with_time(state))

    @s.setter
    def s(self, state: int) -> None:
        self._time, core_of(self.env).s = _split(self._states, state)

    @property
    def base_policy(self) -> Callable[[Any], Any]:
        """The env's own base policy, if it has one that is a function. It ignores the time."""
        return partial(_ignoring_time, self.env.get_wrapper_attr("base_policy"), self._states)

    def _with_time(self, observation: Any) -> Any:
        assert self._time is not None
        if self._states is None:
            return {"obs": observation, "time": self._time}
        return self._time * len(self._states) + int(observation) - self._states.start


class _Staged:
    """Keeps the model over time while the env's own is unchanged. A copy starts empty."""

    def __init__(self) -> None:
        self._source: tuple[str, float] | None = None

    def of(self, env: Env, steps: int) -> FiniteMDP:
        model = FiniteMDP.from_env(env, gamma=default_gamma(env))
        source = (sparse_form(model).digest, model.gamma)
        if source != self._source:
            self._model = in_stages(model, steps)
            self._source = source
        return self._model

    def __reduce__(self) -> tuple[Any, ...]:
        return _Staged, ()


def _split(states: range | None, observation: Any) -> tuple[Any, Any]:
    """Return the time and the env's own observation, for one or for a batch."""
    if states is None:
        return observation["time"], observation["obs"]
    return observation // len(states), observation % len(states) + states.start


def _ignoring_time(policy: Any, states: range | None, observation: Any) -> Any:
    _, own = _split(states, observation)
    return policy(own) if callable(policy) else policy[own]


def _with_mask_of(observation: Any, info: dict[str, Any]) -> dict[str, Any]:
    """A mask within the observation is now a level deeper, so it is repeated in the info."""
    if isinstance(observation, Mapping) and "action_mask" in observation:
        return {"action_mask": observation["action_mask"]} | info
    return info
