"""What one pair sees and chooses: sub-channels by their numbers, or by their roles.

A pair's first *role* is the sub-channel that it used last, and the others are the most promising of the rest
by its own estimate. So a stock network learns each lesson once, and fits any number of pairs and
sub-channels. All that a pair sees here is computed from its own local observation.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from gymnasium import spaces

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError
from mpd2d_env.families import UserView
from mpd2d_env.spectrum.observation import (
    HIGHEST,
    N_BY_SUBCHANNEL,
    N_OWN,
    LocalView,
    Rows,
    apart_from_payload,
    local_size,
)
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.scoring import retention

LEAST_FROM_OTHERS = 0.1  # A pair never takes more than the rest of an uplink's interference for its own.


class Estimates(NamedTuple):
    """A pair's estimates of its choices, by (..., sub-channel, level). The harm to other pairs is unknown."""

    gain: Floats  # the pair's own term of z
    harm: Floats  # what the term of its strongest site's uplink would lose


def uplink_heard_from_others(view: LocalView) -> Floats:
    """Return the uplink's noise and interference without the pair's own part, which it can only estimate."""
    least = np.maximum(LEAST_FROM_OTHERS * view.uplink_heard, 1)
    return np.maximum(view.uplink_heard - view.last_power * view.site_gain, least)


def estimates(view: LocalView, heard: Floats, radio: Radio) -> Estimates:
    """Estimate each choice, given what the pair expects to hear."""
    powers = radio.power_levels_w / radio.top_w
    gain = view.weight[..., None, None] * radio.efficiency(powers * (view.own_gain / heard)[..., None])
    signal, others = view.uplink_signal[..., None], uplink_heard_from_others(view)[..., None]
    before, after = signal / others, signal / (others + powers * view.site_gain[..., None])
    harm = view.uplink_weight[..., None] * (radio.efficiency(before) - radio.efficiency(after))
    return Estimates(gain, harm)


N_ROLES = 3
BOUND = 32.0  # No entry of an observation is further from 0.
CENTRE, STRETCH = 0.8, 2.0  # bring the entries of a local observation to about -2 to 2
# A problem is observed, and then asked for its request. Its ranking is kept for as long as it lives.
_RANKINGS: WeakKeyDictionary[SpectrumProblem, tuple[Ints, Floats]] = WeakKeyDictionary()


class _PairView(UserView):
    def contributions(self, problem: SpectrumProblem, action: Any, own_reward: Any = None) -> Floats:
        if own_reward:
            return super().contributions(problem, action, own_reward)
        return problem.built_in_contributions(problem.requested_by(action))

    def unit(self, problem: SpectrumProblem) -> float:
        return len(problem.weights)


class Subchannels(_PairView):
    """The view in which a pair has its local observation, and its own entries of the action."""

    def __init__(self, radio: Radio) -> None:
        self._radio = dataclasses.replace(radio, n_pairs=1)

    def observation_space(self) -> spaces.Box:
        return spaces.Box(0, HIGHEST, (local_size(self._radio),), np.float32)

    def action_space(self) -> spaces.Space[Any]:
        return self._radio.action_space()

    def observe(self, problem: SpectrumProblem) -> Rows:
        return problem.local_observations

    def action(self, problem: SpectrumProblem, actions: Any) -> np.ndarray:
        return np.ravel(actions)


class SubchannelRoles(_PairView):
    """The view of sub-channels by their roles. Only `n_levels`, `is_continuous` and a payload shape it."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._n_levels = parameters.get("n_levels", 3)
        self._is_continuous = parameters.get("is_continuous", False)
        self._has_payload = bool(parameters.get("payload_bytes"))

    @staticmethod
    def parameters_behind(
        observations: spaces.Space[Any], actions: spaces.Space[Any]
    ) -> dict[str, Any] | None:
        """Return keywords under which the view has these spaces, or None if it never has."""
        if not (isinstance(observations, spaces.Box) and observations.high.flat[0] == BOUND):
            return None
        n_levels = ((int((observations.high == BOUND).sum()) - N_OWN) // N_ROLES - N_BY_SUBCHANNEL) // 2
        return {
            "power_levels_dbm": list(range(n_levels)),
            "power": "continuous" if isinstance(actions, spaces.Box) else "levels",
        }

    def observation_space(self) -> spaces.Box:
        size = N_ROLES * (N_BY_SUBCHANNEL + 2 * self._n_levels) + N_OWN + self._has_payload
        return spaces.Box(-BOUND, BOUND, (size,), np.float32)

    def action_space(self) -> spaces.Space[Any]:
        """Return the space of a pair's action, which is the environment's with roles for sub-channels."""
        if self._is_continuous:
            return spaces.Box(-1, 1, (N_ROLES + 1,), np.float32)
        return spaces.MultiDiscrete([1 + N_ROLES * self._n_levels])

    def observe(self, problem: SpectrumProblem) -> Rows:
        """Return a row for each pair, which describes its roles and then the pair itself.

        A role has the local observation of its sub-channel, and the estimated worth and harm of each power.
        """
        subchannels, estimated = _ranked(problem)
        rows, left = apart_from_payload(problem.local_observations)
        seen = rows[:, :-N_OWN].reshape(len(rows), N_BY_SUBCHANNEL, -1).mT
        by_subchannel = np.concatenate([STRETCH * (seen - CENTRE), estimated], axis=-1)
        by_role = by_subchannel[np.arange(len(rows))[:, None], subchannels].reshape(len(rows), -1)
        own = STRETCH * (rows[:, -N_OWN:] - (CENTRE, 3 * CENTRE, CENTRE, CENTRE))
        payload = [STRETCH * left[:, None]] * bool(problem.radio.payload_efficiency)
        return np.concatenate([by_role, own, *payload], axis=1, dtype=np.float32).clip(-BOUND, BOUND)

    def action(self, problem: SpectrumProblem, actions: Any) -> np.ndarray:
        radio, entries, subchannels = problem.radio, np.ravel(actions), _ranked(problem)[0]
        if len(entries) != radio.n_pairs * (width := N_ROLES + 1 if radio.is_continuous else 1):
            raise InputError(
                f"actions: should have shape ({radio.n_pairs}, {width}), got {np.shape(actions)}; "
                "a policy needs the power of its training, which is either levels or continuous"
            )
        by_role = _by_role(radio.n_pairs, tuple(radio.power_levels_w), radio.is_continuous)
        choices = by_role.choices_of(entries)
        roles, watts = choices.T
        choices[:, 0] = np.where(watts > 0, subchannels[np.arange(len(roles)), roles.astype(np.intp)], roles)
        return radio.action_for(choices)

    def emphasis(self, problem: SpectrumProblem) -> float:
        """Under `log`, undo the step's share in the satisfaction, which falls from 1 to about 0.02.

        Otherwise a learner would hear little but the first steps of an episode.
        """
        config = problem.config
        kept = retention(problem.interval + 1, config.dema_mu) if config and config.reward == "log" else 0.0
        return 1 / (1 - kept)


@functools.lru_cache(maxsize=8)
def _by_role(n_pairs: int, levels_w: tuple[float, ...], is_continuous: bool) -> Radio:
    """Return a radio that reads actions in which the roles stand in place of the sub-channels."""
    return Radio(N_ROLES, n_pairs, np.zeros((0, 2)), 1, np.array(levels_w), None, is_continuous)


def _ranked(problem: SpectrumProblem) -> tuple[Ints, Floats]:
    """Return each pair's sub-channels by role, and its estimates for every sub-channel as (K, C, 2P).

    Where there are fewer sub-channels than roles, the last roles share one.
    """
    if problem in _RANKINGS:
        return _RANKINGS[problem]
    view, radio = LocalView.of(problem.local_observations), problem.radio
    gain, harm = estimates(view, view.heard, radio)
    promise = np.where(view.last_power > 0, np.inf, (gain - harm).max(axis=-1))
    ranks = np.minimum(np.arange(N_ROLES), radio.n_subchannels - 1)
    order = np.lexsort((-(view.own_gain / view.heard), -promise))
    estimated = np.concatenate([np.arcsinh(2 * (gain - harm)), np.log1p(4 * np.abs(harm))], axis=-1)
    return _RANKINGS.setdefault(problem, (order[:, ranks], estimated))
