"""Users bring their own networks as functions, and as files of NumPy or MATLAB."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from mpd2d_baselines.spectrum import Exact
from mpd2d_env import InputError
from mpd2d_env.spectrum import SpectrumEnv, SpectrumProblem, SpectrumVectorEnv
from mpd2d_experiments import evaluate
from mpd2d_experiments.cli import main
from mpd2d_experiments.options import read_scenario

GAINS = np.random.default_rng(0).uniform(1e-12, 1e-9, (5, 3, 3))
SIZES = {"n_uplinks": 1, "n_pairs": 2, "n_subchannels": 2}
FILES = Path(__file__).with_name("layouts")
PUBLISHED = {
    "n_subchannels": 1, "fading": "none", "bandwidth_hz": 1e6, "noise_dbm_per_hz": -150,
    "power_levels_dbm": 20, "sinr_cap_db": None, "reward": "sum_rate",
}  # fmt: skip
SHARED = {"mean_gains": GAINS[0, :, :2], "senders": np.array([0, 1, 1])}


def columns():
    return next(each for name, each in loadmat(FILES / "columns.mat").items() if name[0] != "_")


def networks_in(layout, episodes=30):
    env, found = SpectrumEnv(layout=layout, **SIZES), []
    for seed in range(episodes):
        env.reset(seed=seed)
        found.append(env.problem().mean_gains)
    return np.unique(found, axis=0)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npz", lambda path: np.savez(path, GAINS)),
        ("a.npz", lambda path: np.savez_compressed(path, mean_gains=GAINS, senders=[0, 1, 2])),
        ("a.npy", lambda path: np.save(path, np.moveaxis(GAINS, 0, -1))),
        ("a.npz", lambda path: np.savez(path, mean_gains=GAINS, seed=7)),
        ("a.mat", lambda path: savemat(path, {"G": GAINS})),
        (
            "a.MAT",
            lambda path: savemat(path, {"mean_gains": np.moveaxis(GAINS, 0, -1), "senders": [1.0, 2, 3]}),
        ),
    ],
)
def test_an_episode_draws_one_of_the_files_networks(tmp_path, name, save):
    save(tmp_path / name)
    assert (networks_in(tmp_path / name) == np.unique(GAINS, axis=0)).all()


def test_links_that_share_a_node_share_its_fading_and_its_position():
    places = {"sender_positions_m": [[0, 0], [5, 5]], "receiver_positions_m": [[1, 1], [2, 2], [3, 3]]}
    env = SpectrumEnv(layout=lambda config, rng: SHARED | places, **SIZES)
    env.reset(seed=0)
    problem = env.true_problem()
    assert (problem.mean_gains == GAINS[0][:, [0, 1, 1]]).all()
    assert (problem.known_gains[..., 1] == problem.known_gains[..., 2]).all()
    assert problem.ends_m[2].tolist() == [[5, 5], [3, 3]]


def test_networks_with_different_numbers_of_nodes_step_side_by_side():
    def either(config, rng):
        return SHARED if rng.random() < 0.5 else GAINS[1]

    envs, single = SpectrumVectorEnv(6, layout=either, **SIZES), SpectrumEnv(layout=either, **SIZES)
    envs.reset(seed=0)
    envs.step(np.ones((6, 2), int))
    assert len(np.unique([each.mean_gains for each in envs.problems()], axis=0)) == 2
    for seed, problem in enumerate(envs.true_problems()):
        single.reset(seed=seed)
        single.step([1, 1])
        assert (single.true_problem().known_gains == problem.known_gains).all()


def test_a_scenario_looks_for_its_layout_beside_it(tmp_path):
    np.savez(tmp_path / "a.npz", GAINS[0] * [0, 1, 1])
    (tmp_path / "a.toml").write_text('layout = "a.npz"')
    assert networks_in(**read_scenario(tmp_path / "a.toml", "MPD2D-Spectrum-v0"))[0, 0, 0] == 0


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"mean_gains": GAINS[:2]}, "could count networks or sub-channels"),
        ({"mean_gains": GAINS[None]}, "average over any axis of sub-channels"),
        ({"mean_gains": GAINS, "sender": [0, 1, 1]}, "unknown array 'sender'"),
        ({"mean_gains": -90 * GAINS}, "linear and not in dB"),
        ({"mean_gains": np.where(GAINS[2, 1, 0] == GAINS, np.nan, GAINS)}, r"\[2\]\[1\]\[0\]: is missing"),
        ({"mean_gains": GAINS[0, 0]}, "should have shape"),
        ({"mean_gains": np.array([{}])}, "plain arrays"),
        ({"a": GAINS, "b": GAINS}, "there are a, b; .* a.npz:a"),
        (SHARED | {"senders": [0, 1, 2]}, "count the 2 senders"),
        (SHARED | {"sender_positions_m": np.zeros((2, 2))}, "give both"),
        ({"mean_gains": GAINS, "senders": np.zeros((4, 3))}, "of one network or of all 5"),
    ],
)
def test_a_wrong_file_is_refused_with_its_name_and_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=rf"layout: .*a\.npz: .*{message}"):
        SpectrumEnv(layout=tmp_path / "a.npz", **SIZES)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npz", None, "No such file"),
        ("a.npz", b"1,2\n", "numpy.savez"),
        ("a.mat", b"", "MATLAB's save"),
        ("a.mat", b"MATLAB 7.3".ljust(124) + b"\x00\x02IM" + bytes(512), "-v7"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        SpectrumEnv(layout=tmp_path / name)


def test_losses_in_decibels_are_refused_wherever_they_come_from(tmp_path):
    np.save(tmp_path / "a.npy", losses := -10 * np.log10(GAINS) * (1 - np.eye(3)))
    for layout in (tmp_path / "a.npy", losses, lambda config, rng: losses[0]):
        with pytest.raises(InputError, match="losses in dB"):
            SpectrumEnv(layout=layout, **SIZES).reset(seed=0)
    with pytest.raises(InputError, match="losses in dB"):
        SpectrumProblem(losses[:1], 1e-13, [0.1])


@pytest.mark.parametrize(
    ("layout", "optima"),
    [
        (lambda: FILES / "stack.npy", [15.6981, 14.8878, 16.8090, 13.1516, 18.1922]),
        (lambda: f"{FILES}/named.mat:H", [20.7016, 18.5639, 12.5527, 13.8497, 18.8022]),
        (lambda: FILES / "from_zero.mat", [9.7081]),
        (lambda: 1j * next(iter(np.load(FILES / "amplitudes.npz").values())).T, [22.1965]),
        (
            lambda: columns().T.reshape(-1, 3, 3, order="F") ** 2,
            [11.0393, 18.7364, 17.8889, 12.9497, 24.8042],
        ),
    ],
)
def test_published_sets_give_their_optima(layout, optima):
    env = SpectrumEnv(layout=layout(), **PUBLISHED)
    for seed, optimum in enumerate(optima):
        env.reset(seed=seed)
        best = Exact()(env.problem(), np.random.default_rng(0)).allocation
        assert env.problem().objective(best) == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize(
    ("given", "counts"), [({}, (3, 0)), ({"n_uplinks": 1}, (2, 1)), ({"n_pairs": 1}, (1, 2))]
)
def test_the_links_that_are_not_given_follow_from_the_array(given, counts):
    config = SpectrumEnv(layout=FILES / "networks_first.mat", **given).config
    assert (config.n_pairs, config.n_uplinks) == counts


@pytest.mark.parametrize(
    ("size", "given", "message"),
    [(3, {"n_pairs": 5}, "has 3 links, and the parameters make 5"), (16, {}, "n_uplinks=0 or n_uplinks=4")],
)
def test_numbers_of_links_that_are_wrong_or_unclear_are_refused(size, given, message):
    with pytest.raises(InputError, match=message):
        SpectrumEnv(layout=np.full((size, size), 1e-9), **given)


def test_the_axis_of_the_networks_can_be_named(tmp_path):
    savemat(tmp_path / "a.mat", {"H": GAINS[:3]})
    for place, first in (("first", GAINS[0]), ("last", GAINS[:3, :, 0])):
        env = SpectrumEnv(layout=tmp_path / "a.mat", layout_networks=place, n_subchannels=3)
        env.reset(seed=0)
        assert (env.problem().mean_gains == first).all()


def test_an_array_is_evaluated_as_its_file_is_and_cannot_change_afterwards(tmp_path):
    np.savez(tmp_path / "a.npz", H=GAINS, other=GAINS[::-1], n_receivers=3)
    env = SpectrumEnv(layout=(gains := GAINS.copy()), **SIZES)
    gains[:] = 0
    env.reset(seed=1)
    assert (env.problem().mean_gains == GAINS[1]).all()
    rates = [
        evaluate(
            "local",
            "MPD2D-Spectrum-v0",
            parameters={"layout": layout, "n_steps": 2, "n_subchannels": 2},
            optimum_every=0,
            out=tmp_path / name,
            jobs=int(name == "array"),
        )
        .episodes["mean_efficiency"]
        .tolist()
        for name, layout in (("array", GAINS), ("file", f"{tmp_path}/a.npz:H"))
    ]
    assert rates[0] == rates[1]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"mean_gains": GAINS[:3]}, "networks first or last"),
        ({"net": {"gains": GAINS}}, "struct or a cell array"),
    ],
)
def test_a_matlab_file_that_could_be_misread_is_refused(tmp_path, arrays, message):
    savemat(tmp_path / "a.mat", arrays)
    with pytest.raises(InputError, match=message):
        SpectrumEnv(layout=tmp_path / "a.mat", **SIZES)


@pytest.mark.parametrize("first", [0, 7, 2**64])
def test_as_many_episodes_as_networks_play_each_once(tmp_path, first):
    np.savez(path := tmp_path / "many.npz", np.arange(1, 13)[:, None, None] * GAINS[0])
    env, envs = SpectrumEnv(layout=path, **SIZES), SpectrumVectorEnv(2, layout=path, **SIZES)

    def number(problem):
        return round(problem.mean_gains[0, 0] / GAINS[0, 0, 0]) - 1

    def played(seed):
        env.reset(seed=seed)
        return number(env.problem())

    assert [played(first + i) for i in range(12)] == [(first + i) % 12 for i in range(12)]
    in_a_row = [played(seed) for seed in (first, *[None] * 11)]
    assert sorted(in_a_row) == list(range(12))
    for seed, expected in zip((first, None, None), in_a_row, strict=False):
        envs.reset(seed=seed)
        assert number(envs.problems()[0]) == expected


def test_networks_without_fading_are_not_evaluated_twice():
    with pytest.raises(InputError, match=r"has 5 networks and no fading.* ask for 5"):
        evaluate("local", "MPD2D-Spectrum-v0", parameters={"layout": GAINS} | PUBLISHED, episodes=6)


def test_the_command_does_not_evaluate_them_twice_either(tmp_path, capsys):
    cell = [f"--set={each}" for each in (f"layout={FILES}/stack.npy", "fading=none", "n_subchannels=1")]
    with pytest.raises(SystemExit, match="2"):
        main(
            [
                "evaluate",
                "--env=MPD2D-Spectrum-v0",
                "--agents=local",
                "--episodes=6",
                f"--out={tmp_path}",
                *cell,
            ]
        )
    assert "has 5 networks and no fading" in capsys.readouterr().err
