"""The published figures on small tasks, on intervals and on speed."""

from typing import Any

from results_files import RESULTS, found, listed, number, span, table, whole_file

TASKS = {
    "FrozenLake-v1": "FrozenLake",
    "FrozenLake8x8-v1": "FrozenLake 8x8",
    "CliffWalking-v1": "CliffWalking",
    "CliffWalkingSlippery-v1": "Slippery cliff",
    "Taxi-v4": "Taxi",
    "Rainy Taxi": "Rainy Taxi",
    "OnlinePI/Garnet-v0": "Garnet",
}
AGENTS = {
    "uniform-sampling": "Uniform sampling",
    "online-pi-independent": "Ours, `stratified=False`",
    "online-pi": "Ours, default",
    "online-pi-real": "Ours, `simulator=None`",
    "prioritised-sweeping": "Prioritised sweeping",
    "q-learning": "Q-learning",
    "dqn": "DQN",
    "ppo": "PPO",
    "heuristic": "The base-stock heuristic",
}
_N_SEEDS = 10


def machine() -> str:
    """Say which measurements are from which machine."""
    by_machine: dict[str, list[str]] = {}
    for path in sorted(RESULTS.glob("*.json")):
        about = whole_file(path.stem)
        versions = listed([f"{name} {version}" for name, version in about["versions"].items()])
        by_machine.setdefault(f"{about['processor']}, with {versions}", []).append(f"`{path.stem}`")
    lines = [f"- Two cores of an {key}: {listed(names)}." for key, names in by_machine.items()]
    others: dict[str, list[str]] = {}
    for agent, baseline in found("baselines").items():
        if baseline["processor"] != whole_file("ours")["processor"]:
            others.setdefault(baseline["processor"], []).append(AGENTS[agent])
    for processor, agents in others.items():
        names = listed([name if name.isupper() else name.lower() for name in agents])
        lines.append(f"- On the small tasks, the seconds of {names} are from an {processor}.")
    return "\n".join(lines)


def _rows(agent: str) -> dict[str, Any]:
    rows = found("baselines").get(agent, {}).get("rows") or found("ours")
    return {row["env"]: row for row in rows if row["agent"] == agent}


def _cell(row: dict[str, Any]) -> str:
    seeds = "" if row["within"] == _N_SEEDS else f" ({row['within']})"
    if row["transitions_to_1pct"] is None:
        return f"Ends at {number(row['value'], 3)}{seeds}"
    return f"{row['transitions_to_1pct']:,.0f}; {number(row['seconds_to_1pct'])} s{seeds}"


def _comparison(agents: list[str]) -> str:
    columns = list(map(_rows, agents))
    rows = (
        [
            name,
            number(columns[0][task]["optimal_value"], 3),
            f"{columns[0][task]['budget']:,}",
            *(_cell(column[task]) for column in columns),
        ]
        for task, name in TASKS.items()
    )
    return table(["Task", "Optimum", "Budget", *(AGENTS[agent] for agent in agents)], rows)


def with_a_simulator() -> str:
    return _comparison(["uniform-sampling", "online-pi-independent", "online-pi"])


def with_real_steps() -> str:
    return _comparison(["online-pi-real", "prioritised-sweeping", "q-learning", "dqn", "ppo"])


def _savings(ours: str, rival: str) -> dict[str, float]:
    """Return the rival's transitions over ours, for each task on which both arrive."""
    needed = {
        name: [_rows(agent)[task]["transitions_to_1pct"] for agent in (ours, rival)]
        for task, name in TASKS.items()
    }
    return {name: theirs / own for name, (own, theirs) in needed.items() if own and theirs}


def _n_arrivals(agent: str) -> int:
    return len([row for row in _rows(agent).values() if row["transitions_to_1pct"]])


def small_headline() -> str:
    savings = [
        one for one in _savings("online-pi-independent", "uniform-sampling").values() if one > 1
    ]
    return (
        f"- **Small tasks.** From real steps alone, the agent comes within 1% of the optimum on "
        f"{_n_arrivals('online-pi-real')} of {len(TASKS)} tasks. Tuned Q-learning does so on "
        f"{_n_arrivals('q-learning')}, DQN on {_n_arrivals('dqn')} and PPO on {_n_arrivals('ppo')}."
        f" With a simulator, it needs {span(savings)} times fewer transitions than uniform "
        f"sampling on {len(savings)} of them."
    )


def small_losses() -> str:
    sampling = _savings("online-pi-independent", "uniform-sampling")
    sweeping = _savings("online-pi-real", "prioritised-sweeping")
    return (
        "- Simple model-based methods need no more transitions on some small tasks: uniform "
        f"sampling on {listed([name for name, one in sampling.items() if one <= 1])}, and "
        f"prioritised sweeping on {listed([name for name, one in sweeping.items() if one <= 1])}."
    )


def lost_sales() -> str:
    rows = []
    for row in found("lost_sales"):
        value, low, high = (number(row[key]) for key in ("value", "value_low", "value_high"))
        interval = "" if low == high else f" ({low} to {high})"
        spent = row["real_steps"] + row["simulator_calls"]
        rounded = number(float(f"{spent:.2g}"), 1)
        rows.append([AGENTS[row["agent"]], value + interval, rounded])
    return table(["Agent", "Value", "Transitions"], rows)


def certificates() -> str:
    keys = "certificates", "bounds", "wrong_bounds", "claims", "wrong_claims"
    rows = (
        [{"copy": "Copies"}.get(name, name), *(counts.get(key, 0) for key in keys)]
        for name, counts in found("certificates").items()
    )
    titles = [
        "Simulator",
        "Certificates",
        "Finite bounds",
        "Wrong",
        "Claims of optimality",
        "Wrong",
    ]
    return table(titles, rows)


def intervals() -> str:
    names = {
        "OnlinePI/Inventory-v0 discounted": "Inventory, discounted",
        "OnlinePI/Inventory-v0 discounted, step by step": "The same as an ordinary env, in 32 runs",
        "FrozenLake-v1 total": "FrozenLake, an episode's total",
    }
    rows = (
        [
            names.get(name, f"{name}, long-run average"),
            one["seeds"],
            *(f"{one[key] / one['seeds']:.0%}" for key in ("values", "gains", "warnings")),
        ]
        for name, one in found("intervals").items()
    )
    return table(["Problem", "Seeds", "Value covered", "Gain covered", "A warning"], rows)


def solvers() -> str:
    names = {
        "random": "100,000 random states, 4 actions, 5 successors, γ = 0.99",
        "maze": "A maze of 50,000 states, slip 0.2, γ = 0.999",
        "slippery maze": "The same with FrozenLake's slip of 2/3",
    }
    rows = (
        [names[name], f"{number(ours)} s", f"{number(peer)} s", number(peer / ours)]
        for name, (ours, peer) in _solver_times().items()
    )
    return table(["Model", "`solve`", "QuantEcon", "Ratio"], rows)


def _solver_times() -> dict[str, tuple[float, float]]:
    return {name: (one["ours"], one["quantecon"]) for name, one in found("solvers").items()}


def solvers_headline() -> str:
    random, *mazes = (peer / ours for ours, peer in _solver_times().values())
    return (
        f"- **Solving.** `solve` is {number(random)} times as fast as QuantEcon on a random model, "
        f"and {span(mazes)} times on mazes."
    )


def acting() -> str:
    rows = (
        [TASKS.get(name, "Blackjack, on copies"), *(f"{number(1e3 * one)} ms" for one in times)]
        for name, times in found("acting").items()
    )
    return table(["Time of `act`", "Median", "99th percentile"], rows)


def time_budget() -> str:
    names = {"CartPole-v1": "CartPole, on copies"}
    rows = (
        [
            names.get(name, "Lost sales"),
            *(f"{number(1e3 * one)} ms" for one in run["seconds"]),
            run["adopted"],
        ]
        for name, run in found("time_budget").items()
    )
    return table(["Time of `act`", "Median", "99th percentile", "Longest", "Fits adopted"], rows)


def throughput() -> str:
    rates, (one, two), memory = found("rollouts"), found("workers"), found("memory")
    peaks = [f"{peak:.0f} MB after {steps:,} steps" for steps, peak in memory["long_run"]]
    return (
        f"- On FrozenLake 8x8, Monte Carlo Q-factors simulate {number(rates['ours'] / 1e6)} "
        f"million transitions a second, which is {number(rates['ours'] / rates['env'])} times the "
        "rate of the env's own `step`.\n"
        f"- On Acrobot with a step of a millisecond, `Approximate(workers=2)` simulates "
        f"{two / one:.2f} times as many transitions a second as one worker, their start included.\n"
        "- Building, solving and learning on a random model of 1,000,000 states and 12,000,000 "
        f"outcomes peaks at {memory['large_table'] / 1e3:.1f} GB.\n"
        f"- Where no state recurs, the peak memory is {listed(peaks)}."
    )


def on_line_or_off_line() -> str:
    names = {"near": "20 rows and columns from the start", "far": "In the opposite corner"}
    rows = []
    for goal, one in found("on_line_or_off_line").items():
        spent = f"{number(one['agent'])} s"
        agent = spent if one["gap"] <= 0.01 else f"Had not got there after {spent}"
        rows.append([names[goal], f"{number(one['solve'])} s", agent])
    return table(["The goal is", "`solve`", "The agent"], rows)
