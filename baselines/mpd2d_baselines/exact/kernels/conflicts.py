"""These kernels find the interference and the conflicts between pairs of links, for the program's rows."""

import numpy as np

from mpd2d_baselines.decoder.kernels.presolve import strands_a_flow
from mpd2d_baselines.decoder.kernels.solution import at_site_w, band_of, power_w
from mpd2d_env.kernels import ENB, TOLERANCE_SLACK, UNDERLAY, Floats, Ints, Tables, kernel


@kernel
def fill_interference_shares(p: Tables, on_air: Ints, shares: Floats) -> None:
    """Write the share of each row's tolerance that each column's sender takes, or 2 if that is over 1."""
    for row in range(len(on_air)):
        hearer = p.links[on_air[row]]
        tolerance_w = hearer.tolerance_w * TOLERANCE_SLACK
        for column in range(len(on_air)):
            sender = p.links[on_air[column]]
            if sender.tx == hearer.tx or band_of(sender) != band_of(hearer):
                continue
            if hearer.rx != ENB:
                heard_w = power_w(p, sender, hearer)
            else:
                heard_w = at_site_w(p, sender, hearer.site) if sender.mode == UNDERLAY else 0.0
            if heard_w > 0:
                shares[row, column] = 2.0 if heard_w > tolerance_w else heard_w / tolerance_w


@kernel
def fill_conflicts(p: Tables, on_air: Ints, shares: Floats, conflicts: np.ndarray) -> None:
    """Mark the pairs that need the same radio, of which one drowns the other, or that strand a flow."""
    for row in range(len(on_air)):
        first = p.links[on_air[row]]
        for column in range(row):
            second = p.links[on_air[column]]
            inband = first.rx != ENB and second.rx != ENB
            conflicts[row, column] = conflicts[column, row] = (
                first.tx == second.tx
                or max(shares[row, column], shares[column, row]) > 1
                or (inband and (first.rx == second.rx or strands_a_flow(p, first, second)))
            )


@kernel
def fill_clique(conflicts: np.ndarray, open_pairs: np.ndarray, seed: int, clique: Ints) -> int:
    """Grow a maximal clique from an open pair of `seed`, close its pairs, and return its size, or 0.

    Each new member is the one that closes the most pairs, and then the one that keeps most others joinable.
    """
    joinable, closes = np.empty(len(conflicts), np.int64), np.zeros(len(conflicts), np.int64)
    n_joinable = n_open = 0
    for vertex in range(len(conflicts)):
        if conflicts[seed, vertex]:
            joinable[n_joinable], closes[vertex] = vertex, open_pairs[seed, vertex]
            n_joinable += 1
            n_open += closes[vertex]
    if n_open == 0:
        return 0
    clique[0], size = seed, 1
    while n_joinable > 0:
        best, best_rank = 0, -1
        for vertex in joinable[:n_joinable]:
            rank = closes[vertex] * len(conflicts)
            if rank + n_joinable > best_rank:
                for other in joinable[:n_joinable]:
                    rank += conflicts[vertex, other]
            if rank > best_rank:
                best, best_rank = vertex, rank
        for member in clique[:size]:
            open_pairs[member, best] = open_pairs[best, member] = False
        clique[size] = best
        size += 1
        kept = 0
        for vertex in joinable[:n_joinable]:
            if conflicts[best, vertex]:
                joinable[kept] = vertex
                closes[vertex] += open_pairs[best, vertex]
                kept += 1
        n_joinable = kept
    return size


@kernel
def most_heard(conflicts: np.ndarray, senders: Ints, shares: Floats) -> float:
    """Return an upper bound on the summed shares of those `senders` that can be active together.

    The senders are given loudest first. They are grouped into cliques, and only one of each can be active.
    """
    placed, clique = np.zeros(len(senders), np.bool_), np.empty(len(senders), np.int64)
    total = 0.0
    for first in range(len(senders)):
        if placed[first]:
            continue
        total += shares[senders[first]]
        size = 0
        for k in range(first, len(senders)):
            joins = not placed[k]
            for member in clique[:size]:
                joins = joins and conflicts[member, senders[k]]
            if joins:
                placed[k], clique[size] = True, senders[k]
                size += 1
    return total
