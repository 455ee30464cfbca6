"""These agents decide by the saved policies `mlp` and `shared`, which read the environment's observation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy

from mpd2d_agents.imported.keys import check_keys
from mpd2d_agents.imported.wrappers import check_size
from mpd2d_agents.networks.shared import Observations, SharedNetwork, log_probabilities
from mpd2d_agents.scores import score_places
from mpd2d_baselines import decode
from mpd2d_env import Config, Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.spaces import ExtraKeys


@dataclass(frozen=True, eq=False)
class MlpAgent:
    """An agent with SB3's stock policy, which fits only cells of the size that it was trained on."""

    policy: BasePolicy
    masked: bool

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        trained_on: Any = self.policy.observation_space
        (n_users,), (n_slots,) = trained_on["weight"].shape, trained_on["neighbour"].shape
        check_size(problem, n_users, n_slots // n_users)
        keys = trained_on.spaces
        n_ages = keys["downlink_backlog"].shape[0] // n_users if "downlink_backlog" in keys else 0
        extra = ExtraKeys(False, "vx" in keys, n_ages, "site" in keys, "uplink_capacity" in keys)
        check_keys(extra, problem.env_config)
        observation = problem.observation() | {"present": problem.present[1:].astype(np.float32)}
        masks: dict[str, Any] = {"action_masks": problem.action_masks()} if self.masked else {}
        action, _ = self.policy.predict(
            {key: observation[key] for key in trained_on}, deterministic=True, **masks
        )
        return problem.requested_by(action)


@dataclass(frozen=True, eq=False)
class SharedAgent:
    """An agent whose shared network chooses the action itself. It fits any number of users and slots."""

    network: SharedNetwork
    masked: bool
    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        with torch.inference_mode():
            logits, _ = self.network(_seen_by(self.network, problem))
            entries = log_probabilities(logits, problem.action_masks() if self.masked else None)
        return problem.requested_by(torch.stack([entry.argmax(2) for entry in entries], 2).ravel().numpy())


@dataclass(frozen=True, eq=False)
class SharedScoresAgent:
    """An agent whose shared network scores links for the decoder. `reward` chooses the band split."""

    network: SharedNetwork
    reward: str
    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        with torch.inference_mode():
            (scores,) = self.network.link_scores(_seen_by(self.network, problem)).numpy()
        return decode(problem, scores[score_places(problem)], self.reward)


def _seen_by(network: SharedNetwork, problem: Problem) -> Observations:
    """Return the observation as a batch of one, and refuse a cell that lacks keys which the network needs."""
    observation, config = problem.observation(), problem.env_config
    # The network summarises a backlog, so any number of ages will do.
    any_ages = config.n_ages or Config.of(traffic="files").n_ages
    check_keys(ExtraKeys(False, network.sees_set_up, any_ages * network.sees_backlogs), config)
    return {key: torch.from_numpy(row)[None] for key, row in observation.items()}
