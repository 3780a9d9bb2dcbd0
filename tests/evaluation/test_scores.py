"""Every way of scoring a policy, on cases that can be checked by hand."""

import json
import math
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from comparing import last, quick
from fork import GAMMA, Fork, fork_agent, fork_env
from problems import loop_of
from typer.testing import CliRunner

from onlinepi_gym import (
    FiniteMDP,
    FiniteMDPEnv,
    MonteCarlo,
    OnlinePIAgent,
    SystemEnv,
    evaluate,
    step_through,
)
from onlinepi_gym.agent.agent import view_of
from onlinepi_gym.cli.app import app
from onlinepi_gym.cli.scores import shown_exactly
from onlinepi_gym.compare.statistics import arrival, curve, interval
from onlinepi_gym.evaluation.certificate import comparison, from_samples
from onlinepi_gym.evaluation.certificate.report import comparison_rows
from onlinepi_gym.evaluation.exact import EvaluatedPolicy
from onlinepi_gym.evaluation.reward_log import RewardLog
from onlinepi_gym.simulators.paired import (
    PairedValues,
    effective_horizon,
    margin,
    paired_runs,
)
from onlinepi_gym.simulators.runs import Scoring
from onlinepi_gym.simulators.sampler import Discount
from onlinepi_gym.support.budget import finish

ENVS = ["table", "system", "copies"]


def second_action(observation):
    return np.ones_like(observation)


def compared(env, **options):
    found = quick(env, {"rule": second_action}, **{"gamma": GAMMA} | options)
    row = last(found, "rule")
    return row["value"], row["return"], row["value_error"]


def run(*arguments):
    result = CliRunner().invoke(app, ["run", *arguments, "--gamma", "0.5"])
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_exact_values_of_a_policy():
    assert evaluate(fork_env("table"), second_action).tolist() == [14, 20, 24, 32, 32]


@pytest.mark.parametrize("form", ENVS)
def test_a_comparison_scores_the_discounted_value_and_the_plain_return(form):
    assert compared(fork_env(form)) == (14, 2 + 8 + 16 + 32, 0)
    assert compared(fork_env(form), gamma=0) == (2, 58, 0)
    assert compared(fork_env(form), gamma=1) == (58, 58, 0)


@pytest.mark.parametrize(("form", "value"), [("table", 14), ("system", 6), ("copies", 6)])
def test_the_time_limit_cuts_the_return_and_any_value_that_is_not_exact(form, value):
    assert compared(fork_env(form), time_limit=2) == (value, 2 + 8, 0)


class ByTurns(Fork):
    """Episodes with an odd seed start at state 4, and are worth 32 in the place of 14."""

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 4 if seed is not None and seed % 2 else 0
        return self.x, {}


def test_the_standard_error_over_200_episodes():
    """Each is 9 from the mean, so the variance is 200 × 81 / 199."""
    assert compared(ByTurns()) == pytest.approx((23, (58 + 32) / 2, 9 / math.sqrt(199)))


def test_students_margin():
    """The mean of 1, 2 and 6 has the standard error sqrt(7 / 3), and t(0.975, 2) is 4.303."""
    assert margin(np.array([1.0, 2, 6])) == pytest.approx(4.303 * math.sqrt(7 / 3), rel=1e-4)
    assert margin(np.array([1.0, 2, 6]), 0.9) == pytest.approx(1.886 * math.sqrt(7 / 3), rel=1e-3)
    assert margin(np.array([1.0])) == math.inf


def test_the_steps_until_the_discount_is_negligible():
    assert [effective_horizon(gamma, 1e-3) for gamma in (0, 0.5, 0.99, 0.9999)] == [
        1,
        10,
        688,
        1000,
    ]


@pytest.mark.parametrize("form", ["system", "function", "copies"])
def test_the_certificate_sets_the_policy_beside_the_base_policy(form):
    agent = fork_agent(form, q_factors=MonteCarlo(16), base_policy=np.zeros_like)
    assert agent.certificate().against_base[:5] == (14, 11, 3, 0, 0)


@pytest.mark.parametrize("q_factors", ["monte_carlo", "pooled"])
@pytest.mark.parametrize("form", ["table", "function", "copies"])
def test_the_policy_table_has_each_states_value(form, q_factors):
    table = fork_agent(form, q_factors=q_factors).learn(20).policy_table()
    assert table["state"] == [0, 1, 2, 3, 4]
    assert table["action"][0] == 1
    assert table["value"] == pytest.approx([14, 20, 24, 32, 32])


def test_the_command_scores_an_env_without_a_table_by_episodes():
    found = json.loads(run("fork:Fork", "--steps", "20", "--json"))
    assert (found["value"], found["value_error"], found["optimal_value"]) == (14, 0, None)


def test_the_command_scores_rollout_by_what_its_episodes_earned():
    shown = " ".join(run("fork:Fork", "--steps", "12", "--agent", "rollout").split())
    assert "Base policy's value 11 ± 0" in shown
    assert "Rollout's value 14 ± 0, over the 3 episodes" in shown


def test_the_command_scores_a_table_exactly(tmp_path):
    fork_env("table").mdp.save(model := tmp_path / "fork.npz")
    shown = " ".join(run(str(model), "--steps", "0").split())
    assert "Value 11 from the start Optimal value 14 Gap 21.43% of the optimum" in shown
    found = json.loads(run(str(model), "--steps", "4", "--agent", "rollout", "--json"))
    assert (found["base_value"], found["value"], found["optimal_value"]) == (11, 14, 14)


def test_the_pages_paths_add_up_the_discounted_rewards():
    page = step_through(fork_agent("table", q_factors="monte_carlo"), 1).html
    story = json.loads(page.partition('type="application/json">')[2].partition("</script>")[0])
    paths = {path["action"]: path for path in story["frames"][0]["paths"]}
    assert [paths[u]["totals"] for u in "012"] == [[1, 3, 7, 11], [2, 6, 10, 14], [3]]
    assert [paths[u]["states"] for u in "012"] == [[1, 3, 4], [2, 3, 4], []]


def one_draw():
    """An episode is one step. Action 0 pays the noise w, and action 1 pays 1 + 3w."""
    return SystemEnv(
        lambda x, u, w: (x, np.where(u == 1, 1 + 3 * w, w), True),
        lambda rng, n: np.resize([-1.0, 1.0], n),
        lambda rng, n: np.zeros(n, int),
        observation_space=gym.spaces.Discrete(1),
        action_space=gym.spaces.Discrete(2),
    )


def test_the_margins_of_a_paired_comparison_are_those_of_95_percent_intervals():
    """The noise is −1 and 1 by turns, so values deviate by 3 and gains by 2."""
    agent = OnlinePIAgent(one_draw(), q_factors="monte_carlo", base_policy=np.zeros_like, seed=0)
    found = agent.learn(3).certificate().against_base
    assert (found.value, found.base_value, found.gain) == (1, 0, 1)
    assert found.value_margin == pytest.approx(1.96 * 3 / math.sqrt(found.rollouts), rel=1e-3)
    assert found.gain_margin == pytest.approx(1.96 * 2 / math.sqrt(found.rollouts), rel=1e-3)
    assert "The policy is better than the base policy" in str(agent.certificate())


def test_the_command_gives_the_standard_error_of_a_paired_value():
    found = json.loads(run("test_scores:one_draw", "--steps", "0", "--json"))
    assert found["value_error"] == pytest.approx(1 / math.sqrt(20_000), rel=1e-3)


def test_the_policy_table_gives_the_standard_error_of_64_rollouts():
    table = OnlinePIAgent(one_draw(), q_factors="monte_carlo", seed=0).learn(3).policy_table()
    assert table["value"] == [1]
    assert table["standard_error"] == pytest.approx([3 / math.sqrt(63)])


@pytest.mark.parametrize(
    ("base_action", "verdict"), [(0, "is not shown to differ"), (1, "is worse than")]
)
def test_the_certificate_says_so_if_the_policy_is_no_better(base_action, verdict):
    def misleading(context, state, actions):
        return [0, 0, 0] if state == 0 and base_action == 0 else [0, -1, 1]

    agent = fork_agent("copies", q_factors=misleading, base_policy=lambda x: base_action + 0 * x)
    assert verdict in str(agent.learn(4).certificate())


def test_the_exact_certificate_has_the_gaps_of_the_start_and_of_the_worst_state():
    found = OnlinePIAgent(fork_env("table"), base_policy=[2, 0, 0, 0, 0]).certificate()
    assert (found.start_gap_bound, found.gap_bound) == pytest.approx((14 - 3, 14 - 3))
    assert (found.improvable_states.tolist(), found.optimal_states.tolist()) == ([0], [1, 2, 3, 4])
    assert "loses 11 from the start, 78.57% of the optimum" in str(found)


def test_the_reward_log_discounts_each_episode_afresh_and_by_each_steps_duration():
    log = RewardLog(Discount(0.5, has_durations=True))
    for episode in [(1, 2), (8, 1), (16, 1)], [(3, 1), (4, 1)]:
        for reward, duration in episode:
            log.add(reward, {"duration": duration})
        log.end_episode()
    assert log.episodes == [(3, 25, 1 + 8 / 4 + 16 / 8), (5, 7, 3 + 4 / 2)]


def test_rollouts_own_episodes_come_with_their_standard_error():
    """The first, seeded episode is worth 14, and the others 32. So the error is 18 / 3."""
    shown = " ".join(run("test_scores:Late", "--steps", "6", "--agent", "rollout").split())
    assert "Rollout's value 26 ± 6, over the 3 episodes" in shown


class Late(Fork):
    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = 4 if seed is None else 0
        return self.x, {}


@pytest.mark.parametrize(
    ("gain", "verdict"),
    [(2.1, "is better"), (1.9, "is not shown"), (-1.9, "is not shown"), (-2.1, "is worse")],
)
def test_a_verdict_needs_a_gain_or_a_loss_beyond_the_margin(gain, verdict):
    policy = loop_of(fork_agent("copies", q_factors="monte_carlo")).policy
    found = PairedValues(10 + gain, 10, gain, 5, 2, 100, 10)
    assert verdict in comparison._verdict(found, policy)


def test_the_figures_of_a_comparison_with_the_base_policy():
    found = PairedValues(-15, -20, 5, 3, 2, 100, 10)
    certificate = SimpleNamespace(against_base=found, long_run=None)
    assert list(comparison_rows(certificate).values()) == [
        "-15 ± 3 from the start (95% interval)",
        "-20",
        "5.0 ± 2.0, or 25.0%",
    ]
    assert "-15 ± 3 against -20, a gain of 5 ± 2" in comparison._figures(found, 0.5)
    is_cut = ["left out" in comparison._figures(found, gamma) for gamma in (0.6, 0.7)]
    assert is_cut == [False, True]  # The discounts after 10 steps are 0.006 and 0.028.


def test_each_batch_of_paired_runs_has_noise_of_its_own_which_both_policies_share():
    env = gym.make("OnlinePI/LostSales-v0")
    loop = loop_of(OnlinePIAgent(env, base_policy="env"))
    sampler, size = loop.problem.sampler, loop.problem.sampler.batch_size
    points = sampler.start_points(2 * size, np.random.default_rng(0))
    found = finish(paired_runs(sampler.jobs(), [loop.policy] * 2, points, Scoring(3), seed=0))
    one, other = (runs.discounted for runs in found)
    assert np.array_equal(one, other)
    assert not np.array_equal(one[:size], one[size:])
    assert sampler.counter.calls == 2 * 2 * size * 3


def test_the_start_bound_weighs_the_gaps_by_how_often_episodes_start_there():
    loop, gaps = loop_of(fork_agent("copies")), np.array([[1.0, 5.0], [0.5, 2.0]])
    assert from_samples._start_bound(loop, np.arange(2), gaps) == 5  # Too few starts are known.
    loop.problem.visits.starts.update({0: 3 * 10**6, 1: 10**6})
    assert from_samples._start_bound(loop, np.arange(2), gaps) == pytest.approx(2, rel=0.005)


def test_the_average_reward_of_a_policy_and_its_gap():
    """There is one state, and the actions pay 3 and 4."""
    arrays = np.ones((1, 2, 1)), np.array([[3.0, 4.0]])
    env = FiniteMDPEnv(FiniteMDP.from_arrays(*arrays, gamma=0.5, axes="state,action,next"))
    agent = OnlinePIAgent(env, q_factors="average")
    assert "loses 1 from the start, 25.00% of the best average reward" in str(agent.certificate())
    assert shown_exactly(view_of(agent)).rows == {"Average reward": "3", "Optimal": "4"}


def test_the_recent_states_are_those_of_the_later_half_of_the_run():
    """The steps 0 to 3 are at the states 0, 2, 3 and 4."""
    agent = OnlinePIAgent(fork_env("table"), q_factors="exact", seed=0).learn(4)
    assert agent.certificate().states.tolist() == [3, 4]


def test_a_run_arrives_at_the_checkpoint_from_which_it_stays_within_one_percent():
    about = {"optimal_value": -200, "unit": 200}
    rows = [{"value": value} for value in (-300, -201, -202.1, -202, -200)]
    assert arrival(rows, about) is rows[3]
    assert arrival(rows[:3], about) is None


def test_the_interquartile_mean_and_the_curve_of_a_comparison():
    assert interval(np.array([0.0, 1, 2, 3, 5, 6, 9, 100]))[0] == 4
    rows = [
        {"real_steps": steps, "simulator_calls": 3 * steps, "value": value}
        for steps, value in [(0, 1), (5, 2), (25, 7)]
    ]
    points, mean, *_ = curve([{"checkpoints": rows}], by_time=False)
    assert mean.tolist() == [1 if x < 20 else 2 if x < 100 else 7 for x in points]
    assert (points[0], mean[-1]) == (10, 7)


def test_the_plain_return_within_a_time_limit_and_the_ties_of_a_policy():
    evaluated = EvaluatedPolicy(fork_env("table").mdp, np.zeros(5, int))
    assert [evaluated.episode_return(steps) for steps in range(6)] == [0, 1, 5, 21, 53, 53]
    assert evaluated.q_factors()[0].tolist() == [11, 14, 3]
    assert evaluated.ties()[:2].tolist() == [[True, False, False], [True, True, True]]


def test_the_policy_table_is_in_the_order_of_the_states_and_not_of_their_meeting():
    env = gym.wrappers.TransformObservation(Fork(), lambda x: 4 - x, Fork.observation_space)
    table = (
        OnlinePIAgent(env, gamma=GAMMA, q_factors="monte_carlo", seed=0).learn(20).policy_table()
    )
    assert table["value"] == [32, 32, 24, 20, 14]
    assert table["action"] == [0, 0, 0, 0, 1]


def test_the_gap_at_the_worst_state_is_not_that_of_the_start():
    """From state 1 the better action gains 8, and the start is one step before it."""
    outcomes = [[[(1, 1, 0.0, False)]] * 2, [[(1, 1, 2.0, True)], [(1, 1, 10.0, True)]]]
    env = FiniteMDPEnv(FiniteMDP.from_outcomes(outcomes, gamma=0.5, initial=[1, 0]))
    found = OnlinePIAgent(env).certificate()
    assert (found.start_gap_bound, found.gap_bound) == pytest.approx((4, 8))
    assert found.improvable_states.tolist() == [1]
