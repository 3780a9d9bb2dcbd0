"""`ApproximateIteration`: approximate policy iteration on the candidate, and its tests."""

import math
import warnings
from functools import partial

import numpy as np

from ...algorithm.context import Context
from ...algorithm.fitting import Fitting
from ...algorithm.policy import Fit, FittedPolicy
from ...simulators.jobs import Jobs
from ...simulators.paired import PairedValues, effective_horizon, long_run_scoring, paired_returns
from ...simulators.rollouts import roll_out
from ...simulators.runs import Scoring
from ...simulators.sampler import NEARLY_ONE, Sampler
from ...simulators.trajectories import BatchPolicy, Points
from ...support.timer import OutOfTime, Timer
from ...support.types import Ints
from . import constants
from .adoption import Trial
from .crowd import Crowd, Outing, ends_an_episode, pays
from .horizon import Probe, next_horizon, probe, squared_biases
from .labelling import Labelled, label
from .models import Models
from .racing import Race
from .schedule import FitSchedule
from .settings import ApproximateSettings
from .sizes import Sizes, effort_for, in_rounds
from .walks import Walk

_NOTHING_PAYS = (
    "In {:,} simulated steps, most of them random, every reward was the same and no episode "
    "terminated. So no action looks better than another, and nothing is fitted. The search goes "
    "on. A base_policy that sometimes reaches the goal would help, and so would a reward for "
    "progress."
)


class ApproximateIteration(Fitting):
    """The state of the method, between the real steps.

    Attributes
    ----------
    horizon, bias
        The steps in a rollout, and the typical error that the value then leaves in an advantage.
    is_noisy
        Whether two rollouts of one action have ever differed.
    """

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self._settings = settings
        self._policy = context.current_policy
        self.models = Models(context, settings)
        self.schedule = FitSchedule(tested_at=self._policy.step)
        self.horizon = settings.horizon or 1
        self.bias = 0.0
        self.is_noisy = False
        self.crowd = Crowd(context, settings.average)
        self.timer = Timer()
        self._met: Points | None = None  # What `evaluate` leaves for `explore`.

    def visit(self, state: int, timer: Timer) -> None:
        if self._context.can_simulate(state):
            self.crowd.visit(self._sampler.point(state))
        self.timer = timer
        steps = self.effort.real_steps
        if not self._context.explores:  # Only the visits bring new examples.
            steps *= constants.SLOWDOWN
        self.schedule.earn(steps * self._slowdown)

    def is_time_to_iterate(self) -> bool:
        is_needed = self._is_refit_due() and self.schedule.untested == 0
        return bool(self.crowd.visited) and (is_needed or self.schedule.credit >= 0)

    def evaluate(self) -> None:
        self.models.discount_by(self._extra_discount)
        if not self.is_noisy:
            self._look_for_noise()
        self.horizon = self._settings.horizon or max(self.horizon, self.effort.shortest_horizon)
        n_kept = max(self._n_labelled, self.effort.walkers[1])
        outing = Outing(self._jobs, self.models.walker, self._sizes, n_kept)
        is_stuck = self.schedule.failures >= constants.FAILURES_BEFORE_SCATTERING
        if is_stuck and not self._has_adopted:
            self.crowd.scatter(outing)
        found = self.crowd.follow(outing, self._has_walked_enough)
        is_search = not self._has_adopted and not pays([found])
        if is_search:
            found = self.crowd.search(outing)
            self.horizon = self._settings.horizon or 1  # The candidate would lose what was found.
        if is_search and found.steps.n_paying == 0:
            self._met = None
            if self.schedule.iterations == 0:
                warnings.warn(_NOTHING_PAYS.format(found.steps.calls), stacklevel=2)
            return
        self.models.fit_value(found.steps, is_search, self.is_noisy, self.timer)
        self._met = found.met.points

    def explore(self) -> None:
        points, context = self._met, self._context
        if points is None:
            return
        self._met = None
        if not context.explores or context.is_late() or points.size == 0:
            points = Points.join(self.crowd.visited)
        points = points.select(context.rng.permutation(points.size)[: self._n_labelled])
        keeps_ends = self._sizes.keeps_ends
        horizon = self.models.value.horizon(self.horizon)._replace(finishes_references=keeps_ends)
        race = Race(self.models.walker, in_rounds(self._rollouts), horizon, keeps_ends)
        labels = self._label(race, points)
        self.models.add(points, labels, race, self.effort.kept_iterations)
        if self._settings.horizon is None:
            self._adapt_horizon(points, labels.pairs)

    def fit(self) -> None:
        self.models.fit_policy(self.is_noisy, self.timer)
        self.schedule.note_iteration(self.effort)
        if self.models.candidate is None and self._is_test_due():
            self.schedule.note_test(
                None, self._has_adopted, self._policy.step, self._sampler.counter.calls
            )

    def is_time_to_test(self) -> bool:
        return (
            self.models.candidate is not None and bool(self.crowd.visited) and self._is_test_due()
        )

    def test(self) -> tuple[FittedPolicy, Fit]:
        policy, candidate, counter = self._policy, self.models.candidate, self._sampler.counter
        assert candidate is not None, "a test is due only if there is a candidate"
        spent = counter.calls - self.schedule.calls_at_test
        budget = constants.TEST_SHARE * spent
        scoring, first_count = self._scoring(budget), self.effort.first_test
        origins = partial(self.crowd.test_origins, self._sampler)
        trial = Trial(self._jobs, origins, scoring, first_count, self._context.rng)
        verdict, against_base = trial.judge(candidate, policy, budget), None
        if verdict.is_adopted and not policy.base.is_missing:
            against_base = self._against_base(candidate, int(constants.CURVE_SHARE * spent))
        self.schedule.note_test(verdict, self._has_adopted, policy.step, counter.calls)
        return candidate, Fit(policy.step, counter.calls, *verdict, against_base)

    def interrupted(self) -> None:
        self.schedule.shrink()

    def figures(self) -> dict[str, float]:
        fits = self._policy.fits
        figures: dict[str, float] = {
            "fits": len(fits),
            "fits_adopted": sum(fit.is_adopted for fit in fits),
            "rollout_steps": self.horizon,
        }
        if compared := [fit.against_base for fit in fits if fit.against_base is not None]:
            figures |= {
                "gain_over_base": compared[-1].gain,
                "gain_margin": compared[-1].gain_margin,
            }
        return figures

    @property
    def effort(self) -> constants.Effort:
        return effort_for(self._sampler.is_vectorised, self.is_noisy)

    @property
    def is_resting(self) -> bool:
        """Whether the fits have so long stopped gaining that this visit gets no rollouts."""
        period = int(self.schedule.slowdown(self._has_adopted) // constants.FULL_VISITS)
        return period > 1 and self._policy.step % period != 0

    @property
    def _has_adopted(self) -> bool:
        return self._policy.fit is not None

    @property
    def _slowdown(self) -> float:
        """A budget of seconds alone is used in full."""
        return 1.0 if self.timer.is_only_limit else self.schedule.slowdown(self._has_adopted)

    @property
    def _sampler(self) -> Sampler:
        assert self._context.sampler is not None, "the settings need a simulator"
        return self._context.sampler

    @property
    def _jobs(self) -> Jobs:
        """Threads help only where neither the simulator nor the policy runs Python for each row."""
        workers = self._settings.workers or 1
        if self._sampler.is_vectorised:
            workers = self._settings.threads if self._policy.is_quick else 1
        return Jobs(self._sampler, self.timer, workers)

    @property
    def _extra_discount(self) -> float:
        """What the candidate multiplies γ by, so as to look no further than its foresight."""
        gamma, largest = self._context.gamma, 1 - 1 / self.schedule.foresight
        return largest / gamma if gamma > largest else 1.0

    @property
    def _sizes(self) -> Sizes:
        actions = self._policy.states.actions
        n_choices: float = actions.mask_size
        if self.crowd.walkers is not None and (masks := self.crowd.points.masks) is not None:
            n_choices = float(masks.sum(axis=1).mean())
        return Sizes(
            self.effort,
            self._settings,
            self.schedule.growth,
            n_choices,
            n_parts=len(actions.part_sizes),
            n_features=self.models.features(self.crowd.visited[-1].observations).size,
            keeps_ends=not self._sampler.is_vectorised,
        )

    @property
    def _rollouts(self) -> int:
        return self._sizes.rollouts(self.horizon)

    @property
    def _n_labelled(self) -> int:
        return self._sizes.n_labelled(self.horizon, self._rollouts)

    def _is_refit_due(self) -> bool:
        refit = self._settings.refit
        return refit is not None and self._policy.step - self.schedule.tested_at >= refit

    def _is_test_due(self) -> bool:
        if self._settings.refit is not None:
            return self._is_refit_due()
        return self.schedule.is_time_to_test(len(self._policy.fits), self._slowdown > 1)

    def _look_for_noise(self) -> None:
        """Roll the candidate out twice from each of a few states, and compare the returns."""
        points = self.crowd.points
        rng, count = self._context.rng, constants.FEWEST_LABELLED
        points = points.select(rng.integers(points.size, size=count).repeat(2))
        horizon = self.models.value.horizon(constants.STEPS_TO_FIND_NOISE)
        trajectories = self._sampler.trajectories(points)
        found = roll_out(trajectories, self.models.walker, horizon, rng, on_step=self.timer.check)
        self._sampler.counter.calls += found.calls
        self.is_noisy = bool((found.returns[::2] != found.returns[1::2]).any())

    def _has_walked_enough(self, walks: list[Walk]) -> bool:
        """A heuristic gets time to be paid, and for a total reward, to end an episode."""
        if self._has_adopted or self._policy.base.given is None:
            return True
        is_total = self._context.gamma == NEARLY_ONE and not self._settings.average
        if is_total and self.schedule.iterations == 0 and not ends_an_episode(walks):
            return False
        return pays(walks)

    def _label(self, race: Race, points: Points) -> Labelled:
        n_choices = min(self._sizes.n_choices, max(self._policy.states.actions.part_sizes))
        chunk = max(int(self._sampler.batch_size / (n_choices * race.rounds[0])), 1)
        chunks = (points.select(slice(i, i + chunk)) for i in range(0, points.size, chunk))
        jobs = [(race, some, self._context.new_seed()) for some in chunks]
        labels = Labelled.join(self._jobs.run(label, jobs))
        self._sampler.counter.calls += labels.calls
        return labels

    def _adapt_horizon(self, points: Points, pairs: Ints) -> None:
        """Measure the value's errors with rollouts that are twice as long."""
        sizes, steps, models = self._sizes, 2 * self.horizon, self.models
        n_pairs = int(constants.PROBE_SHARE * sizes.budget * sizes.n_choices / (2 * steps))
        repeats = max(n_pairs // constants.PROBED_STATES, 2) if self.is_noisy else 1
        count = max(n_pairs // repeats, constants.FEWEST_LABELLED)
        rows = np.flatnonzero(pairs[:, 0] != pairs[:, 1])[:count]
        if len(rows) < 2:
            return
        rules = (models.walker, models.value, repeats, steps)
        groups = np.array_split(rows, min(self.effort.groups, len(rows)))
        jobs = [(*rules, points.select(i), pairs[i], self._context.new_seed()) for i in groups]
        found = Probe.join(self._jobs.run(probe, jobs))
        self._sampler.counter.calls += int(found.costs[-1].sum())
        self.bias = math.sqrt(max(squared_biases(found.differences)[-1].mean(), 0))
        budget = 2 * sizes.budget * self.effort.kept_iterations
        horizon = next_horizon(found, self.horizon, budget, self.effort.rollouts[0])
        if self.effort.shortest_horizon <= horizon <= max(self.horizon, sizes.longest_horizon):
            self.horizon = horizon

    def _scoring(self, budget: float) -> Scoring:
        if self._settings.average:
            return long_run_scoring(budget)
        gamma = self._context.gamma
        steps = effective_horizon(gamma, constants.REMAINDER)
        if gamma**steps > constants.REMAINDER:  # The test must see the end of a long episode.
            steps = max(steps, self.crowd.longest_episode)
        return Scoring(steps)

    def _against_base(self, candidate: BatchPolicy, budget: int) -> PairedValues | None:
        """Measure a point of the learning curve, in about `budget` transitions."""
        sampler, policies = self._sampler, (candidate, self._policy.base)
        scoring = Scoring(effective_horizon(self._context.gamma, 1e-3))
        if self._settings.average:
            scoring = long_run_scoring(budget)
        length = min(scoring.steps, self.crowd.longest_episode or scoring.steps)
        fewest, most = constants.CURVE_RUNS
        count = min(max(budget // (2 * length), fewest), most)
        points = sampler.start_points(count, np.random.default_rng(0))
        if points is None:
            return None
        try:
            (own, base), calls = paired_returns(self._jobs, policies, points, scoring, seed=0)
        except OutOfTime:
            return None
        sampler.counter.calls += calls
        return PairedValues.of(own, base, scoring.steps)
