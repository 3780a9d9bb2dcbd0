"""A `SystemEnv` whose decisions pay off late: selling seats on a network of flights.

Four towns each have a flight to a hub and one back. In each of 200 periods someone asks for a trip
at a low fare or a high one, and is accepted or refused. The high fares come late, so a seat that
is sold early may be missed. The network has the form of Topaloglu's test problems (2009), and
its fares and demands are drawn here.

Run `python envs/airline.py`.
"""

from itertools import permutations

import numpy as np
from gymnasium import spaces
from scipy.optimize import linprog

from onlinepi_gym import OnlinePIAgent, SystemEnv

PERIODS = 200
N_TOWNS = 4
N_FLIGHTS = 2 * N_TOWNS
HUB = N_TOWNS
HIGH_FARE = 8  # Times the low one.
DEMAND_FOR_A_SEAT = 1.6
REFUSE, ACCEPT = range(2)
# The state is the seats left on each flight, the flights that the request needs, its fare and the
# time.
SEATS, NEEDS = slice(N_FLIGHTS), slice(N_FLIGHTS, 2 * N_FLIGHTS)
FARE, TIME = 2 * N_FLIGHTS, 2 * N_FLIGHTS + 1


def draw_market(rng):
    """Return each request's flights and fare, and its probability in each period."""
    trips = list(permutations(range(N_TOWNS + 1), 2))
    flights = np.zeros((len(trips), N_FLIGHTS), int)
    for trip, (origin, destination) in enumerate(trips):
        if origin != HUB:
            flights[trip, origin] = 1
        if destination != HUB:
            flights[trip, N_TOWNS + destination] = 1
    low_fares = flights @ rng.integers(20, 60, N_FLIGHTS)
    popularity = rng.dirichlet(np.full(len(trips), 4))
    is_high = np.clip(np.linspace(-0.5, 1, PERIODS), 0, 1)[:, None]
    chances = np.hstack([(1 - is_high) * popularity, is_high * popularity])
    return np.vstack([flights, flights]), np.r_[low_fares, HIGH_FARE * low_fares], chances


FLIGHTS, FARES, CHANCES = draw_market(np.random.default_rng(0))
DEMANDS, THRESHOLDS = CHANCES.sum(axis=0), CHANCES.cumsum(axis=1)[:, :-1]
CAPACITIES = np.round(DEMANDS @ FLIGHTS / DEMAND_FOR_A_SEAT).astype(int)
# If demand were certain, this plan would be the best. So no policy earns more on average.
PLAN = linprog(-FARES, FLIGHTS.T, CAPACITIES, bounds=[(0, demand) for demand in DEMANDS])
BID_PRICES = -PLAN.ineqlin.marginals


def with_new_request(state, uniform):
    thresholds = THRESHOLDS[np.minimum(state[:, TIME], PERIODS - 1)]
    request = np.count_nonzero(thresholds < uniform[:, None], axis=1)
    state[:, NEEDS] = FLIGHTS[request]
    state[:, FARE] = FARES[request]
    return state


def step(state, answer, uniform):
    is_sold = answer == ACCEPT
    revenue = np.where(is_sold, state[:, FARE], 0)
    state[is_sold, SEATS] -= state[is_sold, NEEDS]
    state[:, TIME] += 1
    return with_new_request(state, uniform), revenue, state[:, TIME] == PERIODS


def noise(rng, n):
    return rng.random(n)


def start(rng, n):
    state = np.zeros((n, TIME + 1), int)
    state[:, SEATS] = CAPACITIES
    return with_new_request(state, noise(rng, n))


def allowed(state):
    mask = np.ones((*state.shape[:-1], 2), bool)
    mask[..., ACCEPT] = (state[..., NEEDS] <= state[..., SEATS]).all(axis=-1)
    return mask


def heuristic(state):
    """Accept a fare that exceeds what the plan says its seats are worth."""
    is_worth_it = state[..., FARE] > state[..., NEEDS] @ BID_PRICES + 1e-6
    return np.where(is_worth_it & allowed(state)[..., ACCEPT], ACCEPT, REFUSE)


env = SystemEnv(
    step,
    noise,
    start,
    observation_space=spaces.Box(0, max(FARES.max(), PERIODS), (TIME + 1,), np.int64),
    action_space=spaces.Discrete(2),
    allowed=allowed,
    gamma=1,
    state_names=[
        *(f"seats on flight {flight}" for flight in range(N_FLIGHTS)),
        *(f"asks for flight {flight}" for flight in range(N_FLIGHTS)),
        *("fare", "time"),
    ],
    action_names=["accept"],
)

if __name__ == "__main__":
    agent = OnlinePIAgent(env, base_policy=heuristic, seed=0)
    print(agent.learn(seconds=60).certificate())
    print(f"No policy earns more than {-PLAN.fun:,.0f} on average.")
