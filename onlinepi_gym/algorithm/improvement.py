"""Which control replaces μ(x)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..support.fields import Checked, Positive, function, optional
from ..support.types import Ints
from .context import Context
from .estimator import Estimate
from .protocols import Proposer


def best(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the control with the best Q-factor."""
    q = estimate(context.actions(state))
    return int(q.actions[q.gains.argmax()])


best.takes_the_best = True  # type: ignore[attr-defined]


def first(context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
    """Choose the first control that is strictly better, which is all that the paper asks."""
    q = estimate(context.actions(state))
    return int(q.actions[(q.gains > 0).argmax()])


@dataclass(frozen=True)
class Sampled(Checked):
    """Choose the best of a few candidates, for action sets too large to try in full.

    Parameters
    ----------
    candidates
        How many are drawn at a visit, besides the current control and the best known rival.
    proposer
        Your own `Proposer`, which names them one by one. The default draws them uniformly.
    """

    candidates: Positive = 4
    proposer: Annotated[Proposer | None, optional(function)] = None

    compares_few_actions = True

    def __call__(self, context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
        actions = [context.policy.item(state)]
        if (rival := context.estimator.guide.promising_action(state)) is not None:
            actions.append(rival)
        if self.proposer is None:
            allowed = context.n_actions if context.masks is None else context.actions(state)
            actions += context.rng.choice(allowed, self.candidates).tolist()
        found = [estimate(np.array(list(dict.fromkeys(actions))))]
        if self.proposer is not None:
            tried: dict[int, float] = {}
            for _ in range(self.candidates):
                latest = found[-1]
                tried.update(zip(latest.actions.tolist(), latest.values.tolist(), strict=True))
                if (proposed := self.proposer(context, state, dict(tried))) not in tried:
                    found.append(estimate(np.array([proposed])))
        q = max(found, key=lambda q: float(q.gains.max()))
        return int(q.actions[q.gains.argmax()])


@dataclass(frozen=True)
class AgentByAgent:
    """Improve one part of a joint action at a time, with the earlier parts as just improved."""

    compares_few_actions = True
    works_by_agent = True

    def __call__(self, context: Context, state: int, estimate: Callable[[Ints], Estimate]) -> int:
        current: int = context.policy.item(state)
        chosen = current
        for part in range(len(context.action_sizes)):
            q = estimate(_one_part_varied(context, state, chosen, part))
            chosen = int(q.actions[q.gains.argmax()]) if q.gains.any() else current
        return chosen

    def compared_actions(self, context: Context, state: int) -> Ints:
        """Return the joint actions that differ from μ(x) in at most one part."""
        current, parts = context.policy.item(state), range(len(context.action_sizes))
        varied = [_one_part_varied(context, state, current, part) for part in parts]
        return np.unique(np.concatenate(varied))


def _one_part_varied(context: Context, state: int, joint: int, part: int) -> Ints:
    """Return `joint`, and then the allowed joint actions that differ from it in one part."""
    varied = context.current_policy.states.actions.with_part_varied(joint, part)
    return varied if context.masks is None else varied[context.allows(state, varied)]
