"""Distributed DEMM, after the sketch at the end of the paper's flow-policy results (section 6).

A controller gives each site a *view*: the problem's tables, cut down to the users that the site sees.
"""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.plans import BandPlan, plans_for
from mpd2d_baselines.paper.heuristics import best_repaired, check_rho, climb, unbanned
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND, Tables
from mpd2d_env.settings.presets import scheme_named

Mask = NDArray[np.bool_]


class View(NamedTuple):
    """One site's part of a problem. Its nodes, links and other rows are renumbered in order."""

    site: int
    tables: Tables
    rows: Ints  # (links,) the same links among the problem's candidates
    own_links: Allocation  # (links,) the D2D links that the site's own users send on
    own_slots: Ints  # the neighbour slots of the site's own users


@dataclass(frozen=True, eq=False)
class Rounds:
    """How one decision of `DistributedDemm` came about.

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
        """The rounds' time if each site had a processor: the sum of each round's slowest site."""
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
        """Let the sites decide in rounds, and repair their joint answer. `rng` orders their links."""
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
        return climb(p, so_far, BandPlan(allowed, plan.split), order, False, one_radio)


def colours_of(sites_m: Floats, reach_m: float) -> Ints:
    """Give each site in turn the lowest colour that no earlier site within `reach_m` has."""
    colours = np.zeros(len(sites_m), np.int64)
    near = np.linalg.norm(sites_m[:, None] - sites_m, axis=2) <= reach_m
    for site in range(1, len(sites_m)):
        used = set(colours[:site][near[site, :site]].tolist())
        colours[site] = next(colour for colour in itertools.count() if colour not in used)
    return colours


def views_of(problem: Problem, p: Tables, horizon_m: float) -> Iterator[View]:
    """Yield a view for each site that has users. It holds them, and the users within their horizon."""
    serving, (x_m, y_m), cutter = problem.serving, problem.positions_m.T.copy(), _Cutter(p)
    for site in np.unique(serving[serving != NONE]).tolist():
        own = serving == site
        seen = own | _within(horizon_m, x_m, y_m, own, among=~own & (serving != NONE))
        seen[ENB] = True
        tables, rows = cutter.cut(seen)
        own, links, slots = own[seen], tables.links, tables.slots
        own_links = own[links["tx"]] & (links["mode"] != CELLULAR)
        yield View(site, tables, rows, own_links, own[slots["neighbour"][slots["reverse"]]].nonzero()[0])


def _within(horizon_m: float, x_m: Floats, y_m: Floats, own: Mask, among: Mask) -> Mask:
    """Return a mask of the users `among` that are within `horizon_m` of one of the users `own`."""
    own_x_m, own_y_m, near = x_m[own], y_m[own], among.copy()
    for all_m, own_m in ((x_m, own_x_m), (y_m, own_y_m)):  # a box spares most of the distances
        near &= (own_m.min() - all_m <= horizon_m) & (all_m - own_m.max() <= horizon_m)
    squared_m2 = (x_m[near] - own_x_m[:, None]) ** 2 + (y_m[near] - own_y_m[:, None]) ** 2
    near[near.nonzero()] = np.sqrt(squared_m2.min(axis=0)) <= horizon_m
    return near


class _Kept:
    """The rows that a view keeps of one table, and the map from their old numbers to their new ones."""

    def __init__(self, mask: Mask) -> None:
        self.mask, self.rows = mask, mask.nonzero()[0]
        self.places = np.full(len(mask) + 1, NONE)  # by old row; the last entry is the one that NONE indexes
        self.places[self.rows] = np.arange(len(self.rows))

    def of(self, table: NDArray[Any]) -> NDArray[Any]:
        return table.take(self.rows, axis=0)

    def renumber(self, table: Records, *columns: str) -> None:
        """Point these columns at the new rows, or at NONE for a row that is not kept."""
        for name in columns:
            table[name] = self.places[table[name]]

    def renumber_bounds(self, table: Records, *columns: str) -> None:
        """Renumber columns that hold the start or the end of a range of rows."""
        for name in columns:
            table[name] = self.rows.searchsorted(table[name])


class _Cutter:
    """Cuts views out of a problem's tables. It keeps contiguous copies of the columns that each cut reads."""

    def __init__(self, p: Tables) -> None:
        self._p = p
        self._slot_ends = p.slots["neighbour"].copy(), p.slots["neighbour"][p.slots["reverse"]]
        self._link_ends = p.links["tx"].copy(), p.links["rx"].copy()
        source, destination = p.flows["source"], p.flows["destination"]
        self._flow_users = (
            np.where(source == ENB, destination, source),
            np.where(destination == ENB, source, destination),
        )
        self._path_hops = p.paths["first_hop"].copy(), p.paths["last_hop"].copy()

    def cut(self, seen: Mask) -> tuple[Tables, Ints]:
        """Return the tables of the nodes `seen`, and the rows that their links have in the whole problem.

        They hold the links among those nodes, their flows, and the paths over those links. A flow to or from
        a user out of sight ends at the eNB, and keeps the visible half of its legacy path.
        """
        p, nodes = self._p, _Kept(seen)
        slots = _Kept(seen[self._slot_ends[0]] & seen[self._slot_ends[1]])
        links = _Kept(seen[self._link_ends[0]] & seen[self._link_ends[1]])
        flows = _Kept(seen[self._flow_users[0]] | seen[self._flow_users[1]])
        hops = _Kept(_marked(p.head[0]["n_hops"], p.links["hop"][links.rows]))
        sites = _Kept(_marked(len(p.sites), p.nodes["site"][nodes.rows[1:]]))
        legacy = _marked(len(p.paths), p.flows["first_path"][flows.rows])
        paths = _Kept(legacy | (hops.mask[self._path_hops[0]] & hops.mask[self._path_hops[1]]))
        view = p._replace(
            head=p.head.copy(),
            nodes=nodes.of(p.nodes),
            slots=slots.of(p.slots),
            links=links.of(p.links),
            flows=flows.of(p.flows),
            paths=paths.of(p.paths),
            gains=p.gains[nodes.rows[:, None], nodes.rows] if p.head[0]["has_gains"] else p.gains,
            wifi_shares=p.wifi_shares[: len(nodes.rows)],
            backlog_bits=flows.of(p.backlog_bits),
            sites=sites.of(p.sites),
            site_gains=p.site_gains[sites.rows[:, None], nodes.rows],
        )

        sites.renumber(view.nodes[1:], "site")
        slots.renumber_bounds(view.nodes, "first_slot", "end_slot")
        links.renumber(view.nodes, "downlink", "uplink")

        nodes.renumber(view.slots, "neighbour")
        slots.renumber(view.slots, "reverse")
        links.renumber(view.slots, "underlay", "overlay", "outband")

        nodes.renumber(view.links, "tx", "rx")
        hops.renumber(view.links, "hop")
        slots.renumber(view.links, "slot")
        sites.renumber(view.links, "site")

        for end in ("source", "destination"):
            view.flows[end] = np.maximum(nodes.places[view.flows[end]], ENB)
        paths.renumber_bounds(view.flows, "first_path", "end_path")

        first, last = hops.places[view.paths["first_hop"]], hops.places[view.paths["last_hop"]]
        view.paths["first_hop"] = np.where(first == NONE, last, first)
        view.paths["last_hop"] = np.where(last == NONE, first, last)
        links.renumber(view.paths, "uplink", "downlink")
        nodes.renumber(view.paths, "relay")
        flows.renumber(view.paths, "flow")

        links.renumber_bounds(view.head, "n_downlinks", "n_cellular", "n_links")
        counted = {"n_sites": sites, "n_slots": slots, "n_flows": flows, "n_paths": paths, "n_hops": hops}
        for name, kept in counted.items():
            view.head[name] = len(kept.rows)
        view.head["first_downlink_row"] = 0
        return view, links.rows


def _marked(size: int, rows: Ints) -> Mask:
    mask = np.zeros(size, np.bool_)
    mask[rows] = True
    return mask
