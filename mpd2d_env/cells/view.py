"""A user can ask the same things of a cell, whether it is an environment of its own or one of a vector."""

import abc
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Ints
from mpd2d_env.batch import Cells, render
from mpd2d_env.errors import fixed
from mpd2d_env.outcome import Outcome
from mpd2d_env.problem import Links, Problem
from mpd2d_env.settings.config import Config


class Configured:
    """The parameters can be read but not replaced, since a running cell would not follow the change."""

    _config: Config

    @property
    def config(self) -> Config:
        """This holds every parameter. Assigning to it is an error."""
        return self._config

    @config.setter
    def config(self, value: Config) -> None:
        raise fixed("config")


class CellView(Configured, abc.ABC):
    """A view shows one cell's coming interval, and the one that it played last."""

    @abc.abstractmethod
    def problem(self) -> Problem:
        """Describe the coming interval as agents take it.

        Returns:
            The problem, which is a copy that later steps do not change.
        """

    @abc.abstractmethod
    def last_outcome(self) -> Outcome | None:
        """Score the interval last played. The attribute `outcome` gives the same.

        Returns:
            Its outcome, or None before an episode's first step.
        """

    @property
    def outcome(self) -> Outcome | None:
        """These are the scores of the interval last played, or None before an episode's first step."""
        return vars(self)["outcome"] if "outcome" in vars(self) else self.last_outcome()

    @outcome.setter
    def outcome(self, value: Any) -> None:  # a user's subclass may have an attribute of this name
        vars(self)["outcome"] = value

    @property
    def links(self) -> list[list[Any]]:
        """These links, each as `[tx, rx, mode]`, were active in the interval last played.

        They are what the repair made of the action. The list is empty before an episode's first step.
        """
        outcome = self.last_outcome()
        return outcome.links if outcome else []

    def snapshot(self, complete: bool = False) -> dict[str, Any]:
        """Describe the coming interval in plain JSON values, as `Problem.snapshot` does.

        Args:
            complete: Whether always to include the velocities and the links that were on. They matter only
                with traffic or link set-up, and are otherwise left out.

        Returns:
            The snapshot, as a dictionary that `reset` takes as its option "snapshot".
        """
        return self.problem().snapshot(complete)

    def action_for(self, links: Links) -> Ints:
        """Find the action that asks for exactly these links in the coming interval.

        Args:
            links: The links, each as `[tx, rx, mode]`, or a Boolean for each of the problem's candidates.

        Returns:
            Whole numbers of shape (3 · n_users,), for `step`.
        """
        return self.problem().action_for(links)

    def action_masks(self) -> NDArray[np.bool_]:
        """Say which choices of the coming action name a candidate link or ask for nothing.

        Returns:
            Booleans of shape (n_users · (3 · max_neighbours + 5),), with the choices of each entry of the
            action in turn.
        """
        return self.problem().action_masks()


class VectorCell(CellView):
    """This view of a cell of a vector environment has the attributes of an `MPD2DEnv`."""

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
