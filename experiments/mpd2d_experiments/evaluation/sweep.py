"""The settings of a sweep: every combination of the swept values, each checked as a cell."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

from mpd2d_env.errors import InputError
from mpd2d_env.readers.inputs import HeldInputs
from mpd2d_env.settings.base import Parameters
from mpd2d_env.spectrum.layout_arrays import Arrays
from mpd2d_env.tasks import Env, configs_for, family_of, make, task_maker
from mpd2d_experiments.evaluation.results import MOST_TASKS
from mpd2d_experiments.metrics.declaring import label_of
from mpd2d_experiments.studies import study_of


class Setting(NamedTuple):
    """One point of a sweep, or the whole experiment if there is none."""

    swept: dict[str, Any]  # as plain values
    given: Parameters  # before any swept factor
    config: Parameters  # as played
    held: HeldInputs  # what its files said at the start
    make: Callable[[], Any]  # gives its environment
    keywords: dict[str, Any]  # those of a user's task that are neither swept nor parameters of the cell

    @property
    def label(self) -> str:
        return label_of(self.swept)


def settings_of(env: Env, parameters: Mapping[str, Any], sweep: Mapping[str, Iterable[Any]]) -> list[Setting]:
    """Return a setting for every combination of the swept values of parameters and of a study's factors."""
    axes = {}
    for name, values in sweep.items():
        axes[name] = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        if not axes[name]:
            raise InputError(f"sweep: {name} should have a list of values, got {values!r}")
    if math.prod(map(len, axes.values())) > MOST_TASKS:
        raise InputError(f"sweep: should have at most {MOST_TASKS:,} combinations")
    factors = study_of(env).factors
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    cells = [
        {**parameters, **{name: own[name] for name in own if name not in factors}} for own in combinations
    ]
    points = [_point(factors, *each) for each in zip(combinations, configs_for(env, cells), strict=True)]
    configs = [config for *_, config in points]
    for name in axes:
        if all(config.why_idle(name) for config in configs) and not parameters.get("allow_unusual"):
            raise InputError(f"sweep: {configs[0].why_idle(name)}")
    settings: dict[str, Setting] = {}
    with HeldInputs.read(configs) as held:
        for (swept, given, config), cell in zip(points, cells, strict=True):
            maker = functools.partial(family_of(env).make, dict(config))
            if task := task_maker(env):
                scaled = {name: value for name, value in config if value != getattr(given, name)}
                maker = functools.partial(make, task, **cell | scaled)
            maker()  # refuses a bad model here, and not once in every episode
            keywords = {key: plain(cell[key]) for key in cell if not (key in swept or hasattr(given, key))}
            setting = Setting(swept, given, config, held.of(config), maker, keywords)
            if settings.setdefault(setting.label, setting) is not setting:
                raise InputError(f"sweep: {setting.label} is there twice")
    return list(settings.values())


def plain(value: Any) -> Any:
    """Return a parameter's value as experiment.json has it, which names a function or arrays."""
    if callable(value):
        return getattr(value, "__qualname__", type(value).__qualname__)
    return repr(value) if isinstance(value, Arrays) else value


def _point(factors: Mapping[str, Any], point: dict[str, Any], given: Any) -> tuple[dict[str, Any], Any, Any]:
    """Return the first three fields of a `Setting`."""
    config = given
    swept = {
        name: _factor(name, point[name]) if name in factors else plain(getattr(given, name, point[name]))
        for name in point
    }
    for name in filter(factors.__contains__, point):
        try:
            config = factors[name](config, swept[name])
        except InputError as error:
            raise InputError(f"sweep: {name}={swept[name]:g}: {error}") from None
    return swept, given, config


def _factor(name: str, value: Any) -> float:
    if isinstance(value, bool) or not (isinstance(value, Real) and 0 <= value <= 1e15):  # type: ignore[operator]
        raise InputError(f"sweep: {name} should be a factor from 0, as in {name}=0.5,1,2, got {value!r}")
    return float(value)
