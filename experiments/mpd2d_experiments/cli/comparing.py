"""The commands that compare agents: `evaluate`, `rank` and `report`."""

import contextlib
import json
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mpd2d_env.errors import InputError
from mpd2d_experiments.cli.options import (
    AllOption,
    AllowPickleOption,
    ChartsOption,
    ConfigOption,
    EnvOption,
    FamilyOption,
    GifOption,
    JobsOption,
    LatexOption,
    MetricOption,
    OutOption,
    ReferenceOption,
    RowsOption,
    SchedulerOption,
    SeedOption,
    SetOption,
    TraceOption,
    exit_on,
    option,
    parameters_from,
    parse_value,
    resumable,
    say_once_each,
)
from mpd2d_experiments.options import DEFAULT_ENV, EPISODES, TIME_LIMIT_S
from mpd2d_experiments.report.outputs import Outputs
from mpd2d_experiments.report.text import print_rows, printable, say
from mpd2d_experiments.running.folder import default_path
from mpd2d_experiments.running.tasks import Runner
from mpd2d_experiments.studies import study_of
from mpd2d_experiments.studies.mode_selection import AGENTS, TRAFFIC_AGENTS


def evaluate(
    env: EnvOption = DEFAULT_ENV,
    agents: Annotated[
        list[str] | None,
        option(
            "A,B",
            "Names such as demm or milp:overlay, trained agents' paths, or module:callable. "
            "LABEL=AGENT gives a label, and several training runs with one label are one agent. "
            f"Default, as far as installed: {', '.join(AGENTS)}. "
            f"With traffic: {', '.join(f'`{name}`' for name in TRAFFIC_AGENTS)}.",
        ),
    ] = None,
    episodes: Annotated[
        int, typer.Option(help="For each agent; episode i has the seed SEED + i.")
    ] = EPISODES,
    seed: SeedOption = 0,
    config: ConfigOption = None,
    settings: SetOption = None,
    trace: TraceOption = None,
    sweep: Annotated[
        list[str] | None,
        option(
            "NAME=A,B",
            "Evaluate at each of these values. Repeat it for a grid. "
            "With traffic, load=0.5,1,2 scales the loads of all flows.",
        ),
    ] = None,
    optimum_every: Annotated[
        int | None,
        option(
            "K", "Solve for the optimum on every K-th interval; 0 skips it. Default: 5, or with traffic 0."
        ),
    ] = None,
    time_limit: Annotated[float, option("SECONDS", "For each exact solve; inf for none.")] = TIME_LIMIT_S,
    gif: GifOption = None,
    out: OutOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    allow_pickle: AllowPickleOption = False,
    as_json: RowsOption = False,
    reference: ReferenceOption = None,
    charts: ChartsOption = None,
    latex: LatexOption = False,
    on_training_data: Annotated[
        bool,
        typer.Option(
            "--on-training-data", help="Allow the trace or the file of networks that a run trained on."
        ),
    ] = False,
    metric: MetricOption = None,
    everything: AllOption = False,
) -> None:
    """Compare agents on the same cells, and write tables and a report. An interrupted run resumes."""
    from mpd2d_experiments.evaluation.api import run_evaluation
    from mpd2d_experiments.evaluation.experiment import Experiment

    runner, outputs = Runner(jobs, scheduler, progress=True), Outputs.of(gif, charts, latex)
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        axes, factors = _axes(sweep or []), study_of(env).factors
        for name in (setting.partition("=")[0].strip() for setting in settings or ()):
            if name in factors:
                raise InputError(
                    f"--set: {name} is no parameter, but one factor can be swept, as in --sweep {name}=2"
                )
            if name in axes:
                raise InputError(f"--set: {name} has no effect while --sweep gives its values; leave one out")
        # Other parameters may be valid only beside the swept ones.
        firsts = [f"{name}={json.dumps(values[0])}" for name, values in axes.items() if name not in factors]
        parameters = parameters_from(env, config, [*(settings or ()), *firsts], trace, bool(axes))
        experiment = Experiment.of(
            ",".join(agents) if agents else None, env, parameters, axes, optimum_every, allow_pickle,
            on_training_data, episodes=episodes, seed=seed, time_limit_s=time_limit, reference=reference,
        )  # fmt: skip
        with resumable(folder := out or default_path(re.sub(r"[^\w-]", "-", env), experiment.description())):
            results = run_evaluation(experiment, runner, folder, outputs, metric)
    if as_json:
        print_rows(results.tables.summary)
    else:
        results.show(everything)
        print(printable(f"Report: {folder / 'report.html'}" + " (--all prints the rest)" * (not everything)))
    exit_on(results.gaps.failures, folder)


def _axes(sweeps: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for sweep in sweeps:
        name, _, text = (part.strip() for part in sweep.partition("="))
        if not text:
            raise InputError(f"--sweep: should be NAME=A,B, as in n_users=20,40,80, got {sweep!r}")
        if name in axes:
            raise InputError(f"--sweep: {name} is given twice; list all its values at once")
        values = parse_value(f"[{text}]")  # as JSON, a value can hold commas
        axes[name] = values if isinstance(values, list) else list(map(parse_value, text.split(",")))
    return axes


def rank(
    agents: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[AGENT]...",
            help="Trained agents' paths, module:callable, or names such as demm:rho=0.3. LABEL=AGENT gives a "
            "label, and several training runs with one label are one agent.",
        ),
    ] = None,
    env: EnvOption = DEFAULT_ENV,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="NAME=VALUE", help="Choose a table that has other parameters than its id."
        ),
    ] = None,
    reference: ReferenceOption = None,
    as_json: RowsOption = False,
    charts: ChartsOption = None,
    latex: LatexOption = False,
    out: OutOption = None,
    suite: Annotated[
        Path | None, option("DIR", "Use the suite in this folder, and not the shipped one.")
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    allow_pickle: AllowPickleOption = False,
    metric: MetricOption = None,
) -> None:
    """Print an environment's leaderboard with your agents among its rows. Only your agents are played."""
    from mpd2d_experiments.ranking.api import PlannedRanking

    runner, outputs = Runner(jobs, scheduler, progress=True), Outputs.of((), charts, latex)
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        named, parameters = ",".join(agents) if agents else None, parameters_from(env, settings=settings)
        planned = PlannedRanking.of(named, env, parameters, reference, suite, allow_pickle)
        with resumable(folder := out or default_path(f"rank-{env}", planned.description())):
            kept_in = folder if agents or out or any(outputs) else None
            ranking = planned.complete(runner, kept_in, outputs, metric or "")
    if as_json:
        print_rows(ranking.summary)
        for finding in ranking.findings:
            say(finding)
    else:
        ranking.show()
        if ranking.folder:
            print(printable(f"The tables and the chart are in {folder}."))
    exit_on(ranking.failures, folder)


def report(
    folder: Annotated[
        Path,
        typer.Argument(
            metavar="DIR", help="A folder of `mpd2d evaluate`, `rank`, `train`, `paper` or `leaderboard`."
        ),
    ],
    out: Annotated[
        Path | None, option("DIR", "Write the report and fresh tables here, and nothing elsewhere.")
    ] = None,
    gif: GifOption = None,
    as_json: RowsOption = False,
    own_family: FamilyOption = None,
    reference: ReferenceOption = None,
    charts: ChartsOption = None,
    latex: LatexOption = False,
    metric: MetricOption = None,
    everything: AllOption = False,
) -> None:
    """Rebuild the report of a stored experiment, of any release and finished or not. Nothing is played."""
    from mpd2d_experiments.rebuilding import rebuild_report

    made = rebuild_report(
        folder, out, gif=gif or (), reference=reference, charts=charts or (), latex=latex, metric=metric
    )
    if as_json and "summary" in made.tables:
        print_rows(made.tables["summary"])
    elif as_json:
        for name, table in made.tables.items():
            print_rows(table.assign(table=name)[["table", *table]])
    else:
        made.show(everything)
        names = ", ".join(path.name for path in made.written)
        print(printable(f"Written to {out or folder}: {names or 'nothing'}."))
    say_once_each("failed", made.failures)
    say_once_each("missing", made.missing)
    for line in made.left_out:
        say(f"not rebuilt: {line}")
    for note in made.notes:
        say(note)
