"""Advice works when it is followed."""

import json
import re
import shlex
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest

from mpd2d_env import Config
from mpd2d_env.errors import InputError
from mpd2d_env.readers.inputs import inputs_of
from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.tasks import config_for
from mpd2d_experiments.cli.options import parameters_from
from mpd2d_experiments.options import DEFAULT_ENV

FILES = Path(__file__).with_name("files")
NUMBERS = ("n_users", "n_sites", "cell_radius_m", "trace_start_s")  # keywords that take no text
ADVICE = re.compile(r"\bset (?P<keywords>\w+=[^\s;]+(?: and \w+=[^\s;]+)*)|leave out (?P<keyword>trace_\w+)")


def file(name):
    return (FILES / name).read_text()


def way(*known, **right):
    """What following one piece of advice gives, with what the reader knows for its words in capitals."""
    return known, right


class Case(NamedTuple):
    content: str | bytes
    settings: dict
    ways: list  # one for each piece of advice, in the order of the message


WALK = "0,a,0,0\n2,a,6,8\n"  # 2 s at 5 m/s
TABLE = "time,id,x,y\n" + WALK
LOG = "<gpx><trk><trkseg>{}</trkseg></trk></gpx>"
POINT = '<trkpt lat="{}" lon="7"><time>{}</time></trkpt>'
FAST = {"duration_s": 2, "max_speed_mps": 5}
SAN_FRANCISCO = {"x_range": [-122.4001, -122.4], "y_range": [37.7, 37.7001]}
TAXI = "0,37.7,-122.4\n9,37.7001,-122.4001\n"
ABOUT_NGSIM = pytest.approx([3.7, 35.4], abs=0.05)
DEGREES = {"trace_coordinates": "degrees"}

SETTINGS = {
    "frames": Case("frame,id,x,y\n" + WALK, {}, [way("4", duration_s=0.5)]),
    "no header": Case(WALK, {}, [way("time,id,x,y", **FAST)]),
    "milliseconds beside frames": Case(
        "frame,time,id,x,y\n0,900000000000,a,0,0\n50,900000002000,a,6,8\n", {}, [way(**FAST)]
    ),
    "microseconds": Case("t,x,y\n900000000000000,0,0\n900000002000000,6,8\n", {}, [way(**FAST)]),
    "ticks beside frames": Case("frame,t [ticks],x,y\n0,0,0,0\n1,20,6,8\n", {}, [way("10", **FAST)]),
    "a rate for seconds": Case("time_s,id,x,y\n" + WALK, {"trace_frame_rate_hz": 25}, [way(**FAST)]),
    "a rate without frames": Case("x,y\n0,0\n6,8\n", {"trace_frame_rate_hz": 25}, [way(users=2)]),
    "columns for GPX": Case(file("walk.gpx"), {"trace_columns": "time,x,y"}, [way(duration_s=10)]),
    "a height between x and y": Case("t,x,y,z\n0,0,2,0\n2,6,2,8\n", {}, [way(**FAST), way(extent_m=[6, 0])]),
    "NGSIM without a header": Case(
        file("freeway.txt"),
        {"trace_columns": "id,frame,_,_,x,y", "trace_frame_rate_hz": 10},
        [way(users=3, mean_speed_mps=pytest.approx(10.06, abs=0.01))],
    ),
    "waypoints in threes or fours": Case(
        " ".join(map(str, range(12))), {}, [way(duration_s=9), way(duration_s=8)]
    ),
    "unknown names": Case("a,b,c,d\n" + WALK, {}, [way("a", "b", "3", "d", **FAST)]),
    "one more unknown name": Case(
        "wann,wer,x,y\n" + WALK, {"trace_columns": "time=wann"}, [way("wer", **FAST)]
    ),
    "no id after all": Case("time,mode,x,y\n0,bus,0,0\n2,foot,6,8\n", {}, [way("_", users=1, **FAST)]),
    "no time after all": Case("load,x,y\n5,0,0\n7,6,8\n", {}, [way("_", users=2, still=True)]),
    "an unknown time": Case("wann,id,x,y\n" + WALK, {}, [way("wann", **FAST), way(users=2, still=True)]),
    "rival names": Case(
        "t,local_x,local_y,global_x,global_y\n0,0,0,1,1\n2,6,8,1,1\n", {}, [way("local_x", "3", **FAST)]
    ),
    "an order against the header": Case(
        "Time,ID,Pos X,Pos Y\n" + WALK,
        {"trace_columns": "time,id,y,x"},
        [way(extent_m=[8, 6]), way(extent_m=[6, 8])],
    ),
    "ids that count rows": Case("id,t,x,y\n1,0,0,0\n2,2,6,8\n", {}, [way(users=1, **FAST), way(users=2)]),
    "metres that pass for degrees": Case(
        LOG.format(POINT.format(10, 0) + POINT.format(20, 2)),
        {"trace_enb": "7,10"},
        [way("1", **FAST), way(most=1)],
    ),
    "feet": Case(file("feet.csv"), {"trace_columns": "x=Local_X,y=Local_Y"}, [way(extent_m=ABOUT_NGSIM)]),
    "a stray fix": Case(
        file("near_stray.csv"), {"trace_enb": "100,200"}, [way(extent_m=pytest.approx([400, 20], abs=30))]
    ),
    "a latitude for x": Case(
        "t,lon,lat\n0,7,45\n9,7.0001,45.0001\n",
        DEGREES | {"trace_columns": "x=lat,y=lon"},
        [way(x_range=[7, 7.0001])],
    ),
    "ids in two spellings": Case(TABLE + "0,A,1,1\n", {}, [way(users=2)]),
    "ids that count rows, beside the people": Case(
        "id,t,user,x,y\n1,0,a,0,0\n2,1,b,50,0\n3,2,a,6,8\n", {}, [way(users=2), way(users=3)]
    ),
    "pixels": Case("t,id,x_px,y_px\n" + WALK, {}, [way("0.5", extent_m=[3, 4])]),
    "centimetres": Case(file("centimetres.csv"), {"trace_enb": "0,0"}, [way("0.01", most=3), way(most=1)]),
    "a comma": Case("t\tx\ty\n0\t1,250\t0\n", {}, [way(enb=[1.25, 0]), way(enb=[1250, 0])]),
    "two positions": Case(TABLE + "2,a,9,9\n", {}, [way(**FAST)]),
    "two starts in ns-2": Case("$n set X_ 1\n$n set X_ 2\n$n set Y_ 3\n", {}, [way(enb=[1, 3])]),
    "no position": Case(TABLE + "4,a,,\n", {}, [way(**FAST)]),
    "no time in GPX": Case(
        LOG.format(POINT.format(45, 0) + POINT.format(46, "") + POINT.format(45, 2)), {}, [way(enb=[7, 45])]
    ),
    "a long gap": Case("t,x,y\n0,0,0\n1,1,1\n2,2,2\n90,3,3\n", {}, [way("10", present=2)]),
    "degrees either way round": Case(
        "t,x,y\n0,7,45\n9,7.0001,45.0001\n",
        {},
        [way(x_range=[7, 7.0001]), way(x_range=[45, 45.0001]), way(extent_m=[0.0001, 0.0001])],
    ),
    "the latitude first": Case(
        TAXI, {"trace_columns": "time,x,y"}, [way(**SAN_FRANCISCO), way(extent_m=[0.0001, 0.0001])]
    ),
    "the latitude first, in degrees": Case("t,x,y\n" + TAXI, DEGREES, [way(**SAN_FRANCISCO)]),
    "names the wrong way round": Case("t,lon,lat\n" + TAXI, DEGREES, [way(**SAN_FRANCISCO)]),
    "metres in GPX": Case(LOG.format(POINT.format(100, 0) + POINT.format(110, 2)), {}, [way(**FAST)]),
    "a length for degrees": Case(file("walk.plt"), {"trace_metres_per_unit": 2}, [way(duration_s=20)]),
    "an eNB in metres": Case(file("walk.gpx"), {"trace_enb": "500,500"}, [way(enb=[11.5001, 48.1001])]),
    "like SUMO's export": Case(
        file("sumo_export.tcl").replace("10.00", "0.10"), {}, [way(peak_users=1), way(peak_users=2)]
    ),
    "mostly outside": Case(file("far_apart.csv"), {}, [way("0.01", most=2), way(present=6, most=1)]),
    "nobody near the eNB, in degrees": Case(
        "id,lon,lat\na,179.9,-17\nb,-179.8,-17.1\nc,-179.8001,-17.1\n", DEGREES, [way(most=2)]
    ),
    "nobody near the eNB, in feet": Case(
        "x_ft,y_ft\n-9000,-50\n9000,50\n", {"trace_enb": "0,0"}, [way(enb=[-9000, -50])]
    ),
    "a start too early": Case(
        "t,x,y\n1700000000.1234,0,0\n1700000001,1,0\n", {"trace_start_s": 0}, [way(present=1)]
    ),
    "a start too late": Case(TABLE, {"trace_start_s": 3}, [way(present=2)]),
    "too few seats": Case(TABLE + "0,b,1,1\n", {"n_users": 1}, [way(most=2)]),
    "nobody near seven sites": Case(
        "x,y\n0,0\n5,5\n0,300\n9000,9000\n", {"n_sites": 7, "trace_enb": "5000,0"}, [way(most=3)]
    ),
    "nobody near the given sites": Case(
        "x,y\n0,0\n0,0\n-90,0\n", {"sites": "[[500,0],[900,0]]"}, [way(most=2)]
    ),
}

# For advice on the file itself: the file, and what the advice makes of it, which takes 2 s at 5 m/s.
MOVING = '<fcd-export><timestep time="0">{}</timestep><timestep time="2">{}</timestep></fcd-export>'.format(
    '<vehicle id="a" x="0" y="0"/>', '<vehicle id="a" x="6" y="8"/>'
)
NS2 = '$n set X_ 0\n$n set Y_ 0\n$ns at 0 "$n setdest 6 8 {}"\n'
EDITS = {
    "zip": (b"PK\x03\x04\x14\0\0\0\x08\0", TABLE),
    "DOCTYPE": ('<!DOCTYPE a SYSTEM "a.dtd">' + MOVING, MOVING),
    "Tcl": (NS2.format("[expr 2 + 3]"), NS2.format(5)),
    "totals": (TABLE + "2,total,6,8\n", TABLE),
    "decimal commas": ("t,x,y\n0,0,5,0\n2,6,5,8\n", "t;x;y\n0;0,5;0\n2;6,5;8\n"),
    "short units": ("t id x y\ns m m\n0 a 0 0\n2 a 6 8\n", "t id x y\ns - m m\n0 a 0 0\n2 a 6 8\n"),
    "minutes or hours": ("t,id,x,y\n0:00,a,0,0\n0:02,a,6,8\n", "t,id,x,y\n0:00:00,a,0,0\n0:00:02,a,6,8\n"),
    "midnight": (
        "date,time,x,y\n31.1.24,23:59:59,0,0\n1.2.24,00:00:01,6,8\n",
        "time,x,y\n2024-01-31 23:59:59,0,0\n2024-02-01 00:00:01,6,8\n",
    ),
}


def outcome(config):
    """The summary, and of the episode its frames, the people in all of them, and the most in one."""
    with warnings.catch_warnings(action="ignore"):
        crowd = (inputs_of(config).tracks[1] > 0).sum(axis=1)
    return summarise(config) | {"frames": len(crowd), "present": crowd.sum(), "most": crowd.max()}


def message_for(path, settings):
    """The error, or else the first note that gives advice."""
    try:
        notes = outcome(Config.of(trace=path, **settings))["notes"]
    except InputError as error:
        return str(error)
    return next(filter(ADVICE.search, notes))


def filled(text, known):
    values = iter(known)
    return re.sub(r"\b(?:RATE|METRES|SECONDS|COLUMN|ORDER)\b", lambda _: next(values), text)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_that_is_advised_works_as_a_keyword_and_after_set(saved, name):
    content, settings, ways = SETTINGS[name]
    path = saved(content).trace
    message = message_for(path, settings)
    pieces = list(ADVICE.finditer(message))
    assert len(pieces) == len(ways), message
    for advice, (known, right) in zip(pieces, ways, strict=True):
        kept = {key: value for key, value in settings.items() if key != advice["keyword"]}
        advised = [word for word in shlex.split(filled(advice["keywords"] or "", known)) if word != "and"]
        words = [f"{key}={value}" for key, value in kept.items()] + advised
        after_set = config_for(DEFAULT_ENV, parameters_from(DEFAULT_ENV, settings=words, trace=Path(path)))
        as_keywords = dict(word.split("=", 1) for word in advised)
        as_keywords = {key: json.loads(text) if key in NUMBERS else text for key, text in as_keywords.items()}
        assert Config.of(trace=path, **kept | as_keywords) == after_set
        found = outcome(after_set)
        assert {key: found[key] for key in right} == right, advice[0]


@pytest.mark.parametrize("name", EDITS)
def test_a_change_to_the_file_that_is_advised_works(saved, name):
    before, after = EDITS[name]
    with pytest.raises(InputError, match="; "):
        summarise(saved(before))
    assert summarise(saved(after)).items() >= FAST.items()
