"""The source of each episode's network, which is drawn or else comes from the user's own `layout`."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.plugins import as_function, load_object
from mpd2d_env.readers.inputs import inputs_of, read_inputs
from mpd2d_env.spectrum import checks
from mpd2d_env.spectrum.layout_arrays import Arrays, read_arrays
from mpd2d_env.spectrum.network import Network, draw_network
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.standard import NAMED


class Turn(NamedTuple):
    """An episode's place in a cell's sequence: the cell's last seed, and the episodes begun since it."""

    seed: int
    episodes: int


Source = Callable[[SpectrumConfig, np.random.Generator, Turn], Network]
Networks = Mapping[str, Floats]  # as `Arrays.stacked` gives them


def network_source(config: SpectrumConfig) -> Source:
    """Return the function that gives each episode its network."""
    if config.has_arrays:
        config.check_links((networks := inputs_of(config))["senders"].shape[1])
        return functools.partial(_one_of, networks)
    if config.layout in (None, *NAMED):
        return functools.partial(_drawn, NAMED.get(str(config.layout), draw_network))
    found = load_object(config.layout, "layout") if isinstance(config.layout, str) else config.layout
    return functools.partial(_from_function, as_function(found, "layout: it", "config", "rng"))


@read_inputs.register
def read_networks(config: SpectrumConfig) -> Networks:
    """Read and check all the networks in the file or the arrays that `layout` gives."""
    try:
        arrays = config.layout if isinstance(config.layout, Arrays) else read_arrays(str(config.layout))
        networks = _checked(arrays, config, least_loss_db=1)
        if len(networks["mean_gains"]) == config.n_subchannels > 1 and not config.layout_networks:
            raise InputError(
                f"its axis of {config.n_subchannels} could count networks or sub-channels; for networks, set "
                "layout_networks=first or layout_networks=last; sub-channels share their mean gains, so "
                "average over those"
            )
    except InputError as error:
        raise InputError(f"layout: {f'{config.layout}: ' * bool(config.input_files)}{error}") from None
    if not config.counts_links:
        config.check_links(networks["senders"].shape[1])
    return networks


def _drawn(
    draw: Callable[..., Network], config: SpectrumConfig, rng: np.random.Generator, turn: Turn
) -> Network:
    return draw(config, rng)


def _one_of(networks: Networks, config: SpectrumConfig, rng: np.random.Generator, turn: Turn) -> Network:
    """Return network s mod N for the seed s. The episodes that follow it play each of the others once.

    They go in steps that the seed decides, so the cells of a vector do not follow each other.
    """
    count, first = len(networks["mean_gains"]), int(np.random.default_rng(abs(turn.seed)).integers(2**31))
    step = next(each for each in itertools.count(first) if math.gcd(each, count) == 1)
    return _network(networks, (turn.seed + turn.episodes * step) % count)


def _from_function(
    function: Callable[..., Any], config: SpectrumConfig, rng: np.random.Generator, turn: Turn
) -> Network:
    given = function(config, rng)
    try:
        # One small network of normalised gains can lie above 1 by chance.
        if len((networks := _checked(Arrays.of(given), config, least_loss_db=20))["mean_gains"]) > 1:
            raise InputError(
                "mean_gains: a function should return one network, of shape (receivers, senders)"
            )
    except InputError as error:
        raise InputError(f"layout: {error}") from None
    config.check_links(networks["senders"].shape[1])
    return _network(networks, 0)


def _checked(arrays: Arrays, config: SpectrumConfig, least_loss_db: float) -> Networks:
    networks = arrays.stacked(config.layout_networks)
    if not config.allow_unusual and checks.are_decibels(networks["mean_gains"], least_loss_db):
        raise InputError(
            "the gains look like losses in dB. They should be linear powers, so a loss of 100 dB is 1e-10: "
            "write 10 ** (-loss / 10). If they are linear and normalised, set allow_unusual to true"
        )
    return networks


def _network(networks: Networks, index: int) -> Network:
    own = {name: each[index % len(each)] for name, each in networks.items()}
    ends_m = None
    if "sender_positions_m" in own:
        ends_m = np.stack([own[f"{end}_positions_m"][own[f"{end}s"]] for end in ("sender", "receiver")], 1)
    # Nodes that no link has are dropped, so that no fading is drawn for them.
    rows, receivers = np.unique(own["receivers"], return_inverse=True)
    columns, senders = np.unique(own["senders"], return_inverse=True)
    return Network(own["mean_gains"][rows[:, None], columns], receivers, senders, ends_m)
