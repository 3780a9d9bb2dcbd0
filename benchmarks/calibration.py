"""How often the certificate from samples is wrong, and how often an interval covers the truth."""

import warnings
from collections import Counter
from typing import Any

import gymnasium as gym
import numpy as np
import problems
from common import two_at_a_time

from onlinepi_gym import (
    FiniteMDP,
    FiniteMDPEnv,
    OnlinePIAgent,
    SystemEnv,
    compare_policies,
    evaluate,
    solve,
)

SEEDS = range(600, 610)
LENGTHS = {"copy": (100, 300, 1_000, 2_000), None: (1_000, 3_000, 10_000, 20_000)}
TASKS = ("FrozenLake", "4x3", "RiverSwim", "Queue", "Machine", "Garnet", "Inventory", "Lotteries")


def lotteries(seed: int) -> FiniteMDP:
    """One choice among six skewed prizes, whose means are close."""
    rng = np.random.default_rng(seed)
    chances, means = rng.uniform(0.1, 0.5, 6), rng.uniform(0.8, 1, 6)
    outcomes = [
        [(p, 0, mean / p, True), (1 - p, 0, 0.0, True)]
        for p, mean in zip(chances, means, strict=True)
    ]
    return FiniteMDP.from_outcomes([outcomes], gamma=0.9)


def make(task: str, seed: int) -> gym.Env[Any, Any]:
    if task in ("Queue", "Lotteries"):
        mdp = problems.service_queue(6) if task == "Queue" else lotteries(seed)
        return gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 50)
    name, options = {
        "FrozenLake": ("FrozenLake-v1", {}),
        "4x3": ("OnlinePI/FourByThree-v0", {}),
        "RiverSwim": ("OnlinePI/RiverSwim-v0", {}),
        "Machine": ("OnlinePI/MachineReplacement-v0", {}),
        "Garnet": ("OnlinePI/Garnet-v0", {"n_states": 12, "successors": 3, "seed": seed}),
        "Inventory": ("OnlinePI/Inventory-v0", {"capacity": 5, "demand": 2}),
    }[task]
    return gym.make(name, max_episode_steps=50, **options)


def checks(task: str, simulator: str | None, seed: int) -> Counter[str]:
    """Take a certificate at each of some lengths of one run."""
    agent = OnlinePIAgent(make(task, seed), simulator=simulator, seed=seed)
    mdp = FiniteMDP.from_env(agent.env, gamma=agent.gamma)
    best, counts = solve(mdp).values, Counter[str]()
    for length in LENGTHS[simulator]:
        found = agent.learn(length - agent.num_timesteps, reset_num_timesteps=False).certificate()
        gaps = best - evaluate(mdp, agent.policy)
        is_far = gaps.max() > 0.01 * np.abs(best).max()
        excess = max(gaps.max() - found.gap_bound, mdp.initial @ gaps - found.start_gap_bound)
        events = {
            "certificates": True,
            "bounds": found.gap_bound < np.inf,
            "wrong_bounds": excess > 1e-7,
            "claims": found.globally_optimal,
            "wrong_claims": found.globally_optimal and is_far,
        }
        counts.update(event for event, has_happened in events.items() if has_happened)
    return counts


def certificates() -> dict[str, Any]:
    found = {}
    for simulator in LENGTHS:
        jobs = [(task, simulator, seed) for task in TASKS for seed in SEEDS]
        found[str(simulator)] = sum(two_at_a_time(checks, jobs), Counter())
    return found


def queue(load: float) -> SystemEnv:
    """At each step a customer arrives, or one is served. With action 1, only 5 in 1,000 of the
    arrivals are turned away. A step costs the queue's length."""

    def step(length: Any, action: Any, draw: Any) -> tuple[Any, Any, bool]:
        arrives = draw < load / (1 + load) * np.where(action == 1, 0.995, 1)
        return np.clip(length + np.where(arrives, 1, -1), 0, 9_999), -length, False

    return SystemEnv(
        step,
        lambda rng, n: rng.random(n),
        lambda rng, n: np.zeros(n, int),
        observation_space=gym.spaces.Discrete(10_000),
        action_space=gym.spaces.Discrete(2),
    )


def interval_case(name: str) -> tuple[Any, dict[str, Any], dict[str, Any], list[float]]:
    """Return an env, two policies, the objective, and the policies' exact values."""
    if name.startswith("Queue"):
        load = float(name.split()[-1])
        arrivals = load / (1 + load) * np.array([1, 0.995])
        rules = {"all": np.zeros(10_000, int), "most": np.ones(10_000, int)}
        return queue(load), rules, {"average": True}, list(-arrivals / (1 - 2 * arrivals))
    env = gym.make(name.split()[0], max_episode_steps=-1)
    gamma = 1 if "total" in name else 0.9
    mdp = FiniteMDP.from_env(env, gamma=gamma)
    rules = {"first": mdp.action_mask.argmax(axis=1), "best": solve(mdp).policy}
    exact = [mdp.initial @ evaluate(mdp, rule) for rule in rules.values()]
    if "step by step" in name:
        return gym.wrappers.TransformReward(env, float), rules, {"gamma": gamma, "runs": 32}, exact
    return env, rules, {"gamma": gamma}, exact


def covers(name: str, seed: int) -> list[bool]:
    env, rules, objective, exact = interval_case(name)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = compare_policies(env, rules, seed=seed, **objective).summary[1]
    return [
        abs(found["value"] - exact[1]) <= found["value_margin"],
        abs(found["gain"] - (exact[1] - exact[0])) <= found["gain_margin"],
        len(caught) > 0,
    ]


def intervals() -> dict[str, Any]:
    cases = {
        "OnlinePI/Inventory-v0 discounted": 400,
        "OnlinePI/Inventory-v0 discounted, step by step": 400,
        "FrozenLake-v1 total": 400,
        "Queue at the load 0.5": 100,
        "Queue at the load 0.9": 100,
        "Queue at the load 0.97": 60,
    }
    found = {}
    for name, count in cases.items():
        hits = np.sum(two_at_a_time(covers, [(name, seed) for seed in range(count)]), axis=0)
        values, gains, warned = hits.tolist()
        found[name] = {"seeds": count, "values": values, "gains": gains, "warnings": warned}
    return found
