"""The commands and their options. Each imports its work when it runs, so that help is quick."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from .session import Verbatim, keywords, session

app = typer.Typer(
    help="On-line policy iteration for finite MDPs and Gymnasium.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

EnvName = Annotated[
    str,
    typer.Argument(
        metavar="ENV",
        help="An env id; module:id; module:name of an env, or of its class or function; a .csv "
        "or .npz model; or a .txt map.",
    ),
]
Gamma = Annotated[
    float | None, typer.Option(help="The discount. By default the model's own, or else 0.99.")
]
EnvArgs = Annotated[
    list[str] | None,
    typer.Option(
        "--env-arg",
        "-e",
        metavar="KEY=VALUE",
        help="A keyword argument for the env, such as is_slippery=false. May be repeated.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Limits = Annotated[
    list[str] | None,
    typer.Option("--limit", metavar="NAME=N", help="Change a limit on the size of inputs."),
]
Traceback = Annotated[bool, typer.Option("--traceback", help="Show the traceback of an error.")]
HorizonOption = Annotated[
    int | None,
    typer.Option(min=1, help="End each episode after this many steps, with the time in the state."),
]
PolicyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write each state's action and value as CSV.")
]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from ..support.versions import versions

        print(versions())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Take the options that come before a command."""


@app.command(short_help="Learn on line, and show the policy and its value.")
def run(
    env: EnvName,
    steps: Annotated[
        int | None,
        typer.Option(
            min=0, help="Real steps. By default 10,000; 1,000 for a fitted policy; 20 with --trace."
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(min=0, help="Learn for this long. With --steps too, whichever ends first."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed. By default the agent file's, or else 0.")
    ] = None,
    agent: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="A built-in agent such as paper, or settings in TOML. By default online-pi.",
        ),
    ] = None,
    base_policy: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:NAME",
            help="Your heuristic, a function of the observation. Or env, for the env's own.",
        ),
    ] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Maximise the long-run average reward.")
    ] = False,
    load: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Go on with a saved agent.")
    ] = None,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the agent here.")] = None,
    trace: Annotated[
        bool, typer.Option("--trace", help="Show the Q-factors and the decision at each step.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an HTML page about the run."),
    ] = None,
    policy: PolicyFile = None,
    horizon: HorizonOption = None,
    gamma: Gamma = None,
    env_args: EnvArgs = None,
    as_json: AsJson = False,
    limit: Limits = None,
    traceback: Traceback = False,
) -> None:
    """Learn on line, and show the policy and its value beside the optimum or the base policy's."""
    with session(as_json, limit, traceback) as output:
        from .run import Files, Length, run_agent

        overrides = {"gamma": gamma, "seed": seed, "base_policy": base_policy}
        if average:
            overrides["q_factors"] = "average"
        files = Files(load, save, report, policy)
        length = Length(steps, seconds)
        run_agent(output, env, keywords(env_args), horizon, agent, overrides, length, trace, files)


@app.command(short_help="Solve a model off line, and show an optimal policy.")
def solve(
    env: EnvName,
    method: Annotated[
        str,
        typer.Option(
            help="auto, policy_iteration, value_iteration, modified_policy_iteration or "
            "gauss_seidel."
        ),
    ] = "auto",
    tol: Annotated[float | None, typer.Option(help="The largest error in the values.")] = None,
    average: Annotated[
        bool, typer.Option("--average", help="Maximise the average reward.")
    ] = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Show the textbook's first iterates of the method.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an HTML page that steps through the iterates."),
    ] = None,
    policy: PolicyFile = None,
    horizon: HorizonOption = None,
    gamma: Gamma = None,
    env_args: EnvArgs = None,
    as_json: AsJson = False,
    limit: Limits = None,
    traceback: Traceback = False,
) -> None:
    """Solve the model off line, and show an optimal policy and its value."""
    with session(as_json, limit, traceback) as output:
        from .solve import solve_env

        if horizon is not None and (average or trace or method != "auto" or tol is not None):
            raise ValueError("With --horizon, leave out --average, --method, --tol and --trace.")
        if average and (trace or report):
            raise ValueError("With --average, leave out --trace and --report.")
        given = keywords(env_args)
        solve_env(output, env, given, gamma, method, tol, average, horizon, trace, policy, report)


@app.command(short_help="Compare agents at an equal budget.")
def compare(
    envs: Annotated[list[str], typer.Argument(metavar="ENV...", help="Env ids or model files.")],
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="AGENT",
            help="online-pi, online-pi-real, online-pi-mc, online-pi-exact, paper, rollout, "
            "heuristic, random, q-learning, an SB3 algorithm such as ppo, settings in TOML, or "
            "your own factory or policy as module:name. May be repeated. By default online-pi, dqn "
            "and ppo.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Runs of each agent on each env.")] = 10,
    budget: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Transitions for a run, real and simulated together. By default 200,000, or no "
            "limit with --seconds.",
        ),
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="Training time for a run.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where results go, and are resumed from.")
    ] = Path("comparison"),
    time_limit: Annotated[
        int | None, typer.Option(min=1, help="Steps in an episode. By default the env's, or 1,000.")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Local processes. By default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    horizon: HorizonOption = None,
    gamma: Gamma = None,
    env_args: EnvArgs = None,
    as_json: AsJson = False,
    limit: Limits = None,
    traceback: Traceback = False,
) -> None:
    """Compare agents at an equal budget, and write results.csv and report.html."""
    with session(as_json, limit, traceback) as output:
        from ..compare.experiment import DEFAULT_AGENTS, compare_agents
        from .display import plain

        found = compare_agents(
            envs,
            agents or DEFAULT_AGENTS,
            seeds=seeds,
            budget=budget,
            seconds=seconds,
            out=out,
            gamma=gamma,
            time_limit=time_limit,
            env_kwargs=keywords(env_args),
            jobs=jobs,
            scheduler=scheduler,
            progress_bar=not as_json,
            horizon=horizon,
        )
        result = {"settings": found.settings, "summary": found.summary, "failures": found.failures}
        where = plain(f"The report is {out / 'report.html'}, beside results.csv.")
        output.show(result, Verbatim(found), "", where)
        for failure in found.failures if traceback else ():
            print(failure.get("traceback", ""), file=sys.stderr)
        if found.failures:
            raise typer.Exit(1)


@app.command()
def envs(as_json: AsJson = False) -> None:
    """List the built-in problems and their parameters."""
    with session(as_json, limit=None, traceback=False) as output:
        from .envs import list_envs

        list_envs(output)


@app.command()
def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them. It is made if need be.")],
    as_json: AsJson = False,
) -> None:
    """Copy out the lessons, example problems and agent settings."""
    with session(as_json, limit=None, traceback=False) as output:
        from .examples import copy_examples

        copy_examples(output, folder)


def main() -> None:
    """Run the command line."""
    app(prog_name="onlinepi")
