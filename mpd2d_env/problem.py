"""One interval's decision problem: what agents are given, and where their answers are judged."""

import functools
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.bridge import entries
from mpd2d_env.bridge.graph import LinkGraph, graph_of
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.inputs import snapshot as snapshots
from mpd2d_env.model.judging.constraints import broken_constraints
from mpd2d_env.model.radio.user_gains import tabulate_gains
from mpd2d_env.model.tables import ENB, MODES, NONE, REWARDS, Scores, Tables, empty_scores
from mpd2d_env.outcome import Outcome, info_keys
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.schemes import scheme_named
from mpd2d_env.spaces import Observation, layout_of

Links = Allocation | Iterable[Sequence[Any]]  # a mask over `Problem.candidates`, or [tx, rx, mode] lists
CONSTRAINTS = ("technology", "interference", "flow")


class Problem:
    """The candidates, rates, tolerances and weights of one interval. It never changes.

    Get one from `env.unwrapped.problem()` or `Problem.from_snapshot`. Wherever a method takes `links`,
    they are an allocation (a Boolean mask over `candidates`) or a list of `[tx, rx, mode]`.
    """

    def __init__(self, config: Config, tables: Tables, env_config: Config | None = None) -> None:
        head = tables.head[0]
        self.config = config
        self.env_config = env_config or config
        """The parameters of its environment, which decide the keys of `observation()` and of `info`.

        They differ from `config` only in an episode that started from a snapshot.
        """
        self._tables = tables._replace(
            slots=tables.slots[: head["n_slots"]],
            links=tables.links[: head["n_links"]],
            flows=tables.flows[: head["n_flows"]],
            paths=tables.paths[: head["n_paths"]],
            backlog_bits=tables.backlog_bits[: head["n_flows"]],
            gains=tables.gains if head["has_gains"] else np.zeros((0, 0)),
            sites=tables.sites[: head["n_sites"]],
            site_gains=tables.site_gains[: head["first_downlink_row"] + head["n_sites"]],
        )
        self._tables = self._copied()

    @classmethod
    def from_snapshot(cls, snapshot: Mapping[str, Any] | str | Path) -> Self:
        """The problem of a snapshot, given as a mapping or as the path of a file."""
        return cls(*snapshots.load(snapshot))

    def snapshot(self, complete: bool = False) -> dict[str, Any]:
        """The problem as plain JSON values.

        Velocities and the links that were on matter only with traffic or link set-up, and are otherwise left
        out unless the snapshot is to be `complete`.
        """
        return snapshots.dump(self.config, self._tables, self.env_config, complete)

    def with_equal_weights(self) -> Self:
        """The same cell as an agent without memory sees it."""
        tables = self._copied()
        entries.forget(tables)
        return type(self)(self.config.replace(memory="none"), tables, self.env_config)

    def with_split_held(self) -> Self:
        """The same cell, with overlay taking its portion of the uplink band even while no link uses it."""
        tables = self._copied()
        tables.head["holds_split"] = True
        return type(self)(self.config, tables, self.env_config)

    def tables(self) -> Tables:
        """The whole problem as the arrays that compiled code takes; see `mpd2d_env.kernels`.

        Each call gives a new copy, so nothing that is written to it changes the problem or its scores.
        """
        tables = self._copied()
        if tables.head[0]["draws_gains"] and not tables.head[0]["has_gains"]:
            tables.head["has_gains"] = True
            return tables._replace(gains=self._drawn_gains.copy())
        return tables

    def _copied(self) -> Tables:
        return Tables(*map(_copy, self._tables))

    @functools.cached_property
    def _drawn_gains(self) -> Floats:
        """A step draws only the gains that it needs, but a solver asks for each many times."""
        tabulate_gains(self._tables, gains := np.zeros((self.n_users + 1,) * 2), False)
        return gains

    # What there is to decide

    @property
    def n_links(self) -> int:
        """The number of candidate links."""
        return len(self._tables.links)

    @property
    def n_users(self) -> int:
        """N, the users or slots for users."""
        return len(self._tables.nodes) - 1

    @property
    def interval(self) -> int:
        """How many intervals of the episode came before this one. A snapshot starts an episode: 0."""
        return int(self._tables.head[0]["interval"])

    @property
    def positions_m(self) -> Floats:
        """(N + 1, 2), the eNB first. It is at the origin, and stands for all of `sites_m`."""
        return _columns(self._tables.nodes, "x_m", "y_m")

    @property
    def sites_m(self) -> Floats:
        """(sites, 2) where the sites stand."""
        return _columns(self._tables.sites, "x_m", "y_m")

    @property
    def serving(self) -> Ints:
        """(N + 1,) each user's serving site, as a row of `sites_m`; -1 for the eNB and an absent user."""
        serving = np.where(self._tables.nodes["present"], self._tables.nodes["site"], NONE)
        serving[ENB] = NONE
        return serving

    @property
    def velocities_mps(self) -> Floats:
        """(N + 1, 2), the eNB first."""
        return _columns(self._tables.nodes, "vx_mps", "vy_mps")

    @property
    def present(self) -> NDArray[np.bool_]:
        """(N + 1,) which nodes are in the cell."""
        return self._tables.nodes["present"].copy()

    @property
    def ages(self) -> Ints:
        """(N + 1,) the intervals that each node has lived; 0 for somebody who has just come into a slot."""
        return self._tables.nodes["age"].copy()

    @property
    def weights(self) -> Floats:
        """(N + 1,) per bit: z is the dot product of these and the utilities."""
        return self._tables.nodes["weight"].copy()

    @property
    def flows(self) -> Ints:
        """(flows, 2) source and destination."""
        return _columns(self._tables.flows, "source", "destination")

    @property
    def backlog_bits(self) -> Floats:
        """(flows, D) by age, oldest first, this interval's arrivals included. D is 0 without traffic."""
        return self._tables.backlog_bits.copy()

    @property
    def links_were_on(self) -> Allocation:
        """(links,) the D2D candidates that were active in the last interval, and so need no set-up."""
        return self._tables.links["was_on"].copy()

    @property
    def candidates(self) -> Ints:
        """(links, 3) tx, rx and index into `MODES` of every candidate link."""
        return _columns(self._tables.links, "tx", "rx", "mode")

    def link_values(self, overlay: bool = True) -> Floats:
        """(links,) what each D2D link, or one flow's share on a cellular link, adds to z.

        The values are those with or without `overlay` taking its band, and before the LTE baseline energy.
        """
        return entries.link_values(self._tables, self.config.overlay_portion if overlay else 0.0)

    def graph(self, least_share: float = 0.01) -> LinkGraph:
        """The conflicts and the interference between the candidates, as edge arrays.

        An interference edge is listed if it takes at least `least_share` of its link's tolerance.
        """
        return graph_of(self.tables(), least_share)

    def legacy(self) -> Allocation:
        """The allocation that holds exactly the flows' legacy paths. It is always feasible."""
        return self.repair(np.zeros(len(self._tables.links), np.bool_))

    # Two spellings of an allocation

    def allocation(self, links: Links) -> Allocation:
        """`links` as a mask over the candidates."""
        size = len(self._tables.links)
        if isinstance(links, np.ndarray) and links.dtype == np.bool_:
            if links.shape != (size,):
                raise InputError(
                    f"allocation: should have shape ({size},), one per candidate, got {links.shape}"
                )
            return np.array(links, order="C", copy=None if links.flags.writeable else True)
        if not isinstance(links, Iterable) or isinstance(links, str | Mapping):
            raise InputError(f"links: should be a list of [tx, rx, mode], got {reprlib.repr(links)}")
        mask = np.zeros(size, np.bool_)
        for position, link in enumerate(links):
            index = self._index_of(link, f"links[{position}]")
            if mask[index]:
                raise InputError(f"links[{position}]: {list(link)} is listed twice")
            mask[index] = True
        return mask

    def links(self, links: Links) -> list[list[Any]]:
        """`links` as a sorted list of `[tx, rx, mode]`, the mode by name."""
        return sorted(
            [tx, rx, MODES[mode]] for tx, rx, mode in self.candidates[self.allocation(links)].tolist()
        )

    @functools.cached_property
    def _indices(self) -> dict[tuple[int, int, str], int]:
        return {(tx, rx, MODES[mode]): i for i, (tx, rx, mode) in enumerate(self.candidates.tolist())}

    def _index_of(self, link: Any, place: str) -> int:
        match link.tolist() if isinstance(link, np.ndarray) else link:
            case [tx, rx, str(mode)] if _is_number(tx) and _is_number(rx):
                if mode not in MODES:
                    raise InputError(f"{place}: {unknown('mode', mode, MODES)}")
                if (tx, rx, mode) in self._indices:
                    return self._indices[tx, rx, mode]
                offered = [other for other in MODES if (tx, rx, other) in self._indices]
                why = f"it can be {' or '.join(offered)}" if offered else "no flow's path has that hop"
                raise InputError(f"{place}: [{tx}, {rx}, {mode!r}] is no candidate link: {why}")
        raise InputError(f"{place}: should be [tx, rx, mode] with the mode by name, got {reprlib.repr(link)}")

    # Judging an allocation

    def violations(self, links: Links, scheme: str = "mpd2d") -> list[str]:
        """The kinds of constraint that `links` break. A mode outside the scheme counts as technology."""
        allocation, rules = self.allocation(links), scheme_named(scheme)
        technology, interference, flow = broken_constraints(self._tables, allocation, rules.one_radio)
        if len(rules.modes) < len(MODES):
            technology |= any(
                MODES[mode] not in rules.modes for mode in self._tables.links["mode"][allocation]
            )
        return [
            kind for kind, broken in zip(CONSTRAINTS, (technology, interference, flow), strict=True) if broken
        ]

    def repair(self, links: Links) -> Allocation:
        """The feasible allocation that the environment would apply if asked for `links`."""
        requested = self.allocation(links)
        repaired = np.empty_like(requested)
        entries.repair_request(self._tables, requested, repaired)
        return repaired

    def objective(self, links: Links) -> float:
        """z alone, for feasible `links`."""
        return entries.objective(self._tables, self.allocation(links))

    def score(self, links: Links, following: "Problem | None" = None) -> Outcome:
        """Everything that feasible `links` yield. It does not check them: see `violations`.

        With traffic, the problem of the `following` interval tells which flows end. Their backlog is then
        lost, as in the environment.
        """
        scores = self._empty_scores()
        entries.score_allocation(self._tables, self.allocation(links), scores)
        if following is not None and self.config.has_traffic:
            entries.end_flows(self._tables, _ending_flows(self, following), scores)
        return Outcome.from_scores(scores, info_keys(self.env_config))

    def unserved_flows(self, outcome: Outcome) -> NDArray[np.bool_]:
        """(flows,) which flows have no live path with a usable rate on each hop, in this problem's outcome.

        A link that is still being set up counts with the rate that it will have.
        """
        paths, usable = self._tables.paths, np.zeros(self._tables.head[0]["n_hops"], np.bool_)
        usable[outcome.usable_hops] = True
        served = paths["flow"][usable[paths["first_hop"]] & usable[paths["last_hop"]]]
        return np.bincount(served, minlength=len(self._tables.flows)) == 0

    def reward(self, links: Links, name: str) -> float:
        """One built-in reward alone, for feasible `links`."""
        if name not in REWARDS:
            raise unknown("reward", name, REWARDS)
        return entries.reward(self._tables, self.allocation(links), REWARDS.index(name), self._empty_scores())

    def _empty_scores(self) -> Scores:
        return empty_scores(self.n_users, self.n_links, len(self._tables.flows))

    # The problem as the environment presents it, for policies that were trained there

    def observation(self) -> Observation:
        """What the environment shows of this interval."""
        return layout_of(self.env_config).observation(self._observe()[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """For each entry of the action in turn, which choices name nothing or a candidate link."""
        return self._observe()[1]

    def requested_by(self, action: Any) -> Allocation:
        """The links that an action asks for, before any repair."""
        self.check_slots()
        places, choices = self._encoding
        return layout_of(self.config).checked_action(action)[places] == choices

    def action_for(self, links: Links) -> Ints:
        """The action that asks for exactly these links."""
        self.check_slots()
        action, chosen = np.zeros(3 * self.n_users, np.int64), self.allocation(links)
        places, choices = (column[chosen] for column in self._encoding)
        action[places] = choices
        if np.count_nonzero(action) < len(places):
            culprit = np.bincount(places).argmax() // 3 + 1
            raise InputError(f"links: user {culprit} sends twice on one radio, which no action can ask for")
        return action

    def action_entries(self) -> Ints:
        """(links,) the index of the action's entry that can ask for each candidate."""
        return self._encoding[0].copy()

    @functools.cached_property
    def _encoding(self) -> tuple[Ints, Ints]:
        places, choices = np.empty((2, len(self._tables.links)), np.int64)
        entries.encode_links(self._tables, self.config.max_neighbours, places, choices)
        return places, choices

    def check_slots(self) -> None:
        """Refuse a snapshot in which a user has more neighbours than actions and observations have slots."""
        degrees = self._tables.nodes["end_slot"] - self._tables.nodes["first_slot"]
        if degrees.max() > self.config.max_neighbours:
            raise InputError(
                f"neighbours: user {degrees.argmax()} has {degrees.max()}, more than the spaces hold; "
                f"max_neighbours is {self.config.max_neighbours} and should be at least {degrees.max()}"
            )

    def _observe(self) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        layout = layout_of(self.env_config)
        row, mask = np.empty(layout.row_size, np.float32), np.empty(layout.mask_size, np.bool_)
        self.check_slots()
        entries.observe_problem(
            self._tables,
            self.config.cell_radius_m,
            self.config.max_neighbours,
            self.env_config.has_sites,
            row,
            mask,
        )
        return row, mask

    def __repr__(self) -> str:
        sizes = self.n_users, len(self._tables.flows), len(self._tables.links)
        return "<Problem: {} users, {} flows, {} candidate links>".format(*sizes)


def _ending_flows(before: Problem, after: Problem) -> Ints:
    """The flows that are gone in the next interval, or that have somebody else at one end."""
    if after.n_users != before.n_users:
        raise InputError(
            f"following: should be the next interval of a cell of {before.n_users} users, "
            f"got one of {after.n_users}"
        )
    old, new = (problem.flows @ (before.n_users + 1, 1) for problem in (before, after))
    goes_on = np.isin(old, new) & (after.ages[before.flows] > 0).all(axis=1)
    return np.flatnonzero(~goes_on)


def _columns(table: Records, *names: str) -> NDArray[Any]:
    return np.stack([table[name] for name in names], axis=1)


def _copy(array: NDArray[Any]) -> NDArray[Any]:
    """A copy byte by byte, which for records is ten times as fast as NumPy's field by field."""
    return np.frombuffer(bytearray(array.view(np.uint8)), array.dtype).reshape(array.shape)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)
