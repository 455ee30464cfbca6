"""The leaderboard's two kinds of task: a training run, and every agent of a table on one seed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mpd2d_agents import load_trained
from mpd2d_agents.networks.gnn.agent import Gnn
from mpd2d_agents.training.run import train
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Agent, Decision, cpu_seconds, decide
from mpd2d_env import Config, MPD2DEnv, Problem
from mpd2d_env.families import config_for
from mpd2d_experiments.evaluation.episode import Step, as_columns, figures_of, play
from mpd2d_experiments.evaluation.sites import edge_mbps
from mpd2d_experiments.inputs.agents import load_agent, warm_up
from mpd2d_experiments.leaderboard import plan
from mpd2d_experiments.leaderboard.ablations import NoisyValues, RandomScores

FIGURES = ("planned_mbps", "delivered_mbps", "geomean_satisfaction_mbit", "jain_all", "reward_delivered")
OF_TRAFFIC = ("offered_mbps", "delay_s", "jain_on_time")


@dataclass(frozen=True)
class Training:
    settings: Settings
    folder: Path

    def __call__(self) -> dict[str, Any]:
        history = train(self.settings, self.folder)
        names = ("steps", "share_of_search", "demm_share_of_search")
        return as_columns([{name: row[name] for name in names} for row in history])


@dataclass(frozen=True)
class BoardEpisode:
    """Each agent plays its own episode. Without traffic it also decides every state of the first agent's."""

    board: plan.Board
    trained: dict[str, Path]  # by label
    seed: int

    def __call__(self) -> dict[str, Any]:
        torch.set_num_threads(1)
        env, results = MPD2DEnv(**dict(config_for(self.board.env, self.board.parameters))), {}
        reference: list[Step] = []
        has_traffic = env.config.has_traffic
        for label in self.board.agents:
            agent = _Timed(self._agent(label, env.config))
            own = list(play(env, agent, self.seed))
            decisions = [step.decision for step in own]
            if reference and not has_traffic:
                rng, agent.seconds = np.random.default_rng(self.seed), []
                decisions = [decide(agent, step.problem, rng) for step in reference]
            reference = own if has_traffic else reference or own
            rows = []
            for step, judged, decision, seconds in zip(own, reference, decisions, agent.seconds, strict=True):
                figures = figures_of(step)
                rows.append(
                    {name: figures[name] for name in (*FIGURES, *OF_TRAFFIC) if name in figures}
                    | ({"edge_mbps": edge_mbps(step.outcome)} if env.config.has_sites else {})
                    | {"z": judged.problem.objective(decision.allocation), "cpu_seconds": seconds}
                    | {"proved": decision.status == "optimal", "bound": _finite(decision.bound)}
                )
            results[label] = as_columns(rows)
        return results

    def _agent(self, label: str, config: Config) -> Agent:
        agent: Agent
        if label == plan.RANDOM_SCORES:
            agent = RandomScores()
        elif label in (plan.NOISY, plan.NOISY_DELIVERED):
            rival = load_trained("gnn" if label == plan.NOISY else "gnn-delivered")
            assert isinstance(rival, Gnn)
            agent = NoisyValues(
                rival.samples, plan.NOISE[rival.reward], rival.reward, rival.by_parts, rival.passes
            )
        else:
            agent = load_agent(str(self.trained.get(label, label)), self.board.time_limit_s)
        warm_up(agent, config)
        return agent


class _Timed:
    """CPU time, which other work on the machine disturbs less than it does the clock."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.seconds: list[float] = []

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        started = cpu_seconds()
        decision = decide(self.agent, problem, rng)
        self.seconds.append(cpu_seconds() - started)
        return decision


def _finite(bound: float | None) -> float:
    return bound if bound is not None and np.isfinite(bound) else np.nan
