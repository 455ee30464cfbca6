import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ["mpd2d_env", "baselines/mpd2d_baselines", "agents/mpd2d_agents", "experiments/mpd2d_experiments"]


@pytest.mark.parametrize("rank", range(len(PACKAGES)))
def test_a_package_imports_only_those_before_it(rank):
    source = "".join(path.read_text(encoding="utf-8") for path in (ROOT / PACKAGES[rank]).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (mpd2d_\w+)", source, re.MULTILINE))
    assert imported <= {Path(package).name for package in PACKAGES[: rank + 1]}


def test_the_command_starts_without_any_extra_or_heavy_library():
    heavy = "{'torch', 'mip', 'pandas', 'matplotlib', 'distributed', 'minari', 'pettingzoo'}"
    program = f"import sys, mpd2d_agents, mpd2d_experiments.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "[]\n"
