import json
import re

import pytest

from mpd2d_experiments.cli import main
from tests.reference.cells import CASES, case

SNAPSHOT, EXPECTED = CASES / "pair-4.json", case("pair-4")[1]


@pytest.fixture
def run(capfd):
    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return end.value.code, *capfd.readouterr()

    return run


def saved(path, document):
    path.write_text(json.dumps(document))
    return path


def test_score_prints_a_line_per_allocation_and_exits_with_1_if_one_is_infeasible(run, tmp_path):
    allocations = EXPECTED["allocations"]
    files = [saved(tmp_path / f"{name}.json", allocation) for name, allocation in allocations.items()]
    code, out, _ = run("score", SNAPSHOT, *files, "--json")
    assert code == 1
    for line, allocation in zip(out.splitlines(), allocations.values(), strict=True):
        for key in allocation.keys() - {"links"}:
            assert json.loads(line)[key] == pytest.approx(allocation[key])
    assert run("score", SNAPSHOT, files[0])[0] == 0


@pytest.mark.parametrize("name", ["city-saturated-24", "city-sites-3-45", "city-wall-8", "city-weak-wifi-30"])
def test_score_gives_each_nodes_consumed_energy_and_relayed_rate_and_the_table_their_sums(
    run, tmp_path, name
):
    expected = case(name)[1]["allocations"]["optimum"]
    arguments = "score", CASES / f"{name}.json", saved(tmp_path / "links.json", expected)
    verdict, table = json.loads(run(*arguments, "--json")[1]), run(*arguments)[1]
    for key, label in {"consumed_j": r"consumed energy \(J\)", "relayed_mbps": "relayed"}.items():
        assert verdict[key] == pytest.approx(expected[key], rel=1e-6, abs=1e-9)
        assert re.search(rf"{label} +{sum(expected[key]):.2f}", table)


def test_what_solve_prints_can_be_scored(run, tmp_path):
    code, out, _ = run("solve", SNAPSHOT, CASES / "cluster-8.json", "--agent", "milp:wifi", "--json")
    first, second = map(json.loads, out.splitlines())
    assert (code, first["status"], second["status"]) == (0, "optimal", "optimal")
    assert first["objective"] == first["bound"] == pytest.approx(EXPECTED["optimum"]["wifi"])
    scored = json.loads(run("score", SNAPSHOT, saved(tmp_path / "a.json", first), "--json")[1])
    assert scored["utilities"] == first["utilities"]


def test_solve_draws_and_shows_a_file_name_as_text(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path / "[red]$x^$.json", case("pair-4")[0])
    code, out, _ = run("solve", "[red]$x^$.json", "--agent", "demm", "--plot", "cell.png")
    assert code == 0
    assert "[red]$x^$.json" in out
    assert (tmp_path / "cell.png").read_bytes().startswith(b"\x89PNG")


def test_a_snapshot_with_a_backlog_and_no_other_gets_the_figures_of_traffic(run, tmp_path):
    cell = {"format": "mpd2d-snapshot/2", "positions": [[50, 0]], "neighbours": [], "flows": [[0, 1]]}
    flooded = saved(tmp_path / "flooded.json", cell | {"backlog": [[1e9, 3e6, 1e6]]})
    idle = saved(tmp_path / "idle.json", cell | {"backlog": [[0, 0, 0]]})
    out = run("solve", flooded, idle, SNAPSHOT, "--agent", "demm", "--json")[1]
    busy, quiet, saturated = map(json.loads, out.splitlines())
    figures = ["offered_mbps", "lost_mbps", "backlog_mbit", "delay_s", "new_links", "jain_on_time"]
    assert [busy[name] for name in figures] == pytest.approx(
        [502, 500 - busy["delivered_mbps"][0], 4, 4, 0, 1]
    )
    assert [quiet[name] for name in figures] == [0, 0, 0, None, 0, None]
    assert busy.keys() - saturated.keys() == set(figures)
    table = run("score", flooded, saved(tmp_path / "links.json", busy))[1]
    assert re.search(r"backlog left \(Mbit\) +4\.00", table)


def chatty(problem, rng):
    print("thinking")
    return []


def broken(problem, rng):
    raise KeyError("oops")


def test_a_users_agent_is_repaired_and_keeps_off_standard_output(run):
    code, out, err = run("solve", SNAPSHOT, "--agent", f"{__name__}:chatty", "--json")
    assert (code, json.loads(out)["repairs"], err) == (0, 6, "thinking\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", SNAPSHOT, SNAPSHOT], "links is missing"),
        (["score", "nowhere.json", SNAPSHOT], "nowhere.json"),
        (["solve", SNAPSHOT, CASES / "README.md"], "README.md"),
        (["solve", SNAPSHOT, "--agent", "dem"], "did you mean 'demm'"),
        (["solve", SNAPSHOT, "--agent", "runs/none"], "no file or folder"),
        (["solve", SNAPSHOT, "--agent", "math:sqrt"], "function of (problem, rng)"),
        (["solve", SNAPSHOT, "--agent", f"{__name__}:broken"], "KeyError: 'oops'"),
        (["solve", SNAPSHOT, "--time-limit", "0"], "positive number of seconds"),
        (["solve", SNAPSHOT, "--plot", "cell.bmp"], "allowed: .png"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(run, arguments, message):
    code, out, err = run(*arguments, "--json")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
