"""These parameters say which trace to follow and how to read it."""

import io
import os
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator

__all__ = ["TraceOptions"]

Format = Literal[
    "table", "ns2", "sumo-ns2", "sumo-fcd", "bonnmotion", "bonnmotion-3d", "one", "gpx", "kml", "geolife"
]


def _coordinate_system(value: str) -> str:
    if not re.fullmatch(r"metres|degrees|(?i:EPSG|ESRI):\d{4,6}", value):
        raise ValueError("should be 'metres', 'degrees' or a code such as 'EPSG:3857'")
    return {"EPSG:4326": "degrees"}.get(value.upper(), value.upper()) if ":" in value else value


Coordinates = Annotated[str, AfterValidator(_coordinate_system)]


def columns_as_text(value: Any) -> Any:
    """Turn a choice of columns that is given as a list or a mapping into the text that says the same."""
    if isinstance(value, dict):
        return ",".join(f"{role}={column}" for role, column in value.items())
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else value


def point_from_text(value: Any) -> Any:
    """Turn a position that is given as text or as a list into a pair."""
    if isinstance(value, str):
        parts = value.strip("[]() ").split(",")
        if len(parts) != 2:
            raise ValueError("should be two numbers, as in 120.5,80")
        return tuple(parts)
    return tuple(value) if isinstance(value, list) else value


class TraceOptions(BaseModel):
    """Each field is a keyword of `gym.make`, and without `trace_` a flag of `mpd2d trace`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    trace: str | None = Field(
        None,
        description="File that moves or places the users, gzipped or not: a table, GPX, KML, GeoLife, or the "
        "movements of ns-2, SUMO, BonnMotion or The ONE.",
    )
    trace_format: Format | None = Field(None, description="The file's format. Unset: told by its content.")
    trace_enb: tuple[float, float] | None = Field(
        None,
        description="Where the eNB stands, or the first of n_sites, as x, y in the trace's own coordinates. "
        "Unset: its centre.",
    )
    trace_start_s: float | None = Field(
        None, description="The trace's time at which an episode starts. Unset: its first position."
    )
    trace_frame_rate_hz: float | None = Field(
        None,
        ge=1e-9,
        le=1e12,
        description="Frames per second, for a table that counts frames instead of seconds.",
    )
    trace_columns: str | None = Field(
        None,
        description="A table's columns: their order, as 'frame,id,x,y' with _ for one to skip, or their "
        "names or numbers, as 'time=t,id=ped,x=3,y=4', where id=_ or time=_ says that there is none. "
        "Unset: found from the header.",
    )
    trace_coordinates: Coordinates | None = Field(
        None,
        description="Whether x and y are metres, degrees of longitude and latitude, or in a system such as "
        "EPSG:3857. Unset: as the file says, else metres, unless they look like degrees, which is an error.",
    )
    trace_metres_per_unit: float | None = Field(
        None,
        ge=1e-9,
        le=1e9,
        description="Length of one unit of x and y, such as 0.01 for centimetres. Unset: the header's "
        "unit, or else 1.",
    )
    trace_duplicates: Literal["refuse", "first", "last", "mean"] = Field(
        "refuse", description="What to do about two different positions for one person at one time."
    )
    trace_missing: Literal["refuse", "skip"] = Field(
        "refuse",
        description="What to do about a table's row whose x or y is empty, NaN or NA, and about a GPX point "
        "without a time.",
    )
    trace_max_gap_s: float | None = Field(
        None,
        gt=0,
        description="Whoever has no position (ns-2, BonnMotion: does not move) for longer than this is away "
        "meanwhile. Unset: only SUMO's timesteps, ns-2's switches and GPX segments say so.",
    )
    trace_max_speed_mps: float | None = Field(
        None,
        gt=0,
        description="A position is stray if its track reaches it only faster than this. Unset: 100 m/s, and "
        "a simulator's positions are never stray.",
    )
    trace_strays: Literal["skip", "keep"] = Field(
        "skip", description="What to do about stray positions, such as faulty GPS fixes."
    )
    trace_decimal: Literal["point", "comma"] | None = Field(
        None, description="A table's decimal mark. Unset: found from its numbers."
    )
    trace_encoding: str | None = Field(
        None, description="The file's code page, such as cp1251. Unset: UTF-8, UTF-16 or Windows-1252."
    )

    @field_validator("trace", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator(
        "trace_start_s",
        "trace_frame_rate_hz",
        "trace_metres_per_unit",
        "trace_max_gap_s",
        "trace_max_speed_mps",
        mode="before",
    )
    @classmethod
    def _no_truth_value(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("should be a number")
        return value

    @field_validator("trace_format", mode="before")
    @classmethod
    def _format_as_papers_spell_it(cls, value: Any) -> Any:
        return value.lower().replace("ns-2", "ns2") if isinstance(value, str) else value

    @field_validator("trace_enb", mode="before")
    @classmethod
    def _point_from_text(cls, value: Any) -> Any:
        return point_from_text(value)

    @field_validator("trace_columns", mode="before")
    @classmethod
    def _columns_as_text(cls, value: Any) -> Any:
        return columns_as_text(value)

    @field_validator("trace_encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), value or "utf-8")
        except LookupError:
            raise ValueError("should be an encoding that Python knows, such as cp1251 or shift_jis") from None
        return value
