"""Any agent from its name: a baseline, a learned one, or a user's own."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from mpd2d_agents.shipped import SHIPPED
from mpd2d_baselines import BASELINES, Agent, Milp, decide, make_baseline
from mpd2d_env import Problem, snapshot
from mpd2d_env.config import OBJECT_NAME
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.plugins import as_function, load_object

_TINY_CELL = {
    "format": snapshot.FORMAT,
    "positions": [[90, 0], [95, 0], [90, 6], [10, 0]],
    "neighbours": [[1, 2], [1, 3], [2, 3]],
    "flows": [[0, 1], [0, 2], [0, 3], [0, 4], [4, 0], [1, 2], [3, 1]],
}


def load_agent(name: str, time_limit_s: float | None = None, allow_pickle: bool = False) -> Agent:
    """A built-in name with any `:SCHEME` or `:OPTION=VALUE`, a trained agent's path, or `module:callable`.

    `time_limit_s` limits each MILP solve. An SB3 zip runs code as it loads, so it needs `allow_pickle`.
    """
    head = name.split(":")[0]
    if head in BASELINES:
        return make_baseline(name, time_limit_s)
    is_path = Path(name).exists()
    if head not in SHIPPED and not is_path and OBJECT_NAME.fullmatch(name):
        return as_agent(load_object(name, "agent"), name)
    if head in SHIPPED or is_path or (head and Path(head).exists()):
        from mpd2d_agents import load_trained

        return load_trained(name, allow_pickle=allow_pickle)
    if Path(head).suffix or len(Path(head).parts) > 1:
        raise InputError(f"agent: there is no file or folder {head!r}")
    raise unknown("agent", name, [*BASELINES, *SHIPPED, "the path of a trained agent", "module:callable"])


def as_agent(candidate: object, name: str) -> Agent:
    """A user's function, callable object, class without arguments, or SB3 model."""
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if sb3 and isinstance(candidate, sb3.BaseAlgorithm):
        from mpd2d_agents import agent_from_model

        return agent_from_model(candidate)
    return as_function(candidate, f"agent: {name}", "problem", "rng")


def warm_up(agent: Agent) -> None:
    """Have a built-in agent decide a tiny cell, so that no timing includes loading its kernels or solver.

    Other agents may keep state or need a certain size of cell, and are left alone.
    """
    problem, rng = Problem.from_snapshot(_TINY_CELL), np.random.default_rng(0)
    problem.score(problem.legacy())
    if isinstance(agent, Milp):
        agent = replace(agent, time_limit_s=None)
        decide(replace(agent, warm_start=False), problem, rng)  # a good start can spare the solver
    if type(agent).__module__.startswith("mpd2d_baselines") or getattr(agent, "fits_any_cell", False):
        decide(agent, problem, rng)
