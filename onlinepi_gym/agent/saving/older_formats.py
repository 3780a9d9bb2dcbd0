"""Upgrades what an earlier release saved, in place, so that each reader knows one format only.

The readers check the result as they would a new file. Models have had only one format.
"""

import math
from typing import Any

import numpy as np

from ...algorithm.settings import Settings
from ...fitted.models.protocols import Examples
from ...q_factors.pooled.counts import NO_COST_YET
from ...simulators.hidden_state import HiddenState
from ...simulators.rollouts import ENDED
from ...spaces.actions import Actions
from ...support.files import Arrays
from ...support.types import Floats


def upgrade_comparison(settings: dict[str, Any]) -> None:
    """Format 1 has no budget in seconds."""
    settings.setdefault("seconds", None)


def upgrade_run(run: dict[str, Any]) -> None:
    """A comparison of format 1 has no standard errors."""
    for checkpoint in run["checkpoints"]:
        checkpoint.setdefault("value_error", None)


def upgrade_settings(header: dict[str, Any]) -> None:
    """Before format 3, approximate Q-factors were always discounted."""
    part = header["settings"]["q_factors"]
    if isinstance(part, dict) and "refit" in part:
        part.setdefault("average", False)


def upgrade_agent(header: dict[str, Any], arrays: Arrays, settings: Settings) -> None:
    """Bring an agent's file up to date, one format at a time."""
    version = header["version"]
    if version < 2:
        _to_format_2(header, arrays)
    if version < 3:
        header.update(logs={}, names=[[], []], has_masks="masks" in arrays)
    if not settings.declared_q_factors.fits_policy:
        return
    if version < 2 and "q/progress" in arrays:
        _approximate_to_format_2(header, arrays, settings)
    if version < 3 and "q/schedule" in arrays:
        _approximate_to_format_3(header, arrays)
    if version < 4 and "q/findings" in arrays:
        _approximate_to_format_4(header, arrays, settings)


def _approximate_to_format_4(header: dict[str, Any], arrays: Arrays, settings: Settings) -> None:
    """Format 3 has two rounds of rollouts for each example."""
    actions = Actions(header["actions"], by_part=settings.splits_actions)
    for name in [name for name in arrays if name.endswith("/advantages")]:
        if arrays[name].shape[1:] != (actions.mask_size, 2):  # Other settings leave it unread.
            continue
        flags = name.removesuffix("advantages") + "is_untried"
        rounds = arrays.take(name, np.float64, None, actions.mask_size, 2)
        rounds[arrays.take(flags, np.bool_, *rounds.shape)] = np.nan
        advantages = one_round(rounds, actions)
        arrays[flags] = np.isnan(advantages)
        arrays[name] = np.nan_to_num(advantages)


def one_round(rounds: Floats, actions: Actions) -> Floats:
    """Take the second round. A choice that did not reach it ranks below all those that did."""
    first, second = rounds[:, :, 0], rounds[:, :, 1]
    worst = np.fmin.reduceat(second, actions.offsets, axis=1).repeat(actions.part_sizes, axis=1)
    return np.where(np.isnan(second), np.where(first > worst, worst, first), second)


def _approximate_to_format_3(header: dict[str, Any], arrays: Arrays) -> None:
    """It keeps its models and examples, and starts a value and a schedule."""
    _, tested_at, _, is_noisy = arrays.indices("q/schedule", 2**62, 4).tolist()
    renamed = {
        "q/network/": "q/adopted/",
        "q/policy/": "q/adopted/",
        "q/earlier/": "q/examples/0/",
        "q/latest/": "q/examples/1/",
    }
    for old, new in renamed.items():
        arrays.update({new + name: array for name, array in arrays.under(old).items()})
    arrays["q/level"] = np.array([0.0, 1.0])
    arrays["q/findings"] = np.array([1, is_noisy, 0])
    arrays["q/bias"] = np.zeros(1)
    arrays["q/pace"] = np.array([1.0, 0.0])
    arrays["q/schedule"] = np.array([0, 0, 0, tested_at, header["simulator_calls"]], np.int64)


def _to_format_2(header: dict[str, Any], arrays: Arrays) -> None:
    header["action_dtype"] = "int64"
    header["hidden_state"] = HiddenState().to_json()
    header["has_switches"] = len(arrays["policy"]) > 0
    header["fits"] = []
    arrays["starts"] = np.zeros(0, np.int64)
    if "q/seen" in arrays:
        _upgrade_pooled(arrays)


def _upgrade_pooled(arrays: Arrays) -> None:
    rewards = arrays.take("q/reward", np.float64, None)
    costs = -rewards[arrays.take("q/next", np.int64, len(rewards)) != ENDED]
    least_cost = costs.min(initial=NO_COST_YET)
    largest_reward = np.abs(rewards).max(initial=0.0)
    arrays["q/extremes"] = np.array([least_cost, largest_reward])
    arrays["q/costs"] = np.zeros(2)


def _approximate_to_format_2(header: dict[str, Any], arrays: Arrays, settings: Settings) -> None:
    """It holds the Q-factors at the visited states, and those that it fitted its models to."""
    part = settings.q_factors
    n_actions = math.prod(header["actions"]["sizes"])
    is_stochastic = arrays.indices("q/progress", 2**62, 2)[1]
    arrays["q/schedule"] = np.array([0, header["steps"], 0, is_stochastic])

    states = arrays.take("q/state", np.int64, None)
    q = _q_factors(arrays, "q/", len(states), n_actions)
    rows, actions = np.nonzero(np.isfinite(q))
    arrays["q/pairs"] = np.column_stack([states[rows], actions])
    arrays["q/estimates"] = np.column_stack([q[rows, actions], np.zeros(len(rows))])

    if "q/inputs" in arrays:
        inputs = arrays.take("q/inputs", np.float64, None, None)
        q = _q_factors(arrays, "q/fitted_", len(inputs), n_actions)
        by_round = np.stack([q, np.full(q.shape, np.nan)], axis=2)
        examples = Examples(inputs, by_round, np.zeros(len(q), np.int64))
        arrays.update(examples.to_arrays("q/policy/"))
        if part.value is not None:
            arrays.update({"q/value/inputs": inputs, "q/value/values": np.nanmax(q, axis=1)})


def _q_factors(arrays: Arrays, prefix: str, count: int, n_actions: int) -> Floats:
    is_tried = arrays.take(f"{prefix}is_tried", np.bool_, count, n_actions)
    return np.where(is_tried, arrays.take(f"{prefix}q", np.float64, count, n_actions), np.nan)
