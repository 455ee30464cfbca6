"""The stored leaderboard, or *suite*: a folder with an index, suite.json, and a file for each board.

The index has a fingerprint of each record, which is also a part of its file's name. So a damaged record is
noticed, and a suite that is being written stays the old one until its index is replaced.
"""

import gzip
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, FiniteFloat

from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.families import plain_id
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import validated
from mpd2d_env.tasks import config_for, name_of_task, task_maker
from mpd2d_experiments.ranking.records import Board, Record
from mpd2d_experiments.running.folder import refuse_later
from mpd2d_experiments.running.identity import fingerprint

FORMAT, INDEX = "mpd2d-suite/2", "suite.json"
SUITE = "suite"  # The folder of a leaderboard or of a ranking has its suite in this folder.
SHIPPED = Path(__file__).with_name("data")
Model = TypeVar("Model", bound=BaseModel)


class Entry(BaseModel):
    """An entry of the index, which says which board a file has."""

    env: str
    parameters: dict[str, Any]
    fingerprint: str = Field(pattern="^[0-9a-f]{16}$")

    @property
    def title(self) -> str:
        return Board(self.env, 0, parameters=self.parameters).title

    @property
    def file(self) -> str:
        return f"{re.sub(r'[^A-Za-z0-9-]', '_', self.env)}.{self.fingerprint[:8]}.json.gz"


class Curves(BaseModel):
    """The validations of each seed of a training, with its options of `mpd2d train`."""

    label: str
    options: dict[str, Any]
    runs: list[dict[str, list[int | FiniteFloat]]]


class NoiseSettings(BaseModel):
    """The settings of the rows that have the graph policy's decoder and no network."""

    noise: dict[str, float]
    samples: int
    by_parts: bool


class Index(BaseModel):
    format: str = Field(pattern=r"^mpd2d-suite/\d+$")
    version: str = Field(pattern=r"^\d+\.\d+$")
    boards: list[Entry]
    curves: list[Curves]
    ablations: NoiseSettings


@dataclass(frozen=True)
class Suite:
    """A stored leaderboard, which reads a board's record only when it is asked for that."""

    path: Path
    index: Index

    @classmethod
    def read(cls, folder: str | Path | None = None) -> Self:
        """Open the suite in a folder, or else the one that ships with MPD2D."""
        path = SHIPPED if folder is None else Path(folder).expanduser()
        if path != SHIPPED and not (path / INDEX).exists():
            raise InputError(f"suite: {path} should be a folder that has {INDEX}")
        return cls(path, _read(path / INDEX, Index))

    @classmethod
    def write(
        cls,
        path: Path,
        version: str,
        records: Sequence[Record],
        curves: Sequence[Curves],
        ablations: NoiseSettings,
    ) -> Self:
        """Write a suite into a folder, in place of any that is there."""
        entries, files = [], {}
        for record in records:
            board, content = record.board, record.model_dump(mode="json")
            entry = Entry(env=board.env, parameters=board.parameters, fingerprint=fingerprint(content))
            entries.append(entry)
            files[entry.file] = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), mtime=0)
        index = Index(
            format=FORMAT, version=version, boards=entries, curves=list(curves), ablations=ablations
        )
        _replace(path, index, files)
        return cls(path, index)

    @property
    def name(self) -> str:
        """The name that a paper cites: the version, and a fingerprint of every number in the suite."""
        return f"{self.index.version} ({fingerprint(self.index.model_dump(mode='json'))[:8]})"

    def entry_for(self, env: str, parameters: Mapping[str, Any]) -> Entry:
        """Return the entry of the board that has this very cell."""
        if task_maker(env):
            raise InputError(
                "env: your own task has no leaderboard; mpd2d evaluate compares agents on "
                f"{name_of_task(env)}"
            )
        wanted, env = config_for(env, parameters), plain_id(env)
        for entry in self.index.boards:
            if entry.env == env and config_for(env, entry.parameters) == wanted:
                return entry
        asked, titles = Board(env, 0, parameters=dict(parameters)), [each.title for each in self.index.boards]
        raise InputError(
            f"the leaderboard has no table of {asked.title}; mpd2d evaluate compares agents in any cell. "
            f"The tables are: {'; '.join(titles)}"
        )

    def record(self, entry: Entry) -> Record:
        record = _read(file := self.path / entry.file, Record, entry.fingerprint)
        if (record.board.env, record.board.parameters) != (entry.env, entry.parameters) or not record.replays:
            raise _damaged(self.path, f"{file}: it should have the episodes of {entry.title}")
        return record

    def records(self) -> list[Record]:
        return list(map(self.record, self.index.boards))

    def copy_to(self, path: Path, entries: Sequence[Entry] | None = None) -> None:
        """Copy the index and the records of these entries, or of all, in place of any suite that is there."""
        names = [entry.file for entry in (self.index.boards if entries is None else entries)]
        _replace(path, self.index, {name: (self.path / name).read_bytes() for name in names})


def _replace(path: Path, index: Index, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        write_atomically(path / name, content)
    try:
        earlier = {entry.file for entry in Suite.read(path).index.boards}
    except InputError:
        earlier = set()
    write_atomically(path / INDEX, json.dumps(index.model_dump(mode="json"), indent=1) + "\n")
    for name in earlier - files.keys():
        (path / name).unlink(missing_ok=True)


def _read(file: Path, model: type[Model], expected: str | None = None) -> Model:
    try:
        content = read_document(file)
    except InputError as error:
        raise _damaged(file.parent, str(error)) from None
    refuse_later(file, content.get("format"), FORMAT, "upgrade MPD2D")
    try:
        if expected not in (None, fingerprint(content)):
            raise InputError(f"its content does not have the fingerprint that {INDEX} gives it")
        return validated(model, content, "key")
    except InputError as error:
        raise _damaged(file.parent, f"{file}: {error}") from None


def _damaged(folder: Path, cause: str) -> InputError:
    remedy = "Install MPD2D again" if folder == SHIPPED else "Restore it from a copy"
    return InputError(f"the suite is damaged: {cause}. {remedy}")
