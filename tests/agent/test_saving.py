"""Nothing is lost: saving, going on, and surviving failures."""

import os
import signal
import threading
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv
from problems import COUNTEREXAMPLE, shortfall
from stable_baselines3.common.env_util import make_vec_env
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import FiniteMDP, MonteCarlo, OnlinePIAgent, Uniform, solve

FIXTURES = Path(__file__).parents[1] / "fixtures"


def lake():
    return gym.make("FrozenLake-v1")


def rainy():
    return gym.make("Taxi-v4", is_rainy=True)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lake, {}),
        (rainy, {}),
        (lake, {"q_factors": MonteCarlo(rollouts=32), "exploration": Uniform(2)}),
        (lake, {"q_factors": "monte_carlo"}),
        (rainy, {"q_factors": "exact", "exploration": "uniform"}),
        (rainy, {"simulator": None}),
        (lambda: gym.make("Blackjack-v1"), {"simulator": None}),
        (lambda: SyncVectorEnv([rainy]), {"simulator": None}),
        (lambda: make_vec_env("FrozenLake-v1"), {}),
    ],
)
def test_going_on_from_a_file_equals_the_uninterrupted_run(make, options, tmp_path):
    whole = OnlinePIAgent(make(), seed=3, **options).learn(400)
    env = make()
    agent = OnlinePIAgent(env, seed=3, **options).learn(7)
    for steps in (96, 297):
        agent.save(tmp_path / "agent")
        agent = OnlinePIAgent.load(tmp_path / "agent", env).learn(steps, reset_num_timesteps=False)
    assert agent.history == whole.history != []
    assert (agent.num_timesteps, agent.simulator_calls) == (400, whole.simulator_calls)
    for switch in whole.history:
        assert np.array_equal(
            agent.q_values(switch.state), whole.q_values(switch.state), equal_nan=True
        )


@pytest.mark.parametrize("change", ["fresh", "stepped"])
def test_on_an_env_that_is_not_where_it_was_left_a_new_episode_starts(change, tmp_path):
    env = gym.wrappers.RecordEpisodeStatistics(gym.make(COUNTEREXAMPLE))
    OnlinePIAgent(env, seed=0).learn(30).save(tmp_path / "agent")
    if change == "fresh":
        env = gym.wrappers.RecordEpisodeStatistics(gym.make(COUNTEREXAMPLE))
    else:
        env.step(0)
    agent = OnlinePIAgent.load(tmp_path / "agent", env).learn(5, reset_num_timesteps=False)
    assert (agent.num_timesteps, env.episode_lengths) == (35, 5)


def test_with_copies_all_that_was_learned_is_kept(tmp_path):
    OnlinePIAgent(Corridor(), seed=0).learn(30).save(tmp_path / "agent")
    agent = OnlinePIAgent.load(tmp_path / "agent", Corridor())
    calls = agent.simulator_calls
    assert np.allclose(corridor_values(agent), CORRIDOR_VALUES)
    assert agent.learn(30).simulator_calls > calls


def test_without_an_env_it_predicts_and_asks_for_one_to_learn(tmp_path):
    agent = OnlinePIAgent("Taxi-v4", seed=0).learn(50)
    agent.save(tmp_path / "new" / "agent.v2")
    loaded = OnlinePIAgent.load(tmp_path / "new" / "agent.v2")
    assert np.array_equal(loaded.predict(np.arange(500))[0], agent.policy)
    with pytest.raises(ValueError, match="set_env"):
        loaded.learn(1)
    loaded.set_env("Taxi-v4")
    assert np.array_equal(loaded.q_values(328), agent.q_values(328), equal_nan=True)
    with zipfile.ZipFile(tmp_path / "new" / "agent.v2") as archive:
        arrays = [name for name in archive.namelist() if name != "header.json"]
        assert all(np.load(archive.open(name), allow_pickle=False).ndim for name in arrays)


def test_code_is_passed_again(tmp_path):
    code = {"base_policy": lambda obs: 1, "exploration": lambda context, state: []}
    OnlinePIAgent(Corridor(), **code).save(tmp_path / "agent")
    with pytest.raises(ValueError, match=r"own exploration, and.*exploration=\.\.\.\)"):
        OnlinePIAgent.load(tmp_path / "agent", base_policy=code["base_policy"])
    assert OnlinePIAgent.load(tmp_path / "agent", **code).predict(3)[0] == 1
    OnlinePIAgent(Corridor(), base_policy=[0, 1, 0, 1, 0]).save(tmp_path / "agent")
    assert OnlinePIAgent.load(tmp_path / "agent").policy.tolist() == [0, 1, 0, 1, 0]


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
@pytest.mark.parametrize("call", [1, 40, 41, 42, 77])
def test_a_failing_env_or_copy_leaves_an_agent_that_goes_on(failure, call, tmp_path):
    class Flaky(Corridor):
        calls = iter(range(1, 10**6))

        def step(self, action):
            # The agent replays steps under a shared counter's old value, so mark the failure.
            if next(self.calls) == call and not (tmp_path / "failed").exists():
                (tmp_path / "failed").touch()
                raise failure
            return super().step(action)

    agent = OnlinePIAgent(Flaky(), seed=0)
    with pytest.raises(failure):
        agent.learn(100)
    agent.save(tmp_path / "agent")
    for one in agent, OnlinePIAgent.load(tmp_path / "agent", Flaky()):
        assert np.allclose(
            corridor_values(one.learn(60, reset_num_timesteps=False)), CORRIDOR_VALUES
        )


@pytest.mark.parametrize("q_factors", ["pooled", "monte_carlo", "exact"])
def test_ctrl_c_at_any_moment(q_factors, tmp_path):
    OnlinePIAgent("Taxi-v4", q_factors=q_factors).learn(100)  # Compiled before the signals start.
    agent = OnlinePIAgent("Taxi-v4", q_factors=q_factors, seed=0)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    for delay in np.linspace(0.001, 0.01, 10):
        timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):  # noqa: PT012
            timer.start()
            agent.learn(10**6, reset_num_timesteps=False)
        agent.save(tmp_path / "agent")
        agent = OnlinePIAgent.load(tmp_path / "agent", agent.env)
    signal.signal(signal.SIGINT, previous)
    assert shortfall(agent.learn(1_500)) <= 0.01


@pytest.mark.parametrize("name", ["agent.zip", "model.npz", "model.csv"])
def test_a_failed_save_leaves_the_old_file_whole(name, tmp_path, monkeypatch):
    agent = OnlinePIAgent(COUNTEREXAMPLE)
    thing = agent if name == "agent.zip" else agent.env.unwrapped.mdp
    (tmp_path / name).write_bytes(b"old")

    def full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        thing.save(tmp_path / name)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [(name, b"old")]


@pytest.mark.parametrize("q_factors", ["pooled", "monte_carlo"])
def test_agents_of_format_1_open_whole(q_factors):
    agent = OnlinePIAgent.load(FIXTURES / f"lake-{q_factors}-v1.zip", "FrozenLake-v1")
    assert (agent.num_timesteps, agent.gamma) == (1_000, 0.99)
    assert len(agent.history) == agent.n_switches > 5
    assert shortfall(agent) <= 0.01
    assert agent.q_values(14).max() == pytest.approx(0.8628, abs=0.06)
    assert shortfall(agent.learn(50, reset_num_timesteps=False)) <= 0.01


def test_an_agent_of_format_1_with_discovered_states_opens_whole():
    agent = OnlinePIAgent.load(FIXTURES / "blackjack-v1.zip")
    assert len(agent.policy) > 250
    assert (agent.predict((20, 10, 0))[0], agent.predict((9, 10, 0))[0]) == (0, 1)


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_models_of_format_1_open_whole(suffix):
    mdp = FiniteMDP.load(FIXTURES / f"forest-v1.{suffix}")
    assert np.allclose(solve(mdp).values, [26.244, 29.484, 33.484])
    assert (mdp.state_labels, mdp.action_labels) == (("young", "middle", "old"), ("wait", "cut"))
    assert mdp.initial.tolist() == [1, 0, 0]


def test_other_q_factors_take_over_a_loaded_policy(tmp_path):
    OnlinePIAgent("CliffWalking-v1", q_factors="exact", seed=0).learn(30).save(tmp_path / "agent")
    assert OnlinePIAgent.load(tmp_path / "agent").predict(36, action_masks=[0, 0, 1, 1])[0] == 2
    agent = OnlinePIAgent.load(tmp_path / "agent", "CliffWalking-v1", q_factors="optimistic")
    assert agent.q_values(36).max() < -12.24
