"""A policy that draws its actions must never be frozen at its first draws."""

import gymnasium as gym
import numpy as np
import pytest
from comparing import LAKE, quick
from gymnasium import spaces
from toy_envs import Corridor

from onlinepi_gym import OnlinePIAgent, SystemEnv, evaluate, plot_rollout


def coin(share, n_actions=2):
    """Take a random action with this probability, and otherwise action 1."""
    rng = np.random.default_rng(0)
    return lambda obs: int(rng.integers(n_actions)) if rng.random() < share else 1


def paying():
    """There is one state, and an action pays its own number."""
    one = spaces.Discrete(1)
    return SystemEnv(
        lambda x, u, w: (x, u, False),
        None,
        lambda rng, n: np.zeros(n, int),
        observation_space=one,
        action_space=spaces.Discrete(2),
        gamma=0.5,
    )


def as_ordinary():
    return gym.Wrapper(paying())


@pytest.mark.parametrize("make", [paying, as_ordinary])
@pytest.mark.parametrize("share", [1, 0.2])
def test_without_a_table_each_step_is_a_new_draw(make, share):
    (found,) = quick(make, {"coin": coin(share)}, time_limit=20).summary
    assert found["value"] == pytest.approx(2 - share, abs=4 * found["value_error"])
    assert 0 < found["value_error"] < 0.05


def test_the_certificate_gives_a_random_base_policy_its_own_value():
    agent = OnlinePIAgent(paying(), base_policy=coin(1), q_factors="monte_carlo", seed=0).learn(1)
    assert agent.certificate().against_base.base_value == pytest.approx(1, abs=0.1)


def uniform_value(env_id):
    """Solve the uniform policy's equations straight from Gymnasium's table."""
    core = gym.make(env_id).unwrapped
    n_states, share = len(core.P), 1 / core.action_space.n
    onward, rewards = np.zeros((n_states, n_states)), np.zeros(n_states)
    for state, by_action in core.P.items():
        for chance, after, reward, ends in (one for row in by_action.values() for one in row):
            onward[state, after] += 0 if ends else share * chance
            rewards[state] += share * chance * reward
    return core.initial_state_distrib @ np.linalg.solve(np.eye(n_states) - 0.99 * onward, rewards)


def test_on_a_table_it_is_scored_by_episodes_and_the_others_exactly():
    found = quick("CliffWalking-v1", {"coin": coin(1, 4), "right": lambda obs: 1}, time_limit=30)
    drawn, fixed = found.summary
    assert drawn["value"] == pytest.approx(
        uniform_value("CliffWalking-v1"), abs=3 * drawn["value_error"]
    )
    assert 10 < drawn["value_error"] < 40
    assert -30 * 100 / 4 < drawn["return"] < -30
    assert (fixed["value"], fixed["value_error"]) == (pytest.approx(-10_000), 0)
    assert "standard errors: coin (±" in " ".join(str(found).split())


def test_draws_that_cannot_matter_leave_the_score_exact():
    """Going up keeps to the lake's top row. In a hole, all actions are alike."""
    anything = coin(1, 4)
    (found,) = quick(LAKE, {"up": lambda obs: 3 if obs < 4 else anything(obs)}).summary
    assert (found["value"], found["value_error"]) == (0, 0)
    in_holes = evaluate(LAKE, lambda obs: anything(obs) if obs in (5, 7) else 1)
    assert np.array_equal(in_holes, evaluate(LAKE, np.ones(16, int)))


@pytest.mark.parametrize("share", [1, 0.02])
def test_evaluate_refuses_it(share):
    with pytest.raises(ValueError, match=r"random: at state .*pass its probabilities"):
        evaluate(LAKE, coin(share, 4))
    with pytest.raises(ValueError, match="The base policy is random"):
        plot_rollout(LAKE, coin(share, 4))
    assert evaluate(LAKE, np.full((16, 4), 0.25))[0] == pytest.approx(uniform_value(LAKE))


def test_random_is_built_in_and_each_seed_draws_its_own():
    found = quick("CliffWalking-v1", "random", seeds=3, time_limit=5)
    assert len({row["value"] for row in found.rows}) == 3
    assert found.summary[0]["value"] == pytest.approx(uniform_value("CliffWalking-v1"), rel=0.05)


def test_random_keeps_to_the_masks():
    class OnlyRight(Corridor):
        def action_masks(self):
            return [False, True]

    assert quick(OnlyRight, "random").summary[0]["value"] == pytest.approx(0.99**4)
