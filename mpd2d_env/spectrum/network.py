"""A network says who sends to whom, and what mean gain lies between every sender and every receiver."""

import math
from typing import NamedTuple

import numpy as np

from mpd2d_env import channels
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.units import REFERENCE_CARRIER_HZ
from mpd2d_env.spectrum.parameters import SpectrumConfig


class Network(NamedTuple):
    """Gains belong to nodes and not to links, so links that share a receiver hear the same."""

    mean_gains: Floats  # (receivers, senders), linear
    receivers: Ints  # (L,) the row of each link
    senders: Ints  # (L,) the column of each link
    ends_m: Floats | None  # (L, 2, 2) x and y of each link's sender and then of its receiver, if known

    def by_link(self, by_node: np.ndarray) -> np.ndarray:
        """Turn the last two axes from receivers and senders into links that hear and links that send."""
        return by_node[..., self.receivers[:, None], self.senders]


def draw_network(config: SpectrumConfig, rng: np.random.Generator) -> Network:
    """Place the uplinks and the pairs, and draw their shadowing."""
    n_sites, n_pairs = config.n_sites, config.n_pairs
    sites_m, serving = lattice_m(n_sites, config.cell_radius_m), np.arange(n_sites).repeat(config.n_uplinks)
    homes = np.concatenate([serving, rng.integers(n_sites, size=n_pairs)])
    senders_m = sites_m[homes] + config.cell_radius_m * in_a_hexagon(len(homes), rng)
    reach_m = rng.uniform(*config.pair_distance_m, n_pairs)[:, None] * _unit(rng.random(n_pairs))
    receivers_m = np.concatenate([sites_m, senders_m[len(serving) :] + reach_m])

    distances_m = np.hypot(*(receivers_m.T[:, :, None] - senders_m.T[:, None]))
    shadows_db = config.shadowing_db * rng.standard_normal(distances_m.shape)
    to_sites_db = _loss_db(config, distances_m[:n_sites], True, rng)
    loss_db = np.concatenate([to_sites_db, _loss_db(config, distances_m[n_sites:], False, rng)]) + shadows_db
    receivers = np.concatenate([serving, n_sites + np.arange(n_pairs)])
    ends_m = np.stack([senders_m, receivers_m[receivers]], axis=1)
    return Network(10 ** (-loss_db / 10), receivers, np.arange(len(homes)), ends_m)


def in_a_hexagon(count: int, rng: np.random.Generator) -> Floats:
    """Return uniform points in the hexagon of radius 1 with a vertex at 0°, which is three rhombuses."""
    turns, (along, across) = rng.integers(3, size=count) / 3, rng.random((2, count, 1))
    return along * _unit(turns) + across * _unit(turns + 1 / 3)


def _unit(turns: Floats) -> Floats:
    return np.stack([np.cos(math.tau * turns), np.sin(math.tau * turns)], axis=-1)


def _loss_db(
    config: SpectrumConfig, distances_m: Floats, to_a_site: bool, rng: np.random.Generator
) -> Floats:
    if config.channel:
        return channels.drawn_loss_db(config.channel, distances_m, config.carrier_hz, to_a_site, rng)
    at_1km_db = config.cell_loss_db_at_1km if to_a_site else config.d2d_loss_db_at_1km
    exponent = config.cell_loss_exponent if to_a_site else config.d2d_loss_exponent
    carrier_db = 20 * math.log10(config.carrier_hz / REFERENCE_CARRIER_HZ)
    return at_1km_db + carrier_db + 10 * exponent * np.log10(np.maximum(distances_m, 1) / 1000)
