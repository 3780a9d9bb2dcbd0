"""The problems behind the ``OnlinePI/…`` ids, each built from its definition."""

from ..mdp.model import FiniteMDP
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
