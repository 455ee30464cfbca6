"""The agent `search`, whose simulated annealing comes near the optimum of z in milliseconds."""

import math
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.decoder.decoding import best_first, follow_scores
from mpd2d_baselines.decoder.moves import cross_over, flip, is_promising
from mpd2d_baselines.decoder.plans import (
    BandPlan,
    check_completable,
    completing_plans,
    movable_links,
    upper_bound,
)
from mpd2d_baselines.decoder.solution import Solution, go_to, legacy_solution
from mpd2d_baselines.planners.forecast import outlook_of
from mpd2d_baselines.planners.maxweight import link_weights
from mpd2d_baselines.planners.refining import Effort, Goal, check_moves, refined
from mpd2d_env import REWARDS, Problem
from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.errors import unknown
from mpd2d_env.kernels import CELLULAR, OUTBAND, Tables, empty_scores, kernel, leaf, record, uniform

MOVES_PER_LINK = 200
MOST_MOVES_PER_ROOT_USER = 10_000
MOST_MOVES_TIMES_USERS = 2e8  # a move costs more in a larger cell, and the interval is no longer
MOST_ROUNDS = 30
FINE_SHARE = 0.03  # the share of the moves that goes to the last round, over the whole neighbourhood
# Rounds take turns through these styles. A style is the share of the most valuable links that a round leaves
# out, and the share of links that it inserts greedily before it anneals. They vary because one long link of a
# starved user can block a better crowd of short ones, and the crowd can block a better long link.
_STYLES = ((0.0, 0.6), (0.1, 0.0), (0.0, 0.0))
_HOT, _COLD = 0.2, 0.08  # temperatures, as shares of a high and of the mean link value
REWARD_EFFORT = Effort(moves_per_link=30, hot=0.15, cold=0.005)  # for a reward other than `dema`
ROUND = record(
    restarts=bool,  # whether it starts with its links off, and ends in a crossover with the incumbent
    first=int,  # its moves flip links of neighbourhood[first:end]
    end=int,  # its last climb uses neighbourhood[:end]
    greedy_share=float,  # the share of those that a restart inserts in order, before the walk
    moves=int,
    hot=float,  # the temperature falls geometrically, in units of z
    cold=float,
)
_PICK, _ACCEPT, _INSERT = range(3)  # the purposes of the draws


@dataclass(frozen=True)
class Search:
    """Improves greedy's allocation by simulated annealing.

    A move flips one link, and switches on whatever keeps every flow served. The budget is counted in moves
    and not in seconds, so one seed gives one answer on any machine. Each round of annealing ends with a climb
    that the budget does not count.

    Attributes:
        scheme: The scheme that limits the D2D modes. It may be any but `fbd2d`.
        moves: The number of moves for each band split. By default it grows with the number of D2D candidates.
            With a reward other than `dema` it is for both splits together, and `log` starts from a search on
            z, which first takes another `moves` for each split.
        reward: The name of the built-in reward that is maximised for this interval.
    """

    scheme: str = "mpd2d"
    moves: int | None = None
    reward: str = "dema"

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        check_moves(self.moves)
        if self.reward not in REWARDS:
            raise unknown("reward", self.reward, REWARDS)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Return the best allocation that is found. `rng` seeds the moves."""
        if self.reward == "dema":  # this reward rises with z
            return Decision(self._best_z(problem, rng))
        return Decision(self._best_reward(problem, rng))

    def _best_reward(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        scores = empty_scores(problem.n_users, problem.n_links, len(problem.flows))
        goal = Goal(REWARDS.index(self.reward), scores, outlook_of(problem), np.zeros((0, 3)))
        waiting_bits = goal.outlook.flows["backlog_bits"]
        # The users' terms of z are the gradient of `log`.
        by_z = [self._best_z(problem, rng) - 0.5] if self.reward == "log" else []

        def guesses(p: Tables, plan: BandPlan) -> list[Floats]:
            weights, d2d = link_weights(p, waiting_bits, plan.split), p.links["mode"] != CELLULAR
            kinds = [True, ~d2d, ~d2d | p.links["was_on"], p.links["mode"] != OUTBAND]
            return [*by_z, problem.link_values(plan.split > 0), *(weights * kind for kind in kinds)]

        return refined(problem, self.scheme, goal, guesses, REWARD_EFFORT._replace(moves=self.moves), rng)

    def _best_z(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        p, best = problem.tables(), problem.legacy()
        for plan in completing_plans(p, self.scheme):
            if upper_bound(p, *plan) > problem.objective(best):
                best = max(best, self._anneal(problem, p, plan, rng), key=problem.objective)
        return best

    def _anneal(self, problem: Problem, p: Tables, plan: BandPlan, rng: np.random.Generator) -> Allocation:
        links, movable = p.links, plan.allowed & movable_links(p)
        d2d = movable & (links["mode"] != CELLULAR)
        shares_wifi = problem.config.wifi_range_m is None and len(p.sites) == 1
        major = d2d & (links["mode"] != OUTBAND) if shares_wifi else d2d
        values = problem.link_values(overlay=plan.split > 0)
        order = best_first(values)
        neighbourhood = np.concatenate([order[major[order]], order[(movable & ~major)[order]]])
        usual_moves = min(MOVES_PER_LINK * d2d.sum(), MOST_MOVES_PER_ROOT_USER * problem.n_users**0.5)
        usual_moves = min(usual_moves, MOST_MOVES_TIMES_USERS / problem.n_users)
        moves = int(usual_moves if self.moves is None else self.moves)
        rounds = _schedule(np.maximum(np.abs(values[neighbourhood]), 1e-100), int(major.sum()), moves)
        return anneal(p, plan, values, order, neighbourhood, rounds, int(rng.integers(2**62)))


def _schedule(sizes: Floats, n_major: int, moves: int) -> Records:
    """Plan the rounds: several over the major links, and then one over the whole neighbourhood.

    `sizes` holds the absolute values of the neighbourhood's links, the major ones first. Major links are
    worth tens of times the rest, so each kind needs its own temperatures. They are the inband links, and the
    WiFi links too unless all of those contend with each other.
    """
    rounds = []
    fine_moves = int(FINE_SHARE * moves)
    if n_major > 0:
        count = min(MOST_ROUNDS, 2 + n_major, 1 + moves // (20 * n_major))
        for number in range(count):
            left_out, greedy_share = _STYLES[number % len(_STYLES)]
            first = int(left_out * n_major)
            hot, cold = _HOT * sizes[max(first, n_major // 20)], _COLD * sizes[first:n_major].mean()
            rounds.append((True, first, n_major, greedy_share, (moves - fine_moves) // count, hot, cold))
    if len(sizes) > n_major:
        typical = sizes[n_major:].mean()
        rounds.append((False, 0, len(sizes), 0.0, fine_moves, typical / 2, typical / 50))
    return np.array(rounds, ROUND)


@kernel
def anneal(
    p: Tables, plan: BandPlan, values: Floats, order: Ints, neighbourhood: Ints, rounds: Records, key: int
) -> Allocation:
    """Run the `rounds` from greedy's allocation, and return the best allocation that they find.

    `values` are the links' own contributions to z, and `order` lists the links by falling value.
    """
    current, allowed = legacy_solution(p, plan.split, True), plan.allowed
    follow_scores(p, current, allowed, values, order)
    incumbent, incumbent_z = np.zeros(len(values), np.bool_), current.totals[0].z
    for i in range(len(incumbent)):
        current.links[i].held_until, incumbent[i] = 0, current.active[i]
    differing = np.empty(2 * len(p.nodes), np.int64)
    for number in range(len(rounds)):
        round_ = rounds[number]
        if round_.restarts:
            _restart(p, current, allowed, neighbourhood, round_, key + number)
        _walk(p, current, allowed, neighbourhood, round_, key + number)
        _climb(p, current, allowed, neighbourhood[: round_.end])
        if round_.restarts:
            cross_over(p, current, allowed, incumbent, differing)
            _climb(p, current, allowed, neighbourhood[: round_.end])
        if current.totals[0].z > incumbent_z:
            incumbent_z = current.totals[0].z
            for i in range(len(incumbent)):
                incumbent[i] = current.active[i]
        else:
            go_to(p, current, incumbent)
    return incumbent


@leaf
def _restart(
    p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints, round_: Record, key: int
) -> None:
    """Switch the round's links off, and then insert a random share of them greedily."""
    for i in neighbourhood[: round_.end]:
        if current.active[i]:
            flip(p, current, allowed, i, -np.inf)
    for i in neighbourhood[round_.first : round_.end]:
        if uniform(key, _INSERT, i, 0) < round_.greedy_share and is_promising(p, current, i, 0.0):
            flip(p, current, allowed, i, 0.0)


@leaf
def _walk(
    p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints, round_: Record, key: int
) -> None:
    """Flip random links, and accept losses by the Metropolis rule while the temperature falls."""
    temperature, cooling = round_.hot, (round_.cold / round_.hot) ** (1 / max(round_.moves, 1))
    for move in range(round_.moves):
        temperature *= cooling
        i = neighbourhood[round_.first + int((round_.end - round_.first) * uniform(key, _PICK, move, 0))]
        least_gain = temperature * math.log(1 - uniform(key, _ACCEPT, move, 0))
        if is_promising(p, current, i, least_gain):
            flip(p, current, allowed, i, least_gain)


@leaf
def _climb(p: Tables, current: Solution, allowed: Allocation, neighbourhood: Ints) -> None:
    """Flip links until no flip raises z."""
    improved = True
    while improved:
        improved = False
        for i in neighbourhood:
            improved |= is_promising(p, current, i, 0.0) and flip(p, current, allowed, i, 0.0)
