"""An env's table is used only while it is true. This module reads it, and keeps checking it."""

import numpy as np

from ..mdp.base import sparse_form
from ..mdp.model import FiniteMDP
from ..mdp.table import Table
from ..mdp.toy_text import steps_by_table
from ..mdp.transforms import restricted, unmasked
from ..simulators.copies.copies import CopyError, EnvCopies
from ..simulators.rollouts import ENDED
from ..spaces.masks import mask_method
from ..spaces.states import KnownStates
from ..support.jit import kernel
from ..support.ownership import module_of
from ..support.types import Array, Bools, Env, Floats
from ..support.wrappers import Restating, core_of, layers, outer_layers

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
        self.needs_probe = not steps_by_table(self._env)
        try:
            model = FiniteMDP.from_env(self._env, gamma=gamma)
        except ValueError as error:
            if self.needs_probe:  # The env's own step may well work without it.
                raise TableContradicted(f"it cannot be read ({error})") from error
            raise
        self._as_read = sparse_form(model)
        for index, env in enumerate(envs[1:], start=1):
            if self._differs(env, gamma):
                raise ValueError(
                    f"Env {index} of the vector has another table than env 0. One policy of the "
                    "observation cannot serve different problems: build an agent for each."
                )
        if not use_masks:
            model = unmasked(model)
        elif (masks := table_masks(self._env, model.n_states)) is not None:
            model = restricted(model, masks)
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
            saved = copies.save_live(env, None, None)
        except CopyError:  # Real transitions are then the only evidence.
            return
        with copies.isolated():
            copies.reseed(0)
            for state, action in self._pairs_to_probe():
                copy = copies.make(saved)
                core_of(copy.env).s = self._states.key(state)
                step = copies.step(copy, action)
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


def table_masks(env: Env, n_states: int) -> Bools | None:
    """Ask a toy-text env for the mask of every state, if it has any that its table may not show."""
    *wrappers, core = outer_layers(env)
    states = range(int(core.observation_space.start), int(core.observation_space.start) + n_states)
    found = []
    if isinstance(core, Restating):  # Its states are the inner env's, over and over.
        n_inner = int(getattr(core.env.observation_space, "n", n_states))
        if (inner := table_masks(core.env, n_inner)) is not None:
            found.append(np.tile(inner, (n_states // n_inner, 1)))
    if module_of(type(core)).startswith("gymnasium.") and hasattr(core, "action_mask"):  # Taxi
        found.append(np.array([core.action_mask(state) for state in states], bool))
    is_in_table = isinstance(core, Restating) or (
        isinstance(getattr(core, "mdp", None), FiniteMDP) and steps_by_table(env)
    )
    is_wrapped = any(hasattr(wrapper, "action_masks") for wrapper in wrappers)
    if (method := mask_method(env)) and (is_wrapped or not is_in_table):
        before = [(layer, dict(vars(layer))) for layer in layers(core)]
        try:
            rows = []
            for state in states:
                core.s = state
                rows.append(np.array(method(), bool))
            found.append(np.array(rows))
        except Exception:  # Its state is not `s`. The real masks will contradict the table.
            pass
        finally:
            for layer, attributes in before:
                vars(layer).clear()
                vars(layer).update(attributes)
    if not found:
        return None
    masks: Bools = np.logical_and.reduce(found)
    masks[~masks.any(axis=1)] = True
    return masks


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
