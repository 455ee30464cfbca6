"""These are the errors that users can mend. Commands print them as one message, without a traceback."""

import contextlib
import difflib
import importlib
import importlib.util
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType


class InputError(ValueError):
    """A parameter, action or file is wrong. The message names the field and what is allowed."""


class UnknownKeywordError(InputError, TypeError):
    """A keyword is no parameter. Libraries that offer keywords on trial look for Python's `TypeError`."""


class FixedParameterError(InputError, AttributeError):
    """Something was assigned to parameters that are fixed."""


class KnowledgeError(InputError, AttributeError):
    """An agent has asked its problem for more than its class of knowledge allows."""


class InputWarning(UserWarning):
    """Input was accepted, but may not mean what was intended. Commands print it as a note."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says what to install."""


@contextlib.contextmanager
def noting() -> Iterator[list[str]]:
    """Give a list that gets the text of each `InputWarning` of the block. All warnings are still issued."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield notes
    finally:
        for each in {str(each.message): each for each in caught}.values():
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            notes += [" ".join(str(each.message).split())] * issubclass(each.category, InputWarning)


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the given extra of this distribution provides."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module, extra) from error


def require_installed(module: str, extra: str) -> None:
    """Check, without importing it, that a module which another process will import is installed."""
    if importlib.util.find_spec(module) is None:
        raise _missing(module, extra)


def _missing(module: str, extra: str) -> MissingExtraError:
    return MissingExtraError(
        f'{module} is missing: install the {extra} extra with pip install ".[{extra}]" in the MPD2D checkout',
        name=module,
    )


def fixed(name: str) -> FixedParameterError:
    return FixedParameterError(
        f"{name} cannot be assigned: an environment's parameters are fixed once it is made. Make another "
        'with keywords, as in gym.make("MPD2D-v0", n_users=80)'
    )


def unknown(kind: str, name: object, allowed: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `allowed`, with the nearest spelling if any."""
    choices = list(allowed)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return InputError(f"unknown {kind} {name!r}{hint}; allowed: {', '.join(choices)}")
