"""Max-weight scheduling weighs a link by backlog times rate. The planners and search start from that."""

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.kernels import CELLULAR, NONE, OUTBAND, OVERLAY, Tables


def link_weights(p: Tables, waiting_bits: Floats, split: float) -> Floats:
    """Return a weight for each link, with shape (links,), given the backlogs of shape (flows,).

    Cellular links get 1, so that they are on wherever they fit. Backlog that a link could relay does not
    count, since it needs its part of a cellular band all the same.
    """
    links, direct = p.links, p.paths[(p.paths["uplink"] == NONE) & (p.paths["downlink"] == NONE)]
    by_hop = np.zeros(p.head[0]["n_hops"])
    by_hop[direct["first_hop"]] = waiting_bits[direct["flow"]]
    shares = np.where(links["mode"] == OUTBAND, 1, np.where(links["mode"] == OVERLAY, split, 1 - split))
    return np.where(links["mode"] == CELLULAR, 1.0, by_hop[links["hop"]] * shares * links["bits"])
