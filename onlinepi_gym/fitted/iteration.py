"""Approximate policy iteration, for problems whose states seldom recur.

The agent follows a policy μ, which starts as the base policy. This file improves a *candidate* π,
which starts as μ, and learns the candidate's value V. One iteration is:

    1. walk      simulated walkers follow π, each from where it last stood
    2. evaluate  fit V to the λ-returns along their paths
    3. label     at some of the states that they met, estimate Q(x, u) for every action:
                 apply u, follow π for a few steps on the same noise, and add V where that ends
    4. fit       fit the next π to those Q-factors, and to those of the last few iterations

After every few iterations comes a test:

    5. test      run π and μ on the same noise, with no V. If π passes, the agent adopts it as μ.

The candidate goes on from its own latest fit whatever the test says, since approximate policy
iteration may get worse before it gets better. The long-run average is the same method with γ = 1.
Real steps give start states, and set the pace: each earns some simulation. These are the
approximations in value space and in policy space that the last section of Bertsekas's paper
suggests. Deep Controlled Learning (Temizöz and others, arXiv:2011.15122) is similar, with no value.

Each step is `Work`: a generator that yields every few milliseconds, so that a time budget can put
it aside. Read ``yield from f()`` as a call of f. `schedule` says when the steps come, and `sizes`
how large they are. `rescues` has what is tried where they get stuck, such as a *search*, which is a
mostly random walk for when nothing has paid, and a *clock*, a feature that shows when time is up.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..algorithm.context import Context
from ..algorithm.estimator import Tested
from ..algorithm.policy import Fit
from ..planning.decision import differ_by_chance
from ..planning.q_factors import RolloutRule, roll_out_actions
from ..simulators.jobs import Jobs
from ..simulators.trajectories import BatchPolicy, Points
from ..support.budget import Work
from .adoption import Trial
from .horizon import probe_horizon
from .labels import label_all
from .memory import Memory
from .models.choice import new_models
from .models.protocols import FitHints
from .rescues import Rescues, find_clock
from .schedule import FitSchedule
from .settings import ApproximateSettings
from .sizes import FEWEST, SHORTEST_HORIZON, Sizes
from .value_targets import value_targets
from .walkers import Walkers
from .walks import Walk

SWEEPS = 2  # In an iteration, the value's targets are renewed and fitted so many times.
FIRST_SWEEPS = 6  # The same, where there is no value yet to start from.


class FittedIteration:
    """The steps of the method, and what it keeps between them.

    Attributes
    ----------
    policy_model, value
        The latest fits of π and V. Before its first fit, V is 0.
    memory
        The labelled states of the last few iterations.
    is_noisy
        Whether two rollouts of one action have ever differed. If not, each action needs only one.
    horizon, bias
        The steps of a rollout, and the typical error that V then leaves, which `act` allows for.
    """

    def __init__(self, context: Context, settings: ApproximateSettings) -> None:
        self._context = context
        self.settings = settings
        self._policy = context.current_policy  # μ
        self.policy_model, self.value = new_models(context, settings)
        self.walkers = Walkers(context, self.value.features, settings.average)
        self.memory = Memory(self._policy.states.actions, settings.samples)
        self.schedule = FitSchedule(self._policy, settings.refit)
        self.is_noisy = False
        self.horizon = settings.horizon or 1
        self.bias = 0.0
        self._rescues = Rescues(context, self.walkers, self.schedule, settings.average)

    @property
    def candidate(self) -> BatchPolicy:
        """π."""
        return self.policy_model if self.policy_model.is_fitted else self._policy

    def work(self) -> Work[Tested | None]:
        """Do what is due. After a test, return the candidate and the result, for the loop."""
        if self.schedule.is_time_to_iterate():
            yield from self.iterate()
        if self.schedule.is_time_to_test():
            return (yield from self.test())
        return None

    def iterate(self) -> Work[None]:
        """Take one step of policy iteration on the candidate."""
        # The first iterations discount more than γ does. The test always uses γ itself.
        extra_discount = self.schedule.extra_discount(self._context.gamma)
        self.value = replace(self.value, extra_discount=extra_discount)
        if not self.is_noisy:
            yield from self._look_for_noise()
        sizes = self.sizes()
        self.horizon = self.settings.horizon or max(self.horizon, sizes.shortest_horizon)
        walk = yield from self.walk(sizes)
        if walk is not None:
            yield from self.evaluate(walk)
            yield from self.label(walk, sizes)
        yield from self.fit()
        self.schedule.note_iteration(sizes.largest_growth)

    def walk(self, sizes: Sizes) -> Work[Walk | None]:
        """Let the walkers follow π. Return None if they met nothing to learn from.

        Now and then a walker takes a random action, which cuts its λ-returns. Each has a *twin*,
        which takes one other action and then meets the same noise, to show how near states differ.
        """
        n_kept = max(sizes.n_labelled(self.horizon), sizes.n_walkers)
        walk_from = partial(self.walkers.walk, self._jobs(), self.candidate, sizes, n_kept)
        walk = yield from walk_from(self.walkers.start(sizes))
        self.walkers.move_on(walk, sizes)
        return (yield from self._rescues.help_walk(walk, walk_from, sizes))

    def evaluate(self, walk: Walk) -> Work[None]:
        """Fit V to the λ-returns along the walk. They depend on V, so that takes a few *sweeps*.

        Where transitions are dear, the memory keeps where its rollouts ended, and renews its
        Q-factors with each new V. Those *backups* are then targets too.
        """
        value = replace(self.value, clock=(yield from find_clock(walk.paths, self.value.clock)))
        is_new = walk.is_search or not value.is_fitted
        for _ in range(FIRST_SWEEPS if is_new else SWEEPS):
            backups = yield from self.memory.backups(value, self.policy_model, self.is_noisy)
            targets = yield from value_targets(value, walk, backups)
            if targets is None:  # Every step was random.
                return
            model = yield from value.model.fitted(targets, self._context.rng)
            value = replace(value, level=targets.level, model=model)
        self.value = value

    def label(self, walk: Walk, sizes: Sizes) -> Work[None]:
        """Estimate π's Q-factors at some of the states that the walk met, and remember them.

        A few longer rollouts then show whether the next ones should be longer or shorter.
        """
        context, jobs, points = self._context, self._jobs(), walk.met.points
        if not context.explores or points.size == 0:
            points = Points.join(self.walkers.visited)
        if walk.is_search:  # A longer rollout of π would leave the way that the search found.
            self.horizon = self.settings.horizon or 1
        steps = self.horizon
        points = points.select(context.rng.permutation(points.size)[: sizes.n_labelled(steps)])
        rule = RolloutRule(self.candidate, self.value.cut_after(steps), sizes.rollouts(steps))
        batch = yield from label_all(context, jobs, rule, self.value, points, sizes)
        self.memory.add(batch, sizes.kept_iterations)
        if self.settings.horizon is None:
            examples = yield from self.memory.examples_of(batch, self.value)
            self.horizon, self.bias = yield from probe_horizon(
                context, jobs, rule, self.value, points, examples.advantages, sizes
            )

    def fit(self) -> Work[None]:
        """Fit the next π to the remembered Q-factors. It stays as it is if all actions tie.

        The default network maximises the expected Q-factor under a softmax of its scores. It goes
        on from its last weights.
        """
        if not self.memory.batches:
            return
        examples = yield from self.memory.examples(self.value)
        uses_base = yield from self._rescues.needs_base(self.policy_model, examples)
        hints = FitHints(self.is_noisy, uses_base)
        self.policy_model = yield from self.policy_model.fitted(examples, hints, self._context.rng)

    def test(self) -> Work[Tested | None]:
        """Compare π with μ by fresh runs: half from start states, and half from the walkers'.

        π passes if it looks better, and is very unlikely to lose more than 0.5% of the value.
        """
        context, policy, candidate = self._context, self._policy, self.policy_model
        jobs, counter = self._jobs(), self.walkers.sampler.counter
        if not candidate.is_fitted:
            self.schedule.note_test(None, counter.calls)
            return None
        spent = counter.calls - self.schedule.calls_at_test
        longest = self.walkers.longest_episode
        trial = Trial(jobs, context.gamma, self.settings.average, spent, longest, context.rng)
        origins = self.walkers.test_origins
        verdict = yield from trial.judge(candidate, policy, origins, self.sizes().n_walkers)
        against_base = None  # This is only for the learning curve.
        if verdict.is_adopted and not policy.base.is_missing:
            against_base = yield from trial.against_base(candidate, policy.base)
        self.schedule.note_test(verdict, counter.calls)
        return Tested(candidate, Fit(policy.step, counter.calls, *verdict, against_base))

    def sizes(self) -> Sizes:
        """Return the sizes of the next iteration."""
        n_choices: float = self._policy.states.actions.mask_size
        if (positions := self.walkers.positions) and positions.points.masks is not None:
            n_choices = float(positions.points.masks.sum(axis=1).mean())
        n_features = self.value.features(self.walkers.visited[-1].observations).size
        is_vectorised, growth = self.walkers.sampler.is_vectorised, self.schedule.growth
        return Sizes(self.settings, is_vectorised, self.is_noisy, growth, n_choices, n_features)

    def _look_for_noise(self) -> Work[None]:
        """Roll the candidate out twice from each of a few states, and compare the returns."""
        rng, points = self._context.rng, self.walkers.points
        points = points.select(rng.integers(points.size, size=FEWEST))
        controls = self.candidate.choose(points.observations, points.masks)[:, None]
        rule = RolloutRule(self.candidate, self.value.cut_after(2 * SHORTEST_HORIZON), count=2)
        returns, _ = yield from roll_out_actions(
            self.walkers.sampler, rule, points, controls, np.ones(controls.shape, bool), rng
        )
        self.is_noisy = self.is_noisy or differ_by_chance(returns)

    def _jobs(self) -> Jobs:
        """Threads help only where neither the simulator nor the policy runs Python for each row."""
        sampler, workers = self.walkers.sampler, self.settings.workers
        if sampler.is_vectorised:
            workers = self.settings.threads if self._policy.is_quick else 1
        return sampler.jobs(workers or 1)
