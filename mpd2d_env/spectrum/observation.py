"""What one pair observes, scaled to suit a neural network. docs/spectrum.md has the table.

A power is counted in units of one sub-channel's noise, and a gain as the power that the highest level would
then arrive with. A quantity x is shown as ln(1 + x) / 5.
"""

import itertools
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.spectrum.radio import Radio

Rows = NDArray[np.float32]
SPREAD = 5.0
MOST = 1e30  # A larger quantity is shown as this, which float32 can still hold.
HIGHEST = 14.0  # No entry of an observation is above this.
WEIGHT_UNIT, POWER_UNIT = 0.01, 0.001  # The second is a share of the highest level.
N_BY_SUBCHANNEL, N_OWN = 7, 4
_ONE, _PER_SPREAD, _MOST = np.array(1, np.float32), np.array(1 / SPREAD, np.float32), np.array(MOST)


class LocalView(NamedTuple):
    """The pairs' observations in linear units, for rules that are written by hand.

    The first seven arrays have shape (K, C), and the others (K,). Powers are in units of one
    sub-channel's noise, and gains are the powers that would arrive from a pair at the highest level.
    """

    own_gain: Floats
    """The expected gain to the pair's own receiver."""
    site_gain: Floats
    """The expected gain to its strongest site, which is 0 in a network without uplinks."""
    uplink_signal: Floats
    """The expected signal of that site's uplink. This and the next two are 0 where there is no uplink."""
    uplink_weight: Floats
    """That uplink's weight in z."""
    uplink_heard: Floats
    """The noise and interference of that uplink, with the pair's own part."""
    heard: Floats
    """The noise and interference at the pair's receiver."""
    last_power: Floats
    """What the pair sent on each sub-channel in the last step, as a share of the highest level."""
    weight: Floats
    """The pair's own weight in z."""
    mean_gain: Floats
    """The mean gain to its own receiver."""
    last_efficiency: Floats
    """Its bit/s/Hz in the last step."""
    progress: Floats
    """The share of the episode that has been played."""
    payload_left: Any = 1.0
    """The share of its payload that it has yet to deliver."""

    @classmethod
    def of(cls, observations: Rows) -> Self:
        """Undo the scales of local observations.

        Args:
            observations: One pair's observation, or any array whose last axis holds one.

        Returns:
            The quantities in linear units, to the precision of float32.
        """
        rows, left = apart_from_payload(np.asarray(observations, np.float64))
        linear, lead = np.expm1(SPREAD * rows[..., :-2]), rows.shape[:-1]
        own, site, signal, weight, uplink_heard, heard, power = np.moveaxis(
            linear[..., :-2].reshape(*lead, N_BY_SUBCHANNEL, -1), -2, 0
        )
        return cls(
            own, site, signal, WEIGHT_UNIT * weight, uplink_heard, heard, POWER_UNIT * power,
            WEIGHT_UNIT * linear[..., -2], linear[..., -1], SPREAD * rows[..., -2], rows[..., -1], left,
        )  # fmt: skip


def apart_from_payload(rows: Any) -> tuple[Any, Any]:
    """Split off the last entry of observations with a payload, which is the share that is left of it."""
    has_payload = rows.shape[-1] % N_BY_SUBCHANNEL != N_OWN
    return (rows[..., :-1], rows[..., -1]) if has_payload else (rows, np.ones(rows.shape[:-1], rows.dtype))


def local_size(radio: Radio) -> int:
    return N_BY_SUBCHANNEL * radio.n_subchannels + N_OWN + bool(radio.payload_efficiency)


def observation_space(radio: Radio) -> spaces.Dict:
    """Return the space of Gymnasium's observation, whose arrays are flat."""
    n_tables, n_links = radio.n_subchannels if radio.has_fading else 1, len(radio.fixed) + radio.n_pairs
    sizes = {"known_gains": n_tables * n_links**2, "local": radio.n_pairs * local_size(radio)}
    boxes = {key: spaces.Box(0, HIGHEST, (size,), np.float32) for key, size in sizes.items()}
    payload = {"payload_left": spaces.Box(0, 1, (radio.n_pairs,), np.float32)}
    return spaces.Dict({**boxes, **(payload if radio.payload_efficiency else {})})


def scaled(quantities: Floats) -> Rows:
    """Return ln(1 + quantities) / 5 as float32."""
    rows = np.minimum(quantities, _MOST).astype(np.float32)
    rows += _ONE
    np.log(rows, out=rows)
    rows *= _PER_SPREAD
    return rows


class Observer:
    """Makes the observations of B cells. It is told of each part as often as that changes.

    It keeps a row of scaled numbers for each cell, and knows the place of every entry of a pair's observation
    in that row. So one lookup gives all the observations.
    """

    def __init__(self, radio: Radio, n_cells: int) -> None:
        n_links = len(radio.fixed) + radio.n_pairs
        self._radio, self._shape = radio, (n_cells, radio.n_subchannels, n_links, n_links)
        by_band = radio.n_subchannels * n_links
        sizes = {"heard": by_band, "sent": by_band, "weight": n_links, "efficiency": n_links, "progress": 1}
        sizes |= {"gains": 3 * radio.n_subchannels * radio.n_pairs, "mean": n_links, "zero": 1}
        sizes |= {"payload": radio.n_pairs}
        ends = dict(zip(sizes, itertools.accumulate(sizes.values()), strict=True))
        self._at = {name: slice(ends[name] - size, ends[name]) for name, size in sizes.items()}
        self._row = np.zeros((n_cells, sum(sizes.values())), np.float32)
        units = np.repeat([radio.noise_w, POWER_UNIT * radio.top_w, WEIGHT_UNIT], [by_band, by_band, n_links])
        self._per_gain, self._per_unit = radio.top_w / radio.noise_w, np.tile(1 / units, (n_cells, 1))
        self._uplinks = np.zeros(0, np.int64)

    def see_networks(self, mean_gains: Floats) -> None:
        """Take the mean gains of shape (B, L, L), which say whose broadcast each pair hears."""
        n_fixed = len(self._radio.fixed)
        self._row[:, self._at["mean"]] = scaled(self._per_gain * mean_gains.diagonal(axis1=1, axis2=2))
        uplinks = _strongest_uplinks(self._radio, mean_gains[:, :n_fixed, n_fixed:])
        if not np.array_equal(uplinks, self._uplinks):
            self._uplinks = uplinks
            self._lay_out(uplinks)
        self._picked_mean = mean_gains.take(self._of_mean)

    def see_gains(self, known: Floats, trust: float) -> None:
        """Take the known gains in shape (B, C, L, L) or (B, 1, L, L), and their part in the expected ones."""
        self._known_gains = scaled(self._per_gain * known).reshape(len(known), -1)
        expected = self._picked_mean
        if trust == 1:
            expected = known.take(self._of_gains)
        elif trust:
            expected = trust * known.take(self._of_gains) + (1 - trust) * expected
        self._row[:, self._at["gains"]] = scaled(self._per_picked * expected).reshape(len(known), -1)

    def see_step(
        self, heard_w: Floats, sent_w: Floats, weights: Floats, efficiency: Floats, progress: Any
    ) -> None:
        """Take powers of shape (B, C, L), arrays of shape (B, L) by link, and the progress as (B, 1)."""
        quantities = np.concatenate([heard_w, sent_w, weights[:, None]], axis=1).reshape(len(weights), -1)
        self._row[:, : quantities.shape[1]] = scaled(quantities * self._per_unit)
        self._row[:, self._at["efficiency"]] = efficiency * (1 / SPREAD)
        self._row[:, self._at["progress"]] = progress

    def see_payloads(self, left: Floats) -> None:
        """Take the shares of the pairs' payloads that are left, in shape (B, K)."""
        self._row[:, self._at["payload"]] = left

    def local(self, cell: int) -> Rows:
        """Return a new array of each pair's observation in one cell, in shape (K, 7C + 4)."""
        return self._row.take(self._places[cell].reshape(self._radio.n_pairs, -1))

    def whole(self, cells: int | slice = slice(None)) -> dict[str, Rows]:
        """Return Gymnasium's observation in new arrays, which are flat for each of these cells."""
        local = self._row.take(self._places[cells], mode="clip")  # That mode spares a check of every place.
        whole = {"known_gains": self._known_gains[cells].copy(), "local": local}
        if self._radio.payload_efficiency:
            whole["payload_left"] = self._row[cells, self._at["payload"]].copy()
        return whole

    def _lay_out(self, uplinks: Ints) -> None:
        """Find the places of all entries, given the uplink that each pair hears of, as (B, K, C)."""
        radio, (n_cells, n_subchannels, n_links, _) = self._radio, self._shape
        cells, pairs, subchannels = np.broadcast_arrays(
            *np.ogrid[:n_cells, len(radio.fixed) : n_links, :n_subchannels]
        )
        # The expected gains are the pair's own, that to the site, and the uplink's own.
        hears, sends = np.dstack([pairs, uplinks, uplinks]), np.dstack([pairs, pairs, uplinks])
        cells_thrice, subchannels_thrice = np.tile(cells, 3), np.tile(subchannels, 3)
        self._of_gains = np.ravel_multi_index((cells_thrice, subchannels_thrice, hears, sends), self._shape)
        self._of_mean = np.ravel_multi_index((cells_thrice, hears, sends), (n_cells, n_links, n_links))
        top_w, uplink_w = np.full(pairs.shape, radio.top_w), np.append(radio.fixed[:, 1], 0)[uplinks]
        sent_w = np.dstack([top_w, top_w * radio.has_uplink.any(), uplink_w * radio.has_uplink])
        self._per_picked = sent_w / radio.noise_w

        at, own = {name: part.start for name, part in self._at.items()}, pairs[..., :1]
        places = [
            at["gains"] + np.tile(np.arange(hears[0].size).reshape(hears[0].shape), (n_cells, 1, 1)),
            np.where(radio.has_uplink, at["weight"] + uplinks, at["zero"]),
            np.where(radio.has_uplink, at["heard"] + subchannels * n_links + uplinks, at["zero"]),
            *(at[name] + subchannels * n_links + pairs for name in ("heard", "sent")),
            *(at[name] + own for name in ("weight", "mean", "efficiency")),
            np.full_like(own, at["progress"]),
            *[at["payload"] + own - len(radio.fixed)] * bool(radio.payload_efficiency),
        ]
        self._places = (np.dstack(places) + cells[..., :1] * self._row.shape[1]).reshape(n_cells, -1)


def _strongest_uplinks(radio: Radio, gains_to_sites: Floats) -> Ints:
    """Return as (B, K, C) the uplink that a pair reaches best on each sub-channel, by gains (B, L - K, K).

    On a sub-channel that no uplink holds, any uplink stands for its site.
    """
    if not len(radio.fixed):
        return np.zeros((len(gains_to_sites), radio.n_pairs, radio.n_subchannels), np.int64)
    subchannels = radio.fixed[:, 0].astype(np.intp)
    strongest = gains_to_sites.argmax(axis=1)[..., None].repeat(radio.n_subchannels, axis=2)
    strongest[..., subchannels[subchannels >= 0]] = np.flatnonzero(subchannels >= 0)
    for c in np.flatnonzero(np.bincount(subchannels + 1)[1:] > 1):  # Several sites have an uplink there.
        links = np.flatnonzero(subchannels == c)
        strongest[..., c] = links[gains_to_sites[:, links].argmax(axis=1)]
    return strongest
