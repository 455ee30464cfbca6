"""What `./run` installs. A stand-in for the environment's Python installs nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).parents[2] / "run"

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="it is a bash script")


def extras_installed(folder, arguments):
    (folder / "bin").mkdir()
    for name in ("pip", "python", "mpd2d"):
        (folder / "bin" / name).write_text("#!/bin/sh\n")
        (folder / "bin" / name).chmod(0o755)
    variables = os.environ | {"MPD2D_VENV": str(folder), "PYTHON": sys.executable}
    subprocess.run(["bash", RUN, *arguments.split()], cwd=folder, env=variables, check=True)
    return (folder / "installed").read_text().splitlines()[1].split()


@pytest.mark.parametrize(
    ("arguments", "installs"),
    [
        ("", True),
        ("--agents demm", True),
        ("--optimum-every 0", True),
        ("--agents demm --optimum-every=0", False),
        ("--env MPD2D-Traffic-v0", False),
        ("--set traffic=files --optimum-every 0", False),
        ("--sweep traffic=saturated,files", False),
        ("--config files.toml", False),
        ("--env MPD2D-Traffic-v0 --config saturated.json", True),
        ("--env MPD2D-Traffic-v0 --set traffic=saturated", True),
        ("--env MPD2D-Traffic-v0 --optimum-every 5", True),
        ("--env MPD2D-Traffic-v0 --agents demm,milp", True),
    ],
)
def test_an_evaluation_installs_the_milp_only_if_it_solves_one(tmp_path, arguments, installs):
    (tmp_path / "files.toml").write_text('n_users = 9\ntraffic = "files"\n')
    (tmp_path / "saturated.json").write_text('{\n  "traffic": "saturated"\n}\n')
    assert ("milp" in extras_installed(tmp_path, f"evaluate {arguments}")) == installs


@pytest.mark.parametrize(
    ("sections", "extras"),
    [("ns3", []), ("", ["cpsat", "learn", "milp"]), ("ns3 dense", ["cpsat", "learn", "milp"])],
)
def test_the_comparison_with_ns3_alone_installs_no_extra(tmp_path, sections, extras):
    assert extras_installed(tmp_path, f"benchmarks {sections}") == extras


def test_solving_with_cpsat_installs_that_alone(tmp_path):
    assert extras_installed(tmp_path, "solve cell.json --agent cpsat:overlay") == ["cpsat"]
