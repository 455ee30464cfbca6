"""This module lists which candidate links exclude or disturb each other, as graph libraries take edges."""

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
    """This graph has a node for each of `Problem.candidates`.

    Indices and features have PyTorch Geometric's shapes and types. Features have the observation's scales: a
    value v is sign(v) · ln(1 + |v|) / 10, and a power p is ln(1 + p / noise) / 25.
    """

    x: Singles
    """The links' features have shape (links, 7).

    Four columns mark the mode, and the rest are the link's value, its signal power and its tolerance.
    """
    conflict_index: Ints
    """These pairs cannot be active together. The shape is (2, conflicts), with each pair both ways."""
    conflict_attr: Singles
    """The reasons for each conflict have shape (conflicts, 2).

    The first is 1 if the two links need the same radio, and the second if one alone exceeds the other's
    tolerance.
    """
    interference_index: Ints
    """An edge leads from a link to one whose receiver hears its sender. The shape is (2, edges)."""
    interference_attr: Singles
    """The edges' features have shape (edges, 2).

    They are the power heard, and its share of the hearer's tolerance, which is cut off at 1.
    """
    interference_w: Floats
    """This power is heard along each edge, in watts and in shape (edges,)."""
    tolerance_w: Floats
    """The tolerance γ is the most that a link may hear in all, in watts and in shape (links,).

    It is infinite for downlinks and WiFi, which hear nobody.
    """


def graph_of(tables: Tables, least_share: float) -> LinkGraph:
    if not (isinstance(least_share, Real) and 0 <= float(least_share) <= 1):
        raise InputError(f"least_share: should be a number from 0 to 1, got {least_share!r}")
    conflicts, reasons, edges, heard_w, tolerance_w = _edges(tables, float(least_share))
    links, physics = tables.links, tables.physics[0]

    def power(watts: Floats) -> Floats:
        return np.log1p(watts / physics["noise_w"]) / 25

    values = np.where(
        links["mode"] == OVERLAY, link_values(tables, physics["overlay_portion"]), link_values(tables, 0.0)
    )
    x = np.column_stack(
        [
            np.eye(len(MODES))[links["mode"]],
            np.sign(values) * np.log1p(np.abs(values)) / 10,
            power(links["signal_w"]),
            power(np.where(np.isinf(tolerance_w), 0, tolerance_w)),
        ]
    )
    shares = heard_w / np.maximum(tolerance_w[edges[1]], heard_w)
    attributes = np.column_stack([power(heard_w), shares])
    return LinkGraph(
        x.astype(np.float32), conflicts, reasons, edges, attributes.astype(np.float32), heard_w, tolerance_w
    )


def _edges(tables: Tables, least_share: float) -> tuple[Ints, Singles, Ints, Floats, Floats]:
    """A first pass without room counts the edges, and a second writes them."""
    n_conflicts = n_edges = 0
    for _ in range(2):
        if n_conflicts + n_edges > MOST_EDGES:
            raise InputError(
                f"graph: it has {n_conflicts:,} conflicts and {n_edges:,} interference edges, and the limit "
                f"is {MOST_EDGES:,} in all; raise least_share, or take a smaller cell"
            )
        arrays = (
            np.empty((2, n_conflicts), np.int64),
            np.empty((n_conflicts, 2), np.float32),
            np.empty((2, n_edges), np.int64),
            np.empty(n_edges),
            np.empty(len(tables.links)),
        )
        n_conflicts, n_edges = list_edges(tables, least_share, *arrays)
    return arrays


@inline
def interference_w(p: Tables, sender: Record, hearer: Record) -> float:
    """Compute what the receiver of one link hears from the sender of another.

    Args:
        p: The tables of the problem.
        sender: The row of `p.links` whose sender disturbs.
        hearer: The row of `p.links` whose receiver is disturbed.

    Returns:
        The power in watts. It is 0 if the two have the same sender, or if their modes do not interfere.
    """
    physics = p.physics[0]
    if sender.tx == hearer.tx or ENB in (sender.tx, hearer.tx) or OUTBAND in (sender.mode, hearer.mode):
        return 0.0
    if hearer.rx == ENB:
        return (
            physics.d2d_power_w * gain_to_site(p, sender.tx, hearer.site) if sender.mode == UNDERLAY else 0.0
        )
    if sender.rx == ENB:
        return physics.ue_power_w * d2d_gain(p, sender.tx, hearer.rx) if hearer.mode == UNDERLAY else 0.0
    return physics.d2d_power_w * d2d_gain(p, sender.tx, hearer.rx) if sender.mode == hearer.mode else 0.0


@inline
def share_a_radio(a: Record, b: Record) -> bool:
    same_end = (a.tx == b.tx and a.tx != ENB) or (a.rx == b.rx and a.rx != ENB)
    return same_end and (a.mode == OUTBAND) == (b.mode == OUTBAND)


@kernel
def list_edges(
    p: Tables,
    least_share: float,
    conflicts: Ints,
    reasons: np.ndarray,
    edges: Ints,
    heard_w: Floats,
    tolerance_w: Floats,
) -> tuple[int, int]:
    """Count the conflicts and interference edges of a `LinkGraph`, and write those that there is room for."""
    n_conflicts = n_edges = 0
    for i in range(len(p.links)):
        a = p.links[i]
        tolerance_w[i] = np.inf if a.tx == ENB or a.mode == OUTBAND else a.tolerance_w
        for j in range(len(p.links)):
            b = p.links[j]
            at_b_w, radio = interference_w(p, a, b), i != j and share_a_radio(a, b)
            drowns = (
                at_b_w > b.tolerance_w * TOLERANCE_SLACK
                or interference_w(p, b, a) > a.tolerance_w * TOLERANCE_SLACK
            )
            if radio or drowns:
                if n_conflicts < len(reasons):
                    conflicts[0, n_conflicts], conflicts[1, n_conflicts] = i, j
                    reasons[n_conflicts, 0], reasons[n_conflicts, 1] = radio, drowns
                n_conflicts += 1
            if at_b_w > 0 and at_b_w >= least_share * b.tolerance_w:
                if n_edges < len(heard_w):
                    edges[0, n_edges], edges[1, n_edges], heard_w[n_edges] = i, j, at_b_w
                n_edges += 1
    return n_conflicts, n_edges
