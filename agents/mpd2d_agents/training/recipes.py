"""The ways in which `mpd2d train` can train an agent, and how a run's options choose among them.

A *recipe* is a policy with the stages that train it. A run takes the first recipe of its family that agrees
with its options and suits its cell.
"""

import contextlib
import functools
import os
import shlex
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpd2d_agents.names import name_of
from mpd2d_agents.runs import BUDGETS, RUN, read_run
from mpd2d_agents.training.actor_critic import ActorCritic
from mpd2d_agents.training.counterfactual import Counterfactual
from mpd2d_agents.training.gradient import Gradient
from mpd2d_agents.training.imitation import ExpertIteration, Imitation, SelfImitation, SharedSelfImitation
from mpd2d_agents.training.ppo import CellPpo, IndependentPpo, PairPpo
from mpd2d_agents.training.settings import Settings, as_plain, assignments
from mpd2d_agents.training.stage import Stage
from mpd2d_agents.training.validation import Metrics, link_metrics, mean_reward, spectrum_metrics
from mpd2d_baselines.spectrum import YARDSTICK
from mpd2d_env import REWARDS
from mpd2d_env.errors import InputError, InputWarning, unknown
from mpd2d_env.families import ByFamily
from mpd2d_env.migrations import former_options
from mpd2d_env.readers.documents import read_document
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM
from mpd2d_env.settings.base import validated
from mpd2d_env.settings.config import Config
from mpd2d_env.spectrum import parameters as spectrum
from mpd2d_env.spectrum.parameters import LAYOUTS

LOG_DISCOUNT = 0.9  # looks ahead about twice as far as the satisfaction remembers at the default μ
TRAFFIC_DISCOUNT = 0.95  # looks ahead more than twice as long as two walkers stay a pair
IPPO_DISCOUNT = 0.6  # What a user decides pays mostly in the next interval, when a new link is up.
TASK_DISCOUNT = 0.9  # A wrapper often keeps state, such as a battery, so a decision has a future.
STANDARD_VALIDATION = 200  # One network of a standard problem says little, and takes little time.
DENSE_USERS = 100  # From so many users a site, the default policy is gnn.
_OF_SOME_RECIPES = (*BUDGETS, "teacher", "mix", "discount")  # Every recipe takes the other options.


@dataclass(frozen=True)
class Recipe:
    """One way to train an agent. Its functions take the parameters of the run's cell."""

    policy: str
    """The kind of network, as `loading.POLICIES` names it."""
    algorithm: str | None
    stages: Mapping[str, Callable[[Settings, Any], Stage]]
    """Each stage under the option that counts its steps. It runs if that is above 0."""
    defaults: Mapping[str, Any]
    """The defaults of `cells`, and of the steps of a run that gives none."""
    takes: tuple[str, ...] = ()
    """Which of the options `mix`, `teacher` and `discount` a run may give."""
    suits: Callable[[Any], bool] = lambda config: True
    cells_in_words: str = "any cell"
    """The cells that it suits, as an error describes them."""
    sees_wrappers: bool = False
    """Whether it learns from the reward and the observation of a user's wrappers."""
    is_default: Callable[[Any], bool] = lambda config: True
    """Whether a run in this cell may take the recipe without naming its policy."""
    discount: Callable[[Any], float] = lambda config: 0.0
    """The discount of a run that gives none."""
    rivals: Callable[[Any], tuple[str, ...]] = lambda config: ()
    """The built-in agents that are validated beside it."""
    metrics: Metrics = mean_reward

    @property
    def flags(self) -> str:
        return f"--policy {self.policy}" + (f" --algorithm {self.algorithm}" if self.algorithm else "")

    @property
    def options(self) -> set[str]:
        return {*self.takes, *self.stages}


def learns_traffic(config: Config) -> bool:
    """Return whether the task is to carry demand in time, for which the graph policy has its own network."""
    return config.has_traffic and config.reward == "carried"


def _has_a_future(config: Config) -> bool:
    """Return whether a decision affects the rates of later intervals, as it does with backlogs or set-up."""
    return config.has_traffic or config.has_set_up


def _is_of_one_interval(config: Config) -> bool:
    return config.reward in REWARDS and not _has_a_future(config)


def _is_dense(config: Config) -> bool:
    """Return whether so many links compete that a policy which sees only one user falls far behind."""
    n_sites = len(config.sites) if isinstance(config.sites, tuple) else config.n_sites
    return config.n_users >= DENSE_USERS * n_sites


def _discount(config: Config) -> float:
    if config.reward in ("delivered", "carried"):
        return TRAFFIC_DISCOUNT if _has_a_future(config) else 0.0
    # With a discount, the reward `dema` would pay an agent for starving users in order to feed them later.
    return 0.0 if config.reward == "dema" else LOG_DISCOUNT


def _rivals_of_pairs(config: spectrum.SpectrumConfig) -> tuple[str, ...]:
    if config.n_steps > 1:
        return "local", "search"
    return YARDSTICK if config.power == "continuous" else "fplinq", "search"


def _rivals(config: Config) -> tuple[str, ...]:
    return ("demm", "lookahead") if config.has_traffic else ("demm",)


_BUILT_IN_REWARDS = f"one of the built-in rewards ({', '.join(REWARDS)})"
_CARRIED = "traffic with the reward carried"
_of_links = functools.partial(
    Recipe, takes=("discount",), discount=_discount, rivals=_rivals, metrics=link_metrics
)
_by_ppo = functools.partial(_of_links, stages={"steps": CellPpo}, defaults={"steps": 153_600, "cells": 64})
_of_pairs = functools.partial(Recipe, rivals=_rivals_of_pairs, metrics=spectrum_metrics)
_GNN_DEFAULTS = {"self_imitation_steps": 6_400, "cells": 8}

_FOR_MODE_SELECTION = (
    _of_links(
        "guide",
        "expert-iteration",
        {"steps": ExpertIteration},
        {"steps": 960, "cells": 4},
        takes=("mix",),
        suits=learns_traffic,
        cells_in_words=_CARRIED,
        is_default=lambda config: config.wifi_power_dbm is not None,
        rivals=lambda config: ("relay", "lookahead"),
    ),
    _of_links(
        "gnn",
        None,
        {"self_imitation_steps": ActorCritic},
        _GNN_DEFAULTS,
        takes=("mix", "discount"),
        suits=learns_traffic,
        cells_in_words=_CARRIED,
    ),
    _of_links(
        "gnn",
        None,
        {"imitation_steps": Imitation, "self_imitation_steps": SelfImitation},
        _GNN_DEFAULTS,
        takes=("mix", "teacher"),
        suits=lambda config: config.reward in REWARDS and not learns_traffic(config),
        cells_in_words=_BUILT_IN_REWARDS,
        is_default=lambda config: _is_of_one_interval(config) and _is_dense(config),
    ),
    _of_links(
        "shared",
        "self-imitation",
        {"self_imitation_steps": SharedSelfImitation},
        {"self_imitation_steps": 19_200, "cells": 16},
        takes=(),
        suits=_is_of_one_interval,
        cells_in_words="a built-in reward with neither traffic nor link set-up",
        rivals=lambda config: ("demm", "greedy"),  # `greedy` shows what the decoder does unaided.
    ),
    _by_ppo("shared", "maskable-ppo"),
    _by_ppo("mlp", "maskable-ppo", sees_wrappers=True),
    _by_ppo("mlp", "ppo", sees_wrappers=True),
    _of_links(
        "ippo",
        "ippo",
        {"steps": IndependentPpo},
        {"steps": 38_400, "cells": 8},
        sees_wrappers=True,
        discount=lambda config: IPPO_DISCOUNT if _has_a_future(config) else 0.0,
        rivals=lambda config: ("relay", "sticky", "maxweight") if config.has_traffic else ("demm",),
    ),
)
_FOR_SPECTRUM = (
    _of_pairs(
        "powers",
        "gradient",
        {"steps": Gradient},
        {"steps": 96_000, "cells": 32},
        ("mix",),
        suits=lambda config: config.reward in spectrum.REWARDS and not config.payload_bytes,
        cells_in_words="a built-in reward without a payload",
        is_default=lambda config: config.n_steps == 1 and config.reward == "sum_rate",
    ),
    _of_pairs(
        "ippo",
        "ippo",
        {"steps": PairPpo},
        {"steps": 96_000, "cells": 12},
        ("discount",),
        is_default=lambda config: not config.payload_bytes,
        sees_wrappers=True,
    ),
    _of_pairs(
        "subchannel",
        "counterfactual",
        {"steps": Counterfactual},
        {"steps": 96_000, "cells": 16},
        ("mix",),
        suits=lambda config: config.reward in spectrum.REWARDS,
        cells_in_words="a built-in reward",
        is_default=lambda config: bool(config.payload_bytes),
    ),
)
RECIPES = ByFamily[Sequence[Recipe]](
    "recipes for training", {MODE_SELECTION: _FOR_MODE_SELECTION, SPECTRUM: _FOR_SPECTRUM}
)


def settings_for(**options: Any) -> Settings:
    """Choose the recipe for these options, fill in its defaults, and refuse what it does not take.

    An option that is None counts as not given.
    """
    given = _given(options)
    asked = validated(Settings, {"cells": 1} | given, "option")
    used = [name for name in _OF_SOME_RECIPES if getattr(asked, name) != Settings.model_fields[name].default]
    recipe = _chosen(asked, given.get("policy"), used)
    for option in (name for name in used if name not in recipe.options):
        suited = (other for other in RECIPES[asked.family] if other.suits(asked.config()))
        takers = dict.fromkeys(other.flags for other in suited if option in other.options)
        raise InputError(
            f"{_flag(option)}: this run of {recipe.flags} does not take it. In this cell it is for "
            f"{'; or for '.join(takers) or 'no recipe'}"
        )
    unwanted = BUDGETS if given.keys() & set(BUDGETS) else ()
    values = {name: value for name, value in recipe.defaults.items() if name not in unwanted}
    if getattr(asked.config(), "layout", None) in LAYOUTS:
        values["validation_episodes"] = STANDARD_VALIDATION // (1 if asked.config().n_steps == 1 else 4)
    values |= asked.model_dump(include=set(given)) | {"policy": recipe.policy, "algorithm": recipe.algorithm}
    if not any(map(values.get, recipe.stages)):
        raise InputError(f"there is nothing to do: give {' or '.join(map(_flag, recipe.stages))} above 0")
    if "teacher" in used and not values.get("imitation_steps"):
        raise InputError("--teacher: it has no effect without --imitation-steps")
    return validated(Settings, values, "option")


def settings_in(out: Path, options: Mapping[str, Any]) -> Settings:
    """Return the settings for these options. A run that they began in `out` keeps the defaults of its day."""
    if (run := read_run(out)) and (former := former_options(read_document(out / RUN), _given(options))):
        with contextlib.suppress(InputError):
            if (settings := settings_for(**_given(options) | former)).model_dump().items() <= run.items():
                if "parameters" in former or settings != settings_for(**options):
                    warnings.warn(
                        f"{out} keeps the defaults that it began with, which are now written as "
                        f"`{command_for(settings)}`. For today's defaults, give another --out.",
                        InputWarning,
                        stacklevel=3,
                    )
                return settings
    return settings_for(**options)


def recipe_of(settings: Settings) -> Recipe:
    return _chosen(settings, settings.policy, ())


def discount_of(settings: Settings) -> float:
    if settings.discount is not None:
        return settings.discount
    return max(recipe_of(settings).discount(settings.config()), TASK_DISCOUNT * bool(settings.wrappers))


def command_for(settings: Settings) -> str:
    """Return the command that gives this run, with every option whose default depends on the cell."""
    words = ["mpd2d", "train", *settings.cell_words()]
    for changes in settings.mix:
        words += ["--mix", ",".join(assignments(changes))]
    usual = _chosen(settings.model_copy(update={"algorithm": None}), None, ())
    here = {"policy": usual.policy, **recipe_of(settings).defaults}
    for name, value in settings.model_dump(exclude={"env", "parameters", "mix"}).items():
        default = Settings.model_fields[name].default
        if value != default or (name not in BUDGETS and value != here.get(name, default)):
            words += [_flag(name), str(value)]
    return shlex.join(words)


def _chosen(asked: Settings, policy: str | None, options: Collection[str]) -> Recipe:
    """Return the recipe of a run: of the first policy that fits, the one that takes most `options`."""
    config, algorithm = asked.config(), asked.algorithm
    recipes = sorted(RECIPES[asked.family], key=lambda recipe: not recipe.is_default(config))
    if wrappers := asked.wrappers:
        recipes.sort(key=lambda recipe: (not recipe.sees_wrappers, recipe.policy != "ippo"))
    for noun, name in (("policy", policy), ("algorithm", algorithm)):
        known = dict.fromkeys(filter(None, (getattr(recipe, noun) for recipe in recipes)))
        if name not in (None, *known):
            raise unknown(noun, name, known)
    of_policy = [recipe for recipe in recipes if policy in (None, recipe.policy)]
    if not (named := [recipe for recipe in of_policy if algorithm in (None, recipe.algorithm)]):
        allowed = " or ".join(recipe.algorithm for recipe in of_policy if recipe.algorithm)
        raise InputError(
            f"--policy {policy} takes {f'--algorithm {allowed}' if allowed else 'no --algorithm'}, and not "
            f"{algorithm}"
        )
    if wrappers and not named[0].sees_wrappers:
        able = " or ".join(dict.fromkeys(f"--policy {each.policy}" for each in recipes if each.sees_wrappers))
        raise InputError(f"{named[0].flags} would ignore {wrappers[-1]}; give {able or 'a built-in id'}")
    if not (suited := [recipe for recipe in named if recipe.suits(config)]):
        cells = ", or for ".join(dict.fromkeys(recipe.cells_in_words for recipe in named))
        advice = (f"; for this cell, give {other.flags}" for other in recipes if other.suits(config))
        raise InputError(f"{named[0].flags} is only for {cells}{next(advice, '')}")
    own = [recipe for recipe in suited if recipe.policy == suited[0].policy]
    return min(own, key=lambda recipe: len(set(options) - recipe.options))


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(start := given.get("start_from"), os.PathLike):
        given["start_from"] = name_of(Path(start))
    return {name: as_plain(value, name) for name, value in given.items()}


def _flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"
