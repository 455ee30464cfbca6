"""Adapters that make an agent of a plain policy, of a policy for each user, or of a user's own loop."""

import copy
import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mpd2d_agents.policies.stand_in import (
    Loop,
    LoopAgent,
    PolicyAgent,
    SharedPolicyAgent,
    StandIn,
    for_one_episode,
)
from mpd2d_agents.policies.wrappers import Wrap, Wrappers, copied_stack, given_stack
from mpd2d_baselines import Agent
from mpd2d_env.errors import InputError, KnowledgeError
from mpd2d_env.plugins import as_function, reset_method

Policy = Callable[..., Any]  # maps an observation to an action
_MASK_NAMES = ("action_masks", "action_mask", "mask")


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
        from mpd2d_agents.policies.sb3 import agent_from_model

        return agent_from_model(model, wrappers, env=env)
    Player(policy)  # refuses anything that cannot be called as a policy
    stack = given_stack(wrappers) if env is None else copied_stack(env)
    return PolicyAgent(policy, functools.partial(_play, policy, stack.wrap), stack.trained_on)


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
    given = policy.values() if isinstance(policy, Mapping) else [policy]
    declared = (getattr(own, "knowledge", "local") for own in given)
    return LoopAgent(
        functools.partial(_play_users, checked, given_stack(wrappers).wrap, discrete, roles),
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
        from mpd2d_agents.policies.sb3 import shared_by_users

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
    is_predict = getattr(candidate, "__name__", "") == "predict"
    model = getattr(candidate, "__self__", None) if is_predict else candidate
    return model if sb3 and isinstance(model, sb3.BaseAlgorithm) else None


def _of_a_user(policy: Policy) -> Policy:
    if (model := sb3_model_in(policy)) is not None:
        from mpd2d_agents.policies.sb3 import UserModel

        return UserModel(model)
    Player(policy)
    return policy


def _run_afresh(loop: Loop, env: Any) -> object:
    return for_one_episode(loop)(env)


class Player:
    """Calls a policy with what it takes, and converts its action for the environment."""

    def __init__(self, policy: Policy) -> None:
        try:
            names = list(inspect.signature(getattr(policy, "forward", policy)).parameters)
        except (TypeError, ValueError):
            names = []
        self._policy = policy
        self._mask_name = next((name for name in names[1:] if name in _MASK_NAMES), None)
        masked = functools.partial(policy, **{self._mask_name: None}) if self._mask_name else policy
        as_function(masked, "policy: it", "observation")

    def __call__(self, observation: Any, mask: Callable[[], Any], actions: gym.Space[Any]) -> Any:
        action = self._policy(observation, **{self._mask_name: mask()} if self._mask_name else {})
        if isinstance(action, tuple) and action and np.ndim(action[0]) > 0:
            raise InputError("policy: it should return the action alone, got a tuple")
        action = action.detach().cpu().numpy() if hasattr(action, "detach") else action
        is_a_batch_of_one = isinstance(action, np.ndarray) and action.shape == (1, *(actions.shape or ()))
        return action[0] if is_a_batch_of_one else action


def _started(policy: Policy) -> Player:
    if reset := reset_method(policy):
        reset()
    return Player(policy)


def _play(policy: Policy, wrap: Wrap, cell: gym.Env[Any, Any]) -> None:
    env = wrap(cell)
    if not isinstance(env, gym.Env):
        raise InputError(
            f"wrappers: should give a Gymnasium environment, got {type(env).__name__}; for any other kind, "
            "give your own loop to agent_from_loop"
        )
    while True:  # A wrapper may end its episodes before the cell's episode ends.
        player, (observation, _), ended = _started(for_one_episode(policy)), env.reset(), False
        while not ended:
            action = player(observation, lambda: env.get_wrapper_attr("action_masks")(), env.action_space)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated


def _play_users(
    policy: Policy | Mapping[str, Policy], wrap: Wrap, discrete: bool, roles: bool, cell: StandIn
) -> None:
    from mpd2d_env.parallel import parallel_env  # PettingZoo is optional.

    env = wrap(plain := parallel_env.around(cell, discrete=discrete, roles=roles))
    observations, infos = env.reset()
    players = {user: _started(own) for user, own in _by_user(policy, env.agents).items()}
    while True:
        actions = {}
        for user, player in players.items():
            mask = functools.partial(infos[user].get, "action_mask")
            if isinstance(seen := observations[user], np.ndarray) and np.isnan(seen).any():
                raise KnowledgeError(
                    "its wrappers put NaN into an observation, as the whole network's reward is for a local "
                    'agent; if it needs that reward, set the policy\'s attribute knowledge = "central"'
                )
            actions[user] = player(observations[user], mask, env.action_space(user))
            if env is plain and np.size(actions[user]) == 1 and env.action_space(user).shape == (3,):
                raise InputError(
                    "policy: it chooses one number, as parallel_env(discrete=True) asks; give discrete=True"
                )
        observations, _, _, _, infos = env.step(actions)


def _by_user(policy: Policy | Mapping[str, Policy], users: list[str]) -> dict[str, Policy]:
    """Return a policy for each user.

    A policy with `reset()` has state, so each user gets a copy of it. Users share one copy of any other.
    """
    given = policy if isinstance(policy, Mapping) else dict.fromkeys(users, policy)
    shared: dict[int, Policy] = {}
    own = {}
    for user in users:
        if user not in given:
            raise InputError(f"policy: there is none for {user}; give one for every user, or one for all")
        if reset := reset_method(given[user]):
            reset()  # first, since a hidden state that torch is tracking cannot be copied
            own[user] = copy.deepcopy(given[user])
        else:
            if id(given[user]) not in shared:
                shared[id(given[user])] = for_one_episode(given[user])
            own[user] = shared[id(given[user])]
    return own
