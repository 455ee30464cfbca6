"""The one check of whether an allocation is feasible (Eq. 9), and the lists of active links that it reads."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, kernel, leaf, routine
from mpd2d_env.model.propagation import MEMBER, fill_gains, gain_to_site, set_member
from mpd2d_env.model.tables import ENB, NONE, OUTBAND, OVERLAY, UNDERLAY, Tables

LTE_OUT, LTE_IN, WIFI_OUT, WIFI_IN = range(4)  # a user's radios, each with room for one link
TOLERANCE_SLACK = 1 + 1e-6


class Usage(NamedTuple):
    """An allocation as short lists, which the check, the scoring and the delivery all read."""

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


@inline
def radios(link: Record) -> tuple[int, int]:
    """Return the sender's and the receiver's radio: `LTE_OUT` and `LTE_IN`, or `WIFI_OUT` and `WIFI_IN`.

    Args:
        link: A row of `p.links`. Each of a user's radios has room for one link.
    """
    return (WIFI_OUT, WIFI_IN) if link.mode == OUTBAND else (LTE_OUT, LTE_IN)


@inline
def uplink_senders(p: Tables, hops: Ints, group: Records) -> int:
    """Write the senders of the active uplinks into `group`, and return their number."""
    size = 0
    for i in range(p.head[0].n_downlinks, p.head[0].n_cellular):
        set_member(p, p.links[i].tx, group[size])
        size += hops[i]
    return size


@inline
def _list_senders(p: Tables, links: Ints, group: Records) -> int:
    """Write the senders of these links, which are sorted by sender, into `group`, and count them."""
    size = 0
    for i in links:
        if size == 0 or group[size - 1].user != p.links[i].tx:
            set_member(p, p.links[i].tx, group[size])
            size += 1
    return size


@inline
def gain_of_others(p: Tables, senders: Records, link: Record, gains: Floats) -> float:
    """Return the summed gains to a D2D link's receiver from all `senders` but its own."""
    fill_gains(p, link.rx, senders, False, gains)
    total = 0.0
    for k in range(len(senders)):
        total += 0.0 if senders[k].user == link.tx else gains[k]
    return total


@leaf
def _add_heard(
    p: Tables, senders: Records, power_w: float, links: Ints, gains: Floats, heard_w: Floats
) -> None:
    for i in links:
        heard_w[i] += power_w * gain_of_others(p, senders, p.links[i], gains)


@leaf
def _add_heard_at_sites(p: Tables, senders: Records, heard_w: Floats) -> None:
    for i in range(p.head[0].n_downlinks, p.head[0].n_cellular):
        uplink, gain = p.links[i], 0.0
        for sender in senders:
            gain += 0.0 if sender.user == uplink.tx else gain_to_site(p, sender.user, uplink.site)
        heard_w[i] = p.physics[0].d2d_power_w * gain


@routine
def add_interference(p: Tables, usage: Usage, heard_w: Floats) -> None:
    """Write the watts that each active link hears from other senders into zeros of shape (links,)."""
    physics, group, gains = p.physics[0], np.empty(len(p.nodes), MEMBER), np.empty(len(p.nodes))
    senders = group[: _list_senders(p, usage.overlay, group)]
    _add_heard(p, senders, physics.d2d_power_w, usage.overlay, gains, heard_w)
    if len(usage.underlay) > 0:
        senders = group[: _list_senders(p, usage.underlay, group)]
        _add_heard(p, senders, physics.d2d_power_w, usage.underlay, gains, heard_w)
        _add_heard_at_sites(p, senders, heard_w)
        senders = group[: uplink_senders(p, usage.hops, group)]
        _add_heard(p, senders, physics.ue_power_w, usage.underlay, gains, heard_w)


@kernel
def broken_constraints(p: Tables, active: Allocation, one_radio: bool) -> tuple[bool, bool, bool]:
    """Return whether the technology, interference and flow constraints are broken.

    With `one_radio`, as in FBD2D, a user's LTE and WiFi links count against one limit each way.
    """
    technology = interference = flow = False
    usage, heard_w = usage_of(p, active), np.zeros(p.head[0].n_links)
    add_interference(p, usage, heard_w)
    load = np.zeros((len(p.nodes), 4), np.int64)
    for i in range(len(heard_w)):
        link = p.links[i]
        if active[i]:
            sending, receiving = (LTE_OUT, LTE_IN) if one_radio else radios(link)
            load[link.tx, sending] += link.tx != ENB
            load[link.rx, receiving] += link.rx != ENB
            technology |= load[link.tx, sending] > 1 or load[link.rx, receiving] > 1
            interference |= heard_w[i] > link.tolerance_w * TOLERANCE_SLACK
    for f in range(p.head[0].n_flows):
        flow |= not is_served(p, p.flows[f], usage.hops)
    return technology, interference, flow
