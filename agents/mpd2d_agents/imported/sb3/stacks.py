"""A *stack* is all that stands between a cell and an SB3 model: wrappers, a `VecEnv`, and its wrappers."""

import functools
import gc
import pickle
from collections.abc import Sequence
from typing import Any, Protocol

import cloudpickle
import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from mpd2d_agents.imported.copying import copy_replacing
from mpd2d_agents.imported.keys import cell_in_words, keys_behind
from mpd2d_agents.imported.plain_stand_in import stand_in_for
from mpd2d_agents.imported.sb3.normalising import FrozenNormaliser, check_statistics
from mpd2d_agents.imported.sb3.unknown_stack import InferredWrappers
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_agents.imported.wrappers import CopiedWrappers, Wrap, built
from mpd2d_agents.scores import ScoresAsAction
from mpd2d_agents.vec_env import SB3VecEnv
from mpd2d_env import InputError, Problem
from mpd2d_env.spaces import ExtraKeys

_BYSTANDERS = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
_OF_EVERY_VEC_ENV = ("venv", "class_attributes", "num_envs", "reset_infos", "_seeds", "_options")
_PROBE = "_mpd2d_probe"


class Stack(Protocol):
    keeps_state: bool

    def stand_in(self, problem: Problem) -> StandIn:
        """Return the stand-in for an episode that starts with this problem."""

    def around(self, cell: StandIn) -> VecEnv:
        """Return the stand-in under fresh wrappers."""


class GivenStack:
    """A stack that the user's own functions build."""

    keeps_state = True

    def __init__(self, wrappers: Sequence[Wrap], vec_wrappers: Sequence[Wrap], seen: gym.Space[Any]) -> None:
        self._wrappers, self._vec_wrappers, self._seen = wrappers, vec_wrappers, seen

    def stand_in(self, problem: Problem) -> StandIn:
        """Return a stand-in with the keys for which the wrappers give the model's space, if there are any."""
        if not isinstance(problem, Problem):
            return stand_in_for(problem)
        config = problem.env_config
        keys = keys_behind(
            self._seen,
            lambda keys: self._built(StandIn(config, keys)).observation_space,
            ExtraKeys.of(config),
        )
        return StandIn(config, keys)

    def around(self, cell: StandIn) -> VecEnv:
        try:
            venv = self._built(cell)
        except AssertionError as error:  # SB3 asserts, for example, that statistics have the right shape.
            raise InputError(
                f"model: its wrappers do not fit a cell with {cell_in_words(cell.config)} ({error}); the "
                "cell and the wrappers should be those of training"
            ) from None
        layer = venv
        while isinstance(layer, VecEnvWrapper):
            if isinstance(layer, VecNormalize):
                check_statistics(layer, was_normalised=True)
                layer.training = False
            layer = layer.venv
        return venv

    def _built(self, cell: StandIn) -> VecEnv:
        env = built(self._wrappers, cell)
        venv = built(self._vec_wrappers, env if isinstance(env, VecEnv) else DummyVecEnv([lambda: env]))
        if not isinstance(venv, VecEnv):
            raise InputError(f"vec_wrappers: should give a VecEnv, got {type(venv).__name__}")
        return venv


class KnownStack:
    """A stack that is copied from a live environment, or inferred from a model that is given in its place."""

    def __init__(self, env: Any) -> None:
        self._vec_wrappers: list[Wrap] = []
        self.keeps_state = False
        while isinstance(env, VecEnvWrapper):
            if type(env) not in _BYSTANDERS:
                self._vec_wrappers.insert(0, _rebuilder_of(env))
                self.keeps_state |= type(env) not in (VecNormalize, vec_env.VecExtractDictObs)
            env = env.venv
        self._wrappers = _wrappers_in(env)
        self.keeps_state |= self._wrappers.keeps_state

    def stand_in(self, problem: Problem) -> StandIn:
        return self._wrappers.stand_in(problem)

    def around(self, cell: StandIn) -> VecEnv:
        return built(self._vec_wrappers, DummyVecEnv([lambda: self._wrappers(cell)]))


def _rebuilder_of(layer: VecEnvWrapper) -> Wrap:
    """Return a function that wraps a `VecEnv` of one cell as `layer` wraps its own."""
    if type(layer) is VecNormalize:
        return FrozenNormaliser(layer)
    if type(layer) is VecFrameStack:
        stacked = layer.stacked_obs
        order: Any = (
            _channels_order(stacked)
            if hasattr(stacked, "channels_first")
            else {key: _channels_order(part) for key, part in stacked.sub_stacked_observations.items()}
        )
        return functools.partial(VecFrameStack, n_stack=stacked.n_stack, channels_order=order)
    if not isinstance(layer.venv, VecEnv) or isinstance(layer, VecNormalize | VecFrameStack):
        raise _not_reproducible(layer)
    own = {name: value for name, value in vars(layer).items() if name not in _OF_EVERY_VEC_ENV}
    sizes = [len(value) for value in own.values() if isinstance(value, list | np.ndarray) and np.ndim(value)]
    if layer.num_envs > 1 and layer.num_envs in sizes:  # It seems to keep state for each cell.
        raise _not_reproducible(layer)
    try:
        return functools.partial(_copied, type(layer), copy_replacing(own, layer.venv, None))
    except Exception:  # Copying a user's wrapper can raise anything.
        raise _not_reproducible(layer) from None


def _copied(kind: type[VecEnvWrapper], own: dict[str, Any], venv: VecEnv) -> VecEnvWrapper:
    layer = kind.__new__(kind)
    VecEnvWrapper.__init__(layer, venv)
    vars(layer).update(copy_replacing(own, object(), None))
    return layer


def _channels_order(stacked: Any) -> str:
    return "first" if stacked.channels_first else "last"


def _wrappers_in(env: Any) -> CopiedWrappers | InferredWrappers:
    """Return the Gymnasium wrappers of the first cell."""
    if isinstance(env, BaseAlgorithm):
        return InferredWrappers(env)
    if isinstance(env, SB3VecEnv):
        cell = StandIn(env.cells.config)
        return CopiedWrappers(ScoresAsAction(cell) if env.scores else cell)
    if isinstance(env, DummyVecEnv):
        return CopiedWrappers(env.envs[0])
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
    return CopiedWrappers(env)


class _Probe:
    """A probe copies the wrappers inside a `SubprocVecEnv` worker, whose own pickling fails on lambdas."""

    def __call__(self) -> bytes:
        try:
            holders = (each for each in gc.get_objects() if issubclass(type(each), gym.Env))
            env = next(each for each in holders if vars(each).get(_PROBE) is self)
            delattr(env, _PROBE)
            return cloudpickle.dumps(CopiedWrappers(env))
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
