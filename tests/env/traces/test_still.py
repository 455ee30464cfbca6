"""Tables of positions without time."""

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace

PLACES = [[10.5, 20], [-30, 40.25], [50, -6]]


def text(header, row):
    rows = [row.format(n=n + 1, name="abc"[n], x=x, y=y) for n, (x, y) in enumerate(PLACES)]
    return "\n".join([header, *rows]) + "\n"


SAME = {
    "x, y": (text("x,y", "{x},{y}"), {}),
    "id, x, y": (text("id,x,y", "{n},{x},{y}"), {}),
    "names and more": (text("Y;Name;X;Demand", "{y};{name};{x};7").replace(".", ","), {}),
    "sites": (text("site_id,x_m,y_m,height_m", "{n},{x},{y},25"), {}),
    "heights": (text("x y z", "{x} {y} 1.5"), {}),
    "text beside": (text("kind,x,y", "phone,{x},{y}"), {}),
    "pandas index": (text(",x,y", "{n},{x},{y}"), {}),
    "header in a comment": (text("# x y", "{x} {y}"), {}),
    "title": (text("Counted on 31 1 2024\nx,y", "{x},{y}"), {}),
    "no header": (text("", "{x}\t{y}"), {}),
    "no header, decimal commas": (text("", "{x} {y}").replace(".", ","), {}),
    "no header, names": (text("", "{name} {x} {y}"), {}),
    "no header, given order": (text("", "{n} {x} {y}"), {"columns": "id,x,y"}),
    "own names": (text("ost,nord", "{x},{y}"), {"columns": "x=ost,y=nord"}),
    "one time for all": (text("time,id,x,y", "5,{n},{x},{y}"), {}),
    "time set aside": (text("time,id,x,y", "{n},{n},{x},{y}"), {"columns": "time=_"}),
}


@pytest.mark.parametrize("form", SAME)
def test_each_row_is_a_person_who_stands_still(saved, form):
    content, settings = SAME[form]
    trace = read_trace(saved(content, enb=(0, 0), **settings))
    assert (trace.still, trace.xy_m.tolist()) == (True, PLACES)


def test_the_episode_has_all_its_intervals_whatever_the_start(saved):
    with pytest.warns(UserWarning, match="everybody stands still"):
        env = gym.make(
            "MPD2D-v0", trace=saved(SAME["x, y"][0]).trace, n_users=4, n_intervals=5, trace_start_s=9
        )
    env.reset(seed=0)
    steps = [env.step(np.zeros_like(env.action_space.nvec)) for _ in range(5)]
    assert [truncated for _, _, _, truncated, _ in steps] == [False] * 4 + [True]
    assert all(observation["present"].tolist() == [1, 1, 1, 0] for observation, *_ in steps)


def test_places_in_degrees_can_be_read_around_a_given_origin(saved):
    trace = read_trace(saved("name,lat,lon\nmast,45.001,7.001\n", enb=(7, 45)))
    assert trace.names == ["mast"]
    np.testing.assert_allclose(trace.xy_m, [[78.846, 111.132]], atol=0.002)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("zeit,x,y", "{n},{x},{y}"), "found no column for time"),
        (text("date,x,y", "2024-01-0{n},{x},{y}"), "found no column for time"),
        (text("zeit,id,x,y", "{n},a,{x},{y}"), "found no column for time, yet an id has several positions"),
        (text("id,seen,x,y", "{n},2024-01-31 12:00:0{n},{x},{y}"), "found no column for time"),
        (text("", "{n} {x} {y}"), "no header, and 3 columns"),
        (text("", "a {x} {y}"), "no header, and 3 columns"),
        ("11.51,48.1\n11.72,48.3\n", "suggests longitude and latitude"),
    ],
)
def test_a_table_that_may_mean_something_else_is_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_trace(saved(content))
