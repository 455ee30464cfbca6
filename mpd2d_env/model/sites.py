"""The gains between users and sites, which site serves each user, and what other sites add to the noise.

`Population.shadows` remembers two rows for each site: the factors of log-normal shadowing, which last for a
person's stay, and the standard normal numbers behind a named channel's shadowing, which change on the way.
"""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import leaf, optional, routine
from mpd2d_env.model.draws import CHANNEL_TO_SITES, coarse_pair, pack, stream_of
from mpd2d_env.model.population import Population
from mpd2d_env.model.propagation import (
    cell_formula,
    channel_gain,
    gain_from_site,
    gain_to_site,
    quick_normal,
    shadow_factor,
    sight_probability,
    squared_distance_m2,
)
from mpd2d_env.model.tables import ENB, Tables
from mpd2d_env.model.vector_math import exp, ln, select

_X, _Y, _KEPT_IN_SIGHT, _KEPT_BLOCKED = range(4)  # rows over the users, so that loops can be vectorised
_FIRST_SITE_ID = 2**31 - 1  # sites count down from here in a channel's draws, and so are no people


@routine
def fill_site_gains(p: Tables, people: Population) -> None:
    """Write `p.site_gains`. If a user's own path loss has done so already, only add the shadowing."""
    head, physics = p.head[0], p.physics[0]
    if head.draws_gains and physics.has_channel:
        _by_channel(p, people, np.empty((4, len(p.nodes))), np.empty(len(p.nodes), np.int64))
    elif not head.has_gains:
        by_formula(p)
    if head.draws_gains:
        _shadow(p, people)


@leaf
def by_formula(p: Tables) -> None:
    """Write `p.site_gains` by the path-loss formula."""
    if p.head[0].n_sites == 1:
        for n in range(len(p.nodes)):
            p.site_gains[0, n] = cell_formula(p.physics[0], squared_distance_m2(p.nodes[n], p.sites[0]))
    else:
        _by_formula_for_several(p)


@optional
@routine
def _by_formula_for_several(p: Tables) -> None:
    """Write the gains of several sites with `vector_math`, since they are most of a step's work."""
    by_user = np.empty((2, len(p.nodes)))
    for n in range(len(p.nodes)):
        by_user[_X, n], by_user[_Y, n] = p.nodes[n].x_m, p.nodes[n].y_m
    for s in range(p.head[0].n_sites):
        _formula_row(p.physics[0], p.sites[s], by_user, p.site_gains[s])


@leaf
def _formula_row(physics: Record, site: Record, by_user: Floats, gains: Floats) -> None:
    at_1m, power, x_m, y_m = physics.cell_gain_at_1m, -physics.cell_loss_exponent / 2, site.x_m, site.y_m
    for n in range(len(gains)):
        dx, dy = by_user[_X, n] - x_m, by_user[_Y, n] - y_m
        gains[n] = ln(max(dx * dx + dy * dy, 1.0))
    for n in range(len(gains)):
        gains[n] = at_1m * exp(power * gains[n])


@optional
@leaf
def _by_channel(p: Tables, people: Population, by_user: Floats, persons: Ints) -> None:
    """Write `p.site_gains` under a named channel.

    Of its shadowing, a user keeps e^(-distance walked / correlation distance), as in TR 38.901, 7.4.4.
    """
    head, law = p.head[0], p.physics[0].site_law
    for n in range(len(p.nodes)):
        node, walker = p.nodes[n], people.walkers[n]
        walked_m = math.sqrt((node.x_m - walker.shadow_x_m) ** 2 + (node.y_m - walker.shadow_y_m) ** 2)
        by_user[_X, n], by_user[_Y, n], persons[n] = node.x_m, node.y_m, node.person
        is_new = math.isnan(walked_m)
        by_user[_KEPT_IN_SIGHT, n] = 0.0 if is_new else exp(-walked_m / law.sight_correlation_m)
        by_user[_KEPT_BLOCKED, n] = 0.0 if is_new else exp(-walked_m / law.blocked_correlation_m)
    now = stream_of(stream_of(people.clock[0].key, CHANNEL_TO_SITES), head.interval)
    for s in range(head.n_sites):
        gains, site_id = p.site_gains[s], _FIRST_SITE_ID - s
        for n in range(len(gains)):  # the row first holds the new draws
            first, second = coarse_pair(now, pack(persons[n], site_id))
            gains[n] = quick_normal(first, second)
        _channel_row(p, s, by_user, persons, people.shadows[2 * s + 1], gains)


@leaf
def _channel_row(p: Tables, s: int, by_user: Floats, persons: Ints, shadows: Floats, gains: Floats) -> None:
    law, site_id = p.physics[0].site_law, _FIRST_SITE_ID - s
    stream, x_m, y_m = p.head[0].sight_stream, p.sites[s].x_m, p.sites[s].y_m
    for n in range(len(gains)):
        squared_m2 = (by_user[_X, n] - x_m) ** 2 + (by_user[_Y, n] - y_m) ** 2
        in_sight = coarse_pair(stream, pack(persons[n], site_id))[0] < sight_probability(law, squared_m2)
        kept = select(in_sight, by_user[_KEPT_IN_SIGHT, n], by_user[_KEPT_BLOCKED, n])
        shadows[n] = kept * shadows[n] + math.sqrt(1 - kept * kept) * gains[n]
        gains[n] = channel_gain(law, squared_m2, in_sight, shadows[n])


@optional
@leaf
def _shadow(p: Tables, people: Population) -> None:
    head, deviation_db = p.head[0], p.physics[0].shadowing_db
    for n in range(len(p.nodes)):
        node, walker = p.nodes[n], people.walkers[n]
        if deviation_db > 0 and math.isnan(walker.shadow_x_m):
            for s in range(head.n_sites):
                people.shadows[2 * s, n] = shadow_factor(head.shadowing_stream, node.person, s, deviation_db)
        walker.shadow_x_m, walker.shadow_y_m = node.x_m, node.y_m
    for row in range(head.first_downlink_row + head.n_sites if deviation_db > 0 else 0):
        factors, gains = people.shadows[2 * (row % head.n_sites)], p.site_gains[row]
        for n in range(len(gains)):
            gains[n] *= factors[n]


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
            heard[n] += select(serving[n] == s, 0.0, gains[n])
    for n in range(len(p.nodes)):
        p.nodes[n].noise_w += p.physics[0].enb_power_w * heard[n]


@optional
@leaf
def _add_other_uplinks(p: Tables, started: Ints, heard: Floats) -> None:
    """Add the other sites' uplinks to each site's noise, as the mean of flows that send in turn."""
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
