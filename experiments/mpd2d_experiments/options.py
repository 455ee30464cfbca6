"""The commands' defaults, and scenarios: the parameters of a cell, as a file that is read or written."""

import json
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from mpd2d_env.errors import InputError, unknown
from mpd2d_env.families import FAMILIES
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import Parameters
from mpd2d_env.settings.config import Config
from mpd2d_env.settings.parameters import (
    CellParameters,
    Extensions,
    RadioParameters,
    ScoringParameters,
    SiteParameters,
    TraceOptions,
    TrafficParameters,
    names_a_table,
)
from mpd2d_env.spectrum.parameters import names_a_file
from mpd2d_env.tasks import family_of

__all__ = ["read_scenario"]
DEFAULT_ENV = "MPD2D-v0"
EPISODES, TIME_LIMIT_S = 5, 3.0  # An evaluation has so many by default, and so long for each exact solve.
SCENARIO_FORMAT = "mpd2d-scenario/1"
_SECTIONS: dict[str, type[BaseModel]] = {
    "The cell": CellParameters,
    "Radio, energy and satisfaction": ScoringParameters,
    "Traffic and link set-up; both off by default": TrafficParameters,
    "Several sites and the range of WiFi; both off by default": SiteParameters,
    "LTE's overhead and WiFi's rate by signal; both off by default": RadioParameters,
    "Beyond the paper; all off by default": Extensions,
    "Mobility from a file, looked for beside this one": TraceOptions,
}
_WIDTH = 100


def read_scenario(path: str | Path, env: str = DEFAULT_ENV) -> dict[str, Any]:
    """Read the parameters of a scenario file.

    Args:
        path: A file in TOML, YAML or JSON. A trace, layout or table of sites that it names is looked for
            beside it.
        env: An id of the family of environments whose parameters the file has.

    Returns:
        Keywords for `gym.make`.
    """
    known = family_of(env).parameters.model_fields
    parameters = read_document(path)
    version = parameters.pop("format", SCENARIO_FORMAT)
    if version != SCENARIO_FORMAT:
        raise InputError(f"{path}: format: this release reads {SCENARIO_FORMAT!r}, got {version!r}")
    for name in parameters.keys() - known.keys():
        for other, family in FAMILIES.items():
            if parameters.keys() <= family.parameters.model_fields.keys():
                raise InputError(
                    f"{path}: {name} is a parameter of {family.name}; give an id such as --env {other}"
                )
        raise InputError(f"{path}: {unknown('parameter', name, known)}")
    files = ["trace"] * isinstance(parameters.get("trace"), str)
    files += ["layout"] * names_a_file(parameters.get("layout"))
    for name in files + ["sites"] * names_a_table(parameters.get("sites")):
        parameters[name] = str(Path(path).parent / Path(parameters[name]).expanduser())
    return parameters


def portable_values(config: Parameters) -> dict[str, Any]:
    """Return every parameter as a plain value that means the same from any working directory."""
    files = {name: str(Path(getattr(config, name)).expanduser().absolute()) for name in config.input_files}
    return config.model_dump(mode="json") | files


def scenario_text(config: Parameters, language: str) -> str:
    """Return all of `config` in toml, yaml or json. The first two say what each parameter means."""
    # A default that follows from the other parameters is left out, so that it follows an edit too.
    unset = set(config.derived) - config.model_fields_set
    values = {name: value for name, value in portable_values(config).items() if name not in unset}
    if language == "json":
        return json.dumps({"format": SCENARIO_FORMAT} | values, indent=2) + "\n"
    sections = _SECTIONS if isinstance(config, Config) else {"Parameters": type(config)}
    return "".join(f"{line}\n" for line in _commented(values, language, sections))


def _commented(
    values: dict[str, Any], language: str, sections: Mapping[str, type[BaseModel]]
) -> Iterator[str]:
    sign = " =" if language == "toml" else ":"
    yield "# An MPD2D scenario, for --config. Any parameter can be left out."
    yield f"format{sign} {_literal(SCENARIO_FORMAT, language)}"
    for title, section in sections.items():
        yield from ("", f"# ---- {title} ".ljust(_WIDTH, "-"))
        for name, field in section.model_fields.items():
            yield ""
            yield from textwrap.wrap(
                field.description or "", _WIDTH, initial_indent="# ", subsequent_indent="# "
            )
            value = "none" if values.get(name, "") is None and field.default is not None else values.get(name)
            yield f"# {name}{sign}" if value is None else f"{name}{sign} {_literal(value, language)}"


def _literal(value: Any, language: str) -> str:
    """Return a value as TOML and YAML spell it, which is nearly as JSON does."""
    if language == "toml" and isinstance(value, float) and 1e6 <= value < 1e12 and value % 1e6 == 0:
        return f"{value / 1e6:.0f}e6"  # which many YAML readers would take for text
    text = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08x}" for each in text)
