"""GPX, KML and GeoLife."""

import re

import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.readers.traces.tracks import trace_tracks

NORTH_M = 11.1132  # a ten-thousandth of a degree at 45° north


def point(second, north, tag="trkpt"):
    time = "" if second is None else f"<time>2024-01-31T12:00:{second:02}Z</time>"
    return f'<{tag} lat="45.000{north}" lon="7"><ele>240</ele>{time}<name>a point</name></{tag}>\n'


def track(name, *segments):
    return f"<trk><name>{name}</name>{''.join(f'<trkseg>{points}</trkseg>' for points in segments)}</trk>\n"


def gpx(*parts):
    return (
        '<?xml version="1.0"?>\n<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">\n'
        f"<metadata><name>walks</name><time>2030-01-01T00:00:00Z</time></metadata>\n{''.join(parts)}</gpx>\n"
    )


TWO = gpx(track("Ann", point(0, 0) + point(10, 1)), track("Bo", point(5, 2) + point(20, 2)))


def placemark(name, *points):
    times = "".join(f"<when>2024-01-31T12:00:{second:02}Z</when>" for second, _ in points)
    places = "".join(f"<gx:coord>7 45.000{north} 240</gx:coord>" for _, north in points)
    return f"<Placemark><name>{name}</name><gx:Track>{times}{places}</gx:Track></Placemark>"


KML = '<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2">{}</kml>'
FORMS = {
    "KML": KML.format(placemark("Ann", (0, 0), (10, 1)) + placemark("Bo", (5, 2), (20, 2))),
    "1.1": TWO,
    "1.0": re.sub("</?metadata>", "", TWO).replace("1/1", "1/0").replace('"1.1"', '"1.0"'),
    "prefixes": re.sub(r"<(/?)(?=\w)", r"<\1g:", TWO).replace("xmlns", "xmlns:g"),
    "comment and UTF-16": TWO.replace("<gpx", "<!-- <fcd-export> -->\n<gpx").encode("utf-16"),
    "time zones": TWO.replace("12:00:10Z", "13:30:10.000+01:30").replace("12:00:05Z", "07:00:05-05:00"),
    "no time zone": TWO.replace("Z<", "<"),
    "spaces and CDATA": TWO.replace("<time>", "<time>\n ").replace("Ann", "<![CDATA[Ann]]>"),
    "extensions": TWO.replace("</trkpt>", "<extensions><x:time>7</x:time><x:wpt/></extensions></trkpt>"),
    "routes with times": re.sub("</?trkseg>", "", TWO).replace("trkpt", "rtept").replace("trk", "rte"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_track_is_a_person(saved, form):
    trace = read_trace(saved(FORMS[form], enb=(7, 45)))
    assert (trace.names, trace.notes) == (["Ann", "Bo"], [])
    assert (trace.time_s - 1_706_702_400).tolist() == [0, 10, 5, 20]
    assert trace.xy_m[:, 1] / NORTH_M == pytest.approx([0, 1, 2, 2], abs=1e-4)


def presence(options):
    ids = trace_tracks(options, n_users=2, n_intervals=4, interval_s=10, cell_radius_m=100)[1]
    return (ids > 0).sum(axis=1).tolist()


def test_a_person_is_away_between_segments(saved):
    walk = track("Ann", point(0, 0) + point(10, 1), "", point(30, 2) + point(40, 3))
    assert presence(saved(gpx(walk))) == [1, 1, 0, 1, 1]


@pytest.mark.filterwarnings("ignore:.*stands still")
def test_waypoints_alone_are_people_who_stand_still(saved):
    assert presence(saved(gpx(point(None, 0, "wpt"), point(7, 1, "wpt")))) == [2] * 5


def test_what_stands_beside_the_tracks_is_left_out_with_a_note(saved):
    others = point(None, 9, "wpt") + f"<rte>{point(None, 9, 'rtept')}</rte>" + track("plan", point(None, 9))
    summary = summarise(saved(TWO.replace("</gpx>", others + "</gpx>").replace("05Z", "05")))
    assert (summary["users"], summary["y_range"]) == (2, [45, 45.0002])
    assert summary["notes"] == [
        "the tracks were read, and the routes left out",
        "the tracks were read, and the waypoints left out",
        "tracks without times were left out",
    ]


PLT = (
    "Geolife trajectory\r\nWGS 84\r\nAltitude is in Feet\r\nReserved 3\r\n"
    "0,2,255,My Track,0,0,2,8421376\r\n0\r\n"
    "45.0000,7,0,-777,45322.999942,2024-01-31,23:59:55\r\n45.0001,7,0,492,45323.000058,2024-02-01,00:00:05\r\n"
)


@pytest.mark.parametrize("files", [1, 2])
def test_each_geolife_file_is_a_person_even_past_midnight(saved, files):
    summary = summarise(saved(PLT * files))
    assert (summary["users"], summary["duration_s"]) == (files, 10)
    assert summary["extent_m"] == pytest.approx([0, NORTH_M], abs=1e-3)


REFUSED = {
    "KML without tracks": (KML.format("<Placemark/>"), "has no track"),
    "KML with a time too many": (
        KML.format(placemark("a", (0, 0)).replace("<gx:coord>7 45.0000 240</gx:coord>", "")),
        "1 times for 0",
    ),
    "a route without times": (gpx(f"<rte>{point(None, 0, 'rtept')}</rte>"), "routes have no times"),
    "nothing": (gpx(track("Ann", "")), "holds no positions"),
    "no longitude": (TWO.replace(' lon="7"', ""), "line 4: lon is missing"),
    "bad latitude": (TWO.replace("45.0001", "north"), "line 5: lat is 'north'"),
    "entity": (TWO.replace("<gpx", '<!DOCTYPE gpx [<!ENTITY a "1">]><gpx'), "line 2: a DOCTYPE"),
    "deep": (gpx("<a>" * 40 + "</a>" * 40), "nested deeper"),
    "cut short": (TWO[:-20], "cut short"),
    "short GeoLife row": (PLT + "45.0002,7,0", "line 9: .* lacks the 7 cells"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_bad_file_is_refused_with_its_cause(saved, form):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        read_trace(saved(content))
