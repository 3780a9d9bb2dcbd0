"""The rollout engine and every simulator under it, on cases that can be checked by hand."""

import gymnasium as gym
import numpy as np
import pytest
from fork import FORMS, Fork, fork_agent
from gymnasium import spaces
from problems import loop_of

from onlinepi_gym import (
    FiniteHorizon,
    FiniteMDP,
    FiniteMDPEnv,
    MonteCarlo,
    OnlinePIAgent,
    SystemEnv,
)
from onlinepi_gym.simulators.rollouts import Groups, Horizon, roll_out
from onlinepi_gym.support.budget import Budget, finish


def rollout_agent(form, **settings):
    return fork_agent(form, q_factors=MonteCarlo(16, **settings), update_policy=False)


def in_groups(agent, first_actions, sizes, steps=10, **stopping):
    loop, groups = loop_of(agent), Groups(np.array(first_actions), np.array(sizes))
    trajectories = loop.problem.sampler.trajectories_from(0, len(first_actions))
    rng = np.random.default_rng(0)
    return finish(roll_out(trajectories, loop.policy, Horizon(steps, **stopping), rng, groups))


def returns_of(agent, policy, count, steps):
    trajectories = loop_of(agent).problem.sampler.trajectories_from(0, count)
    return finish(roll_out(trajectories, policy, Horizon(steps), np.random.default_rng(0))).returns


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("horizon", "expected"),
    [(1, [1, 2, 3]), (2, [3, 6, 3]), (3, [7, 10, 3]), (4, [11, 14, 3]), (9, [11, 14, 3])],
)
def test_a_rollout_sums_exactly_as_many_discounted_rewards_as_its_horizon(form, horizon, expected):
    assert rollout_agent(form, horizon=horizon).q_values(0).tolist() == expected


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("horizon", "expected"),
    [(1, [1 + 20 / 2, 2 + 40 / 2, 3]), (3, [7 + 80 / 8, 10 + 80 / 8, 3]), (4, [11, 14, 3])],
)
def test_only_a_rollout_that_is_cut_gets_a_terminal_value(form, horizon, expected):
    agent = rollout_agent(form, horizon=horizon, terminal_value=lambda x: 20 * x)
    assert agent.q_values(0).tolist() == expected


@pytest.mark.parametrize("form", FORMS)
def test_a_rollout_that_meets_its_reference_stops_and_takes_the_rest_from_it(form):
    found = in_groups(rollout_agent(form), [0, 1, 2], [3])
    assert found.returns.tolist() == [11, 14, 3]
    assert found.is_merged.tolist() == [False, True, False]
    assert found.lengths.tolist() == [4, 2, 1]
    assert found.lengths.sum() == 7
    assert not found.is_cut.any()


def test_a_rollout_merges_only_with_the_first_of_its_own_group():
    found = in_groups(rollout_agent("system"), [2, 0, 1, 1, 0, 0], [3, 2, 1])
    assert found.returns.tolist() == [3, 11, 14, 14, 11, 11]
    assert found.lengths.tolist() == [1, 4, 4, 4, 2, 4]


def test_a_merged_rollout_shares_its_references_terminal_value():
    found = in_groups(
        rollout_agent("system"), [0, 1, 2], [3], steps=3, terminal_values=lambda x: 20.0 * x
    )
    assert found.returns.tolist() == [17, 20, 3]
    assert found.is_cut.tolist() == [True, False, False]


def test_a_reference_can_stop_once_all_of_its_group_have_met_it():
    found = in_groups(rollout_agent("system"), [0, 1, 0, 2], [2, 2], finishes_references=False)
    assert found.returns.tolist() == [3, 6, 11, 3]
    assert found.lengths.tolist() == [2, 2, 4, 1]


def test_the_table_kernel_counts_only_the_transitions_that_it_simulates():
    """The first repeat takes 4 + 2 + 1, and shows that the others would be the same."""
    agent = rollout_agent("table")
    before = agent.simulator_calls
    agent.q_values(0)
    assert agent.simulator_calls - before == 7


def test_copies_with_one_observation_but_another_hidden_state_are_not_taken_for_the_same():
    class Secret(Fork):
        """State 4 pays 64 more to one who has come by state 2."""

        def step(self, action):
            if self.x == 0:
                self.bonus = 64 if action == 1 else 0
            x, reward, terminated, truncated, info = super().step(action)
            return x, reward + (self.bonus if terminated else 0), terminated, truncated, info

    agent = OnlinePIAgent(Secret(), gamma=0.5, q_factors=MonteCarlo(16), update_policy=False)
    agent.act(*agent.env.reset())
    assert agent.q_values(0).tolist() == [11, 14 + 64 / 8, 3]


def test_copies_that_differ_only_in_a_function_that_they_hold_do_not_merge():
    class Moody(Fork):
        def step(self, action):
            if self.x == 0:
                self.mood = abs if action == 1 else round
            x, reward, terminated, truncated, info = super().step(action)
            return x, self.mood(-reward) if terminated else reward, terminated, truncated, info

    agent = OnlinePIAgent(Moody(), gamma=0.5, q_factors=MonteCarlo(16), update_policy=False)
    agent.act(*agent.env.reset())
    assert agent.q_values(0).tolist() == [7 - 32 / 8, 10 + 32 / 8, -3]


def test_a_copy_that_cannot_go_on_is_cut_and_gets_the_terminal_value():
    class Truncating(Fork):
        def step(self, action):
            x, reward, terminated, _, info = super().step(action)
            return x, reward, terminated, x == 3, info

    part = MonteCarlo(16, terminal_value=lambda x: 20 * x)
    agent = OnlinePIAgent(Truncating(), gamma=0.5, q_factors=part, update_policy=False)
    agent.act(*agent.env.reset())
    assert agent.q_values(0).tolist() == [3 + 60 / 4, 6 + 60 / 4, 3]


class Waiting(gym.Env):
    """Each step pays 1, and lasts 1 or 2 units of time as the action says."""

    metadata = {"semi_markov": True}  # noqa: RUF012
    observation_space = spaces.Discrete(1)
    action_space = spaces.Discrete(2)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {}

    def step(self, action):
        return 0, 1.0, False, False, {"duration": 1 + action}


@pytest.mark.parametrize("has_table", [False, True])
def test_a_semi_markov_rollout_is_cut_by_its_discount_and_merges_only_at_the_same_time(has_table):
    """The discounts are 1, 1/2, 1/4 after the short first step, and 1, 1/4 after the long one."""
    env = Waiting()
    if has_table:
        arrays = np.ones((1, 2, 1)), np.ones((1, 2))
        options = {"gamma": 0.5, "axes": "state,action,next", "durations": [[1, 2]]}
        env = FiniteMDPEnv(FiniteMDP.from_arrays(*arrays, **options))
    part = MonteCarlo(16, bias=1 / 8, terminal_value=lambda x: 80)
    agent = OnlinePIAgent(env, gamma=0.5, q_factors=part, update_policy=False)
    agent.act(*env.reset())
    assert agent.q_values(0).tolist() == [1.75 + 80 / 8, 1.25 + 80 / 8]


def counter(space, noise=None, ends=lambda x, u: False):
    """The state counts the steps up from 2, and each step pays the state plus the noise."""

    def step(x, u, w):
        return x + 1, x.reshape(-1) + (0 if w is None else w), ends(x, u)

    def start(rng, n):
        return np.full((n, *space.shape), 2)

    return SystemEnv(step, noise, start, observation_space=space, action_space=spaces.Discrete(2))


@pytest.mark.parametrize("space", [spaces.Discrete(9, start=2), spaces.Box(2, 11, (1,), np.int64)])
def test_a_system_under_a_finite_horizon_is_simulated_up_to_its_last_step(space):
    env = FiniteHorizon(counter(space), 3)
    agent = OnlinePIAgent(env, gamma=0.5, q_factors=MonteCarlo(16), update_policy=False)
    assert loop_of(agent).problem.sampler.is_vectorised
    observation, _ = env.reset()
    for expected in 2 + 3 / 2 + 4 / 4, 3 + 4 / 2, 4:
        action = agent.act(observation)
        assert agent.q_values(observation).tolist() == [expected, expected]
        observation, *_ = env.step(action)


class Always:
    def __init__(self, actions):
        self.actions = np.array(actions)

    def choose(self, observations, masks):
        """The first few rows take the given actions at the first step, and action 0 follows."""
        return self.actions if observations[0] == 2 else np.zeros(len(observations), int)


def test_a_trajectory_meets_the_same_noise_however_soon_the_others_end():
    env = counter(spaces.Discrete(99), lambda rng, n: rng.normal(size=n), lambda x, u: u == 1)
    agent = OnlinePIAgent(env, gamma=0.5, q_factors=MonteCarlo(1, horizon=1), update_policy=False)
    agent.act(*env.reset())
    all_go_on, first_ends = (returns_of(agent, Always([u, 0, 0]), 3, 4) for u in (0, 1))
    noise = np.random.default_rng(0).normal(size=(4, 3))
    assert all_go_on == pytest.approx(2 + 3 / 2 + 4 / 4 + 5 / 8 + 0.5 ** np.arange(4) @ noise)
    assert first_ends == pytest.approx([2 + noise[0, 0], *all_go_on[1:]])


class Noisy(Fork):
    """Each reward has noise from the env's own generator, or from NumPy's global one."""

    def __init__(self, is_global):
        self.is_global = is_global

    def step(self, action):
        x, reward, *rest = super().step(action)
        return x, reward + (np.random if self.is_global else self.np_random).normal(), *rest


@pytest.mark.parametrize("is_global", [False, True])
def test_on_copies_the_actions_of_one_repeat_share_their_random_numbers(is_global):
    found = []

    def q_factors(context, state, actions):
        found.append(context.roll_out(state, actions, 20, 4))
        return found[-1].mean(axis=1)

    agent = OnlinePIAgent(Noisy(is_global), gamma=0.5, q_factors=q_factors, update_policy=False)
    agent.act(*agent.env.reset())
    agent.q_values(0)
    assert len(found) == 2
    for returns in found:
        assert len(set(returns[0])) == 20
        assert returns[1] - returns[0] == pytest.approx(np.full(20, 14 - 11))


@pytest.mark.parametrize("form", ["function", "copies"])
def test_rollouts_discover_the_states_after_their_first_step_and_no_others(form):
    agent = rollout_agent(form)
    context = loop_of(agent).context
    assert [context.observation(state) for state in range(context.n_states)] == [0, 1, 2]
    assert agent.q_values(2).tolist() == [8 + 16 / 2 + 32 / 4] * 3


def test_a_slow_simulator_stops_after_the_group_in_which_the_deadline_passes():
    loop = loop_of(rollout_agent("function"))
    for seconds, n_groups in (None, 5), (np.inf, 5), (0, 1):
        budget = Budget()
        budget.start_step(seconds)
        found = loop.problem.sampler.roll_out(
            loop.policy, 0, np.arange(3), 5, Horizon(9), 0, budget
        )
        assert found.returns.tolist() == [11, 14, 3] * n_groups


def masked_line(form):
    """States 10 to 13 lie on a line. An even one allows action 0 alone, and an odd one action 1."""

    def step(x, u, _=None):
        assert np.all(u == x % 2)
        return np.minimum(x + 1, 13), 2.0 ** (x - 10), x == 13

    def allowed(x):
        return np.arange(2) == np.reshape(x, (-1, 1)) % 2

    def simulator(x, u, rng):
        return *step(x, u), {"action_mask": allowed(x + 1)[0]}

    both = {"observation_space": spaces.Discrete(4, start=10), "action_space": spaces.Discrete(2)}
    env = SystemEnv(step, None, lambda rng, n: np.full(n, 10), allowed=allowed, **both)
    choice = {"system": "auto", "copies": "copy", "function": simulator}[form]
    return OnlinePIAgent(env, gamma=0.5, q_factors=MonteCarlo(16), simulator=choice)


class LastAllowed:
    def choose(self, observations, masks):
        return masks.shape[1] - 1 - masks[:, ::-1].argmax(axis=1)


@pytest.mark.parametrize("form", ["system", "function", "copies"])
def test_a_policy_gets_the_mask_of_the_state_that_each_trajectory_has_reached(form):
    agent = masked_line(form)
    agent.act(*agent.env.reset())
    assert returns_of(agent, LastAllowed(), 2, 9).tolist() == [4, 4]


def test_trajectories_on_a_table_have_its_masks_durations_and_start_states():
    """State 0 allows two actions, and state 1 one. A step pays the action's number plus 1."""
    outcomes = [[[(1, 1, 1.0, False, 1)], [(1, 1, 2.0, False, 2)]], [[(1, 0, 1.0, False, 1)], []]]
    mdp = FiniteMDP.from_outcomes(outcomes, gamma=0.5, initial=[0.25, 0.75])
    agent = OnlinePIAgent(FiniteMDPEnv(mdp))
    assert returns_of(agent, LastAllowed(), 1, 3).tolist() == [2 + 1 / 4 + 2 / 8]
    starts = loop_of(agent).problem.sampler.start_points(4_000, np.random.default_rng(0))
    assert starts.observations.mean() == pytest.approx(0.75, abs=0.03)
    assert np.array_equal(starts.masks, mdp.action_mask[starts.observations])


@pytest.mark.parametrize("form", ["table", "system", "function"])
def test_a_group_shares_its_random_numbers_and_two_groups_do_not(form):
    """Each step pays a coin, and the first action 1 more if it is action 1."""

    def simulator(x, u, rng):
        return 0, u + float(rng.random() < 0.5), False

    if form == "table":
        outcomes = [[[(0.5, 0, u, False), (0.5, 0, u + 1, False)] for u in (0.0, 1.0)]]
        env = FiniteMDPEnv(FiniteMDP.from_outcomes(outcomes, gamma=0.5))
    else:
        env = SystemEnv(
            lambda x, u, w: (x, u + w, False),
            lambda rng, n: rng.integers(2, size=n),
            lambda rng, n: np.zeros(n, int),
            observation_space=spaces.Discrete(1),
            action_space=spaces.Discrete(2),
        )
    choice = simulator if form == "function" else "auto"
    options = {"q_factors": MonteCarlo(1), "update_policy": False, "simulator": choice}
    agent = OnlinePIAgent(env, gamma=0.5, **options)
    agent.act(*env.reset())
    returns = in_groups(agent, [0, 1] * 800, [2] * 800, steps=2).returns.reshape(-1, 2)
    assert (returns[:, 1] - returns[:, 0] == 1).all()
    values, counts = np.unique(returns[:, 0], return_counts=True)
    assert values.tolist() == [0, 0.5, 1, 1.5]
    assert counts == pytest.approx([200] * 4, rel=0.25)
