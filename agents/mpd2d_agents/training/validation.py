"""Validation plays an agent on episodes that training never sees, and has the run's recipe sum them up."""

import pkgutil
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Agent, decide
from mpd2d_env.families import Family
from mpd2d_env.seeds import FIRST_VALIDATION_SEED, agent_generator

MOST_INTERVALS = 200  # Of a longer episode, validation plays only the start.


class Played(NamedTuple):
    """One interval of a validation episode."""

    problem: Any
    rng: np.random.Generator  # The agent draws from this generator too.
    info: dict[str, Any]  # This is the environment's `info`, with the key "reward" added.
    outcome: Any = None


def validate(agent: Agent, settings: Settings) -> dict[str, float]:
    """Return the recipe's metrics of an agent, by name."""
    config, numbers = settings.config(), range(settings.validation_episodes)
    episodes = [_play(agent, settings.family, config, number) for number in numbers]
    return pkgutil.resolve_name(settings.recipe.metrics)(config, episodes)


def validate_rivals(settings: Settings) -> dict[str, float]:
    """Return the metrics of the recipe's rivals, with names such as `demm_reward`."""
    make_baseline = settings.family.part("baselines").make_baseline
    return {
        f"{rival}_{name}": value
        for rival in settings.rivals
        for name, value in validate(make_baseline(rival), settings).items()
    }


def mean_reward(config: Any, episodes: Sequence[Iterator[Played]]) -> dict[str, float]:
    """Return the mean reward of an interval. An episode is played as it is iterated over, and only once."""
    return {"reward": float(np.mean([played.info["reward"] for episode in episodes for played in episode]))}


def _play(agent: Agent, family: Family, config: Any, episode: int) -> Iterator[Played]:
    env = family.make(config)
    env.reset(seed=FIRST_VALIDATION_SEED + episode)
    rng = agent_generator(FIRST_VALIDATION_SEED + episode)
    for _ in range(MOST_INTERVALS):
        problem = family.problem_for(env, agent)
        action = family.action_for(problem, decide(agent, problem, rng).allocation)
        _, reward, terminated, truncated, info = env.step(action)
        yield Played(problem, rng, info | {"reward": reward}, env.last_outcome())
        if terminated or truncated:
            return
