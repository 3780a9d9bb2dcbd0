"""`CopySampler`: simulation from a snapshot of the env for each known state."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, nullcontext
from copy import copy as shallow_copy
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np

from ...support.limits import enforce
from ...support.object_graph import OutsideVariables
from ...support.types import Env, Ints
from ...support.wrappers import layers
from ..hidden_state import HiddenState
from ..jobs import Jobs
from ..rollouts import ENDED, UNKNOWN
from ..sampler import SamplerSetup
from ..stepped import KEPT_STARTS, NOT_SAMPLED, Step, SteppedSampler
from ..trajectories import Points, Trajectories
from . import checks
from .copies import Copy, EnvCopies, SavedEnv
from .jobs import CopyJobs
from .shared_state import SharedStateWatch
from .trajectories import CopyTrajectories

_TABLE_CHECKS = 64  # A shared table is compared at the first so many visits, then once in so many.
_REPLAYED_STATES = 64
# While no hidden state has been found, simulation renews a snapshot only once it is older than this
# share of the real visits, or than so many.
_AGE_AT_RENEWAL = 1 / 8
_MAX_AGE = 200
_LEAST_REAL_SHARE = 1 / 8  # Of the start states. The user may reset the env with options.


class _Stored(NamedTuple):
    """A state's saved env, and the number of the real visit that it is or was simulated from."""

    saved: SavedEnv
    visit: int


class CopySampler(SteppedSampler):
    """Keeps a snapshot of the env for each state, and simulates on copies made from them.

    A snapshot holds hidden state that is already drawn, such as a card face down, so one
    snapshot for ever would bias the estimates. Each real visit renews its state's snapshot, and
    simulation passes the renewal on to the states that follow.

    A copy is never stepped after the env itself has truncated it. It does pass an outer
    `TimeLimit`, until that fails once. A rollout that cannot go on continues from the snapshot of
    its observation, which is earlier in an episode, and is cut if there is none.
    """

    def __init__(self, setup: SamplerSetup, hidden: HiddenState) -> None:
        super().__init__(setup)
        self._hidden = hidden
        self.copies = EnvCopies(setup)
        self._check_moved = checks.MovementCheck()
        self._hidden_state_test = checks.HiddenStateTest(hidden)
        self._watch: SharedStateWatch | None = SharedStateWatch(self.copies, self._recent)
        self._stored: dict[int, _Stored] = {}  # The latest to be renewed comes last.
        self._n_bytes = 0
        self._visits = 0
        self._is_seeded = False

    def can_start(self, state: int) -> bool:
        stored = self._stored.get(state)
        return stored is not None and (
            self.copies.findings.may_pass_limit or stored.saved.steps_left > 0
        )

    def visit(self, state: int, env: Env | None, elapsed: int | None) -> None:
        assert env is not None
        copies = self.copies
        checks.check_is_reset(env)
        is_due = self._visits < _TABLE_CHECKS or self._visits % _TABLE_CHECKS == 0
        if is_due and copies.stand_ins.table_changed(vars(env.unwrapped).get("P")):
            copies.stand_ins.shares_table = False
            self._stored = {}
            self._n_bytes = 0
        saved = copies.save_live(env, self.states.mask(state), elapsed)
        self._check_moved(copies, env, state, saved.snapshot)
        if self._visits == 0 or any(map(checks.pickles_itself, layers(env))):
            checks.check_attributes(copies, env, saved.snapshot)
        if self._visits == 0:
            with copies.isolated():
                checks.check_replay(copies, saved)
        earlier = self._stored.get(state)
        self._visits += 1
        self._store(state, _Stored(saved, self._visits))
        super().visit(state, env, elapsed)
        if earlier is not None and self._hidden_state_test.is_due(earlier.saved, saved):
            with self.isolated():
                self._hidden_state_test(copies, self.states.key(state), earlier.saved, saved)

    @contextmanager
    def isolated(self) -> Iterator[None]:
        self._is_seeded = False
        if self.is_on_worker:  # A worker's process has generators of its own to find.
            for stored in self._stored.values():
                self.copies.outside.search(stored.saved.snapshot.code())
        with self._watch.watching() if self._watch else nullcontext(), self.copies.isolated():
            yield

    def unshare(self, state: int) -> None:
        super().unshare(state)
        self._stored = {state: self._stored[state]}
        self._hidden = HiddenState()
        self._detach()

    def jobs(self, workers: int = 1) -> Jobs:
        return CopyJobs(self, workers)

    def for_process(self) -> Self:
        """Return a sampler to pickle for another process, where it simulates from any points."""
        other = shallow_copy(self)
        other.is_on_worker = True
        other._detach()  # noqa: SLF001
        return other

    def _detach(self) -> None:
        """Leave out, in a shallow copy, what refers to the variables of this process."""
        self._hidden_state_test = checks.HiddenStateTest(self._hidden)
        self._watch = None
        self.copies = shallow_copy(self.copies)
        self.copies.counter = self.counter
        self.copies.outside = OutsideVariables()

    def shared_objects(self) -> list[Any]:
        """List the objects that points refer to, and that must stay the same objects."""
        code = (one for stored in self._stored.values() for one in stored.saved.snapshot.code())
        return list({id(one): one for one in code}.values())

    def forget_states(self) -> None:
        self._stored = {}
        self._n_bytes = 0
        self._check_moved = checks.MovementCheck()

    def point(self, state: int) -> Points:
        saved_envs = np.fromiter([self._stored[state].saved], object)
        return super().point(state)._replace(saved_envs=saved_envs)

    def varied_start_points(self, count: int, rng: np.random.Generator) -> Points | None:
        """While few real episodes have started, most are from resets of copies."""
        points = self.start_points(count, rng)
        if points is None or points.saved_envs is None or not self.copies.findings.may_reset:
            return points
        real_share = max(len(self.starts) / KEPT_STARTS, _LEAST_REAL_SHARE)
        found = [points.select([row]) for row in range(count)]
        rows = np.flatnonzero(rng.random(count) >= real_share).tolist()
        with self.copies.drawing_aside(int(rng.integers(2**62))):
            for row in rows:
                if start := self.copies.reset(points.saved_envs[row]):
                    key, saved = start
                    masks = None if saved.mask is None else saved.mask[None]
                    stacked = self.states.coder.stack([key])
                    found[row] = Points(stacked, masks, np.fromiter([saved], object))
        return Points.join(found)

    def trajectories(self, points: Points) -> Trajectories:
        trusts_observations = not self._hidden.is_found
        return CopyTrajectories(self.copies, points, self._earlier, trusts_observations)

    def trajectories_from(self, state: int, count: int) -> Trajectories:
        points = self.point(state).select(np.zeros(count, np.int64))
        return CopyTrajectories(self.copies, points, self._earlier, trusts_observations=False)

    def transition(self, state: int, action: int, max_steps: int) -> tuple[int, float, float]:
        origin = self._stored[state]
        copy = self.copies.make(origin.saved)
        if (step := self.copies.step_if_possible(copy, action)) is None:
            return NOT_SAMPLED
        self._look_for_clock(state, action, step, origin)
        if self._hidden.is_coarse:  # Repeat the action until the observation changes.
            for _ in range(max_steps - 1):
                if step.key != self.states.key(state):
                    break
                if (more := self.copies.step_if_possible(copy, action)) is None:
                    break
                reward = step.reward + step.discount * more.reward
                step = Step(more.key, reward, step.discount * more.discount, more.mask)
        return self._meet(step, copy, origin), step.reward, step.discount

    def _meet_reached(self, trajectories: Trajectories, state: int, actions: Ints) -> list[int]:
        assert isinstance(trajectories, CopyTrajectories)
        origin = self._stored[state]
        reached = [UNKNOWN] * len(actions)
        for row, step in enumerate(trajectories.latest):
            if step is not None and (copy := trajectories.members[row]) is not None:
                self._look_for_clock(state, actions.item(row), step, origin)
                reached[row] = self._meet(step, copy, origin)
        return reached

    def prepare_draws(self, seed: int) -> None:
        if not self._is_seeded:  # Seeding is slow, and once in each isolation is enough.
            self.copies.reseed(seed)
            self._is_seeded = True

    def _meet(self, step: Step, copy: Copy, origin: _Stored) -> int:
        """Return the state that a copy of `origin` has reached, and renew its snapshot if due."""
        if step.key is None:
            return ENDED
        state = self.states.meet(step.key, step.mask, is_final=copy.is_past_the_end)
        if not self.copies.can_step(copy):
            return state
        old = self._stored.get(state)
        if old is not None and (old.saved.steps_left > 0) != (copy.steps_left > 0):
            is_better = copy.steps_left > 0  # One within the time limit is always preferred.
        else:
            is_better = old is None or self._is_due_for_renewal(age=origin.visit - old.visit)
        if is_better:
            self._store(state, _Stored(self.copies.save(copy, step.mask), origin.visit))
        return state

    def _is_due_for_renewal(self, age: int) -> bool:
        """Say whether to replace a snapshot with the current copy's, which is slow to take."""
        if self._hidden.is_coarse:  # A cell must be entered at many points, to find all ways out.
            return True
        if self._hidden.is_found:
            return age > 0
        return age > min(_AGE_AT_RENEWAL * self._visits, _MAX_AGE)

    def _look_for_clock(self, state: int, action: int, step: Step, origin: _Stored) -> None:
        if origin.saved.elapsed is not None:
            pair = (self.states.key(state), action)
            self._hidden.note(pair, origin.saved.elapsed + 1, step.key is None, origin.visit)

    def _earlier(self, key: Hashable) -> SavedEnv | None:
        """Return what is stored for an observation, if its episode can go on from there."""
        state = self.states.find(key)
        stored = None if state is None else self._stored.get(state)
        return stored.saved if stored is not None and stored.saved.steps_left > 0 else None

    def _store(self, state: int, new: _Stored) -> None:
        n_bytes = self._n_bytes + new.saved.snapshot.n_bytes
        if state in self._stored:
            n_bytes -= self._stored[state].saved.snapshot.n_bytes
        enforce("unpacked_bytes", n_bytes, "The bytes of the env's snapshots")
        self._stored.pop(state, None)
        self._stored[state] = new
        self._n_bytes = n_bytes

    def _recent(self) -> list[SavedEnv]:
        saved_envs = (stored.saved for stored in reversed(self._stored.values()))
        return list(islice((one for one in saved_envs if one.steps_left > 0), _REPLAYED_STATES))
