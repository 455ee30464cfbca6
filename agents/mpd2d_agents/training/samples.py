"""Self-imitation learns by comparing noisy samples around a policy's own decision."""

import numpy as np

from mpd2d_agents.training.graph_stage import link_advantages
from mpd2d_baselines.decoder.decoding import best_first, decode_scores
from mpd2d_baselines.decoder.plans import completing_plans
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats


def decision_and_advantages(
    problem: Problem, reward: str, scores: Floats, noisy: Floats
) -> tuple[Allocation, Floats]:
    """Return the decision from `scores`, and the links' advantages in `noisy` samples at its band split."""

    def reward_of(allocation: Allocation) -> float:
        if reward == "dema":  # This reward rises with the objective z, which is quicker to compute.
            return problem.objective(allocation)
        return problem.reward(allocation, reward)

    p, order = problem.tables(), best_first(scores)
    plain = [(plan, decode_scores(p, *plan, scores, order)) for plan in completing_plans(p, "mpd2d")]
    plan, decision = max(plain, key=lambda each: reward_of(each[1]))
    samples = [decode_scores(p, *plan, *each) for each in zip(noisy, best_first(noisy), strict=True)]
    return decision, link_advantages(np.array(samples), np.array(list(map(reward_of, samples))))
