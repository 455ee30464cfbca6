"""Max-weight scheduling is the classic policy for queues."""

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

BIAS_PER_SET_UP = 1.0  # the default bias is 1 plus this times the share of an interval that set-up takes


@dataclass(frozen=True)
class MaxWeight:
    """This agent runs the decoder on each D2D link's weight, which is its flow's backlog times its rate.

    The band split with the greater total weight is kept.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
        bias: The factor on the weight of a link that is already up, which is the usual way to make max-weight
            switch less often. The default is 1 + `link_setup_s` / `interval_s`.
    """

    scheme: str = "mpd2d"
    bias: float | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        if self.bias is not None and not 0 < self.bias <= 1e9:
            raise InputError(f"bias: should be above 0 and at most 1e9, got {self.bias}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Decode the links' weights with and without overlay.

        Args:
            problem: The interval to decide.
            rng: It is not used.

        Returns:
            The feasible decision with the greater total weight.
        """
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
    """Return the weight of the uplink bands, if all of each went to the flow that makes the most of it."""
    from_users = p.flows["source"] != ENB
    uplinks, best = p.links[p.nodes["uplink"][p.flows["source"][from_users]]], np.zeros(len(p.sites))
    np.maximum.at(best, uplinks["site"], waiting_bits[from_users] * uplinks["bits"])
    return float(best @ p.sites["from_users"])
