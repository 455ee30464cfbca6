"""The figures of the paper's section 6 and Appendix C, one function each. `FIGURES` lists them all."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mpd2d_env import MODES
from mpd2d_experiments.metrics.estimates import mean_interval
from mpd2d_experiments.paper import filters, sites
from mpd2d_experiments.paper.chart import Chart, Curve, Panel, along, lead_over_time, over_time
from mpd2d_experiments.paper.runs import (
    BENCHMARKS,
    CARRIERS_MHZ,
    FLOW_POLICIES,
    HALF_FLOWS,
    SIZES,
    SMALL_SIZES,
    Runs,
    first,
    mobile,
    ring,
    static,
)
from mpd2d_experiments.paper.trials import RING_USERS, Trial
from mpd2d_experiments.report.style import MODE_NAMES, MODE_STYLES, SPARE, STYLES, Style

NAMES = {"milp": "Optimum", "dimm": "DIMM", "demm": "DEMM", "fbd2d": "FBD2D", "wifi": "WiFi"}
AGENTS = ("milp", "search", "dimm", "demm", *BENCHMARKS)
USERS, TIME, MBPS, JAIN = "Users", "Time (s)", "Throughput (Mbit/s)", "Jain's index"
UTILITY = "Utility (Mbit per interval)"
FROM_ZERO, UP_TO_ONE = {"ylim": (0, None)}, {"ylim": (0, 1.02)}
KINDS = {"planned": "Planned", "delivered": "Delivered"}
ENERGY_COSTS = (1, 1e6, 2e6, 3e6, 4e6, 6e6, 1e7, 3e7, 1e8, 1e9)  # α in bit/J
_TOTALS: dict[str, tuple[str, Style]] = {
    "planned": ("all modes", {"color": "black", "marker": "", "linestyle": "-"}),
    "delivered": ("delivered", {"color": "black", "marker": "", "linestyle": ":"}),
}
_PARTS: dict[str, tuple[str, Style]] = {
    mode: (MODE_NAMES[mode], MODE_STYLES[mode]) for mode in MODES
} | _TOTALS


def _look(agent: str) -> tuple[str, Style]:
    """Return an agent's label and style. A scheme keeps its colour whichever solver plans it."""
    name = agent.removeprefix("milp:")
    return NAMES.get(name, name.capitalize()), STYLES[name]


def _by_size(
    runs: Runs, agents: Sequence[str], metric: str, sizes: Sequence[int] = SIZES, **cell: Any
) -> list[Curve]:
    return [along(runs, *_look(agent), sizes, partial(first, agent, **cell), metric) for agent in agents]


def _both_kinds(y_label: str, curves_of: Callable[[str], list[Curve]], axis: Any = FROM_ZERO) -> list[Panel]:
    return [Panel(title, y_label, curves_of(kind), axis) for kind, title in KINDS.items()]


def _by_mode(runs: Runs, title: str, x: Sequence[float], trial_at: Callable[[Any], Trial]) -> Panel:
    curves = [along(runs, *look, x, trial_at, f"{part}_mbps") for part, look in _PARTS.items()]
    return Panel(title, MBPS, curves, FROM_ZERO)


def utility(runs: Runs) -> Chart:
    optima = ("milp", *(f"milp:{scheme}" for scheme in BENCHMARKS[:3]), "cellular")
    exact = Panel("Each scheme at its optimum", UTILITY, _by_size(runs, optima, "utility_mbit", SMALL_SIZES))
    curves = _by_size(runs, AGENTS, "utility_mbit")
    dense = Panel("Up to 150; single modes by DEMM", UTILITY, curves, FROM_ZERO)
    return Chart("Network utility", USERS, [exact, dense])


def throughput(runs: Runs) -> Chart:
    panels = _both_kinds(MBPS, lambda kind: _by_size(runs, AGENTS, f"{kind}_mbps"))
    return Chart("Cell throughput", USERS, panels)


def energy(runs: Runs) -> Chart:
    def extra(total: Curve, agent: str) -> Curve:
        """Return the percentage by which an agent's energy exceeds Cellular's, paired seed by seed."""
        ratios = (runs(first(agent, n), "energy_j") / runs(first("cellular", n), "energy_j") for n in SIZES)
        return total._replace(y=np.array([mean_interval(100 * (ratio - 1)) for ratio in ratios]))

    totals = _by_size(runs, AGENTS, "energy_j")
    panels = [
        Panel("In all", "Energy (J per interval)", totals, FROM_ZERO),
        Panel("Over Cellular", "Change (%)", list(map(extra, totals, AGENTS))),
    ]
    return Chart("Users' energy", USERS, panels)


def efficiency(runs: Runs) -> Chart:
    panels = _both_kinds(
        "Efficiency (Mbit/s per J)", lambda kind: _by_size(runs, AGENTS, f"{kind}_mbps_per_j")
    )
    return Chart("Throughput per energy", USERS, panels)


def overlay_portion(runs: Runs) -> Chart:
    def panel(agent: str) -> Panel:
        title = f"{NAMES[agent]}, 30 users"
        return _by_mode(runs, title, range(10, 100, 10), lambda x: first(agent, 30, overlay_portion=x / 100))

    return Chart("Throughput by overlay portion", "Overlay portion (%)", [panel("milp"), panel("demm")])


def bandwidth(runs: Runs) -> Chart:
    def line(agent: str) -> Curve:
        def trial_at(mhz: float) -> Trial:
            return first(agent, 120, bandwidth_hz=mhz * 1e6)

        return along(runs, *_look(agent), (5, 10, 15, 20), trial_at, "utility_mbit")

    panel = Panel("120 users", UTILITY, list(map(line, AGENTS[1:])), FROM_ZERO)
    return Chart("Utility by LTE bandwidth", "LTE bandwidth (MHz)", [panel])


def carrier(runs: Runs) -> Chart:
    def line(agent: str) -> Curve:
        def trial_at(mhz: float) -> Trial:
            return first(agent, 40, carrier_hz=mhz * 1e6)

        return along(runs, *_look(agent), CARRIERS_MHZ, trial_at, "planned_mbps")

    panel = Panel("Planned, 40 users", MBPS, list(map(line, AGENTS)), {"xticks": CARRIERS_MHZ})
    return Chart("The carrier check", "Carrier (MHz)", [panel])


def flow_policies(runs: Runs) -> Chart:
    styles = (SPARE[0], STYLES["demm"], SPARE[1], SPARE[4], STYLES["cellular"])

    def curves(kind: str) -> list[Curve]:
        return [
            along(runs, label, style, SIZES, partial(first, "demm", **policy), f"{kind}_mbps_per_flow")
            for (label, policy), style in zip(FLOW_POLICIES.items(), styles, strict=True)
        ]

    return Chart("DEMM under five flow policies", USERS, _both_kinds("Throughput per flow (Mbit/s)", curves))


def against_fbd2d(runs: Runs) -> Chart:
    def curves(kind: str) -> list[Curve]:
        agents = ("search", "dimm", "demm", "fbd2d", *BENCHMARKS)
        return _by_size(runs, agents, f"{kind}_mbps", SIZES, **HALF_FLOWS)

    return Chart("Throughput against FBD2D", USERS, _both_kinds(MBPS, curves))


def fairness_against_fbd2d(runs: Runs) -> Chart:
    curves = _by_size(runs, ("demm", "fbd2d"), "jain_d2d", SIZES, **HALF_FLOWS)
    panel = Panel("D2D users, first interval", JAIN, curves, UP_TO_ONE)
    return Chart("Fairness against FBD2D", USERS, [panel])


def modes_of(agent: str, runs: Runs) -> Chart:
    panel = _by_mode(runs, NAMES[agent], SIZES, partial(first, agent, **HALF_FLOWS))
    return Chart(f"{NAMES[agent]}'s throughput by mode", USERS, [panel])


def _with_and_without_memory(
    runs: Runs, cell: Callable[..., Trial], metric: str, agents: Sequence[str] = ("milp", "demm")
) -> list[Curve]:
    curves = []
    for agent in agents:
        label, style = _look(agent)
        forgetful = style | {"linestyle": ":", "markerfacecolor": "white"}
        curves.append(over_time(runs, f"{label}, DEMA", style, cell(agent), metric))
        without = cell(agent, memory="none")
        curves.append(over_time(runs, f"{label}, equal weights", forgetful, without, metric))
    return curves


def fairness_over_time(name: str, cell: Callable[..., Trial], runs: Runs) -> Chart:
    def gain(agent: str) -> Curve:
        (label, style), without = _look(agent), cell(agent, memory="none")
        return lead_over_time(runs, f"{label}, DEMA", style, cell(agent), without, "jain_all")

    panels = [
        Panel(f"D2D users, {name}", JAIN, _with_and_without_memory(runs, cell, "jain_d2d")),
        Panel(f"All 35 users, {name}", JAIN, _with_and_without_memory(runs, cell, "jain_all")),
        Panel("DEMA's part, all users", "Gain over equal weights", [gain("milp"), gain("demm")]),
    ]
    return Chart(f"Fairness over time, {name}", TIME, panels)


def five_on_a_ring(runs: Runs) -> Chart:
    users = [
        over_time(runs, f"User {rank}", SPARE[rank - 1], ring("milp"), f"satisfaction_{rank}_mbit")
        for rank in range(1, RING_USERS + 1)
    ]
    indices = _with_and_without_memory(runs, ring, "jain_all", ["milp"])
    panels = [
        Panel("Users, ranked at the start", "Satisfaction (Mbit)", users, FROM_ZERO),
        Panel("All five", JAIN, indices),
    ]
    return Chart("Five users on a ring", TIME, panels)


def modes_over_time(runs: Runs) -> Chart:
    def panel(agent: str) -> Panel:
        curves = [over_time(runs, *look, mobile(agent), f"{part}_mbps") for part, look in _PARTS.items()]
        return Panel(f"{NAMES[agent]}, 35 walking", MBPS, curves, FROM_ZERO)

    return Chart("Throughput over time", TIME, [panel("milp"), panel("demm")])


def pareto_front(runs: Runs) -> Chart:
    def line(kind: str, agent: str) -> Curve:
        def measured(metric: str) -> Curve:
            trial_at = lambda alpha: first(agent, 40, energy_cost_bit_per_j=alpha)  # noqa: E731
            return along(runs, *_look(agent), ENERGY_COSTS, trial_at, metric)

        return measured(f"{kind}_mbps")._replace(across=measured("energy_j").y)

    panels = _both_kinds(
        MBPS, lambda kind: [line(kind, "milp"), line(kind, "demm")], {"xlabel": "Energy (J per interval)"}
    )
    panels = [panel._replace(title=f"{panel.title}, α from 10⁹ (left) to 1 bit/J") for panel in panels]
    return Chart("Throughput against energy, 40 users", "α (bit/J)", panels)


def sinr_threshold(runs: Runs) -> Chart:
    panel = _by_mode(
        runs, "Optimum, 40 users", (0, 5, 10, 15, 20), lambda db: first("milp", 40, sinr_threshold_db=db)
    )
    return Chart("What keeps underlay out", "SINR threshold (dB)", [panel])


FIGURES: dict[str, Callable[[Runs], Chart]] = {
    "2a": utility,
    "2b": throughput,
    "2c": energy,
    "3a": efficiency,
    "3b": overlay_portion,
    "3c": bandwidth,
    "carrier": carrier,
    "4a": flow_policies,
    "4b": against_fbd2d,
    "4c": fairness_against_fbd2d,
    "5a": partial(modes_of, "demm"),
    "5b": partial(modes_of, "fbd2d"),
    "5c": partial(fairness_over_time, "standing", static),
    "6a": partial(fairness_over_time, "walking", mobile),
    "6b": five_on_a_ring,
    "6c": modes_over_time,
    "A7a": filters.weights,
    "A7b": partial(filters.response, "After a step", filters.STEP),
    "A7c": partial(filters.response, "Over a changing life", filters.CHANGING),
    "pareto": pareto_front,
    "churn": filters.short_lives,
    "threshold": sinr_threshold,
    "sites": sites.scaling,
}
