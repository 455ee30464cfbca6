"""An estimate of the memory that cells need, and the refusal of those that cannot have it."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

from mpd2d_env.errors import InputError
from mpd2d_env.model.tables import LINK, NODE, PATH
from mpd2d_env.settings.config import Config
from mpd2d_env.spaces import layout_of

MAX_BYTES = 8 << 30  # of the arrays that are reserved, on any machine
_SPACE_BYTES, _ROW_BYTES = 10, 4  # for each number of an observation: Gymnasium's bounds, and the number
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(config: Config, count: int, n_sites: int) -> None:
    """Refuse `count` such cells if they exceed the limit, or the memory of this machine."""
    reserved = count * _array_bytes(config, n_sites, config.max_neighbours, config.n_intervals + 1)
    for needed, limit, whose in (
        (reserved, MAX_BYTES, "the limit is"),
        (bytes_in_use(config, count, n_sites), machine_bytes(), "this process can have"),
    ):
        if needed > limit:
            raise InputError(
                f"these cells need {needed / 2**30:,.1f} GiB of memory and {whose} {limit / 2**30:.3g}: "
                "lower num_envs, n_users, max_neighbours, n_sites, with a trace n_intervals, "
                "or with traffic deadline_s"
            )


def bytes_in_use(config: Config, count: int, n_sites: int) -> float:
    """Estimate the bytes that `count` cells fill while they are played.

    Reserved memory costs nothing until it is written, so this counts the neighbours that users are likely to
    have. A step holds two observations, and an agent's `Problem` and its `tables()` are copies of one cell.
    """
    in_range = config.n_users * min(config.d2d_range_m / config.cell_radius_m, 1) ** 2 / n_sites
    arrays = _array_bytes(config, n_sites, min(in_range, config.max_neighbours), 0)
    spaces = 1 + count * (count > 1)  # a vector environment has those of one cell and of all
    observations = layout_of(config).row_size * (spaces * _SPACE_BYTES + 2 * count * _ROW_BYTES)
    return (count + 2) * arrays + observations


@functools.cache
def machine_bytes() -> float:
    """Return the least of the machine's memory, a container's limit and the process's own, where known."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform != "win32":
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def _array_bytes(config: Config, n_sites: int, neighbours: float, frames: int) -> float:
    """Return the size of one cell's arrays, given each user's neighbours and the frames of a track."""
    n_users = config.n_users
    n_pairs = n_users * neighbours // 2
    size = 6 * n_pairs * (LINK.itemsize + PATH.itemsize) + 8 * n_users * NODE.itemsize
    size += 24 * n_users * frames * config.has_tracks
    size += 24 * (n_users + n_pairs) * config.n_ages  # the backlogs, and their part of the observation
    size += 8 * n_users * n_sites * (4 if config.has_gain_table else 1)
    return size + 8 * (n_users + 1) ** 2 * (config.path_loss is not None)
