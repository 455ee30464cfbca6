"""This module states the technology and interference constraints (Eq. 9) for each pair of links."""

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record
from mpd2d_env.compiler.jit import inline, kernel
from mpd2d_env.model.judging.constraints import TOLERANCE_SLACK
from mpd2d_env.model.radio.propagation import d2d_gain, gain_to_site
from mpd2d_env.model.tables import ENB, OUTBAND, UNDERLAY, Tables


@inline
def interference_w(p: Tables, sender: Record, hearer: Record) -> float:
    """Compute what the receiver of one link hears from the sender of another.

    Args:
        p: The tables of the problem.
        sender: The row of `p.links` whose sender disturbs.
        hearer: The row of `p.links` whose receiver is disturbed.

    Returns:
        The power in watts. It is 0 if the two have the same sender, or if their modes do not interfere.
    """
    physics = p.physics[0]
    if sender.tx == hearer.tx or ENB in (sender.tx, hearer.tx) or OUTBAND in (sender.mode, hearer.mode):
        return 0.0
    if hearer.rx == ENB:
        return (
            physics.d2d_power_w * gain_to_site(p, sender.tx, hearer.site) if sender.mode == UNDERLAY else 0.0
        )
    if sender.rx == ENB:
        return physics.ue_power_w * d2d_gain(p, sender.tx, hearer.rx) if hearer.mode == UNDERLAY else 0.0
    return physics.d2d_power_w * d2d_gain(p, sender.tx, hearer.rx) if sender.mode == hearer.mode else 0.0


@inline
def share_a_radio(a: Record, b: Record) -> bool:
    same_end = (a.tx == b.tx and a.tx != ENB) or (a.rx == b.rx and a.rx != ENB)
    return same_end and (a.mode == OUTBAND) == (b.mode == OUTBAND)


@kernel
def list_edges(
    p: Tables,
    least_share: float,
    conflicts: Ints,
    reasons: np.ndarray,
    edges: Ints,
    heard_w: Floats,
    tolerance_w: Floats,
) -> tuple[int, int]:
    """Count the conflicts and interference edges of a `LinkGraph`, and write those that there is room for."""
    n_conflicts = n_edges = 0
    for i in range(len(p.links)):
        a = p.links[i]
        tolerance_w[i] = np.inf if a.tx == ENB or a.mode == OUTBAND else a.tolerance_w
        for j in range(len(p.links)):
            b = p.links[j]
            at_b_w, radio = interference_w(p, a, b), i != j and share_a_radio(a, b)
            drowns = (
                at_b_w > b.tolerance_w * TOLERANCE_SLACK
                or interference_w(p, b, a) > a.tolerance_w * TOLERANCE_SLACK
            )
            if radio or drowns:
                if n_conflicts < len(reasons):
                    conflicts[0, n_conflicts], conflicts[1, n_conflicts] = i, j
                    reasons[n_conflicts, 0], reasons[n_conflicts, 1] = radio, drowns
                n_conflicts += 1
            if at_b_w > 0 and at_b_w >= least_share * b.tolerance_w:
                if n_edges < len(heard_w):
                    edges[0, n_edges], edges[1, n_edges], heard_w[n_edges] = i, j, at_b_w
                n_edges += 1
    return n_conflicts, n_edges
