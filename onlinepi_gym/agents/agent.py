"""`OnlinePIAgent`: the interface. The algorithm itself is in `loop`."""

import time
from contextlib import AbstractContextManager
from typing import Any, Self

import numpy as np

from ..envs.making import default_gamma
from ..simulators.drivers import Driver, make_driver
from ..simulators.stepped import Simulator
from ..spaces.actions import Actions, describe_actions
from ..spaces.observations import DiscreteCoder
from ..support.checks import whole_number
from ..support.limits import enforce
from ..support.types import Floats, PathLike
from . import policy_view, saving
from .base_policy import policy_of
from .callbacks import Callbacks, as_vec_env, progress, silent_logger, step_locals
from .certificate import AgentCertificate, certificate
from .core import Core
from .episode import Episode, restart_at_random
from .exploration import Restarts
from .loop import Switch
from .protocols import Exploration, Improvement, QFactors
from .q_factors.base import BuiltInQFactors
from .settings import Settings, check_options
from .trace import Trace, tracing


class OnlinePIAgent:
    """On-line policy iteration: act, and improve the policy at the states that are met.

    Drive it with `act` and `observe` in your own loop, or with Stable-Baselines3's `learn`,
    `predict`, `save` and `load`.

    Parameters
    ----------
    env
        An env, an env id, a model file, a Gymnasium vector env or an SB3 VecEnv.
    gamma
        The discount factor. None is that of the env's model, or else 0.99.
    q_factors
        ``"pooled"``, ``"monte_carlo"``, ``"exact"``, ``"optimistic"``, ``"approximate"`` or
        ``"average"``; a `Pooled`, `MonteCarlo`, `Optimistic` or `Approximate` with settings; or
        your own `QFactors`.
    exploration
        Which extra states are improved: ``"guided"``, ``"uniform"``, ``"parallel"``,
        ``"restarts"`` or None; a `Guided`, `Uniform`, `Parallel` or `Restarts` with settings;
        or your own `Exploration`.
    improvement
        ``"best"``, ``"first"`` (any strictly better control), ``"sampled"`` or
        ``"agent_by_agent"``; a `Sampled` with settings; or your own `Improvement`.
    simulator
        ``"auto"`` samples the env's table where that is true, and otherwise copies the env.
        ``"table"`` and ``"copy"`` insist on one. None learns from real steps alone. Or pass your
        own `Simulator`.
    base_policy
        The paper's μ⁰: an array, a mapping, a function of the observation, or an object with
        SB3's ``predict``. ``"env"`` takes the env's own ``base_policy``.
        The default is the first allowed action.
    update_policy
        False gives the plain rollout algorithm: `act` returns the improved control, and the
        policy stays the base policy.
    lookahead
        The states up to this many steps ahead, less one, are improved first, deepest first.
    seed
        Seeds the agent, and the env's first reset in `learn`.
    use_masks
        Whether ``action_masks()`` and ``info["action_mask"]`` bind.
    history_size
        How many of the latest switches `history` keeps.
    time_budget
        Seconds after which `act` starts no more simulation and no more extra states. The visited
        state is always improved. With a budget, a seed does not repeat the run.

    Attributes
    ----------
    num_timesteps : int
        The real transitions, since `learn` last reset the count.
    """

    num_timesteps: int
    _logger: Any

    def __init__(
        self,
        env: Any,
        *,
        gamma: float | None = None,
        q_factors: str | BuiltInQFactors | QFactors = "pooled",
        exploration: str | Exploration | None = "guided",
        improvement: str | Improvement = "best",
        simulator: str | Simulator | None = "auto",
        base_policy: Any = None,
        update_policy: bool = True,
        lookahead: int = 1,
        seed: int | None = None,
        use_masks: bool = True,
        history_size: int = 100_000,
        time_budget: float | None = None,
        **unknown: Any,
    ) -> None:
        settings = Settings(
            gamma=gamma,
            q_factors=q_factors,
            exploration=exploration,
            improvement=improvement,
            simulator=simulator,
            update_policy=update_policy,
            lookahead=lookahead,
            seed=seed,
            use_masks=use_masks,
            history_size=history_size,
            time_budget=time_budget,
        )
        check_options(unknown, [*vars(settings), "base_policy"])
        driver = make_driver(env, settings.gamma)
        if settings.gamma is None:
            settings.gamma = default_gamma(driver.members[0] if driver.members else None)
        if isinstance(base_policy, str) and base_policy == "env":
            base_policy = policy_of(driver.members)
        actions = Actions(describe_actions(driver.action_space))
        self._adopt(Core(settings, driver.coder, actions, base_policy), Episode(), 0)
        self._core.attach(driver, is_same=False)

    def act(self, obs: Any, info: Any = None) -> Any:
        """Improve the policy at `obs` and at the extra states, and return the action to take.

        Pass the `info` that came with `obs` if it holds an action mask. An agent that was built
        on a vector env takes and returns batches.
        """
        core, driver = self._core, self._driver
        numbers, budget = [], core.settings.time_budget
        if budget is not None:
            core.run.deadline = time.perf_counter() + budget
        for lane, (one, lane_info) in enumerate(driver.lanes(obs, info)):
            numbers.append(0 if driver.resting[lane] else core.act(one, lane_info, lane))
        self._unobserved = driver.num_envs - sum(map(bool, driver.resting))
        self.num_timesteps += self._unobserved
        actions = core.states.actions
        return (
            actions.action(numbers[0]) if driver.is_single else actions.actions(np.array(numbers))
        )

    def observe(
        self,
        obs: Any,
        action: Any,
        reward: Any,
        next_obs: Any,
        terminated: Any,
        truncated: Any,
        info: Any = None,
    ) -> None:
        """Add a real transition to what the agent knows, and check it against the table.

        This is optional with a simulator. For an SB3 VecEnv, pass its `dones` as `terminated`,
        and its `infos`.
        """
        found = self._driver.transitions(obs, action, reward, next_obs, terminated, truncated, info)
        for transition in found:
            self._core.observe(transition)
        self.num_timesteps += max(len(found) - self._unobserved, 0)
        self._unobserved = 0

    def learn(
        self,
        total_timesteps: int,
        callback: Any = None,
        log_interval: int | None = None,
        tb_log_name: str = "OnlinePI",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Take `total_timesteps` more real steps, and return the agent.

        Parameters
        ----------
        total_timesteps
            Real steps. Simulated transitions are counted apart, in `simulator_calls`.
        callback
            An SB3 callback, a function of (locals, globals), or a list of these. One that
            returns false stops the run.
        log_interval
            Call `dump_logs` after this many episodes.
        tb_log_name
            Passed on to the callbacks.
        reset_num_timesteps
            If false, keep counting, and go on mid-episode if the env is where it was left.
        progress_bar
            Show a bar on standard error.
        """
        steps = whole_number("total_timesteps", total_timesteps)
        driver, episode = self._driver, self._episode
        callbacks = Callbacks(callback, self)
        episode.resume(driver, self._core.states)
        if reset_num_timesteps:
            self.num_timesteps, episode.now = 0, None
        start, episodes = self.num_timesteps, 0
        try:
            callbacks.start(
                {"self": self, "total_timesteps": start + steps, "tb_log_name": tb_log_name}
            )
            with progress(steps, progress_bar) as show:
                while self.num_timesteps < start + steps:
                    result = self._step(driver, episode)
                    if show:
                        show(self.num_timesteps - start)
                    if log_interval and (episodes := episodes + np.sum(result[3])) >= log_interval:
                        episodes = 0
                        self.dump_logs()
                    if callbacks and not callbacks.step(step_locals(driver.is_single, *result)):
                        break
            callbacks.end()
        finally:
            if episode.now is not None:
                episode.seal(driver)
        return self

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Return (action, `state`) for an observation, or an array of actions for a batch.

        This never learns or simulates, and the policy is always deterministic. An unseen state
        gets the base policy's action.
        """
        return policy_view.predict(self._core.run, observation, action_masks), state

    def q_values(self, obs: Any) -> Floats:
        """Return Q_μ(obs, ·) as rewards: −inf for a forbidden action, NaN for an untried one.

        The shape is that of the action space's sizes. The run goes on as if this had not been
        called, though Monte Carlo Q-factors add their rollouts to `simulator_calls`.
        """
        return policy_view.q_values(self._core, obs)

    def certificate(self) -> AgentCertificate:
        """Say where the policy is known to be optimal, and whether that is proved or estimated."""
        return certificate(self._core)

    def trace(self) -> AbstractContextManager[Trace]:
        """Record every decision within a ``with`` block, which gets the `Trace` to print."""
        return tracing(self._core)

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        """Go on in another env with the same spaces. The policy is kept as the new base policy.

        Pooled estimates are kept as a guide, and each is replaced by its next sample wherever the
        env may differ. With `force_reset`, `learn` starts a new episode.
        """
        core = self._core
        is_same = core.driver is None or env is core.driver.env
        core.attach(make_driver(env, self.gamma), is_same)
        if force_reset:
            self._episode = Episode()

    def save(self, path: PathLike) -> None:
        """Write the agent to a zip of JSON and arrays. A failure leaves any old file whole."""
        saving.save(path, self._core, self._episode, self.num_timesteps)

    @classmethod
    def load(cls, path: PathLike, env: Any = None, **parts: Any) -> Self:
        """Read a saved agent. Without an env it can predict, but not learn.

        Code is never saved: pass a base policy that is not an array, and any part of your own,
        again by its keyword.
        """
        agent = cls.__new__(cls)
        agent._adopt(*saving.load(path, parts))
        if env is not None:
            agent.set_env(env, force_reset=False)
        return agent

    @property
    def policy(self) -> Any:
        """A copy of μ: an array by ``observation - start`` for `Discrete`, else a mapping."""
        states = self._core.states
        if not isinstance(states.coder, DiscreteCoder):
            return policy_view.PolicyMapping(states)
        if not states.n_listed:
            enforce(
                "enumerated_states", states.coder.n, "The policy's length (predict has no limit)"
            )
        return states.actions.actions(self._core.policy_numbers())

    @property
    def history(self) -> list[Switch]:
        """The latest switches, oldest first."""
        return list(self._core.loop.history)

    @property
    def n_switches(self) -> int:
        """The number of switches so far, including those that `history` has dropped."""
        return self._core.loop.n_switches

    @property
    def simulator_calls(self) -> int:
        """The number of simulated transitions so far."""
        return self._core.run.tally.calls

    @property
    def gamma(self) -> float:
        """The discount factor."""
        assert self._core.settings.gamma is not None
        return self._core.settings.gamma

    @property
    def env(self) -> Any:
        """The env, or None."""
        return None if self._core.driver is None else self._core.driver.env

    @property
    def logger(self) -> Any:
        """Where callbacks and `dump_logs` record. It writes nothing until `set_logger`."""
        if self._logger is None:
            self._logger = silent_logger()
        return self._logger

    def set_logger(self, logger: Any) -> None:
        """Record to an SB3 logger."""
        self._logger = logger

    def dump_logs(self) -> None:
        """Record the counts of steps, simulator calls and switches, and dump the logger."""
        self.logger.record("time/total_timesteps", self.num_timesteps)
        self.logger.record("train/simulator_calls", self.simulator_calls)
        self.logger.record("train/switches", self.n_switches)
        self.logger.dump(self.num_timesteps)

    def get_env(self) -> Any:
        """Return the env for SB3's tools: a single one in a DummyVecEnv, if SB3 is imported."""
        driver = self._core.driver
        if driver is None or not driver.is_single:
            return self.env
        if driver.vec_env is None or driver.vec_env is driver.env:
            driver.vec_env = as_vec_env(driver.env)
        return driver.vec_env

    def get_vec_normalize_env(self) -> None:
        """Return None: the agent normalises nothing. SB3's callbacks ask."""

    def __repr__(self) -> str:
        return (
            f"<OnlinePIAgent: {self.num_timesteps:,} real steps, {self.simulator_calls:,} "
            f"simulator calls, {self.n_switches:,} switches>"
        )

    def _adopt(self, core: Core, episode: Episode, num_timesteps: int) -> None:
        self._core, self._episode, self.num_timesteps = core, episode, num_timesteps
        self._unobserved = 0  # Steps that `act` has counted and `observe` must not.
        self._logger = None

    @property
    def _driver(self) -> Driver:
        if self._core.driver is None:
            raise ValueError("The agent has no env. Pass env= to load(), or call set_env(env).")
        return self._core.driver

    def _step(self, driver: Driver, episode: Episode) -> tuple[Any, Any, Any, Any, Any]:
        """Take one real step in each lane. If the env fails, the next step starts an episode."""
        if episode.now is None:
            episode.now = driver.reset(self._core.reset_seed())
        obs, info = episode.now
        action = self.act(obs, info)
        episode.now = None
        next_obs, reward, terminated, truncated, info = driver.step(action)
        self.observe(obs, action, reward, next_obs, terminated, truncated, info)
        dones = terminated | truncated
        restarts = self._core.settings.exploration
        if isinstance(restarts, Restarts) and (
            dones or self._core.loop.steps % restarts.every == 0
        ):
            episode.now = restart_at_random(driver, self._core.run)
        else:
            episode.now = driver.restart(next_obs, info, dones)
        return action, next_obs, reward, dones, info
