"""This module infers the wrappers of a model that has lost its environment, as one from a zip has.

The evidence is the model's spaces and its last observation. They can only show wrappers that have neither
state nor statistics. A model that needs any other wrapper is refused, and the likeliest one is named.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space, iterate
from gymnasium.wrappers import FilterObservation, FlattenObservation
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from mpd2d_agents.imported.keys import cell_in_words, keys_behind
from mpd2d_agents.imported.plain_stand_in import stand_in_for
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_agents.imported.wrappers import Wrap, built, check_size
from mpd2d_agents.scores import ScoresAsAction
from mpd2d_env import Config, InputError, Problem, UserByUser
from mpd2d_env.per_user.layout import UserLayout
from mpd2d_env.settings.base import MAX_AGES, MAX_NEIGHBOURS, MAX_USERS
from mpd2d_env.spaces import ExtraKeys, keys_in
from mpd2d_env.spectrum.observation import HIGHEST

_ADVICE = (
    "give agent_from_model the wrappers of training as wrappers= and vec_wrappers=, and in a command name "
    "that agent as module:object"
)
_FLAGS = (  # These keys are always 0 or 1.
    "present", "wifi_was_on", "downlink_flow", "uplink_flow", "d2d_flow",
    "underlay_was_on", "overlay_was_on", "outband_was_on", "same_site",
)  # fmt: skip


class InferredWrappers:
    """Those of `FilterObservation`, `FlattenObservation`, `ScoresAsAction` and `UserByUser` that fit."""

    keeps_state = False
    _config: Config | None

    def __init__(self, holder: BaseAlgorithm | VecEnv) -> None:
        observations, actions = holder.observation_space, holder.action_space
        self._wrappers, self._config = _wrappers_for(observations, actions), None
        if _is_of_spectrum(observations):
            if isinstance(actions, spaces.Discrete):
                raise InputError(
                    "model: it acts for one pair of parallel_env, so call agent_from_user_policy with it"
                )
            self._wrappers = self._wrappers[-1:]  # Here a `Box` is the environment's own action.
            return
        for config in _cells_with(actions):
            keys = keys_behind(observations, functools.partial(self._space_with, config), ExtraKeys())
            if keys is not None and self(cell := StandIn(config, keys)).action_space == actions:
                _refuse_if_rescaled(holder, cell, self._wrappers)
                self._config, self._extra_keys = config, keys
                return
        raise InputError(f"model: {_what_is_odd(holder)}")

    def stand_in(self, problem: Problem) -> StandIn:
        if self._config is None or not isinstance(problem, Problem):
            return stand_in_for(problem)  # The caller then compares its spaces with the model's.
        n_users = problem.n_users if UserByUser in self._wrappers else self._config.n_users
        check_size(problem, n_users, self._config.max_neighbours)
        return StandIn(problem.env_config, self._extra_keys)

    def __call__(self, cell: StandIn) -> Any:
        return built(self._wrappers, cell)

    def _space_with(self, config: Config, keys: ExtraKeys) -> spaces.Space[Any]:
        return self(StandIn(config, keys)).observation_space


def describe_mismatch(model: BaseAlgorithm, venv: VecEnv, cell: StandIn) -> str | None:
    """Return the reason why a model cannot act in a wrapped cell, or None if it can."""
    for name in ("observation", "action"):
        trained_on, given = (getattr(holder, f"{name}_space") for holder in (model, venv))
        if trained_on != given:
            return (
                f"model: it was trained on {name}s of {_brief(trained_on)}, and under its wrappers a cell "
                f"with {cell_in_words(cell.config)} has {_brief(given)}; the cell and the wrappers should be "
                "those of training"
            )
    return None


def _is_of_spectrum(observations: spaces.Space[Any]) -> bool:
    parts = observations.values() if isinstance(observations, spaces.Dict) else [observations]
    return all(isinstance(part, spaces.Box) and (part.high == HIGHEST).all() for part in parts)


def _brief(space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.Dict):
        return f"{len(space)} keys with {spaces.flatdim(space)} numbers"
    if isinstance(space, spaces.Box):
        return f"shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return f"{type(space).__name__} with {spaces.flatdim(space)} choices"


def _cells_with(actions: spaces.Space[Any]) -> Iterator[Config]:
    """Yield the parameters of each size of cell that could have this action space."""
    length = actions.shape[0] if actions.shape else 0
    for slots in range(1, MAX_NEIGHBOURS + 1):
        if isinstance(actions, spaces.MultiDiscrete):
            n_users, fits = length // 3, length % 3 == 0 and actions.nvec.flat[0] == 2 + 2 * slots
        elif isinstance(actions, spaces.Discrete):
            n_users, fits = 1, actions.n in (2 + 2 * slots, UserLayout(slots).n_combinations)
        else:
            n_users, fits = length // (2 + 3 * slots), length % (2 + 3 * slots) == 0
        if fits and 1 <= n_users <= MAX_USERS:
            yield Config.of(n_users=n_users, max_neighbours=slots)


def _wrappers_for(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> list[Wrap]:
    if isinstance(actions, spaces.Discrete):
        return [UserByUser]
    inner: list[Wrap] = [ScoresAsAction] if isinstance(actions, spaces.Box) else []
    if isinstance(observations, spaces.Dict):
        return [*inner, functools.partial(_filtered, list(observations))]
    return [*inner, FlattenObservation]


def _filtered(keys: list[str], env: Any) -> Any:
    kept = [key for key in keys if key in env.observation_space.spaces]
    return FilterObservation(env, kept) if kept else env


def _refuse_if_rescaled(model: Any, cell: StandIn, wrappers: list[Wrap]) -> None:
    """Refuse a model whose last observation shows a wrapper that scaled the numbers and kept the spaces."""
    last = vars(model).get("_last_obs")
    if last is None:
        return
    for row in iterate(batch_space(model.observation_space, 1), last):
        if UserByUser in wrappers:
            layout = UserLayout(cell.config.max_neighbours, *cell.extra_keys[1:])
            seen = {key: row[at] for key, at in layout.columns.items()}
        else:
            seen = row if isinstance(row, dict) else spaces.unflatten(cell.observation_space, row)
        flags = np.concatenate([seen.get(key, []) for key in _FLAGS])
        if not (np.isin(flags, (0, 1)).all() and model.observation_space.contains(row)):
            raise InputError(
                "model: it saw other numbers than the environment gives, as under a wrapper that scales "
                f"them; {_ADVICE}"
            )


def _is_a_users(length: int, config: Config, has_sites: bool) -> bool:
    plain, set_up, one_age = (
        len(UserLayout(config.max_neighbours, *extra, has_sites).lows)
        for extra in ((False, 0), (True, 0), (True, 1))
    )
    return length == plain or (length >= set_up and (length - set_up) % (one_age - set_up) == 0)


def _lengths_of_a_cell(config: Config) -> Iterator[int]:
    """Yield the lengths that a cell's flat observation can have, starting with the fewest keys."""
    of_traffic = [(False, 0), *itertools.product([True], range(MAX_AGES + 1))]
    for extra, has_sites in itertools.product(of_traffic, (False, True)):
        keys = keys_in(config.n_users, config.max_neighbours, ExtraKeys(True, *extra, has_sites))
        with_present = sum(size for _, _, size in keys)
        yield from (with_present - config.n_users, with_present)


def _what_is_odd(model: BaseAlgorithm | VecEnv) -> str:
    """Describe the likeliest wrapper behind spaces that `InferredWrappers` cannot reproduce."""
    observations, actions = model.observation_space, model.action_space
    length = spaces.flatdim(observations)
    for config in _cells_with(actions):
        if config.n_users == 1 and any(_is_a_users(length, config, sites) for sites in (False, True)):
            return "it acts for one user of parallel_env, so call agent_from_user_policy with it"
        for one_frame in _lengths_of_a_cell(config):
            frames, rest = divmod(length, one_frame)
            if frames > 1 and not rest:
                return (
                    f"it sees {frames} observations of {config.n_users} users at once, as under "
                    f"VecFrameStack or FrameStackObservation; {_ADVICE}"
                )
            if frames == 1 and not rest:
                return f"its observations have other bounds, as under NormalizeObservation; {_ADVICE}"
    return (
        "it was not trained on the observations and actions of an MPD2D environment as they are, but on "
        f"{_brief(observations)} and {_brief(actions)}; {_ADVICE}"
    )
