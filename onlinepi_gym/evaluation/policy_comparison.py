"""`PolicyComparison`: the scorer's runs, as estimates with intervals."""

from typing import Any

from ..simulators.paired import PairedValues, margin
from ..simulators.runs import Runs
from ..support import markup
from .scorer import Scored, has_settled

_LARGE_DISCOUNT = 1e-3  # If the discount is still above this where runs are cut, that is said.
_MEASURES_BESIDE = 4  # More than so many are listed below the policies, each on its own row.


class PolicyComparison:
    """What `compare_policies` found. It prints as a table, and shows as one in a notebook.

    Attributes
    ----------
    summary : list of dict
        For each policy: its name as ``"policy"``, its ``"value"`` as a reward, and its ``"gain"``
        over the first. ``"value_margin"`` and ``"gain_margin"`` are the half-widths of their 95%
        intervals. ``"measures"`` holds the mean a step of each number in the env's info, and
        ``"measure_margins"`` their half-widths.
    runs, steps : int
        How many runs each policy had, and the most steps in one.
    """

    def __init__(self, scored: Scored, gamma: float, is_paired: bool = True) -> None:
        self._scored = scored
        self._is_paired = is_paired
        self._gamma = gamma
        first = next(iter(scored.runs.values()))
        self.runs = first.count
        self.steps = scored.scoring.steps
        names = list(dict.fromkeys(name for runs in scored.runs.values() for name in runs.measures))
        self.summary: list[dict[str, Any]] = []
        for policy, runs in scored.runs.items():
            found = paired_values(scored, runs, first)
            measures = {name: _mean_a_step(runs, name) for name in names}
            self.summary.append(
                {
                    "policy": policy,
                    "value": found.value,
                    "value_margin": found.value_margin,
                    "gain": found.gain,
                    "gain_margin": 0.0 if runs is first else found.gain_margin,
                    "measures": {name: mean for name, (mean, _) in measures.items()},
                    "measure_margins": {name: width for name, (_, width) in measures.items()},
                }
            )

    def __repr__(self) -> str:
        tables = [markup.text_table(titles, rows, words=1) for titles, *rows in self._tables()]
        return "\n\n".join([*tables, markup.wrapped(self._method())])

    def _repr_html_(self) -> str:
        tables = [markup.table(titles, rows, words=1) for titles, *rows in self._tables()]
        return "".join(tables) + markup.paragraph(self._method())

    def _tables(self) -> list[list[list[str]]]:
        """Return the tables, each with its titles as its first row."""
        first, *others = self.summary
        names = [row["policy"] for row in self.summary]
        values = [markup.with_margin(row["value"], row["value_margin"]) for row in self.summary]
        columns = [["Policy", *names], [self._objective(), *values]]
        if others:
            gains = [gain_text(row["gain"], row["gain_margin"], first["value"]) for row in others]
            columns.append([f"Gain over {first['policy']}", "", *gains])
        measures = [[str(name), *self._measure_texts(name)] for name in first["measures"]]
        if len(measures) <= _MEASURES_BESIDE:
            return [list(map(list, zip(*columns, *measures, strict=True)))]
        return [list(map(list, zip(*columns, strict=True))), [["Measure", *names], *measures]]

    def _measure_texts(self, name: str) -> list[str]:
        pairs = ((row["measures"][name], row["measure_margins"][name]) for row in self.summary)
        return [markup.with_margin(*pair) for pair in pairs]

    def _objective(self) -> str:
        if self._scored.scoring.is_average:
            return "Average reward"
        return "Total reward" if self._gamma == 1 else f"Value at γ = {self._gamma:g}"

    def _method(self) -> str:
        if self._scored.scoring.is_average:
            length = f"{self.steps:,} steps, without the first quarter of each"
        else:
            length = f"at most {self.steps:,} steps"
        sentences = [f"These are 95% intervals, from {self.runs:,} runs of {length}."]
        if len(self.summary) > 1 and self._is_paired:
            sentences.append("All the policies met the same noise.")
        if self.summary[0]["measures"]:
            sentences.append("A measure is a mean for one step.")
        return " ".join(filter(None, [*sentences, doubt(self._scored, self._gamma)]))


def paired_values(scored: Scored, own: Runs, base: Runs) -> PairedValues:
    scoring = scored.scoring
    return PairedValues.of(own.scores(scoring), base.scores(scoring), scoring.steps)


def gain_text(gain: float, gain_margin: float, base_value: float) -> str:
    share = f", or {gain / abs(base_value):.1%}" if base_value else ""
    return markup.with_margin(gain, gain_margin) + share


def doubt(scored: Scored, gamma: float) -> str:
    """Say in which way the runs were too short, or nothing."""
    steps, is_average = scored.scoring
    if is_average:
        if names := [name for name, runs in scored.runs.items() if not has_settled(runs)]:
            return (
                f"The runs of {', '.join(names)} had not settled after their warm-up, so an "
                "average may be further off than its interval says, or may grow without bound."
            )
    elif gamma**steps > _LARGE_DISCOUNT:
        cut = {name: runs.is_cut.mean() for name, runs in scored.runs.items() if runs.is_cut.any()}
        if cut:
            shares = ", ".join(f"{100 * share:.3g}% for {name}" for name, share in cut.items())
            return f"Runs that were still going on then were cut, without later rewards: {shares}."
    return ""


def _mean_a_step(runs: Runs, name: str) -> tuple[float, float]:
    """Return a measure's sum over all the runs, divided by their steps, and its margin."""
    if name not in runs.measures:
        return 0.0, 0.0
    sums, steps = runs.measures[name], runs.measured_steps
    mean = float(sums.sum() / steps.sum())
    return mean, margin(sums - mean * steps) / float(steps.mean())
