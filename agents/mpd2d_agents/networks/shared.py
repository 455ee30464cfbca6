"""The policies that read the environment's own observation: `shared`, and Stable-Baselines3's `mlp`.

`shared` is one small network for all users and all neighbour slots. A flat perceptron has to learn each
user's choice separately, and SB3 builds a distribution for each entry of a MultiDiscrete in a Python loop.
Here every user teaches the same weights, and distributions are batched.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from numpy.typing import NDArray
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mpd2d_agents.policies.stand_in import TrainedOn, observation_in
from mpd2d_agents.scores import score_places
from mpd2d_baselines import decode
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.errors import InputError
from mpd2d_env.spaces import SLOT_KEYS, USER_BACKLOG_KEYS, USER_KEYS, WAS_ON_KEYS

WIDTH = 48
FORBIDDEN = -1e9  # A masked choice gets this logit.
_USER_KEYS = [key for key in USER_KEYS if key not in ("present", "x", "y")]
_SLOT_KEYS = [key for key in SLOT_KEYS if key != "neighbour"]
Observations = dict[str, Tensor]


class SharedNetwork(nn.Module):
    """A network that embeds users and slots, passes one round of messages, and gives logits and a value.

    With `sees_set_up` it also reads which links were on, and whether their users are moving apart. With
    `sees_backlogs` it reads the oldest, the youngest and the mean entry of each backlog.
    """

    def __init__(self, sees_set_up: bool = False, sees_backlogs: bool = False) -> None:
        super().__init__()
        self.sees_set_up, self.sees_backlogs = sees_set_up, sees_backlogs
        self.user = nn.Sequential(nn.Linear(len(_USER_KEYS) + 1 + 6 * sees_backlogs, WIDTH), nn.ReLU())
        self.slot = _layers(len(_SLOT_KEYS) + 4 * sees_set_up + 3 * sees_backlogs + 2 * WIDTH, WIDTH)
        self.user_again = nn.Sequential(nn.Linear(3 * WIDTH, WIDTH), nn.ReLU())
        self.slot_logits = _layers(3 * WIDTH, 3)  # underlay, overlay, WiFi
        self.user_logits = nn.Linear(WIDTH, 2)  # uplink, downlink
        self.value = _layers(WIDTH + 2, 1)

    def forward(self, observations: Observations) -> tuple[list[Tensor], Tensor]:
        """Return the logits of the action's LTE, WiFi and downlink entries, and the values of the states.

        Each entry's logits have the shape (cells, users, choices), and the values have the shape (cells, 1).
        """
        n_cells, n_users = observations["weight"].shape
        neighbours = observations["neighbour"].reshape(n_cells * n_users, -1)
        tx, slot = neighbours.nonzero(as_tuple=True)
        rx = tx - tx % n_users + (neighbours[tx, slot] * n_users).round().long() - 1

        per_user = [_spread(key, observations[key]) for key in _USER_KEYS]
        per_user.append(_spread("weight", observations["enb_weight"]).expand(n_cells, n_users))
        per_slot = [_spread(key, observations[key].reshape(neighbours.shape)[tx, slot]) for key in _SLOT_KEYS]
        if self.sees_set_up:
            per_slot += [observations[key].reshape(neighbours.shape)[tx, slot] for key in WAS_ON_KEYS]
            per_slot.append(_parting(observations, tx, rx))
        if self.sees_backlogs:
            for key in USER_BACKLOG_KEYS:
                per_user += _summary(observations[key].reshape(n_cells, n_users, -1))
            per_slot += _summary(observations["d2d_backlog"].reshape(*neighbours.shape, -1)[tx, slot])
        users = self.user(torch.stack(per_user, 2).flatten(0, 1))
        slots = self.slot(torch.cat([torch.stack(per_slot, 1), users[tx], users[rx]], 1))
        sent, received = (torch.zeros_like(users).index_add(0, end, slots) for end in (tx, rx))
        users = self.user_again(torch.cat([users, sent, received], 1))

        by_slot = self.slot_logits(torch.cat([slots, users[tx], users[rx]], 1))
        empty = torch.full((*neighbours.shape, 3), -10.0)  # An empty slot is never worth choosing.
        underlay, overlay, wifi = empty.index_put((tx, slot), by_slot).unbind(2)
        uplink, downlink = self.user_logits(users).split(1, 1)
        nothing = torch.zeros_like(uplink)
        entries = ([nothing, uplink, underlay, overlay], [nothing, wifi], [nothing, downlink])
        mean_user = users.view(n_cells, n_users, -1).mean(1)
        cell = [mean_user, observations["progress"], observations["enb_weight"]]
        logits = [torch.cat(choices, 1).view(n_cells, n_users, -1) for choices in entries]
        return logits, self.value(torch.cat(cell, 1))

    def link_scores(self, observations: Observations) -> Tensor:
        """Return the links' logits as scores of shape (cells, scores), in the order of `ScoresAsAction`."""
        (lte, wifi, downlink), _ = self(observations)
        return torch.cat([entry[:, :, 1:] for entry in (downlink, lte, wifi)], 2).flatten(1)


class SharedPolicy(MaskableActorCriticPolicy):
    """The shared network as a policy that both PPO and MaskablePPO can train."""

    def __init__(
        self,
        observations: spaces.Space[Any],
        actions: spaces.Space[Any],
        rate: Schedule,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observations, actions, rate, features_extractor_class=_NoFeatures)  # type: ignore[arg-type]

    def _build(self, lr_schedule: Schedule) -> None:
        keys: Any = self.observation_space.spaces  # type: ignore[attr-defined]
        self.network = SharedNetwork("vx" in keys, "d2d_backlog" in keys)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5)

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits, values = self.network(obs)
        entries = log_probabilities(logits, action_masks)
        noise = (lambda _: 0) if deterministic else _gumbel
        actions = torch.stack([(entry + noise(entry)).argmax(2) for entry in entries], 2)
        return actions.flatten(1), values, _log_probability(entries, actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        logits, values = self.network(obs)
        entries = log_probabilities(logits, action_masks)
        entropy = -torch.stack([(entry.exp() * entry).sum((1, 2)) for entry in entries]).sum(0)
        return values, _log_probability(entries, actions.long().view(len(actions), -1, 3)), entropy

    def predict_values(self, obs: Any) -> Tensor:
        return self.network(obs)[1]

    def _predict(self, observation: Any, deterministic: bool = False, action_masks: Any = None) -> Tensor:
        return self.forward(observation, deterministic, action_masks)[0]


def log_probabilities(logits: list[Tensor], masks: Any) -> list[Tensor]:
    if masks is not None:
        allowed = torch.as_tensor(masks, dtype=torch.bool).view(*logits[0].shape[:2], -1)
        parts = allowed.split([entry.shape[2] for entry in logits], 2)
        logits = [entry.where(part, FORBIDDEN) for entry, part in zip(logits, parts, strict=True)]
    return [entry.log_softmax(2) for entry in logits]


class _NoFeatures(nn.Identity):
    features_dim = 1


def _layers(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, outputs))


def _spread(key: str, values: Tensor) -> Tensor:
    """Scale up weights and values. The observation fits extreme ones into ±1, so usual ones are near 0."""
    return values * (10 if key.endswith("value") else 5 if key == "weight" else 1)


def _summary(backlogs: Tensor) -> list[Tensor]:
    return [5 * backlogs[..., 0], 5 * backlogs[..., -1], 5 * backlogs.mean(-1)]


def _parting(observations: Observations, tx: Tensor, rx: Tensor) -> Tensor:
    """Return how fast each pair of users moves apart, on the scale of the observation."""
    offsets, closing = (
        torch.stack([observations[key].ravel()[tx] - observations[key].ravel()[rx] for key in keys], 1)
        for keys in (("x", "y"), ("vx", "vy"))
    )
    return (nn.functional.normalize(offsets, dim=1) * closing).sum(1)


def _gumbel(like: Tensor) -> Tensor:
    return -(-torch.rand_like(like).clamp(min=1e-20).log()).log()


def _log_probability(entries: list[Tensor], actions: Tensor) -> Tensor:
    chosen = [entry.gather(2, actions[:, :, k, None]) for k, entry in enumerate(entries)]
    return torch.cat(chosen, 2).sum((1, 2))


@dataclass(frozen=True, eq=False)
class MlpAgent:
    """An agent with SB3's stock policy, which fits only cells of the size that it was trained on."""

    policy: BasePolicy
    masked: bool

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        self.check_fit(problem)
        masks: dict[str, Any] = {"action_masks": problem.action_masks()} if self.masked else {}
        seen = observation_in(self.policy.observation_space, problem)
        action, _ = self.policy.predict(seen, deterministic=True, **masks)
        return problem.requested_by(action)

    def check_fit(self, problem: Problem) -> None:
        TrainedOn(self.policy.observation_space, self.policy.action_space).checked(problem)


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
    observation = problem.observation()
    for is_needed, key, setting in (
        (network.sees_backlogs, "d2d_backlog", "traffic=files"),
        (network.sees_set_up, "vx", "link_setup_s"),
    ):
        if is_needed and key not in observation:
            raise InputError(
                f"this agent sees {key!r}, which the cell does not show; set {setting} as in training"
            )
    return {key: torch.from_numpy(row)[None] for key, row in observation.items()}


@dataclass(frozen=True, eq=False)
class Likeliest:
    """The network of `ippo` as a function from all users' observations to their likeliest actions."""

    policy: BasePolicy

    @property
    def width(self) -> int:
        return spaces.flatdim(self.policy.observation_space)

    def __call__(self, observations: NDArray[np.float32]) -> NDArray[Any]:
        if observations.shape[1:] != (trained := self.policy.observation_space.shape):
            raise InputError(
                f"this agent was trained on observations of shape {trained}, and a user's have shape "
                f"{observations.shape[1:]}; it needs the family, the task and the number of power levels of "
                "training"
            )
        return self.policy.predict(observations, deterministic=True)[0]
