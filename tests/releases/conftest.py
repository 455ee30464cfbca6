import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mpd2d_experiments.cli import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/files"))


@pytest.fixture
def release():
    """The folder of release 1, unless a test is parametrised with others."""
    return RELEASES[0]


@pytest.fixture
def files(release):
    """Only to be read."""
    return release / "files"


@pytest.fixture
def expected(files):
    return json.loads((files / "expected.json").read_text())


@pytest.fixture
def copy_of(files, tmp_path, monkeypatch):
    """Copies a stored folder into an empty working directory, away from any trace or module that it names."""
    monkeypatch.chdir(tmp_path)
    return lambda name: Path(shutil.copytree(files / name, name))


@pytest.fixture
def mpd2d(capsys):
    """Runs a command, and returns its exit code, its output and its messages."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def content_of():
    def content(folder):
        paths = filter(Path.is_file, Path(folder).rglob("*"))
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}

    return content


@pytest.fixture
def edit():
    """Applies a function to the content of a JSON file."""

    def change(path, how):
        how(content := json.loads(path.read_text()))
        path.write_text(json.dumps(content))

    return change


def assert_same_figures(now, then):
    """Compare two tables by the names of their columns, and differences in any order of their metrics."""
    if "low" in then:
        now, then = (table.sort_values("metric", kind="stable", ignore_index=True) for table in (now, then))
        if not np.allclose(now["low"], then["low"], equal_nan=True):  # Releases 1 and 2 gave a bootstrap's.
            assert not ((now["low"] > then["low"] + 1e-9) | (now["high"] < then["high"] - 1e-9)).any()
            now, then = (table.drop(columns=["low", "high"]) for table in (now, then))
    pd.testing.assert_frame_equal(now, then, rtol=1e-9, check_like=True)
