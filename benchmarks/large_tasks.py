"""Large problems of several kinds, and runs on them.

Each problem has a score that owes nothing to the agent's own tests.
"""

import runpy
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numba
import numpy as np
from common import ROOT
from lost_sales_cost import Policy, exact_cost
from unseen_problems import CourierRound, OffshoreMaintenance, WindFarmBattery

from onlinepi_gym import OnlinePIAgent, SystemEnv

CONTROL = ["CartPole-v1", "Acrobot-v1", "MountainCar-v0"]
SYSTEMS = ["airline", "bin_packing", "dual_sourcing", "criss_cross"]
UNSEEN = [OffshoreMaintenance, WindFarmBattery, CourierRound]
_LISTED_QUEUE = 80


class Task(NamedTuple):
    """`options` is all that the agent is told. A higher `score` is better."""

    env: Any
    options: dict[str, Any]
    score: Callable[[Policy], float]


def make_task(name: str) -> Task:
    example = runpy.run_path(str(ROOT / f"envs/{name}.py"))
    options = {"base_policy": example["heuristic"]}
    scores = {
        "airline": partial(_mean_total, example, 10_000, 200),
        "bin_packing": partial(_mean_total, example, 500, 1_000),
        "dual_sourcing": partial(_dual_sourcing_reward, example),
        "criss_cross": _criss_cross_reward,
    }
    if name in ("dual_sourcing", "criss_cross"):
        options["q_factors"] = "average"
    return Task(example["env"], options, scores[name])


def unseen_task(kind: Any) -> Task:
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
    return Task(env, {"base_policy": problem.base} | objective, problem.score)


def lost_sales_task(lead_time: int, penalty: int, demand: str, unit: float = 1.0) -> Task:
    """The score is minus the exact average cost, in the given unit."""
    return Task(
        gym.make("OnlinePI/LostSales-v0", lead_time=lead_time, penalty=penalty, demand=demand),
        {"base_policy": "env"},
        lambda policy: -exact_cost(policy, lead_time, penalty, demand) / unit,
    )


def mean_return(env_id: str, policy: Policy, episodes: int = 100) -> float:
    envs = gym.make_vec(env_id, episodes)
    observations, _ = envs.reset(seed=1)
    totals, is_running = np.zeros(episodes), np.ones(episodes, bool)
    while is_running.any():
        observations, rewards, terminated, truncated, _ = envs.step(policy(observations))
        totals[is_running] += rewards[is_running]
        is_running &= ~(terminated | truncated)
    return float(totals.mean())


def _mean_total(example: dict[str, Any], runs: int, steps: int, policy: Policy) -> float:
    rng, total = np.random.default_rng(1), 0.0
    x = example["start"](rng, runs)
    for _ in range(steps):
        x, rewards, _ = example["step"](x, policy(x), example["noise"](rng, runs))
        total += rewards.mean()
    return total


def _dual_sourcing_reward(example: dict[str, Any], policy: Policy) -> float:
    """Return the long-run average, without the slow supplier's price for every unit bought."""
    rng, rewards = np.random.default_rng(1), []
    x = example["start"](rng, 2_000)
    for _ in range(1_100):
        orders = policy(x)
        x, reward, *_ = example["step"](x, orders, example["noise"](rng, len(x)))
        rewards.append(np.mean(reward + example["PRICES"][1] * orders.sum(axis=1)))
    return float(np.mean(rewards[100:]))


def _criss_cross_reward(policy: Policy) -> float:
    """Return minus the mean jobs in one run of 400 million steps. Its standard error is 0.05."""
    shape = (_LISTED_QUEUE,) * 3
    choices = policy(np.argwhere(np.ones(shape))).reshape(shape)
    return -float(_jobs_in_the_long_run(choices == 0, 400_000_000))


@numba.njit
def _jobs_in_the_long_run(prefers_first: Any, steps: int) -> float:
    np.random.seed(2)
    queues, job_steps = np.zeros(3, np.int64), 0
    for _ in range(steps):
        one, two, three = queues
        job_steps += one + two + three
        event = np.random.random() * 6.8
        if event < 1.8:
            queue = 0 if event < 0.9 else 2
            queues[queue] = min(queues[queue] + 1, 199)
        elif event < 2.8:
            queues[1] = max(two - 1, 0)
        else:
            top = _LISTED_QUEUE - 1
            is_preferred = prefers_first[min(one, top), min(two, top), min(three, top)]
            if one > 0 and (is_preferred or three == 0):
                if event < 4.8 and two < 199:
                    queues[0] -= 1
                    queues[1] += 1
            elif event >= 4.8:
                queues[2] = max(three - 1, 0)
    return job_steps / steps


def predictions(model: Any) -> Policy:
    def policy(x: Any, masks: Any = None) -> Any:
        options = {} if masks is None else {"action_masks": masks}
        return model.predict(x, deterministic=True, **options)[0]

    return policy


def batch_policy(agent: OnlinePIAgent) -> Policy:
    """Give the actions of `predict`, without its checks of each row, which would take minutes."""
    policy, sampler = agent._loop.policy, agent._loop.problem.sampler

    def choose(x: Any, masks: Any = None) -> Any:
        if masks is None and hasattr(sampler, "masks"):
            masks = sampler.masks(x, may_be_empty=True)
        return policy.states.actions.actions(policy.choose(x, masks))

    return choose


def learn(task: Task, seed: int, seconds: float) -> dict[str, Any]:
    """Learn with no pause, and then score the base policy and each fit that was adopted."""
    agent = OnlinePIAgent(task.env, seed=seed, **task.options)
    loop = agent._loop
    fits, times, start = [None], [0.0], time.perf_counter()

    def note_adoption(*_: Any) -> None:
        if loop.policy.fit is not fits[-1]:
            fits.append(loop.policy.fit)
            times.append(time.perf_counter() - start)

    agent.learn(callback=note_adoption, seconds=seconds)
    scores = []
    for fit in fits:
        scored = OnlinePIAgent(task.env, **task.options) if fit is None else agent
        if fit is not None:
            loop.policy.adopt(fit)
        scores.append(float(task.score(batch_policy(scored))))
    return {"scores": scores, "seconds": times, "horizon": loop.estimator.iteration.horizon}
