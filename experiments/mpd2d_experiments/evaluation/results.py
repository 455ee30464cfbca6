"""The shape of a stored episode, as `episode.py` returns it. A file of any other shape is damaged."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, StrictFloat, model_validator

Frame = dict[str, Any]
Result = dict[str, Any]
COUNTS = ("optima", "optima_unproved", "time_limited")  # the columns that are summed, not averaged

_Count = Annotated[int, Field(strict=True, ge=0)]
_Bin = Annotated[int, Field(strict=True, ge=-9999, le=9999)]
_Metres = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Number = Annotated[int, Field(strict=True, ge=1, le=2**53)]
_User = tuple[_Number, _Number, _Number, _Number, _Metres, StrictFloat, StrictFloat, StrictFloat | None]
_Load = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
_Site = tuple[
    Annotated[_Count, Field(le=2**53)], _Metres, _Metres, _Load, _Load, _Load, _Load, _Load, _Load | None
]


class _Frame(BaseModel):
    positions_m: list[tuple[_Metres, _Metres]] = Field(min_length=1)
    satisfaction_bits: list[StrictFloat | None]
    links: list[tuple[_Count, _Count, str]]
    new_links: list[tuple[_Count, _Count, str]] = []  # only where links take time to come up
    sites_m: list[tuple[_Metres, _Metres]] = Field([(0, 0)], min_length=1)
    serving: list[Annotated[int, Field(strict=True, ge=-1)]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        nodes = len(self.positions_m)
        if len(self.satisfaction_bits) != nodes or any(max(link[:2]) >= nodes for link in self.links):
            raise ValueError("its parts should be of the same nodes")
        if self.serving is not None and (
            len(self.serving) != nodes or max(self.serving) >= len(self.sites_m)
        ):
            raise ValueError("each of its nodes should have one of its sites")
        return self


class _Result(BaseModel):
    intervals: dict[str, Annotated[list[StrictFloat | None], Field(min_length=1)]]
    flow_rates: list[tuple[_Bin, _Count]]
    frames: list[_Frame]
    users: list[_User] = []  # only with traffic
    sites: list[_Site] = []  # only in an experiment with several sites

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(map(len, self.intervals.values()))) != 1:
            raise ValueError("its columns should be equally long")
        if any(count is None or count % 1 for name in COUNTS for count in self.intervals.get(name, ())):
            raise ValueError("its counts should be whole numbers")
        return self


def check_result(result: Any) -> None:
    _Result.model_validate(result)
