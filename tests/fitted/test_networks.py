"""The networks of approximate Q-factors: their outputs, gradients and training."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from gymnasium import spaces
from scipy.special import log_softmax, logsumexp, softmax
from threadpoolctl import threadpool_info, threadpool_limits

from onlinepi_gym.fitted.models import training
from onlinepi_gym.fitted.models.distinct_rows import once_for_each_row
from onlinepi_gym.fitted.models.network import outputs, standardised, starting_weights
from onlinepi_gym.fitted.models.network_policy import NetworkPolicy
from onlinepi_gym.fitted.models.network_value import value_gradient
from onlinepi_gym.fitted.models.policy_loss import (
    LARGEST_GRADIENT,
    SMALL_WEIGHT,
    gaps_to_the_next,
    policy_gradient,
)
from onlinepi_gym.fitted.models.protocols import Examples, FitHints
from onlinepi_gym.fitted.models.training import TrainingSet, back_propagate, train
from onlinepi_gym.spaces.actions import Actions
from onlinepi_gym.support.budget import finish
from onlinepi_gym.support.cores import one_blas_thread

THREE_ACTIONS = Actions.of(spaces.Discrete(3))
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
    for row, part in np.ndindex(len(scores), 2):
        places = slice(0, 3) if part == 0 else slice(3, 5)
        own, is_allowed = scores[row, places], ~np.isnan(targets[row, places])
        log_pi, advantages = log_softmax(own[is_allowed]), targets[row, places][is_allowed]
        total += (
            np.exp(log_pi) @ (log_pi - advantages) - SMALL_WEIGHT * softmax(advantages) @ log_pi
        )
        total += SMALL_WEIGHT * (logsumexp(own) - logsumexp(own[is_allowed]))
    return total


def value_loss(values, targets):
    one, other = (values[:, 0] - targets[:, 0]).reshape(-1, 2).T
    return np.sum(((one + other) / 2) ** 2 + targets[::2, 1] * ((one - other) / 2) ** 2)


def policy_case():
    targets = np.random.default_rng(2).normal(size=(6, 5)).astype(np.float32)
    targets[0, 1] = np.nan  # A forbidden choice.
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


def test_a_row_has_the_same_outputs_in_any_batch_but_for_rounding():
    weights, features = random_network(5), np.random.default_rng(0).normal(size=(1_100, 2))
    together = outputs(weights, features)
    assert together == pytest.approx(plain_outputs(weights, features), abs=1e-5)
    for rows in [0], [1_099], range(5, 40):
        assert outputs(weights, features[rows]) == pytest.approx(together[rows], abs=1e-5)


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
    end = finish(train(start, data, np.subtract, 1, 0, np.random.default_rng(0)))
    rate = training.RATE / 20  # It is the first of 20 updates in which the rate rises.
    assert end.last_bias - start.last_bias == pytest.approx(training.LINEAR_PACE * rate, rel=1e-3)
    assert np.abs(end.last - start.last).max() == pytest.approx(rate, rel=1e-3)


def policy_with(scores=None, heuristic=None):
    """Return a policy that has these scores at every state, or is not fitted."""
    weights = None
    if scores is not None:
        weights = starting_weights(FEATURES, 3, None, np.random.default_rng(0))
        weights.last_bias[:] = scores
    return NetworkPolicy(None, SimpleNamespace(given=heuristic), THREE_ACTIONS, weights)


def test_the_temperature_follows_the_median_gap_and_not_a_huge_one(monkeypatch):
    advantages = np.array([[0, -1, -5], [-2, 0, np.nan], [0, -1e6, -2e6], [0, 0, 0]])
    gaps = gaps_to_the_next(THREE_ACTIONS, advantages)
    assert np.array_equal(gaps[:, 0], [1, 2, 1e6, np.nan], equal_nan=True)

    def fitted(rows, is_noisy):
        examples = Examples(FEATURES[rows], advantages[rows], np.zeros(4, int)[rows])
        return finish(policy.fitted(examples, FitHints(is_noisy, False), RNG))

    def keep_the_targets(start, data, *_, **__):
        yield
        return data.targets

    policy = policy_with()
    monkeypatch.setattr("onlinepi_gym.fitted.models.network_policy.train", keep_the_targets)
    expected = np.array([[0, -1, -5], [-2, 0, np.nan]]) / 2
    assert fitted(slice(4), False).weights[:2] == pytest.approx(expected, nan_ok=True)
    assert fitted(slice(4), True).weights[:2] == pytest.approx(expected / 3, nan_ok=True)
    assert fitted(slice(3, 4), True) is policy


def test_the_targets_of_a_first_fit_lean_to_the_heuristic():
    examples = FEATURES[:2], np.array([[-4, -4, 0], [np.nan, -4, 0]]), np.array([1, 1])
    found = policy_with(heuristic=max).targets(2, *examples)
    assert np.array_equal(found, [[-2, -1, 0], [np.nan, -1, 0]], equal_nan=True)
    for policy in policy_with(), policy_with(scores=[9, 8, 0], heuristic=max):
        assert policy.targets(2, *examples)[0].tolist() == [-2, -2, 0]


def test_a_huge_penalty_gives_a_gradient_of_bounded_size():
    found = policy_gradient(np.array([2]), np.zeros((1, 2), np.float32), np.float32([[0, -1e6]]))
    assert found[0] == pytest.approx(LARGEST_GRADIENT * np.array([-1, 1]) / 2**0.5)


def test_each_distinct_row_is_asked_about_once_and_flags_tell_rows_apart():
    features, flags, asked = np.array([[1.0], [1], [0], [1], [0]]), np.eye(5, 70, 69, bool), []

    def compute(rows):
        asked.append(rows.tolist())
        return features[rows, 0] + flags[rows].sum(axis=1) / 2

    for _ in range(2):
        assert once_for_each_row(compute, features, flags).tolist() == [1.5, 1, 0, 1, 0]
    assert asked == [[0, 1, 2]] * 2


def test_fits_that_overlap_in_threads_leave_the_users_blas_as_it_was():
    """The first to start ends first, so the second must not put back the limit that it found."""
    has_started, has_ended = [threading.Event(), threading.Event()], threading.Event()

    def fit(number):
        with one_blas_thread():
            has_started[number].set()
            (has_ended if number else has_started[1]).wait()
        has_ended.set()

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(2) as threads:
        first = threads.submit(fit, 0)
        has_started[0].wait()
        threads.submit(fit, 1).result()
        first.result()
        assert {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"} == {2}
