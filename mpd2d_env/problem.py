"""A `Problem` is one interval's decision: agents are given it, and their answers are judged by it."""

import functools
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import snapshot as snapshots
from mpd2d_env.arrays import Allocation, Floats, Ints, Records
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.model import entries
from mpd2d_env.model.constraints import broken_constraints
from mpd2d_env.model.graph import LinkGraph, graph_of
from mpd2d_env.model.propagation import tabulate_gains
from mpd2d_env.model.tables import (
    CONSTRAINTS,
    ENB,
    MODES,
    NONE,
    OUTBAND,
    REWARDS,
    Scores,
    Tables,
    empty_scores,
)
from mpd2d_env.outcome import Outcome, info_keys
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.presets import scheme_named
from mpd2d_env.spaces import Observation, layout_of

Links = Allocation | Iterable[Sequence[Any]]  # a mask over `Problem.candidates`, or [tx, rx, mode] lists


class Problem:
    """A problem holds the candidate links, rates, tolerances and weights of one interval, and never changes.

    Get one from `env.unwrapped.problem()` or `Problem.from_snapshot`. Node 0 is the base station (the eNB),
    and nodes 1 to N are the users. Wherever a method takes `links`, they are either an allocation, which is a
    Boolean mask of shape (links,) over `candidates`, or a list of `[tx, rx, mode]` with the mode by name.

    Args:
        config: The parameters of this interval.
        tables: The arrays of the compiled model, as `tables()` returns them. They are copied.
        env_config: The parameters of the environment, if they differ from `config`.
    """

    def __init__(self, config: Config, tables: Tables, env_config: Config | None = None) -> None:
        head = tables.head[0]
        self.config = config
        self.env_config = env_config or config
        """These are the environment's parameters, which decide the keys of `observation()` and of `info`.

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
        """Build the problem that a snapshot describes.

        Args:
            snapshot: A mapping such as `snapshot()` returns, or the path of a JSON, TOML or YAML file with
                one.

        Returns:
            The problem, as interval 0 of an episode.

        Raises:
            InputError: The file cannot be read, or the snapshot is not valid.
        """
        return cls(*snapshots.load(snapshot))

    def snapshot(self, complete: bool = False) -> dict[str, Any]:
        """Describe the problem in plain JSON values, from which `from_snapshot` rebuilds it.

        Args:
            complete: Whether always to include the velocities and the links that were on. They matter only
                with traffic or link set-up, and are otherwise left out.

        Returns:
            The snapshot, as a dictionary.
        """
        return snapshots.dump(self.config, self._tables, self.env_config, complete)

    def with_equal_weights(self) -> Self:
        """Show the same cell as an agent without memory sees it.

        Returns:
            A new problem, in whose objective z every node has the same weight.
        """
        tables = self._copied()
        entries.forget(tables)
        return type(self)(self.config.replace(memory="none"), tables, self.env_config)

    def with_split_held(self) -> Self:
        """Show the same cell with overlay taking its portion of the uplink band even if no link uses it.

        Returns:
            A new problem, in which the first overlay link costs the uplinks nothing more.
        """
        tables = self._copied()
        tables.head["holds_split"] = True
        return type(self)(self.config, tables, self.env_config)

    def tables(self, with_gains: bool = True) -> Tables:
        """Give the whole problem as the arrays that compiled code takes; see `mpd2d_env.kernels`.

        Args:
            with_gains: Whether to tabulate the gains between all users where shadowing or a channel draws
                them. `d2d_gain` needs that table, whose size grows with the square of the users.

        Returns:
            A new copy of the tables, so nothing that is written to it changes the problem or its scores.
        """
        tables = self._copied()
        if with_gains and tables.head[0]["draws_gains"] and not tables.head[0]["has_gains"]:
            tables.head["has_gains"] = True
            return tables._replace(gains=self._drawn_gains.copy())
        return tables

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(self.config, self._tables, self.env_config)

    def _copied(self) -> Tables:
        return Tables(*map(_copy, self._tables))

    @functools.cached_property
    def _drawn_gains(self) -> Floats:
        """This tabulates all gains once. A step draws only those it needs, but a solver reads each often."""
        tabulate_gains(self._tables, gains := np.zeros((self.n_users + 1,) * 2), False)
        return gains

    # What there is to decide

    @property
    def n_links(self) -> int:
        """This is the number of candidate links."""
        return len(self._tables.links)

    @property
    def n_users(self) -> int:
        """This is N, the number of seats for users. `present` says which of them are taken."""
        return len(self._tables.nodes) - 1

    @property
    def interval(self) -> int:
        """This counts the episode's intervals before the present one. It is 0 for a snapshot."""
        return int(self._tables.head[0]["interval"])

    @property
    def positions_m(self) -> Floats:
        """The nodes' positions in metres have shape (N + 1, 2).

        The eNB comes first. It is at the origin, and stands for all of `sites_m`.
        """
        return _columns(self._tables.nodes, "x_m", "y_m")

    @property
    def sites_m(self) -> Floats:
        """The positions of the base station sites in metres have shape (sites, 2)."""
        return _columns(self._tables.sites, "x_m", "y_m")

    @property
    def serving(self) -> Ints:
        """Each node's serving site is given as a row of `sites_m`, with shape (N + 1,).

        It is -1 for the eNB and for an empty seat.
        """
        serving = np.where(self._tables.nodes["present"], self._tables.nodes["site"], NONE)
        serving[ENB] = NONE
        return serving

    @property
    def velocities_mps(self) -> Floats:
        """The nodes' velocities in metres per second have shape (N + 1, 2), with the eNB first."""
        return _columns(self._tables.nodes, "vx_mps", "vy_mps")

    @property
    def present(self) -> NDArray[np.bool_]:
        """This mask of shape (N + 1,) says which nodes are in the cell."""
        return self._tables.nodes["present"].copy()

    @property
    def ages(self) -> Ints:
        """The nodes' ages in intervals have shape (N + 1,). A user who has just taken a seat has age 0."""
        return self._tables.nodes["age"].copy()

    @property
    def weights(self) -> Floats:
        """The weights, per bit and of shape (N + 1,), give z as their dot product with the utilities."""
        return self._tables.nodes["weight"].copy()

    @property
    def flows(self) -> Ints:
        """Each flow is a row of its source and destination nodes, so the shape is (flows, 2)."""
        return _columns(self._tables.flows, "source", "destination")

    @property
    def backlog_bits(self) -> Floats:
        """The flows' waiting bits are given by age, oldest first, with shape (flows, D).

        They include this interval's arrivals. D is the number of intervals in which a bit can be carried, and
        is 0 without traffic.
        """
        return self._tables.backlog_bits.copy()

    @property
    def links_were_on(self) -> Allocation:
        """This mask of shape (links,) marks the D2D candidates that were active in the last interval.

        They need no time to be set up.
        """
        return self._tables.links["was_on"].copy()

    @property
    def candidates(self) -> Ints:
        """Each candidate link is a row of its sender, receiver and index into `MODES`: shape (links, 3)."""
        return _columns(self._tables.links, "tx", "rx", "mode")

    def relay_paths(self) -> Ints:
        """List the two-hop paths, on which a neighbour relays a user's flow from or to the eNB.

        Returns:
            An array of shape (paths, 4). A row has the flow, as an index into `flows`, and three indices into
            `candidates`: the user's own cellular link for that flow, the WiFi link of the hop between the two
            users, and the relay's cellular link.
        """
        p = self._tables
        paths, wifi_links = p.paths[p.paths["relay"] != ENB], np.flatnonzero(p.links["mode"] == OUTBAND)
        own = p.paths["first_hop"][p.flows["first_path"][paths["flow"]]]
        cellular, d2d = np.sort(
            _columns(paths, "first_hop", "last_hop")
        ).T  # Cellular hops are numbered first.
        return np.stack([paths["flow"], own, wifi_links[d2d - p.head[0]["n_cellular"]], cellular], axis=1)

    def link_values(self, overlay: bool = True) -> Floats:
        """Compute what each candidate link adds to the objective z, before the LTE baseline energy.

        Args:
            overlay: Whether overlay takes its portion of the uplink band. Without it, overlay links carry
                nothing, and uplinks and underlay links have the whole band.

        Returns:
            An array of shape (links,), in units of z. For a cellular link it holds the value of one flow's
                share.
        """
        return entries.link_values(self._tables, self.config.overlay_portion if overlay else 0.0)

    def link_capacities(self) -> Floats:
        """Compute what each candidate link would carry if it were up and no other link were active.

        Returns:
            An array of shape (links,), in bits per interval. An LTE link has a whole band to itself, and a
            WiFi link has no contenders. Unlike `link_values`, it does not depend on anybody's satisfaction.
        """
        return entries.link_capacities(self._tables)

    def graph(self, least_share: float = 0.01) -> LinkGraph:
        """List the conflicts and the interference between the candidate links, as edge arrays.

        Args:
            least_share: An interference edge is listed only if it takes at least this share, from 0 to 1, of
                the tolerance of the link that hears it.

        Returns:
            A graph with a node for each candidate link, in the shapes that PyTorch Geometric uses.
        """
        return graph_of(self.tables(), least_share)

    def legacy(self) -> Allocation:
        """Build the legacy allocation, in which every flow goes through the eNB and no D2D link is active.

        Returns:
            A Boolean mask of shape (links,). It is always feasible.
        """
        return self.repair(np.zeros(len(self._tables.links), np.bool_))

    # Converting between a mask and a list of links

    def allocation(self, links: Links) -> Allocation:
        """Convert links to a mask over the candidates.

        Args:
            links: A list of `[tx, rx, mode]`, or a Boolean mask of shape (links,), which is only checked.

        Returns:
            A new Boolean mask of shape (links,).

        Raises:
            InputError: A link is no candidate or is listed twice, or a mask has the wrong shape.
        """
        size = len(self._tables.links)
        if isinstance(links, np.ndarray) and links.dtype == np.bool_:
            if links.shape != (size,):
                raise InputError(
                    f"allocation: should have shape ({size},), one per candidate, got {links.shape}"
                )
            return np.array(links)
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
        """Convert links to a list that people and JSON can read.

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.

        Returns:
            A sorted list of `[tx, rx, mode]`, with the mode by name.
        """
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
        """Check links against the constraints (Eq. 9).

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.
            scheme: The scheme whose rules apply. A mode outside it breaks the technology constraint.

        Returns:
            Those of `technology`, `interference` and `flow` that are broken. Feasible links give an empty
                list.
        """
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
        """Make links feasible as the environment does, by dropping some and restoring legacy links.

        Args:
            links: The request, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.

        Returns:
            A feasible Boolean mask of shape (links,). A request that is feasible already is left as it is.
        """
        requested = self.allocation(links)
        repaired = np.empty_like(requested)
        entries.repair_request(self._tables, requested, repaired)
        return repaired

    def repairs(self, links: Links) -> dict[str, int]:
        """Count the links that `repair` changes in a request, by the constraint that makes it change them.

        Args:
            links: The request, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.

        Returns:
            Three counts. A link is dropped for `technology` if another requested link takes its radio,
            and for `interference` if it does not fit beside the others. `flow` counts the legacy links that
            are restored, and the inband links that give up a radio to those.
        """
        requested = self.allocation(links)
        counts = entries.repair_request(self._tables, requested, np.empty_like(requested))
        return dict(zip(CONSTRAINTS, counts, strict=True))

    def objective(self, links: Links) -> float:
        """Compute the paper's objective z alone, which is quicker than `score`.

        Args:
            links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.

        Returns:
            The sum of the nodes' utilities in bits, each times its entry in `weights`. It has no unit.
        """
        return entries.objective(self._tables, self.allocation(links))

    def score(self, links: Links, following: "Problem | None" = None) -> Outcome:
        """Compute everything that feasible links yield. It does not check them, which `violations` does.

        Args:
            links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
            following: The problem of the next interval, which with traffic tells which flows end. Their
                backlog is then lost, as in the environment.

        Returns:
            The outcome, with z, the utilities, satisfaction, throughput, energy and rewards.
        """
        scores = self._empty_scores()
        entries.score_allocation(self._tables, self.allocation(links), scores)
        if following is not None and self.config.has_traffic:
            entries.end_flows(self._tables, following._tables, _ending_flows(self, following), scores)  # noqa: SLF001
        return Outcome.from_scores(scores, info_keys(self.env_config))

    def unserved_flows(self, outcome: Outcome) -> NDArray[np.bool_]:
        """Find the flows that have no live path with a usable rate on each hop.

        A link that is still being set up counts with the rate that it will have.

        Args:
            outcome: An outcome of this problem, as `score` returns it.

        Returns:
            A Boolean mask of shape (flows,).
        """
        paths, usable = self._tables.paths, np.zeros(self._tables.head[0]["n_hops"], np.bool_)
        usable[outcome.usable_hops] = True
        served = paths["flow"][usable[paths["first_hop"]] & usable[paths["last_hop"]]]
        return np.bincount(served, minlength=len(self._tables.flows)) == 0

    def reward(self, links: Links, name: str) -> float:
        """Compute one built-in reward alone, which is quicker than `score`.

        Args:
            links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
            name: One of `REWARDS`.

        Returns:
            The reward that an environment with `reward=name` gives for these links.
        """
        if name not in REWARDS:
            raise unknown("reward", name, REWARDS)
        return entries.reward(self._tables, self.allocation(links), REWARDS.index(name), self._empty_scores())

    def contributions(self, links: Links, name: str) -> Floats:
        """Compute what each user's own choice adds to a built-in reward.

        That is the reward of the links, less the reward if that user alone asked for its legacy links in
        place of its own three entries of the action. Both requests are repaired as in the environment.

        Args:
            links: The links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
            name: One of `REWARDS`.

        Returns:
            An array of shape (N,), in the reward's units. Entry 0 belongs to user 1.
        """
        if name not in REWARDS:
            raise unknown("reward", name, REWARDS)
        room = self._empty_scores(), self._empty_scores()
        return entries.contributions(self._tables, self.allocation(links), REWARDS.index(name), *room)

    def _empty_scores(self) -> Scores:
        return empty_scores(self.n_users, self.n_links, len(self._tables.flows))

    # The problem as the environment presents it, for policies that were trained there

    def observation(self) -> Observation:
        """Build what the environment shows of this interval.

        Returns:
            A dictionary of flat `float32` arrays, which lies in the environment's observation space.
        """
        return layout_of(self.env_config).observation(self._observe()[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """Mark the choices of the action that name either a candidate link or no link.

        Returns:
            A flat Boolean array with the choices of each entry of the action in turn. With K =
                `max_neighbours`, its shape is (N · (5 + 3K),).
        """
        return self._observe()[1]

    def requested_by(self, action: Any) -> Allocation:
        """Find the links that an action asks for, before any repair.

        Args:
            action: An integer array of shape (3N,), with each user's LTE, WiFi and downlink entries.

        Returns:
            A Boolean mask of shape (links,), which need not be feasible.
        """
        self.check_slots()
        places, choices = self._encoding
        return layout_of(self.config).checked_action(action)[places] == choices

    def action_for(self, links: Links) -> Ints:
        """Build the action that asks for exactly these links.

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.

        Returns:
            An integer array of shape (3N,), which `step` takes.

        Raises:
            InputError: A user sends twice on one radio, which no action can ask for.
        """
        self.check_slots()
        action, chosen = np.zeros(3 * self.n_users, np.int64), self.allocation(links)
        places, choices = (column[chosen] for column in self._encoding)
        action[places] = choices
        if np.count_nonzero(action) < len(places):
            culprit = np.bincount(places).argmax() // 3 + 1
            raise InputError(f"links: user {culprit} sends twice on one radio, which no action can ask for")
        return action

    def action_entries(self) -> Ints:
        """Find, for each candidate link, the entry of the action that can ask for it.

        Returns:
            Indices into the action, with shape (links,).
        """
        return self._encoding[0].copy()

    @functools.cached_property
    def _encoding(self) -> tuple[Ints, Ints]:
        places, choices = np.empty((2, len(self._tables.links)), np.int64)
        entries.encode_links(self._tables, self.config.max_neighbours, places, choices)
        return places, choices

    def check_slots(self) -> None:
        """Check that actions and observations have a slot for each neighbour of every user.

        Raises:
            InputError: A user has more than `max_neighbours` neighbours, which only a snapshot can give it.
        """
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
            self.env_config.extended_view,
            row,
            mask,
        )
        return row, mask

    def __repr__(self) -> str:
        sizes = self.n_users, len(self._tables.flows), len(self._tables.links)
        return "<Problem: {} users, {} flows, {} candidate links>".format(*sizes)


def _ending_flows(before: Problem, after: Problem) -> Ints:
    """Return the flows that are gone in the next interval, or that then have somebody else at one end."""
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
    """Copy an array byte by byte, which for records is ten times as fast as NumPy's field by field."""
    return np.frombuffer(bytearray(array.view(np.uint8)), array.dtype).reshape(array.shape)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)
