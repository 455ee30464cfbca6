"""The commands that write a file for later use: `config` and `record`."""

import enum
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.tasks import config_for, family_of
from mpd2d_experiments.cli.options import (
    AllowPickleOption,
    ConfigOption,
    EnvOption,
    SeedOption,
    SetOption,
    TimeLimitOption,
    TraceOption,
    option,
    parameters_from,
)
from mpd2d_experiments.options import DEFAULT_ENV, scenario_text


class Language(enum.StrEnum):
    toml = "toml"
    yaml = "yaml"
    json = "json"


def config(
    language: Annotated[
        Language | None,
        typer.Option("--format", case_sensitive=False, help="Default: by the suffix of --out, or toml."),
    ] = None,
    out: Annotated[Path | None, option("FILE", "Write this new file instead of printing.")] = None,
    env_id: EnvOption = DEFAULT_ENV,
    config_files: ConfigOption = None,
    settings: SetOption = None,
    trace: TraceOption = None,
) -> None:
    """Print a commented scenario with every parameter, to edit and pass to `--config`.

    The values are the defaults, or what `--env`, `--config` and `--set` make of them.
    """
    chosen = config_for(env_id, parameters_from(env_id, config_files, settings, trace))
    if out is None:
        sys.stdout.buffer.write(scenario_text(chosen, language or "toml").encode())  # UTF-8 in any locale
        return
    suffix = out.suffix.lower().removeprefix(".").replace("yml", "yaml")
    if suffix not in list(Language) or language not in (None, suffix):
        raise InputError(f"--out: {out} should end in .{language or 'toml, .yaml or .json'}")
    if out.exists():
        raise InputError(f"--out: {out} exists already; choose another name or remove it")
    write_atomically(out, scenario_text(chosen, suffix))
    print(f"wrote {out}")


def record(
    dataset_id: Annotated[
        str, typer.Argument(help="Minari's id for the new data set, such as mpd2d/demm-v0.")
    ],
    agent: Annotated[str, option("NAME", "Any agent that `mpd2d solve` takes.")] = "demm",
    episodes: Annotated[int, typer.Option(min=1, max=1_000_000, help="Episodes to record.")] = 10,
    seed: SeedOption = 0,
    out: Annotated[
        Path | None, option("DIR", "Folder of data sets. Default: MINARI_DATASETS_PATH, or Minari's own.")
    ] = None,
    env_id: EnvOption = DEFAULT_ENV,
    config_files: ConfigOption = None,
    settings: SetOption = None,
    trace: TraceOption = None,
    time_limit: TimeLimitOption = None,
    allow_pickle: AllowPickleOption = False,
) -> None:
    """Record an agent's episodes as a Minari data set, for offline learning.

    Episode k starts from `reset(seed=SEED + k)`. An existing data set is never changed.
    """
    from rich.console import Console
    from rich.progress import track

    from mpd2d_experiments.agents import load_agent
    from mpd2d_experiments.recording import dataset_folder, record_dataset

    keywords = parameters_from(env_id, config_files, settings, trace)
    if out is not None:
        os.environ["MINARI_DATASETS_PATH"] = str(out)  # Minari takes its folder in no other way
    dataset_folder(dataset_id)  # before an agent takes its time to load
    player = load_agent(agent, time_limit, allow_pickle, family_of(env_id))
    console, numbers = Console(stderr=True), range(seed, seed + episodes)
    seeds = track(numbers, "recording", console=console, transient=True, disable=not console.is_terminal)
    folder = record_dataset(dataset_id, player, agent, env_id, keywords, seeds)
    print(f"recorded {episodes} {'episode' if episodes == 1 else 'episodes'} of {agent} in {folder}")
    needs = f" and MINARI_DATASETS_PATH={out}" if out else ""
    print(f"load with minari.load_dataset({dataset_id!r}){needs}")
