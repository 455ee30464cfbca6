"""From a file's own coordinates to metres around the eNB."""

import numpy as np

from mpd2d_env.errors import InputError
from mpd2d_env.files.faults import FileFault
from mpd2d_env.traces.options import TraceOptions, option
from mpd2d_env.traces.samples import Samples
from mpd2d_env.traces.trace import Trace, legs

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_FASTEST_DEGREES_PER_S = 0.002  # 220 m/s; read as metres it is 2 mm/s
_FASTEST_MPS = 100


def place(samples: Samples, options: TraceOptions) -> Trace:
    """The trace with the eNB at the origin: where the user put it, or in the middle of the bounding box."""
    xy = samples.xy
    if options.trace_coordinates is None and options.trace_metres_per_unit is None:
        _refuse_degrees(samples)
    in_degrees = options.trace_coordinates == "degrees"
    if in_degrees:
        _check_degrees(samples, options)
        if np.ptp(xy[:, 0]) > 180 > np.ptp(xy[:, 0] % 360):  # across the date line
            xy[:, 0] %= 360
    bounds = np.array([xy.min(axis=0), xy.max(axis=0)])
    x, y = options.trace_enb or bounds.mean(axis=0).round(9).tolist()
    xy -= (x, y)
    if in_degrees:
        xy[:, 0] -= 360 * np.round(xy[:, 0] / 360)
        xy *= _metres_per_degree(y)
    else:
        xy *= options.trace_metres_per_unit or samples.metres_per_unit
    _note_doubts(samples)
    return Trace(
        format=samples.format,
        names=samples.names,
        person=samples.person,
        time_s=samples.time_s,
        xy_m=xy,
        status=samples.status,
        bounds=bounds,
        enb=(x, y),
        columns=samples.columns,
        notes=samples.notes,
    )


def _metres_per_degree(latitude: float) -> np.ndarray:
    """East and north on the plane that touches the ellipsoid at the eNB."""
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east = np.cos(np.radians(latitude)) / squash**0.5
    return np.radians(_EQUATOR_RADIUS_M) * np.array([east, (1 - _ECCENTRICITY_SQUARED) / squash**1.5])


def _usual_speed(samples: Samples) -> float | None:
    length, duration_s = legs(samples.time_s, samples.xy, samples.status)
    return float(np.median((length / duration_s)[length > 0])) if length.any() else None


def _refuse_degrees(samples: Samples) -> None:
    sign = samples.in_degrees
    if not sign and samples.format != "ns-2" and samples.metres_per_unit == 1:
        reach = np.maximum(samples.xy.max(axis=0), -samples.xy.min(axis=0))
        if reach.max() > 360 or reach.min() > 90:
            return
        speed = _usual_speed(samples)
        span = np.ptp(samples.xy, axis=0).max()
        tiny = 0 < span < 0.1 or (span == 0 and (np.round(samples.xy, 3) != samples.xy).any())
        if tiny or (speed is not None and speed < _FASTEST_DEGREES_PER_S):
            first = samples.line.argmin()
            x, y = samples.xy[first]
            sign = FileFault(f"positions such as ({x:.9g}, {y:.9g}) hardly move", samples.line[first])
    if sign:
        raise FileFault(
            f"{sign}, which suggests longitude and latitude where metres are expected; say degrees or "
            f"metres with {option('coordinates', 'degrees')}",
            sign.line,
        )


def _check_degrees(samples: Samples, options: TraceOptions) -> None:
    if options.trace_metres_per_unit is not None:
        raise InputError("trace_metres_per_unit does not go with trace_coordinates=degrees")
    if options.trace_enb and (abs(options.trace_enb[0]) > 360 or abs(options.trace_enb[1]) > 90):
        raise InputError(
            f"trace_enb must be longitude, latitude for a trace in degrees, not {options.trace_enb}"
        )
    outside = (np.abs(samples.xy) > (360, 90)).any(axis=1)
    if outside.any():
        x, y = samples.xy[outside.argmax()]
        raise FileFault(
            f"({x:.9g}, {y:.9g}) is no longitude and latitude; if a table has them the other way round, "
            f"set {option('columns', 'x=y,y=x')}",
            samples.line[outside.argmax()],
        )


def _note_doubts(samples: Samples) -> None:
    speed = _usual_speed(samples)
    if speed is not None and speed > _FASTEST_MPS:
        samples.notes.append(
            f"the usual speed is {speed:.0f} m/s; if x and y are not in metres, set "
            f"{option('metres_per_unit', 'METRES')}"
        )
    if len(samples.names) == len(samples.person) > 1 and np.ptp(samples.time_s):
        samples.notes.append(
            "nobody has more than one position; check that the ids do not just count the rows"
        )
