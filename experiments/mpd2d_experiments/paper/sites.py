"""The paper's claims for several cells: distributed DEMM is efficient, and DIMM does not scale.

It gives neither a figure nor a number for these claims, so every band is ours.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpd2d_baselines import DistributedDemm
from mpd2d_env.arrays import Floats
from mpd2d_experiments.metrics.estimates import mean_interval
from mpd2d_experiments.paper.chart import Chart, Curve, Panel, along
from mpd2d_experiments.paper.claims import SHARE, TIMES
from mpd2d_experiments.paper.judging import Claim, Expectation, Means, Statistic
from mpd2d_experiments.paper.runs import Runs, network
from mpd2d_experiments.paper.trials import FEW, Trial
from mpd2d_experiments.report.style import STYLES, Style

DISTRIBUTED = "demm-distributed"
NAMES = {"dimm": "DIMM", "demm": "DEMM", DISTRIBUTED: "Distributed DEMM"}
SITES, MANY = (1, 3, 7, 19, 37, 61), 61
HORIZONS_M = (0, 10, 20, 30, 50, 75, 100, 150)
OF_OPTIMUM = "Share of the optimum (%)"
_PARTS: dict[str, tuple[str, Style]] = {
    "all_sites_ms": ("its sites together", {"marker": "^", "linestyle": "-."}),
    "critical_path_ms": ("its critical path", {"marker": "o", "linestyle": ":"}),
    "slowest_site_ms": ("its slowest site", {"marker": "v", "linestyle": "-"}),
}


def _shares(runs: Runs, agent: str, x: Sequence[float], trial_at: Callable[[Any], Trial]) -> Curve:
    """Return the curve of an agent's z as a percentage of the optimum's, paired seed by seed.

    A solve that was cut short stands in with the best allocation that it knew.
    """
    shares, unproved = [], []
    for trial in map(trial_at, x):
        exact = trial._replace(agent="milp")
        shares.append(mean_interval(100 * runs(trial, "objective") / runs(exact, "objective")))
        unproved.append(runs(exact, "time_limited").sum())
    return Curve(NAMES[agent], STYLES[agent], x, np.array(shares), unproved)


def _with_horizon(horizon_m: float) -> Trial:
    is_default = horizon_m == DistributedDemm.horizon_m
    return network(DISTRIBUTED if is_default else f"{DISTRIBUTED}:horizon_m={horizon_m}", MANY)


def scaling(runs: Runs) -> Chart:
    shares = [_shares(runs, agent, SITES, partial(network, agent)) for agent in NAMES]
    times = [
        along(runs, name, STYLES[agent], SITES, partial(network, agent), "decision_ms")
        for agent, name in NAMES.items()
    ]
    hollow = STYLES[DISTRIBUTED] | {"markerfacecolor": "white"}
    times += [
        along(runs, label, hollow | style, SITES, partial(network, DISTRIBUTED), metric)
        for metric, (label, style) in _PARTS.items()
    ]
    horizons = [
        _shares(runs, "demm", HORIZONS_M, lambda _: network("demm", MANY)),
        _shares(runs, DISTRIBUTED, HORIZONS_M, _with_horizon),
    ]
    by_sites = {"xscale": "log", "xticks": SITES, "xticklabels": SITES}
    panels = [
        Panel("Quality", OF_OPTIMUM, shares, by_sites),
        Panel("Decision time", "CPU time (ms)", times, by_sites | {"yscale": "log"}),
        Panel(f"What a site must see, {MANY} sites", OF_OPTIMUM, horizons, x_label="Horizon (m)"),
    ]
    return Chart("DIMM, DEMM and distributed DEMM on several sites", "Sites, with 40 users each", panels)


def _ratio(trial: Trial, base: Trial, metric: str, factor: float = 1.0) -> Statistic:
    return lambda mean: factor * mean(trial, metric) / mean(base, metric)


def _growth(agent: str, metric: str, factor: float = 1.0) -> Statistic:
    return lambda mean: factor * mean(network(agent, MANY), f"{metric}_growth")


def _dimm_in_the_interval(mean: Means) -> Floats:
    trial = network("dimm", MANY)
    return 100 * mean(trial, "decision_ms") / (1e3 * trial.parameter("interval_s"))


# fmt: off
CLAIMS = [
    Claim("sites", f"Distributed DEMM's z as a share of DEMM's, {MANY} sites", SHARE,
          Expectation("efficient (98% or more)", (98, math.inf)),
          _ratio(network(DISTRIBUTED, MANY), network("demm", MANY), "objective", 100)),
    Claim("sites", f"Distributed DEMM's share of the optimum, {MANY} sites", SHARE,
          Expectation("efficient (90% or more)", (90, math.inf)),
          _ratio(network(DISTRIBUTED, MANY), network("milp", MANY), "objective", 100)),
    Claim("sites", f"Its slowest site's time, {MANY} sites over {FEW}", TIMES,
          Expectation("efficient (2× or less)", (-math.inf, 2)), _growth(DISTRIBUTED, "slowest_site")),
    Claim("sites", f"DIMM's time per site, {MANY} sites over {FEW}", TIMES,
          Expectation("does not scale (2× or more)", (2, math.inf), sign=1, neutral=1),
          _growth("dimm", "decision", FEW / MANY)),
    Claim("sites", f"DEMM's time per site, {MANY} sites over {FEW}", TIMES,
          Expectation("scales (2× or less)", (-math.inf, 2)), _growth("demm", "decision", FEW / MANY)),
    Claim("sites", f"DIMM's time over DEMM's, {MANY} sites", TIMES, Expectation("more", sign=1, neutral=1),
          _ratio(network("dimm", MANY), network("demm", MANY), "decision_ms")),
    Claim("sites", f"DIMM's time as a share of the interval, {MANY} sites", SHARE,
          Expectation("severe (100% or more)", (100, math.inf)), _dimm_in_the_interval),
]
# fmt: on
