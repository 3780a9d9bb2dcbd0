"""The processes in which a comparison's runs, and an agent's jobs, are done."""

import os
import threading
import time
from contextlib import suppress

import gymnasium as gym
import psutil
import pytest
from comparing import quick, wait_for
from toy_envs import CORRIDOR_VALUES, Corridor

from onlinepi_gym import MonteCarlo, OnlinePIAgent, Parallel
from onlinepi_gym.support.child import Child, ChildDied
from onlinepi_gym.support.cores import n_cores


@pytest.fixture(params=["toy_envs:Corridor", Corridor])
def own_id(request):
    gym.register("OwnCorridor-v0", request.param, max_episode_steps=20)
    yield "OwnCorridor-v0"
    del gym.registry["OwnCorridor-v0"]


def test_a_worker_knows_the_ids_that_the_script_registered(own_id):
    found = quick(lambda: gym.make(own_id), {"right": lambda obs: 1}, jobs=2)
    assert found.failures == []
    assert found.summary[0]["value"] == pytest.approx(CORRIDOR_VALUES[0])


def test_so_do_an_agents_workers(own_id):
    def simulate(cell, action, rng):
        return cell, float(gym.spec(own_id).max_episode_steps * action), True

    parts = {"q_factors": MonteCarlo(rollouts=8), "exploration": Parallel(2, workers=2)}
    agent = OnlinePIAgent(own_id, simulator=simulate, seed=0, **parts).learn(6)
    assert agent.q_values(0).tolist() == [0, 20]


START_WORKERS = "__import__('joblib').Parallel(2)([(__import__('os').getpid, (), {})] * 4)"
OWN_ID = "__import__('os').getpid()"


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("when", ["idle", "busy", "crashed"])
def test_a_child_takes_its_workers_with_it(when):
    child = Child()
    workers = [psutil.Process(pid) for pid in child.call(eval, START_WORKERS)]

    def call(function, argument):
        with pytest.raises(ChildDied):
            child.call(function, argument)

    if when == "crashed":
        call(os._exit, 1)
    elif when == "busy":
        threading.Timer(0.2, child.close).start()
        call(time.sleep, 600)
    else:
        child.close()
    wait_for(lambda: all(map(has_ended, workers)))


def test_a_child_that_died_while_idle_is_started_again():
    child = Child()
    first = psutil.Process(child.call(eval, OWN_ID))
    first.kill()
    wait_for(lambda: has_ended(first) and (not first.is_running() or first.num_threads() == 1))
    assert child.call(eval, OWN_ID) != first.pid
    child.close()


def test_the_cores_are_those_that_joblib_finds(monkeypatch):
    """It reads a container's quota, which a test cannot set, and this variable beside it."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert n_cores() == 1
