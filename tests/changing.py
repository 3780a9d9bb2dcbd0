"""Two rooms whose nearer door shuts, and the cost of recovering from that."""

import gymnasium as gym
import numpy as np

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, Pooled, evaluate, solve


def rooms(is_blocked, slip=0.0):
    """A wall down the middle has a door at the top, which may be shut, and one at the bottom."""
    cells = list(np.ndindex(7, 10))

    def outcomes(cell, move):
        for turn, chance in (0, 1 - slip), (1, slip / 2), (3, slip / 2):
            to = tuple(np.add(cell, [(0, -1), (1, 0), (0, 1), (-1, 0)][(move + turn) % 4]).tolist())
            is_wall = {cell[1], to[1]} == {4, 5} and cell[0] not in (6, 6 * is_blocked)
            to = cell if is_wall or to not in cells else to
            yield chance, to, float(to == (0, 9)), to == (0, 9)

    start = {cell: float(cell == (0, 0)) for cell in cells}
    return FiniteMDP.from_function(outcomes, start=start, actions=range(4), gamma=0.95)


def walk(mdp):
    return gym.wrappers.TimeLimit(FiniteMDPEnv(mdp), 100)


def transitions_to_solve(agent, mdp):
    before = agent.num_timesteps + agent.simulator_calls
    best = solve(mdp).values[0]
    for turn in range(600):
        agent.learn(1 + turn // 10, reset_num_timesteps=False)
        if evaluate(mdp, agent.policy)[0] >= 0.99 * best:
            return agent.num_timesteps + agent.simulator_calls - before
    return np.inf


def recovered_and_fresh(seed, is_announced, simulator):
    """The transitions to come within 1% again, and those that a fresh agent needs."""
    after, part = rooms(True), Pooled(memory=None if is_announced else 16)
    agent = OnlinePIAgent(walk(rooms(False)), q_factors=part, simulator=simulator, seed=seed)
    policy = agent.learn(1_500 if simulator is None else 200).policy
    if is_announced:
        agent.set_env(walk(after))
    else:
        agent.env.unwrapped.mdp = after
    assert np.array_equal(agent.policy, policy)
    assert evaluate(after, policy)[0] == 0
    fresh = OnlinePIAgent(walk(after), simulator=simulator, seed=seed)
    return transitions_to_solve(agent, after), transitions_to_solve(fresh, after)
