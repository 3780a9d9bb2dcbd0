"""The problems behind the ``OnlinePI/…`` ids, each built from its definition."""

import numpy as np

from ..mdp.model import FiniteMDP
from ..mdp.table import Draft
from ..support.checks import whole_number
from ..support.limits import enforce
from .finite import FiniteMDPEnv


def counterexample(
    *,
    stay_cost: float = 10.0,
    gamma: float = 0.9,
    render_mode: str | None = None,
    strict_actions: bool = False,
) -> FiniteMDPEnv:
    """The paper's counterexample to global optimality, due to Yuchao Li.

    Observations 0, 1 and 2 are the paper's states 1, 2 and 3, and the start is its state 1.
    Nothing ends.

    ===== ======================== ================
    State Action 0                 Action 1
    ===== ======================== ================
    1     go to 2, cost 1          go to 3, cost 0
    2     go to 1, cost 0          go to 3, cost 0
    3     stay, cost `stay_cost`   go to 2, cost 0
    ===== ======================== ================

    The optimal cost is 0 everywhere. Action 0 everywhere, the default base policy, is the paper's
    trap: it is locally optimal over states 1 and 2, and costs (100/19, 90/19, 100).
    """
    goes_to = [[1, 2], [0, 2], [2, 1]]
    mdp = FiniteMDP.from_arrays(
        [[[float(y == target) for y in range(3)] for target in row] for row in goes_to],
        costs=[[1, 0], [0, 0], [stay_cost, 0]],
        gamma=gamma,
        initial=[1, 0, 0],
        state_labels=["1", "2", "3"],
    )
    return FiniteMDPEnv(mdp, render_mode, strict_actions=strict_actions)


def garnet(
    *,
    n_states: int = 100,
    n_actions: int = 4,
    successors: int = 5,
    seed: int = 0,
    gamma: float = 0.95,
    render_mode: str | None = None,
    strict_actions: bool = False,
) -> FiniteMDPEnv:
    """A random problem of any size, the same for the same `seed`.

    Each action leads to `successors` distinct states, with probabilities that cut [0, 1] at
    uniform points, and pays a reward that is drawn once from [0, 1]. The start is uniform, and
    nothing ends.
    """
    n_states, n_actions = (
        whole_number("n_states", n_states, 1),
        whole_number("n_actions", n_actions, 1),
    )
    if (successors := whole_number("successors", successors, 1)) > n_states:
        raise ValueError(f"successors is {successors}, and there are only {n_states} states.")
    n_pairs, rng = n_states * n_actions, np.random.default_rng(whole_number("seed", seed))
    enforce("unpacked_bytes", 21 * n_pairs * successors, "The bytes of the outcomes")
    reached = np.empty((n_pairs, successors), np.int32)
    for i, top in enumerate(range(n_states - successors, n_states)):  # Floyd's distinct sample.
        drawn = rng.integers(top + 1, size=n_pairs)
        reached[:, i] = np.where((reached[:, :i] == drawn[:, None]).any(axis=1), top, drawn)
    draft = Draft(
        np.ones((n_states, n_actions), bool),
        pair=np.repeat(np.arange(n_pairs, dtype=np.int32), successors),
        probability=rng.dirichlet(np.ones(successors), n_pairs).ravel(),
        next_state=reached.ravel(),
        amount=np.repeat(rng.random(n_pairs), successors),
        terminated=np.zeros(reached.size, bool),
        gamma=gamma,
    )
    return FiniteMDPEnv(FiniteMDP(draft), render_mode, strict_actions=strict_actions)
