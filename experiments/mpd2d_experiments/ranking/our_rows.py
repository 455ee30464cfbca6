"""The leaderboard's tasks, and its rows that have the graph policy's decoder without the network."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mpd2d_agents import load_trained
from mpd2d_agents.networks.scorer import Gnn
from mpd2d_agents.training.run import train
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Greedy, decode
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_env import Problem
from mpd2d_env.arrays import Allocation, Floats
from mpd2d_experiments.evaluation.agent_checks import checked_specs
from mpd2d_experiments.evaluation.episode import Episode, as_columns
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.sweep import settings_of
from mpd2d_experiments.ranking import plan
from mpd2d_experiments.ranking.measuring import measure
from mpd2d_experiments.ranking.records import Board
from mpd2d_experiments.ranking.replay import Replay

_FIRST_EPISODES: dict[str, list[Episode]] = {}  # of the board that this process measured last


@dataclass(frozen=True)
class Training:
    """The work of one training run, which returns its validations."""

    settings: Settings
    folder: Path

    def __call__(self) -> dict[str, Any]:
        history = train(self.settings, self.folder)
        names = ("steps", "share_of_search", "demm_share_of_search")
        return as_columns([{name: row[name] for name in names} for row in history])


@dataclass(frozen=True)
class BoardEpisode:
    """Measures the agents in one episode. Without a replay, it records the first agent's."""

    board: Board
    trained: dict[str, Path]  # by label
    episode: int
    replay: Replay | None = None

    def __call__(self) -> dict[str, Any]:
        torch.set_num_threads(1)
        board, replay, results = self.board, self.replay, dict[str, Any]()
        seed = board.first_seed + self.episode
        if (key := repr((board, self.trained))) not in _FIRST_EPISODES:
            settings = settings_of(board.env, board.keywords, {})
            specs = checked_specs(board.env, settings, {row: self._agent(row) for row in board.agents}, False)
            experiment = Experiment(board.env, settings, specs, 1, seed, 0, board.time_limit_s, False)
            _FIRST_EPISODES.clear()
            _FIRST_EPISODES[key] = list(experiment.episodes_to_play().values())
        episodes = [replace(first, seed=seed) for first in _FIRST_EPISODES[key]]
        env = episodes[0].environment()
        if replay is None:
            results[board.agents[0]], actions = measure(episodes.pop(0))
            replay = Replay.of(env, seed, actions)
            results[plan.REPLAY] = replay.model_dump()
        states = replay.states(env, seed)
        for episode in episodes:
            results[episode.spec.label] = measure(episode, states if board.ranks_by_share else ())[0]
        return results

    def _agent(self, label: str) -> object:
        if label == plan.RANDOM_SCORES:
            return RandomScores()
        if label in (plan.NOISY, plan.NOISY_DELIVERED):
            rival = load_trained("gnn" if label == plan.NOISY else "gnn-delivered")
            assert isinstance(rival, Gnn)
            noise = plan.NOISE[rival.reward]
            return NoisyValues(rival.samples, noise, rival.reward, rival.by_parts, rival.passes)
        return str(self.trained.get(label, label))


@dataclass(frozen=True)
class RandomScores:
    """Every link is tried, in a random order."""

    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        return decode(problem, 1 - rng.random(len(problem.candidates)))


@dataclass(frozen=True)
class NoisyValues:
    """The best by `reward` of greedy's allocation and `samples - 1` on link values with log-normal noise.

    `by_parts` and `passes` are those of the graph policy.
    """

    samples: int
    noise: float
    reward: str = "dema"
    by_parts: bool = False
    passes: int = 1
    fits_any_cell = True

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Allocation:
        def sampler(shown: Problem, count: int) -> Floats:
            return shown.link_values() * rng.lognormal(0, self.noise, (count, shown.n_links))

        if self.by_parts:
            sampled = decode_by_parts(problem, sampler, self.samples - 1, self.passes)
        else:
            sampled = decode(problem, sampler(problem, self.samples - 1), self.reward)
        rivals = Greedy()(problem, rng).allocation, sampled
        return max(rivals, key=lambda allocation: problem.reward(allocation, self.reward))
