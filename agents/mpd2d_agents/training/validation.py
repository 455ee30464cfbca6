"""Plays an agent on episodes that training never sees, and sums them up."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Agent, Search, decide
from mpd2d_env import Config
from mpd2d_env.seeds import FIRST_VALIDATION_SEED, agent_generator
from mpd2d_env.spectrum.parameters import SpectrumConfig

JUDGED_EVERY = 8  # `search` is slow, so it decides only one interval in so many.
MOST_INTERVALS = 200  # Of a longer episode, validation plays only the start.


class Played(NamedTuple):
    """One interval of a validation episode."""

    problem: Any
    rng: np.random.Generator  # The agent draws from this generator too.
    info: dict[str, Any]  # The environment's `info`, with the key "reward" added.
    outcome: Any = None


Metrics = Callable[[Any, Sequence[Iterator[Played]]], dict[str, float]]  # of a cell and its episodes


def validate(agent: Agent, settings: Settings, metrics: Metrics) -> dict[str, float]:
    """Return an agent's metrics by name."""
    config, numbers = settings.config(), range(settings.validation_episodes)
    return metrics(config, [_play(agent, settings, number) for number in numbers])


def mean_reward(config: Any, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return the mean reward of an interval. An episode is played as it is iterated over, and only once."""
    return {"reward": float(np.mean([played.info["reward"] for episode in episodes for played in episode]))}


def _play(agent: Agent, settings: Settings, episode: int) -> Iterator[Played]:
    env, family = settings.make(), settings.family
    env.reset(seed=FIRST_VALIDATION_SEED + episode)
    rng = agent_generator(FIRST_VALIDATION_SEED + episode)
    for _ in range(MOST_INTERVALS):
        problem = family.problem_for(env, agent)
        action = problem.action_for(decide(agent, problem, rng).allocation)
        _, reward, terminated, truncated, info = env.step(action)
        outcome = env.last_outcome()
        yield Played(problem, rng, info | getattr(outcome, "info", {}) | {"reward": reward}, outcome)
        if terminated or truncated:
            return


def link_metrics(config: Config, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return means over the intervals or, with traffic, over the episodes. A mean of nothing is NaN.

    `share_of_search` is the objective z of the agent's decision, divided by that of the baseline `search`.
    """
    if config.has_traffic:
        metrics = [_of_traffic([played.info for played in episode]) for episode in episodes]
        return {name: _mean([each[name] for each in metrics]) for name in metrics[0]}
    names = ("reward", "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit", "jain_all")
    rows, shares = [], []
    for number, episode in enumerate(episodes):
        for interval, (problem, rng, info, _) in enumerate(episode):
            known = info | {"geomean_satisfaction_mbit": info["geomean_satisfaction_bits"] / 1e6}
            rows.append([known[name] for name in names])
            if (interval + 3 * number) % JUDGED_EVERY == 0:
                best = problem.objective(decide(Search(), problem, rng).allocation)
                shares += [info["objective"] / best] if best > 0 else []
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


def spectrum_metrics(config: SpectrumConfig, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return the means over the validation episodes."""
    if config.payload_bytes or config.n_steps == 1:
        return standard_metrics(config, episodes)
    rows = []
    for steps in map(list, episodes):
        infos = [played.info for played in steps]
        rows.append([
            steps[-1].outcome.geomean_mbps,
            np.mean([info["uplink_mbps"] + info["pair_mbps"] for info in infos]),
            *(np.mean([info[key] for info in infos]) for key in ("uplink_outage_share", "reward")),
            infos[-1]["jain"],
        ])  # fmt: skip
    names = ("geomean_mbps", "sum_mbps", "uplink_outage_share", "reward", "jain")
    return dict(zip(names, np.mean(rows, axis=0).tolist(), strict=True))


def standard_metrics(config: SpectrumConfig, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return what ranks agents on the standard problems, as means over the validation episodes."""
    rows = []
    for steps in map(list, episodes):
        means = {key: _mean([played.info[key] for played in steps]) for key in ("uplink_mbps", "reward")}
        if config.payload_bytes:
            row = {"payload_share": steps[-1].info["payload_share"], "uplink_mbps": means["uplink_mbps"]}
        else:
            row = {"sum_efficiency": _mean([played.outcome.efficiency.sum() for played in steps])}
        rows.append(row | {"reward": means["reward"], "jain": steps[-1].info["jain"]})
    return {name: _mean([row[name] for row in rows]) for name in rows[0]}
