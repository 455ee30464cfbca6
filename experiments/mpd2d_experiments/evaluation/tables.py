"""The stored episodes as data frames."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpd2d_env import MODES
from mpd2d_experiments.estimates import bootstrap_interval, mean_interval
from mpd2d_experiments.evaluation.episode import BINS_PER_DECADE
from mpd2d_experiments.evaluation.experiment import Experiment, Setting

MEANS = (  # an episode's figure is the mean over those of its intervals that have one
    "planned_mbps",
    "delivered_mbps",
    "energy_j",
    "geomean_satisfaction_mbit",
    "jain_all",
    "jain_d2d",
    "jain_rest",
    "share_of_optimum",
    "share_of_bound",
    "repairs",
    *(f"{mode}_mbps" for mode in MODES),
    "reward_dema",
    "reward_log",
    "reward_delivered",
    "env_reward",
    "users_present",
    "flows",
    "decision_seconds",
)
COUNTS = ("optima", "optima_unproved", "time_limited")  # summed instead
COMPARED = ("share_of_optimum", *MEANS[:7], "reward_log", "reward_delivered")

Results = Mapping[tuple[str, int], dict[str, Any] | str]  # by agent and episode; a failure as its cause


class Tables(NamedTuple):
    summary: pd.DataFrame
    episodes: pd.DataFrame
    intervals: pd.DataFrame
    differences: pd.DataFrame
    flow_rates: pd.DataFrame


def tables_of(experiment: Experiment, results: Results) -> Tables:
    """The tables of one setting."""
    rows, frames = [], []
    rates = {agent: Counter[int]() for agent in experiment.labels}
    for (agent, episode), result in results.items():
        names = {"agent": agent, "episode": episode, "seed": experiment.seed + episode}
        if isinstance(result, str):
            rows.append(names | {"error": result})
            continue
        columns = {name: np.array(values, np.float64) for name, values in result["intervals"].items()}
        length = len(columns["objective"])
        frames.append(pd.DataFrame(names | {"interval": np.arange(1, length + 1)} | columns))
        means = {name: mean_interval(columns[name]).mean for name in MEANS}
        rows.append(names | {"intervals": length} | means | {name: columns[name].sum() for name in COUNTS})
        rates[agent].update(dict(result["flow_rates"]))
    names_first = ["agent", "episode", "seed"]
    episodes = pd.DataFrame(rows, columns=[*names_first, "intervals", *MEANS, *COUNTS, "error"]).astype(
        dict.fromkeys(("intervals", *COUNTS), "Int64") | {"error": "string"}
    )
    intervals = pd.concat(frames or [pd.DataFrame(columns=[*names_first, "interval", *MEANS, *COUNTS])])
    intervals = intervals.astype(dict.fromkeys(("users_present", "flows", "repairs", *COUNTS), int))
    differences = _differences(episodes, experiment.reference)
    return Tables(_summary(episodes), episodes, intervals, differences, _distribution(rates))


def joined(settings: Sequence[Setting], tables: Sequence[Tables]) -> Tables:
    """All the settings' tables, each led by a column for every swept parameter."""

    def led(setting: Setting, table: pd.DataFrame) -> pd.DataFrame:
        swept = {name: [value] * len(table) for name, value in setting.swept.items()}
        return table.assign(**swept)[[*swept, *table]]

    def join(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
        frames = list(map(led, settings, parts))
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)

    return Tables(*map(join, zip(*tables, strict=True)))


def bounds_of(metric: str) -> tuple[str, str]:
    """The columns of a metric's interval. Wall-clock columns keep their ending."""
    stem = metric.removesuffix("_seconds")
    return f"{stem}_low{metric[len(stem) :]}", f"{stem}_high{metric[len(stem) :]}"


def _summary(episodes: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for agent, own in episodes.groupby("agent", sort=False):
        failed = int(own["error"].notna().sum())
        row: dict[str, Any] = {"agent": agent, "episodes": len(own) - failed, "failed": failed}
        for metric in MEANS:
            row |= zip((metric, *bounds_of(metric)), mean_interval(own[metric]), strict=True)
        rows.append(row | {name: int(own[name].sum()) for name in COUNTS})
    return pd.DataFrame(rows)


def _differences(episodes: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each agent less the reference, seed by seed."""
    by_agent = {agent: own.set_index("seed") for agent, own in episodes.groupby("agent", sort=False)}
    base, rows = by_agent.pop(reference), []
    for agent, own in by_agent.items():
        for metric in COMPARED:
            pairs = (own[metric] - base[metric]).dropna()
            unproved = own["optima_unproved"].sum() + base["optima_unproved"].sum()
            marked = int(unproved) if metric == "share_of_optimum" else 0
            rows.append((agent, reference, metric, len(pairs), *bootstrap_interval(pairs), marked))
    columns = ["agent", "reference", "metric", "pairs", "difference", "low", "high", "optima_unproved"]
    return pd.DataFrame(rows, columns=columns)


def _distribution(rates: Mapping[str, Counter[int]]) -> pd.DataFrame:
    """How many flows, counted once in every interval, got a rate in the bin that ends at `up_to_mbps`."""
    rows = [
        (agent, 10 ** (edge / BINS_PER_DECADE), count)
        for agent, counts in rates.items()
        for edge, count in sorted(counts.items())
    ]
    return pd.DataFrame(rows, columns=["agent", "up_to_mbps", "count"])
