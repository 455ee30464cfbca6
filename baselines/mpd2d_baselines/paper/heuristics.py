"""These agents are the paper's heuristics (section 5), and the FBD2D benchmark that it compares them with."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mpd2d_baselines.agent import Decision, repaired
from mpd2d_baselines.decoder.plans import plans_for
from mpd2d_baselines.paper.kernels import climb, unbanned
from mpd2d_env import InputError, Problem
from mpd2d_env.arrays import Allocation, Ints
from mpd2d_env.kernels import OUTBAND, Tables
from mpd2d_env.settings.presets import scheme_named

_NOTHING_SO_FAR = np.zeros(0, np.bool_)


@dataclass(frozen=True)
class Dimm:
    """DIMM, the paper's Algorithm 1, climbs z by trying the D2D links in a random order.

    The name stands for D2D Intensive Multi-mode Multi-path. It checks every constraint at each move, and
    stops when a whole pass changes nothing.

    Attributes:
        scheme: The scheme that limits the D2D modes.
    """

    scheme: str = "mpd2d"

    def __post_init__(self) -> None:
        scheme_named(self.scheme)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Climb with and without overlay.

        Args:
            problem: The interval to decide.
            rng: The generator from which the order of the links is drawn.

        Returns:
            The feasible decision with the greater z.
        """
        p, everything = problem.tables(), np.ones(problem.n_links, np.bool_)
        return _best_climb(
            problem, p, self.scheme, everything, rng.permutation(len(p.slots)), checks_sinr=True
        )


@dataclass(frozen=True)
class Demm:
    """DEMM, the paper's Algorithm 2, bans the links that are likely to interfere and then runs DIMM.

    The name stands for D2D Expeditious Multi-mode Multi-path. It leaves out DIMM's interference check, so
    its answer can break the interference constraint, and is then repaired.

    Attributes:
        scheme: The scheme that limits the D2D modes.
        rho: A sender is banned if it takes more than this share ρ of some link's interference tolerance.
        literal: Whether an overlay link that is itself banned still bans others, as the listing reads.
    """

    scheme: str = "mpd2d"
    rho: float = 0.5
    literal: bool = False

    def __post_init__(self) -> None:
        scheme_named(self.scheme)
        check_rho(self.rho)

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Ban links, and then climb with and without overlay.

        Args:
            problem: The interval to decide.
            rng: The generator from which the order of the links is drawn.

        Returns:
            The decision with the greater z after any repair.
        """
        p = problem.tables()
        order, everything = rng.permutation(len(p.slots)), np.ones(problem.n_links, np.bool_)
        allowed = unbanned(p, _NOTHING_SO_FAR, everything, order, float(self.rho), bool(self.literal))
        return _best_climb(problem, p, self.scheme, allowed, order, checks_sinr=False)


@dataclass(frozen=True)
class Fbd2d:
    """Floating Band D2D gives a user one link out and one link in, which DIMM chooses with equal weights."""

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        """Run DIMM under the scheme `fbd2d`, ignoring the users' satisfaction.

        Args:
            problem: The interval to decide.
            rng: The generator from which the order of the links is drawn.

        Returns:
            A decision that is feasible under that scheme.
        """
        return Dimm("fbd2d")(problem.with_equal_weights(), rng)


def check_rho(rho: float) -> None:
    if not 0 < rho <= 1:
        raise InputError(f"rho: should be above 0 and at most 1, got {rho}")


def _best_climb(
    problem: Problem, p: Tables, scheme: str, allowed: Allocation, order: Ints, checks_sinr: bool
) -> Decision:
    one_radio = scheme_named(scheme).one_radio
    allocations = (
        climb(p, _NOTHING_SO_FAR, plan.allowed, plan.split, order, checks_sinr, one_radio)
        for plan in plans_for(p, scheme, allowed)
    )
    return best_repaired(problem, scheme, allocations)


def best_repaired(problem: Problem, scheme: str, allocations: Iterable[Allocation]) -> Decision:
    """Repair each allocation, and return the decision that then has the greatest z."""
    one_radio, decisions = scheme_named(scheme).one_radio, []
    for allocation in allocations:
        decision = repaired(problem, Decision(allocation))
        # The repair knows no schemes, and can put a cellular link beside a WiFi link that FBD2D allows alone.
        if one_radio and problem.violations(decision.allocation, scheme):
            decision = _without_wifi(problem, allocation)
        decisions.append(decision)
    return max(decisions, key=lambda decision: problem.objective(decision.allocation))


def _without_wifi(problem: Problem, request: Allocation) -> Decision:
    without = request & (problem.candidates[:, 2] != OUTBAND)
    dropped = int(np.count_nonzero(without != request))  # They break FBD2D's limit on radios.
    return repaired(problem, Decision(without, "repaired", None, dropped, {"technology": dropped}))
