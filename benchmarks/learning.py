"""How well the agent learns, on seeds that no setting was chosen on.

python benchmarks/learning.py [SECTION...]
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from common import STOCK, run_sections
from joblib import Parallel, delayed

from onlinepi_gym import FiniteMDP, OnlinePIAgent, evaluate, solve

SEEDS = range(200, 210)


def each_seed(work: Callable[..., Any], *arguments: Any, count: int = len(SEEDS)) -> Any:
    return np.array(Parallel(-1)(delayed(work)(seed, *arguments) for seed in SEEDS[:count]))


def trained(seed: int, name: str, steps: int, q_factors: str) -> tuple[float, int, int]:
    """Return the final gap, the switches, and for Monte Carlo those that lowered some value."""
    agent = OnlinePIAgent(name, q_factors=q_factors, seed=seed)
    mdp, policy, harmful = FiniteMDP.from_env(agent.env, gamma=0.99), agent.policy, 0
    agent.learn(steps)
    values = evaluate(mdp, policy)
    for switch in agent.history if q_factors == "monte_carlo" else ():
        policy[switch.state], before = switch.new_action, values
        values = evaluate(mdp, policy)
        harmful += bool((values < before - 1e-9).any())
    best = mdp.initial @ solve(mdp).values
    return (best - mdp.initial @ evaluate(mdp, agent.policy)) / abs(best), agent.n_switches, harmful


def after_learning() -> Iterator[str]:
    for name in STOCK:
        gaps = each_seed(trained, name, 20_000, "pooled")[:, 0]
        yield (
            f"{name}, learn(20_000): {(gaps <= 0.01).sum()} of 10 within 1%, the worst gap "
            f"{gaps.max():.3%}"
        )


def monte_carlo() -> Iterator[str]:
    for name in "FrozenLake-v1", "CliffWalking-v1", "Taxi-v4":
        gaps, switches, harmful = each_seed(trained, name, 1_500, "monte_carlo").T
        yield (
            f"{name}, learn(1_500): {(gaps <= 0.01).sum()} of 10 within 1%; {harmful.sum():.0f} of "
            f"{switches.sum():.0f} switches lower a value"
        )


def blackjack_gap(seed: int) -> float:
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from blackjack import blackjack_value

    agent = OnlinePIAgent("Blackjack-v1", seed=seed).learn(30_000)
    own = blackjack_value(lambda obs, values: values[agent.predict(obs)[0]])
    return float(blackjack_value(lambda obs, values: max(values)) - own)


def minigrid_successes(seed: int, name: str) -> int:
    from minigrid.wrappers import FullyObsWrapper

    env = FullyObsWrapper(gym.make(name))
    agent, count = OnlinePIAgent(env, gamma=0.95, seed=seed).learn(3_000), 0
    for episode in range(100):
        obs, ended, cut = env.reset(seed=episode)[0], False, False
        while not (ended or cut):
            obs, _, ended, cut, _ = env.step(agent.predict(obs)[0])
        count += ended
    return count


def without_a_table() -> Iterator[str]:
    yield (
        "Blackjack-v1, learn(30_000): short of the optimum by "
        f"{each_seed(blackjack_gap, count=4).round(4)} a hand"
    )
    for name in "MiniGrid-Empty-8x8-v0", "MiniGrid-DoorKey-5x5-v0":
        yield (
            f"{name}, learn(3_000): {each_seed(minigrid_successes, name, count=4)} of 100 episodes "
            "solved"
        )


if __name__ == "__main__":
    run_sections(
        "learning",
        [after_learning, monte_carlo, without_a_table],
    )
