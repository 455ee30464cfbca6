import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.readers.traces.tracks import trace_tracks

START = "$node_(0) set X_ 10\n$node_(0) set Y_ 0\n$node_(0) set Z_ 0\n"
NAN = float("nan")


def at(time_s, command, node=0):
    return f'$ns_ at {time_s} "$node_({node}) {command}"\n'


def x_each_second(options):
    return trace_tracks(options, n_users=1, n_intervals=20, interval_s=1, cell_radius_m=100)[0][:, 0, 0]


MOVES = {
    "walks to its target": (START + at(1, "setdest 16 0 2"), [10, 10, 12, 14, 16]),
    "rests at its target": (START + at(0, "setdest 11 0 1") + at(3, "setdest 9 0 2"), [10, 11, 11, 11, 9]),
    "is interrupted": (START + at(0, "setdest 90 0 1") + at(2, "setdest 6 0 3"), [10, 11, 12, 9, 6]),
    "stops at speed 0": (
        START + at(0, "setdest 90 0 1") + at(1, "setdest 50 0 0") + at(3, "setdest 12 0 1"),
        [10, 11, 11, 11, 12],
    ),
    "is placed last": (at(2, "setdest 6 0 3") + at(0, "setdest 90 0 1") + START, [10, 11, 12, 9, 6]),
    "jumps": (START + at(2, "set X_ 50") + at(3, "setdest 51 0 1"), [10, 10, 50, 50, 51]),
    "jumps, then sets off": (START + at(1, "setdest 52 0 1") + at(1, "set X_ 50"), [10, 50, 51, 52]),
    "moves while switched off": (
        START + at(0, "setdest 14 0 1") + at(1, "switch OFF") + at(3, "switch ON"),
        [10, NAN, NAN, 13, 14],
    ),
    "waits to be switched on": (START + at(0, "setdest 13 0 1") + at(2, "switch ON"), [NAN, NAN, 12, 13]),
    "appears where it is first set": (
        at(2, "set X_ 5") + at(2, "set Y_ 0") + at(2, "setdest 6 0 1"),
        [NAN, NAN, 5, 6],
    ),
    "ignores comments and god": (
        f"# {at(0, 'setdest 0 0 9')}$god_ set-dist 0 1 1\n{START}"
        '$ns_ at 0.5 "$god_ set-dist 0 1 2"\n$NS_  AT 0 "$node_(0) SETDEST 1.2e1 0 1" ;# to the east\n',
        [10, 11, 12],
    ),
    "follows SUMO's activity file": (
        START + at(0, "setdest 13 0 1") + '$ns_ at 1 "$g(0) start"; # SUMO-ID: a\n$ns_ at 3 "$g(0) stop"\n',
        [NAN, 11, 12, NAN],
    ),
}


@pytest.mark.parametrize("case", MOVES)
def test_a_node(saved, case):
    content, expected = MOVES[case]
    np.testing.assert_allclose(x_each_second(saved(content, enb=(0, 0), start_s=0)), expected)


def test_a_node_that_is_never_placed_starts_at_the_origin_with_a_warning(saved):
    with pytest.warns(UserWarning, match="lack an initial X_ or Y_"):
        assert x_each_second(saved(at(0, "setdest 2 0 1"), enb=(0, 0))).tolist() == [0, 1, 2]


def test_a_node_stays_until_the_last_one_rests_and_a_jump_is_no_speed(saved):
    other = "$node_(1) set X_ 0\n$node_(1) set Y_ 0\n" + at(5, "set X_ 70", node=1)
    summary = summarise(saved(START + at(0, "setdest 30 0 2") + other))
    assert [summary[key] for key in ("users", "peak_users", "duration_s", "max_speed_mps")] == [2, 2, 10, 2]
    assert summary["mean_speed_mps"] == 1


def test_a_node_that_takes_over_from_another_does_not_raise_the_peak(saved):
    second = START.replace("(0)", "(1)") + at(5, "switch ON", node=1) + at(5, "setdest 0 0 1", node=1)
    assert summarise(saved(START + at(5, "switch OFF") + second))["peak_users"] == 1


def test_a_long_rest_is_an_absence_when_asked(saved):
    options = saved(START + at(3, "setdest 11 0 1"), enb=(0, 0), start_s=0, max_gap_s=2)
    np.testing.assert_allclose(x_each_second(options), [NAN, NAN, NAN, 10, 11])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (at(1, "setdest 1 2"), "cannot read"),
        (at(1, "setdets 1 2 3"), "cannot read"),
        (at(1, "setdest 1 2 3.5")[:-4], "cannot read"),
        (at("[expr $t + 1]", "setdest 1 2 3"), "cannot read"),
        (at(1, "setdest 1 2 -3"), "the speed is negative"),
        (at(1, "setdest $x 2 3"), r"x is '\$x'"),
        (at(1, "setdest nan 2 3"), "x is 'nan'"),
        ("$node_(0) set X_ 11", ".* two different positions.*line 1.*trace_duplicates"),
    ],
)
def test_a_command_that_cannot_be_followed_is_refused_with_its_line(saved, line, message):
    with pytest.raises(InputError, match=f"line 4: {message}"):
        summarise(saved(START + line))


def test_nodes_that_are_only_placed_stand_still_for_the_whole_episode(saved):
    with pytest.warns(UserWarning, match="stands still"):
        assert x_each_second(saved(START, enb=(0, 0))).tolist() == [10] * 21


def test_an_option_for_tables_is_refused(saved):
    with pytest.raises(InputError, match=r"trace_frame_rate_hz.*only for tables"):
        summarise(saved(START, frame_rate_hz=25))
