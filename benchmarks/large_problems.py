"""Approximate Q-factors, with their defaults, on problems that are too large to list.

python benchmarks/large_problems.py [SECTION...]

Every score is of `predict` alone, and of the final policy.
"""

import resource
import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from common import run_sections
from joblib import Parallel, delayed
from lost_sales_cost import Policy, exact_cost, simulated_cost

from onlinepi_gym import Approximate, OnlinePIAgent

SEED = 700
# The optimal costs of Zipkin's instances (Operations Research 56(5), 2008), to more digits. For
# each demand and penalty, the lead times are 2, 3 and 4.
OPTIMA = {
    ("poisson", 4): (4.3953, 4.59872, 4.72853),
    ("poisson", 9): (6.09364, 6.53137, 6.83594),
    ("poisson", 19): (7.66442, 8.36251, 8.88718),
    ("poisson", 39): (9.10638, 10.03848, 10.79441),
    ("geometric", 4): (10.24021, 10.46671, 10.6065),
    ("geometric", 9): (15.50289, 16.13674, 16.57737),
    ("geometric", 19): (20.89055, 22.06454, 22.953),
    ("geometric", 39): (26.21377, 27.96354, 29.35593),
}
# The best of four settings that were tried on another seed.
PPO_SETTINGS: dict[str, Any] = {
    "gamma": 0.9,
    "gae_lambda": 0.8,
    "n_steps": 256,
    "batch_size": 1_024,
    "n_epochs": 8,
    "learning_rate": 1e-3,
}
ONE_THREAD = Approximate(workers=1)


class OrdinaryLostSales(gym.Env[Any, Any]):
    """The default instance, as a user might write it: a step at a time, and with no masks."""

    observation_space = gym.spaces.Box(0, 200, (4,), np.int64)
    action_space = gym.spaces.Discrete(16)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x = [0, 0, 0, 0]
        return np.array(self.x), {}

    def step(self, action: Any) -> Any:
        surplus = self.x[0] - int(self.np_random.poisson(5))
        self.x = [min(max(surplus, 0) + self.x[1], 200), *self.x[2:], int(action)]
        return np.array(self.x), float(min(-surplus, 9 * surplus)), False, False, {}


def lost_sales(lead_time: int = 4, penalty: int = 9, demand: str = "poisson") -> Any:
    return gym.make("OnlinePI/LostSales-v0", lead_time=lead_time, penalty=penalty, demand=demand)


def predictions(model: Any) -> Policy:
    return lambda x: model.predict(x, deterministic=True)[0]


def gap(policy: Policy, lead_time: int = 4, penalty: int = 9, demand: str = "poisson") -> float:
    """Return the exact gap to the optimum, in percent."""
    optimum = OPTIMA[demand, penalty][lead_time - 2]
    return 100 * (exact_cost(policy, lead_time, penalty, demand) / optimum - 1)


def train(agent: OnlinePIAgent, transitions: float) -> Iterator[float]:
    """Spend the budget. Yield the seconds so far at each adoption, and at the end."""
    seconds, n_fits = 0.0, 0
    while agent.simulator_calls < transitions:
        start = time.perf_counter()
        agent.learn(1, reset_num_timesteps=False)
        seconds += time.perf_counter() - start
        if len(agent.fits) > n_fits:
            n_fits = len(agent.fits)
            if agent.fits[-1].is_adopted:
                yield seconds
    yield seconds


def two_at_a_time(work: Callable[..., Any], jobs: list[tuple[Any, ...]]) -> Iterator[Any]:
    yield from Parallel(2, return_as="generator")(delayed(work)(*job) for job in jobs)


def one_instance(*instance: Any) -> tuple[list[float], float]:
    """Return the gaps of the base policy and of each adopted fit, and the seconds."""
    agent = OnlinePIAgent(lost_sales(*instance), base_policy="env", q_factors=ONE_THREAD, seed=SEED)
    gaps, seconds = [gap(predictions(agent), *instance)], []
    for so_far in train(agent, 200e6):
        seconds.append(so_far)
        if len(gaps) <= sum(fit.is_adopted for fit in agent.fits):
            gaps.append(gap(predictions(agent), *instance))
    return gaps, seconds[-1]


def zipkin() -> Iterator[str]:
    instances = [(lead, penalty, demand) for demand, penalty in OPTIMA for lead in (2, 3, 4)]
    finals, changes = [], []
    for (lead, penalty, demand), (gaps, seconds) in zip(
        instances, two_at_a_time(one_instance, instances), strict=True
    ):
        finals.append(gaps[-1])
        changes += (100 * np.diff(gaps) / (100 + np.array(gaps[:-1]))).tolist()
        name = f"{demand}, p = {penalty}, L = {lead}"
        yield f"{name}: {gaps[0]:.2f}% to {gaps[-1]:.3f}%, {seconds:.0f} s"
    yield f"Mean gap {np.mean(finals):.3f}%, worst {max(finals):.3f}%"
    yield (
        f"Of {len(changes)} adopted fits, {sum(change > 0.5 for change in changes)} raised the "
        f"cost by more than 0.5%; the largest rise was {max(changes):.2f}%"
    )


def long_lead_time() -> Iterator[str]:
    agent = OnlinePIAgent(lost_sales(10), base_policy="env", seed=SEED)
    *_, seconds = train(agent, 150e6)
    cost, margin = simulated_cost(predictions(agent), 10, 9, "poisson", runs=1_000)
    yield f"Poisson, p = 9, L = 10, two threads: {cost:.3f} ± {margin:.3f} after {seconds:.0f} s"


def never_ordering() -> Iterator[str]:
    for seed in range(SEED, SEED + 3):
        agent = OnlinePIAgent(lost_sales(), seed=seed)
        *_, seconds = train(agent, 60e6)
        yield f"Seed {seed}: {gap(predictions(agent)):.3f}% after {seconds:.0f} s"


def on_copies(seed: int) -> str:
    def base_stock(x: Any) -> int:
        return min(max(28 - int(sum(x)), 0), 15)

    agent = OnlinePIAgent(
        OrdinaryLostSales(), base_policy=base_stock, q_factors="approximate", seed=seed
    )
    gaps = [gap(predictions(agent))]
    for so_far in train(agent, 10e6):
        if agent.simulator_calls < 10.1e6:  # A fit that overshoots the budget does not count.
            gaps.append(gap(predictions(agent)))
            seconds = so_far
    return f"Seed {seed}: gaps {np.round(gaps, 2).tolist()}%, the last after {seconds:.0f} s"


def ordinary_env() -> Iterator[str]:
    yield from two_at_a_time(on_copies, [(seed,) for seed in range(SEED, SEED + 4)])


def our_seconds(seed: int) -> float:
    OnlinePIAgent(lost_sales(2), base_policy="env").learn(33)  # Loads the kernels.
    agent = OnlinePIAgent(lost_sales(), base_policy="env", q_factors=ONE_THREAD, seed=seed)
    return next((time for time in train(agent, 100e6) if gap(predictions(agent)) <= 1), np.inf)


def for_ppo() -> Any:
    """Short episodes and small orders keep an untrained policy from drowning in stock."""
    env = OrdinaryLostSales()
    env.action_space = gym.spaces.Discrete(11)
    env.observation_space = gym.spaces.Box(0, 200, (4,), np.float32)  # Or scaling is rounded.
    return gym.wrappers.TimeLimit(env, 100)


def ppo_seconds(seed: int, limit: float = 80) -> tuple[float, float]:
    """Return the seconds until PPO is first within 1%, or the limit; and its best gap."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    torch.set_num_threads(1)
    envs = VecNormalize(DummyVecEnv([for_ppo] * 32), gamma=PPO_SETTINGS["gamma"])
    model = PPO("MlpPolicy", envs, seed=seed, **PPO_SETTINGS)
    seconds, best = 0.0, np.inf
    while seconds < limit and best > 1:
        start = time.perf_counter()
        model.learn(32_768, reset_num_timesteps=False)
        seconds += time.perf_counter() - start
        # The cap on the stock keeps the chain of an untrained policy small. No good one meets it.
        policy = predictions(model)
        best = min(best, gap(partial(_capped, policy, envs.normalize_obs)))
    return seconds, best


def _capped(policy: Policy, scale: Callable[[Any], Any], x: Any) -> Any:
    return np.clip(45 - x.sum(axis=1), 0, policy(scale(x)))


def against_ppo() -> Iterator[str]:
    seeds = [(seed,) for seed in range(SEED, SEED + 4)]
    ours = list(two_at_a_time(our_seconds, seeds))
    theirs, gaps = np.transpose(list(two_at_a_time(ppo_seconds, seeds)))
    yield f"Seconds to 1%, ours: {np.round(ours, 2).tolist()}"
    yield f"PPO: {theirs.round(1).tolist()}, with the gaps {gaps.round(2).tolist()}%"
    yield f"Ratio of the medians: {np.median(theirs) / np.median(ours):.0f}"


def other_systems() -> Iterator[str]:
    farm = runpy.run_path(str(Path(__file__).parent.parent / "envs" / "server_farm.py"))
    for name, env, base_policy in (
        ("Four spiders", gym.make("OnlinePI/SpidersAndFlies-v0", n_spiders=4), "env"),
        ("Server farm", farm["env"], farm["shortest_queue"]),
    ):
        start = time.perf_counter()
        agent = OnlinePIAgent(env, base_policy=base_policy, seed=SEED).learn(400)
        yield f"{name}, {time.perf_counter() - start:.0f} s: {agent.certificate().against_base}"


class Drift(gym.Env[Any, Any]):
    """No state comes twice."""

    observation_space = gym.spaces.Box(-1, 1, (2,), np.float64)
    action_space = gym.spaces.Discrete(2)

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-1, 1, 2)
        return self.x, {}

    def step(self, action: Any) -> Any:
        reward = float(self.x[action])
        self.x = self.np_random.uniform(-1, 1, 2)
        return self.x, reward, False, False, {}


def memory() -> Iterator[str]:
    cheap = Approximate(horizon=1, rollouts=1)
    agent = OnlinePIAgent(Drift(), gamma=0.5, q_factors=cheap, exploration=None, seed=SEED)
    for _ in range(5):
        agent.learn(200_000, reset_num_timesteps=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1_024
        yield f"{agent.num_timesteps:,} steps: a peak of {peak:.0f} MB"


if __name__ == "__main__":
    sections = [zipkin, long_lead_time, never_ordering, ordinary_env, against_ppo, other_systems]
    run_sections("large_problems", [memory, *sections])
