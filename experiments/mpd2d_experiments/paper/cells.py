"""These functions give the trials for the cells of the paper's section 6."""

from typing import Any

from mpd2d_env.settings.presets import ENVIRONMENTS
from mpd2d_experiments.paper.trials import RING_USERS, Trial

SMALL_SIZES = (15, 20, 25, 30, 35, 40)  # the numbers of users for which the paper solves exactly
SIZES = (15, 30, 40, 60, 80, 100, 120, 150)
BENCHMARKS = ("overlay", "underlay", "wifi", "cellular")
HALF_FLOWS: dict[str, Any] = {"downlink_share": 0.5, "uplink_share": 0.5}  # wherever FBD2D is compared
CARRIERS_MHZ = (800, 1800, 2600)
FLOW_POLICIES: dict[str, dict[str, Any]] = {
    "All D2D flows": {"d2d_flows": "all"},
    "Distance-based": {"d2d_flows": "by_distance"},
    "Probability 30%": {"d2d_flows": 0.3},
    "No D2D flows": {"d2d_flows": "none"},
    "D2D disabled": {"d2d_range_m": 0.0},
}


def first(agent: str, n_users: int, **parameters: Any) -> Trial:
    """Return a trial of one interval without history, in which z is plain network utility."""
    return Trial.of(agent, n_users=n_users, n_intervals=1, **parameters)


def network(agent: str, n_sites: int) -> Trial:
    """Return a trial of the first interval of `MPD2D-Sites-v0` with `n_sites`, at its users per site."""
    usual = ENVIRONMENTS["MPD2D-Sites-v0"]
    trial = first(agent, **usual | {"n_users": usual["n_users"] // usual["n_sites"] * n_sites, "n_sites": 1})
    return trial._replace(parameters=tuple(sorted((*trial.parameters, ("n_sites", n_sites)))))


def mobile(agent: str, **parameters: Any) -> Trial:
    return Trial.of(agent, n_users=35, **parameters)


def static(agent: str, **parameters: Any) -> Trial:
    return mobile(agent, speed_mps=0.0, **parameters)


def ring(agent: str, **parameters: Any) -> Trial:
    mobility = "mpd2d_experiments.paper.trials:ring"
    return Trial.of(agent, n_users=RING_USERS, mobility=mobility, neighbours="in_range", **parameters)


def churn(agent: str, **parameters: Any) -> Trial:
    return Trial.of(agent, **ENVIRONMENTS["MPD2D-Churn-v0"], **parameters)
