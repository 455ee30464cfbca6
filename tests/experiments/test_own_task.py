"""A user's task goes through every command and adapter, and any metric ranks the agents."""

import re
import shutil
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from mpd2d_env import InputError, MPD2DEnv, UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_experiments import evaluate, load_evaluation, rank, rebuild_report
from mpd2d_experiments.cli import main
from mpd2d_experiments.evaluation import page
from mpd2d_experiments.metrics.declaring import Metric
from mpd2d_experiments.report.charts import in_words
from mpd2d_experiments.report.style import STYLES, styles_for
from mpd2d_experiments.running import tasks

CELL = {"n_users": 6, "cell_radius_m": 25, "n_intervals": 4}
PAIRS = {"n_pairs": 3, "n_steps": 4}
QUICK = {"episodes": 3, "optimum_every": 0, "jobs": 0}


class Price(gym.Wrapper):
    """Charges for each step, more and more, and shows the bill so far and a number for each user."""

    def __init__(self, env, price=1.0):
        super().__init__(env)
        self.price, self.n_users = price, env.unwrapped.config.n_users
        added = {"bill": gym.spaces.Box(0, 1e3, (1,)), "seat": gym.spaces.Box(0, 99, (self.n_users,))}
        self.observation_space = gym.spaces.Dict({**env.observation_space, **added})

    def seen(self, observation):
        return observation | {
            "bill": np.float32([self.bill]),
            "seat": np.arange(self.n_users, dtype=np.float32),
        }

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        self.bill = 0.0
        return self.seen(observation), info

    def step(self, action):
        observation, reward, *ends, info = self.env.step(action)
        self.bill += self.price
        return self.seen(observation), reward - self.bill, *ends, info | {"bill": self.bill, "word": "a"}


def priced(price=1.0, **parameters):
    return Price(gym.make("MPD2D-v0", **CELL | parameters), price)


def priced_pairs(**parameters):
    return Price(gym.make("MPD2D-Spectrum-v0", **PAIRS | parameters))


def under(wrapper):
    return lambda **parameters: wrapper(gym.make("MPD2D-v0", **CELL | parameters))


def run(words):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    return stop.value.code


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "draws" not in request.node.name:
        monkeypatch.setattr(page, "publish", lambda *_: [])


def timeless(table):
    return table.drop(columns=[name for name in table if name.endswith("_seconds")])


def test_an_empty_wrapper_gives_the_same_tables():
    options = QUICK | {"agents": "demm,random", "optimum_every": 2}
    plain, wrapped = evaluate(parameters=CELL, **options), evaluate(env=under(gym.Wrapper), **options)
    for name in ("summary", "episodes", "intervals", "differences", "users"):
        pd.testing.assert_frame_equal(timeless(getattr(wrapped, name)), timeless(getattr(plain, name)))


@pytest.mark.parametrize(
    ("task", "env", "cell"), [(priced, "MPD2D-v0", CELL), (priced_pairs, "MPD2D-Spectrum-v0", PAIRS)]
)
def test_the_wrappers_reward_ranks_and_its_numbers_are_columns(task, env, cell):
    plain, own = (
        evaluate("random,search", env, parameters=cell, **QUICK),
        evaluate("random,search", task, **QUICK),
    )
    assert own.episodes["return"].tolist() == pytest.approx(
        4 * plain.episodes["env_reward"] - (1 + 2 + 3 + 4)
    )
    assert own.intervals["bill"].tolist() == [1, 2, 3, 4] * 6
    assert "word" not in own.intervals
    assert "Return" in str(own)
    assert "Return" not in str(plain)


def test_a_key_that_a_wrapper_overwrites_or_gives_once_is_kept_and_an_early_end_is_honoured():
    class Ends(gym.Wrapper):
        def step(self, action):
            *first, _, truncated, info = self.env.step(action)
            is_over = self.unwrapped.problem().interval == 2
            return (
                *first,
                is_over,
                truncated,
                info | {"energy_j": np.array([1, 3])} | ({"last": 7} if is_over else {}),
            )

    episodes = evaluate("demm", under(Ends), metric="last", **QUICK).episodes
    assert episodes[["intervals", "last", "task_energy_j"]].to_numpy().tolist() == [[2, 7, 2]] * 3
    assert (episodes["energy_j"] > 5).all()


def test_the_users_agent_sees_what_the_wrappers_add():
    from mpd2d_agents import agent_from_policy

    def agent(problem, rng):
        assert problem.task.observation["bill"] == problem.task.info.get("bill", 0) == problem.interval
        return problem.legacy()

    def policy(observation):
        assert observation["bill"] < 2, "too dear"
        return np.tile([1, 0, 1], 6)

    assert evaluate({"agent": agent}, priced, **QUICK).failures == []
    assert (
        evaluate({"policy": agent_from_policy(policy)}, priced, parameters={"price": 0.5}, **QUICK).failures
        == []
    )
    with pytest.warns(RuntimeWarning, match="too dear"):
        evaluate({"policy": agent_from_policy(policy)}, priced, **QUICK)


def test_a_model_that_was_trained_on_the_task_meets_its_wrappers_once_and_any_other_sees_the_cell():
    from stable_baselines3 import PPO

    env = gym.wrappers.FlattenObservation(priced(price=50))
    model, plain = (
        PPO("MlpPolicy", env, seed=0),
        PPO("MultiInputPolicy", gym.make("MPD2D-v0", **CELL), seed=0),
    )
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(4):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    made = evaluate({"own": model, "plain": plain}, priced, parameters={"price": 50}, **QUICK)
    assert made.failures == []
    assert made.intervals.query("agent == 'own' and seed == 0")["env_reward"].tolist() == pytest.approx(
        rewards
    )


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation | {"x": -observation["x"]}


def test_what_cannot_be_honoured_is_refused_by_name():
    from mpd2d_agents import ScoresAsAction, train_agent

    with pytest.raises(InputError, match="ScoresAsAction changes the action space"):
        evaluate("demm", under(ScoresAsAction), **QUICK)
    with pytest.raises(InputError, match="the task ignores n_users"):
        evaluate("demm", lambda **_: priced(), parameters={"n_users": 9}, **QUICK)
    with pytest.raises(InputError, match="cannot be made with n_users: TypeError"):
        evaluate("demm", lambda: priced(), sweep={"n_users": [9]}, **QUICK)
    with pytest.raises(InputError, match="should be an MPD2D environment"):
        evaluate("demm", "CartPole-v1", **QUICK)
    with pytest.warns(RuntimeWarning, match="each step of Twice should play one interval"):
        evaluate("demm", under(Twice), **QUICK)
    with pytest.raises(InputError, match="has no leaderboard"):
        rank("demm", priced)
    with pytest.raises(
        InputError, match="--policy gnn would ignore Price; give --policy ippo or --policy mlp"
    ):
        train_agent("run", env=priced, policy="gnn")
    for wrapper in (gym.wrappers.FlattenObservation, Noisy):
        for adapter in (parallel_env, UserVectorEnv):
            with pytest.raises(InputError, match=f"{wrapper.__name__} changes the cell's own observation"):
                adapter(under(wrapper)).reset(seed=0)


def test_a_wrapper_that_raises_fails_its_episode_alone():
    class Fragile(gym.Wrapper):
        def step(self, action):
            if self.np_random_seed == 1:
                raise OSError("flat")
            return self.env.step(action)

    with pytest.warns(RuntimeWarning, match="2 episodes failed"):
        made = evaluate("demm,random", under(Fragile), **QUICK)
    assert made.summary[["episodes", "failed"]].to_numpy().tolist() == [[2, 1]] * 2


@pytest.mark.parametrize(
    ("task", "env", "cell", "unit"),
    [(priced, "MPD2D-v0", CELL, 1), (priced_pairs, "MPD2D-Spectrum-v0", PAIRS, 7)],
)
def test_each_user_gets_the_wrappers_reward_keys_and_info(task, env, cell, unit):
    steps = []
    for users in (parallel_env(task, contributions=True), parallel_env(env, contributions=True, **cell)):
        users.reset(seed=0)
        first = users.agents[1]
        steps.append(
            users.step({agent: np.ones(users.action_space(agent).shape, int) for agent in users.agents})
        )
        assert users.observation_space(first).contains(steps[-1][0][first])
    (seen, rewards, *_, infos), (plain, contributions, *_) = steps
    assert seen[first].tolist() == [*plain[first], 1, 1]
    assert rewards == pytest.approx({agent: own - unit for agent, own in contributions.items()})
    assert infos[first]["bill"] == 1

    own, plain = UserVectorEnv(task, 2), UserVectorEnv(env, 2, **cell)
    own.reset(seed=0), plain.reset(seed=0)
    for step in range(1, 6):
        (seen, rewards, _, ended, info), theirs = (
            each.step(np.ones(own.action_space.shape, int)) for each in (own, plain)
        )
        np.testing.assert_allclose(seen[:, :-2], theirs[0])
        assert seen[:, -2].tolist() == [step % 4] * own.num_envs
        assert (rewards < theirs[1]).all()
        assert (info["bill"] == (step - 1) % 4 + 1).all()
        assert ended.all() == (step == 4)


def test_mode_selection_has_contributions_to_an_own_reward_which_leave_its_state_alone():
    class Counting:
        def reset(self):
            self.calls = 0

        def __call__(self, problem, outcome):
            self.calls += 1
            return outcome.rewards["delivered"] + self.calls

    results, model = [], Counting()
    for reward in (model, "delivered"):
        users = parallel_env(reward=reward, contributions=True, roles=True, **CELL)
        users.reset(seed=1)
        results.append(users.step(dict.fromkeys(users.agents, (1, 2, 1)))[1])
    assert results[0] == pytest.approx(results[1])
    assert any(results[0].values())
    assert model.calls == 1


def delivered(problem, outcome):
    return outcome.rewards["delivered"]


@pytest.mark.parametrize(
    "options",
    [
        {"env": priced},
        {"env": priced, "policy": "mlp"},
        {"env": priced_pairs},
        {"policy": "ippo", "parameters": CELL | {"reward": delivered}},
    ],
)
def test_an_agent_trains_on_a_task_and_plays_it(options):
    from mpd2d_agents import train_agent

    agent = train_agent("run", steps=16, cells=2, validations=1, validation_episodes=1, **options)
    made = evaluate("run", options.get("env", "MPD2D-v0"), parameters=options.get("parameters"), **QUICK)
    assert (made.failures, made.summary.columns[made.summary.columns.get_loc("failed") + 1]) == ([], "return")
    assert any("jain" in name for name in pd.read_csv("run/progress.csv"))
    if "env" in options:
        (env := options["env"]().unwrapped).reset(seed=0)
        with pytest.raises(InputError, match=r"trained (on|with)"):
            agent(env.problem(), None)


@pytest.mark.slow
def test_the_commands_take_a_registered_id_in_workers_and_report_draws_the_curves(capsys, monkeypatch):
    minari = pytest.importorskip("minari")
    shutil.copy(Path(__file__).parents[2] / "examples" / "battery.py", "my_task.py")
    with Path("my_task.py").open("a") as file:
        file.write(f"gym.register('Mine-v0', task, kwargs={CELL})\n")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "sets")
    monkeypatch.setitem(gym.registry, "Mine-v0", None)
    del gym.registry["Mine-v0"]
    monkeypatch.syspath_prepend(".")
    assert run("train --env my_task:Mine-v0 --steps 16 --cells 2 --seeds 2 --validations 2 --out run") == 0
    assert "Jain's index" in capsys.readouterr().out
    assert run("report run --charts pdf") == 0
    assert {"curve-reward.png", "curve-jain_all.pdf"} <= {path.name for path in Path("run").iterdir()}
    assert pd.read_csv("run/curves.csv")["seed"].tolist() == [0, 0, 0, 1, 1, 1]
    words = (
        "evaluate --env my_task:Mine-v0 --agents run,demm --sweep lasts=1,9 --optimum-every 0 --episodes 2"
    )
    assert run(f"{words} --jobs 1 --metric flat_share:min --latex --out out") == 0
    assert "my_task:Mine-v0: means ± 95% over 2 episodes, the lowest first" in capsys.readouterr().out
    assert r"Agent & flat\_share" in Path("out/summary.tex").read_text()
    assert {"sweep.png", "sweep-jain_all.png"} <= {path.name for path in Path("out").iterdir()}
    assert run("record own-v0 --env my_task:Mine-v0 --set lasts=1 --episodes 1") == 0
    (episode,) = dataset = minari.load_dataset("own-v0")
    (env := dataset.recover_environment()).reset(seed=0)
    assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)
    assert episode.observations["charge"].min() == 0


@pytest.mark.parametrize(
    ("metric", "column", "lowest_first"),
    [
        ("jain_all", "jain_all", False),
        ("jain_all:min", "jain_all", True),
        ("energy_j", "energy_j", True),
        ("objective", "objective", False),
        ("geomean_satisfaction_bits:min", "geomean_satisfaction_bits", True),
    ],
)
def test_any_column_or_key_ranks_in_either_direction_and_is_remembered(metric, column, lowest_first):
    made = evaluate("random,demm,cellular", parameters=CELL, metric=metric, out="out", **QUICK)
    best = made.summary.sort_values(column, ascending=lowest_first)["agent"].tolist()
    rows = [line.split()[0] for line in str(made).splitlines() if " ± " in line and "episodes" not in line]
    assert rows[:4] == [*best, best[0]]
    assert " ahead of " in str(made)
    assert str(load_evaluation("out")) == str(made)
    assert rebuild_report("out", metric="delivered_mbps").tables["summary"].columns[3] == "delivered_mbps"


def test_an_unknown_metric_is_refused_and_costs_no_episode():
    with pytest.raises(InputError, match="did you mean 'jain_all'"):
        evaluate("demm", parameters=CELL, metric="jain_al", out="plain", **QUICK)
    assert not Path("plain").exists()
    with pytest.raises(InputError, match="did you mean 'bill'"):
        evaluate("demm", priced, metric="bil", out="own", **QUICK)
    assert len(load_evaluation("own").episodes) == 3


def test_the_leaderboard_can_be_ranked_by_another_column():
    summary = rank(metric="jain_all").summary
    assert summary["jain_all"].is_monotonic_decreasing
    assert summary["rank"][0] == 1


def test_the_answer_is_one_short_table_with_jains_index_and_the_verdict(capsys):
    words = "evaluate --agents search,dimm,demm,fbd2d,cellular,random --optimum-every 0 --jobs 0 --out out"
    assert run(words) == 0
    lines = (printed := capsys.readouterr().out).splitlines()
    assert len(lines) <= 25
    assert sum("───" in line for line in lines) == 1
    assert "Jain's" in printed
    assert "number 1 of 6 agents" in printed
    assert "cellular is the fairest, but by giving everybody little" in printed
    assert run(f"{words} --all") == 0
    assert "Own-state" not in (everything := capsys.readouterr().out)
    assert everything.count("───\n") > 2


def test_the_verdict_says_whether_a_lead_is_real():
    assert "that lead is real" in str(evaluate("demm,cellular", **QUICK | {"episodes": 5}))
    assert "may be chance" in str(evaluate("demm,cellular", **QUICK | {"episodes": 1}))
    assert "level with b" in str(evaluate({"a": "demm", "b": "demm"}, parameters=CELL, **QUICK))


def test_a_fault_is_printed_once_and_the_mended_run_keeps_the_other_agents_episodes(capsys):
    Path("broken.py").write_text("def agent(problem, rng):\n    raise ValueError('typo')\n")
    words = "evaluate --agents demm,broken:agent --set n_intervals=2 --optimum-every 0 --jobs 1 --out out"
    assert run(words) == 1
    assert capsys.readouterr().err.count("ValueError: typo") == 1
    with pytest.warns(RuntimeWarning):
        kept = load_evaluation("out").intervals
    Path("broken.py").write_text("def agent(problem, rng):\n    return problem.legacy()\n")
    assert run(words) == 0
    assert "5 of 10 tasks are already done" in capsys.readouterr().err
    assert (
        load_evaluation("out").intervals["decision_seconds"][:10].tolist()
        == kept["decision_seconds"].tolist()
    )
    Path("broken.py").write_text("def agent(problem, rng):\n    return ~problem.legacy()\n")
    assert run(words) == 2  # Its results are sound, so they are not replaced.


def test_a_module_with_the_name_of_a_built_in_agent_is_told_of_the_clash():
    Path("gnn.py").write_text("agent = None\n")
    with pytest.raises(InputError, match=r"gnn is both a built-in agent and your module gnn\.py"):
        evaluate("gnn:agent", parameters=CELL, **QUICK)


def test_an_agent_that_hangs_is_named(monkeypatch, capsys):
    said = []

    def hanging(problem, rng):
        while not sys.modules[__name__].SAID:
            time.sleep(0.01)
        return problem.legacy()

    monkeypatch.setattr(sys.modules[__name__], "SAID", said, raising=False)
    monkeypatch.setattr(tasks, "SLOW_S", 0.05)
    monkeypatch.setattr(tasks, "say", said.append)
    evaluate({"slow": hanging}, parameters=CELL, **QUICK | {"episodes": 1})
    assert said[0].startswith("Still waiting for slow, episode 0 (seed 0), after")


def test_a_subclass_is_a_task_too():
    class Doubled(MPD2DEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 2 * reward, *rest

    own, plain = (evaluate("demm", env, parameters=CELL, **QUICK) for env in (Doubled, "MPD2D-v0"))
    assert own.episodes["return"].tolist() == pytest.approx(8 * plain.episodes["env_reward"])


def test_charts_have_distinct_styles_axes_in_words_and_bands_within_bounds():
    for labels in (list(STYLES)[:16], [f"mine {number}" for number in range(12)]):
        styles = styles_for(labels).values()
        assert (
            len({style["color"] for style in styles})
            == len({style["marker"] for style in styles})
            == len(labels)
        )
    assert [*map(in_words, ("n_users", "d2d_range_m", "load"))] == [
        "Number of users",
        "D2D range (m)",
        "Load",
    ]
    assert Metric("jain_all", None, "Jain").drawn([[0.9, -0.2, 2]]).tolist() == [[0.9, 0, 1]]
    assert Metric("return", None, "Return").drawn([[0.9, -0.2, 2]]).tolist() == [[0.9, -0.2, 2]]


class Says(gym.Wrapper):
    def __init__(self, env, says):
        super().__init__(env)
        self.says = says

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return observation, info | {"at_first": 3.0}

    def step(self, action):
        *rest, info = self.env.step(action)
        return *rest, info | self.says(info)


def test_keys_that_are_nested_tiny_or_named_like_our_columns_keep_their_values():
    said = {"level": 0.5, "level_low": 0.25, "failed": 1.0, "queue": {"length": 2}, "price": 9.0}

    def task(price=1.0, **parameters):
        return Says(gym.make("MPD2D-v0", **CELL), lambda info: said | {"tiny": 1e-6 * info["energy_j"]})

    evaluation = evaluate("demm,cellular", task, sweep={"price": [1.0]}, metric="tiny", **QUICK)
    expected = {"level": 0.5, "level_low": 0.5, "level_low_mean": 0.25, "failed": 0, "failed_mean": 1}
    expected |= {"queue_length": 2, "price": 1, "price_mean": 9, "at_first": 3}
    assert evaluation.summary.iloc[0][list(expected)].to_dict() == expected
    assert not re.search(r"\b0\.0+ ±", str(evaluation))


def test_an_agent_without_a_value_of_the_metric_is_named():
    task = under(lambda env: Says(env, lambda info: {"hit": 1.0} if info["outband_mbps"] else {}))
    assert "No episode has a value of hit for cellular" in str(
        evaluate("wifi,cellular", task, metric="hit", **QUICK)
    )


def test_a_cost_that_only_info_has_ranks_from_the_lowest():
    evaluation = evaluate("fplinq,all-on", "MPD2D-Scheduling-v0", metric="pair_outage_share", **QUICK)
    assert "fplinq is number 1" in str(evaluation)


def test_a_wrapper_that_drops_the_seed_is_refused():
    class Careless(gym.Wrapper):
        def reset(self, **options):
            return self.env.reset()

    with pytest.raises(InputError, match="Careless should pass its seed on"):
        parallel_env(under(Careless)).reset(seed=1)


@pytest.mark.parametrize("env_id", ["MPD2D-v0", "MPD2D-Spectrum-v0"])
def test_users_earn_nothing_for_choices_that_a_wrapper_takes_back(env_id):
    def task(scale=1):
        cell = gym.make(env_id, **CELL if env_id == "MPD2D-v0" else PAIRS)
        return gym.wrappers.TransformAction(cell, lambda action: scale * action, None)

    for scale in (0, 1):
        users, agents = (
            UserVectorEnv(task, 1, scale=scale),
            parallel_env(task, scale=scale, contributions=True),
        )
        users.reset(seed=0), users.action_space.seed(0), agents.reset(seed=0)
        [agents.action_space(each).seed(at) for at, each in enumerate(agents.agents)]
        actions = {each: agents.action_space(each).sample() for each in agents.agents}
        earned = users.step(users.action_space.sample())[1], list(agents.step(actions)[1].values())
        assert [np.abs(each).max() > 1e-9 for each in earned] == [bool(scale)] * 2


def test_a_sweep_with_long_labels_fits_25_lines(capsys):
    sweep = "--sweep payload_bytes=2120,6360,12000 --set n_steps=3 --episodes 2 --jobs 0"
    assert run(f"evaluate --env MPD2D-V2X-v0 --agents local,random,all-on,greedy {sweep}") == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 25
    assert "payload_bytes=2120:" in map(str.strip, lines)


def test_a_chart_names_only_what_the_user_has_set(tmp_path):
    for env in ("MPD2D-Power-v0", lambda **own: gym.Wrapper(gym.make("MPD2D-Power-v0", **own))):
        assert evaluate("all-on", env, parameters={"n_pairs": 3}, **QUICK)._results.description.changed == {
            "n_pairs": 3
        }


def test_users_earn_by_the_action_that_was_played_though_a_wrapper_reuses_its_array():
    class Late(gym.Wrapper):
        pending = np.zeros(3, int)

        def step(self, action):
            result = self.env.step(self.pending)
            self.pending[:] = action
            return result

    agents = parallel_env(lambda: Late(gym.make("MPD2D-Spectrum-v0", **PAIRS)))
    agents.reset(seed=0)
    assert not any(agents.step(dict.fromkeys(agents.agents, 15))[1].values())


def test_a_report_that_draws_a_task_names_the_id_whose_parameters_it_leaves_out():
    def task(**parameters):
        return gym.Wrapper(gym.make("MPD2D-Power-v0", **parameters))

    evaluate("all-on", task, out="out", **QUICK)
    assert "that of <code>MPD2D-Power-v0</code>" in Path("out/report.html").read_text("utf-8")
