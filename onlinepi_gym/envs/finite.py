"""`FiniteMDPEnv`: a model as a Gymnasium environment."""

import operator
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
import scipy.sparse as sp
from gymnasium import spaces

from ..dp.operators import require_model
from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.toy_text import check_spaces
from ..support.checks import unknown
from ..support.types import Bools, Floats, Matrix
from . import rendering

Outcomes = list[tuple[float, int, float, bool]]


class FiniteMDPEnv(gym.Env[int, int]):
    """A `FiniteMDP` as an environment that exposes its transition matrices.

    Observations and actions are `Discrete`. An episode starts from ``mdp.initial``, or from
    ``reset(options={"state": 3})``, and ends with an outcome that terminates. A cost is paid as a
    negative reward. Each `info` holds ``"action_mask"``, and after a step also ``"prob"``, the
    probability of the outcome, and for a semi-Markov model ``"duration"``.

    A forbidden action runs the state's first allowed one, which leaves the optimum unchanged for
    learners that ignore masks. ``info["action_replaced"]`` says whether that happened, and
    ``info["action"]`` is the action that ran.

    Parameters
    ----------
    mdp
        The model.
    render_mode
        None, ``"ansi"``, ``"rgb_array"`` or ``"human"``. The last opens a window if pygame is
        installed and there is a display, and otherwise prints.
    strict_actions
        Raise on a forbidden action.

    Attributes
    ----------
    s : int or None
        The current state.
    """

    metadata: dict[str, Any] = rendering.METADATA

    def __init__(
        self, mdp: FiniteMDP, render_mode: str | None = None, *, strict_actions: bool = False
    ) -> None:
        require_model(mdp)
        self._mdp = mdp
        self.render_mode = render_mode
        self.strict_actions = strict_actions
        self.observation_space: gym.Space[Any] = spaces.Discrete(mdp.n_states)
        self.action_space: gym.Space[Any] = spaces.Discrete(mdp.n_actions)
        self.s: int | None = None
        self._ended = False
        self._screen = rendering.Screen(render_mode)

    @property
    def mdp(self) -> FiniteMDP:
        """The model. Assign another of the same size to change the env as it runs."""
        return self._mdp

    @mdp.setter
    def mdp(self, mdp: FiniteMDP) -> None:
        require_model(mdp)
        check_spaces(mdp.action_mask.shape, self)
        self._mdp = mdp

    @property
    def P(self) -> Mapping[int, dict[int, Outcomes]]:
        """The toy-text table, as a read-only view.

        ``P[state][action]`` lists (probability, next state, reward, terminated), and is empty for
        a forbidden action.
        """
        return _TableView(self._mdp)

    @property
    def initial_state_distrib(self) -> Floats:
        """The distribution of the start state."""
        return self._mdp.initial

    @property
    def reward_matrix(self) -> Floats:
        """The expected reward of each (state, action), and 0 where the action is forbidden.

        Do not hand this and `transition_matrix` to another solver. They leave out termination, so
        the rewards would go on after the episode ends. Use ``mdp.to_arrays``.
        """
        return sparse_form(self._mdp).rewards

    def transition_matrix(self, action: int) -> Matrix:
        """Return p_xy(action) as a sparse array, terminating outcomes included.

        A row sums to 1 where the action is allowed, and is zero where it is not.

        Do not hand this and `reward_matrix` to another solver. They do not say which outcomes end
        the episode, so it would solve another problem: at γ = 0.99, CliffWalking's start is then
        worth −100 in place of −12.25. Use ``mdp.to_arrays``, which accounts for termination.
        """
        mdp = self._mdp
        table = sparse_form(mdp).table
        entries = (table.probability, table.next_state, table.offsets)
        rows = sp.csr_array(entries, shape=(mdp.action_mask.size, mdp.n_states))
        matrix = rows[_index("action", action, mdp.n_actions) :: mdp.n_actions].copy()
        matrix.sum_duplicates()
        return matrix

    def action_masks(self) -> Bools:
        """Return which actions the current state allows."""
        if self.s is None:
            raise gym.error.ResetNeeded("Call reset() before action_masks().")
        return np.array(self._mdp.action_mask[self.s])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[int, dict[str, Any]]:
        """Start an episode, in ``options["state"]`` if that is given."""
        options = reset_options(options)
        super().reset(seed=seed)
        form = sparse_form(self._mdp)
        if "state" in options:
            self.s = _index("start state", options["state"], self._mdp.n_states)
        else:
            self.s = form.draw_start(self.np_random.random())
        self._ended = False
        if self.render_mode == "human":
            self.render()
        return self.s, {"action_mask": form.info_masks[self.s].copy()}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Apply `action`, and draw the outcome."""
        state = self.s
        mdp = self._mdp
        if state is None or self._ended:
            when = "before the first reset" if state is None else "after the episode ended"
            raise gym.error.ResetNeeded(f"step() was called {when}. Call reset() first.")
        if type(action) is not int or not 0 <= action < mdp.n_actions:
            action = _index("action", action, mdp.n_actions)
        form = sparse_form(mdp)
        offsets, probability, next_state, reward, terminated, duration = form.memory_views
        pair = state * mdp.n_actions + action
        is_forbidden = offsets[pair] == offsets[pair + 1]
        if is_forbidden:
            if self.strict_actions:
                raise forbidden_action_error(mdp, state, action)
            action = int(mdp.action_mask[state].argmax())  # The first allowed action.
            pair = state * mdp.n_actions + action
        outcome = offsets[pair]
        last = offsets[pair + 1] - 1
        if outcome < last:
            # The attribute is quicker than the property, which creates the generator if need be.
            remainder = (self._np_random or self.np_random).random()
            while outcome < last:
                remainder -= probability[outcome]
                if remainder < 0:
                    break
                outcome += 1
        self.s = state = next_state[outcome]
        self._ended = ended = terminated[outcome]
        if self.render_mode == "human":
            self.render()
        info = {
            "prob": probability[outcome],
            "action_mask": form.info_masks[state].copy(),
            "action": action,
            "action_replaced": is_forbidden,
        }
        if duration:
            info["duration"] = duration[outcome]
        return state, reward[outcome], ended, False, info

    def render(self) -> Any:
        """Show the current state: on its grid if there is one, and otherwise among the others."""
        if self.s is None:
            return None
        picture = partial(rendering.picture, self._mdp, self.s)
        text = partial(rendering.text, self._mdp, self.s)
        return self._screen.render(self, picture, text)

    def close(self) -> None:
        """Close the window, if one is open."""
        self._screen.close()


class _TableView(Mapping[int, dict[int, Outcomes]]):
    """The toy-text table of a model, built a state at a time as it is read."""

    def __init__(self, mdp: FiniteMDP) -> None:
        self._mdp = mdp

    def __getitem__(self, state: int) -> dict[int, Outcomes]:
        if not (isinstance(state, int | np.integer) and 0 <= state < len(self)):
            raise KeyError(state)
        table = sparse_form(self._mdp).table
        n_actions = self._mdp.n_actions
        return {
            action: table.outcomes(int(state) * n_actions + action) for action in range(n_actions)
        }

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return self._mdp.n_states


def forbidden_action_error(mdp: FiniteMDP, state: int, action: int) -> ValueError:
    """Return the error that an env with `strict_actions` raises."""
    allowed = np.flatnonzero(mdp.action_mask[state]).tolist()
    return ValueError(
        f"Forbidden: state {state}, action {action}. The actions allowed there are {allowed}."
    )


def reset_options(
    options: dict[str, Any] | None, known: tuple[str, ...] = ("state",)
) -> dict[str, Any]:
    """Check and return the options of a reset."""
    options = options or {}
    for name in options:
        if name not in known:
            raise ValueError(unknown("reset option", name, known))
    return options


def _index(name: str, value: Any, size: int) -> int:
    try:
        index = operator.index(value)
    except TypeError:
        index = -1
    if not 0 <= index < size:
        raise ValueError(f"The {name} must be a whole number from 0 to {size - 1}, not {value!r}.")
    return index
