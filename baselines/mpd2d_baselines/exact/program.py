"""A mixed-integer program to maximise, as plain lists that any solver can take."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from mpd2d_env.arrays import Floats

Terms = dict[int, float]  # coefficient by variable
_SLACK = 1e-4  # of a row's limit


class Row(NamedTuple):
    terms: Terms
    limit: float
    exact: bool  # = rather than ≤


@dataclass
class Program:
    """Every variable lies in [0, 1]."""

    gains: list[float] = field(default_factory=list)  # the objective's coefficients
    binary: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    constant: float = 0.0  # of the objective

    def variable(self, gain: float, binary: bool) -> int:
        self.gains.append(gain)
        self.binary.append(binary)
        return len(self.gains) - 1

    def at_most(self, terms: Terms, limit: float) -> None:
        if (
            sum(coefficient for coefficient in terms.values() if coefficient > 0) > limit
        ):  # else it always holds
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
