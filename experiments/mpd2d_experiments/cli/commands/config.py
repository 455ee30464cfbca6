"""`mpd2d config`: a scenario file to start from."""

import enum
import sys
from pathlib import Path
from typing import Annotated

import typer

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.families import config_for
from mpd2d_experiments.cli import options
from mpd2d_experiments.inputs.scenario import DEFAULT_ENV, scenario_text


class Language(enum.StrEnum):
    toml = "toml"
    yaml = "yaml"
    json = "json"


def config(
    language: Annotated[
        Language | None,
        typer.Option("--format", case_sensitive=False, help="Default: by the suffix of --out, or toml."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write this new file instead of printing.")
    ] = None,
    env_id: options.EnvOption = DEFAULT_ENV,
    config_files: options.ConfigOption = None,
    settings: options.SetOption = None,
    trace: options.TraceOption = None,
) -> None:
    """Print a commented scenario with every parameter, to edit and pass to `--config`.

    The values are the defaults, or what `--env`, `--config` and `--set` make of them.
    """
    chosen = config_for(env_id, options.parameters_from(env_id, config_files, settings, trace))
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
