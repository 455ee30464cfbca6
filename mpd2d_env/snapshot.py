"""Snapshots, which are one interval as JSON, in the format of docs/files.md."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.errors import InputError
from mpd2d_env.model.entries import build_tables
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.model.propagation import tabulate_gains
from mpd2d_env.model.tables import ENB, MODES, REWARDS, Tables, empty_tables
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import MAX_DISTANCE_M, MAX_SITES, MAX_USERS, validated
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.parameters import (
    CellParameters,
    RadioParameters,
    Real,
    ScoringParameters,
    SiteParameters,
    TrafficParameters,
    Whole,
)
from mpd2d_env.settings.units import physics_of

MAX_PAIRS = 200_000
MAX_FLOWS = 200_000

Coordinate = Annotated[Real, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Speed = Annotated[Real, Field(ge=-1e13, le=1e13)]
Bits = Annotated[Real, Field(ge=0, le=1e30)]
Gain = Annotated[float, Field(ge=0, le=1e150)]
Mode = Literal[MODES]  # type: ignore[valid-type]

FORMAT, FORMAT_2 = "mpd2d-snapshot/1", "mpd2d-snapshot/2"
LONG_LIFE = 10**9  # the age, in intervals, that is given to a node with a satisfaction but no age
_RADIO, _SCORING = tuple(RadioParameters.model_fields), tuple(ScoringParameters.model_fields)
_TRAFFIC = tuple(TrafficParameters.model_fields)
_UNLESS_DEFAULT = (*_RADIO, "extended_view")  # These are written only if they are set.
_PARAMETERS_OF_2 = (*_TRAFFIC, *SiteParameters.model_fields, *_UNLESS_DEFAULT, "channel")
# An episode that starts from a snapshot takes these parameters from it.
_KEPT_BY_AN_EPISODE = (*_SCORING, *_RADIO, "link_setup_s", "wifi_range_m")


class _Version1(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    format: str
    config: dict[str, Any] | None = None
    positions: list[tuple[Coordinate, Coordinate]] = Field(min_length=1, max_length=MAX_USERS)
    neighbours: list[tuple[Whole, Whole]] = Field(max_length=MAX_PAIRS)
    flows: list[tuple[Whole, Whole]] = Field(max_length=MAX_FLOWS)
    satisfaction: list[Annotated[Real, Field(ge=-1e100, le=1e100)]] | None = None
    age: list[Annotated[Whole, Field(ge=0, le=10**18)]] | None = None
    wifi_was_on: list[Whole] | None = None
    absent: list[Whole] | None = None
    gains: list[list[Gain]] | None = None


class Snapshot(_Version1):
    """The keys of a snapshot, with the checks that need no parameters. Version 2 added those below."""

    backlog: list[list[Bits]] | None = None
    links_were_on: list[tuple[Whole, Whole, Mode]] | None = None
    velocities: list[tuple[Speed, Speed]] | None = None
    sites: list[tuple[Coordinate, Coordinate]] | None = Field(None, min_length=1, max_length=MAX_SITES)
    serving: list[Whole] | None = None
    gains_to_sites: list[list[Gain]] | None = None
    gains_from_sites: list[list[Gain]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        n_users, n_nodes = len(self.positions), len(self.positions) + 1
        for fields, size, wanted in (
            ("satisfaction age gains", n_nodes, "{} entries, the eNB first"),
            ("velocities serving gains_to_sites gains_from_sites", n_users, "{} entries, as positions has"),
            ("backlog", len(self.flows), "a row for each of the {} flows"),
        ):
            for field in fields.split():
                if (values := getattr(self, field)) is not None and len(values) != size:
                    raise ValueError(f"{field}: should have {wanted.format(size)}, got {len(values)}")
        if self.satisfaction is None and any(self.age or ()):
            raise ValueError("satisfaction is missing: nodes with an age have a history")
        if any(len(row) != n_nodes for row in self.gains or ()):
            raise ValueError(f"gains: every row should have {n_nodes} entries, the eNB first")
        self._check_nodes("absent", [(user,) for user in self.absent or ()], 1, set())
        absent = set(self.absent or ())
        self._check_nodes("wifi_was_on", [(user,) for user in self.wifi_was_on or ()], 1, absent)
        self._check_nodes("neighbours", [tuple(sorted(pair)) for pair in self.neighbours], 1, absent)
        self._check_nodes("flows", list(self.flows), 0, absent)
        for i, (tx, rx, mode) in enumerate(self.links_were_on or ()):
            if not (0 <= min(tx, rx) < max(tx, rx) <= n_users and (mode == "cellular") == (0 in (tx, rx))):
                wanted = f"a D2D link between two of the users 1 to {n_users}"
                raise ValueError(f"links_were_on[{i}]: should be {wanted}, got [{tx}, {rx}, {mode!r}]")
        return self

    def check_sites(self, n_sites: int) -> None:
        """Check the keys that depend on the number of sites, which can also come from `config`."""
        for i, site in enumerate(self.serving or ()):
            if not 0 <= site < n_sites:
                raise InputError(f"serving[{i}]: there is no site {site}; sites are 0 to {n_sites - 1}")
        for field in ("gains_to_sites", "gains_from_sites"):
            if any(len(row) != n_sites for row in getattr(self, field) or ()):
                raise InputError(f"{field}: every row should have {n_sites} entries, one for each site")
        if self.gains is None and (self.gains_to_sites or self.gains_from_sites):
            raise InputError("gains is missing: the gains to the sites go with those between the users")
        if self.gains_to_sites is None and (self.gains_from_sites or (self.gains and n_sites > 1)):
            raise InputError("gains_to_sites is missing: with several sites, gains does not say enough")

    def _check_nodes(self, field: str, entries: list[tuple[int, ...]], lowest: int, absent: set[int]) -> None:
        seen, kind = set(), "user" if lowest else "node"
        allowed = f"users are 1 to {len(self.positions)}" + ("" if lowest else " and the eNB is 0")
        for i, entry in enumerate(entries):
            for node in entry:
                if not lowest <= node <= len(self.positions):
                    raise ValueError(f"{field}[{i}]: there is no {kind} {node}; {allowed}")
                if node in absent:
                    raise ValueError(f"{field}[{i}]: user {node} is listed as absent")
            if len(set(entry)) < len(entry):
                raise ValueError(f"{field}[{i}]: should join two different nodes, got {list(entry)}")
            if entry in seen:
                raise ValueError(f"{field}[{i}]: {list(entry)} is listed twice")
            seen.add(entry)


def load(source: Mapping[str, Any] | str | Path, cell: Config | None = None) -> tuple[Config, Tables]:
    """Check a snapshot, and return its parameters and its tables.

    If a `cell` is to start from the snapshot, the result has that cell's parameters, except for the
    snapshot's scoring parameters and sites. If the cell has traffic and the snapshot has none, the backlogs
    are NaN, for the cell to draw.
    """
    if isinstance(source, str | Path):
        document = read_document(source)
        try:
            return load(document, cell)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    if not isinstance(source, Mapping):
        raise InputError(f"snapshot: should be a mapping or the path of a file, got {type(source).__name__}")
    if (version := source.get("format")) not in (FORMAT, FORMAT_2):
        raise InputError(f"format: this release reads {FORMAT!r} and {FORMAT_2!r}, got {version!r}")
    snapshot = validated(Snapshot, source, "snapshot key")
    if snapshot.format == FORMAT and (newer := _needs_version_2(source)):
        raise InputError(f"format: should be {FORMAT_2!r} for a snapshot with {newer}")
    config = _config(snapshot, cell)
    _check_backlog(snapshot, config, cell)
    sites_m = np.array(config.sites) if config.sites else lattice_m(config.n_sites, config.cell_radius_m)
    snapshot.check_sites(len(sites_m))
    return config, _tables(snapshot, config, sites_m)


def _needs_version_2(snapshot: Mapping[str, Any]) -> str | None:
    """Return the snapshot's first key or parameter that version 1 does not have, or None."""
    parameters = snapshot.get("config") or {}
    added = (key for key in Snapshot.model_fields if key not in _Version1.model_fields)
    newer = [key for key in added if snapshot.get(key) is not None]
    newer += [name for name in _PARAMETERS_OF_2 if name in parameters]
    newer += ["reward=carried"] * (parameters.get("reward") == "carried")
    return newer[0] if newer else None


def _config(snapshot: Snapshot, cell: Config | None) -> Config:
    n_users, given = len(snapshot.positions), snapshot.config or {}
    # The format fixes the floor of a snapshot that names none, whatever its cell is like.
    implied: dict[str, Any] = {"n_users": n_users, "satisfaction_floor_bits": 1e4}
    implied |= {} if snapshot.backlog is None else {"traffic": "files"}
    config = Config.as_stored(implied | given | ({"sites": snapshot.sites} if snapshot.sites else {}))
    if isinstance(config.sites, str):
        raise InputError(
            "config: sites names a file, and a snapshot opens none; list them under the key sites"
        )
    if config.sites_coordinates == "degrees":
        raise InputError("config: sites_coordinates cannot be degrees, as all of a snapshot is in metres")
    if config.has_traffic and snapshot.backlog is None:
        raise InputError("backlog is missing: a snapshot with traffic=files needs a row for each flow")
    if snapshot.backlog is not None and not config.has_traffic:
        raise InputError("backlog: saturated flows have none, so config should not say traffic=saturated")
    if config.n_users != n_users:
        raise InputError(f"config: n_users is {config.n_users}, but there are {n_users} positions")
    if config.has_gain_table and snapshot.gains is None:
        raise InputError(
            "gains is missing: a snapshot with shadowing_db, channel or path_loss needs its gain table"
        )
    if cell is None:
        # With absent users the observation has `present`, as in the cell that the snapshot came from.
        if snapshot.absent is not None and not config.has_absences:
            return config.replace(initial_users=n_users - len(snapshot.absent))
        return config
    kept = {name: getattr(config, name) for name in given if name in _KEPT_BY_AN_EPISODE}
    if given.keys() >= {*_SCORING}:  # as `dump` writes it, so the rest are defaults
        kept |= {name: getattr(config, name) for name in _RADIO}
    kept |= dict.fromkeys(name for name in Config.model_fields if name.startswith("sites_"))  # the cell's own
    if config.sites or config.has_sites:
        sites = config.sites or lattice_m(config.n_sites, config.cell_radius_m)
        kept |= {"sites": sites, "wifi_range_m": config.wifi_range_m}
    else:
        kept |= {"n_sites": 1, "sites": None}
    return cell.replace(**kept, allow_unusual=True)  # Both the snapshot and the cell have been checked.


def _check_backlog(snapshot: Snapshot, config: Config, cell: Config | None) -> None:
    if cell is not None and snapshot.backlog is not None and not cell.has_traffic:
        raise InputError("backlog: this environment has no traffic; make it with traffic='files'")
    if cell is not None and config.n_ages != cell.n_ages:
        raise InputError(
            f"interval_s: {config.interval_s:g} would give backlogs {config.n_ages} ages, and this "
            f"environment's have {cell.n_ages}; make it with that interval_s"
        )
    for i, row in enumerate(snapshot.backlog or ()):
        if len(row) != config.n_ages:
            raise InputError(
                f"backlog[{i}]: should have {config.n_ages} numbers, one for each interval of "
                f"{'the environment' if cell else 'the snapshot'}'s deadline_s ({config.deadline_s:g}), "
                f"got {len(row)}"
            )


def _tables(snapshot: Snapshot, config: Config, sites_m: Floats) -> Tables:
    sizes = len(snapshot.positions), len(snapshot.neighbours), len(snapshot.flows)
    tables = empty_tables(*sizes, config.n_ages, len(sites_m))
    tables.head["n_sites"], (tables.sites["x_m"], tables.sites["y_m"]) = len(sites_m), sites_m.T
    tables.backlog_bits[:] = snapshot.backlog or np.nan
    if snapshot.gains is not None:
        tables = _with_gains(tables, snapshot)
    nodes, positions = tables.nodes, np.array([(0.0, 0.0), *snapshot.positions])
    nodes["x_m"], nodes["y_m"] = positions.T
    if snapshot.velocities:
        nodes["vx_mps"][1:], nodes["vy_mps"][1:] = np.array(snapshot.velocities).T
    nodes["present"] = True
    nodes["present"][snapshot.absent or []] = False
    nodes["site"][1:] = np.array(snapshot.serving or 0) * nodes["present"][1:]
    nodes["wifi_was_on"][snapshot.wifi_was_on or []] = True
    nodes["satisfaction_bits"] = snapshot.satisfaction or np.nan
    nodes["age"] = snapshot.age or (LONG_LIFE if snapshot.satisfaction else 0)
    tables.flows["source"], tables.flows["destination"] = _pairs(snapshot.flows).T
    tables.head["n_flows"] = len(snapshot.flows)
    tables.physics[:] = physics_of(config)
    pairs = np.sort(_pairs(snapshot.neighbours), axis=1)
    squared_m2 = np.square(positions[pairs[:, 0]] - positions[pairs[:, 1]]).sum(axis=1)
    nearest_first = np.lexsort((pairs[:, 1], pairs[:, 0], squared_m2))
    build_tables(tables, pairs[nearest_first], snapshot.serving is not None)
    if were_on := set(snapshot.links_were_on or ()):
        links = tables.links[tables.head[0]["n_cellular"] : tables.head[0]["n_links"]]
        links["was_on"] = [link in were_on for link in _named(links)]
    return tables


def _with_gains(tables: Tables, snapshot: Snapshot) -> Tables:
    gains = np.array(snapshot.gains)
    to_sites, from_sites = gains[1:, :1], gains[:1, 1:].T
    if snapshot.gains_to_sites:
        to_sites = np.array(snapshot.gains_to_sites)
        from_sites = np.array(snapshot.gains_from_sites or to_sites)
    site_gains = np.zeros((2 * len(tables.sites), len(gains)))
    site_gains[:, 1:] = np.hstack([to_sites, from_sites]).T
    tables.head["has_gains"], tables.head["first_downlink_row"] = True, len(tables.sites)
    return tables._replace(gains=gains, site_gains=site_gains)


def _named(links: Records) -> list[tuple[int, int, str]]:
    return [(tx, rx, MODES[mode]) for tx, rx, mode in links[["tx", "rx", "mode"]].tolist()]


def _pairs(pairs: list[tuple[int, int]]) -> Ints:
    return np.array(pairs, np.int64).reshape(-1, 2)


def dump(config: Config, tables: Tables, env_config: Config, complete: bool) -> dict[str, Any]:
    """Return the snapshot of tables without spare rows. It names no code or file, so it opens anywhere."""
    nodes, slots = tables.nodes, tables.slots
    # A set-up time of 0 has to be written too, or the environment's would apply.
    has_set_up = config.has_set_up or env_config.has_set_up
    names = [*CellParameters.model_fields, *_SCORING]
    names += _TRAFFIC if config.has_traffic else ["link_setup_s"] * has_set_up
    names += ["wifi_range_m"] * (config.wifi_range_m is not None or env_config.wifi_range_m is not None)
    names += [name for name in _UNLESS_DEFAULT if getattr(config, name) != Config.model_fields[name].default]
    parameters = {key: getattr(config, key) for key in names if key != "reward" or config.reward in REWARDS}
    ends = np.stack([slots["neighbour"][slots["reverse"]], slots["neighbour"]], axis=1)
    snapshot = {
        "format": FORMAT,
        "config": parameters,
        "positions": np.stack([nodes["x_m"], nodes["y_m"]], axis=1)[1:].tolist(),
        "neighbours": sorted(ends[ends[:, 0] < ends[:, 1]].tolist()),
        "flows": np.stack([tables.flows["source"], tables.flows["destination"]], axis=1).tolist(),
        "satisfaction": nodes["satisfaction_bits"].tolist(),
        "age": nodes["age"].tolist(),
        "wifi_was_on": np.flatnonzero(nodes["wifi_was_on"]).tolist(),
    }
    if config.has_absences:
        snapshot["absent"] = np.flatnonzero(~nodes["present"]).tolist()
    if (sites := tables.sites[["x_m", "y_m"]].tolist()) != [(0, 0)]:
        snapshot["sites"], snapshot["serving"] = list(map(list, sites)), nodes["site"][1:].tolist()
        parameters["handover_db"] = config.handover_db
    if tables.head[0]["has_gains"] or tables.head[0]["draws_gains"]:
        snapshot |= _gain_keys(tables)
    if config.has_traffic:
        snapshot["backlog"] = tables.backlog_bits.tolist()
    if config.has_traffic or has_set_up or complete:
        snapshot["links_were_on"] = sorted(map(list, _named(tables.links[tables.links["was_on"]])))
        snapshot["velocities"] = np.stack([nodes["vx_mps"], nodes["vy_mps"]], axis=1)[1:].tolist()
    return snapshot | {"format": FORMAT_2 if _needs_version_2(snapshot) else FORMAT}


def _gain_keys(tables: Tables) -> dict[str, Any]:
    """Return the snapshot's tables of gains. In `gains`, the eNB stands for each user's serving site."""
    head, serving, users = tables.head[0], tables.nodes["site"][1:], np.arange(len(tables.nodes) - 1)
    if head["has_gains"]:
        gains = tables.gains.copy()
    else:
        tabulate_gains(tables, gains := np.zeros((len(tables.nodes),) * 2), True)
    to_sites = tables.site_gains[: head["n_sites"], 1:].T
    from_sites = tables.site_gains[head["first_downlink_row"] :, 1:].T
    gains[1:, ENB], gains[ENB, 1:] = to_sites[users, serving], from_sites[users, serving]
    keys = {"gains": gains.tolist()}
    if head["n_sites"] > 1:
        keys["gains_to_sites"] = to_sites.tolist()
        if not np.array_equal(to_sites, from_sites):
            keys["gains_from_sites"] = from_sites.tolist()
    return keys
