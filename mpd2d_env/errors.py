"""The errors that users can mend. Commands print them as one message, without a traceback."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A parameter, action or file is wrong. The message names the field and what is allowed."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says what to install."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the given extra of this distribution provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{module} is missing: install the {extra} extra with pip install ".[{extra}]" '
            "in the MPD2D checkout"
        ) from error


def unknown(kind: str, name: object, allowed: Iterable[str]) -> InputError:
    """The error for a name that is not among `allowed`, with the nearest spelling if there is one."""
    choices = list(allowed)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; allowed: {', '.join(choices)}")
