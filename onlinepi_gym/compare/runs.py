"""One run: one agent on one env with one seed, scored at checkpoints. This is a worker's job."""

import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..agent.agent import OnlinePIAgent
from ..evaluation.players import AT_RANDOM, Player
from ..evaluation.scores import Score
from ..support.clock import Clock
from ..support.cores import one_thread
from ..support.generators import seeded_globals
from ..support.limits import Limits, limits
from ..support.types import Env
from .algorithms import Kind
from .learners.base import NOTHING, Learner, Terms
from .learners.online_pi import OnlinePILearner
from .learners.own import FixedLearner, RandomLearner, learner_from_factory
from .learners.q_learning import TabularLearner
from .learners.sb3 import Sb3Learner
from .tasks import Task

_WARM_UP_STEPS = 8
_WARM_UP_CALLS = 1_000

# Checkpoints for each tenfold increase in transitions. Scoring by episodes is slow, so has fewer.
_EXACT_CHECKS = 24
_SAMPLED_CHECKS = 4


@dataclass(frozen=True)
class Job:
    """A run to do. `key` changes with anything that could change its scores.

    `pickled_agent` holds the `Algorithm` and its options.
    """

    key: str
    task: Task
    agent: str
    pickled_agent: bytes
    terms: Terms
    limits: Limits

    def names(self) -> dict[str, Any]:
        return {
            "key": self.key,
            "env": self.task.name,
            "agent": self.agent,
            "seed": self.terms.seed,
        }


def attempt(job: Job) -> dict[str, Any]:
    """Do a run, and return its checkpoints, or its error."""
    try:
        pickle.loads(job.pickled_agent)  # This imports PyTorch, if the agent needs it.
        with _isolated(job):
            return job.names() | _run(job)
    except (Exception, SystemExit) as error:  # Whatever an env raises, the other runs go on.
        return job.names() | _described(error)


def _described(error: BaseException) -> dict[str, str]:
    """Code that was pickled has lost its file's name, but its module still knows that."""
    frames = [
        traceback.FrameSummary(
            frame.f_globals.get("__file__") or "<input>", line, frame.f_code.co_name
        )
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    message = f"{type(error).__name__}: {error}"
    return {
        "error": message,
        "where": f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}",
        "traceback": "".join([*traceback.format_list(frames), message]),
    }


def _run(job: Job) -> dict[str, Any]:
    clock = Clock()
    with ExitStack() as envs:

        def new_env() -> Env:
            return envs.enter_context(job.task.make())

        with clock.paused_for("compile"), seeded_globals(job.terms.seed):
            _warm_up(_learner(job, new_env(), new_env))
        env = new_env()
        score = job.task.scorer(new_env)
        with clock.without_compilation():
            clock.restart()
            learner = _learner(job, env, new_env)
            checkpoints = _Checkpoints(learner, score, clock, job.task.model is not None)
            if checkpoints.go_on():
                learner.train(checkpoints.go_on)
                checkpoints.finish()
    return {"given": learner.given, "masks": job.terms.use_masks, "checkpoints": checkpoints.rows}


def _learner(job: Job, env: Env, new_env: Callable[[], Env]) -> Learner:
    (kind, _, code), options = pickle.loads(job.pickled_agent)
    terms = job.terms
    if kind is Kind.ONLINE_PI:
        shared = {"gamma": terms.gamma, "seed": terms.seed, "use_masks": terms.use_masks}
        return OnlinePILearner(env, terms, OnlinePIAgent(env, **options | shared))
    if kind is Kind.Q_LEARNING:
        return TabularLearner(env, terms, options)
    if kind is Kind.SB3:
        return Sb3Learner(env, terms, code, options, new_env)
    if kind is Kind.FIXED_POLICY:
        is_random = isinstance(code, str) and code == AT_RANDOM
        return RandomLearner(env, terms) if is_random else FixedLearner(env, terms, code)
    return learner_from_factory(partial(code, **options), env, terms, job.task, new_env)


def _warm_up(learner: Learner) -> None:
    """Train a throwaway agent for a few steps, so that its kernels are compiled or loaded."""
    most_calls = min(learner.terms.total_timesteps, _WARM_UP_CALLS)

    def go_on() -> bool:
        real_steps, simulator_calls = learner.spent()
        return real_steps < _WARM_UP_STEPS and simulator_calls < most_calls

    learner.train(go_on)


class _Checkpoints:
    """Scores a learner when that is due, and says when its budget is spent."""

    def __init__(
        self, learner: Learner, score: Callable[[Player], Score], clock: Clock, has_table: bool
    ) -> None:
        self.rows: list[dict[str, Any]] = []
        self._learner = learner
        self._score = score
        self._clock = clock
        self._has_table = has_table
        self._due = 0
        self._is_over = False

    def go_on(self) -> bool:
        if self._is_over:
            return False
        terms, used = self._learner.terms, sum(self._learner.spent())
        is_out_of_time = terms.seconds is not None and self._clock.seconds() >= terms.seconds
        self._is_over = is_out_of_time or (terms.budget is not None and used >= terms.budget)
        if used >= self._due or self._is_over:
            self._add()
            is_exact = self._has_table and self.rows[-1]["value_error"] == 0
            self._due = _next_checkpoint(used, _EXACT_CHECKS if is_exact else _SAMPLED_CHECKS)
        return not self._is_over

    def finish(self) -> None:
        """Score an agent that has stopped by itself."""
        if not self._is_over and self._learner.given != NOTHING:
            self._add()

    def _add(self) -> None:
        real_steps, simulator_calls = self._learner.spent()
        row = {"real_steps": real_steps, "simulator_calls": simulator_calls}
        seconds = self._clock.seconds()
        with self._clock.paused_for("evaluation"):
            value, error, undiscounted = self._score(self._learner.player())
        scores = {"seconds": seconds, "value": value, "value_error": error, "return": undiscounted}
        self.rows.append(row | scores | self._clock.totals)


def _next_checkpoint(used: int, per_decade: int) -> int:
    """Return the first checkpoint after `used` transitions, on a log scale that starts at 10."""
    checkpoints = (round(10 ** (1 + i / per_decade)) for i in range(30 * per_decade))
    return next(checkpoint for checkpoint in checkpoints if checkpoint > used)


@contextmanager
def _isolated(job: Job) -> Iterator[None]:
    """Give the run the user's limits, seeded global generators, and one thread."""
    for name in Limits.__slots__:
        setattr(limits, name, getattr(job.limits, name))
    with ExitStack() as stack:
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        with one_thread(), threadpool_limits(1, "blas"), seeded_globals(job.terms.seed):
            yield
