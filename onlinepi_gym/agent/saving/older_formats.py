"""Upgrades what an earlier release saved, in place, so that each reader knows one format only.

The readers check the result as they would a new file. Models have had only one format.
"""

import math
from typing import Any

import numpy as np

from ...algorithm.settings import Settings
from ...q_factors.approximate.constants import FIRST_INTERVAL
from ...q_factors.approximate.examples import Examples
from ...q_factors.approximate.horizon import AdaptiveHorizon
from ...q_factors.pooled.counts import NO_COST_YET
from ...simulators.hidden_state import HiddenState
from ...simulators.rollouts import ENDED
from ...simulators.sampler import NEARLY_ONE
from ...support.files import Arrays
from ...support.types import Floats


def upgrade_comparison(settings: dict[str, Any]) -> None:
    """Format 1 has no budget in seconds."""
    settings.setdefault("seconds", None)


def upgrade_run(run: dict[str, Any]) -> None:
    """A comparison of format 1 has no standard errors."""
    for checkpoint in run["checkpoints"]:
        checkpoint.setdefault("value_error", None)


def upgrade_agent(header: dict[str, Any], arrays: Arrays, settings: Settings) -> None:
    """Add to format 1 what format 2 has gained."""
    if header["version"] > 1:
        return
    header["action_dtype"] = "int64"
    header["hidden_state"] = HiddenState().to_json()
    header["has_switches"] = len(arrays["policy"]) > 0
    header["fits"] = []
    arrays["starts"] = np.zeros(0, np.int64)
    if "q/seen" in arrays:
        _upgrade_pooled(arrays)
    if "q/progress" in arrays and settings.declared_q_factors.fits_policy:
        _upgrade_approximate(header, arrays, settings)


def _upgrade_pooled(arrays: Arrays) -> None:
    rewards = arrays.take("q/reward", np.float64, None)
    costs = -rewards[arrays.take("q/next", np.int64, len(rewards)) != ENDED]
    least_cost = costs.min(initial=NO_COST_YET)
    largest_reward = np.abs(rewards).max(initial=0.0)
    arrays["q/extremes"] = np.array([least_cost, largest_reward])
    arrays["q/costs"] = np.zeros(2)


def _upgrade_approximate(header: dict[str, Any], arrays: Arrays, settings: Settings) -> None:
    """It holds the Q-factors at the visited states, and those that it fitted its models to."""
    part = settings.q_factors
    n_actions = math.prod(header["actions"]["sizes"])
    is_stochastic = arrays.indices("q/progress", 2**62, 2)[1]
    interval = part.refit or FIRST_INTERVAL
    arrays["q/schedule"] = np.array([interval, header["steps"], 0, is_stochastic])
    gamma = min(settings.gamma, NEARLY_ONE)
    arrays["q/effects"] = AdaptiveHorizon(gamma, part.horizon).effects

    states = arrays.take("q/state", np.int64, None)
    q = _q_factors(arrays, "q/", len(states), n_actions)
    rows, actions = np.nonzero(np.isfinite(q))
    arrays["q/pairs"] = np.column_stack([states[rows], actions])
    arrays["q/estimates"] = np.column_stack([q[rows, actions], np.zeros(len(rows))])

    if "q/inputs" in arrays:
        inputs = arrays.take("q/inputs", np.float64, None, None)
        q = _q_factors(arrays, "q/fitted_", len(inputs), n_actions)
        by_round = np.stack([q, np.full(q.shape, np.nan)], axis=2)
        examples = Examples(inputs, by_round, np.zeros(len(q), np.int64), np.nanmax(q, axis=1))
        arrays.update(examples.to_arrays("q/policy/"))
        if part.value is not None:
            arrays.update(examples.to_arrays("q/value/"))


def _q_factors(arrays: Arrays, prefix: str, count: int, n_actions: int) -> Floats:
    is_tried = arrays.take(f"{prefix}is_tried", np.bool_, count, n_actions)
    return np.where(is_tried, arrays.take(f"{prefix}q", np.float64, count, n_actions), np.nan)
