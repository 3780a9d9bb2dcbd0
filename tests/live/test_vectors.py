"""Vector envs that reuse their arrays, or whose infos are unusual."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import TimeLimit, TransformObservation
from toy_envs import CORRIDOR_VALUES, Corridor, corridor_values

from onlinepi_gym import OnlinePIAgent

FORMS = {
    "number": (spaces.Discrete(5), lambda x: x),
    "array": (spaces.Box(0, 4, (1,), int), lambda x: np.array([x])),
    "dict": (spaces.Dict(cell=spaces.Discrete(5)), lambda x: {"cell": x}),
    "tuple": (spaces.Tuple([spaces.Discrete(5)]), lambda x: (x,)),
}


def corridors(form, **options):
    space, observe = FORMS[form]
    envs = [lambda: TimeLimit(TransformObservation(Corridor(), observe, space), 9)] * 2
    return SyncVectorEnv(envs, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_reused_batch_gives_the_run_of_fresh_ones(form, mode):
    def run(copy):
        envs = corridors(form, copy=copy, autoreset_mode=mode)
        return OnlinePIAgent(envs, simulator=None, seed=0).learn(200)

    reused = run(copy=False)
    assert reused.history == run(copy=True).history
    assert np.allclose(corridor_values(reused, FORMS[form][1]), CORRIDOR_VALUES)


@pytest.mark.parametrize("form", FORMS)
def test_a_reused_batch_with_observe_alone(form):
    envs, rng = corridors(form, copy=False), np.random.default_rng(0)
    agent, (obs, _) = OnlinePIAgent(envs, simulator=None, base_policy=lambda obs: 1), envs.reset()
    for actions in [np.ones(2, int), *rng.binomial(1, 0.7, (200, 2))]:
        next_obs, *results = envs.step(actions)
        agent.observe(obs, actions, results[0], next_obs, *results[1:])
        obs = next_obs
    agent.act(obs)
    assert np.allclose(corridor_values(agent, FORMS[form][1]), CORRIDOR_VALUES)


def test_the_statistics_of_a_vector_wrapper_are_logged(capsys):
    envs = gym.wrappers.vector.RecordEpisodeStatistics(corridors("number"))
    agent = OnlinePIAgent(envs, base_policy=lambda obs: 1, verbose=1, seed=0).learn(20)
    assert [(one["r"], one["l"]) for one in agent.ep_info_buffer] == [(1, 5)] * 4
    assert "ep_rew_mean" in capsys.readouterr().out


@pytest.mark.parametrize("episode", [7, {"number": 7}])
def test_an_env_may_mean_something_else_by_episode(episode):
    class Numbered(Corridor):
        def info(self):
            return {"episode": episode}

    agent = OnlinePIAgent(Numbered(), base_policy=lambda obs: 1, verbose=1, seed=0).learn(5)
    assert [(one["r"], one["l"]) for one in agent.ep_info_buffer] == [(1, 5)]


def test_a_mask_binds_even_if_the_info_does_not_say_who_has_it():
    envs = corridors("number")
    agent = OnlinePIAgent(envs, simulator=None, seed=0)
    info = {"action_mask": np.array([[0, 1], [0, 1]]), "version": "2"}
    assert agent.act(envs.reset()[0], info).tolist() == [1, 1]


@pytest.mark.parametrize("env_id", ["OnlinePI/LostSales-v0", "OnlinePI/Inventory-v0"])
def test_a_reset_mask_resets_only_its_copies(env_id):
    envs = gym.make_vec(env_id, 3, max_episode_steps=4)
    only_first = {"reset_mask": np.array([True, False, False])}
    with pytest.raises(gym.error.ResetNeeded, match="first reset"):
        envs.reset(options=only_first)
    start, _ = envs.reset(seed=0)
    for _ in range(3):
        before = envs.step(np.full(3, 7))[0]
    after, _ = envs.reset(options=only_first)
    assert (before != start).any()
    assert after.tolist() == [start[0].tolist(), *before[1:].tolist()]
    assert envs.step(np.zeros(3, int))[3].tolist() == [False, True, True]
    with pytest.raises(ValueError, match="a bool for each of the 3 copies"):
        envs.reset(options={"reset_mask": [0]})
