"""These functions word a message's advice to change a setting. The tests follow all such advice."""

import re
import shlex
from collections.abc import Iterable

from mpd2d_env.settings.trace_options import TraceOptions

_WITH_FLAG = TraceOptions.model_fields.keys() - {"trace", "trace_start_s"}
_HOW = re.compile(
    r"(?<=\()as (?:a keyword|keywords) or after --set; in mpd2d trace also "
    r"| \(as (?:a keyword|keywords) or after --set\)"
)


def setting(**values: object) -> str:
    """Spell out settings that go together, both as keywords and as flags of `mpd2d trace`.

    A word in capitals, such as RATE, stands for what only the reader knows.
    """
    texts = {name: shlex.quote(str(value)) for name, value in values.items()}
    keywords = " and ".join(f"{name}={text}" for name, text in texts.items())
    how = f"as {'a keyword' if len(texts) == 1 else 'keywords'} or after --set"
    if texts.keys() <= _WITH_FLAG:
        how += "; in mpd2d trace also " + " ".join(f"{_flag(name)} {text}" for name, text in texts.items())
    return f"{keywords} ({how})"


def either(problem: str, *ways: str) -> str:
    """Join a problem and the ways out of it, of which only the first explains where a setting goes."""
    return "; ".join([problem, *ways[:1], *(_HOW.sub("", way) for way in ways[1:])])


def leave_out(name: str) -> str:
    return f"leave out {name} ({_flag(name)})" if name in _WITH_FLAG else f"leave out {name}"


def point(xy: Iterable[float]) -> str:
    """Write a position as `trace_enb` takes it."""
    return ",".join(f"{round(float(value), 7) + 0:.10g}" for value in xy)


def _flag(name: str) -> str:
    return "--" + name.removeprefix("trace_").replace("_", "-")
