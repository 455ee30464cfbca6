"""This module makes the arrays of a batch of cells."""

import numpy as np

from mpd2d_env.bridge.stepping import Batch
from mpd2d_env.bridge.units import physics_of, rules_of
from mpd2d_env.memory import check_memory
from mpd2d_env.model.tables import empty_scores, empty_tables
from mpd2d_env.model.world.state import CLOCK, WALKER
from mpd2d_env.settings.config import Config


def empty_batch(config: Config, count: int, n_sites: int) -> Batch:
    """Make room for any interval of `count` such cells. Too large a batch is refused before it is made."""
    n_users = config.n_users
    n_pairs = n_users * config.max_neighbours // 2
    frames = config.n_intervals + 1 if config.has_tracks else 0
    has_gains = config.path_loss is not None
    n_flows, n_ages = 2 * (n_users + n_pairs), config.n_ages
    check_memory(config, count, n_sites)
    tables = empty_tables(n_users, n_pairs, n_flows, n_ages, n_sites, (count,))
    tables.physics[:] = physics_of(config)
    scores = empty_scores(n_users, 3 * n_users, n_flows, (count,))
    batch = Batch(
        *tables,
        rules=np.tile(rules_of(config), (count, 1)),
        clock=np.zeros((count, 1), CLOCK),
        walkers=np.zeros((count, n_users + 1), WALKER),
        shadows=np.zeros((count, 0, n_users + 1)),
        track_m=np.zeros((count, frames, n_users, 2)),
        track_ids=np.zeros((count, frames, n_users), np.int64),
        report=scores.report,
        totals=scores.totals,
        rewards=scores.rewards,
        utility_bits=scores.utility_bits,
        satisfaction_bits=scores.satisfaction_bits,
        active_links=scores.links,
        deliveries=scores.flows,
        accounts=scores.users,
        reward=np.zeros(count),
        played_m=np.zeros((count, n_users + 1, 3)),
    )
    return with_room(batch, config, n_sites, has_gains)


def with_room(batch: Batch, config: Config, n_sites: int, has_gains: bool) -> Batch:
    """Return the same cells with room for this many sites and, if asked, for gains given both ways."""
    count, n_nodes = batch.nodes.shape
    draws_gains = config.shadowing_db > 0 or config.channel is not None
    return batch._replace(
        sites=_lengthened(batch.sites, n_sites),
        site_gains=_lengthened(batch.site_gains, n_sites * (1 + has_gains)),
        shadows=_lengthened(batch.shadows, 2 * n_sites * draws_gains),
        gains=np.zeros((count, n_nodes, n_nodes)) if has_gains and not batch.gains.size else batch.gains,
    )


def _lengthened(table: np.ndarray, n_rows: int) -> np.ndarray:
    if table.shape[1] >= n_rows:
        return table
    longer = np.zeros((len(table), n_rows, *table.shape[2:]), table.dtype)
    longer[:, : table.shape[1]] = table
    return longer
