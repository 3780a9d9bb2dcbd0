"""The published figures on large problems."""

from pathlib import Path
from typing import Any

import numpy as np
from results_files import found, number, span, table

from onlinepi_gym.plots import style

# Each system's name, and its best known score. The scores of costs are negative.
SYSTEMS = {
    "airline": ("Airline revenue", None),
    "bin_packing": ("Bin packing's waste", None),
    "dual_sourcing": ("Dual sourcing's average cost", -20.612),
    "criss_cross": ("Criss-cross network's average cost", -15.228),
}
UNSEEN = {
    "OffshoreMaintenance": ("Replacing six parts", "Long-run average, with a shared fixed cost"),
    "WindFarmBattery": ("A wind farm's battery", "Discounted"),
    "CourierRound": ("A courier's round", "An episode's total, as an ordinary env with masks"),
}
ABLATED = {
    **{key: name for key, (name, _) in SYSTEMS.items()},
    "airline in full": "Airline revenue, after two minutes",
    "bin_packing in full": "Bin packing's waste, after a minute",
    "lost_sales": "Lost sales' cost, geometric, penalty 39, lead time 4",
    "OffshoreMaintenance": "Six parts' average cost",
    "WindFarmBattery": "The wind farm's revenue",
    "CourierRound": "The courier's pay",
    "CartPole-v1": "CartPole's seconds",
    "Acrobot-v1": "Acrobot's seconds",
    "MountainCar-v0": "MountainCar's seconds",
    "seats": "Revenue from seats that sell for more later",
    "stripes": "Share of right actions, in 100 stripes",
    "offers": "The offer accepted, of ten",
}
MECHANISMS = {
    "twins": "twins",
    "probe": "probe of the horizon",
    "short sight": "short-sighted start",
    "distinct rows": "skipping of repeated rows",
}
RESCUES = {
    "search": "Searching until something pays",
    "scattering": "Scattering the walkers",
    "base input": "The heuristic's action as an input",
    "clock": "Finding a clock",
}

Run = dict[str, Any]  # The scores of the base policy and of each adopted fit, and their seconds.


def _score_at(run: Run, seconds: float) -> float:
    return run["scores"][np.searchsorted(run["seconds"], seconds, side="right") - 1]


def _share_of_the_way(run: Run, optimum: float) -> float:
    return (run["scores"][-1] - run["scores"][0]) / (optimum - run["scores"][0])


def systems() -> str:
    def amount(score: float) -> str:
        return number(abs(score), 4)

    rows = []
    for key, runs in found("systems").items():
        name, best = SYSTEMS[key]
        horizons = sorted({run["horizon"] for run in runs})
        rows.append(
            [
                name,
                amount(runs[0]["scores"][0]),
                amount(np.median([_score_at(run, 20) for run in runs])),
                "; ".join(amount(run["scores"][-1]) for run in runs),
                "Not known" if best is None else amount(best),
                " to ".join(map(str, dict.fromkeys([horizons[0], horizons[-1]]))),
            ]
        )
    ends = "In the end, by seed", "Best known", "Steps of a rollout"
    return table(["Problem", "Heuristic", "After 20 s, median", *ends], rows)


def _zipkin_gaps(seconds: float) -> list[float]:
    return [-_score_at(run, seconds) - 1 for run in found("zipkin")]


def zipkin() -> str:
    times = {
        "The best base-stock policy": 0,
        "After 30 s": 30,
        "After a minute": 60,
        "After two minutes": np.inf,
    }
    gaps = {name: _zipkin_gaps(seconds) for name, seconds in times.items()}
    rows = ([name, f"{np.mean(one):.3%}", f"{max(one):.3%}"] for name, one in gaps.items())
    return table(["Policy", "Mean gap", "Worst gap"], rows)


def _control_total(agent: str) -> float:
    by_task = found("control")[agent].values()
    return sum(np.median([run["seconds"] for run in runs]) for runs in by_task)


def control() -> str:
    results, first = found("control"), found("quickstart")
    rows = [
        [
            task.partition("-")[0],
            *("; ".join(number(run["seconds"]) for run in own[task]) for own in results.values()),
        ]
        for task in results["ours"]
    ]
    rows.append(["Sum of the medians", *(number(_control_total(agent)) for agent in results)])
    ours, ppo = (f"{one['seconds']:.0f} s and ends at {one['score']:.0f}" for one in first.values())
    script = f"With one seed, `learn(100_000)` on CartPole takes {ours}. Default PPO takes {ppo}."
    return f"{table(['Task', 'Ours', 'PPO'], rows)}\n\n{script}"


def unseen() -> str:
    rows = (
        [*UNSEEN[key], f"{_share_of_the_way(run, run['optimum']):.0%}"]
        for key, run in found("unseen").items()
    )
    return table(["Problem", "Objective", "Share of the way"], rows)


def safety() -> str:
    groups = [*found("systems").values(), *found("control")["ours"].values()]
    groups += [found("zipkin"), found("unseen").values()]
    scores = [np.array(run["scores"]) for runs in groups for run in runs]
    changes = np.concatenate([np.diff(one) / np.abs(one[:-1]) for one in scores])
    return (
        f"Of the {len(changes)} fits that were adopted in the runs above, "
        f"{np.count_nonzero(changes < -0.01)} lost more than 1% of the score. The largest loss was "
        f"{max(-changes.min(), 0):.1%}."
    )


def _ablation_row(problem: str, by_mechanism: dict[str, list[float]]) -> dict[str, str]:
    """The noise is from the median variance, as the loss of a mechanism may scatter the seeds."""
    variance = np.median([np.var(scores, ddof=1) for scores in by_mechanism.values()])
    noise = np.sqrt(2 * variance / len(by_mechanism["nothing"]))
    digits = 2 if problem.endswith(("-v0", "-v1")) else 4
    cells = {"noise": number(noise, 1)}
    for mechanism, scores in by_mechanism.items():
        gain = np.mean(scores) - np.mean(by_mechanism["nothing"])
        mark = "" if abs(gain) <= 2 * noise else "**" if gain < 0 else "*"
        cells[mechanism] = f"{mark}{number(abs(np.mean(scores)), digits)}{mark}"
    return cells


def ablation() -> str:
    results, cells = found("ablation"), {}
    for problem in results["nothing"]:
        tried = {name: scores[problem] for name, scores in results.items() if problem in scores}
        cells[problem] = _ablation_row(problem, tried)
    columns = ["nothing", "noise", *MECHANISMS]
    titles = ["Problem", "All on", "Noise", *(f"No {name}" for name in MECHANISMS.values())]
    general = [
        [name, *(cells[problem].get(column, "") for column in columns)]
        for problem, name in ABLATED.items()
        if cells[problem].keys() & MECHANISMS.keys()
    ]
    rescues = [
        [name, ABLATED[problem], *(cells[problem][key] for key in ("nothing", rescue, "noise"))]
        for rescue, name in RESCUES.items()
        for problem in results[rescue]
    ]
    return (
        f"{table(titles, general)}\n\nA rescue acts only where the method is stuck, so it is tried "
        "on such problems, of which the last three are in `benchmarks/rescue_problems.py`.\n\n"
        + table(["Rescue", "Problem", "With it", "Without it", "Noise"], rescues)
    )


def large_headline() -> str:
    shares = [100 * _share_of_the_way(run, run["optimum"]) for run in found("unseen").values()]
    return (
        "- **Large problems.** In two minutes on one core, the agent brings Zipkin's 24 "
        f"lost-sales problems to within {np.mean(_zipkin_gaps(np.inf)):.3%} of the optimum on "
        f"average. On three problems that came after its design, it goes {span(shares)}% of the "
        "way from the heuristic to the optimum.\n"
        "- **Control.** From nothing, on copies of the env, it solves CartPole, Acrobot and "
        f"MountainCar in {_control_total('ours'):.0f} s in all. Tuned PPO takes "
        f"{_control_total('ppo'):.0f} s."
    )


def draw_shares(path: Path) -> None:
    """Draw every run on a large problem whose optimum is known."""
    systems = found("systems")
    shares = {"Lost sales, 24 instances": [_share_of_the_way(run, -1) for run in found("zipkin")]}
    for key, name in ("dual_sourcing", "Dual sourcing"), ("criss_cross", "A queueing network"):
        shares[f"{name}, 3 seeds"] = [
            _share_of_the_way(run, SYSTEMS[key][1]) for run in systems[key]
        ]
    for key, run in found("unseen").items():
        shares[UNSEEN[key][0]] = [_share_of_the_way(run, run["optimum"])]
    figure = style.figure(8, 2.5)
    ax = style.axes(figure.subplots())
    ax.barh(list(shares), list(map(np.median, shares.values())), 0.6, color=style.SKY)
    for row, own in enumerate(shares.values()):
        ax.plot(own, [row] * len(own), ".", color="black", ms=5)
    ax.axvline(1, color="0.3", lw=1, ls="--")
    ax.set_xticks([0, 0.25, 0.5, 0.75, 1], ["The heuristic", "25%", "50%", "75%", "The optimum"])
    ax.set_title(
        "Within two minutes on one core. A dot is a run, and a bar the median.", size="medium"
    )
    ax.invert_yaxis()
    figure.savefig(path, dpi=95)
