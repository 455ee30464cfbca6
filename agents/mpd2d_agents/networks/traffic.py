"""The graph of a problem with traffic, in which every user is a node and satisfaction plays no part."""

from typing import NamedTuple

import numpy as np

from mpd2d_agents.networks.graph import (
    N_RELATIONS,
    RIVALS_WORTH,
    SURE,
    Edges,
    Graph,
    edges_to_users,
    features,
    interference_edges,
    log_ratio,
    padded,
    totals,
    uplink_shares,
)
from mpd2d_baselines.decoder.plans import viable
from mpd2d_baselines.planners.forecast import (
    DOWNLINK_FLOW,
    Outlook,
    chances_of_hops,
    chances_to_stay,
    distances_m,
    kinds_of,
    outlook_of,
)
from mpd2d_baselines.planners.lookahead import risks_of
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND, Tables

USER_FEATURES, HOP_FEATURES = 25, 35
_DEMAND = ("last_chance_bits", "urgent_bits", "backlog_bits", "arrivals_bits")


class State(NamedTuple):
    """A problem's graph, together with what is needed to judge allocations on it."""

    graph: Graph
    p: Tables
    outlook: Outlook
    risks: Floats  # as in `Goal.risks`
    unit_bits: float  # One overlay link carries about this much in a third of an interval.
    user_flows: Ints  # (users, 2) the flow from and the flow to the eNB, or NONE
    hop_flows: Ints  # (hops,) the flow that the hop serves directly, or NONE


def state_of(problem: Problem, outlook: Outlook | None = None) -> State:
    if not problem.config.has_traffic:
        raise InputError("this agent was trained on backlogs, and needs a cell with traffic=files")
    p, outlook = problem.tables(), outlook or outlook_of(problem, moves_gain_table=False)
    hop_ends, hop_links, reverse = _hops(p)
    user_flows, hop_flows = _flows_by_node(p)
    degrees = np.stack([np.bincount(end, minlength=problem.n_users) for end in hop_ends.T], 1)
    cellular = np.stack([p.nodes["downlink"], p.nodes["uplink"]], 1)[1:]
    # A user without hops has nothing to choose.
    user_links = np.where(degrees.sum(1, keepdims=True) > 0, cellular, NONE)
    given = np.where(p.links["mode"] == CELLULAR, SURE, -SURE).astype(np.float32)
    given[user_links[user_links != NONE]] = given[hop_links[hop_links != NONE]] = 0
    among_hops = _edges_among_hops(p, outlook.later, hop_links[:, :2].max(1))
    to_users = edges_to_users(hop_ends, hop_flows != NONE, np.ones(problem.n_users))

    unit_bits = p.physics[0]["band_elements"] / 2
    by_flow = np.stack([padded(outlook.flows[name]) for name in _DEMAND], 1)
    demand = amount(by_flow / unit_bits)
    users = features(
        user_flows != NONE,
        demand[user_flows].reshape(problem.n_users, -1),
        _efficiencies(p)[cellular],
        np.log1p(degrees),
        p.nodes["legacy_downlink"][1:],
        p.nodes["legacy_uplink"][1:],
        _site_features(problem, p, outlook.flows, unit_bits)[p.nodes["site"][1:]],
    )
    were_on, has_flow = padded(p.links["was_on"])[hop_links], hop_flows != NONE
    hops = features(
        hop_links[:, :2] != NONE,
        were_on,
        reverse != NONE,
        has_flow,
        demand[hop_flows],
        *_motion_features(problem, hop_ends, has_flow),
        *_radio_features(p, outlook.later, hop_links, unit_bits),
        log_ratio(0.1 + totals(among_hops, len(hop_ends))),
        _heard_from(among_hops, has_flow),
        _heard_from(among_hops, were_on[:, 0] | were_on[:, 1]),
    )
    reverse = np.where(reverse == NONE, np.arange(len(reverse)), reverse)
    graph = Graph(users, hops, among_hops, to_users, hop_ends, reverse, user_links, hop_links, given)
    return State(graph, p, outlook, risks_of(problem), unit_bits, user_flows, hop_flows)


def amount(units: Floats) -> Floats:
    """Compress an amount, so that the result is about linear in it up to one unit and logarithmic above."""
    return np.arcsinh(2 * units.clip(max=1e3))


def _hops(p: Tables) -> tuple[Ints, Ints, Ints]:
    """Return each hop's two users, its viable links by mode, and the hop that goes the other way or NONE."""
    wifi = p.links[p.links["mode"] == OUTBAND]  # Every hop has exactly one WiFi link.
    slots = p.slots[wifi["slot"]]
    hop_links = np.stack([slots["underlay"], slots["overlay"], slots["outband"]], 1)
    hop_links[~padded(viable(p))[hop_links]] = NONE
    hop_of_slot = np.full(len(p.slots), NONE)
    hop_of_slot[wifi["slot"]] = np.arange(len(wifi))
    return np.stack([wifi["tx"], wifi["rx"]], 1) - 1, hop_links, hop_of_slot[slots["reverse"]]


def _flows_by_node(p: Tables) -> tuple[Ints, Ints]:
    head, source, destination = p.head[0], p.flows["source"], p.flows["destination"]
    user_flows = np.full((len(p.nodes), 2), NONE)
    user_flows[destination[source == ENB], 0] = np.flatnonzero(source == ENB)
    user_flows[source[destination == ENB], 1] = np.flatnonzero(destination == ENB)
    direct = p.paths[(p.paths["uplink"] == NONE) & (p.paths["downlink"] == NONE)]
    hop_flows = np.full(head["n_hops"] - head["n_cellular"], NONE)
    hop_flows[direct["first_hop"] - head["n_cellular"]] = direct["flow"]
    return user_flows[1:], hop_flows


def _efficiencies(p: Tables) -> Floats:
    """Return a fifth of each cellular link's bits per resource element, with the shape (links + 1,)."""
    sites = p.sites[p.links["site"]]
    sharers = np.where(p.links["tx"] == ENB, sites["to_users"], sites["from_users"])
    return padded(p.links["bits"] * sharers / (5 * p.physics[0]["band_elements"]))


def _site_features(problem: Problem, p: Tables, flows: Records, unit_bits: float) -> Floats:
    """Return (sites, features): the load of a site's bands, and what else its users have in common."""
    config, kinds, n_sites = problem.config, kinds_of(problem.flows), len(p.sites)
    sites = p.nodes["site"][np.where(kinds == DOWNLINK_FLOW, p.flows["destination"], p.flows["source"])]
    loads = [
        np.bincount(3 * sites + kinds, flows[name], 3 * n_sites).reshape(n_sites, 3)
        for name in ("backlog_bits", "arrivals_bits")
    ]
    n_wifi = np.bincount(p.links["site"], p.links["was_on"] & (p.links["mode"] == OUTBAND), n_sites)
    wifi_bits = config.wifi_rate_bps * config.interval_s / (1 + n_wifi)
    of_the_cell = [config.link_setup_s / config.interval_s, np.log(config.n_ages / 3).clip(max=1)]
    amounts = amount(np.hstack(loads) / (20 * unit_bits)), amount(wifi_bits / unit_bits)
    return np.column_stack([*amounts, np.tile(of_the_cell, (n_sites, 1))])


def _motion_features(problem: Problem, hop_ends: Ints, has_flow: np.ndarray) -> list[Floats]:
    """Return the chances that a hop, or its flow, lasts, and how far apart its users will be."""
    apart_m = distances_m(problem, hop_ends + 1, (0, 1, 2, 4))
    of_flows = chances_to_stay(problem.config, apart_m, of_flows=True)
    chances = np.where(has_flow, of_flows, chances_of_hops(problem, hop_ends + 1, apart_m))
    range_m = max(problem.config.d2d_range_m, 1.0)
    return [chances.T, np.minimum(apart_m[[0, 1, 3]].T / range_m, 3)]


def _radio_features(p: Tables, later: Tables, hop_links: Ints, unit_bits: float) -> list[Floats]:
    """Return each hop's present and next tolerance, its inband rates, and its `uplink_shares`."""
    physics, inband, bits = p.physics[0], hop_links[:, :2].max(1), padded(p.links["bits"]) / unit_bits
    tolerances_w = (padded(each.links["tolerance_w"])[inband] for each in (p, later))
    return [
        *(log_ratio(each / physics["noise_w"]) / 2 for each in tolerances_w),
        amount(bits[hop_links[:, 1]] * physics["overlay_portion"]),
        amount(bits[inband]),
        np.log1p(uplink_shares(p, hop_links[:, 0].copy()).clip(max=100)),
    ]


def _edges_among_hops(p: Tables, later: Tables, inband: Ints) -> Edges:
    """Return the edges among hops.

    All hops have the same worth here, so the relation for rivals by worth is free to name the rivals of the
    next interval.
    """
    # Edges that tie at the cap are all dropped. These steps break ties, and vanish in float32 weights.
    worth = 1 + np.finfo(np.float64).eps * np.arange(len(inband))
    now, then = (Edges(*interference_edges(tables, inband, worth)) for tables in (p, later))
    kept, added = now.ends[:, 0] % N_RELATIONS != RIVALS_WORTH, then.ends[:, 0] % N_RELATIONS == RIVALS_WORTH
    return Edges(*(np.concatenate([a[kept], b[added]]) for a, b in zip(now, then, strict=True)))


def _heard_from(edges: Edges, speaks: np.ndarray) -> Floats:
    """Return the (hops, N_RELATIONS) log weights of each hop's edges from the hops that `speaks` marks."""
    weights = edges.weights * speaks[edges.ends[:, 1] // N_RELATIONS]
    return np.log1p(totals(edges._replace(weights=weights), len(speaks)))
