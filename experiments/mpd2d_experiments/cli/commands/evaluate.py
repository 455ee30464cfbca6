"""`mpd2d evaluate`."""

import contextlib
import json
import sys
from typing import Annotated, Any

import typer

from mpd2d_env.errors import InputError, noting
from mpd2d_experiments.cli import options
from mpd2d_experiments.cli.extras import install_for, install_if_missing
from mpd2d_experiments.cli.resuming import JobsOption, OutOption, SchedulerOption, exit_on, resumable
from mpd2d_experiments.evaluation import defaults
from mpd2d_experiments.evaluation.wishes import Wishes
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV
from mpd2d_experiments.output.text import printable, say
from mpd2d_experiments.studies import study_of
from mpd2d_experiments.studies.mode_selection import AGENTS, TRAFFIC_AGENTS


def evaluate(
    context: typer.Context,
    env: options.EnvOption = DEFAULT_ENV,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Names such as demm or milp:overlay, trained agents' paths, or module:callable. "
            "LABEL=AGENT gives a label, and several training runs with one label are one agent. "
            f"Default, as far as installed: {', '.join(AGENTS)}. "
            f"With traffic: {', '.join(f'`{name}`' for name in TRAFFIC_AGENTS)}.",
        ),
    ] = None,
    episodes: Annotated[
        int, typer.Option(help="For each agent; episode i has the seed SEED + i.")
    ] = defaults.EPISODES,
    seed: options.SeedOption = 0,
    config: options.ConfigOption = None,
    settings: options.SetOption = None,
    trace: options.TraceOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=A,B",
            help="Evaluate at each of these values. Repeat it for a grid. "
            "With traffic, load=0.5,1,2 scales the loads of all flows.",
        ),
    ] = None,
    optimum_every: Annotated[
        int,
        typer.Option(
            metavar="K",
            help="Solve for the optimum on every K-th interval; 0 skips it. With traffic, 0 unless given.",
        ),
    ] = defaults.OPTIMUM_EVERY,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="For each exact solve; inf for none.")
    ] = defaults.TIME_LIMIT_S,
    gif: Annotated[
        list[str] | None, typer.Option(metavar="AGENT", help="Save this agent's first episode. Repeatable.")
    ] = None,
    out: OutOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    allow_pickle: options.AllowPickleOption = False,
    as_json: options.RowsOption = False,
    reference: options.ReferenceOption = None,
    charts: options.ChartsOption = None,
    latex: options.LatexOption = False,
    on_training_data: Annotated[
        bool,
        typer.Option(
            "--on-training-data", help="Allow the trace or the file of networks that a run trained on."
        ),
    ] = False,
) -> None:
    """Compare agents on the same cells, and write tables and a report. An interrupted run resumes."""
    from mpd2d_experiments.engine.folder import default_path
    from mpd2d_experiments.engine.running import Engine
    from mpd2d_experiments.engine.sources import libraries_in
    from mpd2d_experiments.evaluation.api import conduct, entrants_for, optimum_every_for, wants_the_optimum
    from mpd2d_experiments.evaluation.experiment import Experiment
    from mpd2d_experiments.evaluation.sweep import settings_of
    from mpd2d_experiments.evaluation.terminal import print_rows, print_summaries

    engine, study = Engine(jobs, scheduler, progress=True), study_of(env)
    wishes = Wishes.of(gif, charts, latex)
    with contextlib.redirect_stdout(sys.stderr):  # whatever a user's agent prints
        axes = _axes(sweep or [])
        for name in (setting.partition("=")[0].strip() for setting in settings or ()):
            if name in study.factors:
                raise InputError(
                    f"--set: {name} is no parameter, but one factor can be swept, as in --sweep {name}=2"
                )
            if name in axes:
                raise InputError(f"--set: {name} has no effect while --sweep gives its values; leave one out")
        # Other parameters may be valid only beside the swept ones.
        firsts = [
            f"{name}={json.dumps(values[0])}" for name, values in axes.items() if name not in study.factors
        ]
        parameters = options.parameters_from(env, config, [*(settings or ()), *firsts], trace, bool(axes))
        with noting() as on_inputs:
            points = settings_of(env, parameters, axes)
        if (source := context.get_parameter_source("optimum_every")) and source.name == "DEFAULT":
            optimum_every = defaults.OPTIMUM_EVERY  # which parsing has made a plain number
        if not agents and "milp" in study.default_agents([point.config for point in points]):
            install_if_missing("milp")
        for place, extra in enumerate(
            study.judge_extras if wants_the_optimum(study, points, optimum_every) else ()
        ):
            if place == 0 or study.judge(None) is None:  # the others only stand in for the first
                install_if_missing(extra)
        with noting() as on_agents:
            named = ",".join(agents) if agents else None
            entrants = entrants_for(env, points, named, allow_pickle, on_training_data)
        notes = on_inputs + on_agents
        for entrant in entrants:  # what a user's agent imports only as it decides would fail every episode
            install_for(libraries_in(entrant.modules))
        optimum_every = optimum_every_for(study, points, optimum_every, say)
        experiment = Experiment(
            env, points, entrants, episodes, seed, optimum_every, time_limit, allow_pickle, reference, notes
        )
        folder = out or default_path(env, experiment.description())
        with resumable(folder):
            evaluation, findings = conduct(experiment, engine, folder, wishes)
    if as_json:
        print_rows(evaluation.summary)
    else:
        print_summaries(findings.outline, findings.by_setting)
        print(printable(f"Report: {folder / 'report.html'}, with the tables beside it."))
    exit_on(evaluation.failures, folder)


def _axes(sweeps: list[str]) -> dict[str, list[Any]]:
    axes: dict[str, list[Any]] = {}
    for sweep in sweeps:
        name, _, text = (part.strip() for part in sweep.partition("="))
        if not text:
            raise InputError(f"--sweep: should be NAME=A,B, as in n_users=20,40,80, got {sweep!r}")
        if name in axes:
            raise InputError(f"--sweep: {name} is given twice; list all its values at once")
        values = options.parse_value(f"[{text}]")  # as JSON, a value can hold commas
        axes[name] = values if isinstance(values, list) else list(map(options.parse_value, text.split(",")))
    return axes
