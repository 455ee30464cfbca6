"""`load_evaluation` gives what release 1 gave, and says what a folder lacks."""

import io
import shutil
import warnings

import pandas as pd
import pytest

from mpd2d_env import InputError
from mpd2d_experiments import evaluate, load_evaluation
from tests.releases.conftest import assert_same_figures

TABLES = ("summary", "episodes", "intervals", "differences", "flow_rates")
FIRST = "tasks/setting0-agent0-episode0.json"
LOST = ["mine, episode 1 (seed 6)", "dimm, episode 1 (seed 6)"]
LOST += [f"{agent}, episode 2 (seed 7)" for agent in ("demm", "mine", "dimm")]


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return function(*arguments, **keywords)


def assert_tables_are_those_in(folder, evaluation):
    for name in TABLES:
        then = pd.read_csv(folder / f"{name}.csv").replace("'=legacy", "=legacy")
        now = pd.read_csv(io.StringIO(getattr(evaluation, name).to_csv(index=False)))
        assert_same_figures(now, then)


@pytest.mark.parametrize("removed", ["*.csv", "tasks/*"])
def test_loading_needs_only_the_results_or_the_tables_and_writes_nothing(files, copy_of, content_of, removed):
    folder = copy_of("sweep")
    for path in folder.glob(removed):
        path.unlink()
    before = content_of(folder)
    evaluation = quietly(load_evaluation, folder)
    assert_tables_are_those_in(files / "sweep", evaluation)
    assert (evaluation.missing, evaluation.folder) == ([], folder)
    assert content_of(folder) == before


def test_the_frames_are_those_that_evaluate_returned_whatever_the_labels_and_swept_values(tmp_path, files):
    def broken(problem, rng):
        raise InputError('-1, "so": \n no')

    agents = {"NA": "cellular", "007": "demm", "a: b,\nc": broken}
    parameters = {"n_intervals": 2, "trace": files / "scenarios" / "plaza.csv"}
    sweep = {"trace_enb": [(460, 300), None], "d2d_flows": ["all", 1]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mpd2d_experiments.evaluation.page.publish", lambda *_: [])
        options = {"episodes": 1, "optimum_every": 0, "jobs": 0, "out": tmp_path}
        then = quietly(evaluate, agents, parameters=parameters, sweep=sweep, **options)
    assert then.summary["trace_enb"][0] == (460, 300)
    for _ in ("from the results", "from the tables"):
        now = quietly(load_evaluation, tmp_path)
        for name in TABLES:
            pd.testing.assert_frame_equal(getattr(now, name), getattr(then, name), check_exact=True)
        assert now.failures == then.failures
        shutil.rmtree(tmp_path / "tasks", ignore_errors=True)


def test_missing_episodes_are_neither_played_nor_failed(files):
    with pytest.warns(RuntimeWarning, match="5 episodes are missing"):
        evaluation = load_evaluation(files / "unfinished")
    assert (evaluation.missing, evaluation.failures) == (LOST, [])
    counts = evaluation.summary[["agent", "episodes", "failed", "missing"]].to_numpy().tolist()
    assert counts == [["demm", 2, 0, 1], ["mine", 1, 0, 2], ["dimm", 1, 0, 2]]
    assert evaluation.episodes["seed"].tolist() == [5, 6, 5, 5]

    # Release 1 played the same cells in the sweep, where DEMM is "ours" and the legacy cell "=legacy".
    swept = pd.read_csv(files / "sweep" / "episodes.csv").query("n_users == 8 and mean_flow_s.isna()")
    demm, legacy = (
        swept[swept["agent"] == name]["delivered_mbps"].to_numpy() for name in ("ours", "'=legacy")
    )
    assert evaluation.summary["delivered_mbps"][:2].tolist() == pytest.approx([demm.mean(), legacy[0]])
    row = evaluation.differences.set_index(["agent", "metric"]).loc["mine", "delivered_mbps"]
    assert (row["pairs"], row["difference"]) == (1, pytest.approx(legacy[0] - demm[0]))


def test_a_failure_keeps_its_cause(files, expected):
    folder = files / "failed"
    with pytest.warns(RuntimeWarning, match="1 episodes failed"):
        evaluation = load_evaluation(folder)
    assert (evaluation.failures, evaluation.missing) == (expected["failures"], [])


def test_an_episode_that_succeeded_at_its_second_attempt_has_not_failed(copy_of, edit):
    tasks = copy_of("failed") / "tasks"
    shutil.copy(tasks / "setting0-agent1-episode1.json", retried := tasks / "setting0-agent1-episode2.json")
    edit(retried, lambda task: task.update(key=retried.stem))
    assert load_evaluation("failed").summary[["episodes", "failed"]].to_numpy().tolist() == [[3, 0], [3, 0]]


@pytest.mark.parametrize(
    ("damage", "fault"),
    [
        (lambda task: task.clear(), "is damaged"),
        (lambda task: task.update(result="text"), "is damaged"),
        (lambda task: task["result"]["intervals"]["energy_j"].pop(), "is damaged"),
        (lambda task: task["result"]["intervals"].update(flows=["1", "2", "3"]), "is damaged"),
        (lambda task: task["result"]["intervals"].update(optima=[0.5, 0, 0]), "is damaged"),
        (lambda task: task["result"]["frames"][0]["positions_m"].pop(), "is damaged"),
        (lambda task: task.update(experiment="0" * 16), "belongs to another task or experiment"),
    ],
)
def test_a_damaged_episode_is_missing_by_the_name_of_its_file(copy_of, edit, damage, fault):
    edit(copy_of("unfinished") / FIRST, damage)
    evaluation = quietly(load_evaluation, "unfinished")
    assert evaluation.missing == [f"demm, episode 0 (seed 5): {FIRST} {fault}", *LOST]
    assert evaluation.summary["episodes"].tolist() == [1, 1, 1]


def test_a_further_column_is_a_figure_in_the_settings_that_have_it(copy_of, edit):
    folder = copy_of("sweep")
    for path in folder.glob("tasks/setting3-*"):
        delay_s = int(path.stem.split("-")[1].removeprefix("agent"))
        edit(
            path, lambda task, delay_s=delay_s: task["result"]["intervals"].update(delay_s=[delay_s, None, 4])
        )
    evaluation = load_evaluation(folder)
    assert evaluation.summary["delay_s"].fillna(-1).tolist() == [-1] * 9 + [2, 2.5, 3]
    assert evaluation.intervals["delay_s"].count() == 3 * 2 * 2
    assert evaluation.differences.query("metric == 'delay_s'")["difference"].tolist() == [-1, -0.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_that_windows_saved_again_read_the_same(files, copy_of, encoding):
    folder = copy_of("failed")
    for path in [*folder.rglob("*.json"), *folder.glob("*.csv")]:
        path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_tables_are_those_in(files / "failed", quietly(load_evaluation, folder))


def test_an_edited_description_is_warned_about(copy_of, edit):
    edit(copy_of("sweep") / "experiment.json", lambda manifest: manifest["experiment"]["agents"].reverse())
    with pytest.warns(RuntimeWarning, match="experiment.json was edited"):
        load_evaluation("sweep")


def test_the_folder_of_another_command_is_pointed_elsewhere(files):
    with pytest.raises(InputError, match="rebuild_report"):
        load_evaluation(files / "paper")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";"),
        lambda text: text.replace("ours", "theirs"),
        lambda text: text.replace("\n6,", "\n7,"),
        lambda text: text + text.splitlines()[-1],
        lambda text: "".join(text.splitlines(keepends=True)[:-1]),
    ],
)
def test_without_results_a_spoilt_table_of_intervals_is_refused(copy_of, change):
    folder = copy_of("sweep")
    shutil.rmtree(folder / "tasks")
    (folder / "intervals.csv").write_text(change((folder / "intervals.csv").read_text()))
    with pytest.raises(InputError, match="not as mpd2d evaluate wrote it"):
        load_evaluation(folder)
