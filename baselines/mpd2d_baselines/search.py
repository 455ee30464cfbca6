"""A near-optimal agent that takes milliseconds."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from mpd2d_baselines.agent import Decision
from mpd2d_baselines.greedy import best_first, check_completable, completing_plans
from mpd2d_baselines.kernels.anneal import anneal
from mpd2d_baselines.kernels.presolve import upper_bound
from mpd2d_baselines.plans import Plan
from mpd2d_env import InputError, Problem
from mpd2d_env.model.tables import CELLULAR, OUTBAND, Allocation

MOVES_PER_LINK = 100
MOST_MOVES = 400_000
STAGES = 30
HOT, COLD = 0.25, 0.01
INBAND = 3
ROUNDS = 1


@dataclass(frozen=True)
class Search:
    """Simulated annealing from greedy's allocation, over the same completing moves.

    The budget is `moves` per band split, so one seed gives one answer on any machine. By default it
    grows with the number of candidate links.
    """

    scheme: str = "mpd2d"
    moves: int | None = None

    def __post_init__(self) -> None:
        check_completable(self.scheme)
        if self.moves is not None and not (isinstance(self.moves, Integral) and 0 <= self.moves <= 10**12):
            raise InputError(f"moves: should be a whole number from 0 to 10^12, got {self.moves!r}")

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        best = problem.legacy()
        for plan in completing_plans(problem, self.scheme):
            if upper_bound(problem._tables, *plan) > problem.objective(best):
                best = max(best, self.improve(problem, plan, rng), key=problem.objective)
        return Decision(best)

    def improve(self, problem: Problem, plan: Plan, rng: np.random.Generator) -> Allocation:
        """The best allocation found within one plan."""
        links, nodes = problem._tables.links, problem._tables.nodes
        values = problem.link_values(overlay=plan.split > 0)
        d2d = plan.allowed & (links["mode"] != CELLULAR)
        inband = d2d & (links["mode"] != OUTBAND)
        has_neighbours = nodes["end_slot"] > nodes["first_slot"]
        movable = plan.allowed & (has_neighbours[links["tx"]] | has_neighbours[links["rx"]])
        menu = np.repeat(np.arange(len(links)), movable + INBAND * inband)
        moves = min(MOVES_PER_LINK * int(d2d.sum()), MOST_MOVES) if self.moves is None else self.moves
        scale = np.abs(values[inband if inband.any() else d2d]).mean() if d2d.any() else 0.0
        temperatures = np.tile(np.append(scale * np.geomspace(HOT, COLD, STAGES), 0.0), ROUNDS)
        key = int(rng.integers(2**62))
        return anneal(
            problem._tables,
            *plan,
            values,
            best_first(values),
            menu,
            temperatures,
            moves // STAGES // ROUNDS,
            key,
        )
