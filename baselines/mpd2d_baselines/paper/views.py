"""The controller of distributed DEMM gives each site a view: the problem's tables, cut to what it sees."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.kernels import CELLULAR, ENB, NONE, Tables

Mask = NDArray[np.bool_]


class View(NamedTuple):
    """A view is one site's part of a problem. Its nodes, links and other rows are renumbered in order."""

    site: int
    tables: Tables
    rows: Ints  # (links,) the same links among the problem's candidates
    own_links: Allocation  # (links,) the D2D links that the site's own users send on
    own_slots: Ints  # the neighbour slots of the site's own users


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
    own_x_m, own_y_m, near = x_m[own], y_m[own], among.copy()
    for all_m, own_m in ((x_m, own_x_m), (y_m, own_y_m)):  # a box spares most of the distances
        near &= (own_m.min() - all_m <= horizon_m) & (all_m - own_m.max() <= horizon_m)
    squared_m2 = (x_m[near] - own_x_m[:, None]) ** 2 + (y_m[near] - own_y_m[:, None]) ** 2
    near[near.nonzero()] = np.sqrt(squared_m2.min(axis=0)) <= horizon_m
    return near


class _Kept:
    """This holds the rows that a view keeps of one table, and maps their old numbers to their new ones."""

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
        for name, kept in (
            ("sites", sites),
            ("slots", slots),
            ("flows", flows),
            ("paths", paths),
            ("hops", hops),
        ):
            view.head[f"n_{name}"] = len(kept.rows)
        view.head["first_downlink_row"] = 0
        return view, links.rows


def _marked(size: int, rows: Ints) -> Mask:
    mask = np.zeros(size, np.bool_)
    mask[rows] = True
    return mask
