"""What each fast path gains over the general code that it stands beside. Run it on an idle machine.

python benchmarks/fast_paths.py [SECTION...]
"""

from collections.abc import Iterator
from unittest.mock import patch

import gymnasium as gym
import racetrack
from common import run_sections
from speed import seconds, transitions_a_second

from onlinepi_gym import FiniteMDPEnv, OnlinePIAgent, solve
from onlinepi_gym.algorithm.estimator import Estimator
from onlinepi_gym.dp import textbook
from onlinepi_gym.q_factors.pooled.estimator import PooledEstimator
from onlinepi_gym.simulators.sampler import Sampler
from onlinepi_gym.simulators.table import TableSampler


def table_kernel() -> Iterator[str]:
    def rate(steps: int) -> float:
        agent = OnlinePIAgent("FrozenLake8x8-v1", q_factors="monte_carlo", seed=0)
        return transitions_a_second(agent, steps)

    fast = rate(2_000)
    with patch.object(TableSampler, "roll_out", Sampler.roll_out):
        general = rate(50)
    yield f"Transitions a second: {fast:,.0f} against {general:,.0f}, ratio {fast / general:.0f}"


def batches_of_states() -> Iterator[str]:
    mdp = racetrack.racetrack(racetrack.SMALL)

    def learn() -> None:
        OnlinePIAgent(gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 1_000), seed=0).learn(500)

    fast = seconds(learn, 3)
    with patch.object(PooledEstimator, "best_controls", Estimator.best_controls):
        general = seconds(learn, 3)
    yield f"500 steps: {fast:.2f} s against {general:.2f} s, ratio {general / fast:.1f}"


def undiscounted() -> Iterator[str]:
    mdp = racetrack.racetrack(racetrack.BIG)
    fast = seconds(lambda: solve(mdp), 3)
    general = seconds(lambda: list(textbook.iterates(mdp, "policy_iteration", None)), 3)
    yield f"solve: {fast:.3f} s against {general:.3f} s, ratio {general / fast:.1f}"


if __name__ == "__main__":
    run_sections("fast_paths", [table_kernel, batches_of_states, undiscounted])
