"""How many bits of its backlog each flow gets through: direct hops first, then progressive filling.

Every flow has a *tank* as large as its backlog, and every resource, a cellular band or a D2D hop, has one of
volume 1. A *route* is a path through the eNB that can carry data. While it is open, it pours through its
*taps* into the tanks of its flow and of its resources, and it closes when one of them is full.

Rates change only at such a moment. So time jumps from one full tank to the next, and a tournament tree says
which that is. Times are in intervals.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.rates import band_of
from mpd2d_env.model.tables import NONE, Tables, record

TANK = record(
    volume=float,  # not `size`, which is NumPy's own attribute when Numba is off
    level=float,  # at the time `since`
    since=float,
    inflow=float,
    n_open=int,  # routes that pour into it
    last_tap=int,
    first_route=int,  # those of a flow are routes[first_route:end_route]
    end_route=int,
    resource=int,  # of a tank that `lay_out` has added
)
ROUTE = record(
    path=int,
    first_tap=int,
    end_tap=int,
    speed=float,  # the least capacity of its cellular hops
    rate=float,  # 0 while it is closed
    since=float,  # when it got that rate
    is_open=bool,
)
TAP = record(tank=int, per_bit=float, flow=int, previous=int)  # `previous` leads on to the tank's other taps


class Filling(NamedTuple):
    """The state of progressive filling, in which a tank counts what a flow or a resource has used up."""

    tanks: Records  # the flows, then the bands, then the D2D hops
    routes: Records
    taps: Records
    due: Floats  # (tanks,) no tank is full before this time
    tree: Ints  # entry k is the earlier tank of entries 2k and 2k + 1; the second half lists the tanks
    path_bits: Floats
    tank_of: Ints  # (resources,) the bands as `band_of` numbers them, then the D2D hops; NONE without a tank


@routine
def carry(p: Tables, capacity_bits: Floats, backlog_bits: Floats, carried_bits: Floats) -> Floats:
    """Run the scheduler for one interval, and return the bits over each path, in shape (paths,).

    Args:
        p: The tables of the problem.
        capacity_bits: Each hop's capacity in bits, in shape (hops,), as from `fill_capacities`. It is 0 for a
            hop that is not active.
        backlog_bits: The bits that wait in each flow, in shape (flows,).
        carried_bits: An array of shape (flows,), into which the bits that each flow gets through are written.
    """
    filling, n_flows = whole_filling(p), len(carried_bits)
    n_tanks = lay_out(p, np.arange(n_flows), capacity_bits, backlog_bits, filling, len(filling.tanks))
    fill(filling, n_flows, n_tanks)
    for flow in range(n_flows):
        carried_bits[flow] = filling.tanks[flow].level
    return filling.path_bits


@routine
def whole_filling(p: Tables) -> Filling:
    """Make the scheduler's arrays, with room for all flows and a tank for every band and D2D hop."""
    head = p.head[0]
    n_tanks = head.n_flows + 2 * head.n_sites + head.n_hops - head.n_cellular
    return Filling(
        np.empty(n_tanks, TANK),
        np.empty(head.n_paths, ROUTE),
        np.empty(3 * head.n_paths, TAP),
        np.empty(n_tanks),
        np.empty(2 * n_tanks, np.int64),
        np.empty(head.n_paths),
        np.arange(head.n_flows, n_tanks),
    )


@inline
def _empty(tank: Record) -> None:
    tank.volume, tank.level, tank.since, tank.inflow = 1.0, 0.0, 0.0, 0.0
    tank.n_open, tank.last_tap = 0, NONE


@inline
def _resource(p: Tables, filling: Filling, hop: int, n_tanks: int) -> tuple[int, int]:
    """Return the tank of a hop's band or D2D hop, which is added if new, and the number of tanks."""
    head = p.head[0]
    resource = band_of(p.links[hop]) if hop < head.n_cellular else 2 * head.n_sites + hop - head.n_cellular
    if filling.tank_of[resource] != NONE:
        return filling.tank_of[resource], n_tanks
    _empty(filling.tanks[n_tanks])
    filling.tank_of[resource], filling.tanks[n_tanks].resource = n_tanks, resource
    return n_tanks, n_tanks + 1


@inline
def _add_tap(filling: Filling, index: int, tank: int, per_bit: float, flow: int) -> int:
    tap = filling.taps[index]
    tap.tank, tap.per_bit, tap.flow, tap.previous = tank, per_bit, flow, filling.tanks[tank].last_tap
    filling.tanks[tank].last_tap = index
    return index + 1


@leaf
def lay_out(
    p: Tables, flows: Ints, capacity_bits: Floats, backlog_bits: Floats, filling: Filling, n_tanks: int
) -> int:
    """Send what the direct hops of these flows can carry, and prepare their other paths for `fill`.

    The flows get the first of the `n_tanks` tanks that are in use. It returns how many are in use afterwards.
    """
    for tank in filling.tanks[:n_tanks]:
        _empty(tank)
    n_routes = n_taps = 0
    for k in range(len(flows)):
        f, own = flows[k], filling.tanks[k]
        own.volume, own.first_route = backlog_bits[f], n_routes
        for i in range(p.flows[f].first_path, p.flows[f].end_path):
            path, filling.path_bits[i] = p.paths[i], 0.0
            first_bits, last_bits = capacity_bits[path.first_hop], capacity_bits[path.last_hop]
            if min(own.volume, first_bits, last_bits) <= 0:
                continue
            first, n_tanks = _resource(p, filling, path.first_hop, n_tanks)
            if path.uplink == NONE and path.downlink == NONE:
                own.level = filling.path_bits[i] = min(own.volume, first_bits)
                filling.tanks[first].level = own.level / first_bits
                continue
            route = filling.routes[n_routes]
            n_routes += 1
            route.path, route.first_tap, route.rate, route.since = i, n_taps, 0.0, 0.0
            route.speed = min(
                np.inf if path.uplink == NONE else capacity_bits[path.uplink],
                np.inf if path.downlink == NONE else capacity_bits[path.downlink],
            )
            n_taps = _add_tap(filling, n_taps, k, 1.0, k)
            n_taps = _add_tap(filling, n_taps, first, 1 / first_bits, k)
            if path.last_hop != path.first_hop:
                last, n_tanks = _resource(p, filling, path.last_hop, n_tanks)
                n_taps = _add_tap(filling, n_taps, last, 1 / last_bits, k)
            route.end_tap = n_taps
        own.end_route = n_routes
    return n_tanks


@inline
def closing_time(filling: Filling, resource: int) -> float:
    """Return when the scheduler used up a band or a D2D hop, or infinity if it never did."""
    tank = filling.tanks[filling.tank_of[resource]]
    return tank.since if tank.level >= tank.volume else np.inf


@leaf
def close_at(filling: Filling, index: int, time: float) -> None:
    """Make a band or a D2D hop run out at this time, however much is sent over it."""
    tank = filling.tanks[index]
    tank.volume, tank.inflow, tank.n_open, tap = time, 1.0, 1, tank.last_tap
    while tap != NONE:
        filling.taps[tap].per_bit = 0.0
        tap = filling.taps[tap].previous


@inline
def _full_at(tank: Record) -> float:
    return tank.since + max(tank.volume - tank.level, 0.0) / tank.inflow if tank.inflow > 0 else np.inf


@inline
def _pick_earlier(filling: Filling, k: int) -> None:
    a, b = filling.tree[2 * k], filling.tree[2 * k + 1]
    filling.tree[k] = a if filling.due[a] <= filling.due[b] else b


@inline
def _schedule(filling: Filling, tank: int, time: float) -> None:
    filling.due[tank] = time
    k = (len(filling.due) + tank) >> 1
    while k > 0:
        _pick_earlier(filling, k)
        k >>= 1


@leaf
def _share(filling: Filling, flow: int, now: float) -> None:
    """Set a flow's rates from `now` on: with m routes still open, each sends at its speed / m."""
    tanks, taps = filling.tanks, filling.taps
    routes, m = filling.routes[tanks[flow].first_route : tanks[flow].end_route], 0
    for route in routes:
        route.is_open = True
        for k in range(route.first_tap, route.end_tap):
            route.is_open &= tanks[taps[k].tank].level < tanks[taps[k].tank].volume
        m += route.is_open
    for route in routes:
        rate = route.speed / m if route.is_open else 0.0
        if rate == route.rate:
            continue
        filling.path_bits[route.path] += route.rate * (now - route.since)
        for k in range(route.first_tap, route.end_tap):
            tank = tanks[taps[k].tank]
            tank.level, tank.since = min(tank.level + tank.inflow * (now - tank.since), tank.volume), now
            tank.n_open += int(rate > 0) - int(route.rate > 0)
            tank.inflow = tank.inflow + (rate - route.rate) * taps[k].per_bit if tank.n_open else 0.0
            # A tank that fills more slowly is left where it is in the tree, until that time comes.
            if rate > route.rate and _full_at(tank) < filling.due[taps[k].tank]:
                _schedule(filling, taps[k].tank, _full_at(tank))
        route.rate, route.since = rate, now


@leaf
def fill(room: Filling, n_flows: int, n_tanks: int) -> None:
    """Send until every path is blocked. The `level` of a flow's tank is then what it got through."""
    tanks, due, tree = room.tanks[:n_tanks], room.due[:n_tanks], room.tree
    filling = Filling(tanks, room.routes, room.taps, due, tree, room.path_bits, room.tank_of)
    due[:] = -np.inf  # so that nothing is scheduled before the tree stands
    for flow in range(n_flows):
        _share(filling, flow, 0.0)
    for i in range(len(tanks)):
        due[i], tree[len(tanks) + i] = _full_at(tanks[i]), i
    for k in range(len(tanks) - 1, 0, -1):
        _pick_earlier(filling, k)
    while n_tanks > 0 and due[tree[1]] < np.inf:
        i = tree[1]
        tank, now = tanks[i], due[i]
        is_full = _full_at(tank) <= now
        if is_full:
            tank.level, tap = tank.volume, tank.last_tap
            while tap != NONE:
                _share(filling, filling.taps[tap].flow, now)
                tap = filling.taps[tap].previous
        _schedule(filling, i, np.inf if is_full else _full_at(tank))
