"""Stray positions are named, and left out if that is asked for."""

import pytest

from mpd2d_env.inputs.traces.reading import read_trace
from mpd2d_env.inputs.traces.trace import LAST, MOVES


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
def test_strays_are_named_by_their_line_and_can_be_left_out(saved, xs, line):
    (note,) = read_trace(saved(track(xs))).notes
    assert f"line {line}" in note
    trace = read_trace(saved(track(xs), max_speed_mps=100, enb=(0, 0)))
    kept = [x for x in xs if abs(x) < 100]
    assert trace.xy_m[trace.person == 0, 0].tolist() == kept
    assert trace.status.tolist() == [*[MOVES] * (len(kept) - 1), LAST, MOVES, LAST]


def test_a_long_stay_is_no_stray_however_it_was_reached(saved):
    xs = [*range(30), *range(9000, 9011)]
    assert len(read_trace(saved(track(xs), max_speed_mps=100)).person) == len(xs) + 2
