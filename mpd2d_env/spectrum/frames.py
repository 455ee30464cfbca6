"""A *frame* holds, in plain values, what is needed to draw a step."""

from typing import Any

import numpy as np

from mpd2d_env.spectrum.outcome import SpectrumOutcome
from mpd2d_env.spectrum.problem import SpectrumProblem, listed

Frame = dict[str, Any]


def frame_of(problem: SpectrumProblem, outcome: SpectrumOutcome | None) -> Frame:
    """Return the frame of an outcome in a problem's network. Without an outcome, nothing has a rate yet."""
    choices = outcome.choices if outcome else problem.radio.silence()
    return {
        "n_subchannels": problem.n_subchannels,
        "n_fixed": len(problem.fixed),
        "top_w": problem.radio.top_w,
        "choices": listed(np.concatenate([problem.fixed, choices])),  # of every link
        "efficiency": (outcome.efficiency if outcome else 0 * problem.weights).round(3).tolist(),
        "ends_m": None if problem.ends_m is None else problem.ends_m.round(2).tolist(),
    }
