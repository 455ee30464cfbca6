"""How many bits of its backlog each flow gets through: direct hops first, then progressive filling.

Picture a *tank* for every flow, as large as its backlog, and one of volume 1 for every resource: a cellular
band or a D2D hop. A *route* is a path through the eNB that can carry data. While it is open, it pours through
its *taps* into the tanks of its flow and of its resources, and it closes when one of them is full.

Rates change only at such a moment. So time jumps from one full tank to the next, and a tournament tree says
which that is. Times are in intervals.
"""

from typing import NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints, Record, Records
from mpd2d_env.compiler.jit import inline, leaf, routine
from mpd2d_env.model.radio.lte import band_of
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


class _Filling(NamedTuple):
    tanks: Records  # the flows, then the bands, then the D2D hops
    routes: Records
    taps: Records
    due: Floats  # (tanks,) no tank is full before this time
    tree: Ints  # entry k is the earlier tank of entries 2k and 2k + 1; the second half lists the tanks
    path_bits: Floats


@routine
def carry(p: Tables, capacity_bits: Floats, backlog_bits: Floats, carried_bits: Floats) -> Floats:
    """Run the scheduler for one interval.

    Args:
        p: The tables of the problem.
        capacity_bits: Each hop's capacity in bits, in shape (hops,), as from `fill_capacities`. It is 0 for a
            hop that is not active.
        backlog_bits: The bits that wait in each flow, in shape (flows,).
        carried_bits: An array of shape (flows,), into which the bits that each flow gets through are written.

    Returns:
        The bits that go over each path, in shape (paths,).
    """
    head = p.head[0]
    n_tanks = head.n_flows + 2 * head.n_sites + head.n_hops - head.n_cellular
    filling = _Filling(
        np.empty(n_tanks, TANK),
        np.empty(head.n_paths, ROUTE),
        np.empty(3 * head.n_paths, TAP),
        np.empty(n_tanks),
        np.empty(2 * n_tanks, np.int64),
        np.zeros(head.n_paths),
    )
    _lay_out(p, capacity_bits, backlog_bits, filling)
    _fill(filling, carried_bits)
    return filling.path_bits


@inline
def _resource(p: Tables, hop: int) -> int:
    """Return the tank of a hop's resource."""
    head = p.head[0]
    if hop < head.n_cellular:
        return head.n_flows + band_of(p.links[hop])
    return head.n_flows + 2 * head.n_sites + hop - head.n_cellular


@inline
def _add_tap(filling: _Filling, index: int, tank: int, per_bit: float, flow: int) -> int:
    tap = filling.taps[index]
    tap.tank, tap.per_bit, tap.flow, tap.previous = tank, per_bit, flow, filling.tanks[tank].last_tap
    filling.tanks[tank].last_tap = index
    return index + 1


@leaf
def _lay_out(p: Tables, capacity_bits: Floats, backlog_bits: Floats, filling: _Filling) -> None:
    """Send what the direct hops take, and list the routes."""
    for tank in filling.tanks:
        tank.volume, tank.level, tank.since, tank.inflow = 1.0, 0.0, 0.0, 0.0
        tank.n_open, tank.last_tap = 0, NONE
    n_routes = n_taps = 0
    for f in range(p.head[0].n_flows):
        own = filling.tanks[f]
        own.volume, own.first_route = backlog_bits[f], n_routes
        for i in range(p.flows[f].first_path, p.flows[f].end_path):
            path = p.paths[i]
            first_bits, last_bits = capacity_bits[path.first_hop], capacity_bits[path.last_hop]
            if min(own.volume, first_bits, last_bits) <= 0:
                continue
            if path.uplink == NONE and path.downlink == NONE:
                own.level = filling.path_bits[i] = min(own.volume, first_bits)
                filling.tanks[_resource(p, path.first_hop)].level = own.level / first_bits
                continue
            route = filling.routes[n_routes]
            n_routes += 1
            route.path, route.first_tap, route.rate, route.since = i, n_taps, 0.0, 0.0
            route.speed = min(
                np.inf if path.uplink == NONE else capacity_bits[path.uplink],
                np.inf if path.downlink == NONE else capacity_bits[path.downlink],
            )
            n_taps = _add_tap(filling, n_taps, f, 1.0, f)
            n_taps = _add_tap(filling, n_taps, _resource(p, path.first_hop), 1 / first_bits, f)
            if path.last_hop != path.first_hop:
                n_taps = _add_tap(filling, n_taps, _resource(p, path.last_hop), 1 / last_bits, f)
            route.end_tap = n_taps
        own.end_route = n_routes


@inline
def _full_at(tank: Record) -> float:
    return tank.since + max(tank.volume - tank.level, 0.0) / tank.inflow if tank.inflow > 0 else np.inf


@inline
def _play_off(filling: _Filling, k: int) -> None:
    a, b = filling.tree[2 * k], filling.tree[2 * k + 1]
    filling.tree[k] = a if filling.due[a] <= filling.due[b] else b


@inline
def _schedule(filling: _Filling, tank: int, time: float) -> None:
    filling.due[tank] = time
    k = (len(filling.due) + tank) >> 1
    while k > 0:
        _play_off(filling, k)
        k >>= 1


@leaf
def _share(filling: _Filling, flow: int, now: float) -> None:
    """From now on, let a flow with m open routes send on each at its speed / m."""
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
def _fill(filling: _Filling, carried_bits: Floats) -> None:
    tanks, due, tree = filling.tanks, filling.due, filling.tree
    due[:] = -np.inf  # so that nothing is scheduled before the tree stands
    for flow in range(len(carried_bits)):
        _share(filling, flow, 0.0)
    for i in range(len(tanks)):
        due[i], tree[len(tanks) + i] = _full_at(tanks[i]), i
    for k in range(len(tanks) - 1, 0, -1):
        _play_off(filling, k)
    while due[tree[1]] < np.inf:
        i = tree[1]
        tank, now = tanks[i], due[i]
        if _full_at(tank) <= now:
            tank.level, tap = tank.volume, tank.last_tap
            while tap != NONE:
                _share(filling, filling.taps[tap].flow, now)
                tap = filling.taps[tap].previous
        _schedule(filling, i, _full_at(tank))
    for flow in range(len(carried_bits)):
        carried_bits[flow] = tanks[flow].level
