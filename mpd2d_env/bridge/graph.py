"""Which candidate links exclude or disturb each other, as the edge arrays of graph libraries."""

from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.bridge.entries import link_values
from mpd2d_env.errors import InputError
from mpd2d_env.model.judging.edges import list_edges
from mpd2d_env.model.tables import MODES, OVERLAY, Tables

MOST_EDGES = 50_000_000
Singles = NDArray[np.float32]


class LinkGraph(NamedTuple):
    """A node for each of `Problem.candidates`. Indices and features have PyTorch Geometric's shapes and
    types.

    Features have the observation's scales: a value v is sign(v) · ln(1 + |v|) / 10, and a power p is
    ln(1 + p / noise) / 25.
    """

    x: Singles
    """(links, 7) the mode as one of four, the link's value, and the powers of its signal and its tolerance.
    """
    conflict_index: Ints
    """(2, conflicts) the pairs that cannot be active together, each in both directions."""
    conflict_attr: Singles
    """(conflicts, 2) 1 if the two need the same radio, and 1 if one alone exceeds the other's tolerance."""
    interference_index: Ints
    """(2, edges) from a link to a link whose receiver hears its sender."""
    interference_attr: Singles
    """(edges, 2) the power heard, and its share of the hearer's tolerance, cut off at 1."""
    interference_w: Floats
    """(edges,) the power heard, in watts."""
    tolerance_w: Floats
    """(links,) γ, the most that a link may hear in all; infinite for downlinks and WiFi, which hear nobody.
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
