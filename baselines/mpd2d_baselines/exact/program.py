"""Eq. 9 as a mixed-integer program, in plain lists that any solver can take. Interference is added later."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mpd2d_baselines.decoder.plans import BandPlan
from mpd2d_baselines.exact.solvers import Row
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_env.kernels import CELLULAR, ENB, NONE, OUTBAND

Terms = dict[int, float]  # coefficient by variable
_SLACK = 1e-4  # a row is slack if it is further than this share from its limit
_CHEAP_BASELINE = 0.01  # a baseline that costs fewer bits per resource element than this is cheap


@dataclass
class Program:
    """Maximises `constant` + Σ gain · variable subject to its rows. Variables lie in [0, 1]."""

    gains: list[float] = field(default_factory=list)  # the objective's coefficients
    binary: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    constant: float = 0.0  # the objective's constant term

    def variable(self, gain: float, binary: bool) -> int:
        """Add a variable, and return its number."""
        self.gains.append(gain)
        self.binary.append(binary)
        return len(self.gains) - 1

    def at_most(self, terms: Terms, limit: float) -> None:
        """Add the row Σ coefficient · variable ≤ limit, unless it always holds."""
        if sum(coefficient for coefficient in terms.values() if coefficient > 0) > limit:
            self.rows.append((terms, limit, False))

    def exactly(self, terms: Terms, limit: float) -> None:
        self.rows.append((terms, limit, True))

    def objective(self, values: Floats) -> float:
        return self.constant + float(values @ self.gains)

    def drop_slack_rows(self, first: int, values: Floats) -> None:
        """Of the rows from `first` on, keep those that are at their limit at these `values`."""
        self.rows[first:] = [
            (terms, limit, exact)
            for terms, limit, exact in self.rows[first:]
            if values[list(terms)] @ list(terms.values()) >= limit - _SLACK * abs(limit)
        ]


def ones(variables: Iterable[int], coefficient: float = 1.0) -> Terms:
    """Return the terms in which all these variables have the same coefficient."""
    return dict.fromkeys(variables, coefficient)


class Formulation:
    """The program of one band plan, with its links, radios, energy and flows.

    Each link gets a binary variable, except that a cellular link which some flow needs is a constant.
    """

    def __init__(self, problem: Problem, plan: BandPlan, one_radio: bool) -> None:
        self.problem, self.p, self.program = problem, problem.tables(), Program()
        self._values = problem.link_values(overlay=plan.split > 0).tolist()
        links = self.p.links
        usable_hops = set(links["hop"][plan.allowed].tolist())
        paths = self.p.paths.tolist()
        flows = [
            [path for path in paths[first:end] if {path[0], path[1]} <= usable_hops]
            for _, _, first, end in self.p.flows.tolist()
        ]
        self.forced = np.zeros_like(plan.allowed)
        self.forced[[hop for paths in flows if len(paths) == 1 for hop in paths[0][:2]]] = True
        self.variables: dict[int, int] = {}  # each link's variable
        self._on_hop: dict[int, list[int]] = defaultdict(list)
        self._baselines: list[tuple[int, Terms, int]] = []  # a variable that is 1 when a sum is over a limit
        # For each flow and path, this holds the path's variable and the variables on each of its hops.
        self._carriers: list[list[tuple[int, list[list[int]]]]] = []
        for i in np.flatnonzero(plan.allowed & ~self.forced).tolist():
            gain = 0.0 if links["mode"][i] == CELLULAR else self._values[i]
            self.variables[i] = self.program.variable(gain, binary=True)
            self._on_hop[int(links["hop"][i])].append(self.variables[i])
        self._add_radios(one_radio)
        for paths in flows:
            self._add_flow(paths)

    @property
    def has_costly_baselines(self) -> bool:
        """Whether LTE baseline energy weighs much in z, which only a solver's own cuts bound well."""
        physics = self.p.physics[0]
        cost_bits = physics["energy_cost_bit_per_j"] * physics["lte_baseline_j"]
        return bool(cost_bits / physics["band_elements"] >= _CHEAP_BASELINE)

    def allocation(self, solution: Floats) -> Allocation:
        """Return the allocation that these values of the variables stand for."""
        allocation = self.forced.copy()
        allocation[list(self.variables)] = solution[list(self.variables.values())] > 0.5
        return allocation

    def solution(self, allocation: Allocation) -> list[bool]:
        """Return the value that every variable has at an allocation."""
        values = [False] * len(self.program.gains)
        for link, variable in self.variables.items():
            values[variable] = bool(allocation[link])
        for pays, terms, limit in self._baselines:
            values[pays] = sum(sign * values[link] for link, sign in terms.items()) > limit
        for paths in self._carriers:
            for carries, hops in paths:
                if all(any(values[link] for link in links) for links in hops):
                    values[carries] = True
                    break
        return values

    def _add_radios(self, one_radio: bool) -> None:
        """Add the technology constraints, and the LTE baseline energy of users without WiFi (Eq. 3)."""
        problem, program = self.problem, self.program
        lte: dict[tuple[int, bool], list[int]] = defaultdict(list)  # by user and whether it sends
        wifi: dict[tuple[int, bool], list[int]] = defaultdict(list)
        taken = set()  # the radios that forced links hold
        for i, (tx, rx, mode) in enumerate(problem.candidates.tolist()):
            for end in {(tx, True), (rx, False)} - {(ENB, True), (ENB, False)}:
                if self.forced[i]:
                    taken.add(end)
                elif i in self.variables:
                    (wifi if mode == OUTBAND else lte)[end].append(self.variables[i])
        baseline_j = float(self.p.physics["lte_baseline_j"][0])
        costs = (problem.config.energy_cost_bit_per_j * baseline_j * problem.weights).tolist()
        for user, sends in sorted({*lte, *wifi, *taken}):
            on_lte, on_wifi, room = lte[user, sends], wifi[user, sends], int((user, sends) not in taken)
            if one_radio:
                program.at_most(ones(on_lte + on_wifi), room)
            else:
                program.at_most(ones(on_lte), room)
                program.at_most(ones(on_wifi), 1)
            either_wifi = wifi[user, True] + wifi[user, False]
            if either_wifi:
                pays = program.variable(-costs[user], binary=False)
                terms = ones(on_lte) | ones(either_wifi, -1)
                program.at_most(terms | {pays: -1}, room - 1)
                self._baselines.append((pays, terms, room - 1))
            else:
                program.constant -= costs[user] * (1 - room)
                for variable in on_lte:
                    program.gains[variable] -= costs[user]

    def _add_flow(self, paths: list[tuple[int, ...]]) -> None:
        """Make exactly one live path carry the flow's cellular share: the legacy path, if that is live."""
        program = self.program
        gains = [sum(self._values[i] for i in path[2:4] if i != NONE) for path in paths]
        open_hops = [
            [self._on_hop[hop] for hop in sorted({*path[:2]}) if hop in self._on_hop] for path in paths
        ]
        legacy_links = [links[0] for links in open_hops[0]]
        if not legacy_links:
            program.constant += gains[0]
            return
        carries = [program.variable(gain, binary=False) for gain in gains[1:]]
        for variable, hops in zip(carries, open_hops[1:], strict=True):
            for links in hops:
                program.at_most({variable: 1} | ones(links, -1), 0)
        if len(legacy_links) == 1:
            legacy = legacy_links[0]
            program.gains[legacy] += gains[0]
        else:
            legacy = program.variable(gains[0], binary=False)
            program.at_most(ones(legacy_links) | {legacy: -1}, 1)
            for link in legacy_links:
                program.at_most({legacy: 1, link: -1}, 0)
        program.exactly(ones([legacy, *carries]), 1)
        best_first = sorted(zip(carries, open_hops[1:], strict=True), key=lambda x: -program.gains[x[0]])
        self._carriers.append([(legacy, open_hops[0]), *best_first])
