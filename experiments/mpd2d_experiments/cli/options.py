"""What several commands share: their options, and how one that runs tasks ends."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from mpd2d_env.errors import InputError
from mpd2d_env.families import FAMILIES, import_family, plain_id
from mpd2d_env.tasks import config_for, family_of, task_maker
from mpd2d_experiments.cli.interrupts import INTERRUPTED
from mpd2d_experiments.options import read_scenario
from mpd2d_experiments.report.text import say
from mpd2d_experiments.running.folder import FAILURES


def option(metavar: str, text: str, panel: str | None = None) -> Any:
    """Return an option with its help text, which stands in a `panel` of its own if one is named."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def _imported(module: str | None) -> None:
    if module is not None and not import_family(module):
        raise InputError(f"--family: there is no module {module!r}")


FamilyOption = Annotated[
    str | None,
    typer.Option(
        "--family",
        metavar="MODULE",
        help="A module of your own that registers a family of environments.",
        callback=_imported,
    ),
]
EnvOption = Annotated[
    str,
    typer.Option(
        "--env",
        metavar="ID",
        help=f"One of {', '.join(FAMILIES)}, or your own task as module:id or module:function.",
        callback=lambda env: env if task_maker(env) else plain_id(env),
    ),
]
ConfigOption = Annotated[
    list[Path] | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="A scenario file (TOML, YAML or JSON); see `mpd2d config`. Repeat it to lay one over another.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter, over --env and --config. Repeatable."),
]
TraceOption = Annotated[
    Path | None, typer.Option("--trace", metavar="FILE", help="Move the users as in this trace.")
]


def positive_seconds(seconds: float | None) -> float | None:
    if seconds is not None and not seconds > 0:
        raise InputError(f"--time-limit: should be a positive number of seconds, got {seconds}")
    return seconds


TimeLimitOption = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="SECONDS", help="For each exact solve.", callback=positive_seconds),
]
SeedOption = Annotated[int, typer.Option(min=0, max=2**62, help="The same seed gives the same result.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON line per input and nothing else.")]
RowsOption = Annotated[
    bool, typer.Option("--json", help="Print the summary as one JSON line per row, and nothing else.")
]
ReferenceOption = Annotated[
    str | None, option("AGENT", "The agent from which the paired differences are taken.")
]
MetricOption = Annotated[
    str | None, option("NAME[:min|:max]", "Rank by this column or key of info. With your own reward: return.")
]
AllOption = Annotated[bool, typer.Option("--all", help="Also print the tables of every metric.")]
ChartsOption = Annotated[
    list[str] | None, option("pdf,svg", "Also save every chart in these formats, for one column of a paper.")
]
LatexOption = Annotated[bool, typer.Option("--latex", help="Also save the ranked summary as summary.tex.")]
GifOption = Annotated[list[str] | None, option("AGENT", "Save this agent's first episode. Repeatable.")]
AllowPickleOption = Annotated[
    bool,
    typer.Option("--allow-pickle", help="Load SB3 zip files, which can run code. Only for files you trust."),
]


def parameters_from(
    env_id: str,
    config_files: Sequence[Path] | None = None,
    settings: Sequence[str] | None = None,
    trace: Path | None = None,
    is_varied: bool = False,
) -> dict[str, Any]:
    """Return the checked keywords for `gym.make(env_id, ...)` that the options ask for.

    If the cell `is_varied`, as in a sweep, the caller has to check that each of them has an effect.
    """
    scenarios = [(path, read_scenario(path, env_id)) for path in config_files or ()]
    parameters = {name: value for _, scenario in scenarios for name, value in scenario.items()}
    if trace is not None:
        parameters["trace"] = str(trace)
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set: should be NAME=VALUE, as in n_users=80, got {setting!r}")
        parameters[name.strip()] = parse_value(text)
    try:
        can_wait = is_varied and not task_maker(env_id)
        can_wait = can_wait and "allow_unusual" in family_of(env_id).parameters.model_fields
        config = config_for(env_id, parameters | ({"allow_unusual": True} if can_wait else {}))
        # The scenario of an earlier release excuses its own values, but not those that are typed beside it.
        typed = {setting.partition("=")[0].strip() for setting in settings or ()}
        if not can_wait and "allow_unusual" not in parameters and getattr(config, "allow_unusual", False):
            for name in typed & (mistakes := config.mistakes(parameters)).keys():
                raise InputError(f"{mistakes[name]}. If that is meant, set allow_unusual to true")
    except InputError as error:
        culprit = re.split("[:= ]", str(error))[0]
        files = [path for path, own in scenarios if culprit in own and own[culprit] is parameters[culprit]]
        raise InputError(f"{files[-1]}: {error}" if files else str(error)) from None
    return parameters


def parse_value(text: str) -> Any:
    """Return a value from the command line, which is JSON if it can be read as that, and otherwise text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text.strip()


FAILED = 1
MOST_FAILURES_SHOWN = 20

OutOption = Annotated[
    Path | None, option("DIR", "Where results go. Default: under results/, named after the experiment.")
]
JobsOption = Annotated[
    int | None,
    typer.Option(help="Local processes. Default: one per core. 0 stays in this one, for debugging."),
]
SchedulerOption = Annotated[str | None, option("ADDRESS", "Run on the Dask cluster with this scheduler.")]


@contextmanager
def resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted. What has finished is kept in {folder}; the same command goes on from there.")
        raise typer.Exit(INTERRUPTED) from None


def say_once_each(fate: str, lines: Sequence[str]) -> None:
    """Print the first line with each cause, which follows a colon, and count the others."""
    by_cause: dict[str, list[str]] = {}
    for line in lines:
        by_cause.setdefault(line.partition(": ")[2] or line, []).append(line)
    for first, *rest in list(by_cause.values())[:MOST_FAILURES_SHOWN]:
        say(f"{fate}: {first}" + f" (and {len(rest)} more with this cause)" * bool(rest))
    if len(by_cause) > MOST_FAILURES_SHOWN:
        say(f"{fate}: {len(by_cause) - MOST_FAILURES_SHOWN} more")


def exit_on(failures: Sequence[str], folder: Path) -> None:
    if failures:
        say_once_each("failed", failures)
        say(f"{len(failures)} failed; see {folder / FAILURES}. The same command tries them again.")
        raise typer.Exit(FAILED)
