"""The Gymnasium environment of mode selection."""

import abc
from collections.abc import Mapping
from typing import Any, cast

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.adapters.cell import CellView, checked_options, mode_and_parameters
from mpd2d_env.arrays import Ints
from mpd2d_env.batch import RESET, STEP, Cells, render, start_from, starting_problem
from mpd2d_env.errors import InputError
from mpd2d_env.outcome import Outcome, info_of
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import Observation

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 2}
_RESET, _STEP = np.array([RESET]), np.array([STEP])


def cell_inside(env: Any) -> "MPD2DEnv":
    """Return the environment of mode selection that lies under any wrappers."""
    if not (isinstance(env, gym.Env) and isinstance(getattr(env.unwrapped, "config", None), Config)):
        raise InputError(f"env: should be an environment of mode selection from gym.make, got {env!r}")
    return cast(MPD2DEnv, env.unwrapped)


class ModeCell(CellView):
    """A cell of mode selection, whether it is an environment of its own or one of a vector."""

    render_mode: str | None
    _cells: Cells
    _index = 0

    def problem(self) -> Problem:
        """Return the coming interval as agents take it, in a copy that later steps do not change."""
        return self._running().problem(self._index)

    def last_outcome(self) -> Outcome | None:
        """Return the scores of the interval last played, or None before an episode's first step."""
        return self._cells.outcome(self._index)

    @property
    def n_played(self) -> int:
        """The number of intervals that the episode has had."""
        return int(self._cells.batch.clock[self._index, 0]["interval"])

    @property
    def last_reward(self) -> float:
        return float(self._cells.batch.reward[self._index])

    @property
    def own_reward(self) -> Any:
        return self._cells.own_rewards[self._index] if self._cells.own_rewards else None

    @property
    def links(self) -> list[list[Any]]:
        """The links that the repair made of the last action, if any, each as `[tx, rx, mode]`."""
        return outcome.links if (outcome := self.last_outcome()) else []

    def action_masks(self) -> NDArray[np.bool_]:
        """Say which choices of the coming action name a candidate link or ask for nothing.

        Returns:
            Booleans of shape (N · (3K + 5),), with the choices of each entry of the action in turn.
        """
        return self.problem().action_masks()

    def render(self) -> Any:
        """Draw the interval last played, or the coming one before the first step.

        Returns:
            The pixels, as uint8 of shape (height, width, 3), or None unless `render_mode` is "rgb_array".
        """
        return render(self._running(), self._index) if self.render_mode else None

    @abc.abstractmethod
    def _running(self) -> Cells:
        """Return the batch, provided that it has been reset."""


class MPD2DEnv(ModeCell, gym.Env[Observation, Ints]):
    """In every interval, the agent chooses which cellular, underlay, overlay and WiFi links are active.

    In the shapes below, N is `n_users` and K is `max_neighbours`.

    Args:
        render_mode: "rgb_array" to let `render` draw the cell, or None. A mapping of all the keywords can
            also stand here, which is how RLlib makes an environment.
        **parameters: Any fields of `Config`.

    Raises:
        InputError: A parameter is unknown or not valid.
    """

    metadata = METADATA

    def __init__(self, render_mode: str | Mapping[str, Any] | None = None, **parameters: Any) -> None:
        self.render_mode, parameters = mode_and_parameters(render_mode, parameters)
        self._config = Config.of(**parameters)
        self._cells = Cells(self.config, 1)
        self._steps_left: int | None = None  # until the first reset
        self.action_space = self._cells.layout.action_space()
        self.observation_space: gym.Space[Any] = self._cells.layout.observation_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode, in a new random cell or in that of a snapshot.

        Args:
            seed: The seed of this episode and of those that follow it without a seed of their own.
            options: With the key "snapshot", the episode starts from that snapshot, which is a mapping or the
                path of a file.

        Returns:
            The first observation, as a dictionary of flat float32 arrays, and an `info` with the keys of a
            step and zeros for values.
        """
        cells = self._cells
        problem = starting_problem(cells, checked_options(options))
        super().reset(seed=seed)
        self._steps_left = None
        cells.seed(0, self.np_random)
        if problem is None:
            rows = cells.advance(_RESET, cells.no_actions)
        else:
            rows = start_from(cells, problem, np.ones(1, np.bool_))
        self._steps_left = int(cells.batch.clock[0, 0]["n_intervals"])
        return cells.layout.observation(rows[0]), self._info()

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Repair the action so that it is feasible, play the interval, and move on to the next.

        Args:
            action: Whole numbers of shape (3N,), which are each user's LTE, WiFi and downlink entry in turn.

        Returns:
            The next observation, the reward, `terminated` (always False), `truncated` (True after the last
            interval), and `info` with the metrics of the interval that was played.

        Raises:
            InputError: The action is not in the action space.
            gymnasium.error.ResetNeeded: No episode is running.
        """
        if not self._steps_left:
            raise gym.error.ResetNeeded(
                "call reset() before the first step and once an episode is truncated or fails"
            )
        cells = self._cells
        actions, self.last_action = cells.layout.checked_action(action)[np.newaxis], np.array(action)
        steps_left = self._steps_left - 1
        self._steps_left = 0  # if a user's model raises, the episode is over
        rows = cells.advance(_STEP, actions)
        self._steps_left = steps_left
        observation = cells.layout.observation(rows[0])
        return observation, cells.batch.reward.item(), False, self._steps_left == 0, self._info()

    def action_masks(self) -> NDArray[np.bool_]:
        return self._running().action_masks()[0]  # This spares the copy of the problem.

    def _running(self) -> Cells:
        if self._steps_left is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return self._cells

    def _info(self) -> dict[str, Any]:
        return info_of(self._cells.batch.report, self._cells.info_keys)
