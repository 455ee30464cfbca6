"""The one feasibility check (Eq. 9)."""

import numpy as np

from mpd2d_env.model.jit import inline, kernel, leaf, routine
from mpd2d_env.model.radio import d2d_gain
from mpd2d_env.model.tables import (
    CELLULAR,
    ENB,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
    Allocation,
    Floats,
    Ints,
    Record,
    Tables,
)

LTE_OUT, LTE_IN, WIFI_OUT, WIFI_IN = range(4)  # a user's radios, each with room for one link
TOLERANCE_SLACK = 1 + 1e-6


@inline
def radios(link: Record) -> tuple[int, int]:
    """The radios that a link takes at its sender and at its receiver."""
    return (WIFI_OUT, WIFI_IN) if link.mode == OUTBAND else (LTE_OUT, LTE_IN)


@routine
def count_hops(p: Tables, active: Allocation) -> Ints:
    """(hops,) how many modes of each hop are active."""
    hops = np.zeros(p.head[0].n_hops, np.int64)
    links = p.links
    for i in range(p.head[0].n_links):
        hops[links[i].hop] += active[i]
    return hops


@inline
def is_live(path: Record, hops: Ints) -> bool:
    return hops[path.first_hop] > 0 and hops[path.last_hop] > 0


@inline
def is_served(p: Tables, flow: Record, hops: Ints) -> bool:
    for i in range(flow.first_path, flow.end_path):  # noqa: SIM110 (Numba has no any() over generators)
        if is_live(p.paths[i], hops):
            return True
    return False


@leaf
def list_senders(p: Tables, active: Allocation, mode: int, senders: Ints) -> int:
    """Write the users that send in a mode, each once, and count them."""
    count = 0
    for i in range(p.head[0].n_links):  # within a mode, users' links are in order of sender
        link = p.links[i]
        if (
            active[i]
            and link.mode == mode
            and link.tx != ENB
            and (count == 0 or senders[count - 1] != link.tx)
        ):
            senders[count] = link.tx
            count += 1
    return count


@inline
def gain_from(p: Tables, senders: Ints, link: Record) -> float:
    """The summed gain from senders other than the link's own to its receiver, a user."""
    total = 0.0
    for sender in senders:
        if sender != link.tx:
            total += d2d_gain(p, sender, link.rx)
    return total


@routine
def interference_w(p: Tables, active: Allocation) -> Floats:
    """(links,) what each active link hears from other senders."""
    physics, links, nodes = p.physics[0], p.links, p.nodes
    buffer = np.empty((3, len(nodes)), np.int64)
    uplink = buffer[0, : list_senders(p, active, CELLULAR, buffer[0])]
    underlay = buffer[1, : list_senders(p, active, UNDERLAY, buffer[1])]
    overlay = buffer[2, : list_senders(p, active, OVERLAY, buffer[2])]
    heard_w = np.zeros(p.head[0].n_links)
    for i in range(len(heard_w)):
        link = links[i]
        if not active[i]:
            continue
        if link.rx == ENB:
            for sender in underlay:
                if sender != link.tx:
                    heard_w[i] += physics.d2d_power_w * nodes[sender].gain_to_enb
        elif link.mode == UNDERLAY:
            heard_w[i] = physics.d2d_power_w * gain_from(p, underlay, link)
            heard_w[i] += physics.ue_power_w * gain_from(p, uplink, link)
        elif link.mode == OVERLAY:
            heard_w[i] = physics.d2d_power_w * gain_from(p, overlay, link)
    return heard_w


@kernel
def broken_constraints(p: Tables, active: Allocation, one_radio: bool) -> tuple[bool, bool, bool]:
    """Whether the technology, interference and flow constraints are broken.

    With `one_radio`, as in FBD2D, a user's LTE and WiFi links count against one limit each way.
    """
    technology = interference = flow = False
    heard_w = interference_w(p, active)
    load = np.zeros((len(p.nodes), 4), np.int64)
    for i in range(len(heard_w)):
        link = p.links[i]
        if active[i]:
            sending, receiving = (LTE_OUT, LTE_IN) if one_radio else radios(link)
            load[link.tx, sending] += link.tx != ENB
            load[link.rx, receiving] += link.rx != ENB
            technology |= load[link.tx, sending] > 1 or load[link.rx, receiving] > 1
            interference |= heard_w[i] > link.tolerance_w * TOLERANCE_SLACK
    hops = count_hops(p, active)
    for f in range(p.head[0].n_flows):
        flow |= not is_served(p, p.flows[f], hops)
    return technology, interference, flow
