"""This parser reads YAML as plain data, which is what JSON can hold, with the scalars of YAML 1.2.

The values are built from the parser's events, so no tag is ever run. PyYAML's own loaders follow
YAML 1.1, where `20e6` is text, `010` is 8 and `1:30` is 90.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from mpd2d_env.files.faults import MAX_DEPTH, TOO_DEEP, FileFault

MAX_VALUES = 1_000_000  # the most values in a document, with every alias written out

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_INTEGER = re.compile(rf"[-+]?{_DIGITS}")
_FLOAT = re.compile(rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)


def parse_yaml(text: str) -> Any:
    """Return the one document in `text`. A text of comments alone gives an empty mapping."""
    events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    builder, documents = _Builder(events), []
    try:
        for event in events:
            if isinstance(event, yaml.NodeEvent) and (value := builder.build(event, 0)) is not None:
                documents.append(value)
                if len(documents) > 1:
                    raise FileFault("a second document begins; give one per file", _line(event))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise FileFault(f"not valid YAML: {error.problem}", line) from None
    except yaml.YAMLError as error:
        raise FileFault(f"not valid YAML: {str(error).splitlines()[0]}") from None
    return documents[0] if documents else {}


class _Builder:
    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str | None, tuple[Any, int]] = {}  # each value with its size
        self._count = 0

    def build(self, event: Any, depth: int) -> Any:
        """Return the value that begins with `event`."""
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if event.tag is not None:
            raise FileFault(f"tags such as {event.tag!r} are not read; write a plain value", _line(event))
        if depth > MAX_DEPTH:
            raise FileFault(TOO_DEEP, _line(event))
        before = self._count
        self._count += 1
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._members()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _members(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key in self._members():
            if not isinstance(key, yaml.ScalarEvent) or key.tag is not None:
                raise FileFault("a name must be plain text", _line(key))
            if key.value in mapping:
                raise FileFault(f"{key.value!r} is given twice", _line(key))
            mapping[key.value] = self.build(next(self._events), depth)
        if isinstance(mapping.get("<<"), dict):  # YAML's merge key
            return mapping.pop("<<") | mapping
        return mapping

    def _alias(self, event: yaml.AliasEvent) -> Any:
        if event.anchor not in self._anchors:
            raise FileFault(f"the alias *{event.anchor} names no finished value", _line(event))
        value, size = self._anchors[event.anchor]
        self._count += size
        if self._count > MAX_VALUES:
            raise FileFault(f"its aliases expand past the limit of {MAX_VALUES:,} values", _line(event))
        return value


def _scalar(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


def _line(event: Any) -> int:
    return event.start_mark.line + 1
