import gzip
import re

import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces import reading
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import summarise

ROWS = [
    (0, 1, 1.25, 20.5),
    (2, 1, 3.25, 20.5),
    (4, 1, 5.25, 21.5),
    (2, 2, -40.5, 7.125),
    (4, 2, -40.5, 9.125),
]


def text(header="time,id,x,y", row="{t},{id},{x},{y}", rows=ROWS):
    lines = [
        row.format(t=t, id=id_, x=x, y=y, frame=25 * t, ms=1000 * t, cx=100 * x, cy=100 * y)
        for t, id_, x, y in rows
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


CLEAN = text()
FRAMES = {"columns": "frame,id,x,y"}
SAME = {
    "clean": (CLEAN, {}),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), {}),
    "gzipped UTF-16 with tabs": (gzip.compress(CLEAN.replace(",", "\t").encode("utf-16")), {}),
    "code page": (text("Straße,time,id,x,y", "Süd,{t},{id},{x},{y}").encode("cp1252"), {}),
    "named code page": (
        text("время,id,x,y").encode("cp1251"),
        {"encoding": "cp1251", "columns": "time=время"},
    ),
    "CRLF and blank lines": (CLEAN.replace("\n", "\r\n \r\n"), {}),
    "CR": (CLEAN.replace("\n", "\r"), {}),
    "decimal commas": ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), {}),
    "decimal commas and spaces": (CLEAN.replace(",", " ").replace(".", ","), {}),
    "quoted decimal commas": (re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN), {}),
    "runs of spaces": (text("  time  id x y", "  {t:.7e}   {id:.7e}\t{x} {y} "), {}),
    "runs of tabs": (text("time\tid\tx\ty", "{t}\t\t{id}\t{x}\t\t{y}"), {}),
    "case and order": (text("Y,Pos X,Track ID,TIME", "{y}, {x}, {id}, {t}"), {}),
    "title": ("Walk of 2024 01 31, time id x y as below\n,,,\n" + CLEAN + ",,,\n", {}),
    "unsorted": (text(rows=ROWS[::-1]), {}),
    "repeated rows and header": (CLEAN + CLEAN, {}),
    "ids as floats": (CLEAN.replace("2,1,", "2,1.0,"), {}),
    "pandas index": (text(",time,id,x,y,", "9,{t},{id},{x},{y},"), {}),
    "line break in a cell": (text("note,time,id,x,y", '"a,\nb",{t},{id},{x},{y}'), {}),
    "typographic minus": (CLEAN.replace("-", "−"), {}),
    "header in a comment": (
        text("# walkers\n# id frame x/cm y/cm", "{id} {frame} {cx} {cy}"),
        {"frame_rate_hz": 25},
    ),
    "units in names": (text("frame_id,timestamp_ms,id,x (cm),y_cm", "0,{ms},{id},{cx},{cy}"), {}),
    "units between spaces": (text("time [ms] id x [m] y [m]", "{ms} {id} {x} {y}"), {}),
    "row of units": (text("time,id,x,y\nms,,cm,cm", "{ms},{id},{cx},{cy}"), {}),
    "given unit": (text("time,id,x [px],y [px]", "{t},{id},{cx},{cy}"), {"metres_per_unit": 0.01}),
    "velocities beside": (text("t,id,vx_est,vy_est,x_est,y_est", "{t},{id},0,0,{x},{y}"), {}),
    "clock": (text(row="0:00:0{t}.0,{id},{x},{y}"), {}),
    "date": (text("time id x y", "1970-01-01 01:00:0{t}+01:00 {id} {x} {y}"), {}),
    "date with dots": (text(row="01.01.1970 00:00:0{t},{id},{x},{y}"), {}),
    "control characters in a note": (text("time,id,x,y,note", "{t},{id},{x},{y},\x1b[1ma"), {}),
    "units in comments": (text("# time in ms\n# units: cm\ntime,id,x,y", "{ms},{id},{cx},{cy}"), {}),
    "units of other things": (
        text("# x,y position, accuracy in cm\nPositions seen in Ft. Collins\nt,id,x,y"),
        {},
    ),
    "remarks in brackets": (text("time (UTC),id,X(UTM),Y (local)"), {}),
    "a day that changes as time goes on": (text("day,time,id,x,y", "{t},{t},{id},{x},{y}"), {}),
    "own names": (text("wann,wer,ost,nord"), {"columns": "time=wann,id=wer,x=ost,y=4"}),
    "own names in order": (text("wann,wer,ost,nord"), {"columns": ["wann", "wer", "ost", "nord"]}),
    "no header, frames": (text("", "{frame} {id}.0 {x} {y}"), FRAMES | {"frame_rate_hz": 25}),
    "no header, given order": (text("A walk", "{id} {t} {x} 0 {y}"), {"columns": "id,time,x,_,y"}),
    "names with spaces between spaces": (text("Time   Person ID   X   Y", "{t} {id} {x} {y}"), {}),
    "prose in a comment": (
        text("# x and y of each id over time", "{frame} {id} {x} {y}"),
        FRAMES | {"frame_rate_hz": 25},
    ),
    "own names in any order": (text("id,t,x_est,y_est", "{id},{t},{x},{y}"), {"columns": "id,t,x_est,y_est"}),
    "row of dashes": (text("time,id,x,y\n-,,-,-"), {}),
    "pandas without names": (text("0,1,2,3"), {"columns": "time,id,x,y"}),
    "separator at the end": (text("", "{frame},{id},{x},{y},"), FRAMES | {"frame_rate_hz": 25}),
    "tab at the end": (text("", "{t}\t{id}\t{x}\t{y}\t"), {"columns": "time,id,x,y"}),
    "first tab skipped": (text("", "\t{t}\t{id}\t{x}\t{y}"), {"columns": "_,time,id,x,y"}),
    "a unit for each axis": (text("t,id,x [cm],y [m]", "{t},{id},{cx},{y}"), {}),
    "PeTrack": (
        text(
            "# PeTrack project: hall.pet\n# framerate: 25 fps\n# z: height in mm\n# id frame x/cm y/cm z/cm",
            "{id} {frame} {cx} {cy} 170",
        ),
        {},
    ),
    "JuPedSim": (
        text(
            "#framerate: 25.00\n#X,Y,Z: the coordinates (in cm)\n#V: speed (in m/s)\n\n#ID\tFR\tX\tY\tZ\tV",
            "{id}\t{frame}\t{cx}\t{cy}\t0\t1",
        ),
        {},
    ),
    "rate in a comment, no header": (text("# filmed at 25 fps", "{frame} {id} {x} {y}"), FRAMES),
    "given rate over the comment's": (
        text("# fps = 16\nframe id x y", "{frame} {id} {x} {y}"),
        {"frame_rate_hz": 25},
    ),
    "seconds beside a rate in a comment": (text("# framerate: 16\ntime,id,x,y"), {}),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(saved, form):
    content, settings = SAME[form]
    trace = read_trace(saved(content, enb=(0, 0), **settings))
    assert trace.names == ["1", "2"]
    np.testing.assert_allclose(np.column_stack([trace.time_s, trace.person + 1, trace.xy_m]), ROWS)


REFUSED = {
    "frames without a rate": (text("frame,id,x,y"), "line 1: .*frames.*trace_frame_rate_hz"),
    "no header": (text(""), "line 1: .*no header.*trace_columns"),
    "id first": (text("", "{id} {t} {x} {y}"), "line 1: .*no header.*trace_columns"),
    "id last": (text("", "{t} {x} {y} {id}"), "line 1: .*no header.*trace_columns"),
    "five columns": (text("", "{t} {id} {x} 0 {y}"), "line 1: .*no header, and 5 columns"),
    "unknown name": (text("time,wer,x,y"), "line 1: found no column for id among 'time', 'wer'"),
    "unknown names": (text("a,b,c,d"), "line 1: found no column for time among 'a'"),
    "rival names": (text("t,id,local_x,global_x,y", "{t},{id},{x},{x},{y}"), "'local_x' or 'global_x'"),
    "pixels": (text("t,id,x_px,y_px"), "line 1: x and y are in 'px'.*trace_metres_per_unit"),
    "milliseconds": (text(row="90000000000{t},{id},{x},{y}"), "too large.*trace_frame_rate_hz=1000"),
    "two positions": (CLEAN + "2,1,9,9\n", "line 7: '1' has two .* at 2 s, .* line 3.*trace_duplicates"),
    "two rates": (text("# 25 fps\n# 30 fps\nframe,id,x,y"), "line 3: 'frame' counts frames"),
    "metres under the names of degrees": (text("time,id,lon,lat"), "faster than .*trace_coordinates=metres"),
    "degrees by size": ("t,id,x,y\n0,a,13.4,52.5\n1,a,13.40002,52.5\n", "line 2: .*trace_coordinates"),
    "no position": (CLEAN + "6,1,NaN,2\n", "line 7: .*incomplete.*trace_missing=skip"),
    "no time": (CLEAN + ",1,1,2\n", "line 7: the time is missing"),
    "spreadsheet error": (CLEAN + "#DIV/0!,1,1,2\n", "line 7: the time is '#DIV/0!'"),
    "totals": (CLEAN + "12,Total,1,2\n", "'total' marks a row of totals"),
    "no id": (CLEAN + "6,,1,2\n", "line 7: the id is missing"),
    "infinity": (CLEAN + "6,1,inf,2\n", "line 7: x is 'inf'"),
    "control characters": (CLEAN + "6,1,\x1b[2J,2\n", r"line 7: x is '\\x1b\[2J'"),
    "short row": (CLEAN + "6,1,2\n", "line 7: has 3 cells where the table has 4"),
    "commas for both": (CLEAN.replace(".", ","), "line 2: has 6 cells.*decimal commas"),
    "decimals or thousands": ("t\tid\tx\ty\n0\t1\t1,250\t2,500\n", "line 2: .*thousands.*trace_decimal"),
    "both marks": ("t;id;x;y\n0;1;1,5;2,5\n1;1;1.5;2,5\n", "line 3: x is '1.5'"),
    "minutes or hours": (text(row="12:0{t},{id},{x},{y}"), "line 2: the time '12:00' is unclear"),
    "past midnight": (text("date,time,id,x,y", "{t}.1.24,0:00:00,{id},{x},{y}"), "the date changes"),
    "past midnight, undated": ("t,x,y\n23:59:59,0,0\n00:00:01,2,0\n", "the date changes"),
    "a missing cell before others": ("t,id,x,y,v\n0,1,2,3,4\n1,2,3,4\n", "line 3: has 4 cells"),
    "too many columns": ("x,y" + ",a" * 1000 + "\n" + "1," * 1001 + "1", "limit of 1000 columns"),
    "days that overlap": ("day,time,x,y\n1,0,0,0\n1,10,5,0\n2,5,9,9\n", "the date changes"),
    "pixels in a comment": ("# positions in pixels\n" + CLEAN, "x and y are in 'pixels'"),
    "radians": (text("t,id,lon (rad),lat (rad)"), "x and y are in 'rad'"),
    "a former system": ("# converted from EPSG:4326\n" + CLEAN, "whether x and y are still in degrees"),
    "hemispheres": ("t,id,lat,NS,lon,EW\n0,a,51.48,N,0.004,W\n90,a,51.48,N,0.003,E\n", "hemispheres"),
    "thousands or decimals": ("t;x;y\n0;500;200\n90;1.250;200\n", "line 3: .*trace_decimal"),
    "a row or a comment": ("id,t,x,y\nAnn,0,0,0\n#7,0,5,5\n", "'#7' may begin a comment or a row"),
    "header among the rows": ("9,1,1.5,2.5\n" + CLEAN, "line 1: a row of numbers stands above the header"),
    "open quote": (text("t,id,x,y,note", '{t},{id},{x},{y},"a'), "line 2: a quote is not closed"),
    "header alone": ("time,id,x,y\n", "holds no positions"),
    "empty": ("", "is empty"),
    "prose": ("Dear reader\n", "is not a table.*'Dear reader'"),
    "endless line": (CLEAN + "1" * 200_000, "line 7: is longer than the limit"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_an_unclear_table_is_refused_with_the_line_and_the_remedy(saved, form):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        read_trace(saved(content))


@pytest.mark.parametrize(("policy", "x"), [("first", 1), ("last", 4), ("mean", 2.5)])
def test_two_positions_at_one_time_are_settled_as_asked(saved, policy, x):
    trace = read_trace(saved("t,id,x,y\n0,a,1,0\n0,a,4,0\n", duplicates=policy, enb=(0, 0)))
    assert trace.xy_m.tolist() == [[x, 0]]


def test_rows_without_a_position_are_skipped_when_asked(saved):
    assert read_trace(saved(CLEAN + "6,3,,NA\n", missing="skip")).names == ["1", "2"]


@pytest.mark.parametrize(("decimal", "x"), [("comma", 1.25), ("point", 1250)])
def test_the_given_decimal_mark_settles_a_lone_comma(saved, decimal, x):
    assert read_trace(saved("t\tid\tx\ty\n0\t1\t1,250\t0\n", decimal=decimal)).frame.origin == (x, 0)


def test_ids_with_fractions_are_text(saved):
    assert read_trace(saved("t,id,x,y\n0,1.1,0,0\n0,1.10,5,0\n")).names == ["1.1", "1.10"]


def test_a_frame_rate_is_refused_for_a_column_of_seconds(saved):
    with pytest.raises(InputError, match="holds times, not frames"):
        read_trace(saved(text("time_s,id,x,y"), frame_rate_hz=25))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("frame,id,x,y", "takes 'id' for frame"),
        ("time=frame", "counts frames"),
        ("x=east", "no column named 'east'"),
        ("x=9", "among the table's 4"),
        ("z=3", "unknown role"),
        ("x=x,y=x", "a column of its own"),
    ],
)
def test_a_choice_of_columns_that_does_not_fit_is_refused(saved, columns, message):
    with pytest.raises(InputError, match=message):
        read_trace(saved(text("id,frame,x,y", "{id},{frame},{x},{y}"), columns=columns))


def test_degrees_become_metres_on_the_ellipsoid_even_across_the_date_line(saved):
    content = "time,id,lat,lon\n0,a,45,179.9995\n60,a,45.001,-179.9995\n"
    extent_m = summarise(saved(content, coordinates="degrees"))["extent_m"]
    assert extent_m == pytest.approx([78.847, 111.132], abs=0.002)  # a thousandth of a degree at 45° north


@pytest.mark.parametrize("unit", [10**3, 10**6, 10**9])
def test_parts_of_a_second_since_1970_are_recognised(saved, unit):
    rows = "".join(f"{(1_700_000_000 + second) * unit},a,{second},{second}\n" for second in (0, 3))
    summary = summarise(saved("timestamp,id,x,y\n" + rows))
    assert (summary["start_s"], summary["duration_s"]) == (1_700_000_000, 3)


@pytest.mark.parametrize("east", [0, 4, 12])
def test_a_hundred_metres_stay_a_hundred_far_from_the_origin(saved, east):
    step = 100 / 55_800  # A degree of longitude has these metres at 60° north.
    content = f"t,lon,lat\n0,{east},60\n60,{east + step},60\n"
    assert np.linalg.norm(np.diff(read_trace(saved(content, enb=(0, 57))).xy_m, axis=0)) == pytest.approx(
        100, rel=0.003
    )


@pytest.mark.parametrize(
    ("title", "settings"), [("# CRS: EPSG:3857\n", {}), ("", {"coordinates": "epsg:3857"})]
)
def test_a_named_coordinate_system_is_honoured(saved, title, settings):
    content = f"{title}t,x,y\n0,1200000,8399737.9\n60,1200600,8399737.9\n"
    assert summarise(saved(content, **settings))["extent_m"][0] == pytest.approx(300.8, abs=0.1)


def test_a_log_whose_other_columns_are_measures_is_one_person(saved):
    summary = summarise(saved("time,x,y,altitude,speed_kmh\n0,0,0,510,0\n5,3,4,511,3.6\n"))
    assert (summary["users"], summary["mean_speed_mps"]) == (1, 1)


def test_a_frame_rate_sets_a_column_of_times_aside(saved):
    summary = summarise(saved(text("frame,time,id,x,y", "{frame},{t},{id},{x},{y}"), frame_rate_hz=50))
    assert summary["duration_s"] == 2


def test_a_long_gap_is_noted(saved):
    content = "t,x,y\n0,0,0\n1,1,0\n2,2,0\n90,3,0\n"
    assert "trace_max_gap_s" in read_trace(saved(content)).notes[0]


@pytest.mark.parametrize("filler", ["", "# a comment", ",,,", "time,id,x,y"])
def test_a_fault_far_down_is_named_with_its_line(saved, filler):
    rows = "".join(f"{t},1,{t},2\n{filler}\n" for t in range(5, 305))
    with pytest.raises(InputError, match="line 607: x is 'a'"):
        read_trace(saved(CLEAN + rows + "999,1,a,2"))


def test_a_decimal_comma_that_shows_only_far_down_is_found(saved):
    rows = "".join(f"{t} 0 0\n" for t in range(300))
    assert summarise(saved(f"t x y\n{rows}300 1,5 0\n"))["x_range"] == [0, 1.5]


def test_the_size_limit_counts_after_unzipping(saved, monkeypatch):
    monkeypatch.setattr(reading, "MAX_TRACE_MB", 0.01)
    with pytest.raises(InputError, match=r"limit of 0\.01 MB"):
        read_trace(saved(gzip.compress(CLEAN.encode() * 1000)))
