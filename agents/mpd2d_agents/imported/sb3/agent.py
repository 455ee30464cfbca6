"""This module plays a user's SB3 model as an agent for the whole cell, or as the policy of one user."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from mpd2d_agents.imported.loop import LoopAgent
from mpd2d_agents.imported.sb3.normalising import (
    FrozenNormaliser,
    check_statistics,
    is_untrained,
    saw_normalised,
)
from mpd2d_agents.imported.sb3.stacks import GivenStack, KnownStack, Stack
from mpd2d_agents.imported.sb3.unknown_stack import describe_mismatch
from mpd2d_agents.imported.shared_policy import Likeliest, SharedPolicyAgent
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_agents.imported.wrappers import Wrappers, built, listed
from mpd2d_agents.user_vec_env import SB3UserVecEnv
from mpd2d_baselines import Agent
from mpd2d_env import InputError, Problem
from mpd2d_env.per_user.roles import Roles
from mpd2d_env.spectrum.roles import SubchannelRoles

_FOR_LEARNING = (
    "env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger", "_episode_storage",
    "learning_rate", "lr_schedule", "clip_range", "clip_range_vf",
)  # fmt: skip


def agent_from_model(
    model: BaseAlgorithm,
    wrappers: Wrappers | None = None,
    vec_wrappers: Wrappers | None = None,
    *,
    env: Any = None,
    deterministic: bool = True,
) -> Agent:
    """Make an agent of a Stable-Baselines3 model that was trained on an MPD2D environment.

    A model that still has its environment brings its wrappers along, with their statistics frozen as they are
    now. A recurrent model keeps its state through an episode, and a maskable one gets the masks.

    Args:
        model: The model, such as a `PPO`.
        wrappers: A function that wraps the result of `gym.make` as in training, or a list of them with the
            innermost first. A model needs this if it has lost its environment, as one from a zip has.
        vec_wrappers: Such functions for the `VecEnv`, for example `lambda venv: VecNormalize.load(path,
            venv)`.
        env: An environment or `VecEnv` that is wrapped as in training, in place of both kinds of wrappers.
        deterministic: Whether the model takes its likeliest action, as in `predict`. If it does not, the
            agent's random generator decides its draws.

    Returns:
        An agent that decides as the model acts in its own loop.
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(f"model: should be an SB3 model, such as a PPO, got {type(model).__name__}")
    if wrappers is None and (users := _users_of(model)):
        if vec_wrappers is not None:
            env = built(listed(vec_wrappers, "vec_wrappers"), users())
        return shared_by_users(model, env, deterministic)
    stack: Stack
    if wrappers is not None or vec_wrappers is not None:
        if env is not None:
            raise InputError("give wrappers or env, not both: env has its wrappers already")
        given = listed(wrappers, "wrappers"), listed(vec_wrappers, "vec_wrappers")
        stack = GivenStack(*given, model.observation_space)
    else:
        env = model.get_env() if env is None else env
        check_statistics(
            unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None, saw_normalised(model)
        )
        stack = KnownStack(model if env is None else env)
    return ModelAgent(_for_acting(model), stack, deterministic)


def shared_by_users(model: BaseAlgorithm, env: Any = None, deterministic: bool = True) -> SharedPolicyAgent:
    """Return the agent of a model that was trained on `SB3UserVecEnv`, under any `VecNormalize` of `env`."""
    if not _users_of(model):
        raise InputError("policy: this model was not trained on SB3UserVecEnv; give it to agent_from_model")
    roles = Roles({})
    is_stacked = (
        model.action_space == roles.action_space()
        and model.observation_space.shape != roles.observation_space().shape
    )
    if is_stacked or not deterministic or hasattr(model.policy, "lstm_actor"):
        raise InputError(
            "model: a policy for all users is played by its likeliest actions, without memory, and under no "
            "wrapper but VecNormalize; for any other way, give agent_from_shared_policy your own function"
        )
    return SharedPolicyAgent(Likeliest(_for_acting(model), _normaliser_of(model, env)))


def _users_of(model: BaseAlgorithm) -> Callable[[], SB3UserVecEnv] | None:
    """Return what makes an environment with the model's spaces, if it is one policy for all users."""
    if model.action_space == Roles({}).action_space():
        return functools.partial(SB3UserVecEnv, n_users=1)
    if parameters := SubchannelRoles.parameters_behind(model.observation_space, model.action_space):
        return functools.partial(SB3UserVecEnv, "MPD2D-Spectrum-v0", **parameters)
    return None


def _normaliser_of(model: BaseAlgorithm, env: Any = None) -> FrozenNormaliser | None:
    normaliser = unwrap_vec_normalize(env) if isinstance(env, VecEnv) else model.get_vec_normalize_env()
    if saw_normalised(model) and (normaliser is None or is_untrained(normaliser)):
        raise InputError(
            "policy: it was trained under VecNormalize, whose statistics are not in the model; load it "
            "with env=VecNormalize.load(path, venv)"
        )
    return FrozenNormaliser(normaliser) if normaliser else None


class UserModel:
    """An SB3 model as the policy of one user of `parallel_env`, under its `VecNormalize` if it has one."""

    def __init__(self, model: BaseAlgorithm) -> None:
        self._model: Any = _for_acting(model)
        self._normaliser = _normaliser_of(model)
        self._state = None

    def reset(self) -> None:
        self._state = None

    def __call__(self, observation: Any, action_mask: Any) -> Any:
        if np.shape(observation) != self._model.observation_space.shape:
            raise InputError(
                f"policy: it was trained on observations of shape {self._model.observation_space.shape}, "
                f"and a user's have shape {np.shape(observation)}; pass the wrappers of training, and check "
                "max_neighbours, n_sites, traffic, deadline_s and link_setup_s"
            )
        _check_choices(self._model.action_space, action_mask)
        if self._normaliser:
            observation = self._normaliser.alone().normalize_obs(observation)
        masks = {"action_masks": np.hstack(action_mask)} if _takes_masks(self._model) else {}
        action, self._state = self._model.predict(observation, state=self._state, deterministic=True, **masks)
        return action

    def __deepcopy__(self, memo: Any) -> "UserModel":
        return copy.copy(self)  # The users share the network.


class ModelAgent(LoopAgent):
    def __init__(self, model: BaseAlgorithm, stack: Stack, deterministic: bool) -> None:
        is_recurrent = hasattr(model.policy, "lstm_actor") or not _is_stock(type(model).predict)
        loop = functools.partial(_play, model, stack, deterministic)
        super().__init__(loop, keeps_state=is_recurrent or stack.keeps_state)
        self._model, self._stack = model, stack

    @property
    def policy(self) -> torch.nn.Module:
        return self._model.policy

    def stand_in(self, problem: Problem) -> StandIn:
        return self._stack.stand_in(problem)


def _check_choices(actions: spaces.Space[Any], mask: Any) -> None:
    """Refuse a model that was trained with another number of choices for a user.

    The observation's length cannot show that, since more slots can add as much as the keys of traffic do.
    """
    if mask is None or isinstance(mask, tuple) != isinstance(actions, spaces.MultiDiscrete):
        return
    if isinstance(actions, spaces.Box):  # A wrapper has replaced the choices, so they cannot be counted.
        return
    if (n_choices := np.hstack(mask).size) != spaces.flatdim(actions):
        raise InputError(
            f"policy: it was trained on {spaces.flatdim(actions)} choices, and a user has {n_choices}; check "
            "max_neighbours, n_sites, traffic, deadline_s and link_setup_s"
        )


def _takes_masks(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def _is_stock(method: Callable[..., Any]) -> bool:
    return method.__module__.partition(".")[0] in ("stable_baselines3", "sb3_contrib")


def _for_acting(model: BaseAlgorithm) -> BaseAlgorithm:
    """Return a copy that shares the model's policy, without the environment, buffers and logs."""
    light = copy.copy(model)
    for name in _FOR_LEARNING:
        setattr(light, name, None)
    return light


def _play(model: Any, stack: Stack, deterministic: bool, cell: StandIn) -> None:
    venv: VecEnv = stack.around(cell)
    if mismatch := describe_mismatch(model, venv, cell):
        raise InputError(mismatch)
    check_statistics(unwrap_vec_normalize(venv), saw_normalised(model))
    masked = _takes_masks(model)
    observation, state, starts = venv.reset(), None, np.ones(1, np.bool_)
    while True:
        masks = {"action_masks": venv.env_method("action_masks")[0]} if masked else {}
        with torch.random.fork_rng(devices=[], enabled=not deterministic):
            if not deterministic:
                torch.manual_seed(int(cell.np_random.integers(2**62)))
            action, state = model.predict(
                observation, state=state, episode_start=starts, deterministic=deterministic, **masks
            )
        observation, _, starts, _ = venv.step(action)
