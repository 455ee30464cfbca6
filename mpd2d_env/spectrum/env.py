"""This module has the Gymnasium environment for sub-channels and power."""

import abc
import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env.arrays import Floats
from mpd2d_env.env import checked_options, mode_and_parameters
from mpd2d_env.errors import InputError, fixed
from mpd2d_env.spectrum.batch import Batch
from mpd2d_env.spectrum.frames import frame_of
from mpd2d_env.spectrum.observation import Rows, observation_space
from mpd2d_env.spectrum.outcome import SpectrumOutcome, named
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem, contributions_to
from mpd2d_env.spectrum.radio import Radio

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 5}
Observation = dict[str, Rows]


def refuse_snapshot(options: Any) -> None:
    if "snapshot" in checked_options(options):
        raise InputError("options: a snapshot holds no fading to go on with; give your gains as layout")


class SpectrumCell(abc.ABC):
    """A user can ask these things of a cell, whether it is an environment of its own or one of a vector."""

    render_mode: str | None
    _batch: Batch
    _index = 0

    @abc.abstractmethod
    def _running(self) -> Batch:
        """Return the batch, provided that it has been reset."""

    @property
    def config(self) -> SpectrumConfig:
        """This holds every parameter. Assigning to it is an error."""
        return self._batch.config

    @config.setter
    def config(self, value: SpectrumConfig) -> None:
        raise fixed("config")

    @property
    def radio(self) -> Radio:
        """This has the noise, the power levels and the uplinks' choices, which no episode changes."""
        return copy.deepcopy(self._batch.radio)

    def problem(self) -> SpectrumProblem:
        """Describe the coming step as a central agent knows it, in a copy that later steps do not change."""
        return self._running().problem(self._index)

    def true_problem(self) -> SpectrumProblem:
        """Describe the coming step with its true gains, which only a clairvoyant judge may know."""
        return self._running().problem(self._index, is_true=True)

    def last_outcome(self) -> SpectrumOutcome | None:
        """Return what the step last played yielded, or None before an episode's first step."""
        return self._batch.outcome(self._index)

    @property
    def outcome(self) -> SpectrumOutcome | None:
        """This is what `last_outcome()` returns."""
        return self.last_outcome()

    def snapshot(self) -> dict[str, Any]:
        """Describe the coming step in plain JSON values, as `problem().snapshot()` does."""
        return self.problem().snapshot()

    def action_for(self, allocation: ArrayLike) -> np.ndarray:
        """Return the action that names an allocation, which has a sub-channel and watts for each pair."""
        return self.problem().action_for(allocation)

    def render(self) -> Any:
        """Return the step last played as RGB pixels, or None unless `render_mode` is "rgb_array"."""
        if not self.render_mode:
            return None
        from mpd2d_env.spectrum.picture import pixels  # Matplotlib is slow to import.

        problem = self.problem()
        return pixels(frame_of(problem, problem.last), f"Step {problem.interval}")


class SpectrumEnv(SpectrumCell, gym.Env[Observation, Any]):
    """In every step, each D2D pair is silent or sends on one sub-channel of the uplink band, at some power.

    Args:
        render_mode: "rgb_array" to let `render` draw the network, or None. A mapping of all the keywords can
            also stand here, which is how RLlib makes an environment.
        **parameters: Any fields of `SpectrumConfig`.

    Raises:
        InputError: A parameter is unknown or not valid.
    """

    metadata = METADATA

    def __init__(self, render_mode: str | Mapping[str, Any] | None = None, **parameters: Any) -> None:
        self.render_mode, parameters = mode_and_parameters(render_mode, parameters)
        self._batch = Batch(SpectrumConfig.of(**parameters), 1)
        self._steps_left: int | None = None  # until the first reset
        self.action_space = self._batch.radio.action_space()
        self.observation_space: gym.Space[Any] = observation_space(self._batch.radio)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in a new network, with every pair silent.

        Args:
            seed: The seed of this episode and of those that follow it without a seed of their own.
            options: This family has none.

        Returns:
            The first observation, and an `info` with the keys of a step and zeros for values.
        """
        refuse_snapshot(options)
        super().reset(seed=seed)
        self._steps_left = None
        self._batch.reset({0: (self.np_random, self.np_random_seed)})
        self._steps_left = self.config.n_steps
        return self._batch.observations(0), named()

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one step under its true gains, and let the fading move on.

        Args:
            action: With `power="levels"`, a whole number for each pair: 0 for silence, or 1 + sub-channel ·
                P + level. With `continuous`, C scores of sub-channels and a power for each, from -1 to 1.

        Returns:
            The next observation, the reward, `terminated` (always False), `truncated` (True after the last
            step), and `info` with the metrics of the step that was played.

        Raises:
            InputError: The action is not in the action space.
            gymnasium.error.ResetNeeded: No episode is running.
        """
        if not self._steps_left:
            raise gym.error.ResetNeeded(
                "call reset() before the first step, and once an episode is truncated"
            )
        batch, choices = self._batch, self._batch.radio.choices_of(action)
        steps_left = self._steps_left - 1
        self._steps_left = 0  # If a user's reward raises, the episode is over.
        reward = batch.step(choices[None]).item()
        self._steps_left = steps_left
        return batch.observations(0), reward, False, steps_left == 0, named(batch.played.info[0])

    def contributions_to(self, reward: float, problem: SpectrumProblem) -> Floats:
        """Return each pair's contribution to the last step, given its reward and its `true_problem()`."""
        batch = self._running()
        choices = batch.played.choices[0]
        if batch.own_rewards:
            return contributions_to(batch.own_rewards[0], reward, problem, choices)
        return problem.contributions(choices)

    def _running(self) -> Batch:
        if self._steps_left is None:
            raise gym.error.ResetNeeded("call reset() first: there is no network yet")
        return self._batch
