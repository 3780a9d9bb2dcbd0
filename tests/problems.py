"""Problems and independent answers that the tests share."""

import itertools

import gymnasium as gym
import numpy as np

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, evaluate, solve

# Optimal values from the start at gamma = 0.99, each recomputed from the task's definition.
STOCK = {
    "FrozenLake-v1": 0.542026,
    "FrozenLake8x8-v1": 0.414640,
    "CliffWalking-v1": -12.247898,
    "CliffWalkingSlippery-v1": -46.352672,
    "Taxi-v4": 6.327464,
}
COUNTEREXAMPLE = "OnlinePI/Counterexample-v0"


def random_arrays(seed, n_states=6, n_actions=3, successors=2, ties=False):
    """Return P by (state, action, next) and R. With `ties`, many Q-factors are equal."""
    rng = np.random.default_rng(seed)
    transitions = np.zeros((n_states, n_actions, n_states))
    for row in transitions.reshape(-1, n_states):
        reached = rng.choice(n_states, successors, replace=False)
        row[reached] = 1 / successors if ties else rng.dirichlet(np.ones(successors))
    shape = (n_states, n_actions)
    rewards = rng.integers(-1, 2, shape).astype(float) if ties else rng.normal(size=shape)
    if ties:
        transitions[::2, -1], rewards[::2, -1] = transitions[::2, 0], rewards[::2, 0]
    return transitions, rewards


def random_mdp(seed, *args, gamma=0.9, scale=1.0, **kwargs):
    transitions, rewards = random_arrays(seed, *args, **kwargs)
    return FiniteMDP.from_arrays(
        transitions, scale * rewards, gamma=gamma, axes="state,action,next"
    )


def dense_values(transitions, rewards, gamma, policy):
    states = np.arange(len(policy))
    system = np.eye(len(policy)) - gamma * transitions[states, policy]
    return np.linalg.solve(system, rewards[states, policy])


def brute_force(transitions, rewards, gamma):
    """The optimal values, from trying every policy."""
    n_states, n_actions = rewards.shape
    policies = itertools.product(range(n_actions), repeat=n_states)
    return np.max([dense_values(transitions, rewards, gamma, list(p)) for p in policies], axis=0)


def chain(length, gamma=0.99, slip=0.0):
    """A corridor with a prize at the far end, and a crumb for going back at the start."""

    def outcomes(x, move):
        if move == "back":
            return [(1, max(x - 1, 0), 1e-3 * gamma**length * (1 - gamma) * (x == 0))]
        return [(1 - slip, x + 1, float(x + 1 == length), x + 1 == length), (slip, x, 0)]

    return FiniteMDP.from_function(outcomes, start=[0], actions=["back", "on"], gamma=gamma)


def shortfall(agent, mdp=None):
    """How far the agent's start value is below the optimum, as a share of it."""
    mdp = mdp or FiniteMDP.from_env(agent.env, gamma=agent.gamma)
    best = mdp.initial @ solve(mdp).values
    return (best - mdp.initial @ evaluate(mdp, agent.policy)) / abs(best)


def stock_model(name, gamma=0.99, **kwargs):
    return FiniteMDP.from_env(gym.make(name, **kwargs), gamma=gamma)


def limited(mdp, steps=100):
    return gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), steps)


def replayed(agent, base):
    """Yield the policy before the first switch and after each, from the history."""
    policy = np.array(base)
    yield policy.copy()
    for switch in agent.history:
        assert policy[switch.state] == switch.old_action
        policy[switch.state] = switch.new_action
        yield policy.copy()


def drive(agent, env, steps, seed=0, observe=True):
    """The user's own loop. Return the states visited."""
    obs, info = env.reset(seed=seed)
    visited = []
    for _ in range(steps):
        visited.append(obs)
        action = agent.act(obs, info)
        next_obs, reward, terminated, truncated, info = env.step(action)
        if observe:
            agent.observe(obs, action, reward, next_obs, terminated, truncated, info)
        obs, info = env.reset() if terminated or truncated else (next_obs, info)
    return visited


def same_model(a, b):
    (p, r), (q, s) = a.to_arrays(), b.to_arrays()
    assert np.allclose(p, q, rtol=0, atol=1e-12)
    assert np.allclose(r, s, rtol=1e-12, atol=0)
    assert np.array_equal(a.action_mask, b.action_mask)
    assert np.allclose(a.initial, b.initial)
    assert (a.gamma, a.in_costs) == (b.gamma, b.in_costs)
    return True


def ending_case(seed, successors=3):
    """A model that can end, and its arrays with the ending outcomes left out."""
    transitions, rewards = random_arrays(seed, 14, 3, successors)
    rewards[13] = 0
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.9, terminal=[13])
    transitions[13] = transitions[:, :, 13] = 0
    return mdp, transitions, rewards


def loop_of(agent):
    return agent._loop
