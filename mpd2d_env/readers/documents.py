"""The reader of snapshots, allocations and scenarios, each a mapping in JSON, TOML or YAML."""

import itertools
import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpd2d_env.readers.files import MAX_DEPTH, TOO_DEEP, FileFault, faults_of, read_utf8

MAX_JSON_MB = 128  # a snapshot can carry a table of losses
MAX_SCENARIO_MB = 1  # for TOML and YAML, whose parsers are a hundred times slower
MAX_VALUES = 1_000_000  # in a YAML document, with every alias written out

_COMMON_MISTAKES = {  # a pattern that shows the mistake, and how to mend it
    r"```": "remove the code fence",
    r"[=:]\s*-?\d+,\d": "write decimals with a point",
    r"[“”‘’]": "use straight quotes",
    r"\xa0": "replace the no-break space",
    r'"[^"\n]*\\': "write a path with / or with doubled backslashes",
    r",\s*[]}]": "remove the comma before the closing bracket",
    r"(?m)^\s*/[/*]": "JSON has no comments; TOML and YAML begin them with #",
}


def read_document(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a mapping from a file, which may be gzipped, as a dictionary.

    Args:
        path: The file. It is read as TOML or YAML if its suffix says so, and otherwise as JSON.

    Raises:
        InputError: The file cannot be read, is too large or malformed, or holds no mapping.
    """
    suffix = Path(Path(path).name.lower().removesuffix(".gz")).suffix
    parse = {".toml": _parse_toml, ".yaml": _parse_yaml, ".yml": _parse_yaml}.get(suffix, _parse_json)
    with faults_of(path):
        text = read_utf8(path, MAX_JSON_MB if parse is _parse_json else MAX_SCENARIO_MB).decode()
        if not isinstance(document := parsed(text, parse), dict):
            raise FileFault("must hold names with their values at its top level")
    return {str(name): value for name, value in document.items()}


def parsed(text: str, parse: Callable[[str], Any] | None = None) -> Any:
    """Return what the text holds, which is JSON unless `parse` reads another language."""
    try:
        _check_size(document := (parse or _parse_json)(text), _members, len(text))
    except FileFault as fault:
        hint = _hint(text, fault.line) if fault.line and str(fault).startswith("not valid") else ""
        raise FileFault(f"{fault}{hint}", fault.line) from None
    except RecursionError:
        raise FileFault(TOO_DEEP) from None
    except (ValueError, TypeError, KeyError, AssertionError) as error:  # as for thousands of digits
        raise FileFault(f"cannot be read: {str(error).partition(';')[0]}") from None
    return document


def _parse_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(mapping := dict(pairs)) < len(pairs):
            raise FileFault(f"{Counter(key for key, _ in pairs).most_common(1)[0][0]!r} is given twice")
        return mapping

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise FileFault(f"not valid JSON: {error.msg} (column {error.colno})", error.lineno) from None


def _parse_toml(text: str) -> Any:
    if re.search(rf"^[ \t\[]*(?:[\w\"' \t-]++\.){{{MAX_DEPTH}}}", text, re.MULTILINE):
        raise FileFault(TOO_DEEP)  # tomllib takes quadratic time over a long dotted key
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        problem, line = (place[1], int(place[2])) if place else (str(error), text.count("\n") + 1)
        problem = problem.replace("Cannot overwrite a value", "a name is given twice")
        raise FileFault(f"not valid TOML: {problem}", line) from None


def _parse_yaml(text: str) -> Any:
    from ruamel.yaml import YAML, YAMLError

    def members(node: Any) -> list[Any]:
        parts = [] if isinstance(node.value, str) else node.value
        return [part[1] if isinstance(part, tuple) else part for part in parts]

    yaml = YAML(typ="safe", pure=True)
    try:
        nodes = [node for node in yaml.compose_all(text) if node.value != ""]
        if nodes[1:]:
            raise FileFault("a second document begins; give one per file", nodes[1].start_mark.line + 1)
        for node in nodes:  # Aliases are measured before anything is built of them.
            _check_size(node, members, 0)
            return yaml.constructor.construct_document(node)
    except YAMLError as error:
        line = mark.line + 1 if (mark := getattr(error, "problem_mark", None)) else None
        raise FileFault(f"not valid YAML: {getattr(error, 'problem', error)}"[:200], line) from None
    return {}


def _hint(text: str, line: int) -> str:
    """Return how to mend a common typing mistake, if the given line or the one before shows one."""
    lines = "\n".join(each[:1000] for each in text.split("\n", line)[max(line - 2, 0) : line])
    return next((f"; {mend}" for sign, mend in _COMMON_MISTAKES.items() if re.search(sign, lines)), "")


def _members(value: Any) -> list[Any]:
    group = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return [member for member in group if type(member) in (dict, list)]


def _check_size(document: Any, members: Callable[[Any], list[Any]], unaliased: int) -> None:
    level, most = [document], max(MAX_VALUES, unaliased)
    for _ in range(MAX_DEPTH):
        level = list(itertools.islice(itertools.chain.from_iterable(map(members, level)), most + 1))
        if (most := most - len(level)) < 0:
            raise FileFault(f"its aliases expand past the limit of {MAX_VALUES:,} values")
    if any(map(members, level)) or any(type(each) in (dict, list) for each in level):
        raise FileFault(TOO_DEEP)
