"""The batch of cells that the single and the vector environment step, with its start and its picture."""

import warnings
import weakref
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import plugins, snapshot
from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler import threads
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.memory import check_memory
from mpd2d_env.model import stepping
from mpd2d_env.model.population import CLOCK, WALKER
from mpd2d_env.model.propagation import shadow_table
from mpd2d_env.model.stepping import OBSERVE, PLAY, PREPARE, START, Batch, draw_files, scores_of
from mpd2d_env.model.tables import ENB, Tables, empty_scores, empty_tables
from mpd2d_env.outcome import Outcome, info_keys
from mpd2d_env.problem import Problem
from mpd2d_env.readers.inputs import inputs_of
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.units import physics_of, rules_of
from mpd2d_env.spaces import layout_of

RESET = START | PREPARE | OBSERVE
STEP = PLAY | PREPARE | OBSERVE
USERS_PER_THREAD = 500  # fewer are stepped in less time than a thread takes to wake
Rows = NDArray[np.float32]


class Cells:
    """Cells with the same parameters, which are advanced together in one compiled call."""

    def __init__(self, config: Config, count: int, threaded: bool = False) -> None:
        self.config, self.count = config, count
        self._most_threads = min(count, 1 + count * config.n_users // USERS_PER_THREAD) if threaded else 1
        self.layout, self.info_keys = layout_of(config), info_keys(config)
        self.sites_m, tracks = inputs_of(config)
        n_sites = len(self.sites_m)
        self._is_core = is_core(config)  # whether no cell has ever needed an optional routine of the model
        self.batch = _empty_batch(config, count, n_sites)
        self._place_sites(slice(None), self.sites_m)
        self.no_actions = np.zeros((count, len(self.layout.n_choices)), np.int64)
        self._configs = [config] * count  # a snapshot can change the scoring parameters of an episode
        # The user's own models. Each list is empty where the built-in model is used.
        losses = plugins.load_models(config, "path_loss", count * n_sites)
        self._losses = [losses[cell * n_sites : (cell + 1) * n_sites] for cell in range(count)]
        self._mobilities = plugins.load_models(config, "mobility", count)
        self.own_rewards = plugins.load_models(config, "reward", count)
        self.batch.clock["n_intervals"] = config.n_intervals
        if tracks is not None:
            self._lay_tracks(slice(None), *tracks)

    def seed(self, cell: int, rng: np.random.Generator) -> None:
        """Draw the key of a cell's next episode, which the task RESET then starts."""
        key = rng.bit_generator.random_raw() >> 1
        for site, model in enumerate(self._losses[cell]):
            model.start_episode(key, site)
        for model in self._mobilities[cell : cell + 1] + self.own_rewards[cell : cell + 1]:
            model.start_episode(key)
        if self._mobilities:
            self._lay_tracks(cell, *plugins.tracks_from(self._mobilities[cell], self.config))
        self.batch.clock["key"][cell] = key
        if self._configs[cell] is not self.config:
            self.configure(cell, self.config, self.sites_m)
        self.batch.report[cell], self.batch.reward[cell] = 0, 0.0

    def configure(self, cell: int, config: Config, sites_m: Floats) -> None:
        """Give a cell other parameters and sites until it is seeded again. Its spaces stay as they are."""
        self._configs[cell] = config
        self._is_core &= is_core(config) and len(sites_m) == 1
        self.batch.physics[cell], self.batch.rules[cell] = physics_of(config), rules_of(config)
        self.batch.rules["shows_sites"][cell] = self.config.has_sites
        self._place_sites(cell, sites_m)

    def _place_sites(self, cells: int | slice, sites_m: Floats) -> None:
        sites, self.batch.head["n_sites"][cells] = self.batch.sites[cells, : len(sites_m)], len(sites_m)
        sites["x_m"], sites["y_m"] = sites_m.T

    def _lay_tracks(self, cells: int | slice, positions_m: Floats, ids: Ints) -> None:
        """Replace the random waypoints by positions of shape (frames, N, 2), and the ids of who is there."""
        batch, frames = self.batch, len(ids)
        batch.track_m[cells, :frames], batch.track_ids[cells, :frames] = positions_m, ids
        batch.clock["n_frames"][cells] = frames
        batch.clock["n_intervals"][cells] = min(frames, self.config.n_intervals)

    def _fill_own_gains(self, cell: int) -> None:
        """Ask the user's path loss once with each site as its eNB. The first also gives the users' gains."""
        tables, config = self.tables(cell), self._configs[cell]
        nodes, sites = tables.nodes, tables.sites[: tables.head[0]["n_sites"]][["x_m", "y_m"]].tolist()
        for site, place_m in enumerate(sites):
            positions_m = np.stack([nodes["x_m"], nodes["y_m"]], axis=1)
            positions_m[ENB] = place_m
            gains = plugins.gains_from(self._losses[cell][site], positions_m, config)
            tables.site_gains[site], tables.site_gains[len(sites) + site] = gains[:, ENB], gains[ENB]
            if site == 0:
                tables.gains[:] = gains
            is_same = place_m != sites[0] and (gains[ENB] == tables.gains[ENB]).all()
            if is_same and nodes["present"][1:].any() and not config.allow_unusual:
                raise InputError(
                    "path_loss: it gives the same loss from every site, and should take the site's place "
                    "from positions_m[0]. If that is meant, set allow_unusual to true"
                )
        if config.shadowing_db > 0:
            shadow_table(tables, self.batch.clock[cell, 0]["key"])

    def advance(self, tasks: Ints, actions: Ints) -> Rows:
        """Do each cell's tasks, such as RESET or STEP, and return a new row of observation for each."""
        rows = np.empty((self.count, self.layout.row_size), np.float32)
        played = np.flatnonzero(tasks & PLAY).tolist() if self.own_rewards else []
        problems = [self.problem(cell) for cell in played]
        if self.config.path_loss is not None:
            self.run(tasks & (START | PLAY), actions, rows)
            for cell in np.flatnonzero(tasks & PREPARE).tolist():
                self._fill_own_gains(cell)
            tasks = tasks & (PREPARE | OBSERVE)
        self.run(tasks, actions, rows)
        for cell, problem in zip(played, problems, strict=True):
            self.batch.reward[cell] = plugins.reward_from(self.own_rewards[cell], problem, self.outcome(cell))
        return rows

    def run(self, tasks: Ints, actions: Ints, rows: Rows) -> None:
        """Do the compiled part of the tasks, without a user's own path loss or reward."""
        kernel = stepping.advance_core if self._is_core else stepping.advance
        self.share(kernel, self.batch, tasks, actions, rows)

    def share(self, work: Callable[..., bool], *arguments: Any) -> None:
        """Run a kernel with each cell as a job, on as many threads as make it faster."""
        threads.share(work, arguments, self.count, min(self._most_threads, threads.most_threads()))

    def tables(self, cell: int) -> Tables:
        """Return the cell's own arrays, not a copy."""
        return Tables(*(table[cell] for table in self.batch[: len(Tables._fields)]))

    def problem(self, cell: int) -> Problem:
        return Problem(self._configs[cell], self.tables(cell), self.config)

    def outcome(self, cell: int) -> Outcome | None:
        """Return the outcome of the interval that the cell played last, or None if there is none."""
        has_played = self.batch.clock[cell, 0]["interval"]
        return Outcome.from_scores(scores_of(self.batch, cell), self.info_keys) if has_played else None

    def action_masks(self) -> NDArray[np.bool_]:
        masks = np.empty((self.count, self.layout.mask_size), np.bool_)
        stepping.fill_masks(self.batch, masks)
        return masks


def is_core(config: Config) -> bool:
    """Return whether cells with these parameters call none of the model's `optional` routines."""
    parts = config.has_traffic, config.has_set_up, config.has_sites, config.has_tracks, config.extended_view
    draws = config.arrival_rate_per_s, config.shadowing_db, config.channel
    return not any(parts + draws) and config.wifi_range_m is None


def _empty_batch(config: Config, count: int, n_sites: int) -> Batch:
    """Make room for any interval of `count` such cells. Too large a batch is refused before it is made."""
    check_memory(config, count, n_sites)
    n_users, frames = config.n_users, config.n_intervals + 1 if config.has_tracks else 0
    n_pairs = n_users * config.max_neighbours // 2
    n_flows = 2 * (n_users + n_pairs)
    tables = empty_tables(n_users, n_pairs, n_flows, config.n_ages, n_sites, (count,))
    tables.physics[:] = physics_of(config)
    batch = Batch(
        *tables,
        *empty_scores(n_users, 3 * n_users, n_flows, (count,)),
        rules=np.tile(rules_of(config), (count, 1)),
        clock=np.zeros((count, 1), CLOCK),
        walkers=np.zeros((count, n_users + 1), WALKER),
        shadows=np.zeros((count, 0, n_users + 1)),
        track_m=np.zeros((count, frames, n_users, 2)),
        track_ids=np.zeros((count, frames, n_users), np.int64),
        reward=np.zeros(count),
        played_m=np.zeros((count, n_users + 1, 3)),
    )
    return _with_room(batch, config, n_sites, config.path_loss is not None)


def _with_room(batch: Batch, config: Config, n_sites: int, has_gains: bool) -> Batch:
    """Return the same cells with room for this many sites and, if asked, for gains given both ways."""
    count, n_nodes = batch.nodes.shape
    draws_gains = config.shadowing_db > 0 or config.channel is not None
    return batch._replace(
        sites=_lengthened(batch.sites, n_sites),
        site_gains=_lengthened(batch.site_gains, n_sites * (1 + has_gains)),
        shadows=_lengthened(batch.shadows, 2 * n_sites * draws_gains),
        gains=np.zeros((count, n_nodes, n_nodes)) if has_gains and not batch.gains.size else batch.gains,
    )


def _lengthened(table: np.ndarray, n_rows: int) -> np.ndarray:
    if table.shape[1] >= n_rows:
        return table
    longer = np.zeros((len(table), n_rows, *table.shape[2:]), table.dtype)
    longer[:, : table.shape[1]] = table
    return longer


def starting_problem(cells: Cells, options: Mapping[str, Any]) -> Problem | None:
    """Return the problem of a reset's `snapshot` option, or None. Refuse one that does not fit the cells."""
    for name in options.keys() - {"snapshot"}:
        warnings.warn(f"unknown reset option {name!r} is ignored; allowed: snapshot", InputWarning, 3)
    if options.get("snapshot") is None:
        return None
    if cells.config.has_tracks:
        raise InputError("snapshot: a cell that follows a trace or mobility starts where that does")
    problem = Problem(*snapshot.load(options["snapshot"], cells.config))
    if problem.n_users != cells.config.n_users:
        raise InputError(
            f"snapshot: it has {problem.n_users} users and the spaces are for {cells.config.n_users}; "
            f"make the environment with n_users={problem.n_users}"
        )
    if not problem.present.all() and not cells.config.has_absences:
        raise InputError("snapshot: it has absent users; make the environment with initial_users set")
    if cells.config.path_loss is not None and len(problem.sites_m) > len(cells.sites_m):
        raise InputError(
            f"snapshot: it has {len(problem.sites_m)} sites, and your path_loss has a model for each of "
            f"{len(cells.sites_m)}; make the environment with n_sites={len(problem.sites_m)}"
        )
    problem.check_slots()
    if len(problem.flows) > (most := cells.batch.flows.shape[1]):
        raise InputError(f"snapshot: flows should be at most {most}, or raise max_neighbours")
    return problem


def start_from(cells: Cells, problem: Problem, chosen: NDArray[np.bool_]) -> Rows:
    """Start the `chosen` cells, once seeded, from a problem, whose users keep their cellular flows."""
    given = problem.tables()
    cells.batch = _with_room(cells.batch, cells.config, len(given.sites), given.gains.size > 0)
    for cell in np.flatnonzero(chosen).tolist():
        cells.configure(cell, problem.config, problem.sites_m)
    initial_users = cells.batch.rules["initial_users"].copy()
    cells.batch.rules["initial_users"] = problem.n_users  # every seat gets a walker, with a waypoint
    cells.run(chosen * START, cells.no_actions, np.empty((cells.count, 0), np.float32))
    cells.batch.rules["initial_users"] = initial_users
    for cell in np.flatnonzero(chosen).tolist():
        given.nodes["person"] = cells.batch.nodes["person"][cell] * given.nodes["present"]
        for table, rows in zip(cells.tables(cell), given, strict=True):
            if rows.size:
                table[: len(rows)] = rows
        walkers = cells.batch.walkers[cell]
        for flow in ("downlink_flow", "uplink_flow"):
            may_be_off = walkers[flow] & (cells.config.mean_flow_s is not None)  # just then
            walkers[flow] = (given.nodes[flow] | may_be_off) & given.nodes["present"]
        _aim_walkers(walkers, given.nodes, problem.config.interval_s)
        if np.isnan(given.backlog_bits).any():
            cells.batch.backlog_bits[cell] = 0.0
            draw_files(cells.batch, cell)
    return cells.advance(np.full(cells.count, OBSERVE), cells.no_actions)


def _aim_walkers(walkers: Records, nodes: Records, interval_s: float) -> None:
    """Send each user with a velocity that way first, as an agent that sees it would expect."""
    moving = (nodes["vx_mps"] != 0) | (nodes["vy_mps"] != 0)
    for axis in "xy":
        ahead_m = nodes[f"{axis}_m"] + nodes[f"v{axis}_mps"] * interval_s
        walkers[f"waypoint_{axis}_m"][moving] = ahead_m[moving]


# Films are kept beside the batches, so that a copy or pickle of an environment has no matplotlib figure.
_films: weakref.WeakKeyDictionary[Cells, Any] = weakref.WeakKeyDictionary()


def render(cells: Cells, cell: int) -> NDArray[np.uint8]:
    """Draw the interval that a cell played last, or the coming one if it has played none."""
    from mpd2d_env.drawing import Film, scene_of  # matplotlib is slow to import

    scene, title = scene_of(cells.problem(cell), outcome := cells.outcome(cell)), "Before the first interval"
    if outcome:  # The users have moved on since.
        played_m, title = cells.batch.played_m[cell], f"Interval {cells.batch.clock[cell, 0]['interval']}"
        scene = scene._replace(
            positions_m=np.nan_to_num(played_m[:, :2]),
            satisfaction_bits=np.where(np.isnan(played_m[:, 0]), np.nan, outcome.satisfaction),
            serving=played_m[:, 2].astype(np.int64),
        )
    return _films.setdefault(cells, Film()).frame(scene, title)
