"""A task is a piece of work that ends either in a result or in a `Failure`."""

import re
import traceback
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError, MissingExtraError

FAILURES = "failures.txt"
Work = Callable[[], Any]  # picklable; returns plain JSON values


class Task(NamedTuple):
    key: str  # names its file
    label: str  # names it to people
    work: Work


class Failure(NamedTuple):
    cause: str  # one line
    traceback: str = ""


def attempt(work: Work) -> Any:
    """Call `work`, and return its result, or a `Failure` if it raises."""
    try:
        return work()
    except (Exception, SystemExit) as error:  # a user's agent can raise anything
        kind = "" if isinstance(error, InputError | MissingExtraError) else f"{type(error).__name__}: "
        return Failure(" ".join(f"{kind}{error}".split())[:500], traceback.format_exc())


def record_failures(tasks: Iterable[Task], failures: Mapping[str, Failure], folder: Path) -> list[str]:
    """Write the tracebacks to the folder, in place of an earlier run's, and return a line per failure."""
    failed = [(task.label, failures[task.key]) for task in tasks if task.key in failures]
    if failed:
        text = "\n".join(f"{label}: {failure.cause}\n{failure.traceback}" for label, failure in failed)
        write_atomically(folder / FAILURES, text.encode(errors="replace"))
    else:
        (folder / FAILURES).unlink(missing_ok=True)
    return [f"{label}: {failure.cause}" for label, failure in failed]


def recorded_causes(labels: Mapping[str, str], folder: Path) -> dict[str, str]:
    """Read the causes that `record_failures` left in the folder. They and `labels` are by task key."""
    try:
        text = (folder / FAILURES).read_text("utf-8-sig", errors="replace")
    except FileNotFoundError:
        return {}
    keys, causes = {label: key for key, label in labels.items()}, {}
    for line in text.split("\n"):
        for colon in re.finditer(": ", line):  # both a label and a cause can hold colons
            if key := keys.get(line[: colon.start()]):
                causes[key] = line[colon.end() :]
                break
    return causes
