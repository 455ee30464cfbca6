"""The keys of a snapshot are declared here, with those checks on them that need no parameters."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from mpd2d_env.errors import InputError
from mpd2d_env.model.tables import MODES
from mpd2d_env.settings.limits import MAX_DISTANCE_M, MAX_SITES, MAX_USERS
from mpd2d_env.settings.parameters import Real, Whole

MAX_PAIRS = 200_000
MAX_FLOWS = 200_000

Coordinate = Annotated[Real, Field(ge=-MAX_DISTANCE_M, le=MAX_DISTANCE_M)]
Speed = Annotated[Real, Field(ge=-1e13, le=1e13)]
Bits = Annotated[Real, Field(ge=0, le=1e30)]
Gain = Annotated[float, Field(ge=0, le=1e150)]
Mode = Literal[MODES]  # type: ignore[valid-type]


class Snapshot(BaseModel):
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
    # Version 2 added the keys below.
    backlog: list[list[Bits]] | None = None
    links_were_on: list[tuple[Whole, Whole, Mode]] | None = None
    velocities: list[tuple[Speed, Speed]] | None = None
    sites: (
        Annotated[list[tuple[Coordinate, Coordinate]], Field(min_length=1, max_length=MAX_SITES)] | None
    ) = None
    serving: list[Whole] | None = None
    gains_to_sites: list[list[Gain]] | None = None
    gains_from_sites: list[list[Gain]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        n_nodes = len(self.positions) + 1
        for field in ("satisfaction", "age", "gains"):
            values = getattr(self, field)
            if values is not None and len(values) != n_nodes:
                raise ValueError(f"{field}: should have {n_nodes} entries, the eNB first, got {len(values)}")
        if self.satisfaction is None and any(self.age or ()):
            raise ValueError("satisfaction is missing: nodes with an age have a history")
        if any(len(row) != n_nodes for row in self.gains or ()):
            raise ValueError(f"gains: every row should have {n_nodes} entries, the eNB first")
        self._check_nodes("absent", [(user,) for user in self.absent or ()], 1, set())
        absent = set(self.absent or ())
        self._check_nodes("wifi_was_on", [(user,) for user in self.wifi_was_on or ()], 1, absent)
        self._check_nodes("neighbours", [tuple(sorted(pair)) for pair in self.neighbours], 1, absent)
        self._check_nodes("flows", list(self.flows), 0, absent)
        self._check_traffic()
        return self

    def check_sites(self, n_sites: int) -> None:
        """Check the keys that depend on the number of sites, which can also come from `config`."""
        for field in ("serving", "gains_to_sites", "gains_from_sites"):
            values = getattr(self, field)
            if values is not None and len(values) != len(self.positions):
                raise InputError(
                    f"{field}: should have {len(self.positions)} entries, as positions has, got {len(values)}"
                )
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

    def _check_traffic(self) -> None:
        n_users = len(self.positions)
        if self.backlog is not None and len(self.backlog) != len(self.flows):
            raise ValueError(
                f"backlog: should have a row for each of the {len(self.flows)} flows, got {len(self.backlog)}"
            )
        if self.velocities is not None and len(self.velocities) != n_users:
            raise ValueError(
                f"velocities: should have {n_users} entries, as positions has, got {len(self.velocities)}"
            )
        for i, (tx, rx, mode) in enumerate(self.links_were_on or ()):
            if not (0 <= min(tx, rx) < max(tx, rx) <= n_users and (mode == "cellular") == (0 in (tx, rx))):
                raise ValueError(
                    f"links_were_on[{i}]: should be a D2D link between two of the users 1 to {n_users}, "
                    f"got [{tx}, {rx}, {mode!r}]"
                )

    def _check_nodes(self, field: str, entries: list[tuple[int, ...]], lowest: int, absent: set[int]) -> None:
        seen = set()
        for i, entry in enumerate(entries):
            for node in entry:
                if not lowest <= node <= len(self.positions):
                    allowed = f"users are 1 to {len(self.positions)}" + (
                        "" if lowest else " and the eNB is 0"
                    )
                    raise ValueError(
                        f"{field}[{i}]: there is no {'user' if lowest else 'node'} {node}; {allowed}"
                    )
                if node in absent:
                    raise ValueError(f"{field}[{i}]: user {node} is listed as absent")
            if len(set(entry)) < len(entry):
                raise ValueError(f"{field}[{i}]: should join two different nodes, got {list(entry)}")
            if entry in seen:
                raise ValueError(f"{field}[{i}]: {list(entry)} is listed twice")
            seen.add(entry)
