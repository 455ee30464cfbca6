"""What a benchmark reports."""

from typing import NamedTuple


class Figure(NamedTuple):
    what: str
    ratio: float
    target: float
    at_least: bool  # whether the ratio should be at least the target, or at most
    basis: str  # the measurements behind the ratio

    @property
    def met(self) -> bool:
        return self.ratio >= self.target if self.at_least else self.ratio <= self.target

    def row(self) -> str:
        target = f"{'≥' if self.at_least else '≤'} {self.target:g}"
        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return f"| {self.what} | {ratio} | {target} | {'yes' if self.met else '**no**'} | {self.basis} |"
