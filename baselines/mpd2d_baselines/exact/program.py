"""A mixed-integer program is kept here as plain lists, which any solver can take."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from mpd2d_env.arrays import Floats

Terms = dict[int, float]  # coefficient by variable
_SLACK = 1e-4  # a row is slack if it is further than this share from its limit


class Row(NamedTuple):
    terms: Terms
    limit: float
    exact: bool  # whether the row is an equation, and not ≤


@dataclass
class Program:
    """A program maximises `constant` + Σ gain · variable subject to its rows. Variables lie in [0, 1]."""

    gains: list[float] = field(default_factory=list)  # the objective's coefficients
    binary: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    constant: float = 0.0  # the objective's constant term

    def variable(self, gain: float, binary: bool) -> int:
        self.gains.append(gain)
        self.binary.append(binary)
        return len(self.gains) - 1

    def at_most(self, terms: Terms, limit: float) -> None:
        """Add the row Σ coefficient · variable ≤ limit, unless it always holds."""
        if sum(coefficient for coefficient in terms.values() if coefficient > 0) > limit:
            self.rows.append(Row(terms, limit, exact=False))

    def exactly(self, terms: Terms, limit: float) -> None:
        self.rows.append(Row(terms, limit, exact=True))

    def objective(self, values: Floats) -> float:
        return self.constant + float(values @ self.gains)

    def drop_slack_rows(self, first: int, values: Floats) -> None:
        """Of the rows from `first` on, keep those that are at their limit at these `values`."""
        self.rows[first:] = [
            row
            for row in self.rows[first:]
            if values[list(row.terms)] @ list(row.terms.values()) >= row.limit - _SLACK * abs(row.limit)
        ]


def ones(variables: Iterable[int], coefficient: float = 1.0) -> Terms:
    return dict.fromkeys(variables, coefficient)
