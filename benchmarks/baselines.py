"""Model-based baselines for tables, written as any user would enter an agent in a comparison.

Both count the transitions that they see, and both are scored by the optimal policy of that learned
model. They differ in how they choose what to sample.
"""

from collections import Counter
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp

from onlinepi_gym import FiniteMDP, solve

RESETS = 5_000  # They cost nothing, and show the start states.
GROWTH_BETWEEN_SOLVES = 1.04  # Checkpoints are 10% apart.


class LearnedModel:
    """The counts, with the episode's end as one more state, and the policy that is best in them."""

    def __init__(self, env: Any, gamma: float) -> None:
        self.env = env
        self.gamma = gamma
        self.n_states = self.end = int(env.observation_space.n)
        self.n_actions = int(env.action_space.n)
        self.outcomes: Counter[tuple[int, int]] = Counter()
        self.visits = np.zeros((self.n_states, self.n_actions))
        self.reward_sums = np.zeros((self.n_states, self.n_actions))
        self.policy = np.zeros(self.n_states, int)
        self.n_samples = 0
        self.next_solve = 1.0

    def predict(self, observation: Any, deterministic: bool = True) -> tuple[Any, None]:
        return self.policy[observation], None

    def record(self, state: int, action: int, reward: float, reached: int) -> None:
        self.outcomes[state * self.n_actions + action, reached] += 1
        self.visits[state, action] += 1
        self.reward_sums[state, action] += reward
        self.n_samples += 1
        if self.n_samples >= self.next_solve:
            self.next_solve = GROWTH_BETWEEN_SOLVES * self.n_samples
            self.solve()

    def solve(self) -> None:
        """An action with no samples is left out, and a state with none ends the episode."""
        pairs, reached = np.array(list(self.outcomes)).T
        sampled, rows = np.unique(pairs, return_inverse=True)
        visits = self.visits.ravel()[sampled]
        frequencies = np.array(list(self.outcomes.values())) / visits[rows]
        transitions = sp.csr_array((frequencies, (rows, reached)), (len(sampled), self.end + 1))
        model = FiniteMDP.from_pairs(
            *np.divmod(sampled, self.n_actions),
            transitions,
            self.reward_sums.ravel()[sampled] / visits,
            gamma=self.gamma,
            terminal=np.append(self.visits.sum(axis=1) == 0, True),
        )
        self.policy = solve(model).policy[: self.n_states]


class UniformSampling(LearnedModel):
    """Sample every action at every reachable state equally often, and solve that model."""

    def __init__(self, env: Any, gamma: float, seed: int, simulator: Any) -> None:
        super().__init__(env, gamma)
        self.simulator = simulator
        self.rng = np.random.default_rng(seed)

    def learn(self, total_timesteps: int) -> None:
        states = list(dict.fromkeys(self.env.reset()[0] for _ in range(RESETS)))
        found = set(states)
        while self.n_samples < total_timesteps:
            for state in states:  # The list grows as states are found.
                for action in range(self.n_actions):
                    reached, reward, terminated, _ = self.simulator(state, action, self.rng)
                    self.record(state, action, reward, self.end if terminated else reached)
                    if not terminated and reached not in found:
                        found.add(reached)
                        states.append(reached)


class PrioritisedSweeping(LearnedModel):
    """Prioritised sweeping on real steps (Moore and Atkeson, Machine Learning 13, 1993).

    It explores as they do: an action is taken to be worth `optimistic_value` until it has been
    tried `tries` times.
    """

    def __init__(
        self,
        env: Any,
        gamma: float,
        seed: int,
        optimistic_value: float = 1.0,
        tries: int = 5,
        backups: int = 20,
    ) -> None:
        super().__init__(env, gamma)
        self.rng = np.random.default_rng(seed)
        self.optimistic_value = optimistic_value
        self.tries = tries
        self.backups = backups
        self.q = np.full((self.n_states, self.n_actions), float(optimistic_value))
        self.values = np.append(self.q.max(axis=1), 0.0)
        self.priorities = np.zeros(self.n_states)
        self.counts_into = np.zeros((self.end + 1, self.q.size))
        self.pairs_into = np.zeros((self.end + 1, self.q.size), np.int32)
        self.n_into = np.zeros(self.end + 1, np.int32)

    def learn(self, total_timesteps: int) -> None:
        state, _ = self.env.reset()
        for _ in range(total_timesteps):
            best = np.flatnonzero(self.q[state] == self.q[state].max())
            action = int(best[int(self.rng.random() * len(best))])
            observation, reward, terminated, truncated, _ = self.env.step(action)
            reached = self.end if terminated else observation
            self.record(state, action, reward, reached)
            self.update(state, action, reached)
            state = self.env.reset()[0] if terminated or truncated else observation

    def update(self, state: int, action: int, reached: int) -> None:
        pair = state * self.n_actions + action
        if self.counts_into[reached, pair] == 0:
            self.pairs_into[reached, self.n_into[reached]] = pair
            self.n_into[reached] += 1
        self.counts_into[reached, pair] += 1
        if self.visits[state, action] >= self.tries:
            future = self.gamma * self.counts_into[:, pair] @ self.values
            total = self.reward_sums[state, action] + future
            self.q[state, action] = total / self.visits[state, action]
        self.priorities[state] = np.inf
        model = (self.counts_into, self.pairs_into, self.n_into, self.visits, self.tries)
        sweep(self.q, self.values, self.priorities, self.gamma, self.backups, model)


@numba.njit
def sweep(q: Any, values: Any, priorities: Any, gamma: float, backups: int, model: Any) -> None:
    """Update the states whose values are furthest out of date, and their predecessors' Q."""
    counts_into, pairs_into, n_into, visits, tries = model
    for _ in range(backups):
        state = priorities.argmax()
        if priorities[state] < 1e-9:
            break
        priorities[state] = 0.0
        change = q[state].max() - values[state]
        values[state] += change
        for pair in pairs_into[state, : n_into[state]]:
            before, action = divmod(pair, q.shape[1])
            if visits[before, action] >= tries:
                frequency = counts_into[state, pair] / visits[before, action]
                q[before, action] += gamma * frequency * change
                priorities[before] = abs(q[before].max() - values[before])
