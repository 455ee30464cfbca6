"""The parameters of sub-channels and power, each with its default, range and meaning."""

import copy
import itertools
import math
import os
import warnings
from collections.abc import Collection, Mapping
from numbers import Real as Number
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, field_validator, model_validator

from mpd2d_env.channels import warn_of_carrier
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.readers.inputs import inputs_of
from mpd2d_env.settings.base import MAX_DISTANCE_M, MAX_INTERVALS, Parameters
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.mistakes import FORMULA, Need
from mpd2d_env.settings.parameters import Decibels, OwnModel, Real, Whole, is_own_model
from mpd2d_env.settings.presets import SPECTRUM_ENVIRONMENTS
from mpd2d_env.spectrum.layout_arrays import FILE, Arrays

REWARDS = ("dema", "log", "sum_rate", "payload")
LAYOUTS = ("square", "equal", "streets")
MAX_GAINS = 20_000_000  # The limit of C · L² admits 980 pairs beside 20 uplinks on 20 sub-channels.
MAX_LEVELS = 100
Distance = Annotated[Real, Field(ge=0, le=MAX_DISTANCE_M)]
_OF_A_LINK_BUDGET = ("bandwidth_hz", "noise_dbm_per_hz", "ue_power_dbm", "power_levels_dbm")
_LOSSES = ("cell_loss_db_at_1km", "cell_loss_exponent", "d2d_loss_db_at_1km", "d2d_loss_exponent")
# A layout that is a function is handed every parameter, and may well read those that it replaces.
_DRAWN = Need(lambda c: not c.has_arrays, "with a file of networks, whose gains are used as they are")
_FADING = Need(lambda c: c.fading != "none", "with fading=none")


def _not_under(*layouts: str) -> Need:
    return Need(lambda c: c.layout not in layouts, f"with the layout {' or '.join(layouts)}")


_NEEDS = {
    "shadowing_db": (_DRAWN,),
    **dict.fromkeys(("pair_distance_m", "carrier_hz"), (_DRAWN, _not_under("equal", "streets"))),
    **dict.fromkeys(("cell_radius_m", "channel"), (_DRAWN, _not_under(*LAYOUTS))),
    **dict.fromkeys(_LOSSES, (_DRAWN, _not_under(*LAYOUTS), FORMULA)),
    "area_m": (Need(lambda c: c.layout == "square", "unless layout is square"),),
    "snr_db": (Need(lambda c: c.layout == "equal", "unless layout is equal"),),
    "csi_delay_steps": (_FADING,),
    "doppler_hz": (_FADING, Need(lambda c: c.fading == "rayleigh", "with fading=independent")),
    "layout_networks": (Need(lambda c: c.has_arrays, "unless layout is a file or an array"),),
    "ue_power_dbm": (Need(lambda c: c.n_uplinks, "with n_uplinks=0"),),
}


def _as_in_mode_selection(name: str) -> Any:
    return copy.deepcopy(Config.model_fields[name])


class SpectrumConfig(Parameters):
    """The keywords of `gym.make` for sub-channels and power. Build one with `of(...)`."""

    n_pairs: Whole = Field(12, ge=1, description="K, the D2D pairs in the whole network.")
    n_subchannels: Whole = Field(5, ge=1, le=1000, description="C, the equal parts of bandwidth_hz.")
    n_uplinks: Whole = Field(4, ge=0, description="Cellular senders of each site, at most n_subchannels.")
    pair_distance_m: tuple[Distance, Distance] = Field(
        (5.0, 50.0), description="Least and greatest distance from a pair's sender to its receiver."
    )
    power_levels_dbm: tuple[Decibels, ...] = Field(
        (0.0, 10.0, 20.0), min_length=1, max_length=MAX_LEVELS, description="A pair's powers, rising."
    )
    power: Literal["levels", "continuous"] = Field(
        "levels", description="levels: one of power_levels_dbm. continuous: from 0 W to the highest of them."
    )
    step_s: Real = Field(0.02, ge=1e-9, le=1e5, description="Time between decisions.")
    n_steps: Whole = Field(100, ge=1, le=MAX_INTERVALS, description="Steps of an episode.")
    fading: Literal["rayleigh", "independent", "none"] = Field(
        "rayleigh", description="Fast fading: rayleigh, independent (Rayleigh, new in every step) or none."
    )
    doppler_hz: Real = Field(
        5.0, ge=0, le=1e9, description="Doppler frequency, which sets the fading's pace."
    )
    csi_delay_steps: Whole = Field(
        1, ge=0, le=1000, description="Age of what agents know of the fading; 0 is perfect knowledge."
    )
    sinr_cap_db: Decibels | None = Field(30.0, description="SINR beyond which no rate grows, or none.")
    snr_gap_db: Real = Field(
        0.0, ge=0, le=100, description="By so much a real code falls short of Shannon's rate."
    )
    payload_bytes: Whole | None = Field(
        None,
        ge=1,
        le=10**15,
        description="What each pair must deliver within the episode. Unset: no payload.",
    )
    outage_sinr_db: Decibels = Field(5.0, description="SINR below which a link is counted as in outage.")
    shadowing_db: Real = Field(
        8.0,
        ge=0,
        le=50,
        description="Log-normal shadowing's deviation. Unset: 8, or 0 with a channel, square or equal.",
    )
    dema_mu: Real = Field(
        1.02, gt=1, le=1e9, description="μ, how much more a step counts than the one before."
    )
    satisfaction_floor: Real = Field(
        0.05, ge=1e-12, le=1e6, description="Least satisfaction that a weight divides by, in bit/s/Hz."
    )
    reward: OwnModel = Field("log", description=f"{', '.join(REWARDS)}, or your own as module:object.")
    layout: InstanceOf[Arrays] | OwnModel | None = Field(
        None,
        description="square, equal or streets, or your own networks: a .npy, .npz or .mat file of mean "
        "gains, perhaps with the variable as in file.mat:H, or a function as module:object.",
    )
    layout_networks: Literal["first", "last"] | None = Field(
        None,
        description="The axis of a layout's arrays that counts the networks. Unset: told by their shape.",
    )
    area_m: Real = Field(500.0, gt=0, le=MAX_DISTANCE_M, description="The side of the layout square.")
    snr_db: Decibels = Field(0.0, description="Under the layout equal, the mean SNR at the highest power.")
    n_sites: int = _as_in_mode_selection("n_sites")
    cell_radius_m: float = _as_in_mode_selection("cell_radius_m")
    carrier_hz: float = _as_in_mode_selection("carrier_hz")
    bandwidth_hz: float = _as_in_mode_selection("bandwidth_hz")
    noise_dbm_per_hz: float = _as_in_mode_selection("noise_dbm_per_hz")
    ue_power_dbm: float = _as_in_mode_selection("ue_power_dbm")
    cell_loss_db_at_1km: float = _as_in_mode_selection("cell_loss_db_at_1km")
    cell_loss_exponent: float = _as_in_mode_selection("cell_loss_exponent")
    d2d_loss_db_at_1km: float = _as_in_mode_selection("d2d_loss_db_at_1km")
    d2d_loss_exponent: float = _as_in_mode_selection("d2d_loss_exponent")
    channel: Literal["umi", "uma"] | None = _as_in_mode_selection("channel")
    allow_unusual: bool = _as_in_mode_selection("allow_unusual")

    presets, needs = SPECTRUM_ENVIRONMENTS, _NEEDS
    derived: ClassVar[tuple[str, ...]] = ("shadowing_db",)
    in_every_listing = frozenset(
        {"n_pairs", "n_steps", "outage_sinr_db", "dema_mu", "satisfaction_floor", "n_sites", *_LOSSES}
    )
    own_models: ClassVar[tuple[str, ...]] = ("reward", "layout")

    @property
    def n_fixed(self) -> int:
        """The number of uplinks of all sites together, which are the first links."""
        return self.n_sites * self.n_uplinks

    @property
    def n_links(self) -> int:
        """L, the number of uplinks and pairs together."""
        return self.n_fixed + self.n_pairs

    @property
    def n_intervals(self) -> int:
        """`n_steps`, under the name by which the commands know the length of any episode."""
        return self.n_steps

    @property
    def n_users(self) -> int:
        """`n_pairs`, under the name by which the adapters count those who decide in any family."""
        return self.n_pairs

    @property
    def payload_efficiency(self) -> float:
        """The payload as the sum of a pair's bit/s/Hz over the steps, or 0 without one."""
        return 8 * (self.payload_bytes or 0) * self.n_subchannels / (self.bandwidth_hz * self.step_s)

    @property
    def has_arrays(self) -> bool:
        """Whether the networks come from a file or from arrays, and not from a function."""
        return isinstance(self.layout, Arrays) or names_a_file(self.layout)

    @property
    def counts_links(self) -> bool:
        """Whether `n_pairs` or `n_uplinks` is left to follow from the layout's arrays."""
        return self.has_arrays and not {"n_pairs", "n_uplinks"} <= self.model_fields_set

    @property
    def input_files(self) -> dict[str, str]:
        return {"layout": FILE.sub(r"\1", str(self.layout))} if names_a_file(self.layout) else {}

    @property
    def inputs_key(self) -> tuple[Any, ...]:
        return self.layout, self.layout_networks, self.n_subchannels, self.allow_unusual

    def as_numbers(self) -> dict[str, float]:
        derived = {"n_levels": len(self.power_levels_dbm), "is_continuous": self.power == "continuous"}
        return super().as_numbers() | derived

    def _changed(self, names: Collection[str]) -> list[str]:
        switched_off = [name for name in ("shadowing_db", "csi_delay_steps") if not getattr(self, name)]
        return [name for name in super()._changed(names) if name not in switched_off]

    def _with_units(self, names: Collection[str]) -> Collection[str]:
        # A layout's gains may be normalised, and its powers, noise and band with them.
        is_own = self.layout not in (None, "square", "streets")
        return [name for name in names if not (is_own and name in _OF_A_LINK_BUDGET)]

    def _note(self, given: Collection[str]) -> None:
        if self.channel and {"channel", "carrier_hz"} & {*given}:
            warn_of_carrier(self.channel, self.carrier_hz)
        if self.channel and self.shadowing_db:
            message = (
                f"The channel has shadowing of its own, and shadowing_db={self.shadowing_db:g} adds more."
            )
            warnings.warn(message, InputWarning, stacklevel=5)

    @model_validator(mode="after")
    def _no_second_shadowing(self) -> Self:
        needs_none = self.channel or self.layout in ("square", "equal")
        if needs_none and "shadowing_db" not in self.model_fields_set:
            vars(self)["shadowing_db"] = 0.0
        return self

    @field_validator("pair_distance_m", "power_levels_dbm", mode="before")
    @classmethod
    def _one_number_or_several(cls, value: Any, field: Any) -> Any:
        if isinstance(value, Number):
            return (value,) * (2 if field.field_name == "pair_distance_m" else 1)
        return value.split(",") if isinstance(value, str) else value

    @field_validator("sinr_cap_db", mode="before")
    @classmethod
    def _cap_or_none(cls, value: Any) -> Any:
        return None if isinstance(value, str | float) and value in ("none", math.inf) else value

    @field_validator("reward", mode="before")
    @classmethod
    def _known_reward(cls, value: Any) -> Any:
        if not (is_own_model(value) or (isinstance(value, str) and value in REWARDS)):
            raise ValueError(f"should be {', '.join(map(repr, REWARDS))} or your function as 'module:object'")
        return value

    @field_validator("layout", mode="before")
    @classmethod
    def _file_or_function(cls, value: Any) -> Any:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if isinstance(value, np.ndarray | Mapping):
            return Arrays.of(value)
        is_built_in = value in (None, *LAYOUTS)
        if not (is_built_in or isinstance(value, Arrays) or is_own_model(value) or names_a_file(value)):
            raise ValueError(
                "should be square, equal, streets, a .npy, .npz or .mat file, an array, a function, or "
                "'module:object'"
            )
        return value

    @model_validator(mode="after")
    def _links_of_the_layout(self) -> Self:
        """Let the numbers of pairs and uplinks that are not given follow from the layout's arrays."""
        if self.counts_links:
            n_links, given = inputs_of(self)["senders"].shape[1], self.model_fields_set
            if n_links == self.n_links and not {"n_pairs", "n_uplinks"} & given:
                raise ValueError(
                    f"the layout's {n_links} links could all be pairs, or begin with the usual uplinks; set "
                    f"n_uplinks=0 or n_uplinks={self.n_uplinks}"
                )
            if "n_uplinks" not in given:
                spare = max(n_links - self.n_pairs, 0) if "n_pairs" in given else 0
                vars(self)["n_uplinks"] = spare // self.n_sites
            if "n_pairs" not in given:
                vars(self)["n_pairs"] = max(n_links - self.n_fixed, 1)
            self.check_links(n_links)
        return self

    def check_links(self, n_links: int) -> None:
        """Refuse a layout whose networks have another number of links than these parameters make."""
        if n_links != self.n_links:
            raise InputError(
                f"layout: a network has {n_links} links, and the parameters make {self.n_links}: n_uplinks="
                f"{self.n_uplinks} at each of n_sites={self.n_sites}, and n_pairs={self.n_pairs}"
            )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.n_uplinks > self.n_subchannels:
            raise ValueError(
                f"n_uplinks should be at most n_subchannels ({self.n_subchannels}), since each uplink of a "
                f"site has a sub-channel of its own; got {self.n_uplinks}"
            )
        if self.pair_distance_m[0] > self.pair_distance_m[1]:
            raise ValueError(f"pair_distance_m should have its least value first, got {self.pair_distance_m}")
        if any(low >= high for low, high in itertools.pairwise(self.power_levels_dbm)):
            raise ValueError(
                f"power_levels_dbm should rise from each to the next, got {self.power_levels_dbm}"
            )
        if self.reward == "payload" and not self.payload_bytes:
            raise ValueError("the reward payload needs payload_bytes; set that, or another reward")
        if self.n_subchannels * self.n_links**2 > MAX_GAINS:
            most = math.isqrt(MAX_GAINS // self.n_subchannels)
            raise ValueError(
                f"n_pairs and the uplinks should together be at most {most:,} links on {self.n_subchannels} "
                f"sub-channels, since time and memory grow as sub-channels · links²; got {self.n_links:,}"
            )
        return self

    @model_validator(mode="after")
    def _fits_its_layout(self) -> Self:
        least_m, most_m = self.pair_distance_m
        if self.layout in ("square", "streets") and self.n_sites > 1:
            raise ValueError(
                f"the layout {self.layout} has one site, in its middle; got n_sites={self.n_sites}"
            )
        if self.layout == "square" and self.area_m < (needed_m := max(2 * least_m, most_m)):
            raise ValueError(
                f"area_m={self.area_m:g} is too small for pairs that are {least_m:g} to {most_m:g} m apart; "
                f"it should be at least {needed_m:g}, or pair_distance_m smaller"
            )
        if self.layout == "streets" and self.n_pairs < 2:
            raise ValueError("n_pairs should be at least 2 on the streets, since each car sends to another")
        if self.layout == "streets" and self.n_uplinks > self.n_pairs:
            raise ValueError(
                f"n_uplinks should be at most n_pairs ({self.n_pairs}), since the cars send them"
            )
        return self


def names_a_file(layout: Any) -> bool:
    return isinstance(layout, str) and bool(FILE.fullmatch(layout))
