"""A reference agent can be made from its name, which has the form `SOLVER[:SCHEME][:OPTION=VALUE]...`."""

import dataclasses
import typing
from collections.abc import Sequence
from typing import Any

from pydantic import TypeAdapter, ValidationError

from mpd2d_baselines.agent import Agent
from mpd2d_baselines.chance import Random
from mpd2d_baselines.decoder.greedy import Greedy
from mpd2d_baselines.exact.agent import CpSat, Exact, Milp
from mpd2d_baselines.paper.distributed import DistributedDemm
from mpd2d_baselines.paper.heuristics import Demm, Dimm, Fbd2d
from mpd2d_baselines.planners.lookahead import Lookahead
from mpd2d_baselines.planners.maxweight import MaxWeight
from mpd2d_baselines.planners.rules import Direct, Relay, Sticky
from mpd2d_baselines.search.agent import Search
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.settings.base import plain_whole

_SOLVERS: dict[str, type] = {
    "random": Random,
    "dimm": Dimm,
    "demm": Demm,
    "milp": Milp,
    "greedy": Greedy,
    "search": Search,
    "fbd2d": Fbd2d,
    "maxweight": MaxWeight,
    "lookahead": Lookahead,
    "demm-distributed": DistributedDemm,
    "cpsat": CpSat,
    "direct": Direct,
    "sticky": Sticky,
    "relay": Relay,
}
_DEMM_SCHEMES = ("cellular", "underlay", "overlay", "wifi")
_FIRST = ("random", "dimm", "demm", "milp", "greedy", "search", "fbd2d", *_DEMM_SCHEMES)  # a released order
BASELINES = (*_FIRST, *(name for name in _SOLVERS if name not in _FIRST))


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
    solver, *words = name.split(":")
    if solver not in BASELINES:
        raise unknown("agent", solver, BASELINES)
    if solver in _DEMM_SCHEMES:
        solver, words = "demm", [solver, *words]
    defaults = {"time_limit_s": time_limit_s} if issubclass(_SOLVERS[solver], Exact) else {}
    return _SOLVERS[solver](**defaults | parse_options(_SOLVERS[solver], words, solver))


def parse_options(agent_class: type, words: Sequence[str], name: str = "") -> dict[str, Any]:
    """Turn `OPTION=VALUE` words into keywords for a dataclass. A word without `=` names the scheme."""
    hints, name = typing.get_type_hints(agent_class), name or agent_class.__name__.lower()
    fields = [field.name for field in dataclasses.fields(agent_class) if field.init]
    options: dict[str, Any] = {}
    for word in words:
        option, text = word.split("=", 1) if "=" in word else ("scheme", word)
        if not fields:
            raise InputError(f"{name} takes no scheme or option, got {word!r}")
        if option not in fields:
            raise unknown(f"option of {name}", option, fields)
        if option in options:
            raise InputError(f"{option} is given twice: {options[option]} and {text}")
        try:
            options[option] = TypeAdapter(hints[option]).validate_python(plain_whole(text))
        except ValidationError as error:
            raise InputError(
                f"{option}: {error.errors()[0]['msg'].removeprefix('Input ')}, got {text!r}"
            ) from None
    return options
