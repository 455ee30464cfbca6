"""The `mpd2d` command."""

import importlib
import pkgutil
import sys
from collections.abc import Sequence

import typer

from mpd2d_env.errors import InputError, MissingExtraError
from mpd2d_experiments import commands

BAD_INPUT = 2

app = typer.Typer(
    help="Multi-path D2D mode selection: evaluate, train and inspect agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for found in pkgutil.iter_modules(commands.__path__):
    app.command()(getattr(importlib.import_module(f"{commands.__name__}.{found.name}"), found.name))


@app.callback()
def _group() -> None:
    """Keeps `mpd2d` a group of subcommands, however many there are."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand. An error that the user can mend ends it with one message and exit code 2."""
    try:
        app(arguments, prog_name="mpd2d")
    except (InputError, MissingExtraError) as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _refuse(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
