"""A usage is an allocation as short lists, which the check, the scoring and the delivery all read."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Ints, Record
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.tables import NONE, OUTBAND, OVERLAY, UNDERLAY, Tables


class Usage(NamedTuple):
    hops: Ints  # (hops,) how many modes of each hop are active; of a cellular link, whether it is
    underlay: Ints  # the active links of each D2D mode, in order of sender
    overlay: Ints
    outband: Ints
    split: float  # o: overlay takes its portion of the uplink band only while some link uses it


@routine
def usage_of(p: Tables, active: Allocation) -> Usage:
    """Sort an allocation's active links by hop and by mode, as `rate_links` and `carrier` need them.

    Args:
        p: The tables of the problem.
        active: Whether each candidate link is active, in shape (links,).

    Returns:
        A named tuple. Its `hops`, of shape (hops,), counts each hop's active modes. Its `underlay`, `overlay`
        and `outband` list the active links of those modes, and `split` is the share of the uplink band that
        overlay takes.
    """
    head = p.head[0]
    hops = np.empty(head.n_hops, np.int64)
    by_mode = np.empty((OUTBAND + 1, head.n_slots + 2), np.int64)  # each row: a count, then the links
    _fill_usage(p, active, hops, by_mode)
    return Usage(
        hops,
        by_mode[UNDERLAY, 1 : 1 + by_mode[UNDERLAY, 0]],
        by_mode[OVERLAY, 1 : 1 + by_mode[OVERLAY, 0]],
        by_mode[OUTBAND, 1 : 1 + by_mode[OUTBAND, 0]],
        p.physics[0].overlay_portion if by_mode[OVERLAY, 0] or head.holds_split else 0.0,
    )


@leaf
def _fill_usage(p: Tables, active: Allocation, hops: Ints, by_mode: Ints) -> None:
    count_hops(p, active, hops)
    by_mode[:, 0] = 0
    for i in range(p.head[0].n_cellular, p.head[0].n_links):
        mode = p.links[i].mode
        by_mode[mode, 1 + by_mode[mode, 0]] = i
        by_mode[mode, 0] += active[i]


@leaf
def count_hops(p: Tables, active: Allocation, hops: Ints) -> None:
    n_cellular = p.head[0].n_cellular
    for i in range(len(hops)):
        hops[i] = active[i] & (i < n_cellular)
    for i in range(n_cellular, p.head[0].n_links):
        hops[p.links[i].hop] += active[i]


@inline
def is_live(path: Record, hops: Ints) -> bool:
    return (hops[path.first_hop] > 0) & (hops[path.last_hop] > 0)


@inline
def is_served(p: Tables, flow: Record, hops: Ints) -> bool:
    for i in range(flow.first_path, flow.end_path):  # noqa: SIM110 (Numba has no any() over generators)
        if is_live(p.paths[i], hops):
            return True
    return False


@leaf
def fill_crossing(p: Tables, crossing: Ints) -> None:
    """Index the flows by the hops that their paths cross.

    Args:
        p: The tables of the problem.
        crossing: Zeros of shape (hops + 1 + 2 · paths,). Afterwards the flows with a path over hop h are
            `crossing[crossing[h]:crossing[h + 1]]`.
    """
    n_hops, paths = p.head[0].n_hops, p.paths[: p.head[0].n_paths]
    for path in paths:
        crossing[path.first_hop] += 1
        crossing[path.last_hop] += path.last_hop != path.first_hop
    crossing[0] += n_hops + 1
    for hop in range(n_hops):
        crossing[hop + 1] += crossing[hop]
    for path in paths:
        for hop in (path.first_hop, path.last_hop if path.last_hop != path.first_hop else NONE):
            if hop != NONE:
                crossing[hop] -= 1
                crossing[crossing[hop]] = path.flow
