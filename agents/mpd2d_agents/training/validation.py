"""How an agent does on episodes that training never sees."""

import math

import numpy as np

from mpd2d_agents.training.seeds import FIRST_VALIDATION_SEED
from mpd2d_baselines import Agent, Search, decide
from mpd2d_env import Config, MPD2DEnv

JUDGED_EVERY = 8  # intervals; `search` is the costly part
MOST_INTERVALS = 200


def validate(agent: Agent, config: Config, episodes: int) -> dict[str, float]:
    """Means over the intervals, NaN where there is none. `share_of_search` is z over that of `search`."""
    env, rows, shares = MPD2DEnv(**dict(config)), [], []
    for episode in range(episodes):
        env.reset(seed=FIRST_VALIDATION_SEED + episode)
        rng = np.random.default_rng(episode)
        for interval in range(MOST_INTERVALS):
            problem = env.problem()
            _, reward, _, truncated, info = env.step(
                problem.action_for(decide(agent, problem, rng).allocation)
            )
            satisfaction_mbit = info["geomean_satisfaction_bits"] / 1e6
            rows.append((reward, info["planned_mbps"], info["delivered_mbps"], satisfaction_mbit))
            if (interval + 3 * episode) % JUDGED_EVERY == 0:
                best = problem.objective(decide(Search(), problem, rng).allocation)
                shares += [info["objective"] / best] if best > 0 else []
            if truncated:
                break
    names = ("reward", "planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit")
    means = dict(zip(names, np.mean(rows, 0).tolist(), strict=True))
    return {"share_of_search": float(np.mean(shares)) if shares else math.nan, **means}
