"""What an evaluation's folder holds. A run that has just ended and one of years ago are read alike."""

import contextlib
import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpd2d_env.errors import InputError, unknown
from mpd2d_experiments.engine.folder import RESULTS, Folder
from mpd2d_experiments.engine.inventory import Gaps, Inventory, notes_on
from mpd2d_experiments.engine.tasks import recorded_causes
from mpd2d_experiments.evaluation import csv_files
from mpd2d_experiments.evaluation.episode import Result, check_result
from mpd2d_experiments.evaluation.outline import Outline, Place
from mpd2d_experiments.evaluation.tables import joined, tables_of
from mpd2d_experiments.metrics.tables import Tables
from mpd2d_experiments.studies.study import Frame

FROM_TABLES = (
    f"There are no results in {RESULTS}/, so the episodes were read from the CSV tables, which hold no "
    "pictures of the cell."
)


@dataclass(frozen=True, eq=False)
class Findings:
    """The tables, the frames and the gaps of one evaluation."""

    manifest: dict[str, Any]
    outline: Outline
    by_setting: list[Tables]
    films: dict[str, list[Frame]]  # by agent, its first episode in the last setting
    gaps: Gaps
    from_tables: bool = False

    @functools.cached_property
    def tables(self) -> Tables:
        return joined(self.outline.settings, self.by_setting)


def findings_of(folder: Folder, causes: Mapping[str, str], reference: str | None = None) -> Findings:
    """Return the findings from the tasks' results, given the `causes` of failures by task key."""
    outline = _outline(folder, reference)
    inventory, by_setting = Inventory(folder, outline.task_labels(), causes), []
    for s, swept in enumerate(outline.settings):
        results: dict[tuple[str, int], Result | str] = {}
        for a, agent in enumerate(outline.agents):
            for episode in range(outline.episodes):
                key = Place(s, a, episode).key
                if (ending := inventory.load(key) or inventory.cause_of(key)) is not None:
                    results[agent, episode] = ending
        by_setting.append(tables_of(outline, swept, results))
    films = {}
    for agent, runs in outline.runs_by_label.items():
        firsts = (results.get((run, 0)) for run in runs)
        if frames := next((one["frames"] for one in firsts if isinstance(one, dict)), None):
            films[agent] = frames
    (gaps := inventory.gaps()).notes.extend(outline.notes)
    return Findings(folder.manifest, outline, by_setting, films, gaps)


def stored_findings(folder: Folder, reference: str | None = None) -> Findings:
    """Return the findings from the tasks' results, or from the CSV tables if the folder has only those."""
    outline = _outline(folder, reference)
    labels = outline.task_labels()
    has_results = any((folder.path / RESULTS).glob("setting*.json"))
    if not has_results and (folder.path / csv_files.EPISODES).exists():
        return _from_tables(folder, outline, labels)

    listed: dict[str, str | None] = {}
    with contextlib.suppress(InputError):  # the results do not depend on this table
        listed = csv_files.endings(csv_files.read_episodes(folder.path, outline), outline)
    causes = {key: cause for key, cause in listed.items() if cause is not None}
    causes |= recorded_causes(labels, folder.path)
    findings = findings_of(
        replace(folder, check=functools.partial(check_result, outline.study)), causes, reference
    )
    played = findings.tables.summary["episodes"].sum()
    if (in_table := list(listed.values()).count(None)) > played:
        findings.gaps.notes.append(
            f"{csv_files.EPISODES} has {in_table} played episodes, and {RESULTS}/ only {played}. To rebuild "
            f"the report from the CSV tables instead, move {RESULTS}/ out of the folder."
        )
    return findings


def _outline(folder: Folder, reference: str | None) -> Outline:
    """Return the folder's outline, with another reference if one is given."""
    outline = folder.description(Outline)
    if reference not in (None, *outline.labels):
        raise unknown("reference", reference, outline.labels)
    return outline if reference is None else outline.model_copy(update={"chosen_reference": reference})


def _from_tables(folder: Folder, outline: Outline, labels: Mapping[str, str]) -> Findings:
    episodes = csv_files.read_episodes(folder.path, outline)
    by_setting, notes = csv_files.read_tables(folder.path, outline, episodes)
    listed = csv_files.endings(episodes, outline)
    failures = [f"{label}: {listed[key]}" for key, label in labels.items() if listed.get(key) is not None]
    missing = [label for key, label in labels.items() if key not in listed]
    notes = [FROM_TABLES, *notes] if None in listed.values() else []  # if all failed, nothing is lost
    gaps = Gaps(failures, missing, notes_on(folder) + notes + outline.notes)
    return Findings(folder.manifest, outline, by_setting, {}, gaps, from_tables=bool(notes))
