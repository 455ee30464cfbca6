"""From scores to a feasible allocation."""

from mpd2d_baselines.kernels.draft import Draft, begin, legacy_draft, switch, undo
from mpd2d_baselines.kernels.insertion import FOR_GOOD, complete, force
from mpd2d_env.model.jit import kernel, leaf
from mpd2d_env.model.tables import CELLULAR, Allocation, Floats, Ints, Tables


@kernel
def decode_scores(p: Tables, allowed: Allocation, split: float, scores: Floats, order: Ints) -> Allocation:
    d = legacy_draft(p, split, True)
    follow_scores(p, d, allowed, scores, order)
    return d.active


@leaf
def follow_scores(p: Tables, d: Draft, allowed: Allocation, scores: Floats, order: Ints) -> None:
    """Insert the D2D links with positive scores, best first; then obey the other scores where flows allow.

    `order` lists the candidates by falling score.
    """
    for i in range(len(scores)):
        d.links[i].score = scores[i]
    for cellular in (False, True):
        for i in order:
            if scores[i] > 0 and allowed[i] and (p.links[i].mode == CELLULAR) == cellular:
                begin(d)
                if d.active[i] or (force(p, d, i) and complete(p, d, allowed)):
                    d.links[i].held_until = FOR_GOOD
                else:
                    undo(p, d)
    for k in range(len(order) - 1, -1, -1):
        i = order[k]
        if scores[i] <= 0 and d.active[i]:
            begin(d)
            switch(p, d, i)
            if d.tally[0].unserved > 0:
                undo(p, d)
