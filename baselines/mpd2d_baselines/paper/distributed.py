"""Distributed DEMM follows the sketch at the end of the paper's flow-policy results (section 6)."""

import itertools
import time
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.plans import BandPlan, plans_for
from mpd2d_baselines.paper.heuristics import best_repaired, check_rho
from mpd2d_baselines.paper.kernels import climb, unbanned
from mpd2d_baselines.paper.views import View, views_of
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.kernels import CELLULAR, OUTBAND
from mpd2d_env.settings.presets import scheme_named


@dataclass(frozen=True, eq=False)
class Rounds:
    """This record tells how one decision of `DistributedDemm` came about.

    Attributes:
        decision: The repaired decision, which a call of the agent returns.
        requests: The sites' joint answer before the repair, as a mask of shape (links,) for each band split.
            The one with overlay comes first.
        colours: The round in which each site decides, counted from 0, with shape (sites,).
        site_seconds: The CPU time of each site's bans and climbs for all band splits, with shape (sites,). It
            is 0 for a site without users.
        controller_seconds: All other CPU time, which goes to cutting out what each site sees, joining the
            answers and repairing them.
    """

    decision: Decision
    requests: tuple[Allocation, ...]
    colours: Ints
    site_seconds: Floats
    controller_seconds: float

    @property
    def critical_path_seconds(self) -> float:
        """The rounds take this long if each site has a processor: the sum of their slowest sites' times."""
        return float(sum(self.site_seconds[self.colours == c].max() for c in np.unique(self.colours)))


@dataclass(frozen=True)
class DistributedDemm:
    """Each site runs DEMM on the D2D links that its own users send on.

    A site sees the links among its users and those within `horizon_m` of one of them. Neighbouring sites take
    turns, and a site takes the visible links of earlier rounds as fixed. With one site this is `Demm`.

    Attributes:
        scheme: The scheme that limits the D2D modes.
        rho: The share ρ of a link's interference tolerance above which another sender is banned.
        horizon_m: How far a site sees beyond its own users, in metres.
    """

    scheme: str = "mpd2d"
    rho: float = 0.5
    horizon_m: float = 100.0

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        check_rho(self.rho)
        if not self.horizon_m >= 0:
            raise InputError(f"horizon_m: should be 0 or more, got {self.horizon_m}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Let the sites decide in rounds, and repair their joint answer.

        Args:
            problem: The interval to decide.
            rng: The generator from which each site's order of links is drawn.

        Returns:
            A feasible decision.
        """
        return self.rounds(problem, rng).decision

    def rounds(self, problem: Problem, rng: np.random.Generator) -> Rounds:
        """Decide one interval as a call of the agent does, and also report each site's round and time.

        Args:
            problem: The interval to decide.
            rng: The generator from which each site's order of links is drawn.

        Returns:
            The decision, together with how it came about.
        """
        started, p = time.thread_time(), problem.tables()
        colours = colours_of(problem.sites_m, 2 * problem.config.cell_radius_m)
        # Each site has its own generator, so that its order does not depend on how many links another has.
        generators = [rng, *map(np.random.default_rng, rng.integers(2**63, size=len(colours) - 1))]
        views = sorted(views_of(problem, p, self.horizon_m), key=lambda view: colours[view.site])
        plans = plans_for(p, self.scheme, np.ones(problem.n_links, np.bool_))
        requests = np.tile(problem.legacy(), (len(plans), 1))
        site_seconds = np.zeros(len(colours))
        for _, one_colour in itertools.groupby(views, lambda view: colours[view.site]):
            earlier = requests.copy()
            for view in one_colour:
                given = [BandPlan(plan.allowed[view.rows], plan.split) for plan in plans]
                so_far, site_started = earlier.take(view.rows, axis=1), time.thread_time()
                order = generators[view.site].permutation(view.own_slots)
                answers = [self._answer(view, *case, order) for case in zip(given, so_far, strict=True)]
                site_seconds[view.site] = time.thread_time() - site_started
                for request, before, answer in zip(requests, so_far, answers, strict=True):
                    request[view.rows[answer != before]] = answer[answer != before]
        decision = best_repaired(problem, self.scheme, requests)
        controller_seconds = time.thread_time() - started - site_seconds.sum()
        return Rounds(decision, tuple(requests), colours, site_seconds, float(controller_seconds))

    def _answer(self, view: View, plan: BandPlan, so_far: Allocation, order: Ints) -> Allocation:
        """Return one site's choice. `plan`, `so_far` and the result cover only the links of its view."""
        p, one_radio = view.tables, scheme_named(self.scheme).one_radio
        modes = p.links["mode"]
        receiving_radios = 2 * p.links["rx"] + ((modes == OUTBAND) & (not one_radio))
        taken = np.zeros(2 * len(p.nodes), np.bool_)
        taken[receiving_radios[so_far & (modes != CELLULAR)]] = True
        free = plan.allowed & view.own_links & ~taken[receiving_radios]
        allowed = unbanned(p, so_far, free, order, float(self.rho), False)
        return climb(p, so_far, allowed, plan.split, order, False, one_radio)


def colours_of(sites_m: Floats, reach_m: float) -> Ints:
    """Give each site in turn the lowest colour that no earlier site within `reach_m` has."""
    colours = np.zeros(len(sites_m), np.int64)
    near = np.linalg.norm(sites_m[:, None] - sites_m, axis=2) <= reach_m
    for site in range(1, len(sites_m)):
        used = set(colours[:site][near[site, :site]].tolist())
        colours[site] = next(colour for colour in itertools.count() if colour not in used)
    return colours
