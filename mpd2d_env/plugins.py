"""Users' own path loss, mobility and reward: their signatures, their loading and the checks of answers."""

import copy
import functools
import importlib
import inspect
import math
import operator
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.model.tables import REWARDS
from mpd2d_env.outcome import Outcome
from mpd2d_env.problem import Problem
from mpd2d_env.settings.base import MAX_DISTANCE_M, Parameters
from mpd2d_env.settings.config import Config

_ARGUMENTS = {
    "path_loss": ("positions_m", "config"),
    "mobility": ("config", "rng"),
    "reward": ("problem", "outcome"),
}
# Each model's own random stream under an episode's key.
_STREAMS = {"mobility": 0, "path_loss": 1, "reward": 2}
_GENERATOR_NAME = re.compile(r"\w*rng|(np_)?rand(om)?(_state|_generator)?|gen(erator)?")


class PathLoss(Protocol):
    """A model of path loss: a function or callable object with this signature."""

    def __call__(self, positions_m: Floats, config: Config, /) -> ArrayLike:
        """Compute the loss between every two nodes.

        A model that takes a third argument, `rng`, gets a generator of its own that the episode's seed
        decides. With several sites it is called once for each, with that site as the eNB.

        Args:
            positions_m: The nodes' positions in metres, with shape (N + 1, 2) and the eNB first.
            config: The environment's parameters.

        Returns:
            The loss in dB from the row's node to the column's, with shape (N + 1, N + 1). The diagonal is
                ignored, and an infinite loss blocks a link.
        """


class Mobility(Protocol):
    """A model of mobility: a function or callable object with this signature."""

    def __call__(self, config: Config, rng: np.random.Generator, /) -> ArrayLike:
        """Compute where the users are throughout one episode.

        Args:
            config: The environment's parameters.
            rng: A generator that the episode's seed decides.

        Returns:
            Positions in metres, with shape (frames, n_users, 2) and a frame for each interval. NaN empties a
                seat, and whoever takes it next is a new arrival. With fewer frames than `n_intervals` the
                episode is shorter.
        """


class Reward(Protocol):
    """A reward of your own: a function or callable object with this signature."""

    def __call__(self, problem: Problem, outcome: Outcome, /) -> float:
        """Return one interval's reward as one finite number. Like `PathLoss`, it may also take `rng`.

        Args:
            problem: The interval that was decided.
            outcome: What the applied allocation yielded.
        """


def load_object(name: str, field: str) -> Any:
    """Import `module:object`. A module in the working directory is found, as under `python -m`."""
    module, _, attribute = name.partition(":")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        imported = importlib.import_module(module)
    except Exception as error:  # whatever the user's module raises
        raise InputError(f"{field}: cannot import {module!r}: {type(error).__name__}: {error}") from error
    try:
        return operator.attrgetter(attribute)(imported)
    except AttributeError:
        raise InputError(f"{field}: the module {module!r} has no {attribute!r}") from None


def as_function(found: Any, label: str, *arguments: str) -> Callable[..., Any]:
    """Return `found` as a callable that takes these arguments, or refuse it. A class is instantiated."""
    function = _instance(found, label)
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError as error:
        raise InputError(f"{label} should be a function of ({', '.join(arguments)}): {error}") from None
    except ValueError:  # compiled functions need not tell their signature
        pass
    return function


def _instance(found: Any, label: str) -> Any:
    try:
        return found() if isinstance(found, type) else found
    except Exception as error:  # whatever the user's class raises
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{label} cannot be made without arguments: {cause}") from error


def reset_method(thing: object) -> Callable[[], Any] | None:
    """Return the method `reset()` of a user's model or agent, if it has one that needs no arguments."""
    reset = getattr(thing, "reset", None)
    try:
        inspect.signature(reset).bind()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return reset


class OwnModel:
    """A user's model for one cell, with its random generator for the present episode."""

    rng: np.random.Generator

    def __init__(self, found: Any, field: str) -> None:
        self._function, self._stream = _instance(found, f"{field}: it"), _STREAMS[field]
        self._generator = _generator_parameter(self._function, field)
        as_function(self._with(None), f"{field}: it", *_ARGUMENTS[field])

    def start_episode(self, key: int, site: int = 0) -> None:
        stream = self._stream + len(_STREAMS) * site
        self.rng = np.random.default_rng([key, stream] if stream else key)
        if reset := reset_method(self._function):
            reset()

    def __call__(self, first: Any, second: Any) -> Any:
        return self._with(self.rng)(first, second)

    def trial(self, problem: Any, outcome: Any) -> float:
        """Return the reward that an outcome would earn now, and leave the model's state and draws alone."""
        return reward_from(self.copy(), problem, outcome)

    def copy(self) -> "OwnModel":
        try:
            return copy.deepcopy(self)
        except Exception as error:  # Copying a user's object can raise anything.
            raise InputError(f"reward: contributions need copies of it, which fail: {error}") from error

    def _with(self, rng: np.random.Generator | None) -> Callable[..., Any]:
        """Return the model as a function of its first two arguments, with any generator already passed."""
        if self._generator is None:
            return self._function
        if self._generator.kind is inspect.Parameter.POSITIONAL_ONLY:
            return lambda first, second: self._function(first, second, rng)
        return functools.partial(self._function, **{self._generator.name: rng})


def _generator_parameter(function: Any, field: str) -> inspect.Parameter | None:
    """Return the parameter after the first two that should get a random generator, if there is one.

    It is the first that has no default, or is named or annotated as a generator. A parameter such as
    `wall_db=20` is left as it is.
    """
    try:
        further = list(inspect.signature(getattr(function, "forward", function)).parameters.values())[2:]
    except (TypeError, ValueError):
        return None
    bound = getattr(function, "keywords", ())  # of a `functools.partial`
    for each in further:
        is_free = each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD) and each.name not in bound
        is_named = _GENERATOR_NAME.fullmatch(each.name) or "Generator" in str(each.annotation)
        if is_free and (is_named or each.default is each.empty):
            return each
    if further and further[0].default is None and field != "mobility":
        way = "call it rng if it should get a generator"
        warnings.warn(f"{field}: its argument {further[0].name} stays None; {way}", InputWarning, 2)
    return None


def load_models(config: Parameters, field: str, count: int) -> list[OwnModel]:
    """Load the user's model that a parameter names, once for each of `count` cells.

    The list is empty if the parameter is unset or names something built in.
    """
    model = getattr(config, field)
    if model is None or model in REWARDS:
        return []
    found = load_object(model, field) if isinstance(model, str) else model
    keeps_state = not isinstance(found, type) and reset_method(found) is not None
    return [OwnModel(copy.deepcopy(found) if keeps_state and cell else found, field) for cell in range(count)]


def gains_from(path_loss: PathLoss, positions_m: Floats, config: Config) -> Floats:
    """Call a user's path loss, check its answer, and return linear gains of shape (N + 1, N + 1)."""
    loss_db = _numbers(path_loss(positions_m, config), "path_loss")
    if loss_db.shape != (len(positions_m),) * 2:
        raise InputError(f"path_loss: should return shape {(len(positions_m),) * 2}, got {loss_db.shape}")
    np.fill_diagonal(loss_db, np.inf)
    if not (loss_db > -300).all():
        a, b = np.argwhere(~(loss_db > -300))[0]
        raise InputError(
            f"path_loss: should be above -300 dB, got {loss_db[a, b]} from node {a} to node {b}; "
            "nodes can share a spot, so keep distances at 1 m or more"
        )
    return 10 ** (-loss_db / 10)


def tracks_from(mobility: OwnModel, config: Config) -> tuple[Floats, Ints]:
    """Call a user's mobility, and return its checked positions and who is in each seat.

    The second array has shape (frames, n_users). It holds a number for each unbroken stay in a seat, and 0
    where the seat is empty.
    """
    positions_m, n_users = _numbers(mobility(config, mobility.rng), "mobility"), config.n_users
    if positions_m.shape[1:] != (n_users, 2) or len(positions_m) == 0:
        raise InputError(f"mobility: should return shape (frames, {n_users}, 2), got {positions_m.shape}")
    positions_m = positions_m[: config.n_intervals + 1]
    if (np.abs(positions_m) > MAX_DISTANCE_M).any():
        raise InputError(f"mobility: positions should be within {MAX_DISTANCE_M:g} m of the eNB, or NaN")
    present = ~np.isnan(positions_m.sum(axis=2))
    arrives = present & ~np.vstack([np.zeros_like(present[:1]), present[:-1]])
    stays = np.cumsum(arrives, axis=0) - 1
    return positions_m, np.where(present, stays * n_users + np.arange(1, n_users + 1), 0)


def reward_from(reward: Callable[..., Any], problem: Any, outcome: Any) -> float:
    value = _numbers(reward(problem, outcome), "reward")
    if value.shape != () or not math.isfinite(value):
        raise InputError(f"reward: should return one finite number, got {value}")
    return float(value)


def _numbers(returned: Any, field: str) -> Floats:
    try:
        return np.array(returned, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{field}: should return numbers, got {type(returned).__name__}") from None
