"""The ``.npz`` model file: the sparse table as it is in memory."""

from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..support.checks import discount, flag, whole_number
from ..support.files import blame_file, read_archive, write_archive
from .table import Draft, empty_mask

VERSION = 1


def write_npz(path: Path, draft: Draft) -> None:
    """Save a draft of a valid model."""
    n_states, n_actions = draft.allowed.shape
    header = {
        "n_states": n_states,
        "n_actions": n_actions,
        "gamma": draft.gamma,
        "in_costs": draft.in_costs,
        "state_labels": _labels_to_json(draft.state_labels),
        "action_labels": _labels_to_json(draft.action_labels),
    }
    names = ("pair", "probability", "next_state", "amount", "terminated", "initial")
    arrays = {name: getattr(draft, name) for name in names}
    if draft.duration is not None:
        arrays["duration"] = draft.duration
    write_archive(path, "model", VERSION, header, arrays)


def read_npz(path: Path) -> Draft:
    """Read a model file. The draft is validated afterwards, like any other."""
    header, arrays = read_archive(path, "model", VERSION)
    with blame_file(path, "model"):
        n_states = whole_number("n_states", header["n_states"])
        initial = arrays.take("initial", np.float64, n_states)
        allowed = empty_mask(n_states, whole_number("n_actions", header["n_actions"]))
        pair = arrays.indices("pair", allowed.size)
        allowed.flat[pair] = True
        duration = arrays.take("duration", np.float64, len(pair)) if "duration" in arrays else None
        return Draft(
            allowed,
            pair,
            probability=arrays.take("probability", np.float64, len(pair)),
            next_state=arrays.take("next_state", np.int64, len(pair)),
            amount=arrays.take("amount", np.float64, len(pair)),
            terminated=arrays.take("terminated", np.bool_, len(pair)),
            in_costs=flag("in_costs", header["in_costs"]),
            duration=duration,
            gamma=discount(header["gamma"]),
            initial=initial,
            state_labels=_labels_from_json(header["state_labels"]),
            action_labels=_labels_from_json(header["action_labels"]),
        )


def _labels_to_json(labels: Sequence[Hashable] | None) -> list[Any] | None:
    if labels is None or labels == range(len(labels)):
        return None
    return [_label_to_json(label) for label in labels]


def _label_to_json(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_label_to_json(part) for part in label]
    return label if label is None or isinstance(label, str | int | float) else repr(label)


def _labels_from_json(labels: Any) -> list[Hashable] | None:
    return None if labels is None else [_label_from_json(label) for label in labels]


def _label_from_json(label: Any) -> Hashable:
    if isinstance(label, dict):
        raise ValueError(f"{label} is not a label")
    return tuple(map(_label_from_json, label)) if isinstance(label, list) else label
