"""Approximate Q-factors, with their defaults, on lost sales, and their memory.

python benchmarks/large_problems.py [SECTION...]

Every score is of `predict` alone, and of the final policy.
"""

import resource
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from common import run_sections
from large_tasks import Run, Task, learn, two_at_a_time, worse_adoptions
from lost_sales_cost import exact_cost

from onlinepi_gym import OnlinePIAgent

SEED = 700
SECONDS = 57  # The step that is under way may add 5%, which makes a minute.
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


def lost_sales(lead_time: int = 4, penalty: int = 9, demand: str = "poisson") -> Any:
    return gym.make("OnlinePI/LostSales-v0", lead_time=lead_time, penalty=penalty, demand=demand)


def zipkin_task(lead_time: int = 4, penalty: int = 9, demand: str = "poisson") -> Task:
    """The score is minus the exact average cost, as a share of the optimal one."""
    optimum = OPTIMA[demand, penalty][lead_time - 2]
    return Task(
        lost_sales(lead_time, penalty, demand),
        {"base_policy": "env"},
        lambda policy: -exact_cost(policy, lead_time, penalty, demand) / optimum,
    )


def gap(score: float) -> str:
    return f"{-score - 1:.3%}"


def one_instance(*instance: Any) -> Run:
    return learn(zipkin_task(*instance), SEED, SECONDS)


def zipkin() -> Iterator[str]:
    instances = [(lead, penalty, demand) for demand, penalty in OPTIMA for lead in (2, 3, 4)]
    runs = []
    for (lead, penalty, demand), run in zip(
        instances, two_at_a_time(one_instance, instances), strict=True
    ):
        runs.append(run)
        yield f"{demand}, p = {penalty}, L = {lead}: {gap(run.scores[0])} to {gap(run.scores[-1])}"
    for seconds in 30, 60:
        scores = [run.score_at(seconds) for run in runs]
        yield f"After {seconds} s: mean gap {gap(float(np.mean(scores)))}, worst {gap(min(scores))}"
    yield worse_adoptions([run.scores for run in runs])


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
    agent = OnlinePIAgent(Drift(), gamma=0.5, seed=SEED)
    for _ in range(3):
        agent.learn(100_000, reset_num_timesteps=False)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1_024
        yield f"{agent.num_timesteps:,} steps: a peak of {peak:.0f} MB"


if __name__ == "__main__":
    run_sections("large_problems", [memory, zipkin])
