"""Sites from a list or a table, by themselves and in a trace's coordinates."""

import gzip
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

from mpd2d_env import Config, MPD2DEnv, Problem
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.readers.inputs import site_positions_m
from mpd2d_env.settings.base import MAX_SITES

FILES = Path(__file__).with_name("masts")
THREE = [[300.5, 0], [-20, 40], [-20, 40]]
OPENCELLID = "radio,cell,lon,lat,range,created,updated\n"
MASTS = "".join(
    f"LTE,{cell},{place},1000,1282569574,1300155341\n"
    for cell, place in ((9, "7.01,45.01"), (2, "7.0,45.0"), (9, "7.0,45.0"))
)
MASTS_M = [[394.2, 555.7], [-394.2, -555.7], [-394.2, -555.7]]  # a degree there is 78.84 by 111.13 km
WALK = "t,id,x,y\n0,a,1000,2000\n4,a,1400,2000\n"
GPS = {"trace": "t,id,lon,lat\n0,a,7,45\n400,a,7.01,45.01\n", "trace_coordinates": "degrees"}


@pytest.fixture
def config_of(tmp_path):
    """The parameters, with the text of `sites` and `trace` saved as files."""

    def make(sites, **parameters):
        parameters["sites"] = sites
        for name in ("sites", "trace"):
            if isinstance(content := parameters.get(name), str | bytes):
                parameters[name] = tmp_path / f"{name}.csv"
                parameters[name].write_bytes(content.encode() if isinstance(content, str) else content)
        return Config.of(**parameters)

    return make


def quiet_positions_m(config):
    with warnings.catch_warnings(action="error"):
        return site_positions_m(config)


@pytest.mark.parametrize(
    ("sites", "parameters", "expected_m"),
    [
        ("300.5,0\n-20,40\n-20,40\n", {}, THREE),
        ("sep=,\n300.5,0\n-20,40\n-20,40\n", {}, THREE),
        ("z 300.5 0\na -20 40\nz -20 40", {}, THREE),
        ("1,300.5,0\n2,-20,40\n3,-20,40\n", {}, THREE),
        ("Masts\n\nname;Y;X\nSüd;0;300,5\nb;40;-20\n;40;-20\n".encode("utf-16"), {}, THREE),
        (gzip.compress(b"# cell_x [km],cell_y [km]\n0.3005,0\n-0.02,0.04\n-0.02,0.04\n", mtime=0), {}, THREE),
        ("Ost,Nord\n300.5,0\n-20,40\n-20,40\n", {"sites_columns": ["Ost", "Nord"]}, THREE),
        ("easting,northing\n500000,5300000\n500300,5300100\n", {}, [[-150, -50], [150, 50]]),
        ("x,y,srid\n780349.63,5623095.92,3857\n779236.44,5621521.49,3857\n", {}, MASTS_M[:2]),
        (
            "geom,epsg_code\nPOINT(780349.63 5623095.92),3857\nPOINT(779236.44 5621521.49),3857\n",
            {},
            MASTS_M[:2],
        ),
        ("name,geom (km)\na,POINT(0 0)\nb,POINT(0.5 0)\n", {}, [[0, 0], [500, 0]]),
        ("name,installation\na,POINT(0 0)\nb,POINT(50 0)\n", {}, [[0, 0], [50, 0]]),
        ("# positions, heights in feet\nx,y,height\n0,0,9\n300,0,9\n", {}, [[0, 0], [300, 0]]),
        ("X (WGS84),Y (WGS84)\n7.01,45.01\n7,45\n", {"sites_coordinates": "degrees"}, MASTS_M[:2]),
        (OPENCELLID + MASTS, {}, MASTS_M),
        (OPENCELLID + MASTS, {"sites_columns": "lat,lon"}, MASTS_M),
        ("45.01,7.01\n45,7\n45,7\n", {"sites_columns": "lat,lon"}, MASTS_M),
        ([[7.01, 45.01], [7, 45], [7, 45]], {"sites_coordinates": "degrees"}, MASTS_M),
        ("lon,lat\n179.999,0\n-179.999,0\n", {}, [[-111.3, 0], [111.3, 0]]),
        ([[1000, 2000], [1300, 2100]], {"trace": WALK}, [[-200, 0], [100, 100]]),
        ("1300,2100\n", {"trace": WALK, "trace_enb": "1000,2000", "trace_metres_per_unit": 0.5}, [[150, 50]]),
        ("x_m,y_m\n650,1050\n", {"trace": WALK, "trace_metres_per_unit": 0.5}, [[50, 50]]),
        (OPENCELLID + MASTS, GPS, MASTS_M),
        ("x,y,lon,lat\n0,0,7.01,45.01\n", GPS, MASTS_M[:1]),
        ([[7.01, 45.01]], GPS, MASTS_M[:1]),
    ],
)
def test_sites_are_placed_in_the_order_of_their_rows(config_of, sites, parameters, expected_m):
    apart = {} if isinstance(sites, list) else {"sites_merge_m": 0}
    config = config_of(sites, **parameters | apart)
    assert quiet_positions_m(config) == pytest.approx(np.array(expected_m), abs=0.1)


@pytest.mark.parametrize(
    ("sites", "parameters", "message"),
    [
        ("x,y\n0,0\n300,\n", {}, r"sites.csv, line 3: the position of site 2 is incomplete"),
        ("a,0,0\nb,3oo,0\n", {}, "line 2: x is '3oo'"),
        ("0,0\nb,300,0\nc,600,0\n", {"sites_columns": "_,x,y"}, "line 1: has 2 cells where the table has 3"),
        ("name,x,y\na,0,0\nTotal,3,4\n", {}, "'total' marks a row of totals"),
        ("x\ty\n1,250\t0\n", {}, "line 2: .* with a decimal point"),
        ("x_px,y_px\n0,0\n", {}, "line 1: .* write them in metres"),
        ("<gpx></gpx>", {}, "sites are read only from KML"),
        ('{"type": "LineString", "coordinates": [[7, 45]]}', {}, "feature 1 is not a point"),
        ('{"type": "Point", "coordinates": [7, "north"]}', {}, "each point should have two numbers"),
        ('{"type": "Point", "coordinates": [7, 45]}\n{"geometry": null}', {}, "site 2 is incomplete"),
        ("# EPSG:99999\nx,y\n0,0\n", {}, "EPSG:99999 is no known coordinate system"),
        ("geom\nSRID=3857;POINT(0 0)\nSRID=2263;POINT(9 9)\n", {}, "several coordinate systems"),
        ('{"features": [\n{"geometry"', {}, "line 2: not valid JSON"),
        ("a,POINT(7.1 45.1)\nb,POINT(7.2 45.1)\nc,roof\n", {}, "line 3: 'roof' is not one point"),
        ("Ost,Nord\n30.5,0.5\n60.5,0.5\n", {}, "no column for x among 'Ost', 'Nord'"),
        ("nr,ost,nord\n1,30.5,0.5,\n2,60.5,0.5,\n", {}, "no column for x among 'nr', 'ost', 'nord'"),
        (OPENCELLID + MASTS, {"sites_near": "45,7"}, "no site is within 100 km .* longitude, first"),
        ("lon,lat\n7,45\n0,0\n7.1,45\n", {}, r"line 3: .* within 1,000 km .* site at \(0,0\)"),
        ("0,0\n", {"sites_columns": "x=3,y=1"}, "line 1: sites_columns should give each role"),
        ("0,0\n", {"sites_columns": "x"}, "found no column for y"),
        (OPENCELLID + MASTS, {"trace": WALK}, "sites are in degrees, but the trace .* is in metres"),
        ("x_m,y_m\n7,45\n", GPS, "sites are in metres, but the trace .* is in degrees"),
        ("0,0\n300,200\n", GPS, r"line 2: \(300,200\) is no longitude and latitude"),
        ([[0, 0], [30, 0]], GPS, "sites: .* none is near the trace, which lies between .7,45."),
    ],
)
def test_a_fault_is_named_with_its_line(config_of, sites, parameters, message):
    with pytest.raises(InputError, match=message):
        site_positions_m(config_of(sites, **parameters))


@pytest.mark.parametrize(
    ("sites", "parameters", "outcomes_m"),
    [
        ("lon,lat\n37.7,-122.4\n37.71,-122.4\n", {}, [[0, -555]]),
        ("x,y\n300,5\n", {"sites_columns": "y,x"}, [[5, 300]]),
        ("lon,lat\n300,500\n", {}, [[300, 500]]),
        ("7,45\n7.01,45.01\n", {}, [MASTS_M[1], [-552.4, -553], [7, 45]]),
        ([[7, 45], [7.01, 45.01]], {}, [MASTS_M[1], MASTS_M[1], [7, 45]]),
        ("45.01,7.01\n", GPS, MASTS_M[:1]),
        ([[1000, 2000]], {"trace": WALK, "trace_enb": "5e6,0"}, [[0, 0]]),
        ([[7, 45]], GPS | {"trace_enb": "30,47"}, [[0, 0]]),
    ],
)
def test_every_setting_that_an_error_advises_works(config_of, sites, parameters, outcomes_m):
    with pytest.raises(InputError) as error:
        quiet_positions_m(config_of(sites, **parameters))
    keyword = r"(?:sites|trace)_\w+=[\w,=.]+"
    ways = [
        way for way in re.findall(rf"{keyword}(?: and {keyword})*", str(error.value)) if "COLUMN" not in way
    ]
    for way, first_m in zip(ways, outcomes_m, strict=True):
        advised = dict(setting.split("=", 1) for setting in way.split(" and "))
        assert quiet_positions_m(config_of(sites, **parameters | advised))[0] == pytest.approx(
            first_m, abs=0.2
        )


def test_a_person_is_present_in_any_cell_and_snapshots_and_copies_need_no_file(config_of, tmp_path):
    people = "lon,lat\n7,45\n7.0001,45\n7.005,45.005\n7.01,45.01\n7.0101,45.01\n"
    config = config_of(
        OPENCELLID + MASTS, **GPS | {"trace": people}, trace_enb="7.005,45.005", n_users=5, sites_merge_m=0
    )
    with pytest.warns(InputWarning, match="stands still"):
        env = MPD2DEnv(**dict(config))
    env.reset(seed=0)
    problem = env.problem()
    assert problem.serving[1:][problem.present[1:]].tolist() == [1, 1, 0, 0]
    snapshot = problem.snapshot()
    for file in tmp_path.iterdir():
        file.unlink()
    loaded, copy = Problem.from_snapshot(snapshot), pickle.loads(pickle.dumps(env))
    legacy = np.zeros_like(env.action_space.nvec)
    assert copy.step(legacy)[1] == env.step(legacy)[1]
    assert loaded.sites_m == pytest.approx(np.array(MASTS_M), abs=0.1)
    assert loaded.objective(loaded.legacy()) == pytest.approx(problem.objective(problem.legacy()), rel=1e-12)


def positions_and_notes(sites, **parameters):
    with warnings.catch_warnings(record=True, action="always") as notes:
        return site_positions_m(Config.of(sites=sites, **parameters)), [str(note.message) for note in notes]


@pytest.mark.parametrize(
    ("name", "parameters", "count", "extent_m", "note"),
    [
        ("sectors.csv", {}, 4, [1317, 1056], "12 rows are 4 sites.* sites_merge_m=0"),
        ("sectors.csv", {"sites_merge_m": 0}, 12, [1317, 1056], None),
        ("state_plane.geojson", {}, 2, [300, 0], None),
        ("mercator_point.csv", {}, 2, [301, 0], None),
        ("bare_pairs.csv", {"sites_columns": "lon,lat"}, 2, [302, 0], None),
        ("masts.kml", {}, 3, [363, 710], None),
        ("swapped.csv", {}, 3, [2016, 1113], None),
        ("point_column.csv", {}, 3, [1048, 770], None),
        ("point_column.csv", {"sites_columns": "geom"}, 3, [1048, 770], None),
        ("masts.geojson", {}, 3, [1048, 770], None),
        ("header_unseen.csv", {}, 3, [1171, 785], None),
        ("suffixed_names.csv", {}, 3, [1067, 823], None),
        ("dense_centre.csv", {}, 20, [235.5, 233.7], "within 10 m of another.* sites_merge_m=10"),
    ],
)
def test_lists_of_masts_as_they_are_published(name, parameters, count, extent_m, note):
    sites_m, notes = positions_and_notes(FILES / name, **parameters)
    assert (len(sites_m), np.ptp(sites_m, axis=0)) == (count, pytest.approx(extent_m, rel=0.005, abs=0.5))
    assert [bool(re.search(note, each)) for each in notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("header", "row", "parameters"),
    [
        ("name,position", '{n},"{lat}, {lon}"', {"sites_columns": "lat,lon"}),
        ("name;height;Geo Point", "{n};30;{lat},{lon}", {"sites_columns": "lat,lon"}),
        ("name,position", '{n},"({lon}, {lat})"', {"sites_columns": "lon,lat"}),
        ("name,lng_lat", '{n},"[{lon}, {lat}]"', {}),
        ('name,"lat, lon"', '{n},"{lat}, {lon}"', {}),
        ("", "{n},30,POINT Z ({lon} {lat} 170)", {}),
        ("WKT", '"SRID=4326;MULTIPOINT (({lon} {lat}))"', {}),
        ("point;shape", '{lat}, {lon};"{{""coordinates"": [{lon}, {lat}], ""type"": ""Point""}}"', {}),
        ("geom,lon,lat", "POINT(0.5 0.5),{lon},{lat}", {}),
        (
            "",
            '{{"type": "Feature", "geometry": {{"type": "Point", "coordinates": [{lon}, {lat}, 9]}}}}',
            {},
        ),
        ("id, LAT_DD, LONG_DD", "{n}, {lat}, {lon}, ", {}),
        ("wgs84_lat;wgs84_lon;Höhe", "{lat};{lon};30", {}),
        ("Latitud,Longitud", "{lat},{lon}", {}),
        ("lon,lat,Longitude_DMS,Latitude_DMS", "{lon},{lat},4E49,45N45", {}),
    ],
)
def test_other_ways_to_write_the_same_masts(tmp_path, header, row, parameters):
    places = [(4.8321, 45.75811), (4.84102, 45.7623), (4.82755, 45.76504)]
    rows = [row.format(n=n, lon=lon, lat=lat) for n, (lon, lat) in enumerate(places)]
    (path := tmp_path / "masts").write_text("\n".join([header, *rows]), "utf-8")
    sites_m, notes = positions_and_notes(path, **parameters)
    assert sites_m == pytest.approx(positions_and_notes(FILES / "masts.geojson")[0])
    assert notes == []


@pytest.mark.parametrize(
    ("name", "columns", "message"),
    [
        ("wide_degrees.csv", None, "within 7.9 m.*sites_coordinates=degrees"),
        ("town_degrees.csv", None, "sites_coordinates=degrees"),
        ("swapped.csv", "x=Latitude,y=Longitude", "should be the longitude"),
        ("swapped.csv", "x=3,y=2", "should be the longitude"),
        ("bare_pairs.csv", None, "order .* is unknown.*sites_columns=lon,lat"),
        ("masts_dms.csv", None, "line 2: .* without minutes and seconds"),
        ("masts_split.csv", None, "converted degrees, minutes and seconds"),
    ],
)
def test_a_list_that_leaves_its_unit_or_order_open_is_refused(name, columns, message):
    with pytest.raises(InputError, match=message):
        positions_and_notes(FILES / name, sites_columns=columns)


@pytest.mark.parametrize("half", ["", ".5"])
def test_what_a_point_measures_does_not_depend_on_its_decimal_point(config_of, half):
    def extent_m(x, y):
        return np.ptp(
            quiet_positions_m(config_of(f"geom\nPOINT(10{half} 20)\nPOINT({x}{half} {y})\n")), axis=0
        )

    assert extent_m(110, 70).tolist() == [100, 50]
    assert extent_m(10, 21)[1] == pytest.approx(110_710, rel=1e-4)
    with pytest.raises(InputError, match="sites_coordinates=degrees"):
        extent_m(14, 23)


def test_rows_within_a_metre_are_one_site_in_a_table_but_not_in_a_list(tmp_path):
    rows = [[0, 0], [500, 0], [0.3, 0.4], [500, 30]]
    (path := tmp_path / "sites.csv").write_text("".join(f"{x},{y}\n" for x, y in rows))
    assert positions_and_notes(path)[0].tolist() == [[0, 0], [500, 0], [500, 30]]
    assert positions_and_notes(path, sites_merge_m=50)[0].tolist() == [[0, 0], [500, 0]]
    assert positions_and_notes(rows)[0].tolist() == rows


def test_a_long_list_is_refused_with_a_way_to_take_the_sites_nearest_to_a_place(tmp_path):
    grid = [(300 * column, 310 * row) for column in range(30) for row in range(30)]
    (path := tmp_path / "sites.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" * 3 for x, y in grid))
    with pytest.raises(InputError, match=f"limit of {MAX_SITES} sites.* sites_near=0,0 and n_sites=19"):
        positions_and_notes(path)
    path.write_text(path.read_text() + "5,\n")
    sites_m, notes = positions_and_notes(path, sites_near="2990,3100", n_sites=3)
    assert sites_m.tolist() == [[3000, 3100], [2700, 3100], [3300, 3100]]
    assert "(1) are left out" in notes[0]
    assert "9 rows are 3 sites" in notes[1]


def test_nearness_in_degrees_is_measured_in_metres(tmp_path):
    (path := tmp_path / "sites.csv").write_text("lon,lat\n10,70\n10,70.01\n10.02,70\n30,50\n")
    sites_m, notes = positions_and_notes(path, sites_near=(10, 70), n_sites=2)
    assert (np.ptp(sites_m, axis=0), notes) == (pytest.approx([763.7, 0], abs=0.5), [])


def test_sites_in_a_map_projection_stand_where_they_do_in_degrees_beside_a_trace(config_of):
    points = [[780349.6305, 5623095.9179], [779236.4356, 5621521.4862]]
    crs = {"type": "EPSG", "properties": {"code": 3857}}
    text = json.dumps({"type": "MultiPoint", "coordinates": points, "crs": crs})
    assert quiet_positions_m(config_of(text, **GPS)) == pytest.approx(np.array(MASTS_M[:2]), abs=0.1)


def test_one_faulty_row_does_not_turn_a_column_of_degrees_into_metres(tmp_path):
    rows = [f'{n},"{45 + n / 100:.2f}, 7.5"' for n in range(20)]
    (path := tmp_path / "masts.csv").write_text("\n".join(["id,lat_lon", *rows, '20,"451.2, 7.5"']))
    with pytest.raises(InputError, match=r"line 22: .* is no longitude and latitude"):
        positions_and_notes(path)
    sites_m, notes = positions_and_notes(path, sites_near="7.5,45")
    assert len(sites_m) == 1
    assert "n_sites is 1" in notes[0]
