"""The README and the docs stay true."""

import json
import re
import shlex
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from ruamel.yaml import YAML

import mpd2d_env
from mpd2d_env import Config
from mpd2d_env.outcome import INFO_KEYS
from mpd2d_env.settings.parameters import CellParameters, ScoringParameters
from mpd2d_env.settings.presets import ENVIRONMENTS
from mpd2d_env.spaces import layout_of
from mpd2d_env.spectrum import SpectrumConfig
from mpd2d_experiments.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
NOTES = [  # the pages that lie beside the code
    path
    for folder in ("mpd2d_env", "baselines", "agents", "experiments", "benchmarks", "tests")
    for path in sorted((ROOT / folder).rglob("README.md"))
]


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def shortened(block):
    """Cut the recipe that trains for minutes down to one rollout of one cell, and one episode."""
    if "4_608_000" not in block:
        return block
    return (
        block.replace("n_cells=8", "n_cells=1")
        .replace("4_608_000", "1")
        .replace("episodes=10", "episodes=1, jobs=0")
    )


def links_of(path):
    """Return the file and the anchor of each link from this page into the repository."""
    links = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', path.read_text(encoding="utf-8"))
    return [((path.parent / target if target else path).resolve(), anchor) for target, anchor in links]


def check_tutorial(names):
    shares = names["evaluation"].summary.set_index("agent")["share_of_optimum"]
    assert shares["cellular"] < shares["best_wifi_first"] < shares["demm"]
    assert names["info"]["objective"] > names["problem"].objective(names["problem"].legacy())
    assert names["info"]["delivered_mbps"] < names["info"]["planned_mbps"]


def check_policies(names):
    assert names["evaluation"].summary["episodes"].tolist() == [2, 2]


def check_evaluation(names):
    assert not names["evaluation"].missing
    assert Path("results/small-again/report.html").exists()


CHECKS = {"start.md": check_tutorial, "training.md": check_policies, "evaluation.md": check_evaluation}


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
@pytest.mark.slow
def test_the_python_of_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "recordings"))
    for arguments in re.findall(r"^mpd2d (record .*)", text_of(page), re.MULTILINE):
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(arguments))
    names, env = {"__name__": "__main__"}, gym.make("MPD2D-v0", n_users=10).unwrapped
    env.reset(seed=0)
    for block in blocks(page, "python"):
        exec(shortened(block), names)
        if re.search("^agent = agent_from_", block, re.MULTILINE):
            assert names["agent"](env.problem(), None).shape == (len(env.problem().candidates),)
    if page in CHECKS:
        CHECKS[page](names)


@pytest.mark.parametrize("page", PAGES)
def test_no_python_hides_from_that_test_under_another_fence(page):
    languages = re.findall(r"^ *```+ *(\w+)", text_of(page), re.MULTILINE)
    assert set(languages) <= {"python", "sh", "console", "json", "toml", "csv"}
    assert languages.count("python") == len(blocks(page, "python"))


@pytest.mark.slow
def test_the_tutorial_notebook_trains_an_agent_that_beats_demm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for parameters in (gym.spec("MPD2D-Traffic-v0").kwargs, ENVIRONMENTS["MPD2D-Traffic-v0"]):
        monkeypatch.setitem(parameters, "n_intervals", 10)
    notebook = json.loads((ROOT / "examples" / "traffic_tutorial.ipynb").read_text(encoding="utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            names |= {"STEPS": 80, "EPISODES": 1}
    names["plt"].close("all")
    shares = names["summary"].set_index("agent")["on_time_share"]
    assert shares["trained"] > shares["demm"] + 0.1
    assert shares["trained"] == pytest.approx(names["on_time_share"](names["learned"]), abs=0.03)


def test_the_table_of_equations_names_functions_that_exist():
    table = text_of("development.md").split("## From the paper to the code")[1].split("##")[0]
    places = re.findall(r"`([\w/]+\.py)`: ((?:`\w+`(?:, )?)+)", table)
    assert places
    for file, names in places:
        (source,) = [
            path for home in ("mpd2d_env/model", "baselines/*") for path in ROOT.glob(f"{home}/{file}")
        ]
        for name in re.findall(r"\w+", names):
            assert re.search(rf"^(def|class) {name}\b", source.read_text(encoding="utf-8"), re.MULTILINE)


def test_the_citation_is_of_this_version():
    citation = YAML(typ="safe").load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == mpd2d_env.__version__


def test_the_snapshot_shown_is_the_example_file():
    shown = json.loads(blocks("files.md", "json")[0])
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
    assert [
        name
        for name in Config.model_fields | SpectrumConfig.model_fields
        if not re.search(rf"`{name}\b", manual)
    ] == []


def test_the_readme_leads_to_every_page_and_the_manual_to_every_note():
    assert set(PAGES.values()) - {ROOT / "README.md"} <= {to for to, _ in links_of(ROOT / "README.md")}
    assert set(NOTES) <= {to for page in PAGES.values() for to, _ in links_of(page)}


@pytest.mark.parametrize("page", [*PAGES.values(), *NOTES], ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    for path, anchor in links_of(page):
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
