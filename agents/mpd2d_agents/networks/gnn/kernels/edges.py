"""These kernels list which hops interfere. The list's length is linear in the number of hops."""

import numpy as np

from mpd2d_env.kernels import ENB, NONE, Floats, Ints, Record, Tables, d2d_gain, gain_to_site, inline, kernel

# These are the relations between hops. Rivals cannot both be inband, and others only add interference.
RIVALS, RIVALS_WORTH, HEARD, DISTURBED_WORTH = range(4)
N_RELATIONS = 4
FAINTEST = 0.08  # A smaller share of a tolerance makes no edge.
MOST_EDGES = 160  # A hop keeps its edges to at most so many others, the strongest first.


@inline
def _share(p: Tables, sender: Record, hearer: Record) -> float:
    """Return the share of an inband link's tolerance γ that the sender of another link takes."""
    return p.physics[0].d2d_power_w * d2d_gain(p, sender.tx, hearer.rx) / (hearer.tolerance_w + 1e-300)


@kernel
def interference_edges(p: Tables, inband: Ints, worth: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the ends of the edges, of shape (edges, 2), and their weights, of shape (edges,).

    The ends are the listener and the speaker, each as hop · N_RELATIONS + relation. `inband` has each hop's
    inband link or NONE, and `worth` has the scale of each hop's value.
    """
    n_hops = len(inband)
    room = 2 * n_hops * min(n_hops, MOST_EDGES)
    ends, weights, n_edges = np.empty((room, 2), np.int32), np.empty(room, np.float32), 0
    others, heard, caused = np.empty(n_hops, np.int64), np.empty(n_hops), np.empty(n_hops)
    strength = np.empty(n_hops)
    for i in range(n_hops):
        if inband[i] == NONE:
            continue
        link, found = p.links[inband[i]], 0
        for j in range(n_hops):
            if j == i or inband[j] == NONE:
                continue
            other = p.links[inband[j]]
            heard[j], caused[j] = _share(p, other, link), _share(p, link, other)
            if other.tx == link.tx or other.rx == link.rx:
                heard[j] = np.inf
            if max(heard[j], caused[j]) >= FAINTEST:
                others[found], strength[found] = j, min(max(heard[j], caused[j]), 1.0) * worth[j]
                found += 1
        least = np.sort(strength[:found])[-MOST_EDGES - 1] if found > MOST_EDGES else -1.0
        for k in range(found):
            if strength[k] <= least:
                continue
            j = others[k]
            ratio, rivals = worth[j] / worth[i], max(heard[j], caused[j]) > 1
            for relation, size, weight in (
                (RIVALS, 1.0, 1.0) if rivals else (HEARD, heard[j], heard[j]),
                (RIVALS_WORTH, 1.0, ratio) if rivals else (DISTURBED_WORTH, caused[j], caused[j] * ratio),
            ):
                if size >= FAINTEST:
                    ends[n_edges, 0] = i * N_RELATIONS + relation
                    ends[n_edges, 1] = j * N_RELATIONS + relation
                    weights[n_edges] = weight
                    n_edges += 1
    return ends[:n_edges].copy(), weights[:n_edges].copy()


@kernel
def uplink_shares(p: Tables, underlay: Ints) -> Floats:
    """Return how each hop's underlay link and the legacy uplinks disturb each other, with shape (hops, 2).

    The first column is the share of the link's tolerance γ that the uplinks take together. The second is the
    largest share that the link takes of an uplink's tolerance.
    """
    physics, shares = p.physics[0], np.zeros((len(underlay), 2))
    for i in range(len(underlay)):
        if underlay[i] == NONE:
            continue
        link = p.links[underlay[i]]
        for user in range(ENB + 1, len(p.nodes)):
            if p.nodes[user].legacy_uplink and user != link.tx:
                shares[i, 0] += physics.ue_power_w * d2d_gain(p, user, link.rx) / (link.tolerance_w + 1e-300)
                tolerance_w = p.links[p.nodes[user].uplink].tolerance_w
                at_enb_w = physics.d2d_power_w * gain_to_site(p, link.tx, p.nodes[user].site)
                shares[i, 1] = max(shares[i, 1], at_enb_w / (tolerance_w + 1e-300))
    return shares
