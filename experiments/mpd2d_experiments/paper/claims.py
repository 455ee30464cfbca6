"""The claims that the paper's text makes about its figures, each as a statistic of our runs.

Where the paper has words and no number, the band that counts as its size is ours, and is given in brackets.
"""

import math
from collections.abc import Callable

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_experiments.paper.filters import CHANGING, STEP, filtered
from mpd2d_experiments.paper.judging import Claim, Expectation, Means, Statistic, about
from mpd2d_experiments.paper.runs import (
    BENCHMARKS,
    CARRIERS_MHZ,
    FLOW_POLICIES,
    HALF_FLOWS,
    SIZES,
    churn,
    first,
    mobile,
    ring,
    static,
)
from mpd2d_experiments.paper.trials import Trial

GAIN, SHARE, TIMES, INDEX, CHANGE = "{:+z.1f}%", "{:.1f}%", "{:.2f}×", "{:.3f}", "{:+z.3f}"
UTILITY, PER_JOULE, PER_FLOW = "utility_mbit", "planned_mbps_per_j", "planned_mbps_per_flow"
LAST, FIVE_INTERVALS = -1, 4
NEAR = Expectation("close (90% or more)", (90, math.inf))
REAL_TRAFFIC = Expectation("in real use (10% or more)", (10, math.inf))


def _more(words: str = "more") -> Expectation:
    return Expectation(words, sign=1)


def _less(words: str = "less") -> Expectation:
    return Expectation(words, sign=-1)


def _gain(trial: Trial, base: Trial, metric: str = "planned_mbps") -> Statistic:
    return lambda mean: 100 * (mean(trial, metric) / mean(base, metric) - 1)


def _beats(
    figure: str, subject: str, percent: float, agents: str, users: int, metric: str = "planned_mbps"
) -> Claim:
    agent, base = agents.split(" over ")
    statistic = _gain(first(agent, users), first(base, users), metric)
    return Claim(figure, f"{subject}, {users} users", GAIN, about(percent, f"+{percent:g}%"), statistic)


def _of_optimum(agent: str) -> Statistic:
    return lambda mean: 100 * mean(first(agent, 40), UTILITY) / mean(first("milp", 40), UTILITY)


def _wider_overlay(mode: str) -> Statistic:
    wide, narrow = (first("demm", 30, overlay_portion=portion) for portion in (0.9, 0.1))
    return _gain(wide, narrow, f"{mode}_mbps")


def _underlay_share(trial: Trial) -> Statistic:
    return lambda mean: 100 * mean(trial, "underlay_mbps") / (mean(trial) - mean(trial, "cellular_mbps"))


def _scaling(mean: Means, agent: str) -> Floats:
    return mean(first(agent, 120), UTILITY) / mean(first(agent, 120, bandwidth_hz=5e6), UTILITY)


def _scaling_over_cellular(agent: str) -> Statistic:
    return lambda mean: 100 * (_scaling(mean, agent) / _scaling(mean, "cellular") - 1)


def _largest_carrier_change(mean: Means) -> Floats:
    changes = [
        _gain(first(agent, 40, carrier_hz=mhz * 1e6), first(agent, 40))(mean)
        for agent in ("demm", *BENCHMARKS)
        for mhz in CARRIERS_MHZ[1:]
    ]
    return np.abs(np.array(changes)).max(axis=0)


def _per_flow(mean: Means, users: int) -> dict[str, Floats]:
    """Return the throughput per flow under each policy of D2D flows, as a multiple of the legacy cell's."""
    rates = {name: mean(first("demm", users, **policy), PER_FLOW) for name, policy in FLOW_POLICIES.items()}
    legacy = rates.pop("D2D disabled")
    return {name: rate / legacy for name, rate in rates.items()}


def _per_flow_extreme(extreme: Callable[..., Floats]) -> Statistic:
    return lambda mean: extreme([m for users in SIZES for m in _per_flow(mean, users).values()], axis=0)


def _distance_based_lead(mean: Means) -> Floats:
    multiples = _per_flow(mean, 150)
    return 100 * (multiples.pop("Distance-based") / np.max(list(multiples.values()), axis=0) - 1)


def _half(agent: str, users: int) -> Trial:
    return first(agent, users, **HALF_FLOWS)


def _lead(trial: Trial, base: Trial, metric: str, at: int = 0) -> Statistic:
    return lambda mean: mean(trial, metric, at) - mean(base, metric, at)


def _rise(trial: Trial, metric: str) -> Statistic:
    return lambda mean: mean(trial, metric, LAST) - mean(trial, metric, 0)


def _dema_lead(series: Floats) -> Statistic:
    return lambda mean: filtered(series, "dema")[-1] - filtered(series, "ema")[-1]


# fmt: off
CLAIMS = [
    _beats("2b", "Optimum's throughput over Cellular", 135, "milp over cellular", 15),
    _beats("2a", "Optimum's utility over Cellular", 218, "milp over cellular", 40, UTILITY),
    _beats("2a", "DEMM's utility over Cellular", 701, "demm over cellular", 150, UTILITY),
    _beats("2a", "DEMM's utility over Overlay", 37, "demm over overlay", 150, UTILITY),
    _beats("2b", "Optimum's throughput over WiFi's", 3.6, "milp over milp:wifi", 15),
    _beats("2b", "Optimum's throughput over WiFi's", 66, "milp over milp:wifi", 40),
    Claim("2b", "WiFi's throughput at 150 users over 40", GAIN, _less("fades"),
          _gain(first("wifi", 150), first("wifi", 40))),
    Claim("2a", "DIMM's share of the optimum, 40 users", SHARE, NEAR, _of_optimum("dimm")),
    Claim("2a", "DEMM's share of the optimum, 40 users", SHARE, NEAR, _of_optimum("demm")),
    _beats("2c", "DEMM's energy over Cellular", 203, "demm over cellular", 150, "energy_j"),
    _beats("3a", "DEMM's efficiency over Cellular", 82, "demm over cellular", 150, PER_JOULE),
    _beats("3a", "DEMM's efficiency over Overlay", 32, "demm over overlay", 150, PER_JOULE),
    Claim("3b", "Overlay throughput, portion 90% over 10%", GAIN, _more("grows"), _wider_overlay("overlay")),
    Claim("3b", "Cellular throughput, portion 90% over 10%", GAIN, _less("falls"),
          _wider_overlay("cellular")),
    Claim("3b", "WiFi throughput, portion 90% over 10%", GAIN, Expectation("unchanged (within 5%)", (-5, 5)),
          _wider_overlay("outband")),
    Claim("3b", "Underlay's share of D2D throughput, portion 10%", SHARE, REAL_TRAFFIC,
          _underlay_share(first("demm", 30, overlay_portion=0.1))),
    Claim("5a", "Underlay's share of D2D throughput, 40 users", SHARE, REAL_TRAFFIC,
          _underlay_share(_half("demm", 40))),
    Claim("3c", "Utility at 20 MHz over 5 MHz, least of the LTE-only schemes", TIMES,
          about(4, "4×, in proportion", neutral=1),
          lambda mean: np.min([_scaling(mean, name) for name in ("cellular", "underlay", "overlay")], 0)),
    Claim("3c", "DEMM's growth with bandwidth over Cellular's", GAIN, _less(),
          _scaling_over_cellular("demm")),
    Claim("3c", "WiFi's growth with bandwidth over Cellular's", GAIN, _less(),
          _scaling_over_cellular("wifi")),
    Claim("carrier", "Largest change of a scheme at 1800 or 2600 MHz, 40 users", "{:.2f}%",
          Expectation("within 1%", (-math.inf, 1)), _largest_carrier_change),
    Claim("4a", "Per-flow throughput over the legacy cell's, least", TIMES,
          about(2, "2×", neutral=1), _per_flow_extreme(np.min)),
    Claim("4a", "Per-flow throughput over the legacy cell's, most", TIMES,
          Expectation("10 to 15×", (10, 15), sign=1, neutral=1), _per_flow_extreme(np.max)),
    Claim("4a", "Distance-based flows over the best other policy, 150 users", GAIN, _more(),
          _distance_based_lead),
    Claim("4b", "DEMM's throughput over FBD2D, 40 users", GAIN, _more(),
          _gain(_half("demm", 40), _half("fbd2d", 40))),
    Claim("4b", "DEMM's throughput over FBD2D, 150 users", GAIN, _more(),
          _gain(_half("demm", 150), _half("fbd2d", 150))),
    Claim("4c", "DEMM's index of D2D users, lowest of any size", INDEX,
          Expectation("0.77 to 0.96", (0.77, 0.96)),
          lambda mean: np.min([mean(_half("demm", users), "jain_d2d") for users in SIZES], axis=0)),
    Claim("4c", "FBD2D's index of D2D users, from 15 to 150 users", CHANGE,
          about(-0.31, "-0.31 (0.96 to 0.65)"), _lead(_half("fbd2d", 150), _half("fbd2d", 15), "jain_d2d")),
    Claim("4c", "DEMM's index less FBD2D's, 150 users", CHANGE, _more(),
          _lead(_half("demm", 150), _half("fbd2d", 150), "jain_d2d")),
    Claim("5c", "Rise of the D2D users' index, standing", CHANGE, about(0.18, "+0.18 (0.74 to 0.92)"),
          _rise(static("demm"), "jain_d2d")),
    Claim("6a", "Rise of all users' index, walking", CHANGE, about(0.13, "+0.13 (0.41 to 0.54)"),
          _rise(mobile("demm"), "jain_all")),
    Claim("6a", "The part of that rise that is due to DEMA", CHANGE, about(0.13, "all of it, +0.13"),
          _lead(mobile("demm"), mobile("demm", memory="none"), "jain_all", LAST)),
    Claim("6b", "Last index of five users on a ring", INDEX,
          Expectation("nearly complete (0.95 or more)", (0.95, math.inf)),
          lambda mean: mean(ring("milp"), "jain_all", LAST)),
    Claim("6c", "Change of throughput over 80 s (Mbit/s)", "{:+z.1f}", Expectation("within 15", (-15, 15)),
          _rise(mobile("demm"), "planned_mbps")),
    Claim("A7b", "DEMA less EMA, 8 slots after a step from 0.1 to 1", CHANGE, about(0.5, "about +0.5"),
          _dema_lead(STEP)),
    Claim("A7c", "EMA after three slots above 0.8", INDEX, Expectation("0.22", about(0.22, "").band),
          lambda mean: filtered(CHANGING, "ema")[2]),
    Claim("A7c", "DEMA less EMA after 40 slots", CHANGE, Expectation("equal (within 0.01)", (-0.01, 0.01)),
          _dema_lead(CHANGING)),
    Claim("churn", "Forecast error 10 s after arrival, DEMA less EMA", CHANGE, _less("reacts faster"),
          _lead(churn("demm"), churn("demm", memory="ema"), "forecast_error", FIVE_INTERVALS)),
    Claim("churn", "Index of users who stay 10 s or less, DEMA less EMA", "{:+z.4f}", _more("fairer"),
          _lead(churn("demm"), churn("demm", memory="ema"), "jain_of_stays", FIVE_INTERVALS)),
]
# fmt: on
