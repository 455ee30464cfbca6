"""This module has the native vector environment, which `gym.make_vec` makes for sub-channels and power."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum.batch import Batch
from mpd2d_env.spectrum.env import METADATA, Observation, SpectrumCell, refuse_snapshot
from mpd2d_env.spectrum.observation import observation_space
from mpd2d_env.spectrum.outcome import INFO_KEYS
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.vector.base import CellsVectorEnv, Mask, Seeds


class _Cell(SpectrumCell):
    def __init__(self, batch: Batch, index: int, render_mode: str | None, check: Callable[[], None]) -> None:
        self._batch, self._index, self.render_mode, self._check = batch, index, render_mode, check

    def _running(self) -> Batch:
        self._check()
        return self._batch


class SpectrumVectorEnv(CellsVectorEnv):
    """This environment steps many networks with one pass of NumPy.

    With the same seeds and actions it equals a `SyncVectorEnv` of `SpectrumEnv`s exactly.

    Args:
        num_envs: B, the number of networks.
        render_mode: "rgb_array" to let `render` draw them, or None.
        autoreset_mode: When a network whose episode is over starts its next one, as in Gymnasium.
        parallel: This is accepted as by the first family, and has no effect.
        max_episode_steps: The steps after which an episode is truncated at the latest, as in `gym.make`.
        disable_env_checker: This is accepted as by `gym.make`, and has no effect.
        **parameters: Any fields of `SpectrumConfig`, which all networks share.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        parallel: bool = True,
        max_episode_steps: int | None = None,
        disable_env_checker: bool | None = None,
        **parameters: Any,
    ) -> None:
        super().__init__(num_envs, render_mode, autoreset_mode, max_episode_steps)
        self._batch = Batch(SpectrumConfig.of(**parameters), self.num_envs)
        self._set_spaces(observation_space(self._batch.radio), self._batch.radio.action_space())

    @property
    def config(self) -> SpectrumConfig:
        """This holds every parameter."""
        return self._batch.config

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every network, or in some of them.

        Args:
            seed: One number, in which case network i takes `seed + i`, or a sequence with a seed for each.
            options: The key "reset_mask" chooses the networks, by Booleans of shape (B,).

        Returns:
            The observations of all networks with a leading axis of B, and `info` with arrays of shape (B,).
        """
        refuse_snapshot(options)
        chosen = self._chosen_by(dict(options or {}))
        self._reseed(seed, chosen)
        self._started = False  # If a user's layout raises, every episode is over.
        self._restart(chosen)
        self._started, self._ended = True, self._ended & ~chosen
        return self._batch.observations(), _infos(np.zeros((self.num_envs, len(INFO_KEYS))), chosen)

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        """Play one step in every network.

        Args:
            actions: A row for each network, as in `SpectrumEnv.step`.

        Returns:
            The observations as from `reset`; the rewards, terminations (all False) and truncations, each of
            shape (B,); and `info`, with an array of shape (B,) for each metric.
        """
        self._check_can_step()
        batch, ended, final = self._batch, self._ended, {}
        choices = batch.radio.choices_of(actions, (self.num_envs,))
        self._started = False
        # An episode's draws are its own, so it does no harm to step one that is over and start the next then.
        rewards = np.where(ended, 0, batch.step(choices, ended))
        self._restart(ended)
        info, truncated = (
            np.array(batch.played.info),
            np.array(batch.steps) >= min(self.config.n_steps, self._step_limit),
        )
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif truncated.any():
            final = self._final(batch.observations, _infos(info, truncated), truncated)
            self._restart(ended := truncated)
        self._started = True
        infos = _infos(np.where(ended[:, None], 0, info), np.ones(self.num_envs, np.bool_))
        return batch.observations(), rewards, np.zeros_like(truncated), truncated, infos | final

    def render(self) -> Any:
        """Return a picture of each network, or None unless `render_mode` is "rgb_array"."""
        return self.call("render") if self.render_mode else None

    def problems(self) -> list[SpectrumProblem]:
        """Describe each network's coming step as a central agent knows it."""
        return list(self.call("problem"))

    def true_problems(self) -> list[SpectrumProblem]:
        """Describe each network's coming step with its true gains, which is for judges and critics."""
        return list(self.call("true_problem"))

    def cell(self, index: int) -> SpectrumCell:
        """Give a view of one network, with the `problem`, `outcome` and `render` of a single environment."""
        return _Cell(self._batch, range(self.num_envs)[index], self.render_mode, self._check_started)

    def _restart(self, chosen: Mask) -> None:
        if chosen.any():
            self._batch.reset({cell: self._rngs[cell] for cell in np.flatnonzero(chosen).tolist()})


def _infos(values: Floats, chosen: Mask) -> dict[str, Any]:
    infos = {}
    for key, column in zip(INFO_KEYS, np.where(chosen, values.T, 0), strict=True):
        infos[key], infos[f"_{key}"] = column.copy(), chosen.copy()
    return infos
