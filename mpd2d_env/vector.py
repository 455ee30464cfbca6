"""The vector environment of mode selection, which `gym.make_vec` makes."""

from collections.abc import Callable, Iterable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray

from mpd2d_env.adapters.autoreset import CellsVectorEnv, Mask
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.batch import RESET, STEP, Cells, start_from, starting_problem
from mpd2d_env.compiler.threads import NO_JOB, borrowed, finish_job, join, spin_wait, take_job
from mpd2d_env.env import METADATA, ModeCell
from mpd2d_env.model.actions import asking_for
from mpd2d_env.model.propagation import tabulate_gains
from mpd2d_env.model.stepping import OBSERVE, scores_of
from mpd2d_env.model.tables import Scores, Tables
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import Observation

# Beside the class, these are the names that a kernel for `run_kernel` needs beyond `mpd2d_env.kernels`.
__all__ = [
    "NO_JOB",
    "MPD2DVectorEnv",
    "asking_for",
    "borrowed",
    "finish_job",
    "join",
    "spin_wait",
    "tabulate_gains",
    "take_job",
]


class _Cell(ModeCell):
    def __init__(self, envs: "MPD2DVectorEnv", cells: Cells, index: int, seed: int | None) -> None:
        self._cells, self._index, self._config, self.np_random_seed = cells, index, cells.config, seed
        self.render_mode, self.metadata, self.spec = envs.render_mode, envs.metadata, envs.spec
        self.action_space, self.observation_space = envs.single_action_space, envs.single_observation_space

    def _running(self) -> Cells:
        if self.np_random_seed is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return self._cells


class MPD2DVectorEnv(CellsVectorEnv):
    """Many cells of `MPD2DEnv`, stepped in one compiled call. Its keywords are the fields of `Config`."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def action_masks(self) -> Mask:
        """Return Booleans of shape (B, N · (3K + 5)), a row for each cell as from `MPD2DEnv.action_masks`."""
        self._check_started()
        return self._cells.action_masks()

    def cell(self, index: int) -> ModeCell:
        index = range(self.num_envs)[index]
        return _Cell(self, self._cells, index, self._rngs[index][1] if index in self._rngs else None)

    def spare_scores(self) -> Scores:
        """Return zeros in the shapes of the cells' scores, in which a kernel can work instead of those."""
        return Scores._make(map(np.zeros_like, scores_of(self._cells.batch, slice(None))))

    def run_kernel(self, work: Callable[..., bool], *arguments: Any) -> None:
        """Call `work(tables, rules, *arguments, queue, calls, leads)` on the threads that step the cells.

        Each cell is one job of `threads.share`. The tables and rules are the cells' own arrays, not copies.
        """
        self._check_started()
        batch = self._cells.batch
        self._cells.share(work, Tables._make(batch[: len(Tables._fields)]), batch.rules, *arguments)

    def _set_up(self, parameters: dict[str, Any], parallel: bool) -> tuple[gym.Space[Any], gym.Space[Any]]:
        self._config = Config.of(**parameters)
        self._cells = Cells(self.config, self.num_envs, parallel)
        return self._cells.layout.observation_space(), self._cells.layout.action_space()

    def _snapshot_in(self, options: dict[str, Any]) -> Problem | None:
        return starting_problem(self._cells, options)

    def _restart(self, chosen: Mask, snapshot: Problem | None) -> None:
        self._seed_cells(chosen)
        if snapshot is None:
            self._rows = self._cells.advance(np.where(chosen, RESET, OBSERVE), self._cells.no_actions)
        else:
            self._rows = start_from(self._cells, snapshot, chosen)

    def _checked(self, actions: Any) -> Ints:
        return self._cells.layout.checked_action(actions, (self.num_envs,))

    def _play(self, actions: Ints, ended: Mask) -> tuple[Floats, Mask]:
        self._seed_cells(ended)
        self._rows = self._cells.advance(np.where(ended, RESET, STEP), actions)
        clock = self._cells.batch.clock[:, 0]
        truncated = clock["interval"] >= np.minimum(clock["n_intervals"], self._step_limit)
        return self._cells.batch.reward.copy(), truncated

    def _observations(self) -> Observation:
        return self._cells.layout.observations(self._rows)

    def _metrics(self) -> Iterable[tuple[str, NDArray[Any]]]:
        report = self._cells.batch.report[:, 0]
        return ((key, report[key]) for key in self._cells.info_keys)

    def _seed_cells(self, chosen: Mask) -> None:
        for cell in chosen.nonzero()[0].tolist():
            self._cells.seed(cell, self._rngs[cell][0])
