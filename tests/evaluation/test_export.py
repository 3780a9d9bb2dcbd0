"""Handing a policy over: as ONNX, and as a saved agent that needs no code."""

import io
import json
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import onnx
import onnxruntime
import pytest
from gymnasium import spaces
from problems import loop_of
from toy_envs import Corridor

from onlinepi_gym import Approximate, FiniteHorizon, OnlinePIAgent, SystemEnv


@pytest.fixture
def exported(tmp_path):
    def export(agent):
        agent.export_onnx(tmp_path / "policy.onnx")
        onnx.checker.check_model(tmp_path / "policy.onnx", full_check=True)
        return onnxruntime.InferenceSession(tmp_path / "policy.onnx")

    return export


def actions_of(session, observations, masks=None):
    inputs = {"observation": np.asarray(observations, np.float32)}
    [actions] = session.run(
        ["action"], inputs if masks is None else inputs | {"action_mask": masks}
    )
    assert actions.dtype == np.int64
    return actions


def matching(observation_space, action_space, is_masked=False):
    """Each part of the action should match a part of the state. Masks forbid the last choices."""
    sizes = np.ravel(getattr(action_space, "nvec", getattr(action_space, "n", None)))

    count = getattr(observation_space, "n", 9)

    def draw(rng, n):
        return 1_000 + rng.integers(count, size=(n, *observation_space.shape))

    def step(x, u, w):
        wanted = np.resize(x.reshape(len(x), -1).T, (len(sizes), len(x))).T % 1_000 * 9 // count / 2
        choices = (u - action_space.start).reshape(len(u), -1)
        return w, -np.abs(choices - wanted).sum(axis=1), False

    def allowed(x):
        return np.tile(np.concatenate([np.arange(size) < size - 1 for size in sizes]), (len(x), 1))

    options = {"allowed": allowed if is_masked else None, "gamma": 0.3}
    spaces_ = {"observation_space": observation_space, "action_space": action_space}
    return SystemEnv(step, draw, draw, **spaces_, **options), draw


VECTOR = spaces.Box(1_000, 1_008, (3,), np.int64)


@pytest.mark.parametrize("is_masked", [False, True])
@pytest.mark.parametrize(
    ("observation_space", "action_space"),
    [
        (VECTOR, spaces.Discrete(5, start=-2)),
        (spaces.Box(1_000, 1_008, (2, 2), np.float32), spaces.MultiDiscrete([4, 3], start=[1, 0])),
        (VECTOR, spaces.MultiDiscrete([[5, 4], [4, 3]], start=[[1, 0], [0, 7]])),
        (spaces.Discrete(9, start=1_000), spaces.MultiDiscrete([5, 4, 4])),
        (spaces.Discrete(300, start=1_000), spaces.Discrete(5)),
    ],
)
def test_a_network_gives_the_actions_of_predict(
    exported, observation_space, action_space, is_masked
):
    env, draw = matching(observation_space, action_space, is_masked)
    agent = OnlinePIAgent(env, q_factors=Approximate(refit=2), seed=0).learn(5)
    rng, masks = np.random.default_rng(0), None
    observations = draw(rng, 300)
    if is_masked:  # Stricter than the env's own, so that second choices are tested too.
        masks = np.tile(env.reset()[1]["action_mask"].astype(bool), (300, 1))
        masks[:, 1] = rng.random(300) < 0.5
    expected, _ = agent.predict(observations, action_masks=masks)
    assert np.array_equal(actions_of(exported(agent), observations, masks), expected)
    assert len(np.unique(expected, axis=0)) > 1


def test_the_parts_of_a_dict_stand_side_by_side(exported):
    env, draw = matching(VECTOR, spaces.Discrete(5))
    env.state_names = ["a", "b", "c"]
    agent = OnlinePIAgent(FiniteHorizon(env, 3), q_factors=Approximate(refit=2), seed=0).learn(5)
    batch = {"obs": draw(np.random.default_rng(0), 60), "time": np.arange(60) % 3}
    session = exported(agent)
    found = actions_of(session, np.c_[batch["obs"], batch["time"]])
    assert np.array_equal(found, agent.predict(batch)[0])
    names = session.get_modelmeta().custom_metadata_map["state_names"]
    assert json.loads(names) == ["a", "b", "c", "time"]


def test_a_table_and_a_state_outside_it(exported):
    agent = OnlinePIAgent("FrozenLake-v1", seed=0).learn(200)
    session = exported(agent)
    assert actions_of(session, range(16)).tolist() == agent.policy.tolist()
    for state in -1, 16:
        with pytest.raises(Exception, match="out of data bounds"):
            actions_of(session, [state])


def test_a_table_with_masks_falls_back_as_predict_does(exported):
    env = gym.make("Taxi-v4")
    agent, states = OnlinePIAgent(env, seed=0).learn(300), np.arange(500)
    masks = np.array([env.unwrapped.action_mask(state) for state in states], bool)
    session = exported(agent)
    assert np.array_equal(actions_of(session, states, masks), agent.policy)
    masks[states, agent.policy] = masks.sum(axis=1) == 1
    expected, _ = agent.predict(states, action_masks=masks)
    assert np.array_equal(actions_of(session, states, masks), expected)


def test_a_table_holds_the_heuristics_actions_at_states_that_were_not_met(exported):
    agent = OnlinePIAgent(Corridor(), simulator=None, base_policy=lambda x: x % 2, use_masks=False)
    assert actions_of(exported(agent), range(5)).tolist() == [0, 1, 0, 1, 0]


def learned(base_policy=None, **settings):
    env, _ = matching(VECTOR, spaces.Discrete(5))
    q_factors = Approximate(refit=2, **settings)
    return OnlinePIAgent(env, q_factors=q_factors, base_policy=base_policy, seed=0).learn(5)


def leaning_on_its_heuristic():
    agent = learned(lambda x: 1)
    fit = loop_of(agent).policy.fit
    from_base = np.zeros((5, len(fit.weights.second)), np.float32)
    loop_of(agent).policy.fit = replace(fit, weights=fit.weights._replace(from_base=from_base))
    return agent


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: learned(features=np.sqrt), "your function features"),
        (lambda: learned(policy="DecisionTreeClassifier"), "scikit-learn"),
        (leaning_on_its_heuristic, "your base_policy"),
        (lambda: OnlinePIAgent("CartPole-v1"), "still the base_policy"),
        (lambda: OnlinePIAgent("Blackjack-v1"), "not Discrete"),
    ],
)
def test_a_policy_that_needs_code_is_refused_by_name(tmp_path, make, message):
    with pytest.raises(ValueError, match=message):
        make().export_onnx(tmp_path / "policy.onnx")
    assert list(tmp_path.iterdir()) == []


def test_the_missing_package_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(ImportError, match="pip install onnx"):
        OnlinePIAgent("FrozenLake-v1").export_onnx(tmp_path / "policy.onnx")


def saved(agent):
    file = io.BytesIO()
    agent.save(file)
    return file


def test_a_fit_loads_predicts_and_learns_without_the_heuristic():
    agent = learned(lambda x: 1)
    observations = 1_000 + np.argwhere(np.ones((9, 2, 2)))
    expected, _ = agent.predict(observations)
    assert np.array_equal(OnlinePIAgent.load(saved(agent)).predict(observations)[0], expected)
    alone = OnlinePIAgent.load(saved(agent), agent.env).learn(6)
    assert len(alone.fits) > len(agent.fits)
    assert "OnlinePIAgent.load(path, base_policy=...)" in str(alone.certificate())
    again = OnlinePIAgent.load(saved(alone), agent.env, base_policy=lambda x: 1)
    assert again.certificate().against_base.gain > 0


def test_a_whole_table_loads_without_the_heuristic():
    agent = OnlinePIAgent("FrozenLake-v1", base_policy=lambda x: 2, seed=0).learn(50)
    loaded = OnlinePIAgent.load(saved(agent), "FrozenLake-v1")
    assert np.array_equal(loaded.policy, agent.policy)
    assert loaded.learn(50).certificate().proved


@pytest.mark.parametrize(
    "make",
    [leaning_on_its_heuristic, lambda: OnlinePIAgent("CartPole-v1", base_policy=lambda x: 1)],
)
def test_a_policy_that_uses_the_heuristic_asks_for_it(make):
    with pytest.raises(ValueError, match=r"your own base_policy.*Pass it again"):
        OnlinePIAgent.load(saved(make()))
