"""The usual loops play one policy in a Gymnasium environment, or a policy per user in a PettingZoo one."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mpd2d_agents.imported.loop import LoopAgent
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_agents.imported.state import without_a_past
from mpd2d_agents.imported.wrappers import CopiedWrappers, Wrap, built
from mpd2d_env import InputError, Problem
from mpd2d_env.errors import KnowledgeError
from mpd2d_env.families import family_posing
from mpd2d_env.plugins import as_function, reset_method

Policy = Callable[..., Any]  # A policy maps an observation to an action.
_MASK_NAMES = ("action_masks", "action_mask", "mask")


class PolicyAgent(LoopAgent):
    """An agent that plays a policy under the wrappers that `wrap` puts round an environment."""

    def __init__(self, policy: Policy, wrap: Wrap) -> None:
        super().__init__(functools.partial(_play, policy, wrap))
        self.policy, self._wrap = policy, wrap

    def stand_in(self, problem: Problem) -> Any:
        if isinstance(self._wrap, CopiedWrappers):
            return self._wrap.stand_in(problem)
        return super().stand_in(problem)


class Player:
    """A player calls a policy with what it takes, and converts its action for the environment."""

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
        player, (observation, _), ended = _started(without_a_past(policy)), env.reset(), False
        while not ended:
            action = player(observation, lambda: env.get_wrapper_attr("action_masks")(), env.action_space)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated


def play_users(
    policy: Policy | Mapping[str, Policy], wrappers: list[Wrap], discrete: bool, roles: bool, cell: StandIn
) -> None:
    parallel = family_posing(cell.problem()).part("parallel_environment")
    env = built(wrappers, parallel.around(cell, discrete=discrete, roles=roles))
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
            if not wrappers and np.size(actions[user]) == 1 and env.action_space(user).shape == (3,):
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
            reset()  # This comes first, since a hidden state that torch is tracking cannot be copied.
            own[user] = copy.deepcopy(given[user])
        else:
            if id(given[user]) not in shared:
                shared[id(given[user])] = without_a_past(given[user])
            own[user] = shared[id(given[user])]
    return own
