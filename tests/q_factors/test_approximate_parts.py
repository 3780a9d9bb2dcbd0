"""The arithmetic of approximate Q-factors, on cases that can be checked by hand."""

import math

import numpy as np
import pytest
from gymnasium import spaces
from problems import loop_of

from onlinepi_gym import Approximate, OnlinePIAgent, SystemEnv
from onlinepi_gym.q_factors.approximate import constants, value_targets
from onlinepi_gym.q_factors.approximate.adoption import Trial, Verdict, verdict
from onlinepi_gym.q_factors.approximate.examples import Outcomes
from onlinepi_gym.q_factors.approximate.horizon import Probe, next_horizon, probe, squared_biases
from onlinepi_gym.q_factors.approximate.labelling import Labelled, label
from onlinepi_gym.q_factors.approximate.racing import Race, best_third, run_race
from onlinepi_gym.q_factors.approximate.schedule import FitSchedule
from onlinepi_gym.q_factors.approximate.sizes import Sizes, in_rounds
from onlinepi_gym.q_factors.approximate.value import TimeFeature, Value, find_clock
from onlinepi_gym.q_factors.approximate.value_targets import Backups, Paths
from onlinepi_gym.q_factors.approximate.walks import Route, Walkers, walk
from onlinepi_gym.simulators.jobs import Jobs
from onlinepi_gym.simulators.paired import Scoring, paired_returns
from onlinepi_gym.simulators.trajectories import Points
from onlinepi_gym.support.timer import Timer


def column(*numbers):
    return np.array(numbers, float)[:, None]


def as_features(observations):
    return observations.astype(float)


ZERO = Value(as_features)
IDENTITY = Value(as_features, model=lambda features: features[:, 0].copy())


def paths(rewards, discounts, is_last, finals, is_used=None, leaders=None):
    """State number t has the feature t."""
    count = len(rewards)
    return Paths(
        column(*range(count)),
        np.array(rewards, float),
        np.array(discounts, float),
        np.array(is_used or [1] * count, bool),
        np.array(is_last, bool),
        np.array(leaders or range(count)),
        column(*finals),
    )


def targets_by_state(value, found_paths, backups=()):
    found = value_targets.value_targets(value, found_paths, backups)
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
    steps = paths([0, 8, 1, 99], [0.5] * 4, [0, 1, 1, 1], [0] * 3, [1, 1, 1, 0], [0, 1, 0, 1])
    found = value_targets.value_targets(ZERO, steps, [])
    assert found.features[:, 0].tolist() == [0, 2, 1]
    assert found.level + found.relative == pytest.approx([3 + 5 / 4, 4 + 5 / 4, 11])
    assert found.weights.tolist() == [(0.75 / 0.5) ** 2] * 2 + [1]  # Its error, over half of 1.


def test_a_kept_q_factor_follows_the_value():
    """From state 7, two rollouts paid 2 on average, and were cut at 4 and 8 with the discount ½."""
    kept = Backups(column(7), np.array([2.0]), column(4, 8), np.full(2, 0.25), np.zeros(2, int))
    found = targets_by_state(IDENTITY, paths([5], [0], [1], [0]), [kept])
    level = (5 + (2 + 3 - 7)) / (1 + 0.5)
    assert found == pytest.approx({0: 5, 7: 2 + 3 + level / 2})


def test_a_feature_that_shows_the_time_ends_the_value():
    before = np.array([[5.0, 3, 0], [9, 2, 1], [1, 1, 0]])
    clock = find_clock(np.array([[10.0, 0, 1], [11, 0, 1]]), before)
    assert clock == TimeFeature(feature=1, direction=-1, end=0)
    assert find_clock(np.array([[10.0, 1, 1], [11, 1, 1]]), before) is None
    value = Value(as_features, 100, IDENTITY.model, clock)
    assert value(np.array([[4, 1, 0], [4, 0, 0]])).tolist() == [104, 0]


def counter(n_actions=5, noise=None):
    """The action is added to the state, up to 4, and the state is paid. The policy takes 0."""
    env = SystemEnv(
        lambda x, u, w: (np.minimum(x + u[:, None], 4), x[:, 0] + (0 if w is None else w), False),
        noise,
        lambda rng, n: np.zeros((n, 1), int),
        observation_space=spaces.Box(0, 4, (1,), np.int64),
        action_space=spaces.Discrete(n_actions),
        gamma=0.5,
    )
    loop = loop_of(OnlinePIAgent(env))
    return loop.problem.sampler, loop.policy


def test_the_best_third_goes_on_with_the_first_candidate():
    advantages = np.array([[0, 3, -1, 9, 8, -np.inf, 1, 2, 7, 0, -5]])
    assert np.flatnonzero(best_third(advantages)).tolist() == [0, 3, 4, 8]
    assert best_third(np.array([[0, -2, -np.inf, -1, -3]])).tolist() == [[1, 1, 0, 1, 0]]


def test_a_race_ends_on_the_value_and_cancels_the_noise():
    """From 0, action u earns ½ u in the second step, and then ¼ u from the value."""
    sampler, policy = counter(noise=lambda rng, n: rng.normal(size=n))
    race = Race(policy, (2, 3), IDENTITY.horizon(2))
    start, allowed = Points(np.zeros((1, 1), int)), np.array([[1, 1, 1, 1, 0]], bool)
    rng = np.random.default_rng(0)
    found = run_race(sampler, Timer(), race, start, np.arange(5)[None], allowed, rng)
    assert found.advantages[0] == pytest.approx([0, 0.75, 1.5, 2.25, -np.inf])
    assert found.errors == pytest.approx(0, abs=1e-7)
    assert found.is_finalist.tolist() == [[1, 0, 1, 1, 0]]
    assert np.isnan(found.by_round[0]).tolist() == [[0, 0], [0, 1], [0, 0], [0, 0], [1, 1]]
    assert (found.is_stochastic, found.calls) == (True, 2 * (2 * 4 + 3 * 3))


def test_kept_ends_give_the_q_factors_under_another_value():
    """From 3 all actions but 0 reach 4, and from 4 they all merge after one step."""
    sampler, policy = counter(n_actions=3)
    race = Race(policy, (2,), ZERO.horizon(2), keeps_ends=True)
    halves = [label(sampler, Timer(), race, Points(np.array([[x]])), 0) for x in (3, 4)]
    found = Labelled.join(halves)
    ends = as_features(found.ends), found.end_weights, found.end_cells
    kept = Outcomes(column(3, 4), np.zeros(2, int), found.q, found.references, *ends, 2)
    q = (kept.rewards + kept.end_values(IDENTITY))[:, :, 0]
    assert q.tolist() == [[3 + 3 / 2 + 3 / 4, 3 + 4 / 2 + 1, 3 + 4 / 2 + 1], [4 + 4 / 2 + 1] * 3]
    assert kept.examples(IDENTITY).advantages[:, :, 0].tolist() == [[0, 0.75, 0.75], [0, 0, 0]]
    assert found.pairs.tolist() == [[0, 1], [0, 0]]
    backups = kept.discounted(0.5).backups(np.array([1, 2]))
    assert backups.rewards.tolist() == [5, 6]
    assert np.bincount(backups.owners, backups.weights).tolist() == [1 / 16, 1 / 16]


def test_a_probe_sees_what_the_value_leaves_out():
    """The true difference is ½ + ¼ + … = 1, and the value gives only half of the part it covers."""
    sampler, policy = counter()
    start, pair = Points(np.zeros((1, 1), int)), np.array([[0, 1]])
    found = probe(sampler, Timer(), policy, IDENTITY, 1, 4, start, pair, 0)
    assert found.differences.ravel().tolist() == [1 / 2, 3 / 4, 15 / 16]
    assert found.costs.ravel().tolist() == [2, 4, 8]


def test_noise_is_taken_off_a_squared_bias():
    assert squared_biases(np.array([[[1.0, 1.0]], [[2.0, 6.0]]])).tolist() == [[3**2 - 8 / 2]]


@pytest.mark.parametrize(
    ("bias", "noise", "budget", "expected"),
    [(1, 0, 1e6, 4), (0, 3, 1e6, 1), (1, 30, 1e4, 1), (0, 0, 1e6, 1)],
)
def test_the_horizon_grows_for_bias_and_shrinks_for_noise_or_cost(bias, noise, budget, expected):
    rng, lengths = np.random.default_rng(0), np.array([1, 2, 4])[:, None, None]
    steps = bias + noise * rng.normal(size=(3, 200, 100))
    draws = steps - steps.mean(axis=2, keepdims=True) + bias
    found = Probe(1 + draws.cumsum(axis=0), np.broadcast_to(2 * lengths, steps.shape))
    assert next_horizon(found, 2, budget, 1) == expected


def test_twins_leave_their_walkers_by_one_action_and_all_restart_at_the_time_limit():
    sampler, policy = counter()
    start = Points(np.zeros((1, 1), int))
    walkers = Walkers(start.select([0, 0, 0]), np.array([0, 2, 4]))
    route = Route(steps=4, share=1, is_search=False, time_limit=5, life=math.inf, visited=start)
    found = walk(sampler, Timer(), policy, walkers, route, seed=1)
    steps = found.steps
    assert found.walkers.ages.tolist() == [4, 1, 3]
    assert steps.is_last[:12].reshape(3, 4).tolist() == [[0, 0, 0, 1], [0, 0, 1, 1], [1, 0, 0, 1]]
    assert steps.is_at_limit[:5].tolist() == [0, 1, 0, 1, 0]
    assert steps.rows_to_leader.tolist() == [0] * 12 + [12] * 12
    has_parted = np.r_[True, steps.is_last[12:-1]]
    assert steps.is_explored[12:].tolist() == has_parted.tolist()
    assert (steps.observations[12:][has_parted] == steps.observations[:12][has_parted]).all()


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
    trial = Trial(Jobs(sampler), lambda n: sampler.start_points(n, rng), Scoring(9), 16, rng)
    assert trial.judge(Always(1), Always(0), budget=300)[:2] == (edge > 0, edge)
    assert sampler.counter.calls == 2 * pairs


def test_a_long_run_average_leaves_out_the_warm_up():
    sampler, _ = counter()
    start, scoring = Points(np.zeros((1, 1), int)), Scoring(8, is_average=True)
    found, calls = paired_returns(Jobs(sampler), [Always(1)], start, scoring, seed=0)
    assert (found.item(), calls) == ((2 + 3 + 4 + 4 + 4 + 4) / 6, 8)


def test_iterations_come_more_seldom_as_the_tests_stop_gaining():
    schedule, found = FitSchedule(failures=5), []
    assert schedule.slowdown(has_adopted=False) == 8
    schedule.note_test(Verdict(True, 0.1, 1.0), has_adopted=False, step=0, calls=0)
    for gain in 0.1, 0.1, 0.1, 0.1, 5:
        schedule.note_test(Verdict(True, gain, 1.0), has_adopted=True, step=0, calls=0)
        found.append(schedule.slowdown(has_adopted=True))
    assert found == [1, 1, 8, 64, 8]


def test_an_iteration_spends_its_credit_and_the_next_is_larger():
    schedule = FitSchedule()
    schedule.note_iteration(constants.VECTORISED)
    schedule.earn(real_steps=8)
    assert (schedule.credit, schedule.growth, schedule.foresight) == pytest.approx(
        (-7 / 8, 1.04, 140)
    )


def test_an_iteration_divides_its_transitions():
    assert [in_rounds(count) for count in (1, 3, 4, 15, 60)] == [
        (1,),
        (3,),
        (2, 2),
        (3, 12),
        (12, 48),
    ]
    sizes = Sizes(
        constants.VECTORISED,
        Approximate(),
        growth=2,
        n_choices=24,
        n_parts=1,
        n_features=2**14,
        keeps_ends=False,
    )
    assert sizes.budget == 2 * 100_000 * 12 / 24
    assert (sizes.rollouts(horizon=1), sizes.rollouts(horizon=10)) == (20, 8)
    assert sizes.n_labelled(horizon=10, rollouts=8) == 100_000 / (10 * (2 + 6 / 3))
    assert sizes.walk_length == 2**10
    assert sizes._replace(keeps_ends=True).n_labelled(horizon=10, rollouts=8) == 2**10 // (24 * 4)
    assert sizes._replace(settings=Approximate(rollouts=3)).rollouts(horizon=1) == 3
