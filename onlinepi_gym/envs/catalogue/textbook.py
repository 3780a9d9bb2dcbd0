"""Problems that make one point each."""

import numpy as np

from ...mdp.model import FiniteMDP
from ...mdp.table import Draft
from ...support.checks import share, whole_number
from ...support.limits import enforce
from . import check_model_size, problem, reward_if, vector_entry_point


@problem
def counterexample(*, stay_cost: float = 10.0, gamma: float = 0.9) -> FiniteMDP:
    """The paper's counterexample to global optimality, due to Yuchao Li.

    Observations 0, 1 and 2 are the paper's states 1, 2 and 3, and the start is its state 1.
    Nothing ends.

    | State | Action 0, loop | Action 1, cross |
    |---|---|---|
    | 1 | go to 2, cost 1 | go to 3, cost 0 |
    | 2 | go to 1, cost 0 | go to 3, cost 0 |
    | 3 | stay, cost `stay_cost` | go to 2, cost 0 |

    The optimal cost is 0 everywhere. Action 0 everywhere, the default base policy, is the paper's
    trap: it is locally optimal over states 1 and 2, and costs (100/19, 90/19, 100).
    """
    return FiniteMDP.from_arrays(
        np.eye(3)[[[1, 2], [0, 2], [2, 1]]],
        costs=[[1, 0], [0, 0], [stay_cost, 0]],
        gamma=gamma,
        initial=[1, 0, 0],
        state_labels=["1", "2", "3"],
        action_labels=["loop", "cross"],
    )


@problem
def two_state(*, pull: float = 0.75, gamma: float = 0.9) -> FiniteMDP:
    """Bertsekas's two states, small enough to solve by hand.

    From either state, control u1 leads to state 1 with probability `pull`, and u2 to state 2. The
    costs are (2, 0.5) in state 1 and (1, 3) in state 2. The start is uniform, and nothing ends.
    The optimal costs are (425/58, 445/58).
    """
    pull = share("pull", pull)
    return FiniteMDP.from_arrays(
        [[[pull, 1 - pull], [1 - pull, pull]]] * 2,
        costs=[[2, 0.5], [1, 3]],
        gamma=gamma,
        axes="state,action,next",
        state_labels=["1", "2"],
        action_labels=["u1", "u2"],
    )


@problem
def river_swim(
    *, length: int = 6, near_reward: float = 0.005, far_reward: float = 1.0, gamma: float = 0.95
) -> FiniteMDP:
    """Swim against the current for a large reward, or drift for a small one.

    The states are the places from 0, where the swimmer starts. Left always works. Right goes back,
    stays or advances with probabilities 0.05, 0.6 and 0.35; at the first place it advances with
    0.6, and at the last it stays with 0.6. Left at the first place pays `near_reward`, and right
    at the last `far_reward`. Nothing ends. The optimal value of the start is 4.6693.
    """
    length = whole_number("length", length, 2)
    check_model_size(f"{length=}", n_states=length, n_outcomes=4 * length)
    last = length - 1

    def outcomes(x: int, stroke: str) -> list[tuple[float, int, float]]:
        if stroke == "left":
            return [(1, max(x - 1, 0), reward_if(x == 0, near_reward))]
        if x == 0:
            return [(0.4, 0, 0), (0.6, 1, 0)]
        if x == last:
            return [(0.4, x - 1, far_reward), (0.6, x, far_reward)]
        return [(0.05, x - 1, 0), (0.6, x, 0), (0.35, x + 1, 0)]

    return FiniteMDP.from_function(outcomes, start=[0], actions=["left", "right"], gamma=gamma)


@problem
def garnet(
    *,
    n_states: int = 100,
    n_actions: int = 4,
    successors: int | None = None,
    seed: int = 0,
    gamma: float = 0.95,
) -> FiniteMDP:
    """A random problem of any size, the same for the same `seed`.

    Each action leads to `successors` distinct states, by default 5 or all, with probabilities that
    cut [0, 1] at uniform points. It pays a reward that is drawn once from [0, 1]. The start is
    uniform, and nothing ends.
    """
    n_states = whole_number("n_states", n_states, 1)
    n_actions = whole_number("n_actions", n_actions, 1)
    if successors is None:
        successors = min(5, n_states)
    successors = whole_number("successors", successors, 1)
    if successors > n_states:
        raise ValueError(f"successors is {successors}, and there are only {n_states} states.")
    n_pairs = n_states * n_actions
    rng = np.random.default_rng(whole_number("seed", seed))
    n_bytes = n_pairs * (32 + 80 * successors)  # The peak while building, measured and rounded up.
    settings = f"{n_states=}, {n_actions=}, {successors=}"
    enforce("unpacked_bytes", n_bytes, f"The bytes to build the model with {settings}")
    reached = np.empty((n_pairs, successors), np.int32)
    # Floyd's algorithm for sampling without replacement, run for all pairs at once.
    for i, top in enumerate(range(n_states - successors, n_states)):
        drawn = rng.integers(top + 1, size=n_pairs)
        is_repeat = (reached[:, :i] == drawn[:, None]).any(axis=1)
        reached[:, i] = np.where(is_repeat, top, drawn)
    return FiniteMDP(
        Draft(
            np.ones((n_states, n_actions), bool),
            pair=np.repeat(np.arange(n_pairs, dtype=np.int32), successors),
            probability=rng.dirichlet(np.ones(successors), n_pairs).ravel(),
            next_state=reached.ravel(),
            amount=np.repeat(rng.random(n_pairs), successors),
            terminated=np.zeros(reached.size, bool),
            gamma=gamma,
        )
    )


counterexample_vector = vector_entry_point(counterexample)
two_state_vector = vector_entry_point(two_state)
river_swim_vector = vector_entry_point(river_swim)
garnet_vector = vector_entry_point(garnet)
