"""A finite horizon as an ordinary model, whose states are the pairs (time, state)."""

from dataclasses import replace

import numpy as np

from ..support.limits import enforce
from .base import Model
from .transforms import to_draft

_BYTES_OF_AN_OUTCOME = 100  # While a model is being built.


def in_stages(mdp: Model, steps: int) -> Model:
    """Number the pair (t, x) as t × n + x. The last step terminates, and time `steps` is idle."""
    draft, n_states = to_draft(mdp), mdp.n_states
    n_outcomes = len(draft.pair)
    subject = f"a model with a horizon of {steps:,}"
    enforce("enumerated_states", (steps + 1) * n_states, f"The states of {subject}")
    enforce("unpacked_bytes", _BYTES_OF_AN_OUTCOME * steps * n_outcomes, f"The bytes of {subject}")

    # At time `steps`, each allowed pair keeps its first outcome, which is made to end in place.
    _, first_outcomes = np.unique(draft.pair, return_index=True)
    staged = draft.select(np.r_[np.tile(np.arange(n_outcomes), steps), first_outcomes])
    time = np.repeat(np.arange(steps + 1), [*[n_outcomes] * steps, len(first_outcomes)])
    pair = staged.pair + time * mdp.action_mask.size
    is_idle = time == steps
    return type(mdp)(
        replace(
            staged,
            allowed=np.tile(mdp.action_mask, (steps + 1, 1)),
            pair=pair,
            probability=np.where(is_idle, 1.0, staged.probability),
            next_state=np.where(
                is_idle, pair // mdp.n_actions, staged.next_state + (time + 1) * n_states
            ),
            amount=np.where(is_idle, 0.0, staged.amount),
            terminated=staged.terminated | (time >= steps - 1),
            initial=np.r_[mdp.initial, np.zeros(steps * n_states)],
            state_labels=[(t, label) for t in range(steps + 1) for label in mdp.state_labels],
        )
    )
