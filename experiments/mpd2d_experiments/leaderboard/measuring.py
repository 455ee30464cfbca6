"""The leaderboard has two kinds of task: a training run, and some rows of a board on one seed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from mpd2d_agents import load_trained
from mpd2d_agents.networks.gnn.agent import Gnn
from mpd2d_agents.training.run import train
from mpd2d_agents.training.settings import Settings
from mpd2d_experiments.evaluation.api import entrants_for
from mpd2d_experiments.evaluation.episode import as_columns
from mpd2d_experiments.evaluation.experiment import Experiment
from mpd2d_experiments.evaluation.sweep import settings_of
from mpd2d_experiments.leaderboard import plan
from mpd2d_experiments.leaderboard.ablations import NoisyValues, RandomScores
from mpd2d_experiments.suite.board import Board
from mpd2d_experiments.suite.playing import measure
from mpd2d_experiments.suite.replay import Replay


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
    """This task measures the agents in one episode. Without a replay, it records the first agent's."""

    board: Board
    trained: dict[str, Path]  # by label
    episode: int
    replay: Replay | None = None

    def __call__(self) -> dict[str, Any]:
        torch.set_num_threads(1)
        board, replay, results = self.board, self.replay, dict[str, Any]()
        seed = board.first_seed + self.episode
        settings = settings_of(board.env, board.keywords, {})
        entrants = entrants_for(board.env, settings, {row: self._agent(row) for row in board.agents}, False)
        experiment = Experiment(board.env, settings, entrants, 1, seed, 0, board.time_limit_s, False)
        episodes = list(experiment.episodes_to_play().values())
        env = episodes[0].environment()
        if replay is None:
            results[board.agents[0]], actions = measure(episodes.pop(0))
            replay = Replay.of(env, seed, actions)
            results[plan.REPLAY] = replay.model_dump()
        states = replay.states(env, seed)
        for episode in episodes:
            results[episode.entrant.label] = measure(episode, states if board.ranks_by_share else ())[0]
        return results

    def _agent(self, label: str) -> object:
        if label == plan.RANDOM_SCORES:
            return RandomScores()
        if label in (plan.NOISY, plan.NOISY_DELIVERED):
            rival = load_trained("gnn" if label == plan.NOISY else "gnn-delivered")
            assert isinstance(rival, Gnn)
            return NoisyValues(
                rival.samples, plan.NOISE[rival.reward], rival.reward, rival.by_parts, rival.passes
            )
        return str(self.trained.get(label, label))
