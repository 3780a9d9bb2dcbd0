"""A user's own entries: an agent from a factory, and a fixed policy."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...agent.agent import OnlinePIAgent
from ...evaluation.scores import Player
from ...support.types import Env
from ..tasks import Task
from .asking import accepted, parameters, player_of
from .base import Learner, Terms
from .meter import Metered, MeteredLearner
from .online_pi import OnlinePILearner
from .simulator import metered_simulator

FACTORY_FORM = (
    "A factory is called as factory(env, gamma=..., seed=...), and returns an object with "
    "learn(total_timesteps) and predict(observation, deterministic=True), as in SB3."
)


def learner_from_factory(
    factory: Callable[..., Any],
    env: Env,
    terms: Terms,
    task: Task,
    new_env: Callable[[], Env],
) -> Learner:
    """Call a factory on an env that counts its steps.

    That wrapper would hide the env's table from an `OnlinePIAgent`, so one is built again without.
    """
    learner = _FactoryLearner(env, terms, factory, task)
    if not isinstance(learner.agent, OnlinePIAgent) or _wants_simulator(factory):
        return learner
    env = new_env()
    return OnlinePILearner(env, terms, _call_factory(factory, env, terms))


def _wants_simulator(factory: Callable[..., Any]) -> bool:
    """Say whether the factory has a parameter `simulator` with no default."""
    parameter = parameters(factory).get("simulator")
    return parameter is not None and parameter.default is parameter.empty


def _call_factory(factory: Callable[..., Any], env: Env, terms: Terms, **extras: Any) -> Any:
    """Call a factory with the terms that it takes, and check what it returns."""
    env.reset(seed=terms.seed)  # The run then repeats, even if the agent never seeds the env.
    env.action_space.seed(terms.seed)
    keywords = accepted(factory, {"gamma": terms.gamma, "seed": terms.seed}) | extras
    if "use_masks" in parameters(factory):
        keywords["use_masks"] = terms.use_masks
    named = parameters(factory).get("env")
    if named is not None and named.kind is not named.POSITIONAL_ONLY:
        agent = factory(env=env, **keywords)
    else:
        agent = factory(env, **keywords)
    missing = [name for name in ("learn", "predict") if not callable(getattr(agent, name, None))]
    if missing:
        raise ValueError(
            f"What the factory returned, of type {type(agent).__name__}, has no "
            f"{' and no '.join(missing)} method. {FACTORY_FORM}"
        )
    return agent


class _FactoryLearner(MeteredLearner):
    def __init__(self, env: Env, terms: Terms, factory: Any, task: Task) -> None:
        super().__init__(env, terms)
        extras = {}
        if _wants_simulator(factory):
            extras["simulator"] = metered_simulator(task, env, self.meter, terms.use_masks)
        self.agent = _call_factory(factory, Metered(env, self.meter), terms, **extras)

    def player(self) -> Player:
        return player_of(self.agent, self.env, self.terms.use_masks, "The agent's predict")

    def _learn(self) -> None:
        self.agent.learn(self.terms.total_timesteps)


class FixedLearner(Learner):
    """A policy that learns nothing, and is scored once."""

    def __init__(self, env: Env, terms: Terms, policy: Any) -> None:
        super().__init__(env, terms)
        if isinstance(policy, str) and not hasattr(env.unwrapped, "base_policy"):
            raise ValueError(
                "This env has no heuristic of its own, which would be its attribute base_policy. "
                "Pass a function of the observation."
            )
        if callable(policy) and not hasattr(policy, "predict"):
            policy = partial(_ask_fixed, policy)
        self._policy = policy

    def player(self) -> Player:
        return player_of(self._policy, self.env, self.terms.use_masks, "The fixed policy")


def _ask_fixed(policy: Callable[[Any], Any], observation: Any) -> Any:
    try:
        return policy(observation)
    except (AttributeError, TypeError) as error:  # It may have expected an env.
        raise ValueError(
            f"As a fixed policy, it failed on the observation {observation!r:.80}, with "
            f"{type(error).__name__}: {error}. If it builds an agent, name its first parameter env."
        ) from error
