"""`OnlinePIAgent`: the interface. The algorithm itself is in `loop`."""

from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, Self

from ..algorithm.base_policy import BasePolicy
from ..algorithm.loop import Loop
from ..algorithm.policy import Fit, Policy, Switch
from ..algorithm.protocols import EstimatorFactory, Exploration, Improvement, QFactors
from ..algorithm.settings import Settings
from ..envs.making import default_gamma
from ..evaluation import predicting, what_if
from ..evaluation.certificate.from_samples import certificate_from_samples
from ..evaluation.certificate.from_table import certificate_from_table
from ..evaluation.certificate.report import AgentCertificate
from ..evaluation.export import export_onnx
from ..evaluation.policy_table import tabulate
from ..evaluation.trace import Trace
from ..evaluation.view import AgentView
from ..live.drivers import make_driver
from ..live.problem import Problem
from ..live.real_step import Info, RealStep
from ..live.trust import TableContradicted
from ..mdp.policy_table import PolicyTable
from ..simulators.function import Simulator
from ..simulators.sampler import CallCounter
from ..spaces.actions import Actions
from ..spaces.observations import DiscreteCoder
from ..spaces.states import KnownStates
from ..support.budget import Budget
from ..support.checks import flag
from ..support.limits import enforce
from ..support.types import Floats, PathLike
from ..support.versions import versions
from . import attaching
from .auto import resolve_auto
from .episode import Episode
from .parts import ARGUMENTS, agent_arguments, check_options
from .saving import agent_file
from .saving.agent_file import Saved
from .sb3.arguments import SB3_ARGUMENTS, drops_policy_name, own_custom_objects, split_off_sb3
from .sb3.logs import LogOptions, Logs
from .sb3.model import Sb3Model
from .sb3.schedule import EpisodeMonitor, Schedule, checked_limits, step_locals


class OnlinePIAgent(Sb3Model):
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
        ``"pooled"``, ``"approximate"``, ``"monte_carlo"``, ``"exact"``, ``"optimistic"`` or
        ``"average"``; a `Pooled`, `Approximate`, `MonteCarlo` or `Optimistic` with settings; or
        your own `QFactors`. With no table, ``"average"`` is ``Approximate(average=True)``.
        ``"auto"`` is approximate for a `SystemEnv`, float observations, over 10,000 joint actions,
        or states that seldom recur in a short simulation. Otherwise it is pooled; but Monte Carlo
        for a `SystemEnv` if `update_policy` is false.
    exploration
        Which extra states are improved: ``"guided"``, ``"uniform"``, ``"parallel"``,
        ``"restarts"`` or None; a `Guided`, `Uniform`, `Parallel` or `Restarts` with settings;
        or your own `Exploration`.
    improvement
        ``"best"``, ``"first"`` (any strictly better control), ``"sampled"`` or
        ``"agent_by_agent"``; a `Sampled` with settings; or your own `Improvement`.
        ``"auto"`` is the best, but agent by agent for approximate Q-factors and more than 16
        joint actions, or more than 64 in a `SystemEnv`.
    simulator
        ``"auto"`` takes the env's table or system equation, and otherwise copies the env.
        ``"table"`` and ``"copy"`` insist on one. None simulates nothing, so pooled Q-factors
        learn from real steps alone. Or pass your own `Simulator`.
    base_policy
        The paper's μ⁰: an array, a mapping, a function of the observation, or an object with
        SB3's ``predict``. ``"env"`` takes the env's own ``base_policy``.
        The default is the first allowed action. A function is tried on a batch of observations,
        and called on one at a time if that fails or differs.
    update_policy
        If false, `act` returns the improved control, and the policy stays the base policy. With
        exact or Monte Carlo Q-factors, that is the plain rollout algorithm.
    lookahead
        1 improves the visited state directly, 2 improves its successors first, and so on.
    seed
        Seeds the agent, and the env's first reset in `learn`.
    use_masks
        Whether ``action_masks()`` and ``info["action_mask"]`` bind.
    history_size
        How many of the latest switches `history` keeps.
    time_budget
        Seconds after which `act` starts no more simulation and no more extra states. The visited
        state is always improved. A fit goes on over as many calls as it needs.
        With a budget, a seed does not repeat the run.
    **sb3_arguments
        ``verbose``, ``tensorboard_log`` and ``stats_window_size`` work as in SB3. A policy's name,
        before the env or as ``policy``, and ``device`` mean nothing here. A setting of PPO or DQN
        is ignored with a warning.

    Attributes
    ----------
    num_timesteps : int
        The real transitions, since `learn` last reset the count.
    """

    num_timesteps: int

    @drops_policy_name
    def __init__(
        self,
        env: Any,
        *,
        gamma: float | None = None,
        q_factors: str | EstimatorFactory | QFactors = "auto",
        exploration: str | Exploration | None = "guided",
        improvement: str | Improvement = "auto",
        simulator: str | Simulator | None = "auto",
        base_policy: Any = None,
        update_policy: bool = True,
        lookahead: int = 1,
        seed: int | None = None,
        use_masks: bool = True,
        history_size: int = 100_000,
        time_budget: float | None = None,
        **sb3_arguments: Any,
    ) -> None:
        for_logs, unknown = split_off_sb3(sb3_arguments)
        check_options(unknown, [*ARGUMENTS, *SB3_ARGUMENTS])
        driver = make_driver(env, gamma)
        if gamma is None:
            gamma = default_gamma(driver.members[0] if driver.members else None)
        arguments = {
            "gamma": gamma,
            "q_factors": q_factors,
            "exploration": exploration,
            "improvement": improvement,
            "simulator": simulator,
            "update_policy": update_policy,
            "lookahead": lookahead,
            "seed": seed,
            "use_masks": use_masks,
            "history_size": history_size,
            "time_budget": time_budget,
        }
        probed = CallCounter()
        settings = Settings(**resolve_auto(agent_arguments(arguments), driver, base_policy, probed))
        states = KnownStates(driver.coder, Actions.of(driver.action_space, settings.splits_actions))
        base = BasePolicy(base_policy, states.coder, states.actions)
        base.take_up(driver.members)
        problem = Problem(states, settings.gamma, settings.use_masks)
        problem.counter.calls = probed.calls
        policy = Policy(states, base, settings.history_size)
        self._set_up(Saved(Loop(problem, policy, settings), Episode(), 0, LogOptions(**for_logs)))
        attaching.move_to_env(self._loop, driver)
        self._describe_env(driver)

    def act(self, obs: Any, info: Any = None) -> Any:
        """Improve the policy at `obs` and at the extra states, and return the action to take.

        Pass the `info` that came with `obs` if it holds an action mask. An agent that was built
        on a vector env takes and returns batches. With no simulator, the action may differ from
        the policy's, in order to explore.
        """
        problem = self._loop.problem
        driver, actions = problem.live, problem.states.actions
        problem.budget.start_step(self._loop.settings.time_budget)
        numbers = [
            0 if driver.is_resetting[index] else self._act_in(index, observation, member_info)
            for index, (observation, member_info) in enumerate(driver.split(obs, info))
        ]
        self._unobserved = driver.is_resetting.count(False)
        self.num_timesteps += self._unobserved
        return driver.join_actions(actions, numbers)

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
        loop = self._loop
        whole = RealStep(obs, action, reward, next_obs, terminated, truncated, info)
        steps = loop.problem.live.split_step(whole)
        for index, step in steps.items():
            try:
                transition = loop.problem.transition(index, step, self.num_timesteps)
            except TableContradicted as contradiction:
                attaching.give_up_table(loop, str(contradiction))
                transition = loop.problem.transition(index, step, self.num_timesteps)
            if transition is not None:
                loop.estimator.observe(transition)
        self.num_timesteps += max(len(steps) - self._unobserved, 0)
        self._unobserved = 0
        self._monitor.add(steps, self._logs)

    def learn(
        self,
        total_timesteps: int | None = None,
        callback: Any = None,
        log_interval: int | None = None,
        tb_log_name: str = "OnlinePI",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
        use_masking: bool | None = None,
        *,
        seconds: float | None = None,
    ) -> Self:
        """Take `total_timesteps` more real steps, or learn for `seconds`, and return the agent.

        Parameters
        ----------
        total_timesteps
            Real steps. Simulated transitions are counted apart, in `simulator_calls`.
        callback
            An SB3 callback, a function of (locals, globals), or a list of these. One that
            returns false stops the run.
        log_interval
            Call `dump_logs` after this many episodes, as DQN does. None calls it after every 2,048
            steps of each env, as PPO does. If logs are written, it is also called at the end, and
            every few seconds while a policy is being fitted.
        tb_log_name
            The name of the run in TensorBoard.
        reset_num_timesteps
            If false, keep counting, and go on mid-episode if the env is where it was left.
        progress_bar
            Show a bar on standard error.
        use_masking
            sb3-contrib's name for `use_masks`. It can change that only before the first step.
        seconds
            Stop after about this long. With `total_timesteps` too, whichever ends first ends the
            run. How far a seed gets then depends on the machine.
        """
        steps, seconds = checked_limits(total_timesteps, seconds)
        if use_masking is not None:
            self._loop = attaching.with_masks(self._loop, flag("use_masking", use_masking))
        driver, episode = self._loop.problem.live, self._episode
        episode.resume(driver, self._loop.problem.states)
        if reset_num_timesteps:
            self.num_timesteps = 0
            episode.now = None
        self._logs.start(self.num_timesteps, steps, tb_log_name, reset_num_timesteps)
        schedule = Schedule(self, self._logs, callback, log_interval, tb_log_name)
        budget = Budget(seconds, steps is None, self.dump_logs if self._logs.are_written else None)
        self._loop.problem.budget = budget
        try:
            schedule.run(self._take_step, self._name_results, budget, progress_bar)
        finally:
            self._loop.problem.budget = Budget()
            episode.pause(driver)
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
        gets the fitted policy's action, if there is one, and else the base policy's. In an env
        with masks, pass them as `action_masks`, unless it is a `SystemEnv`.
        """
        return predicting.predict(self._loop, observation, action_masks), state

    def q_values(self, obs: Any) -> Floats:
        """Return Q_μ(obs, ·) as rewards: −inf for a forbidden action, NaN for an untried one.

        The shape is that of the action space's sizes. On a `SystemEnv` any state may be asked
        about. Elsewhere, all are NaN at a state that the agent has not met. The run goes on as if
        this had not been called, though Monte Carlo Q-factors add their rollouts to
        `simulator_calls`. `plot_q_factors` also shows how uncertain they are.
        """
        return what_if.q_values(self._loop, self._loop.problem.states.coder.key(obs))

    def certificate(self) -> AgentCertificate:
        """Say how far the policy is from optimal: exactly with a table, or else from samples."""
        model = self._loop.problem.model
        if model is None:
            return certificate_from_samples(self._loop)
        return certificate_from_table(self._loop, model)

    def trace(self) -> AbstractContextManager[Trace]:
        """Record every decision within a ``with`` block, which gets the `Trace` to print."""
        return view_of(self).trace()

    def set_env(self, env: Any, force_reset: bool = True) -> None:
        """Go on in another env with the same spaces. The policy is kept as the new base policy.

        Pooled estimates are kept as a guide, and each is replaced by its next sample wherever the
        env may differ. With `force_reset`, `learn` starts a new episode.
        """
        driver = make_driver(env, self.gamma)
        self._loop.policy.base.take_up(driver.members)
        attaching.move_to_env(self._loop, driver)
        self._describe_env(driver)
        if force_reset:
            self._episode = Episode()

    def save(self, path: PathLike | IO[bytes], exclude: Any = None, include: Any = None) -> None:
        """Write the agent as a zip of JSON and arrays. A failure leaves any old file whole.

        `path` may be a binary file object. `exclude` and `include` choose what SB3 pickles, and
        mean nothing here.
        """
        agent_file.save(path, self._saved())

    @classmethod
    def load(
        cls,
        path: PathLike | IO[bytes],
        env: Any = None,
        device: Any = None,
        custom_objects: Any = None,
        print_system_info: bool = False,
        force_reset: bool = False,
        **parts: Any,
    ) -> Self:
        """Read a saved agent. Without an env it can predict, but not learn.

        Code is never saved, so pass any part of your own again by its keyword. That holds for a
        base policy too, unless it is an array, or a table or a fit has wholly replaced it. One that
        was ``"env"`` comes from `env`. So do a `SystemEnv`'s masks: without it, pass
        `action_masks` to `predict`.

        A keyword, or an entry of `custom_objects`, may also replace a part, `gamma`, `seed`,
        `history_size`, `time_budget` or an option for logging. With another `gamma` the policy is
        kept, and its Q-factors are estimated anew.

        The other arguments are SB3's. `force_reset` is as in `set_env`, and `print_system_info`
        prints the versions in use. `device` means nothing here.
        """
        if print_system_info:
            print(versions())
        for_logs, parts = split_off_sb3(own_custom_objects(custom_objects) | parts)
        agent = cls.__new__(cls)
        saved = agent_file.load(path, parts, spare={})
        agent._set_up(saved._replace(log_options=replace(saved.log_options, **for_logs)))  # noqa: SLF001
        if env is not None:
            agent.set_env(env, force_reset=force_reset)
        return agent

    def policy_table(self, observations: Any = None) -> PolicyTable:
        """Return states with their actions and values, for ``pandas.DataFrame`` or `to_csv`.

        The states are a list or a batch of `observations`, or else all that the agent knows. With
        a table the values are exact, and otherwise they are estimates. A state that was never
        visited has one only on a `SystemEnv`.
        """
        return tabulate(self._loop, observations)

    def export_onnx(self, path: PathLike) -> None:
        """Write the policy of `predict` as an ONNX model, which runs without this package.

        It takes a float32 batch ``"observation"`` and, if the env has masks, a bool batch
        ``"action_mask"``. It gives the env's actions as ``"action"``, in int64. The policy must
        be a fitted network, or be over `Discrete` observations. This needs the extra ``onnx``.
        """
        export_onnx(self._loop, Path(path))

    @property
    def policy(self) -> Any:
        """A copy of μ: an array by ``observation - start`` for `Discrete`, else a mapping."""
        policy, states = self._loop.policy, self._loop.problem.states
        if not isinstance(states.coder, DiscreteCoder):
            return predicting.PolicyMapping(policy)
        if not states.is_listed:
            subject = "The policy's length (predict has no limit)"
            enforce("enumerated_states", states.coder.n, subject)
        return states.actions.flat(policy.everywhere())

    @property
    def history(self) -> list[Switch]:
        """The latest switches, oldest first."""
        return list(self._loop.policy.history)

    @property
    def fits(self) -> list[Fit]:
        """The latest fitted policies of approximate Q-factors and their tests, oldest first."""
        return list(self._loop.policy.fits)

    @property
    def n_switches(self) -> int:
        """The number of switches so far, including those that `history` has dropped."""
        return self._loop.policy.n_switches

    @property
    def simulator_calls(self) -> int:
        """The number of simulated transitions so far."""
        return self._loop.problem.counter.calls

    @property
    def gamma(self) -> float:
        """The discount factor."""
        return self._loop.settings.gamma

    @gamma.setter
    def gamma(self, gamma: float) -> None:
        raise AttributeError(
            "The Q-factors are for one gamma. To go on with another, save the agent and call "
            "OnlinePIAgent.load(path, env, gamma=...)."
        )

    def __repr__(self) -> str:
        changes = f"{self.n_switches:,} switches"
        if self.fits:
            changes = f"{sum(fit.is_adopted for fit in self.fits)} of {len(self.fits)} fits adopted"
        return (
            f"<OnlinePIAgent: {self.num_timesteps:,} real steps, {self.simulator_calls:,} "
            f"simulator calls, {changes}>"
        )

    def _set_up(self, saved: Saved) -> None:
        self._logs = Logs(saved.log_options)
        self._monitor = EpisodeMonitor()
        self._loop = saved.loop
        self._episode = saved.episode
        self.num_timesteps = saved.num_timesteps
        self._unobserved = 0  # Steps that `act` has counted and `observe` must not.

    def _act_in(self, index: int, observation: Any, info: Info) -> int:
        """Take one turn of the loop for a member of the env, and return the action's number."""
        loop, problem = self._loop, self._loop.problem
        if loop.settings.declared_q_factors.follows_changes:
            attaching.follow_table_if_due(loop)
        if loop.settings.declared_q_factors.fits_policy and not loop.policy.has_switches:
            problem.limit_known_states()
        try:
            state = problem.visit(observation, info, index, loop.policy.step)
        except TableContradicted as contradiction:
            attaching.give_up_table(loop, str(contradiction))
            return self._act_in(index, observation, info)
        if loop.settings.declared_q_factors.needs_recurrence:
            problem.warn_if_states_seldom_recur(loop.policy.step, loop.settings.update_policy)
        with problem.isolated():
            return loop.step(state)

    def _take_step(self) -> RealStep:
        """Take one real step in each member. If the env fails, the next step starts an episode."""
        loop, episode, driver = self._loop, self._episode, self._loop.problem.live
        if episode.now is None:
            seed = loop.settings.seed
            if seed is not None and loop.policy.step > 0:  # Only the first reset gets the seed.
                seed = int(loop.context.rng.integers(2**31))
            episode.now = driver.reset(seed)
            self._monitor.restart()
            loop.problem.visits.end_all_episodes()
        observation, info = episode.now
        action = self.act(observation, info)
        episode.now = None
        next_observation, reward, terminated, truncated, info = driver.step(action)
        step = RealStep(observation, action, reward, next_observation, terminated, truncated, info)
        self.observe(*step)
        dones = terminated | truncated
        start = loop.exploration.next_start(loop.context, dones) if driver.is_single else None
        if start is None:
            episode.now = driver.reset_finished(next_observation, info, dones)
        else:
            episode.now = driver.reset_to(loop.context.observation(start))
            self._monitor.restart()
            loop.problem.visits.end_all_episodes()
        return step

    def _name_results(self, step: RealStep) -> dict[str, Any]:
        return step_locals(step, current_observation(self), self._loop.problem.live, self._monitor)


def view_of(agent: OnlinePIAgent) -> AgentView:
    """Return the view through which the packages above this one read an agent."""
    if not isinstance(agent, OnlinePIAgent):
        raise TypeError(f"This figure needs an OnlinePIAgent, not a {type(agent).__name__}.")
    return AgentView(agent._loop)  # noqa: SLF001


def current_observation(agent: OnlinePIAgent) -> Any:
    """Return the observation where `learn` left the env, or None."""
    now = agent._episode.now  # noqa: SLF001
    return None if now is None else now[0]
