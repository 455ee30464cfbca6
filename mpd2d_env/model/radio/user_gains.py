"""Gains between users come from the formula, a table or draws. Each is computed when it is needed.

Interference needs the gains between one user and a whole *group*, such as the senders in a band. Those are
computed together.
"""

import numpy as np

from mpd2d_env.arrays import Floats, Record, Records
from mpd2d_env.compiler.jit import fused, inline, kernel, leaf, optional
from mpd2d_env.model.radio.channel import channel_gain, sight_probability
from mpd2d_env.model.radio.propagation import d2d_formula, squared_distance_m2
from mpd2d_env.model.radio.shadowing import quick_normal, quick_shadow_factor, shadow_factor
from mpd2d_env.model.tables import Tables, record
from mpd2d_env.model.world.draws import SHADOWING, coarse_pair, stream_of, unordered

MEMBER = record(user=int, person=int, x_m=float, y_m=float)  # of a group


@inline
def enrol(p: Tables, user: int, member: Record) -> None:
    node = p.nodes[user]
    member.user, member.person, member.x_m, member.y_m = user, node.person, node.x_m, node.y_m


@optional
@fused
def _by_channel(head: Record, law: Record, a: Record, b: Record) -> float:
    """A pair owns two numbers for the episode: one decides on its line of sight, and one is its shadowing."""
    subject, squared_m2 = unordered(a.person, b.person), squared_distance_m2(a, b)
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
        gain *= shadow_factor(head.shadowing_stream, unordered(a.person, b.person), 0, physics.shadowing_db)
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
            gains[k] *= quick_shadow_factor(stream, unordered(person, group[k].person), deviation_db)


@inline
def fill_gains(p: Tables, user: int, group: Records, outgoing: bool, gains: Floats) -> None:
    """Write G from a user to each member, or else from each member to the user. Nobody hears itself."""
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
        enrol(p, a, group[a])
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
            subject = unordered(p.nodes[a].person, p.nodes[b].person)
            factor = shadow_factor(stream_of(key, SHADOWING), subject, 0, p.physics[0].shadowing_db)
            p.gains[a, b] *= factor
            p.gains[b, a] *= factor
