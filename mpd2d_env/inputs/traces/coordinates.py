"""This module converts a file's own coordinates to metres round the eNB."""

from collections.abc import Sequence

import numpy as np

from mpd2d_env.files.faults import FileFault
from mpd2d_env.inputs.traces.advice import either, leave_out, setting
from mpd2d_env.inputs.traces.samples import Samples
from mpd2d_env.inputs.traces.strays import FASTEST_MPS, leave_out_strays, note_strays
from mpd2d_env.inputs.traces.trace import Trace, legs
from mpd2d_env.settings.trace_options import TraceOptions

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_FASTEST_DEGREES_PER_S = 0.002  # 220 m/s; read as metres it is 2 mm/s


def place(samples: Samples, options: TraceOptions) -> Trace:
    """Return the trace in metres from the eNB, which is where the user put it or else in the middle."""
    coordinates = options.trace_coordinates or samples.coordinates
    if coordinates is None and options.trace_metres_per_unit is None:
        _refuse_degrees(samples)
    in_degrees = coordinates == "degrees"
    metres_per_unit = np.full(2, options.trace_metres_per_unit or samples.metres_per_unit)
    if options.trace_max_speed_mps is not None:
        bounds_of(samples.xy, in_degrees)  # so that no leg across the date line looks fast
        scale = metres_per_degree(np.median(samples.xy[:, 1])) if in_degrees else metres_per_unit
        leave_out_strays(samples, scale, options.trace_max_speed_mps)
    if in_degrees:
        _check_degrees(samples, options)
    bounds = bounds_of(xy := samples.xy, in_degrees)
    x, y = options.trace_enb or bounds.mean(axis=0).round(9).tolist()
    if in_degrees:
        metres_per_unit = metres_per_degree(y)
    to_metres(xy, (x, y), metres_per_unit, in_degrees)
    _note_doubts(samples, in_degrees, options)
    return Trace(
        format=samples.format,
        names=samples.names,
        person=samples.person,
        time_s=samples.time_s,
        xy_m=xy,
        status=samples.status,
        bounds=bounds,
        enb=(x, y),
        metres_per_unit=metres_per_unit,
        in_degrees=in_degrees,
        still=samples.still,
        columns=samples.columns,
        notes=samples.notes,
    )


def bounds_of(xy: np.ndarray, in_degrees: bool) -> np.ndarray:
    """Return the lowest and the highest x and y, with shape (2, 2).

    Longitudes that cross the date line are changed in place, so that they run on past 180.
    """
    if in_degrees and np.ptp(xy[:, 0]) > 180 > np.ptp(xy[:, 0] % 360):
        xy[:, 0] %= 360
    return np.array([xy.min(axis=0), xy.max(axis=0)])


def to_metres(
    xy: np.ndarray, origin: Sequence[float] | np.ndarray, metres_per_unit: np.ndarray, in_degrees: bool
) -> np.ndarray:
    """Turn positions into metres from `origin`, in place, and return them."""
    xy -= origin
    if in_degrees:
        xy[:, 0] -= 360 * np.round(xy[:, 0] / 360)
    xy *= metres_per_unit
    return xy


def metres_per_degree(latitude: float) -> np.ndarray:
    """Return the metres per degree east and north, on the plane that touches the Earth at a latitude."""
    squash = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    east = np.cos(np.radians(latitude)) / squash**0.5
    return np.radians(_EQUATOR_RADIUS_M) * np.array([east, (1 - _ECCENTRICITY_SQUARED) / squash**1.5])


def _usual_speed(samples: Samples) -> float | None:
    length, duration_s = legs(samples.time_s, samples.xy, samples.status)
    return float(np.median((length / duration_s)[length > 0])) if length.any() else None


def off_the_globe(xy: np.ndarray) -> np.ndarray:
    return (np.abs(xy[:, 0]) > 360) | (np.abs(xy[:, 1]) > 90)


def _fits_swapped(samples: Samples) -> bool:
    return samples.swapped_columns is not None and not off_the_globe(samples.xy[:, ::-1]).any()


def _sign_of_degrees(samples: Samples) -> FileFault | None:
    reach = np.maximum(samples.xy.max(axis=0), -samples.xy.min(axis=0))
    if samples.metres_per_unit != (1, 1) or reach.max() > 360 or reach.min() > 90:
        return None
    speed = _usual_speed(samples)
    span = np.ptp(samples.xy, axis=0).max()
    is_fine = span < 5 and (np.round(samples.xy, 3) != samples.xy).any()  # finer than a millimetre
    if samples.still:
        is_tiny, how = 0 < span < 1 or is_fine, "lie very close together"
    else:
        is_tiny, how = 0 < span < 0.1 or (span == 0 and is_fine), "hardly move"
    if not (is_tiny if speed is None else speed < _FASTEST_DEGREES_PER_S * (10 if is_tiny else 1)):
        return None
    first = samples.line.argmin()
    x, y = samples.xy[first]
    return FileFault(f"positions such as ({x:.9g}, {y:.9g}) {how}", samples.line[first])


def _refuse_degrees(samples: Samples) -> None:
    if not (sign := samples.in_degrees or _sign_of_degrees(samples)):
        return
    ways = []
    if not off_the_globe(samples.xy).any():
        ways.append(f"if x is the longitude, set {setting(trace_coordinates='degrees')}")
    if _fits_swapped(samples) and not (ways and samples.in_degrees):
        swapped = samples.swapped_columns
        ways.append(
            f"if x is the latitude, set {setting(trace_columns=swapped, trace_coordinates='degrees')}"
        )
    ways.append(f"if they are metres, set {setting(trace_coordinates='metres')}")
    raise FileFault(either(f"{sign}, which suggests longitude and latitude", *ways), sign.line)


def _check_degrees(samples: Samples, options: TraceOptions) -> None:
    if (outside := off_the_globe(samples.xy)).any():
        x, y = samples.xy[outside.argmax()]
        if _fits_swapped(samples):
            way = f"if they are the other way round, set {setting(trace_columns=samples.swapped_columns)}"
        else:
            way = f"if the file has metres there, set {setting(trace_coordinates='metres')}"
        raise FileFault(
            f"({x:.9g}, {y:.9g}) is no longitude and latitude; " + way, samples.line[outside.argmax()]
        )
    if options.trace_metres_per_unit is not None:
        raise FileFault(f"is in degrees, which have no one length; {leave_out('trace_metres_per_unit')}")
    if options.trace_enb and off_the_globe(np.array([options.trace_enb])).any():
        x, y = samples.xy[0]
        raise FileFault(
            f"is in degrees, and trace_enb {options.trace_enb} is no longitude and latitude; for the place "
            f"of the first person, set {setting(trace_enb=f'{x:.10g},{y:.10g}')}"
        )


def _note_doubts(samples: Samples, in_degrees: bool, options: TraceOptions) -> None:
    speed = _usual_speed(samples)
    if speed is not None and speed > FASTEST_MPS:
        if in_degrees:
            way = f"if x and y are metres after all, set {setting(trace_coordinates='metres')}"
        else:
            way = f"if x and y are not in metres, set {setting(trace_metres_per_unit='METRES')}"
        samples.notes.append(either(f"the usual speed is {speed:.0f} m/s", way))
    elif options.trace_max_speed_mps is None:
        note_strays(samples)
    if samples.still:
        samples.notes.append("no time passes in this file, so everybody stands still for the whole episode")
