"""`mpd2d record`: an agent's episodes as a Minari data set."""

import os
from pathlib import Path
from typing import Annotated

import typer

from mpd2d_env.errors import InputError
from mpd2d_env.families import MODE_SELECTION, config_for, family_of
from mpd2d_experiments.cli import options
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV


def record(
    dataset_id: Annotated[
        str, typer.Argument(help="Minari's id for the new data set, such as mpd2d/demm-v0.")
    ],
    agent: Annotated[str, typer.Option(metavar="NAME", help="Any agent that `mpd2d solve` takes.")] = "demm",
    episodes: Annotated[int, typer.Option(min=1, max=1_000_000, help="Episodes to record.")] = 10,
    seed: options.SeedOption = 0,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Folder of data sets. Default: MINARI_DATASETS_PATH, or Minari's own."
        ),
    ] = None,
    env_id: options.EnvOption = DEFAULT_ENV,
    config_files: options.ConfigOption = None,
    settings: options.SetOption = None,
    trace: options.TraceOption = None,
    time_limit: options.TimeLimitOption = None,
    allow_pickle: options.AllowPickleOption = False,
) -> None:
    """Record an agent's episodes as a Minari data set, for offline learning.

    Episode k starts from `reset(seed=SEED + k)`. An existing data set is never changed.
    """
    from rich.console import Console
    from rich.progress import track

    from mpd2d_experiments.evaluation.recording import dataset_folder, record_dataset
    from mpd2d_experiments.inputs.agents import load_agent

    if family_of(env_id) is not MODE_SELECTION:
        raise InputError(
            f"--env: only the environments of {MODE_SELECTION.name} can be recorded, not {env_id}"
        )
    config = config_for(env_id, options.parameters_from(env_id, config_files, settings, trace))
    if out is not None:
        os.environ["MINARI_DATASETS_PATH"] = str(out)  # Minari takes its folder in no other way
    dataset_folder(dataset_id)  # before an agent takes its time to load
    player = load_agent(agent, time_limit, allow_pickle)
    console = Console(stderr=True)
    seeds = track(
        range(seed, seed + episodes),
        "recording",
        console=console,
        transient=True,
        disable=not console.is_terminal,
    )
    folder = record_dataset(dataset_id, player, agent, env_id, config, seeds)
    print(f"recorded {episodes} {'episode' if episodes == 1 else 'episodes'} of {agent} in {folder}")
    print(
        f"load with minari.load_dataset({dataset_id!r})" + (f" and MINARI_DATASETS_PATH={out}" if out else "")
    )
