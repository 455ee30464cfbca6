"""Makes an agent of a user's Stable-Baselines3 (SB3) model, for the whole cell or for each user."""

import contextlib
import copy
import functools
import gc
import inspect
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
import sb3_contrib as contrib
import stable_baselines3 as sb3
import torch
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, iterate
from gymnasium.wrappers import FlattenObservation
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecNormalize,
    unwrap_vec_normalize,
)

from mpd2d_agents.policies.stand_in import PolicyAgent, SharedPolicyAgent, StandIn, TrainedOn, check_space
from mpd2d_agents.policies.wrappers import Stack, Wrap, Wrappers, copied_stack, given_stack
from mpd2d_agents.scores import ScoresAsAction
from mpd2d_agents.vec_env import SB3UserVecEnv, SB3VecEnv
from mpd2d_baselines import Agent
from mpd2d_env import UserByUser
from mpd2d_env.errors import InputError
from mpd2d_env.per_user.roles import Roles
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_env.spectrum.views import SubchannelRoles

_FOR_LEARNING = (
    "env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger", "_episode_storage",
    "learning_rate", "lr_schedule", "clip_range", "clip_range_vf",
)  # fmt: skip
# Each also reads the zips of those that share its policy: PPO those of A2C and TRPO, and TD3 those of DDPG.
_ALGORITHMS: tuple[Any, ...] = (
    contrib.RecurrentPPO, contrib.QRDQN, contrib.TQC, contrib.CrossQ, contrib.ARS, sb3.DQN, sb3.SAC, sb3.TD3,
)  # fmt: skip
_FLAGS = ("present", "wifi_was_on", "downlink_flow", "uplink_flow", "d2d_flow")  # always 0 or 1
_PROBE = "_mpd2d_probe"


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
        env = env if vec_wrappers is None else given_stack(vec_wrappers, "vec_wrappers").wrap(users())
        return shared_by_users(model, env, deterministic)
    if wrappers is not None or vec_wrappers is not None:
        if env is not None:
            raise InputError("give wrappers or env, not both: env has its wrappers already")
        inner = given_stack(wrappers)
        return ModelAgent(model, inner, given_stack(vec_wrappers, "vec_wrappers").wrap, deterministic)
    env, outer = model.get_env() if env is None else env, list[Wrap]()
    _check_statistics(model, env)
    is_stock = type(model).predict.__module__.startswith(("stable_baselines3", "sb3_contrib"))
    keeps_state = hasattr(model.policy, "lstm_actor") or not is_stock
    while isinstance(env, VecEnvWrapper):
        if not isinstance(env, vec_env.VecMonitor | vec_env.VecCheckNan | vec_env.VecVideoRecorder):
            outer.insert(0, _rebuilder_of(env))
            keeps_state |= type(env) is VecFrameStack
        env = env.venv
    stack = _stack_of_a_zip(model) if env is None else _stack_in(env)
    stack = stack._replace(keeps_state=keeps_state or stack.keeps_state)
    return ModelAgent(model, stack, given_stack(outer).wrap, deterministic)


class ModelAgent(PolicyAgent):
    """Plays a model under its Gymnasium wrappers, a `DummyVecEnv`, and the wrappers of that."""

    def __init__(self, model: BaseAlgorithm, stack: Stack, outer: Wrap, deterministic: bool) -> None:
        self._wrapped = functools.partial(_wrapped, light := _for_acting(model), stack.wrap, outer)
        loop = functools.partial(_play, light, self._wrapped, deterministic)
        super().__init__(model.policy, loop, stack.trained_on, stack.keeps_state)

    def check_fit(self, problem: Any) -> None:
        self._wrapped(StandIn(problem, self._trained_on))


def _wrapped(model: BaseAlgorithm, inner: Wrap, outer: Wrap, cell: StandIn) -> VecEnv:
    """Return the stand-in as the model saw it: with all of the cell's keys, or those that every cell has."""
    try:
        return _fitted(model, inner, outer, cell)
    except InputError:
        cell.show_basic_keys()
        with contextlib.suppress(InputError):
            return _fitted(model, inner, outer, cell)
        raise


def _fitted(model: BaseAlgorithm, inner: Wrap, outer: Wrap, cell: StandIn) -> VecEnv:
    try:
        env = inner(cell)
        venv = outer(env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env]))
    except AssertionError as error:  # SB3 asserts, for example, that statistics have the right shape.
        raise InputError(
            f"model: its wrappers do not fit ({error}); it needs the {cell.family.shaping} of its training"
        ) from None
    if not isinstance(venv, VecEnv):
        raise InputError(f"vec_wrappers: should give a VecEnv, got {type(venv).__name__}")
    if normaliser := _check_statistics(model, venv):
        normaliser.training = False
    check_space("observations", model.observation_space, venv.observation_space, cell.family)
    check_space("actions", model.action_space, venv.action_space, cell.family)
    return venv


def _play(model: Any, wrapped: Callable[[StandIn], VecEnv], deterministic: bool, cell: StandIn) -> None:
    venv, masked = wrapped(cell), _takes_masks(model)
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


# What stood between the environment and the model


def _rebuilder_of(layer: VecEnvWrapper) -> Wrap:
    """Return a function that wraps a `VecEnv` of one cell as `layer` wraps its own."""
    if type(layer) is VecNormalize:
        return FrozenNormaliser(layer)
    if type(layer) is vec_env.VecExtractDictObs:
        return functools.partial(vec_env.VecExtractDictObs, key=layer.key)
    if type(layer) is not VecFrameStack:
        raise _not_reproducible(layer)
    parts = getattr(layer.stacked_obs, "sub_stacked_observations", {None: layer.stacked_obs})
    orders: Any = {key: "first" if part.channels_first else "last" for key, part in parts.items()}
    order = orders.get(None, orders)
    return functools.partial(VecFrameStack, n_stack=layer.stacked_obs.n_stack, channels_order=order)


def _stack_in(env: Any) -> Stack:
    """Return the Gymnasium wrappers of the first cell."""
    if isinstance(env, SB3VecEnv):
        return copied_stack(env.cells)._replace(wrap=given_stack([ScoresAsAction] * env.scores).wrap)
    if isinstance(env, DummyVecEnv):
        return copied_stack(env.envs[0])
    if isinstance(env, vec_env.SubprocVecEnv):
        try:
            env.set_attr(_PROBE, _Probe(), 0)
            found = pickle.loads(env.env_method(_PROBE, indices=0)[0])
        except (OSError, EOFError):
            raise InputError(
                "model: its SubprocVecEnv is closed, so the wrappers inside it are not known; make the agent "
                "before closing it, or give agent_from_model those wrappers, or wrappers=[] for none"
            ) from None
        if isinstance(found, Exception):
            raise found
        return found
    if isinstance(env, VecEnv):
        raise _not_reproducible(env)
    return copied_stack(env)


class _Probe:
    """Copies the wrappers inside a `SubprocVecEnv` worker, whose own pickling fails on lambdas."""

    def __call__(self) -> bytes:
        try:
            holders = (each for each in gc.get_objects() if issubclass(type(each), gym.Env))
            env = next(each for each in holders if vars(each).get(_PROBE) is self)
            delattr(env, _PROBE)
            return cloudpickle.dumps(copied_stack(env))
        except Exception as error:  # An exception that escaped would end the user's worker.
            return pickle.dumps(InputError(str(error)))


def _not_reproducible(layer: VecEnv) -> InputError:
    if type(layer).__module__.startswith("supersuit"):
        advice = "for a policy per user, call agent_from_user_policy"
    else:
        advice = (
            "pass the functions that build it to agent_from_model as wrappers= and vec_wrappers=, or "
            "wrappers=[] if it changes neither observations nor actions"
        )
    return InputError(f"model: its {type(layer).__name__} cannot be reproduced for one cell; {advice}")


def _stack_of_a_zip(model: BaseAlgorithm) -> Stack:
    """Return the stack of a model without its environment, as far as the kinds of its spaces tell it."""
    keys = TrainedOn(model.observation_space) if isinstance(model.observation_space, spaces.Dict) else None
    last = vars(model).get("_last_obs")
    wrap = functools.partial(_as_in_a_zip, model.observation_space, model.action_space, last)
    return Stack(wrap, keys, False)


def _as_in_a_zip(observations: gym.Space[Any], actions: gym.Space[Any], last: Any, cell: StandIn) -> Any:
    env: Any = cell
    if cell.family is MODE_SELECTION and not isinstance(actions, spaces.MultiDiscrete):
        env = UserByUser(env) if isinstance(actions, spaces.Discrete) else ScoresAsAction(env)
    if isinstance(observations, spaces.Box) and env.observation_space.shape is None:
        env = FlattenObservation(env)
    if last is not None and env.observation_space == observations:  # A wrapper may have kept the space.
        seen = row = next(iterate(batch_space(observations, 1), last))
        if isinstance(env, UserByUser):
            seen = {key: row[at] for key, at in env.columns.items()}
        elif not isinstance(row, dict):
            seen = spaces.unflatten(cell.observation_space, row)
        flags = [seen[key] for key in _FLAGS if isinstance(seen, dict) and key in seen]
        if not (observations.contains(row) and all(np.isin(each, (0, 1)).all() for each in flags)):
            raise InputError(
                "model: it saw other numbers than the environment gives, as under a wrapper that scales "
                "them; give agent_from_model the wrappers of training, and in a command name that agent as "
                "module:object"
            )
    return env


def model_from_zip(path: Path) -> BaseAlgorithm:
    """Load a zip, which does not say which algorithm saved it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # The warnings concern only learning.
            data: Any = load_from_zip_file(path, device="cpu")[0]
            policy = data["policy_class"]
            fitting = (each for each in _ALGORITHMS if issubclass(policy, (*each.policy_aliases.values(),)))
            is_maskable = issubclass(policy, MaskableActorCriticPolicy)
            algorithm = contrib.MaskablePPO if is_maskable else next(fitting, sb3.PPO)
            return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path}: is no zip of PPO or another algorithm of SB3 or SB3-Contrib ({type(error).__name__}: "
            f"{error})"
        ) from None


# `VecNormalize`, whose statistics are not saved with a model


def _check_statistics(model: BaseAlgorithm, env: Any) -> VecNormalize | None:
    """Return any `VecNormalize` of `env`. Refuse a model that would see other numbers than it did."""
    normaliser = unwrap_vec_normalize(env) if isinstance(env, VecEnv) else None
    statistics: Any = normaliser.obs_rms if normaliser and normaliser.norm_obs else {}
    by_key = statistics.values() if isinstance(statistics, dict) else [statistics]
    is_new = any(each.count < 1 for each in by_key)
    if is_new or (normaliser is None and _saw_normalised(model)):
        cause = (
            "its new VecNormalize lacks the statistics of training"
            if is_new
            else "it was trained under VecNormalize, whose statistics are not in the model"
        )
        raise InputError(
            f"model: {cause}; give them to agent_from_model beside any wrappers=, as in "
            "vec_wrappers=lambda venv: VecNormalize.load(path, venv), and in a command name that agent as "
            "module:object"
        )
    return normaliser


def _saw_normalised(model: Any) -> bool:
    """Return whether a model was trained on normalised observations.

    A model keeps its last observation, and may keep that observation as it was before normalising. An
    on-policy model keeps the second only under `VecNormalize`. That wrapper may have scaled just the rewards,
    and then the last observation is within the bounds of the space.
    """
    last, original = vars(model).get("_last_obs"), vars(model).get("_last_original_obs")
    space = model.observation_space
    if original is None or (last is not None and _is_bounded(space) and _within(space, last)):
        return False
    if isinstance(model, OffPolicyAlgorithm):
        return last is not None and _within(space, original) and not _within(space, last)
    return True


def _is_bounded(space: Any) -> bool:
    parts = space.values() if isinstance(space, spaces.Dict) else [space]
    return all(part.is_bounded() for part in parts if isinstance(part, spaces.Box))


def _within(space: Any, batch: Any) -> bool:
    if isinstance(space, spaces.Dict):
        return all(_within(part, batch[key]) for key, part in space.items())
    return not isinstance(space, spaces.Box) or bool(np.all((space.low <= batch) & (batch <= space.high)))


class FrozenNormaliser:
    """A copy of a `VecNormalize` as it is now, without its environment."""

    def __init__(self, normaliser: VecNormalize) -> None:
        self._state = copy.deepcopy(normaliser.__getstate__()) | {"training": False}

    def alone(self) -> VecNormalize:
        normaliser = VecNormalize.__new__(VecNormalize)
        normaliser.__setstate__(dict(self._state))
        return normaliser

    def __call__(self, venv: VecEnv) -> VecNormalize:
        normaliser = self.alone()
        normaliser.set_venv(venv)
        return normaliser


# A policy for each user, or one for all


def shared_by_users(model: BaseAlgorithm, env: Any = None, deterministic: bool = True) -> SharedPolicyAgent:
    """Return the agent of a model that was trained on `SB3UserVecEnv`, under any `VecNormalize` of `env`."""
    if not _users_of(model):
        raise InputError("policy: this model was not trained on SB3UserVecEnv; give it to agent_from_model")
    frames = spaces.flatdim(model.observation_space) / spaces.flatdim(Roles().observation_space())
    is_stacked = model.action_space == Roles().action_space() and frames > 1 and frames % 1 == 0
    if is_stacked or not deterministic or hasattr(model.policy, "lstm_actor"):
        raise InputError(
            "model: a policy for all users is played by its likeliest actions, without memory, and under no "
            "wrapper but VecNormalize; for any other way, give agent_from_shared_policy your own function"
        )
    return SharedPolicyAgent(UserModel(model, env))


def _users_of(model: BaseAlgorithm) -> Callable[[], SB3UserVecEnv] | None:
    """Return what makes an environment with the model's spaces, if it is one policy for all users."""
    if model.action_space == Roles().action_space():
        return functools.partial(SB3UserVecEnv, n_users=1)
    if parameters := SubchannelRoles.parameters_behind(model.observation_space, model.action_space):
        return functools.partial(SB3UserVecEnv, "MPD2D-Spectrum-v0", **parameters)
    return None


class UserModel:
    """A model as the policy of one user or of all at once, under its `VecNormalize` if it has one."""

    def __init__(self, model: BaseAlgorithm, env: Any = None) -> None:
        normaliser = _check_statistics(model, env or model.get_env())
        self._model: Any = _for_acting(model)
        self.width = spaces.flatdim(model.observation_space)
        self._normaliser, self._state = normaliser and FrozenNormaliser(normaliser), None

    def reset(self) -> None:
        self._state = None

    def __call__(self, observation: Any, action_mask: Any = None) -> Any:
        trained, actions, masks = self._model.observation_space.shape, self._model.action_space, {}
        if np.shape(observation)[-len(trained) :] != trained:
            raise InputError(
                f"policy: it was trained on observations of shape {trained}, and a user's have shape "
                f"{np.shape(observation)[-1:]}; it needs the wrappers and the spaces of its training"
            )
        # The observation's length cannot show the choices, since more slots can add as much as traffic does.
        masked_kind = spaces.MultiDiscrete if isinstance(action_mask, tuple) else spaces.Discrete
        if action_mask is not None and isinstance(actions, masked_kind):
            if (n_choices := np.hstack(action_mask).size) != spaces.flatdim(actions):
                raise InputError(
                    f"policy: it was trained on {spaces.flatdim(actions)} choices, and a user has "
                    f"{n_choices}; it needs the {MODE_SELECTION.shaping} of its training"
                )
            masks = {"action_masks": np.hstack(action_mask)} if _takes_masks(self._model) else {}
        if self._normaliser:
            observation = self._normaliser.alone().normalize_obs(observation)
        action, self._state = self._model.predict(observation, state=self._state, deterministic=True, **masks)
        return action

    def __deepcopy__(self, memo: Any) -> "UserModel":
        return copy.copy(self)  # The users share the network.


def _takes_masks(model: Any) -> bool:
    return "action_masks" in inspect.signature(model.predict).parameters


def _for_acting(model: BaseAlgorithm) -> BaseAlgorithm:
    """Return a copy that shares the model's policy, without the environment, buffers and logs."""
    light = copy.copy(model)
    for name in _FOR_LEARNING:
        setattr(light, name, None)
    return light
