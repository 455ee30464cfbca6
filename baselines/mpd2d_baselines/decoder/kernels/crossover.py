"""A crossover combines two allocations, by taking the better of the two in each part of the cell."""

from mpd2d_baselines.decoder.kernels.insertion import complete, insert
from mpd2d_baselines.decoder.kernels.moves import refill
from mpd2d_baselines.decoder.kernels.solution import Solution, begin, gain, power_w, switch, undo
from mpd2d_env.kernels import OVERLAY, Allocation, Ints, Record, Tables, inline, leaf

_COUPLED = 0.3  # two links cross over together if one takes more than this share of the other's tolerance


@inline
def _interact(p: Tables, a: Record, b: Record) -> bool:
    share_a_user = a.tx in (b.tx, b.rx) or a.rx in (b.tx, b.rx)
    return (
        share_a_user
        or power_w(p, a, b) > _COUPLED * b.tolerance_w
        or power_w(p, b, a) > _COUPLED * a.tolerance_w
    )


@leaf
def cross_over(p: Tables, current: Solution, allowed: Allocation, other: Allocation, differing: Ints) -> None:
    """Adopt the overlay links of `other` in each part of the cell where they are better.

    A part is a set of links in which the two differ, and that hear each other. A round of annealing or a
    sample gets each part right or wrong nearly independently, so the best of several is much worse than their
    best parts together. `differing` is a work array with room for two links per node.
    """
    count = 0
    for i in range(len(other)):
        if p.links[i].mode == OVERLAY and other[i] != current.active[i]:
            differing[count] = i
            count += 1
    first = 0
    while first < count:
        end, visited = first + 1, first  # gather a connected part into differing[first:end]
        while visited < end:
            for k in range(end, count):
                if _interact(p, p.links[differing[visited]], p.links[differing[k]]):
                    differing[end], differing[k] = differing[k], differing[end]
                    end += 1
            visited += 1
        begin(current)
        for i in differing[first:end]:
            if current.active[i] and not other[i]:
                switch(p, current, i)
        possible = True
        for i in differing[first:end]:
            possible = possible and (current.active[i] or not other[i] or insert(p, current, i))
        possible = possible and complete(p, current, allowed)
        if possible:
            refill(p, current, allowed)
        if not possible or gain(current) <= 0:
            undo(p, current)
        first = end
