"""The gain G from one node to another (Eq. 5): by the path-loss formula, a table or a named channel.

A named channel is a `LAW` record, whose numbers are in `mpd2d_env/channels.py`. Under log-normal shadowing,
each two nodes own one draw for the episode, the same both ways. A gain between users is computed when it is
needed. Interference needs those between one user and a *group*, such as the senders in a band; they are
computed together, without branches, so that the loops use vector instructions.
"""

import math

import numpy as np

from mpd2d_env.arrays import Floats, Record, Records
from mpd2d_env.compiler.jit import fused, inline, kernel, leaf, optional
from mpd2d_env.model.draws import SHADOWING, coarse_pair, normal_pair, pack_sorted, stream_of, uniform_in
from mpd2d_env.model.tables import Tables, record
from mpd2d_env.model.vector_math import cos_of_turns, exp, ln, select

LN_PER_DB = math.log(10) / 10

ALWAYS_IN_SIGHT_M = 18.0

MEMBER = record(user=int, person=int, x_m=float, y_m=float)  # a user in a group


@inline
def _decay(squared_distance_m2: float, exponent: float) -> float:
    squared = max(squared_distance_m2, 1.0)
    return 1 / (squared * squared) if exponent == 4 else squared ** (-exponent / 2)


@inline
def squared_distance_m2(a: Record, b: Record) -> float:
    dx, dy = a.x_m - b.x_m, a.y_m - b.y_m
    return dx * dx + dy * dy


@inline
def cell_formula(physics: Record, squared_m2: float) -> float:
    """Return the gain between a user and a site."""
    return physics.cell_gain_at_1m * _decay(squared_m2, physics.cell_loss_exponent)


@inline
def d2d_formula(physics: Record, squared_m2: float) -> float:
    """Return the gain between two users."""
    return physics.d2d_gain_at_1m * _decay(squared_m2, physics.d2d_loss_exponent)


@inline
def d2d_gain(p: Tables, tx: int, rx: int) -> float:
    """Return the gain G from one user to another (Eq. 5) as a linear power ratio, or 0 to itself.

    Args:
        p: The tables from `Problem.tables()`, which hold any gains that are drawn.
        tx: The sending user's node.
        rx: The receiving user's node.
    """
    if tx == rx:
        return 0.0
    if p.head[0].has_gains:
        return p.gains[tx, rx]
    return d2d_formula(p.physics[0], squared_distance_m2(p.nodes[tx], p.nodes[rx]))


@inline
def gain_to_site(p: Tables, user: int, site: int) -> float:
    """Return the gain G from a user to any site, as a linear power ratio.

    Args:
        p: The tables of the problem.
        user: The user's node.
        site: An index into `p.sites`.
    """
    return p.site_gains[site, user]


@inline
def gain_from_site(p: Tables, site: int, user: int) -> float:
    return p.site_gains[p.head[0].first_downlink_row + site, user]


@optional
@leaf
def shadow_factor(stream: int, subject: int, site: int, deviation_db: float) -> float:
    """Return what shadowing multiplies a gain by. Between two users, `site` is 0."""
    return 10 ** (-deviation_db * normal_pair(stream, subject, 2 * site)[0] / 10)


@fused
def quick_normal(first: float, second: float) -> float:
    """Turn two uniform numbers into a standard normal one, in a way that can be vectorised."""
    return math.sqrt(-2 * ln(1 - first)) * cos_of_turns(second)


@optional
@fused
def quick_shadow_factor(stream: int, subject: int, deviation_db: float) -> float:
    """Return `shadow_factor` between two users, in a way that can be vectorised."""
    normal = quick_normal(uniform_in(stream, subject, 0), uniform_in(stream, subject, 1))
    return exp(-LN_PER_DB * deviation_db * normal)


@fused
def sight_probability(law: Record, squared_m2: float) -> float:
    """Return the chance of a line of sight over this squared distance along the ground."""
    distance_m = math.sqrt(max(squared_m2, ALWAYS_IN_SIGHT_M**2))
    close = ALWAYS_IN_SIGHT_M / distance_m
    return close + (1 - close) * exp(distance_m * (-1 / law.sight_decay_m))


@fused
def channel_gain(law: Record, squared_m2: float, in_sight: bool, shadow: float) -> float:
    """Return the gain, given whether there is a line of sight and a standard normal number for shadowing."""
    ground_m2 = max(squared_m2, law.least_m2)
    x = ln(ground_m2 + law.height_m2)
    near, far = law.near.at_1m + law.near.slope * x, law.far.at_1m + law.far.slope * x
    clear = select(ground_m2 <= law.breakpoint_m2, near, far)
    blocked = law.blocked.at_1m + law.blocked.slope * x
    blocked = select(law.sight_caps_blocked, min(blocked, clear), blocked)
    median = min(select(in_sight, clear, blocked), law.ceiling.at_1m + law.ceiling.slope * x)
    return exp(median - select(in_sight, law.sight_deviation, law.blocked_deviation) * shadow)


@kernel
def tabulate_law(law: Records, squared_m2: Floats, in_sight: bool) -> Floats:
    """Return the gain without shadowing and the chance of a line of sight, in shape (2, distances)."""
    table = np.empty((2, len(squared_m2)))
    for k in range(len(squared_m2)):
        table[0, k] = channel_gain(law[0], squared_m2[k], in_sight, 0.0)
        table[1, k] = sight_probability(law[0], squared_m2[k])
    return table


@inline
def set_member(p: Tables, user: int, member: Record) -> None:
    node = p.nodes[user]
    member.user, member.person, member.x_m, member.y_m = user, node.person, node.x_m, node.y_m


@optional
@fused
def _by_channel(head: Record, law: Record, a: Record, b: Record) -> float:
    """Return two users' gain under a named channel. Their line of sight and shadowing last an episode."""
    subject, squared_m2 = pack_sorted(a.person, b.person), squared_distance_m2(a, b)
    in_sight = coarse_pair(head.sight_stream, subject)[0] < sight_probability(law, squared_m2)
    first, second = coarse_pair(head.channel_stream, subject)
    return channel_gain(law, squared_m2, in_sight, quick_normal(first, second))


@leaf
def _one_gain(head: Record, physics: Record, a: Record, b: Record) -> float:
    if head.draws_gains and physics.has_channel:
        gain = _by_channel(head, physics.d2d_law, a, b)
    else:
        gain = d2d_formula(physics, squared_distance_m2(a, b))
    if head.draws_gains and physics.shadowing_db > 0:
        gain *= shadow_factor(head.shadowing_stream, pack_sorted(a.person, b.person), 0, physics.shadowing_db)
    return gain


@inline
def pair_gain(p: Tables, tx: int, rx: int) -> float:
    """Return the gain from one user to another."""
    if p.head[0].has_gains:
        return p.gains[tx, rx]
    return _one_gain(p.head[0], p.physics[0], p.nodes[tx], p.nodes[rx])


@leaf
def _many_gains(head: Record, physics: Record, node: Record, group: Records, gains: Floats) -> None:
    if head.draws_gains and physics.has_channel:
        for k in range(len(group)):
            gains[k] = _by_channel(head, physics.d2d_law, node, group[k])
    else:
        for k in range(len(group)):
            gains[k] = d2d_formula(physics, squared_distance_m2(node, group[k]))
    if head.draws_gains and physics.shadowing_db > 0:
        stream, person, deviation_db = head.shadowing_stream, node.person, physics.shadowing_db
        for k in range(len(group)):
            gains[k] *= quick_shadow_factor(stream, pack_sorted(person, group[k].person), deviation_db)


@inline
def fill_gains(p: Tables, user: int, group: Records, outgoing: bool, gains: Floats) -> None:
    """Write the gains from a user to each of a group if `outgoing`, or else back; 0 to the user itself."""
    if p.head[0].has_gains:
        for k in range(len(group)):
            gains[k] = p.gains[user, group[k].user] if outgoing else p.gains[group[k].user, user]
    else:
        _many_gains(p.head[0], p.physics[0], p.nodes[user], group, gains)
    for k in range(len(group)):
        if group[k].user == user:
            gains[k] = 0.0


@kernel
def tabulate_gains(p: Tables, gains: Floats, to_the_last_digit: bool) -> None:
    """Write the drawn gains between all pairs of users.

    Args:
        p: The tables of the problem.
        gains: Zeros of shape (N + 1, N + 1), into which the linear gains are written.
        to_the_last_digit: Whether to compute each pair as its own link does. That is slower than computing a
            whole group at once, and can differ from it in the last digits.
    """
    head, physics, group = p.head[0], p.physics[0], np.empty(len(p.nodes), MEMBER)
    for a in range(1, len(p.nodes)):
        set_member(p, a, group[a])
        _many_gains(head, physics, p.nodes[a], group[1:a], gains[a, 1:a])
        for b in range(1, a):
            if to_the_last_digit:
                gains[a, b] = _one_gain(head, physics, p.nodes[a], p.nodes[b])
            gains[b, a] = gains[a, b]


@kernel
def shadow_table(p: Tables, key: int) -> None:
    """Add shadowing to the gains between users that a user's own path loss gave."""
    for a in range(1, len(p.nodes)):
        for b in range(1, a):
            subject = pack_sorted(p.nodes[a].person, p.nodes[b].person)
            factor = shadow_factor(stream_of(key, SHADOWING), subject, 0, p.physics[0].shadowing_db)
            p.gains[a, b] *= factor
            p.gains[b, a] *= factor
