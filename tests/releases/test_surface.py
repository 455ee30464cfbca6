"""Everything that a program could use of any release is still there, with the same arguments and defaults."""

import importlib
import json
import pickle
import pkgutil

import pytest

import mpd2d_env
from mpd2d_env.inputs.traces.trace import Trace
from mpd2d_env.moved import MOVED
from tests.releases import surface
from tests.releases.conftest import RELEASES
from tests.releases.surface import REQUIRED, breaks, describe

SURFACES = {release.name: json.loads((release / "surface.json").read_text()) for release in RELEASES[:2]}


@pytest.fixture(params=SURFACES)
def recorded(request):
    """The surface, less the readers of traces, whose names the manual has never shown."""
    whole, readers = SURFACES[request.param], "mpd2d_env.traces"
    names = {path: about for path, about in whole["names"].items() if not path.startswith(readers)}
    return whole | {"names": names, "exported": [path for path in whole["exported"] if path in names]}


def test_every_name_keeps_its_members_and_parameters(recorded):
    now = {path: describe(pkgutil.resolve_name(path)) for path in recorded["names"]}
    assert list(breaks(recorded["names"], now)) == []


def test_what_a_star_import_gave_it_still_gives(recorded):
    for module, name in (path.split(":") for path in recorded["exported"]):
        assert name in importlib.import_module(module).__all__


def test_the_ids_keep_their_entry_points_and_parameters(recorded):
    now = {name: surface.environment(name) for name in recorded["environments"]}
    assert list(breaks(recorded["environments"], now)) == []
    for about in now.values():
        assert callable(pkgutil.resolve_name(about["entry_point"]))
        assert callable(pkgutil.resolve_name(about["vector_entry_point"]))


def test_every_agent_keeps_its_options_and_takes_them_after_its_name(recorded):
    for name, options in recorded["agents"].items():
        assert list(breaks(options, surface.agent(name), name)) == []
        words = [
            f"{option}={value}"
            for option, value in options.items()
            if value is not None and option != "scheme"
        ]
        assert list(breaks(options, surface.agent(":".join([name, *words])), name)) == []


def test_the_commands_keep_their_arguments_and_flags(recorded):
    assert list(breaks(recorded["commands"], surface.commands())) == []


@pytest.mark.parametrize(
    ("later", "found"),
    [
        (lambda a, b=1, new=0, *, c=2, newer=0, **rest: 0, None),
        (lambda a=0, b=1, c=2, **rest: 0, None),
        (lambda a, *, c=2, **rest: 0, "b is gone"),
        (lambda x, b=1, *, c=2, **rest: 0, "a is gone"),
        (lambda a, new=0, b=1, *, c=2, **rest: 0, "b has moved"),
        (lambda a, *, b=1, c=2, **rest: 0, "b has moved"),
        (lambda a, b, *, c=2, **rest: 0, "b had the default 1"),
        (lambda a, b=1, *, c=3, **rest: 0, "c had the default 2"),
        (lambda a, b=1, *, c=2, new, **rest: 0, "new is new and required"),
        (lambda a, b=1, *, c=2: 0, "*rest is gone"),
    ],
)
def test_the_comparison_allows_additions_to_a_function_and_nothing_else(later, found):
    lines = list(breaks(describe(lambda a, b=1, *, c=2, **rest: 0), describe(later)))
    assert found in lines[0] if found else lines == []


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda config: config["flags"].update({"--new": {"default": 0}}), None),
        (lambda config: config["flags"]["--format"]["choices"].append("ini"), None),
        (lambda config: config["flags"].pop("--out"), "--out is gone"),
        (lambda config: config["flags"]["--env"].update(default="MPD2D-v1"), "default was 'MPD2D-v0'"),
        (lambda config: config["flags"]["--format"]["choices"].pop(), "json is gone"),
        (lambda config: config["flags"].update({"--new": {"default": REQUIRED}}), "new and required"),
        (lambda config: config["arguments"].append({"default": REQUIRED}), "new and required"),
    ],
)
def test_the_comparison_allows_additions_to_a_command_and_nothing_else(change, found):
    change(later := json.loads(json.dumps(SURFACES["1"]["commands"]["config"])))
    lines = list(breaks(SURFACES["1"]["commands"]["config"], later))
    assert found in lines[0] if found else lines == []


def test_an_old_import_path_gives_the_very_module_of_the_new_one():
    for package, places in MOVED.items():
        for old, new in places.items():
            assert importlib.import_module(f"{package}.{old}") is importlib.import_module(f"{package}.{new}")
    assert pickle.loads(b"cmpd2d_env.traces.trace\nTrace\n.") is Trace
    assert mpd2d_env.registry.ENVIRONMENTS["MPD2D-Dense-v0"] == {"n_users": 150}
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("mpd2d_env.traces.nothing")
