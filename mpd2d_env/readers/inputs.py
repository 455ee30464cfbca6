"""What a cell reads from the user's files, and `HeldInputs`, in which a long run keeps that.

A run makes many environments, some in other processes or on other machines. It reads its files once, with
`HeldInputs.read`, and then makes every environment inside `with held:`. An edit to a file during the run
therefore changes no episode.
"""

import functools
import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.channels import warn_of_reach
from mpd2d_env.errors import InputError
from mpd2d_env.memory import check_memory
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.base import Parameters
from mpd2d_env.settings.config import SIZES, Config

_in_force: list["HeldInputs"] = []


@functools.singledispatch
def read_inputs(config: Parameters) -> Any:
    """Read the files that these parameters name. Each family adds a reader with `@read_inputs.register`."""
    raise NotImplementedError(f"no reader of inputs is registered for {type(config).__name__}")


def inputs_of(config: Parameters) -> Any:
    """Return the inputs that a run holds for these parameters, or else read them from the files now."""
    for held in _in_force:
        if (found := held.by_parameters.get(config.inputs_key)) is not None:
            return found
    return read_inputs(config)


@dataclass(frozen=True, eq=False)
class HeldInputs:
    """Some cells' inputs as they were at one moment. They can be pickled, and need no file."""

    by_parameters: dict[tuple[Any, ...], Any]
    digests: dict[str, str]  # the SHA-256 of each file, by its path as the parameters have it

    @classmethod
    def read(cls, configs: Iterable[Parameters]) -> Self:
        """Read the files that these cells name. One that changes meanwhile is refused."""
        cells = {config.inputs_key: config for config in configs if config.input_files}
        paths = sorted({path for config in cells.values() for path in config.input_files.values()})
        before = {path: _digest(path) for path in paths}
        inputs = {key: inputs_of(config) for key, config in cells.items()}
        for path in paths:
            if _digest(path) != before[path]:
                way = "start again once it is complete"
                raise InputError(f"{path}: it changed while it was being read; {way}")
        return cls(inputs, before)

    def of(self, config: Parameters) -> Self:
        """Return only the part that one cell needs."""
        keys = [config.inputs_key] if config.input_files else []
        return type(self)({key: self.by_parameters[key] for key in keys}, self.digests)

    def __enter__(self) -> Self:
        _in_force.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        _in_force.remove(self)


def _digest(path: str) -> str:
    """Return a file's SHA-256, or the empty text if it cannot be opened, as its reader will then say why."""
    try:
        with Path(path).expanduser().open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


class Places(NamedTuple):
    """Where the sites stand and, with a trace, who is where in each interval."""

    sites_m: Floats  # (sites, 2)
    tracks: tuple[Floats, Ints] | None  # as `trace_tracks` gives them


@read_inputs.register
def read_places(config: Config) -> Places:
    """Return the places that these parameters describe, reading any file that they name."""
    sites_m = site_positions_m(config)
    if config.channel and config.sites is not None:
        warn_of_reach(config.channel, sites_m, config.cell_radius_m)
    if config.trace is None:
        return Places(sites_m, None)
    from mpd2d_env.readers.traces.tracks import trace_tracks  # the readers are slow to import

    check_memory(config, 1, len(sites_m))  # the tracks can be the largest part
    sites = config.n_sites if config.sites is None else sites_m
    sizes = {name: getattr(config, name) for name in SIZES}
    return Places(sites_m, trace_tracks(config, **sizes, sites=sites))


def site_positions_m(config: Config) -> Floats:
    """Return the sites' positions, with shape (sites, 2), in the same coordinates as the users'."""
    if config.sites is None:
        return lattice_m(config.n_sites, config.cell_radius_m)
    from mpd2d_env.readers.sites import placed_m  # the readers are slow to import

    return placed_m(config)
