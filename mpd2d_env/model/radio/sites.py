"""This module decides which site serves each user, and what the other sites add to the noise."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.compiler.jit import leaf, optional, routine
from mpd2d_env.model.radio.elementary import either
from mpd2d_env.model.radio.propagation import gain_from_site, gain_to_site
from mpd2d_env.model.tables import ENB, Tables


@routine
def attach(p: Tables, handover_ratio: float, all_are_new: bool) -> None:
    """Give newcomers the strongest site. Others move to it if its gain is `handover_ratio` times theirs."""
    p.head[0].handovers = 0
    if p.head[0].n_sites > 1:
        _attach(p, handover_ratio, all_are_new, np.zeros(len(p.nodes), np.int64), np.zeros(len(p.nodes)))


@optional
@leaf
def _attach(p: Tables, handover_ratio: float, all_are_new: bool, strongest: Ints, most: Floats) -> None:
    head = p.head[0]
    for s in range(head.n_sites):
        gains = p.site_gains[head.first_downlink_row + s]
        for n in range(len(gains)):
            strongest[n] = s if gains[n] > most[n] else strongest[n]
            most[n] = max(most[n], gains[n])
    for user in range(1, len(p.nodes)):
        node = p.nodes[user]
        if not node.present or node.site == strongest[user]:
            continue
        if all_are_new or node.age == 0:
            node.site = strongest[user]
        elif most[user] > 0 and most[user] >= handover_ratio * gain_from_site(p, node.site, user):
            node.site = strongest[user]
            head.handovers += 1


@routine
def share_bands(p: Tables) -> None:
    """Count the flows in each site's bands, and give each site and each user its noise."""
    _count_flows(p)
    if p.head[0].n_sites > 1:
        _add_other_downlinks(p, np.empty(len(p.nodes), np.int64), np.zeros(len(p.nodes)))
        _add_other_uplinks(p, np.zeros(len(p.nodes), np.int64), np.zeros(p.head[0].n_sites))


@leaf
def _count_flows(p: Tables) -> None:
    noise_w = p.physics[0].noise_w
    for site in p.sites[: p.head[0].n_sites]:
        site.to_users, site.from_users, site.noise_w = 0, 0, noise_w
    for n in range(len(p.nodes)):
        p.nodes[n].noise_w, p.nodes[n].gain_to_enb = noise_w, gain_to_site(p, n, p.nodes[n].site)
    for flow in p.flows[: p.head[0].n_flows]:
        p.sites[p.nodes[flow.destination].site].to_users += flow.destination != ENB
        p.sites[p.nodes[flow.source].site].from_users += flow.source != ENB


@optional
@leaf
def _add_other_downlinks(p: Tables, serving: Ints, heard: Floats) -> None:
    """Add the other sites, which send all the time, to each user's noise."""
    for n in range(len(p.nodes)):
        serving[n] = p.nodes[n].site
    for s in range(p.head[0].n_sites):
        gains = p.site_gains[p.head[0].first_downlink_row + s]
        for n in range(len(gains)):
            heard[n] += either(serving[n] == s, 0.0, gains[n])
    for n in range(len(p.nodes)):
        p.nodes[n].noise_w += p.physics[0].enb_power_w * heard[n]


@optional
@leaf
def _add_other_uplinks(p: Tables, started: Ints, heard: Floats) -> None:
    """The flows that start at a site's users take turns, so the other sites hear their mean."""
    for flow in p.flows[: p.head[0].n_flows]:
        started[flow.source] += 1
    for user in range(1, len(p.nodes)):
        if started[user]:
            own = p.nodes[user].site
            turns, at_own = started[user] / p.sites[own].from_users, heard[own]
            for s in range(len(heard)):
                heard[s] += turns * gain_to_site(p, user, s)
            heard[own] = at_own
    for s in range(len(heard)):
        p.sites[s].noise_w += p.physics[0].ue_power_w * heard[s]
