"""Agents from a plain policy, from a policy per user, and from a user's own loop."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

from mpd2d_agents.imported.loop import Loop, LoopAgent
from mpd2d_agents.imported.playing import Player, Policy, PolicyAgent, play_users
from mpd2d_agents.imported.state import without_a_past
from mpd2d_agents.imported.wrappers import CopiedWrappers, Wrappers, built, listed
from mpd2d_baselines import Agent
from mpd2d_env import InputError
from mpd2d_env.plugins import as_function


def agent_from_policy(policy: Policy, wrappers: Wrappers | None = None, *, env: Any = None) -> Agent:
    """A function from observation to action, such as a CleanRL network, as an agent.

    Args:
        policy: If it has a parameter `action_mask`, that gets the mask. If it has a method `reset()`, that is
            called as each episode starts; if not, each episode gets a copy of it.
        wrappers: What stands between `gym.make` and the policy: a function of the environment, or a list of
            them, innermost first.
        env: Instead, the wrapped environment itself. Its wrappers are copied with their statistics.
    """
    if env is not None and wrappers is not None:
        raise InputError("give wrappers or env, not both: env has its wrappers already")
    if (model := sb3_model_in(policy)) is not None:
        from mpd2d_agents.imported.sb3.agent import agent_from_model

        return agent_from_model(model, wrappers, env=env)
    Player(policy)  # refuses what is no policy
    return PolicyAgent(
        policy, functools.partial(built, listed(wrappers, "wrappers")) if env is None else CopiedWrappers(env)
    )


def agent_from_user_policy(
    policy: Policy | Mapping[str, Policy], wrappers: Wrappers | None = None, *, discrete: bool = False
) -> Agent:
    """Policies that were trained on `parallel_env`, as one agent for the whole cell.

    Args:
        policy: One for all users, or one for each of `user_1` to `user_N`; as in `agent_from_policy`, or an
            SB3 model. Each user gets a copy of one that has `reset()`.
        wrappers: Functions that wrap the parallel environment, such as SuperSuit's, innermost first.
        discrete: As given to `parallel_env`.
    """
    checked = (
        {user: _of_a_user(own) for user, own in policy.items()}
        if isinstance(policy, Mapping)
        else _of_a_user(policy)
    )
    return LoopAgent(functools.partial(play_users, checked, listed(wrappers, "wrappers"), discrete))


def agent_from_loop(loop: Loop) -> Agent:
    """Your own evaluation loop as an agent, whatever library it uses.

    `loop(env)` is called for each episode with a stand-in for `gym.make(...)`. It wraps that as it likes,
    resets it, and steps it until it is truncated. Code after the episode's last step is not reached.
    """
    return LoopAgent(functools.partial(_run_afresh, as_function(loop, "loop: it", "env")))


def sb3_model_in(candidate: Any) -> Any:
    """The SB3 model that this is, or whose `predict` it is, or None. Telling that imports nothing."""
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    model = (
        getattr(candidate, "__self__", None) if getattr(candidate, "__name__", "") == "predict" else candidate
    )
    return model if sb3 and isinstance(model, sb3.BaseAlgorithm) else None


def _of_a_user(policy: Policy) -> Policy:
    if (model := sb3_model_in(policy)) is not None:
        from mpd2d_agents.imported.sb3.agent import UserModel

        return UserModel(model)
    Player(policy)
    return policy


def _run_afresh(loop: Loop, env: Any) -> object:
    return without_a_past(loop)(env)
