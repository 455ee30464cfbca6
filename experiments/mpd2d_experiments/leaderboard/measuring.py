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
from mpd2d_env import Problem
from mpd2d_env.families import KNOWLEDGE, config_for, family_of, knowledge_of
from mpd2d_experiments.evaluation.episode import as_columns, play
from mpd2d_experiments.inputs.agents import load_agent
from mpd2d_experiments.leaderboard import plan
from mpd2d_experiments.leaderboard.ablations import NoisyValues, RandomScores
from mpd2d_experiments.metrics.declaring import Step, by_name, measured
from mpd2d_experiments.studies import study_of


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
    """Each agent plays its own episode. If a share ranks them, it also decides the first agent's states."""

    board: plan.Board
    trained: dict[str, Path]  # by label
    seed: int

    def __call__(self) -> dict[str, Any]:
        torch.set_num_threads(1)
        family, by_share = family_of(self.board.env), self.board.ranks_by_share
        env, results = family.make(config_for(self.board.env, self.board.parameters)), {}
        metrics = [metric for metric in by_name(self.board.metric_sets).values() if metric.on_leaderboard]
        reference: list[Step] = []
        for label in self.board.agents:
            agent = _Timed(self._agent(label, env.config))
            own = list(play(env, agent, self.seed, family))
            decisions = [step.decision for step in own]
            if reference and by_share:
                rng, agent.seconds = np.random.default_rng(self.seed), []
                decisions = [decide(agent, step.problem, rng) for step in reference]
            reference = (by_share and reference) or own
            rows = [
                measured(metrics, step)
                | {"z": judged.problem.objective(decision.allocation), "cpu_seconds": seconds}
                | {"proved": decision.status == "optimal", "bound": _finite(decision.bound)}
                | ({"knowledge": float(KNOWLEDGE.index(agent.knowledge))} if family.hides_the_present else {})
                for step, judged, decision, seconds in zip(
                    own, reference, decisions, agent.seconds, strict=True
                )
            ]
            results[label] = as_columns(rows)
        return results

    def _agent(self, label: str, config: Any) -> Agent:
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
            agent = load_agent(
                str(self.trained.get(label, label)), self.board.time_limit_s, family=family_of(self.board.env)
            )
        study_of(self.board.env).warm_up(agent, config)
        return agent


class _Timed:
    """An agent that keeps its decisions' CPU time, which other work on the machine disturbs less than it does
    the clock.
    """

    def __init__(self, agent: Agent) -> None:
        self.agent, self.knowledge = agent, knowledge_of(agent)
        self.seconds: list[float] = []

    def __call__(self, problem: Problem, rng: np.random.Generator) -> Decision:
        started = cpu_seconds()
        decision = decide(self.agent, problem, rng)
        self.seconds.append(cpu_seconds() - started)
        return decision


def _finite(bound: float | None) -> float:
    return bound if bound is not None and np.isfinite(bound) else np.nan
