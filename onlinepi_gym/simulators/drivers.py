"""One way to drive a single env, a Gymnasium vector env and an SB3 VecEnv.

Each env within is a lane. A driver splits what the env returns by lane, and hides the
differences in how episodes restart.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from ..envs.finite import FiniteMDPEnv
from ..envs.making import make_env
from ..envs.vector import FiniteMDPVectorEnv
from ..spaces.actions import mask_method
from ..spaces.observations import describe, make_coder
from ..support.types import Env
from ..support.wrappers import is_harmless, layers
from .remote import rebuilt_members

Info = Mapping[str, Any] | None


class Transition(NamedTuple):
    """One real step in one lane."""

    observation: Any
    action: Any
    reward: Any
    next_observation: Any
    terminated: bool
    info: Info


class Driver(ABC):
    """Drives an env.

    Attributes
    ----------
    members
        An env for each lane. If `is_remote` they are stand-ins for envs in other processes, good
        for reading a table and nothing else, and there may be none.
    objection
        Why the members do not show the whole problem, or None.
    resting
        For each lane, whether its next step only restarts it, and so is no transition.
    """

    is_single = False
    is_remote = False
    objection: str | None = None
    vec_env: Any = None  # The env as SB3's tools are given it.

    def __init__(
        self, env: Any, num_envs: int, spaces: tuple[Any, Any], members: list[Env]
    ) -> None:
        self.env, self.num_envs, self.members = env, num_envs, members
        self.observation_space, self.action_space = spaces
        self.coder = make_coder(describe(self.observation_space, takes_floats=True))
        self.resting = [False] * num_envs
        self._mask_methods = [mask_method(member) for member in members]

    @abstractmethod
    def reset(self, seed: int | None) -> tuple[Any, Any]:
        """Reset every lane, and return the observation and the info."""

    @abstractmethod
    def lanes(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        """Split an observation and its info."""

    @abstractmethod
    def transitions(
        self, before: Any, action: Any, reward: Any, after: Any, ended: Any, cut: Any, info: Any
    ) -> list[Transition]:
        """Return the real transitions of one step."""

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Step, and return Gymnasium's five results."""
        return self.env.step(action)  # type: ignore[no-any-return]

    def restart(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        """Reset the lanes that ended and do not reset themselves."""
        return observation, info

    def mask_method(self, lane: int) -> Any:
        """Return the lane's ``action_masks`` method, or None."""
        return self._mask_methods[lane]

    def _split(self, observation: Any) -> list[Any]:
        batch = self.coder.split(observation)
        if batch is None or len(batch) != self.num_envs:
            raise ValueError(
                f"The agent was built on {self.num_envs} envs in a vector, so it needs a batch of "
                f"as many observations, not {observation!r:.200}."
            )
        return batch

    def _object_to(self, wrappers: list[Any]) -> None:
        for wrapper in wrappers:
            if not is_harmless(wrapper):
                self.objection = (
                    f"the vector wrapper {type(wrapper).__name__} may change rewards, observations "
                    "or actions outside the envs themselves"
                )


class _SingleDriver(Driver):
    is_single = True

    def __init__(self, env: Env) -> None:
        super().__init__(env, 1, (env.observation_space, env.action_space), [env])
        self._autoreset = [w for w in layers(env) if isinstance(w, gym.wrappers.Autoreset)]

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        self.resting = [False]
        return self.env.reset(seed=seed)  # type: ignore[no-any-return]

    def lanes(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        if self._autoreset:
            self.resting = [self._autoreset[0].autoreset]
        return [(observation, info)]

    def transitions(
        self, before: Any, action: Any, reward: Any, after: Any, ended: Any, cut: Any, info: Any
    ) -> list[Transition]:
        was_resting, self.resting = self.resting[0], [bool(self._autoreset and (ended or cut))]
        return [] if was_resting else [Transition(before, action, reward, after, bool(ended), info)]

    def restart(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        return self.reset(None) if dones else (observation, info)


class _VectorDriver(Driver):
    def __init__(self, env: Any) -> None:
        wrappers, core = [], env
        while isinstance(core, VectorWrapper):
            wrappers.append(core)
            core = core.env
        self.is_remote = not hasattr(core, "envs")
        members = [make() for make in getattr(core, "env_fns", ())] if self.is_remote else core.envs
        self._is_native = isinstance(core, FiniteMDPVectorEnv)
        members = [FiniteMDPEnv(core.mdp)] if self._is_native else members
        spaces = env.single_observation_space, env.single_action_space
        super().__init__(env, env.num_envs, spaces, members)
        self._object_to(wrappers)
        self._core = core
        # The metadata may be a dict that several vector envs share, so the attribute comes first.
        mode = getattr(core, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._mode = AutoresetMode(mode or AutoresetMode.NEXT_STEP)

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        self.resting = [False] * self.num_envs
        return self.env.reset(seed=seed)  # type: ignore[no-any-return]

    def lanes(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        if self._mode is AutoresetMode.NEXT_STEP:
            self.resting = list(getattr(self._core, "_autoreset_envs", self.resting))
        return [(one, _lane_info(info, i)) for i, one in enumerate(self._split(observation))]

    def transitions(
        self, before: Any, action: Any, reward: Any, after: Any, ended: Any, cut: Any, info: Any
    ) -> list[Transition]:
        found, dones = [], np.logical_or(ended, cut)
        actions = iterate(self.env.action_space, action)
        for i, row in enumerate(
            zip(self._split(before), actions, reward, self._split(after), strict=True)
        ):
            one, lane_action, lane_reward, reached = row
            lane_info = _lane_info(info, i)
            if self._mode is AutoresetMode.SAME_STEP and dones[i]:
                if lane_info is None:
                    raise ValueError("With same-step autoreset, observe() needs the step's info.")
                reached, lane_info = lane_info["final_obs"], lane_info.get("final_info")
            if not self.resting[i]:
                found.append(
                    Transition(one, lane_action, lane_reward, reached, bool(ended[i]), lane_info)
                )
        self.resting = list(dones & (self._mode is AutoresetMode.NEXT_STEP))
        return found

    def restart(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        if self._mode is not AutoresetMode.DISABLED or not dones.any():
            return observation, info
        observation, fresh = self.env.reset(options={"reset_mask": np.array(dones)})
        return observation, [_lane_info(fresh if done else info, i) for i, done in enumerate(dones)]

    def mask_method(self, lane: int) -> Any:
        method = self._mask_methods[lane] if self.members and not self._is_native else None
        if method is None or not self.is_remote:
            return method
        return lambda: self._core.call("action_masks")[lane]


class _VecEnvDriver(Driver):
    def __init__(self, env: Any) -> None:
        wrappers, core = [], env
        while hasattr(core, "venv"):
            wrappers.append(core)
            core = core.venv
        self.is_remote = not hasattr(core, "envs")
        members = rebuilt_members(core) if self.is_remote else core.envs
        super().__init__(env, env.num_envs, (env.observation_space, env.action_space), members)
        self._object_to(wrappers)
        self._core = core
        self._has_masks = self.is_remote and core.has_attr("action_masks")

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset(), list(self._core.reset_infos)

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        observation, rewards, dones, infos = self.env.step(action)
        return observation, rewards, dones, np.zeros_like(dones), infos

    def lanes(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        """After an end, the step's info is the old episode's."""
        infos = [{}] * self.num_envs if info is None else info
        return [
            (one, self._core.reset_infos[i] if "terminal_observation" in infos[i] else infos[i])
            for i, one in enumerate(self._split(observation))
        ]

    def transitions(
        self, before: Any, action: Any, reward: Any, after: Any, ended: Any, cut: Any, info: Any
    ) -> list[Transition]:
        if info is None:
            raise ValueError("With an SB3 VecEnv, observe() needs the step's infos.")
        found = []
        for i, (one, reached) in enumerate(
            zip(self._split(before), self._split(after), strict=True)
        ):
            terminated = bool(ended[i]) and not info[i].get("TimeLimit.truncated", False)
            reached = info[i].get("terminal_observation", reached)
            found.append(Transition(one, action[i], reward[i], reached, terminated, info[i]))
        return found

    def mask_method(self, lane: int) -> Any:
        if not self.is_remote:
            return super().mask_method(lane)
        if not self._has_masks:
            return None
        return lambda: self._core.env_method("action_masks", indices=lane)[0]


def make_driver(env: Any, gamma: float | None) -> Driver:
    """Return the driver for an env, an id, a model file, a vector env or a VecEnv."""
    if isinstance(env, str):
        env = make_env(env, gamma)
    if isinstance(env, gym.Env):
        return _SingleDriver(env)
    if isinstance(env, VectorEnv):
        return _VectorDriver(env)
    if hasattr(env, "step_wait") and hasattr(env, "env_method"):
        return _VecEnvDriver(env)
    raise TypeError(
        f"env must be a Gymnasium env, an env id, a vector env or an SB3 VecEnv, not "
        f"{type(env).__name__}. For a FiniteMDP, pass FiniteMDPEnv(mdp)."
    )


def _lane_info(info: Any, lane: int) -> Any:
    """Take one lane from a vector env's info, where ``_key`` says which lanes have ``key``."""
    if not isinstance(info, Mapping):
        return None if info is None else info[lane]
    return {
        key: _lane_info(value, lane)
        for key, value in info.items()
        if f"_{key}" in info and info[f"_{key}"][lane]
    }
