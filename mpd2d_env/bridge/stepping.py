"""This module has a batch of cells as arrays, and the compiled step that both environments share."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler.jit import core_kernel, kernel, leaf
from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.model.actions import fill_mask
from mpd2d_env.model.episode import play, prepare
from mpd2d_env.model.observation import observe
from mpd2d_env.model.tables import Scores, Tables
from mpd2d_env.model.world.files import add_files
from mpd2d_env.model.world.population import populate
from mpd2d_env.model.world.state import Population
from mpd2d_env.settings.config import Config

# The tasks that a call can give a cell, as bits, in the order in which they are done.
START, PLAY, PREPARE, OBSERVE = 1, 2, 4, 8


class Batch(NamedTuple):
    """A batch holds B cells. Each field has a leading axis of B, and those of `Tables` come first."""

    head: Records
    physics: Records
    nodes: Records
    slots: Records
    links: Records
    flows: Records
    paths: Records
    gains: Floats
    wifi_shares: Floats
    backlog_bits: Floats
    sites: Records
    site_gains: Floats
    rules: Records
    clock: Records
    walkers: Records
    shadows: Floats
    track_m: Floats
    track_ids: Ints
    # The interval last played: the fields of `Scores`, and two more.
    report: Records
    totals: Records
    rewards: Floats
    utility_bits: Floats
    satisfaction_bits: Floats
    active_links: Records
    deliveries: Records
    accounts: Records
    reward: Floats  # (B,) the one that the environment gives
    played_m: Floats  # (B, N + 1, 3) the x, y and serving site that the nodes had; x is NaN for an absent one


# These three leaves return views whose references are not counted, so only another leaf may call them.
@leaf
def _tables(b: Batch, i: int) -> Tables:
    return Tables(
        b.head[i], b.physics[i], b.nodes[i], b.slots[i], b.links[i],
        b.flows[i], b.paths[i], b.gains[i], b.wifi_shares[i], b.backlog_bits[i], b.sites[i], b.site_gains[i],
    )  # fmt: skip


@leaf
def _population(b: Batch, i: int) -> Population:
    return Population(
        b.rules[i], b.clock[i], b.nodes[i], b.sites[i, : b.head[i, 0].n_sites],
        b.walkers[i], b.shadows[i], b.track_m[i], b.track_ids[i],
    )  # fmt: skip


def scores_of(b: Batch, i: int | slice) -> Scores:
    return Scores(
        b.report[i], b.totals[i], b.rewards[i], b.utility_bits[i], b.satisfaction_bits[i],
        b.active_links[i], b.deliveries[i], b.accounts[i],
    )  # fmt: skip


_scores = leaf(scores_of)


@leaf
def _advance(batch: Batch, cell: int, tasks: int, action: Ints, row: np.ndarray) -> None:
    p, people, scores = _tables(batch, cell), _population(batch, cell), _scores(batch, cell)
    if tasks & START:
        populate(people)
    if tasks & PLAY:
        batch.reward[cell] = play(p, people, action, scores, batch.played_m[cell])
    if tasks & PREPARE:
        prepare(p, people, scores)
    if tasks & OBSERVE:
        rules = people.rules[0]
        observe(p, rules.cell_radius_m, rules.max_neighbours, rules.shows_sites, rules.extended_view, row)


def _advance_cells(
    batch: Batch, tasks: Ints, actions: Ints, rows: np.ndarray, queue: Ints, calls: Ints, leads: bool
) -> bool:
    """Do the tasks, of shape (B,), with each cell's row of the (B, 3N) actions and of the observations.

    Any number of threads may run this at once: see `threads.share`. Cells have nothing in common, so it makes
    no difference which thread takes which.
    """
    join(calls, leads)
    cells = borrowed(batch)
    cell = take_job(queue, len(tasks), leads)
    while cell != NO_JOB:
        _advance(cells, cell, tasks[cell], actions[cell], rows[cell])
        finish_job(queue)
        cell = take_job(queue, len(tasks), leads)
    return spin_wait(queue, calls, len(tasks), leads)


advance = kernel(_advance_cells)
advance_core = core_kernel(_advance_cells)  # is quicker to compile, and serves the cells that pass `is_core`


def is_core(config: Config) -> bool:
    """Return whether cells with these parameters call none of the model's `optional` routines."""
    return not (
        config.has_traffic
        or config.has_set_up
        or config.has_sites
        or config.extended_view
        or config.has_tracks
        or config.arrival_rate_per_s > 0
        or config.shadowing_db > 0
        or config.channel is not None
        or config.wifi_range_m is not None
    )


@kernel
def fill_masks(batch: Batch, masks: np.ndarray) -> None:
    _fill_masks(batch, masks)


@leaf
def _fill_masks(batch: Batch, masks: np.ndarray) -> None:
    for cell in range(len(masks)):
        fill_mask(_tables(batch, cell), batch.rules[cell, 0].max_neighbours, masks[cell])


@kernel
def draw_files(batch: Batch, cell: int) -> None:
    _draw_files(batch, cell)


@leaf
def _draw_files(batch: Batch, cell: int) -> None:
    add_files(_tables(batch, cell), _population(batch, cell))
