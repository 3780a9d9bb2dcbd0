"""Models that are derived from another: with other actions, without durations, or in stages."""

from dataclasses import replace

import numpy as np

from ..support.limits import enforce
from ..support.types import Bools, Floats
from .base import ModelBase, once_for_each_model, sparse_form
from .table import ROW_TOLERANCE, Draft, executed_pairs

_BYTES_OF_AN_OUTCOME = 100  # While a model is being built.


def to_draft(mdp: ModelBase) -> Draft:
    """Return a draft from which the same model can be built, saved or changed."""
    form = sparse_form(mdp)
    table = form.table
    return Draft(
        mdp.action_mask,
        table.pairs(),
        table.probability,
        table.next_state,
        amount=0.0 - table.reward if mdp.in_costs else table.reward,
        terminated=table.terminated,
        in_costs=mdp.in_costs,
        duration=table.duration if form.has_durations else None,
        gamma=mdp.gamma,
        initial=mdp.initial,
        state_labels=mdp.state_labels,
        action_labels=mdp.action_labels,
    )


def restricted[Model: ModelBase](mdp: Model, mask: Bools) -> Model:
    """Return the model with only the actions that both it and `mask` allow."""
    return type(mdp)(replace(to_draft(mdp), allowed=mdp.action_mask & mask))


def unmasked[Model: ModelBase](mdp: Model) -> Model:
    """Return the model in which a forbidden action runs the state's first allowed one."""
    if mdp.action_mask.all():
        return mdp
    offsets = sparse_form(mdp).table.offsets
    source = executed_pairs(mdp.action_mask)
    lengths = np.diff(offsets)[source]
    pair = np.repeat(np.arange(len(source)), lengths)
    place_in_pair = np.arange(len(pair)) - (lengths.cumsum() - lengths)[pair]
    draft = to_draft(mdp).select(offsets[source][pair] + place_in_pair)
    return type(mdp)(replace(draft, pair=pair, allowed=np.ones_like(mdp.action_mask)))


def under_random_policy[Model: ModelBase](mdp: Model, probabilities: Floats) -> Model:
    """Return the model whose one action draws among the actions with these probabilities."""
    if probabilities.shape != mdp.action_mask.shape:
        raise ValueError(
            f"A policy of probabilities needs the shape {mdp.action_mask.shape}, by state and "
            f"action; its shape is {probabilities.shape}."
        )
    totals = probabilities.sum(axis=1)
    for is_wrong, fault in (
        (~(probabilities >= 0).all(axis=1), "are negative or NaN"),
        (np.abs(totals - 1) > ROW_TOLERANCE, "do not sum to 1"),
        (((probabilities > 0) & ~mdp.action_mask).any(axis=1), "include a forbidden action"),
    ):
        if is_wrong.any():
            state = int(is_wrong.argmax())
            raise ValueError(
                f"The policy's probabilities at state {state} {fault}: {probabilities[state]}."
            )
    draft = to_draft(mdp)
    weights = (probabilities / totals[:, None]).ravel()[draft.pair]
    mixed = replace(
        draft,
        allowed=np.ones((mdp.n_states, 1), bool),
        pair=draft.pair // mdp.n_actions,
        probability=draft.probability * weights,
        action_labels=None,
    )
    return type(mdp)(mixed.select(np.flatnonzero(weights)))


def largest_discount(mdp: ModelBase) -> float:
    """Return the discount of the shortest step, which is γ unless the model has durations."""
    form = sparse_form(mdp)
    return float(mdp.gamma ** form.table.duration.min()) if form.has_durations else mdp.gamma


def ordinary[Model: ModelBase](mdp: Model) -> Model:
    """Return a model without durations that gives every policy the same values."""
    return _ordinary_copy(mdp) if sparse_form(mdp).has_durations else mdp


@once_for_each_model
def _ordinary_copy[Model: ModelBase](mdp: Model) -> Model:
    return without_durations(mdp, largest_discount(mdp))


def without_durations[Model: ModelBase](mdp: Model, gamma: float) -> Model:
    """Return a model with the discount `gamma`, no durations, and the same values.

    An outcome of duration t is discounted by ``mdp.gamma ** t``. It is split in two: one copy
    continues, with probability ``mdp.gamma ** t / gamma``, and the other terminates.
    """
    form = sparse_form(mdp)
    if not form.has_durations:
        return mdp
    continues = np.minimum(mdp.gamma**form.table.duration / gamma, 1) if gamma else 1.0
    draft = to_draft(mdp).select(np.repeat(np.arange(len(form.table.reward)), 2))
    draft.probability[0::2] *= continues
    draft.probability[1::2] *= 1 - continues
    draft.terminated[1::2] = True
    return type(mdp)(replace(draft, duration=None, gamma=gamma))


def in_stages[Model: ModelBase](mdp: Model, steps: int) -> Model:
    """Return a finite horizon as a model whose states are the pairs (time, state).

    The pair (t, x) has the number t × n + x. The last step terminates, and time `steps` is idle.
    """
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
