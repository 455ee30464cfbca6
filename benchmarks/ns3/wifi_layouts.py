"""These layouts say where the WiFi links of the comparison lie."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpd2d_baselines import Demm, decide
from mpd2d_env import MPD2DEnv, Problem
from mpd2d_env.tasks import parameters_of

LENGTHS_M = 2, 10


class Layout(NamedTuple):
    positions_m: NDArray[np.float64]  # (nodes, 2)
    links: NDArray[np.int64]  # (links, 2) sender and receiver, counted from 0
    gains: NDArray[np.float64] | None = None  # (nodes, nodes) at LTE's carrier, in place of the formula


ALONE = Layout(np.array([[0.0, 0.0], [5.0, 0.0]]), np.array([[0, 1]]))


def two_apart(gap_m: float) -> Layout:
    """Lay out two links of 5 m that point away from each other, with that gap between their senders."""
    return Layout(np.array([[0, 0], [-5, 0], [gap_m, 0], [gap_m + 5, 0]]), np.array([[0, 1], [2, 3]]))


def scattered(n_links: int, seed: int) -> Layout:
    """Lay out links whose senders are placed as the users of the default cell are."""
    return _with_receivers(_in_the_cell(n_links, seed), np.random.default_rng(seed))


def grouped(n_links: int, n_groups: int, radius_m: float, seed: int) -> Layout:
    """Lay out links whose senders are dealt evenly to discs of that radius, with scattered centres."""
    rng = np.random.default_rng(seed)
    centres = _in_the_cell(n_groups, seed)[np.arange(n_links) % n_groups]
    return _with_receivers(centres + _in_any_direction(radius_m * np.sqrt(rng.random(n_links)), rng), rng)


def chosen_by_demm(env_id: str, seed: int, every: int = 1, **changes: Any) -> Layout:
    """Return the WiFi links of DEMM's last decision in an episode, or one in `every` of them.

    A user may both send and receive.
    """
    env, rng, agent = MPD2DEnv(**parameters_of(env_id) | changes), np.random.default_rng(seed), Demm()
    env.reset(seed=seed)
    for _ in range(env.config.n_intervals):
        problem = env.problem()
        allocation = decide(agent, problem, rng).allocation
        env.step(problem.action_for(allocation))
    return _wifi_links(problem, problem.links(allocation), every)


def direct_pairs(env_id: str, seed: int) -> Layout:
    """Return a WiFi link for each flow between two users at an episode's start, as far as radios allow."""
    env = MPD2DEnv(**parameters_of(env_id))
    env.reset(seed=seed)
    problem = env.problem()
    request = [[tx, rx, "outband"] for tx, rx in problem.flows.tolist() if tx and rx]
    return _wifi_links(problem, problem.links(problem.repair(request)))


def _wifi_links(problem: Problem, active: list[list[Any]], every: int = 1) -> Layout:
    ends = [(tx, rx) for tx, rx, mode in active if mode == "outband"]
    users, links = np.unique(ends[::every], return_inverse=True)
    drawn = problem.snapshot()
    gains = np.array(drawn["gains"])[np.ix_(users, users)] if "gains" in drawn else None
    return Layout(problem.positions_m[users], links.reshape(-1, 2), gains)


def _in_the_cell(n_points: int, seed: int) -> NDArray[np.float64]:
    env = MPD2DEnv(n_users=n_points)
    env.reset(seed=seed)
    return np.array(env.snapshot()["positions"])


def _with_receivers(senders: NDArray[np.float64], rng: np.random.Generator) -> Layout:
    receivers = senders + _in_any_direction(rng.uniform(*LENGTHS_M, len(senders)), rng)
    return Layout(np.vstack([senders, receivers]), np.arange(2 * len(senders)).reshape(2, -1).T)


def _in_any_direction(lengths_m: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    angles = rng.uniform(0, 2 * np.pi, len(lengths_m))
    return lengths_m[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
