"""XML is read as a stream of elements, within the limit on nesting and without resolving entities."""

import functools
import io
import re
from collections.abc import Iterator
from typing import Any

from lxml import etree

from mpd2d_env.files.faults import MAX_DEPTH, TOO_DEEP, FileFault

_ROOT = re.compile(rb"(?>\s+|<\?.*?\?>|<!--.*?-->|<![^>]*>|\]>)*+<(?:[\w.-]+:)?([\w.-]*)", re.DOTALL)


def root_of(text: bytes) -> str | None:
    """Return the name of the outermost element in lower case, or None if the text is not XML."""
    return found[1].decode().lower() if (found := _ROOT.match(text)) else None


def elements(text: bytes) -> Iterator[tuple[list[str], Any]]:
    """Yield each element as it ends, after the names from the root to it, in lower case and without prefixes.

    An element's children are gone once it has been yielded, so memory does not grow with the tree.
    """
    path: list[str] = []
    prolog = text[: found.start(1)] if (found := _ROOT.match(text)) else b""
    if doctype := re.search(rb"<!DOCTYPE[^>]*(?:\[|SYSTEM|PUBLIC)", prolog):
        line = prolog.count(b"\n", 0, doctype.start()) + 1
        raise FileFault("a DOCTYPE can define entities, which are never resolved; remove it", line)
    options = {"encoding": "utf-8", "resolve_entities": False, "remove_comments": True}
    try:
        for event, element in etree.iterparse(io.BytesIO(text.lstrip()), ("start", "end"), **options):
            if event == "start":
                path.append(_plain(element.tag))
                if len(path) > MAX_DEPTH:
                    raise FileFault(TOO_DEEP, element.sourceline)
            else:
                yield path, element
                path.pop()
                if len(element):
                    element.clear()
    except etree.XMLSyntaxError as error:
        raise FileFault(f"the XML is not valid, or is cut short: {error.msg[:200]}", error.lineno) from None


@functools.lru_cache(maxsize=1000)
def _plain(tag: str) -> str:
    return re.sub(".*[}:]", "", tag).lower()
