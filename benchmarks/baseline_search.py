"""Choose the baselines' settings with Optuna, on seeds that the published comparison does not use.

    python benchmarks/baseline_search.py [ALGORITHM ...]

It takes about 90 minutes of one core, and resumes if it is stopped. For each algorithm and task it
tries `TRIALS` settings, each on a seed of its own, and runs the best few again on a further seed.
A setting's loss is the mean logarithm of its gap to the optimum over the last nine tenths of the
run, so it pays to come close early and to stay. It writes every trial to
results/baseline_search/, and the winners to <algorithm>-tuned.toml, in agents/ or beside this file.
"""

import csv
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
from common import LOST_SALES, RAINY_TAXI, SCRATCH, task
from comparison import BUDGETS
from results_files import RESULTS

from onlinepi_gym import compare_agents
from onlinepi_gym.compare.entrants import BUILT_IN

AGENTS = Path(__file__).parent.parent / "agents"
TRIALS = 20
FINALISTS = 3
FIRST_SEED = 1_000
NETWORKS = {"linear": [], "64": [64], "64-64": [64, 64], "128-128": [128, 128]}


class Search(NamedTuple):
    """The steps in one trial, and the other tasks that take this task's winner."""

    budget: int
    also_for: tuple[str, ...] = ()


# The networks are slow to train, so two tasks take the winner of their smaller relative.
FOR_NETWORKS = {
    "Taxi-v4": Search(150_000, (RAINY_TAXI,)),
    "FrozenLake-v1": Search(60_000, ("FrozenLake8x8-v1",)),
    "CliffWalkingSlippery-v1": Search(60_000),
    "CliffWalking-v1": Search(30_000),
    "OnlinePI/Garnet-v0": Search(30_000),
    LOST_SALES: Search(60_000),
}
# These methods' steps are cheap, so their trials are as long as the published runs. On the two
# deterministic tasks, prioritised sweeping is done in a few thousand.
FOR_Q_LEARNING = {name: Search(real_steps) for name, (real_steps, _) in BUDGETS.items()}
FOR_SWEEPING = FOR_Q_LEARNING | {"CliffWalking-v1": Search(3_000), "Taxi-v4": Search(12_000)}
SEARCHES = {
    "dqn": FOR_NETWORKS,
    "ppo": FOR_NETWORKS,
    "q-learning": FOR_Q_LEARNING,
    "prioritised-sweeping": FOR_SWEEPING,
}


def dqn(trial: optuna.Trial, budget: int) -> dict[str, Any]:
    n_envs = trial.suggest_categorical("n_envs", [4, 8, 16])
    steps_between_updates = trial.suggest_categorical("steps_between_updates", [16, 32])
    return {
        "n_envs": n_envs,
        "train_freq": steps_between_updates // n_envs,
        "learning_rate": trial.suggest_float("learning_rate", 3e-4, 3e-1, log=True),
        "batch_size": trial.suggest_categorical("batch_size", [64, 128, 256]),
        "target_update_interval": trial.suggest_int("target_update_interval", 32, 2_000, log=True),
        "exploration_steps": round(budget * trial.suggest_float("exploration_share", 0.05, 0.8)),
        "exploration_final_eps": trial.suggest_float("exploration_final_eps", 0.02, 0.5, log=True),
        "reward_scale": trial.suggest_float("reward_scale", 0.003, 10, log=True),
        "scale_observations": True,
        "policy_kwargs": network(trial),
    }


def ppo(trial: optuna.Trial, budget: int) -> dict[str, Any]:
    return {
        "n_envs": 8,
        "n_steps": trial.suggest_categorical("n_steps", [32, 64, 128, 256]),
        "batch_size": trial.suggest_categorical("batch_size", [128, 256]),
        "n_epochs": trial.suggest_categorical("n_epochs", [4, 8]),
        "learning_rate": trial.suggest_float("learning_rate", 3e-4, 1e-1, log=True),
        "ent_coef": trial.suggest_float("ent_coef", 1e-4, 0.2, log=True),
        "gae_lambda": trial.suggest_float("gae_lambda", 0.3, 1.0),
        "clip_range": trial.suggest_float("clip_range", 0.1, 0.4),
        "reward_scale": trial.suggest_float("reward_scale", 0.003, 10, log=True),
        "scale_observations": True,
        "policy_kwargs": network(trial),
    }


def q_learning(trial: optuna.Trial, budget: int) -> dict[str, Any]:
    return {
        "epsilon": trial.suggest_float("epsilon", 0.05, 1.0),
        "step_decay": trial.suggest_float("step_decay", 0.0, 0.9),
    }


def prioritised_sweeping(trial: optuna.Trial, budget: int) -> dict[str, Any]:
    return {
        "optimistic_value": trial.suggest_float("optimistic_value", 0.3, 300, log=True),
        "tries": trial.suggest_int("tries", 1, 200, log=True),
    }


def network(trial: optuna.Trial) -> dict[str, Any]:
    return {"net_arch": NETWORKS[trial.suggest_categorical("network", list(NETWORKS))]}


Space = Callable[[optuna.Trial, int], dict[str, Any]]
SPACES: dict[str, Space] = {
    "dqn": dqn,
    "ppo": ppo,
    "q-learning": q_learning,
    "prioritised-sweeping": prioritised_sweeping,
}
GENERAL = BUILT_IN | {"prioritised-sweeping": {"algorithm": "baselines:PrioritisedSweeping"}}


def run(
    algorithm: str, name: str, budget: int, settings: dict[str, Any], seed: int
) -> dict[str, Any]:
    """Train once, and return the loss and the last value."""
    found = compare_agents(
        **task(name),
        agents={algorithm: {"algorithm": GENERAL[algorithm]["algorithm"]} | settings},
        seeds=[seed],
        budget=budget,
        jobs=1,
        out=SCRATCH / "search" / algorithm,
    )
    assert not found.failures, found.failures
    late = [row for row in found.rows if 10 * row["transitions"] >= budget]
    values = np.array([row["value"] for row in late])
    about = found.settings["envs"][name]
    if about["optimal_value"] is None:  # The values are then negative costs.
        losses = np.log(-values)
    else:
        losses = np.log(0.01 + (about["optimal_value"] - values) / about["unit"])
    transitions = [row["transitions"] for row in late]
    loss = np.average(losses, weights=transitions)  # The checkpoints are evenly spaced in log.
    return {"seed": seed, "loss": round(float(loss), 4), "last_value": round(float(values[-1]), 4)}


def search(algorithm: str, name: str, budget: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the best settings, and a record of every run."""
    sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=8, multivariate=True)
    study = optuna.create_study(sampler=sampler)
    tried = []
    for number in range(TRIALS):
        trial = study.ask()
        settings = rounded(SPACES[algorithm](trial, budget))
        result = run(algorithm, name, budget, settings, FIRST_SEED + number)
        study.tell(trial, result["loss"])
        tried.append(result | {"settings": settings})
        print(algorithm, name, tried[-1], flush=True)
    finalists = sorted(tried, key=lambda result: result["loss"])[:FINALISTS]
    again = [
        run(algorithm, name, budget, first["settings"], FIRST_SEED + TRIALS)
        | {"settings": first["settings"]}
        for first in finalists
    ]
    totals = [
        first["loss"] + second["loss"] for first, second in zip(finalists, again, strict=True)
    ]
    return finalists[int(np.argmin(totals))]["settings"], tried + again


def rounded(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        name: float(f"{value:.2g}") if isinstance(value, float) else value
        for name, value in settings.items()
    }


def toml(settings: dict[str, Any]) -> str:
    lines = []
    for name, value in settings.items():
        if isinstance(value, dict):
            lines += [f"{name}.{key} = {json.dumps(item)}\n" for key, item in value.items()]
        else:
            lines.append(f"{name} = {json.dumps(value)}\n")
    return "".join(lines)


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    for algorithm in sys.argv[1:] or SPACES:
        rows = []
        text = "# From benchmarks/baseline_search.py: general settings, then each task's winner.\n"
        text += toml(GENERAL[algorithm])
        for name, (budget, also_for) in SEARCHES[algorithm].items():
            best, runs = search(algorithm, name, budget)
            rows += [
                {"env": name} | one | {"settings": json.dumps(one["settings"])} for one in runs
            ]
            text += "".join(f'\n[env."{one}"]\n{toml(best)}' for one in (name, *also_for))
        folder = AGENTS if algorithm in BUILT_IN else Path(__file__).parent
        (folder / f"{algorithm}-tuned.toml").write_text(text)
        (RESULTS / "baseline_search").mkdir(exist_ok=True)
        with (RESULTS / "baseline_search" / f"{algorithm}.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


if __name__ == "__main__":
    main()
