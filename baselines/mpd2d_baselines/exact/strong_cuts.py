"""Strong cuts are the costly rows that only a hard state gets.

A link's *level* is its value in a solution of the linear relaxation. A cut is a row that those levels break
and no allocation does. Local cuts know exactly which links can be active together in one part of the cell.
Load cuts add what a link hears from afar. `exact.kernels.packing` defines the table `shares`.
"""

from collections.abc import Iterator

import numpy as np

from mpd2d_baselines.exact.kernels.load_cuts import fill_load_cut
from mpd2d_baselines.exact.kernels.local_cuts import fill_weights, lift
from mpd2d_baselines.exact.kernels.packing import empty_tree
from mpd2d_env.arrays import Floats, Ints

Cut = tuple[Ints, Floats, float]  # links, their weights, and the most that these may sum to

_IN_USE = 1e-4  # a link is in use if its level is above this
# A load cut keeps the weights above the first, and must be broken by more than the second.
_FAINT, _LEAST_EXCESS = 0.001, 0.02
_RESOLUTION = 1000  # weights become whole numbers up to this, so that their sums are exact
_MOST_LINKS = 200  # the most links in one local cut
_LEAST_COUPLING = 0.05  # a link is lifted only if it is coupled to the window more than this
_NODES_TO_WEIGH, _NODES_TO_LIFT = 20_000, 5_000


def load_cuts(shares: Floats, levels: Floats) -> Iterator[Cut]:
    order = np.argsort(-levels, kind="stable")
    for hearer in np.flatnonzero(levels > _IN_USE).tolist():
        weights = np.zeros(len(levels))
        limit = fill_load_cut(shares, levels, order, hearer, weights)
        links = np.flatnonzero(weights > _FAINT)
        if weights[links] @ levels[links] > limit + _LEAST_EXCESS:
            yield links, weights[links], limit


def local_cuts(shares: Floats, levels: Floats, size: int, rng: np.random.Generator) -> Iterator[Cut]:
    """Yield local cuts. Each comes from a *window* of `size` links in use, and is lifted to those nearby."""
    tree = empty_tree(_MOST_LINKS)
    for window in _windows(shares, levels, size, rng):
        weights = np.zeros(len(window))
        if not fill_weights(shares[np.ix_(window, window)], levels[window], weights, _NODES_TO_WEIGH, tree):
            continue
        whole = np.round(_RESOLUTION * weights)
        core, whole = window[whole > 0], whole[whole > 0]
        coupling = whole * levels[core] / _RESOLUTION @ _coupling(shares[core], shares[:, core])
        coupling[core] = 0
        near = np.argsort(-coupling, kind="stable")[: _MOST_LINKS - len(core)]
        near = near[coupling[near] > _LEAST_COUPLING]
        links = np.concatenate([core, near[np.argsort(-levels[near], kind="stable")]])
        weights = np.concatenate([whole, np.zeros(len(near))])
        limit = lift(shares[np.ix_(links, links)], weights, _NODES_TO_LIFT, tree)
        if weights @ levels[links] > limit:
            yield links[weights > 0], weights[weights > 0], limit


def _windows(shares: Floats, levels: Floats, size: int, rng: np.random.Generator) -> Iterator[Ints]:
    """Grow a window from each link at a fractional level, unless it is near an earlier window's middle.

    The next link to join is the one that disturbs the window the most, or is disturbed by it.
    """
    used = np.flatnonzero(levels > _IN_USE)
    among, levels = shares[np.ix_(used, used)], levels[used]
    pulls = _coupling(among, among) * levels[:, None] * np.sqrt(levels)
    done = levels > 1 - _IN_USE
    for seed in rng.permutation(len(used)).tolist():
        if done[seed]:
            continue
        window, pull = [seed], pulls[seed] / levels[seed]
        while len(window) < min(size, len(used)):
            pull[window[-1]] = -np.inf
            window.append(int(pull.argmax()))
            pull += pulls[window[-1]]
        done[window[: size // 3]] = True
        yield used[window]


def _coupling(heard: Floats, caused: Floats) -> Floats:
    """Return how much each two links disturb each other, from 0 to 1."""
    return np.minimum(np.maximum(heard, caused.T), 1)
