"""What can be known before any search: links that no feasible allocation has, and a bound on z."""

import numpy as np

from mpd2d_baselines.kernels.draft import at_enb_w, power_w
from mpd2d_env.model.constraints import TOLERANCE_SLACK
from mpd2d_env.model.jit import kernel, leaf
from mpd2d_env.model.scoring import link_value, path_value
from mpd2d_env.model.tables import CELLULAR, NONE, OUTBAND, UNDERLAY, Allocation, Tables


@kernel
def viable(p: Tables) -> Allocation:
    """All candidates but the underlay links that would cut off some flow's every way to the eNB."""
    mask = np.ones(len(p.links), np.bool_)
    for i in range(len(mask)):
        mask[i] = p.links[i].mode != UNDERLAY or _spares_every_flow(p, i)
    return mask


@leaf
def _spares_every_flow(p: Tables, i: int) -> bool:
    link = p.links[i]
    for flow in p.flows:
        spared = False
        for k in range(flow.first_path, flow.end_path):
            if p.paths[k].uplink == NONE:
                spared = True
            else:
                uplink = p.links[p.paths[k].uplink]
                spared |= (
                    uplink.tx != link.tx
                    and at_enb_w(p, link) <= uplink.tolerance_w * TOLERANCE_SLACK
                    and power_w(p, uplink, link) <= link.tolerance_w * TOLERANCE_SLACK
                )
        if not spared:
            return False
    return True


@kernel
def upper_bound(p: Tables, allowed: Allocation, split: float) -> float:
    """z if every flow had its best path and every user its best inband and WiFi link, at no baseline energy."""
    best = np.zeros((len(p.nodes), 2))
    total = 0.0
    for i in range(len(p.links)):
        link = p.links[i]
        if allowed[i] and link.mode != CELLULAR:
            radio = 1 if link.mode == OUTBAND else 0
            rise = max(link_value(link, split) - best[link.tx, radio], 0.0)
            best[link.tx, radio] += rise
            total += rise
    for flow in p.flows:
        value = -np.inf
        for k in range(flow.first_path, flow.end_path):
            value = max(value, path_value(p, p.paths[k], split))
        total += value
    return total
