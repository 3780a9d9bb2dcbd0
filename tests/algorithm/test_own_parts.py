"""A user's parts can do what the built-in ones do."""

import gymnasium as gym
import numpy as np
import pytest
from problems import COUNTEREXAMPLE, chain, limited, replayed, shortfall
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import Approximate, Estimate, Guided, OnlinePIAgent, Parallel, Transition, Uniform


def rollouts(context, state, actions):
    return context.roll_out(state, actions, count=2, horizon=60).mean(axis=1)


def test_own_rollouts_learn_the_cliff():
    agent = OnlinePIAgent("CliffWalking-v1", q_factors=rollouts, seed=0).learn(300)
    assert shortfall(agent) < 1e-9
    assert agent.q_values(36).max() == pytest.approx(-12.247898)


def test_own_rollouts_work_on_copies():
    agent = OnlinePIAgent(Corridor(), q_factors=rollouts, seed=0).learn(30)
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)


def test_looking_at_own_q_factors_neither_changes_the_run_nor_lets_predict_simulate():
    def look(names, _):
        agent = names["self"]
        calls = agent.simulator_calls
        agent.predict(0, action_masks=np.arange(4) != agent.policy[0])
        agent.certificate()
        assert agent.simulator_calls == calls
        agent.q_values(4)

    plain, watched = (OnlinePIAgent("FrozenLake-v1", q_factors=rollouts, seed=0) for _ in "ab")
    assert plain.learn(30).history == watched.learn(30, look).history != []


def test_an_own_estimate_decides_which_gains_count():
    def timid(context, state, actions):
        values = rollouts(context, state, actions)
        return Estimate(actions, values, np.zeros(len(actions)), np.full(len(actions), 7.0))

    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors=timid, seed=0)
    with agent.trace() as trace:
        agent.learn(10)
    assert agent.n_switches == 0
    assert set(trace[0].errors.values()) == {7.0}


class Tabular:
    """Q-factors of the current policy by temporal differences."""

    def __init__(self):
        self.q = np.full((5, 2), 2.0)
        self.seen = []

    def __call__(self, context, state, actions):
        return self.q[context.observation(state), actions]

    def observe(self, context, transition):
        self.seen.append(transition)
        target = transition.reward
        if (reached := transition.next_state) is not None:
            target += transition.discount * self(context, reached, context.policy[reached])
        self.q[context.observation(transition.state), transition.action] = target


def test_own_q_factors_learn_from_real_transitions():
    part = Tabular()
    agent = OnlinePIAgent(Corridor(), q_factors=part, simulator=None, gamma=0.5, seed=0).learn(300)
    assert agent.policy.tolist() == [1] * 5
    assert part.seen[0] == Transition(0, 0, 0.0, 0, 0.5)
    assert (4, 1, 1.0, None, 0.5) in part.seen


def test_an_observe_method_of_another_form_is_left_alone():
    class Old(Tabular):
        def observe(self, obs, action, reward):
            raise AssertionError

    with pytest.warns(UserWarning, match="does not call q_factors.observe"):
        assert OnlinePIAgent(Corridor(), q_factors=Old()).learn(3).num_timesteps == 3


@pytest.mark.parametrize(
    ("q_factors", "options", "message"),
    [
        (rollouts, {"simulator": None}, "needs a simulator"),
        (lambda c, x, u: c.roll_out(99, u, 1, 1), {}, "known state"),
        (lambda c, x, u: c.roll_out(x, [7], 1, 1), {}, "not allowed"),
        (lambda c, x, u: c.roll_out(x, u, 1, 0), {}, "horizon"),
        (lambda c, x, u: c.roll_out(x, u, 3, 1), {}, r"one value for each.*\(2, 3\)"),
        (lambda c, x, u: Estimate(u[::-1], u, u, u), {}, "in that order"),
    ],
)
def test_mistakes_in_own_q_factors_are_named(q_factors, options, message):
    with pytest.raises(ValueError, match=message):
        OnlinePIAgent(COUNTEREXAMPLE, q_factors=q_factors, **options).learn(1)


def test_an_own_part_may_declare_its_needs():
    class NeedsTable(Tabular):
        needs_table = True

    with pytest.raises(ValueError, match="q_factors='own' needs a table"):
        OnlinePIAgent(Corridor(), q_factors=NeedsTable())


def test_an_own_exploration_may_choose_batches_and_starts():
    class Backwards:
        def __call__(self, context, state):
            return []

        def batches(self, context, state):
            yield [1, 2], True

        def next_start(self, context, has_ended):
            return 3

    agent = OnlinePIAgent(limited(chain(5)), q_factors="exact", exploration=Backwards())
    with agent.trace() as trace:
        agent.learn(3)
    assert [decision.state for decision in trace] == [0, 1, 2, 3, 1, 2, 3, 1, 2]


@pytest.mark.parametrize("rule", [Uniform(), Guided(), Parallel()])
def test_a_built_in_exploration_is_a_function_that_gives_state_numbers(rule):
    def odd_only(context, state):
        return [extra for extra in rule(context, state) if extra % 2]

    agent = OnlinePIAgent("OnlinePI/Garnet-v0", exploration=odd_only, seed=0).learn(50)
    assert {switch.state % 2 for switch in agent.history if switch.cause == "explored"} == {1}


@pytest.mark.parametrize(
    "q_factors",
    ["pooled", "monte_carlo", "exact", "optimistic", "average", Approximate(refit=10), rollouts],
)
def test_replaying_the_history_gives_the_policy(q_factors):
    agent = OnlinePIAgent("OnlinePI/Inventory-v0", q_factors=q_factors, seed=0)
    base = agent.policy
    *_, last = replayed(agent.learn(80), base)
    assert last.tolist() == agent.policy.tolist() != base.tolist()


def test_a_control_that_a_new_env_forbids_is_in_the_history():
    agent = OnlinePIAgent("OnlinePI/Forest-v0", base_policy=[1, 1, 1])
    env = gym.make("OnlinePI/Forest-v0").unwrapped
    transitions, rewards = env.mdp.to_arrays()
    mask = [[True, True], [True, False], [True, True]]
    env.mdp = env.mdp.from_arrays(transitions, rewards, gamma=0.9, action_mask=mask)
    agent.set_env(env)
    assert agent.history == [(0, 1, 1, 0, 0.0, "mask")]


def test_a_predict_may_be_annotated_with_names_that_only_a_type_checker_knows():
    class Rule:
        def predict(self, observation: Tensor, deterministic: bool) -> Tensor:  # noqa: F821
            return 2, None

    assert OnlinePIAgent("FrozenLake-v1", base_policy=Rule()).predict(0)[0] == 2
