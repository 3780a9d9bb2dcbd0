"""What the paper's variants achieve.

python benchmarks/variants.py [SECTION...]
"""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from common import run_sections
from learning import each_seed
from scipy import stats

from onlinepi_gym import OnlinePIAgent


def mean(samples: Any) -> str:
    """Give a mean with its 95% interval."""
    return (
        f"{np.mean(samples):.2f} ± {stats.t.ppf(0.975, len(samples) - 1) * stats.sem(samples):.2f}"
    )


def on_line_reward(seed: int, name: str, q_factors: str, update_policy: bool) -> float:
    rewards: list[float] = []
    agent = OnlinePIAgent(
        name, q_factors=q_factors, exploration=None, update_policy=update_policy, seed=seed
    )
    agent.learn(2_000, lambda names, _: rewards.append(names["rewards"][0]))
    return float(100 * np.mean(rewards))


def rollout() -> Iterator[str]:
    """The reward really collected in 2,000 steps, from action 0 everywhere, with no exploration."""
    for name in "OnlinePI/Inventory-v0", "OnlinePI/MachineReplacement-v0", "OnlinePI/Garnet-v0":
        for q_factors in "exact", "monte_carlo":
            plain, on_line = (
                each_seed(on_line_reward, name, q_factors, updates) for updates in (False, True)
            )
            yield (
                f"{name}, {q_factors}, reward in 100 steps: rollout {mean(plain)}, on-line PI "
                f"{mean(on_line)}, difference {mean(on_line - plain)}"
            )


def capture_time(env: Any, choose: Callable[[Any], Any], seed: int) -> int:
    obs, steps, ended = env.reset(seed=seed)[0], 0, False
    while not ended:
        obs, _, ended, _, _ = env.step(choose(obs))
        steps += 1
    return steps


def hunt(n_spiders: int, together: bool, episodes: int) -> tuple[Any, Any, OnlinePIAgent]:
    env: Any = gym.make("OnlinePI/SpidersAndFlies-v0", n_spiders=n_spiders, together=together)
    greedy = env.unwrapped.base_policy
    options: Any = {
        "q_factors": "monte_carlo",
        "improvement": "agent_by_agent",
        "exploration": None,
    }
    agent = OnlinePIAgent(env, base_policy=greedy, seed=200, **options)
    base, own = (
        np.array([capture_time(env, choose, 200 + i) for i in range(episodes)])
        for choose in (greedy, agent.act)
    )
    return base, own, agent


def spiders() -> Iterator[str]:
    for together in True, False:
        base, own, _ = hunt(8, together, 200)
        yield (
            f"8 spiders, together {together}: greedy {mean(base)} steps, agent {mean(own)}, "
            f"difference {mean(base - own)}"
        )
    for count in 2, 4, 8, 16:
        start = time.perf_counter()
        agent = hunt(count, True, 20)[2]
        milliseconds = 1e3 * (time.perf_counter() - start) / agent.num_timesteps
        yield (
            f"{count} spiders, {5**count:,} joint actions: a step takes {milliseconds:.0f} ms, for "
            f"{agent.simulator_calls / agent.num_timesteps:,.0f} simulated transitions"
        )


def recovery(seed: int, is_announced: bool, simulator: str | None) -> Any:
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from changing import recovered_and_fresh

    return recovered_and_fresh(seed, is_announced, simulator)


def replanning() -> Iterator[str]:
    for simulator in "auto", "copy", None:
        (told, fresh), (untold, _) = (
            np.median(each_seed(recovery, told, simulator), axis=0) for told in (True, False)
        )
        yield (
            f"simulator {simulator}, median transitions: set_env {told:.0f}, forgetting "
            f"{untold:.0f}, fresh {fresh:.0f}"
        )


if __name__ == "__main__":
    run_sections("variants", [rollout, spiders, replanning])
