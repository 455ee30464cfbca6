"""Path loss, spectral efficiency and WiFi contention."""

import math

import numpy as np

from mpd2d_env.model.jit import inline, leaf
from mpd2d_env.model.tables import CELLULAR, ENB, OUTBAND, OVERLAY, Record, Tables

# Bits per resource element: 3GPP TS 36.213, table 7.2.3-1.
EFFICIENCIES = np.array([
    0, 0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766,
    1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547,
])  # fmt: skip
SHANNON_GAP = -math.log(5 * 5e-5) / 1.5  # Γ
LEAST_SINR = SHANNON_GAP * (2**EFFICIENCIES - 1)
WIFI_WINDOW = 16
WIFI_DOUBLINGS = 6


@inline
def efficiency(sinr: float) -> float:
    """The largest efficiency that is at most log2(1 + sinr / Γ)."""
    level = len(EFFICIENCIES) - 1
    while level > 0 and sinr < LEAST_SINR[level]:
        level -= 1
    return EFFICIENCIES[level]


@inline
def _decay(squared_distance_m2: float, exponent: float) -> float:
    squared = max(squared_distance_m2, 1.0)
    return 1 / (squared * squared) if exponent == 4 else squared ** (-exponent / 2)


@inline
def squared_distance_m2(a: Record, b: Record) -> float:
    dx, dy = a.x_m - b.x_m, a.y_m - b.y_m
    return dx * dx + dy * dy


@inline
def cell_gain(p: Tables, user: int) -> float:
    """G between a user and the eNB, by the path-loss formula."""
    physics = p.physics[0]
    squared = squared_distance_m2(p.nodes[user], p.nodes[ENB])
    return physics.cell_gain_at_1m * _decay(squared, physics.cell_loss_exponent)


@inline
def d2d_gain(p: Tables, tx: int, rx: int) -> float:
    """G from one user to another (Eq. 5). A node does not interfere with itself."""
    if tx == rx:
        return 0.0
    if p.head[0].has_gains:
        return p.gains[tx, rx]
    physics = p.physics[0]
    squared = squared_distance_m2(p.nodes[tx], p.nodes[rx])
    return physics.d2d_gain_at_1m * _decay(squared, physics.d2d_loss_exponent)


@inline
def band_share(link: Record, split: float) -> float:
    """The part of its band that a link has when overlay takes `split` of the uplink band."""
    if link.mode == OVERLAY:
        return split
    if link.mode == OUTBAND or (link.mode == CELLULAR and link.tx == ENB):
        return 1.0
    return 1 - split


@leaf
def _attempt_rate(tau: float, senders: int) -> float:
    """Bianchi's τ for a station whose rivals each attempt with probability `tau`."""
    collision = 1 - (1 - tau) ** (senders - 1)
    stages = 0.0
    for _ in range(WIFI_DOUBLINGS):
        stages = 1 + 2 * collision * stages
    return 2 / (WIFI_WINDOW + 1 + WIFI_WINDOW * collision * stages)


@leaf
def wifi_share(p: Tables, senders: int) -> float:
    """P(k) / k: the part of the WiFi rate that each of k contending senders gets."""
    if senders <= 1:
        return 1.0
    if p.wifi_shares[senders] == 0:
        low, high = 0.0, 1.0
        for _ in range(70):  # bisection, to the last bit
            tau = (low + high) / 2
            if tau < _attempt_rate(tau, senders):
                low = tau
            else:
                high = tau
        p.wifi_shares[senders] = low * (1 - low) ** (senders - 1) / (1 - (1 - low) ** senders)
    return p.wifi_shares[senders]


@inline
def wifi_bits(p: Tables, tx: int, share: float) -> float:
    """Eq. 2: a card that was idle loses its activation time."""
    physics = p.physics[0]
    pause_s = 0.0 if p.nodes[tx].wifi_was_on else physics.wifi_activation_s
    return (physics.interval_s - pause_s) * physics.wifi_rate_bps * share
