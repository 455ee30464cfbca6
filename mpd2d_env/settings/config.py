"""`Config`, which joins all the parameters of mode selection in one checked object."""

import math
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from mpd2d_env.channels import warn_of_carrier, warn_of_reach
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.base import MAX_AGES, MAX_DISTANCE_M, MAX_MEAN_FILES
from mpd2d_env.settings.mistakes import NEEDS, TRACE
from mpd2d_env.settings.parameters import (
    LOADS,
    CellParameters,
    Extensions,
    RadioParameters,
    ScoringParameters,
    SiteParameters,
    TraceOptions,
    TrafficParameters,
)
from mpd2d_env.settings.presets import ENVIRONMENTS

SIZES = ("n_users", "n_intervals", "interval_s", "cell_radius_m")  # A trace is cut to these.
HIGH_FLOOR_BITS = 1e6


class Config(
    TraceOptions,
    Extensions,
    RadioParameters,
    SiteParameters,
    TrafficParameters,
    ScoringParameters,
    CellParameters,
):
    """The keywords of `gym.make`, checked and fixed. Build one with `Config.of(...)`."""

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
        """Whether seats can be empty, in which case the observation has the key `present`."""
        return self.has_churn or self.has_tracks

    @property
    def has_traffic(self) -> bool:
        """Whether flows have a backlog. Otherwise they always have data."""
        return self.traffic == "files"

    @property
    def has_set_up(self) -> bool:
        """Whether a new D2D link takes time to come up."""
        return self.link_setup_s > 0

    @property
    def n_ages(self) -> int:
        """D, the intervals in which a bit can be carried, from that of its arrival; 0 without traffic."""
        if not self.has_traffic:
            return 0
        return max(math.ceil(self.deadline_s / self.interval_s - 1e-9), 1)  # 2.1 / 0.7 is a hair over 3

    @property
    def has_gain_table(self) -> bool:
        """Whether gains are more than the path-loss formula, so a snapshot needs a table of them."""
        return self.shadowing_db > 0 or self.channel is not None or self.path_loss is not None

    @property
    def has_sites(self) -> bool:
        """Whether there can be several sites, which adds keys to the observation and `info`."""
        return self.n_sites > 1 if self.sites is None else isinstance(self.sites, str) or len(self.sites) > 1

    @property
    def can_starve(self) -> bool:
        """Whether a user can have nothing for a while, because it has no flow or no usable rate.

        Its satisfaction then sinks to the floor, and at the low floor its next bits would swamp z.
        """
        pairs_change = self.speed_mps > 0 and self.d2d_range_m > 0 and self.d2d_flows not in ("none", 0)
        lacks_flows = pairs_change and max(self.downlink_share, self.uplink_share) < 1
        return lacks_flows or self.mean_flow_s is not None or self.has_absences or self.has_sites

    @property
    def input_files(self) -> dict[str, str]:
        """The path in each parameter that names a file for the environment to read."""
        return {name: path for name in ("trace", "sites") if isinstance(path := getattr(self, name), str)}

    @property
    def inputs_key(self) -> tuple[Any, ...]:
        """The parameters that decide where the sites stand and where a trace puts the users."""
        names = (*SIZES, "n_sites", *(name for name, _ in self if name.startswith(("sites", "trace"))))
        return tuple(getattr(self, name) for name in names)

    own_models: ClassVar[tuple[str, ...]] = ("reward", "path_loss", "mobility")
    presets = ENVIRONMENTS
    needs = NEEDS | dict.fromkeys(TraceOptions.model_fields.keys() - {"trace"}, (TRACE,))
    derived: ClassVar[tuple[str, ...]] = ("satisfaction_floor_bits",)
    in_every_listing = frozenset({*CellParameters.model_fields, *ScoringParameters.model_fields})

    @model_validator(mode="after")
    def _radio_fits(self) -> Self:
        if self.channel is not None and self.path_loss is not None:
            raise ValueError("channel and path_loss both give the loss: give one")
        reach_m = 0.0
        if self.sites is None and self.n_sites > 1:
            rings = math.ceil((math.sqrt(12 * self.n_sites - 3) - 3) / 6)
            reach_m = (1 + rings * math.sqrt(3)) * self.cell_radius_m
        elif isinstance(self.sites, tuple) and self.trace is None and self.sites != ((0, 0),):
            reach_m = max(abs(value) for site in self.sites for value in site) + self.cell_radius_m
        if reach_m > MAX_DISTANCE_M:
            raise ValueError(
                f"the cells should lie within {MAX_DISTANCE_M:g} m of the origin, and with these "
                f"{'sites' if self.sites else 'n_sites'} and cell_radius_m they reach {reach_m:.4g} m"
            )
        return self

    @model_validator(mode="after")
    def _traffic_fits(self) -> Self:
        if (setup_s := self.link_setup_s) > (interval_s := self.interval_s):
            raise ValueError(f"link_setup_s should be at most interval_s ({interval_s:g}), got {setup_s:g}")
        if not self.has_traffic:
            return self
        if self.deadline_s / self.interval_s - 1e-9 > MAX_AGES:
            raise ValueError(
                f"deadline_s should be at most {MAX_AGES:,} intervals ({MAX_AGES * self.interval_s:g} s), "
                f"as backlogs are kept by age; got {self.deadline_s:g}"
            )
        for name in LOADS:
            if getattr(self, name) * self.interval_s / self.file_bits > MAX_MEAN_FILES:
                most = f"{MAX_MEAN_FILES:g} files an interval"
                raise ValueError(f"{name} should give at most {most}: raise file_bits")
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

    @model_validator(mode="after")
    def _floor_by_cell(self) -> Self:
        if self.can_starve and "satisfaction_floor_bits" not in self.model_fields_set:
            vars(self)["satisfaction_floor_bits"] = HIGH_FLOOR_BITS
        return self

    def mistakes(self, names: Collection[str], beside: Sequence[Self] = ()) -> dict[str, str]:
        causes = super().mistakes(names, beside)
        if self.channel and self.shadowing_db and "shadowing_db" in {*names} - {*self._changed(names)}:
            causes["shadowing_db"] = (
                f"shadowing_db={self.shadowing_db:g}, which the id has, would add to the channel's own "
                "shadowing; set it to 0"
            )
        return causes

    def _with_units(self, names: Collection[str]) -> Collection[str]:
        return names

    def _note(self, names: Collection[str]) -> None:
        if self.channel and {"channel", "carrier_hz"} & {*names}:
            warn_of_carrier(self.channel, self.carrier_hz)
        if self.channel and {"channel", "cell_radius_m", "n_sites", "sites"} & {*names}:
            # Sites that the user gives are measured once they have been placed.
            sites_m = lattice_m(self.n_sites if self.sites is None else 1, self.cell_radius_m)
            warn_of_reach(self.channel, sites_m, self.cell_radius_m)
