"""The reference agents for sub-channels and power, held to brute force and to each other."""

import json
import math
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from mpd2d_baselines import decide
from mpd2d_baselines.spectrum import BASELINES, Exact, exact, make_baseline
from mpd2d_baselines.spectrum.band import plan_of
from mpd2d_env import InputError
from mpd2d_env.registration import SPECTRUM
from mpd2d_env.spectrum import SpectrumProblem
from mpd2d_experiments.evaluation.episode import play
from tests.reference import spectrum as plain
from tests.spectrum.test_model import CASES, VARIANTS, started

RNG = np.random.default_rng(0)


def z_of(name, problem):
    return problem.objective(decide(make_baseline(name), problem, np.random.default_rng(0)).allocation)


@pytest.fixture
def _without_a_search(monkeypatch):
    """Have `exact` start from silence, since on small problems its search would find the optimum for it."""

    def silence(problem, band, *_, **__):
        return plan_of(band, np.zeros(problem.n_pairs, np.int64), np.zeros(problem.n_pairs))

    monkeypatch.setattr(exact, "searched", silence)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)
@pytest.mark.usefixtures("_without_a_search")
def test_exact_proves_the_reference_optima(path):
    decision = Exact()(SpectrumProblem.from_snapshot(str(path).replace(".expected", "")), RNG)
    assert decision.status == "optimal"
    assert decision.bound == pytest.approx(json.loads(path.read_text())["optimum"], rel=1e-9)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.usefixtures("_without_a_search")
def test_exact_and_matching_equal_brute_force(seed):
    snapshot = plain.small_snapshot(seed)
    problem = SpectrumProblem.from_snapshot(snapshot)
    values = {choices: plain.objective_of(snapshot, choices) for choices in plain.every_allocation(snapshot)}
    decision = Exact()(problem, RNG)
    assert decision.status == "optimal"
    assert plain.objective_of(snapshot, decision.allocation) == pytest.approx(
        max(values.values()), rel=1e-9, abs=0
    )

    def is_a_matching(choices):
        used = [c for c, _ in choices if c >= 0]
        return len(used) == len(set(used))

    best_match = max(z for choices, z in values.items() if is_a_matching(choices))
    assert z_of("matching", problem) == pytest.approx(best_match, rel=1e-9, abs=0)


@pytest.mark.usefixtures("_without_a_search")
def test_the_bound_holds_wherever_the_proof_is_cut_short(monkeypatch):
    problem = started(3).problem()
    optimum, statuses = Exact()(problem, RNG).bound, set()
    for ticks in (0.5, 3, 20, 60, 90):
        clock = iter(range(10**9))
        with monkeypatch.context() as patch:
            patch.setattr(time, "perf_counter", lambda clock=clock: next(clock))
            decision = Exact(time_limit_s=ticks)(problem, RNG)
        assert problem.objective(decision.allocation) <= optimum * (1 + 1e-9) <= decision.bound * (1 + 2e-9)
        statuses.add(decision.status)
    monkeypatch.setattr(exact, "MOST_SETS", 1)
    decision = Exact()(problem, RNG)
    assert "time_limit" in statuses
    assert decision.status == "too_large"
    assert decision.bound >= optimum


@pytest.mark.slow
def test_on_dense_a_time_limit_leaves_a_bound_above_a_longer_search():
    problem = started(n_pairs=60, n_subchannels=10, n_uplinks=8).problem()
    decision = Exact(time_limit_s=0.5)(problem, RNG)
    assert decision.status == "time_limit"
    assert z_of("search:kicks=1000", problem) < decision.bound < math.inf


@pytest.mark.slow
def test_ctrl_c_ends_a_proof():
    program = (
        "import numpy; from mpd2d_baselines.spectrum import Exact\n"
        "from mpd2d_env.spectrum import SpectrumEnv\n"
        "for size in (8, 60):\n"
        "    env = SpectrumEnv(n_pairs=size); env.reset(seed=0); print(flush=True)\n"
        "    Exact()(env.problem(), numpy.random.default_rng(0))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as child:
        child.stdout.read(2)
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]


def test_the_central_agents_come_near_the_optimum():
    env, shares = started(), []
    for seed in range(8):
        env.reset(seed=seed)
        env.step(env.action_space.sample())
        optimum = z_of("exact", problem := env.problem())
        shares.append([z_of(name, problem) / optimum for name in ("search", "wmmse", "fp")])
    assert np.max(shares) <= 1 + 1e-9
    assert (np.mean(shares, axis=0) > (0.99, 0.96, 0.96)).all()


@pytest.mark.parametrize("name", ["search", "wmmse:iterations=2000", "fp:iterations=2000"])
def test_continuous_power_finds_an_optimum_between_the_levels(name):
    problem = SpectrumProblem([[[300, 4], [0, 900]]], 1, [1], [[0, 1]], [1, 0.5], power="continuous")
    powers = np.linspace(0, 1, 2001)
    values = [problem.objective([[0, power]]) for power in powers]
    assert 0.1 < powers[np.argmax(values)] < 0.9
    assert z_of(name, problem) == pytest.approx(max(values), rel=1e-4)
    capped = SpectrumProblem([[[10, 1], [0, 500]]], 1, [1], [[0, 1]], sinr_cap_db=20, power="continuous")
    assert make_baseline(name)(capped, RNG)[0, 1] == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize("name", BASELINES)
def test_every_agent_plays_every_variant_and_a_network_without_gains(name):
    for parameters in VARIANTS:
        steps = list(
            play(started(n_steps=2, **parameters | {"n_pairs": 4}), make_baseline(name), 0, SPECTRUM)
        )
        assert steps[-1].outcome.objective > 0
    with np.errstate(all="raise", under="ignore"):
        assert z_of(name, SpectrumProblem(np.zeros((2, 3, 3)), 1, [1], [[0, 1]])) == 0


@pytest.mark.slow
def test_more_knowledge_earns_more():
    env = started(n_steps=40)
    names = ("random", "local", "search:kicks=10", "search:kicks=10:clairvoyant")
    rates = [
        np.mean(
            [[*play(env, make_baseline(name), seed, SPECTRUM)][-1].outcome.geomean_mbps for seed in range(4)]
        )
        for name in names
    ]
    assert rates == sorted(rates)
    assert rates[1] > 1.4 * rates[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("demm", "unknown agent"),
        ("search:omniscient", "clairvoyant"),
        ("local:clairvoyant", "local"),
        ("fp:starts=0", "starts"),
    ],
)
def test_a_wrong_name_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        make_baseline(name)


@pytest.mark.parametrize("name", ["fp", "wmmse"])
@pytest.mark.parametrize("iterations", [1, 3, 100])
def test_from_one_start_power_control_gives_the_textbooks_last_iterate(name, iterations):
    rng = np.random.default_rng(5)
    gains, weights = rng.exponential(size=(8, 8)), rng.uniform(0.5, 2, 8)
    own, v, p = gains.diagonal(), np.full(8, np.sqrt(2.0)), np.full(8, 2.0)
    for _ in range(iterations):
        total = 0.1 + gains @ p  # Shen and Yu: γ, then y, then p
        boosted = weights * (1 + own * p / (total - own * p))
        y2 = boosted * own * p / total**2
        p = np.minimum(2, y2 * boosted * own / (gains.T @ y2) ** 2)
        u = np.sqrt(own) * v / (0.1 + gains @ v**2)  # Shi et al.: receivers, then weights, then amplitudes
        w = weights / (1 - u * np.sqrt(own) * v)
        v = np.minimum(np.sqrt(2), w * u * np.sqrt(own) / (gains.T @ (w * u**2)))
    problem = SpectrumProblem(gains[None], 0.1, [2], weights=weights, power="continuous")
    powers_w = make_baseline(f"{name}:starts=1:iterations={iterations}")(problem, rng)[:, 1]
    assert powers_w == pytest.approx(p if name == "fp" else v**2, rel=1e-6, abs=1e-10)


def test_nothing_is_called_optimal_or_a_bound_under_continuous_power():
    gains = [[[1.0, 0.3], [0.02, 100.0]]]
    problem = SpectrumProblem(gains, 0.01, [1], sinr_cap_db=20, power="continuous")
    decision = make_baseline("exact")(problem, np.random.default_rng(0))
    assert z_of("search", problem) > problem.objective(decision.allocation)
    assert (decision.status, decision.bound) == ("feasible", None)


def test_a_power_between_the_levels_has_no_score():
    problem, between = SpectrumProblem(np.ones((1, 2, 2)), 0.01, [0.1, 1]), [[0, 1], [0, 0.5]]
    assert (problem.violations(between), problem.violations([[0, 1 + 1e-7], [-1, 0]])) == (["power"], [])
    assert problem.objective([[0, 1 + 1e-7], [-1, 0]]) == problem.objective([[0, 1], [-1, 0]])
    for score in (problem.objective, problem.score, problem.contributions):
        with pytest.raises(InputError, match=r"choices\[1\]: with power='levels'"):
            score(between)
