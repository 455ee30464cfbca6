"""Loads any agent from its name, be it a built-in one, a trained one or a user's own."""

import inspect
import random
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

import mpd2d_agents
from mpd2d_agents.names import check_family, kind_of
from mpd2d_agents.policies.plain import sb3_model_in
from mpd2d_agents.policies.stand_in import for_one_episode
from mpd2d_baselines import Agent
from mpd2d_baselines.families import BUILT_IN
from mpd2d_env.families import Family
from mpd2d_env.plugins import as_function, load_object
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM
from mpd2d_env.seeds import agent_seed
from mpd2d_env.spectrum.gradient import PowersAgent


def load_agent(
    name: str, time_limit_s: float | None = None, allow_pickle: bool = False, family: Family = MODE_SELECTION
) -> Agent:
    """Return the agent behind a built-in name with any options, a trained agent's path, or `module:callable`.

    `time_limit_s` limits each exact solve. An SB3 zip runs code as it loads, so it needs `allow_pickle`.
    """
    kind = kind_of(name, family)
    if kind == "baseline":
        return BUILT_IN[family].make(name, time_limit_s)
    if kind == "imported":
        agent = as_agent(found := load_object(name, "agent"), name, family)
        return agent if isinstance(found, type) else for_one_episode(agent)
    check_family(name, family)
    return mpd2d_agents.load_trained(name, allow_pickle=allow_pickle)


def as_agent(candidate: object, name: str, family: Family = MODE_SELECTION) -> Agent:
    """Return a user's function, callable object, class without arguments, or SB3 model as an agent.

    With sub-channels, a function that needs only one argument is one from a batch of networks to powers.
    """
    if (model := sb3_model_in(candidate)) is not None:
        return mpd2d_agents.agent_from_model(model)
    if family is SPECTRUM and callable(candidate) and _needs_one_argument(candidate):
        return PowersAgent(as_function(candidate, f"agent: {name}", "batch"))
    return as_function(candidate, f"agent: {name}", "problem", "rng")


def _needs_one_argument(candidate: Any) -> bool:
    is_class = isinstance(candidate, type)  # Its methods also need `self`.
    is_torchs = hasattr(candidate, "forward") and candidate.__call__.__module__.startswith("torch")
    called = candidate.forward if is_torchs else candidate.__call__ if is_class else candidate
    try:
        given = inspect.signature(called).parameters.values()
    except ValueError:  # A compiled function need not tell its signature.
        return False
    return (
        sum(each.default is each.empty and each.kind < each.VAR_POSITIONAL for each in given) == 1 + is_class
    )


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
        # Seeding every device is slow, even where there is none.
        (torch if torch.accelerator.is_available() else torch.default_generator).manual_seed(seed % 2**64)
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002


def is_built_in(agent: Agent) -> bool:
    """Return whether the agent is one of ours that keeps no state and can decide a cell of any size."""
    return type(agent).__module__.startswith("mpd2d_baselines") or getattr(agent, "fits_any_cell", False)
