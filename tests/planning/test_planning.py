"""The on-line player, on cases that can be checked by hand."""

import numpy as np
import pytest
from counter import IDENTITY, START, counter
from fork import fork_agent
from problems import loop_of

from onlinepi_gym.planning.decision import clear_gains, differ_by_chance
from onlinepi_gym.planning.q_factors import RolloutRule, roll_out_actions, sample_returns
from onlinepi_gym.planning.what_if import Ending, WhatIf
from onlinepi_gym.simulators.rollouts import Horizon
from onlinepi_gym.support.budget import Budget, finish


def test_rollouts_end_on_the_value_and_their_differences_cancel_the_noise():
    """From 0, action u earns ½ u in the second step, and then ¼ u from the value."""
    sampler, policy = counter(noise=lambda rng, n: rng.normal(size=n))
    rule, allowed = RolloutRule(policy, IDENTITY.cut_after(2), 3), np.array([[1, 1, 1, 1, 0]], bool)
    rng = np.random.default_rng(0)
    returns, _ = finish(roll_out_actions(sampler, rule, START, np.arange(5)[None], allowed, rng))
    for one in returns[0]:
        assert one - one[0] == pytest.approx([0, 0.75, 1.5, 2.25, np.nan], nan_ok=True)
    assert differ_by_chance(returns[:, :, :4])
    assert sampler.counter.calls == 2 * 3 * 4


def test_actions_that_differ_from_each_other_are_no_sign_of_noise():
    assert not differ_by_chance(np.array([[1.0, 2.0], [1.0, 2.0]]))


def test_a_spent_budget_stops_a_slow_simulator_after_one_rollout_of_each_action():
    loop, budget = loop_of(fork_agent("function")), Budget()
    sampler, rule = loop.problem.sampler, RolloutRule(loop.policy, Horizon(9), 5)
    loop.problem.visit(0, None, 0, 0)
    for seconds, count in (None, 5), (1e9, 5), (0, 1):
        budget.start_step(seconds)
        rng = np.random.default_rng(0)
        found = sample_returns(sampler, rule, sampler.point(0), np.arange(3)[None], rng, budget)
        assert found.tolist() == [[[11, 14, 3]] * count]


@pytest.mark.parametrize(
    ("bias", "is_noisy", "expected"),
    [
        (0, False, [0, 10, 4, 0]),
        (5, False, [0, 10, 0, 0]),
        (0, True, [0, 10, 4, 0]),
        (2, True, [0, 10, 4, 0]),
        (6, True, [0, 0, 0, 0]),
    ],
)
def test_a_gain_must_exceed_its_margin_and_the_bias(bias, is_noisy, expected):
    """The second action gains 10 ± 4.3: its standard error is 1, and Student's t is 4.30."""
    gains = np.array([[0, 10 - 3**0.5, 4, -9], [0, 10, 4, -9], [0, 10 + 3**0.5, 4, -9]])
    returns = gains + np.array([[100], [-50], [7]])
    assert clear_gains(returns, 0, bias, is_noisy) == pytest.approx(expected)


def test_round_off_is_no_gain_and_nor_is_one_noisy_rollout():
    assert not clear_gains(np.array([[1.0, 1 + 1e-15]]), 0, 0, False).any()
    assert not clear_gains(np.array([[0.0, 9.0]]), 0, 0, True).any()
    assert clear_gains(np.array([[1e15, 1e15 + 1]]), 1e15, 0, False).tolist() == [0, 1]


def test_what_if_takes_off_the_level_and_counts_nothing():
    sampler, policy = counter(noise=lambda rng, n: np.resize([-1.0, 1.0], n))
    ending = Ending(IDENTITY.cut_after(1), level=10)
    values, errors = WhatIf(sampler, policy, True, ending, 0).q_factors(START, np.array([0, 4]))
    assert values.tolist() == [-10, -8]
    assert errors == pytest.approx([999**-0.5] * 2)  # There are 1,000 rollouts.
    assert sampler.counter.calls == 0
