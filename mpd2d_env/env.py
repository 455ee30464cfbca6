"""The Gymnasium environment. docs/environment.md is its manual."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.cells import RESET, STEP, Cells
from mpd2d_env.config import Config
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.model.tables import REPORT, Ints
from mpd2d_env.problem import Links, Problem
from mpd2d_env.spaces import Observation

INFO_KEYS = REPORT.names or ()
METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 2}
_RESET, _STEP = np.array([RESET]), np.array([STEP])


def checked_render_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise unknown("render_mode", render_mode, ["rgb_array"])
    return render_mode


def checked_options(options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(
            f"options: should be a mapping such as {{'snapshot': ...}}, got {type(options).__name__}"
        )
    return dict(options or {})


class MPD2DEnv(gym.Env[Observation, Ints]):
    """Every interval, choose which cellular, underlay, overlay and WiFi links are active.

    The keywords are the fields of `Config`.
    """

    metadata = METADATA

    def __init__(self, render_mode: str | None = None, **parameters: Any) -> None:
        self.render_mode = checked_render_mode(render_mode)
        self.config = Config.of(**parameters)
        self._cells = Cells(self.config, 1)
        self._steps_left: int | None = None  # until the first reset
        self.action_space = self._cells.layout.action_space()
        self.observation_space: gym.Space[Any] = self._cells.layout.observation_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start a new cell, or the one in `options["snapshot"]` (a mapping or a path)."""
        cells = self._cells
        problem = cells.starting_problem(checked_options(options))
        super().reset(seed=seed)
        self._steps_left = None
        cells.seed(0, self.np_random)
        if problem is None:
            rows = cells.advance(_RESET, cells.no_actions)
        else:
            rows = cells.start_from(problem, np.ones(1, np.bool_))
        self._steps_left = int(cells.batch.clock[0, 0]["n_intervals"])
        return cells.layout.observation(rows[0]), self._info()

    def step(self, action: Ints) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._steps_left:
            when = (
                "before the first step"
                if self._steps_left is None
                else "once an episode is truncated or fails"
            )
            raise gym.error.ResetNeeded(f"call reset() {when}")
        cells = self._cells
        actions = cells.layout.checked_action(action)[np.newaxis]
        steps_left, self._steps_left = (
            self._steps_left - 1,
            0,
        )  # if a user's model raises, the episode is over
        rows = cells.advance(_STEP, actions)
        self._steps_left = steps_left
        observation = cells.layout.observation(rows[0])
        return observation, cells.batch.reward.item(), False, self._steps_left == 0, self._info()

    def render(self) -> Any:
        return self._started().render(0) if self.render_mode else None

    def problem(self) -> Problem:
        """The coming interval, as agents take it."""
        return self._started().problem(0)

    def snapshot(self) -> dict[str, Any]:
        """The coming interval as plain JSON values."""
        return self.problem().snapshot()

    @property
    def links(self) -> list[list[Any]]:
        """The allocation last applied, after repair, as `[tx, rx, mode]`; empty before the first step."""
        return self._cells.links(0)

    def action_for(self, links: Links) -> Ints:
        """The action that asks for exactly these links in the coming interval."""
        return self.problem().action_for(links)

    def action_masks(self) -> NDArray[np.bool_]:
        """For each entry of the action in turn, which choices name nothing or a candidate link."""
        return self._started().action_masks()[0]

    def _started(self) -> Cells:
        if self._steps_left is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return self._cells

    def _info(self) -> dict[str, Any]:
        return dict(zip(INFO_KEYS, self._cells.batch.report.item(), strict=True))
