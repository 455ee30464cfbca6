"""These are the reference agents for sub-channels and power. README.md here has their methods."""

from mpd2d_baselines.agent import Agent
from mpd2d_baselines.names import parse_options
from mpd2d_baselines.spectrum.exact import Exact
from mpd2d_baselines.spectrum.local import Local, Random
from mpd2d_baselines.spectrum.matching import Matching
from mpd2d_baselines.spectrum.power_control import Fp, Wmmse
from mpd2d_baselines.spectrum.search import Search
from mpd2d_env.errors import unknown

__all__ = ["BASELINES", "Exact", "Fp", "Local", "Matching", "Random", "Search", "Wmmse", "make_baseline"]

_AGENTS: dict[str, type] = {
    kind.__name__.lower(): kind for kind in (Random, Local, Matching, Wmmse, Fp, Search, Exact)
}
BASELINES = tuple(_AGENTS)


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
    head, *words = name.split(":")
    if head not in _AGENTS:
        raise unknown("agent for sub-channels and power", head, BASELINES)
    words = [word if "=" in word else f"knowledge={word}" for word in words]
    defaults = {"time_limit_s": time_limit_s} if head == "exact" else {}
    return _AGENTS[head](**defaults | parse_options(_AGENTS[head], words, head))
