"""`compare_agents`: every agent on every env, for several seeds, at one budget."""

import dataclasses
import os
import platform
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import __version__
from ..simulators.copying.fingerprint import fingerprint
from ..simulators.copying.parcels import identity, pack
from ..support.checks import whole_number
from ..support.limits import limits
from ..support.progress import progress
from ..support.types import PathLike
from .entrants import SB3, Entrant, read_entrant, refuse_shared_settings
from .learners import Terms
from .problems import Problem, read_problem
from .results import Comparison
from .runs import Job
from .store import Store
from .workers import finished_runs

DEFAULT_AGENTS = ("online-pi", "dqn", "ppo")

_CORE_PACKAGES = ("gymnasium", "numpy", "scipy", "numba")
_SB3_PACKAGES = ("stable-baselines3", "sb3-contrib", "torch")


def compare_agents(
    envs: Any,
    agents: Any = DEFAULT_AGENTS,
    *,
    seeds: int | Iterable[int] = 10,
    budget: int = 200_000,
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
        Built-in names or TOML files: one, a list, or a dict by name. In a dict an agent can also
        be a dict of its settings.
    seeds
        How many, from 0; or the seeds themselves.
    budget
        The transitions for one run, real and simulated together.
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
    budget = whole_number("budget", budget, 1)
    if jobs is not None:
        jobs = whole_number("jobs", jobs, 1)
    if not isinstance(seeds, Iterable):
        seeds = range(whole_number("seeds", seeds, 1))
    seeds = list(dict.fromkeys(whole_number("A seed", seed) for seed in seeds))
    entrants = [read_entrant(given, name) for name, given in _named(agents)]
    for entrant in entrants:
        refuse_shared_settings(entrant)
    problems = [
        read_problem(given, name, env_kwargs or {}, gamma, time_limit, horizon)
        for name, given in _named(envs)
    ]
    _check_names("agent", [entrant.name for entrant in entrants])
    _check_names("env", [problem.name for problem in problems])
    _check_names("seed", seeds)
    use_masks = all(entrant.takes_masks for entrant in entrants)
    planned = [
        job
        for problem in problems
        for entrant in entrants
        for job in _jobs(problem, entrant, seeds, budget, use_masks)
    ]
    store = Store(None if out is None else Path(out))
    stored = {job.key: store.read(job.key) for job in planned}
    runs = {key: run for key, run in stored.items() if run is not None}
    to_do = [job for job in planned if job.key not in runs]
    with progress(len(planned), progress_bar, "Runs") as show:
        for run in finished_runs(to_do, jobs, scheduler):
            store.write(run)
            runs[run["key"]] = run
            if show:
                show(len(runs))
    settings = {
        "budget": budget,
        "seeds": seeds,
        "envs": {problem.name: problem.about for problem in problems},
        "agents": {entrant.name: _described(entrant, problems) for entrant in entrants},
        "versions": _versions(any(entrant.algorithm in SB3 for entrant in entrants)),
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }
    comparison = Comparison(settings, [runs[job.key] for job in planned])
    if out is not None:
        comparison.save(out)
    return comparison


def _jobs(
    problem: Problem, entrant: Entrant, seeds: list[int], budget: int, use_masks: bool
) -> Iterable[Job]:
    """Yield a job for each seed. Its key is a hash of all that could change its scores."""
    options = entrant.options_on(problem.name)
    algorithm = entrant.algorithm
    options_hash = identity(dict(sorted(options.items())))
    run_identity = (problem.name, entrant.name, algorithm, options_hash)
    env_identity = [problem.about[name] for name in ("identity", "gamma", "time_limit")]
    pickled_options = pack(options)
    versions = _versions(algorithm in SB3)
    for seed in seeds:
        terms = Terms(
            gamma=problem.about["gamma"],
            seed=seed,
            budget=budget,
            use_masks=use_masks or algorithm == "maskable-ppo",
        )
        yield Job(
            key=fingerprint(run_identity, env_identity, terms, versions)[:24],
            problem=problem,
            agent=entrant.name,
            algorithm=algorithm,
            pickled_options=pickled_options,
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


def _described(entrant: Entrant, problems: list[Problem]) -> dict[str, Any]:
    by_env = {p.name: entrant.by_env[p.name] for p in problems if p.name in entrant.by_env}
    described = {"algorithm": entrant.algorithm, **entrant.options}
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
