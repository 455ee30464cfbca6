"""The bits that a link carries: on its part of an LTE band (Eq. 1), or on WiFi (Eq. 2).

A WiFi link gets the rate that its signal allows, and shares it under Bianchi's model of contention.
"""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import inline, leaf, optional, routine
from mpd2d_env.model.neighbours import Strips, sort_into_strips
from mpd2d_env.model.propagation import squared_distance_m2
from mpd2d_env.model.tables import CELLULAR, ENB, OUTBAND, OVERLAY, Tables

# Bits per resource element: 3GPP TS 36.213, table 7.2.3-1.
EFFICIENCIES = np.array([
    0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip
SHANNON_GAP = -math.log(5 * 5e-5) / 1.5  # Γ
LEAST_SINR = SHANNON_GAP * (2**EFFICIENCIES - 1)

WIFI_WINDOW = 16
WIFI_DOUBLINGS = 6
# These are the minimum sensitivities of 802.11a's rates from 54 down to 6 Mbit/s, and the throughput of
# 1,500-byte frames at each rate over that at 54 Mbit/s.
SENSITIVITIES_DBM = np.array([-65, -66, -70, -74, -77, -79, -81, -82])
RATE_SHARES = np.array([1, 0.93, 0.78, 0.58, 0.47, 0.33, 0.26, 0.18])
_LEAST_SIGNAL_W = 10 ** ((SENSITIVITIES_DBM - 30) / 10) * (1 - 1e-12)  # a power on a step reaches it


@inline
def efficiency(sinr: float) -> float:
    """Return the largest LTE efficiency, in bits per resource element, within log2(1 + sinr / Γ)."""
    if sinr >= LEAST_SINR[-1]:
        return EFFICIENCIES[-1]
    level = 0
    for step in (8, 4, 2, 1):  # a binary search without a branch
        level += step * (sinr >= LEAST_SINR[level + step])
    return EFFICIENCIES[level]


@inline
def band_share(link: Record, split: float) -> float:
    """Return the part of its band that a link has when overlay takes `split` of the uplink band."""
    if link.mode == OVERLAY:
        return split
    if link.mode == OUTBAND or (link.mode == CELLULAR and link.tx == ENB):
        return 1.0
    return 1 - split


@inline
def lte_bits(p: Tables, link: Record, split: float, sinr: float) -> float:
    """Return the bits that an LTE link carries at this SINR, with its part of the band to itself."""
    return band_share(link, split) * p.physics[0].band_elements * efficiency(sinr)


@inline
def band_of(link: Record) -> int:
    """Return a cellular link's band. Each site has two: first its downlink's, then its uplink's."""
    return 2 * link.site + (link.rx == ENB)


@inline
def lone_bits(p: Tables, link: Record) -> float:
    """Return the bits that a link would carry in an interval if it were up and no other were active.

    An LTE link then has a whole band at its signal-to-noise ratio, and a WiFi link has no contenders.

    Args:
        p: The tables of the problem.
        link: A row of `p.links`.
    """
    physics = p.physics[0]
    if link.mode == OUTBAND:
        return physics.interval_s * physics.wifi_rate_bps * link.rate_share
    return physics.band_elements * efficiency(link.signal_w / link.noise_w)


@inline
def rate_share(physics: Record, gain: float) -> float:
    """Return the share of `wifi_rate_bps` that a signal allows: 1 without `wifi_power_dbm`, 0 at no gain.

    Args:
        physics: The record `p.physics[0]`.
        gain: The linear gain G from the sender to the receiver, as an inband link would have it.
    """
    for level in range(len(RATE_SHARES) if gain > 0 else 0):
        if physics.wifi_signal_w * gain >= _LEAST_SIGNAL_W[level]:
            return RATE_SHARES[level]
    return 0.0


@routine
def count_contenders(p: Tables, sends: Ints) -> Ints:
    """Count the WiFi contenders of each user that `sends`, itself included, in shape (N + 1,).

    They are the senders of its site or, if WiFi has a range, those within that.
    """
    contenders, range_m = np.zeros(len(p.nodes), np.int64), p.physics[0].wifi_range_m
    if math.isnan(range_m):
        _count_by_site(p, sends, np.zeros(p.head[0].n_sites, np.int64), contenders)
    else:
        _count_in_range(sort_into_strips(p.nodes, sends, range_m), range_m, contenders)
    return contenders


@inline
def contend(p: Tables, a: int, b: int) -> bool:
    """Return whether two users contend for the WiFi channel if both send."""
    range_m = p.physics[0].wifi_range_m
    if math.isnan(range_m):
        return p.nodes[a].site == p.nodes[b].site
    return squared_distance_m2(p.nodes[a], p.nodes[b]) <= range_m * range_m


@leaf
def _count_by_site(p: Tables, sends: Ints, by_site: Ints, contenders: Ints) -> None:
    for user in range(1, len(p.nodes)):
        by_site[p.nodes[user].site] += sends[user]
    for user in range(1, len(p.nodes)):
        contenders[user] = by_site[p.nodes[user].site]


@optional
@leaf
def _count_in_range(strips: Strips, range_m: float, contenders: Ints) -> None:
    starts, users, places_m = strips
    for strip in range(len(starts) - 2):
        first, end = starts[max(strip - 1, 0)], starts[strip + 2]
        xs_m, ys_m = places_m[0, first:end], places_m[1, first:end]
        for k in range(starts[strip], starts[strip + 1]):
            x_m, y_m, count = places_m[0, k], places_m[1, k], 0
            for other in range(len(xs_m)):
                count += (xs_m[other] - x_m) ** 2 + (ys_m[other] - y_m) ** 2 <= range_m * range_m
            contenders[users[k]] = count


@leaf
def _attempt_rate(tau: float, senders: int) -> float:
    """Return Bianchi's τ for a station whose rivals each attempt with probability `tau`."""
    collision = 1 - (1 - tau) ** (senders - 1)
    stages = 0.0
    for _ in range(WIFI_DOUBLINGS):
        stages = 1 + 2 * collision * stages
    return 2 / (WIFI_WINDOW + 1 + WIFI_WINDOW * collision * stages)


@leaf
def _find_share(senders: int, shares: Floats) -> None:
    """Write P(k) / k, the part of the WiFi rate that each of k contending senders gets."""
    low, high = 0.0, 1.0
    for _ in range(70):  # bisection, to the last bit
        tau = (low + high) / 2
        if tau < _attempt_rate(tau, senders):
            low = tau
        else:
            high = tau
    shares[senders] = low * (1 - low) ** (senders - 1) / (1 - (1 - low) ** senders) if senders > 1 else 1.0


@inline
def wifi_bits(p: Tables, link: Record, senders: int) -> float:
    """Return a link's bits among so many senders (Eq. 2). A card that was idle loses its activation time."""
    physics = p.physics[0]
    if p.wifi_shares[senders] == 0:
        _find_share(senders, p.wifi_shares)
    pause_s = 0.0 if p.nodes[link.tx].wifi_was_on else physics.wifi_activation_s
    return (physics.interval_s - pause_s) * physics.wifi_rate_bps * p.wifi_shares[senders] * link.rate_share
