"""One interval from top to bottom, and the compiled step that takes a batch of cells through it."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.compiler.jit import core_kernel, kernel, leaf, routine
from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.model.actions import decode, fill_mask
from mpd2d_env.model.backlogs import add_files, both_stayed, has_traffic, keep_backlogs
from mpd2d_env.model.candidates import fill_candidates
from mpd2d_env.model.draws import CHANNEL, SHADOWING, SIGHT, stream_of
from mpd2d_env.model.neighbours import find_neighbours, find_slot
from mpd2d_env.model.observation import observe
from mpd2d_env.model.population import Population, move_on, populate
from mpd2d_env.model.repair import repair
from mpd2d_env.model.rewards import score
from mpd2d_env.model.scoring import weigh
from mpd2d_env.model.sites import attach, fill_site_gains
from mpd2d_env.model.tables import CELLULAR, NONE, OUTBAND, OVERLAY, Scores, Tables

# The tasks that a call can give a cell, as bits, in the order in which they are done.
START, PLAY, PREPARE, OBSERVE = 1, 2, 4, 8


@leaf
def prepare(p: Tables, people: Population, played: Scores) -> None:
    """Build the interval's problem from the people as they stand and the scores of the interval before."""
    rules, clock, head, physics = people.rules[0], people.clock[0], p.head[0], p.physics[0]
    head.interval, head.progress = clock.interval, clock.interval / clock.n_intervals
    head.has_gains, head.first_downlink_row = rules.has_own_loss, head.n_sites * rules.has_own_loss
    head.draws_gains = physics.has_channel or physics.shadowing_db > 0
    head.shadowing_stream = stream_of(clock.key, SHADOWING)
    head.sight_stream, head.channel_stream = stream_of(clock.key, SIGHT), stream_of(clock.key, CHANNEL)
    find_neighbours(people, p)
    fill_site_gains(p, people)
    attach(p, rules.handover_ratio, False)
    fill_candidates(p)
    weigh(p)
    if clock.interval == 0:
        played.totals[0].n_links = played.totals[0].n_flows = 0
    keep_links(p, played)
    if has_traffic(p):
        keep_backlogs(p, played)
        add_files(p, people)


@routine
def play(p: Tables, people: Population, action: Ints, scores: Scores, played_m: Floats) -> float:
    """Apply an action, write its scores, move the people on, and return the reward."""
    rules, n_links = people.rules[0], p.head[0].n_links
    requested, active = np.empty(n_links, np.bool_), np.empty(n_links, np.bool_)
    void = decode(p, action, rules.max_neighbours, requested)
    technology, interference, flow = repair(p, requested, active)
    score(p, active, scores)
    scores.report[0].repairs = void + technology + interference + flow
    _commit(p, scores, played_m)
    move_on(people)
    return scores.rewards[rules.reward]


@leaf
def _commit(p: Tables, scores: Scores, played_m: Floats) -> None:
    """Store an interval's satisfaction and WiFi use in the nodes, and their positions in `played_m`."""
    for n in range(len(p.nodes)):
        node = p.nodes[n]
        node.satisfaction_bits, node.wifi_was_on = scores.satisfaction_bits[n], False
        node.age += node.present
        played_m[n, 0], played_m[n, 1] = node.x_m if node.present else np.nan, node.y_m
        played_m[n, 2] = node.site
    for link in scores.links[: scores.totals[0].n_links]:
        if link.mode == OUTBAND:
            p.nodes[link.tx].wifi_was_on = p.nodes[link.rx].wifi_was_on = True


@leaf
def keep_links(p: Tables, played: Scores) -> None:
    """Mark the candidate links that were active in the interval before, and so need no set-up."""
    for link in played.links[: played.totals[0].n_links]:
        if link.mode != CELLULAR and both_stayed(p, link.tx, link.rx):
            s = find_slot(p, link.tx, link.rx)
            if s != NONE:
                slot = p.slots[s]
                i = slot.outband if link.mode == OUTBAND else slot.underlay
                i = slot.overlay if link.mode == OVERLAY else i
                if i != NONE:
                    p.links[i].was_on = True


class Batch(NamedTuple):
    """The arrays of B cells, each with a leading axis of B. Those of `Tables` come first."""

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
    # The fields of `Scores`, for the interval last played.
    report: Records
    totals: Records
    rewards: Floats
    utility_bits: Floats
    satisfaction_bits: Floats
    active_links: Records
    deliveries: Records
    accounts: Records
    # The rest of `Population`.
    rules: Records
    clock: Records
    walkers: Records
    shadows: Floats
    track_m: Floats
    track_ids: Ints
    reward: Floats  # (B,) what the environment gives for the interval last played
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
    """Start, play, prepare and observe each cell, as the bits of its entry in `tasks` ask.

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
