"""The Gymnasium environments for sub-channels and power: one network, and a vector of them."""

import abc
import copy
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from mpd2d_env.adapters.autoreset import CellsVectorEnv, Mask
from mpd2d_env.adapters.cell import CellView, checked_options, mode_and_parameters
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.spectrum.batch import Batch
from mpd2d_env.spectrum.observation import Rows, observation_space
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem, frame_of
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.scoring import SpectrumOutcome, first_info, info_keys

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 5}
Observation = dict[str, Rows]


def _refuse_snapshot(options: dict[str, Any]) -> None:
    if "snapshot" in options:
        raise InputError("options: a snapshot holds no fading to go on with; give your gains as layout")


class SpectrumCell(CellView):
    """One network, whether it is an environment of its own or one of a vector."""

    render_mode: str | None
    _batch: Batch
    _index = 0

    @abc.abstractmethod
    def _running(self) -> Batch:
        """Return the batch, provided that it has been reset."""

    @property
    def radio(self) -> Radio:
        """The noise, the power levels and the uplinks' choices, which no episode changes."""
        return copy.deepcopy(self._batch.radio)

    @property
    def n_played(self) -> int:
        """The number of steps that the episode has had."""
        return self._batch.steps[self._index]

    @property
    def last_reward(self) -> float:
        return float(self._batch.rewards[self._index])

    @property
    def own_reward(self) -> Any:
        return self._batch.own_rewards[self._index] if self._batch.own_rewards else None

    def problem(self) -> SpectrumProblem:
        """Describe the coming step as a central agent knows it, in a copy that later steps do not change."""
        return self._running().problem(self._index)

    def true_problem(self) -> SpectrumProblem:
        """Describe the coming step with its true gains, which only a clairvoyant judge may know."""
        return self._running().problem(self._index, is_true=True)

    def last_outcome(self) -> SpectrumOutcome | None:
        """Return what the step last played yielded, or None before an episode's first step."""
        return self._batch.outcome(self._index)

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
        self._config = SpectrumConfig.of(**parameters)
        self._batch = Batch(self.config, 1)
        self._steps_left: int | None = None  # until the first reset
        self._keys = info_keys(self._batch.radio)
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
        _refuse_snapshot(checked_options(options))
        super().reset(seed=seed)
        self._steps_left = None
        self._batch.reset({0: (self.np_random, self.np_random_seed)})
        self._steps_left = self.config.n_steps
        return self._batch.observations(0), first_info(self._batch.radio)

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
        steps_left, self.last_action = self._steps_left - 1, np.array(action)
        self._steps_left = 0  # If a user's reward raises, the episode is over.
        reward = batch.step(choices[None]).item()
        self._steps_left = steps_left
        info = dict(zip(self._keys, batch.played.info[0], strict=True))
        return batch.observations(0), reward, False, steps_left == 0, info

    def _running(self) -> Batch:
        if self._steps_left is None:
            raise gym.error.ResetNeeded("call reset() first: there is no network yet")
        return self._batch


class _Cell(SpectrumCell):
    def __init__(self, batch: Batch, index: int, render_mode: str | None, check: Callable[[], None]) -> None:
        self._config, self._batch, self._index = batch.config, batch, index
        self.render_mode, self._check = render_mode, check

    def _running(self) -> Batch:
        self._check()
        return self._batch


class SpectrumVectorEnv(CellsVectorEnv):
    """Many networks of `SpectrumEnv`, stepped in one pass of NumPy, with `SpectrumConfig`'s keywords."""

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def true_problems(self) -> list[SpectrumProblem]:
        """Return each network's coming step with its true gains, which is for exact solvers and critics."""
        return list(self.call("true_problem"))

    def cell(self, index: int) -> SpectrumCell:
        return _Cell(self._batch, range(self.num_envs)[index], self.render_mode, self._check_started)

    def _set_up(self, parameters: dict[str, Any], parallel: bool) -> tuple[gym.Space[Any], gym.Space[Any]]:
        self._config = SpectrumConfig.of(**parameters)
        self._batch = Batch(self.config, self.num_envs)
        self._info = np.zeros((self.num_envs, len(info_keys(self._batch.radio))))
        return observation_space(self._batch.radio), self._batch.radio.action_space()

    def _snapshot_in(self, options: dict[str, Any]) -> None:
        _refuse_snapshot(options)

    def _restart(self, chosen: Mask, snapshot: None) -> None:
        if chosen.any():
            self._batch.reset({cell: self._rngs[cell] for cell in np.flatnonzero(chosen).tolist()})
            self._info[chosen] = 0

    def _checked(self, actions: Any) -> Floats:
        return self._batch.radio.choices_of(actions, (self.num_envs,))

    def _play(self, actions: Floats, ended: Mask) -> tuple[Floats, Mask]:
        # An episode's draws are its own, so it does no harm to step one that is over and start the next then.
        rewards = np.where(ended, 0, self._batch.step(actions, ended))
        self._info = np.array(self._batch.played.info)
        self._restart(ended, None)
        return rewards, np.array(self._batch.steps) >= min(self.config.n_steps, self._step_limit)

    def _observations(self) -> Observation:
        return self._batch.observations()

    def _metrics(self) -> Iterable[tuple[str, Floats]]:
        return zip(info_keys(self._batch.radio), self._info.T, strict=True)
