"""The interference constraints, as rows of the program.

Pairs that exclude each other, the *conflicts*, become clique rows, which are far tighter than a row per pair.
Sums of quieter senders become big-M rows. To stay sparse in large cells these start without their faintest
terms, and a link gets its whole row once a solution breaks it.

A link's *level* is its value in a solution of the linear relaxation. A *crowd* is a set of links of which at
most two can be active, though their levels sum to more. Two senders that a link bears alone but not together
are the usual reason. The big-M rows know this too, but hardly at fractional levels.
"""

import time
from itertools import chain

import numpy as np

from mpd2d_baselines.decoder.plans import strands_a_flow
from mpd2d_baselines.decoder.solution import at_site_w, band_of, power_w
from mpd2d_baselines.exact.program import Formulation
from mpd2d_baselines.exact.strong_cuts import load_cuts, local_cuts
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import ENB, OUTBAND, TOLERANCE_SLACK, UNDERLAY, Tables, inline, kernel, leaf

AUDIBLE = 2e-4  # a sender that takes a smaller share of a link's tolerance is left out at first
_LEAST_EXCESS = 0.02  # a crowd becomes a row if its levels sum to this much more than 2


def links_on_air(problem: Problem, allowed: Allocation) -> Ints:
    """Return the links that can hear or be heard: inband ones, and uplinks if there is underlay."""
    tx, rx, mode = problem.candidates.T
    on_air = allowed & (tx != ENB) & (mode != OUTBAND)
    return np.flatnonzero(on_air if (on_air & (mode == UNDERLAY)).any() else on_air & (rx != ENB))


class Interference:
    """Adds the interference rows to a formulation. It numbers links by their place in `on_air`."""

    def __init__(self, formulation: Formulation, on_air: Ints, deadline: float) -> None:
        self._program, self._on_air = formulation.program, on_air
        self._shares = interference_shares(formulation.p, on_air)
        self._forced = formulation.forced[on_air]
        self._variables = np.array([formulation.variables.get(i, -1) for i in on_air.tolist()], np.int64)
        self._conflicts = np.zeros(self._shares.shape, np.bool_)
        fill_conflicts(formulation.p, on_air, self._shares, self._conflicts)
        self._shares[self._conflicts] = 2  # so that the shares alone say which links can be active together
        open_pairs, clique = self._conflicts.copy(), np.empty(len(on_air), np.int64)
        for link in range(len(on_air)):
            while size := fill_clique(self._conflicts, open_pairs, link, clique):
                self._at_most(clique[:size], np.ones(size), 1)
            self._add_sum(link, AUDIBLE)
            if time.perf_counter() > deadline:
                raise TimeoutError

    def cut_off(self, relaxed: Floats) -> bool:
        """Add a row for each crowd in a solution of the relaxation, and return whether there were any."""
        levels = self._levels(relaxed)
        crowds = np.zeros_like(self._conflicts)
        count = fill_crowds(self._conflicts, self._shares, levels, np.argsort(-levels, kind="stable"), crowds)
        for crowd in {row.tobytes(): row for row in crowds[:count]}.values():
            self._at_most(np.flatnonzero(crowd), np.ones(crowd.sum()), 2)
        return count > 0

    def cut_off_strongly(self, relaxed: Floats, window: int, deadline: float) -> None:
        """Add the cuts of `strong_cuts`, which cost far more. A local cut starts from `window` links."""
        shares, levels, rng = self._shares, self._levels(relaxed), np.random.default_rng(window)
        for cut in chain(load_cuts(shares, levels), local_cuts(shares, levels, window, rng)):
            self._at_most(*cut)
            if time.perf_counter() > deadline:
                break

    def tighten(self, allocation: Allocation) -> bool:
        """Add rows against each link that hears too much in `allocation`, and return whether one does."""
        active = allocation[self._on_air]
        drowned = np.flatnonzero(active & (self._shares[:, active].sum(axis=1) > 1))
        for link in drowned.tolist():
            self._add_sum(link, 0.0)
            # Add a cover cut too, which excludes this allocation whatever the solver's tolerances are.
            senders = np.flatnonzero(active)[np.argsort(-self._shares[link, active])]
            n_enough = np.searchsorted(np.cumsum(self._shares[link, senders]), 1, "right") + 1
            cover = np.append(senders[:n_enough], link)
            self._at_most(cover, np.ones(len(cover)), len(cover) - 1)
        return len(drowned) > 0

    def _levels(self, relaxed: Floats) -> Floats:
        return np.where(self._forced, 1.0, relaxed[self._variables])

    def _add_sum(self, link: int, least_share: float) -> None:
        """Add the row Σ share · sender ≤ 1 + excess · (1 - link), where 1 + excess bounds the sum."""
        shares = self._shares[link]
        senders = np.flatnonzero((shares > least_share) & ~self._conflicts[link])
        senders = senders[np.argsort(-shares[senders], kind="stable")]
        excess = most_heard(self._conflicts, senders, shares) - 1
        if excess > 0:
            self._at_most(np.append(senders, link), np.append(shares[senders], excess), 1 + excess)

    def _at_most(self, links: Ints, coefficients: Floats, limit: float) -> None:
        forced = self._forced[links]
        terms = zip(self._variables[links[~forced]].tolist(), coefficients[~forced].tolist(), strict=True)
        self._program.at_most(dict(terms), limit - float(coefficients[forced].sum()))


@kernel
def interference_shares(p: Tables, on_air: Ints) -> Floats:
    """Return the share of each row's tolerance that each column's sender takes, or 2 if that is over 1."""
    shares = np.zeros((len(on_air), len(on_air)))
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
    return shares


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
    """Grow a maximal clique of conflicts round link `seed`, and return its size, or 0 if none is needed.

    A pair is *open* until some clique holds it. The clique starts from an open pair, and closes its own
    pairs. Each new member is the one that closes the most, and then the one that keeps most others joinable.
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


@inline
def _can_coexist(conflicts: np.ndarray, shares: Floats, a: int, b: int, c: int) -> bool:
    """Return whether three links can be active together."""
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
                bears_both = shares[hearer, loud] + shares[hearer, other] <= 1
                if other == loud or conflicts[hearer, other] or bears_both:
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
