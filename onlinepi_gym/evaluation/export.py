"""The policy of `predict` as an ONNX model: a network, or a table over `Discrete` observations."""

import json
from pathlib import Path

import numpy as np

from .. import __version__
from ..algorithm.loop import Loop
from ..fitted.models.features import MAX_ONE_HOT
from ..fitted.models.network import Weights
from ..spaces.actions import Actions
from ..spaces.observations import DiscreteCoder, PartsCoder
from ..spaces.states import KnownStates
from ..support.files import atomic_write
from ..support.limits import enforce
from ..support.onnx_graph import OnnxGraph
from ..support.types import Array, Bools
from .predicting import controls_at

_LISTING = "Or policy_table(observations) lists its actions at any states."
_NO_FIT = (
    "no fit has passed its test, so it is still the base_policy, or a table over observations that "
    "are not Discrete. Fit a network, with q_factors='approximate', and let it learn for longer."
)


def export_onnx(loop: Loop, path: Path) -> None:
    states, network = loop.problem.states, _network(loop)
    coder, actions, graph = states.coder, states.actions, OnnxGraph()
    shape = (
        (coder.n_numbers,) if isinstance(coder, PartsCoder) else coder.description.get("shape", ())
    )
    observation = graph.input("observation", np.float32, shape)
    mask = _mask(graph, states) if states.has_masks else None
    if network is not None:
        action = _best(graph, _scores(graph, network, observation), mask, actions)
    else:
        assert isinstance(coder, DiscreteCoder)
        enforce("enumerated_states", coder.n, "The states of the exported table")
        row = _row(graph, observation, coder)
        if mask is None:
            table = actions.flat(controls_at(loop, list(coder.observations)))
            action = graph.node("Gather", table.astype(np.int64), row)
        else:
            action = _best(graph, graph.node("Gather", _ranks(loop, coder), row), mask, actions)
    graph.output("action", action, np.int64, actions.shape)
    names = {"state_names": states.names.state, "action_names": states.names.action}
    about = {key: json.dumps(value) for key, value in names.items() if value}
    with atomic_write(path) as file:
        file.write(graph.to_bytes("onlinepi_gym", __version__, about))


def _network(loop: Loop) -> Weights | None:
    """Return the weights to export, or None for a table. Refuse a policy that is neither."""
    states, fit = loop.problem.states, loop.policy.fit
    objection = _NO_FIT if fit is None or loop.policy.has_switches else fit.objection_to_export
    coder = states.coder
    if isinstance(coder, DiscreteCoder) and (
        objection or states.is_listed or coder.n <= MAX_ONE_HOT
    ):
        return None
    if fit is None or objection:
        raise ValueError(f"The policy cannot be exported, because {objection} {_LISTING}")
    weights: Weights = fit.weights
    return weights


def _scores(graph: OnnxGraph, weights: Weights, observation: str) -> str:
    """Compute what `network.outputs` does. Only the standardising needs 64 bits."""
    numbers = graph.node("Reshape", observation, np.array([0, weights.n_features]))
    centred = graph.node("Sub", graph.cast(numbers, np.float64), weights.centre)
    inputs = graph.cast(graph.node("Mul", centred, 1 / weights.scale), np.float32)
    first = graph.node("Relu", graph.node("Gemm", inputs, weights.first, weights.first_bias))
    second = graph.node("Relu", graph.node("Gemm", first, weights.second, weights.second_bias))
    last = graph.node("Gemm", second, weights.last, weights.last_bias)
    return graph.node("Gemm", inputs, weights.linear, last)


def _row(graph: OnnxGraph, observation: str, coder: DiscreteCoder) -> str:
    """Return the table's row. A negative one would count from the end, so it is made to fail."""
    row = graph.node("Sub", graph.cast(observation, np.int64), np.array(coder.start))
    return graph.node("Where", graph.node("Less", row, np.array(0)), np.array(coder.n), row)


def _ranks(loop: Loop, coder: DiscreteCoder) -> Array:
    """Score the choices at each state in the order that `predict` takes them as they are masked."""
    actions, left = loop.problem.states.actions, _known_masks(loop, coder)
    scores, rows = np.zeros(left.shape, np.float32), np.arange(coder.n)
    for score in range(max(actions.part_sizes), 0, -1):
        chosen = actions.flags(controls_at(loop, (coder.start + rows).tolist(), left[rows]))
        scores[rows] = np.maximum(scores[rows], np.where(chosen, score, 0))
        counts = np.add.reduceat(left[rows], actions.offsets, axis=1, dtype=int)
        has_others = np.repeat(counts > 1, actions.part_sizes, axis=1)
        left[rows] &= ~(chosen & has_others)
        rows = rows[has_others.any(axis=1)]
    return scores


def _known_masks(loop: Loop, coder: DiscreteCoder) -> Bools:
    """Return each state's mask, as far as it is known. One that allows nothing is ignored."""
    states, sampler = loop.problem.states, loop.problem.sampler
    enforce("unpacked_bytes", 5 * coder.n * states.actions.mask_size, "The bytes of the table")
    masks = np.ones((coder.n, states.actions.mask_size), bool)
    if states.is_listed and states.masks is not None:
        masks[:] = states.masks
    points = None if sampler is None else sampler.points_at(list(coder.observations))
    if points is not None and points.masks is not None:
        masks[:] = points.masks
    masks[~np.logical_or.reduceat(masks, states.actions.offsets, axis=1).all(axis=1)] = True
    return masks


def _mask(graph: OnnxGraph, states: KnownStates) -> str:
    """Take masks with the parts side by side, unless the env's forbid combinations of parts."""
    actions = states.actions
    if actions.by_part or len(actions.sizes) == 1 or _ties_parts_together(states):
        return graph.input("action_mask", bool, (actions.mask_size,))
    given = graph.input("action_mask", bool, (sum(actions.sizes),))
    choices = np.indices(actions.sizes).reshape(len(actions.sizes), -1)
    places = choices + np.cumsum([0, *actions.sizes[:-1]])[:, None]
    mask, *others = (graph.node("Gather", given, own, axis=1) for own in places)
    for other in others:
        mask = graph.node("And", mask, other)
    return mask


def _ties_parts_together(states: KnownStates) -> bool:
    by_part = Actions(states.actions.description, by_part=True)
    try:
        for mask in () if states.masks is None else states.masks[: states.count]:
            by_part.mask(mask)
    except ValueError:
        return True
    return False


def _best(graph: OnnxGraph, scores: str, mask: str | None, actions: Actions) -> str:
    """Return the env's action whose parts are each the best allowed."""
    if mask is not None:
        scores = graph.node("Where", mask, scores, np.array(-np.inf, np.float32))
    if not actions.by_part:
        listed = actions.flat(np.arange(actions.n)).astype(np.int64)
        return graph.node("Gather", listed, graph.node("ArgMax", scores, axis=1, keepdims=0))
    choices = []
    for offset, size in zip(actions.offsets.tolist(), actions.sizes, strict=True):
        own = graph.node("Gather", scores, offset + np.arange(size), axis=1)
        choices.append(graph.node("ArgMax", own, axis=1))
    parts = graph.node("Add", graph.node("Concat", *choices, axis=1), np.array(actions.starts))
    return graph.node("Reshape", parts, np.array([0, *actions.shape]))
