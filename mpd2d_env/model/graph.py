"""Which candidate links exclude or disturb each other (Eq. 9), as the edges that graph libraries take."""

from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import inline, kernel
from mpd2d_env.errors import InputError
from mpd2d_env.model.constraints import TOLERANCE_SLACK
from mpd2d_env.model.entries import link_values
from mpd2d_env.model.propagation import d2d_gain, gain_to_site
from mpd2d_env.model.tables import ENB, MODES, OUTBAND, OVERLAY, UNDERLAY, Tables

MOST_EDGES = 50_000_000
Singles = NDArray[np.float32]


class LinkGraph(NamedTuple):
    """A graph with a node for each of `Problem.candidates`.

    Indices and features have PyTorch Geometric's shapes and types. Features have the observation's scales: a
    value v is sign(v) · ln(1 + |v|) / 10, and a power p is ln(1 + p / noise) / 25.
    """

    x: Singles
    """The links' features, in shape (links, 7): four marks of the mode, value, signal and tolerance."""
    conflict_index: Ints
    """The pairs that cannot be active together, each both ways, in shape (2, conflicts)."""
    conflict_attr: Singles
    """The reasons for each conflict, in shape (conflicts, 2).

    The first is 1 if the links need the same radio, and the second if one exceeds the other's tolerance.
    """
    interference_index: Ints
    """An edge from each link to those whose receivers hear its sender, in shape (2, edges)."""
    interference_attr: Singles
    """The power heard, and its share of the hearer's tolerance up to 1, in shape (edges, 2)."""
    interference_w: Floats
    """The power heard along each edge, in watts and in shape (edges,)."""
    tolerance_w: Floats
    """The most that each link may hear, γ, in watts and shape (links,); infinite for downlinks and WiFi."""


def graph_of(tables: Tables, least_share: float) -> LinkGraph:
    if not (isinstance(least_share, Real) and 0 <= float(least_share) <= 1):
        raise InputError(f"least_share: should be a number from 0 to 1, got {least_share!r}")
    links, physics, n_conflicts, n_edges = tables.links, tables.physics[0], 0, 0
    for _ in range(2):  # The first pass has no room, and only counts the edges.
        if n_conflicts + n_edges > MOST_EDGES:
            raise InputError(
                f"graph: it has {n_conflicts:,} conflicts and {n_edges:,} interference edges, and the limit "
                f"is {MOST_EDGES:,} in all; raise least_share, or take a smaller cell"
            )
        conflicts, reasons = np.empty((2, n_conflicts), np.int64), np.empty((n_conflicts, 2), np.float32)
        edges, heard_w = np.empty((2, n_edges), np.int64), np.empty(n_edges)
        n_conflicts, n_edges = _list_edges(tables, float(least_share), conflicts, reasons, edges, heard_w)

    def power(watts: Floats) -> Floats:
        return np.log1p(watts / physics["noise_w"]) / 25

    mode, split = links["mode"], physics["overlay_portion"]
    hears = (links["tx"] != ENB) & (mode != OUTBAND)
    values = np.where(mode == OVERLAY, link_values(tables, split), link_values(tables, 0.0))
    scaled, tolerance_w = np.sign(values) * np.log1p(np.abs(values)) / 10, links["tolerance_w"]
    features = [np.eye(len(MODES))[mode], scaled, power(links["signal_w"]), power(tolerance_w * hears)]
    heard = [power(heard_w), heard_w / np.maximum(tolerance_w[edges[1]], heard_w)]
    x, attributes = (np.column_stack(each).astype(np.float32) for each in (features, heard))
    return LinkGraph(x, conflicts, reasons, edges, attributes, heard_w, np.where(hears, tolerance_w, np.inf))


@inline
def interference_w(p: Tables, sender: Record, hearer: Record) -> float:
    """Return the watts that one link's receiver hears from another's sender; 0 if they do not interfere.

    Args:
        p: The tables of the problem.
        sender: The row of `p.links` whose sender disturbs. A sender does not disturb its own links.
        hearer: The row of `p.links` whose receiver is disturbed.
    """
    physics = p.physics[0]
    if sender.tx == hearer.tx or ENB in (sender.tx, hearer.tx) or OUTBAND in (sender.mode, hearer.mode):
        return 0.0
    if hearer.rx == ENB:
        gain = gain_to_site(p, sender.tx, hearer.site)
        return physics.d2d_power_w * gain if sender.mode == UNDERLAY else 0.0
    if sender.rx == ENB:
        return physics.ue_power_w * d2d_gain(p, sender.tx, hearer.rx) if hearer.mode == UNDERLAY else 0.0
    return physics.d2d_power_w * d2d_gain(p, sender.tx, hearer.rx) if sender.mode == hearer.mode else 0.0


@inline
def _share_a_radio(a: Record, b: Record) -> bool:
    same_end = (a.tx == b.tx and a.tx != ENB) or (a.rx == b.rx and a.rx != ENB)
    return same_end and (a.mode == OUTBAND) == (b.mode == OUTBAND)


@kernel
def _list_edges(
    p: Tables, least_share: float, conflicts: Ints, reasons: np.ndarray, edges: Ints, heard_w: Floats
) -> tuple[int, int]:
    """Count the conflicts and interference edges of a `LinkGraph`, and write those that there is room for."""
    n_conflicts = n_edges = 0
    for i in range(len(p.links)):
        a = p.links[i]
        for j in range(len(p.links)):
            b = p.links[j]
            at_b_w, radio = interference_w(p, a, b), i != j and _share_a_radio(a, b)
            too_loud = at_b_w > b.tolerance_w * TOLERANCE_SLACK
            too_loud = too_loud or interference_w(p, b, a) > a.tolerance_w * TOLERANCE_SLACK
            if radio or too_loud:
                if n_conflicts < len(reasons):
                    conflicts[0, n_conflicts], conflicts[1, n_conflicts] = i, j
                    reasons[n_conflicts, 0], reasons[n_conflicts, 1] = radio, too_loud
                n_conflicts += 1
            if at_b_w > 0 and at_b_w >= least_share * b.tolerance_w:
                if n_edges < len(heard_w):
                    edges[0, n_edges], edges[1, n_edges], heard_w[n_edges] = i, j, at_b_w
                n_edges += 1
    return n_conflicts, n_edges
