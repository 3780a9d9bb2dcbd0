"""Kernels: their random numbers, their cache, and their agreement with plain NumPy."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from scipy import stats

import onlinepi_gym
from onlinepi_gym.support.randomness import scrambled, uniform


def test_the_random_numbers_are_splitmix64():
    assert [scrambled(0, i) for i in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert stats.kstest([uniform(7, i) for i in range(5_000)], "uniform").pvalue > 0.01


def test_it_runs_where_no_folder_can_be_written(tmp_path):
    """A file in the place of each cache folder refuses even the superuser."""
    package = shutil.copytree(
        Path(onlinepi_gym.__file__).parent,
        tmp_path / "onlinepi_gym",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    variables |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    command = [
        sys.executable,
        "-m",
        "onlinepi_gym",
        "solve",
        "OnlinePI/Forest-v0",
        "--method",
        "value_iteration",
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True
    )
    assert "26.244" in done.stdout
    assert "Compiling" in done.stderr


RUNS = """
import os
import numpy as np
import onlinepi_gym as opi
from onlinepi_gym.q_factors.pooled import counts, estimator, pool
from onlinepi_gym.dp import components, elimination, in_order
from onlinepi_gym.simulators import rollouts
if os.environ.get("NUMBA_DISABLE_JIT"):  # NumPy reads a field as an attribute only of a record.
    records = {counts: "PAIR EDGE", pool: "NODE NOTE", estimator: "TRANSITION"}
    records |= {rollouts: "_PROGRESS", components: "_NODE"}
    records |= {elimination: "TOTALS _ENTRY", in_order: "TOTALS"}
    for module, names in records.items():
        for name in names.split():
            setattr(module, name, np.dtype((np.record, getattr(module, name))))
by_agent = dict(q_factors=opi.MonteCarlo(16), improvement="agent_by_agent", base_policy="env")
for name, steps, options in [
    ("FrozenLake-v1", 15, {}),
    ("OnlinePI/FourByThree-v0", 10, dict(q_factors=opi.Pooled(memory=4))),
    ("Blackjack-v1", 30, {}),
    ("OnlinePI/RiverSwim-v0", 60, dict(simulator=None)),
    ("OnlinePI/Maintenance-v0", 5, dict(q_factors="optimistic")),
    ("OnlinePI/SpidersAndFlies-v0", 1, dict(exploration=None, **by_agent)),
]:
    agent = opi.OnlinePIAgent(name, seed=0, **options).learn(steps)
    print(agent, [(*switch[:4], f"{switch.gain:.6g}") for switch in agent.history])
"""


def test_the_kernels_that_make_choices_agree_with_their_run_as_plain_numpy(capsys):
    exec(RUNS, {})
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", RUNS], env=variables, capture_output=True, text=True
    )
    assert plain.stdout == capsys.readouterr().out, plain.stderr
