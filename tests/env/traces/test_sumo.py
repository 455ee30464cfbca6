import gzip
from pathlib import Path

import numpy as np
import pytest

from mpd2d_env.errors import InputError
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import summarise
from mpd2d_env.readers.traces.tracks import trace_tracks

FCD = """<?xml version="1.0" encoding="UTF-8"?>
<!-- <configuration/> -->
<fcd-export>
  <timestep time="0.00"/>
  <timestep time="1.00"><vehicle id="büs" x="0.00" y="0.00"><person id="p"/></vehicle></timestep>
  <timestep time="2.00"><vehicle id="büs" x="8.00" y="0.00"><person id="p" x="8" y="0"/></vehicle></timestep>
  <timestep time="3.00"><person id="p" x="8.00" y="1.00"/></timestep>
  <timestep time="4.00"><vehicle id="büs" x="30.00" y="0.00"/><vehicle id="p" x="9.00" y="9.00"/></timestep>
</fcd-export>
"""
CSV = """timestep_time;vehicle_id;vehicle_x;vehicle_y;person_id;person_x;person_y
0.00;;;;;;
1.00;büs;0.00;0.00;p;0.00;0.00
2.00;büs;8.00;0.00;;;
2.00;;;;p;8.00;0.00
3.00;;;;p;8.00;1.00
4.00;büs;30.00;0.00;;;
4.00;p;9.00;9.00;;;
"""
FORMS = {
    "XML": FCD,
    "gzipped UTF-16": gzip.compress(FCD.replace("UTF-8", "UTF-16").encode("utf-16")),
    "Latin-1": FCD.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "one line after blank ones": "\n\n" + FCD.replace("\n", ""),
    "h:m:s": FCD.replace('time="', 'time="00:00:0'),
    "d:h:m:s": FCD.replace('time="', 'time="0:00:00:0'),
    "CSV": CSV,
    "CSV after a long wait": CSV.replace("\n0.00;;;;;;", "".join(f"\n0.{n:03};;;;;;" for n in range(300))),
}


@pytest.mark.parametrize("form", FORMS)
def test_vehicles_and_riders_are_present_in_the_timesteps_that_list_them(saved, form):
    options = saved(FORMS[form], enb=(0, 0))
    positions_m, ids = trace_tracks(options, n_users=2, n_intervals=40, interval_s=0.5, cell_radius_m=100)
    assert read_trace(options).names == ["p", "büs", "p"]
    assert ids.tolist() == [[1, 2], [1, 2], [1, 2], [1, 0], [1, 0], [0, 0], [2, 3]]
    np.testing.assert_allclose(positions_m[[1, 3, 6], 0], [[4, 0], [8, 0.5], [30, 0]])
    assert summarise(options)["max_speed_mps"] == 8


def test_a_container_is_no_user(saved):
    assert summarise(saved(FCD.replace('<vehicle id="p"', '<container id="p"')))["users"] == 2


def test_the_option_geo_is_honoured(saved):
    content = FCD.replace("<configuration/>", '<fcd-output.geo value="true"/>').replace('x="', 'x="0.000')
    content = content.replace('y="', 'y="0.000').replace("0.00030.00", "0.001").replace('.00"', '"')
    assert summarise(saved(content))["extent_m"][0] == pytest.approx(111.3, abs=0.1)


REFUSED = {
    "entity": (
        FCD.replace("<!-- <configuration/> -->", '<!DOCTYPE a [<!ENTITY b "1">]>'),
        "line 2: a DOCTYPE",
    ),
    "cut short": (FCD[:-40], "line 8: .* cut short"),
    "broken": (FCD.replace("</vehicle>", "</car>"), "line 5: the XML is not valid"),
    "no x": (FCD.replace('x="30.00"', ""), "line 8: x is missing"),
    "bad x": (FCD.replace('x="30.00"', 'x="far"'), "line 8: x is 'far'"),
    "routes": ('<routes><vehicle id="a"/></routes>', "has no timestep"),
    "other XML": ("<net/>", "'net'.* has no timestep"),
    "nobody": ('<fcd-export><timestep time="0"/></fcd-export>', "holds no positions"),
    "deep": ("<a>" * 100 + '<timestep time="0"/>', "nested deeper"),
    "endless tag": ('<timestep b="' + "c" * 5_000_000, "a tag of more than"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_bad_xml_is_refused_with_its_cause(saved, form):
    content, message = REFUSED[form]
    with pytest.raises(InputError, match=message):
        read_trace(saved(content))


@pytest.mark.parametrize("person_type", ["DEFAULT_PEDTYPE", "walker"])
def test_a_person_and_a_vehicle_with_one_id_in_one_column_are_two_users(saved, person_type):
    content = Path(__file__).with_name("files").joinpath("sumo_same_id.csv").read_text()
    trace = read_trace(saved(content.replace("DEFAULT_PEDTYPE", person_type)))
    assert (trace.names, trace.person.tolist()) == (["0", "0"], [0, 0, 0, 1, 1, 1])
