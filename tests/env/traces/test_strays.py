"""Stray positions are left out, unless they are asked for."""

import pytest

from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.trace import LAST, MOVES


def track(xs):
    return "t,id,x,y\n" + "".join(f"{t},a,{x},{t}\n" for t, x in enumerate(xs)) + "0,b,0,0\n9,b,1,1\n"


@pytest.mark.parametrize(
    ("xs", "line"),
    [
        ([0, 1, 2, 9000, 4, 5, 6], 5),
        ([9000, 1, 2, 3, 4], 2),
        ([0, 1, 2, 3, 9000], 6),
        ([*[9e6] * 5, 5, 6, 7, 8], 2),
        ([*range(10), *[9e6] * 12, *range(22, 40)], 12),
        ([0, 1, 2, 3, 9000, 9001, 6, 7, 8, 9], 6),
        ([0, 1, 2, 3, 9000, 5, -9000, 7, 8, 9, 10], 6),
    ],
)
@pytest.mark.parametrize("settings", [{}, {"max_speed_mps": 100}])
def test_strays_are_left_out_and_named_by_their_line(saved, xs, line, settings):
    trace = read_trace(saved(track(xs), enb=(0, 0), **settings))
    kept = [x for x in xs if abs(x) < 100]
    assert trace.xy_m[trace.person == 0, 0].tolist() == kept
    assert trace.status.tolist() == [*[MOVES] * (len(kept) - 1), LAST, MOVES, LAST]
    assert f"line {line})" in trace.notes[0]
    assert len(read_trace(saved(track(xs), strays="keep")).person) == len(xs) + 2


def test_a_fix_that_is_off_by_less_is_stray_if_the_track_comes_straight_back(saved):
    rows = [(0, 0), (5, 6), (10, 300), (15, 18), (20, 24)]
    content = "t,x,y\n" + "".join(f"{t},{x},0\n" for t, x in rows)
    assert read_trace(saved(content, enb=(0, 0))).xy_m[:, 0].tolist() == [0, 6, 18, 24]


def test_a_fast_car_and_a_simulators_jump_are_no_strays(saved):
    assert len(read_trace(saved(track([0, 0, 0, 30, 90, 150, 210]))).person) == 9
    jump = "".join(f"{t};a;{9000 * (t == 5)};0\n" for t in range(6))
    assert len(read_trace(saved("timestep_time;vehicle_id;vehicle_x;vehicle_y\n" + jump)).person) == 6


def test_a_long_stay_is_no_stray_however_it_was_reached(saved):
    xs = [*range(30), *range(9000, 9011)]
    assert len(read_trace(saved(track(xs), max_speed_mps=100)).person) == len(xs) + 2


def test_a_receiver_without_a_fix_is_nowhere_however_long_that_lasts(saved):
    rows = [f"{t},{who},0,0\n" for t in range(12) for who in "ab"] + [f"{t},a,13.4,52.5\n" for t in (12, 13)]
    trace = read_trace(saved("t,id,lon,lat\n" + "".join(rows)))
    assert (trace.names, trace.time_s.tolist(), trace.status.tolist()) == (["a"], [12, 13], [MOVES, LAST])
