"""The agent `lookahead`, which values links by the traffic that they will carry."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.plans import BandPlan, check_completable
from mpd2d_baselines.planners.forecast import (
    D2D_FLOW,
    as_in_a_snapshot,
    chances_to_stay,
    distances_m,
    kinds_of,
    outlook_of,
)
from mpd2d_baselines.planners.maxweight import link_weights, relay_weights
from mpd2d_baselines.planners.refining import FORECAST_LOSS, Effort, Goal, check_moves, refined
from mpd2d_env import Config, Problem
from mpd2d_env.arrays import Floats
from mpd2d_env.kernels import CELLULAR, OUTBAND, Tables, empty_scores


class Tuning(NamedTuple):
    """The constants of `lookahead` for one kind of cell."""

    effort: Effort
    # A bit that is lost now costs 1. The three risks are the costs of a bit that is kept now, of one that is
    # lost in the next interval, and of one that is still kept after that.
    cellular_risks: tuple[tuple[float, ...], ...]  # for a downlink flow and an uplink flow
    cellular_arrivals: float  # the share of such a flow's mean arrivals that the forecast counts
    expects_relays: bool  # whether the forecast lets users choose their cellular links again


# This was fitted by stochastic approximation on MPD2D-Traffic-v0, with seeds from 600,000.
ONE_DOMAIN = Tuning(Effort(5, hot=0.02, cold=0.002), ((0.35, 0.6, 0.1), (0.35, 0.6, 0.75)), 1.0, False)
# This was fitted one constant at a time on MPD2D-City-v0, with seeds from 700,000.
WITH_RANGE = Tuning(Effort(5, hot=0.004, cold=0.001), ((0.35, 0.6, 0.4), (0.35, 0.6, 0.5)), 0.5, True)
# The third risk of a D2D flow whose pair parts within two more intervals, and of one whose pair lasts.
_PARTING_RISK, _LASTING_RISK = 0.75, 0.43


@dataclass(frozen=True)
class Lookahead:
    """Searches for the links that lose the fewest bits in this interval and, if they stay on, in the next.

    It foresees that links come up and that the mean demand arrives. From the velocities it foresees who will
    part and who will come to interfere.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
        moves: The number of moves of the local search. By default it makes five for each link that it can
            flip, and fewer in a very large cell.
    """

    scheme: str = "mpd2d"
    moves: int | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        check_moves(self.moves)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Return the allocation with the least expected loss that a search seeded from `rng` finds."""
        problem = as_in_a_snapshot(problem)
        goal, effort = goal_of(problem), tuning_for(problem.config).effort._replace(moves=self.moves)
        return Decision(refined(problem, self.scheme, goal, guesser(problem, goal), effort, rng))


def tuning_for(config: Config) -> Tuning:
    """Return the constants for a cell. Relays pay only where WiFi senders contend within a range."""
    return ONE_DOMAIN if config.wifi_range_m is None else WITH_RANGE


def goal_of(problem: Problem) -> Goal:
    """Return the loss that `lookahead` minimises."""
    tuning, outlook = tuning_for(problem.config), outlook_of(problem)
    outlook.flows["arrivals_bits"][kinds_of(problem.flows) != D2D_FLOW] *= tuning.cellular_arrivals
    if tuning.expects_relays:
        is_cellular = problem.candidates[:, 2] == CELLULAR
        outlook = outlook._replace(cellular_bits=problem.link_capacities()[is_cellular])
    return Goal(FORECAST_LOSS, empty_scores(0, 0, 0), outlook, risks_of(problem, tuning))


def guesser(problem: Problem, goal: Goal) -> Callable[[Tables, BandPlan], list[Floats]]:
    """Return the function that gives the search its first guesses at link scores.

    There are two: max-weight's, and the links that are up plus new inband links.
    """
    flows = goal.outlook.flows
    demand_bits = flows["backlog_bits"] + flows["stays"] * flows["arrivals_bits"]
    expects_relays = tuning_for(problem.config).expects_relays
    for_relaying = relay_weights(problem, flows["backlog_bits"]) if expects_relays else 0

    def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
        weights, were_on = link_weights(p, demand_bits, plan.split) + for_relaying, p.links["was_on"]
        weights /= weights.max(initial=1)
        return [weights * (1 + 2 * were_on), were_on + weights * (p.links["mode"] != OUTBAND)]

    return guesses


def risks_of(problem: Problem, tuning: Tuning = ONE_DOMAIN) -> Floats:
    """Return each flow's cost of a bit that is kept now, lost in the next interval, or kept after that.

    The shape is (flows, 3), and a bit that is lost now costs 1. The backlog of a pair that parts is lost.
    """
    kinds, apart_m = kinds_of(problem.flows), distances_m(problem, problem.flows, (0, 1, 3))
    stays, lasts = np.minimum.accumulate(chances_to_stay(problem.config, apart_m, of_flows=True))
    of_d2d = np.stack([1 - stays, stays, _PARTING_RISK * (stays - lasts) + _LASTING_RISK * lasts], 1)
    of_cellular = np.take(tuning.cellular_risks, kinds, 0, mode="clip")
    risks = np.where((kinds == D2D_FLOW)[:, None], of_d2d, of_cellular)
    if problem.config.n_ages == 1:  # the forecast books the next arrivals as kept, but they expire at once
        risks[:, 2] = np.where(kinds == D2D_FLOW, stays, 1.0)
    return risks
