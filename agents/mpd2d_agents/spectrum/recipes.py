"""This module lists the ways in which `mpd2d train` can train an agent for sub-channels and power."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mpd2d_agents.training.choosing import Recipe, RecipeStage
from mpd2d_env import InputError
from mpd2d_env.spectrum import SpectrumConfig
from mpd2d_env.spectrum.parameters import REWARDS

if TYPE_CHECKING:
    from mpd2d_agents.training.settings import Settings
    from mpd2d_agents.training.validation import Played

_IPPO, _HERE = "mpd2d_agents.training.ippo", "mpd2d_agents.spectrum"


def metrics_of(config: SpectrumConfig, episodes: Sequence[Iterator["Played"]]) -> dict[str, float]:
    """Return the means over the validation episodes."""
    rows = []
    for steps in map(list, episodes):
        infos = [played.info for played in steps]
        rows.append([
            steps[-1].outcome.geomean_mbps,
            np.mean([info["uplink_mbps"] + info["pair_mbps"] for info in infos]),
            *(np.mean([info[key] for info in infos]) for key in ("uplink_outage_share", "reward")),
        ])  # fmt: skip
    names = ("geomean_mbps", "sum_mbps", "uplink_outage_share", "reward")
    return dict(zip(names, np.mean(rows, axis=0).tolist(), strict=True))


def _check_mix(settings: "Settings") -> None:
    if len({len(settings.config(**changes).power_levels_dbm) for changes in ({}, *settings.mix)}) > 1:
        raise InputError("--mix cannot change the number of power levels")


RECIPES = (
    Recipe(
        policy="ippo",
        algorithm="ippo",
        network=f"{_IPPO}:network_for",
        agent=f"{_IPPO}:agent_for",
        stages=(RecipeStage("steps", f"{_HERE}.ippo:PairPpo"),),
        defaults={"steps": 96_000, "cells": 12},
        takes=("discount",),
        metrics=f"{__name__}:metrics_of",
        rivals=lambda config: ("local", "search"),
    ),
    Recipe(
        policy="subchannel",
        algorithm="counterfactual",
        network=f"{_HERE}.network:SubchannelNetwork",
        agent=f"{_HERE}.network:agent_for",
        stages=(RecipeStage("steps", f"{_HERE}.stage:Counterfactual", ("mix",)),),
        defaults={"steps": 96_000, "cells": 16},
        suits=lambda config: config.reward in REWARDS,
        cells_in_words="a built-in reward",
        check=_check_mix,
        metrics=f"{__name__}:metrics_of",
        rivals=lambda config: ("local", "search"),
    ),
)
