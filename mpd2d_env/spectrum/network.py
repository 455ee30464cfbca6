"""The gains of a network: who sends to whom, the mean gains between them, and their fading.

Rayleigh fading follows a Gauss–Markov process, and agents learn of it some steps late.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mpd2d_env import channels
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.units import REFERENCE_CARRIER_HZ
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.scoring import Gains


class Network(NamedTuple):
    """The mean gains and the links of a network. Gains are by node, so links to one receiver hear alike."""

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
    reach_m = rng.uniform(*config.pair_distance_m, n_pairs)[:, None] * unit_vectors(rng.random(n_pairs))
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
    return along * unit_vectors(turns) + across * unit_vectors(turns + 1 / 3)


def unit_vectors(turns: Floats) -> Floats:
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


def correlation(config: SpectrumConfig) -> float:
    """Return ρ, which is Jakes's correlation of h from one step to the next."""
    from scipy.special import j0  # SciPy is slow to import.

    return float(j0(math.tau * config.doppler_hz * config.step_s))


class NoFading:
    """The gains of several cells. Without fading they are the mean gains, and never change."""

    trust = 0.0
    """The weight of the known gains in the expected gains. The mean gains have the rest."""

    def __init__(self, config: SpectrumConfig, n_cells: int) -> None:
        self.mean = np.zeros((n_cells, 1, config.n_links, config.n_links))
        self._history = deque([Gains(self.mean, config.n_subchannels)], maxlen=1)

    @property
    def true(self) -> Gains:
        """The gains of the coming step."""
        return self._history[-1]

    @property
    def known(self) -> Gains:
        """The true gains of `csi_delay_steps` steps ago."""
        return self._history[0]

    def start(self, cell: int, network: Network, keys: list[int]) -> None:
        """Begin an episode in one cell. The two keys seed its fading."""
        self.mean[cell] = network.by_link(network.mean_gains)
        # New holders replace the old ones, so that what was derived from the old gains is forgotten.
        self._history.extend([Gains(each.whole, each.n_subchannels) for each in self._history])

    def advance(self) -> None:
        """Move every cell on by one step."""


class Rayleigh(NoFading):
    """Rayleigh fading with an h for each sub-channel, receiver and sender. A gain is its mean times |h|²."""

    def __init__(self, config: SpectrumConfig, n_cells: int) -> None:
        super().__init__(config, n_cells)
        shape, delay = (n_cells, config.n_subchannels, *self.mean.shape[2:]), config.csi_delay_steps
        self._rho = correlation(config)
        self.trust = self._rho ** (2 * delay)
        self._history = deque((Gains(np.zeros(shape), shape[1]) for _ in range(delay + 1)), maxlen=delay + 1)
        # A cell's row has the real and the imaginary part of each h in turn. A network with fewer nodes than
        # another leaves the end of its row unused.
        self._h, self._fresh = np.zeros((2, n_cells, 0))
        self._places = np.zeros(shape, np.intp)  # where in all the rows' |h|² that of each two links is
        self._draws: dict[int, tuple[np.random.Generator, int]] = {}  # by cell, with the numbers of a step

    def start(self, cell: int, network: Network, keys: list[int]) -> None:
        super().start(cell, network, keys)
        (future, past), nodes = map(np.random.default_rng, keys), network.mean_gains.shape
        count = self._places.shape[1] * math.prod(nodes)
        if (lacking := count - self._h.shape[1] // 2) > 0:
            self._h = np.pad(self._h, ((0, 0), (0, 2 * lacking)))
            self._fresh = np.zeros_like(self._h)
            self._places += lacking * np.arange(len(self._h)).reshape(-1, 1, 1, 1)
        places = network.by_link(np.arange(count).reshape(-1, *nodes))
        self._places[cell], self._draws[cell] = places + cell * self._h.shape[1] // 2, (future, 2 * count)
        self._h[cell, : 2 * count] = h = math.sqrt(0.5) * future.standard_normal(2 * count)
        # The process looks the same backwards. Drawing its past that way lets a seed give the same episode
        # under any delay.
        for gains in reversed(self._history):
            gains.whole[cell] = self.mean[cell] * _power(h)[places]
            self._follow(h, past.standard_normal(len(h)))

    def advance(self) -> None:
        for cell, (rng, count) in self._draws.items():
            rng.standard_normal(out=self._fresh[cell, :count])
        self._follow(self._h, self._fresh)
        gains = _power(self._h).take(self._places, mode="clip")  # That mode spares a check of every place.
        gains *= self.mean
        self._history.append(Gains(gains, self.true.n_subchannels))

    def _follow(self, h: Floats, normals: Floats) -> None:
        """Do h ← ρ h + √(1 − ρ²) e in place, where each part of e has a variance of 1/2."""
        normals *= math.sqrt((1 - self._rho**2) / 2)
        h *= self._rho
        h += normals


class Independent(NoFading):
    """Rayleigh fading that is new in every step. Each cell draws many steps at once, which is far quicker."""

    def __init__(self, config: SpectrumConfig, n_cells: int) -> None:
        super().__init__(config, n_cells)
        shape, delay = (n_cells, config.n_subchannels, *self.mean.shape[2:]), config.csi_delay_steps
        self.trust = float(delay == 0)
        self._history = deque((Gains(np.zeros(shape), shape[1]) for _ in range(delay + 1)), maxlen=delay + 1)
        self._ahead = np.zeros((n_cells, steps_drawn_ahead(config), *shape[1:]))
        self._next = np.zeros(n_cells, np.intp)  # each cell's place among those steps
        self._draws: dict[int, tuple[np.random.Generator, Network]] = {}

    def start(self, cell: int, network: Network, keys: list[int]) -> None:
        super().start(cell, network, keys)
        self._draws[cell] = np.random.default_rng(keys[0]), network
        self._ahead[cell], self._next[cell] = self._drawn(*self._draws[cell], self._ahead.shape[1]), 0
        *earlier, present = self._history
        present.whole[cell] = self._ahead[cell, 0]
        if earlier:
            drawn = self._drawn(np.random.default_rng(keys[1]), network, len(earlier))
            for gains, past in zip(earlier, drawn, strict=True):
                gains.whole[cell] = past

    def advance(self) -> None:
        self._next += 1
        for cell in (self._next == self._ahead.shape[1]).nonzero()[0].tolist():
            self._ahead[cell], self._next[cell] = self._drawn(*self._draws[cell], self._ahead.shape[1]), 0
        gains = self._ahead[np.arange(len(self._next)), self._next]
        self._history.append(Gains(gains, self.true.n_subchannels))

    def _drawn(self, rng: np.random.Generator, network: Network, steps: int) -> Floats:
        nodes = network.mean_gains
        by_node = rng.standard_exponential((steps, self.true.n_subchannels, nodes.size)) * nodes.ravel()
        return by_node.take(network.by_link(np.arange(nodes.size).reshape(nodes.shape)), axis=2)


def steps_drawn_ahead(config: SpectrumConfig) -> int:
    return max(min(config.n_steps + 1, 2**15 // (config.n_subchannels * config.n_links**2)), 1)


FADINGS = {"none": NoFading, "rayleigh": Rayleigh, "independent": Independent}


def _power(h: Floats) -> Floats:
    squares = (h * h).ravel()
    return squares[0::2] + squares[1::2]
