"""What a user can ask of one cell, whether it is an environment of its own or one of a vector."""

import abc
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Ints
from mpd2d_env.cells.batch import Cells
from mpd2d_env.cells.picture import render
from mpd2d_env.errors import fixed
from mpd2d_env.outcome import Outcome
from mpd2d_env.problem import Links, Problem
from mpd2d_env.settings.config import Config


class Configured:
    """Parameters that can be read, and that refuse to be replaced, since nothing would follow from it."""

    _config: Config

    @property
    def config(self) -> Config:
        """Every parameter. Assigning to it is an error."""
        return self._config

    @config.setter
    def config(self, value: Config) -> None:
        raise fixed("config")


class CellView(Configured, abc.ABC):
    """The coming interval and the last one."""

    @abc.abstractmethod
    def problem(self) -> Problem:
        """The coming interval, as agents take it."""

    @abc.abstractmethod
    def last_outcome(self) -> Outcome | None:
        """What `outcome` gives."""

    @property
    def outcome(self) -> Outcome | None:
        """The scores of the interval last played; None before an episode's first step."""
        return vars(self)["outcome"] if "outcome" in vars(self) else self.last_outcome()

    @outcome.setter
    def outcome(self, value: Any) -> None:  # a user's subclass may have an attribute of this name
        vars(self)["outcome"] = value

    @property
    def links(self) -> list[list[Any]]:
        """The allocation last applied, after repair, as `[tx, rx, mode]`; empty before the first step."""
        outcome = self.last_outcome()
        return outcome.links if outcome else []

    def snapshot(self, complete: bool = False) -> dict[str, Any]:
        """The coming interval as plain JSON values, as `Problem.snapshot` gives them."""
        return self.problem().snapshot(complete)

    def action_for(self, links: Links) -> Ints:
        """The action that asks for exactly these links in the coming interval."""
        return self.problem().action_for(links)

    def action_masks(self) -> NDArray[np.bool_]:
        """For each entry of the action in turn, which choices name nothing or a candidate link."""
        return self.problem().action_masks()


class VectorCell(CellView):
    """A cell of a vector environment, with the attributes of an `MPD2DEnv`."""

    def __init__(self, envs: Any, cells: Cells, index: int, seed: int | None) -> None:
        self._cells, self._index, self._config, self.np_random_seed = cells, index, cells.config, seed
        self.render_mode, self.metadata, self.spec = envs.render_mode, envs.metadata, envs.spec
        self.action_space, self.observation_space = envs.single_action_space, envs.single_observation_space

    def problem(self) -> Problem:
        if self.np_random_seed is None:
            raise gym.error.ResetNeeded("call reset() first: there is no cell yet")
        return self._cells.problem(self._index)

    def render(self) -> Any:
        self.problem()
        return render(self._cells, self._index) if self.render_mode else None

    def last_outcome(self) -> Outcome | None:
        return self._cells.outcome(self._index)

    def get_wrapper_attr(self, name: str) -> Any:
        return getattr(self, name)
