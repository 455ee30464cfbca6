"""The shipped suite is what today's code measures, and the leaderboard's page and the README show it."""

import functools
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mpd2d_baselines.spectrum import YARDSTICK
from mpd2d_env.families import FAMILIES
from mpd2d_experiments.evaluation.agent_checks import checked_specs
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.sweep import settings_of
from mpd2d_experiments.ranking.measuring import RankedEpisode
from mpd2d_experiments.ranking.page import page_of
from mpd2d_experiments.ranking.plan import PLAN, SUITE_VERSION
from mpd2d_experiments.ranking.records import EpisodeScores
from mpd2d_experiments.ranking.suite import SHIPPED, Suite

ROOT = Path(__file__).resolve().parents[1]
FINGERPRINTS = {
    "1.0": "f347a1ae",
    "2.0": "428cda41",
    "2.1": "c7593e3d",
}  # Papers cite a version, so new numbers need a new one.
LEARNED = re.compile("gnn|training|PPO|ippo")
SHORT_RULES = ("greedy", "direct", "sticky", "relay", "maxweight", "local", "itlinq", "all-on", "random")
HEADLINES = (  # the id, its measure, its Jain's index, the learned agent and the usual baseline
    ("MPD2D-v0", "fixed_state_share", "jain_all", "gnn", "demm"),
    ("MPD2D-Dense-v0", "fixed_state_share", "jain_all", "gnn", "demm"),
    ("MPD2D-Traffic-v0", "on_time_share", "jain_on_time", "gnn-traffic", "demm"),
    ("MPD2D-City-v0", "on_time_share", "jain_on_time", "gnn-city", "demm"),
    ("MPD2D-Spectrum-v0", "geomean_mbps", "jain", "gnn-spectrum", "wmmse"),
    ("MPD2D-Scheduling-v0", "sum_efficiency", "jain", "gnn-scheduling", "fplinq"),
    ("MPD2D-Power-v0", "sum_efficiency", "jain", "gnn-power", YARDSTICK),
    ("MPD2D-V2X-v0", "payload_share", "jain", "ippo-v2x", "random"),
)
NAMES = {"cpsat": "the optimum", "demm": "DEMM", YARDSTICK: "WMMSE from full power"}
MEASURES = {"fixed_state_share": "Share of the optimum (%)"}
WITHOUT_EXTRAS = """
import sys
from mpd2d_experiments import rank
summary = rank("demm", "MPD2D-Static-v0", jobs=0).summary.set_index("agent")["fixed_state_share"]
assert abs(summary["demm (yours)"] - summary["demm"]) < 1e-9
assert not {"torch", "mip", "ortools", "safetensors"} & sys.modules.keys()
"""


shipped = functools.cache(Suite.read)


@functools.cache
def records():
    return {record.board.title: record for record in shipped().records()}


def untimed(played):
    return {
        name: value
        for name, value in played.metrics.items()
        if value is not None and name != "decision_seconds"
    }


def test_the_suite_has_the_plans_rows_for_every_id_in_a_few_megabytes_under_its_version():
    assert tuple(record.board for record in records().values()) == PLAN.boards
    assert {env for env in FAMILIES if env.startswith("MPD2D")} <= records().keys()
    assert sum(path.stat().st_size for path in SHIPPED.iterdir()) < 7e6
    assert shipped().name == f"{SUITE_VERSION} ({FINGERPRINTS[SUITE_VERSION]})"


@pytest.mark.slow
@pytest.mark.parametrize("board", PLAN.boards, ids=lambda board: board.title)
def test_a_recorded_episode_replays_and_a_quick_row_gives_its_numbers_again(board):
    record = records()[board.title]
    row = next(quick for quick in ("demm", "local", "greedy") if quick in board.agents)
    settings = settings_of(board.env, board.keywords, {})
    specs = checked_specs(board.env, settings, row, False)
    (episode,) = (
        Experiment(board.env, settings, specs, 1, board.first_seed, 0, 1.0, False).episodes_to_play().values()
    )
    now = EpisodeScores.of(board, RankedEpisode(episode, record.replays[0], board.ranks_by_share)())
    then = record.rows[row].episodes[0]
    assert now.z == pytest.approx(then.z, rel=1e-9)
    assert untimed(now) == pytest.approx(untimed(then), rel=1e-6)


@pytest.mark.slow
def test_ranking_needs_no_solver_and_no_torch():
    subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], check=True)


@pytest.mark.slow
def test_the_page_is_made_from_the_suite():
    suite = shipped()
    page = page_of(list(records().values()), suite.index.curves, suite.index.ablations, suite.name)
    assert (ROOT / "docs" / "leaderboard.md").read_text("utf-8") == page


def headline(env, measure, jain, learned, usual):
    """Return a line of the README's results, with the best rival and rule that know no more."""
    tables, rows = (record := records()[env]).tables(record.board.agents[0]), record.rows
    means, metric = tables.episodes.groupby("agent")[[measure, jain]].mean(), tables.metrics[measure]
    peers = [row for row in rows if rows[row].knowledge in (rows[learned].knowledge, "local")]
    rival = means.loc[[row for row in peers if not LEARNED.search(row)], measure].idxmax()
    rule = means.loc[[row for row in peers if row in SHORT_RULES], measure].idxmax()

    def cell(row):
        score, fairness = means.loc[row]
        return f"{NAMES.get(row, f'`{row}`')} {metric.scale * score:.{metric.decimals}f} ({fairness:.2f})"

    cells = f"[`{env}`](docs/leaderboard.md#{env.lower()})", MEASURES.get(measure, metric.label)
    return f"| {' | '.join([*cells, *map(cell, (learned, rival, rule, usual))])} |"


@pytest.mark.slow
def test_the_readmes_results_are_those_of_the_suite():
    results = (ROOT / "README.md").read_text("utf-8").partition("## Results")[2].partition("\n## ")[0]
    assert re.findall(r"^\| \[.*", results, re.MULTILINE) == [headline(*each) for each in HEADLINES]
