"""How an agent does on episodes that training never sees."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mpd2d_agents.training.seeds import FIRST_VALIDATION_SEED
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Agent, Search, decide
from mpd2d_env import Config, MPD2DEnv, Problem

JUDGED_EVERY = 8  # intervals; `search` is the costly part
MOST_INTERVALS = 200
Info = dict[str, Any]


def rivals_of(settings: Settings) -> tuple[str, ...]:
    """The baselines that are validated beside the agent. `greedy` shows what the decoder does unaided."""
    if settings.algorithm == "self-imitation":
        return ("demm", "greedy")
    return ("demm", "lookahead") if settings.config().has_traffic else ("demm",)


def validate(agent: Agent, config: Config, episodes: int) -> dict[str, float]:
    """Means over the intervals, NaN where there is none. `share_of_search` is z over that of `search`.

    With traffic, the figures are means over the episodes, and lead with the on-time share.
    """
    if config.has_traffic:
        figures = [
            _of_traffic([info for *_, info in _play(agent, config, episode)]) for episode in range(episodes)
        ]
        return {name: _mean([each[name] for each in figures]) for name in figures[0]}
    rows, shares = [], []
    for episode in range(episodes):
        for interval, (problem, rng, info) in enumerate(_play(agent, config, episode)):
            satisfaction_mbit = info["geomean_satisfaction_bits"] / 1e6
            rows.append((info["reward"], info["planned_mbps"], info["delivered_mbps"], satisfaction_mbit))
            if (interval + 3 * episode) % JUDGED_EVERY == 0:
                best = problem.objective(decide(Search(), problem, rng).allocation)
                shares += [info["objective"] / best] if best > 0 else []
    names = ("reward", "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit")
    return {"share_of_search": _mean(shares), **dict(zip(names, np.mean(rows, 0).tolist(), strict=True))}


def _play(agent: Agent, config: Config, episode: int) -> Iterator[tuple[Problem, np.random.Generator, Info]]:
    """Each interval's problem, the agent's generator, and the `info` with the reward added."""
    env, rng = MPD2DEnv(**dict(config)), np.random.default_rng(episode)
    env.reset(seed=FIRST_VALIDATION_SEED + episode)
    for _ in range(MOST_INTERVALS):
        problem = env.problem()
        _, reward, _, truncated, info = env.step(problem.action_for(decide(agent, problem, rng).allocation))
        yield problem, rng, info | {"reward": reward}
        if truncated:
            return


def _of_traffic(infos: list[Info]) -> dict[str, float]:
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
