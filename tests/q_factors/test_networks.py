"""The networks of approximate Q-factors: their outputs, gradients and training."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from gymnasium import spaces
from scipy.special import log_softmax, logsumexp, softmax
from threadpoolctl import threadpool_info, threadpool_limits

from onlinepi_gym.q_factors.approximate import constants
from onlinepi_gym.q_factors.approximate.network import outputs, standardised, starting_weights
from onlinepi_gym.q_factors.approximate.network_policy import memory
from onlinepi_gym.q_factors.approximate.policy_loss import policy_gradient, scaled_advantages
from onlinepi_gym.q_factors.approximate.row_cache import RowCache
from onlinepi_gym.q_factors.approximate.training import Course, TrainingSet, back_propagate, train
from onlinepi_gym.q_factors.approximate.value import value_gradient
from onlinepi_gym.spaces.actions import Actions
from onlinepi_gym.support.timer import Timer

RNG = np.random.default_rng(0)
FEATURES = np.c_[RNG.normal(size=6), RNG.integers(9, size=6)]
SIZES = np.array([3, 2])
BASE = np.float32([[1, 0, 0, 0, 1], [0, 0, 1, 1, 0]] * 3)


def random_network(n_outputs, uses_base=False):
    rng = np.random.default_rng(1)
    weights = starting_weights(FEATURES, n_outputs, None, rng, uses_base=uses_base)
    arrays = [rng.normal(0, 0.2, one.shape).astype(np.float32) for one in weights.trained]
    return weights.with_trained(arrays)


def plain_outputs(w, features, base=0):
    inputs = (features - w.centre) / w.scale
    from_base = base @ w.from_base if w.uses_base else 0
    first = np.maximum(inputs @ w.first + w.first_bias + from_base, 0)
    second = np.maximum(first @ w.second + w.second_bias, 0)
    return second @ w.last + w.last_bias + inputs @ w.linear + w.to_base * base


def policy_loss(scores, targets):
    """The loss as the docstring of `policy_loss` states it."""
    total = 0.0
    weights = constants.FIRST_ROUND_WEIGHT, 1 - constants.FIRST_ROUND_WEIGHT
    for row, part in np.ndindex(len(scores), 2):
        places = slice(0, 3) if part == 0 else slice(3, 5)
        own = scores[row, places]
        for advantages, weight in zip(targets[row, :, places], weights, strict=True):
            is_in = ~np.isnan(advantages)
            log_pi, advantages = log_softmax(own[is_in]), advantages[is_in]
            linear = np.exp(log_pi) @ (log_pi - advantages)
            total += weight * (
                linear - constants.CROSS_ENTROPY_WEIGHT * softmax(advantages) @ log_pi
            )
        is_allowed = ~np.isnan(targets[row, 0, places])
        total += constants.FORBIDDEN_WEIGHT * (logsumexp(own) - logsumexp(own[is_allowed]))
    return total


def value_loss(values, targets):
    one, other = (values[:, 0] - targets[:, 0]).reshape(-1, 2).T
    return np.sum(((one + other) / 2) ** 2 + targets[::2, 1] * ((one - other) / 2) ** 2)


def policy_case():
    targets = np.random.default_rng(2).normal(size=(6, 2, 5)).astype(np.float32)
    targets[0, :, 1] = np.nan  # A forbidden choice.
    targets[1, 1, 2] = np.nan  # One that lost the first round.
    return random_network(5, True), BASE, targets, policy_loss, partial(policy_gradient, SIZES)


def value_case():
    targets = np.float32([[1, 9], [2, 9], [0, 1], [-1, 1], [3, 4], [1, 4]])
    return random_network(1), None, targets, value_loss, value_gradient


@pytest.mark.parametrize("case", [policy_case, value_case])
def test_the_gradients_agree_with_finite_differences(case):
    weights, base, targets, loss, loss_gradient = case()
    found = weights.with_trained([np.zeros_like(array) for array in weights.trained])
    back_propagate(weights, standardised(weights, FEATURES), base, targets, loss_gradient, found)
    exact = weights.with_trained([array.astype(float) for array in weights.trained])
    rng = np.random.default_rng(3)
    for array, gradient in zip(exact.trained, found.trained, strict=True):
        direction, losses = rng.normal(size=array.shape), []
        for change in 1e-6, -2e-6:
            array += change * direction
            losses.append(
                loss(plain_outputs(exact, FEATURES, 0 if base is None else base), targets)
            )
        array += 1e-6 * direction
        slope = (losses[0] - losses[1]) / 2e-6
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-3, abs=1e-5)


def test_a_row_has_the_same_outputs_in_any_batch():
    weights, features = random_network(5), np.random.default_rng(0).normal(size=(1_100, 2))
    together = outputs(weights, features)
    assert together == pytest.approx(plain_outputs(weights, features), abs=1e-5)
    for rows in [0], [1_099], range(5, 40):
        assert np.array_equal(outputs(weights, features[rows]), together[rows])


def test_standardising_anew_leaves_the_outputs_as_they_were():
    weights, moved = random_network(2), 2 * FEATURES + 3
    again = starting_weights(moved, 2, weights, np.random.default_rng(0))
    assert again.centre[:2] == pytest.approx(moved.mean(axis=0))
    assert outputs(again, FEATURES) == pytest.approx(outputs(weights, FEATURES), abs=1e-4)


def test_a_huge_constant_is_an_input_of_zero():
    features = np.c_[np.linspace(0, 1, 999), np.full(999, 1.766e18)]
    weights = starting_weights(features, 1, None, np.random.default_rng(0))
    assert not standardised(weights, features)[:, 1].any()


def test_the_first_update_of_adam_moves_each_weight_by_the_rate():
    start = random_network(1)
    data = TrainingSet(FEATURES, np.full((6, 1), 100, np.float32))
    course = Course(n_updates=1, rate=0.2, decay=0)
    end = train(start, data, np.subtract, course, np.random.default_rng(0), Timer())
    rate = 0.2 / 20  # It is the first of 20 updates in which the rate rises.
    assert end.last_bias - start.last_bias == pytest.approx(constants.LINEAR_PACE * rate)
    assert np.abs(end.last - start.last).max() == pytest.approx(rate, rel=1e-4)


def test_the_temperature_follows_the_median_gap_and_not_a_huge_one():
    first_round = np.array([[0, -1, -5], [0, 2, np.nan], [0, -1e6, -2e6], [0, 0, 0]])
    advantages = np.stack([first_round, np.full((4, 3), np.nan)], axis=2)
    actions = Actions.of(spaces.Discrete(3))
    found = scaled_advantages(advantages, actions, share_of_gap=0.5)[:, 0]
    assert np.array_equal(found[:2], [[0, -1, -5], [-2, 0, np.nan]], equal_nan=True)
    assert scaled_advantages(advantages[3:], actions, 0.5) is None


@pytest.mark.parametrize(("n_differing", "expected"), [(0, 0.5), (1, 1.0), (2, 2.0), (9, 2.0)])
def test_earlier_scores_count_for_longer_where_the_rounds_disagree(n_differing, expected):
    """Ten rivals reach the second round. The policy's action and a dropped rival do not count."""
    advantages = np.tile([[0.0, 0.0], [-1.0, -2.0], [-5.0, np.nan]], (10, 1, 1))
    advantages[:n_differing, 1, 0] = 1
    assert memory(advantages) == pytest.approx(expected)
    assert memory(advantages[:, 2:]) == 2


def test_a_huge_penalty_gives_a_gradient_of_bounded_size():
    targets = np.float32([[[0, -1e6], [0, -1e6]]])
    found = policy_gradient(np.array([2]), np.zeros((1, 2), np.float32), targets)
    assert found[0] == pytest.approx(constants.LARGEST_GRADIENT * np.array([-1, 1]) / 2**0.5)


def test_the_cache_asks_only_for_new_rows_and_tells_flags_apart():
    cache, asked = RowCache(np.float64), []

    def answers(features, flags):
        def compute(rows):
            asked.append(rows.tolist())
            return features[rows, 0] + flags[rows].sum(axis=1) / 2

        return cache.answers(features, flags, compute).tolist()

    assert answers(np.array([[0.0], [1.0]]), np.zeros((2, 70), bool)) == [0, 1]
    assert answers(np.array([[1.0], [1.0], [0.0]]), np.eye(3, 70, 69, bool)) == [1.5, 1, 0]
    assert asked == [[0, 1], [0]]


def test_fits_that_overlap_in_threads_leave_the_users_blas_as_it_was():
    """The first to start ends first, so the second must not put back the limit that it found."""
    has_started, has_ended = [threading.Event(), threading.Event()], threading.Event()

    def fit(number):
        def gradient(values, targets):
            has_started[number].set()
            (has_ended if number else has_started[1]).wait()
            return values - targets

        data, course = TrainingSet(FEATURES, np.ones((6, 1), np.float32)), Course(1, 0.1, 0)
        train(random_network(1), data, gradient, course, np.random.default_rng(0), Timer())
        has_ended.set()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as threads:
        first = threads.submit(fit, 0)
        has_started[0].wait()
        threads.submit(fit, 1).result()
        first.result()
        assert {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"} == {2}
