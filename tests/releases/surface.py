"""A release's public surface as plain values, and what a later one has broken of it.

Run as a script, it prints the surface of the MPD2D that Python finds. README.md says how.
"""

import abc
import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil
import re
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import typer

import mpd2d_env

PACKAGES = ("mpd2d_env", "mpd2d_baselines", "mpd2d_agents", "mpd2d_experiments")
REQUIRED = "<required>"
_BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_PLAIN_BASES = (object, typing.Generic, typing.Protocol, abc.ABC)
_MANY = ("VAR_POSITIONAL", "VAR_KEYWORD")
Description = dict[str, Any]


def plain(value: Any) -> Any:
    if isinstance(value, enum.Enum):
        value = value.value
    return json.loads(json.dumps(value, default=lambda thing: f"<{type(thing).__name__}>"))


def parameters_of(function: Any) -> list[list[Any]]:
    """Each as its name, kind and default."""
    return [
        [name, one.kind.name, REQUIRED if one.default is one.empty else plain(one.default)]
        for name, one in inspect.signature(function).parameters.items()
    ]


def instance_of(kind: type) -> Any:
    """For the classes that set attributes in `__init__`, where only an instance shows them."""
    cell = {"n_users": 3}
    makers = {
        "MPD2DEnv": lambda: kind(**cell),
        "MPD2DVectorEnv": lambda: kind(**cell),
        "MPD2DParallelEnv": lambda: kind(**cell),
        "SB3VecEnv": lambda: kind(**cell),
        "ScoresAsAction": lambda: kind(gym.make("MPD2D-v0", **cell)),
        "ScoresAsActionVector": lambda: kind(gym.make_vec("MPD2D-v0", 1, **cell)),
        "Problem": lambda: kind.from_snapshot(Path(__file__).parent / "1/files/snapshots/tiny.json"),
    }
    return makers[kind.__name__]() if kind.__name__ in makers else None


def describe(thing: Any) -> Description:
    if inspect.ismodule(thing) or typing.get_origin(thing):  # the second is an alias, such as `Floats`
        return {}
    if not inspect.isclass(thing):
        return {"parameters": parameters_of(thing)} if callable(thing) else {"value": plain(thing)}
    ours = [kind for kind in thing.__mro__ if kind.__module__.startswith(PACKAGES)]
    members: dict[str, Description] = {}
    for name in sorted({name for kind in ours for name in (*vars(kind), *inspect.get_annotations(kind))}):
        if name == "__call__" or not name.startswith(("_", "model_")):
            member = getattr(thing, name, None)
            is_method = inspect.isroutine(member) and callable(member)  # a cached property is not
            members[name] = {"parameters": parameters_of(member)} if is_method else {}
    if (instance := instance_of(thing)) is not None:
        members = {name: {} for name in vars(instance) if _is_ours(name, thing)} | members
    bases = [base.__name__ for base in thing.__mro__[1:] if base not in (*ours, *_PLAIN_BASES)]
    described: Description = {"bases": bases, "members": members}
    if hasattr(thing, "model_fields"):  # keywords only, so their order is free
        described["defaults"] = {name: plain(field.default) for name, field in thing.model_fields.items()}
    elif any("__init__" in vars(kind) for kind in ours) and not getattr(thing, "_is_protocol", False):
        described["parameters"] = parameters_of(thing)
    return described


def _is_ours(attribute: str, kind: type) -> bool:
    """Whether a public attribute is set by MPD2D, and not by a library's base class."""
    libraries = [base for base in kind.__mro__ if not base.__module__.startswith((*PACKAGES, "builtins"))]
    theirs = any(
        f"self.{attribute}" in inspect.getsource(base.__init__) for base in libraries if _has_init(base)
    )
    return not attribute.startswith("_") and not theirs


def _has_init(kind: type) -> bool:
    return inspect.isfunction(vars(kind).get("__init__"))


def commands() -> dict[str, Description]:
    """Flags by each of their spellings, and arguments in their order."""
    group: Any = typer.main.get_command(pkgutil.resolve_name("mpd2d_experiments.cli:app"))
    found = {}
    for name, command in group.commands.items():
        arguments, flags, hints = [], {}, typing.get_type_hints(inspect.unwrap(command.callback))
        for one in command.params:
            about = {
                "default": REQUIRED if one.required else plain(one.default),
                "repeats": one.multiple or one.nargs == -1,
                "takes_a_value": not getattr(one, "is_flag", False),
                "choices": _choices(hints[one.name]),
            }
            if one.param_type_name == "argument":
                arguments.append(about)
            else:
                flags |= dict.fromkeys([*one.opts, *one.secondary_opts], about)
        found[name] = {"arguments": arguments, "flags": flags}
    return found


def _choices(hint: Any) -> list[str]:
    kinds = [kind for kind in (hint, *typing.get_args(hint)) if isinstance(kind, enum.EnumType)]
    return [choice.value for kind in kinds for choice in kind]


def environment(env_id: str) -> Description:
    spec = gym.spec(env_id)
    return {name: getattr(spec, name) for name in ("entry_point", "vector_entry_point", "kwargs")}


def agent(name: str) -> Description:
    """The options of the agent with this name, and their defaults."""
    if name.startswith("gnn"):
        made = pkgutil.resolve_name("mpd2d_agents:load_trained")(name)
        return {"samples": made.samples, "noise": made.noise}
    made = pkgutil.resolve_name("mpd2d_baselines:make_baseline")(name)
    return {field.name: plain(getattr(made, field.name)) for field in dataclasses.fields(made) if field.init}


def breaks(old: Any, new: Any, place: str = "") -> Iterator[str]:
    """What a program written for `old` would miss in `new`. Additions are free, unless they are required."""
    kind = place.rpartition(" ")[2]
    if kind == "parameters" and isinstance(old, list):
        yield from _broken_parameters(old, new, place)
    elif kind in ("bases", "choices"):
        yield from (f"{place}: {name} is gone" for name in old if name not in new)
    elif kind == "arguments":
        yield from breaks(dict(enumerate(old)), dict(enumerate(new)), f"{place} by place")
    elif kind == "value" and isinstance(old, list) and isinstance(new, list):
        yield from breaks(old, new[: len(old)], f"{place} at the start")
    elif isinstance(old, dict) and isinstance(new, dict) and kind != "kwargs":
        for name in old:
            yield from (
                breaks(old[name], new[name], f"{place} {name}")
                if name in new
                else [f"{place} {name} is gone"]
            )
        for name in new.keys() - old.keys():
            if isinstance(new[name], dict) and new[name].get("default") == REQUIRED:
                yield f"{place} {name} is new and required"
    elif old != new and (kind, old) not in (("default", REQUIRED), ("repeats", False)):
        yield f"{place} was {old!r} and is {new!r}"


def _broken_parameters(old: list[list[Any]], new: list[list[Any]], place: str) -> Iterator[str]:
    named = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    for at, (name, kind, default) in enumerate(old):
        if kind in _MANY:
            if kind not in [entry[1] for entry in new]:
                yield f"{place}: *{name} is gone"
            continue
        found = new[at][0] if kind == "POSITIONAL_ONLY" and at < len(new) else name  # callers never name it
        if found not in named:
            yield f"{place}: {name} is gone"
            continue
        new_at, new_kind, new_default = named.pop(found)
        if new_kind not in (kind, "POSITIONAL_OR_KEYWORD") or (kind in _BY_PLACE and new_at != at):
            yield f"{place}: {name} has moved"
        if default not in (REQUIRED, new_default):
            yield f"{place}: {name} had the default {default!r} and has {new_default!r}"
    for name, (_, kind, default) in named.items():
        if default == REQUIRED and kind not in _MANY:
            yield f"{place}: {name} is new and required"


def _public_paths() -> dict[str, bool]:
    """Every public `module:name`, and whether it is in its module's `__all__`."""
    checkout, paths = Path(mpd2d_env.__file__).parents[1], {"mpd2d_experiments.cli:main": False}
    for page in [checkout / "README.md", *checkout.glob("docs/*.md"), *checkout.glob("examples/*.py")]:
        text = page.read_text(encoding="utf-8")
        for module, names in re.findall(r"from (mpd2d_[\w.]+) import ([\w, ]+)", text):
            paths |= {f"{module}:{name.strip()}": False for name in names.split(",")}
        for module, name in re.findall(r"`(mpd2d_[\w.]+)\.(\w+)", text):
            paths[f"{module}:{name}"] = False
    for package in map(importlib.import_module, PACKAGES):
        inner = [found.name for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
        for module in [package, *(importlib.import_module(name) for name in inner if "__main__" not in name)]:
            paths |= {f"{module.__name__}:{name}": True for name in getattr(module, "__all__", ())}
    return dict(sorted(paths.items()))


def _surface() -> Description:
    paths = _public_paths()
    agents = [
        *pkgutil.resolve_name("mpd2d_baselines:BASELINES"),
        *pkgutil.resolve_name("mpd2d_agents.shipped:SHIPPED"),
    ]
    agents += [f"milp:{scheme}" for scheme in pkgutil.resolve_name("mpd2d_env.settings.schemes:SCHEMES")]
    return {
        "names": {path: describe(pkgutil.resolve_name(path)) for path in paths},
        "exported": [path for path, is_exported in paths.items() if is_exported],
        "environments": {name: environment(name) for name in gym.registry if name.startswith("MPD2D")},
        "agents": {name: agent(name) for name in agents},
        "commands": commands(),
    }


def _lines(value: Any, depth: int) -> str:
    """JSON with a line for each name."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value)
    return (
        "{\n" + ",\n".join(f'"{name}": {_lines(entry, depth - 1)}' for name, entry in value.items()) + "\n}"
    )


if __name__ == "__main__":
    print(_lines(_surface(), 2))
