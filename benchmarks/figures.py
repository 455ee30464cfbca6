"""What a benchmark reports."""

from typing import NamedTuple

HEADING = "| ratio | measured | from |\n|---|--:|---|"


class Figure(NamedTuple):
    what: str
    ratio: float
    basis: str  # the measurements behind the ratio

    def row(self) -> str:
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return f"| {self.what} | {ratio} | {self.basis} |"
