"""The networks of the field's three standard problems. docs/standard.md gives their sources."""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.settings.units import watts
from mpd2d_env.spectrum.network import Network, unit_vectors
from mpd2d_env.spectrum.parameters import SpectrumConfig

ANTENNA_M, OWN_LINK_DB = 1.5, 2.5  # in the square
TRIES = 4  # A receiver draws so many places at once, and takes the first that is inside the square.
BLOCK_M, N_BLOCKS, LANES_M = np.array([125, 216.5]), 3, np.array([0.875, 2.625])
STREETS_M = np.outer(BLOCK_M, np.arange(N_BLOCKS + 1))  # the x of those along y, and the y of the others
SITE_M, SITE_HEIGHT_M = N_BLOCKS * BLOCK_M / 2, 23.5
SAME_STREET_M, OWN_CAR_DB = 7.0, 53.0
CAR_SHADOWING = 3 / 8  # of that to the site


def square(config: SpectrumConfig, rng: np.random.Generator) -> Network:
    """Link scheduling: senders are uniform in a square, and each has its receiver nearby."""
    senders_m = config.area_m * rng.random((config.n_links, 2))
    receivers_m = np.full_like(senders_m, config.area_m / 2)  # The uplinks' site stands in the middle.
    waiting = np.arange(config.n_fixed, config.n_links)
    while len(waiting):
        reach_m = rng.uniform(*config.pair_distance_m, (len(waiting), TRIES, 1))
        tried_m = senders_m[waiting, None] + reach_m * unit_vectors(rng.random((len(waiting), TRIES)))
        is_inside = np.abs(tried_m - config.area_m / 2).max(axis=2) <= config.area_m / 2
        receivers_m[waiting] = tried_m[np.arange(len(waiting)), is_inside.argmax(axis=1)]
        waiting = waiting[~is_inside.any(axis=1)]
    receivers = _receivers(config)
    nodes_m = receivers_m[max(config.n_fixed - 1, 0) :]
    gains = square_gains(senders_m, nodes_m, config.carrier_hz, config.n_pairs)
    ends_m = np.stack([senders_m, receivers_m], axis=1)
    return Network(_shadowed(gains, config, rng), receivers, np.arange(config.n_links), ends_m)


def square_gains(senders_m: Floats, receivers_m: Floats, carrier_hz: float, n_pairs: int) -> Floats:
    """Return the gains of ITU-R P.1411, by receiver and sender. The last of each are the pairs."""
    wavelength_m = 2.998e8 / carrier_hz
    breakpoint_m = 4 * ANTENNA_M**2 / wavelength_m
    loss_db = abs(20 * math.log10(wavelength_m**2 / (8 * math.pi * ANTENNA_M**2))) + 6
    x_m, y_m = receivers_m.T[:, :, None] - senders_m.T[:, None]
    nearness = breakpoint_m**2 / np.maximum(x_m * x_m + y_m * y_m, 1)
    gains = 10 ** (-loss_db / 10) * nearness * np.minimum(nearness, 1)  # by d², and past the breakpoint by d⁴
    pairs = np.arange(-n_pairs, 0)
    gains[pairs, pairs] *= 10 ** (OWN_LINK_DB / 10)
    return gains


def equal(config: SpectrumConfig, rng: np.random.Generator) -> Network:
    """Power control: every mean gain is the same, so the fading alone tells the links apart."""
    noise_w = watts(config.noise_dbm_per_hz) * config.bandwidth_hz / config.n_subchannels
    gain = 10 ** (config.snr_db / 10) * noise_w / watts(config.power_levels_dbm[-1])
    receivers = _receivers(config)
    gains = np.full((receivers[-1] + 1, config.n_links), gain)
    return Network(_shadowed(gains, config, rng), receivers, np.arange(config.n_links), None)


def streets(config: SpectrumConfig, rng: np.random.Generator) -> Network:
    """Vehicles: each car sends to the nearest other, and the first cars send the uplinks too."""
    n_cars, n_uplinks = config.n_pairs, config.n_uplinks
    along, heading, block, edge, lane = rng.random((5, n_cars, 1))
    across_m = (N_BLOCKS * block // 1 + (edge < 0.5)) * BLOCK_M
    across_m += np.where(edge < 0.5, -1, 1) * LANES_M.take(lane < 0.5)
    cars_m = np.where((heading < 0.5) == (True, False), along * N_BLOCKS * BLOCK_M, across_m)
    shadows = np.triu(rng.standard_normal((n_cars + 1, n_cars)))  # The first row is that of the site.
    shadows[1:] = CAR_SHADOWING * (shadows[1:] + shadows[1:].T)
    gains = 10 ** ((config.shadowing_db * shadows - street_loss_db(cars_m)) / 10)
    apart_m = np.hypot(*(cars_m.T[:, :, None] - cars_m.T[:, None])) + np.diag(np.full(n_cars, np.inf))
    receivers = np.concatenate([np.zeros(n_uplinks, np.int64), 1 + apart_m.argmin(axis=1)])
    senders = np.concatenate([np.arange(n_uplinks), np.arange(n_cars)])
    ends_m = np.stack([cars_m[senders], np.vstack([SITE_M, cars_m])[receivers]], axis=1)
    return Network(gains, receivers, senders, ends_m)


def street_loss_db(cars_m: Floats) -> Floats:
    """Return the loss from each car, in a row for the site and then a row for each car."""
    offsets_m = np.abs(cars_m.T[:, :, None] - cars_m.T[:, None]).clip(1e-9)
    in_sight_db = _in_sight_db(np.concatenate([offsets_m, np.hypot(*offsets_m)[None]]))
    exponent = np.maximum(2.8 - 0.0024 * offsets_m[::-1], 1.84)
    side_street_db = exponent * (10 * np.log10(offsets_m[::-1]) - 12.5)
    round_a_corner_db = in_sight_db[:2] + 20 + 3 * math.log10(0.4) + side_street_db
    is_in_sight = offsets_m.min(axis=0) < SAME_STREET_M
    cars_db = 3 + np.where(is_in_sight, in_sight_db[2], round_a_corner_db.min(axis=0))
    np.fill_diagonal(cars_db, OWN_CAR_DB)
    to_site_km = np.hypot(np.hypot(*(cars_m - SITE_M).T), SITE_HEIGHT_M) / 1000
    return np.vstack([128.1 + 37.6 * np.log10(to_site_km) - 6, cars_db])


def _in_sight_db(distances_m: Floats) -> Floats:
    decades = np.log10(np.maximum(distances_m, 3))
    near_db = 22.7 * decades + (41 + 20 * math.log10(0.4))
    far_db = 40 * decades + (9.45 - 34.6 * math.log10(1.5) + 2.7 * math.log10(0.4))
    return np.where(distances_m < 20 / 3, near_db, far_db)


def _receivers(config: SpectrumConfig) -> Ints:
    """Return each link's row of the gains: one for each site that has uplinks, and then one for each pair."""
    sites = np.arange(config.n_sites).repeat(config.n_uplinks)
    return np.concatenate([sites, config.n_sites * bool(len(sites)) + np.arange(config.n_pairs)])


def _shadowed(gains: Floats, config: SpectrumConfig, rng: np.random.Generator) -> Floats:
    if not config.shadowing_db:
        return gains
    return gains * 10 ** (config.shadowing_db * rng.standard_normal(gains.shape) / 10)


NAMED = {"square": square, "equal": equal, "streets": streets}
