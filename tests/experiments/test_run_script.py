"""What `./run` installs. A stand-in for the environment's Python installs nothing."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

RUN = Path(__file__).parents[2] / "run"


@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="it is a bash script")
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
    (tmp_path / "bin").mkdir()
    for name in ("pip", "python", "mpd2d"):
        (tmp_path / "bin" / name).write_text("#!/bin/sh\n")
        (tmp_path / "bin" / name).chmod(0o755)
    (tmp_path / "files.toml").write_text('n_users = 9\ntraffic = "files"\n')
    (tmp_path / "saturated.json").write_text('{\n  "traffic": "saturated"\n}\n')
    variables = os.environ | {"MPD2D_VENV": str(tmp_path), "PYTHON": sys.executable}
    subprocess.run(["bash", RUN, "evaluate", *arguments.split()], cwd=tmp_path, env=variables, check=True)
    assert ("milp" in (tmp_path / "installed").read_text().split()) == installs
