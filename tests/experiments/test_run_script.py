"""What `./run` installs. Stand-ins for Python, pip and the command only keep a log."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mpd2d_experiments.cli import main
from mpd2d_experiments.running import extras

RUN = Path(__file__).parents[2] / "run"
PYTHON = """#!/bin/bash
case "$*" in
    *sys.version,*) echo VERSION ;;
    "-m venv --clear "*) rm -rf "$4"; mkdir -p "$4/bin"; touch "$4/pyvenv.cfg"
        cp "$0" "$4/bin/python"; cp "$0" "$4/bin/pip"; cp mpd2d "$4/bin/" ;;
    "-m pip "*) extra=$(grep -o '\\[[a-z]*\\]' <<<"$*" || echo base)
        [[ " LACKS " == *" $extra "* ]] && exit 1
        echo "VERSION installs $extra" >>log ;;
esac
"""
COMMAND = """#!/bin/bash
[[ " $MPD2D_RUN_TRIED " == *" $1 "* ]] || MPD2D_RUN_NEEDS=$1 exec bash "$MPD2D_RUN" "$@"
echo "runs with $2" >>log
"""

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="it is a bash script")


@pytest.fixture
def run(tmp_path):
    """Runs the script under a Python that lacks some wheels. The command needs the extra of its own name."""

    def under(version, lacks, *arguments):
        for name, text in (
            (version, PYTHON.replace("VERSION", version).replace("LACKS", lacks)),
            ("mpd2d", COMMAND),
        ):
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)
        (tmp_path / "log").write_text("")
        variables = os.environ | {"MPD2D_VENV": str(tmp_path / "venv"), "PYTHON": str(tmp_path / version)}
        done = subprocess.run(
            ["bash", RUN, *arguments], cwd=tmp_path, env=variables, capture_output=True, text=True
        )
        return done.returncode, (tmp_path / "log").read_text().splitlines(), done.stderr

    return under


def test_the_extra_that_a_command_names_is_installed_once(run):
    assert run("old", "", "learn", "a b")[:2] == (
        0,
        ["old installs base", "old installs [learn]", "runs with a b"],
    )
    assert run("old", "", "learn", "c") == (0, ["runs with c"], "")


def test_a_solver_without_a_wheel_is_done_without_unless_it_is_asked_for(run):
    code, log, said = run("new", "[milp]", "milp", "a")
    assert (code, log) == (0, ["new installs base", "runs with a"])
    assert "does without it until you run ./run install milp" in said
    assert run("new", "[milp]", "milp", "b") == (0, ["runs with b"], "")
    assert run("new", "[milp]", "install", "milp")[0] == 2


def test_another_python_gets_a_new_environment_with_the_same_extras(run):
    code, log, said = run("new", "base", "cpsat", "a")
    assert (code, log) == (2, [])
    assert "PYTHON=python3.12" in said
    assert run("old", "", "cpsat", "a")[1] == ["old installs base", "old installs [cpsat]", "runs with a"]
    assert run("older", "", "install")[1] == ["older installs base", "older installs [cpsat]"]


def test_a_folder_of_the_users_own_is_never_cleared(run, tmp_path):
    (mine := tmp_path / "venv" / "results.csv").parent.mkdir()
    mine.touch()
    assert run("old", "", "install")[:2] == (2, [])
    assert mine.exists()


def test_an_environment_of_the_users_own_keeps_its_python(run, tmp_path):
    run("old", "", "install")
    (tmp_path / "venv" / "made-by-run").rename(mine := tmp_path / "venv" / "mine-1.dist-info")
    assert run("new", "", "install", "dask")[1] == ["old installs [dask]"]
    assert mine.exists()


class HandedBack(BaseException):
    pass


@pytest.mark.parametrize(
    ("arguments", "tried", "extra"),
    [
        ("evaluate", "", "milp"),
        ("evaluate", "milp", "cpsat"),
        ("evaluate --agents demm", "", "cpsat"),
        ("evaluate --agents demm", "cpsat", "milp"),
        ("evaluate --agents demm --optimum-every 0 --set x=1", "", None),
        ("evaluate --config files.yaml --agents none", "", None),
        ("evaluate --config files.yaml --optimum-every 2", "", "cpsat"),
        ("evaluate --agents mine:agent --optimum-every 0", "", "dask"),
        ("evaluate --agents lazy:agent --optimum-every 0", "", "dask"),
        ("solve cell.json --agent cpsat:overlay", "", "cpsat"),
        ("paper", "", "milp"),
    ],
)
def test_a_command_names_the_extra_that_it_lacks(tmp_path, monkeypatch, arguments, tried, extra):
    def hand_back(program, words, variables):
        raise HandedBack(variables["MPD2D_RUN_NEEDS"])

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copy(RUN.with_name("examples") / "snapshot.json", "cell.json")
    Path("files.yaml").write_text("{traffic: files}")
    Path("mine.py").write_text("import distributed")
    Path("lazy.py").write_text("def agent(problem, rng):\n    import distributed")
    for module in ("mip", "ortools", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(os, "execvpe", hand_back)
    monkeypatch.setattr(extras, "_SCRIPT", "run")
    monkeypatch.setattr(extras, "_TRIED", tried.split())
    with pytest.raises(HandedBack if extra else SystemExit, match=extra or "2"):
        main(arguments.split())
