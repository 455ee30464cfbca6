"""The kernels through which `Problem` calls the model."""

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Allocation, Floats, Ints
from mpd2d_env.compiler.jit import kernel
from mpd2d_env.model.actions import asking_for, fill_mask
from mpd2d_env.model.backlogs import end_flow, report_traffic
from mpd2d_env.model.candidates import fill_candidates
from mpd2d_env.model.constraints import usage_of
from mpd2d_env.model.contributions import contribute
from mpd2d_env.model.neighbours import fill_slots
from mpd2d_env.model.observation import observe
from mpd2d_env.model.rates import lone_bits
from mpd2d_env.model.repair import repair
from mpd2d_env.model.rewards import reward_of, score
from mpd2d_env.model.scoring import link_value, plan, weigh
from mpd2d_env.model.sites import attach, by_formula
from mpd2d_env.model.tables import NO_MEMORY, REPORT, Scores, Tables


@kernel
def build_tables(p: Tables, pairs: Ints, is_attached: bool) -> None:
    """Derive slots, gains, candidates and weights, given sites, nodes, flows and pairs nearest first."""
    fill_slots(p, pairs)
    if not p.head[0].has_gains:
        by_formula(p)
    if not is_attached:
        attach(p, 1.0, True)
    fill_candidates(p)
    weigh(p)


@kernel
def score_allocation(p: Tables, active: Allocation, scores: Scores) -> None:
    score(p, active, scores)


@kernel
def end_flows(p: Tables, following: Tables, ending: Ints, scores: Scores) -> None:
    """Count the backlogs of the `ending` flows as lost in `scores`."""
    for f in ending:
        end_flow(following, scores.flows[f])
    report_traffic(p, scores)


@kernel
def reward(p: Tables, active: Allocation, index: int, scores: Scores) -> float:
    return reward_of(p, active, index, scores)


@kernel
def contributions(p: Tables, requested: Allocation, index: int, scores: Scores, spare: Scores) -> Floats:
    active, by_user = np.empty_like(requested), np.empty(len(p.nodes) - 1)
    repair(p, requested, active)
    contribute(p, active, index, scores, spare, by_user)
    return by_user


@kernel
def objective(p: Tables, active: Allocation) -> float:
    report = np.zeros(1, REPORT)
    plan(p, usage_of(p, active), np.empty(len(p.nodes)), report[0])
    return report[0].objective


@kernel
def repair_request(p: Tables, requested: Allocation, active: Allocation) -> tuple[int, int, int]:
    return repair(p, requested, active)


@kernel
def link_values(p: Tables, split: float) -> Floats:
    values = np.empty(p.head[0].n_links)
    for i in range(len(values)):
        values[i] = link_value(p.links[i], split)
    return values


@kernel
def link_capacities(p: Tables) -> Floats:
    bits = np.empty(p.head[0].n_links)
    for i in range(len(bits)):
        bits[i] = lone_bits(p, p.links[i])
    return bits


@kernel
def encode_links(p: Tables, max_neighbours: int, entries: Ints, choices: Ints) -> None:
    """Write for each link the index of its entry in the action, and the choice there that asks for it."""
    for i in range(len(entries)):
        user, entry, choices[i] = asking_for(p, p.links[i], max_neighbours)
        entries[i] = 3 * (user - 1) + entry


@kernel
def observe_problem(
    p: Tables, radius_m: float, k: int, shows_sites: bool, is_extended: bool, row: NDArray, mask: NDArray
) -> None:
    """Write the observation and the action mask, for `k` neighbour slots per user."""
    observe(p, radius_m, k, shows_sites, is_extended, row)
    fill_mask(p, k, mask)


@kernel
def forget(p: Tables) -> None:
    """Switch off the memory of satisfaction, so that all nodes weigh the same."""
    p.physics[0].memory = NO_MEMORY
    weigh(p)
