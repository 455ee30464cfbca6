"""The environments in which D2D pairs choose sub-channels and powers. docs/spectrum.md is their manual.

The model is in `network`, `standard`, `scoring` and `observation`, and `batch` plays a step from top to
bottom. All of it is plain NumPy, so nothing has to be compiled.
"""

from mpd2d_env.spectrum.env import SpectrumEnv, SpectrumVectorEnv
from mpd2d_env.spectrum.gradient import Networks, efficiency, sample
from mpd2d_env.spectrum.observation import LocalView
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.spectrum.scoring import SpectrumOutcome

__all__ = [
    "LocalView",
    "Networks",
    "SpectrumConfig",
    "SpectrumEnv",
    "SpectrumOutcome",
    "SpectrumProblem",
    "SpectrumVectorEnv",
    "efficiency",
    "sample",
]
