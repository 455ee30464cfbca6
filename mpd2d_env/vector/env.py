"""This module has the native vector environment, which `gym.make_vec` makes."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.batch import RESET, STEP, Cells, render, start_from, starting_problem
from mpd2d_env.cells.view import Configured, VectorCell
from mpd2d_env.env import METADATA, checked_options
from mpd2d_env.model.stepping import OBSERVE
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import Observation
from mpd2d_env.vector.base import CellsVectorEnv, Mask, Seeds


class MPD2DVectorEnv(CellsVectorEnv, Configured):
    """This environment steps many cells in one compiled call.

    With the same seeds and actions it equals a `SyncVectorEnv` of `MPD2DEnv`s exactly, whatever the autoreset
    mode. In the shapes below, B is `num_envs`, N is `n_users` and K is `max_neighbours`.

    Args:
        num_envs: The number of cells.
        render_mode: "rgb_array" to let `render` draw the cells, or None.
        autoreset_mode: When a cell whose episode is over starts its next one, as in Gymnasium.
        parallel: Whether the cells may be shared out among the processor's cores.
        max_episode_steps: The steps after which an episode is truncated at the latest, as in `gym.make`.
        disable_env_checker: This is accepted as by `gym.make`, and has no effect.
        **parameters: Any fields of `Config`, which all cells share.
    """

    _cells: Cells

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
        self._config = Config.of(**parameters)
        self._cells = Cells(self.config, self.num_envs, parallel)
        self._set_spaces(self._cells.layout.observation_space(), self._cells.layout.action_space())

    def reset(
        self, *, seed: Seeds = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every cell, or in some of them.

        Args:
            seed: One number, in which case cell i takes `seed + i`, or a sequence with a seed for each cell.
            options: The key "reset_mask" chooses the cells, by Booleans of shape (B,). The key "snapshot"
                starts each chosen cell from that snapshot.

        Returns:
            The observations of all cells, as a dictionary of float32 arrays with a leading axis of B, and
            `info`, whose arrays have shape (B,).
        """
        options = checked_options(options)
        chosen = self._chosen_by(options)
        problem = starting_problem(self._cells, options)
        self._reseed(seed, chosen)
        self._seed_cells(chosen)
        if problem is None:
            rows = self._cells.advance(np.where(chosen, RESET, OBSERVE), self._cells.no_actions)
        else:
            rows = start_from(self._cells, problem, chosen)
        self._started, self._ended = True, self._ended & ~chosen
        return self._cells.layout.observations(rows), self._infos(chosen)

    def step(self, actions: Ints) -> tuple[Observation, Floats, Mask, Mask, dict[str, Any]]:
        """Play one interval in every cell.

        Args:
            actions: Whole numbers of shape (B, 3N), with a row for each cell as in `MPD2DEnv.step`.

        Returns:
            The observations as from `reset`; the rewards, terminations (all False) and truncations, each of
            shape (B,); and `info`, with an array of shape (B,) for each metric.
        """
        self._check_can_step()
        cells, clock = self._cells, self._cells.batch.clock[:, 0]
        actions = cells.layout.checked_action(actions, (self.num_envs,))
        self._started = False  # if a user's model raises, every episode is over
        self._seed_cells(self._ended)
        rows = cells.advance(np.where(self._ended, RESET, STEP), actions)
        rewards, truncated = (
            cells.batch.reward.copy(),
            clock["interval"] >= np.minimum(clock["n_intervals"], self._step_limit),
        )
        final = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._ended = truncated.copy()
        elif truncated.any():
            final = self._final(
                lambda cell: cells.layout.observation(rows[cell]), self._infos(truncated), truncated
            )
            self._seed_cells(truncated)
            rows = cells.advance(np.where(truncated, RESET, OBSERVE), actions)
        self._started = True
        infos = self._infos(np.ones(self.num_envs, np.bool_)) | final
        return cells.layout.observations(rows), rewards, np.zeros_like(truncated), truncated, infos

    def render(self) -> Any:
        """Draw the interval that each cell played last.

        Returns:
            A tuple of B pictures, each uint8 of shape (height, width, 3), or None unless `render_mode` is
            "rgb_array".
        """
        return (
            tuple(render(self._running(), cell) for cell in range(self.num_envs))
            if self.render_mode
            else None
        )

    def problems(self) -> list[Problem]:
        """Describe each cell's coming interval as agents take it.

        Returns:
            The B problems, which are copies that later steps do not change.
        """
        return [self._running().problem(cell) for cell in range(self.num_envs)]

    def action_masks(self) -> Mask:
        """Say which choices of the coming actions name a candidate link or ask for nothing.

        Returns:
            Booleans of shape (B, N · (3K + 5)), with a row for each cell as in `MPD2DEnv.action_masks`.
        """
        return self._running().action_masks()

    def cell(self, index: int) -> VectorCell:
        """Give a view of one cell. Only the vector environment can reset and step it.

        Args:
            index: The cell's place, from 0. A negative one counts from the end.

        Returns:
            The view, which follows the cell as it is stepped.
        """
        index = range(self.num_envs)[index]
        return VectorCell(self, self._cells, index, self._rngs[index][1] if index in self._rngs else None)

    def _running(self) -> Cells:
        self._check_started()
        return self._cells

    def _seed_cells(self, chosen: Mask) -> None:
        for cell in chosen.nonzero()[0].tolist():
            self._cells.seed(cell, self._rngs[cell][0])

    def _infos(self, chosen: Mask) -> dict[str, Any]:
        report, infos = self._cells.batch.report[:, 0], {}
        everyone = chosen.all()
        for key in self._cells.info_keys:
            infos[key] = report[key].copy() if everyone else np.where(chosen, report[key], 0)
            infos["_" + key] = chosen.copy()
        return infos
