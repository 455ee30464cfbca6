"""Max-weight scheduling is the classic policy for queues."""

from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.greedy import best_first, check_completable, completing_plans
from mpd2d_baselines.decoder.kernels.decode import decode_scores
from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.forecast.outlook import backlog_bits, kinds_of, mean_arrivals_bits
from mpd2d_baselines.forecast.weights import better_paths, contending, link_weights, relying_on_relays
from mpd2d_baselines.planners.rules import with_wifi
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Floats
from mpd2d_env.kernels import UNDERLAY

BIAS_PER_SET_UP = 1.0  # the default bias is 1 plus this times the share of an interval that set-up takes
EXPECTED_SHARE = 0.5  # this share of the mean arrivals is added to a backlog, since a new link serves those
# These two are shares of a site's band in one interval. They were tuned in the city, on seeds from 700,000.
MOST_SAVED = 0.3  # A flow gets no more of the band than about this, so no relay saves it more.
PRICE = 0.2  # A relay pays this for each direct pair with which it would contend.


@dataclass(frozen=True)
class MaxWeight:
    """This agent runs the decoder on each D2D link's weight, which is backlog times the rate that it adds.

    A link adds its own rate to the flow between its two users. After those links come the WiFi relays that
    save a site more band time than their contention costs. Interference is not in the rates. So the weights
    are decoded with and without each inband mode, and the allocation that carries the most is kept.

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
        """Decode the links' weights for each set of modes.

        Args:
            problem: The interval to decide.
            rng: It is not used.

        Returns:
            The feasible decision that carries the most, summed over now and over when its links are all up.
        """
        config, p, waiting_bits = problem.config, problem.tables(), backlog_bits(problem).sum(1)
        coming_bits = EXPECTED_SHARE * mean_arrivals_bits(config)[kinds_of(problem.flows)]
        bias = self.bias or 1 + BIAS_PER_SET_UP * config.link_setup_s / config.interval_s
        plans, underlay = completing_plans(p, self.scheme), p.links["mode"] == UNDERLAY
        plans += [
            BandPlan(plan.allowed & ~underlay, plan.split) for plan in plans if plan.allowed[underlay].any()
        ]
        demand_bits, favour = waiting_bits + coming_bits, np.where(p.links["was_on"], bias, 1)
        direct = with_wifi(
            problem, np.zeros(problem.n_links, np.bool_), favour * link_weights(p, demand_bits, 0)
        )
        rivals = contending(problem, (senders := problem.candidates[:, 0])[direct])[senders]
        worths = favour * _band_time_saved(problem, demand_bits) - PRICE * rivals
        allocations = []
        for plan in plans:
            weights = favour * link_weights(p, demand_bits, plan.split) + np.maximum(worths, 0)
            allocations.append(
                relying_on_relays(problem, decode_scores(p, *plan, weights, best_first(weights)))
            )

        p.links["was_on"] = True
        p.backlog_bits[:, -1:] += coming_bits[:, np.newaxis]
        views = problem, Problem(config, p)
        return Decision(
            max(allocations, key=lambda links: sum(view.reward(links, "carried") for view in views))
        )


def _band_time_saved(problem: Problem, demand_bits: Floats) -> Floats:
    """Return for each link the share of a cellular band that it would free by relaying."""
    bits, (flow, own, wifi, relays) = problem.link_capacities(), better_paths(problem).T
    saved = demand_bits[flow] * (1 / np.maximum(bits[own], 1) - 1 / bits[relays])
    return np.bincount(wifi, np.minimum(saved, MOST_SAVED), problem.n_links).astype(np.float64)
