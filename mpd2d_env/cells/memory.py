"""The arrays of a batch of cells, and the limit on their size."""

import numpy as np

from mpd2d_env.bridge.stepping import Batch
from mpd2d_env.bridge.units import physics_of, rules_of
from mpd2d_env.config import Config
from mpd2d_env.errors import InputError
from mpd2d_env.model.tables import LINK, NODE, PATH, empty_scores, empty_tables
from mpd2d_env.model.world.state import CLOCK, WALKER

MAX_BYTES = 8 << 30


def empty_batch(config: Config, count: int) -> Batch:
    """Room for any interval of `count` such cells. Too large a batch is refused before it is made."""
    n_users = config.n_users
    n_pairs = n_users * config.max_neighbours // 2
    frames = config.n_intervals + 1 if config.has_tracks else 0
    side = n_users + 1 if config.has_gain_table else 0
    cell_bytes = 6 * n_pairs * (LINK.itemsize + PATH.itemsize) + n_users * (8 * NODE.itemsize + 24 * frames)
    n_flows, n_ages = 2 * (n_users + n_pairs), config.n_ages
    cell_bytes += 12 * n_flows * n_ages  # the backlogs, and their part of the observation
    needed_bytes = count * (cell_bytes + 8 * side**2)
    if needed_bytes > MAX_BYTES:
        raise InputError(
            f"these cells need {needed_bytes / 2**30:.0f} GiB and the limit is {MAX_BYTES >> 30}: "
            "lower num_envs, n_users, max_neighbours, with a trace n_intervals, or with traffic deadline_s"
        )
    tables = empty_tables(n_users, n_pairs, n_flows, n_ages, (count,))
    tables.physics[:] = physics_of(config)
    scores = empty_scores(n_users, 3 * n_users, n_flows, (count,))
    return Batch(
        *tables._replace(gains=np.zeros((count, side, side))),
        rules=np.tile(rules_of(config), (count, 1)),
        clock=np.zeros((count, 1), CLOCK),
        walkers=np.zeros((count, n_users + 1), WALKER),
        track_m=np.zeros((count, frames, n_users, 2)),
        track_ids=np.zeros((count, frames, n_users), np.int64),
        report=scores.report,
        totals=scores.totals,
        rewards=scores.rewards,
        utility_bits=scores.utility_bits,
        satisfaction_bits=scores.satisfaction_bits,
        active_links=scores.links,
        deliveries=scores.flows,
        so_far=scores.users,
        reward=np.zeros(count),
        played_m=np.zeros((count, n_users + 1, 2)),
    )
