"""The words and cells of a comparison's tables, for the terminal and the page alike."""

from typing import Any

from ..support import markup
from .learners.base import ACCESS, NOTHING

_TO_ONE_PERCENT = (
    "To 1% is what a run spent before it came within 1% of the optimum and stayed there. A run "
    "that never did counts with all that it spent, and > marks a figure that is therefore a lower "
    "bound."
)
_IN_CELLS = "with its 95% bootstrap interval below. Value is discounted, and return is not."
_IN_LINES = "and ± reaches the further end of its 95% bootstrap interval. Value is discounted."

Cell = tuple[str, ...]  # The lines of one cell.


def legend(settings: dict[str, Any], as_text: bool) -> str:
    """State the seeds and the budget, and say how to read the tables."""
    form = _IN_LINES if as_text else _IN_CELLS
    text = f"{_terms(settings)} Each figure is the interquartile mean over seeds, {form}"
    is_exact = any(about["optimal_value"] is not None for about in settings["envs"].values())
    return f"{text} {_TO_ONE_PERCENT}" if is_exact else text


def _terms(settings: dict[str, Any]) -> str:
    budgets = []
    if settings["budget"] is not None:
        budgets.append(f"{settings['budget']:,} transitions, real and simulated together")
    if settings["seconds"] is not None:
        budgets.append(f"{settings['seconds']:g} seconds of training")
    n_seeds = len(settings["seeds"])
    seeds = "1 seed, with" if n_seeds == 1 else f"{n_seeds} seeds, each with"
    return f"{seeds} a budget of {', or '.join(budgets)}."


def conditions(about: dict[str, Any], summary: list[dict[str, Any]], env: str) -> str:
    """State an env's discount and time limit, and how the agents were scored on it."""
    text = f"γ = {about['gamma']:g}, time limit {about['time_limit']:,}"
    if about.get("in_costs"):
        text += ", costs shown as negative rewards"
    if about["optimal_value"] is None:
        return (
            f"{text}. There is no table, so a score is a mean over episodes, which end at the time "
            "limit. The episodes' error is its standard error."
        )
    text += f", optimal value {about['optimal_value']:.6g}. Scores are exact."
    if drawn := [row for row in _rows_of(summary, env) if row["value_error"]]:
        errors = ", ".join(f"{row['agent']} ({_episodes_error(row)})" for row in drawn)
        text = text.removesuffix(".") + (
            ", except that a policy which draws its actions at random gets a mean over episodes. "
            f"These do so, with their standard errors: {errors}."
        )
    if about["unit_is"] != "the optimum":
        text += f" The optimum is near 0, so 1% is of {about['unit_is']}."
    return text


def tables(summary: list[dict[str, Any]], env: str) -> list[tuple[list[str], list[list[Cell]]]]:
    """Return the titles and rows of an env's table of scores and its table of spending."""
    rows = _rows_of(summary, env)
    scores = {"Value": "value", "Return": "return"}
    arrivals = {"Transitions to 1%": "transitions_to_1pct", "Seconds to 1%": "seconds_to_1pct"}
    spending = {
        "Real steps": "real_steps",
        "Simulator calls": "simulator_calls",
        "Training seconds": "seconds",
        "Evaluation seconds": "evaluation_seconds",
        "Compile seconds": "compile_seconds",
    }
    is_exact = any(row["within"] is not None for row in rows)
    score_titles = ["Agent", "Given", *scores]
    if is_exact:
        score_titles += ["Within 1%", *arrivals]
    else:
        score_titles.append("Episodes' error")
    score_rows = []
    spending_rows = []
    for row in rows:
        given = (row["given"], "and masks") if _alone_has_masks(row, rows) else (row["given"],)
        names: list[Cell] = [(row["agent"],), given]
        cells = [_estimate(row, name) for name in scores.values()]
        if is_exact:
            cells.append((f"{row['within']} of {row['runs']}",))
            cells += [_estimate(row, name, row["is_bound"]) for name in arrivals.values()]
        else:
            cells.append((_episodes_error(row),))
        score_rows.append(names + cells)
        spending_rows.append(names + [(number(row[name]),) for name in spending.values()])
    return [(score_titles, score_rows), (["Agent", "Given", *spending], spending_rows)]


def text_table(summary: list[dict[str, Any]], env: str) -> str:
    """Return an env's results with one line for each agent."""
    rows = _rows_of(summary, env)
    is_exact = any(row["within"] is not None for row in rows)
    titles = ["Agent", "Given", "Value"]
    if is_exact:
        titles += ["Within 1%", "Transitions to 1%", "Seconds to 1%"]
    else:
        titles += ["Episodes' error", "Transitions", "Seconds"]
    lines = []
    for row in rows:
        given = f"{row['given']}, masks" if _alone_has_masks(row, rows) else row["given"]
        line = [row["agent"], given, _with_margin(row, "value")]
        if is_exact:
            line.append(f"{row['within']} of {row['runs']}")
            for name in ("transitions_to_1pct", "seconds_to_1pct"):
                line.append(
                    f"> {number(row[name])}" if row["is_bound"] else _with_margin(row, name)
                )
        else:
            transitions = row["real_steps"] + row["simulator_calls"]
            line += [_episodes_error(row), number(transitions), number(row["seconds"])]
        lines.append(line)
    return markup.text_table(titles, lines, words=2)


def failure(run: dict[str, Any]) -> str:
    line = f"Failed: {run['agent']} on {run['env']}, seed {run['seed']}: {run['error']}"
    return markup.printable(f"{line} ({run['where']})" if "where" in run else line)


def number(value: float) -> str:
    """Show three digits, or a large number whole."""
    if 100 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.3g}"  # Adding 0.0 turns −0.0 into 0.0.


def _rows_of(summary: list[dict[str, Any]], env: str) -> list[dict[str, Any]]:
    """Return an env's rows, with the agents that were given the same kept together."""
    rank = {given: place for place, given in enumerate(ACCESS)}
    rows = [row for row in summary if row["env"] == env]
    return sorted(rows, key=lambda row: rank.get(row["given"], len(rank)))


def _alone_has_masks(row: dict[str, Any], rows: list[dict[str, Any]]) -> bool:
    """Say whether a learner could use the env's masks, if any, while another could not."""
    return bool(row["masks"]) and row["given"] != NOTHING and not all(one["masks"] for one in rows)


def _episodes_error(row: dict[str, Any]) -> str:
    return "not known" if row["value_error"] is None else f"±{row['value_error']:.2g}"


def _with_margin(row: dict[str, Any], name: str) -> str:
    middle, low, high = (row[name + end] for end in ("", "_low", "_high"))
    if number(low) == number(high):
        return number(middle)
    margin = max(middle - low, high - middle)
    return f"{number(middle)} ±{number(float(f'{margin:.2g}'))}"


def _estimate(row: dict[str, Any], name: str, is_bound: bool = False) -> Cell:
    middle, low, high = (number(row[name + end]) for end in ("", "_low", "_high"))
    if is_bound:
        return (f"> {middle}",)
    return (middle,) if low == high else (middle, f"{low} to {high}")
