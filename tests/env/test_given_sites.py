"""Sites from a list or a table, by themselves and in a trace's coordinates."""

import gzip
import pickle
import re
import warnings

import numpy as np
import pytest

from mpd2d_env import Config, MPD2DEnv, Problem
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.limits import MAX_SITES
from mpd2d_env.sites import site_positions_m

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
    assert quiet_positions_m(config_of(sites, **parameters)) == pytest.approx(np.array(expected_m), abs=0.1)


@pytest.mark.parametrize(
    ("sites", "parameters", "message"),
    [
        ("x,y\n0,0\n300,\n", {}, r"sites.csv, line 3: the position \('300', ''\) is incomplete"),
        ("a,0,0\nb,3oo,0\n", {}, "line 2: x is '3oo'"),
        ("0,0\nb,300,0\nc,600,0\n", {}, "line 1: has 2 cells where the table has 3"),
        ("name,x,y\na,0,0\nTotal,3,4\n", {}, "line 3: 'Total' marks a row of totals"),
        ("x\ty\n1,250\t0\n", {}, "line 2: .* write it as 1.250 or 1250"),
        ("x_px,y_px\n0,0\n", {}, "line 1: .* write them in metres"),
        ('{"type": "Point", "coordinates": [7, 45]}', {}, "line 1: is not a table of positions"),
        ("1,2\n" * (MAX_SITES + 1) + "never,read,at,all", {}, f"line 332: .* limit of {MAX_SITES} sites"),
        ("lon,lat\n7,45\n0,0\n7.1,45\n", {}, r"line 3: .* within 1,000 km .* site at \(0,0\)"),
        ("0,0\n", {"sites_columns": "x=3,y=1"}, "line 1: sites_columns puts x outside"),
        ("0,0\n", {"sites_columns": "x"}, "sites_columns: should give one column for x and one for y"),
        (OPENCELLID + MASTS, {"trace": WALK}, "sites are in degrees, but the trace .* is in metres"),
        ("x_m,y_m\n7,45\n", GPS, "sites are in metres, but the trace .* is in degrees"),
        ("0,0\n300,200\n", GPS, r"line 2: \(300,200\) is no longitude and latitude; the trace .* in degrees"),
        ([[0, 0], [30, 0]], GPS, "sites: .* none is near the trace, which has longitudes from 7 to 7.01"),
    ],
)
def test_a_fault_is_named_with_its_line_and_without_a_traces_keywords(config_of, sites, parameters, message):
    with pytest.raises(InputError, match=message) as error:
        site_positions_m(config_of(sites, **parameters))
    assert "trace_" not in str(error.value)


@pytest.mark.parametrize(
    ("sites", "parameters", "outcomes_m"),
    [
        ("7,300,0\n2,20,40\n", {}, [[7, 300], [300, 0]]),
        ("lon,lat\n37.7,-122.4\n37.71,-122.4\n", {}, [[0, -555]]),
        ("x,y\n300,5\n", {"sites_columns": "y,x"}, [[5, 300]]),
        ("lon,lat\n300,500\n", {}, [[300, 500]]),
        ("7,45\n7.01,45.01\n", {}, [MASTS_M[1], [-552.4, -553], [7, 45]]),
        ([[7, 45], [7.01, 45.01]], {}, [MASTS_M[1], [7, 45]]),
        ("45.01,7.01\n", GPS, MASTS_M[:1]),
        ([[1000, 2000]], {"trace": WALK, "trace_enb": "5e6,0"}, [[0, 0]]),
        ([[7, 45]], GPS | {"trace_enb": "10,47"}, [[0, 0]]),
    ],
)
def test_every_setting_that_an_error_or_a_warning_advises_works(config_of, sites, parameters, outcomes_m):
    with pytest.raises((InputError, InputWarning)) as error:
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
    config = config_of(OPENCELLID + MASTS, **GPS | {"trace": people}, trace_enb="7.005,45.005", n_users=5)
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
