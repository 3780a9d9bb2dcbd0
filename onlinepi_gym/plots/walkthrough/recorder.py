"""The frames of an agent's run."""

import math
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from ...agent.agent import OnlinePIAgent, view_of
from ...evaluation.trace import Decision, Trace
from ...mdp.display import worded
from ...support.markup import printable
from ..schedule import spread_steps
from .boards import MAX_FOLLOWED, KnownStatesBoard, TableBoard
from .frames import MAX_NOTES, Frame, PageData, most_frames, text

_MAX_EVALUATED = 50_000  # A larger table is shown as if there were none.
_MAX_ESTIMATES = 12
_MAX_REASON = 600
_ACTIONS_WITH_PATHS = 4

_ABOUT_TABLE = (
    "Each frame shows the policy after that step, with its true values and Q-factors, which are "
    "computed from the env's table."
)
_ABOUT_SAMPLES = (
    "Each frame shows the policy after that step. The values and Q-factors are the agent's own "
    "estimates, and early ones may be far from the truth."
)
_ABOUT_FITS = " Its rollouts are short, and end on a learned value."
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
            about, q_title, n_shown = _ABOUT_TABLE, "True", labels.model.n_states
        else:
            self._board = KnownStatesBoard(view)
            about, q_title, n_shown = _ABOUT_SAMPLES, "Estimated after this step", MAX_FOLLOWED
            if view.settings.declared_q_factors.fits_policy:
                about += _ABOUT_FITS
        if not view.settings.update_policy:
            about += _ABOUT_ROLLOUT
        about = worded(about, labels.in_costs) + self._board.note
        self._page_data = PageData(labels.in_costs, about, q_title)
        shown = spread_steps(steps, most_frames(n_shown, view.actions.n))
        self._due = [view.step + step for step in reversed(shown[1:])]
        self._tracing = ExitStack()
        self._trace: Trace | None = None
        self._n_switches = agent.n_switches
        self._n_fits = len(agent.fits)
        self._viewed: tuple[bytes, int] = (b"", 0)
        first = Frame(f"Before step {view.step:,}", self._add_view())
        if self._page_data.views[first.view]:  # A new agent with no table knows no state yet.
            self._page_data.frames.append(first)

    @contextmanager
    def recording(self) -> Iterator[None]:
        with self._tracing:
            self._trace_if_due()
            yield

    def after_step(self, *_: Any) -> None:
        if self._trace is not None:
            self._tracing.close()
            self._add_frame(self._trace)
            self._trace = None
            while self._due and self._due[-1] <= self._view.step:
                self._due.pop()
        self._trace_if_due()

    def to_json(self) -> dict[str, Any]:
        return self._page_data.to_json(self._board.to_json())

    def _trace_if_due(self) -> None:
        """Start to trace if the coming step gets a frame. A vector env takes several at once."""
        if self._due and self._due[-1] <= self._view.step + self._agent.n_envs:
            self._trace = self._tracing.enter_context(self._view.trace())

    def _add_frame(self, trace: Trace) -> None:
        view, board = self._view, self._board
        visits = [decision for decision in trace if decision.cause == "visited"]
        if not visits:  # Every env of a vector was being reset.
            return
        visit = visits[-1]
        key = view.latest_visited()
        if isinstance(board, KnownStatesBoard):
            board.follow(key)
        title = f"Step {visit.step:,}, after {self._agent.simulator_calls:,} simulated transitions"
        frame = Frame(title, self._add_view(), current=self._place(view.coder.label(key)))
        frame.notes.append(_sentence(visit, "At the visited state"))
        self._note_switches(frame, visit, trace)
        self._note_fits(frame)
        for action, value in islice(visit.q_factors.items(), _MAX_ESTIMATES):
            error = visit.errors[action]
            shown_error = float(f"{error:.2g}") if 0 < error < math.inf else None
            frame.estimates[text(action)] = [self._page_data.amount(value), shown_error]
        if view.settings.declared_q_factors.needs_simulator or not view.settings.update_policy:
            frame.paths = self._paths(key, visit)
        self._page_data.frames.append(frame)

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

    def _note_switches(self, frame: Frame, visit: Decision, trace: Trace) -> None:
        changes = [one for one in trace if one.action != one.old_action and one is not visit]
        frame.notes += [_sentence(one, "At the extra state") for one in changes[:MAX_NOTES]]
        n_new = self._agent.n_switches - self._n_switches
        self._n_switches = self._agent.n_switches
        places = {self._place(one.state) for one in self._view.latest_switches(n_new)}
        frame.switched = sorted(place for place in places if place is not None)
        n_told = len(changes[:MAX_NOTES])
        if visit.action != visit.old_action:
            n_told += 1
        if n_new > n_told:
            frame.notes.append(f"In all, {n_new:,} switches were made since the frame before.")

    def _note_fits(self, frame: Frame) -> None:
        fits = self._agent.fits
        for fit in fits[self._n_fits :][-MAX_NOTES:]:
            verdict = "adopted" if fit.is_adopted else "rejected"
            frame.notes.append(
                f"At step {fit.step:,} a fitted policy was {verdict}. In its test it gained "
                f"{fit.gain:.3g} ± {fit.gain_margin:.2g}."
            )
        self._n_fits = len(fits)

    def _paths(self, key: Hashable, visit: Decision) -> list[dict[str, Any]]:
        """Draw paths for the old action, the chosen one, and the best of the others."""
        numbers = {self._labels.of_action(u): u for u in self._view.estimate(key).actions.tolist()}
        known = {name: q for name, q in visit.q_factors.items() if not math.isnan(q)}
        by_merit = sorted(known, key=known.__getitem__, reverse=True)
        names = [
            u for u in dict.fromkeys([visit.action, visit.old_action, *by_merit]) if u in numbers
        ]
        actions = np.array([numbers[name] for name in names[:_ACTIONS_WITH_PATHS]])
        return [
            {
                "action": text(self._labels.of_action(path.action)),
                "states": list(map(self._place, path.observations)),
                "totals": list(map(self._page_data.amount, path.totals)),
            }
            for path in self._view.paths(key, actions)
        ]


def _sentence(decision: Decision, where: str) -> str:
    return f"{where} {text(decision.state)}: {printable(decision.reason)[:_MAX_REASON]}"
