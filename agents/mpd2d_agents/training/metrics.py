"""These metrics validate a training run of mode selection."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mpd2d_agents.training.validation import Played
from mpd2d_baselines import Search, decide
from mpd2d_env import Config

JUDGED_EVERY = 8  # `search` is slow, so it decides only one interval in so many.


def metrics_of(config: Config, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return means over the intervals or, with traffic, over the episodes. A mean of nothing is NaN.

    `share_of_search` is the objective z of the agent's decision, divided by that of the baseline `search`.
    """
    if config.has_traffic:
        metrics = [_of_traffic([played.info for played in episode]) for episode in episodes]
        return {name: _mean([each[name] for each in metrics]) for name in metrics[0]}
    rows, shares = [], []
    for number, episode in enumerate(episodes):
        for interval, (problem, rng, info, _) in enumerate(episode):
            satisfaction_mbit = info["geomean_satisfaction_bits"] / 1e6
            rows.append((info["reward"], info["planned_mbps"], info["delivered_mbps"], satisfaction_mbit))
            if (interval + 3 * number) % JUDGED_EVERY == 0:
                best = problem.objective(decide(Search(), problem, rng).allocation)
                shares += [info["objective"] / best] if best > 0 else []
    names = ("reward", "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit")
    return {"share_of_search": _mean(shares), **dict(zip(names, np.mean(rows, 0).tolist(), strict=True))}


def _of_traffic(infos: list[dict[str, Any]]) -> dict[str, float]:
    carried, offered = (sum(info[key] for info in infos) for key in ("delivered_mbps", "offered_mbps"))
    waited = sum(info["delay_s"] * info["delivered_mbps"] for info in infos)
    return {
        "on_time_share": carried / offered if offered else math.nan,
        "delay_s": waited / carried if carried else math.nan,
        "jain_on_time": infos[-1]["jain_on_time"] or math.nan,
        "reward": _mean([info["reward"] for info in infos]),
        "delivered_mbps": carried / len(infos),
    }


def _mean(values: list[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.mean(known)) if known else math.nan
