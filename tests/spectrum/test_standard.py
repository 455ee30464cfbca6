"""Link scheduling, power control and vehicles, as STANDARD.md has them, and learning by the gradient."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from mpd2d_baselines import decide
from mpd2d_baselines.spectrum import YARDSTICK, Exact, make_baseline
from mpd2d_env import InputError, UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.registration import SPECTRUM
from mpd2d_env.spectrum import LocalView, Networks, SpectrumProblem, efficiency, sample, standard
from mpd2d_experiments import evaluate, load_evaluation
from mpd2d_experiments.agents import as_agent, load_agent
from mpd2d_experiments.evaluation import page
from mpd2d_experiments.running import tasks

SCHEDULING, POWER, V2X = IDS = ("MPD2D-Scheduling-v0", "MPD2D-Power-v0", "MPD2D-V2X-v0")
CASES = json.loads((Path(__file__).parents[1] / "cases" / "standard.expected.json").read_text())
RNG = np.random.default_rng(0)


def started(env_id, seed=0, **parameters):
    (env := gym.make(env_id, **parameters).unwrapped).reset(seed=seed)
    return env


def sums(name, batch):
    agent = load_agent(name, family=SPECTRUM)
    return np.array([problem.objective(decide(agent, problem, RNG).allocation) for problem in batch])


def test_the_reference_gains_and_fplinqs_schedule():
    case, cars = CASES["scheduling"], CASES["v2x"]
    gains = standard.square_gains(np.array(case["senders_m"]), np.array(case["receivers_m"]), 2.4e9, 10)
    np.testing.assert_allclose(gains, case["mean_gains"], rtol=1e-6)
    np.testing.assert_allclose(
        10 ** (-standard.street_loss_db(np.array(cars["cars_m"])) / 10), cars["mean_gains"], rtol=1e-6
    )
    problem = started(SCHEDULING, layout=gains, n_pairs=10).problem()
    for own in (problem, SpectrumProblem.from_snapshot(json.loads(json.dumps(problem.snapshot())))):
        choices = make_baseline("fplinq")(own, RNG)
        assert (choices[:, 1] > 0).tolist() == case["fplinq_on"]
        np.testing.assert_allclose(own.score(choices).efficiency, case["fplinq_efficiency"], rtol=1e-6)


def test_the_rivals_of_scheduling_have_the_published_figures():
    batch = sample(SCHEDULING, 300, seed=1)
    yardstick = sums("fplinq", batch)
    assert yardstick.mean() == pytest.approx(77.2, abs=1.2)
    for name, share in (("all-on", 0.544), ("greedy", 0.972), ("itlinq", 1.033), ("gnn-scheduling", 1.058)):
        assert (sums(name, batch) / yardstick).mean() == pytest.approx(share, abs=0.012), name


def test_wmmse_has_the_published_figure_and_the_shipped_network_beats_it():
    batch = sample(POWER, 400, seed=1, n_pairs=10)
    assert (yardstick := sums(YARDSTICK, batch)).mean() == pytest.approx(2.84, abs=0.08)
    assert (sums("gnn-power", batch) / yardstick).mean() > 1.01


def test_random_cars_have_the_trials_figures():
    envs = gym.make_vec(V2X, 1500)
    envs.reset(seed=0), envs.action_space.seed(0)
    infos = [envs.step(envs.action_space.sample())[4] for _ in range(100)]
    assert infos[-1]["payload_share"].mean() == pytest.approx(0.623, abs=0.02)
    assert np.mean([info["uplink_mbps"] for info in infos]) == pytest.approx(36.7, abs=0.6)


def test_the_layouts_put_everybody_where_the_page_says():
    ends_m = sample(SCHEDULING, 50, seed=0, area_m=100).positions_m
    reach_m = np.linalg.norm(ends_m[..., 0, :] - ends_m[..., 1, :], axis=-1)
    assert 0 <= ends_m.min() < ends_m.max() <= 100
    assert 2 <= reach_m.min() < 3 < 60 < reach_m.max() <= 65
    batch = sample(POWER, 200, seed=0, snr_db=10)
    assert (batch.gains * batch.radio.top_w / batch.noise_w).mean() == pytest.approx(10, rel=0.02)
    cars_m, receivers_m = sample(V2X, 200, seed=0).positions_m[:, 4:].transpose(2, 0, 1, 3)
    to_an_edge_m = np.minimum(cars_m % standard.BLOCK_M, -cars_m % standard.BLOCK_M).round(6)
    assert np.isin(to_an_edge_m, (0.875, 2.625)).any(axis=-1).all()
    apart_m = np.linalg.norm(cars_m[:, :, None] - cars_m[:, None], axis=-1)
    np.testing.assert_allclose(np.linalg.norm(cars_m - receivers_m, axis=-1), np.sort(apart_m)[..., 1])
    problem = started(V2X).problem()
    assert (
        problem.known_gains[..., :4] == problem.known_gains[..., 4:]
    ).all()  # A car's links share its fading.


@pytest.mark.parametrize("layout", ["square", "equal", "streets"])
def test_any_id_takes_a_named_layout_and_the_new_keywords(layout):
    env = started("MPD2D-Spectrum-v0", layout=layout, fading="independent", snr_gap_db=3, payload_bytes=10**5)
    problem = env.true_problem()
    choices = make_baseline("search")(problem, RNG)
    env.step(problem.action_for(choices))
    capped = np.minimum(env.outcome.sinr, 1000)
    np.testing.assert_allclose(env.outcome.efficiency, np.log2(1 + capped / 10**0.3))
    np.testing.assert_array_equal(env.problem().known_gains, problem.known_gains)
    np.testing.assert_array_equal(env.problem().expected_gains[0], problem.mean_gains)


def test_the_exact_solver_knows_the_gap():
    problem = sample(SCHEDULING, 1, seed=0, n_pairs=8, area_m=80, sinr_cap_db=20)[0]
    every = [
        problem.objective(problem.requested_by([number >> k & 1 for k in range(8)])) for number in range(256)
    ]
    assert problem.objective(Exact()(problem, RNG).allocation) == pytest.approx(max(every))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("ignore:.*(Box|render)")
def test_every_interface_serves_them(env_id):
    from pettingzoo.test import parallel_api_test

    check_env(gym.make(env_id, n_steps=2).unwrapped, skip_render_check=True)
    parallel_api_test(parallel_env(env_id, roles=True), 120)
    (users := UserVectorEnv(env_id, 2)).reset(seed=0)
    assert users.observation_space.contains(users.step(users.action_space.sample())[0])
    assert started(env_id, render_mode="rgb_array").render().ndim == 3
    ours, theirs = (gym.make_vec(env_id, 3, mode, n_steps=3) for mode in ("vector_entry_point", "sync"))
    assert data_equivalence(ours.reset(seed=4)[0], theirs.reset(seed=4)[0], exact=True)
    for _ in range(9):
        actions = ours.action_space.sample()
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


def test_a_payload_is_counted_down_and_then_its_pair_is_silent():
    env, sent_bits = started(V2X, 1, payload_bytes=40_000), np.zeros(4)
    for _ in range(100):
        problem, was_finished = env.true_problem(), sent_bits >= 8 * 40_000
        observation, reward, *_, info = env.step([6, 9, 12, 3])
        assert ((env.outcome.choices[:, 1] == 0) == was_finished).all()
        assert problem.score(problem.requested_by([6, 9, 12, 3])).reward == pytest.approx(reward)
        sent_bits += 1e3 * (efficiencies := env.outcome.efficiency[4:])
        left = np.maximum(1 - sent_bits / (8 * 40_000), 0)
        assert reward == pytest.approx(np.where(left == 0, 1, efficiencies / 10).mean())
        assert info["payload_share"] == (left == 0).mean()
        view, problem = LocalView.of(observation["local"].reshape(4, -1)), env.problem()
        for shown in (
            observation["payload_left"],
            view.payload_left,
            problem.payload_left,
            problem.local().payload_left,
        ):
            np.testing.assert_allclose(shown, left, atol=1e-6)
    assert 0 < info["payload_share"] < 1


def test_local_and_search_aim_at_the_payload_and_nobody_passes_the_bound():
    made = evaluate("random,local,ippo-v2x,search", V2X, episodes=4, jobs=0)
    shares = made.summary.set_index("agent")["payload_share"]
    assert shares["random"] + 0.2 < shares[1:].min()
    assert (made.episodes["payload_share"] <= made.episodes["payload_bound"]).all()
    assert made.summary["knowledge"].tolist() == ["local"] * 3 + ["central"]
    assert "Payloads" in str(made)


@pytest.mark.parametrize(
    ("env_id", "parameters", "cause"),
    [
        (V2X, {"payload_bytes": 0}, "payload_bytes: should be greater than or equal to 1"),
        (V2X, {"payload_bytes": None}, "the reward payload needs payload_bytes"),
        (V2X, {"n_pairs": 1}, "at least 2 on the streets"),
        (V2X, {"n_pairs": 3}, "n_uplinks should be at most n_pairs"),
        (V2X, {"doppler_hz": 100}, "no effect with fading=independent"),
        (SCHEDULING, {"area_m": 30}, "area_m=30 is too small for pairs that are 2 to 65 m apart"),
        (SCHEDULING, {"snr_db": 3}, "no effect unless layout is equal"),
        (SCHEDULING, {"channel": "umi"}, "no effect with the layout square"),
        (POWER, {"layout": "equel"}, "should be square, equal, streets"),
    ],
)
def test_a_wrong_setting_is_refused_by_its_cause(env_id, parameters, cause):
    with pytest.raises(InputError, match=cause):
        gym.make(env_id, **parameters)


@pytest.mark.parametrize("env_id", [*IDS, "MPD2D-Spectrum-v0"])
def test_a_batch_has_the_environments_episodes_and_efficiency_agrees_with_its_step(env_id):
    batch, env = sample(env_id, 3, seed=5), started(env_id, 5)
    rules = batch.noise_w, batch.radio.sinr_cap_db, batch.radio.snr_gap_db
    for index, problem in enumerate(batch):
        np.testing.assert_array_equal(problem.expected_gains, env.true_problem().expected_gains)
        env.step(env.action_space.sample())
        powers_w = batch.radio.sending(env.outcome.choices).sent_w
        assert (powers_w >= batch.fixed_powers_w[index]).all()
        np.testing.assert_allclose(
            efficiency(batch.gains, powers_w, *rules)[index], env.outcome.efficiency, atol=1e-12
        )
        assert problem.objective(env.outcome.choices) == pytest.approx(env.outcome.objective)
        env.reset()
    assert not np.isin(sample(env_id, 3, seed=6).gains[:, 0, -1, -1], batch.gains[:, 0, -1, -1]).any()


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_efficiency_has_the_right_gradient_in_float32(library):
    batch = sample(SCHEDULING, 2, seed=0, n_pairs=6, area_m=100)
    powers_w, step_w = RNG.uniform(1, 10, (2, 1, 6)), 1e-5 * np.eye(6)[2]

    def total(powers_w):
        return efficiency(batch.gains, powers_w, batch.noise_w, 40, 6).sum()

    if library == "torch":
        import torch

        (value := total(given := torch.tensor(powers_w, dtype=torch.float32, requires_grad=True))).backward()
        value, gradient = value.detach(), given.grad
    else:
        import jax

        value, gradient = jax.jit(jax.value_and_grad(total))(jax.numpy.asarray(powers_w))
    assert "float32" in str(value.dtype)
    assert float(value) == pytest.approx(total(powers_w), rel=1e-5)
    slope = (total(powers_w + step_w) - total(powers_w - step_w)) / 2e-5
    assert float(gradient[..., 2].sum()) == pytest.approx(slope, rel=1e-3)


def test_a_data_loader_takes_a_batch():
    import torch

    batch = sample(V2X, 5, seed=0)
    first, last = torch.utils.data.DataLoader(batch, batch_size=3)
    assert (first.gains.shape, last.positions_m.shape) == ((3, 4, 8, 8), (2, 8, 2, 2))
    rates = efficiency(last.gains, last.fixed_powers_w, last.noise_w)
    np.testing.assert_allclose(rates, efficiency(batch[3:].gains, batch[3:].fixed_powers_w, batch.noise_w))
    assert isinstance(batch[3:], Networks)


def test_wrong_powers_and_batches_are_refused():
    batch = sample(POWER, 2, seed=0)
    for powers_w, cause in (
        (np.ones((2, 20)), "should have shape"),
        (np.ones((3, 1, 20)), "should have shape"),
        (-np.ones((2, 1, 20)), "not be below 0"),
    ):
        with pytest.raises(InputError, match=cause):
            efficiency(batch.gains, powers_w, batch.noise_w)
    for arguments, cause in (
        (("MPD2D-v0", 1), "an id with sub-channels"),
        ((POWER, 0), "n: should be"),
        ((POWER, 10**12), "smaller batches"),
    ):
        with pytest.raises(InputError, match=cause):
            sample(*arguments)
    for policy, cause in (
        (lambda batch: np.ones(3), "should have shape"),
        (lambda batch: -batch.weights[:, None], "not be below 0"),
    ):
        with pytest.warns(RuntimeWarning, match=cause):
            evaluate({"mine": policy}, POWER, episodes=1, jobs=0)


def test_a_function_to_powers_is_an_agent_and_many_networks_share_few_files(tmp_path, monkeypatch):
    def nearly_all_on(batch):
        if batch.gains[0, 0, 0, 0] == broken:
            raise ValueError("not this one")
        return np.full(batch.gains.shape[:-1], 6.0)

    monkeypatch.setattr(page, "publish", lambda *_: [])
    monkeypatch.setattr(tasks, "LEAST_BUNDLED", 60)
    broken = started(SCHEDULING, 7, n_pairs=5).problem().mean_gains[0, 0]
    options = {"episodes": 60, "parameters": {"n_pairs": 5}, "optimum_every": 0, "jobs": 0, "out": tmp_path}
    for _ in ("first", "resumed"):
        with pytest.warns(RuntimeWarning, match=r"1 episodes failed, first mine, episode 7"):
            made = evaluate(
                {"mine": nearly_all_on, "all-on": "all-on", "fplinq": "fplinq"}, SCHEDULING, **options
            )
        assert len(list((tmp_path / "tasks").iterdir())) == 3 * 20
    by_agent = made.episodes.pivot(index="seed", columns="agent", values="sum_efficiency").dropna()
    assert len(by_agent) == 59
    assert (by_agent["mine"] == by_agent["all-on"]).all()
    shares = made.summary.set_index("agent")["share_of_yardstick"]
    assert (shares["fplinq"], shares["mine"]) == pytest.approx(
        (1, (by_agent["mine"] / by_agent["fplinq"]).mean())
    )
    next((tmp_path / "tasks").glob("from-setting0-agent2-*")).write_text("{")
    with pytest.warns(RuntimeWarning):
        assert len(load_evaluation(tmp_path).missing) == 3


@pytest.mark.parametrize(
    ("env_id", "parameters", "policy", "steps"),
    [
        (POWER, {"n_pairs": 8}, "powers", 1600),
        (V2X, {"n_steps": 25, "payload_bytes": 1590}, "subchannel", 2400),
    ],
)
def test_the_default_training_improves_on_its_start(tmp_path, env_id, parameters, policy, steps):
    from mpd2d_agents import train_agent

    rows = []
    train_agent(
        tmp_path,
        callback=rows.append,
        env=env_id,
        parameters=parameters,
        steps=steps,
        validations=1,
        validation_episodes=20,
    )
    assert json.loads((tmp_path / "agent.json").read_text())["policy"] == policy
    ranking = list(rows[0])[2]
    assert rows[-1][ranking] > rows[0][ranking]


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["MPD2D-Scheduling-v0", "MPD2D-Power-v0", "MPD2D-V2X-v0"])
def test_the_picture_of_each_problem_shows_the_step(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    before = env.render()
    env.step(env.action_space.sample())
    assert (before[80:] != env.render()[80:]).any()  # below the title


@pytest.mark.slow
def test_the_graph_network_learns_among_sub_channels_and_decides_alike_in_both_libraries(tmp_path):
    from mpd2d_agents import train_agent
    from mpd2d_agents.networks import powers

    small = {"n_pairs": 6, "n_steps": 8}
    agent = train_agent(
        tmp_path, env="MPD2D-Spectrum-v0", policy="powers", parameters=small, steps=128, validations=1
    )
    assert agent.network.annealing[0, 0] != -1.5
    batch = sample("MPD2D-Spectrum-v0", 20, seed=0, **small)
    in_numpy = powers.soft_choices(powers.Links.of(batch, powers.NUMPY), agent._weights)
    np.testing.assert_allclose(agent.network(powers.Links.of(batch)).detach(), in_numpy, atol=0.02)
    zs = [[each.objective(own(each, RNG)) for each in batch] for own in (agent, make_baseline("search"))]
    assert np.divide(*zs).mean() > 0.95


def test_long_names_do_not_push_the_yardstick_or_jains_index_out_of_a_narrow_table():
    from rich.console import Console

    from mpd2d_experiments.report.terminal import print_standings
    from mpd2d_experiments.report.wording import Standings

    titles = "Summed efficiency", f"Against {YARDSTICK}", "Of the yardstick", "Jain's index", "CPU time"
    cells = [("3.71", "± 0.02"), ("+0.050", "± 0.004"), ("101.8", ""), ("0.159", ""), ("1.90", "")]
    standings = Standings([(title, "") for title in titles], [(f"n_pairs=20: {YARDSTICK} (central)", cells)])
    print_standings(console := Console(width=80, record=True), standings, is_brief=True)
    assert {"101.8", "0.159"} <= set(console.export_text().split())


def test_search_delivers_small_payloads_in_one_step():
    own = {"payload_bytes": 1000, "n_pairs": 10}
    summary = evaluate("search,all-on", SCHEDULING, parameters=own, episodes=10, jobs=0).summary
    assert summary["payload_share"][0] >= summary["payload_share"][1] - 0.02


def test_efficiency_converts_what_it_is_given_and_refuses_decibels():
    import torch

    gains, powers = (batch := sample(POWER, 4, seed=0, n_pairs=5)).gains, np.ones((4, 1, 5))
    expected, noise_w = efficiency(gains, powers, batch.noise_w), batch.noise_w
    for own, noise in (
        (torch.tensor(powers), np.float64(noise_w)),
        (powers, [noise_w] * 4),
        (powers, torch.tensor(noise_w)),
    ):
        np.testing.assert_allclose(efficiency(gains, own, noise), expected, rtol=1e-4)
    for wrong, cause in (
        ((gains, -102), "noise_w"),
        ((gains, np.ones((4, 1))), "noise_w"),
        ((np.log10(gains), 1), "gains"),
    ):
        with pytest.raises(InputError, match=cause):
            efficiency(wrong[0], powers, wrong[1])


def test_a_mask_means_full_power_and_dbm_are_refused():
    class Mask:
        def __call__(self, batch):
            return np.ones(batch.gains.shape[:-1], bool)

    problem = sample(SCHEDULING, 1, seed=0)[0]
    assert (as_agent(Mask, "mask", SPECTRUM)(problem, RNG) == make_baseline("all-on")(problem, RNG)).all()
    with pytest.raises(InputError, match="above 10 watts, got 40"):
        as_agent(lambda batch: np.full(batch.gains.shape[:-1], 40), "dbm", SPECTRUM)(problem, RNG)


def test_a_torch_module_is_called_as_it_asks_to_be():
    import torch

    class ForBatches(torch.nn.Module):
        def forward(self, batch):
            return torch.full(batch.gains.shape[:-1], 1.005)

    class ForProblems(ForBatches):
        def __call__(self, problem, rng):
            return make_baseline("all-on")(problem, rng)

    problem = sample(POWER, 1, seed=0)[0]
    for agent in (ForBatches, ForBatches(), ForProblems, ForProblems()):
        assert (as_agent(agent, "mine", SPECTRUM)(problem, RNG)[:, 1] == 1).all()
