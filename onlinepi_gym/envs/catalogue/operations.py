"""Problems from operations research."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import pdtrc

from ...mdp.model import FiniteMDP
from ...support.checks import not_negative, share, whole_number
from ...support.limits import enforce
from ...support.types import Floats
from . import check_model_size, problem, reward_if, vector_entry_point


@problem
def forest(
    *,
    n_ages: int = 3,
    fire: float = 0.1,
    wait_reward: float = 4.0,
    cut_reward: float = 2.0,
    gamma: float = 0.9,
) -> FiniteMDP:
    """Keep a forest for its wildlife, or cut it for wood, before a fire takes it.

    The state is the age, from 0 at the start. Each year a fire resets it with probability `fire`,
    and so does cutting. The oldest forest pays `wait_reward` or `cut_reward`; cutting a younger
    one pays 1, and the youngest nothing. Nothing ends. The optimal values are (26.244, 29.484,
    33.484).
    """
    n_ages = whole_number("n_ages", n_ages, 2)
    check_model_size(f"{n_ages=}", n_states=n_ages, n_outcomes=3 * n_ages)
    oldest = n_ages - 1
    fire = share("fire", fire)

    def outcomes(age: int, action: str) -> list[tuple[float, int, float]]:
        if action == "cut":
            return [(1, 0, cut_reward if age == oldest else min(age, 1))]
        reward = reward_if(age == oldest, wait_reward)
        return [(fire, 0, reward), (1 - fire, min(age + 1, oldest), reward)]

    start = _start_at_zero(oldest)
    return FiniteMDP.from_function(outcomes, start=start, actions=["wait", "cut"], gamma=gamma)


@problem
def jacks_car_rental(
    *,
    max_cars: int = 20,
    max_move: int = 5,
    requests: Sequence[float] = (3, 4),
    returns: Sequence[float] = (3, 2),
    rent: float = 10.0,
    move_cost: float = 2.0,
    gamma: float = 0.9,
) -> FiniteMDP:
    """Move cars overnight between two rental sites: Sutton and Barto's Example 4.2.

    A state is the cars at (the first site, the second), and an action the cars moved from the
    first to the second. The day's `requests` and `returns` at each site are Poisson with these
    means. A step pays the expected rent, less the cost of the move. The start is uniform, and
    nothing ends. The optimal values of (0, 0) and (20, 20) are 421.414 and 636.990.
    """
    max_cars = whole_number("max_cars", max_cars, 1)
    max_move = whole_number("max_move", max_move)
    if not np.shape(requests) == np.shape(returns) == (2,):
        raise ValueError("requests and returns must each hold two means, one for each site.")
    n_bytes = 100 * (max_cars + 1) ** 4 * (2 * max_move + 1)
    enforce(
        "unpacked_bytes", n_bytes, f"The bytes to build the model with {max_cars=}, {max_move=}"
    )
    requests_a, requests_b = requests
    returns_a, returns_b = returns
    day_a, rented_a = _rental_day(max_cars, requests_a, returns_a)
    day_b, rented_b = _rental_day(max_cars, requests_b, returns_b)
    states = list(itertools.product(range(max_cars + 1), repeat=2))
    moves = np.arange(-max_move, max_move + 1)

    # The cars at the sites a and b: in the evening by state, and next morning by (state, action).
    evening_a = np.array(states)[:, [0]]
    evening_b = np.array(states)[:, [1]]
    morning_a = np.clip(evening_a - moves, 0, max_cars)
    morning_b = np.clip(evening_b + moves, 0, max_cars)
    # The sites are independent, so their probabilities multiply.
    transitions = day_a[morning_a][..., :, None] * day_b[morning_b][..., None, :]
    return FiniteMDP.from_arrays(
        transitions.reshape(len(states), len(moves), len(states)),
        rent * (rented_a[morning_a] + rented_b[morning_b]) - move_cost * np.abs(moves),
        gamma=gamma,
        axes="state,action,next",
        action_mask=(moves <= evening_a) & (-moves <= evening_b),
        state_labels=states,
        action_labels=moves.tolist(),
    )


@problem
def inventory(
    *,
    capacity: int = 12,
    demand: float = 3.0,
    order_cost: float = 6.0,
    unit_cost: float = 2.0,
    holding_cost: float = 0.5,
    shortage_cost: float = 8.0,
    gamma: float = 0.95,
) -> FiniteMDP:
    """Order stock against a Poisson demand, where each order has a fixed cost.

    The state is the stock, from none at the start, and the action is the order, which arrives at
    once and must fit in `capacity`. Stock left over costs `holding_cost` a unit, and a sale that
    is lost `shortage_cost`. Nothing ends. The optimal policy orders up to 9 when the stock is
    below 3.
    """
    capacity = whole_number("capacity", capacity, 1)
    # There are k ways to have k − 1 units available, each with k outcomes: a sum of squares.
    n_outcomes = (capacity + 1) * (capacity + 2) * (2 * capacity + 3) // 6
    check_model_size(f"{capacity=}", n_states=capacity + 1, n_outcomes=n_outcomes)

    def outcomes(stock: int, order: int) -> Iterator[tuple[float, int, float]]:
        available = stock + order
        probabilities = _poisson("demand", demand, available)
        mean_lost = demand - probabilities @ np.arange(available + 1)
        fixed_cost = order_cost if order > 0 else 0.0
        for sold, probability in enumerate(probabilities):
            left = available - sold
            cost = fixed_cost + unit_cost * order + holding_cost * left
            if left == 0 and probability > 0:
                # Sales are lost only in this outcome, so it is charged their conditional mean.
                cost += shortage_cost * mean_lost / probability
            yield probability, left, cost

    return FiniteMDP.from_function(
        outcomes,
        start=_start_at_zero(capacity),
        actions=lambda stock: range(capacity - stock + 1),
        gamma=gamma,
        in_costs=True,
    )


@problem
def machine_replacement(
    *,
    n_levels: int = 8,
    wear: float = 0.4,
    running_cost: float = 2.0,
    replacement_cost: float = 20.0,
    gamma: float = 0.95,
) -> FiniteMDP:
    """Keep a machine that costs more as it wears, or replace it.

    The state is the level of wear, from 0 at the start. A period of keeping costs `running_cost`
    times the level, which then rises with probability `wear`. Replacing takes a period. Nothing
    ends. The optimal policy replaces from level 3.
    """
    n_levels = whole_number("n_levels", n_levels, 2)
    check_model_size(f"{n_levels=}", n_states=n_levels, n_outcomes=3 * n_levels)
    worst = n_levels - 1
    wear = share("wear", wear)

    def outcomes(level: int, action: str) -> list[tuple[float, int, Any]]:
        if action == "replace":
            return [(1, 0, replacement_cost)]
        cost = running_cost * level
        return [(1 - wear, level, cost), (wear, min(level + 1, worst), cost)]

    start = _start_at_zero(worst)
    return FiniteMDP.from_function(
        outcomes, start=start, actions=["keep", "replace"], gamma=gamma, in_costs=True
    )


@problem
def maintenance(
    *,
    breakdown: float = 0.3,
    overhaul_time: float = 1.5,
    repair_time: float = 6.0,
    gamma: float = 0.97,
) -> FiniteMDP:
    """Overhaul a worn machine, or run it until it breaks: a semi-Markov problem.

    A good machine earns 40 in a run of 4 days, after which it is worn half the time. A worn one
    earns 24 in 3 days, or with probability `breakdown` earns 5 and breaks after one. An overhaul
    costs 10 and a repair 30. The start is good, and nothing ends. `gamma` discounts one day.
    """
    breakdown = share("breakdown", breakdown)
    table: dict[str, Any] = {
        "good": {"run": [(0.5, "good", 40, False, 4), (0.5, "worn", 40, False, 4)]},
        "worn": {
            "run": [(1 - breakdown, "worn", 24, False, 3), (breakdown, "broken", 5, False, 1)],
            "overhaul": [(1, "good", -10, False, overhaul_time)],
        },
        "broken": {"repair": [(1, "good", -30, False, repair_time)]},
    }
    return FiniteMDP.from_function(
        lambda state, action: table[state][action],
        start=["good"],
        actions=lambda state: list(table[state]),
        gamma=gamma,
    )


def _start_at_zero(last: int) -> dict[int, float]:
    """Start in state 0. The states up to `last` are listed so that they are numbered in order."""
    return {state: 1.0 if state == 0 else 0.0 for state in range(last + 1)}


def _poisson(name: str, mean: float, last: int) -> Floats:
    """Return the Poisson probabilities of 0 to `last`, where `last` stands for "at least"."""
    above = pdtrc(np.arange(last), not_negative(name, mean))
    return np.asarray(-np.diff(above, prepend=1, append=0), float)


def _rental_day(max_cars: int, requests: float, returns: float) -> tuple[Floats, Floats]:
    """Return one site's transition matrix from morning to evening, and the mean cars rented.

    Both are indexed by the number of cars in the morning.
    """
    rentals = np.zeros((max_cars + 1, max_cars + 1))
    arrivals = np.zeros((max_cars + 1, max_cars + 1))
    for cars in range(max_cars + 1):
        rentals[cars, : cars + 1] = _poisson("requests", requests, cars)[::-1]
        arrivals[cars, cars:] = _poisson("returns", returns, max_cars - cars)
    counts = np.arange(max_cars + 1)
    return rentals @ arrivals, counts - rentals @ counts


forest_vector = vector_entry_point(forest)
jacks_car_rental_vector = vector_entry_point(jacks_car_rental)
inventory_vector = vector_entry_point(inventory)
machine_replacement_vector = vector_entry_point(machine_replacement)
maintenance_vector = vector_entry_point(maintenance)
