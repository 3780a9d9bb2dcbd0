"""The frames of an agent's run."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any

import numpy as np

from ...agent.agent import OnlinePIAgent, loop_of
from ...dp.evaluation import evaluate
from ...dp.operators import q_factors
from ...envs.layout import grid_of
from ...evaluation.trace import Decision, Trace
from ...mdp.display import worded
from ...mdp.transforms import ordinary
from ...support.markup import printable
from ..schedule import spread_steps
from ..subjects import labels_of
from .boards import MAX_FOLLOWED, KnownStatesBoard, TableBoard
from .frames import MAX_NOTES, Frame, PageData, most_frames, text
from .paths import draw_paths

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
_ABOUT_FITS = " Its rollouts are cut short, so only the differences at one state mean much."
_ABOUT_ROLLOUT = " Rollout applies the improved action, and leaves the policy as it is."


class Recorder:
    """Pass `after_step` to `learn` as a callback, within `recording`. The run is not affected."""

    def __init__(self, agent: OnlinePIAgent, steps: int) -> None:
        self._agent = agent
        self._loop = loop = loop_of(agent)
        self._labels = labels = labels_of(agent)
        self._board: TableBoard | KnownStatesBoard
        if labels.model is not None and labels.model.n_states <= _MAX_EVALUATED:
            self._board = TableBoard(labels.model, grid_of(loop.problem.live.members[0]))
            about, q_title, n_shown = _ABOUT_TABLE, "True", labels.model.n_states
        else:
            self._board = KnownStatesBoard(loop)
            about, q_title, n_shown = _ABOUT_SAMPLES, "Estimated after this step", MAX_FOLLOWED
            if loop.settings.declared_q_factors.fits_policy:
                about += _ABOUT_FITS
        if not loop.settings.update_policy:
            about += _ABOUT_ROLLOUT
        about = worded(about, labels.in_costs) + self._board.note
        self._page_data = PageData(labels.in_costs, about, q_title)
        shown = spread_steps(steps, most_frames(n_shown, loop.context.n_actions))
        self._due = [loop.policy.step + step for step in reversed(shown[1:])]
        self._tracing = ExitStack()
        self._trace: Trace | None = None
        self._n_switches = agent.n_switches
        self._n_fits = len(agent.fits)
        self._viewed: tuple[bytes, int] = (b"", 0)
        first = Frame(f"Before step {loop.policy.step:,}", self._view())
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
            while self._due and self._due[-1] <= self._loop.policy.step:
                self._due.pop()
        self._trace_if_due()

    def to_json(self) -> dict[str, Any]:
        return self._page_data.to_json(self._board.to_json())

    def _trace_if_due(self) -> None:
        """Start to trace if the coming step gets a frame. A vector env takes several at once."""
        n_envs = len(self._loop.problem.live.is_resetting)
        if self._due and self._due[-1] <= self._loop.policy.step + n_envs:
            self._trace = self._tracing.enter_context(self._agent.trace())

    def _add_frame(self, trace: Trace) -> None:
        loop, board = self._loop, self._board
        visits = [decision for decision in trace if decision.cause == "visited"]
        if not visits:  # Every env of a vector was being reset.
            return
        visit = visits[-1]
        state = max(loop.problem.visits.last, key=loop.problem.visits.last.__getitem__)
        if isinstance(board, KnownStatesBoard):
            board.follow(loop.problem.states.key(state))
        title = f"Step {visit.step:,}, after {self._agent.simulator_calls:,} simulated transitions"
        frame = Frame(title, self._view(), current=self._place(loop.problem.states.label(state)))
        frame.notes.append(_sentence(visit, "At the visited state"))
        self._note_switches(frame, visit, trace)
        self._note_fits(frame)
        for action, value in islice(visit.q_factors.items(), _MAX_ESTIMATES):
            error = visit.errors[action]
            shown_error = float(f"{error:.2g}") if 0 < error < math.inf else None
            frame.estimates[text(action)] = [self._page_data.amount(value), shown_error]
        if loop.settings.declared_q_factors.needs_simulator or not loop.settings.update_policy:
            frame.paths = self._paths(state, visit)
        self._page_data.frames.append(frame)

    def _view(self) -> int:
        board = self._board
        if isinstance(board, KnownStatesBoard):
            return board.view(self._page_data)
        mdp, policy = board.mdp, self._loop.policy.everywhere(board.mdp.action_mask)
        if policy.tobytes() != self._viewed[0]:
            values = evaluate(mdp, policy)
            with np.errstate(invalid="ignore"):  # With γ = 1, inf and −inf may meet.
                q = q_factors(ordinary(mdp), values)
            self._viewed = policy.tobytes(), board.view(self._page_data, policy, values, q)
        return self._viewed[1]

    def _place(self, observation: Any) -> int | None:
        is_table = isinstance(self._board, TableBoard)
        label = self._labels.of_observation(observation) if is_table else observation
        return self._board.place_of.get(label)

    def _note_switches(self, frame: Frame, visit: Decision, trace: Trace) -> None:
        changes = [one for one in trace if one.action != one.old_action and one is not visit]
        frame.notes += [_sentence(one, "At the extra state") for one in changes[:MAX_NOTES]]
        policy = self._loop.policy
        n_new = policy.n_switches - self._n_switches
        self._n_switches = policy.n_switches
        places = {self._place(one.state) for one in islice(reversed(policy.history), n_new)}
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

    def _paths(self, state: int, visit: Decision) -> list[dict[str, Any]]:
        """Draw paths for the old action, the chosen one, and the best of the others."""
        numbers = {
            self._labels.of_action(u): u for u in self._loop.compared_actions(state).tolist()
        }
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
            for path in draw_paths(self._loop, state, actions)
        ]


def _sentence(decision: Decision, where: str) -> str:
    return f"{where} {text(decision.state)}: {printable(decision.reason)[:_MAX_REASON]}"
