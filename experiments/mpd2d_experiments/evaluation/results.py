"""The description and the results of an evaluation, read from a folder of any release."""

import contextlib
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, Field, model_validator
from rich.console import Console

from mpd2d_agents.shipped import SHIPPED
from mpd2d_baselines.families import BUILT_IN
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.families import stored_id
from mpd2d_experiments.evaluation.episode import Result, check_result
from mpd2d_experiments.metrics.declaring import (
    NAMES,
    NO_METRICS,
    RETURN,
    Columns,
    MetricSet,
    by_name,
    label_of,
    summed_up,
)
from mpd2d_experiments.metrics.tables import (
    Lineup,
    Tables,
    check_metric,
    column_for,
    joined,
    metric_and_direction,
    tables_of,
)
from mpd2d_experiments.report.terminal import print_answer, print_summaries
from mpd2d_experiments.running.folder import MANIFEST, RESULTS, Folder, Gaps, TaskResults
from mpd2d_experiments.studies import stored_study
from mpd2d_experiments.studies.study import Frame, Study

MOST_TASKS = 1_000_000


def _frozen(value: Any) -> Any:
    """Return JSON's lists as the tuples that a `Config` has."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


Value = Annotated[Any, AfterValidator(_frozen)]
Swept = dict[str, Value]  # one setting of a sweep, by parameter; empty if there is no sweep


class Place(NamedTuple):
    """The indices of an evaluation's task: its setting of the sweep, its agent and its episode."""

    setting: int
    agent: int
    episode: int

    @property
    def key(self) -> str:
        return f"setting{self.setting}-agent{self.agent}-episode{self.episode}"


def episode_label(agent: str, swept: Mapping[str, Any], episode: int, seed: int) -> str:
    """Return the name under which failures.txt has an episode. A report finds the failure by it."""
    return ", ".join(filter(None, [agent, label_of(swept), f"episode {episode} (seed {seed})"]))


def places(settings: int, agents: int, episodes: int) -> Iterator[Place]:
    """Yield every task. Episodes go round by round, which keeps the time left steady."""
    for episode, setting, agent in itertools.product(range(episodes), range(settings), range(agents)):
        yield Place(setting, agent, episode)


class _Content(BaseModel):
    agents: dict[str, str]  # by label; a built-in agent's content is its name
    inputs: dict[str, str] = {}  # digests by the name of an input file or of a user's own model


class Description(Lineup):
    """An evaluation in plain values, as experiment.json has it. Unknown keys do no harm."""

    env: str
    optimum_every: int = Field(ge=0)
    sweep: list[Swept]
    config: dict[str, Value]  # the parameters that are not swept
    content: _Content
    chosen_reference: str | None = None
    task: str = ""  # the name of a user's own, whose `env` is the first id of its family
    task_keywords: dict[str, Value] = Field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on how the inputs and the agents were taken

    @property
    def settings(self) -> list[Swept]:
        return self.sweep or [{}]

    @property
    def study(self) -> Study:
        return stored_study(self.env)

    @property
    def reference(self) -> str:
        """The agent that the others are compared with: the chosen one, the study's own, or the first."""
        contents = self.content.agents
        usual = (own for name in self.study.references for own in self.labels if contents.get(own) == name)
        return self.chosen_reference or next(usual, self.labels[0])

    @functools.cached_property
    def nearest_id(self) -> tuple[str, dict[str, Any]]:
        """The id, which for a task is the most alike, and the parameters that differ from that id's."""
        family, of_the_id = stored_id(self.env)
        if not family:
            return self.env, self.config
        changes = {}
        for env_id, keywords in (family.ids if self.task else {self.env: of_the_id}).items():
            usual = dict(family.parameters.from_mapping(keywords))
            changes[env_id] = {name: own for name, own in self.config.items() if own != usual.get(name, ...)}
        return min(changes.items(), key=lambda item: len(item[1]))

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that differ from those of `nearest_id`, and the keywords of a task."""
        return self.nearest_id[1] | self.task_keywords

    @functools.cached_property
    def _every_cell(self) -> list[dict[str, Any]]:
        return [self.config | swept for swept in self.settings]

    def sets_of(self, swept: Swept) -> tuple[MetricSet, ...]:
        """Return the sets of metrics that apply to one setting."""
        return self.study.sets_for(self.config | swept, self._every_cell)

    def title(self, swept: Swept) -> str:
        return ", ".join(filter(None, [self.task or self.env, label_of(swept)]))

    def setting_in_words(self, swept: Swept) -> str:
        """Return what a chart has to say of where it was measured."""
        changed = self.changed | swept
        count = f"{self.episodes} episode{'s' * (self.episodes > 1)}"
        where = f"{self.task} on {self.nearest_id[0]}" if self.task else self.env
        return ", ".join(filter(None, [where, label_of(changed), count]))

    @property
    def yours(self) -> list[str]:
        """The agents that are neither built in nor shipped."""
        family = stored_id(self.env)[0]
        ours = {*SHIPPED, *(BUILT_IN[family].names if family and family in BUILT_IN else ())}
        heads = {agent: re.split("[: ]", self.content.agents.get(agent, ""))[0] for agent in self.agents}
        return [label for label, runs in self.runs_by_label.items() if heads[runs[0]] not in ours]

    def task_labels(self) -> dict[str, str]:
        """Return each episode's label by its task's key, in the order of play."""
        return {
            at.key: episode_label(
                self.agents[at.agent], self.settings[at.setting], at.episode, self.first_seed + at.episode
            )
            for at in places(len(self.settings), len(self.agents), self.episodes)
        }

    def interval_s(self, swept: Swept) -> float:
        return self.study.interval_s(self.config | swept)

    def plain_parameters(self, swept: Swept) -> dict[str, Any]:
        """Return a setting's parameters without those that name the user's files or code."""
        parameters = self.config | swept
        return {name: value for name, value in parameters.items() if str(value) not in self.content.inputs}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.agents)) < len(self.agents):
            raise ValueError("agents: each should be there once")
        if len(self.settings) * len(self.agents) * self.episodes > MOST_TASKS:
            raise ValueError(f"agents, episodes and swept values make more than {MOST_TASKS:,} tasks")
        if self.chosen_reference not in (None, *self.labels):
            raise ValueError("chosen_reference: should be one of the agents")
        for swept in self.settings:
            if swept.keys() != self.settings[0].keys():
                raise ValueError("sweep: every setting should have the same parameters")
            if not (isinstance(seconds := self.interval_s(swept), int | float) and 0 < seconds < math.inf):
                raise ValueError(f"interval_s: should be a positive number, got {seconds!r}")
        return self


@dataclass(frozen=True, eq=False)
class Results:
    """The tables, the frames and the gaps of one evaluation."""

    manifest: dict[str, Any]
    description: Description
    by_setting: list[Tables]
    films: dict[str, list[Frame]]  # by agent, its first episode in the last setting
    gaps: Gaps
    is_partial: bool

    @functools.cached_property
    def tables(self) -> Tables:
        return joined(self.description.settings, self.by_setting)

    def show(self, everything: bool = False, console: Console | None = None) -> None:
        """Print the answer, or else every table."""
        own, console = self.description, console or Console(highlight=False)
        by_label = dict(zip(map(label_of, own.settings), self.by_setting, strict=True))
        print_answer(console, own.title({}), by_label, own.episodes, own.reference, own.yours)
        if everything:
            print_summaries(console, dict(zip(map(own.title, own.settings), self.by_setting, strict=True)))


def results_of(folder: Folder, reference: str | None = None, metric: str | None = None) -> Results:
    """Read a folder, with another reference or metric than its own if one is given."""
    own = folder.described_as(Description)
    if not own.agents:
        raise InputError(f"{folder.path / MANIFEST}: it is damaged: agents: there should be at least one")
    if reference not in (None, *own.labels):
        raise unknown("reference", reference, own.labels)
    own = own.model_copy(update={"chosen_reference": reference or own.chosen_reference})
    stored = TaskResults(folder, own.task_labels(), functools.partial(check_result, own.study))
    from_csv, by_setting, metric = _results_in_csv(folder.path, own), [], metric or folder.chosen("metric")
    for s, swept in enumerate(own.settings):
        keys = {
            (agent, episode): Place(s, a, episode).key
            for a, agent in enumerate(own.agents)
            for episode in range(own.episodes)
        }
        endings = {at: from_csv.get(key) or stored(key) for at, key in keys.items()}
        tables = _tables(own, swept, endings, metric)
        kept = _ledgers_in_csv(folder.path, tables.ledgers, swept) if from_csv else {}
        by_setting.append(replace(tables, ledgers=tables.ledgers | kept))
    check_metric(metric, by_setting)
    films = {}
    for agent, runs in own.runs_by_label.items():
        firsts = (endings[run, 0] for run in runs)
        if frames := next((one["frames"] for one in firsts if isinstance(one, dict)), None):
            films[agent] = frames
    (gaps := stored.gaps()).notes.extend(own.notes)
    if from_csv:
        gaps.notes.append(
            f"There are no results in {RESULTS}/, so the episodes were read from the CSV tables, which have "
            "no pictures."
        )
    return Results(folder.manifest, own, by_setting, films, gaps, bool(gaps.missing or from_csv))


def _tables(
    own: Description, swept: Swept, endings: Mapping[tuple[str, int], Result | str | None], metric: str
) -> Tables:
    """Return one setting's tables, given each episode's result or the cause of its failure."""
    declared, rows, frames, played = by_name(sets := own.sets_of(swept)), [], [], []
    name, is_ours = metric_and_direction(metric)[0], False
    for at, ending in endings.items():
        names = own.names(*at)
        if isinstance(ending, str):
            rows.append(names | {"error": ending})
        elif ending:
            stored = ending["intervals"]
            columns = Columns(
                {
                    key if key in declared else column_for(key, swept): np.array(stored[key], float)
                    for key in stored
                }
            )
            length = len(next(iter(columns.values())))
            frames.append(pd.DataFrame(names | {"interval": np.arange(1, length + 1)} | columns))
            of_info = {key: value for key, value in ending.get("info", {}).items() if key == name}
            is_ours |= bool(of_info) and name not in columns
            rows.append(names | {"intervals": length} | of_info | summed_up(declared, columns))
            played.append((names, ending))
    usual = RETURN * any(one.get("own_reward") is True for _, one in played)
    tables = tables_of(own, sets, own.reference, rows, metric or usual, is_ours)
    intervals = pd.concat(frames) if frames else pd.DataFrame(columns=[*NAMES, "interval"])
    counts = [name for name in intervals if name in declared and declared[name].is_whole]
    intervals = intervals.astype({name: int for name in counts if (intervals[name] % 1 == 0).all()})
    ledgers = {}
    for ledger in filter(None, (each.ledger for each in own.study.all_sets)):
        by_episode = [(names, one.get(ledger.name, [])) for names, one in played]
        ledgers[ledger.name] = own.labelled(ledger.table(by_episode, tables.episodes))
    return replace(tables, intervals=own.labelled(intervals), ledgers=ledgers)


def _results_in_csv(path: Path, own: Description) -> dict[str, Result]:
    """Return the results by task key from intervals.csv, if a folder has been kept without its tasks."""
    if any((path / RESULTS).glob("*.json")) or not (file := path / "intervals.csv").exists():
        return {}
    settings = {tuple(map(_spelling, swept.values())): s for s, swept in enumerate(own.settings)}
    agents = {
        (_spelling(label), str(number)): own.agents.index(run)
        for label, runs in own.runs_by_label.items()
        for number, run in enumerate(runs, 1)
    }
    keys, results = [*own.settings[0], "agent", "run", "episode"], {}
    lengths: dict[int, int] = {}  # of the episodes in each setting
    try:
        cells = pd.read_csv(file, dtype=str, na_filter=False)
        cells = cells.assign(run=cells.get("run", "1"))
        for (*swept, agent, run, episode), rows in cells.groupby(keys, sort=False):
            at = Place(settings[tuple(map(_spelling, swept))], agents[_spelling(agent), run], int(episode))
            declared = by_name(own.sets_of(own.settings[at.setting]))
            columns = {
                name: [float(cell or "nan") for cell in rows[name]]
                for name in rows
                if name not in (*keys, *NO_METRICS) and (name in declared or rows[name].any())
            }
            results[at.key] = {"intervals": columns, "frames": []}
            if len(rows) != lengths.setdefault(at.setting, len(rows)) and not own.task:
                raise ValueError(f"episode {episode} of {agent} is cut short")
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{file}: it is not as mpd2d evaluate wrote it ({error}), and {RESULTS}/ has no results"
        ) from None
    return results


def _ledgers_in_csv(path: Path, names: Iterable[str], swept: Swept) -> dict[str, pd.DataFrame]:
    """Return one setting's rows of each of these ledgers that has a file."""
    tables = {}
    for name in (name for name in names if (path / f"{name}.csv").exists()):
        readers = dict.fromkeys(swept, _spelling) | {"agent": _unescaped}
        table = pd.read_csv(
            path / f"{name}.csv",
            converters=readers,
            keep_default_na=False,
            na_values=[""],
        )
        is_own = (table[list(swept)].fillna("") == list(map(_spelling, swept.values()))).all(axis=1)
        tables[name] = table[is_own].drop(columns=list(swept))
    return tables


def _unescaped(cell: str) -> str:
    return re.sub(r"^'(?=\s*[=+@-])", "", cell)


def _spelling(value: object) -> str:
    """Return one text for the ways in which a CSV file spells a value: 5 can be 5.0, and None is empty."""
    text = _unescaped("" if value is None else str(value))
    with contextlib.suppress(ValueError):
        return repr(float(text))
    return text
