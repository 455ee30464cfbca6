"""Loading any agent from its name, be it a baseline, a trained agent or a user's own, and warming it up."""

import contextlib
import random
import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpd2d_agents.imported.policies import sb3_model_in
from mpd2d_agents.imported.state import without_a_past
from mpd2d_agents.names import check_family, kind_of
from mpd2d_baselines import Agent, CpSat, Demm, Milp, Search, decide
from mpd2d_env import Config, InputError, InputWarning, Problem, snapshot
from mpd2d_env.families import MODE_SELECTION, Family
from mpd2d_env.plugins import as_function, load_object
from mpd2d_env.seeds import agent_seed

_TINY_CELL: dict[str, Any] = {
    "format": snapshot.FORMAT_2,
    "positions": [[90, 0], [95, 0], [90, 6], [10, 0]],
    "neighbours": [[1, 2], [1, 3], [2, 3]],
    "flows": [[0, 1], [0, 2], [0, 3], [0, 4], [4, 0], [1, 2], [3, 1]],
}


def load_agent(
    name: str, time_limit_s: float | None = None, allow_pickle: bool = False, family: Family = MODE_SELECTION
) -> Agent:
    """Return the agent behind a built-in name with any options, a trained agent's path, or `module:callable`.

    `time_limit_s` limits each exact solve. An SB3 zip runs code as it loads, so it needs `allow_pickle`.
    """
    kind = kind_of(name, family)
    if kind == "baseline":
        return family.part("baselines").make_baseline(name, time_limit_s)
    if kind == "imported":
        agent = as_agent(found := load_object(name, "agent"), name, family)
        return agent if isinstance(found, type) else without_a_past(agent)
    check_family(name, family)
    return family.part("agent_loader")(name, allow_pickle=allow_pickle)


def as_agent(candidate: object, name: str, family: Family = MODE_SELECTION) -> Agent:
    """Return a user's function, callable object, class without arguments, or SB3 model as an agent."""
    if (model := sb3_model_in(candidate)) is not None:
        return family.part("model_loader")(model)
    return as_function(candidate, f"agent: {name}", "problem", "rng")


def seeded_agent(load: Callable[[], Agent], seed: int) -> Agent:
    """Return a fresh agent for the episode of this seed, and seed the global generators for it.

    That happens before loading, which may draw weights, and again after it, which may have imported a module
    that draws, or torch.
    """
    seed_globally(agent_seed(seed))
    agent = load()
    seed_globally(agent_seed(seed))
    return agent


def seed_globally(seed: int) -> None:
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**64)
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def is_built_in(agent: Agent) -> bool:
    """Return whether the agent is one of ours that keeps no state and can decide a cell of any size."""
    return type(agent).__module__.startswith("mpd2d_baselines") or getattr(agent, "fits_any_cell", False)


def warm_up(agent: Agent, like: Config | None = None) -> None:
    """Have a built-in agent decide a tiny cell, so that no timing includes loading its kernels or solver.

    The cell has the traffic and set-up of `like`, for which an agent may have other kernels. Other agents
    may keep state or need a certain size of cell, and are left alone.
    """
    problem, rng = _tiny_cell(like or Config.of()), np.random.default_rng(0)
    problem.score(problem.legacy())
    if isinstance(agent, Milp | CpSat):
        agent = replace(agent, time_limit_s=None)
        decide(replace(agent, warm_start=False), problem, rng)  # a good start can spare the solver
    if is_built_in(agent):
        # An agent that refuses such a cell, or has a note on it, says so on the real one.
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            decide(agent, problem, rng)


def compile_the_heuristics() -> None:
    """Load the kernels of the search and of DEMM, which a first run has to compile."""
    warm_up(Search())
    warm_up(Demm())


def _tiny_cell(like: Config) -> Problem:
    """Return a cell of four users. Its intervals have the default length, so its other times are scaled."""
    interval_s = Config.model_fields["interval_s"].default
    config = {"link_setup_s": like.link_setup_s / like.interval_s * interval_s}
    cell = _TINY_CELL | {"config": config, "links_were_on": [[1, 2, "outband"]]}
    if like.has_traffic:
        config["deadline_s"] = like.n_ages * interval_s
        cell["backlog"] = [[1e8] * like.n_ages] * len(cell["flows"])
    return Problem.from_snapshot(cell)
