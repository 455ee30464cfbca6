"""The stored episodes as data frames.

The tables have the metrics of the sets that apply. Any other column of the stored intervals, such as one of a
later release, is averaged, given its 95% interval and compared like a declared metric.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mpd2d_experiments.evaluation.episode import Result
from mpd2d_experiments.evaluation.outline import Outline, Swept
from mpd2d_experiments.evaluation.summaries import differences_of, summary_of, with_robust_scores
from mpd2d_experiments.metrics import order
from mpd2d_experiments.metrics.common import COUNTS
from mpd2d_experiments.metrics.declaring import NAMES, Columns, Ledger, Metric, by_name, summed_up
from mpd2d_experiments.metrics.tables import Tables, ranking_of

NO_METRICS = (
    *NAMES,
    "run",
    "interval",
    "intervals",
    "error",
)  # among the columns of the episodes and the intervals
# By agent and episode: a result, or the cause of a failure. A missing episode has no entry.
Results = Mapping[tuple[str, int], Result | str]


def ledgers_of(outline: Outline) -> list[type[Ledger]]:
    """Return all the ledgers of the experiment's family, whether they apply or not."""
    return [each.ledger for each in outline.study.all_sets if each.ledger]


def tables_of(outline: Outline, swept: Swept, results: Results) -> Tables:
    """Return the tables of one setting."""
    declared, rows, frames, played = by_name(outline.sets_of(swept)), [], [], []
    for (agent, episode), result in results.items():
        names = {"agent": agent, "episode": episode, "seed": outline.first_seed + episode}
        if isinstance(result, str):
            rows.append(names | {"error": result})
            continue
        columns = Columns(
            {name: np.array(values, np.float64) for name, values in result["intervals"].items()}
        )
        length = len(next(iter(columns.values())))
        frames.append(pd.DataFrame(names | {"interval": np.arange(1, length + 1)} | columns))
        rows.append(names | {"intervals": length} | summed_up(declared, columns))
        played.append((names, result))
    ledgers = {
        ledger.name: pd.DataFrame(
            ledger.table_rows((names, result.get(ledger.name, [])) for names, result in played)
        )
        for ledger in ledgers_of(outline)
    }
    return completed(
        outline, swept, pd.DataFrame(rows), pd.concat(frames) if frames else pd.DataFrame(), ledgers
    )


def completed(
    outline: Outline,
    swept: Swept,
    episodes: pd.DataFrame,
    intervals: pd.DataFrame,
    ledgers: Mapping[str, pd.DataFrame],
) -> Tables:
    """Return one setting's tables, given those that hold measurements, whichever columns they have."""
    declared = by_name(sets := outline.sets_of(swept))
    found = [name for name in (*episodes, *order.always_there(sets)) if name not in NO_METRICS]
    names = order.ordered(dict.fromkeys(found), order.OF_EPISODES, sets)
    metrics = [declared.get(name) or Metric(name, None, is_compared=True) for name in names]
    episodes = episodes.reindex(columns=[*NAMES, "intervals", *names, "error"]).astype(
        dict.fromkeys(("intervals", *COUNTS), "Int64") | {"error": "string"}
    )
    of_intervals = [metric.name for metric in metrics if metric.of_interval]
    intervals = intervals.reindex(columns=[*dict.fromkeys([*NAMES, "interval", *intervals, *of_intervals])])
    whole = [name for name in of_intervals if declared[name].is_whole and (intervals[name] % 1 == 0).all()]
    intervals = intervals.astype(dict.fromkeys(whole, int))
    played = {
        label: [episodes[episodes["agent"] == run].set_index("seed") for run in runs]
        for label, runs in outline.runs_by_label.items()
    }
    summary = summary_of(played, names, outline.episodes)
    if outline.knowledge:
        summary.insert(
            1, "knowledge", [outline.knowledge.get(runs[0]) for runs in outline.runs_by_label.values()]
        )
    if outline.runs:
        summary = with_robust_scores(summary, played, ranking_of(sets, summary).name, outline.reference)
    compared = order.ordered((each.name for each in metrics if each.is_compared), order.OF_DIFFERENCES, sets)
    ledgers = {
        each.name: _by_label(_shaped(ledgers.get(each.name, pd.DataFrame()), each, names), outline)
        for each in ledgers_of(outline)
    }
    differences = differences_of(played, compared, outline.reference, outline.paired_interval != "student")
    return Tables(
        sets, summary, _by_label(episodes, outline), _by_label(intervals, outline), differences, ledgers
    )


def _by_label(table: pd.DataFrame, outline: Outline) -> pd.DataFrame:
    """Return the table with each run under its agent's label and its number, if any agent has several."""
    if outline.runs:
        numbers = {
            run: number for runs in outline.runs_by_label.values() for number, run in enumerate(runs, 1)
        }
        table = table.copy()
        table.insert(1, "run", table["agent"].map(numbers).astype(int))
        table["agent"] = table["agent"].map(lambda run: outline.runs.get(run, run))
    return table


def _shaped(table: pd.DataFrame, ledger: type[Ledger], metrics: Sequence[str]) -> pd.DataFrame:
    """Return a ledger's table with the columns of its header, and with numbers where nothing has a value."""
    table = table.reindex(columns=ledger.header(metrics))
    if table.empty:
        return table.astype(object)
    return table.astype(
        {name: float for name in ledger.columns if name in table and table[name].isna().all()}
    )


def joined(settings: Sequence[Swept], tables: Sequence[Tables]) -> Tables:
    """Return all the settings' tables together, each led by a column for every swept parameter."""

    def led(setting: Swept, table: pd.DataFrame) -> pd.DataFrame:
        swept = {name: [value] * len(table) for name, value in setting.items()}
        return table.assign(**swept)[[*swept, *table]]

    def join(parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
        frames = list(map(led, settings, parts))
        frames = [frame for frame in frames if len(frame)] or frames[:1]
        table = pd.concat(frames, ignore_index=True)
        widest = max(frames, key=lambda frame: frame.shape[1])  # of a setting to which the most sets apply
        return table[[*dict.fromkeys([*widest, *table])]]

    summary = join(each.summary for each in tables)
    return Tables(
        tuple(dict.fromkeys(metric_set for each in tables for metric_set in each.sets)),
        summary if summary["missing"].any() else summary.drop(columns="missing"),
        join(each.episodes for each in tables),
        join(each.intervals for each in tables),
        join(each.differences for each in tables),
        {name: join(each.ledgers[name] for each in tables) for name in tables[0].ledgers},
    )
