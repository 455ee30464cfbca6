import gzip

import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.readers.traces.tracks import trace_tracks

NODES = "0.0 10.0 20.0 2.0 30.0 20.0 4.0 30.0 0.0\n0.0 5.0 5.0 1.0 7.0 5.0\n0.0 1.0 2.0\n"
HIGH = (
    "0.0 10.0 20.0 1.5 2.0 30.0 20.0 1.5 4.0 30.0 0.0 9.0\n0.0 5.0 5.0 0.0 1.0 7.0 5.0 0.0\n0.0 1.0 2.0 3.0\n"
)
FORMS = {
    "plain": NODES,
    "gzipped": gzip.compress(NODES.encode()),
    "3D": "#3D\n" + HIGH,
    "3D without its mark": HIGH,
    "as typed": "# three nodes\r\n" + NODES.replace(".0", "").replace(" ", "\t").replace("\n", " \r\n\r\n"),
    "Java's exponents": NODES.replace("30.0", "3.0E1"),
}


def positions_m(options):
    return trace_tracks(options, n_users=3, n_intervals=9, interval_s=1, cell_radius_m=100)[0]


@pytest.mark.parametrize("form", FORMS)
def test_nodes_walk_between_waypoints_and_stay_at_their_last(saved, form):
    found = positions_m(saved(FORMS[form], enb=(0, 0)))
    assert found[:, 0].tolist() == [[10, 20], [20, 20], [30, 20], [30, 10], [30, 0]]
    assert found[:, 1:].tolist() == [[[5, 5], [1, 2]]] + [[[7, 5], [1, 2]]] * 4


def test_static_nodes_stand_for_the_whole_episode(saved):
    with pytest.warns(UserWarning, match="stands still|BonnMotion"):
        found = positions_m(saved("0.0 1.0 2.0\n0.0 30.0 4.0\n0.0 5.0 6.0\n", enb=(0, 0)))
    assert found.tolist() == [[[1, 2], [30, 4], [5, 6]]] * 10


def test_a_node_that_begins_late_is_away_until_then(saved):
    found = positions_m(saved("0 0 0 1 1 0 3 1 1\n2 5 5 3 6 6\n", enb=(0, 0)))
    np.testing.assert_array_equal(found[:, 1, 0], [np.nan, np.nan, 5, 6])


def test_two_waypoints_at_one_time_are_a_jump(saved):
    assert summarise(saved("0.0 0.0 0.0 2.0 2.0 0.0 2.0 90.0 0.0\n"))["max_speed_mps"] == 1


def test_a_line_may_be_longer_than_a_tables(saved):
    line = " ".join(f"{second}.0 {second % 2}.0 0.0" for second in range(30_000))
    summary = summarise(saved(f"{line}\n{line}\n"))
    assert (summary["users"], summary["duration_s"], summary["mean_speed_mps"]) == (2, 29_999, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0.0 1.0 2.0 3.0 4.0", "has 5 numbers, but each of BonnMotion's waypoints takes 3"),
        ("0.0 1.0 2.0 9.0 1.0 2.0 3.0 1.0 2.0", "the time goes back from 9 to 3 s"),
        ("0.0 NaN 2.0", "word 2 is 'NaN'"),
    ],
)
def test_a_damaged_line_is_named(saved, line, message):
    with pytest.raises(InputError, match=f"line 4: {message}"):
        read_trace(saved(NODES + line))


@pytest.mark.parametrize("timesteps", [1, 2])
def test_a_table_of_six_columns_is_not_taken_for_waypoints(saved, timesteps):
    rows = [f"{t} {n} {5.5 + t} {6.5 + n} 1.0 0.0\n" for t in range(timesteps) for n in (1, 2)]
    with pytest.raises(InputError, match="no header, and 6 columns"):
        read_trace(saved("".join(rows)))
