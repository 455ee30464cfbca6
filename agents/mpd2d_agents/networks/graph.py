"""A problem as the graph network sees it: a graph of D2D hops and of the users at their ends.

A *hop* is a sender and a receiver that are both users, and stands for their underlay, overlay and WiFi links.
A user stands for its downlink and uplink. Users' weights vary a hundredfold within a cell, so every value is
relative to a local one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines.decoder.plans import viable
from mpd2d_env import Problem
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.kernels import (
    CELLULAR,
    ENB,
    NONE,
    OUTBAND,
    Record,
    Tables,
    d2d_gain,
    gain_to_site,
    inline,
    kernel,
)

USER_FEATURES, HOP_FEATURES = 16, 27
USER_RELATIONS = 4  # A user hears the hops that it sends and receives on, both counted and by worth.
SURE = 20.0  # A link that leaves nothing to decide gets this score, or its negative.
Singles = NDArray[np.float32]


class Edges(NamedTuple):
    ends: NDArray[np.int32]  # (edges, 2) listener and speaker, each as node · relations + relation
    weights: Singles  # (edges,)


class Graph(NamedTuple):
    """The graph of one problem, or the graphs of several side by side."""

    users: Singles  # (users, USER_FEATURES)
    hops: Singles  # (hops, HOP_FEATURES)
    among_hops: Edges
    to_users: Edges
    hop_ends: Ints  # (hops, 2) tx and rx, as rows of `users`
    reverse: Ints  # (hops,) the hop that goes the other way, or else the hop itself
    user_links: Ints  # (users, 2) downlink and uplink among the candidates, or NONE
    hop_links: Ints  # (hops, 3) underlay, overlay and WiFi
    given_scores: Singles  # (links,) 0 for the links that the network scores


def graph_of(problem: Problem) -> Graph:
    p = problem.tables()
    wifi = p.links[p.links["mode"] == OUTBAND]  # Every hop has exactly one WiFi link.
    slots = p.slots[wifi["slot"]]
    members, hop_ends = np.unique(np.stack([wifi["tx"], wifi["rx"]], 1), return_inverse=True)
    hop_ends, nodes = hop_ends.reshape(-1, 2), p.nodes[members]
    user_links = np.stack([nodes["downlink"], nodes["uplink"]], 1)
    hop_links = np.stack([slots["underlay"], slots["overlay"], slots["outband"]], 1)
    # Most underlay links would drown an uplink, and those are left out.
    hop_links[~padded(viable(p))[hop_links[:, 0]], 0] = NONE
    inband = hop_links[:, :2].max(1)
    hop_of_slot = np.full(len(p.slots), NONE)
    hop_of_slot[wifi["slot"]] = np.arange(len(wifi))
    reverse = hop_of_slot[slots["reverse"]]

    values, bits = padded(problem.link_values()), padded(p.links["bits"])
    hop_worth = np.abs(values[hop_links]).max(1) + 1e-30
    user_worth = np.zeros(len(members))
    np.maximum.at(user_worth, hop_ends, hop_worth[:, None])
    among_hops = Edges(*interference_edges(p, inband, hop_worth))
    config = problem.config
    baseline = nodes["weight"] * p.physics[0]["lte_baseline_j"] * config.energy_cost_bit_per_j
    cellular = values[user_links]

    users = features(
        user_links != NONE,
        *(nodes[flag] for flag in ("downlink_flow", "uplink_flow", "legacy_downlink", "legacy_uplink")),
        _signed_log(cellular / user_worth[:, None]),
        _signed_log(baseline / user_worth),
        log_ratio(bits[user_links] / 1e6) * (user_links != NONE),
        1 / (1 + nodes["age"]),
        log_ratio(padded(p.links["tolerance_w"])[nodes["uplink"]] / p.physics[0]["noise_w"]) / 2,
        log_ratio(np.bincount(hop_ends[:, 0], minlength=len(members)) + 0.5),
        log_ratio(np.bincount(hop_ends[:, 1], minlength=len(members)) + 0.5),
        log_ratio(nodes["weight"] * 1e8 / user_worth),
    )
    weights, at_ends = nodes["weight"][hop_ends], cellular[hop_ends]  # (hops, 2) and (hops, 2, 2)
    hops = features(
        hop_links[:, :2] != NONE,
        reverse != NONE,
        slots["flow"],
        p.slots["flow"][slots["reverse"]],
        _signed_log(values[hop_links] / hop_worth[:, None]),
        log_ratio(hop_worth[:, None] / user_worth[hop_ends]),
        log_ratio(weights[:, 0] / weights[:, 1]),
        _signed_log(at_ends.reshape(-1, 4) / hop_worth[:, None]),  # what an inband link displaces
        _signed_log((at_ends[:, 0] - at_ends[:, 1]) / hop_worth[:, None]),  # what relaying a share gains
        log_ratio(bits[inband] / 1e8) * (inband != NONE),
        log_ratio(wifi["bits"] / 1e7),
        log_ratio(padded(p.links["tolerance_w"])[inband] / p.physics[0]["noise_w"]) / 2,
        np.full(len(wifi), config.overlay_portion),
        _signed_log(uplink_shares(p, hop_links[:, 0].copy())) / 2,
        log_ratio(0.1 + totals(among_hops, len(wifi))),
    )
    given = np.where(p.links["mode"] == CELLULAR, SURE, -SURE).astype(np.float32)
    given[user_links[user_links != NONE]] = given[hop_links[hop_links != NONE]] = 0
    to_users = edges_to_users(hop_ends, hop_worth, user_worth)
    reverse = np.where(reverse == NONE, np.arange(len(wifi)), reverse)
    return Graph(users, hops, among_hops, to_users, hop_ends, reverse, user_links, hop_links, given)


def side_by_side(graphs: Sequence[Graph]) -> Graph:
    """Join graphs into one, in which their links follow each other in order."""
    parts, n_users, n_hops, n_links = [], 0, 0, 0
    for g in graphs:
        to_users = np.array([n_users, n_hops], np.int32) * USER_RELATIONS
        parts.append(
            g._replace(
                among_hops=g.among_hops._replace(ends=g.among_hops.ends + n_hops * N_RELATIONS),
                to_users=g.to_users._replace(ends=g.to_users.ends + to_users),
                hop_ends=g.hop_ends + n_users,
                reverse=g.reverse + n_hops,
                user_links=np.where(g.user_links == NONE, NONE, g.user_links + n_links),
                hop_links=np.where(g.hop_links == NONE, NONE, g.hop_links + n_links),
            )
        )
        n_users, n_hops = n_users + len(g.user_links), n_hops + len(g.hop_links)
        n_links += len(g.given_scores)
    users, hops, *rest = zip(*parts, strict=True)
    return Graph(np.concatenate(users, -2), np.concatenate(hops, -2), *map(_end_to_end, rest))


def _end_to_end(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], Edges):
        return Edges(*map(np.concatenate, zip(*parts, strict=True)))
    return np.concatenate(parts)


def edges_to_users(hop_ends: Ints, hop_worth: Floats, user_worth: Floats) -> Edges:
    relations = np.arange(USER_RELATIONS)
    listeners = np.tile(hop_ends, 2) * USER_RELATIONS + relations
    speakers = np.arange(len(hop_ends))[:, None] * USER_RELATIONS + relations
    weights = np.hstack([np.ones(hop_ends.shape), hop_worth[:, None] / user_worth[hop_ends]])
    ends = np.stack([listeners.ravel(), speakers.ravel()], 1)
    return Edges(ends.astype(np.int32), weights.ravel().astype(np.float32))


def totals(edges: Edges, n_hops: int) -> np.ndarray:
    """Return the summed weights of the edges into each hop, with the shape (hops, N_RELATIONS)."""
    return np.bincount(edges.ends[:, 0], edges.weights, n_hops * N_RELATIONS).reshape(-1, N_RELATIONS)


def padded(per_link: np.ndarray) -> np.ndarray:
    """Return the array with a zero appended, which the index NONE then selects."""
    return np.append(per_link, per_link.dtype.type(0))


def log_ratio(ratio: np.ndarray) -> Floats:
    return np.log(ratio.clip(1e-4, 1e5)) / 2


def _signed_log(ratio: np.ndarray) -> Floats:
    """Compress a ratio, so that the result is linear in it below a hundredth and logarithmic above."""
    return np.arcsinh(100 * ratio.clip(-1e3, 1e3)) / 3


def features(*columns: np.ndarray) -> Singles:
    return np.column_stack(columns).astype(np.float32)


# The relations between hops. Rivals cannot both be inband, and others only add interference.
RIVALS, RIVALS_WORTH, HEARD, DISTURBED_WORTH = range(4)
N_RELATIONS = 4
FAINTEST = 0.08  # A smaller share of a tolerance makes no edge.
MOST_EDGES = 160  # A hop keeps its edges to at most so many others, the strongest first.


@inline
def _share(p: Tables, sender: Record, hearer: Record) -> float:
    """Return the share of an inband link's tolerance γ that the sender of another link takes."""
    return p.physics[0].d2d_power_w * d2d_gain(p, sender.tx, hearer.rx) / (hearer.tolerance_w + 1e-300)


@kernel
def interference_edges(p: Tables, inband: Ints, worth: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the edges, of shape (edges, 2), and their weights, of shape (edges,).

    The ends are the listener and the speaker, each as hop · N_RELATIONS + relation. `inband` has each hop's
    inband link or NONE, and `worth` has the scale of each hop's value.
    """
    n_hops = len(inband)
    room = 2 * n_hops * min(n_hops, MOST_EDGES)
    ends, weights, n_edges = np.empty((room, 2), np.int32), np.empty(room, np.float32), 0
    others, heard, caused = np.empty(n_hops, np.int64), np.empty(n_hops), np.empty(n_hops)
    strength = np.empty(n_hops)
    for i in range(n_hops):
        if inband[i] == NONE:
            continue
        link, found = p.links[inband[i]], 0
        for j in range(n_hops):
            if j == i or inband[j] == NONE:
                continue
            other = p.links[inband[j]]
            heard[j], caused[j] = _share(p, other, link), _share(p, link, other)
            if other.tx == link.tx or other.rx == link.rx:
                heard[j] = np.inf
            if max(heard[j], caused[j]) >= FAINTEST:
                others[found], strength[found] = j, min(max(heard[j], caused[j]), 1.0) * worth[j]
                found += 1
        least = np.sort(strength[:found])[-MOST_EDGES - 1] if found > MOST_EDGES else -1.0
        for k in range(found):
            if strength[k] <= least:
                continue
            j = others[k]
            ratio, rivals = worth[j] / worth[i], max(heard[j], caused[j]) > 1
            for relation, size, weight in (
                (RIVALS, 1.0, 1.0) if rivals else (HEARD, heard[j], heard[j]),
                (RIVALS_WORTH, 1.0, ratio) if rivals else (DISTURBED_WORTH, caused[j], caused[j] * ratio),
            ):
                if size >= FAINTEST:
                    ends[n_edges, 0] = i * N_RELATIONS + relation
                    ends[n_edges, 1] = j * N_RELATIONS + relation
                    weights[n_edges] = weight
                    n_edges += 1
    return ends[:n_edges].copy(), weights[:n_edges].copy()


@kernel
def uplink_shares(p: Tables, underlay: Ints) -> Floats:
    """Return how each hop's underlay link and the legacy uplinks disturb each other, with shape (hops, 2).

    The first column is the share of the link's tolerance γ that the uplinks take together. The second is the
    largest share that the link takes of an uplink's tolerance.
    """
    physics, shares = p.physics[0], np.zeros((len(underlay), 2))
    for i in range(len(underlay)):
        if underlay[i] == NONE:
            continue
        link = p.links[underlay[i]]
        for user in range(ENB + 1, len(p.nodes)):
            if p.nodes[user].legacy_uplink and user != link.tx:
                shares[i, 0] += physics.ue_power_w * d2d_gain(p, user, link.rx) / (link.tolerance_w + 1e-300)
                tolerance_w = p.links[p.nodes[user].uplink].tolerance_w
                at_enb_w = physics.d2d_power_w * gain_to_site(p, link.tx, p.nodes[user].site)
                shares[i, 1] = max(shares[i, 1], at_enb_w / (tolerance_w + 1e-300))
    return shares
