"""A folder's inventory says which tasks have a result, which failed, and which are missing."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mpd2d_experiments.engine.folder import MANIFEST, Folder
from mpd2d_experiments.engine.identity import fingerprint
from mpd2d_experiments.engine.tasks import recorded_causes

if TYPE_CHECKING:
    import pandas as pd

PARTIAL = "<!-- This page shows a part of its experiment. -->"  # so it never takes the place of a whole one
EDITED = f"{MANIFEST} was edited after the run began, so it may not describe the stored results."


class Gaps(NamedTuple):
    """The gaps say what a folder lacks, in lines for people to read."""

    failures: list[str]
    missing: list[str]  # tasks that have neither a result nor a recorded failure
    notes: list[str]


class Rebuilt(NamedTuple):
    """This is what the reader of one kind of folder returns, beside the files that it has written."""

    tables: "dict[str, pd.DataFrame]"
    gaps: Gaps
    left_out: Sequence[str] = ()  # outputs that cannot be rebuilt, each with the reason
    show: Callable[[], None] | None = None  # prints a summary


class Inventory:
    """An inventory loads a folder's results, and remembers the tasks that have none."""

    def __init__(
        self, folder: Folder, labels: Mapping[str, str], causes: Mapping[str, str] | None = None
    ) -> None:
        """Take `labels` and failures' `causes` by task key. Without causes, the folder's own are read."""
        self.folder, self.labels = folder, labels
        self.causes = recorded_causes(labels, folder.path) if causes is None else causes
        self._faults: dict[str, str] = {}

    def load(self, key: str) -> Any:
        """Return a task's result, or None. A result counts even if an earlier attempt failed."""
        result, fault = self.folder.inspect(key)
        if result is None:
            self._faults[key] = fault
        return result

    def cause_of(self, key: str) -> str | None:
        """Return why a task that `load` did not find has failed, or None if it is only missing."""
        return None if self._faults[key] else self.causes.get(key)

    def gaps(self) -> Gaps:
        """List the failed and the missing tasks among those that `load` was asked for."""
        gaps = Gaps([], [], notes_on(self.folder))
        for key in filter(self._faults.__contains__, self.labels):
            label, fault = self.labels[key], self._faults[key]
            if (cause := self.cause_of(key)) is not None:
                gaps.failures.append(f"{label}: {cause}")
            else:
                gaps.missing.append(f"{label}: {fault}" if fault else label)
        return gaps


def notes_on(folder: Folder) -> list[str]:
    return [] if fingerprint(folder.manifest["experiment"]) == folder.manifest["fingerprint"] else [EDITED]
