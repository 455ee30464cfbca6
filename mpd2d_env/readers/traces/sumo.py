"""The readers of SUMO's floating car data (FCD), as XML and as its export for ns-2."""

import re
from array import array

import numpy as np

from mpd2d_env.readers.files import FileFault, elements, quoted, root_of
from mpd2d_env.readers.numerals import number, seconds
from mpd2d_env.readers.traces.trace import Samples
from mpd2d_env.settings.parameters import TraceOptions

_GEO_OPTION = re.compile(rb"""fcd-output\.geo\s+value=["'](?:true|1|yes|on)""", re.IGNORECASE)
_STEP_SPREAD = 1.75  # gaps within this factor of the usual one are timesteps in a row


def read_fcd(text: bytes, options: TraceOptions) -> Samples:
    """Read every vehicle and every person as a user, whether the person walks or rides."""
    if not re.search(rb"(?i)[<:]timestep\b", text[:1_000_000]):
        raise FileFault(
            f"this XML ({quoted(str(root_of(text)))}) has no timestep, so it is not what sumo --fcd-output "
            "writes, nor is it GPX or KML"
        )
    people: dict[tuple[str, str], int] = {}  # a vehicle and a person may have the same id
    rows, timesteps_s, ends = array("d"), [], [0]
    for (tag, values, line), _, parent in elements(text, "vehicle", "person", "timestep"):
        if tag == "timestep":
            timesteps_s.append(seconds(values.get("time", ""), line))
            ends.append(len(rows) // 5)
        elif (name := values.get("id")) is None:
            raise FileFault(f"a {tag} has no id", line)
        else:
            place = values if "x" in values or parent[0] != "vehicle" else parent[1]  # A rider may have none.
            x, y = number(place.get("x"), "x", line), number(place.get("y"), "y", line)
            rows.extend((people.setdefault((tag, name.strip()), len(people)), 0, x, y, line))
    if len(rows) > 5 * ends[-1]:
        raise FileFault("a vehicle or a person is outside any timestep", line)
    samples = Samples.of_rows(rows, format="SUMO FCD", names=[name for _, name in people], is_simulated=True)
    samples.time_s = np.repeat(timesteps_s, np.diff(ends))
    samples.system = "degrees" if _GEO_OPTION.search(text, 0, 100_000) else None  # SUMO lists its options.
    return samples.join(options, np.array(timesteps_s))


def is_export(trips: list[np.ndarray], is_placed_on_arrival: bool) -> bool:
    """Return whether the nodes' `setdest` commands are SUMO's export. If that is in doubt, raise an error.

    `traceExporter.py --ns2mobility-output` writes a `setdest` for each vehicle and timestep, with its place
    at that time. So the rows of time, x, y, speed and line go at even steps, as far as the speed says.
    """
    hops, step_s = _hops(trips)
    if not step_s or np.mean(np.abs(np.log(hops[:, 0].clip(1e-9) / step_s)) < np.log(_STEP_SPREAD)) < 0.9:
        return False
    rows, drives_m = np.concatenate(trips), step_s * np.concatenate([trip[1:, 3] for trip in trips])
    goes_by_timestep = (np.diff(rows[np.argsort(rows[:, 4]), 0]) >= 0).all()  # BonnMotion goes node by node.
    if len({trip[0, 0] for trip in trips}) == 1 and not (is_placed_on_arrival and goes_by_timestep):
        return False
    moving = hops[:, 1:3].any(axis=1) & (drives_m > 0)
    ratio = np.median(np.hypot(*hops[moving, 1:3].T) / drives_m[moving]) if moving.any() else 1
    fits = bool(1 / 3 < ratio < 3 or ratio < 1e-4)  # The second is for degrees.
    if not fits and len(hops) > 2:
        raise FileFault(
            "this resembles SUMO's export, but its speeds do not fit its positions; if it is one, set "
            "trace_format=sumo-ns2; to keep every node throughout, as ns-2 would, set trace_format=ns2"
        )
    return fits


def read_export(trips: list[np.ndarray], names: list[str], options: TraceOptions) -> Samples:
    """Read each `setdest` as a position at its time, as in the FCD that the file was made of."""
    person = np.repeat(np.arange(len(trips)), list(map(len, trips)))
    rows = np.column_stack([person, np.concatenate([np.empty((0, 5)), *trips])[:, [0, 1, 2, 4]]])
    samples = Samples.of_rows(rows, format="SUMO ns-2 export", names=names, is_simulated=True)
    listed_s, step_s = np.unique(samples.time_s), _hops(trips)[1]
    empty_s = listed_s[:-1][np.diff(listed_s) > _STEP_SPREAD * step_s] + step_s  # timesteps without anyone
    return samples.join(options, np.append(listed_s, empty_s))


def _hops(trips: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """Return the changes from each of a node's rows to its next, and the usual time between them, or 0."""
    hops = np.concatenate([np.empty((0, 5)), *(np.diff(trip, axis=0) for trip in trips)])
    gaps_s = hops[hops[:, 0] > 0, 0]
    return hops, float(np.quantile(gaps_s, 0.5, method="lower")) if len(gaps_s) else 0.0
