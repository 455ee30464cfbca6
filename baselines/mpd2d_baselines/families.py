"""The built-in agents of each family."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from mpd2d_baselines import names, spectrum
from mpd2d_baselines.agent import Agent
from mpd2d_env.families import ByFamily
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM


class Baselines(NamedTuple):
    names: Collection[str]
    make: Callable[[str, float | None], Agent]
    """Makes an agent, given its name with any options, and the time limit of an exact solver."""


BUILT_IN = ByFamily(
    "built-in agents",
    {
        MODE_SELECTION: Baselines(names.BASELINES, names.make_baseline),
        SPECTRUM: Baselines(spectrum.BASELINES, spectrum.make_baseline),
    },
)
