"""An env's table is used only while it is true. This module reads it, and keeps checking it."""

import copy
from typing import Any

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.table import Table
from ..mdp.transforms import restricted, unmasked
from ..spaces.states import KnownStates
from ..support.jit import kernel
from ..support.types import Array, Bools, Env, Floats
from .base import ENDED
from .copying.copies import CopyError, EnvCopies, take_snapshot

_CONVINCING = 25.0  # A true table is accused with a probability of e^−25 for each pair.
_PROBED_PAIRS = 3_000


class TableContradicted(Exception):
    """The env did something that its table does not allow. The argument says what."""


class TrustedTable:
    """The model in the table of some equal envs. Its checks raise `TableContradicted`.

    Attributes
    ----------
    model
        The model, with the env's masks if they are used.
    needs_probe
        Whether the env's `step` is the user's own code, and has not been tried against the table.
    """

    def __init__(self, envs: list[Env], states: KnownStates, gamma: float, use_masks: bool) -> None:
        self._env = envs[0]
        self._states = states
        model = FiniteMDP.from_env(self._env, gamma=gamma)
        self._as_read = sparse_form(model)
        for index, env in enumerate(envs[1:], start=1):
            if self._differs(env, gamma):
                raise ValueError(
                    f"Env {index} of the vector has another table than env 0. One policy of the "
                    "observation cannot serve different problems: build an agent for each."
                )
        self.needs_probe = not steps_by_table(self._env)
        has_own_model = isinstance(getattr(self._env.unwrapped, "mdp", None), FiniteMDP)
        if not use_masks:
            model = unmasked(model)
        elif self.needs_probe or not has_own_model:
            masks = table_masks(self._env, model.n_states)
            model = model if masks is None else restricted(model, masks)
        self.model = model
        self._table = sparse_form(model).table
        self._counts = np.zeros(len(self._table.reward), np.int64)
        self._evidence = np.zeros(model.action_mask.size)

    def has_changed(self) -> bool:
        """Say whether the env now shows another table."""
        return self._differs(self._env, self.model.gamma)

    def check_transition(self, state: int, action: int, reward: float, reached: int) -> None:
        """Check one transition, and the frequencies of all those at its state and action."""
        if not self.model.action_mask[state, action]:
            return
        pair = state * self.model.n_actions + action
        evidence = _weigh(self._table, pair, reached, reward, self._counts, self._evidence)
        if evidence < _CONVINCING:
            return
        states = self._states
        place = f"at state {states.label(state)}, action {states.actions.label(action)}"
        if evidence < np.inf:
            raise TableContradicted(
                f"{place}, the env's outcomes do not come with the probabilities in its table"
            )
        result = "ended the episode" if reached == ENDED else f"went to {states.label(reached)}"
        raise TableContradicted(
            f"{place}, the env {result} with reward {reward:g}, which contradicts its table"
        )

    def check_mask(self, state: int, mask: Bools) -> None:
        if mask.tobytes() != self.model.action_mask[state].tobytes():
            raise TableContradicted(
                f"at state {self._states.label(state)}, the env's action mask contradicts its table"
            )

    def probe(self, env: Env, copies: EnvCopies) -> None:
        """Check the table's pairs on copies of `env` that are put in each state."""
        try:
            snapshot = take_snapshot(copies.copier, env)
        except CopyError:  # Real transitions are then the only evidence.
            return
        copies.outside.search(snapshot.shared)
        with copies.isolated():
            copies.reseed(0)
            for state, action in self._pairs_to_probe():
                copies.restore(snapshot)
                copies.env.unwrapped.s = self._states.key(state)
                step = copies.step(action)
                reached = ENDED if step.key is None else self._states.meet(step.key, None)
                self.check_transition(state, action, step.reward, reached)

    def _pairs_to_probe(self) -> list[list[int]]:
        """List allowed (state, action) at states that a run can be in, evenly thinned."""
        model = self.model
        onward = sparse_form(model).onward
        is_entered = model.initial > 0
        is_entered[onward.indices] = True
        can_go_on = np.diff(onward.indptr[:: model.n_actions]) > 0
        pairs = np.argwhere(model.action_mask & (is_entered & can_go_on)[:, None])
        return list(pairs[:: len(pairs) // _PROBED_PAIRS + 1].tolist())

    def _differs(self, env: Env, gamma: float) -> bool:
        return sparse_form(FiniteMDP.from_env(env, gamma=gamma)).digest != self._as_read.digest


def steps_by_table(env: Env) -> bool:
    """Say whether the env's step and masks are code that is known to follow its table."""
    methods = (getattr(env.unwrapped, name, None) for name in ("step", "action_masks"))
    modules = [str(getattr(method, "__module__", "")) for method in methods if method]
    known = ("gymnasium.envs.toy_text.", "onlinepi_gym.envs.")
    return all(module.startswith(known) for module in modules)


def table_masks(env: Env, n_states: int) -> Bools | None:
    """Ask a toy-text env for the mask of every state, if it has a way to say."""
    core: Any = env.unwrapped
    start = int(core.observation_space.start)
    if type(core).__module__.startswith("gymnasium.") and hasattr(core, "action_mask"):  # Taxi
        return np.array([core.action_mask(start + state) for state in range(n_states)], bool)
    if not callable(getattr(core, "action_masks", None)):
        return None
    stand_in = copy.copy(core)
    masks = []
    for state in range(n_states):
        stand_in.s = start + state
        try:
            masks.append(np.array(stand_in.action_masks(), bool))
        except Exception:  # Its state is not `s`. The real masks will contradict the table.
            return None
    found = np.array(masks)
    found[~found.any(axis=1)] = True
    return found


@kernel
def _weigh(
    table: Table, pair: int, next_state: int, reward: float, counts: Array, evidence: Floats
) -> float:
    """Weigh one transition against the table, and return the log evidence at its pair.

    The evidence is a likelihood ratio between the frequencies in `counts` and the table's
    probabilities. If the table is true, it ever exceeds e^k with a probability of at most e^−k.
    It is infinite for a transition that the table does not hold.
    """
    start, stop = table.offsets[pair], table.offsets[pair + 1]
    match = -1
    probability = 0.0
    total = 0.0
    for outcome in range(start, stop):
        total += counts[outcome]
        reached = ENDED if table.terminated[outcome] else table.next_state[outcome]
        expected = table.reward[outcome]
        if reached == next_state and abs(reward - expected) <= 1e-6 * abs(expected):
            probability += table.probability[outcome]
            if match < 0:
                match = outcome
    if match < 0:
        return np.inf
    prior = 2.0 * (stop - start)
    evidence[pair] += np.log((counts[match] / probability + prior) / (total + prior))
    counts[match] += 1
    return float(evidence[pair])
