"""Which control replaces μ(x)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from ..support.checks import whole_number
from ..support.types import Ints
from .protocols import Context, Estimate, Proposer
from .run import Run


def best(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the control with the best Q-factor."""
    q = estimate(context.actions(state))
    return int(q.actions[q.gains.argmax()])


def first(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the first control that is strictly better, which is all that the paper asks."""
    q = estimate(context.actions(state))
    return int(q.actions[(q.gains > 0).argmax()])


@dataclass(frozen=True)
class Sampled:
    """Choose the best of a few candidates, for action sets too large to try in full.

    Parameters
    ----------
    candidates
        How many are tried at a visit, besides the current control and the best known rival.
    proposer
        Your own `Proposer`, which names them one by one. The default draws them uniformly.
    """

    candidates: int = 4
    proposer: Proposer | None = None

    def __post_init__(self) -> None:
        vars(self)["candidates"] = whole_number("candidates", self.candidates, 1)
        if not (self.proposer is None or callable(self.proposer)):
            raise ValueError(f"proposer must be a function, not {self.proposer!r}.")

    def __call__(self, context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
        run = cast(Run, context)
        actions = [run.policy.item(state), *run.estimator.best_known(state)]
        if self.proposer is None:
            allowed = None if run.states.masks is None else run.actions(state)
            drawn = run.rng.integers(
                run.states.actions.n if allowed is None else len(allowed), size=self.candidates
            )
            actions += (drawn if allowed is None else allowed[drawn]).tolist()
        found = [estimate(np.array(list(dict.fromkeys(actions))))]
        for _ in range(self.candidates):
            if self.proposer is not None:
                tried = {
                    u: v
                    for q in found
                    for u, v in zip(q.actions.tolist(), q.values.tolist(), strict=True)
                }
                if (proposed := self.proposer(context, state, tried)) not in tried:
                    found.append(estimate(np.array([proposed])))
        q = max(found, key=lambda q: float(q.gains.max()))
        return int(q.actions[q.gains.argmax()])


def agent_by_agent(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Improve one part of a joint action at a time, with the earlier parts as just improved."""
    run = cast(Run, context)
    chosen: int = run.policy.item(state)
    for part in range(len(run.states.actions.sizes)):
        q = estimate(one_part_varied(run, state, chosen, part))
        chosen = int(q.actions[q.gains.argmax()]) if q.gains.any() else run.policy.item(state)
    return chosen


def one_part_varied(run: Run, state: int, joint: int, part: int) -> Ints:
    """Return `joint`, and then the allowed joint actions that differ from it in one part."""
    sizes, masks = run.states.actions.sizes, run.states.masks
    stride = math.prod(sizes[part + 1 :])
    own = joint // stride % sizes[part]
    varied = joint + stride * ((own + np.arange(sizes[part])) % sizes[part] - own)
    return varied if masks is None else varied[masks[state, varied]]
