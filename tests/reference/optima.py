"""Two independent ways to the optimum of a reference `Model`."""

import itertools

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import dok_array

from tests.reference.model import SCHEME_MODES


def brute_force(model):
    """The best z under each scheme, over every choice that the radios allow."""
    groups = {}
    for link in model.candidates:
        tx, rx, mode = link
        groups.setdefault((tx, mode == "outband") if tx else (rx, "downlink"), [None]).append(link)
    best = dict.fromkeys(SCHEME_MODES, -np.inf)
    for choice in itertools.product(*groups.values()):
        links = set(choice) - {None}
        receivers = [(rx, mode == "outband") for _, rx, mode in links if rx]
        if len(set(receivers)) == len(receivers) and not model.violations(links):
            z = model.plan(links).objective
            for scheme in best:
                if z > best[scheme] and not model.violations(links, scheme):
                    best[scheme] = z
    return best


class _BinaryProgram:
    def __init__(self):
        self.gains, self.rows = [], []

    def variable(self, gain=0.0):
        self.gains.append(gain)
        return len(self.gains) - 1

    def row(self, terms, low=-np.inf, high=np.inf):
        self.rows.append((terms, low, high))

    def product(self, x, y, gain=0.0):
        """Eq. B.3."""
        pi = self.variable(gain)
        self.row({pi: 1, x: -1}, high=0)
        self.row({pi: 1, y: -1}, high=0)
        self.row({pi: 1, x: -1, y: -1}, low=-1)
        return pi

    def solve(self):
        matrix = dok_array((len(self.rows), len(self.gains)))
        for i, (terms, _, _) in enumerate(self.rows):
            for variable, coefficient in terms.items():
                matrix[i, variable] = coefficient
        _, lows, highs = zip(*self.rows, strict=True)
        gains = np.array(self.gains)
        result = milp(
            -1e4 * gains / np.abs(gains).max(),
            constraints=LinearConstraint(matrix, lows, highs),
            integrality=1,
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 1e-9},
        )
        assert result.success
        return result.x > 0.5


def appendix_b(model):
    """The best z of Eq. 9, with every product of binaries linearised as in the paper's Appendix B."""
    return max(model.plan(_solve_split(model, split)).objective for split in {0, model.c.overlay_portion})


def _solve_split(model, split):
    c, program = model.c, _BinaryProgram()
    links = [link for link in model.candidates if split or link[2] != "overlay"]
    y = {link: program.variable(0 if link[2] == "cellular" else model.value(link, split)) for link in links}

    for user in model.users:
        for side, wifi in itertools.product((0, 1), (False, True)):
            program.row({y[x]: 1 for x in links if x[side] == user and (x[2] == "outband") == wifi}, high=1)
        uses_wifi = program.variable()
        wifi_links = {y[x]: -1 for x in links if user in x[:2] and x[2] == "outband"}
        program.row({uses_wifi: 2} | wifi_links, low=0, high=1)  # Eq. B.2
        baseline = (
            model.weights[user] * c.energy_cost_bit_per_j * (c.lte_baseline_w + c.wifi_idle_w) * c.interval_s
        )
        for link in links:
            if user in link[:2] and link[2] != "outband":
                program.gains[y[link]] -= baseline
                program.product(y[link], uses_wifi, baseline)

    for link in links:
        heard = {other: model.hears(link, other) for other in links}
        gamma = max(model.tolerance(link), 1e-300)
        terms = {program.product(y[link], y[x]): min(heard[x] / gamma, 2) for x in links if heard[x]}
        program.row(terms, high=1)

    for paths in model.paths.values():
        carries = [program.variable(model.share_value(path, split)) for path in paths]
        program.row(dict.fromkeys(carries, 1), low=1, high=1)
        for path, carry in zip(paths, carries, strict=True):
            hops = [[y[x] for x in links if x[:2] == hop] for hop in path]
            ways = (
                hops[0] if len(hops) == 1 else [program.product(*pair) for pair in itertools.product(*hops)]
            )
            program.row({carry: -1} | dict.fromkeys(ways, 1), low=0, high=0 if path is paths[0] else np.inf)

    solution = program.solve()
    return {link for link in links if solution[y[link]]}
