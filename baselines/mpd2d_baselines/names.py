"""Makes a reference agent from its name, which has the form `AGENT[:SCHEME][:OPTION=VALUE]...`."""

import dataclasses
import typing
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from mpd2d_baselines.agent import Agent, Random
from mpd2d_baselines.decoder.decoding import Greedy
from mpd2d_baselines.exact.agent import CpSat, Milp
from mpd2d_baselines.paper.distributed import DistributedDemm
from mpd2d_baselines.paper.heuristics import Demm, Dimm, Fbd2d
from mpd2d_baselines.planners.lookahead import Lookahead
from mpd2d_baselines.planners.maxweight import MaxWeight
from mpd2d_baselines.planners.rules import Direct, Relay, Sticky
from mpd2d_baselines.search import Search
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.settings.base import plain_whole

_AGENTS: dict[str, type] = {
    "random": Random,
    "dimm": Dimm,
    "demm": Demm,
    "demm-distributed": DistributedDemm,
    "fbd2d": Fbd2d,
    "milp": Milp,
    "cpsat": CpSat,
    "greedy": Greedy,
    "search": Search,
    "maxweight": MaxWeight,
    "lookahead": Lookahead,
    "direct": Direct,
    "sticky": Sticky,
    "relay": Relay,
}
_DEMM_SCHEMES = ("cellular", "underlay", "overlay", "wifi")  # each is short for `demm:SCHEME`
BASELINES = (*_AGENTS, *_DEMM_SCHEMES)


def make_baseline(name: str, time_limit_s: float | None = None) -> Agent:
    """Make the reference agent that a name describes.

    Args:
        name: One of `BASELINES`, with an optional scheme and options, such as `demm`, `milp:overlay`,
            `milp:solver=highs` or `demm:rho=0.3:literal=true`. The options are the fields of the agent's
            class.
        time_limit_s: The time limit of one decision in seconds, for an exact agent whose name sets none. None
            means no limit. The other agents ignore it.

    Returns:
        A new agent.

    Raises:
        InputError: The solver, the scheme or an option is unknown, or a value is out of range.
    """
    head = name.partition(":")[0]
    if head not in BASELINES:
        raise unknown("agent", head, BASELINES)
    return make_named(_AGENTS, f"demm:{name}" if head in _DEMM_SCHEMES else name, time_limit_s, "scheme")


def make_named(agents: Mapping[str, type], name: str, time_limit_s: float | None, bare_option: str) -> Agent:
    """Make one of the `agents` with the options in its name. A word without `=` sets `bare_option`."""
    head, *words = name.split(":")
    defaults = {"time_limit_s": time_limit_s} if hasattr(agents[head], "time_limit_s") else {}
    return agents[head](**defaults | parse_options(agents[head], words, head, bare_option))


def parse_options(
    agent_class: type, words: Sequence[str], name: str = "", bare_option: str = "scheme"
) -> dict[str, Any]:
    """Turn `OPTION=VALUE` words into keywords for a dataclass. A word without `=` sets `bare_option`."""
    hints, name = typing.get_type_hints(agent_class), name or agent_class.__name__.lower()
    fields = [field.name for field in dataclasses.fields(agent_class) if field.init]
    options: dict[str, Any] = {}
    for word in words:
        option, text = word.split("=", 1) if "=" in word else (bare_option, word)
        if not fields:
            raise InputError(f"{name} takes no scheme or option, got {word!r}")
        if option not in fields:
            raise unknown(f"option of {name}", option, fields)
        if option in options:
            raise InputError(f"{option} is given twice: {options[option]} and {text}")
        try:
            options[option] = TypeAdapter(hints[option]).validate_python(plain_whole(text))
        except ValidationError as error:
            fault = error.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"{option}: {fault}, got {text!r}") from None
    return options
