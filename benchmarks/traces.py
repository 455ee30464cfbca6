"""This measures the CPU time and peak memory of reading a trace, by format and size.

Run it as `python benchmarks/traces.py [MB ...]`.
"""

import itertools
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mpd2d_env.readers.traces.tracks import trace_tracks
from mpd2d_env.settings.parameters import TraceOptions

N_PEOPLE = 200
ENB = {"table": (500, 500), "ns2": (500, 500), "sumo": (500, 500), "bonnmotion": (0, 0), "gpx": (45, 45)}


def seconds() -> Iterator[tuple[int, list[tuple[int, list[float]]]]]:
    """Yield each second, with everyone's number and position."""
    rng = np.random.default_rng(0)
    xy = rng.uniform(0, 1000, (N_PEOPLE, 2))
    for second in itertools.count():
        xy += rng.normal(size=xy.shape)
        yield second, list(enumerate(xy.round(2).tolist()))


def table() -> Iterator[str]:
    yield "time,id,x,y\n"
    for second, people in seconds():
        yield "".join(f"{second},{n},{x},{y}\n" for n, (x, y) in people)


def ns2() -> Iterator[str]:
    for second, people in seconds():
        if second:
            yield "".join(f'$ns_ at {second}.0 "$node_({n}) setdest {x} {y} 1.5"\n' for n, (x, y) in people)
        else:
            yield "".join(f"$node_({n}) set X_ {x}\n$node_({n}) set Y_ {y}\n" for n, (x, y) in people)


def sumo() -> Iterator[str]:
    yield "<fcd-export>\n"
    rest = 'angle="90.00" type="car" speed="1.50" pos="5.10" lane="a_0" slope="0.00"'
    for second, people in seconds():
        vehicles = "".join(f'  <vehicle id="v{n}" x="{x}" y="{y}" {rest}/>\n' for n, (x, y) in people)
        yield f'<timestep time="{second}.00">\n{vehicles}</timestep>\n'


def bonnmotion() -> Iterator[str]:
    """Yield nodes of 2,000 waypoints each, so that a larger file has more nodes."""
    for person in itertools.count():
        xy = np.random.default_rng(person).normal(size=(2000, 2)).cumsum(axis=0) + person * 50
        yield " ".join(f"{second}.0 {x} {y}" for second, (x, y) in enumerate(xy.tolist())) + "\n"


def gpx() -> Iterator[str]:
    """Yield tracks of 2,000 points each, so that a larger file has more tracks."""
    yield "<gpx>\n"
    times = [f"2024-01-31T12:{second // 60:02}:{second % 60:02}Z" for second in range(2000)]
    for person in itertools.count():
        xy = 45 + 1e-5 * (np.random.default_rng(person).normal(size=(2000, 2)).cumsum(axis=0) + person * 50)
        points = "".join(
            f'<trkpt lat="{y:.7f}" lon="{x:.7f}"><ele>240.0</ele><time>{moment}</time></trkpt>\n'
            for moment, (x, y) in zip(times, xy.tolist(), strict=True)
        )
        yield f"<trk><trkseg>\n{points}</trkseg></trk>\n"


def load(path: Path) -> tuple[float, float]:
    """Read a trace, and return the CPU seconds and the megabytes by which this process's peak grows."""
    before_kb, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    trace_tracks(
        TraceOptions(trace=str(path), trace_enb=ENB.get(path.name)),
        n_users=N_PEOPLE,
        n_intervals=40,
        interval_s=2,
        cell_radius_m=175,
    )
    return time.process_time() - start, (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb
    ) / 1000


def main(sizes_mb: list[float]) -> None:
    print("format      file_mb  cpu_s  memory_mb")
    for write, size_mb in itertools.product((table, ns2, sumo, bonnmotion, gpx), sizes_mb):
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            path, pieces = Path(folder, write.__name__), write()
            with path.open("w") as file:
                while file.tell() < size_mb * 1e6:
                    file.write(next(pieces))
                file.write({sumo: "</fcd-export>\n", gpx: "</gpx>\n"}.get(write, ""))
            cpu_s, memory_mb = pool.apply(load, (path,))
        print(f"{write.__name__:<11}{size_mb:8g}{cpu_s:7.1f}{memory_mb:11.0f}", flush=True)


if __name__ == "__main__":
    main([float(size) for size in sys.argv[1:]] or [10, 100])
