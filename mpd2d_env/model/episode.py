"""Cells through time: the compiled step that the single and the vector environment share."""

from typing import NamedTuple

import numpy as np

from mpd2d_env.model.actions import decode, fill_mask
from mpd2d_env.model.candidates import fill_candidates
from mpd2d_env.model.jit import kernel, leaf, routine
from mpd2d_env.model.observation import observe
from mpd2d_env.model.pairs import connect
from mpd2d_env.model.population import move_on, populate
from mpd2d_env.model.repair import repair
from mpd2d_env.model.rewards import score
from mpd2d_env.model.satisfaction import weigh
from mpd2d_env.model.state import Population
from mpd2d_env.model.tables import NONE, OUTBAND, Allocation, Floats, Ints, Records, Scores, Tables
from mpd2d_env.model.threads import borrowed, finish_job, join, linger, take_job

# The tasks that a call can give a cell, as bits, in the order in which they are done.
START, PLAY, PREPARE, OBSERVE = 1, 2, 4, 8


class Batch(NamedTuple):
    """B cells. The fields of `Tables` and `Population` come first, each with a leading axis of B."""

    head: Records
    physics: Records
    nodes: Records
    slots: Records
    links: Records
    flows: Records
    paths: Records
    gains: Floats
    wifi_shares: Floats
    rules: Records
    clock: Records
    walkers: Records
    track_m: Floats
    track_ids: Ints
    # The interval last played:
    report: Records  # (B, 1) REPORT
    reward: Floats  # (B,)
    applied: Ints  # (B, 3N + 1, 3) tx, rx and mode of its `clock.n_applied` links
    played: Floats  # (B, N + 1, 3) each node's x_m, y_m and satisfaction after it; NaN if absent


@routine
def _tables(b: Batch, i: int) -> Tables:
    return Tables(
        b.head[i], b.physics[i], b.nodes[i], b.slots[i], b.links[i],
        b.flows[i], b.paths[i], b.gains[i], b.wifi_shares[i],
    )  # fmt: skip


@routine
def _population(b: Batch, i: int) -> Population:
    return Population(b.rules[i], b.clock[i], b.nodes[i], b.walkers[i], b.track_m[i], b.track_ids[i])


@leaf
def _commit(p: Tables, active: Allocation, satisfaction_bits: Floats, applied: Ints, played: Floats) -> int:
    """Let an interval's outcome become the nodes' history, and count its links."""
    for n in range(len(p.nodes)):
        node = p.nodes[n]
        node.satisfaction_bits, node.wifi_was_on = satisfaction_bits[n], False
        node.age += node.present
        played[n, 0], played[n, 1] = node.x_m, node.y_m
        played[n, 2] = satisfaction_bits[n] if node.present else np.nan
    count = 0
    for i in range(len(active)):
        link = p.links[i]
        applied[count, 0], applied[count, 1], applied[count, 2] = link.tx, link.rx, link.mode
        count += active[i]
        if active[i] & (link.mode == OUTBAND):
            p.nodes[link.tx].wifi_was_on = p.nodes[link.rx].wifi_was_on = True
    return count


@routine
def _advance(batch: Batch, cell: int, tasks: int, action: Ints, row: np.ndarray) -> None:
    p, people = _tables(batch, cell), _population(batch, cell)
    rules, clock, head = people.rules[0], people.clock[0], p.head[0]
    if tasks & START:
        populate(people)
    if tasks & PLAY:
        requested, active = np.empty(head.n_links, np.bool_), np.empty(head.n_links, np.bool_)
        repairs = decode(p, action, rules.max_neighbours, requested) + repair(p, requested, active)
        n_nodes = len(p.nodes)
        scores = Scores(
            batch.report[cell], np.empty(3), np.empty(n_nodes), np.empty(n_nodes), np.empty(head.n_flows)
        )
        score(p, active, scores)
        scores.report[0].repairs = repairs
        batch.reward[cell] = scores.rewards[rules.reward]
        clock.n_applied = _commit(
            p, active, scores.satisfaction_bits, batch.applied[cell], batch.played[cell]
        )
        move_on(people)
    if tasks & PREPARE:
        head.progress, head.has_gains = clock.interval / clock.n_intervals, rules.has_gain_table
        connect(people, p)
        fill_candidates(p)
        weigh(p)
    if tasks & OBSERVE:
        observe(p, rules.cell_radius_m, rules.max_neighbours, row)


@kernel
def advance(
    batch: Batch, tasks: Ints, actions: Ints, rows: np.ndarray, queue: Ints, calls: Ints, leads: bool
) -> bool:
    """Do each cell's (B,) tasks, with its row of the (B, 3N) actions and of the observations.

    Any number of threads may run this at once: see `threads.share`. Cells have nothing in common, so
    it makes no difference which thread takes which.
    """
    join(calls, leads)
    cells = borrowed(batch)
    cell = take_job(queue, len(tasks), leads)
    while cell != NONE:
        _advance(cells, cell, tasks[cell], actions[cell], rows[cell])
        finish_job(queue)
        cell = take_job(queue, len(tasks), leads)
    return linger(queue, calls, len(tasks), leads)


@kernel
def fill_masks(batch: Batch, masks: np.ndarray) -> None:
    for cell in range(len(masks)):
        fill_mask(_tables(batch, cell), batch.rules[cell, 0].max_neighbours, masks[cell])
