"""The leaderboard's tables, as rows of text."""

import math
from typing import Any

import pandas as pd

from mpd2d_env.families import KNOWLEDGE
from mpd2d_experiments.leaderboard.plan import EXACT, NOISY_DELIVERED, SEARCH_DELIVERED, Board
from mpd2d_experiments.metrics.declaring import Columns, by_name, leader_of, summed_up
from mpd2d_experiments.output.estimates import mean_interval

DELIVERED_RIVALS = (SEARCH_DELIVERED, *EXACT, "search", "demm", "cellular", NOISY_DELIVERED)


def intervals_of(played: list[dict[str, Any]], by_share: bool = True) -> pd.DataFrame:
    """Return a row for each seed, agent and interval.

    The share is of the first agent's z, or of the best z known if that agent is exact and proved nothing.
    A board that is not ranked `by_share` has none.
    """
    frames = []
    for seed, by_agent in enumerate(played):
        own = {agent: pd.DataFrame(columns, dtype=float) for agent, columns in by_agent.items()}
        name, first = next(iter(own.items()))
        best = first["z"]
        if not by_share:
            best = best * math.nan
        elif name in EXACT:
            best = best.where(
                first["proved"] > 0, pd.concat([frame["z"] for frame in own.values()], axis=1).max(axis=1)
            )
        for agent, frame in own.items():
            frames.append(
                frame.assign(agent=agent, seed=seed, share=frame["z"] / best.where(best > 0), best=best)
            )
    return pd.concat(frames, ignore_index=True)


def table_of(board: Board, intervals: pd.DataFrame) -> dict[str, Any]:
    """Return what the page's template needs of one board."""
    declared, leader = by_name(board.metric_sets), leader_of(board.metric_sets)
    episodes, agents = episodes_of(board, intervals), intervals["agent"].unique()
    shown = {
        name: heading or declared[name].label
        for name, heading in leader.leaderboard.items()
        if name in episodes and name in declared
    }
    ranking = declared[str(leader.ranking)]

    def row(agent: str) -> list[str]:
        own = episodes.loc[agent]
        if board.ranks_by_share:
            ranks = [_with_interval(100 * own["share"], 2)]
        else:
            lead = ranking.scale * (own - episodes.loc[agents[0]])[ranking.name]
            ranks = [
                _with_interval(ranking.scale * own[ranking.name], ranking.decimals),
                "" if agent == agents[0] else _with_interval(lead, ranking.decimals + 1, "+"),
            ]
        means = [f"{declared[name].scale * own[name].mean():z.{declared[name].decimals}f}" for name in shown]
        known = f" ({KNOWLEDGE[round(own['knowledge'].mean())]})" if "knowledge" in own else ""
        return [_label(agent) + known, *ranks, *means, f"{1000 * own['cpu_seconds'].mean():,.1f}"]

    table = {
        "board": board,
        "rows": list(map(row, agents)),
        "headings": list(shown.values()),
        "ranking": ranking,
    }
    if not board.ranks_by_share:
        return table | {"ranked_by": leader.ranked_by or ranking.label}
    is_exact, first = board.agents[0] in EXACT, intervals[intervals["agent"] == board.agents[0]]
    unproved = first[first["proved"] == 0] if is_exact else first[:0]
    worst = 100 * intervals.groupby("agent")["share"].min()
    return table | {
        "is_exact": is_exact,
        "states": len(first),
        "unproved": len(unproved),
        "slowest_s": first["cpu_seconds"].max(),
        "gap": 100 * (1 - unproved["best"] / unproved["bound"]).mean(),
        "unbounded": int(unproved["bound"].isna().sum()),
        "worst": [f"`{agent}` has {worst[agent]:.1f}%" for agent in ("search", "gnn") if agent in worst],
    }


def episodes_of(board: Board, intervals: pd.DataFrame) -> pd.DataFrame:
    """Return each episode's metrics by agent and seed, summed up as `mpd2d evaluate` sums them up."""
    ranking = leader_of(board.metric_sets).ranking
    metrics = {
        name: each for name, each in by_name(board.metric_sets).items() if name in (ranking, *intervals)
    }
    rows = {
        key: summed_up(
            metrics,
            Columns(
                {
                    name: own[name].to_numpy(float)
                    for name in own.columns.difference(["agent", "seed"], sort=False)
                }
            ),
        )
        for key, own in intervals.groupby(["agent", "seed"], sort=False)
    }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["agent", "seed"]))


def delivered_gains(intervals: pd.DataFrame) -> list[tuple[str, str]]:
    rewards = intervals.pivot_table("reward_delivered", "seed", "agent")
    rivals = [rival for rival in DELIVERED_RIVALS if {rival, "gnn-delivered"} <= set(rewards)]
    return [
        (_label(rival), _with_interval(rewards["gnn-delivered"] - rewards[rival], 3, "+")) for rival in rivals
    ]


def _label(agent: str) -> str:
    return agent if " " in agent else f"`{agent}`"


def _with_interval(sample: pd.Series, decimals: int, sign: str = "") -> str:
    mean, _, high = mean_interval(sample)
    return f"{mean:{sign}.{decimals}f}" + ("" if math.isnan(high) else f" ± {high - mean:.{decimals}f}")
