"""Every parameter of mode selection, with its default, range and meaning."""

import io
import json
import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from mpd2d_env.model.tables import REWARDS
from mpd2d_env.settings.base import (
    MAX_DISTANCE_M,
    MAX_INTERVALS,
    MAX_NEIGHBOURS,
    MAX_SITES,
    MAX_USERS,
    Parameters,
)

OBJECT_NAME = re.compile(r"[\w.]+:[\w.]+")


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    return value


def _coordinate_system(value: str) -> str:
    if not re.fullmatch(r"metres|degrees|(?i:EPSG|ESRI):\d{4,6}", value):
        raise ValueError("should be 'metres', 'degrees' or a code such as 'EPSG:3857'")
    return {"EPSG:4326": "degrees"}.get(value.upper(), value.upper()) if ":" in value else value


def _columns_as_text(value: Any) -> Any:
    """Turn a choice of columns that is given as a list or a mapping into the text that says the same."""
    if isinstance(value, dict):
        return ",".join(f"{role}={column}" for role, column in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def _point_from_text(value: Any) -> Any:
    """Turn a position that is given as text or as a list into a pair."""
    if isinstance(value, str):
        parts = value.strip("[]() ").split(",")
        if len(parts) != 2:
            raise ValueError("should be two numbers, as in 120.5,80")
        return tuple(parts)
    return tuple(value) if isinstance(value, list) else value


def is_own_model(value: Any) -> bool:
    return callable(value) or (isinstance(value, str) and OBJECT_NAME.fullmatch(value) is not None)


def _path_as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _format_name(value: Any) -> Any:
    return value.lower().replace("ns-2", "ns2") if isinstance(value, str) else value


Real = Annotated[float, BeforeValidator(_no_bool)]
Whole = Annotated[int, BeforeValidator(_no_bool)]
Decibels = Annotated[Real, Field(ge=-300, le=300)]
Watts = Annotated[Real, Field(ge=0, le=1e6)]
Share = Annotated[Real, Field(ge=0, le=1)]
Exponent = Annotated[Real, Field(ge=0, le=10)]
Lifetime = Annotated[Real, Field(ge=1e-3)]
Load = Annotated[Real, Field(ge=0, le=1e15)]
OwnModel = str | Callable[..., Any]
Coordinates = Annotated[str, AfterValidator(_coordinate_system)]
ColumnChoice = Annotated[str | None, BeforeValidator(_columns_as_text)]
Format = Literal[
    "table", "ns2", "sumo-ns2", "sumo-fcd", "bonnmotion", "bonnmotion-3d", "one", "gpx", "kml", "geolife"
]


def _about(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class CellParameters(Parameters):
    """How an episode's users, motion and flows come about, and what is rewarded."""

    n_users: Whole = _about(40, "Users, or seats for users who come and go.", ge=1, le=MAX_USERS)
    n_intervals: Whole = _about(40, "Steps of an episode.", ge=1, le=MAX_INTERVALS)
    cell_radius_m: Real = _about(175.0, "Circumradius of the hexagon.", ge=1, le=MAX_DISTANCE_M)
    d2d_range_m: Real = _about(20.0, "Users nearer than this can be neighbours; 0 disables D2D.", ge=0)
    speed_mps: Real = _about(4 / 3.6, "Speed between random waypoints; 0 is the static cell.", ge=0)
    downlink_share: Share = _about(1.0, "Share of the users with a flow from the eNB.")
    uplink_share: Share = _about(0.5, "Share of the users with a flow to the eNB.")
    max_neighbours: Whole = _about(6, "Neighbour slots per user.", ge=1, le=MAX_NEIGHBOURS)
    neighbours: Literal["by_distance", "in_range"] = _about(
        "by_distance", "Who is a neighbour: by_distance (probability 1 - distance / range) or in_range."
    )
    d2d_flows: str | float = _about(
        "by_distance", "Which pairs in range have a flow: by_distance, all, none, or a probability."
    )
    reward: OwnModel = _about("dema", f"{', '.join(REWARDS)}, or your own as module:object.")

    @field_validator("d2d_flows", mode="before")
    @classmethod
    def _policy_or_probability(cls, value: Any) -> Any:
        if isinstance(value, str) and value in ("by_distance", "all", "none"):
            return value
        try:
            if 0 <= float(_no_bool(value)) <= 1:
                return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError("should be 'by_distance', 'all', 'none' or a probability from 0 to 1")

    @field_validator("reward", mode="before")
    @classmethod
    def _known_reward(cls, value: Any) -> Any:
        if not (is_own_model(value) or (isinstance(value, str) and value in REWARDS)):
            known = ", ".join(map(repr, REWARDS))
            raise ValueError(f"should be {known} or your own function as 'module:object'")
        return value


class ScoringParameters(Parameters):
    """What decides an allocation's score, once the users and flows are given."""

    interval_s: Real = _about(2.0, "T, the time between decisions.", ge=1e-6, le=1e5)
    carrier_hz: Real = _about(800e6, "LTE carrier frequency.", ge=1e6, le=1e12)
    bandwidth_hz: Real = _about(20e6, "Width of the downlink band, and of the uplink band.", ge=1, le=1e12)
    overlay_portion: Share = _about(0.3, "Part of the uplink band that overlay takes while in use.")
    noise_dbm_per_hz: Decibels = _about(-174.0, "Thermal noise density.")
    sinr_threshold_db: Decibels = _about(15.0, "Least SINR of an uplink or inband link.")
    enb_power_dbm: Decibels = _about(44.0, "Downlink transmit power.")
    ue_power_dbm: Decibels = _about(24.0, "Uplink transmit power.")
    d2d_power_dbm: Decibels = _about(10.0, "Underlay and overlay transmit power.")
    cell_loss_db_at_1km: Decibels = _about(128.1, "Path loss to the eNB at 1 km and 2 GHz.")
    cell_loss_exponent: Exponent = _about(3.76, "Path-loss exponent to the eNB.")
    d2d_loss_db_at_1km: Decibels = _about(148.0, "Path loss between users at 1 km and 2 GHz.")
    d2d_loss_exponent: Exponent = _about(4.0, "Path-loss exponent between users.")
    wifi_rate_bps: Real = _about(60e6, "WiFi rate without contention.", ge=1, le=1e13)
    wifi_activation_s: Real = _about(300e-6, "Time that an idle WiFi card takes to wake.", ge=0)
    lte_baseline_w: Watts = _about(1.28804, "Baseline power of the LTE interface.")
    wifi_idle_w: Watts = _about(0.0772, "Baseline power of an idle WiFi card.")
    wifi_active_w: Watts = _about(0.13286, "Baseline power of an active WiFi card.")
    wifi_tx_w: Watts = _about(0.46, "Power while sending on WiFi.")
    wifi_rx_w: Watts = _about(0.44, "Power while receiving on WiFi.")
    energy_cost_bit_per_j: Real = _about(1.0, "α, the bits that a joule costs in a utility.", ge=0, le=1e15)
    memory: Literal["dema", "ema", "none"] = _about(
        "dema", "How satisfaction is remembered: dema, ema, or none for equal weights."
    )
    dema_mu: Real = _about(1.2, "μ, how much more an interval counts than the one before.", gt=1, le=1e9)
    satisfaction_floor_bits: Real = _about(
        1e4,
        "Least satisfaction that z divides by. Unset: 1e4, or 1e6 with several sites or where users or flows "
        "come and go.",
        ge=1e-6,
        le=1e18,
    )


class TrafficParameters(Parameters):
    """A demand for flows, and a time for links to come up. Both are off by default."""

    traffic: Literal["saturated", "files"] = _about(
        "saturated", "saturated: every flow always has data. files: every flow has a backlog."
    )
    downlink_load_bps: Load = _about(0.9e6, "Mean demand of one flow from the eNB.")
    uplink_load_bps: Load = _about(1.6e6, "Mean demand of one flow to the eNB.")
    d2d_load_bps: Load = _about(6e6, "Mean demand of one flow between users.")
    file_bits: Real = _about(4e6, "Size of a file.", ge=1, le=1e15)
    deadline_s: Real = _about(6.0, "Time after which bits that were not carried are lost.", gt=0)
    link_setup_s: Real = _about(0.0, "Time before a new D2D link carries data; at most interval_s.", ge=0)


LOADS = ("downlink_load_bps", "uplink_load_bps", "d2d_load_bps")


def names_a_table(sites: Any) -> bool:
    """Return whether a value of `sites` is a path, and not text that spells a list of positions."""
    return isinstance(sites, str) and sites.lstrip()[:1] not in ("", "[", "(")


class SiteParameters(Parameters):
    """Several sites under one controller, and a range for WiFi. Both are off by default."""

    n_sites: Whole = _about(
        1, "Sites, in rings of hexagons round the first, or those nearest to sites_near.", ge=1, le=MAX_SITES
    )
    sites: tuple[tuple[float, float], ...] | str | None = _about(
        None,
        "In place of n_sites, the sites' positions: a list of x, y, or a file that is a table, GeoJSON or "
        "KML. With a trace, they are in its coordinates.",
    )
    sites_columns: ColumnChoice = _about(
        None,
        "The columns of x and y in a table of sites: in order, as '_,x,y' with _ for one to skip, or by "
        "name or number, as 'x=east,y=3'. Unset: found from the header.",
    )
    sites_coordinates: Coordinates | None = _about(
        None,
        "Whether the x and y of sites are metres, degrees of longitude and latitude, or in a system such as "
        "EPSG:3857. Unset: as the file says, else as in the trace, else metres.",
    )
    sites_near: Annotated[tuple[Real, Real] | None, BeforeValidator(_point_from_text)] = _about(
        None,
        "A place, as x, y in the coordinates of the file of sites. Only the n_sites sites that are nearest "
        "to it are then taken from the file. Unset: all are.",
    )
    sites_merge_m: Annotated[Real, Field(ge=0, le=MAX_DISTANCE_M)] | None = _about(
        None,
        "Rows of a file of sites that stand within this distance, as the sectors of a mast do, are one site; "
        "0 keeps every row as a site of its own. Unset: 1 m.",
    )
    handover_db: Real = _about(3.0, "Lead that another site needs over a user's own.", ge=0, le=300)
    wifi_range_m: Annotated[Real, Field(ge=0, le=1e9)] | None = _about(
        None, "Range within which WiFi senders contend. Unset: all those of a site do."
    )

    @field_validator("sites", mode="before")
    @classmethod
    def _positions_or_file(cls, value: Any) -> Any:
        if value is None or isinstance(value, os.PathLike) or names_a_table(value):
            return _path_as_text(value)
        try:
            if isinstance(value, str):
                value = json.loads(value.replace("(", "[").replace(")", "]"))
            positions = np.array(value, np.float64)
        except (TypeError, ValueError, OverflowError, RecursionError):
            positions = np.zeros(0)
        if positions.shape[1:] != (2,) or len(positions) == 0 or not np.isfinite(positions).all():
            raise ValueError(
                "should be a list of positions, such as [[0, 0], [300, 0]], or the path of a table"
            )
        if len(positions) > MAX_SITES:
            raise ValueError(f"should be at most {MAX_SITES} positions, not {len(positions):,}")
        return tuple(map(tuple, positions.tolist()))


class RadioParameters(Parameters):
    """Two changes that bring the paper's radio closer to a real one. Both are off by default."""

    lte_overhead: Real = _about(0.0, "Share of the LTE resource elements that carry no data.", ge=0, lt=1)
    wifi_power_dbm: Decibels | None = _about(
        None, "WiFi transmit power, with which a link's rate follows its signal. Unset: the rate is fixed."
    )
    wifi_carrier_hz: Real = _about(5e9, "WiFi carrier frequency, for wifi_power_dbm.", ge=1e6, le=1e12)


class Extensions(Parameters):
    """What goes beyond the paper's cell. All of it is off by default."""

    initial_users: Whole | None = _about(None, "Users present at the start. Unset: n_users.", ge=0)
    mean_stay_s: Lifetime | None = _about(None, "Mean of a user's exponential stay. Unset: nobody leaves.")
    arrival_rate_per_s: Real = _about(0.0, "Rate of Poisson arrivals into empty seats.", ge=0, le=1e6)
    mean_flow_s: Lifetime | None = _about(None, "Mean of a flow's exponential life. Unset: flows last.")
    mean_flow_gap_s: Lifetime = _about(10.0, "Mean time from a flow's end to the next between its nodes.")
    placement: Literal["uniform", "clustered"] = _about(
        "uniform", "Where starts and waypoints lie: uniform, or clustered round hotspots."
    )
    n_hotspots: Whole = _about(3, "Hotspots of the clustered placement.", ge=1, le=MAX_USERS)
    hotspot_spread_m: Real = _about(20.0, "Standard deviation round a hotspot, per axis.", ge=0.01)
    shadowing_db: Real = _about(0.0, "Standard deviation of log-normal shadowing.", ge=0, le=50)
    channel: Literal["umi", "uma"] | None = _about(
        None, "A 3GPP channel in place of the path-loss formula: umi (street canyon) or uma (macro cell)."
    )
    path_loss: OwnModel | None = _about(None, "Your own path loss, as module:object.")
    mobility: OwnModel | None = _about(None, "Your own mobility, as module:object.")
    extended_view: bool = _about(
        False, "Whether the observation has each link's capacity, and info consumed_j and relayed_mbps."
    )
    allow_unusual: bool = _about(
        False, "Whether to accept a value that looks like a mistake of unit, or that can have no effect."
    )

    @field_validator("path_loss", "mobility", mode="before")
    @classmethod
    def _own_model(cls, value: Any) -> Any:
        if value is not None and not is_own_model(value):
            raise ValueError("should be a function, or its name as 'module:object'")
        return value


class TraceOptions(Parameters):
    """Which trace to follow and how to read it. Without `trace_`, each is a flag of `mpd2d trace`."""

    trace: Annotated[str | None, BeforeValidator(_path_as_text)] = _about(
        None,
        "File that moves or places the users, gzipped or not: a table, GPX, KML, GeoLife, or the movements "
        "of ns-2, SUMO, BonnMotion or The ONE.",
    )
    trace_format: Annotated[Format | None, BeforeValidator(_format_name)] = _about(
        None, "The file's format. Unset: told by its content."
    )
    trace_enb: Annotated[tuple[float, float] | None, BeforeValidator(_point_from_text)] = _about(
        None,
        "Where the eNB stands, or the first of n_sites, as x, y in the trace's own coordinates. Unset: its "
        "centre.",
    )
    trace_start_s: Real | None = _about(
        None, "The trace's time at which an episode starts. Unset: its first position."
    )
    trace_frame_rate_hz: Real | None = _about(
        None, "Frames per second, for a table that counts frames instead of seconds.", ge=1e-9, le=1e12
    )
    trace_columns: ColumnChoice = _about(
        None,
        "A table's columns: their order, as 'frame,id,x,y' with _ for one to skip, or their names or "
        "numbers, as 'time=t,id=ped,x=3,y=4', where id=_ or time=_ says that there is none. Unset: found "
        "from the header.",
    )
    trace_coordinates: Coordinates | None = _about(
        None,
        "Whether x and y are metres, degrees of longitude and latitude, or in a system such as EPSG:3857. "
        "Unset: as the file says, else metres, unless they look like degrees, which is an error.",
    )
    trace_metres_per_unit: Real | None = _about(
        None,
        "Length of one unit of x and y, such as 0.01 for centimetres. Unset: the header's unit, or else 1.",
        ge=1e-9,
        le=1e9,
    )
    trace_duplicates: Literal["refuse", "first", "last", "mean"] = _about(
        "refuse", "What to do about two different positions for one person at one time."
    )
    trace_missing: Literal["refuse", "skip"] = _about(
        "refuse",
        "What to do about a table's row whose x or y is empty, NaN or NA, and about a GPX point without a "
        "time.",
    )
    trace_max_gap_s: Real | None = _about(
        None,
        "Whoever has no position (ns-2, BonnMotion: does not move) for longer than this is away meanwhile. "
        "Unset: only SUMO's timesteps, ns-2's switches and GPX segments say so.",
        gt=0,
    )
    trace_max_speed_mps: Real | None = _about(
        None,
        "A position is stray if its track reaches it only faster than this. Unset: 100 m/s, and a "
        "simulator's positions are never stray.",
        gt=0,
    )
    trace_strays: Literal["skip", "keep"] = _about(
        "skip", "What to do about stray positions, such as faulty GPS fixes."
    )
    trace_decimal: Literal["point", "comma"] | None = _about(
        None, "A table's decimal mark. Unset: found from its numbers."
    )
    trace_encoding: str | None = _about(
        None, "The file's code page, such as cp1251. Unset: UTF-8, UTF-16 or Windows-1252."
    )

    @field_validator("trace_encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), value or "utf-8")
        except LookupError:
            raise ValueError("should be an encoding that Python knows, such as cp1251 or shift_jis") from None
        return value
