"""The two built-in families: mode selection, and sub-channels and power."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from mpd2d_env.env import MPD2DEnv
from mpd2d_env.families import Family, UserView, register
from mpd2d_env.outcome import info_keys, info_of
from mpd2d_env.per_user.roles import Roles
from mpd2d_env.per_user.slots import Slots
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.presets import ENVIRONMENTS, SPECTRUM_ENVIRONMENTS
from mpd2d_env.spaces import layout_of
from mpd2d_env.spectrum.env import SpectrumEnv, SpectrumVectorEnv
from mpd2d_env.spectrum.observation import observation_space
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import LocalProblem, SpectrumProblem
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.scoring import first_info
from mpd2d_env.spectrum.views import SubchannelRoles, Subchannels
from mpd2d_env.vector import MPD2DVectorEnv


class ModeSelection(Family):
    name, ids, snapshot_format = "mode selection", ENVIRONMENTS, "mpd2d-snapshot"
    parameters, problem, environment, vector_environment = Config, Problem, MPD2DEnv, MPD2DVectorEnv
    shaping = "n_users, max_neighbours, n_sites, traffic, deadline_s, link_setup_s and extended_view"

    def plain_view(self, config: Config) -> UserView:
        return Slots(config)

    def role_view(self, parameters: Mapping[str, Any]) -> UserView:
        return Roles()

    def config_of(self, problem: Problem) -> Config:
        return problem.env_config

    def spaces_of(self, problem: Problem) -> tuple[gym.Space[Any], gym.Space[Any]]:
        layout = layout_of(problem.env_config)
        return layout.observation_space(), layout.action_space()

    def first_info(self, problem: Problem) -> dict[str, Any]:
        return info_of(keys=info_keys(problem.env_config))

    def step_between(
        self, problem: Problem, action: Any, following: Problem
    ) -> tuple[Any, float, dict[str, Any]]:
        applied = problem.repair(requested := problem.requested_by(action))
        outcome = problem.score(applied, following)
        void = np.count_nonzero(action) - np.count_nonzero(requested)  # the entries that name no candidate
        outcome.info["repairs"] = int(void + np.count_nonzero(applied != requested))
        return outcome, outcome.rewards.get(str(problem.config.reward), math.nan), dict(outcome.info)


class Spectrum(Family):
    name, ids, snapshot_format = "sub-channels and power", SPECTRUM_ENVIRONMENTS, "mpd2d-spectrum"
    parameters, problem = SpectrumConfig, SpectrumProblem
    environment, vector_environment = SpectrumEnv, SpectrumVectorEnv
    hides_the_present, user_name, shares_reward = True, "pair", False
    shaping = "n_pairs, n_subchannels, n_uplinks, fading, payload_bytes, power and power_levels_dbm"

    def plain_view(self, config: SpectrumConfig) -> UserView:
        return Subchannels(Radio.of(config))

    def role_view(self, parameters: Mapping[str, Any]) -> UserView:
        return SubchannelRoles(parameters)

    def config_of(self, problem: SpectrumProblem) -> SpectrumConfig:
        """Return a problem's parameters or, if it was made from arrays, some with the same choices."""
        return problem.config or SpectrumConfig.of(
            n_pairs=problem.n_pairs,
            n_subchannels=problem.n_subchannels,
            n_uplinks=0,
            allow_unusual=True,
            power_levels_dbm=(10 * np.log10(problem.power_levels_w) + 30).tolist(),
            power="continuous" if problem.radio.is_continuous else "levels",
        )

    def spaces_of(self, problem: SpectrumProblem) -> tuple[gym.Space[Any], gym.Space[Any]]:
        observations = observation_space(problem.radio)
        if isinstance(problem, LocalProblem):
            del observations.spaces["known_gains"]
        return observations, problem.radio.action_space()

    def first_info(self, problem: SpectrumProblem) -> dict[str, Any]:
        return first_info(problem.radio)

    def step_between(self, problem: Any, action: Any, following: Any) -> tuple[Any, float, dict[str, Any]]:
        if isinstance(following, LocalProblem):  # No pair knows the network's reward or its metrics.
            return None, math.nan, {}
        last = following.last
        return last, last.reward if last else 0.0, dict(last.info) if last else first_info(problem.radio)


MODE_SELECTION, SPECTRUM = ModeSelection(), Spectrum()
register(MODE_SELECTION)
register(SPECTRUM)
