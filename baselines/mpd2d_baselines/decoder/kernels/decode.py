"""These kernels turn a score for each link into a feasible allocation."""

from mpd2d_baselines.decoder.kernels.insertion import FOR_GOOD, complete, insert
from mpd2d_baselines.decoder.kernels.solution import Solution, begin, legacy_solution, switch, undo
from mpd2d_env.kernels import CELLULAR, Allocation, Floats, Ints, Tables, kernel, leaf


@kernel
def decode_scores(p: Tables, allowed: Allocation, split: float, scores: Floats, order: Ints) -> Allocation:
    current = legacy_solution(p, split, True)
    follow_scores(p, current, allowed, scores, order)
    return current.active


@leaf
def follow_scores(p: Tables, current: Solution, allowed: Allocation, scores: Floats, order: Ints) -> None:
    """Insert the D2D links with positive scores, best first; then obey the other scores where flows allow.

    `order` lists the candidates by falling score.
    """
    for i in range(len(scores)):
        current.links[i].score = scores[i]
    for cellular in (False, True):
        for i in order:
            if scores[i] > 0 and allowed[i] and (p.links[i].mode == CELLULAR) == cellular:
                begin(current)
                if current.active[i] or (insert(p, current, i) and complete(p, current, allowed)):
                    current.links[i].held_until = FOR_GOOD
                else:
                    undo(p, current)
    for k in range(len(order) - 1, -1, -1):
        i = order[k]
        if scores[i] <= 0 and current.active[i]:
            begin(current)
            switch(p, current, i)
            if current.totals[0].unserved > 0:
                undo(p, current)
