"""The long-run cost of a policy in the lost-sales problem, worked out apart from the package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, stats

Policy = Callable[[Any], Any]  # From a batch of states to their orders.
MEAN_DEMAND = 5


def demand_law(demand: str) -> Any:
    if demand == "poisson":
        return stats.poisson(MEAN_DEMAND)
    return stats.geom(1 / (1 + MEAN_DEMAND), loc=-1)


def exact_cost(policy: Policy, lead_time: int, penalty: float, demand: str) -> float:
    """Return the cost of a period under the limiting distribution from the empty state."""
    radix = 256
    places = radix ** np.arange(lead_time)
    amounts, law = np.arange(radix), demand_law(demand)
    exactly, at_least = law.pmf(amounts), law.sf(amounts - 1)
    seen = frontier = np.zeros(1, np.int64)
    sources, targets, probabilities = [], [], []
    while len(frontier):
        x = frontier[:, None] // places % radix
        shifted = np.column_stack([x[:, 1:], policy(x)]) @ places
        row, left = np.nonzero(amounts[: x[:, 0].max() + 1] <= x[:, :1])
        sources.append(frontier[row])
        targets.append(shifted[row] + left)
        probabilities.append(np.where(left == 0, at_least[x[row, 0]], exactly[x[row, 0] - left]))
        frontier = np.setdiff1d(targets[-1], seen)
        seen = np.union1d(seen, frontier)
    ends = [np.searchsorted(seen, np.concatenate(part)) for part in (targets, sources)]
    forward = sparse.csr_array((np.concatenate(probabilities), ends), (len(seen), len(seen)))
    shares = np.zeros(len(seen))
    shares[0] = 1
    for _ in range(20_000):
        change = (forward @ shares - shares) / 2  # Half a step, as the chain may be periodic.
        shares += change
        if np.abs(change).sum() < 1e-11:
            break
    left_over = np.array([exactly[:stock] @ (stock - amounts[:stock]) for stock in amounts])
    costs = left_over + penalty * (MEAN_DEMAND - amounts + left_over)
    return float(shares @ costs[seen % radix])
