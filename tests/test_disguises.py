"""One small problem with a known answer, in random clothes.

Each seed draws a disguise. The agent must find the right policy, or name the cause of a refusal.
`DISGUISES=2000 pytest tests/test_disguises.py` tries more of them.
"""

import copy
import io
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from problems import loop_of
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from onlinepi_gym import OnlinePIAgent, SystemEnv, SystemVectorEnv

# A machine has a wear of 0 to 3. Running it costs 0, 1, 12 or 30, and adds a unit of wear with
# probability 1/2. A repair costs 14, and takes the wear to 0. At a wear of 2, it pays only by what
# follows. With probability 1/8 a step is the last.
GAMMA, ENDING = 4 / 7, 1 / 8
RUN, REPAIR = range(2)
BEST = [RUN, RUN, REPAIR, REPAIR]
COSTS = np.array([[0, 14], [1, 14], [12, 14], [30, 14]])


def following(wear, action, wears):
    return np.where(action == REPAIR, 0, np.minimum(wear + wears, 3))


def test_the_answer():
    """A step discounts by 1/2, so J0 = (J0 + J1) / 4, J1 = 1 + (J1 + J2) / 4, J2 = 14 + J0 / 2."""
    costs = np.array([36, 108, 256, 256]) / 17
    onward = [[costs[following(x, u, np.arange(2))].mean() for u in range(2)] for x in range(4)]
    q = COSTS + 0.5 * np.array(onward)
    assert q.min(axis=1) == pytest.approx(costs)
    assert q.argmin(axis=1).tolist() == BEST
    assert np.ptp(q, axis=1).min() > 2


def observation_form(name, dtype, offset):
    """Return a space, and the function from the wear to an observation."""
    box = spaces.Box(offset, offset + 3, (1,), dtype)

    def array(wear):
        return np.array([wear + offset], dtype)

    two = spaces.Discrete(2)
    return {
        "Discrete": lambda: (spaces.Discrete(4, start=offset), lambda wear: wear + offset),
        "Box": lambda: (box, array),
        "scalar": lambda: (
            spaces.Box(offset, offset + 3, (), dtype),
            lambda x: array(x).reshape(()),
        ),
        "typed Discrete": lambda: (
            spaces.Discrete(4, start=offset, dtype=dtype),
            lambda x: array(x)[0],
        ),
        "flags": lambda: (spaces.Box(0, 1, (2,), bool), lambda wear: np.bool_(divmod(wear, 2))),
        "matrix": lambda: (spaces.Box(offset, offset + 3, (1, 1), dtype), lambda x: array(x)[None]),
        "MultiDiscrete": lambda: (spaces.MultiDiscrete([4], dtype, start=[offset]), array),
        "MultiBinary": lambda: (spaces.MultiBinary(2), lambda wear: np.int8(divmod(wear, 2))),
        "Tuple": lambda: (spaces.Tuple([two, two]), lambda wear: divmod(wear, 2)),
        "Dict": lambda: (spaces.Dict(a=two, wear=box), lambda wear: {"a": 1, "wear": array(wear)}),
    }[name]()


def action_space(name, dtype, offset):
    if name == "Discrete":
        return spaces.Discrete(2, start=offset)
    if name == "Box":
        return spaces.Box(offset, offset + 1, (1,), dtype)
    return spaces.MultiDiscrete([2], dtype, start=[offset])


REWARD_TYPES = {"float": float, "float32": np.float32, "array": lambda reward: np.array([reward])}
WRAPPERS = {
    "TimeLimit": partial(wrappers.TimeLimit, max_episode_steps=5),
    "OrderEnforcing": wrappers.OrderEnforcing,
    "RecordEpisodeStatistics": wrappers.RecordEpisodeStatistics,
    "Monitor": partial(Monitor, allow_early_resets=True),
    "NormalizeReward": wrappers.NormalizeReward,
    "TransformReward": partial(wrappers.TransformReward, func=lambda reward: 3 * reward),
    "ClipReward": partial(wrappers.ClipReward, max_reward=0),
    "FlattenObservation": wrappers.FlattenObservation,
    "FrameStackObservation": partial(wrappers.FrameStackObservation, stack_size=1),
    "DtypeObservation": partial(wrappers.DtypeObservation, dtype=np.int16),
    "RescaleObservation": partial(wrappers.RescaleObservation, min_obs=-1, max_obs=1),
    "DelayObservation": partial(wrappers.DelayObservation, delay=0),
    "TransformAction": partial(wrappers.TransformAction, func=copy.copy, action_space=None),
    "StickyAction": partial(wrappers.StickyAction, repeat_action_probability=0.01),
    "NormalizeObservation": wrappers.NormalizeObservation,
}
CHANGE_OBSERVATIONS = [name for name in WRAPPERS if name.endswith("Observation")]
VECTOR_WRAPPERS = {
    "RecordEpisodeStatistics": wrappers.vector.RecordEpisodeStatistics,
    "NormalizeReward": wrappers.vector.NormalizeReward,
    "DictInfoToList": wrappers.vector.DictInfoToList,
    "ClipReward": partial(wrappers.vector.ClipReward, max_reward=0),
}
VEC_ENV_WRAPPERS = {
    "VecMonitor": vec_env.VecMonitor,
    "VecCheckNan": vec_env.VecCheckNan,
    "VecFrameStack": partial(vec_env.VecFrameStack, n_stack=1),
    "VecNormalize": partial(vec_env.VecNormalize, norm_obs=False),
}


@dataclass
class Disguise:
    """In the class, each field lists its choices. `draw` picks one of each."""

    source: str = ("table", "copies", "copies", "system")
    observations: str = (
        *("Discrete", "typed Discrete", "Box", "scalar", "matrix", "flags"),
        *("MultiDiscrete", "MultiBinary", "Tuple", "Dict"),
    )
    dtype: str = ("int64", "int32", "int8", "uint8", "uint16", "uint64", "float32", "float64")
    offset: int = (0, 0, 1, 100, -2)
    actions: str = ("Discrete", "Discrete", "MultiDiscrete", "Box")
    action_dtype: str = ("int64", "int8", "uint8")
    action_offset: int = (0, 0, 3, -1)
    reuses_arrays: bool = (False, True)
    reward_scale: float = (1, 1, 1e-7, 1e7)
    reward_type: str = ("float", "float", "float32", "array")
    inner: str = (None, *WRAPPERS)
    outer: str = (None, *WRAPPERS)
    vector: object = (None, None, None, "Autoreset", "DummyVecEnv", "native", *AutoresetMode)
    vector_wrapper: int = (None, None, 0, 1, 2, 3)
    copies_batch: bool = (False, True)
    q_factors: str = ("auto", "auto", "auto", "pooled", "monte_carlo")
    simulator: str = ("auto", "auto", None)
    own_loop: bool = (False, True)
    reloads: bool = (False, True)

    @classmethod
    def draw(cls, rng):
        """Draw a disguise, and mend what Gymnasium or SB3 would themselves refuse."""
        one = cls(*(field.default[rng.integers(len(field.default))] for field in fields(cls)))
        if one.source == "table":
            one.observations = one.actions = "Discrete"
        if one.source == "system":
            one.observations = one.observations.replace("Tuple", "Box").replace("Dict", "Discrete")
            one.actions = one.actions.replace("Box", "MultiDiscrete")
        if one.observations == "MultiDiscrete":
            one.dtype = one.dtype.replace("float", "int")
        if one.dtype.startswith("u"):
            one.offset = abs(one.offset)
        if one.action_dtype.startswith("u"):
            one.action_offset = abs(one.action_offset)
        if "RescaleObservation" in (one.inner, one.outer):
            one.observations = one.observations.replace("flags", "Box")
            one.dtype = "float32"
        if one.outer == one.inner or {one.inner, one.outer} <= {*CHANGE_OBSERVATIONS}:
            one.outer = None
        if one.vector == "native" and one.source != "system":
            one.vector = None
        if one.vector == "native":
            one.inner = one.outer = None
        if one.vector is not None or one.inner or one.outer:
            one.reward_type = one.reward_type.replace("array", "float")
        if {one.inner, one.outer} & {"Monitor", "RecordEpisodeStatistics"}:
            one.vector_wrapper = one.vector_wrapper or None  # The first records episodes too.
        if {one.inner, one.outer} == {"Monitor", "RecordEpisodeStatistics"}:
            one.outer = None
        if one.simulator is None:
            one.q_factors = "auto"
        return one

    @property
    def form(self):
        return observation_form(self.observations, self.dtype, self.offset)

    @property
    def action_space(self):
        return action_space(self.actions, self.action_dtype, self.action_offset)


class Machine(gym.Env):
    def __init__(self, disguise):
        self.observation_space, self.show = disguise.form
        self.action_space = disguise.action_space
        self.disguise = disguise
        self.shown = self.show(0)
        if disguise.source == "table":
            self.P = {
                self.show(x): dict(map(partial(self.outcomes, x), range(2))) for x in range(4)
            }
            self.initial_state_distrib = np.full(4, 0.25)

    def outcomes(self, wear, action):
        reward = float(self.reward(wear, action))
        return action + self.disguise.action_offset, [
            (chance / 2, self.show(int(following(wear, action, wears))), reward, ends)
            for wears in range(2)
            for chance, ends in [(ENDING, True), (1 - ENDING, False)]
        ]

    def reward(self, wear, action):
        return -self.disguise.reward_scale * COSTS[wear, action]

    def observe(self, wear):
        self.s, observation = wear + self.disguise.offset, self.show(wear)
        if self.disguise.reuses_arrays and isinstance(observation, np.ndarray):
            self.shown[...] = observation
            return self.shown
        if self.disguise.reuses_arrays and isinstance(observation, dict):
            self.shown["wear"][...] = observation["wear"]
            return dict(self.shown)
        return observation

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return self.observe(int(self.np_random.integers(4))), {}

    def step(self, action):
        wear = self.s - self.disguise.offset
        choice = int(np.ravel(action)[0]) - self.disguise.action_offset
        wears, ends = self.np_random.random(2) < [0.5, ENDING]
        reward = REWARD_TYPES[self.disguise.reward_type](self.reward(wear, choice))
        return self.observe(int(following(wear, choice, wears))), reward, bool(ends), False, {}


def system(disguise):
    space, show = disguise.form
    shown = np.array([show(wear) for wear in range(4)])

    def step(x, u, w):
        x, action = x.reshape(len(x), -1), u.ravel() - disguise.action_offset
        wear = x @ [2, 1] if x.shape[1] == 2 else x[:, 0] - disguise.offset
        cost = np.where(action == REPAIR, 14, np.maximum(wear, 18 * wear - 24))
        reached = shown[following(wear.astype(int), action, w[:, 0] < 0.5)]
        return reached, -disguise.reward_scale * cost, w[:, 1] < ENDING

    return SystemEnv(
        step,
        lambda rng, n: rng.random((n, 2)),
        lambda rng, n: shown[rng.integers(4, size=n)],
        observation_space=space,
        action_space=disguise.action_space,
    )


def single(disguise):
    env = system(disguise) if disguise.source == "system" else Machine(disguise)
    for name in filter(None, [disguise.inner, disguise.outer]):
        env = WRAPPERS[name](env)
    return env


def dressed(disguise):
    make, vector = partial(single, disguise), disguise.vector
    if vector in (None, "Autoreset"):
        return wrappers.Autoreset(make()) if vector else make()
    if vector == "DummyVecEnv":
        envs, choices = vec_env.DummyVecEnv([make] * 2), VEC_ENV_WRAPPERS
    elif vector == "native":
        envs, choices = SystemVectorEnv(make(), 2), VECTOR_WRAPPERS
    else:
        envs = SyncVectorEnv([make] * 2, copy=disguise.copies_batch, autoreset_mode=vector)
        choices = VECTOR_WRAPPERS
    if disguise.vector_wrapper is None:
        return envs
    return list(choices.values())[disguise.vector_wrapper % len(choices)](envs)


def usable_disguise(seed):
    """Draw until the libraries accept the disguise, which they do with no agent in it."""
    rng = np.random.default_rng(seed)
    while True:
        disguise = Disguise.draw(rng)
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            env, action = dressed(disguise), disguise.action_space.sample()
            env.reset()
            env.step(np.array([action] * 2) if hasattr(env, "num_envs") else action)
            return disguise


def own_loop(agent, env, disguise, steps):
    if disguise.vector == "DummyVecEnv":
        env.seed(steps)
        obs, info = env.reset(), None
    else:
        obs, info = env.reset(seed=steps)
    for _ in range(steps if disguise.vector in (None, "Autoreset") else steps // 2):
        action = agent.act(obs, info)
        next_obs, reward, terminated, *rest, info = env.step(action)
        truncated = rest[0] if rest else np.zeros_like(terminated)
        agent.observe(obs, action, reward, next_obs, terminated, truncated, info)
        obs, dones = next_obs, terminated | truncated
        if disguise.vector is None and dones:
            obs, info = env.reset()
        elif disguise.vector is AutoresetMode.DISABLED and dones.any():
            obs, info = env.reset(options={"reset_mask": dones})


def observations(disguise):
    """Return the observation at each wear, as the wrappers show it."""
    env, found = single(disguise), {}
    for seed in range(30):
        observation, _ = env.reset(seed=seed)
        wear = int(np.random.default_rng(seed).integers(4))
        found[wear] = copy.deepcopy(observation)
    return [found[wear] for wear in range(4)]


def learned_policy(disguise, env, seed):
    options = {"q_factors": disguise.q_factors, "simulator": disguise.simulator}
    agent = OnlinePIAgent(env, gamma=GAMMA, seed=seed, **options)
    steps = 300 if disguise.simulator is None else 60
    if loop_of(agent).settings.declared_q_factors.fits_policy:
        steps = 8
    for half in range(2):
        if disguise.own_loop:
            own_loop(agent, env, disguise, steps + 2 * half)
        else:
            agent.learn(steps)
        if disguise.reloads:
            file = io.BytesIO()
            agent.save(file)
            agent = OnlinePIAgent.load(file, env)
    actions = [agent.predict(observation)[0] for observation in observations(disguise)]
    assert all(action in disguise.action_space for action in actions)
    return [int(np.ravel(action)[0]) - disguise.action_offset for action in actions]


def causes(disguise, env):
    """List the words for what the agent may rightly refuse in this disguise."""
    found = []
    if "NormalizeObservation" in (disguise.inner, disguise.outer):
        found.append("NormalizeObservation")
    if disguise.inner == "NormalizeReward" and disguise.outer in ("TransformReward", "ClipReward"):
        found.append("NormalizeReward")
    if isinstance(env, wrappers.vector.ClipReward):
        found += ["ClipReward", "NormalizeReward"]
    if isinstance(env, vec_env.VecFrameStack):
        found += ["VecFrameStack", "NormalizeReward"]
    is_fitted = disguise.simulator is not None and disguise.q_factors == "auto"
    if "float" in str(single(disguise).observation_space) and not is_fitted:
        found.append("float Box")
    return found


@pytest.mark.parametrize("seed", range(int(os.environ.get("DISGUISES", 30))))
def test_a_disguise_gives_the_right_policy_or_a_refusal_with_its_cause(seed):
    disguise = usable_disguise(seed)
    env = dressed(disguise)
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            found = learned_policy(disguise, env, seed)
    except (ValueError, UserWarning) as error:
        if not any(cause in str(error) for cause in causes(disguise, env)):
            error.add_note(str(disguise))
            raise
    else:
        assert found == BEST, (found, disguise)
