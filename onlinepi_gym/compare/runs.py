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
from ..spaces.masks import given_mask, mask_method
from ..support.jit import watch_compilation
from ..support.limits import Limits, limits
from .entrants import SB3, sb3_class
from .learners import Learner, Terms, make_learner
from .problems import Problem
from .scores import episode_return, play

_WARM_UP = 8  # Real steps of a throwaway agent, which load the kernels before the clock starts.

# Checkpoints for each tenfold increase in transitions. Scoring by episodes is slow, so has fewer.
_EXACT_CHECKS = 24
_SAMPLED_CHECKS = 4


class Job(NamedTuple):
    """A run to do. `key` changes with anything that could change its scores."""

    key: str
    problem: Problem
    agent: str
    algorithm: str
    pickled_options: bytes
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
        with _isolated(job):
            return job.names() | _run(job)
    except (Exception, SystemExit) as error:  # Whatever an env raises, the other runs go on.
        return job.names() | {"error": f"{type(error).__name__}: {error}"}


def _run(job: Job) -> dict[str, Any]:
    problem = job.problem
    terms = job.terms
    clock = _Clock()
    with clock.paused_for("compile"):
        _warm_up(job)
    rows: list[dict[str, Any]] = []
    per_decade = _SAMPLED_CHECKS if problem.model is None else _EXACT_CHECKS
    due = 0

    def go_on() -> bool:
        nonlocal due
        used = learner.real_steps + learner.simulator_calls
        if used >= due:
            counts = {"real_steps": learner.real_steps, "simulator_calls": learner.simulator_calls}
            seconds = clock.training()
            with clock.paused_for("evaluation"):
                value, undiscounted = score(learner)
            scores = {"seconds": seconds, "value": value, "return": undiscounted}
            rows.append(counts | scores | clock.totals)
            due = min(_next_checkpoint(used, per_decade), terms.budget)
        return used < terms.budget

    options = pickle.loads(job.pickled_options)
    with problem.make() as env, _scorer(problem) as score, clock.without_compilation():
        clock.start()
        learner = make_learner(job.algorithm, options, env, terms)
        go_on()
        learner.train(go_on)
    return {"given": learner.given, "masks": terms.use_masks, "checkpoints": rows}


def _warm_up(job: Job) -> None:
    """Train a throwaway agent for a few steps, so that its kernels are compiled or loaded."""
    with job.problem.make() as env:
        options = pickle.loads(job.pickled_options)
        learner = make_learner(job.algorithm, options, env, job.terms._replace(budget=_WARM_UP))
        learner.train(
            lambda: learner.real_steps < _WARM_UP and learner.simulator_calls < job.terms.budget
        )


def _next_checkpoint(used: int, per_decade: int) -> int:
    """Return the first checkpoint after `used` transitions, on a log scale that starts at 10."""
    checkpoints = (round(10 ** (1 + i / per_decade)) for i in range(30 * per_decade))
    return next(checkpoint for checkpoint in checkpoints if checkpoint > used)


@contextmanager
def _scorer(problem: Problem) -> Iterator[Callable[[Learner], tuple[float, float]]]:
    """Yield the function that gives a learner's discounted value and undiscounted return."""
    model = problem.model
    masks = problem.masks
    about = problem.about
    known: dict[str, tuple[float, float]] = {}

    def exactly(learner: Learner) -> tuple[float, float]:
        assert model is not None
        assert masks is not None
        policy = learner.policy(masks)
        key = fingerprint(policy)
        if key not in known:
            value = sparse_form(model).start_value(evaluate(model, policy))
            known[key] = value, episode_return(model, policy, about["time_limit"])
        return known[key]

    def by_episodes(learner: Learner) -> tuple[float, float]:
        chosen: dict[str, Any] = {}

        def choose(observation: Any, info: Any) -> Any:
            mask = (
                given_mask(learner.actions, observation, info, method)
                if learner.terms.use_masks
                else None
            )
            key = fingerprint(observation, mask)
            if key not in chosen:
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
    shared = generators.global_generators()
    with generators.shielded(shared):
        for stream, generator in enumerate(shared):
            generators.reseed(generator, seed, stream)
        yield


@contextmanager
def _isolated(job: Job) -> Iterator[None]:
    """Give the run the user's limits, seeded global generators, and one thread of PyTorch's."""
    for name in Limits.__slots__:
        setattr(limits, name, getattr(job.limits, name))
    if job.algorithm in SB3:
        sb3_class(job.algorithm)  # Imports PyTorch, so that the next line finds it.
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else None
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
        self._origin = 0.0
        self._is_paused = False

    def start(self) -> None:
        self._origin = time.perf_counter()

    def training(self) -> float:
        return time.perf_counter() - self._origin

    @contextmanager
    def paused_for(self, name: str) -> Iterator[None]:
        """Count the time in this block as "evaluation" or "compile" time, not as training."""
        start = time.perf_counter()
        self._is_paused = True
        yield
        self._is_paused = False
        self._set_aside(name, time.perf_counter() - start)

    def without_compilation(self) -> Any:
        return watch_compilation(lambda: None, lambda seconds: self._set_aside("compile", seconds))

    def _set_aside(self, name: str, seconds: float) -> None:
        if not self._is_paused:
            self.totals[f"{name}_seconds"] += seconds
            self._origin += seconds
