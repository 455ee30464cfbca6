"""Under `SubchannelRoles`, a pair sees and chooses sub-channels by what they are to it, and not by number.

The first role is the sub-channel that it used last, and the others are the most promising of the rest. So a
stock network learns each lesson once, and fits any number of pairs and sub-channels. All that a pair sees
here is computed from its own local observation.
"""

from collections.abc import Mapping
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from gymnasium import spaces

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError
from mpd2d_env.spectrum.estimates import estimates
from mpd2d_env.spectrum.observation import N_BY_SUBCHANNEL, N_OWN, LocalView, Rows
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.scoring import retention

N_ROLES = 3
BOUND = 32.0  # No entry of an observation is further from 0.
CENTRE, STRETCH = 0.8, 2.0  # These move the entries of a local observation to about -2 to 2.
# A problem is observed, and then asked for its request. Its ranking is kept for as long as it lives.
_RANKINGS: WeakKeyDictionary[SpectrumProblem, tuple[Ints, Floats]] = WeakKeyDictionary()


class SubchannelRoles:
    """This is the `UserView` of sub-channels and power.

    Args:
        parameters: The environment's `as_numbers()`, of which only `n_levels` and `is_continuous` count.
    """

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        self._n_levels = parameters.get("n_levels", 3)
        self._is_continuous = parameters.get("is_continuous", False)

    @classmethod
    def of(cls, radio: Radio) -> Self:
        return cls({"n_levels": len(radio.power_levels_w), "is_continuous": radio.is_continuous})

    @staticmethod
    def parameters_behind(
        observations: spaces.Space[Any], actions: spaces.Space[Any]
    ) -> dict[str, Any] | None:
        """Return keywords under which the view has these spaces, or None if it never has."""
        if not (isinstance(observations, spaces.Box) and (observations.high == BOUND).all()):
            return None
        n_levels = ((observations.high.size - N_OWN) // N_ROLES - N_BY_SUBCHANNEL) // 2
        return {
            "power_levels_dbm": list(range(n_levels)),
            "power": "continuous" if isinstance(actions, spaces.Box) else "levels",
        }

    def observation_space(self) -> spaces.Box:
        size = N_ROLES * (N_BY_SUBCHANNEL + 2 * self._n_levels) + N_OWN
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
        (subchannels, estimated), rows = _ranked(problem), problem.local_observations
        seen = rows[:, :-N_OWN].reshape(len(rows), N_BY_SUBCHANNEL, -1).mT
        by_subchannel = np.concatenate([STRETCH * (seen - CENTRE), estimated], axis=-1)
        by_role = by_subchannel[np.arange(len(rows))[:, None], subchannels].reshape(len(rows), -1)
        own = STRETCH * (rows[:, -N_OWN:] - (CENTRE, 3 * CENTRE, CENTRE, CENTRE))
        return np.concatenate([by_role, own], axis=1, dtype=np.float32).clip(-BOUND, BOUND)

    def request(self, problem: SpectrumProblem, actions: Any) -> Floats:
        """Return the allocation that the pairs ask for, given a row of the action space for each."""
        radio = problem.radio
        by_role = Radio(
            N_ROLES, radio.n_pairs, radio.fixed[:0], 1, radio.power_levels_w, None, radio.is_continuous
        )
        if np.size(actions) != radio.n_pairs * (width := N_ROLES + 1 if radio.is_continuous else 1):
            raise InputError(
                f"actions: should have shape ({radio.n_pairs}, {width}), got {np.shape(actions)}; "
                "a policy needs the power of its training, which is either levels or continuous"
            )
        choices = by_role.choices_of(np.ravel(actions))
        sending = np.flatnonzero(choices[:, 1])
        choices[sending, 0] = _ranked(problem)[0][sending, choices[sending, 0].astype(np.intp)]
        return choices

    def rewards(self, problem: SpectrumProblem, request: Floats) -> Floats:
        """Return each pair's contribution, given the problem with the true gains.

        Under `log` it is divided by the step's share in the satisfaction, which falls from 1 to about 0.02 in
        an episode. Otherwise a learner would hear little but the first steps.
        """
        config = problem.config
        kept = retention(problem.interval + 1, config.dema_mu) if config and config.reward == "log" else 0.0
        return problem.contributions(request) / (1 - kept)


def _ranked(problem: SpectrumProblem) -> tuple[Ints, Floats]:
    """Return each pair's sub-channels by role, and its estimates for every sub-channel as (K, C, 2P).

    Where there are fewer sub-channels than roles, the last roles share one.
    """
    if problem in _RANKINGS:
        return _RANKINGS[problem]
    view, radio = LocalView.of(problem.local_observations), problem.radio
    gain, harm = estimates(view, view.heard, radio.power_levels_w / radio.top_w, radio.sinr_cap)
    promise = np.where(view.last_power > 0, np.inf, (gain - harm).max(axis=-1))
    ranks = np.minimum(np.arange(N_ROLES), radio.n_subchannels - 1)
    order = np.lexsort((-(view.own_gain / view.heard), -promise))
    estimated = np.concatenate([np.arcsinh(2 * (gain - harm)), np.log1p(4 * np.abs(harm))], axis=-1)
    return _RANKINGS.setdefault(problem, (order[:, ranks], estimated))
