"""The frames of an agent's run."""

import math
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ...agent.agent import OnlinePIAgent, view_of
from ...evaluation.trace import Decision, Trace
from ...mdp.display import worded
from ...support.markup import printable
from ..schedule import spread_steps
from .boards import MAX_FOLLOWED, KnownStatesBoard, TableBoard
from .frames import MAX_NOTES, Frame, PageData, most_frames, some_of, text

_MAX_EVALUATED = 50_000  # A larger table is shown as if there were none.
_MAX_ESTIMATES = 8
_MAX_REASON = 600
_ACTIONS_WITH_PATHS = 4

_ABOUT_TABLE = (
    "Each frame is the moment of a decision, before its switch. The true values and Q-factors are "
    "those of the policy shown, and are computed from the env's table."
)
_ABOUT_SAMPLES = (
    "Each frame is the moment of a decision, before its switch. The values and Q-factors are the "
    "agent's own estimates, and early ones may be far from the truth."
)
_ABOUT_ROLLOUT = " Rollout applies the improved action, and leaves the policy as it is."


class Recorder:
    """Pass `after_step` to `learn` as a callback, within `recording`. The run is not affected."""

    def __init__(self, agent: OnlinePIAgent, steps: int) -> None:
        self._agent = agent
        self._view = view = view_of(agent)
        self._labels = labels = view.labels
        self._board: TableBoard | KnownStatesBoard
        if labels.model is not None and labels.model.n_states <= _MAX_EVALUATED:
            self._board = TableBoard(labels.model, view.evaluated().grid)
            about, q_title, n_shown = _ABOUT_TABLE, "True Q-factor", labels.model.n_states
        else:
            self._board = KnownStatesBoard(view)
            about, q_title, n_shown = _ABOUT_SAMPLES, "Estimate", MAX_FOLLOWED
        if not view.settings.update_policy:
            about += _ABOUT_ROLLOUT
        about = worded(about, labels.in_costs) + self._board.note
        self._page_data = PageData(labels.in_costs, about, q_title)
        shown = spread_steps(steps - 1, most_frames(n_shown, view.actions.n) - 1)
        self._due = [view.step + step for step in reversed(shown)]
        self._tracing = ExitStack()
        self._trace: Trace | None = None
        self._unfinished: list[tuple[Frame, int]] = []  # Frames of this step, with their k.
        self._n_switches = agent.n_switches
        self._n_told = 0  # The switches of the last frame's own step.
        self._n_fits = len(agent.fits)
        self._viewed: tuple[bytes, int] = (b"", 0)

    @contextmanager
    def recording(self) -> Iterator[None]:
        with self._tracing:
            self._trace_if_due()
            yield

    def after_step(self, *_: Any) -> None:
        if self._trace is not None:
            self._tracing.close()
            for frame, step in self._unfinished:
                self._note_switches(frame, [one for one in self._trace if one.step == step])
            self._unfinished.clear()
            self._trace = None
        self._trace_if_due()

    def finish(self) -> dict[str, Any]:
        """Add a frame of the policy as it is now, and return the page's data."""
        steps = "1 step" if self._view.step == 1 else f"{self._view.step:,} steps"
        self._add_frame(f"After {steps}")
        return self._page_data.to_json(self._board.to_json(self._page_data))

    def _trace_if_due(self) -> None:
        """Start to trace if the coming step gets a frame. A vector env takes several at once."""
        if self._due and self._due[-1] < self._view.step + self._agent.n_envs:
            self._trace = self._tracing.enter_context(self._view.trace(self._at_a_visit))

    def _at_a_visit(self, key: Hashable, visit: Decision) -> None:
        view, board = self._view, self._board
        if not self._due or self._due[-1] > visit.step:
            return
        self._due.pop()
        if isinstance(board, KnownStatesBoard):
            board.follow(key)
        frame = self._add_frame(f"Step {visit.step:,}")
        frame.current = self._place(view.coder.label(key))
        frame.notes.append(self._sentence(visit, "At the visited state"))
        known = {action: q for action, q in visit.q_factors.items() if not math.isnan(q)}
        best = sorted(known, key=known.__getitem__, reverse=True)
        ranked = list(dict.fromkeys([visit.action, visit.old_action, *best]))
        for action in ranked[:_MAX_ESTIMATES]:
            error = visit.errors.get(action, 0)
            shown_error = float(f"{error:.2g}") if 0 < error < math.inf else None
            value = self._page_data.amount(known.get(action, math.nan))
            frame.estimates[text(action)] = [value, shown_error]
        if view.settings.declared_q_factors.needs_simulator or not view.settings.update_policy:
            frame.paths = self._paths(key, ranked)
        self._unfinished.append((frame, visit.step))

    def _add_frame(self, when: str) -> Frame:
        calls = self._agent.simulator_calls
        title = f"{when}, with {calls:,} simulated transitions so far" if calls else when
        frame = Frame(title, self._add_view(), has_sums=isinstance(self._board, TableBoard))
        n_new = self._agent.n_switches - self._n_switches
        if n_new > self._n_told:
            frame.notes.append(f"Switches since the frame before: {n_new:,}.")
        self._n_switches = self._agent.n_switches
        self._note_fits(frame)
        self._page_data.frames.append(frame)
        return frame

    def _add_view(self) -> int:
        board = self._board
        if isinstance(board, KnownStatesBoard):
            return board.view(self._page_data)
        now = self._view.evaluated()
        if now.policy.tobytes() != self._viewed[0]:
            place = board.view(self._page_data, now.policy, now.values, now.q_factors())
            self._viewed = now.policy.tobytes(), place
        return self._viewed[1]

    def _place(self, observation: Any) -> int | None:
        is_table = isinstance(self._board, TableBoard)
        label = self._labels.of_observation(observation) if is_table else observation
        return self._board.place_of.get(label)

    def _note_switches(self, frame: Frame, decisions: list[Decision]) -> None:
        """Tell what a step switched once it had come to the visited state."""
        changes = [
            one for one in decisions if one.action != one.old_action and one.cause != "lookahead"
        ]
        if not self._view.settings.stores_switches:
            changes = []
        self._n_told = len(changes)
        places = {self._board.place_of.get(one.state) for one in changes}
        frame.switched = sorted(place for place in places if place is not None)
        extra = [one for one in changes if one.cause != "visited"]
        if len(extra) == len(changes) == 1:  # Only then are its numbers of the frame's policy.
            frame.notes.append(self._sentence(extra[0], "At the extra state"))
        elif extra:
            switches = [f"{self._board.name(one.state)} to {text(one.action)}" for one in extra]
            frame.notes.append(f"Then extra states switch, one after another: {some_of(switches)}.")
        explored = {one.state: None for one in decisions if one.cause == "explored"}
        switched = {one.state for one in changes}
        if quiet := [self._board.name(state) for state in explored if state not in switched]:
            frame.notes.append(f"Extra states that keep their action: {some_of(quiet)}.")

    def _sentence(self, decision: Decision, where: str) -> str:
        reason = printable(decision.reason)[:_MAX_REASON]
        return f"{where} {self._board.name(decision.state)}: {reason}"

    def _note_fits(self, frame: Frame) -> None:
        fits = self._agent.fits
        for fit in fits[self._n_fits :][-MAX_NOTES:]:
            verdict = "adopted" if fit.is_adopted else "rejected"
            frame.notes.append(
                f"At step {fit.step:,} a fitted policy was {verdict}. In its test it gained "
                f"{fit.gain:.3g} ± {fit.gain_margin:.2g}."
            )
        self._n_fits = len(fits)

    def _paths(self, key: Hashable, ranked: list[Any]) -> list[dict[str, Any]]:
        """Draw paths for the first of these actions."""
        numbers = {self._labels.of_action(u): u for u in self._view.estimate(key).actions.tolist()}
        actions = np.array([numbers[u] for u in ranked if u in numbers][:_ACTIONS_WITH_PATHS])
        return [
            {
                "action": text(self._labels.of_action(path.action)),
                "states": list(map(self._place, path.observations)),
                "totals": list(map(self._page_data.amount, path.totals)),
            }
            for path in self._view.paths(key, actions)
        ]
