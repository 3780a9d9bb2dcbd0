"""The parts of the loop, on cases that can be checked by hand."""

import numpy as np
import pytest
from fork import fork_agent, fork_env
from problems import loop_of

from onlinepi_gym import Guided, OnlinePIAgent, Restarts, Uniform
from onlinepi_gym.algorithm.estimator import Guide, at_face_value
from onlinepi_gym.algorithm.lookahead import states_ahead


@pytest.mark.parametrize(("improvement", "action", "gain"), [("best", 1, 11), ("first", 0, 8)])
def test_a_switch_records_its_gain_over_the_old_control(improvement, action, gain):
    options = {"q_factors": "exact", "base_policy": [2, 0, 0, 0, 0], "exploration": None}
    agent = fork_agent("table", improvement=improvement, **options)
    assert agent.history == [(0, 0, 2, action, gain, "visited")]
    assert agent.n_switches == 1


def test_only_a_gain_above_round_off_counts():
    values = np.array([1 + 1e-13, 1 + 1e-9, 0.5, np.nan, 3])
    assert at_face_value(np.arange(5), values, 1.0).gains == pytest.approx(
        [0, 1e-9, 0, 0, 2], abs=1e-15
    )
    assert at_face_value(np.arange(2), np.array([-np.inf, 0]), -np.inf).gains.tolist() == [
        0,
        np.inf,
    ]


@pytest.mark.parametrize("from_table", [True, False])
def test_lookahead_takes_the_deepest_states_first(from_table):
    context = loop_of(fork_agent("table")).context
    found = [list(states_ahead(context, 0, depth, from_table)) for depth in (1, 2, 3, 9)]
    assert found == [[], [1, 2], [3, 1, 2], [4, 3, 1, 2]]


def test_uniform_exploration_draws_every_other_state_equally_often():
    context = loop_of(fork_agent("table")).context
    counts = np.bincount(list(Uniform(4_000)(context, 2)))
    assert counts.sum() == 4_000
    assert counts == pytest.approx([1_000, 1_000, 0, 1_000, 1_000], rel=0.1)


def test_guided_exploration_draws_one_state_in_eight_uniformly_and_limits_its_follow_ups():
    class Insistent(Guide):
        def uncertain_states(self, visited, count):
            return [1] * count

        def promising_states(self, count):
            return [2] * count

    context = loop_of(fork_agent("table")).context
    context.estimator.guide = Insistent()
    *extra, one, two, three = Guided(8_000, follow_ups=3)(context, 0)
    assert (len(extra), one, two, three) == (8_000, 2, 2, 2)
    assert np.bincount(extra) == pytest.approx([0, 7_250, 250, 250, 250], rel=0.2)


def test_restarts_come_at_the_end_of_an_episode_and_at_every_so_many_steps():
    loop = loop_of(OnlinePIAgent(fork_env("table"), seed=0))
    restarts = []
    for step in range(1, 7):
        loop.policy.step = step
        restarts.append(Restarts(3).next_start(loop.context, has_ended=step == 1) is not None)
    assert restarts == [True, False, True, False, False, True]


@pytest.mark.parametrize("form", ["table", "copies"])
def test_a_batch_gets_the_switched_control_at_every_known_state(form):
    policy = loop_of(fork_agent(form, q_factors="monte_carlo")).policy
    assert policy.choose(np.arange(5), None).tolist() == [1, 0, 0, 0, 0]
    masks = np.tile([False, False, True], (5, 1))
    assert policy.choose(np.arange(5), masks).tolist() == [2] * 5


def test_a_base_policy_is_asked_again_under_another_mask():
    class LastAllowed:
        def predict(self, observation, deterministic, action_masks=(1, 1, 1)):
            return int(np.flatnonzero(action_masks)[-1]), None

    base = loop_of(OnlinePIAgent(fork_env("copies"), base_policy=LastAllowed())).policy.base
    masks = np.array([[1, 1, 1], [1, 1, 0]], bool)
    assert base.choose(np.array([0, 0]), masks).tolist() == [2, 1]
