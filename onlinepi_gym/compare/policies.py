"""`compare_policies`: the scorer, for any policies on any env."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..agent.agent import OnlinePIAgent, view_of
from ..algorithm.base_policy import FROM_ENV
from ..algorithm.predictor import takes_masks
from ..envs.finite import FiniteMDPEnv
from ..envs.making import default_gamma
from ..evaluation.players import AT_RANDOM, Player, player_of, random_player
from ..evaluation.policy_comparison import PolicyComparison, doubt
from ..evaluation.runners import EnvRunner, runner_maker
from ..evaluation.scorer import Allowance, Runner, score
from ..live.drivers import make_driver
from ..mdp.model import FiniteMDP
from ..simulators.paired import effective_horizon
from ..simulators.runs import EpisodeEnded, Scoring
from ..simulators.sampler import NEARLY_ONE
from ..spaces.action_spaces import describe_actions
from ..spaces.observations import describe
from ..support.checks import discount, flag, whole_number
from ..support.types import Env
from ..support.wrappers import time_limits

# The transitions of each policy, and its fewest runs: in batches, and one step at a time.
_IN_BATCHES = (1_000_000, 128)
_ONE_BY_ONE = (100_000, 32)
_NEGLIGIBLE = 1e-6  # A run goes on until the discount has fallen to this,
_LONGEST_DISCOUNTED = 200_000  # or for so many steps,
_LONGEST_EPISODE = 10_000  # or with γ = 1 for so many.
_AVERAGE_STEPS = (4_000, 64_000)  # The first length of runs for an average, and the longest.
_REPEATED_RUNS = 4
_REPEATED_STEPS = 100

_OWN_NOISE = (
    "Runs of {!r} with the same seed gave different rewards, so the policies may not meet the same "
    "noise. The intervals hold, but a gain's is wider than it need be. Unless that policy is "
    "random, let the env draw from self.np_random."
)
_IGNORES_MASKS = (
    "The policy {!r} chose an action that the env's mask forbids, and the env was given it as it "
    "is. Its score may rest on such actions."
)


def compare_policies(
    env: Any,
    policies: Mapping[str, Any],
    gamma: float | None = None,
    average: bool = False,
    runs: int | None = None,
    steps: int | None = None,
    seed: int = 0,
) -> PolicyComparison:
    """Run policies on the same noise, and estimate each one's value and its gain over the first.

    A `SystemEnv` and a built-in table are simulated in batches. Any other env is itself reset and
    stepped, so do not pass one that is in the middle of training.

    Parameters
    ----------
    env
        An env, an id, a model file or a `FiniteMDP`; or a vector env, whose first copy is used.
    policies
        Each policy by its name: an agent or a model with SB3's ``predict``, a function of the
        observation, an array or a mapping. ``"env"`` is the env's own heuristic, and ``"random"``
        draws an allowed action. A policy must keep no memory between its calls.
    gamma
        The discount, and 1 gives an episode's total reward. None is the env's own, or else 0.99.
    average
        Whether to give the long-run average reward, without the first quarter of each run.
    runs
        How many runs each policy gets. None spends about a million transitions on each, or
        100,000 where each step runs Python.
    steps
        The most steps in a run, in the place of the env's time limit. None is that limit, or
        fewer if the discount is negligible by then. An average has no time limit: its runs take
        4,000 steps, and up to 64,000 if they have not settled.
    seed
        Decides the noise. Calls with the same seed, `runs` and `steps` meet the same noise.

    Examples
    --------
    >>> rules = {"base-stock": "env", "always nine": lambda x: 9}
    >>> found = compare_policies("OnlinePI/LostSales-v0", rules, average=True)
    >>> found.summary[1]["gain"] < 0
    True
    """
    if not (isinstance(policies, Mapping) and policies):
        raise ValueError(
            "policies must be a dict that names each policy, such as {'heuristic': rule, "
            f"'agent': agent}}, not {policies!r:.100}."
        )
    if flag("average", average) and gamma not in (None, 1):
        raise ValueError("The long-run average has no discount. Leave out gamma, or average.")
    seed = whole_number("seed", seed)
    env = _single_env(env, gamma)
    gamma = default_gamma(env) if gamma is None else discount(gamma)
    runner_of, is_batched = runner_maker(env, NEARLY_ONE if average else gamma, watches_masks=True)
    runners = {name: runner_of(_player(one, name, env, seed)) for name, one in policies.items()}
    allowance = Allowance(
        _scoring(env, gamma, average, steps), *(_IN_BATCHES if is_batched else _ONE_BY_ONE)
    )
    if runs is not None:
        runs = whole_number("runs", runs, 1)
        allowance = allowance._replace(fewest_runs=runs, most_runs=runs)
    if steps is None:
        allowance = allowance._replace(longest=_AVERAGE_STEPS[1])
    repeatable = [name for name in policies if not isinstance(policies[name], str)]
    is_paired = True
    if len(policies) > 1 and repeatable and not is_batched:
        is_paired = _repeats(runners[repeatable[0]], allowance.scoring.steps, seed)
        if not is_paired:
            warnings.warn(_OWN_NOISE.format(repeatable[0]), stacklevel=2)
    try:
        scored = score(runners, allowance, seed)
    except EpisodeEnded:
        raise ValueError(
            "The long-run average is for a system that never ends, but the env ended an episode. "
            "For an episode's total reward, pass gamma=1 in the place of average=True."
        ) from None
    is_the_users_length = steps is not None or scored.scoring.steps in time_limits(env)
    if (average or not is_the_users_length) and (too_short := doubt(scored, gamma)):
        remedy = f"They had {scored.scoring.steps:,} steps; pass more as steps=."
        warnings.warn(f"{too_short} {remedy}", stacklevel=2)
    for name, runner in runners.items():
        if isinstance(runner, EnvRunner) and runner.has_ignored_a_mask:
            warnings.warn(_IGNORES_MASKS.format(name), stacklevel=2)
    return PolicyComparison(scored, gamma, is_paired)


def _repeats(runner: Runner, steps: int, seed: int) -> bool:
    """Say whether a few short runs give the same rewards again."""
    scoring = Scoring(min(steps, _REPEATED_STEPS))
    first, second = (runner(scoring, _REPEATED_RUNS, seed) for _ in range(2))
    return np.allclose(first.rewards, second.rewards, equal_nan=True)


def _single_env(given: Any, gamma: float | None) -> Env:
    if isinstance(given, FiniteMDP):
        return FiniteMDPEnv(given)
    driver = make_driver(str(given) if isinstance(given, Path) else given, gamma)
    if driver.objection or driver.is_remote:
        cause = driver.objection or "the vector's envs are in other processes"
        raise ValueError(
            f"Policies are compared on a single env, and {cause}. Pass one env, with wrappers of "
            "its own that give the observations which the policies expect."
        )
    return driver.members[0]


def _player(given: Any, name: Any, env: Env, seed: int) -> Player:
    """Masks go to a policy that takes them. Any other's action is applied, as in a plain loop."""
    if isinstance(given, OnlinePIAgent):
        view = view_of(given)
        spaces = describe(env.observation_space), describe_actions(env.action_space)
        if (view.coder.description, view.actions.description) == spaces:
            return view.player(applies_rollout=False)
    if isinstance(given, str) and given == AT_RANDOM:
        return random_player(env, use_masks=True, seed=seed + 1)
    if given is None or (isinstance(given, str) and given != FROM_ENV):
        raise ValueError(
            f"The policy {name!r} is {given!r}. Give a function of the observation, an agent or "
            f"model, an array, {FROM_ENV!r} or {AT_RANDOM!r}."
        )
    return player_of(given, env, takes_masks(given), f"The policy {name!r}")


def _scoring(env: Env, gamma: float, average: bool, steps: int | None) -> Scoring:
    if steps is not None:
        return Scoring(whole_number("steps", steps, 1), average)
    if average:
        return Scoring(_AVERAGE_STEPS[0], is_average=True)
    most = min(time_limits(env), default=_LONGEST_EPISODE if gamma == 1 else _LONGEST_DISCOUNTED)
    return Scoring(effective_horizon(gamma, _NEGLIGIBLE, most))
