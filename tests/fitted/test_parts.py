"""The arithmetic of the fitted method, on cases that can be checked by hand."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from counter import IDENTITY, START, ZERO, Linear, as_features, counter
from gymnasium import spaces
from problems import loop_of

from onlinepi_gym import Approximate, OnlinePIAgent, SystemEnv
from onlinepi_gym.fitted import value_targets
from onlinepi_gym.fitted.adoption import Trial, Verdict, verdict
from onlinepi_gym.fitted.horizon import closest_rivals, next_horizon, probe, squared_biases
from onlinepi_gym.fitted.labels import Ends, Labelled, label
from onlinepi_gym.fitted.memory import Memory
from onlinepi_gym.fitted.models.value import TimeFeature, Value
from onlinepi_gym.fitted.rescues import count_rewards, find_clock
from onlinepi_gym.fitted.schedule import FitSchedule
from onlinepi_gym.fitted.sizes import Sizes
from onlinepi_gym.fitted.walks import OneStepExplorer, Paths, Positions, Route, Walk, have_met, walk
from onlinepi_gym.planning.q_factors import RolloutRule
from onlinepi_gym.simulators.paired import Scoring, paired_runs
from onlinepi_gym.simulators.rollouts import Horizon
from onlinepi_gym.simulators.trajectories import STUCK, Points
from onlinepi_gym.spaces.actions import Actions
from onlinepi_gym.support.budget import finish

THREE_ACTIONS = Actions.of(spaces.Discrete(3))


def column(*numbers):
    return np.array(numbers, float)[:, None]


def paths(rewards, discounts, is_last, finals, is_used=None, have_twins=False):
    """State number t has the feature t."""
    count = len(rewards)
    return Paths(
        column(*range(count)),
        np.array(rewards, float),
        np.array(discounts, float),
        ~np.array(is_used or [1] * count, bool),
        np.array(is_last, bool),
        column(*finals),
        np.zeros(len(finals), bool),
        have_twins,
    )


def targets_of(value, found_paths, backups=()):
    found = Walk([found_paths], None, None, 0)
    return finish(value_targets.value_targets(value, found, backups))


def targets_by_state(value, found_paths, backups=()):
    found = targets_of(value, found_paths, backups)
    assert found.relative.mean() == pytest.approx(0, abs=1e-12)
    return dict(zip(found.features[:, 0].tolist(), found.level + found.relative, strict=True))


@pytest.fixture
def half_trace(monkeypatch):
    monkeypatch.setattr(value_targets, "TRACE_DECAY", 0.5)


def test_the_targets_are_lambda_returns_about_the_level(half_trace):
    """With V(x) = level + x and γ = ½, δ is 2.5, 1 and 1, less half of the level. So that is 3."""
    found = targets_by_state(IDENTITY, paths([2, 1, -1], [0.5] * 3, [0, 0, 1], [8]))
    # The δ are then 1, −½ and −½, and each step weighs a later one by γλ = ¼.
    assert found == pytest.approx({0: 3 + 1 - 0.5 / 4 - 0.5 / 16, 1: 4 - 0.5 - 0.5 / 4, 2: 5 - 0.5})


def test_a_trace_stops_at_an_end_at_a_restart_and_before_a_random_action(half_trace):
    steps = paths(
        [1, 2, 99, 3, 6], [0.5, 0.5, 0.5, 0.5, 0], [0, 0, 0, 1, 1], [0, 0], [1, 1, 0, 1, 1]
    )
    level = (1 + 2 + 3 + 6) / (0.5 + 0.5 + 0.5 + 1)
    expected = {0: 1 + level / 2 + (2 - level / 2) / 4, 1: 2 + level / 2, 3: 3 + level / 2, 4: 6}
    assert targets_by_state(ZERO, steps) == pytest.approx(expected)


def test_a_twin_shares_its_walkers_later_errors(half_trace):
    """The twin, in row 2, starts anew after one step, which paid 1 more than its walker's."""
    steps = paths([0, 8, 1, 99], [0.5] * 4, [0, 1, 1, 1], [0] * 3, [1, 1, 1, 0], have_twins=True)
    found = targets_of(ZERO, steps)
    assert found.features[:, 0].tolist() == [0, 2, 1, 1]  # The last fills its pair.
    assert found.level + found.relative == pytest.approx([3 + 5 / 4, 4 + 5 / 4, 11, 11])
    assert found.is_paired.tolist() == [True, True, False, False]
    assert found.pair_weight == (0.75 / 0.5) ** 2  # Its error, over half of 1.


def test_a_kept_q_factor_follows_the_value():
    """From state 7, two rollouts of the best action paid 2, and were cut at 4 and 8 with γ = ½."""
    ends = Ends(column(4, 8), np.full(2, 0.25), np.ones(2, int))
    memory = Memory(THREE_ACTIONS, most=9)
    memory.add(Labelled(column(7), np.array([[4, 2, np.nan]]), np.zeros(1, int), ends), n_kept=1)
    backups = finish(memory.backups(IDENTITY, SimpleNamespace(is_fitted=True), is_noisy=False))
    found = targets_by_state(IDENTITY, paths([5], [0], [1], [0]), backups)
    level = (5 + (2 + 3 - 7)) / (1 + 0.5)
    assert found == pytest.approx({0: 5, 7: 2 + 3 + level / 2})


def test_with_noise_the_kept_q_factor_is_that_of_the_policys_action():
    ends = Ends(column(), np.zeros(0), np.zeros(0, int))
    memory = Memory(THREE_ACTIONS, most=9)
    memory.add(Labelled(column(7), np.array([[4.0, 2, 9]]), np.zeros(1, int), ends), n_kept=1)
    policy = SimpleNamespace(is_fitted=True, choose_from=lambda *_: np.array([1]))
    assert finish(memory.backups(ZERO, policy, is_noisy=True))[0].errors.tolist() == [2]


def test_a_feature_that_shows_the_time_ends_the_value():
    def clock_given(*at_limit):
        steps = paths([0] * 3, [1] * 3, [0, 1, 1], [0, 0])._replace(
            features=np.array([[5.0, 3, 0], [9, 2, 1], [1, 1, 0]]),
            finals=np.array(at_limit),
            is_at_limit=np.ones(len(at_limit), bool),
        )
        return finish(find_clock([steps], "earlier"))

    clock = clock_given([10.0, 0, 1], [11, 0, 1])
    assert clock == TimeFeature(feature=1, direction=-1, end=0)
    assert clock_given([10.0, 1, 1], [11, 1, 1]) is None
    assert clock_given([10.0, 0, 1]) == "earlier"
    value = Value(as_features, Linear(1, n_features=3), 100, clock)
    assert value(np.array([[4, 1, 0], [4, 0, 0]])).tolist() == [104, 0]


def test_a_return_ends_where_the_clock_says_that_time_is_up():
    value = replace(IDENTITY, clock=TimeFeature(0, 1, end=8))
    assert targets_by_state(value, paths([5], [0.5], [1], [8])) == {0: 5}


def test_a_step_pays_if_its_reward_is_unusual_or_it_terminates():
    steps = paths([-1, -1, -1, -1, 5, 0], [1, 1, 1, 0, 1, STUCK], [0] * 6, [])
    assert count_rewards(steps) == 2


def test_kept_ends_give_the_q_factors_under_another_value():
    """From 3 all actions but 0 reach 4, and from 4 they all merge after one step."""
    sampler, policy = counter(n_actions=3)
    earlier = replace(IDENTITY, level=100)
    rule = RolloutRule(policy, earlier.cut_after(2), 2)
    terms = sampler, rule, earlier, None, True
    kept = Labelled.join([finish(label(*terms, Points(np.array([[x]])), 0)) for x in (3, 4)])
    assert kept.q.tolist() == [[3 + 3 / 2, 3 + 4 / 2, 3 + 4 / 2], [4 + 4 / 2] * 3]
    values, weights = finish(kept.from_ends(IDENTITY))
    assert values.tolist() == [[3 / 4, 1, 1], [1, 1, 1]]
    assert (weights == 1 / 4).all()
    examples = finish(Memory(THREE_ACTIONS, 9).examples_of(kept, IDENTITY))
    assert examples.advantages.tolist() == [[-0.75, 0, 0], [0, 0, 0]]
    _, weights = finish(kept.from_ends(replace(IDENTITY, extra_discount=0.5)))
    assert (weights == 1 / 16).all()


def test_the_memory_keeps_the_latest_batches_that_fit():
    memory = Memory(THREE_ACTIONS, most=5)
    for number, n_kept in enumerate([9, 9, 9, 9, 2]):
        memory.add(Labelled(column(number, number), np.zeros((2, 3)), np.zeros(2, int)), n_kept)
        if number == 3:
            assert len(memory.batches) == 3
            assert finish(memory.examples(ZERO)).inputs[:, 0].tolist() == [1, 2, 2, 3, 3]
    assert [batch.inputs[0, 0] for batch in memory.batches] == [3, 4]


def test_the_closest_rival_is_allowed_and_does_not_tie():
    q = np.array([[5, 5, 1], [1, 2, 3], [5, 5, np.nan], [np.nan, 1, 1]])
    found = closest_rivals(THREE_ACTIONS, np.array([0, 0, 0, 2]), q, np.random.default_rng(0))
    assert found.tolist() == [2, 2, 0, 2]


def test_a_probe_sees_what_the_value_leaves_out():
    """The true difference is ½ + ¼ + … = 1, and the value gives only half of the part it covers."""
    sampler, policy = counter()
    rule = RolloutRule(policy, Horizon(4), 1)
    found = finish(probe(sampler, rule, IDENTITY, START, np.array([[0, 1]]), 0))
    assert found.ravel().tolist() == [1 / 2, 3 / 4, 15 / 16]
    assert sampler.counter.calls == 2 * 4


def test_noise_is_taken_off_a_squared_bias():
    assert squared_biases(np.array([[[1.0, 1.0]], [[2.0, 6.0]]])).tolist() == [[3**2 - 8 / 2]]


@pytest.mark.parametrize(
    ("bias", "noise", "budget", "expected"),
    [(1, 0, 1e6, 4), (0, 3, 1e6, 1), (1, 30, 1e4, 1), (0, 0, 1e6, 1)],
)
def test_the_horizon_grows_for_bias_and_shrinks_for_noise_or_cost(bias, noise, budget, expected):
    rng = np.random.default_rng(0)
    steps = bias + noise * rng.normal(size=(3, 200, 100))
    draws = steps - steps.mean(axis=2, keepdims=True) + bias
    assert next_horizon(1 + draws.cumsum(axis=0), budget / 2, 1) == expected


def walked(ages, steps, time_limit=math.inf, state=0):
    sampler, policy = counter()
    start = Points(np.array([[state]]))
    route = Route(
        policy, as_features, OneStepExplorer, True, 2 * steps, 1, time_limit, math.inf, start
    )
    positions = Positions(start.select([0] * len(ages)), np.array(ages))
    return finish(walk(sampler, route, positions, seed=1))


def test_twins_leave_their_walkers_by_one_action_and_all_restart_at_the_time_limit():
    found = walked([0, 2, 4], steps=4, time_limit=5)
    (steps,) = found.paths
    assert found.ends.ages.tolist() == [4, 1, 3]
    assert steps.is_last[:12].reshape(3, 4).tolist() == [[0, 0, 0, 1], [0, 0, 1, 1], [1, 0, 0, 1]]
    assert steps.is_at_limit[:5].tolist() == [0, 1, 0, 1, 0]
    assert (steps.have_twins, len(steps.rewards)) == (True, 24)
    has_parted = np.r_[True, steps.is_last[12:-1]]
    assert steps.is_explored[12:].tolist() == has_parted.tolist()
    assert (steps.features[12:][has_parted] == steps.features[:12][has_parted]).all()


def test_a_twin_that_has_met_its_walker_parts_again():
    """At 4 every action leads to 4, so the twin meets its walker after each step."""
    assert have_met(np.array([[1, 2], [3, 4], [1, 2], [3, 5]])).tolist() == [True, False]
    (steps,) = walked([0], steps=5, state=4).paths
    assert steps.is_last.tolist() == [0, 0, 0, 0, 1] + [1] * 5
    assert steps.is_explored[5:].all()


def gains_around(from_start, from_later, spread):
    noise = spread * np.array([1, 1, -1, -1] * 25)
    return np.array([from_start, from_later] * 50) + noise


@pytest.mark.parametrize(
    ("from_start", "from_later", "spread", "is_adopted"),
    [
        (1, 1, 1, True),
        (0.1, 0.1, 2, True),  # Its bound, 0.1 − 0.42, is within the 0.5 that it may lose.
        (0.1, 0.1, 4, False),  # It looks better, but may be much worse.
        (-0.1, -0.1, 0, False),
        (0, 0, 0, False),
        (-1, 9, 9, False),  # It gains where its walkers are, and may lose much from the start.
        (-0.2, 9, 0, False),  # It surely loses a little from the start.
        (-0.2, 9, 9, True),
    ],
)
def test_the_verdict_on_a_fit(from_start, from_later, spread, is_adopted):
    found = verdict(gains_around(from_start, from_later, spread), np.full(100, -100.0))
    assert found.is_adopted == is_adopted
    assert found.gain == pytest.approx((from_start + from_later) / 2)


class Always:
    def __init__(self, action):
        self.action = action

    def choose(self, observations, masks):
        return np.full(len(observations), self.action)


@pytest.mark.parametrize(("edge", "pairs"), [(5, 16), (0, 128)])
def test_a_test_doubles_its_rollouts_until_it_is_clear_or_the_budget_ends(edge, pairs):
    env = SystemEnv(
        lambda x, u, w: (x, u * (edge + w), True),
        lambda rng, n: np.resize([-1, 1], n),
        lambda rng, n: np.zeros((n, 1), int),
        observation_space=spaces.Box(0, 1, (1,), np.int64),
        action_space=spaces.Discrete(2),
    )
    sampler, rng = loop_of(OnlinePIAgent(env)).problem.sampler, np.random.default_rng(0)
    trial = Trial(sampler.jobs(), 0.5, is_average=False, spent=600, longest_episode=0, rng=rng)
    found = finish(trial.judge(Always(1), Always(0), lambda n: sampler.start_points(n, rng), 16))
    assert found[:2] == (edge > 0, edge)
    assert sampler.counter.calls == 2 * pairs


def test_a_long_run_average_leaves_out_the_warm_up():
    sampler, _ = counter()
    scoring = Scoring(8, is_average=True)
    (runs,) = finish(paired_runs(sampler.jobs(), [Always(1)], START, scoring, seed=0))
    assert (runs.scores(scoring).item(), sampler.counter.calls) == ((2 + 3 + 4 * 4) / 6, 8)


def test_a_run_outlasts_the_underflow_of_its_discount():
    sampler, _ = counter()
    (runs,) = finish(paired_runs(sampler.jobs(), [Always(1)], START, Scoring(1_200), seed=0))
    assert (runs.lengths.item(), runs.is_cut.item()) == (1_200, True)


def new_schedule():
    policy = SimpleNamespace(step=1, fit=None, fits=[])
    return FitSchedule(policy, refit=None), policy


def test_iterations_come_more_seldom_as_the_tests_stop_gaining():
    (schedule, policy), found = new_schedule(), []
    schedule.failures = 5
    assert schedule.slowdown == 8
    schedule.note_test(Verdict(True, 0.1, 1.0), calls=0)
    policy.fit = "adopted"
    for gain in 0.1, 0.1, 0.1, 0.1, 5:
        schedule.note_test(Verdict(True, gain, 1.0), calls=0)
        found.append((schedule.slowdown, schedule.is_resting))
    assert found == [(1, False), (1, False), (8, False), (64, True), (8, False)]


def test_an_iteration_spends_its_credit_and_the_next_is_larger_and_sees_further():
    schedule, _ = new_schedule()
    assert (schedule.extra_discount(1), schedule.extra_discount(0.9)) == (0.99, 1)
    schedule.note_iteration(largest_growth=9)
    schedule.earn(explores=True, is_in_seconds=False)
    assert (schedule.credit, schedule.growth) == pytest.approx((-7 / 8, 1.04))
    assert schedule.extra_discount(1) == pytest.approx(1 - 1 / 140)


@pytest.mark.usefixtures("full_size")
def test_an_iteration_divides_its_transitions():
    found = Sizes(Approximate(), True, True, growth=4, n_choices=24, n_features=2**14)
    assert found.for_each_choice == 4 * 100_000 * 12 / 24
    assert (found.rollouts(horizon=1), found.rollouts(horizon=10)) == (20, 4)
    assert found.n_labelled(horizon=10) == 200_000 / (10 * 4)
    assert (found.walk_length, found.longest_horizon) == (2**10, 2 * 4 * 4 * 12 / 24)
    assert Sizes(Approximate(rollouts=3), True, True, 4, 24, 1).rollouts(horizon=1) == 3
    quiet = Sizes(Approximate(), True, False, growth=4, n_choices=24, n_features=1)
    assert (quiet.walk_length, quiet.rollouts(horizon=1)) == (400_000 // 3, 1)


@pytest.mark.usefixtures("full_size")
def test_dear_transitions_are_fewer_and_are_kept_for_longer():
    """A transition costs 25, whose square root is 5."""
    found = Sizes(Approximate(), False, True, growth=1, n_choices=4, n_features=1)
    assert (found.walk_length, found.n_walkers, found.n_labelled(4)) == (4_000, 20, 4_000 / (4 * 2))
    assert (found.most_rollouts, found.kept_iterations, found.largest_growth) == (12, 10, 8)
    wide = Sizes(Approximate(), False, True, growth=1, n_choices=4, n_features=2**16)
    assert wide.n_labelled(horizon=4) == 2**8 / (4 * 2)  # Their ends must fit in memory.
