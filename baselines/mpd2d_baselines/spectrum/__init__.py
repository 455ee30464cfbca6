"""Reference agents for sub-channels and power. README.md here has their methods."""

from mpd2d_baselines.agent import Agent
from mpd2d_baselines.names import make_named
from mpd2d_baselines.spectrum.classic import Fp, Matching, Wmmse
from mpd2d_baselines.spectrum.exact import Exact
from mpd2d_baselines.spectrum.local import Local, Random
from mpd2d_baselines.spectrum.scheduling import AllOn, Fplinq, Greedy, Itlinq
from mpd2d_baselines.spectrum.search import Search
from mpd2d_env.errors import unknown

__all__ = [
    "BASELINES",
    "AllOn",
    "Exact",
    "Fp",
    "Fplinq",
    "Greedy",
    "Itlinq",
    "Local",
    "Matching",
    "Random",
    "Search",
    "Wmmse",
    "make_baseline",
]

_AGENTS: dict[str, type] = {
    kind.__name__.lower(): kind
    for kind in (Random, Local, Matching, Wmmse, Fp, Search, Exact, Fplinq, Itlinq, Greedy)
} | {"all-on": AllOn}
BASELINES = tuple(_AGENTS)
YARDSTICK = "wmmse:starts=1:iterations=100"  # of power control; that of link scheduling is fplinq


def make_baseline(name: str, time_limit_s: float | None = None) -> Agent:
    """Make the reference agent for sub-channels and power that a name describes.

    Args:
        name: One of `BASELINES` with any options, such as `local`, `search:clairvoyant` or `fp:starts=1`. The
            options are the fields of the agent's class.
        time_limit_s: The time limit of one decision of `exact`, unless its name sets one. None means no
            limit.

    Returns:
        A new agent.

    Raises:
        InputError: The agent or an option is unknown, or a value is out of range.
    """
    if (head := name.partition(":")[0]) not in _AGENTS:
        raise unknown("agent for sub-channels and power", head, BASELINES)
    return make_named(_AGENTS, name, time_limit_s, "knowledge")
