"""The single and the vector environment both step a batch of cells, which this module holds."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd2d_env import plugins
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.bridge import stepping
from mpd2d_env.bridge.stepping import OBSERVE, PLAY, PREPARE, START
from mpd2d_env.bridge.units import physics_of, rules_of
from mpd2d_env.cells.memory import empty_batch
from mpd2d_env.cells.own_models import own_models
from mpd2d_env.cells.tracks import lay_tracks
from mpd2d_env.compiler import threads
from mpd2d_env.inputs.held import inputs_of
from mpd2d_env.inputs.places import Places
from mpd2d_env.model.tables import Tables
from mpd2d_env.outcome import Outcome, info_keys
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import layout_of

RESET = START | PREPARE | OBSERVE
STEP = PLAY | PREPARE | OBSERVE
USERS_PER_THREAD = 500  # fewer are stepped in less time than a thread takes to wake
Rows = NDArray[np.float32]


class Cells:
    """These cells have the same parameters, and are advanced together in one compiled call."""

    _is_core = False  # whether no cell has ever needed an optional routine of the model

    def __init__(self, config: Config, count: int, threaded: bool = False) -> None:
        self.config, self.count = config, count
        self._most_threads = min(count, 1 + count * config.n_users // USERS_PER_THREAD) if threaded else 1
        self.layout, self.info_keys = layout_of(config), info_keys(config)
        places: Places = inputs_of(config)
        self.sites_m, tracks = places
        self._is_core = stepping.is_core(config)
        self.batch = empty_batch(config, count, len(self.sites_m))
        self._place_sites(slice(None), self.sites_m)
        self.no_actions = np.zeros((count, len(self.layout.n_choices)), np.int64)
        self._configs = [config] * count  # a snapshot can change the scoring parameters of an episode
        self._own = own_models(config, count, len(self.sites_m))
        self.batch.clock["n_intervals"] = config.n_intervals
        if tracks is not None:
            lay_tracks(self.batch, slice(None), *tracks, config.n_intervals)

    def seed(self, cell: int, rng: np.random.Generator) -> None:
        """Choose a cell's next episode, which its next RESET starts."""
        key, own = rng.bit_generator.random_raw() >> 1, self._own[cell]
        own.start_episode(key)
        if own.mobility:
            lay_tracks(
                self.batch, cell, *plugins.tracks_from(own.mobility, self.config), self.config.n_intervals
            )
        self.batch.clock["key"][cell] = key
        if self._configs[cell] is not self.config:
            self.configure(cell, self.config, self.sites_m)
        self.batch.report[cell], self.batch.reward[cell] = 0, 0.0

    def configure(self, cell: int, config: Config, sites_m: Floats) -> None:
        """Give a cell other parameters and sites until it is seeded again. Its spaces stay as they are."""
        self._configs[cell] = config
        self._is_core &= stepping.is_core(config) and len(sites_m) == 1
        self.batch.physics[cell], self.batch.rules[cell] = physics_of(config), rules_of(config)
        self.batch.rules["shows_sites"][cell] = self.config.has_sites
        self._place_sites(cell, sites_m)

    def _place_sites(self, cells: int | slice, sites_m: Floats) -> None:
        sites, self.batch.head["n_sites"][cells] = self.batch.sites[cells, : len(sites_m)], len(sites_m)
        sites["x_m"], sites["y_m"] = sites_m.T

    def advance(self, tasks: Ints, actions: Ints) -> Rows:
        """Do each cell's tasks, and return a fresh row of observation for each."""
        rows = np.empty((self.count, self.layout.row_size), np.float32)
        played = np.flatnonzero(tasks & PLAY).tolist() if self._own[0].reward else []
        problems = [self.problem(cell) for cell in played]
        if self.config.path_loss is not None:
            self.run(tasks & (START | PLAY), actions, rows)
            for cell in np.flatnonzero(tasks & PREPARE).tolist():
                key = self.batch.clock[cell, 0]["key"]
                self._own[cell].fill_gains(self.tables(cell), self._configs[cell], key)
            tasks = tasks & (PREPARE | OBSERVE)
        self.run(tasks, actions, rows)
        for cell, problem in zip(played, problems, strict=True):
            self.batch.reward[cell] = self._own[cell].reward_of(problem, self._outcome(cell))
        return rows

    def run(self, tasks: Ints, actions: Ints, rows: Rows) -> None:
        """Do the compiled part of the tasks, without a user's own path loss or reward."""
        kernel = stepping.advance_core if self._is_core else stepping.advance
        self.share(kernel, self.batch, tasks, actions, rows)

    def share(self, work: Callable[..., bool], *arguments: Any) -> None:
        """Run a kernel whose jobs are the cells, on as many threads as pay."""
        threads.share(work, arguments, self.count, min(self._most_threads, threads.most_threads()))

    def tables(self, cell: int) -> Tables:
        """Return the cell's own arrays, not a copy."""
        return Tables(*(table[cell] for table in self.batch[: len(Tables._fields)]))

    def problem(self, cell: int) -> Problem:
        return Problem(self._configs[cell], self.tables(cell), self.config)

    def outcome(self, cell: int) -> Outcome | None:
        """Return the outcome of the interval that the cell played last, or None if there is none."""
        return self._outcome(cell) if self.batch.clock[cell, 0]["interval"] else None

    def _outcome(self, cell: int) -> Outcome:
        return Outcome.from_scores(stepping.scores_of(self.batch, cell), self.info_keys)

    def action_masks(self) -> NDArray[np.bool_]:
        masks = np.empty((self.count, self.layout.mask_size), np.bool_)
        stepping.fill_masks(self.batch, masks)
        return masks
