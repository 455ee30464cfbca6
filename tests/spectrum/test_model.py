"""The network, the fading and the scores of sub-channels and power follow docs/spectrum.md."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.special import j0

from mpd2d_env import channels
from mpd2d_env.model.hexagons import is_held, lattice_cell, lattice_m
from mpd2d_env.satisfaction import satisfaction_series
from mpd2d_env.spectrum import LocalView, SpectrumEnv, SpectrumProblem
from tests.reference import spectrum as plain

CASES = sorted((Path(__file__).parents[1] / "cases").glob("spectrum-*.expected.json"))
VARIANTS = [
    {},
    {"n_sites": 3, "csi_delay_steps": 3, "reward": "log"},
    {"power": "continuous", "csi_delay_steps": 0, "reward": "sum_rate", "sinr_cap_db": None},
    {"fading": "none", "n_uplinks": 0, "n_subchannels": 1, "n_pairs": 3},
]


def started(seed=0, **parameters):
    env = SpectrumEnv(**parameters)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    return env


def true_gains(env, steps):
    gains = []
    for _ in range(steps):
        gains.append(env.true_problem().expected_gains)
        env.step(env.action_space.sample())
    return np.array(gains)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name)
def test_the_reference_cases_score_as_expected(path):
    levels = SpectrumProblem.from_snapshot(str(path).replace(".expected", ""))
    problem = SpectrumProblem.from_snapshot(levels.snapshot() | {"power": "continuous"})
    for allocation, expected in json.loads(path.read_text())["allocations"].items():
        assert levels.violations(expected["choices"]) == ["power"] * (allocation == "between")
        outcome = problem.score(expected["choices"])
        for name in ("objective", "efficiency", "sinr"):
            assert getattr(outcome, name) == pytest.approx(expected[name], rel=1e-12)


@pytest.mark.parametrize("parameters", VARIANTS, ids=str)
def test_an_episode_equals_the_plain_transcription(parameters):
    env, efficiencies = started(n_steps=6, **parameters), []
    config, n_fixed = env.config, env.config.n_fixed
    satisfaction, mhz = np.ones(config.n_links), 20 / config.n_subchannels
    for _ in range(6):
        action, problem = env.action_space.sample(), env.true_problem()
        snapshot, choices = problem.snapshot(), problem.requested_by(action)
        weights = (
            np.ones_like(satisfaction) if config.reward == "sum_rate" else 1 / np.maximum(satisfaction, 0.05)
        )
        _, reward, _, truncated, info = env.step(action)
        efficiencies.append(efficiency := np.array(plain.efficiency_of(snapshot, choices)))
        satisfaction = np.array([satisfaction_series(own, 1.02)[-1] for own in np.transpose(efficiencies)])
        expected = np.log(np.maximum(satisfaction, 0.05)) if config.reward == "log" else weights * efficiency
        in_outage, sends = np.array(plain.sinr_of(snapshot, choices)) < 10**0.5, choices[:, 1] > 0
        assert reward == pytest.approx(expected.mean())
        assert info == pytest.approx({
            "uplink_mbps": mhz * efficiency[:n_fixed].sum(),
            "pair_mbps": mhz * efficiency[n_fixed:].sum(),
            "underlay_pairs": (sends & (choices[:, 0] < config.n_uplinks)).sum(),
            "overlay_pairs": (choices[:, 0] >= config.n_uplinks).sum(),
            "silent_pairs": (~sends).sum(),
            "power_w": choices[:, 1].sum(),
            "jain": satisfaction.mean() ** 2 / (satisfaction**2).mean(),
            "uplink_outage_share": in_outage[:n_fixed].sum() / max(n_fixed, 1),
            "pair_outage_share": in_outage[n_fixed:][sends].sum() / max(sends.sum(), 1),
            "objective": weights @ efficiency,
        })  # fmt: skip
        assert problem.score(choices).info == pytest.approx(info)
    assert truncated
    rates = np.maximum(mhz * np.mean(efficiencies, axis=0), 0.01)
    assert env.outcome.geomean_mbps == pytest.approx(math.prod(rates) ** (1 / len(rates)))


def test_an_action_names_its_sub_channel_and_power():
    problem = started(n_pairs=3).problem()
    assert problem.requested_by([0, 1, 15]) == pytest.approx(np.array([[-1, 0], [0, 0.001], [4, 0.1]]))
    assert problem.action_for([[-1, 0], [0, 0.001], [4, 0.1]]).tolist() == [0, 1, 15]
    problem = started(n_pairs=3, n_subchannels=2, n_uplinks=1, power="continuous").problem()
    choices = problem.requested_by([0.2, 0.3, 1, 0.5, 0.5, 0, 0, 1, -1])
    assert choices == pytest.approx(np.array([[1, 0.1], [0, 0.05], [-1, 0]]))
    assert problem.requested_by(problem.action_for(choices)) == pytest.approx(choices)


@pytest.mark.parametrize("parameters", VARIANTS, ids=str)
def test_a_contribution_is_the_difference_of_two_whole_scorings(parameters):
    env = started(**parameters)
    for _ in range(3):
        problem, action = env.true_problem(), env.action_space.sample()
        choices = problem.requested_by(action)
        without = [np.vstack([choices[:k], [[-1, 0]], choices[k + 1 :]]) for k in range(len(choices))]
        expected = [problem.score(choices).reward - problem.score(each).reward for each in without]
        assert problem.contributions(choices) == pytest.approx(
            env.config.n_links * np.array(expected), abs=1e-9
        )
        env.step(action)


def test_nodes_lie_where_they_should_and_have_the_formulas_gains():
    ends_m, radius_m = [], 175
    for seed in range(40):
        problem = started(seed, n_sites=3, n_pairs=30, shadowing_db=0, fading="none").problem()
        ends_m.append(problem.ends_m)
    senders_m, receivers_m = np.moveaxis(ends_m, 2, 0)
    assert (
        lattice_cell(senders_m[:, :12].reshape(-1, 2), 3, radius_m).reshape(-1, 12) == np.arange(12) // 4
    ).all()
    assert is_held(senders_m.reshape(-1, 2), lattice_m(3, radius_m), radius_m).all()
    assert np.bincount(lattice_cell(senders_m[:, 12:].reshape(-1, 2), 3, radius_m)) == pytest.approx(
        400, rel=0.12
    )
    # The mean squared distance from the centre of a uniform point in a hexagon is 5/12 of the radius squared.
    assert ((senders_m - receivers_m)[:, :12] ** 2).sum(-1).mean() == pytest.approx(
        5 / 12 * radius_m**2, rel=0.07
    )
    lengths_m = np.linalg.norm(senders_m - receivers_m, axis=-1)[:, 12:]
    assert np.percentile(lengths_m, [0, 50, 100]) == pytest.approx([5, 27.5, 50], abs=1.5)
    km = np.maximum(np.linalg.norm(receivers_m[-1, :, None] - senders_m[-1], axis=-1), 1) / 1000
    loss_db = np.vstack([128.1 + 37.6 * np.log10(km[:12]), 148 + 40 * np.log10(km[12:])]) + 20 * math.log10(
        0.4
    )
    assert -10 * np.log10(problem.mean_gains) == pytest.approx(loss_db)
    assert problem.fixed == pytest.approx(np.array([[m, 10**-0.6] for m in range(4)] * 3))
    assert problem.noise_w == pytest.approx(10**-20.4 * 4e6, rel=1e-9, abs=0)


def test_shadowing_has_its_deviation_and_belongs_to_nodes():
    shadowed, bare = (started(n_pairs=60, shadowing_db=db).true_problem() for db in (8, 0))
    assert (10 * np.log10(shadowed.mean_gains / bare.mean_gains))[3:].std() == pytest.approx(8, rel=0.05)
    assert (shadowed.expected_gains[:, :4] == shadowed.expected_gains[:, :1]).all()


def test_a_named_channel_brings_its_own_loss_and_shadowing():
    env = started(channel="umi", n_pairs=200, n_subchannels=4, pair_distance_m=10, fading="none")
    loss_db = -10 * np.log10(env.problem().mean_gains.diagonal()[4:])  # All of these have a line of sight.
    assert env.config.shadowing_db == 0
    assert loss_db.mean() == pytest.approx(channels.d2d_loss_db(10, 800e6, True), abs=1.5)
    assert loss_db.std() == pytest.approx(7, rel=0.15)


def test_the_fading_has_the_stated_power_and_correlation():
    env = started(n_steps=300)
    power = (true_gains(env, 300) / env.problem().mean_gains)[:, :, 3:]  # The uplinks share one receiver.
    rho = j0(2 * math.pi * 5 * 0.02)
    assert rho == pytest.approx(0.904, abs=5e-4)
    assert (power.mean(), power.var(), (power < 0.1).mean()) == pytest.approx(
        (1, 1, 1 - math.exp(-0.1)), rel=0.05
    )
    for lag in (1, 3):
        correlation = np.corrcoef(power[lag:].ravel(), power[:-lag].ravel())[0, 1]
        assert correlation == pytest.approx(rho ** (2 * lag), abs=0.015)
    assert abs(np.corrcoef(power[:, 0].ravel(), power[:, 1].ravel())[0, 1]) < 0.04


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_known_gains_are_late_from_the_first_step_on(delay):
    env, trust = started(csi_delay_steps=delay, n_pairs=30), j0(0.2 * math.pi) ** (2 * delay)
    first, gains = env.problem(), true_gains(env, 5)
    then, now = ((each / first.mean_gains).ravel() for each in (first.known_gains, gains[0]))
    assert np.corrcoef(then, now)[0, 1] == pytest.approx(trust, abs=0.04)
    problem = env.problem()
    assert (problem.known_gains == [*gains, env.true_problem().known_gains][5 - delay]).all()
    expected = trust * problem.known_gains + (1 - trust) * problem.mean_gains
    assert np.allclose(problem.expected_gains, expected, 1e-12, 0)


def test_neither_an_action_nor_the_delay_shifts_a_draw():
    busy, other = started(), started(csi_delay_steps=2, power="continuous")
    assert (true_gains(busy, 5) == true_gains(other, 5)).all()
    busy.step(busy.action_space.sample())
    for env in (busy, other):
        env.reset()
    assert (true_gains(busy, 2) == true_gains(other, 2)).all()


@pytest.mark.parametrize("parameters", VARIANTS[:3], ids=str)
def test_a_pair_observes_what_the_manual_says(parameters):
    env = started(**parameters)
    for _ in range(4):
        observation = env.step(env.action_space.sample())[0]
    problem, config = env.problem(), env.config
    assert env.observation_space.contains(observation)
    assert all((problem.observation()[key] == observation[key]).all() for key in observation)
    noise_w, known, expected = problem.noise_w, problem.known_gains, problem.expected_gains
    assert np.allclose(observation["known_gains"], np.log1p(0.1 * known / noise_w).ravel() / 5, atol=1e-6)
    links, view = np.vstack([problem.fixed, problem.last_choices]), LocalView.of(problem.local_observations)

    def heard(link, c):
        return (
            1
            + sum(w * known[c, link, j] for j, (own, w) in enumerate(links) if own == c and j != link)
            / noise_w
        )

    for pair in range(12):
        link = config.n_fixed + pair
        first = (
            4 * problem.mean_gains[: config.n_fixed : 4, link].argmax()
        )  # the uplinks of its strongest site
        for c in range(5):
            uplink = first + c
            of_the_uplink = (
                [
                    links[uplink, 1] * expected[c, uplink, uplink] / noise_w,
                    problem.weights[uplink],
                    heard(uplink, c),
                ]
                if c < 4
                else [0, 0, 0]
            )
            gains = 0.1 / noise_w * expected[c, [link, first], link]
            own = [*gains, *of_the_uplink, heard(link, c), 10 * links[link, 1] * (links[link, 0] == c)]
            assert [part[pair, c] for part in view[:7]] == pytest.approx(own, rel=1e-4, abs=1e-6)
        mean = 0.1 / noise_w * problem.mean_gains[link, link]
        own = [problem.weights[link], mean, env.outcome.efficiency[link], 0.04, 1]
        assert [part[pair] for part in view[7:]] == pytest.approx(own, rel=1e-4)


def test_a_problem_from_a_snapshot_shows_pairs_what_the_environment_did():
    problem = started(csi_delay_steps=0, fading="none", n_sites=2).problem()
    rebuilt = SpectrumProblem.from_snapshot(json.loads(json.dumps(problem.snapshot())))
    assert rebuilt.local_observations == pytest.approx(problem.local_observations, abs=1e-6)
    assert rebuilt.snapshot() == problem.snapshot()
