import numpy as np
import pytest

from mpd2d_baselines import Demm, DistributedDemm, make_baseline
from mpd2d_baselines.paper import distributed
from mpd2d_baselines.paper.distributed import colours_of, views_of
from mpd2d_env import InputError, MPD2DEnv, Problem
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.settings.presets import SCHEMES
from tests.reference.cells import random_snapshot, random_traffic_snapshot, with_sites

pytestmark = pytest.mark.filterwarnings("ignore:cell_loss_db_at_1km=260")

NETWORK = {"n_sites": 7, "n_users": 140, "cell_radius_m": 80, "wifi_range_m": 30}


def rng(seed=0):
    return np.random.default_rng(seed)


def problem_of(seed=0, **parameters):
    env = MPD2DEnv(allow_unusual=True, **NETWORK | parameters)
    env.reset(seed=seed)
    return env.problem()


def across_a_border(positions, flows, sites=((-150, 0), (150, 0))):
    """The two users of a flow are neighbours, and the sites are too faint to compete with D2D."""
    pairs = sorted({tuple(sorted(flow)) for flow in flows if 0 not in flow})
    cell = {"positions": positions, "flows": flows, "neighbours": pairs, "sites": sites}
    return Problem.from_snapshot(
        {"format": "mpd2d-snapshot/2", "config": {"cell_loss_db_at_1km": 260}, **cell}
    )


def overlay_of(problem, horizon_m=100, seed=0):
    """What the sites ask for, before any repair."""
    request = DistributedDemm("overlay", horizon_m=horizon_m).rounds(problem, rng(seed)).requests[0]
    return [link[:2] for link in problem.links(request) if link[2] == "overlay"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_with_one_site_it_is_demm(scheme):
    for seed in range(0, 25, 2):
        problem = Problem.from_snapshot(random_snapshot(seed, 1 + seed))
        ours, central = (kind(scheme, 0.7)(problem, rng(seed)) for kind in (DistributedDemm, Demm))
        assert np.array_equal(ours.allocation, central.allocation), seed
        assert (ours.status, ours.repairs) == (central.status, central.repairs)


@pytest.mark.parametrize("horizon_m", [0, 8, 100, np.inf])
@pytest.mark.slow
def test_any_snapshot_gets_a_feasible_answer_within_the_scheme(horizon_m):
    for seed in with_sites(25):
        snapshot = (random_traffic_snapshot if seed % 3 == 0 else random_snapshot)(seed, 1 + seed % 25)
        snapshot["config"]["cell_radius_m"] = 175 if seed % 2 else 21  # many sites then share a round
        problem = Problem.from_snapshot(snapshot)
        for scheme in ("mpd2d", "fbd2d", "underlay"):
            allocation = DistributedDemm(scheme, horizon_m=horizon_m)(problem, rng(seed)).allocation
            assert problem.violations(allocation, scheme) == [], (seed, scheme)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"shadowing_db": 6},
        {"initial_users": 90, "arrival_rate_per_s": 5, "mean_stay_s": 10, "traffic": "files"},
        {"n_sites": 1, "sites": [[0, 0], [0, 0], [120, 0]], "n_users": 60},
    ],
)
@pytest.mark.slow
def test_it_is_as_good_as_demm_on_the_states_of_an_episode(parameters):
    env, generator, shares = MPD2DEnv(**NETWORK | parameters | {"satisfaction_floor_bits": 1e6}), rng(), []
    env.reset(seed=0)
    for _ in range(15):
        problem = env.problem()
        ours, central = (agent(problem, generator).allocation for agent in (DistributedDemm(), Demm()))
        shares.append(problem.objective(ours) / problem.objective(central))
        env.step(problem.action_for(ours))
    assert np.mean(shares) > 0.95


def test_a_network_without_d2d_links_or_without_users_keeps_the_legacy_allocation():
    for problem in (problem_of(d2d_range_m=0), problem_of(initial_users=0)):
        assert np.array_equal(DistributedDemm()(problem, rng()).allocation, problem.legacy())


def test_a_view_is_the_links_among_the_users_within_the_horizon():
    problem = problem_of(shadowing_db=6)
    p, positions_m = problem.tables(), problem.positions_m
    views = list(views_of(problem, p, 25))
    for view in views:
        own = problem.serving == view.site
        seen = np.linalg.norm(positions_m[:, None] - positions_m[own], axis=2).min(axis=1) <= 25
        seen[0] = True
        nodes, links = np.flatnonzero(seen), view.tables.links
        assert np.array_equal(view.rows, np.flatnonzero(seen[problem.candidates[:, :2]].all(axis=1)))
        ends = np.stack([nodes[links["tx"]], nodes[links["rx"]], links["mode"]], axis=1)
        assert np.array_equal(ends, problem.candidates[view.rows])
        assert np.array_equal(view.tables.gains, p.gains[np.ix_(nodes, nodes)])
        assert all(len(table) < len(whole) for table, whole in zip(view.tables[2:7], p[2:7], strict=True))
    decided = np.sort(np.concatenate([view.rows[view.own_links] for view in views]))
    assert np.array_equal(decided, np.flatnonzero(problem.candidates[:, 2] > 0))  # each by one site


def test_what_lies_beyond_the_horizon_does_not_change_a_sites_choice():
    def choice(seed, scrambled):
        """Of site 0, which decides first, and of all sites."""
        problem = problem_of(seed)
        p = problem._tables
        view = next(views_of(problem, p, 30))
        if scrambled:
            hidden = np.setdiff1d(np.arange(problem.n_links), view.rows)
            far = np.setdiff1d(np.arange(1, 141), problem.candidates[view.rows, :2])
            p.links["worth"][hidden] *= -1
            p.links["tolerance_w"][hidden] = 0
            p.nodes["x_m"][far] += 1e4
            p.nodes["weight"][far] *= 1e3
        request = DistributedDemm(horizon_m=30).rounds(problem, rng()).requests[0]
        return request[view.rows[view.own_links]].tolist(), request.tolist()

    for seed in range(3):
        (own, whole), (own_then, whole_then) = (choice(seed, scrambled) for scrambled in (False, True))
        assert any(own)
        assert own == own_then
        assert whole != whole_then


def test_a_sites_order_does_not_depend_on_how_many_links_others_have():
    right = [[140, 0], [150, 0], [140, 10], [150, 10]], [[1, 2], [3, 4]]  # two pairs that drown each other
    left = [[-140, 0], [-150, 0], [-145, 5]], [[5, 6], [6, 7]]
    alone, beside = across_a_border(*right), across_a_border(right[0] + left[0], right[1] + left[1])
    choices = [overlay_of(alone, seed=seed) for seed in range(10)]
    assert choices == [[link for link in overlay_of(beside, seed=seed) if link[0] < 5] for seed in range(10)]
    assert {str(choice) for choice in choices} == {"[[1, 2]]", "[[3, 4]]"}


PAIRS = [[-6, 0], [-6, 10], [6, 0], [6, 10]], [[1, 2], [3, 4]]  # one each side, and they drown each other


def test_a_site_yields_to_the_links_of_earlier_rounds_that_it_can_see():
    problem = across_a_border(*PAIRS)
    assert overlay_of(problem) == [[1, 2]]
    assert overlay_of(problem, horizon_m=11) == [[1, 2], [3, 4]]
    assert DistributedDemm("overlay", horizon_m=11)(problem, rng()).status == "repaired"


@pytest.mark.parametrize(
    "positions",
    [[[-6, 0], [-6, 1], [6, 0], [6, 15]], [[-6, 0], [-6, 15], [6, 0], [6, 1]]],
    ids=["it would be drowned", "it would drown"],
)
def test_it_yields_whichever_of_the_two_links_would_suffer(positions):
    assert overlay_of(across_a_border(positions, PAIRS[1])) == [[1, 2]]


def test_sites_of_one_colour_do_not_see_each_others_choices():
    assert overlay_of(across_a_border(*PAIRS, sites=[[-180, 0], [180, 0]])) == [[1, 2], [3, 4]]


def test_a_receiver_that_an_earlier_round_took_is_not_taken_again():
    problem = across_a_border([[-9, 0], [2, 0], [4, 0]], [[1, 2], [3, 2]])
    (request,) = DistributedDemm("wifi").rounds(problem, rng()).requests
    assert [link for link in problem.links(request) if link[2] == "outband"] == [[1, 2, "outband"]]


def test_a_foreign_receivers_downlink_is_taken_only_if_its_flows_stay_served():
    positions = [[-4, 0], [4, 0], [140, 0]]
    assert overlay_of(across_a_border(positions, [[1, 2]])) == [[1, 2]]
    assert overlay_of(across_a_border(positions, [[1, 2], [0, 2]])) == []
    from_out_of_sight = across_a_border(positions, [[1, 2], [3, 2]])
    assert [1, 2] not in overlay_of(from_out_of_sight)


def test_a_flow_that_is_served_out_of_sight_does_not_stop_a_site():
    """Site 0 sees user 2 from user 3. Site 1 sees neither 1 nor the link that took 2's downlink."""
    problem = across_a_border([[-8, 0], [8, 0], [-1, 3], [140, 0], [145, 0]], [[1, 2], [4, 5]])
    assert overlay_of(problem, horizon_m=10) == [[1, 2], [4, 5]]


def test_sites_within_reach_differ_in_colour():
    sites_m = lattice_m(61, 175)
    colours = colours_of(sites_m, 350)
    a, b = np.nonzero(np.triu(np.linalg.norm(sites_m[:, None] - sites_m, axis=2) < 350, 1))
    assert (colours[a] != colours[b]).all()
    assert colours[:7].tolist() == [0, 1, 2, 1, 2, 1, 2]
    assert colours_of(np.array([[0, 0], [0, 0], [350, 0], [701, 0]]), 350).tolist() == [0, 1, 2, 0]


def test_the_times_are_booked_by_site(monkeypatch):
    monkeypatch.setattr(distributed.time, "thread_time", iter(range(100)).__next__)
    problem = across_a_border(*PAIRS, sites=[[-150, 0], [150, 0], [9000, 0]])
    rounds = DistributedDemm().rounds(problem, rng())
    assert (rounds.colours.tolist(), rounds.site_seconds.tolist()) == ([0, 1, 0], [1, 1, 0])
    assert (rounds.critical_path_seconds, rounds.controller_seconds) == (2, 3)


def test_its_name_takes_options_and_refuses_bad_ones():
    assert make_baseline("demm-distributed:wifi:horizon_m=40:rho=1") == DistributedDemm("wifi", 1, 40)
    for option, message in {
        "horizon_m=-1": "horizon_m: should be 0 or more",
        "horizon_m=nan": "horizon_m: should be 0 or more",
        "rho=0": "rho: should be above 0",
        "horizon=5": "option of demm-distributed 'horizon'.*did you mean 'horizon_m'",
    }.items():
        with pytest.raises(InputError, match=message):
            make_baseline(f"demm-distributed:{option}")
