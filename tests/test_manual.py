"""The README and the docs stay true."""

import json
import re
import shlex
from pathlib import Path

import gymnasium as gym
import pytest
import yaml

import mpd2d_env
from mpd2d_env import Config
from mpd2d_env.outcome import INFO_KEYS
from mpd2d_env.settings.parameters import CellParameters, ScoringParameters
from mpd2d_env.spaces import layout_of
from mpd2d_experiments.cli import main

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def test_the_readmes_example_has_ten_lines_and_prints_the_same_index_twice(capsys):
    (example,) = blocks("README.md", "python")
    exec(example, first := {})
    exec(example, second := {})
    assert len(example.splitlines()) == 10
    assert first["info"] == second["info"]
    assert re.fullmatch(r"(Jain's index 0\.\d\d, \d+ Mbit/s delivered\n)\1", capsys.readouterr().out)


@pytest.mark.parametrize(
    "page",
    [
        "environment.md",
        "agents.md",
        "distributed.md",
        "snapshots.md",
        "traces.md",
        "scenarios.md",
        "ecosystem.md",
        "kernels.md",
        "traffic.md",
    ],
)
def test_the_python_of_a_page_runs_after_its_recording(page, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    for arguments in re.findall(r"^mpd2d (record .*)", text_of(page), re.MULTILINE):
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(arguments))
    assert blocks(page, "python")
    for block in blocks(page, "python"):
        exec(block, {})


def test_the_page_on_policies_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, env = {}, gym.make("MPD2D-v0", n_users=10).unwrapped
    env.reset(seed=0)
    for block in blocks("policies.md", "python"):
        exec(block, names)
        if "agent" in names:
            assert names["agent"](env.problem(), None).shape == (len(env.problem().candidates),)
    assert names["evaluation"].summary["episodes"].tolist() == [2, 2]


def test_the_tutorial_notebook_trains_an_agent_that_beats_demm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    notebook = json.loads((ROOT / "examples" / "traffic_tutorial.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            names |= {"STEPS": 320, "EPISODES": 1}
    names["plt"].close("all")
    shares = names["summary"].set_index("agent")["on_time_share"]
    assert shares["trained"] > shares["demm"] + 0.1
    assert shares["trained"] == pytest.approx(names["on_time_share"](names["learned"]), abs=0.03)


def test_the_table_of_equations_names_functions_that_exist():
    table = text_of("development.md").split("## From the paper to the code")[1].split("##")[0]
    places = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", table)
    assert {f"Eq. {number}" for number in range(1, 11)} <= set(re.findall(r"Eq\. \d+", table))
    for file, names in places:
        (source,) = [
            path for home in ("mpd2d_env/model", "baselines/*") for path in ROOT.glob(f"{home}/{file}")
        ]
        for name in re.findall(r"\w+", names):
            assert re.search(rf"^(def|class) {name}\b", source.read_text(encoding="utf-8"), re.MULTILINE)


def test_the_citation_is_of_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == mpd2d_env.__version__


def test_the_snapshot_shown_is_the_example_file():
    shown = json.loads(blocks("snapshots.md", "json")[0])
    assert shown == json.loads((ROOT / "examples" / "snapshot.json").read_text())


def test_the_environments_page_has_every_key_and_default():
    text = text_of("environment.md")
    for key in [*INFO_KEYS, *layout_of(Config.of(initial_users=1)).columns]:
        assert f"`{key}`" in text
    for name, field in (CellParameters.model_fields | ScoringParameters.model_fields).items():
        shown = re.search(rf"^\| `{name}` \| `?(.*?)`? \|", text, re.MULTILINE)[1]
        assert shown == field.default or float(shown) == pytest.approx(field.default, rel=1e-5)


def test_every_parameter_is_on_some_page():
    manual = "".join(map(text_of, PAGES))
    assert [name for name in Config.model_fields if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text_of(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
