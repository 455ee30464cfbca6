"""The command `mpd2d train` trains an agent, and prints each validation as it comes."""

import math
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from mpd2d_agents.runs import EPISODE_FILES
from mpd2d_agents.training.settings import Settings
from mpd2d_env.errors import InputError, require
from mpd2d_experiments.cli.interrupts import INTERRUPTED
from mpd2d_experiments.cli.options import (
    ConfigOption,
    EnvOption,
    SeedOption,
    SetOption,
    TraceOption,
    option,
    parameters_from,
    parse_value,
)
from mpd2d_experiments.metrics.declaring import Metric
from mpd2d_experiments.options import DEFAULT_ENV
from mpd2d_experiments.running.extras import MODULES
from mpd2d_experiments.studies import study_of

MOST_SEEDS = 1000
_GNN, _TUNING = "The graph policy", "Tuning"


def train(
    policy: Annotated[
        str | None,
        option(
            "NAME",
            "shared (the default: one small network for all users), mlp (SB3's own), gnn (the default from "
            "100 users a site, and with traffic), guide (a graph network that steers a search; the default "
            "in the city) or ippo. For sub-channels and power: ippo (the default), powers (the default for "
            "link scheduling and power control) or subchannel (the default with a payload).",
        ),
    ] = None,
    algorithm: Annotated[
        str | None,
        option(
            "NAME",
            "ippo (one stock PPO policy for all users), self-imitation (shared's default), expert-iteration "
            "(guide's), counterfactual (subchannel's), gradient (of powers), ppo (for mlp) or "
            "maskable-ppo: the default for mlp, and for shared with --steps, --discount, traffic, link "
            "set-up or your own reward.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        option(
            "N",
            "Steps of PPO: 153,600. ippo takes 38,400, guide 960, sub-channels 96,000, and powers 128,000 "
            "networks.",
        ),
    ] = None,
    out: Annotated[Path | None, option("DIR", "The run's folder: runs/POLICY by default.")] = None,
    seed: SeedOption = 0,
    env: EnvOption = DEFAULT_ENV,
    config: ConfigOption = None,
    settings: SetOption = None,
    trace: TraceOption = None,
    start_from: Annotated[str | None, option("AGENT", "Begin with a trained agent's weights.")] = None,
    imitation_steps: Annotated[int | None, option("N", "First, steps that --teacher labels.", _GNN)] = None,
    teacher: Annotated[str | None, option("NAME", "A built-in agent; search by default.", _GNN)] = None,
    self_imitation_steps: Annotated[
        int | None,
        option("N", "Steps on its own samples. If no steps are given: 19,200 for shared, 6,400 for gnn."),
    ] = None,
    mix: Annotated[
        list[str] | None,
        option(
            "NAME=VALUE,...",
            "For gnn, guide, powers and subchannel, every other cell takes such changes in turn; in "
            "self-imitation with traffic and reward=carried, every other group of four cells. Repeatable.",
            _GNN,
        ),
    ] = None,
    cells: Annotated[
        int | None,
        option(
            "N",
            "Episodes side by side: 4 to 64, by the policy. For powers, the networks of a batch.",
            _TUNING,
        ),
    ] = None,
    learning_rate: Annotated[float | None, option("RATE", "At its peak, in every stage.", _TUNING)] = None,
    discount: Annotated[
        float | None,
        option(
            "GAMMA",
            "0 for dema, 0.9 for log; for a rate, 0.95 with traffic or set-up and else 0. ippo: 0.6 or 0.",
            _TUNING,
        ),
    ] = None,
    validations: Annotated[int, option("N", "How often to compare with the rivals.", _TUNING)] = 10,
    validation_episodes: Annotated[
        int | None, option("N", "Held-out episodes each time: 4, or more on the standard problems.", _TUNING)
    ] = None,
    seeds: Annotated[
        str | None,
        option("N|A,B", "Train N runs from --seed on, or runs with these seeds. Each gets a folder seed-S."),
    ] = None,
) -> None:
    """Train an agent. The same command resumes an interrupted run."""
    options: dict[str, Any] = {
        "env": env,
        "parameters": parameters_from(env, config, settings, trace, is_varied=True),
        "mix": [_changes(text) for text in mix or ()],
        "policy": policy,
        "algorithm": algorithm,
        "imitation_steps": imitation_steps,
        "self_imitation_steps": self_imitation_steps,
        "steps": steps,
        "teacher": teacher,
        "start_from": start_from,
        "cells": cells,
        "learning_rate": learning_rate,
        "discount": discount,
        "validations": validations,
        "validation_episodes": validation_episodes,
        "seed": seed,
    }
    several = _seeds(seeds, seed)
    for module in MODULES["learn"]:
        require(module, "learn")
    from mpd2d_agents.names import folder_of_seed, name_of, runs_in
    from mpd2d_agents.training.recipes import recipe_of, settings_for, settings_in

    out = out or Path("runs", settings_for(**options).policy)
    folders = {own: folder_of_seed(out, own) for own in several} or {seed: out}
    chosen = settings_in(next(iter(folders.values())), options | {"seed": next(iter(folders))})
    if (out / "run.json").exists() if several else runs_in(out):
        kind = "a single run" if several else "the runs of --seeds"
        raise InputError(f"--out: {out} holds {kind}; choose another folder")
    rivals = recipe_of(chosen).rivals(chosen.config())
    try:
        for own_seed, folder in folders.items():
            if several:
                print(f"Seed {own_seed}")
            _train_with_progress(chosen.model_copy(update={"seed": own_seed}), rivals, folder)
    except KeyboardInterrupt:
        typer.echo("Interrupted. The same command goes on from the last round.", err=True)
        raise typer.Exit(INTERRUPTED) from None
    agents, others = ",".join([name_of(out), *rivals]), dict.fromkeys(_trained_files(chosen), "ANOTHER_FILE")
    elsewhere = chosen.model_copy(update={"parameters": chosen.parameters | others})
    compare = ["mpd2d", "evaluate", "--agents", agents, *elsewhere.cell_words()]
    typer.echo(
        f"Saved in {out}. Next:\n  {shlex.join(compare)}\n  mpd2d report {shlex.quote(str(out))}\n  "
        f"tensorboard --logdir {shlex.quote(str(out))}"
    )


def _seeds(text: str | None, first: int) -> list[int]:
    if text is None:
        return []
    words = [word.strip() for word in text.split(",") if word.strip()]
    numbers = [int(word) for word in words if word.isdecimal() and len(word) < 19]
    if numbers and len(set(numbers)) == len(words) and ("," in text or 1 <= numbers[0] <= MOST_SEEDS):
        return numbers if "," in text else list(range(first, first + numbers[0]))
    raise InputError(
        f"--seeds: should be a count from 1 to {MOST_SEEDS}, or different seeds as in 0,1,2; got {text!r}"
    )


def _trained_files(settings: Settings) -> list[str]:
    return [name for name in settings.config().input_files if name in EPISODE_FILES]


def _train_with_progress(settings: Settings, rivals: Sequence[str], out: Path) -> None:
    from mpd2d_agents.training import run

    console, shown = Console(stderr=True), 0
    study = study_of(settings.env)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("starting", total=None)

        def show(stage: str, done: int, total: int, history: list[dict[str, Any]]) -> None:
            nonlocal shown
            metrics = study.validated_metrics(history[0], rivals)
            if not shown:
                kind = "episodes of the training file" if _trained_files(settings) else "held-out episodes"
                print(f"On {settings.validation_episodes} {kind}:")
                print(_cells("", [metric.title for metric in metrics], metrics).rstrip())
                print(_cells("steps", [metric.unit for metric in metrics], metrics).rstrip())
                for rival in rivals:
                    print(_line("DEMM" if rival == "demm" else rival, history[0], metrics, f"{rival}_"))
            for row in history[shown:]:
                print(_line(f"{row['steps']:,}", row, metrics), flush=True)
            shown = len(history)
            bar.update(task, description=stage, completed=done, total=total)

        run.train(settings, out, show)


def _line(label: str, row: dict[str, Any], metrics: list[Metric], prefix: str = "") -> str:
    values = [(metric.scale * row[prefix + metric.name], metric.decimals) for metric in metrics]
    texts = ["" if math.isnan(value) else f"{value:.{decimals}f}" for value, decimals in values]
    return _cells(label, texts, metrics)


def _cells(label: str, texts: list[str], metrics: list[Metric]) -> str:
    widths = [max(len(metric.title), len(metric.unit), 8) for metric in metrics]
    return "  ".join([label.partition(":")[0].rjust(12), *map(str.rjust, texts, widths)])


def _changes(text: str) -> dict[str, Any]:
    words = [word.partition("=") for word in text.split(",")]
    if not all(equals for _, equals, _ in words):
        raise InputError(f"--mix: should be NAME=VALUE,..., as in n_users=80,uplink_share=0; got {text!r}")
    return {name.strip(): parse_value(value) for name, _, value in words}
