"""Approximate Q-factors, with one set of defaults, on large problems of many kinds.

python benchmarks/many_kinds.py [SECTION...]

Every score is of `predict`. A run has one core, and two run at a time.
"""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import numpy as np
from common import run_sections
from large_tasks import (
    CONTROL,
    LOST_SALES,
    SYSTEMS,
    Run,
    Task,
    learn,
    make_task,
    mean_return,
    predictions,
    two_at_a_time,
    worse_adoptions,
)
from unseen_problems import CourierRound, OffshoreMaintenance, WindFarmBattery

from onlinepi_gym import Approximate, OnlinePIAgent, SystemEnv

SEEDS = (700, 701, 702)
# The step that is under way may add 5%, which makes one minute or two.
SECONDS = 57
SECONDS_OF = {"airline": 114}
LIMIT = 120
# The RL Zoo's settings: the number of envs, whether they are normalised, and PPO's arguments.
ZOO: dict[str, tuple[int, bool, dict[str, Any]]] = {
    "CartPole-v1": (
        8,
        False,
        {"n_steps": 32, "batch_size": 256, "gae_lambda": 0.8, "gamma": 0.98, "n_epochs": 20}
        | {"learning_rate": lambda left: 1e-3 * left, "clip_range": lambda left: 0.2 * left},
    ),
    "Acrobot-v1": (16, True, {"n_steps": 256, "gae_lambda": 0.94, "n_epochs": 4}),
    "MountainCar-v0": (16, True, {"n_steps": 16, "gae_lambda": 0.98, "n_epochs": 4}),
}
# For each part: what to replace in `onlinepi_gym.q_factors.approximate` in order to do without it.
WITHOUT: dict[str, dict[str, Any]] = {
    "nothing": {},
    "the weight on the twins' differences": {"value_targets.LARGEST_TWIN_WEIGHT": 1.0},
    "the growing foresight": {"iteration.ApproximateIteration._extra_discount": 1.0},
    "damping": {"constants.DAMPING": 0.0},
    "rollouts beyond their first length": {"iteration.next_horizon": lambda *_: 1},
    "the probes (as long as affordable)": {"iteration.next_horizon": lambda _, h, *__: 2 * h},
    "the race's dropping of actions": {"racing.best_third": np.isfinite},
    "the base policy as an input": {"constants.FITS_WITHOUT_BASE": 10**9},
    "scattering": {"constants.FAILURES_BEFORE_SCATTERING": 10**9},
    "the search": {"constants.PAYING_STEPS": 0},
}


def on_a_system(name: str, seed: int) -> Run:
    return learn(make_task(name), seed, SECONDS_OF.get(name, SECONDS))


def systems() -> Iterator[str]:
    jobs = [(name, seed) for name in SYSTEMS for seed in SEEDS]
    runs = []
    for (name, seed), run in zip(jobs, two_at_a_time(on_a_system, jobs), strict=True):
        runs.append(run.scores)
        yield (
            f"{name}, seed {seed}: from {run.scores[0]:.5g} to {run.score_at(20):.5g} at 20 s, and "
            f"{run.scores[-1]:.5g} in the end, with rollouts of {run.horizon} steps"
        )
    yield worse_adoptions(runs)


def on_an_unseen_problem(kind: Any) -> tuple[str, list[float]]:
    problem = kind()
    if hasattr(problem, "make"):
        env = problem.make()
    else:
        functions = problem.step, problem.noise, problem.start
        spaces = {name: getattr(problem, name) for name in ("observation_space", "action_space")}
        env = SystemEnv(*functions, **spaces)
    objective = {"gamma": problem.objective}
    if problem.objective == "average":
        objective = {"q_factors": "average"}
    task = Task(env, {"base_policy": problem.base} | objective, problem.score)
    scores = learn(task, SEEDS[0], SECONDS).scores
    share = (scores[-1] - scores[0]) / (problem.OPTIMUM - scores[0])
    line = f"{kind.__name__}: from {scores[0]:.5g} to {scores[-1]:.5g}"
    return f"{line}, which is {share:.0%} of the way to {problem.OPTIMUM}", scores


def unseen() -> Iterator[str]:
    kinds = [(OffshoreMaintenance,), (WindFarmBattery,), (CourierRound,)]
    lines, runs = zip(*two_at_a_time(on_an_unseen_problem, kinds), strict=True)
    yield from lines
    yield worse_adoptions(list(runs))


class UntilSolved:
    """A callback that scores a policy when asked to, off the clock, and stops at the threshold."""

    def __init__(self, env_id: str, limit: float) -> None:
        self.scores: list[float] = []
        self.seconds = limit  # A run that misses counts as the limit.
        self._env_id = env_id
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def goes_on(self, policy: Any | None) -> bool:
        if (elapsed := self.elapsed) > self.seconds:
            return False
        if policy is not None:
            self.scores.append(mean_return(self._env_id, policy))
            self._start = time.perf_counter() - elapsed
            if self.scores[-1] >= gym.spec(self._env_id).reward_threshold:
                self.seconds = elapsed
                return False
        return True


def our_time(env_id: str, seed: int, limit: float = LIMIT) -> tuple[float, list[float]]:
    OnlinePIAgent("CartPole-v1").learn(9)  # Loads the kernels, as PPO's imports are not timed.
    agent, watch = OnlinePIAgent(env_id, seed=seed), UntilSolved(env_id, limit)
    watch.goes_on(predictions(agent))

    def callback(*_: Any) -> bool:
        is_new = sum(fit.is_adopted for fit in agent.fits) >= len(watch.scores)
        return watch.goes_on(predictions(agent) if is_new else None)

    agent.learn(callback=callback, seconds=10 * limit)
    return watch.seconds, watch.scores


def ppo_time(env_id: str, seed: int) -> tuple[float, list[float]]:
    """PPO is scored after every two seconds of training."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    n_envs, is_normalised, arguments = ZOO[env_id]
    envs = make_vec_env(env_id, n_envs, seed=seed)
    envs = VecNormalize(envs) if is_normalised else envs
    model, watch = PPO("MlpPolicy", envs, seed=seed, **arguments), UntilSolved(env_id, LIMIT)

    def policy(x: Any) -> Any:
        return model.predict(envs.normalize_obs(x) if is_normalised else x, deterministic=True)[0]

    def callback(*_: Any) -> bool:
        return watch.goes_on(policy if watch.elapsed > 2 * (len(watch.scores) + 1) else None)

    model.learn(100_000 if env_id == "CartPole-v1" else 10**7, callback)
    return watch.seconds, watch.scores


def control() -> Iterator[str]:
    jobs = [(env_id, seed) for env_id in CONTROL for seed in SEEDS]
    for name, work in ("Ours", our_time), ("PPO", ppo_time):
        times, scores = zip(*two_at_a_time(work, jobs), strict=True)
        by_task = np.reshape(times, (len(CONTROL), -1))
        for env_id, seconds in zip(CONTROL, by_task, strict=True):
            yield f"{name}, {env_id}: {seconds.round(1).tolist()} s to the threshold"
        yield f"{name}: the medians add up to {np.median(by_task, axis=1).sum():.1f} s"
        if work is our_time:
            yield worse_adoptions(list(scores))


def first_script(name: str, seed: int) -> str:
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    start = time.perf_counter()
    kind = PPO if name == "PPO" else OnlinePIAgent
    model = kind("MlpPolicy", "CartPole-v1", seed=seed).learn(100_000)
    seconds, score = time.perf_counter() - start, mean_return("CartPole-v1", predictions(model))
    return f"{name}, seed {seed}: learn(100_000) on CartPole takes {seconds:.0f} s, for {score:.0f}"


def quickstart() -> Iterator[str]:
    jobs = [(name, seed) for seed in SEEDS for name in ("Ours", "PPO")]
    yield from two_at_a_time(first_script, jobs)


class SlowStock(gym.Env[Any, Any]):
    """A step computes for a millisecond."""

    observation_space = gym.spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = gym.spaces.Discrete(3)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.stock = 0.0
        return np.array([self.stock]), {}

    def step(self, action: Any) -> Any:
        end = time.process_time() + 1e-3
        while time.process_time() < end:
            pass
        self.stock = 0.9 * self.stock + action - self.np_random.exponential()
        return np.array([self.stock]), -abs(self.stock), False, False, {}


def workers() -> Iterator[str]:
    rates, fits = [], []
    for count in 1, 2:
        part = Approximate(workers=count)
        agent = OnlinePIAgent(SlowStock(), gamma=0.95, q_factors=part, seed=SEEDS[0])
        start = time.perf_counter()
        rates.append(agent.learn(14).simulator_calls / (time.perf_counter() - start))
        fits.append(agent.fits)
        yield f"{count} workers: {rates[-1]:.0f} transitions a second, their start included"
    yield f"The ratio is {rates[1] / rates[0]:.2f}. The fits are equal: {fits[0] == fits[1] != []}"


def without(part: str, name: str) -> str:
    with ExitStack() as patches:
        for target, replacement in WITHOUT[part].items():
            patches.enter_context(
                patch(f"onlinepi_gym.q_factors.approximate.{target}", replacement)
            )
        if name in CONTROL:
            return f"{our_time(name, SEEDS[0], limit=20)[0]:.0f} s"
        return f"{learn(make_task(name), SEEDS[0], 20, scores_all=False).scores[-1]:.5g}"


def ablation() -> Iterator[str]:
    """The score after 20 s, or the seconds to the threshold, with one seed."""
    names = [*SYSTEMS, LOST_SALES, *CONTROL]
    yield " | ".join(["Without", *names])
    results = two_at_a_time(without, [(part, name) for part in WITHOUT for name in names])
    for part in WITHOUT:
        yield " | ".join([part, *(next(results) for _ in names)])


if __name__ == "__main__":
    run_sections("many_kinds", [systems, unseen, control, quickstart, workers, ablation])
