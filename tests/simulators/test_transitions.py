"""Single transitions, and what they show of hidden state, on cases that can be checked by hand."""

import gymnasium as gym
import numpy as np
import pytest
from fork import FORMS, fork_agent
from problems import loop_of

from onlinepi_gym import MonteCarlo, OnlinePIAgent
from onlinepi_gym.simulators.hidden_state import HiddenState
from onlinepi_gym.simulators.rollouts import ENDED
from onlinepi_gym.simulators.sampler import TRANSITION


def sampled(agent, actions, max_steps=1):
    """Return the next observation, the reward and the discount of each action at state 0."""
    loop, batch = loop_of(agent), np.zeros(len(actions), TRANSITION)
    batch["action"] = actions
    with loop.problem.isolated():
        loop.problem.sampler.sample(batch, len(batch), 0, max_steps)
    return [
        (None if reached == ENDED else loop.context.observation(reached), reward, discount)
        for reached, reward, discount in batch[["next", "reward", "discount"]].tolist()
    ]


@pytest.mark.parametrize("form", FORMS)
def test_each_simulator_gives_and_counts_one_transition_for_each_row(form):
    agent = fork_agent(form, q_factors="pooled")
    before = agent.simulator_calls
    assert sampled(agent, [0, 1, 2]) == [(1, 1, 0.5), (2, 2, 0.5), (None, 3, 0.5)]
    assert agent.simulator_calls - before == 3


class WideCells(gym.Env):
    """A cell takes three steps to cross, and the n-th step pays 4 to the power of n."""

    observation_space = gym.spaces.Discrete(9)
    action_space = gym.spaces.Discrete(1)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.position = 0
        return 0, {}

    def step(self, action):
        self.position += 1
        return self.position // 3, 4.0**self.position, self.position == 9, False, {}


@pytest.mark.parametrize(
    ("max_steps", "expected"),
    [(1, (0, 4, 1 / 2)), (2, (0, 4 + 16 / 2, 1 / 4)), (9, (1, 4 + 16 / 2 + 64 / 4, 1 / 8))],
)
def test_an_action_that_is_repeated_across_a_cell_makes_one_transition(max_steps, expected):
    agent = OnlinePIAgent(WideCells(), gamma=0.5, exploration=None)
    agent.act(*agent.env.reset())
    loop_of(agent).problem.hidden.is_coarse = True
    assert sampled(agent, [0], max_steps) == [expected]


def test_a_clock_is_reported_once_a_coincidence_is_less_likely_than_one_in_100_million():
    """Each pair ends one time in ten, so seven endings at the last step are too few."""
    hidden = HiddenState()
    for pair in range(9):
        for _ in range(9):
            hidden.note(pair, 1, terminated=False, source=0)
    for pair in range(7):
        hidden.note(pair, 5, terminated=True, source=pair)
    assert hidden.clock is None
    for pair in 7, 8:
        hidden.note(pair, 5, terminated=True, source=pair)
    assert hidden.clock == 5


@pytest.mark.parametrize("form", ["system", "function", "copies"])
def test_rollouts_are_counted_when_they_are_run_aside_too(form):
    """Each of the 16 groups takes 4 + 2 + 1 transitions."""
    agent = fork_agent(form, q_factors=MonteCarlo(16), update_policy=False)
    before = agent.simulator_calls
    agent.q_values(0)
    assert agent.simulator_calls - before == 16 * 7


def test_only_the_states_where_episodes_began_are_start_states():
    sampler = loop_of(fork_agent("copies").learn(10)).problem.sampler
    assert sampler.start_points(50, np.random.default_rng(0)).observations.tolist() == [0] * 50


def test_a_copy_knows_how_long_its_episode_has_lasted_and_may_last():
    agent = OnlinePIAgent(gym.wrappers.TimeLimit(WideCells(), 7), seed=0).learn(4)
    sampler = loop_of(agent).problem.sampler
    (saved,) = sampler.point(1).saved_envs  # The fourth step began there.
    assert (saved.elapsed, saved.steps_left) == (3, 4)
    trajectories = sampler.trajectories_from(1, 1)
    trajectories.step(np.zeros(1, int), np.zeros(1, int), 1, np.random.default_rng(0))
    (copy,) = trajectories.members
    assert (copy.elapsed, copy.steps_left) == (4, 3)
