"""Small files with made-up numbers, each in the layout of a well-known tool or data set."""

from pathlib import Path

import pytest

from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.settings.parameters import TraceOptions

FILES = Path(__file__).with_name("files")
RIGHT = {
    "sumo_export.tcl": ({}, {"users": 2, "peak_users": 1, "duration_s": 102}),
    "ms_and_frame.csv": ({}, {"duration_s": 2, "mean_speed_mps": 1}),
    "flat_y.txt": ({"trace_frame_rate_hz": 15, "trace_columns": "frame,id,x,_,y"}, {"extent_m": [4, 6]}),
    "equal.movements": ({}, {"users": 3, "duration_s": 100, "extent_m": [80, 70]}),
    "ragged.movements": ({}, {"users": 2, "duration_s": 100, "extent_m": [70, 70]}),
    "one_sim.txt": ({}, {"users": 2, "duration_s": 20, "extent_m": [40, 60]}),
    "walk.gpx": ({}, {"users": 1, "duration_s": 10, "x_range": [11.5001, 11.5002]}),
    "walk.plt": ({}, {"users": 1, "duration_s": 20, "x_range": [11.5001, 11.5003]}),
    "cab.txt": (
        {"trace_columns": "y,x,_,time", "trace_coordinates": "degrees"},
        {"users": 1, "duration_s": 180},
    ),
    "trailing_tab.txt": ({"trace_columns": "time,x,y"}, {"users": 1, "duration_s": 60}),
    "juelich.txt": ({}, {"users": 1, "duration_s": 0.04, "mean_speed_mps": 1.25}),
    "gps_spike.txt": (
        {"trace_columns": "id,time,x,y", "trace_coordinates": "degrees"},
        {"users": 2, "duration_s": 45, "extent_m": pytest.approx([72.4, 42.2], rel=0.005)},
    ),
    "near_stray.csv": ({}, {"users": 3, "extent_m": pytest.approx([39, 20], rel=0.005)}),
    "far_apart.csv": ({}, {"users": 2, "enb": [1005, 1000]}),
}


@pytest.mark.parametrize("name", RIGHT)
def test_a_file_gives_its_people_and_its_duration(name):
    settings, right = RIGHT[name]
    summary = summarise(TraceOptions(trace=FILES / name, **settings))
    assert {key: summary[key] for key in right} == right
