"""This module lets SB3's PPO train the graph policy, with link scores as its action.

SB3's buffers hold arrays of one size, and graphs differ in size. So the graphs of a rollout stay in a list,
and the observation that SB3 stores is a *ticket*, which is the graph's index in that list.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import Tensor, nn

from mpd2d_agents.networks.gnn.graph import Graph, side_by_side
from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.scores import score_places, score_space
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats

NOISE = 1.0  # This is the standard deviation of each score.
HORIZON = 100  # A value counts at most so many intervals, even with a discount of 1.


@dataclass
class State:
    problem: Problem
    scorer: LinkScorer
    # The policy's decision without noise earned this when it met the state.
    plain_reward: float | None = None

    @functools.cached_property
    def graph(self) -> Graph:
        return self.scorer.graph_of(self.problem)

    @functools.cached_property
    def critic_features(self) -> np.ndarray:
        """The critic sees the users' mean features, and the share of the episode that is over."""
        return np.append(
            self.graph.users.sum(0) / self.problem.n_users, self.problem.tables().head["progress"]
        )

    def decode(self, scores: Floats) -> Allocation:
        """Return the allocation for scores of shape (links,), decoded as the trained agent will do it."""
        return self.scorer.decode(self.problem, scores, str(self.problem.config.reward))


class GraphTickets(VecEnvWrapper):
    """This wrapper keeps the states since the last reset, for a rollout of at most `intervals` steps.

    The action is laid out as that of `ScoresAsAction`, and the scorer's own decoder makes it feasible.
    """

    def __init__(self, venv: VecEnv, intervals: int, scorer: LinkScorer) -> None:
        tickets = spaces.Box(0, (intervals + 1) * venv.num_envs, (1,), np.int64)
        shape = score_space(venv.get_attr("config", 0)[0]).shape
        unclipped = spaces.Box(-1e6, 1e6, shape, np.float32)  # Clipping would undo the scores' order.
        super().__init__(venv, tickets, unclipped)
        self.scorer = scorer
        self.states: list[State] = []

    def reset(self) -> np.ndarray:
        self.venv.reset()
        self.states = []
        return self._new_tickets()

    def step_async(self, actions: np.ndarray) -> None:
        chosen = [
            state.problem.action_for(state.decode(scores[score_places(state.problem)]))
            for state, scores in zip(self.states[-self.num_envs :], actions.astype(np.float64), strict=True)
        ]
        self.venv.step_async(np.stack(chosen))

    def step_wait(self) -> VecEnvStepReturn:
        _, rewards, ended, infos = self.venv.step_wait()
        tickets = self._new_tickets()
        # The cell has started anew, so its last state stands in for the next one.
        for cell in np.flatnonzero(ended):
            infos[cell]["terminal_observation"] = tickets[cell] - self.num_envs
        return tickets, rewards, ended, infos

    def _new_tickets(self) -> np.ndarray:
        self.states += [State(problem, self.scorer) for problem in self.venv.env_method("problem")]
        return np.arange(len(self.states) - self.num_envs, len(self.states))[:, None]


class GraphPolicy(BasePolicy):
    """A policy whose action is the network's scores plus normal noise.

    Rewards differ far more between states than between actions. So the critic starts from the reward of the
    decision without noise, and learns only the rest, from the users' mean features.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        scorer: LinkScorer,
        tickets: GraphTickets,
        discount: float,
        use_sde: bool = False,
    ) -> None:
        super().__init__(observation_space, action_space)
        self.scorer, self.tickets, self.horizon = scorer, tickets, 1 / max(1 - discount, 1 / HORIZON)
        self.critic = nn.Linear(scorer.shape.user_features + 1, 1)
        for parameter in self.critic.parameters():
            nn.init.zeros_(parameter)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1))

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        states = self._states(obs)
        means, actions = self._means(states), torch.zeros(len(states), *self.action_space.shape or ())
        for state, mean, action in zip(states, means, actions, strict=True):
            noise = torch.randn_like(mean) * torch.from_numpy(state.graph.given_scores == 0)
            action[score_places(state.problem)] = mean if deterministic else mean + NOISE * noise
        return actions, self._values(states), self._log_densities(states, means, actions)

    def evaluate_actions(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        states = self._states(obs)
        log_densities = self._log_densities(states, self._means(states), actions)
        return self._values(states), log_densities, torch.zeros(len(states))  # The entropy is constant.

    def predict_values(self, obs: Tensor) -> Tensor:
        return self.forward(obs, deterministic=True)[1]

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation, deterministic)[0]

    def _states(self, obs: Tensor) -> list[State]:
        return [self.tickets.states[ticket] for ticket in obs.long().ravel().tolist()]

    def _means(self, states: list[State]) -> list[Tensor]:
        graphs = [state.graph for state in states]
        means = self.scorer(side_by_side(graphs)).split([len(graph.given_scores) for graph in graphs])
        for state, mean in zip(states, means, strict=True):
            if state.plain_reward is None:
                plain = state.decode(mean.detach().double().numpy())
                state.plain_reward = state.problem.reward(plain, str(state.problem.config.reward))
        return list(means)

    def _values(self, states: list[State]) -> Tensor:
        features = [state.critic_features for state in states]
        rest = self.critic(torch.from_numpy(np.array(features, np.float32)))
        return self.horizon * (torch.tensor([[state.plain_reward] for state in states]) + rest)

    def _log_densities(self, states: list[State], means: list[Tensor], actions: Tensor) -> Tensor:
        """Return the log density of each action, up to a constant that PPO's ratio cancels."""
        rows = zip(states, means, actions, strict=True)
        squares = [
            (action[score_places(state.problem)] - mean).square().sum() for state, mean, action in rows
        ]
        return -torch.stack(squares) / (2 * NOISE**2)
