"""The `mpd2d` command: how it starts, and the ways in which it ends."""

import gc
import sys
from collections.abc import Sequence

from mpd2d_experiments.cli.interrupts import prompt_interrupts
from mpd2d_experiments.running.extras import extra_behind, install_if_missing

BAD_INPUT = 2


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a subcommand. An error that the user can mend ends it with one message and exit code 2."""
    gc.set_threshold(20_000)  # Frequent collections would take a tenth of the time of the imports.
    with prompt_interrupts():  # also during the imports, which take a second
        from mpd2d_env.errors import InputError, MissingExtraError
        from mpd2d_experiments.cli.application import app
        from mpd2d_experiments.report.text import warnings_as_notes

        try:
            with warnings_as_notes():
                app(arguments, prog_name="mpd2d")
        except (InputError, ImportError) as error:
            if extra := extra_behind(error):
                install_if_missing(extra)
            if not isinstance(error, InputError | MissingExtraError):
                raise
            _refuse(str(error))
        except MemoryError as error:
            _refuse(f"there is not enough memory ({str(error) or 'no size is known'}); choose a smaller cell")
        except OSError as error:
            _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _refuse(message: str) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)
