"""Every solver plans twice: with overlay forbidden, and with the band split held at the overlay portion.

The first overlay link alone rarely pays for the uplink share that it takes, so a search that moved
one link at a time would never start on overlay.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env import MODES
from mpd2d_env.arrays import Allocation
from mpd2d_env.kernels import OVERLAY, Tables
from mpd2d_env.settings.presets import scheme_named


class BandPlan(NamedTuple):
    """A band plan is one of a solver's two attempts: the links that it may use, and a fixed band split."""

    allowed: Allocation  # (links,) the candidates that the solver may use
    split: float  # the share o of the uplink band that is set aside for overlay links


def plans_for(p: Tables, scheme: str, within: Allocation) -> list[BandPlan]:
    """Return a scheme's band plans over the candidates `within`. A plan with overlay, if any, is first."""
    modes, names = p.links["mode"], scheme_named(scheme).modes
    allowed = np.array([mode in names for mode in MODES])[modes] & within
    without_overlay = BandPlan(allowed & (modes != OVERLAY), 0.0)
    if np.array_equal(allowed, without_overlay.allowed):
        return [without_overlay]
    return [BandPlan(allowed, float(p.physics[0]["overlay_portion"])), without_overlay]
