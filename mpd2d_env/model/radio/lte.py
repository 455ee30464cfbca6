"""An LTE link gets some bits per resource element, on its part of the band (Eq. 1)."""

import math

import numpy as np

from mpd2d_env.arrays import Record
from mpd2d_env.compiler.jit import inline
from mpd2d_env.model.tables import CELLULAR, ENB, OUTBAND, OVERLAY, Tables

# Bits per resource element: 3GPP TS 36.213, table 7.2.3-1.
EFFICIENCIES = np.array([
    0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip
SHANNON_GAP = -math.log(5 * 5e-5) / 1.5  # Γ
LEAST_SINR = SHANNON_GAP * (2**EFFICIENCIES - 1)


@inline
def efficiency(sinr: float) -> float:
    """Return the largest efficiency that is at most log2(1 + sinr / Γ)."""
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
    """Compute the bits that a link would carry in an interval if it were up and no other link were active.

    Args:
        p: The tables of the problem.
        link: A row of `p.links`.

    Returns:
        The bits of a whole LTE band at the link's signal-to-noise ratio, or of WiFi without contention.
    """
    physics = p.physics[0]
    if link.mode == OUTBAND:
        return physics.interval_s * physics.wifi_rate_bps * link.rate_share
    return physics.band_elements * efficiency(link.signal_w / link.noise_w)
