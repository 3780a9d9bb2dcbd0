"""Compiled draws and rollouts on a table, against plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import ending_case, loop_of

from onlinepi_gym import FiniteMDPEnv, OnlinePIAgent
from onlinepi_gym.mdp.base import sparse_form
from onlinepi_gym.mdp.sampling import draw
from onlinepi_gym.simulators.rollouts import Horizon
from onlinepi_gym.support.randomness import uniform

seeds = st.integers(0, 10**6)


@given(seed=seeds, successors=st.integers(1, 14), chance=st.floats(0, 1, exclude_max=True))
def test_draw(seed, successors, chance):
    table = sparse_form(ending_case(seed, successors)[0]).table
    cumulative = table.probability[:successors].cumsum()
    assert draw(table, 0, chance) == min(cumulative.searchsorted(chance, "right"), successors - 1)


@given(seed=seeds)
def test_rollouts_with_their_shortcuts(seed):
    mdp, policy = (
        ending_case(seed, 1 + seed % 3)[0],
        np.random.default_rng(seed).integers(3, size=14),
    )
    env = FiniteMDPEnv(mdp)
    loop = loop_of(OnlinePIAgent(env, base_policy=policy))
    found = loop.problem.sampler.roll_out(
        loop.policy, 0, np.arange(3), 5, Horizon(12, terminal_values=np.float64), seed
    )
    for (column, action), total in np.ndenumerate(found.returns.reshape(5, 3)):
        x, expected = 0, 0
        for t in range(12):
            outcomes = env.P[x][policy[x] if t else action]
            chosen = np.cumsum([p for p, *_ in outcomes]).searchsorted(
                uniform(seed, 12 * column + t)
            )
            _, x, reward, ended = outcomes[chosen]
            expected += 0.9**t * reward
            if ended:
                break
        assert total == pytest.approx(expected + 0.9**12 * x * (not ended))
