"""This module writes the interference constraints as rows of the program.

Pairs that exclude each other, the conflicts, become clique rows, which are far tighter than a row per pair.
Sums of quieter senders become big-M rows. To stay sparse in large cells these start without their faintest
terms, a relaxation, and a link gets its whole row once a solution breaks it.
"""

import time
from itertools import chain

import numpy as np

from mpd2d_baselines.exact.formulation import Formulation
from mpd2d_baselines.exact.kernels.conflicts import (
    fill_clique,
    fill_conflicts,
    fill_interference_shares,
    most_heard,
)
from mpd2d_baselines.exact.kernels.cuts import fill_crowds
from mpd2d_baselines.exact.strong_cuts import load_cuts, local_cuts
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import ENB, OUTBAND, UNDERLAY, Tables

AUDIBLE = 2e-4  # a sender that takes a smaller share of a link's tolerance is left out at first


def links_on_air(problem: Problem, allowed: Allocation) -> Ints:
    """Return the links that can hear or be heard: inband ones, and uplinks if there is underlay."""
    tx, rx, mode = problem.candidates.T
    on_air = allowed & (tx != ENB) & (mode != OUTBAND)
    return np.flatnonzero(on_air if (on_air & (mode == UNDERLAY)).any() else on_air & (rx != ENB))


def interference_shares(p: Tables, on_air: Ints) -> Floats:
    """Return a square table of the share of each row's tolerance that each column's sender takes."""
    shares = np.zeros((len(on_air), len(on_air)))
    fill_interference_shares(p, on_air, shares)
    return shares


class Interference:
    """This adds the interference rows to a formulation. It numbers links by their place in `on_air`."""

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
        """Add rows that a solution of the linear relaxation breaks, and say whether there were any."""
        levels = self._levels(relaxed)
        crowds = np.zeros_like(self._conflicts)
        count = fill_crowds(self._conflicts, self._shares, levels, np.argsort(-levels, kind="stable"), crowds)
        for crowd in {row.tobytes(): row for row in crowds[:count]}.values():
            self._at_most(np.flatnonzero(crowd), np.ones(crowd.sum()), 2)
        return count > 0

    def cut_off_strongly(self, relaxed: Floats, window: int, deadline: float) -> None:
        """Add load cuts, and local cuts from windows of so many links. They cost far more than crowds."""
        shares, levels, rng = self._shares, self._levels(relaxed), np.random.default_rng(window)
        for cut in chain(load_cuts(shares, levels), local_cuts(shares, levels, window, rng)):
            self._at_most(*cut)
            if time.perf_counter() > deadline:
                break

    def tighten(self, allocation: Allocation) -> bool:
        """Add rows against each link that `allocation` drowns, and say whether there was one."""
        active = allocation[self._on_air]
        drowned = np.flatnonzero(active & (self._shares[:, active].sum(axis=1) > 1))
        for link in drowned.tolist():
            self._add_sum(link, 0.0)
            # Add a cover cut too, which excludes this allocation whatever the solver's tolerances are.
            senders = np.flatnonzero(active)[np.argsort(-self._shares[link, active])]
            cover = np.append(
                senders[: np.searchsorted(np.cumsum(self._shares[link, senders]), 1, "right") + 1], link
            )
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
        terms = dict(
            zip(self._variables[links[~forced]].tolist(), coefficients[~forced].tolist(), strict=True)
        )
        self._program.at_most(terms, limit - float(coefficients[forced].sum()))
