"""One run: one agent on one env with one seed, scored at checkpoints. This is a worker's job."""

import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..dp.evaluation import evaluate
from ..mdp.base import sparse_form
from ..simulators.copying import generators
from ..simulators.copying.fingerprint import fingerprint
from ..spaces.actions import given_mask, mask_method
from ..support.jit import watch_compilation
from ..support.limits import Limits, limits
from .entrants import SB3, sb3_class
from .learners import Learner, Terms, make_learner
from .problems import Problem
from .scores import episode_return, play

_WARM_UP = 8  # Real steps of a spare agent, which load the kernels before the clock starts.
_EXACT_CHECKS, _SAMPLED_CHECKS = 24, 4  # Checkpoints for each tenfold of transitions.


class Job(NamedTuple):
    """A run to do. `key` changes with anything that could change its scores."""

    key: str
    problem: Problem
    agent: str
    algorithm: str
    parcel: bytes
    terms: Terms
    limits: Limits

    def names(self) -> dict[str, Any]:
        return {
            "key": self.key,
            "env": self.problem.name,
            "agent": self.agent,
            "seed": self.terms.seed,
        }


def attempt(job: Job) -> dict[str, Any]:
    """Do a run, and return its checkpoints, or its error."""
    try:
        with _set_apart(job):
            return job.names() | _run(job)
    except (Exception, SystemExit) as error:  # Whatever an env raises, the other runs go on.
        return job.names() | {"error": f"{type(error).__name__}: {error}"}


def _run(job: Job) -> dict[str, Any]:
    problem, terms, clock = job.problem, job.terms, _Clock()
    with clock.apart("compile"), problem.make() as env:
        spare = make_learner(
            job.algorithm, pickle.loads(job.parcel), env, terms._replace(budget=_WARM_UP)
        )
        spare.train(lambda: spare.real_steps < _WARM_UP and spare.simulator_calls < terms.budget)
    rows: list[dict[str, Any]] = []
    per_decade = _SAMPLED_CHECKS if problem.model is None else _EXACT_CHECKS
    due = 0

    def go_on() -> bool:
        nonlocal due
        used = learner.real_steps + learner.simulator_calls
        if used >= due:
            counts = {"real_steps": learner.real_steps, "simulator_calls": learner.simulator_calls}
            seconds = clock.training()
            with clock.apart("evaluation"):
                value, undiscounted = score(learner)
            rows.append(
                counts | {"seconds": seconds, "value": value, "return": undiscounted} | clock.totals
            )
            due = min(_next_checkpoint(used, per_decade), terms.budget)
        return used < terms.budget

    options = pickle.loads(job.parcel)
    with problem.make() as env, _scorer(problem) as score, clock.without_compilation():
        clock.start()
        learner = make_learner(job.algorithm, options, env, terms)
        go_on()
        learner.train(go_on)
    return {"given": learner.given, "masks": terms.use_masks, "checkpoints": rows}


def _next_checkpoint(used: int, per_decade: int) -> int:
    marks = (round(10 ** (1 + i / per_decade)) for i in range(30 * per_decade))
    return next(mark for mark in marks if mark > used)


@contextmanager
def _scorer(problem: Problem) -> Iterator[Callable[[Learner], tuple[float, float]]]:
    """Yield the function that gives a learner's discounted value and undiscounted return."""
    model, masks, about = problem.model, problem.masks, problem.about
    known: dict[str, tuple[float, float]] = {}

    def exactly(learner: Learner) -> tuple[float, float]:
        assert model is not None
        assert masks is not None
        policy = learner.policy(masks)
        if (key := fingerprint(policy)) not in known:
            value = sparse_form(model).start_value(evaluate(model, policy))
            known[key] = value, episode_return(model, policy, about["time_limit"])
        return known[key]

    def by_episodes(learner: Learner) -> tuple[float, float]:
        chosen: dict[str, Any] = {}

        def choose(observation: Any, info: Any) -> Any:
            mask = given_mask(info, method, learner.actions) if learner.terms.use_masks else None
            if (key := fingerprint(observation, mask)) not in chosen:
                chosen[key] = learner.choose(observation, mask)
            return chosen[key]

        with _seeded_globals(0):
            episodes = play(env, choose, about["gamma"], about["time_limit"])
        return episodes.value, episodes.undiscounted

    if model is not None:
        yield exactly
        return
    with problem.make() as env:
        method = mask_method(env)
        yield by_episodes


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    with generators.shielded(shared := generators.global_generators()):
        for stream, generator in enumerate(shared):
            generators.reseed(generator, seed, stream)
        yield


@contextmanager
def _set_apart(job: Job) -> Iterator[None]:
    """Give the run the user's limits, seeded global generators, and one thread of PyTorch's."""
    for name in Limits.__slots__:
        setattr(limits, name, getattr(job.limits, name))
    if job.algorithm in SB3:
        sb3_class(job.algorithm)
    torch = sys.modules.get("torch")
    threads = torch and torch.get_num_threads()
    try:
        if torch:
            torch.set_num_threads(1)
        with _seeded_globals(job.terms.seed):
            yield
    finally:
        if torch:
            torch.set_num_threads(threads)


class _Clock:
    """Keeps the time of evaluation and of compilation out of the training time."""

    def __init__(self) -> None:
        self.totals = {"evaluation_seconds": 0.0, "compile_seconds": 0.0}
        self._origin, self._is_apart = 0.0, False

    def start(self) -> None:
        self._origin = time.perf_counter()

    def training(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def apart(self, name: str) -> Iterator[None]:
        start, self._is_apart = time.perf_counter(), True
        yield
        self._is_apart = False
        self._set_aside(name, time.perf_counter() - start)

    def without_compilation(self) -> Any:
        return watch_compilation(lambda: None, lambda seconds: self._set_aside("compile", seconds))

    def _set_aside(self, name: str, seconds: float) -> None:
        if not self._is_apart:
            self.totals[f"{name}_seconds"] += seconds
            self._origin += seconds
