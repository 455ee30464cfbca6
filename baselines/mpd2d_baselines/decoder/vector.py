"""Decodes scores into actions for all cells of a vector environment, in one compiled call.

Each cell gets the same action that `mpd2d_agents.scores.decoded` gives for its problem.
"""

import numpy as np

from mpd2d_baselines.decoder.decoding import follow_scores
from mpd2d_baselines.decoder.plans import fill_viable, upper_bound
from mpd2d_baselines.decoder.solution import legacy_solution
from mpd2d_env import REWARDS
from mpd2d_env import vector as batched
from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.kernels import CELLULAR, ENB, OVERLAY, Scores, Tables, inline, kernel, leaf, reward_of, routine

_DEMA = REWARDS.index("dema")


@kernel
def decode_cells(
    tables: Tables,
    rules: Records,
    room: Scores,
    scores: Floats,
    actions: Ints,
    queue: Ints,
    calls: Ints,
    leads: bool,
) -> bool:
    """Decode each cell's scores into the (cells, 3N) `actions`. The work space `room` has a row per cell."""
    batched.join(calls, leads)
    cells, spare = batched.borrowed(tables), batched.borrowed(room)
    i = batched.take_job(queue, len(scores), leads)
    while i != batched.NO_JOB:
        _decode_cell(_problem_of(cells, i), rules[i, 0], _room_of(spare, i), scores[i], actions[i])
        batched.finish_job(queue)
        i = batched.take_job(queue, len(scores), leads)
    return batched.spin_wait(queue, calls, len(scores), leads)


@routine
def _problem_of(cells: Tables, i: int) -> Tables:
    """Return the tables of cell i like `Problem.tables()`, but with every link already set up.

    Only the arrays that have to change are copied.
    """
    head, links, gains = cells.head[i].copy(), cells.links[i, : cells.head[i, 0].n_links], cells.gains[i]
    sizes, is_drawn = head[0], head[0].draws_gains and not head[0].has_gains
    if is_drawn:
        gains = np.zeros((cells.nodes.shape[1], cells.nodes.shape[1]))
    if cells.physics[i, 0].link_setup_s > 0:
        links = links.copy()
        for link in links:
            link.was_on = link.mode != CELLULAR
    p = Tables(
        head, cells.physics[i], cells.nodes[i], cells.slots[i, : sizes.n_slots], links,
        cells.flows[i, : sizes.n_flows], cells.paths[i, : sizes.n_paths], gains, cells.wifi_shares[i],
        cells.backlog_bits[i, : sizes.n_flows], cells.sites[i, : sizes.n_sites], cells.site_gains[i],
    )  # fmt: skip
    if is_drawn:
        batched.tabulate_gains(p, gains, False)
        sizes.has_gains = True
    return p


@routine
def _room_of(room: Scores, i: int) -> Scores:
    """Return the work space of cell i."""
    return Scores(
        room.report[i], room.totals[i], room.rewards[i], room.utility_bits[i], room.satisfaction_bits[i],
        room.links[i], room.flows[i], room.users[i],
    )  # fmt: skip


@routine
def _decode_cell(p: Tables, rules: Record, room: Scores, action_scores: Floats, action: Ints) -> None:
    """Decode one cell's scores under each band plan, and write the action with the better reward."""
    n_links = len(p.links)
    allowed, scores, order = np.empty(n_links, np.bool_), np.empty(n_links), np.empty(n_links, np.int64)
    fill_viable(p, allowed)
    order = order[: _rank(p, rules.max_neighbours, action_scores, allowed, scores, order)]
    without_overlay, best_reward = np.empty(n_links, np.bool_), -np.inf
    has_overlay = _leave_out_overlay(p, allowed, without_overlay)
    for plan in range(0 if has_overlay else 1, 2):  # the band plans, in the order of `plans_for`
        usable, split = (without_overlay, 0.0) if plan else (allowed, p.physics[0].overlay_portion)
        current = legacy_solution(p, split, True)
        follow_scores(p, current, usable, scores, order)
        reward = reward_of(p, current.active, rules.reward, room)
        if reward > best_reward:
            best_reward = reward
            _ask_for(p, rules.max_neighbours, current.active, action)
        may_stop = plan == 0 and rules.reward == _DEMA  # the other plan's bound can show that it is worse
        if may_stop and upper_bound(p, without_overlay, 0.0) < room.report[0].objective:
            return


@inline
def _place(p: Tables, link: Record, n_slots: int) -> int:
    """Return the index of a link's score in a cell's vector of scores."""
    if link.mode == CELLULAR:
        return (link.tx + link.rx - 1) * (2 + 3 * n_slots) + (link.rx == ENB)
    slot = link.slot - p.nodes[link.tx].first_slot
    return (link.tx - 1) * (2 + 3 * n_slots) + 2 + (link.mode - 1) * n_slots + slot


@routine
def _rank(
    p: Tables, n_slots: int, action_scores: Floats, allowed: Allocation, scores: Floats, order: Ints
) -> int:
    """Write each link's score, list the allowed links by falling score, and return how many they are."""
    count = 0
    for i in range(len(scores)):
        scores[i], order[count] = action_scores[_place(p, p.links[i], n_slots)], i
        count += allowed[i]
    _sort(scores, order[:count], np.empty(count, np.int64))
    return count


@leaf
def _sort(scores: Floats, order: Ints, spare: Ints) -> None:
    """Sort `order` by falling score, with a stable merge sort that does not branch on the scores.

    NumPy's sort is slower here, and slow to compile.
    """
    source, target, width, count = order, spare, 1, len(order)
    while width < count:
        for first in range(0, count, 2 * width):
            middle, end = min(first + width, count), min(first + 2 * width, count)
            a, b, k = first, middle, first
            while a < middle and b < end:
                takes_b = scores[source[b]] > scores[source[a]]
                target[k] = source[a + takes_b * (b - a)]
                a, b, k = a + 1 - takes_b, b + takes_b, k + 1
            rest = a if a < middle else b
            for j in range(end - k):
                target[k + j] = source[rest + j]
        source, target, width = target, source, 2 * width
    for k in range(count):
        order[k] = source[k]


@leaf
def _leave_out_overlay(p: Tables, allowed: Allocation, rest: Allocation) -> bool:
    """Mark in `rest` the allowed links that are not overlay, and return whether any link was left out."""
    had_any = False
    for i in range(len(allowed)):
        rest[i] = allowed[i] and p.links[i].mode != OVERLAY
        had_any |= rest[i] != allowed[i]
    return had_any


@leaf
def _ask_for(p: Tables, n_slots: int, active: Allocation, action: Ints) -> None:
    """Write the action that asks for exactly the `active` links."""
    action[:] = 0
    for i in range(len(active)):
        if active[i]:
            user, entry, choice = batched.asking_for(p, p.links[i], n_slots)
            action[3 * (user - 1) + entry] = choice
