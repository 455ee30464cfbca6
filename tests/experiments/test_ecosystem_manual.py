import re
import shlex
from pathlib import Path

import pytest

from mpd2d_experiments.cli import main

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["traces.md", "scenarios.md", "ecosystem.md"])
def test_the_python_of_a_page_runs_after_its_recording(page, tmp_path, monkeypatch):
    if page == "ecosystem.md":
        pytest.importorskip("pettingzoo")
        pytest.importorskip("minari")
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for arguments in re.findall(r"^mpd2d (record .*)", text, re.MULTILINE):
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(arguments))
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    for block in blocks:
        exec(block, {})
