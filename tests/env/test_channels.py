"""The named channels: their curves against ns-3's, and what the seed decides."""

import json

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from examples.own_models import wall
from mpd2d_env import Config, InputError, InputWarning, channels
from tests.reference.cells import CASES
from tests.releases.make import CELL as FIRST_RELEASES_CELL

NS3 = json.loads((CASES / "ns3-channels.json").read_text())
STATES = {True: "line_of_sight", False: "no_line_of_sight"}
CARRIER_HZ = Config.of().carrier_hz


def losses_db(mobility, n_users, steps=0, seed=0, **parameters):
    """(steps + 1, N + 1, N + 1) for users whom `mobility(step)` places."""

    def tracks(config, rng):
        return np.array([mobility(step) for step in range(steps + 2)])

    env = gym.make("MPD2D-v0", n_users=n_users, mobility=tracks, d2d_range_m=0, **parameters).unwrapped
    env.reset(seed=seed)
    tables = []
    for _ in range(steps + 1):
        tables.append(env.snapshot()["gains"])
        env.step(np.zeros_like(env.action_space.nvec))
    return -10 * np.log10(np.maximum(tables, 1e-300))


def ring(count, radius_m, turned_m=0):
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False) + turned_m / radius_m
    return radius_m * np.stack([np.cos(angles), np.sin(angles)], 1)


def mixture(chance, means_db, deviations_db):
    """The distribution function of a loss that has a line of sight with this chance."""
    in_sight, blocked = (stats.norm(*each).cdf for each in zip(means_db, deviations_db, strict=True))
    return lambda loss_db: chance * in_sight(loss_db) + (1 - chance) * blocked(loss_db)


@pytest.mark.parametrize("name", ["umi", "uma"])
def test_the_curves_to_a_site_are_those_of_ns3(name):
    theirs, distances_m = NS3["channels"][name], NS3["ground_distance_m"]
    chances = channels.line_of_sight_probability(name, distances_m)
    assert chances == pytest.approx(theirs["line_of_sight_probability"], abs=1e-9)
    for in_sight, state in STATES.items():
        for carrier_hz, expected in zip(NS3["carrier_hz"], theirs[state]["loss_db"], strict=True):
            ours = channels.site_loss_db(name, distances_m, carrier_hz, in_sight)
            assert ours == pytest.approx(expected, abs=1e-6)


def test_the_curves_between_users_are_those_of_the_manual():
    d, log = np.array([1, 3, 10, 17, 18, 50, 300]), np.log10
    free_space = 46.4 + 20 * log(d) + 20 * log(2 / 5)
    near, far = 27 + 22.7 * log(d) + 20 * log(2), 7.56 + 40 * log(d) - 34.6 * log(0.8) + 2.7 * log(2)
    blocked = (44.9 - 6.55 * log(1.5)) * log(d) + 5.83 * log(1.5) + 18.38 + 23 * log(2) - 5
    for in_sight, loss_db in ((True, np.where(d <= 4 * 0.8**2 * 2 / 0.3, near, far)), (False, blocked)):
        assert channels.d2d_loss_db(d, 2e9, in_sight) == pytest.approx(np.maximum(loss_db, free_space))


@pytest.mark.parametrize("name", ["umi", "uma"])
def test_losses_to_a_site_mix_the_two_states_with_ns3s_deviations(name):
    seen_db = np.hstack(
        [losses_db(lambda _: ring(200, 75), 200, 0, seed, channel=name)[0, 0, 1:] for seed in range(5)]
    )
    theirs = NS3["channels"][name]
    expected = mixture(
        channels.line_of_sight_probability(name, 75),
        [channels.site_loss_db(name, 75, CARRIER_HZ, in_sight) for in_sight in STATES],
        [theirs[state]["shadowing_deviation_db"] for state in STATES.values()],
    )
    assert stats.kstest(seen_db, expected).pvalue > 0.01


def test_losses_between_users_mix_the_two_states_and_are_the_same_both_ways():
    table_db = losses_db(lambda _: [[0, 0]] * 50 + [[45, 0]] * 50, 100, channel="uma")[0]
    assert np.array_equal(table_db, table_db.T)
    expected = mixture(
        channels.line_of_sight_probability("umi", 45),
        [channels.d2d_loss_db(45, CARRIER_HZ, in_sight) for in_sight in STATES],
        [7, 7],
    )
    assert stats.kstest(table_db[1:51, 51:].ravel(), expected).pvalue > 0.01


@pytest.mark.parametrize("name", ["umi", "uma"])
@pytest.mark.parametrize(("in_sight", "radius_m"), [(True, 17), (False, 4000)])
def test_shadowing_to_a_site_fades_with_the_way_walked_as_in_ns3(name, in_sight, radius_m):
    walked_m = 2 * radius_m * np.sin(10 / radius_m / 2)
    seen_db = losses_db(
        lambda step: ring(100, radius_m, 10 * step), 100, 12, channel=name, cell_radius_m=5000
    )[:, 0, 1:]
    theirs = NS3["channels"][name][STATES[in_sight]]
    expected = np.exp(-walked_m / theirs["shadowing_correlation_m"])
    shadows_db = seen_db - channels.site_loss_db(name, radius_m, CARRIER_HZ, in_sight)
    assert np.corrcoef(shadows_db[1:].ravel(), shadows_db[:-1].ravel())[0, 1] == pytest.approx(
        expected, abs=0.06
    )


@pytest.mark.parametrize("parameters", [{"channel": "umi"}, {"channel": "uma", "shadowing_db": 5}])
def test_nothing_changes_while_users_stand_still_and_the_seed_decides_it(parameters):
    def half_walk(step):
        return np.vstack([ring(10, 60), ring(10, 90, 5 * step)])

    first, again, other = (losses_db(half_walk, 20, 3, seed, **parameters) for seed in (0, 0, 1))
    assert (first[:, :11, :11] == first[0, :11, :11]).all()
    assert (first[1, 0, 11:] != first[0, 0, 11:]).all()
    assert np.array_equal(first, again)
    assert (first[0, 0, 1:] != other[0, 0, 1:]).all()


def test_a_channel_refuses_a_second_loss_and_warns_of_what_it_cannot_honour():
    with pytest.raises(InputError, match="channel and path_loss"):
        Config.of(channel="umi", path_loss=wall)
    with pytest.raises(InputError, match=r"channel.*'umi' or 'uma'"):
        Config.of(channel="rma")
    with pytest.warns(InputWarning, match=r"0\.5 to 6 GHz"):
        Config.of(channel="umi", carrier_hz=28e9)
    with pytest.raises(InputError, match="d2d_loss_exponent has no effect"):
        Config.of(channel="umi", d2d_loss_exponent=3)


def test_shadowing_has_the_values_of_the_first_release():
    stored = json.loads((CASES.parent / "releases/1/files/snapshots/gains.json").read_text())
    env = gym.make("MPD2D-v0", **FIRST_RELEASES_CELL, shadowing_db=6).unwrapped
    env.reset(seed=3)
    for _ in range(2):
        env.step(env.action_space.sample())
    assert np.array(env.snapshot()["gains"]) == pytest.approx(np.array(stored["gains"]), rel=1e-12, abs=0)
