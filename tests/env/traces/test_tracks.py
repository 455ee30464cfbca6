from pathlib import Path

import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.tracks import trace_tracks

pytestmark = pytest.mark.filterwarnings("ignore:.*stands still")

HEADER = "time,id,x,y\n"
THREE = HEADER + "0,a,0,0\n3,a,30,0\n1,b,0,20\n8,b,70,20\n5,c,10,10\n8,c,10,40\n"


def tracks(options, **cell):
    return trace_tracks(
        options, **{"n_users": 2, "n_intervals": 40, "interval_s": 2, "cell_radius_m": 100} | cell
    )


def test_people_keep_their_seat_and_a_newcomer_takes_a_free_one(saved):
    positions_m, ids = tracks(saved(THREE))
    assert ids.tolist() == [[1, 0], [1, 2], [0, 2], [3, 2], [3, 2]]
    assert (np.isnan(positions_m).all(axis=2) == (ids == 0)).all()


def test_the_enb_stands_in_the_middle_of_the_trace_unless_it_is_placed(saved):
    assert tracks(saved(THREE))[0][1, 0].tolist() == [20 - 35, -20]
    assert tracks(saved(THREE, enb="5,-5"))[0][1, 0].tolist() == [15, 5]


def test_frames_run_from_the_start_to_the_end_of_the_episode_or_the_trace(saved):
    assert len(tracks(saved(THREE), n_intervals=2)[1]) == 3
    assert tracks(saved(THREE, start_s=7.5, enb=(0, 0)))[0].tolist() == [[[65, 20], [10, 35]]]


def test_rounding_loses_no_frame_at_either_end(saved):
    options = saved("frame,id,x,y\n1,a,0,0\n7,a,6,0\n4,b,0,0\n", frame_rate_hz=10)
    assert tracks(options, interval_s=0.1)[1].tolist() == [[1, 0]] * 3 + [[1, 2]] + [[1, 0]] * 3


def test_only_the_hexagon_counts(saved):
    places = [(100, 0), (101, 0), (0, 86), (0, 87), (-75, -43), (-75, -44)]
    content = HEADER + "".join(f"0,{n},{x},{y}\n" for n, (x, y) in enumerate(places))
    assert tracks(saved(content, enb=(0, 0)), n_users=3)[1][0].tolist() == [1, 3, 5]


def test_a_gap_longer_than_the_given_one_is_an_absence(saved):
    options = saved(HEADER + "0,a,0,0\n2,a,2,0\n6,a,6,0\n", max_gap_s=3)
    assert tracks(options)[1][:, 0].tolist() == [1, 1, 0, 1]


def test_random_tracks_agree_with_plain_interpolation(saved):
    rng = np.random.default_rng(0)
    people = sorted(
        (np.sort(rng.uniform(0, 60, 4)).tolist(), rng.uniform(-50, 50, 4).tolist()) for _ in range(30)
    )
    rows = [f"{t},p{n},{x},0\n" for n, track in enumerate(people) for t, x in zip(*track, strict=True)]
    options = saved(HEADER + "".join(rng.permutation(rows)), enb=(0, 0), start_s=0, max_gap_s=60)
    positions_m, ids = tracks(options, n_users=30)
    for n, (times_s, xs) in enumerate(people):
        expected = np.interp(2 * np.arange(len(ids)), times_s, xs, left=np.nan, right=np.nan)
        frames, seats = np.nonzero(ids == n + 1)
        assert frames.tolist() == np.flatnonzero(~np.isnan(expected)).tolist()
        assert len(set(seats)) <= 1
        np.testing.assert_allclose(positions_m[frames, seats, 0], expected[frames])


@pytest.mark.parametrize(
    ("settings", "cell", "message"),
    [
        ({}, {"n_users": 1}, "2 people are in the cells at once.*n_users=2"),
        ({"enb": (1000, 20)}, {}, "nobody is in a cell.*set trace_enb=15,25"),
        ({}, {"cell_radius_m": 20}, "100% of the trace lies outside the cells, as it is 70 by 40 m"),
        ({"start_s": -500}, {}, "nobody is in the trace.*trace_start_s"),
        ({"start_s": 9}, {}, "runs from 0 to 8 s.*trace_start_s=0"),
    ],
)
def test_a_trace_that_does_not_fit_the_cell_says_what_to_change(saved, settings, cell, message):
    with pytest.raises(InputError, match=message):
        tracks(saved(THREE, **settings), **cell)


def test_a_file_is_parsed_again_only_when_it_changes(saved):
    options = saved(THREE)
    assert read_trace(options) is read_trace(options.model_copy(update={"trace_start_s": 4}))
    Path(options.trace).write_text(THREE + "8,d,0,0\n")
    assert read_trace(options).names == ["a", "b", "c", "d"]
