"""SUMO's ns-2 export has the commands of an ns-2 file, but means something else by them.

`traceExporter.py --ns2mobility-output` writes one `setdest` for each vehicle and timestep, with the
position that the vehicle has at that time. Played as ns-2 would, every vehicle waits at its entry from
time 0, lags a step behind, and stays at its exit for ever.
"""

import numpy as np

from mpd2d_env.inputs.traces.advice import setting
from mpd2d_env.inputs.traces.ns2_commands import FIELDS, SET_X, SET_Y, SETDEST, SWITCH, UNTIMED, Commands
from mpd2d_env.inputs.traces.samples import Samples, join
from mpd2d_env.settings.trace_options import TraceOptions

_TIME, _KIND, _LINE, _X, _Y, _SPEED = range(FIELDS)
_FROM_ACTIVITY_FILE = _Y  # the field in which a switch says that it is from SUMO's activity file
_STEP_SPREAD = 1.75  # gaps within this factor of the usual one are timesteps in a row
_SPEED_SPREAD = 3  # a vehicle's speed may differ by this factor from its mean since the last timestep
_DEGREES_PER_METRE = 1e-4  # an upper bound, except near the poles


def is_sumo_export(commands: Commands, notes: list[str]) -> bool:
    """Return whether the commands look like SUMO's export.

    There each node is first sent to where it stands, and then at even steps as far as its speed says.
    """
    trips, placed_on_arrival = [], True
    for flat in commands.values():
        node = np.frombuffer(flat).reshape(-1, FIELDS)
        kinds = node[:, _KIND]
        if not node[kinds == SWITCH, _FROM_ACTIVITY_FILE].all():
            return False
        if (kinds == SWITCH).all():
            continue
        trip, x, y = (node[kinds == kind] for kind in (SETDEST, SET_X, SET_Y))
        if not (len(trip) and len(x) == len(y) == 1 and x[0, _TIME] == y[0, _TIME] == UNTIMED):
            return False
        if (trip[0, _X], trip[0, _Y]) != (x[0, _X], y[0, _X]):
            return False
        placed_on_arrival &= trip[0, _LINE] - x[0, _LINE] == 3 * (y[0, _LINE] - x[0, _LINE])  # X_, Y_, Z_
        trips.append(trip)
    step_s = _step_s(trips)
    if not step_s or np.mean(_are_steps(_gaps_s(trips), step_s)) < 0.9:
        return False
    arrive_apart = len({trip[0, _TIME] for trip in trips}) > 1
    if (arrive_apart or (placed_on_arrival and _in_order_of_time(trips))) and _speeds_agree(trips, step_s):
        return True
    notes.append(
        "this was played as ns-2 would, with every node there throughout, but it resembles SUMO's export; "
        f"if it is one, set {setting(trace_format='sumo-ns2')}"
    )
    return False


def read_sumo_export(commands: Commands, options: TraceOptions, notes: list[str]) -> Samples:
    """Read each `setdest` as a position at its time, as in the FCD that the file was made of."""
    names, trips = list(commands), []
    for name in names:
        node = np.frombuffer(commands.pop(name)).reshape(-1, FIELDS)
        trips.append(node[node[:, _KIND] == SETDEST])
    step_s = _step_s(trips)
    person = np.repeat(np.arange(len(trips), dtype=np.int32), list(map(len, trips)))
    rows = np.concatenate([np.empty((0, FIELDS)), *trips])
    del trips
    time_s, xy, line = rows[:, _TIME].copy(), rows[:, _X : _Y + 1].copy(), rows[:, _LINE].astype(np.int32)
    del rows
    samples = Samples("SUMO ns-2 export", names, person, time_s, xy, line, notes=notes)
    if options.trace_format is None:
        notes.append(
            "this is SUMO's ns-2 export, so each vehicle is present only from its first command to its last; "
            f"to keep every node throughout, as ns-2 would, set {setting(trace_format='ns2')}"
        )
    listed_s = np.unique(time_s)
    empty_s = listed_s[:-1][np.diff(listed_s) > _STEP_SPREAD * step_s] + step_s  # timesteps without anyone
    join(samples, options, np.append(listed_s, empty_s))
    return samples


def _gaps_s(trips: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(np.diff(trip[:, _TIME]) for trip in trips)])


def _step_s(trips: list[np.ndarray]) -> float:
    """Return the usual time between a node's commands, or 0 if no node has two."""
    gaps_s = _gaps_s(trips)
    return float(np.quantile(gaps_s[gaps_s > 0], 0.5, method="lower")) if (gaps_s > 0).any() else 0.0


def _are_steps(gaps_s: np.ndarray, step_s: float) -> np.ndarray:
    return (gaps_s > step_s / _STEP_SPREAD) & (gaps_s < step_s * _STEP_SPREAD)


def _in_order_of_time(trips: list[np.ndarray]) -> bool:
    """Return whether the file goes timestep by timestep, unlike BonnMotion's, which goes node by node."""
    time_s, line = (np.concatenate([trip[:, field] for trip in trips]) for field in (_TIME, _LINE))
    return bool((np.diff(time_s[np.argsort(line)]) >= 0).all())


def _speeds_agree(trips: list[np.ndarray], step_s: float) -> bool:
    """Return whether a target usually lies one step's drive from the one before, in metres or degrees."""
    hops = np.concatenate([np.hypot(*np.diff(trip[:, _X : _Y + 1], axis=0).T) for trip in trips])
    drives_m = step_s * np.concatenate([trip[1:, _SPEED] for trip in trips])
    moving = (hops > 0) & (drives_m > 0)
    if not moving.any():
        return True
    ratio = np.median(hops[moving] / drives_m[moving])
    return bool(1 / _SPEED_SPREAD < ratio < _SPEED_SPREAD or ratio < _DEGREES_PER_METRE)
