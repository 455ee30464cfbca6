"""Three simple rules for traffic, which any better agent has to beat first.

A *direct pair* is two neighbours with a flow between them. The rules use only the public methods of `Problem`
and the decoder, so they also serve as examples of agents.
"""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.decoding import decode_each
from mpd2d_baselines.decoder.plans import check_completable
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, ENB, OUTBAND, UNDERLAY

KEEP = 2.0  # A link that is already up counts this many times as much as a new one.


@dataclass(frozen=True)
class Direct:
    """Adds to the legacy links a WiFi link for each flow between two neighbours."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Where two pairs need one radio, the nearer wins, and a link that is up counts double."""
        return Decision(with_wifi(problem, problem.legacy(), pair_scores(problem)))


@dataclass(frozen=True)
class Sticky:
    """Gives overlay and WiFi links to neighbours with a flow, nearest first, and favours links that are up.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`. Underlay is used only under
            the scheme `underlay`, because it takes more from the uplinks than it carries.
    """

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        check_completable(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Decode `pair_scores`, with the cellular links on wherever they fit."""
        mode, scores = problem.candidates[:, 2], pair_scores(problem)
        scores[mode == CELLULAR] = 1
        scores[mode == UNDERLAY] *= self.scheme == "underlay"
        return Decision(decode_each(problem.tables(), scores[np.newaxis], self.scheme)[0])


@dataclass(frozen=True)
class Relay:
    """Acts like `Direct`, and lets a user relay over a neighbour that has a much better cellular link.

    The user starts a WiFi link when it has data waiting, and drops its own cellular link once that is up.

    Attributes:
        factor: The neighbour's cellular rate has to be at least this many times the user's.
    """

    factor: float = 4.0

    def __post_init__(self) -> None:
        if not 1 <= self.factor <= 1e9:
            raise InputError(f"factor: should be from 1 to 1e9, got {self.factor}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Serve the flows between neighbours first, and then the users who gain the most from a relay."""
        bits, is_up = problem.link_capacities(), problem.links_were_on
        flow, own, wifi, relays = problem.relay_paths().T
        is_waiting = (problem.backlog_bits.sum(axis=1) > 0) | (not problem.config.has_traffic)
        pays = (bits[relays] >= self.factor * bits[own]) & (bits[relays] > 0) & (bits[wifi] > 0)
        pays &= is_waiting[flow] | is_up[wifi]
        gains = np.zeros(problem.n_links)
        np.maximum.at(gains, wifi, pays * bits[relays] / (bits[own] + 1))
        links = with_wifi(problem, Direct()(problem, rng).allocation, gains * np.where(is_up, KEEP, 1))

        ready = pays & links[wifi] & is_up[wifi]
        links[own[ready]] = False
        links[relays[ready]] = True
        return Decision(problem.repair(links))  # This restores a dropped link that another flow needs.


def pair_scores(problem: Problem) -> Floats:
    """Score the links that serve a flow directly, the nearest pair highest. Any other link scores 0."""
    ends, code = problem.candidates[:, :2], (problem.n_users + 1, 1)
    is_direct = np.isin(ends @ code, problem.flows @ code) & (ends != ENB).all(axis=1)
    tx_m, rx_m = problem.positions_m[ends.T]
    scores = np.where(problem.links_were_on, KEEP, 1) / (1 + np.hypot(*(tx_m - rx_m).T))
    return scores * is_direct * (problem.link_capacities() > 0)


def with_wifi(problem: Problem, links: Allocation, scores: Floats) -> Allocation:
    """Add the WiFi links that have a positive score, the best first, wherever both radios are still free."""
    tx, rx, mode = problem.candidates.T
    senders, receivers = set(tx[links & (mode == OUTBAND)]), set(rx[links & (mode == OUTBAND)])
    for i in sorted(np.flatnonzero((mode == OUTBAND) & (scores > 0)), key=lambda i: -scores[i]):
        if tx[i] not in senders and rx[i] not in receivers:
            links[i] = True
            senders.add(tx[i])
            receivers.add(rx[i])
    return links
