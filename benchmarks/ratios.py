"""A benchmark reports ratios, each of which is a row of a Markdown table."""

from typing import NamedTuple

HEADING = "| ratio | measured | from |\n|---|--:|---|"


class Ratio(NamedTuple):
    what: str
    value: float
    basis: str  # the measurements behind the ratio

    def row(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.what} | {value} | {self.basis} |"
