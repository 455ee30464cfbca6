"""Every parameter of the model, with its default, range and meaning."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from mpd2d_env.errors import InputWarning, UnknownKeywordError, fixed, unknown
from mpd2d_env.limits import (
    MAX_AGES,
    MAX_DISTANCE_M,
    MAX_INTERVALS,
    MAX_MEAN_FILES,
    MAX_NEIGHBOURS,
    MAX_USERS,
)
from mpd2d_env.model.tables import REWARDS
from mpd2d_env.slips import warn_of_slips
from mpd2d_env.traces.options import TraceOptions
from mpd2d_env.validation import validated

OBJECT_NAME = re.compile(r"[\w.]+:[\w.]+")


def _no_bool(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("should be a number")
    return value


Real = Annotated[float, BeforeValidator(_no_bool)]
Whole = Annotated[int, BeforeValidator(_no_bool)]
Decibels = Annotated[Real, Field(ge=-300, le=300)]
Watts = Annotated[Real, Field(ge=0, le=1e6)]
Share = Annotated[Real, Field(ge=0, le=1)]
Exponent = Annotated[Real, Field(ge=0, le=10)]
Lifetime = Annotated[Real, Field(ge=1e-3)]
Load = Annotated[Real, Field(ge=0, le=1e15)]
OwnModel = str | Callable[..., Any]


def _about(default: Any, description: str, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class _Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


class CellParameters(_Parameters):
    """How an episode's users, motion and flows come about, and what is rewarded."""

    n_users: Whole = _about(40, "Users, or slots for users who come and go.", ge=1, le=MAX_USERS)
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
        if not (_is_own_model(value) or (isinstance(value, str) and value in REWARDS)):
            raise ValueError(
                f"should be {', '.join(map(repr, REWARDS))} or your own function as 'module:object'"
            )
        return value


class ScoringParameters(_Parameters):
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
    satisfaction_floor_bits: Real = _about(1e4, "Least satisfaction that z divides by.", ge=1e-6, le=1e18)


class TrafficParameters(_Parameters):
    """Flows with demand, and links that take time to come up. Both are off by default."""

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


class Extensions(_Parameters):
    """What goes beyond the paper's cell. All of it is off by default."""

    initial_users: Whole | None = _about(None, "Users present at the start. Unset: n_users.", ge=0)
    mean_stay_s: Lifetime | None = _about(None, "Mean of a user's exponential stay. Unset: nobody leaves.")
    arrival_rate_per_s: Real = _about(0.0, "Rate of Poisson arrivals into empty slots.", ge=0, le=1e6)
    mean_flow_s: Lifetime | None = _about(None, "Mean of a flow's exponential life. Unset: flows last.")
    mean_flow_gap_s: Lifetime = _about(10.0, "Mean time from a flow's end to the next between its nodes.")
    placement: Literal["uniform", "clustered"] = _about(
        "uniform", "Where starts and waypoints lie: uniform, or clustered round hotspots."
    )
    n_hotspots: Whole = _about(3, "Hotspots of the clustered placement.", ge=1, le=MAX_USERS)
    hotspot_spread_m: Real = _about(20.0, "Standard deviation round a hotspot, per axis.", ge=0.01)
    shadowing_db: Real = _about(0.0, "Standard deviation of log-normal shadowing.", ge=0, le=50)
    path_loss: OwnModel | None = _about(None, "Your own path loss, as module:object.")
    mobility: OwnModel | None = _about(None, "Your own mobility, as module:object.")

    @field_validator("path_loss", "mobility", mode="before")
    @classmethod
    def _own_model(cls, value: Any) -> Any:
        if value is not None and not _is_own_model(value):
            raise ValueError("should be a function, or its name as 'module:object'")
        return value


def _is_own_model(value: Any) -> bool:
    return callable(value) or (isinstance(value, str) and OBJECT_NAME.fullmatch(value) is not None)


class Config(TraceOptions, Extensions, TrafficParameters, ScoringParameters, CellParameters):
    """The keywords of `gym.make`. Build one with `Config.of(...)`, which raises `InputError`."""

    @classmethod
    def of(cls, /, **parameters: Any) -> Self:
        """The defaults with these changes, checked."""
        cls._refuse_unknown(parameters)
        return cls.from_mapping(parameters)

    @classmethod
    def from_mapping(cls, parameters: Mapping[str, Any]) -> Self:
        """As `of`, for names that come from a file or a command line and so are no keywords."""
        config = validated(cls, parameters, "parameter")
        _warn_of(config, parameters)
        return config

    def replace(self, /, **changes: Any) -> Self:
        """A checked copy with other values."""
        self._refuse_unknown(changes)
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        config = validated(type(self), kept | changes, "parameter")
        _warn_of(config, changes)
        return config

    @classmethod
    def _refuse_unknown(cls, keywords: Mapping[str, Any]) -> None:
        if strangers := [name for name in keywords if name not in cls.model_fields]:
            pythons_words = " and ".join(f"an unexpected keyword argument {name!r}" for name in strangers)
            raise UnknownKeywordError(
                f"got {pythons_words}: {unknown('parameter', strangers[0], cls.model_fields)}"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        raise fixed(f"config.{name}")

    @property
    def has_churn(self) -> bool:
        """Whether users come and go at random."""
        return self.initial_users is not None or self.mean_stay_s is not None or self.arrival_rate_per_s > 0

    @property
    def has_tracks(self) -> bool:
        """Whether a trace or the user's own mobility says who is where."""
        return self.trace is not None or self.mobility is not None

    @property
    def has_absences(self) -> bool:
        """Whether slots can be empty, and so the observation has `present`."""
        return self.has_churn or self.has_tracks

    @property
    def has_traffic(self) -> bool:
        """Whether flows have a backlog."""
        return self.traffic == "files"

    @property
    def has_set_up(self) -> bool:
        """Whether a new D2D link takes time to come up."""
        return self.link_setup_s > 0

    @property
    def n_ages(self) -> int:
        """D, the intervals in which bits can be carried, the first included; 0 without traffic."""
        if not self.has_traffic:
            return 0
        return max(math.ceil(self.deadline_s / self.interval_s - 1e-9), 1)  # 2.1 / 0.7 is a hair over 3

    @property
    def has_gain_table(self) -> bool:
        """Whether gains come from a table of all pairs, and not from the path-loss formula."""
        return self.shadowing_db > 0 or self.path_loss is not None

    @model_validator(mode="after")
    def _traffic_fits(self) -> Self:
        if self.link_setup_s > self.interval_s:
            raise ValueError(
                f"link_setup_s should be at most interval_s ({self.interval_s:g}), got {self.link_setup_s:g}"
            )
        if not self.has_traffic:
            return self
        if self.deadline_s / self.interval_s - 1e-9 > MAX_AGES:
            raise ValueError(
                f"deadline_s should be at most {MAX_AGES:,} intervals ({MAX_AGES * self.interval_s:g} s), "
                f"as backlogs are kept by age; got {self.deadline_s:g}"
            )
        for name in LOADS:
            if getattr(self, name) * self.interval_s / self.file_bits > MAX_MEAN_FILES:
                raise ValueError(
                    f"{name} should give at most {MAX_MEAN_FILES:g} files an interval: raise file_bits"
                )
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.wifi_activation_s > self.interval_s:
            raise ValueError(f"wifi_activation_s should be at most interval_s ({self.interval_s})")
        if self.initial_users is not None and self.initial_users > self.n_users:
            raise ValueError(f"initial_users should be at most n_users ({self.n_users})")
        clustered = self.placement == "clustered"
        if clustered and self.hotspot_spread_m > 2 * self.cell_radius_m:
            raise ValueError("hotspot_spread_m should be at most twice cell_radius_m")
        leg = "hotspot_spread_m" if clustered else "cell_radius_m"
        if self.speed_mps * self.interval_s > 1000 * getattr(self, leg):
            raise ValueError(f"speed_mps · interval_s should be at most 1000 times {leg}")
        if self.trace is not None and self.mobility is not None:
            raise ValueError("trace and mobility both move the users: give one")
        if self.has_tracks and (self.has_churn or clustered):
            raise ValueError(
                "trace or mobility decides who is where, so initial_users, mean_stay_s, "
                "arrival_rate_per_s and placement should keep their defaults"
            )
        return self


def _warn_of(config: Config, names: Collection[str]) -> None:
    """Warn of what is allowed among these parameters, but is unlikely to be meant."""
    warn_of_slips({name: getattr(config, name) for name in names})
    for name in () if config.has_traffic else (*LOADS, "file_bits", "deadline_s"):
        if name in names and getattr(config, name) != Config.model_fields[name].default:
            warnings.warn(f"{name} has no effect without traffic=files", InputWarning, stacklevel=4)
