import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines import Decision, Demm, Milp, Random, Search, decide, make_baseline
from mpd2d_env import InputError, Problem
from tests.reference.cells import case, random_snapshot, with_sites

SCHEME_OF = {
    **dict.fromkeys(["random", "dimm", "demm", "demm:literal=true", "greedy", "search"], "mpd2d"),
    **{name: name for name in ("cellular", "underlay", "overlay", "wifi", "fbd2d")},
    **{
        name: name.split(":")[1]
        for name in ("dimm:fbd2d", "demm:fbd2d:rho=1", "greedy:overlay", "search:underlay")
    },
}


@pytest.mark.parametrize("seed", [*range(200, 216), *with_sites(10)])
def test_no_agent_beats_the_milp_and_no_scheme_beats_mpd2d(seed):
    problem, rng = Problem.from_snapshot(random_snapshot(seed, 1 + seed % 16)), np.random.default_rng(seed)
    optima = {
        s: problem.objective(Milp(s, warm_start=False)(problem, rng).allocation)
        for s in set(SCHEME_OF.values())
    }
    margin = 1e-6 * abs(optima["mpd2d"])
    assert max(optima.values()) <= optima["mpd2d"] + margin
    for name, scheme in SCHEME_OF.items():
        allocation = make_baseline(name)(problem, rng).allocation
        assert problem.violations(allocation, scheme) == [], name
        assert problem.objective(allocation) <= optima[scheme] + margin, name


@pytest.mark.parametrize("name", [*SCHEME_OF, "milp"])
def test_one_seed_gives_one_answer(name):
    problem, agent = Problem.from_snapshot(case("crowd-60")[0]), make_baseline(name)
    first, second = (agent(problem, np.random.default_rng(7)).allocation for _ in range(2))
    assert np.array_equal(first, second)


@pytest.mark.parametrize(
    ("name", "parameters", "separate_mbps"),
    [
        ("cellular", {}, 186.6),
        ("demm", {}, 285),
        ("dimm", {}, 288),
        ("wifi", {}, 232),
        ("demm", {"n_users": 150}, 612),
        ("dimm", {"n_users": 150}, 734),
        ("overlay", {"n_users": 150}, 510),
        ("wifi", {"n_users": 150}, 217),
        ("demm", {"downlink_share": 0.5}, 274),
        ("fbd2d", {"downlink_share": 0.5}, 230),
        ("demm", {"n_users": 150, "downlink_share": 0.5}, 565),
        ("fbd2d", {"n_users": 150, "downlink_share": 0.5}, 665),
    ],
)
@pytest.mark.slow
def test_first_intervals_plan_what_a_separate_implementation_does(name, parameters, separate_mbps):
    env, agent, rng = (
        gym.make("MPD2D-v0", **parameters).unwrapped,
        make_baseline(name),
        np.random.default_rng(0),
    )
    planned = []
    for seed in range(200):
        env.reset(seed=seed)
        planned.append(env.step(env.action_for(agent(env.problem(), rng).allocation))[4]["planned_mbps"])
    assert np.mean(planned) == pytest.approx(separate_mbps, rel=0.1)


def test_demm_reports_the_repair_of_interference_that_its_bans_let_through():
    problem = Problem.from_snapshot(case("dense-150")[0])
    decisions = [Demm(rho=1)(problem, np.random.default_rng(seed)) for seed in range(30)]
    assert {(d.status, d.repairs > 0) for d in decisions} == {("feasible", False), ("repaired", True)}
    assert not any(problem.violations(decision.allocation) for decision in decisions)


def test_read_literally_overlay_links_ban_each_other():
    problem = Problem.from_snapshot(case("dense-150")[0])
    overlay = problem.candidates[:, 2] == 2
    usual, literal = (Demm(literal=flag)(problem, np.random.default_rng(0)) for flag in (False, True))
    assert 0 < literal.allocation[overlay].sum() < usual.allocation[overlay].sum()


def test_the_fbd2d_agent_has_no_memory():
    snapshot, uneven = case("dense-150")[0], 10 ** np.random.default_rng(0).uniform(6, 8, 151)
    problems = [Problem.from_snapshot(snapshot | {"satisfaction": f}) for f in (uneven.tolist(), None)]

    def differs(name):
        return not np.array_equal(
            *(make_baseline(name)(p, np.random.default_rng(0)).allocation for p in problems)
        )

    assert differs("dimm:fbd2d")
    assert not differs("fbd2d")


def test_random_reaches_every_candidate_that_can_be_active():
    problem, rng = Problem.from_snapshot(case("pair-4")[0]), np.random.default_rng(0)
    seen = np.any([Random()(problem, rng).allocation for _ in range(500)], axis=0)
    assert seen[np.isin(problem.candidates[:, 2], [0, 3])].all()


def test_any_answer_is_repaired_or_refused():
    problem, rng = Problem.from_snapshot(case("pair-4")[0]), np.random.default_rng(0)
    decision = decide(lambda *_: Decision([[1, 3, "outband"]], "optimal"), problem, rng)
    assert (decision.status, problem.violations(decision.allocation)) == ("repaired", [])
    assert decision.repairs == decision.allocation.sum() - 1
    with pytest.raises(InputError, match="below the z of its own answer"):
        decide(lambda *_: Decision(problem.legacy(), "optimal", -1), problem, rng)
    with pytest.raises(InputError, match="the agent's answer is malformed"):
        decide(lambda *_: None, problem, rng)


def test_names_carry_schemes_and_options():
    assert make_baseline("overlay") == Demm("overlay")
    assert make_baseline("milp:wifi:solver=highs", time_limit_s=3) == Milp("wifi", 3, "highs")
    assert make_baseline("search:moves=50") == Search(moves=50)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dem", "did you mean 'demm'"),
        ("milp:overly", "unknown scheme 'overly'"),
        ("milp:solver=gurobi", "allowed: cbc, highs"),
        ("demm:roh=1", "did you mean 'rho'"),
        ("demm:rho=nan", "rho: should be above 0"),
        ("search:moves=many", "moves: should be a valid integer"),
        ("search:fbd2d", "both radios"),
        ("wifi:overlay", "scheme is given twice"),
        ("random:wifi", "takes no scheme or option"),
    ],
)
def test_a_bad_name_is_refused_by_cause(name, message):
    with pytest.raises(InputError, match=message):
        make_baseline(name)
