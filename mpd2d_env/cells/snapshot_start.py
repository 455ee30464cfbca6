"""This module starts an episode from a snapshot."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Records
from mpd2d_env.bridge.stepping import OBSERVE, START, draw_files
from mpd2d_env.cells.batch import Cells, Rows
from mpd2d_env.cells.memory import with_room
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.inputs import snapshot
from mpd2d_env.problem import Problem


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
    if len(problem.flows) > cells.batch.flows.shape[1]:
        raise InputError(
            f"snapshot: flows should be at most {cells.batch.flows.shape[1]}, or raise max_neighbours"
        )
    return problem


def start_from(cells: Cells, problem: Problem, chosen: NDArray[np.bool_]) -> Rows:
    """Start the seeded, `chosen` cells at a problem. Its users keep their cellular flows for the episode."""
    given = problem.tables()
    cells.batch = with_room(cells.batch, cells.config, len(given.sites), given.gains.size > 0)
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
            may_be_off = walkers[flow] & (cells.config.mean_flow_s is not None)  # just now
            walkers[flow] = (given.nodes[flow] | may_be_off) & given.nodes["present"]
        _aim_walkers(walkers, given.nodes, problem.config.interval_s)
        if np.isnan(given.backlog_bits).any():
            cells.batch.backlog_bits[cell] = 0.0
            draw_files(cells.batch, cell)
    return cells.advance(np.full(cells.count, OBSERVE), cells.no_actions)


def _aim_walkers(walkers: Records, nodes: Records, interval_s: float) -> None:
    """A user with a velocity walks that way first, as an agent that sees it would expect."""
    moving = (nodes["vx_mps"] != 0) | (nodes["vy_mps"] != 0)
    for axis in "xy":
        ahead_m = nodes[f"{axis}_m"] + nodes[f"v{axis}_mps"] * interval_s
        walkers[f"waypoint_{axis}_m"][moving] = ahead_m[moving]
