"""Snapshots, allocations and scenarios are all read here, as a mapping in JSON, TOML or YAML."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from mpd2d_env.files.faults import MAX_DEPTH, TOO_DEEP, FileFault, faults_of
from mpd2d_env.files.text import open_text

__all__ = ["read_document"]

MAX_JSON_MB = 128  # a snapshot can carry a table of losses
MAX_SCENARIO_MB = 1  # for TOML and YAML, whose parsers are a hundred times slower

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
    """Read a mapping from a file, which may be gzipped.

    Args:
        path: The file. It is read as TOML or YAML if its suffix says so, and otherwise as JSON.

    Returns:
        The file's content, as a dictionary.

    Raises:
        InputError: The file cannot be read, is too large or malformed, or holds no mapping.
    """
    name = Path(path).name.lower().removesuffix(".gz")
    if name.endswith(".toml"):
        parse, limit_mb = _parse_toml, MAX_SCENARIO_MB
    elif name.endswith((".yaml", ".yml")):
        from mpd2d_env.files.plain_yaml import parse_yaml

        parse, limit_mb = parse_yaml, MAX_SCENARIO_MB
    else:
        parse, limit_mb = _parse_json, MAX_JSON_MB
    with open_text(path, limit_mb) as file:
        # A second byte-order mark, and DOS's end of file.
        text = file.read().lstrip("\ufeff").removesuffix("\x1a")
    with faults_of(path):
        if not text or text.isspace():
            raise FileFault("is empty")
        try:
            document = parse(text)
        except FileFault as fault:
            hint = _hint(text, fault.line) if fault.line and str(fault).startswith("not valid") else ""
            raise FileFault(f"{fault}{hint}", fault.line) from None
        except RecursionError:
            raise FileFault(TOO_DEEP) from None
        except ValueError as error:  # such as an integer of thousands of digits
            raise FileFault(str(error).partition(";")[0]) from None
        if not isinstance(document, dict):
            raise FileFault("must hold names with their values at its top level")
        _check_depth(document)
    return document


def _parse_json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                uses = list(re.finditer(re.escape(json.dumps(key, ensure_ascii=False)) + r"\s*:", text))
                line = text.count("\n", 0, uses[1].start()) + 1 if len(uses) == 2 else None
                raise FileFault(f"{key!r} is given twice", line)
            mapping[key] = value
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


def _hint(text: str, line: int) -> str:
    """Return how to mend a common typing mistake, if the given line or the one before shows one."""
    lines = "\n".join(each[:1000] for each in text.split("\n", line)[max(line - 2, 0) : line])
    return next((f"; {mend}" for sign, mend in _COMMON_MISTAKES.items() if re.search(sign, lines)), "")


def _check_depth(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    for _ in range(MAX_DEPTH):
        groups = (item.values() if isinstance(item, dict) else item for item in level)
        level = [child for group in groups for child in group if type(child) in (dict, list)]
    if level:
        raise FileFault(TOO_DEEP)
