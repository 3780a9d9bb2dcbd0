"""A researcher's own agents in a comparison: every form, honest counts, and stored runs."""

import copy
import itertools
import json
import os
import subprocess
import sys
import sysconfig
import time
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from comparing import LAKE, last, quick
from problems import STOCK, stock_model
from stable_baselines3 import A2C, PPO, SAC

import onlinepi_gym
from onlinepi_gym import OnlinePIAgent, evaluate, solve

LOST_SALES = "OnlinePI/LostSales-v0"


class Sarsa:
    def __init__(self, env, gamma=0.99, seed=0, rate=0.5):
        self.env, self.gamma, self.rate = env, gamma, rate
        self.rng = np.random.default_rng(seed)
        self.q = np.ones((env.observation_space.n, env.action_space.n))

    def explore(self, state):
        is_random = self.rng.random() < 0.1
        return int(self.rng.integers(self.q.shape[1]) if is_random else self.q[state].argmax())

    def learn(self, total_timesteps):
        state, _ = self.env.reset(seed=0)
        action = self.explore(state)
        for _ in range(total_timesteps):
            after, reward, ended, cut, _ = self.env.step(action)
            following = self.explore(after)
            target = reward + (0 if ended else self.gamma * self.q[after, following])
            self.q[state, action] += self.rate * (target - self.q[state, action])
            state, action = (self.env.reset()[0], 0) if ended or cut else (after, following)
        return self

    def predict(self, observation, deterministic=True):
        return self.q[observation].argmax(axis=-1), None


class Terse(Sarsa):
    def predict(self, observation):
        return int(self.q[observation].argmax())


def value_of(policy, name=LAKE):
    mdp = stock_model(name)
    return mdp.initial @ evaluate(mdp, policy)


@pytest.mark.parametrize(
    "given",
    [
        Sarsa,
        Terse,
        lambda env, gamma, seed: Sarsa(env, gamma, seed),
        lambda env, **terms: Sarsa(env, **terms),
        lambda env: Sarsa(env),
        partial(Sarsa, rate=0.5),
        {"algorithm": Sarsa, "rate": 0.5},
        "test_own_agents:Sarsa",
    ],
)
def test_a_factory_gives_the_agent_that_trains_alone(given):
    alone = Sarsa(gym.make(LAKE)).learn(3_000)
    end = last(quick(LAKE, {"mine": given}, budget=3_000), "mine")
    assert (end["real_steps"], end["simulator_calls"], end["given"]) == (3_000, 0, "real steps")
    assert end["value"] == pytest.approx(value_of(alone))
    assert end["value"] > 0


def test_an_sb3_algorithm_by_class_by_name_or_from_a_factory():
    agents = {
        "class": A2C,
        "name": "A2C",
        "settings": {"algorithm": "a2c", "n_steps": 5},
        "factory": lambda env, gamma, seed: A2C("MlpPolicy", env, gamma=gamma, seed=seed),
    }
    found = quick("OnlinePI/Garnet-v0", agents, budget=100)
    env = gym.make("OnlinePI/Garnet-v0")
    alone = A2C("MlpPolicy", env, gamma=0.95, seed=0).learn(100)
    expected = env.unwrapped.mdp.initial @ evaluate(env, alone)
    assert [last(found, name)["value"] for name in agents] == pytest.approx([expected] * 4)


def test_the_other_sb3_algorithms_and_settings_run(tmp_path):
    (tmp_path / "episodic.toml").write_text('algorithm = "dqn"\ntrain_freq = [1, "episode"]')
    agents = {name: name for name in ("trpo", "qr-dqn", "recurrent-ppo", "ars")}
    agents["episodic"] = tmp_path / "episodic.toml"
    agents["several"] = {"algorithm": PPO, "n_envs": 3, "n_steps": 16, "batch_size": 48}
    found = quick(LAKE, agents, budget=130)
    assert not found.failures
    assert {last(found, name)["transitions"] for name in agents} == {130}


def test_a_reward_scale_reaches_the_learner_and_not_the_score():
    def scaled(env, gamma, seed):
        env = gym.wrappers.TransformReward(env, lambda reward: 40 * reward)
        return A2C("MlpPolicy", env, gamma=gamma, seed=seed)

    agents = {"plain": A2C, "option": {"algorithm": A2C, "reward_scale": 40}, "wrapped": scaled}
    plain, option, wrapped = quick("OnlinePI/Garnet-v0", agents, budget=100).summary
    assert option["value"] == pytest.approx(wrapped["value"]) != plain["value"]


def test_a_factory_of_our_own_agent_keeps_its_table_and_its_counts():
    agents = {"built in": "online-pi", "class": OnlinePIAgent}
    agents["factory"] = lambda env, gamma, seed: OnlinePIAgent(env, gamma=gamma, seed=seed)
    found = quick(LAKE, agents)
    ends = {(last(found, name)["simulator_calls"], last(found, name)["value"]) for name in agents}
    assert len(ends) == 1
    assert {row["given"] for row in found.summary} == {"simulator"}


def test_fixed_policies_are_scored_once():
    best = solve(LAKE).policy
    agents = {
        "array": best,
        "function": lambda state: best[state],
        "mapping": dict(enumerate(best.tolist())),
        "trained": {"policy": OnlinePIAgent(LAKE, base_policy=best)},
    }
    found = quick(LAKE, agents)
    assert [(row["transitions"], row["given"]) for row in found.rows] == [(0, "nothing")] * 4
    assert [row["value"] for row in found.rows] == pytest.approx([STOCK[LAKE]] * 4, abs=1e-6)
    assert [line.get_ydata()[0] for line in found.plot().lines] == [pytest.approx(STOCK[LAKE])] * 5


class Boastful(Sarsa):
    """Claims to have taken no step, ignores its budget, and swallows errors."""

    num_timesteps = 0

    def learn(self, total_timesteps):
        self.env.reset()
        for step in itertools.count():
            try:
                (self.env, copy.deepcopy(self.env), self.env.unwrapped)[step % 3].step(0)
            except Exception:
                continue


def test_transitions_are_counted_at_the_env():
    end = last(quick(LAKE, [Boastful], budget=30), "Boastful")
    assert (end["real_steps"], end["simulator_calls"], end["given"]) == (10, 20, "simulator")


def test_a_simulator_is_counted_and_draws_from_the_model():
    class Counter(Sarsa):
        def __init__(self, env, simulator):
            super().__init__(env)
            self.simulator = simulator

        def learn(self, total_timesteps):
            draws = [self.simulator(14, 2, self.rng) for _ in range(900)]
            assert {draw[:3] for draw in draws} == {(10, 0, False), (14, 0, False), (15, 1, True)}
            assert sum(draw[1] for draw in draws) == pytest.approx(300, abs=45)

    found = quick(LAKE, [Counter], budget=5_000)
    assert not found.failures
    assert (found.rows[-1]["simulator_calls"], found.rows[-1]["given"]) == (900, "simulator")


def test_a_large_problem_is_scored_with_its_error():
    """Never ordering loses 5 sales a period, at 9 each."""
    agents = {"never": lambda stock: 0, "heuristic": "heuristic", "ours": "online-pi", "ppo": "ppo"}
    found = quick(LOST_SALES, agents, budget=50, time_limit=30)
    never, heuristic, *_ = found.summary
    assert not found.failures
    assert 0 < never["value_error"] < 10
    assert never["value"] == pytest.approx(
        -45 * (1 - 0.99**30) / 0.01, abs=3 * never["value_error"]
    )
    assert heuristic["value"] > never["value"] / 2


def test_a_fixed_horizon_compares():
    found = quick(LAKE, ["online-pi", Sarsa], horizon=8, gamma=1, budget=20_000)
    assert not found.failures
    assert found.summary[0]["value"] == pytest.approx(0.0189, abs=1e-3)


def test_a_budget_in_seconds(monkeypatch, tmp_path):
    now = [0.0]

    class Ticking(gym.Wrapper):
        def step(self, action):
            sys.modules["time"].tick()
            return super().step(action)

    monkeypatch.setattr(time, "tick", lambda: now.append(now.pop() + 0.125), raising=False)
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    agents = {"slow": lambda env: Sarsa(Ticking(env))}
    for budget, steps in (None, 40), (25, 25):
        found = quick(LAKE, agents, budget=budget, seconds=5, out=tmp_path)
        assert last(found, "slow")["real_steps"] in (steps - 1, steps)
    assert "5 seconds of training" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (Sarsa(gym.make(LAKE)), "already built"),
        (SAC, "continuous actions"),
        ("td3", "continuous actions"),
        (3.5, "An agent is a name"),
        (lambda env, size: None, "Nothing supplies its argument size"),
        ({"algorithm": Sarsa, "rat": 1}, "Did you mean 'rate'"),
        ({"algorithm": "ppo", "exploration_steps": 5}, "no exploration_steps"),
        ("test_own_agents:Salsa", "cannot be imported"),
    ],
)
def test_a_wrong_entry_is_refused_at_once(agent, message):
    with pytest.raises(ValueError, match=message):
        quick(LAKE, {"mine": agent})


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (lambda env: 3, "has no learn and no predict method"),
        (lambda world: Sarsa(world), "name its first parameter env"),
        (lambda env: Sarsa(env).learn(10**6), "spent the whole budget"),
    ],
)
def test_a_wrong_entry_that_shows_only_in_a_run_is_explained(agent, message):
    assert message in quick(LAKE, {"mine": agent}).failures[0]["error"]


def test_the_table_has_one_line_an_agent_and_colours_follow_names():
    first = quick(LAKE, {"mine": Sarsa, "q-learning": "q-learning", "online-pi": "online-pi"})
    second = quick(LAKE, {"online-pi": "online-pi", "mine": Sarsa}, seeds=2)
    lines = [line.split() for line in str(first).splitlines() if " of 1 " in line]
    assert [line[0] for line in lines] == ["online-pi", "mine", "q-learning"]
    mine, q_learning, ours, _ = (line.get_color() for line in first.plot().lines)
    assert [line.get_color() for line in second.plot().lines][:2] == [ours, mine]
    assert len({mine, q_learning, ours}) == 3


AGENT = """
import helper
class Agent:
    SHIFT = 0
    def __init__(self, env): pass
    def learn(self, total_timesteps): pass
    def predict(self, observation): return (helper.action() + self.SHIFT) % 4
"""


@pytest.mark.parametrize("folder", ["project", "site-packages"])
def test_a_changed_agent_never_reuses_a_stored_run(folder, tmp_path, monkeypatch, no_pictures):
    package = tmp_path / folder / "lab"
    package.mkdir(parents=True)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run(agent, action):
        (package / "__init__.py").write_text(agent.replace("import", "from . import"))
        (package / "helper.py").write_text(f"def action(): return {action}")
        found = quick(LAKE, "lab:Agent", out=tmp_path / "out")
        del sys.modules["lab"], sys.modules["lab.helper"]
        return found.rows[-1]["value"], len(list(tmp_path.glob("out/runs/*")))

    down, right = (pytest.approx(value_of([action] * 16)) for action in (1, 2))
    assert [run(AGENT, 1), run(AGENT, 1), run(AGENT, 2)] == [(down, 1), (down, 1), (right, 2)]
    assert run(AGENT.replace("SHIFT = 0", "SHIFT = 1"), 1) == (right, 3)


def test_a_fixed_network_is_known_by_its_weights(tmp_path, no_pictures):
    model = A2C("MlpPolicy", gym.make(LAKE), seed=0)
    for expected in 1, 2:
        quick(LAKE, {"net": {"policy": model.policy}}, out=tmp_path)
        assert len(list(tmp_path.glob("runs/*"))) == expected
        model.policy.action_net.bias.data += 1


def test_libraries_may_be_outside_the_interpreters_own_folder(tmp_path):
    """A bare interpreter gets every library from PYTHONPATH, through a folder of another name."""
    (tmp_path / "modules").symlink_to(sysconfig.get_path("purelib"))
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "mine.py").write_text(
        "import numpy as np\ndef down(observation):\n    return int(np.ones(1)[0])"
    )
    folders = [tmp_path / "modules", Path(onlinepi_gym.__file__).parent.parent]
    command = [tmp_path / "bare/bin/python", "-m", "onlinepi_gym", "compare", LAKE, "--json"]
    command += ["--agent", "mine:down", "--seeds", "1", "--jobs", "2"]
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    printed = subprocess.check_output(command, cwd=tmp_path, env=variables)
    (row,) = json.loads(printed)["summary"]
    assert (row["agent"], row["value"]) == ("down", pytest.approx(value_of([1] * 16)))


def test_a_library_is_known_by_its_record_in_any_folder(tmp_path, monkeypatch):
    from onlinepi_gym.support.ownership import is_own

    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info/RECORD").write_text("theirs.py,,")
    monkeypatch.syspath_prepend(tmp_path)
    for name in "theirs", "ours":
        (tmp_path / f"{name}.py").touch()
        monkeypatch.setitem(sys.modules, name, __import__(name))
    assert [is_own(name) for name in ("theirs", "ours", "json")] == [False, True, False]


def test_a_fault_in_an_agent_is_located():
    class OldApi(Sarsa):
        def learn(self, total_timesteps):
            self.env.reset()
            _, _, _, _ = self.env.step(0)

    found = quick(LAKE, [OldApi])
    assert str(found).startswith("Failed: OldApi on FrozenLake-v1, seed 0: ValueError: too many")
    assert "(test_own_agents.py, line " in str(found)
    assert "self.env.step(0)" in found.failures[0]["traceback"]
