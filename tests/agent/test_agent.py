"""The agent's interface: its arguments, its parts, and its errors."""

import gc
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from problems import COUNTEREXAMPLE, drive, random_arrays, shortfall

import onlinepi_gym
from onlinepi_gym import (
    FiniteMDP,
    FiniteMDPEnv,
    Guided,
    MonteCarlo,
    OnlinePIAgent,
    Pooled,
    Uniform,
    evaluate,
)
from onlinepi_gym.algorithm.loop import Loop
from onlinepi_gym.support import garbage


@pytest.mark.parametrize(
    "options", [{}, {"q_factors": "monte_carlo"}, {"simulator": "copy"}, {"simulator": None}]
)
def test_the_same_seed_gives_the_same_run(options):
    steps = 2_000 if options == {"simulator": None} else 150
    a, b, c = (OnlinePIAgent("FrozenLake-v1", seed=s, **options).learn(steps) for s in (1, 1, 2))
    assert (a.history, a.simulator_calls) == (b.history, b.simulator_calls)
    assert a.history != c.history


@pytest.mark.parametrize("observe", [True, False])
def test_the_users_own_loop(observe):
    env = gym.make("FrozenLake-v1")
    agent = OnlinePIAgent(env, seed=0)
    drive(agent, env, 500, observe=observe)
    assert shortfall(agent) <= 0.01
    assert agent.num_timesteps == 500


def test_asking_for_q_values_on_copies_discovers_no_state():
    agent = OnlinePIAgent("Blackjack-v1", q_factors=MonteCarlo(rollouts=8), seed=0).learn(2)
    known = list(agent.policy)
    for observation in known:
        agent.q_values(observation)
    assert list(agent.policy) == known


def test_own_q_factors_leave_an_action_that_is_worth_minus_infinity():
    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors=lambda c, x, u: np.where(u == 0, -np.inf, 0))
    assert agent.act(0) == 1


@pytest.mark.parametrize("q_factors", ["pooled", "monte_carlo", "exact"])
def test_looking_at_the_agent_does_not_change_its_run(q_factors):
    def look(names, _):
        agent = names["self"]
        agent.predict(3), agent.q_values(9), agent.certificate()
        agent.policy[:] = 3

    plain, watched = (OnlinePIAgent("FrozenLake-v1", q_factors=q_factors, seed=0) for _ in "ab")
    assert plain.learn(40).history == watched.learn(40, look).history != []


def test_predict():
    agent = OnlinePIAgent("Taxi-v4", seed=0).learn(300)
    action, state = agent.predict(np.int64(328))
    assert (type(action), action, state) == (int, agent.policy[328], None)
    assert np.array_equal(agent.predict(np.arange(500))[0], agent.policy)
    q = agent.q_values(328)
    assert q[4] == -np.inf
    mask = np.arange(6) != action
    assert agent.predict(328, action_masks=mask)[0] == np.where(mask, q, -np.inf).argmax()


def test_gamma_comes_from_the_model():
    assert OnlinePIAgent(COUNTEREXAMPLE).gamma == 0.9
    assert OnlinePIAgent("FrozenLake-v1").gamma == 0.99
    agent = OnlinePIAgent(COUNTEREXAMPLE, gamma=0.5, q_factors="exact")
    assert agent.q_values(2)[0] == pytest.approx(-20)


class Predictor:
    def predict(self, observation, deterministic):
        return np.array(1), None


@pytest.mark.parametrize("base", [[1, 1, 1], lambda obs: 1, Predictor(), {0: 1, 1: 1, 2: 1}])
@pytest.mark.parametrize("simulator", ["auto", None])
def test_each_form_of_base_policy(base, simulator):
    agent = OnlinePIAgent(COUNTEREXAMPLE, base_policy=base, simulator=simulator)
    assert agent.policy.tolist() == [1, 1, 1]
    assert agent.predict(2)[0] == 1


def test_masks_bind_unless_turned_off():
    transitions, rewards = random_arrays(0, 5, 3)
    mask = rewards < rewards.max(axis=1, keepdims=True)
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.9, action_mask=mask)
    for simulator in ["auto", "copy", None]:
        agent = OnlinePIAgent(FiniteMDPEnv(mdp, strict_actions=True), simulator=simulator, seed=0)
        assert shortfall(agent.learn(500), mdp) <= 0.02
    assert np.isfinite(
        OnlinePIAgent("Taxi-v4", use_masks=False, q_factors="exact").q_values(0)
    ).all()
    blind = OnlinePIAgent(FiniteMDPEnv(mdp), use_masks=False, q_factors="exact")
    q = np.array([blind.q_values(state) for state in range(5)])
    assert np.allclose(q[~mask], q[np.arange(5), mask.argmax(axis=1)])


def test_the_number_of_extra_states_is_settable():
    def looks(exploration):
        states = []

        def counting(context, state, estimate):
            states.append(state)
            return context.policy[state]

        OnlinePIAgent("FrozenLake-v1", exploration=exploration, improvement=counting, seed=0).learn(
            50
        )
        return len(states)

    assert (looks(None), looks("uniform"), looks(Uniform(extra_states=3))) == (50, 100, 200)
    assert 50 < looks(Guided(extra_states=1, follow_ups=0)) <= 100


def test_parts_of_the_users_own():
    def q_factors(context, state, actions):
        transitions, rewards = context.model.to_arrays()
        values = evaluate(context.model, context.policy)
        return (rewards + context.gamma * transitions @ values)[state, actions]

    def every_state(context, state):
        return range(context.n_states)

    def last(context, state, estimate):
        q = estimate(context.actions(state))
        return q.actions[-1]

    agent = OnlinePIAgent(
        COUNTEREXAMPLE, q_factors=q_factors, exploration=every_state, improvement=last
    )
    assert agent.learn(5).certificate().globally_optimal


def test_one_part_serves_many_agents():
    part = Pooled(rollouts=2)
    a, b = (OnlinePIAgent("FrozenLake-v1", q_factors=part, seed=0) for _ in "ab")
    assert a.learn(50).history == b.learn(50).history


def test_history_keeps_the_latest():
    short, full = (OnlinePIAgent("Taxi-v4", seed=0, history_size=n).learn(50) for n in (5, 10**6))
    assert short.history == full.history[-5:]
    assert short.n_switches == len(full.history) > 5


def test_set_env_keeps_the_policy_and_drops_what_is_stale():
    agent = OnlinePIAgent("FrozenLake-v1", seed=0).learn(200)
    policy, q = agent.policy, agent.q_values(0)
    agent.set_env("FrozenLake-v1")
    assert np.array_equal(agent.q_values(0), q)
    agent.set_env(gym.make("FrozenLake-v1", is_slippery=False))
    assert np.array_equal(agent.policy, policy)
    assert shortfall(agent.learn(200)) < 1e-9
    assert agent.q_values(0).max() == pytest.approx(0.99**5, rel=1e-9)
    with pytest.raises(ValueError, match=r"observation space.*64.*16"):
        agent.set_env("FrozenLake8x8-v1")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"env": "FrozenLak-v1"}, "Did you mean 'FrozenLake-v1'"),
        ({"env": "Taxi-v3"}, "Did you mean 'Taxi-v4'"),
        ({"env": "CartPole-v1", "q_factors": "pooled"}, "float Box.*Discretise"),
        ({"env": "Blackjack-v1", "q_factors": "exact"}, "no transition table.*Leave that"),
        ({"q_factors": "montecarlo"}, "Did you mean 'monte_carlo'"),
        ({"q_factors": Guided()}, "choice of exploration"),
        ({"exploration": "unifrom"}, "Did you mean 'uniform'"),
        ({"improvement": None}, "'best', 'first'"),
        ({"simulator": "copies"}, "Did you mean 'copy'"),
        ({"explortion": None}, "Did you mean 'exploration'"),
        ({"extra_states": 3}, r"Guided\(extra_states="),
        ({"gamma": 1.2}, "gamma.*1.2"),
        ({"seed": -1}, "seed"),
        ({"update_policy": "false"}, "true or false"),
        ({"base_policy": [0, 1]}, "each of the 16 states"),
        ({"base_policy": [0] * 15 + [4]}, "state 15.*0 to 3"),
        ({"base_policy": lambda obs: "left"}, "state 0.*'left'"),
        ({"q_factors": MonteCarlo(), "simulator": None}, "needs a simulator"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        OnlinePIAgent(**{"env": "FrozenLake-v1"} | options)


def test_bad_calls():
    env = gym.make("FrozenLake-v1")
    agent = OnlinePIAgent(env)
    for call, message in [
        (lambda: agent.act(env.reset()), r"whole result of reset\(\)"),
        (lambda: agent.predict(env.reset()), r"whole result of reset\(\)"),
        (lambda: agent.q_values(env.reset()), r"whole result of reset\(\)"),
        (lambda: agent.act(16), "0 to 15"),
        (lambda: agent.act(-1), "0 to 15"),
        (lambda: agent.act(1.5), "0 to 15"),
        (lambda: agent.observe(0, 4, 0, 0, False, False), "0 to 3"),
        (lambda: agent.observe(0, 0, np.nan, 0, False, False), "finite"),
        (lambda: agent.predict(0, action_masks=[0, 0, 0, 0]), "allows no action"),
        (lambda: agent.learn(-5), "total_timesteps"),
        (lambda: OnlinePIAgent(env, exploration=lambda *_: [16]).act(0), "exploration gave 16"),
        (lambda: OnlinePIAgent(env, improvement=lambda *_: 9).act(0), "improvement chose 9"),
        (lambda: OnlinePIAgent(env, improvement=lambda c, x, q: q([9])).act(0), "not allowed"),
        (lambda: Pooled(rollouts=0), "rollouts"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert shortfall(agent.learn(1_000)) <= 0.01


def test_the_core_imports_no_heavy_library():
    code = (
        "import sys, onlinepi_gym; assert 'numba' not in sys.modules;"
        "onlinepi_gym.OnlinePIAgent('FrozenLake-v1').learn(5);"
        "assert not {'torch', 'matplotlib', 'stable_baselines3'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert all(hasattr(onlinepi_gym, name) for name in onlinepi_gym.__all__)


def test_a_time_budget_freezes_the_collector_once_and_no_agent_with_it(monkeypatch):
    frozen = []
    garbage.shorten_collections.cache_clear()
    monkeypatch.setattr(gc, "freeze", lambda: frozen.append(sum(map(is_a_loop, gc.get_objects()))))
    OnlinePIAgent("FrozenLake-v1")
    gc.collect()
    n_loops = sum(map(is_a_loop, gc.get_objects()))
    for _ in range(2):
        OnlinePIAgent("FrozenLake-v1", time_budget=1).learn(2)
    assert frozen == [n_loops]


def is_a_loop(value):
    return type(value) is Loop
