"""Max-weight scheduling, the classic policy for queues."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.greedy import best_first, check_completable, completing_plans
from mpd2d_baselines.decoder.kernels.decode import decode_scores
from mpd2d_baselines.forecast.outlook import backlog_bits
from mpd2d_baselines.forecast.weights import link_weights
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Floats
from mpd2d_env.kernels import CELLULAR, ENB, Tables

BIAS_PER_SET_UP = 1.0  # added to the bias of 1 where set-up takes a whole interval


@dataclass(frozen=True)
class MaxWeight:
    """The decoder on each D2D link's weight: the backlog of the flow between its users, times its rate.

    A link that is already up counts `bias` times, the usual way to make max-weight switch less often.
    By default the bias grows with the set-up time. The band split with the greater total weight is kept.
    """

    scheme: str = "mpd2d"
    bias: float | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        if self.bias is not None and not 0 < self.bias <= 1e9:
            raise InputError(f"bias: should be above 0 and at most 1e9, got {self.bias}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        config, p, waiting_bits = problem.config, problem.tables(), backlog_bits(problem).sum(1)
        bias = self.bias or 1 + BIAS_PER_SET_UP * config.link_setup_s / config.interval_s
        d2d, totals, allocations = p.links["mode"] != CELLULAR, [], []
        for plan in completing_plans(p, self.scheme):
            weights = link_weights(p, waiting_bits, plan.split) * np.where(p.links["was_on"], bias, 1)
            allocations.append(decode_scores(p, *plan, weights, best_first(weights)))
            uplink_weight = (1 - plan.split) * _uplink_band_weight(p, waiting_bits)
            totals.append(weights[allocations[-1] & d2d].sum() + uplink_weight)
        return Decision(allocations[int(np.argmax(totals))])


def _uplink_band_weight(p: Tables, waiting_bits: Floats) -> float:
    """The weight of the uplink bands, if all of each went to the flow that makes the most of it."""
    from_users = p.flows["source"] != ENB
    uplinks, best = p.links[p.nodes["uplink"][p.flows["source"][from_users]]], np.zeros(len(p.sites))
    np.maximum.at(best, uplinks["site"], waiting_bits[from_users] * uplinks["bits"])
    return float(best @ p.sites["from_users"])
