"""The named channels: 3GPP TR 38.901 between users and sites, and TR 36.843 between users.

The standards' numbers are here, and `model/propagation.py` applies them. The functions give the loss without
shadowing, for plots and for checks against other simulators.
"""

import math
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats, Records
from mpd2d_env.errors import InputError, InputWarning, unknown
from mpd2d_env.model.propagation import LN_PER_DB, tabulate_law
from mpd2d_env.model.tables import LAW

__all__ = ["d2d_loss_db", "line_of_sight_probability", "site_loss_db"]

LIGHT_MPS = 3e8  # as both reports round it
USER_HEIGHT_M = 1.5
CARRIERS_HZ = (0.5e9, 6e9)  # the range of carriers for which both reports hold
FARTHEST_M = 5e3  # TR 38.901 gives these scenarios up to this distance from a site


class _Scenario(NamedTuple):
    """The numbers of TR 38.901, tables 7.4.1-1, 7.4.2-1 and 7.5-6.

    `near` applies with a line of sight, and `blocked` without. The last two fields have a value for each.
    """

    height_m: float
    near: tuple[float, float]  # dB at 1 m and 1 GHz, and dB per decade of distance
    blocked: tuple[float, float, float]  # the same, and dB per decade of the carrier
    sight_decay_m: float
    shadowing_db: tuple[float, float]
    correlation_m: tuple[float, float]


SCENARIOS = {
    "umi": _Scenario(10, (32.4, 21), (22.4, 35.3, 21.3), 36, (4, 7.82), (10, 13)),  # street canyon
    "uma": _Scenario(25, (28, 22), (13.54, 39.08, 20), 63, (4, 6), (37, 50)),
}


def site_law(channel: str, carrier_hz: float) -> Records:
    """Return the law of loss between a site and an outdoor user, as one LAW record."""
    if channel not in SCENARIOS:
        raise unknown("channel", channel, SCENARIOS)
    scenario, decades = SCENARIOS[channel], _decades(carrier_hz)
    height_m2 = (scenario.height_m - USER_HEIGHT_M) ** 2
    breakpoint_m = 4 * (scenario.height_m - 1) * (USER_HEIGHT_M - 1) * carrier_hz / LIGHT_MPS
    at_1m_db, slope_db = scenario.near[0] + 20 * decades, scenario.near[1]
    return _law(
        height_m2=height_m2,
        breakpoint_m2=breakpoint_m**2,
        near=_line(at_1m_db, slope_db),
        far=_line(at_1m_db - (40 - slope_db) / 2 * math.log10(breakpoint_m**2 + height_m2), 40),
        blocked=_line(scenario.blocked[0] + scenario.blocked[2] * decades, scenario.blocked[1]),
        ceiling=(math.inf, 0),
        sight_caps_blocked=True,
        sight_decay_m=scenario.sight_decay_m,
        sight_deviation=LN_PER_DB * scenario.shadowing_db[0],
        blocked_deviation=LN_PER_DB * scenario.shadowing_db[1],
        sight_correlation_m=scenario.correlation_m[0],
        blocked_correlation_m=scenario.correlation_m[1],
    )


def d2d_law(carrier_hz: float) -> Records:
    """Return the law of loss between two outdoor users, as one LAW record.

    It follows TR 36.843, A.2.1.2: the loss is that of WINNER+ B1, and never less than in free space.
    """
    decades, effective_height_m, of_height = _decades(carrier_hz), 0.8, math.log10(USER_HEIGHT_M)
    if carrier_hz < 1.5e9:
        by_carrier_db = 16.33 + 26.16 * decades
    else:
        by_carrier_db = 14.78 + 34.97 * decades if carrier_hz < 2e9 else 18.38 + 23 * decades
    return _law(
        least_m2=1,
        breakpoint_m2=(4 * effective_height_m**2 * carrier_hz / LIGHT_MPS) ** 2,
        near=_line(27 + 20 * decades, 22.7),
        far=_line(7.56 - 2 * 17.3 * math.log10(effective_height_m) + 2.7 * decades, 40),
        blocked=_line(5.83 * of_height + by_carrier_db - 5, 44.9 - 6.55 * of_height),
        ceiling=_line(46.4 + 20 * math.log10(carrier_hz / 5e9), 20),
        sight_decay_m=36,
        sight_deviation=LN_PER_DB * 7,
        blocked_deviation=LN_PER_DB * 7,
    )


def site_loss_db(channel: str, distance_m: ArrayLike, carrier_hz: float, line_of_sight: bool) -> Floats:
    """Return the loss in dB between a site and a user, without shadowing, in the shape of `distance_m`.

    Args:
        channel: Either `umi` (urban micro) or `uma` (urban macro).
        distance_m: Distances along the ground in metres, in an array of any shape.
        carrier_hz: The carrier frequency in hertz.
        line_of_sight: Whether the user has a line of sight to the site.
    """
    return -10 * np.log10(_tabulated(site_law(channel, carrier_hz), distance_m, line_of_sight)[0])


def d2d_loss_db(distance_m: ArrayLike, carrier_hz: float, line_of_sight: bool) -> Floats:
    """Return the loss in dB between two users, without shadowing, in the shape of `distance_m`.

    Args:
        distance_m: Distances in metres, in an array of any shape. The law is that of both `umi` and `uma`.
        carrier_hz: The carrier frequency in hertz.
        line_of_sight: Whether the two users have a line of sight.
    """
    return -10 * np.log10(_tabulated(d2d_law(carrier_hz), distance_m, line_of_sight)[0])


def line_of_sight_probability(channel: str, distance_m: ArrayLike) -> Floats:
    """Return the chance that a user has a line of sight to a site, in the shape of `distance_m`.

    Args:
        channel: Either `umi` or `uma`. The chance between two users is always that of `umi`.
        distance_m: Distances along the ground in metres, in an array of any shape.
    """
    return _tabulated(site_law(channel, 1e9), distance_m, True)[1]


def drawn_loss_db(
    channel: str, distances_m: Floats, carrier_hz: float, to_a_site: bool, rng: np.random.Generator
) -> Floats:
    """Return the loss over each distance, with a line of sight and shadowing that are drawn for each."""
    law = site_law(channel, carrier_hz) if to_a_site else d2d_law(carrier_hz)
    (clear, chance), (blocked, _) = (_tabulated(law, distances_m, in_sight) for in_sight in (True, False))
    in_sight = rng.random(distances_m.shape) < chance
    deviation_db = np.where(in_sight, law["sight_deviation"], law["blocked_deviation"]) / LN_PER_DB
    shadowing_db = deviation_db * rng.standard_normal(chance.shape)
    return -10 * np.log10(np.where(in_sight, clear, blocked)) + shadowing_db


def warn_of_carrier(channel: str, carrier_hz: float) -> None:
    low_hz, high_hz = CARRIERS_HZ
    if not low_hz <= carrier_hz <= high_hz:
        holds = f"channel={channel} holds from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz"
        warn(f"{holds}. At carrier_hz={carrier_hz:g} its formulas are used beyond that.", InputWarning, 5)


def warn_of_reach(channel: str, sites_m: Floats, cell_radius_m: float) -> None:
    """Warn if a user of these cells can be farther from a site than the channel's formulas hold."""
    reach_m = np.hypot(*(sites_m[:, None] - sites_m).T).max() + cell_radius_m
    if reach_m > FARTHEST_M:
        site = "its own site" if cell_radius_m > FARTHEST_M else "a site that interferes with it"
        far_m = cell_radius_m if cell_radius_m > FARTHEST_M else reach_m
        holds = f"channel={channel} holds up to {FARTHEST_M / 1e3:g} km from a site"
        here = f"Here a user can be {far_m / 1e3:.3g} km from {site}"
        warn(f"{holds}. {here}, so its formulas are used beyond that.", InputWarning, 5)


def _tabulated(law: Records, distance_m: ArrayLike, line_of_sight: bool) -> Floats:
    distances_m = np.asarray(distance_m, np.float64)
    if not (np.isfinite(distances_m) & (distances_m >= 0)).all():
        raise InputError("distance_m: should be finite and not negative")
    return tabulate_law(law, distances_m.ravel() ** 2, bool(line_of_sight)).reshape(2, *distances_m.shape)


def _decades(carrier_hz: float) -> float:
    if not 0 < carrier_hz < math.inf:
        raise InputError(f"carrier_hz: should be a positive number, got {carrier_hz!r}")
    return math.log10(carrier_hz / 1e9)


def _line(at_1m_db: float, db_per_decade: float) -> tuple[float, float]:
    return -LN_PER_DB * at_1m_db, -db_per_decade / 20


def _law(**fields: Any) -> Records:
    law = np.zeros(1, LAW)
    for name, value in fields.items():
        law[name] = value
    return law
