"""This module lists the ways in which `mpd2d train` can train an agent for mode selection.

The order of `RECIPES` decides the defaults: a run takes the first recipe that agrees with its options and
suits its cell. choosing.py describes the fields of a recipe. A new recipe needs a row here and a module with
its network, its agent and its stage.
"""

import dataclasses
import functools
from typing import Any

from mpd2d_agents.training.choosing import Recipe, RecipeStage
from mpd2d_agents.training.settings import Settings
from mpd2d_env import REWARDS, Config, InputError

LOG_DISCOUNT = 0.9  # This looks ahead about twice as far as the satisfaction remembers at the default μ.
TRAFFIC_DISCOUNT = 0.95  # This looks ahead more than twice as long as two walkers stay a pair.
IPPO_DISCOUNT = 0.6  # What a user decides pays mostly in the next interval, when a new link is up.
DENSE_USERS = 100  # From so many users a site, the default policy is gnn.
TWINS = 4  # So many cells share a seed and their parameters in the actor-critic stage.


def built_in_reward(config: Config) -> str | None:
    """Return the name of the cell's reward, or None if the reward is a user's own."""
    return str(config.reward) if config.reward in REWARDS else None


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
    return config.n_users >= DENSE_USERS * (
        len(config.sites) if isinstance(config.sites, tuple) else config.n_sites
    )


def _discount(config: Config) -> float:
    if config.reward in ("delivered", "carried"):
        return TRAFFIC_DISCOUNT if _has_a_future(config) else 0.0
    # With a discount, the reward `dema` would pay an agent for starving users in order to feed them later.
    return 0.0 if config.reward == "dema" else LOG_DISCOUNT


def _check_mix(settings: Settings) -> None:
    config = settings.config()
    if settings.mix and settings.self_imitation_steps and learns_traffic(config) and settings.cells <= TWINS:
        raise InputError(
            f"--mix varies every other group of {TWINS} cells in self-imitation with traffic: "
            f"give --cells above {TWINS}, such as {2 * TWINS}"
        )
    for variant in (settings.config(**changes) for changes in settings.mix):
        if variant.reward != config.reward:
            raise InputError("--mix cannot change the reward")
        if variant.traffic != config.traffic:
            raise InputError("--mix cannot switch traffic on or off")


_HERE = "mpd2d_agents.training"
_IMITATION = RecipeStage("imitation_steps", f"{_HERE}.imitation:Imitation", ("teacher", "mix"))
_PPO = RecipeStage("steps", f"{_HERE}.reinforcement:Reinforcement")
_IN_COMMON: dict[str, Any] = {
    "agent": f"{_HERE}.cards:one_pass_agent",
    "card": f"{_HERE}.cards:card_of",
    "metrics": f"{_HERE}.metrics:metrics_of",
    "network": "mpd2d_agents.loading:scoring_network",
    "takes": ("discount",),
    "discount": _discount,
    "rivals": lambda config: ("demm", "lookahead") if config.has_traffic else ("demm",),
}
_recipe = functools.partial(Recipe, **_IN_COMMON)
_by_ppo = functools.partial(_recipe, network=None, stages=(_PPO,), defaults={"steps": 153_600, "cells": 64})
_graph_policy = functools.partial(
    _recipe,
    policy="gnn",
    algorithm="ppo",
    defaults={"self_imitation_steps": 6_400, "cells": 8},
    check=_check_mix,
)
_BUILT_IN_REWARDS = f"one of the built-in rewards ({', '.join(REWARDS)})"
_TWO_NETWORKS = "the graph policy has a network of its own for traffic with the reward carried"

_GUIDE = "mpd2d_agents.networks.gnn.guide.agent"
_guide = functools.partial(
    Recipe,
    policy="guide",
    algorithm="expert-iteration",
    network=f"{_GUIDE}:GuideNetwork",
    agent=f"{_GUIDE}:agent_for",
    stages=(RecipeStage("steps", f"{_HERE}.expert_iteration:ExpertIteration", ("mix",)),),
    defaults={"steps": 960, "cells": 4},
    cells_in_words="traffic with the reward carried",
    check=_check_mix,
    metrics=_IN_COMMON["metrics"],
    rivals=lambda config: ("relay", "lookahead"),
)

_graph_policy_of_one_interval = functools.partial(
    _graph_policy,
    cells_in_words=_BUILT_IN_REWARDS,
    stages=(
        _IMITATION,
        RecipeStage("self_imitation_steps", f"{_HERE}.imitation:SelfImitation", ("mix",)),
        _PPO,
    ),
    start_advice=f"{_TWO_NETWORKS}, so start from gnn or afresh",
)

RECIPES = (
    _guide(suits=lambda config: learns_traffic(config) and config.wifi_power_dbm is not None),  # for the city
    _graph_policy(
        suits=learns_traffic,
        cells_in_words="traffic with the reward carried",
        stages=(
            dataclasses.replace(_IMITATION, defaults={"teacher": "lookahead"}),
            RecipeStage("self_imitation_steps", f"{_HERE}.actor_critic:ActorCritic", ("mix",)),
            _PPO,
        ),
        start_advice=f"{_TWO_NETWORKS}, so start from gnn-traffic or afresh",
    ),
    _guide(suits=learns_traffic),
    _graph_policy_of_one_interval(suits=lambda config: _is_of_one_interval(config) and _is_dense(config)),
    _recipe(
        policy="shared",
        algorithm="self-imitation",  # It ranks its samples by the built-in reward of one interval.
        suits=_is_of_one_interval,
        cells_in_words="a built-in reward with neither traffic nor link set-up",
        stages=(RecipeStage("self_imitation_steps", f"{_HERE}.shared_scores:SharedSelfImitation"),),
        defaults={"self_imitation_steps": 19_200, "cells": 16},
        takes=(),
        discount=lambda config: 0.0,
        rivals=lambda config: ("demm", "greedy"),  # `greedy` shows what the decoder does unaided.
    ),
    _by_ppo(policy="shared", algorithm="maskable-ppo"),
    _by_ppo(policy="shared", algorithm="ppo"),
    _by_ppo(policy="mlp", algorithm="maskable-ppo"),
    _by_ppo(policy="mlp", algorithm="ppo"),
    _graph_policy_of_one_interval(
        suits=lambda config: config.reward in REWARDS and not learns_traffic(config)
    ),
    Recipe(
        policy="ippo",
        algorithm="ippo",
        network=f"{_HERE}.ippo:network_for",
        agent=f"{_HERE}.ippo:agent_for",
        stages=(RecipeStage("steps", f"{_HERE}.ippo:IndependentPpo"),),
        defaults={"steps": 38_400, "cells": 8},
        takes=("discount",),
        suits=lambda config: config.reward in REWARDS,
        cells_in_words=_BUILT_IN_REWARDS,
        discount=lambda config: IPPO_DISCOUNT if _has_a_future(config) else 0.0,
        metrics=_IN_COMMON["metrics"],
        rivals=lambda config: ("relay", "sticky", "maxweight") if config.has_traffic else ("demm",),
    ),
)
