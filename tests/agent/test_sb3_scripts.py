"""A script for PPO runs with the class name changed, and its callbacks see the same."""

import csv
import io

import gymnasium as gym
import numpy as np
import pytest
from minigrid.wrappers import FullyObsWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, StopTrainingOnMaxEpisodes
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from onlinepi_gym import OnlinePIAgent

pytestmark = pytest.mark.filterwarnings("ignore:These are settings of PPO")


class Clock(gym.Env):
    """Whatever the actions, episodes terminate after 3 steps and are truncated after 4, in turn."""

    observation_space = gym.spaces.Box(0, 9, (2,), np.int64)
    action_space = gym.spaces.Discrete(2)

    def __init__(self):
        self.x = np.array([0, 0])

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = np.array([1 - self.x[0], 0])
        return self.x.copy(), {}

    def step(self, action):
        self.x[1] += 1
        kind, time = self.x.tolist()
        info = {"is_success": kind == 1}
        return self.x.copy(), 0.5, kind == 1 and time == 3, time == 4, info


class Witness(BaseCallback):
    def __init__(self):
        super().__init__()
        self.seen = []

    def _on_rollout_start(self):
        self.seen.append("start")

    def _on_rollout_end(self):
        episodes = [(one["r"], one["l"]) for one in self.model.ep_info_buffer]
        self.seen.append(("end", episodes, list(self.model.ep_success_buffer)))

    def _on_step(self):
        model, names = self.model, self.locals
        arrays = [names[name].tolist() for name in ("new_obs", "rewards", "dones")]
        spaces = model.observation_space, model.action_space
        self.seen.append((self.num_timesteps, model.n_envs, spaces, arrays, names["actions"].shape))
        for info in names["infos"]:
            self.seen.append((sorted(info), info["TimeLimit.truncated"]))
            if "episode" in info:
                episode = info["episode"]
                self.seen.append((episode["r"], episode["l"], list(info["terminal_observation"])))
        return True


@pytest.mark.parametrize("make", [Clock, lambda: make_vec_env(Clock, 2)])
def test_a_callback_and_the_log_see_what_they_see_with_ppo(make, tmp_path):
    def script(algorithm):
        model = algorithm("MlpPolicy", make(), n_steps=8, batch_size=8, device="cpu", seed=0)
        folder = tmp_path / algorithm.__name__
        model.set_logger(configure(str(folder), ["csv"]))
        witness = Witness()
        model.learn(32, callback=witness)
        return witness.seen, list(
            csv.DictReader(io.StringIO((folder / "progress.csv").read_text()))
        )

    (theirs, their_log), (ours, our_log) = script(PPO), script(OnlinePIAgent)
    assert ours == theirs
    names = {name for name in their_log[0] if not name.startswith("train/")}
    assert names | {"train/switches", "train/simulator_calls"} <= set(our_log[0])
    for name in names - {"time/fps", "time/time_elapsed"}:
        assert [float(row[name]) for row in our_log] == [float(row[name]) for row in their_log]


def test_a_gymnasium_vector_env_gives_a_list_of_infos():
    witness = Witness()
    OnlinePIAgent(gym.vector.SyncVectorEnv([Clock] * 2), seed=0).learn(14, witness)
    assert witness.seen[-1][1] == [(1.5, 3)] * 2 + [(2.0, 4)] * 2
    assert (2.0, 4, [0, 4]) in witness.seen


def test_a_callback_that_counts_episodes_on_minigrid():
    env = FullyObsWrapper(gym.make("MiniGrid-Empty-5x5-v0", max_steps=4))
    agent = OnlinePIAgent("MultiInputPolicy", env, simulator=None)
    assert agent.learn(100, StopTrainingOnMaxEpisodes(2)).num_timesteps == 8


def test_verbose_and_tensorboard(tmp_path, capsys):
    agent = OnlinePIAgent("MlpPolicy", Clock(), verbose=1, tensorboard_log=str(tmp_path))
    agent.learn(7, tb_log_name="first")
    assert "ep_rew_mean" in capsys.readouterr().out
    events = EventAccumulator(str(tmp_path / "first_1")).Reload()
    assert [(one.step, one.value) for one in events.Scalars("rollout/ep_len_mean")] == [(7, 3.5)]
    assert "train/switches" in events.Tags()["scalars"]


def test_the_constructors_arguments():
    for agent in (
        OnlinePIAgent("MlpPolicy", "FrozenLake-v1"),
        OnlinePIAgent("MlpPolicy", env="FrozenLake-v1"),
        OnlinePIAgent(policy=PPO.policy_aliases["MlpPolicy"], env="FrozenLake-v1"),
    ):
        assert agent.observation_space.n == 16
    with pytest.warns(UserWarning, match="ignored: learning_rate, tau"):
        OnlinePIAgent("FrozenLake-v1", learning_rate=0.1, tau=1)
    with pytest.raises(ValueError, match="Did you mean 'learning_rate'"):
        OnlinePIAgent("FrozenLake-v1", learning_rat=0.1)
    with pytest.raises(ValueError, match="base_policy="):
        OnlinePIAgent("FrozenLake-v1", policy=[0] * 16)


def test_saving_to_a_file_object_and_loading_with_sb3s_arguments(capsys):
    agent, file = OnlinePIAgent("FrozenLake-v1", seed=0).learn(50), io.BytesIO()
    agent.save(file, exclude=["policy"])
    options = {"device": "cpu", "custom_objects": {"lr_schedule": 0}, "force_reset": True}
    loaded = OnlinePIAgent.load(file, agent.env, print_system_info=True, verbose=1, **options)
    assert np.array_equal(loaded.policy, agent.policy)
    assert (loaded.verbose, file.closed) == (1, False)
    assert "gymnasium" in capsys.readouterr().out
    with pytest.raises(ValueError, match="The file object is cut short"):
        OnlinePIAgent.load(io.BytesIO(file.getvalue()[:-40]))
    with pytest.raises(TypeError, match="binary mode"):
        agent.save(io.StringIO())


def test_a_subclass_still_sees_every_step_and_may_set_sb3s_attributes():
    class Counting(OnlinePIAgent):
        n_observed = 0

        def observe(self, *step):
            self.n_observed += 1
            super().observe(*step)

    agent = Counting("FrozenLake-v1", seed=0)
    agent.verbose, agent.n_envs = 0, 1
    assert agent.learn(5).n_observed == 5


def test_use_masking():
    def n_forbidden(agent):
        return np.isneginf(agent.q_values(77)).sum()

    agent = OnlinePIAgent("Taxi-v4", seed=0).learn(1, use_masking=True)
    assert n_forbidden(agent) > 0
    assert n_forbidden(OnlinePIAgent("Taxi-v4").learn(1, use_masking=False)) == 0
    with pytest.warns(UserWarning, match="already learned"):
        agent.learn(1, use_masking=False)
