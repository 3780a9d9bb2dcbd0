"""The defaults on large problems of many kinds. Each score is of `predict`."""

import time
from typing import Any

import gymnasium as gym
from common import two_at_a_time
from large_tasks import (
    CONTROL,
    SYSTEMS,
    UNSEEN,
    learn,
    make_task,
    mean_return,
    predictions,
    unseen_task,
)

from onlinepi_gym import OnlinePIAgent

SEEDS = (700, 701, 702)
SECONDS = 60
SECONDS_OF = {"airline": 120}
LIMIT = 120
# The RL Zoo's settings: the number of envs, whether they are normalised, and PPO's arguments.
ZOO: dict[str, tuple[int, bool, dict[str, Any]]] = {
    "CartPole-v1": (
        8,
        False,
        {"n_steps": 32, "batch_size": 256, "gae_lambda": 0.8, "gamma": 0.98, "n_epochs": 20}
        | {"learning_rate": lambda left: 1e-3 * left, "clip_range": lambda left: 0.2 * left},
    ),
    "Acrobot-v1": (16, True, {"n_steps": 256, "gae_lambda": 0.94, "n_epochs": 4}),
    "MountainCar-v0": (16, True, {"n_steps": 16, "gae_lambda": 0.98, "n_epochs": 4}),
}


def on_a_system(name: str, seed: int) -> dict[str, Any]:
    return learn(make_task(name), seed, SECONDS_OF.get(name, SECONDS))


def systems() -> dict[str, Any]:
    runs = iter(two_at_a_time(on_a_system, [(name, seed) for name in SYSTEMS for seed in SEEDS]))
    return {name: [next(runs) for _ in SEEDS] for name in SYSTEMS}


def on_an_unseen_problem(kind: Any) -> dict[str, Any]:
    return learn(unseen_task(kind), SEEDS[0], SECONDS) | {"optimum": kind.OPTIMUM}


def unseen() -> dict[str, Any]:
    runs = two_at_a_time(on_an_unseen_problem, [(kind,) for kind in UNSEEN])
    return {kind.__name__: run for kind, run in zip(UNSEEN, runs, strict=True)}


class UntilSolved:
    """A callback that scores a policy when asked to, off the clock, and stops at the threshold."""

    def __init__(self, env_id: str, limit: float = LIMIT) -> None:
        self.scores: list[float] = []
        self.seconds = limit  # A run that misses counts as the limit.
        self._env_id = env_id
        self._start = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    def goes_on(self, policy: Any | None) -> bool:
        if (elapsed := self.elapsed) > self.seconds:
            return False
        if policy is not None:
            self.scores.append(mean_return(self._env_id, policy))
            self._start = time.perf_counter() - elapsed
            if self.scores[-1] >= gym.spec(self._env_id).reward_threshold:
                self.seconds = elapsed
                return False
        return True


def our_time(env_id: str, seed: int, limit: float = LIMIT) -> dict[str, Any]:
    OnlinePIAgent("CartPole-v1").learn(9)  # Loads the kernels, as PPO's imports are not timed.
    agent, watch = OnlinePIAgent(env_id, seed=seed), UntilSolved(env_id, limit)
    watch.goes_on(predictions(agent))

    def callback(*_: Any) -> bool:
        is_new = sum(fit.is_adopted for fit in agent.fits) >= len(watch.scores)
        return watch.goes_on(predictions(agent) if is_new else None)

    agent.learn(callback=callback, seconds=10 * limit)
    return {"seconds": watch.seconds, "scores": watch.scores}


def ppo_time(env_id: str, seed: int) -> dict[str, Any]:
    """PPO is scored after every two seconds of training."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    torch.set_num_threads(1)
    n_envs, is_normalised, arguments = ZOO[env_id]
    envs = make_vec_env(env_id, n_envs, seed=seed)
    envs = VecNormalize(envs) if is_normalised else envs
    model, watch = PPO("MlpPolicy", envs, seed=seed, **arguments), UntilSolved(env_id)

    def policy(x: Any) -> Any:
        return model.predict(envs.normalize_obs(x) if is_normalised else x, deterministic=True)[0]

    def callback(*_: Any) -> bool:
        return watch.goes_on(policy if watch.elapsed > 2 * (len(watch.scores) + 1) else None)

    model.learn(100_000 if env_id == "CartPole-v1" else 10**7, callback)
    return {"seconds": watch.seconds, "scores": watch.scores}


def control() -> dict[str, Any]:
    jobs, found = [(env_id, seed) for env_id in CONTROL for seed in SEEDS], {}
    for name, work in ("ours", our_time), ("ppo", ppo_time):
        runs = iter(two_at_a_time(work, jobs))
        found[name] = {env_id: [next(runs) for _ in SEEDS] for env_id in CONTROL}
    return found


def first_script(name: str) -> dict[str, float]:
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    start = time.perf_counter()
    kind = PPO if name == "ppo" else OnlinePIAgent
    model = kind("MlpPolicy", "CartPole-v1", seed=SEEDS[0]).learn(100_000)
    seconds = time.perf_counter() - start
    return {"seconds": seconds, "score": mean_return("CartPole-v1", predictions(model))}


def quickstart() -> dict[str, Any]:
    ours, ppo = two_at_a_time(first_script, [("ours",), ("ppo",)])
    return {"ours": ours, "ppo": ppo}
