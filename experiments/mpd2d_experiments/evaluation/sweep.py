"""The settings of a sweep: every combination of the swept values, each checked as a cell."""

import itertools
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

from mpd2d_env import Config, MPD2DEnv
from mpd2d_env.errors import InputError
from mpd2d_env.families import config_for
from mpd2d_env.inputs.held import HeldInputs
from mpd2d_env.settings.effects import why_in_vain
from mpd2d_env.settings.parameters import LOADS
from mpd2d_experiments.evaluation.outline import LOAD, MOST_TASKS, label_of


class Setting(NamedTuple):
    """One point of a sweep, or the whole experiment if there is none."""

    swept: dict[str, Any]  # as plain values
    given: Config  # before a swept factor on the loads
    config: Config  # as played
    held: HeldInputs  # what its files said at the start

    @property
    def label(self) -> str:
        return label_of(self.swept)


def settings_of(env: str, parameters: Mapping[str, Any], sweep: Mapping[str, Iterable[Any]]) -> list[Setting]:
    """Beside any parameter, `load` can be swept: a factor on the loads of all three kinds of flow."""
    axes = {}
    for name, values in sweep.items():
        axes[name] = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not axes[name]:
            raise InputError(f"sweep: {name} should have a list of values, got {values!r}")
    if math.prod(map(len, axes.values())) > MOST_TASKS:
        raise InputError(f"sweep: should have at most {MOST_TASKS:,} combinations")
    points = [
        _point(env, parameters, dict(zip(axes, values, strict=True)))
        for values in itertools.product(*axes.values())
    ]
    if "n_sites" in axes and all(why_in_vain(config, "n_sites") for *_, config in points):
        raise InputError("sweep: n_sites has no effect while sites gives the positions; leave one out")
    settings: dict[str, Setting] = {}
    with HeldInputs.read(config for *_, config in points) as held:
        for swept, given, config in points:
            MPD2DEnv(**dict(config))  # refuses a bad model here, and not once in every episode
            setting = Setting(swept, given, config, held.of(config))
            if settings.setdefault(setting.label, setting) is not setting:
                raise InputError(f"sweep: {setting.label} is there twice")
    return list(settings.values())


def plain(value: Any) -> Any:
    """A parameter's value as experiment.json has it."""
    return getattr(value, "__qualname__", type(value).__qualname__) if callable(value) else value


def _point(
    env: str, parameters: Mapping[str, Any], point: dict[str, Any]
) -> tuple[dict[str, Any], Config, Config]:
    """The first three fields of a `Setting`."""
    given = config_for(env, {**parameters, **{name: point[name] for name in point if name != LOAD}})
    swept = {name: _factor(point[name]) if name == LOAD else plain(getattr(given, name)) for name in point}
    return swept, given, _scaled(given, swept[LOAD]) if LOAD in swept else given


def _factor(value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= value <= 1e15):  # type: ignore[operator]
        raise InputError(f"sweep: {LOAD} should be a factor from 0, as in {LOAD}=0.5,1,2, got {value!r}")
    return float(value)


def _scaled(config: Config, factor: float) -> Config:
    if not config.has_traffic:
        raise InputError(
            f"sweep: {LOAD} scales the flows' demand, so it needs MPD2D-Traffic-v0 or traffic=files"
        )
    try:
        return config.replace(**{name: factor * getattr(config, name) for name in LOADS})
    except InputError as error:
        raise InputError(f"sweep: {LOAD}={factor:g}: {error}") from None
