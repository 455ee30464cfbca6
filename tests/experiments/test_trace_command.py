import inspect
import json
import runpy
from pathlib import Path

import pytest

from mpd2d_env.settings.parameters import TraceOptions
from mpd2d_experiments.cli import main
from mpd2d_experiments.cli.trace import trace

ROOT = Path(__file__).parents[2]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["trace", *map(str, arguments)])
    return stop.value.code


def test_json_gives_people_duration_extent_and_speeds(tmp_path, capsys):
    (tmp_path / "walk.txt").write_text("frame id x y\n0 a 0 0\n50 a 3 4\n50 b 9 0\n100 b 9 1\n125 c 1 1\n")
    assert run(tmp_path / "walk.txt", "--json", "--frame-rate-hz", 25, "--enb", "0,0") == 0
    summary = json.loads(capsys.readouterr().out)
    expected = {"users": 3, "peak_users": 2, "duration_s": 5, "extent_m": [9, 4], "enb": [0, 0]}
    assert summary.items() >= (expected | {"mean_speed_mps": 1.5, "max_speed_mps": 2.5}).items()


def test_a_bad_flag_is_named(capsys):
    assert run(ROOT / "examples/plaza.csv", "--duplicates", "both") == 2
    assert "trace_duplicates: should be 'refuse', 'first'" in capsys.readouterr().err


def test_a_scenario_can_name_the_trace(capsys):
    assert run("--config", ROOT / "examples/plaza.toml", "--json") == 0
    assert json.loads(capsys.readouterr().out)["enb"] == [460, 300]


def test_every_option_of_reading_has_its_flag_and_its_line_in_the_manual():
    names = set(TraceOptions.model_fields) - {"trace"}
    assert names - {f"trace_{flag}" for flag in inspect.signature(trace).parameters} == {"trace_start_s"}
    assert all(f"| `{name}` |" in (ROOT / "docs/files.md").read_text() for name in names)


def test_the_example_trace_is_what_its_script_writes_and_the_manual_shows(capsys):
    runpy.run_path(ROOT / "examples/plaza_trace.py")
    assert capsys.readouterr().out == (ROOT / "examples/plaza.csv").read_text()
    assert run(ROOT / "examples/plaza.csv") == 0
    assert capsys.readouterr().out in (ROOT / "docs/own-cell.md").read_text()


def test_the_manual_shows_what_is_said_of_small_cells(capsys):
    assert run(ROOT / "examples/plaza.csv", "--set", "cell_radius_m=30") == 0
    said = capsys.readouterr().out
    assert said[said.index("cells  ") :] in (ROOT / "docs/own-cell.md").read_text()


def test_a_scenarios_table_of_sites_lies_beside_it_and_is_held_against_the_trace(tmp_path, capsys):
    (tmp_path / "people.csv").write_text("x,y\n0,0\n900,0\n950,0\n2000,0\n")
    (tmp_path / "masts.csv").write_text("0,0\n900,0\n")
    (tmp_path / "city.toml").write_text('trace = "people.csv"\nsites = "masts.csv"\n')
    assert run("--config", tmp_path / "city.toml") == 0
    assert "2 given sites cover 75% of the positions" in capsys.readouterr().out
