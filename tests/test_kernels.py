"""Each kernel against plain NumPy, and the fast paths against the slow ones."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import dense_values, random_arrays, shortfall
from quantecon.markov import DiscreteDP
from scipy import stats

import onlinepi_gym
from onlinepi_gym import FiniteMDP, FiniteMDPEnv, FiniteMDPVectorEnv, OnlinePIAgent, Pooled, solve
from onlinepi_gym.agent.agent import loop_of
from onlinepi_gym.dp import sweep_kernels
from onlinepi_gym.dp.sweeps import Sweeper, _room
from onlinepi_gym.mdp.base import sparse_form
from onlinepi_gym.mdp.sampling import draw
from onlinepi_gym.q_factors.monte_carlo.evidence import Evidence
from onlinepi_gym.simulators.sampler import ENDED, Horizon, Rollouts
from onlinepi_gym.support.randomness import scrambled, uniform

seeds = st.integers(0, 10**6)


def case(seed, successors=3):
    """A model that can end, and its arrays with the ending outcomes left out."""
    transitions, rewards = random_arrays(seed, 14, 3, successors)
    rewards[13] = 0
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.9, terminal=[13])
    transitions[13] = transitions[:, :, 13] = 0
    return mdp, transitions, rewards


def test_the_random_numbers_are_splitmix64():
    assert [scrambled(0, i) for i in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert stats.kstest([uniform(7, i) for i in range(5_000)], "uniform").pvalue > 0.01


@given(seed=seeds, successors=st.integers(1, 14), chance=st.floats(0, 1, exclude_max=True))
def test_draw(seed, successors, chance):
    table = sparse_form(case(seed, successors)[0]).table
    cumulative = table.probability[:successors].cumsum()
    assert draw(table, 0, chance) == min(cumulative.searchsorted(chance, "right"), successors - 1)


@given(seed=seeds)
def test_sweeps(seed):
    mdp, transitions, rewards = case(seed)
    rng, rows = np.random.default_rng(seed), Sweeper(mdp).rows
    values, out, policy = rng.normal(size=14), np.empty(14), np.zeros(14, np.int64)
    q = rewards + 0.9 * transitions @ values
    own, leads = _room(14, len(rows.weight)), np.zeros(14)
    changed = sweep_kernels.back_up(rows, 0.9, values, out, policy, leads, np.inf, own, 0, 14)
    assert changed == np.count_nonzero(q.argmax(axis=1))
    assert np.allclose([out, leads], [q.max(axis=1), np.diff(np.sort(q))[:, -1]])

    held = np.full(14, -1)
    sweep_kernels.widest_rows(rows, own.offsets)
    for policy in rng.integers(3, size=(2, 14)):
        sweep_kernels.policy_rows(rows, 0.9, policy, held, own, 0, 14)
        sweep_kernels.apply_policy(own, values, out, 0, 14)
        assert np.allclose(out, q[range(14), policy])

    order = rng.permutation(14).astype(np.int32)
    ordered, boost, swept = _room(42, len(rows.weight)), np.empty(42, np.float32), values[order]
    sweep_kernels.renumber(rows, 0.9, order, order.argsort().astype(np.int32), ordered, boost)
    sweep_kernels.sweep(ordered, boost, 0.0, swept, 0, 0.0)
    for x in order:
        values[x] = 0
        values[x] = (
            (rewards[x] + 0.9 * transitions[x] @ values) / (1 - 0.9 * transitions[x, :, x])
        ).max()
    assert np.allclose(swept, values[order])


@given(seed=seeds)
def test_the_order_is_by_distance_from_the_reward(seed):
    transitions, _ = random_arrays(seed, 14, 2, 1)
    order = Sweeper(FiniteMDP.from_arrays(transitions, np.eye(14)[0], gamma=0.9))._outwards(0.0)
    distance = np.where(np.arange(14), 99, 0)
    for _ in range(14):
        distance = np.minimum(distance, distance[transitions.argmax(axis=2)].min(axis=1) + 1)
    assert sorted(order) == list(range(14))
    assert (np.diff(distance[order]) >= 0).all()


@pytest.mark.parametrize("slip", [0.2, 2 / 3])
@pytest.mark.parametrize("step_reward", [0, -1])
def test_auto_sweeps_a_shuffled_maze_in_order_and_its_bound_is_true(slip, step_reward):
    rng = np.random.default_rng(0)
    cells = rng.choice([".", "#", "H"], (55, 55), p=[0.79, 0.2, 0.01])
    cells[-1, -5:] = "G"
    options = {"map": list(map("".join, cells)), "slip": slip, "step_reward": step_reward}
    transitions, rewards = gym.make("OnlinePI/Gridworld-v0", **options).unwrapped.mdp.to_arrays(
        sparse=True
    )
    order = rng.permutation(len(rewards))
    pairs = np.repeat(order.argsort(), 4), np.tile(range(4), len(order))
    transitions, rewards = transitions[:, order], rewards.ravel()
    found = solve(FiniteMDP.from_pairs(*pairs, transitions, rewards, gamma=0.99), tol=1e-4)
    theirs = DiscreteDP(rewards, transitions, 0.99, *pairs).solve(
        "mpi", epsilon=1e-9, max_iter=10**4
    )
    assert found.method == "gauss_seidel"
    assert np.abs(found.values - theirs.v).max() - 1e-9 <= found.error_bound <= 1e-4


def test_auto_on_a_random_model_stops_by_the_span():
    found = solve(
        gym.make("OnlinePI/Garnet-v0", n_states=3_000, gamma=0.9999).unwrapped.mdp, tol=1e-4
    )
    assert (found.method, found.converged, found.iterations < 20) == (
        "modified_policy_iteration",
        True,
        True,
    )


@given(seed=seeds)
def test_rollouts_with_their_shortcuts(seed):
    mdp, policy = case(seed, 1 + seed % 3)[0], np.random.default_rng(seed).integers(3, size=14)
    env = FiniteMDPEnv(mdp)
    loop = loop_of(OnlinePIAgent(env, base_policy=policy))
    found = loop.problem.sampler.roll_out(
        loop.policy, 0, np.arange(3), 5, Horizon(12, -1.0, float), seed
    )
    for (action, column), total in np.ndenumerate(found.returns):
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


@given(seed=seeds)
def test_the_moments_of_paired_rollouts(seed):
    rollouts, evidence, actions = Rollouts.empty(3, 40), Evidence(0, 0.01), np.arange(3)
    rollouts.returns[:] = np.random.default_rng(seed).normal([[0], [3], [-1]], size=(3, 40))
    rollouts.cut_at[:] = ENDED
    evidence.add(actions, rollouts, 0.0)
    found, returns = evidence.estimate(actions), rollouts.returns
    assert np.allclose(found.values, returns.mean(axis=1))
    assert np.allclose(found.gains, [0, (returns[1] - returns[0]).mean(), 0])
    assert found.errors[0] == pytest.approx(stats.sem(returns[0]))


@pytest.mark.parametrize("memory", [None, 5])
def test_the_pool_holds_the_values_of_the_model_of_its_samples(memory):
    rng = np.random.default_rng(0)
    agent = OnlinePIAgent(
        FiniteMDPEnv(case(0)[0]),
        q_factors=Pooled(memory=memory),
        simulator=None,
        update_policy=False,
    )
    counts, paid = np.zeros((4, 3, 4)), np.zeros((4, 3))
    for x, u in rng.integers([4, 3], size=(400, 2)).tolist():
        y, reward = (x + int(counts[x, u].sum() == 0 or rng.random() < 0.5)) % 4, rng.normal()
        kept = min(((memory or np.inf) - 1) / max(counts[x, u].sum(), 1e-9), 1)
        counts[x, u], paid[x, u] = kept * counts[x, u] + np.eye(4)[y], kept * paid[x, u] + reward
        agent.observe(x, u, reward, y, False, False)
    agent.env.reset()
    for _ in range(3):
        agent.act(0)
    transitions, rewards = counts / counts.sum(axis=2, keepdims=True), paid / counts.sum(axis=2)
    q = rewards + 0.9 * transitions @ dense_values(transitions, rewards, 0.9, [0] * 4)
    assert np.allclose([agent.q_values(x) for x in range(4)], q)


def test_exact_q_factors_after_many_switches():
    mdp, transitions, rewards = case(0)
    agent, rng = OnlinePIAgent(FiniteMDPEnv(mdp), q_factors="exact"), np.random.default_rng(0)
    for state, action in rng.integers([13, 3], size=(250, 2)).tolist():
        loop_of(agent).policy.switch(state, action, 0.0, "explored")
        q = rewards + 0.9 * transitions @ dense_values(transitions, rewards, 0.9, agent.policy)
        assert np.allclose(agent.q_values(state), q[state], rtol=1e-10)
        gains = q.max(axis=1) - q[range(14), agent.policy]
        assert loop_of(agent).estimator.guide.promising_state() == gains.argmax()


def test_the_vector_env_draws_from_the_table_and_restarts_on_the_next_step():
    envs = gym.make_vec(
        "OnlinePI/Gridworld-v0", 4_000, map=["S.", "G."], slip=0.5, max_episode_steps=2
    )
    assert isinstance(envs, FiniteMDPVectorEnv)
    envs.reset(seed=0)
    obs, rewards, ended, cut, _ = envs.step(np.full(4_000, 1))
    assert np.allclose(np.bincount(obs) / 4_000, [0.25, 0.25, 0.5], atol=0.03)
    assert (rewards == ended).all() and (ended == (obs == 2)).all() and not cut.any()  # noqa: PT018
    obs, rewards, _, cut, _ = envs.step(np.full(4_000, 1))
    assert not obs[ended].any() and not rewards[ended].any() and (cut == ~ended).all()  # noqa: PT018
    for bad in np.full(4_000, 4), np.full(4_000, -1), np.zeros(3, int):
        with pytest.raises(ValueError, match="actions"):
            envs.step(bad)


def test_the_vector_env_has_masks_durations_and_an_agent():
    envs = gym.make_vec("OnlinePI/Maintenance-v0", 3)
    assert envs.reset(options={"state": [0, 1, 2]})[1]["action_mask"].tolist() == [
        [1, 0, 0],
        [1, 1, 0],
        [0, 0, 1],
    ]
    info = envs.step([1, 1, 1])[4]
    assert (info["action_replaced"].tolist(), info["duration"].tolist()) == (
        [True, False, True],
        [4, 1.5, 6],
    )
    assert shortfall(OnlinePIAgent(envs, seed=0).learn(100), envs.mdp) < 1e-9
    assert OnlinePIAgent(envs, simulator=None, seed=0).learn(600).predict([0, 1, 2])[
        0
    ].tolist() == [0, 1, 2]


def test_it_runs_where_no_folder_can_be_written(tmp_path):
    """A file in the place of each cache folder refuses even the superuser."""
    package = shutil.copytree(
        Path(onlinepi_gym.__file__).parent,
        tmp_path / "onlinepi_gym",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    variables = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    variables |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    command = [
        sys.executable,
        "-m",
        "onlinepi_gym",
        "solve",
        "OnlinePI/Forest-v0",
        "--method",
        "value_iteration",
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True
    )
    assert "26.244" in done.stdout
    assert "Compiling" in done.stderr


RUNS = """
import os
import numpy as np
import onlinepi_gym as opi
from onlinepi_gym.q_factors.pooled import counts, estimator, pool
from onlinepi_gym.dp import components, elimination, in_order
from onlinepi_gym.simulators import rollouts
if os.environ.get("NUMBA_DISABLE_JIT"):  # NumPy reads a field as an attribute only of a record.
    records = {counts: "PAIR EDGE", pool: "NODE NOTE", estimator: "TRANSITION"}
    records |= {rollouts: "_ROLLOUT", components: "_NODE"}
    records |= {elimination: "TOTALS _ENTRY", in_order: "TOTALS"}
    for module, names in records.items():
        for name in names.split():
            setattr(module, name, np.dtype((np.record, getattr(module, name))))
by_agent = dict(q_factors=opi.MonteCarlo(16), improvement="agent_by_agent", base_policy="env")
for name, steps, options in [
    ("FrozenLake-v1", 15, {}),
    ("OnlinePI/FourByThree-v0", 10, dict(q_factors=opi.Pooled(memory=4))),
    ("Blackjack-v1", 30, {}),
    ("OnlinePI/RiverSwim-v0", 60, dict(simulator=None)),
    ("OnlinePI/Maintenance-v0", 5, dict(q_factors="optimistic")),
    ("OnlinePI/SpidersAndFlies-v0", 1, dict(exploration=None, **by_agent)),
]:
    agent = opi.OnlinePIAgent(name, seed=0, **options).learn(steps)
    print(agent, [(*switch[:4], f"{switch.gain:.6g}") for switch in agent.history])
"""


def test_the_kernels_that_make_choices_agree_with_their_run_as_plain_numpy(capsys):
    exec(RUNS, {})
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", RUNS], env=variables, capture_output=True, text=True
    )
    assert plain.stdout == capsys.readouterr().out, plain.stderr
