"""The members that Stable-Baselines3's tools and callbacks ask a model for."""

import io
import sys
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from ...algorithm.loop import Loop
from ...live.drivers import Driver
from ...support.normalisers import is_vec_normalize
from .. import attaching
from ..episode import Episode
from ..parts import PARTS
from ..saving import agent_file
from .arguments import missing_member
from .logs import Logs

_PARAMETERS = "onlinepi_gym agent"


class Sb3Model:
    """The members of `OnlinePIAgent` that exist for SB3's tools.

    Attributes
    ----------
    observation_space, action_space, n_envs
        The spaces of one env, or None if the agent has no env; and the number of envs.
    """

    num_timesteps: int
    observation_space: Any = None
    action_space: Any = None
    n_envs = 1
    device = "cpu"
    _loop: Loop
    _episode: Episode
    _logs: Logs
    _vec_env: Any = None

    @property
    def env(self) -> Any:
        """The env, or None."""
        driver = self._loop.problem.driver
        return None if driver is None else driver.env

    @property
    def verbose(self) -> int:
        """Above 0, `learn` prints its logs."""
        return self._logs.options.verbose

    @verbose.setter
    def verbose(self, level: int) -> None:
        self._logs.options = replace(self._logs.options, verbose=level)

    @property
    def tensorboard_log(self) -> str | None:
        """The folder in which `learn` writes TensorBoard's logs, or None."""
        return self._logs.options.tensorboard_log

    @tensorboard_log.setter
    def tensorboard_log(self, folder: Any) -> None:
        self._logs.options = replace(self._logs.options, tensorboard_log=folder)

    @property
    def ep_info_buffer(self) -> deque[dict[str, Any]]:
        """The return ``r``, length ``l`` and time ``t`` of the latest episodes."""
        return self._logs.episodes

    @property
    def ep_success_buffer(self) -> deque[Any]:
        """Their ``info["is_success"]``, if the env gives one."""
        return self._logs.successes

    @property
    def logger(self) -> Any:
        """Where callbacks and `dump_logs` record."""
        return self._logs.logger

    def set_logger(self, logger: Any) -> None:
        """Record to an SB3 logger."""
        self._logs.use(logger)

    def dump_logs(self) -> None:
        """Record SB3's ``rollout/`` and ``time/`` keys and our own counts, and dump the logger."""
        loop = self._loop
        own: dict[str, float] = {
            "simulator_calls": loop.problem.counter.calls,
            "switches": loop.policy.n_switches,
        }
        self._logs.record_time_left(self.num_timesteps, loop.problem.budget.left)
        self._logs.dump(self.num_timesteps, own | loop.estimator.figures())

    def get_env(self) -> Any:
        """Return the env for SB3's tools: a single one in a DummyVecEnv, if SB3 is imported."""
        env, sb3 = self.env, sys.modules.get("stable_baselines3.common.vec_env")
        if sb3 is None or not isinstance(env, gym.Env):
            return env
        if self._vec_env is None or self._vec_env.envs[0] is not env:
            try:
                self._vec_env = sb3.DummyVecEnv([lambda: env])
            except TypeError, NotImplementedError:  # It has no buffers for text or nested spaces.
                self._vec_env = _OneEnv(env)
        return self._vec_env

    def get_vec_normalize_env(self) -> Any:
        """Return the ``VecNormalize`` around the env, or None."""
        driver = self._loop.problem.driver
        return None if driver is None else next(filter(is_vec_normalize, driver.wrappers), None)

    @property
    def seed(self) -> int | None:
        """The seed. Setting it calls `set_random_seed`."""
        return self._loop.settings.seed

    @seed.setter
    def seed(self, seed: int | None) -> None:
        self.set_random_seed(seed)

    def set_random_seed(self, seed: int | None = None) -> None:
        """Seed the agent, and through it the env's next reset in `learn`. None changes nothing."""
        if seed is not None:
            self._loop.reseed(seed)

    def get_parameters(self) -> dict[str, bytes]:
        """Return all that the agent has learned, for `set_parameters`."""
        file = io.BytesIO()
        agent_file.save(file, self._saved())
        return {_PARAMETERS: file.getvalue()}

    def set_parameters(
        self, load_path_or_dict: Any, exact_match: bool = True, device: Any = None
    ) -> None:
        """Take over the policy and the Q-factors of a saved agent, or of `get_parameters`.

        This agent keeps its env, `gamma`, `num_timesteps` and logs, and lends any code that the
        saved one needs. The other settings are the saved agent's. The last two arguments are
        SB3's, and mean nothing here.
        """
        given, now = load_path_or_dict, self._loop
        if isinstance(given, Mapping):
            if not isinstance(given.get(_PARAMETERS), bytes):
                raise ValueError(
                    "These parameters are not from an OnlinePIAgent's get_parameters. To start "
                    "from another model's policy, build the agent with base_policy=model."
                )
            given = io.BytesIO(given[_PARAMETERS])
        spare = {role: getattr(now.settings, role) for role in PARTS}
        if now.policy.base.is_code:
            spare["base_policy"] = now.policy.base.given
        loop = agent_file.load(given, {"gamma": now.settings.gamma}, spare).loop
        if now.problem.driver is not None:
            loop.policy.base.take_up(now.problem.driver.members)
            attaching.move_to_env(loop, now.problem.driver)
        loop.on_decision = now.on_decision
        loop.problem.budget = now.problem.budget
        self._loop = loop

    if not TYPE_CHECKING:  # A type checker would take any name for a member.

        def __getattr__(self, name: str) -> Any:
            raise missing_member(self, name)

    def _saved(self) -> agent_file.Saved:
        return agent_file.Saved(self._loop, self._episode, self.num_timesteps, self._logs.options)

    def _describe_env(self, driver: Driver) -> None:
        self.observation_space = driver.observation_space
        self.action_space = driver.action_space
        self.n_envs = driver.num_envs


class _OneEnv:
    """What callbacks read of a VecEnv, for an env that no VecEnv can hold."""

    num_envs = 1

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self.envs = [env]
        self.observation_space = env.observation_space
        self.action_space = env.action_space

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self.envs[0].get_wrapper_attr(name)]

    def env_method(self, name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(name)]
