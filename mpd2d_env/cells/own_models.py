"""The parts of one cell's model that Python computes: a user's own path loss, mobility and reward."""

from typing import NamedTuple

import numpy as np

from mpd2d_env import plugins
from mpd2d_env.config import Config
from mpd2d_env.model.tables import Tables
from mpd2d_env.outcome import Outcome
from mpd2d_env.plugins import OwnModel
from mpd2d_env.problem import Problem


class OwnModels(NamedTuple):
    """None where the model is built in."""

    path_loss: OwnModel | None
    mobility: OwnModel | None
    reward: OwnModel | None

    def start_episode(self, key: int) -> None:
        for model in filter(None, self):
            model.start_episode(key)

    def fill_gains(self, tables: Tables, config: Config) -> None:
        assert self.path_loss
        positions_m = np.stack([tables.nodes["x_m"], tables.nodes["y_m"]], axis=1)
        tables.gains[:] = plugins.gains_from(self.path_loss, positions_m, config)

    def reward_of(self, problem: Problem, outcome: Outcome) -> float:
        assert self.reward
        return plugins.reward_from(self.reward, problem, outcome)


def own_models(config: Config, count: int) -> list[OwnModels]:
    """Those of each of `count` cells."""
    by_field = [plugins.load_models(config, field, count) for field in OwnModels._fields]
    return [OwnModels(*(models[cell] if models else None for models in by_field)) for cell in range(count)]
