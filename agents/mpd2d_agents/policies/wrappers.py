"""Puts a user's Gymnasium wrappers round a stand-in, either newly made or copied with their state."""

import functools
import io
import operator
import pickle
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import cloudpickle
import gymnasium as gym
from gymnasium import wrappers as stock

from mpd2d_agents.policies.stand_in import StandIn, TrainedOn
from mpd2d_env import UserByUser
from mpd2d_env.adapters.autoreset import CellsVectorEnv
from mpd2d_env.errors import InputError
from mpd2d_env.families import family_inside

Wrap = Callable[[Any], Any]
Wrappers = Wrap | Sequence[Wrap]  # The innermost wrapper comes first.

# These wrappers change neither what a policy sees nor what it does, so a copy leaves them out. Some of them
# hold files, and a time limit would cut episodes short.
_BYSTANDERS = (
    "gymnasium.PassiveEnvChecker", "gymnasium.OrderEnforcing", "gymnasium.TimeLimit", "gymnasium.Autoreset",
    "gymnasium.RecordEpisodeStatistics", "gymnasium.RecordVideo", "gymnasium.RenderCollection",
    "gymnasium.HumanRendering", "stable_baselines3.Monitor",
)  # fmt: skip
_STATELESS = (
    "gymnasium.FlattenObservation", "gymnasium.FilterObservation", "gymnasium.NormalizeObservation",
    "gymnasium.TransformObservation", "gymnasium.RescaleObservation", "gymnasium.DtypeObservation",
    "gymnasium.ReshapeObservation", "gymnasium.TransformAction", "gymnasium.ClipAction",
    "gymnasium.RescaleAction", "gymnasium.NormalizeReward", "sb3_contrib.ActionMasker",
    "mpd2d_agents.ScoresAsAction", "mpd2d_env.UserByUser",
)  # fmt: skip


class Stack(NamedTuple):
    """The wrappers that stood between a single environment and a policy in training."""

    wrap: Wrap
    trained_on: TrainedOn | None = None
    keeps_state: bool = True


def given_stack(wrappers: Wrappers | None, name: str = "wrappers") -> Stack:
    """Return the stack that one function makes, or a list of them."""
    each: Any = wrappers if isinstance(wrappers, list | tuple) else [] if wrappers is None else [wrappers]
    for wrap in (wrap for wrap in each if not callable(wrap)):
        raise InputError(
            f"{name}: should be functions or classes that wrap an environment, got "
            f"{type(wrap).__name__}; pass an environment that is already wrapped as env="
        )
    return Stack(functools.partial(built, list(each)))


def copied_stack(env: Any) -> Stack:
    """Return a copy of a live environment's wrappers, with their statistics frozen as they are now."""
    while isinstance(env, gym.vector.VectorWrapper) and (
        class_name(env) in _BYSTANDERS or _only_rewards(env)
    ):
        env = env.env
    if isinstance(env, CellsVectorEnv):
        trained_on = TrainedOn(env.single_observation_space, env.single_action_space)
        return Stack(given_stack([]).wrap, trained_on, False)
    env = env.envs[0] if isinstance(env, gym.vector.SyncVectorEnv) else env
    if not isinstance(env, gym.Env):
        raise InputError(
            f"env: the wrappers of {type(env).__name__} cannot be reproduced for one cell; pass their "
            "equivalents for a single environment as wrappers="
        )
    cell: Any = env.unwrapped
    plain = family_inside(env).environment
    for method in ("reset", "step", "action_masks", "problem"):
        if getattr(type(cell), method, None) is not getattr(plain, method, None):
            raise InputError(
                f"env: an agent plays in a plain {plain.__name__}, and {type(cell).__name__} has a "
                f"{method}() of its own. If that changes observations, masks or actions, pass wrappers that "
                "do the same as wrappers=; if it does not, pass wrappers=[]"
            )
    idle = _copy_around(env, gym.Env())
    for layer in layers(idle):
        if isinstance(layer, stock.NormalizeObservation):
            layer.update_running_mean = False
    n_users = cell.config.n_users if any(isinstance(each, UserByUser) for each in layers(idle)) else None
    is_stateless = all(class_name(each) in _STATELESS or _only_rewards(each) for each in layers(idle))
    trained_on = TrainedOn(cell.observation_space, cell.action_space, n_users)
    return Stack(functools.partial(_on_a_stand_in, idle), trained_on, not is_stateless)


def built(wrappers: Sequence[Wrap], env: Any) -> Any:
    """Return `env` under newly made wrappers."""
    for wrap in wrappers:
        env = wrap(env)
        if env is None:
            name = getattr(wrap, "__name__", wrap)
            raise InputError(f"wrappers: {name} should return the wrapped environment")
    for layer in layers(env):
        if isinstance(layer, stock.NormalizeObservation):
            if layer.obs_rms.count < 1:
                raise InputError(
                    "wrappers: a new NormalizeObservation lacks the statistics that the policy was trained "
                    "with; pass the training environment as env=, or set obs_rms in your wrapping function"
                )
            layer.update_running_mean = False
    return env


def layers(env: Any) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    """Yield the Gymnasium wrappers of an environment, with the outermost first."""
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _only_rewards(wrapper: Any) -> bool:
    """Return whether a wrapper changes the rewards and nothing else."""
    return any(
        type(wrapper).step is kind.step and type(wrapper).reset is kind.reset
        for kind in (gym.RewardWrapper, gym.vector.VectorRewardWrapper)
    )


def _on_a_stand_in(idle: Any, cell: StandIn) -> Any:
    """Return a copy of the wrappers. Those that the task has itself are left to the task."""
    left_out = {name.partition(".")[2] for name in _BYSTANDERS}
    of_the_task = [name for name in (cell.task.wrappers if cell.task else ()) if name not in left_out]
    inner = list(layers(idle))[::-1][: len(of_the_task)]
    if inner and [type(each).__name__ for each in inner] == of_the_task:
        cell.show_task()
        return _copy_replacing(idle, inner[-1], cell)
    return _copy_around(idle, cell)


def _copy_around(env: Any, cell: gym.Env[Any, Any]) -> Any:
    for layer in (env, *reversed(list(layers(env)))):  # After a failure, this finds the innermost culprit.
        try:
            copied = _copy_replacing(layer, env.unwrapped, cell)
        except Exception as error:  # Copying a user's wrapper can raise anything.
            failure = f"{type(layer).__name__} cannot be copied ({type(error).__name__}: {error})"
            if layer is not env:
                break
        else:
            if layer is env:
                return copied
    raise InputError(f"model: {failure}; pass wrappers= instead")


def class_name(thing: Any) -> str:
    """Return the library and the class of an object, as in `gymnasium.TimeLimit`."""
    return f"{type(thing).__module__.partition('.')[0]}.{type(thing).__name__}"


def _copy_replacing(thing: Any, old: object, new: object) -> Any:
    """Return a deep copy that has `new` wherever `old` stood, and that discards what it writes to its files.

    The copy is made by pickling, which, unlike `deepcopy`, also redirects the lambdas in which wrappers hold
    an inner environment.
    """

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            return 0 if thing is old else None

        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, gym.Wrapper) and class_name(thing) in _BYSTANDERS:
                return operator.getitem, ([thing.env], 0)
            return (_Nowhere, ()) if _is_a_log(thing) else super().reducer_override(thing)

    class Reader(pickle.Unpickler):
        def persistent_load(self, place: Any) -> object:
            return new

    Writer(content := io.BytesIO()).dump(thing)
    return Reader(io.BytesIO(content.getvalue())).load()


def _is_a_log(thing: Any) -> bool:
    if isinstance(thing, io.IOBase) and not isinstance(thing, io.StringIO | io.BytesIO):
        return thing.closed or thing.writable()
    return class_name(thing) in ("_csv.writer", "stable_baselines3.ResultsWriter")


class _Nowhere:
    """Takes the place of a log in a copy, and discards what is written to it."""

    closed = False

    def write(self, *_: Any) -> None:
        pass

    flush = close = writelines = writerow = writerows = write_row = write
