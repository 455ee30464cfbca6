"""These functions make an agent of a plain policy, of a policy per user, or of a user's own loop."""

import functools
import sys
from collections.abc import Mapping
from typing import Any

from mpd2d_agents.imported.loop import Loop, LoopAgent
from mpd2d_agents.imported.playing import Player, Policy, PolicyAgent, play_users
from mpd2d_agents.imported.shared_policy import SharedPolicyAgent
from mpd2d_agents.imported.state import without_a_past
from mpd2d_agents.imported.wrappers import CopiedWrappers, Wrappers, built, listed
from mpd2d_baselines import Agent
from mpd2d_env import InputError
from mpd2d_env.plugins import as_function


def agent_from_policy(policy: Policy, wrappers: Wrappers | None = None, *, env: Any = None) -> Agent:
    """Make an agent of a function from observation to action, such as a CleanRL network.

    Args:
        policy: The function. If it has a parameter `action_mask`, that gets the mask. If it has a method
            `reset()`, that is called as each episode starts. Otherwise each episode gets a copy of it.
        wrappers: What stands between `gym.make` and the policy. This is a function that wraps an environment,
            or a list of such functions with the innermost first.
        env: The wrapped environment itself, in place of `wrappers`. Its wrappers are copied with their
            statistics.

    Returns:
        An agent that decides as the policy acts in its own loop. It must be asked about the intervals of an
        episode in order.
    """
    if env is not None and wrappers is not None:
        raise InputError("give wrappers or env, not both: env has its wrappers already")
    if (model := sb3_model_in(policy)) is not None:
        from mpd2d_agents.imported.sb3.agent import agent_from_model

        return agent_from_model(model, wrappers, env=env)
    Player(policy)  # This refuses anything that cannot be called as a policy.
    return PolicyAgent(
        policy, functools.partial(built, listed(wrappers, "wrappers")) if env is None else CopiedWrappers(env)
    )


def agent_from_user_policy(
    policy: Policy | Mapping[str, Policy],
    wrappers: Wrappers | None = None,
    *,
    discrete: bool = False,
    roles: bool = False,
) -> Agent:
    """Make one agent for the whole cell of policies that were trained on `parallel_env`.

    Args:
        policy: One policy for all users, or a mapping with one for each agent by its name. Each is a
            function as in `agent_from_policy`, or a Stable-Baselines3 model. Every user gets its own copy of
            a policy that has `reset()`.
        wrappers: Functions that wrap the parallel environment, such as SuperSuit's, with the innermost first.
        discrete: The value that `parallel_env` was given in training.
        roles: The value that `parallel_env` was given in training.

    Returns:
        An agent that asks for the links that the users' policies choose.
    """
    checked = (
        {user: _of_a_user(own) for user, own in policy.items()}
        if isinstance(policy, Mapping)
        else _of_a_user(policy)
    )
    declared = (
        getattr(own, "knowledge", "local")
        for own in (policy.values() if isinstance(policy, Mapping) else [policy])
    )
    return LoopAgent(
        functools.partial(play_users, checked, listed(wrappers, "wrappers"), discrete, roles),
        knowledge=next((each for each in declared if each != "local"), "local"),
    )


def agent_from_shared_policy(policy: Policy) -> Agent:
    """Make one agent for the whole cell of a policy that was trained on `UserVectorEnv`.

    Args:
        policy: A function from all users' observations, of shape (users, features), to their actions. It can
            also be a Stable-Baselines3 model that was trained on `SB3UserVecEnv`. If it has a method
            `reset()`, that is called as each episode starts. With sub-channels it counts as local, unless its
            attribute `knowledge` says otherwise or its action for a pair depends on another pair's row.

    Returns:
        An agent that asks for the links that the users choose. It fits any number of users.
    """
    if (model := sb3_model_in(policy)) is not None:
        from mpd2d_agents.imported.sb3.agent import shared_by_users

        return shared_by_users(model)
    return SharedPolicyAgent(as_function(policy, "policy: it", "observations"))


def agent_from_loop(loop: Loop) -> Agent:
    """Make an agent of your own evaluation loop, whatever library it uses.

    Args:
        loop: A function that is called for each episode with a stand-in for `gym.make(...)`. It wraps the
            stand-in as it likes, resets it, and steps it until it is truncated. Code after the episode's last
            step is not reached.

    Returns:
        An agent that answers each problem with the action of the loop's next step.
    """
    return LoopAgent(functools.partial(_run_afresh, as_function(loop, "loop: it", "env")))


def sb3_model_in(candidate: Any) -> Any:
    """Return the Stable-Baselines3 model that `candidate` is, or whose `predict` it is, or else None."""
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
