"""A *crowd* is a set of links of which at most two can be active, though a linear relaxation has more.

Two senders that a link bears alone but not together are the usual reason. The big-M rows know this too,
but hardly at fractional values.
"""

import numpy as np

from mpd2d_env.kernels import Floats, Ints, inline, kernel, leaf

_LEAST_EXCESS = 0.02


@inline
def _can_coexist(conflicts: np.ndarray, shares: Floats, a: int, b: int, c: int) -> bool:
    if conflicts[a, b] or conflicts[a, c] or conflicts[b, c]:
        return False
    return max(shares[a, b] + shares[a, c], shares[b, a] + shares[b, c], shares[c, a] + shares[c, b]) <= 1


@leaf
def _grow(conflicts: np.ndarray, shares: Floats, offered: Ints, members: Ints, size: int) -> int:
    """Add each offered link that can coexist with no two members, and return the new size."""
    for link in offered:
        joins = True
        for i in range(size):
            joins &= link != members[i]
            if joins and not conflicts[link, members[i]]:
                for j in range(i):
                    joins &= not _can_coexist(conflicts, shares, link, members[i], members[j])
            if not joins:
                break
        if joins:
            members[size] = link
            size += 1
    return size


@kernel
def fill_crowds(
    conflicts: np.ndarray, shares: Floats, levels: Floats, order: Ints, crowds: np.ndarray
) -> int:
    """Mark crowds whose `levels` sum to more than 2, one in each row of `crowds`, and return their number.

    `order` lists the links by falling level. Each link in use seeds its most violated set.
    """
    n_used = count = 0
    for level in levels:
        n_used += level > 1e-6
    members, best = np.empty(len(levels), np.int64), np.empty(len(levels), np.int64)
    for hearer in order[:n_used]:
        best_size, best_total = 0, 2 + _LEAST_EXCESS
        for loud in order[:n_used]:
            if shares[hearer, loud] <= 0.5 or conflicts[hearer, loud]:
                continue
            for other in order[:n_used]:
                if (
                    other == loud
                    or conflicts[hearer, other]
                    or shares[hearer, loud] + shares[hearer, other] <= 1
                ):
                    continue
                members[0], members[1], members[2] = hearer, loud, other
                size, total = _grow(conflicts, shares, order[:n_used], members, 3), 0.0
                for member in members[:size]:
                    total += levels[member]
                if total > best_total:
                    best, members, best_size, best_total = members, best, size, total
        if best_size > 0:
            for member in best[: _grow(conflicts, shares, order[n_used:], best, best_size)]:
                crowds[count, member] = True
            count += 1
    return count
