"""The leaderboard's tables, as rows of text."""

import math
from typing import Any

import numpy as np
import pandas as pd

from mpd2d_experiments.evaluation.traffic import episode_figures
from mpd2d_experiments.leaderboard.plan import EXACT, NOISY_DELIVERED, SEARCH_DELIVERED, Board
from mpd2d_experiments.output.estimates import mean_interval

DELIVERED_RIVALS = (SEARCH_DELIVERED, *EXACT, "search", "demm", "cellular", NOISY_DELIVERED)


def intervals_of(played: list[dict[str, Any]]) -> pd.DataFrame:
    """A row per seed, agent and interval.

    The share is of the first agent's z, or of the best z known if that agent is exact and proved nothing.
    With traffic there is none.
    """
    frames = []
    for seed, by_agent in enumerate(played):
        own = {agent: pd.DataFrame(columns, dtype=float) for agent, columns in by_agent.items()}
        name, first = next(iter(own.items()))
        best = first["z"]
        if "offered_mbps" in first:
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
    """What the page's template needs of one board."""
    if "offered_mbps" in intervals:
        return {"board": board, "has_traffic": True, "rows": _traffic_rows(intervals)}
    is_exact, first = board.agents[0] in EXACT, intervals[intervals["agent"] == board.agents[0]]
    unproved = first[first["proved"] == 0] if is_exact else first[:0]
    worst = 100 * intervals.groupby("agent")["share"].min()
    return {
        "board": board,
        "has_traffic": False,
        "has_sites": "edge_mbps" in intervals,
        "is_exact": is_exact,
        "rows": [_row(str(agent), own) for agent, own in intervals.groupby("agent", sort=False)],
        "states": len(first),
        "unproved": len(unproved),
        "slowest_s": first["cpu_seconds"].max(),
        "gap": 100 * (1 - unproved["best"] / unproved["bound"]).mean(),
        "unbounded": int(unproved["bound"].isna().sum()),
        "worst": [f"`{agent}` has {worst[agent]:.1f}%" for agent in ("search", "gnn") if agent in worst],
    }


def _row(agent: str, intervals: pd.DataFrame) -> list[str]:
    episodes = intervals.groupby("seed").mean(numeric_only=True)
    means = episodes.mean()
    return [
        _label(agent),
        _with_interval(100 * episodes["share"], 2),
        *(f"{means[name]:.1f}" for name in ("planned_mbps", "delivered_mbps")),
        *([f"{means['edge_mbps']:.3f}"] if "edge_mbps" in means else []),
        *(f"{means[name]:.2f}" for name in ("geomean_satisfaction_mbit", "jain_all")),
        f"{means['reward_delivered']:z.3f}",
        f"{1000 * means['cpu_seconds']:,.1f}",
    ]


def traffic_episodes(intervals: pd.DataFrame) -> pd.DataFrame:
    """By agent and seed, the figures of an episode, as in `mpd2d evaluate`."""
    columns = ["delivered_mbps", "offered_mbps", "delay_s", "jain_on_time"]
    episodes = intervals.groupby(["agent", "seed"], sort=False)
    figures = episodes[columns].apply(
        lambda own: pd.Series(episode_figures({name: np.array(own[name]) for name in columns}))
    )
    return figures[["on_time_share", "delay_s", "jain_on_time"]]


def _traffic_rows(intervals: pd.DataFrame) -> list[list[str]]:
    episodes, agents = traffic_episodes(intervals), intervals["agent"].unique()
    means, rows = intervals.groupby("agent").mean(), []
    for agent in agents:
        own = episodes.loc[agent]
        lead = 100 * (own - episodes.loc[agents[0]])["on_time_share"]
        rows.append(
            [
                _label(agent),
                _with_interval(100 * own["on_time_share"], 1),
                "" if agent == agents[0] else _with_interval(lead, 2, "+"),
                f"{means.loc[agent, 'delivered_mbps']:.1f}",
                f"{own['delay_s'].mean():.2f}",
                f"{own['jain_on_time'].mean():.3f}",
                f"{1000 * means.loc[agent, 'cpu_seconds']:,.1f}",
            ]
        )
    return rows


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
