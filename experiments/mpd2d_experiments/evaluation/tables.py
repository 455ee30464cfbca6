"""The stored episodes as data frames.

Every table has the figures named here, and with traffic those of `traffic.py` before them. Any other column
of the stored intervals, such as those of `sites.py`, is a further figure: it is averaged, given its 95%
interval and compared like these, in the experiments that have it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mpd2d_env import MODES
from mpd2d_experiments.evaluation import sites, traffic, users
from mpd2d_experiments.evaluation.episode import BINS_PER_DECADE
from mpd2d_experiments.evaluation.outline import Outline, Swept
from mpd2d_experiments.evaluation.results import COUNTS, Result
from mpd2d_experiments.output.estimates import bootstrap_interval, mean_interval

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
COMPARED = ("share_of_optimum", *MEANS[:7], "reward_log", "reward_delivered")
PER_INTERVAL = ("interval", "objective", "optimum")  # whose mean over an episode says nothing
NAMES = ("agent", "episode", "seed")
USER_COLUMNS = (*NAMES, *users.COLUMNS)
SITE_COLUMNS = (*NAMES, *sites.COLUMNS)
_WHOLE = ("users_present", "flows", "repairs", "new_links", "handovers", "busiest_site_users", *COUNTS)
_SAME_FOR_ALL = ("offered_mbps", *sites.SAME_FOR_ALL)  # agents, and so not compared

# By agent and episode: a result, or the cause of a failure. A missing episode has no entry.
Results = Mapping[tuple[str, int], Result | str]


class Tables(NamedTuple):
    summary: pd.DataFrame
    episodes: pd.DataFrame
    intervals: pd.DataFrame
    differences: pd.DataFrame
    flow_rates: pd.DataFrame
    users: pd.DataFrame
    sites: pd.DataFrame

    @property
    def has_traffic(self) -> bool:
        return "on_time_share" in self.summary

    @property
    def has_sites(self) -> bool:
        return "edge_mbps" in self.summary

    @property
    def has_demand(self) -> bool:
        """Whether there is traffic, and anything was offered in an episode that was played."""
        return self.has_traffic and bool(self.summary["on_time_share"].notna().any())

    def by_name(self) -> dict[str, pd.DataFrame]:
        """Those that the experiment has: `users` only with traffic, and `sites` only with several."""
        has = {"users": self.has_traffic, "sites": self.has_sites}
        return {name: table for name, table in self._asdict().items() if has.get(name, True)}


def tables_of(outline: Outline, swept: Swept, results: Results) -> Tables:
    """The tables of one setting."""
    rows, frames, people, loads = [], [], [], []
    rates = {agent: Counter[int]() for agent in outline.agents}
    for (agent, episode), result in results.items():
        names = {"agent": agent, "episode": episode, "seed": outline.first_seed + episode}
        if isinstance(result, str):
            rows.append(names | {"error": result})
            continue
        columns = {name: np.array(values, np.float64) for name, values in result["intervals"].items()}
        length = len(next(iter(columns.values())))
        frames.append(pd.DataFrame(names | {"interval": np.arange(1, length + 1)} | columns))
        figures = {
            name: np.nansum(values) if name in COUNTS else mean_interval(values).mean
            for name, values in columns.items()
        }
        if outline.has_traffic(swept):
            figures |= traffic.episode_figures(columns)
            people += [(*names.values(), *user) for user in result.get("users", ())]
        loads += [(*names.values(), *site) for site in result.get("sites", ())]
        rows.append(names | {"intervals": length} | figures)
        rates[agent].update(dict(result["flow_rates"]))
    intervals = pd.concat(frames) if frames else pd.DataFrame()
    by_user = pd.DataFrame(people, columns=USER_COLUMNS).astype({"on_time_share": float})
    by_site = pd.DataFrame(loads, columns=SITE_COLUMNS)
    return completed(outline, swept, pd.DataFrame(rows), intervals, _distribution(rates), by_user, by_site)


def completed(
    outline: Outline,
    swept: Swept,
    episodes: pd.DataFrame,
    intervals: pd.DataFrame,
    flow_rates: pd.DataFrame,
    by_user: pd.DataFrame,
    by_site: pd.DataFrame,
) -> Tables:
    """One setting's tables from the five that hold measurements, whichever columns those have."""
    first, last = (traffic.FIGURES, traffic.BY_KIND) if outline.has_traffic(swept) else ((), ())
    of_sites = sites.FIGURES if outline.has_sites else ()
    further = [*of_sites, *(n for n in further_figures(episodes) if n not in (*first, *of_sites, *last))]
    figures = [*first, *MEANS, *further, *last]
    compared = [name for name in (*first, *COMPARED, *further) if name not in _SAME_FOR_ALL]
    episodes = episodes.reindex(columns=[*NAMES, "intervals", *figures, *COUNTS, "error"]).astype(
        dict.fromkeys(("intervals", *COUNTS), "Int64") | {"error": "string"}
    )
    measured = [name for name in (*first, *MEANS, *of_sites, *last) if not name.endswith("on_time_share")]
    intervals = intervals.reindex(
        columns=[*dict.fromkeys([*NAMES, "interval", *intervals, *measured, *COUNTS])]
    )
    whole = [name for name in _WHOLE if name in intervals and (intervals[name] % 1 == 0).all()]
    intervals = intervals.astype(dict.fromkeys(whole, int))
    by_agent = {agent: episodes[episodes["agent"] == agent].set_index("seed") for agent in outline.agents}
    summary = _summary(by_agent, figures, outline.episodes)
    differences = _differences(by_agent, compared, outline)
    if not outline.has_traffic(swept):
        by_site = by_site.drop(columns="offered_mbps", errors="ignore")
    return Tables(summary, episodes, intervals, differences, flow_rates, by_user, by_site)


def further_figures(columns: Iterable[str]) -> list[str]:
    """Those columns of `episodes` or `intervals` that only some experiments have."""
    usual = {*NAMES, "intervals", *MEANS, *COUNTS, *PER_INTERVAL, "error"}
    return [name for name in columns if name not in usual]


def joined(settings: Sequence[Swept], tables: Sequence[Tables]) -> Tables:
    """All the settings' tables, each led by a column for every swept parameter."""

    def led(setting: Swept, table: pd.DataFrame) -> pd.DataFrame:
        swept = {name: [value] * len(table) for name, value in setting.items()}
        return table.assign(**swept)[[*swept, *table]]

    def join(parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
        frames = list(map(led, settings, parts))
        frames = [frame for frame in frames if len(frame)] or frames[:1]
        table = pd.concat(frames, ignore_index=True)
        widest = max(frames, key=lambda frame: frame.shape[1])  # in a sweep over traffic, one that has it
        return table[[*dict.fromkeys([*widest, *table])]]

    whole = Tables(*map(join, zip(*tables, strict=True)))
    if whole.summary["missing"].any():
        return whole
    return whole._replace(summary=whole.summary.drop(columns="missing"))


def bounds_of(metric: str) -> tuple[str, str]:
    """The columns of a metric's interval. Wall-clock columns keep their ending."""
    stem = metric.removesuffix("_seconds")
    return f"{stem}_low{metric[len(stem) :]}", f"{stem}_high{metric[len(stem) :]}"


def _summary(by_agent: Mapping[str, pd.DataFrame], figures: Sequence[str], planned: int) -> pd.DataFrame:
    rows = []
    for agent, own in by_agent.items():
        failed = int(own["error"].notna().sum())
        row: dict[str, Any] = {"agent": agent, "episodes": len(own) - failed, "failed": failed}
        row["missing"] = planned - len(own)
        for metric in figures:
            row |= zip((metric, *bounds_of(metric)), mean_interval(own[metric]), strict=True)
        rows.append(row | {name: int(own[name].sum()) for name in COUNTS})
    return pd.DataFrame(rows)


def _differences(
    by_agent: Mapping[str, pd.DataFrame], metrics: Sequence[str], outline: Outline
) -> pd.DataFrame:
    """Each agent less the reference, on the seeds that both have played."""
    others, reference = dict(by_agent), outline.reference
    interval_of = mean_interval if outline.paired_interval == "student" else bootstrap_interval
    base, rows = others.pop(reference), []
    for agent, own in others.items():
        for metric in metrics:
            pairs = (own[metric] - base[metric]).dropna()
            unproved = own["optima_unproved"].sum() + base["optima_unproved"].sum()
            marked = int(unproved) if metric == "share_of_optimum" else 0
            rows.append((agent, reference, metric, len(pairs), *interval_of(pairs), marked))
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
