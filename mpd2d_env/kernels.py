"""The names that compiled code outside the model, ours or yours, may use. See docs/agents.md.

A kernel takes the `Tables` that `Problem.tables()` gives, which by custom are called `p`.
"""

from mpd2d_env.arrays import Allocation, Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, kernel, leaf, routine
from mpd2d_env.model.constraints import (
    LTE_IN,
    LTE_OUT,
    TOLERANCE_SLACK,
    WIFI_IN,
    WIFI_OUT,
    fill_crossing,
    radios,
    usage_of,
)
from mpd2d_env.model.delivery import fill_capacities, rate_links, ready_share
from mpd2d_env.model.draws import uniform
from mpd2d_env.model.graph import interference_w
from mpd2d_env.model.neighbours import find_slot
from mpd2d_env.model.propagation import d2d_gain, gain_to_site
from mpd2d_env.model.rates import lone_bits, rate_share
from mpd2d_env.model.rewards import reward_of
from mpd2d_env.model.scheduler import carry
from mpd2d_env.model.scoring import carrier, link_value, path_value
from mpd2d_env.model.tables import (
    ACTIVE_LINK,
    CELLULAR,
    ENB,
    NONE,
    OUTBAND,
    OVERLAY,
    UNDERLAY,
    Scores,
    Tables,
    empty_scores,
    record,
)

__all__ = [
    "ACTIVE_LINK",
    "CELLULAR",
    "ENB",
    "LTE_IN",
    "LTE_OUT",
    "NONE",
    "OUTBAND",
    "OVERLAY",
    "TOLERANCE_SLACK",
    "UNDERLAY",
    "WIFI_IN",
    "WIFI_OUT",
    "Allocation",
    "Floats",
    "Ints",
    "Record",
    "Records",
    "Scores",
    "Tables",
    "carrier",
    "carry",
    "d2d_gain",
    "empty_scores",
    "fill_capacities",
    "fill_crossing",
    "find_slot",
    "gain_to_site",
    "inline",
    "interference_w",
    "kernel",
    "leaf",
    "link_value",
    "lone_bits",
    "path_value",
    "radios",
    "rate_links",
    "rate_share",
    "ready_share",
    "record",
    "reward_of",
    "routine",
    "uniform",
    "usage_of",
]
