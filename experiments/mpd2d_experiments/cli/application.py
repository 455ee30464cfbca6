"""The subcommands, gathered into one Typer application. Each imports heavy libraries only when it runs."""

import typing
import warnings
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import mpd2d_env
from mpd2d_env.errors import InputWarning
from mpd2d_env.settings.base import plain_whole
from mpd2d_experiments.cli.comparing import evaluate, rank, report
from mpd2d_experiments.cli.files import config, record
from mpd2d_experiments.cli.reproducing import leaderboard, paper
from mpd2d_experiments.cli.snapshots import score, solve
from mpd2d_experiments.cli.trace import trace
from mpd2d_experiments.cli.train import train


class _Command(TyperCommand):
    """A command whose whole numbers also take 1e5, and which warns of an option that is given twice."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        hints = typing.get_type_hints(self.callback)
        whole = (each for each in self.params if hints.get(each.name or "") in (int, int | None))
        flags = {flag for each in whole for flag in each.opts}
        words = []
        for before, word in zip(["", *args], args, strict=False):
            flag, equals, value = word.partition("=")
            if before in flags:
                words.append(plain_whole(word))
            else:
                words.append(f"{flag}={plain_whole(value)}" if equals and flag in flags else word)
        given = self.make_parser(ctx).parse_args(list(words))[2]
        for option in self.params:
            if given.count(option) > 1 and not option.multiple and not getattr(option, "is_flag", True):
                note = f"{option.opts[0]} is given more than once, and the last counts"
                warnings.warn(note, InputWarning, 1)
        return super().parse_args(ctx, words)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mpd2d {mpd2d_env.__version__}")
        raise typer.Exit


app = typer.Typer(
    help="Multi-path D2D mode selection: evaluate, train and inspect agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
for command in (train, evaluate, rank, report, solve, score, config, trace, record, paper, leaderboard):
    app.command(cls=_Command)(command)


@app.callback()
def _group(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Declare the options that come before any subcommand."""
