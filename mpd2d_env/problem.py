"""`Problem`, one interval's decision, which agents are given and by which their answers are judged."""

import functools
import itertools
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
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
    """The candidate links, rates, tolerances and weights of one interval. It never changes.

    Get one from `env.unwrapped.problem()` or `Problem.from_snapshot`. Node 0 is the base station (the eNB),
    and nodes 1 to N are the users. Wherever a method takes `links`, they are either an allocation, which is a
    Boolean mask of shape (links,) over `candidates`, or a list of `[tx, rx, mode]` with the mode by name.

    Args:
        config: The parameters of this interval.
        tables: The arrays of the compiled model, as `tables()` returns them. They are copied.
        env_config: The parameters of the environment, if they differ from `config`.
    """

    task: Any = None
    """In a task of your own, this has the wrappers' last `observation`, `info` and `reward`."""

    def __init__(self, config: Config, tables: Tables, env_config: Config | None = None) -> None:
        head = tables.head[0]
        self.config = config
        self.env_config = env_config or config
        """The environment's parameters, which decide the keys of `observation()` and of `info`.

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
        """Build the problem that a snapshot describes, as interval 0 of an episode.

        Args:
            snapshot: A mapping such as `snapshot()` returns, or the path of a JSON, TOML or YAML file.

        Raises:
            InputError: The file cannot be read, or the snapshot is not valid.
        """
        return cls(*snapshots.load(snapshot))

    def snapshot(self, complete: bool = False) -> dict[str, Any]:
        """Describe the problem as a dictionary of plain JSON values, which `from_snapshot` takes.

        Args:
            complete: Whether always to include the velocities and the links that were on. They matter only
                with traffic or link set-up, and are otherwise left out.
        """
        return snapshots.dump(self.config, self._tables, self.env_config, complete)

    def with_equal_weights(self) -> Self:
        """Return the same cell as an agent without memory sees it: every node weighs the same in z."""
        tables = self._copied()
        entries.forget(tables)
        return type(self)(self.config.replace(memory="none"), tables, self.env_config)

    def with_split_held(self) -> Self:
        """Return the same cell with overlay holding its part of the uplink band even if no link uses it."""
        tables = self._copied()
        tables.head["holds_split"] = True
        return type(self)(self.config, tables, self.env_config)

    def tables(self, with_gains: bool = True) -> Tables:
        """Return a new copy of the problem as the arrays that compiled code takes; see `mpd2d_env.kernels`.

        Args:
            with_gains: Whether to tabulate the gains between all users where shadowing or a channel draws
                them. `d2d_gain` needs that table, whose size grows with the square of the users.
        """
        tables = self._copied()
        if with_gains and tables.head[0]["draws_gains"] and not tables.head[0]["has_gains"]:
            tables.head["has_gains"] = True
            return tables._replace(gains=self._drawn_gains.copy())
        return tables

    def __deepcopy__(self, memo: Any) -> Self:
        twin = type(self)(self.config, self._tables, self.env_config)
        twin.task = self.task
        return twin

    def _copied(self) -> Tables:
        return Tables(*map(_copy, self._tables))

    @functools.cached_property
    def _drawn_gains(self) -> Floats:
        """All gains between users. A step draws only those it needs, but a solver reads each often."""
        tabulate_gains(self._tables, gains := np.zeros((self.n_users + 1,) * 2), False)
        return gains

    # What there is to decide

    @property
    def n_links(self) -> int:
        """The number of candidate links."""
        return len(self._tables.links)

    @property
    def n_users(self) -> int:
        """N, the number of seats for users. `present` says which of them are taken."""
        return len(self._tables.nodes) - 1

    @property
    def interval(self) -> int:
        """The number of the episode's intervals before this one. It is 0 for a snapshot."""
        return int(self._tables.head[0]["interval"])

    @property
    def positions_m(self) -> Floats:
        """The nodes' positions in metres, in shape (N + 1, 2). The eNB, for all sites, is at (0, 0)."""
        return _columns(self._tables.nodes, "x_m", "y_m")

    @property
    def sites_m(self) -> Floats:
        """The positions of the base station sites in metres, in shape (sites, 2)."""
        return _columns(self._tables.sites, "x_m", "y_m")

    @property
    def serving(self) -> Ints:
        """Each node's site as a row of `sites_m`, in shape (N + 1,); -1 for the eNB and an empty seat."""
        serving = np.where(self._tables.nodes["present"], self._tables.nodes["site"], NONE)
        serving[ENB] = NONE
        return serving

    @property
    def velocities_mps(self) -> Floats:
        """The nodes' velocities in metres per second, in shape (N + 1, 2) with the eNB first."""
        return _columns(self._tables.nodes, "vx_mps", "vy_mps")

    @property
    def present(self) -> NDArray[np.bool_]:
        """Whether each node is in the cell, in shape (N + 1,)."""
        return self._tables.nodes["present"].copy()

    @property
    def ages(self) -> Ints:
        """The nodes' ages in intervals, in shape (N + 1,). A user who has just taken a seat has age 0."""
        return self._tables.nodes["age"].copy()

    @property
    def weights(self) -> Floats:
        """The nodes' weights per bit, in shape (N + 1,). Their dot product with the utilities is z."""
        return self._tables.nodes["weight"].copy()

    @property
    def flows(self) -> Ints:
        """Each flow's source and destination node, in shape (flows, 2)."""
        return _columns(self._tables.flows, "source", "destination")

    @property
    def backlog_bits(self) -> Floats:
        """Each flow's waiting bits with the new arrivals, by age and oldest first, in shape (flows, D).

        D is the number of intervals in which a bit can be carried, and is 0 without traffic.
        """
        return self._tables.backlog_bits.copy()

    @property
    def links_were_on(self) -> Allocation:
        """The D2D candidates that were active in the last interval and need no set-up, in shape (links,)."""
        return self._tables.links["was_on"].copy()

    @property
    def candidates(self) -> Ints:
        """Each candidate link's sender, receiver and index into `MODES`, in shape (links, 3)."""
        return _columns(self._tables.links, "tx", "rx", "mode")

    def relay_paths(self) -> Ints:
        """List the paths on which a neighbour relays a user's flow from or to the eNB, in shape (paths, 4).

        A row has the flow, as an index into `flows`, and three indices into `candidates`: the user's own
        cellular link for that flow, the WiFi link between the two users, and the relay's cellular link.
        """
        p = self._tables
        paths, wifi_links = p.paths[p.paths["relay"] != ENB], np.flatnonzero(p.links["mode"] == OUTBAND)
        own = p.paths["first_hop"][p.flows["first_path"][paths["flow"]]]
        cellular, d2d = np.sort(_columns(paths, "first_hop", "last_hop")).T  # Cellular hops come first.
        return np.stack([paths["flow"], own, wifi_links[d2d - p.head[0]["n_cellular"]], cellular], axis=1)

    def link_values(self, overlay: bool = True) -> Floats:
        """Return what each candidate link adds to z before the LTE baseline energy, in shape (links,).

        For a cellular link it is the value of one flow's share.

        Args:
            overlay: Whether overlay takes its portion of the uplink band. Without it, overlay links carry
                nothing, and uplinks and underlay links have the whole band.
        """
        return entries.link_values(self._tables, self.config.overlay_portion if overlay else 0.0)

    def link_capacities(self) -> Floats:
        """Return the bits per interval that each candidate would carry if up and alone, in shape (links,).

        An LTE link has a whole band to itself, and a WiFi link has no contenders. Unlike `link_values`, it
        does not depend on anybody's satisfaction.
        """
        return entries.link_capacities(self._tables)

    def graph(self, least_share: float = 0.01) -> LinkGraph:
        """Return the conflicts and the interference between the candidates, in PyTorch Geometric's shapes.

        Args:
            least_share: An interference edge is listed only if it takes at least this share, from 0 to 1, of
                the tolerance of the link that hears it.
        """
        return graph_of(self.tables(), least_share)

    def legacy(self) -> Allocation:
        """Return the always feasible mask, of shape (links,), that sends every flow through the eNB."""
        return self.repair(np.zeros(self.n_links, np.bool_))

    # Converting between a mask and a list of links

    def allocation(self, links: Links) -> Allocation:
        """Convert links to a new Boolean mask of shape (links,) over the candidates.

        Args:
            links: A list of `[tx, rx, mode]`, or a Boolean mask of shape (links,), which is only checked.

        Raises:
            InputError: A link is no candidate or is listed twice, or a mask has the wrong shape.
        """
        size = self.n_links
        if isinstance(links, np.ndarray) and links.dtype == np.bool_:
            if (got := links.shape) != (size,):
                raise InputError(f"allocation: should have shape ({size},), one per candidate, got {got}")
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
        """Convert links to a sorted list of `[tx, rx, mode]` with the mode by name, as JSON can hold it.

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.
        """
        chosen = self.candidates[self.allocation(links)].tolist()
        return sorted([tx, rx, MODES[mode]] for tx, rx, mode in chosen)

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
        """List the constraints (Eq. 9) that links break, out of `technology`, `interference` and `flow`.

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.
            scheme: The scheme whose rules apply. A mode outside it breaks the technology constraint.
        """
        allocation, rules = self.allocation(links), scheme_named(scheme)
        technology, interference, flow = broken_constraints(self._tables, allocation, rules.one_radio)
        if len(rules.modes) < len(MODES):
            technology |= any(MODES[m] not in rules.modes for m in self._tables.links["mode"][allocation])
        return list(itertools.compress(CONSTRAINTS, (technology, interference, flow)))

    def repair(self, links: Links) -> Allocation:
        """Make links feasible as the environment does, and return them as a Boolean mask of shape (links,).

        Args:
            links: The request, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`. Some are
                dropped and legacy links are restored, unless it is feasible already.
        """
        requested = self.allocation(links)
        entries.repair_request(self._tables, requested, repaired := np.empty_like(requested))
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
        """Return the paper's objective z, the sum of `weights` times utilities, more quickly than `score`.

        Args:
            links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
        """
        return entries.objective(self._tables, self.allocation(links))

    def score(self, links: Links, following: "Problem | None" = None) -> Outcome:
        """Return z, the utilities, satisfaction, throughput, energy and rewards that feasible links yield.

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`. They are not checked,
                which `violations` does.
            following: The problem of the next interval, which with traffic tells which flows end. Their
                backlog is then lost, as in the environment.
        """
        scores = self._empty_scores()
        entries.score_allocation(self._tables, self.allocation(links), scores)
        if following is not None and self.config.has_traffic:
            entries.end_flows(self._tables, following._tables, _ending_flows(self, following), scores)  # noqa: SLF001
        return Outcome.from_scores(scores, info_keys(self.env_config))

    def unserved_flows(self, outcome: Outcome) -> NDArray[np.bool_]:
        """Mark the flows that have no live path with a usable rate on each hop, in shape (flows,).

        A link that is still being set up counts with the rate that it will have.

        Args:
            outcome: An outcome of this problem, as `score` returns it.
        """
        paths, usable = self._tables.paths, np.zeros(self._tables.head[0]["n_hops"], np.bool_)
        usable[outcome.usable_hops] = True
        served = paths["flow"][usable[paths["first_hop"]] & usable[paths["last_hop"]]]
        return np.bincount(served, minlength=len(self._tables.flows)) == 0

    def reward(self, links: Links, name: str) -> float:
        """Return the reward that an environment with `reward=name` gives, more quickly than `score`.

        Args:
            links: Feasible links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
            name: One of `REWARDS`.
        """
        return entries.reward(self._tables, self.allocation(links), _reward_index(name), self._empty_scores())

    def contributions(self, links: Links, name: str) -> Floats:
        """Return what each user's own choice adds to a built-in reward, in shape (N,) with user 1 first.

        That is the reward of the links, less the reward if that user alone asked for its legacy links in
        place of its own three entries of the action. Both requests are repaired as in the environment.

        Args:
            links: The links, as a Boolean mask of shape (links,) or a list of `[tx, rx, mode]`.
            name: One of `REWARDS`.
        """
        room = self._empty_scores(), self._empty_scores()
        return entries.contributions(self._tables, self.allocation(links), _reward_index(name), *room)

    def contributions_to(self, reward: Callable[[Self, Outcome], float], links: Links) -> Floats:
        """Return the `contributions` to a reward of your own, as a function of a problem and an outcome."""
        asked, legacy, users = self.allocation(links), self.legacy(), self._encoding[0] // 3
        whole = reward(self, self.score(self.repair(asked)))
        others = (np.where(users == user, legacy, asked) for user in range(self.n_users))
        return np.array([
            0.0 if np.array_equal(each, asked) else whole - reward(self, self.score(self.repair(each)))
            for each in others
        ])  # fmt: skip

    def _empty_scores(self) -> Scores:
        return empty_scores(self.n_users, self.n_links, len(self._tables.flows))

    # The problem as the environment presents it, for policies that were trained there

    def observation(self) -> Observation:
        """Return what the environment shows of this interval, as a dictionary of flat `float32` arrays."""
        return layout_of(self.env_config).observation(self._observe()[0])

    def action_masks(self) -> NDArray[np.bool_]:
        """Mark the choices of each entry of the action in turn that name a candidate link or no link.

        With K = `max_neighbours`, the Boolean array has shape (N · (5 + 3K),).
        """
        return self._observe()[1]

    def requested_by(self, action: Any) -> Allocation:
        """Return the links that an action asks for, before any repair, as a Boolean mask of shape (links,).

        Args:
            action: An integer array of shape (3N,), with each user's LTE, WiFi and downlink entries.
        """
        self.check_slots()
        places, choices = self._encoding
        return layout_of(self.config).checked_action(action)[places] == choices

    def action_for(self, links: Links) -> Ints:
        """Return the action for `step` that asks for exactly these links, as integers of shape (3N,).

        Args:
            links: A Boolean mask of shape (links,), or a list of `[tx, rx, mode]`.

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
        """Return the index of the action's entry that can ask for each candidate link, in shape (links,)."""
        return self._encoding[0].copy()

    @functools.cached_property
    def _encoding(self) -> tuple[Ints, Ints]:
        places, choices = np.empty((2, self.n_links), np.int64)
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
        self.check_slots()
        layout, config, env = layout_of(self.env_config), self.config, self.env_config
        row, mask = np.empty(layout.row_size, np.float32), np.empty(layout.mask_size, np.bool_)
        view = config.cell_radius_m, config.max_neighbours, env.has_sites, env.extended_view
        entries.observe_problem(self._tables, *view, row, mask)
        return row, mask

    def __repr__(self) -> str:
        sizes = self.n_users, len(self._tables.flows), len(self._tables.links)
        return "<Problem: {} users, {} flows, {} candidate links>".format(*sizes)


def _ending_flows(before: Problem, after: Problem) -> Ints:
    """Return the flows that are gone in the next interval, or that then have somebody else at one end."""
    if after.n_users != before.n_users:
        wanted = f"the next interval of a cell of {before.n_users} users"
        raise InputError(f"following: should be {wanted}, got one of {after.n_users}")
    old, new = (problem.flows @ (before.n_users + 1, 1) for problem in (before, after))
    goes_on = np.isin(old, new) & (after.ages[before.flows] > 0).all(axis=1)
    return np.flatnonzero(~goes_on)


def _reward_index(name: str) -> int:
    if name not in REWARDS:
        raise unknown("reward", name, REWARDS)
    return REWARDS.index(name)


def _columns(table: Records, *names: str) -> NDArray[Any]:
    return np.stack([table[name] for name in names], axis=1)


def _copy(array: NDArray[Any]) -> NDArray[Any]:
    """Copy an array byte by byte, which for records is ten times as fast as NumPy's field by field."""
    return np.frombuffer(bytearray(array.view(np.uint8)), array.dtype).reshape(array.shape)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer) and not isinstance(value, bool)
