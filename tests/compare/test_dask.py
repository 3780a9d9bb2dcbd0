"""Comparisons and `Parallel` on a real Dask scheduler, with workers in processes of their own."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from comparing import quick, scores, wait_for
from distributed import Client, LocalCluster
from problems import random_mdp
from toy_envs import Corridor, Drifting

from onlinepi_gym import Approximate, MonteCarlo, OnlinePIAgent, Parallel


@pytest.fixture
def cluster(tmp_path):
    """A scheduler, whose `add_worker` starts a worker in a folder that has none of our files."""
    workers = []

    def add_worker(threads):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", found.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", str(threads), "--no-nanny"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        before = set(found.scheduler.workers)
        workers.append(subprocess.Popen(command, cwd=elsewhere, stderr=subprocess.DEVNULL))
        wait_for(lambda: set(found.scheduler.workers) - before)
        return workers[-1]

    (elsewhere := tmp_path / "elsewhere").mkdir()
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"n_workers": 0, "dashboard_address": None, "scheduler_kwargs": local}
    with LocalCluster(host="127.0.0.1", **options) as found:
        found.add_worker = add_worker
        yield found
        for worker in workers:
            worker.kill()
            worker.wait()


class Waiting(Corridor):
    """Leaves its parent's and its own process number in a folder, and waits for a signal there."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def reset(self, **kwargs):
        (self.folder / f"{os.getppid()}-{os.getpid()}.run").touch()
        while not (self.folder / "go").exists():
            time.sleep(0.02)
        return super().reset(**kwargs)


def test_a_single_thread_is_used_growth_is_used_and_a_killed_worker_is_survived(cluster, tmp_path):
    def running_on(worker):
        return len(list(tmp_path.glob(f"{worker.pid}-*.run")))

    random_mdp(0).save(tmp_path / "model.npz")
    envs = {"waiting": Waiting(tmp_path), "file": tmp_path / "model.npz"}
    options = {"agents": "q-learning", "seeds": 4, "budget": 30, "time_limit": 6}
    first = cluster.add_worker(threads=1)
    with ThreadPoolExecutor(1) as thread:
        try:
            result = thread.submit(quick, envs, **options, scheduler=cluster.scheduler_address)
            wait_for(lambda: result.done() or running_on(first) == 1)
            second = cluster.add_worker(threads=2)
            wait_for(lambda: result.done() or running_on(second) == 2)
            first.kill()
        finally:
            (tmp_path / "go").touch()
        remote = result.result()
    # The killed worker's process may leave a second file, under a new parent, before it ends.
    processes = {path.stem.partition("-")[2] for path in tmp_path.glob("*.run")}
    assert (running_on(first), running_on(second), len(processes)) == (1, 2, 3)
    assert not remote.failures
    assert scores(remote) == scores(quick(envs, **options))


def test_a_worker_with_two_threads_gives_the_local_scores(cluster):
    cluster.add_worker(threads=2)
    agents = {"dqn": "dqn", "ppo": {"algorithm": "ppo", "n_steps": 64}}
    options = {"envs": "OnlinePI/Garnet-v0", "agents": agents, "seeds": 2, "budget": 300}
    remote = quick(**options, scheduler=cluster.scheduler_address)
    assert not remote.failures
    assert scores(remote) == scores(quick(**options))


class Gusty(Corridor):
    """Draws from the global generator, and leaves the number of each process that steps it."""

    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def step(self, action):
        (self.folder / f"{os.getpid()}.step").touch()
        return super().step(action if np.random.random() < 0.7 else 0)


@pytest.mark.parametrize("threads", [1, 3])
def test_parallel_runs_on_the_cluster_and_gives_the_local_run(cluster, tmp_path, threads):
    def history(workers):
        np.random.seed(0)
        parts = {"q_factors": MonteCarlo(16, horizon=8), "exploration": Parallel(4, workers)}
        agent = OnlinePIAgent(Gusty(tmp_path), base_policy=lambda x: x != 2, seed=0, **parts)
        return agent.learn(12).history, agent.simulator_calls

    worker = cluster.add_worker(threads)
    with Client(cluster.scheduler_address), joblib.parallel_config(backend="dask"):
        remote = history(workers=2)
    assert (tmp_path / f"{worker.pid}.step").exists()
    assert remote == history(workers=1)
    assert remote[0]


def test_walkers_on_a_cluster_give_the_local_fits(cluster):
    def fits(workers):
        part = Approximate(workers=workers)
        return OnlinePIAgent(Drifting(), gamma=0.8, q_factors=part, seed=0).learn(14).fits

    cluster.add_worker(threads=2)
    with Client(cluster), joblib.parallel_config(backend="dask"):
        remote = fits(2)
    assert cluster.scheduler.n_tasks > 10
    assert remote == fits(None) != []
