"""How far the policy may be from optimal, given the counts.

Models are drawn from a posterior: a Dirichlet over each pair's outcomes that have been seen, and a
Student's t around each mean reward. The policy's gap to the optimum is computed exactly in each.
An outcome that was never seen gets no weight, so every pair must first have `ENOUGH_SAMPLES`.
"""

import numpy as np

from ...algorithm.estimator import ENOUGH_SAMPLES, PlausibleGaps
from ...dp.evaluation import evaluate_afresh
from ...dp.policy_iteration import policy_iteration
from ...mdp.model import FiniteMDP
from ...simulators.rollouts import ENDED
from ...support.types import Array, Bools, Floats, Ints
from .constants import PLAUSIBLE_MODELS, REWARD_DEGREES_OF_FREEDOM
from .counts import IS_STOCHASTIC, CountModel, to_mdp


def plausible_gaps(
    counts: CountModel, policy: Ints, allowed: Bools, is_met: Bools
) -> PlausibleGaps:
    """`is_met` marks the states that count, besides those that have or are reached by samples."""
    edges, pairs = counts.used_edges(), counts.pairs[: len(policy)]
    edges = edges[edges["count"] > 0]
    is_met = is_met | pairs["count"].any(axis=1)
    is_met[edges["next"][edges["next"] != ENDED]] = True
    is_needed = allowed & is_met[:, None]
    is_thin = is_needed & ((pairs["count"] < ENOUGH_SAMPLES) | (pairs["is_outdated"] != 0))
    found = PlausibleGaps(np.flatnonzero(is_met), int(is_needed.sum()), int(is_thin.sum()))
    if found.n_thin_pairs > 0 or found.n_pairs == 0:
        return found
    is_certain = not counts.totals[IS_STOCHASTIC] and not edges["squares"].any()
    rng = np.random.default_rng(0)
    gaps = [
        _gaps(to_mdp(_redrawn(edges, allowed.shape[1], rng), allowed), policy)[is_met]
        for _ in range(1 if is_certain else PLAUSIBLE_MODELS)
    ]
    values = evaluate_afresh(to_mdp(edges, allowed), policy).values[is_met]
    return found._replace(gaps=np.array(gaps), largest_value=float(np.abs(values).max()))


def _redrawn(edges: Array, n_actions: int, rng: np.random.Generator) -> Array:
    """Draw plausible counts and mean rewards. A rare outcome borrows its pair's reward variance."""
    pair = edges["state"] * n_actions + edges["action"]
    of_pair = np.bincount(pair, edges["squares"])[pair] / np.bincount(pair, edges["count"])[pair]
    variance = np.maximum(edges["squares"] / np.maximum(edges["count"] - 1, 1), of_pair)
    noise = rng.standard_t(REWARD_DEGREES_OF_FREEDOM, len(edges))
    drawn = edges.copy()
    drawn["reward"] += noise * np.sqrt(variance / edges["count"])
    drawn["count"] = rng.standard_gamma(edges["count"])
    return drawn


def _gaps(model: FiniteMDP, policy: Ints) -> Floats:
    """Return J* − J_μ, by policy iteration from μ, which is seldom far from optimal."""
    values = [found.values for found in policy_iteration(model, policy)]
    return np.maximum(values[-1] - values[0], 0.0)
