"""The rules of the radio, which turn the pairs' choices into what they send."""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError
from mpd2d_env.settings.units import watts
from mpd2d_env.spectrum.checks import SILENT, SLACK
from mpd2d_env.spectrum.parameters import SpectrumConfig


class Sending(NamedTuple):
    """The sub-channel and the power of every link in a step."""

    subchannels: Ints  # (..., L) with -1 for silence
    powers_w: Floats  # (..., L)
    places: Ints  # (..., L) where each link is in a flattened array of shape (..., C, L)
    sent_w: Floats  # (..., C, L)


@dataclass(frozen=True, eq=False)
class Radio:
    """What stays the same in every step: the noise, the power levels, the uplinks and the rules of rates.

    *Choices* are an array that ends in (K, 2): each pair's sub-channel and watts, or -1 and 0.
    """

    n_subchannels: int
    n_pairs: int
    fixed: Floats  # (L - K, 2) the sub-channel and watts of the first links, which have no choice
    noise_w: float  # of one sub-channel
    power_levels_w: Floats  # (P,) rising
    sinr_cap_db: float | None
    is_continuous: bool
    has_fading: bool = True  # Without it, every sub-channel has the same gains.
    snr_gap_db: float = 0.0
    payload_efficiency: float = 0.0  # what each pair must deliver, as bit/s/Hz summed over the steps
    _frames: dict[tuple[int, ...], Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, config: SpectrumConfig) -> Self:
        subchannels = np.tile(np.arange(config.n_uplinks), config.n_sites)
        return cls(
            config.n_subchannels,
            config.n_pairs,
            np.column_stack([subchannels, np.full(config.n_fixed, watts(config.ue_power_dbm))]),
            watts(config.noise_dbm_per_hz) * config.bandwidth_hz / config.n_subchannels,
            watts(np.array(config.power_levels_dbm)),
            config.sinr_cap_db,
            config.power == "continuous",
            config.fading != "none",
            config.snr_gap_db,
            config.payload_efficiency,
        )

    def copy(self, memo: Any = None) -> Self:
        """Return a radio with its own arrays, which keeps all that this one has computed."""
        twin = object.__new__(type(self))
        for name, value in vars(self).items():
            vars(twin)[name] = value.copy() if isinstance(value, np.ndarray) else value
        return twin

    __deepcopy__ = copy

    @functools.cached_property
    def sinr_cap(self) -> float:
        return np.inf if self.sinr_cap_db is None else 10 ** (self.sinr_cap_db / 10)

    @functools.cached_property
    def snr_gap(self) -> float:
        return 10 ** (self.snr_gap_db / 10)

    def efficiency(self, sinr: Floats) -> Floats:
        """Return the bit/s/Hz of these linear SINRs."""
        capped = np.minimum(sinr, self.sinr_cap)
        return np.log1p(capped / self.snr_gap if self.snr_gap_db else capped) / math.log(2)

    def has_delivered(self, summed_efficiency: Floats) -> NDArray[np.bool_]:
        """Return whether each link has sent as much as a payload."""
        return summed_efficiency >= self.payload_efficiency

    def payload_left(self, summed_efficiency: Floats) -> Floats:
        """Return the share of its payload that each pair has yet to deliver, given the sums of all links."""
        return np.maximum(1 - summed_efficiency[..., len(self.fixed) :] / self.payload_efficiency, 0)

    def unless_finished(self, choices: Floats, summed_efficiency: Floats) -> Floats:
        """Return the choices with silence for each pair that has delivered its payload."""
        if not self.payload_efficiency:
            return choices
        is_left = ~self.has_delivered(summed_efficiency)[..., len(self.fixed) :, None]
        return np.where(is_left, choices, self.by_entry[0])

    @functools.cached_property
    def top_w(self) -> float:
        return float(self.power_levels_w[-1])

    @functools.cached_property
    def has_uplink(self) -> np.ndarray:
        """Whether an uplink holds each sub-channel, which puts a pair there in underlay."""
        return np.isin(np.arange(self.n_subchannels), self.fixed[:, 0])

    def sending(self, choices: Floats) -> Sending:
        """Return what all the links send, given the pairs' choices."""
        fixed, firsts = self._frame(choices.shape[:-2])
        links = np.concatenate([fixed, choices], axis=-2)
        subchannels, powers_w = links[..., 0].astype(np.intp), links[..., 1].copy()
        places = firsts + self._offsets.take(subchannels)
        sent_w = np.zeros((*places.shape[:-1], self.n_subchannels, places.shape[-1]))
        sent_w.put(places, powers_w)
        return Sending(subchannels, powers_w, places, sent_w)

    def silence(self) -> Floats:
        return np.tile([SILENT, 0.0], (self.n_pairs, 1))

    def action_space(self) -> spaces.Space[Any]:
        if self.is_continuous:
            return spaces.Box(-1, 1, (self.n_pairs * (self.n_subchannels + 1),), np.float32)
        return spaces.MultiDiscrete(np.full(self.n_pairs, len(self.by_entry)))

    def choices_of(self, action: Any, cells: tuple[int, ...] = ()) -> Floats:
        """Check an action, or an action for each of several cells, and return the choices that it names."""
        shape = (*cells, self.n_pairs * (self.n_subchannels + 1 if self.is_continuous else 1))
        try:
            entries = np.asarray(action)
        except (TypeError, ValueError):
            entries = np.asarray(None)
        if entries.shape != shape or entries.dtype.kind not in "iubf":
            raise InputError(
                f"action: should be numbers of shape {shape}, got {entries.dtype} {entries.shape}"
            )
        return self._of_scores(entries) if self.is_continuous else self._of_levels(entries)

    def action_for(self, choices: Floats) -> np.ndarray:
        """Return the action that names these choices."""
        subchannels, powers_w = choices[:, 0].astype(np.int64), choices[:, 1]
        if self.is_continuous:
            scores = subchannels[:, None] == np.arange(self.n_subchannels)
            return np.column_stack([scores, 2 * powers_w / self.top_w - 1]).astype(np.float32).ravel()
        levels = self.nearest_levels(powers_w)
        return np.where(subchannels == SILENT, 0, 1 + subchannels * len(self.power_levels_w) + levels)

    def nearest_levels(self, powers_w: Floats) -> Ints:
        return np.abs(powers_w[:, None] / self.power_levels_w - 1).argmin(axis=1)

    def _of_levels(self, entries: np.ndarray) -> Floats:
        if entries.dtype.kind == "i" and self._entries.issuperset(entries.ravel().tolist()):
            return self.by_entry.take(entries, 0)
        if not (is_valid := np.isin(entries, np.arange(len(self.by_entry)))).all():
            place = tuple(np.argwhere(~is_valid)[0].tolist())
            raise InputError(
                f"action{list(place)}: should be 0 for silence, or 1 + sub-channel · P + level with "
                f"P = {len(self.power_levels_w)}, so at most {len(self.by_entry) - 1}; got {entries[place]}"
            )
        return self.by_entry.take(entries.astype(np.intp), 0)

    def _of_scores(self, entries: np.ndarray) -> Floats:
        if not (is_valid := np.abs(entries) <= 1 + SLACK).all():
            place = tuple(np.argwhere(~is_valid)[0].tolist())
            raise InputError(
                f"action{list(place)}: should be from -1 to 1, where a power of 1 is the highest level; got "
                f"{entries[place]}. Gymnasium's ClipAction wrapper clips actions"
            )
        rows = entries.reshape(*entries.shape[:-1], self.n_pairs, -1).astype(np.float64)
        powers_w = (rows[..., -1].clip(-1, 1) + 1) / 2 * self.top_w
        return np.stack([np.where(powers_w > 0, rows[..., :-1].argmax(axis=-1), SILENT), powers_w], axis=-1)

    @functools.cached_property
    def by_entry(self) -> Floats:
        """The sub-channel and watts that each entry of a discrete action stands for."""
        sending = [(c, level) for c in range(self.n_subchannels) for level in self.power_levels_w]
        return np.array([(SILENT, 0.0), *sending])

    @functools.cached_property
    def _entries(self) -> frozenset[int]:
        return frozenset(range(len(self.by_entry)))

    @functools.cached_property
    def _offsets(self) -> Ints:
        """Where each sub-channel starts in a flattened (C, L). A silent link puts its 0 W on the first."""
        return np.append(np.arange(self.n_subchannels), 0) * (len(self.fixed) + self.n_pairs)

    def _frame(self, cells: tuple[int, ...]) -> tuple[Floats, Ints]:
        """Return, for so many cells, the fixed links and each link's place on the first sub-channel."""
        if cells not in self._frames:
            shape = (*cells, self.n_subchannels, len(self.fixed) + self.n_pairs)
            firsts = np.arange(math.prod(shape)).reshape(shape)[..., 0, :].copy()
            self._frames[cells] = np.tile(self.fixed, (*cells, 1, 1)), firsts
            for array in self._frames[cells]:  # Copies of the radio share them.
                array.flags.writeable = False
        return self._frames[cells]
