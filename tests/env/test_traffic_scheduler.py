"""One interval with traffic or link set-up: what is carried, over which paths, and what is left."""

from collections import Counter

import numpy as np
import pytest

from mpd2d_env import Problem
from mpd2d_env.kernels import kernel
from mpd2d_env.model.scheduler import carry
from tests.reference.cells import CASE_NAMES, as_set, case, random_traffic_snapshot, with_sites
from tests.reference.traffic import TrafficModel


def bits(value):
    return pytest.approx(value, rel=1e-9, abs=1e-2)


def allocations(problem, seed):
    rng = np.random.default_rng(seed)
    return [problem.repair(rng.random(problem.n_links) < density) for density in (0.15, 0.5, 0.9)]


@kernel
def bits_on_paths(p, capacity_bits, backlog_bits, carried_bits):
    return carry(p, capacity_bits, backlog_bits, carried_bits)


def scheduled(problem, capacity):
    """The kernel's bits by (flow, path) and by flow, given the capacities of the active hops."""
    p, flows = problem.tables(), list(map(tuple, problem.flows.tolist()))
    hops = {hop: (tx, rx) for tx, rx, hop in p.links[["tx", "rx", "hop"]].tolist()}
    capacity_bits = np.array([capacity.get(hops[hop], 0) for hop in sorted(hops)], float)
    carried = np.empty(len(flows))
    sent = bits_on_paths(p, capacity_bits, problem.backlog_bits.sum(axis=1), carried)
    paths = [
        (flows[flow], tuple(dict.fromkeys((hops[first], hops[last]))))
        for flow, first, last in p.paths[["flow", "first_hop", "last_hop"]].tolist()
    ]
    return dict(zip(paths, sent.tolist(), strict=True)), dict(zip(flows, carried.tolist(), strict=True))


@pytest.mark.parametrize("name", [name for name in CASE_NAMES if name.startswith(("traffic", "setup"))])
def test_the_transcription_gives_the_reference_cases(name):
    snapshot, expected = case(name)
    model = TrafficModel(snapshot)
    for allocation in expected["allocations"].values():
        if not allocation["violations"]:
            delivered = model.delivered_bits(as_set(allocation["links"]))
            assert delivered == bits(2e6 * np.array(allocation["delivered_mbps"]))


@pytest.mark.parametrize("seed", [*range(70), *with_sites(35)])
def test_kernels_equal_the_plain_transcription(seed):
    snapshot = random_traffic_snapshot(seed, 1 + seed % 16, saturated=seed % 5 == 0)
    problem, model = Problem.from_snapshot(snapshot), TrafficModel(snapshot)
    for allocation in allocations(problem, seed):
        links, outcome = as_set(problem.links(allocation)), problem.score(allocation)
        assert outcome.delivered_mbps * 1e6 * model.c.interval_s == bits(model.delivered_bits(links))
        assert outcome.rewards == pytest.approx(model.rewards(links), rel=1e-9, abs=1e-9)
        assert {name: problem.reward(allocation, name) for name in outcome.rewards} == outcome.rewards
        assert as_set(outcome.new_links) == model.new_links(links)
        assert outcome.info["new_links"] == len(outcome.new_links)
        if model.backlog is None:
            assert outcome.traffic is None
            continue
        traffic, fates = outcome.traffic, model.fates(links).values()
        assert traffic.offered_bits == bits([sum(row) for row in snapshot["backlog"]])
        assert traffic.lost_bits == bits([fate.lost for fate in fates])
        assert traffic.backlog_bits == bits([sum(fate.kept) for fate in fates])
        assert traffic.delay_s * traffic.carried_bits == bits([fate.bit_seconds for fate in fates])


def test_the_random_snapshots_have_the_hard_cases():
    met = set()
    for seed in range(1, 60):
        problem = Problem.from_snapshot(snapshot := random_traffic_snapshot(seed, 1 + seed % 16))
        model, links = TrafficModel(snapshot), as_set(problem.links(allocations(problem, seed)[1]))
        capacity, sent = model.hop_rates(links), model.bits_by_path(links)
        relayed = Counter(
            flow for (flow, path), some in sent.items() if some and 0 in flow and len(path) == 2
        )
        totals = [sum(row) for row in snapshot["backlog"] if any(row)]
        cases = {
            "two relays": max(relayed.values(), default=0) > 1,
            "direct and legacy": any(
                sent[f, p] and sent.get((f, (f,))) for f, p in sent if p[0][1] == 0 != f[1]
            ),
            "dead D2D hop": any(rate == 0 and 0 not in hop for hop, rate in capacity.items()),
            "no uplink band": model.split(links) == 1,
            "tie": len(set(totals)) < len(totals),
        }
        met |= {name for name in cases if cases[name]}
    assert met == cases.keys()


@pytest.mark.parametrize("seed", [*range(80), *with_sites(40)])
def test_no_resource_is_overdrawn_and_no_open_path_is_left_with_room(seed):
    problem = Problem.from_snapshot(snapshot := random_traffic_snapshot(seed, 2 + seed % 24))
    model, rng = TrafficModel(snapshot), np.random.default_rng(seed)
    hops = sorted({link[:2] for link in model.candidates})
    for capacity in (
        model.hop_rates(as_set(problem.links(allocations(problem, seed)[1]))),
        {hop: rng.choice([0, 2e7, 4e7, 4e7]) for hop in hops},  # more relays than any allocation has
        {hop: 10 ** rng.uniform(3, 9) for hop in hops},
    ):
        sent, carried = scheduled(problem, capacity)
        used, by_flow = Counter(), dict.fromkeys(model.flows, 0)
        usable = [(flow, path) for flow, path in sent if all(capacity.get(hop) for hop in path)]
        for flow, path in usable:
            by_flow[flow] += sent[flow, path]
            for hop in path:
                used[model.resource_of(hop)] += sent[flow, path] / capacity[hop]
        assert min(sent.values(), default=0) >= 0
        assert not any(sent[each] for each in sent.keys() - set(usable))
        assert by_flow == bits(carried)
        assert all(carried[flow] <= sum(row) * (1 + 1e-12) for flow, row in model.backlog.items())
        assert max(used.values(), default=0) <= 1 + 1e-9
        for flow, path in usable:
            is_served = carried[flow] >= sum(model.backlog[flow]) * (1 - 1e-9)
            assert is_served or any(used[model.resource_of(hop)] >= 1 - 1e-9 for hop in path)
        assert {each: sent[each] for each in usable} == bits(model.fill(usable, capacity))


def test_flows_share_a_band_in_equal_time_and_pass_on_what_they_do_not_need():
    snapshot = {
        "format": "mpd2d-snapshot/2",
        "config": {"deadline_s": 2},
        "positions": [[50, 0], [0, 50], [-50, 0]],
        "neighbours": [],
        "flows": [[0, 1], [0, 2], [0, 3]],
        "backlog": [[10], [1000], [1000]],
    }
    carried = scheduled(Problem.from_snapshot(snapshot), {(0, 1): 100, (0, 2): 100, (0, 3): 20})[1]
    assert list(carried.values()) == pytest.approx([10, 45, 9])


def test_traffic_and_set_up_change_nothing_but_what_is_delivered():
    snapshot, expected = case("traffic-80")
    plain = {key: snapshot[key] for key in snapshot.keys() - {"config", "backlog", "links_were_on"}}
    links = expected["allocations"]["optimum"]["links"]
    with_traffic, without = (Problem.from_snapshot(each).score(links).info for each in (snapshot, plain))
    assert [key for key in without if without[key] != with_traffic[key]] == ["delivered_mbps"]
