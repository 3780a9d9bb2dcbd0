"""One way to drive a single env, a Gymnasium vector env and an SB3 VecEnv.

A driver splits what a vector returns by member env, and hides the differences in how episodes
restart.
"""

import copy
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import iterate

from ..envs.finite import FiniteMDPEnv
from ..envs.making import make_env
from ..envs.system_vector import SystemVectorEnv
from ..envs.vector import FiniteMDPVectorEnv
from ..simulators.env_results import checked_reset, checked_reward, checked_step, old_api
from ..spaces.actions import Actions
from ..spaces.masks import mask_method
from ..spaces.observations import describe, make_coder
from ..support.normalisers import drift, drift_elsewhere, raw_reward, undone
from ..support.types import Env
from ..support.wrappers import core_of, is_harmless, layers
from .real_step import Info, RealStep, is_overwritten, member_info
from .remote import members_of_vec_env, members_of_vector_env


class Driver(ABC):
    """Drives an env.

    Attributes
    ----------
    members
        The envs within. If `is_remote` they are stand-ins for envs in other processes, good for
        reading a table and nothing else, and there may be none.
    wrappers
        Those around a vector, from the outside in.
    objection, drift
        Why the members do not show the whole problem, and what keeps changing its scale; or None.
    is_resetting
        For each member, whether its next step only resets it, and so is no transition.
    mask_methods
        For each member, its ``action_masks`` method, or None.
    """

    is_single = False
    is_remote = False

    def __init__(
        self, env: Any, spaces: tuple[Any, Any], members: list[Env], wrappers: list[Any]
    ) -> None:
        self.env = env
        self.num_envs: int = 1 if self.is_single else env.num_envs
        self.members = members
        self.observation_space, self.action_space = spaces
        self.coder = make_coder(describe(self.observation_space))
        self.is_resetting = [False] * self.num_envs
        self.mask_methods: list[Any] = [None] * self.num_envs
        if not self.is_remote:
            self.mask_methods = list(map(mask_method, members))
        self._latest: tuple[Any, list[Any]] = (None, [])  # A batch, and what it then held.
        self.wrappers = wrappers
        chains = [wrappers] * self.num_envs
        if not self.is_remote:
            chains = [[*wrappers, *layers(member)[:-1]] for member in members]
        self._normalisers = list(map(undone, chains))
        self.drift = next(filter(None, map(drift, chains)), None)
        self.objection: str | None = None
        for wrapper in wrappers:
            changes_nothing = is_harmless(wrapper) or wrapper in undone(wrappers)
            if not changes_nothing or drift([wrapper]):
                self.objection = (
                    f"the vector wrapper {type(wrapper).__name__} may change rewards, observations "
                    "or actions outside the envs themselves"
                )

    @abstractmethod
    def split(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        """Return each member's observation and info."""

    @abstractmethod
    def split_step(self, step: RealStep) -> dict[int, RealStep]:
        """Return the step of each member that made a transition, by its index.

        An observation is None if the env may have overwritten it.
        """

    def reward(self, index: int, step: RealStep) -> float:
        """Return the reward of a member's latest step, as it was before any normalising."""
        return raw_reward(self._normalisers[index], index, checked_reward(step.reward, "the env"))

    def split_info(self, info: Any) -> list[Info]:
        """Return each member's part of a step's info."""
        return [info] if self.is_single else [member_info(info, i) for i in range(self.num_envs)]

    def join_actions(self, actions: Actions, numbers: list[int]) -> Any:
        """Return the members' actions in the form that the env's `step` takes."""
        return actions.action(numbers[0]) if self.is_single else actions.actions(np.array(numbers))

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        """Reset every member, and return the observation and the info."""
        self.is_resetting = [False] * self.num_envs
        return self.env.reset(seed=seed)  # type: ignore[no-any-return]

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        """Step, and return Gymnasium's five results."""
        return self.env.step(action)  # type: ignore[no-any-return]

    def reset_finished(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        """Reset the members whose episodes ended, unless they reset themselves."""
        return observation, info

    def reset_to(self, observation: Any) -> tuple[Any, Any]:
        """Start an episode of a single toy-text env at a given state."""
        self.reset(None)
        if not hasattr(core_of(self.env), "s"):
            raise ValueError("Choosing the start state needs an env that keeps its state in `s`.")
        core_of(self.env).s = observation
        return observation, {}

    def is_at(self, index: int, observation: Any) -> bool:
        """Say whether a toy-text member is known to be at a given state."""
        state = getattr(core_of(self.members[index]), "s", None)
        return not self.is_remote and hasattr(state, "__index__") and bool(state == observation)

    def _unless_overwritten(self, last: Any, first: Any) -> Any:
        """Return an episode's last observation, or None if it may be the next one's first.

        A vector env does not copy it before the reset, which may write to the same array.
        """
        if np.isscalar(last):
            return last
        try:
            return None if self.coder.key(last) == self.coder.key(first) else last
        except ValueError:  # After a termination it may lie outside the space.
            return last

    def _arrivals(self, batch: Any) -> list[Any]:
        """Split a batch, and keep a copy, as the env may write the next one over it."""
        observations = self._observations(batch)
        self._latest = (batch, copy.deepcopy(observations))
        return observations

    def _origins(self, step: RealStep) -> list[Any]:
        """Return the members' observations before a step, or None for those that are lost."""
        batch, observations = self._latest
        if step.observation is batch:
            return observations
        if is_overwritten(step):
            return [None] * self.num_envs
        return self._observations(step.observation)

    def _observations(self, batch: Any) -> list[Any]:
        observations = self.coder.split(batch)
        if observations is None or len(observations) != self.num_envs:
            raise ValueError(
                f"The agent was built on {self.num_envs} envs in a vector, so it needs a batch of "
                f"as many observations, not {batch!r:.200}."
            )
        return observations


class _SingleDriver(Driver):
    is_single = True

    def __init__(self, env: Env) -> None:
        super().__init__(env, (env.observation_space, env.action_space), [env], [])
        autoresets = (layer for layer in layers(env) if isinstance(layer, gym.wrappers.Autoreset))
        self._autoreset = next(autoresets, None)

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        self.is_resetting = [False]
        return checked_reset(self.env, seed)

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        return checked_step(self.env, action)

    def split(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        if self._autoreset is not None:
            self.is_resetting = [self._autoreset.autoreset]
        return [(observation, info)]

    def split_step(self, step: RealStep) -> dict[int, RealStep]:
        steps = {} if self.is_resetting[0] else {0: step}
        if self._autoreset is not None:
            self.is_resetting = [bool(step.terminated or step.truncated)]
        return steps

    def reset_finished(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        return self.reset(None) if dones else (observation, info)


class _VectorDriver(Driver):
    def __init__(self, env: Any) -> None:
        wrappers = []
        self._core = env
        while isinstance(self._core, VectorWrapper):
            wrappers.append(self._core)
            self._core = self._core.env
        core = self._core
        self.is_remote = not hasattr(core, "envs")
        if isinstance(core, FiniteMDPVectorEnv):
            members: list[Env] = [FiniteMDPEnv(core.mdp)]
        elif isinstance(core, SystemVectorEnv):
            members = [core.single_env]
        elif self.is_remote:
            members = members_of_vector_env(core)
        else:
            members = core.envs
        spaces = (env.single_observation_space, env.single_action_space)
        super().__init__(env, spaces, members, wrappers)
        can_ask = self.is_remote and hasattr(core, "call")
        if can_ask:
            self.drift = self.drift or drift_elsewhere(core.call("__str__"))
        if can_ask and all(core.call("has_wrapper_attr", "action_masks")):
            self.mask_methods = [partial(self._remote_mask, i) for i in range(self.num_envs)]
        # The metadata may be a dict that several vector envs share, so the attribute comes first.
        mode = getattr(core, "autoreset_mode", env.metadata.get("autoreset_mode"))
        self._mode = AutoresetMode(mode or AutoresetMode.NEXT_STEP)

    def split(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        if self._mode is AutoresetMode.NEXT_STEP:
            self.is_resetting = list(getattr(self._core, "_autoreset_envs", self.is_resetting))
        observations = self._arrivals(observation)
        return [(one, member_info(info, i)) for i, one in enumerate(observations)]

    def split_step(self, step: RealStep) -> dict[int, RealStep]:
        columns = zip(
            self._origins(step),
            iterate(self.env.action_space, step.action),
            step.reward,
            self._arrivals(step.next_observation),
            step.terminated,
            step.truncated,
            self.split_info(step.info),
            strict=True,
        )
        dones = np.logical_or(step.terminated, step.truncated)
        steps = {}
        for i, one in enumerate(map(RealStep._make, columns)):
            if self._mode is AutoresetMode.SAME_STEP and dones[i]:
                if one.info is None:
                    raise ValueError("With same-step autoreset, observe() needs the step's info.")
                last = self._unless_overwritten(one.info["final_obs"], one.next_observation)
                one = one._replace(next_observation=last, info=one.info.get("final_info"))
            if not self.is_resetting[i]:
                steps[i] = one
        if self._mode is AutoresetMode.NEXT_STEP:
            self.is_resetting = list(dones)
        return steps

    def reset_finished(self, observation: Any, info: Any, dones: Any) -> tuple[Any, Any]:
        if self._mode is not AutoresetMode.DISABLED or not dones.any():
            return observation, info
        observation, fresh = self.env.reset(options={"reset_mask": np.array(dones)})
        infos = [member_info(fresh if done else info, i) for i, done in enumerate(dones)]
        return observation, infos

    def _remote_mask(self, index: int) -> Any:
        return self._core.call("action_masks")[index]


class _VecEnvDriver(Driver):
    def __init__(self, env: Any) -> None:
        wrappers = []
        self._core = env
        while hasattr(self._core, "venv"):
            wrappers.append(self._core)
            self._core = self._core.venv
        self.is_remote = not hasattr(self._core, "envs")
        members = members_of_vec_env(self._core) if self.is_remote else self._core.envs
        super().__init__(env, (env.observation_space, env.action_space), members, wrappers)
        if self.is_remote:
            self.drift = self.drift or drift_elsewhere(self._core.env_method("__str__"))
        if self.is_remote and self._core.has_attr("action_masks"):
            self.mask_methods = [partial(self._remote_mask, i) for i in range(self.num_envs)]

    def join_actions(self, actions: Actions, numbers: list[int]) -> Any:
        if actions.is_nested:
            return list(map(actions.action, numbers))
        return super().join_actions(actions, numbers)

    def reset(self, seed: int | None) -> tuple[Any, Any]:
        if seed is not None:
            self.env.seed(seed)
        return self.env.reset(), list(self._core.reset_infos)

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, Any]:
        observation, rewards, dones, infos = self.env.step(action)
        return observation, rewards, dones, np.zeros_like(dones), infos

    def split(self, observation: Any, info: Any) -> list[tuple[Any, Info]]:
        """After an end, the step's info is the old episode's, so the reset's is taken."""
        infos = [{}] * self.num_envs if info is None else info
        return [
            (one, self._core.reset_infos[i] if "terminal_observation" in infos[i] else infos[i])
            for i, one in enumerate(self._arrivals(observation))
        ]

    def split_step(self, step: RealStep) -> dict[int, RealStep]:
        if step.info is None:
            raise ValueError("With an SB3 VecEnv, observe() needs the step's infos.")
        observations = self._origins(step)
        next_observations = self._arrivals(step.next_observation)
        steps = {}
        for i, observation in enumerate(observations):
            info = step.info[i]
            truncated = info.get("TimeLimit.truncated", False)
            terminated = bool(step.terminated[i]) and not truncated
            reached = next_observations[i]
            if "terminal_observation" in info:
                reached = self._unless_overwritten(info["terminal_observation"], reached)
            action, reward = step.action[i], step.reward[i]
            steps[i] = RealStep(observation, action, reward, reached, terminated, truncated, info)
        return steps

    def _remote_mask(self, index: int) -> Any:
        return self._core.env_method("action_masks", indices=index)[0]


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
    if isinstance(env, type):
        raise TypeError(f"env is the class {env.__name__}. Pass an instance, as {env.__name__}().")
    if all(hasattr(env, name) for name in ("reset", "step", "action_space")):
        raise TypeError(old_api(f"{type(env).__name__} is not a gymnasium.Env"))
    raise TypeError(
        f"env must be a Gymnasium env, an env id, a vector env or an SB3 VecEnv, not "
        f"{type(env).__name__}. For a FiniteMDP, pass FiniteMDPEnv(mdp)."
    )
