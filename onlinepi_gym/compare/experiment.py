"""`compare_agents`: every agent on every env, for several seeds, at one budget."""

import dataclasses
import math
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import __version__
from ..support.checks import not_negative, whole_number
from ..support.cores import n_cores
from ..support.hashing import fingerprint, identity, source_digest
from ..support.limits import limits
from ..support.progress import progress
from ..support.types import PathLike
from ..support.worker_pickling import pack
from .algorithms import Kind
from .entrants import Entrant, read_entrant, refuse_shared_settings
from .learners.base import Terms
from .results import Comparison
from .runs import Job
from .store import Store
from .tasks import Task, read_task
from .workers import finished_runs

DEFAULT_AGENTS = ("online-pi", "dqn", "ppo")

_DEFAULT_BUDGET = 200_000
_CORE_PACKAGES = ("gymnasium", "numpy", "scipy", "numba")
_SB3_PACKAGES = ("stable-baselines3", "sb3-contrib", "torch")


def compare_agents(
    envs: Any,
    agents: Any = DEFAULT_AGENTS,
    *,
    seeds: int | Iterable[int] = 10,
    budget: int | None = None,
    seconds: float | None = None,
    out: PathLike | None = None,
    gamma: float | None = None,
    time_limit: int | None = None,
    env_kwargs: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress_bar: bool = False,
    horizon: int | None = None,
) -> Comparison:
    """Train each agent on each env, and score its greedy policy along the way.

    Parameters
    ----------
    envs
        Ids, model files, models, envs, or functions that build an env: one, a list, or a dict
        by name.
    agents
        One, a list, or a dict by name. Each is a built-in name, a TOML file, ``module:name``, an
        SB3 class, a factory or a fixed policy; in a dict it can also be a dict of settings.
        ``factory(env, gamma=..., seed=...)`` returns an object with SB3's ``learn`` and
        ``predict``. A fixed policy has any form that `OnlinePIAgent` takes as `base_policy`.
    seeds
        How many, from 0; or the seeds themselves.
    budget
        The transitions for one run, real and simulated together. None is 200,000, or no limit if
        `seconds` is given.
    seconds
        The training time for one run. With both budgets, a run ends when either is spent.
    out
        A folder for ``results.csv``, ``settings.json`` and ``report.html``. Runs that it already
        holds, with the same settings, are not repeated.
    gamma
        The discount for every agent. None is that of each env's model, or else 0.99.
    time_limit
        The steps in an episode. None is each env's own limit, or else 1,000.
    env_kwargs
        Keyword arguments for the envs that are given by id or file.
    jobs
        Local processes. None is one for each core, and 1 runs in this process.
    scheduler
        The address of a Dask scheduler to run on.
    progress_bar
        Show a bar on standard error.
    horizon
        Wrap each env in `FiniteHorizon`, with so many steps.
    """
    if seconds is not None and not 0 < not_negative("seconds", seconds) < math.inf:
        raise ValueError(f"seconds must be a positive number or None, not {seconds!r}.")
    if budget is not None or seconds is None:
        budget = whole_number("budget", _DEFAULT_BUDGET if budget is None else budget, 1)
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("seeds", seeds, 1))
    seeds = list(dict.fromkeys(whole_number("A seed", seed) for seed in seeds))
    entrants = [read_entrant(given, name) for name, given in _named(agents)]
    for entrant in entrants:
        refuse_shared_settings(entrant)
    tasks = [
        read_task(given, name, env_kwargs or {}, gamma, time_limit, horizon)
        for name, given in _named(envs)
    ]
    _check_names("agent", [entrant.name for entrant in entrants])
    _check_names("env", [task.name for task in tasks])
    _check_names("seed", seeds)
    use_masks = all(entrant.takes_masks for entrant in entrants)
    planned = [
        job
        for task in tasks
        for entrant in entrants
        for job in _jobs(task, entrant, seeds, budget, seconds, use_masks)
    ]
    store = Store(None if out is None else Path(out))
    stored = {job.key: store.read(job.key) for job in planned}
    runs = {key: run for key, run in stored.items() if run is not None}
    to_do = [job for job in planned if job.key not in runs]
    with progress(len(planned), progress_bar, "Runs") as show:
        for run in finished_runs(to_do, jobs, scheduler):
            store.write(run)
            runs[run["key"]] = run
            show(len(runs))
    settings = {
        "budget": budget,
        "seconds": seconds,
        "seeds": seeds,
        "envs": {task.name: task.about for task in tasks},
        "agents": {entrant.name: _described(entrant, tasks) for entrant in entrants},
        "versions": _versions(any(entrant.algorithm.kind is Kind.SB3 for entrant in entrants)),
        "machine": f"{platform.system()} {platform.machine()}, {n_cores()} cores",
    }
    comparison = Comparison(settings, [runs[job.key] for job in planned])
    if out is not None:
        comparison.save(out)
    return comparison


def _jobs(
    task: Task,
    entrant: Entrant,
    seeds: list[int],
    budget: int | None,
    seconds: float | None,
    use_masks: bool,
) -> Iterable[Job]:
    """Yield a job for each seed. Its key is a hash of all that could change its scores."""
    kind, algorithm, code = entrant.algorithm
    options = entrant.options_on(task.name)
    try:
        pickled_agent = pack((entrant.algorithm, options))
    except Exception as error:  # An object may refuse to be pickled with any exception.
        raise ValueError(
            f"The agent {entrant.name} cannot be sent to a worker ({error}). Let it open its files "
            "and connections when it is built."
        ) from None
    agent_identity = [entrant.name, algorithm, identity([code, dict(sorted(options.items()))])]
    if kind is not Kind.SB3:  # The others may run the package's algorithms, or are quick to redo.
        agent_identity.append(source_digest("onlinepi_gym"))
    env_identity = [task.about[name] for name in ("identity", "gamma", "time_limit")]
    versions = _versions(with_sb3=kind in (Kind.SB3, Kind.FACTORY))
    for seed in seeds:
        masks = use_masks or entrant.insists_on_masks
        terms = Terms(task.about["gamma"], seed, budget, seconds, masks)
        yield Job(
            key=fingerprint(task.name, agent_identity, env_identity, terms, versions)[:24],
            task=task,
            agent=entrant.name,
            pickled_agent=pickled_agent,
            terms=terms,
            limits=dataclasses.replace(limits),
        )


def _named(given: Any) -> list[tuple[str | None, Any]]:
    """Turn one item, a list or a dict into (name, item) pairs. Only a dict gives names."""
    if isinstance(given, Mapping):
        return [(str(name), item) for name, item in given.items()]
    if isinstance(given, list | tuple):
        return [(None, item) for item in given]
    return [(None, given)]


def _check_names(kind: str, names: list[Any]) -> None:
    if not names:
        raise ValueError(f"A comparison needs at least one {kind}.")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"Two {kind}s are called {name!r}. Give each a name of its own.")


def _described(entrant: Entrant, tasks: list[Task]) -> dict[str, Any]:
    by_env = {p.name: entrant.by_env[p.name] for p in tasks if p.name in entrant.by_env}
    described = {"algorithm": entrant.algorithm.name, **entrant.options}
    if by_env:
        described["env"] = by_env
    return described


def _versions(with_sb3: bool) -> dict[str, str]:
    found = {"python": platform.python_version(), "onlinepi-gym": __version__}
    packages = _CORE_PACKAGES + _SB3_PACKAGES if with_sb3 else _CORE_PACKAGES
    for package in packages:
        with suppress(metadata.PackageNotFoundError):
            found[package] = metadata.version(package)
    return found
