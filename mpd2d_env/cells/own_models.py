"""Python computes some parts of a cell's model: a user's own path loss, mobility and reward."""

from typing import NamedTuple

import numpy as np

from mpd2d_env import plugins
from mpd2d_env.errors import InputError
from mpd2d_env.model.radio.user_gains import shadow_table
from mpd2d_env.model.tables import ENB, Tables
from mpd2d_env.outcome import Outcome
from mpd2d_env.plugins import OwnModel
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config


class OwnModels(NamedTuple):
    """These are one cell's own models. A field is empty or None where the built-in model is used."""

    path_losses: list[OwnModel]  # one for each site
    mobility: OwnModel | None
    reward: OwnModel | None

    def start_episode(self, key: int) -> None:
        for site, model in enumerate(self.path_losses):
            model.start_episode(key, site)
        for model in filter(None, (self.mobility, self.reward)):
            model.start_episode(key)

    def fill_gains(self, tables: Tables, config: Config, key: int) -> None:
        """Ask the path loss once with each site as its eNB. The first answer gives the users' gains too."""
        nodes, sites = tables.nodes, tables.sites[: tables.head[0]["n_sites"]][["x_m", "y_m"]].tolist()
        for site, place_m in enumerate(sites):
            positions_m = np.stack([nodes["x_m"], nodes["y_m"]], axis=1)
            positions_m[ENB] = place_m
            gains = plugins.gains_from(self.path_losses[site], positions_m, config)
            tables.site_gains[site], tables.site_gains[len(sites) + site] = gains[:, ENB], gains[ENB]
            if site == 0:
                tables.gains[:] = gains
            is_same = place_m != sites[0] and (gains[ENB] == tables.gains[ENB]).all()
            if is_same and nodes["present"][1:].any() and not config.allow_unusual:
                raise InputError(
                    "path_loss: it gives the same loss from every site, and should take the site's place "
                    "from positions_m[0]. If that is meant, set allow_unusual to true"
                )
        if config.shadowing_db > 0:
            shadow_table(tables, key)

    def reward_of(self, problem: Problem, outcome: Outcome) -> float:
        assert self.reward
        return plugins.reward_from(self.reward, problem, outcome)


def own_models(config: Config, count: int, n_sites: int) -> list[OwnModels]:
    """Load the user's own models for each of `count` cells."""
    losses = plugins.load_models(config, "path_loss", count * n_sites)
    others = [plugins.load_models(config, field, count) for field in ("mobility", "reward")]
    return [
        OwnModels(
            losses[cell * n_sites : (cell + 1) * n_sites], *(each[cell] if each else None for each in others)
        )
        for cell in range(count)
    ]
