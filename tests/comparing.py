"""Helpers for the tests of comparisons."""

import time

from onlinepi_gym import compare_agents

LAKE = "FrozenLake-v1"


def quick(envs=LAKE, agents="online-pi", **options):
    return compare_agents(envs, agents, **{"seeds": 1, "budget": 300, "jobs": 1} | options)


def last(comparison, agent):
    return [row for row in comparison.rows if row["agent"] == agent][-1]


def scores(comparison):
    return [{k: v for k, v in row.items() if "seconds" not in k} for row in comparison.rows]


def wait_for(condition):
    for _ in range(2_400):
        if condition():
            return
        time.sleep(0.05)
    raise TimeoutError
