"""A planner for traffic that values links by what they will carry."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.greedy import check_completable
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.forecast.outlook import (
    D2D_FLOW,
    as_in_a_snapshot,
    chances_to_stay,
    distances_m,
    kinds_of,
    outlook_of,
)
from mpd2d_baselines.forecast.weights import link_weights
from mpd2d_baselines.search.kernels.refine import FORESIGHT, Goal
from mpd2d_baselines.search.refining import Effort, check_moves, refined
from mpd2d_env import Problem
from mpd2d_env.arrays import Floats
from mpd2d_env.kernels import OUTBAND, Tables, empty_scores

EFFORT = Effort(moves_per_link=5, hot=0.02, cold=0.002)
# What a bit costs, against one that is lost now, if it is: kept now, lost in the next interval, kept then.
# They were fitted by stochastic approximation on MPD2D-Traffic-v0, with seeds from 600,000.
_CELLULAR_RISKS = ((0.35, 0.6, 0.1), (0.35, 0.6, 0.75))  # of a flow from, and to, the eNB
_PARTING_RISK, _LASTING_RISK = 0.75, 0.43  # of a D2D bit kept then, if its pair parts within two more, or not


@dataclass(frozen=True)
class Lookahead:
    """Local search on the bits that will be lost: in this interval and, if the links stay, in the next.

    It foresees that links come up, that the mean demand arrives, and from the velocities who will part and
    who will come to interfere. By default it makes five `moves` for each link that it can flip.
    """

    scheme: str = "mpd2d"
    moves: int | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        check_moves(self.moves)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        problem = as_in_a_snapshot(problem)
        outlook = outlook_of(problem)
        goal = Goal(FORESIGHT, empty_scores(0, 0, 0), outlook, risks_of(problem))
        demand_bits = outlook.flows["backlog_bits"] + outlook.flows["stays"] * outlook.flows["arrivals_bits"]

        def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
            """Max-weight's links, and the links that are up with new inband links where those fit."""
            weights, were_on = link_weights(p, demand_bits, plan.split), p.links["was_on"]
            weights /= weights.max(initial=1)
            return [weights * (1 + 2 * were_on), were_on + weights * (p.links["mode"] != OUTBAND)]

        return Decision(refined(problem, self.scheme, goal, guesses, EFFORT._replace(moves=self.moves), rng))


def risks_of(problem: Problem) -> Floats:
    """(flows, 3) see `Goal.risks`. The backlog of a pair that parts is lost."""
    kinds, apart_m = kinds_of(problem.flows), distances_m(problem, problem.flows, (0, 1, 3))
    stays, lasts = np.minimum.accumulate(chances_to_stay(problem.config, apart_m, of_flows=True))
    of_d2d = np.stack([1 - stays, stays, _PARTING_RISK * (stays - lasts) + _LASTING_RISK * lasts], 1)
    risks = np.where((kinds == D2D_FLOW)[:, None], of_d2d, np.take(_CELLULAR_RISKS, kinds, 0, mode="clip"))
    if problem.config.n_ages == 1:  # the forecast books the next arrivals as kept, but they expire at once
        risks[:, 2] = np.where(kinds == D2D_FLOW, stays, 1.0)
    return risks
