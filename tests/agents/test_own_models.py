"""A user's policy decides as an agent exactly as it acts in its own loop."""

import gc
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import (
    FilterObservation,
    FlattenObservation,
    FrameStackObservation,
    NormalizeObservation,
    TimeLimit,
    TransformObservation,
)
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from mpd2d_agents import (
    SB3VecEnv,
    ScoresAsAction,
    agent_from_loop,
    agent_from_model,
    agent_from_policy,
    agent_from_user_policy,
    load_trained,
)
from mpd2d_baselines import decide
from mpd2d_env import InputError, MPD2DEnv, UserByUser
from mpd2d_env.parallel import parallel_env
from mpd2d_experiments import evaluate
from mpd2d_experiments.running.identity import object_identity

pytestmark = pytest.mark.slow

CELL = {"n_users": 10, "cell_radius_m": 22, "max_neighbours": 3, "n_intervals": 6, "speed_mps": 2}
SEEDS = (3, 4)
TRAFFIC = {"traffic": "files", "link_setup_s": 1, "deadline_s": 4, "bandwidth_hz": 3e6, "reward": "carried"}
SET_UP = {"link_setup_s": 1}
SITES = {"n_sites": 2}


class WithLastStep(gym.Wrapper):
    """A user's wrapper that has state, reads the reward and the info, and reaches into the cell."""

    def __init__(self, env):
        super().__init__(FlattenObservation(env))
        self.observation_space = gym.spaces.Box(-99, 99, (self.env.observation_space.shape[0] + 3,))
        self.cell = env.unwrapped

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        self.total = 0.0
        return self.seen(observation, info), info

    def step(self, action):
        observation, reward, *ended, info = self.env.step(action)
        self.total += reward
        return self.seen(observation, info), reward, *ended, info

    def seen(self, observation, info):
        return np.append(observation, [self.total, info["repairs"], len(self.cell.links)]).astype(np.float32)


class Doubling(VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return 2 * observations, *rest


def make(wrap=lambda env: env, **parameters):
    return wrap(gym.make("mpd2d_env:MPD2D-v0", **CELL | parameters))


def flat(env):
    return FlattenObservation(env)


def same(env):
    return env


def filtered(env):
    return FilterObservation(env, ["weight", "overlay_value"])


def stacked(venv):
    return VecFrameStack(venv, 4)


SET_UPS = {  # Each has an algorithm, its Gymnasium wrappers and its VecEnv wrappers.
    "plain": (PPO, same, same),
    "flattened": (PPO, flat, same),
    "filtered": (A2C, filtered, same),
    "normalised": (PPO, same, VecNormalize),
    "stacked": (PPO, same, stacked),
    "all of them": (MaskablePPO, lambda env: flat(filtered(env)), lambda venv: VecNormalize(stacked(venv))),
    "recurrent": (RecurrentPPO, flat, same),
    "gymnasium's": (PPO, lambda env: FrameStackObservation(NormalizeObservation(flat(env)), 2), VecMonitor),
    "own wrapper": (PPO, WithLastStep, same),
    "scores": (SAC, lambda env: flat(ScoresAsAction(env)), same),
    "user by user": (DQN, UserByUser, same),
    "quantiles": (QRDQN, UserByUser, same),
}


def trained(name, n_envs=2, **parameters):
    algorithm, wrap, wrap_vec = SET_UPS[name]
    venv = wrap_vec(DummyVecEnv([lambda: make(wrap, **parameters)] * n_envs))
    policy = "MultiInputPolicy" if isinstance(venv.observation_space, gym.spaces.Dict) else "MlpPolicy"
    options = {"buffer_size": 50} if algorithm in (SAC, DQN, QRDQN) else {"n_steps": 4}
    if algorithm in (PPO, MaskablePPO, RecurrentPPO):
        options |= {"batch_size": 4, "n_epochs": 1}
    if algorithm is RecurrentPPO:
        policy, options["policy_kwargs"] = "MlpLstmPolicy", {"lstm_hidden_size": 8}
    return algorithm(policy, venv, seed=0, **options).learn(8)


def own_loop(model):
    """Play the usual loop in the model's own environment, with its statistics frozen.

    The links of its first cell, but for the last step's.
    """
    venv, links = model.get_env(), []
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    venv.env_method("set_wrapper_attr", "update_running_mean", False)
    for seed in SEEDS:
        venv.seed(seed)
        observation, state, starts, played = venv.reset(), None, np.ones(venv.num_envs, bool), []
        while len(played) < CELL["n_intervals"] - 1:
            masks = (
                {"action_masks": np.stack(venv.env_method("action_masks"))}
                if type(model) is MaskablePPO
                else {}
            )
            action, state = model.predict(observation, state, starts, deterministic=True, **masks)
            observation, _, starts, infos = venv.step(action)
            if infos[0].get("interval_played", True):
                played.append(venv.get_attr("links", 0)[0])
        links += played
    return links


def as_agent(agent, **parameters):
    env, links, rng = make(**parameters).unwrapped, [], np.random.default_rng(0)
    for seed in SEEDS:
        env.reset(seed=seed)
        for _ in range(CELL["n_intervals"] - 1):
            env.step(env.action_for(decide(agent, env.problem(), rng).allocation))
            links.append(env.links)
    return links


@pytest.mark.parametrize("name", SET_UPS)
def test_a_model_brings_its_wrappers_along(name):
    model = trained(name)
    decided = as_agent(agent_from_model(model))
    assert decided == own_loop(model)
    assert len({str(links) for links in decided}) > 3


@pytest.mark.parametrize(
    "name", ["plain", "flattened", "filtered", "recurrent", "scores", "user by user", "quantiles"]
)
def test_a_zip_needs_no_word_on_wrappers_that_its_spaces_show(name, tmp_path):
    model = trained(name)
    model.save(tmp_path / "model.zip")
    assert as_agent(load_trained(tmp_path / "model.zip", allow_pickle=True)) == own_loop(model)


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("normalised", "VecNormalize"),
        ("stacked", "such as stacked frames"),
        ("gymnasium's", "its wrappers"),
        ("own wrapper", "its wrappers"),
    ],
)
def test_any_other_zip_is_refused_by_name_until_its_wrappers_are_given(name, named, tmp_path):
    model, (_, wrap, wrap_vec) = trained(name), SET_UPS[name]
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match=named):
        as_agent(load_trained(tmp_path / "model.zip", allow_pickle=True))
    loaded = PPO.load(tmp_path / "model.zip")
    assert as_agent(agent_from_model(loaded, env=model.get_env())) == own_loop(model)
    if name in ("normalised", "gymnasium's"):
        with pytest.raises(InputError, match="lacks the statistics"):
            as_agent(agent_from_model(loaded, wrap, wrap_vec))
    else:
        assert as_agent(agent_from_model(loaded, wrap, wrap_vec)) == own_loop(model)


def test_saved_statistics_of_vec_normalize_are_used_and_stay_frozen(tmp_path):
    model = trained("normalised")
    model.get_env().save(tmp_path / "statistics.pkl")
    agent = agent_from_model(
        model, vec_wrappers=lambda venv: VecNormalize.load(tmp_path / "statistics.pkl", venv)
    )
    unscaled = agent_from_policy(lambda observation: model.predict(observation, deterministic=True)[0])
    assert as_agent(agent) == own_loop(model) != as_agent(unscaled)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_no_way_in_loses_vec_normalize_without_a_word(algorithm, tmp_path):
    def wrap(env):
        return flat(ScoresAsAction(env))

    options = {"n_steps": 8, "batch_size": 8} if algorithm is PPO else {"buffer_size": 20}
    model = algorithm("MlpPolicy", VecNormalize(DummyVecEnv([lambda: make(wrap)])), **options).learn(8)
    model.save(path := tmp_path / "model.zip")
    ways = [
        lambda: agent_from_model(model, wrap),
        lambda: agent_from_policy(model.predict, wrap),
        lambda: agent_from_model(algorithm.load(path), wrap),
        lambda: agent_from_model(algorithm.load(path), env=make(wrap)),
        lambda: agent_from_user_policy(algorithm.load(path)),
    ]
    if algorithm is PPO:  # Once loaded with an environment, an off-policy model shows no normalising.
        ways.append(lambda: agent_from_model(PPO.load(path, env=make(wrap))))
        ways.append(
            lambda: agent_from_model(PPO.load(path, env=VecNormalize(DummyVecEnv([lambda: make(wrap)]))))
        )
    for way in ways:
        with pytest.raises(InputError, match="VecNormalize"):
            as_agent(way())


def test_a_zip_whose_rewards_alone_were_normalised_needs_no_statistics(tmp_path):
    venv = VecNormalize(DummyVecEnv([make]), norm_obs=False)
    model = PPO("MultiInputPolicy", venv, lambda _: 1e-3, n_steps=8, batch_size=8).learn(8)
    model.save(tmp_path / "model.zip")
    assert as_agent(load_trained(tmp_path / "model.zip", allow_pickle=True)) == own_loop(model)
    assert as_agent(pickle.loads(pickle.dumps(agent_from_model(model)))) == own_loop(model)


def test_given_wrappers_serve_a_cell_with_churn_and_can_read_a_time_limit():
    model = PPO("MlpPolicy", TimeFeatureWrapper(make(flat, max_episode_steps=6)), seed=0)
    agent = agent_from_model(model, [lambda env: TimeLimit(env, 6), flat, TimeFeatureWrapper])
    assert as_agent(agent) == own_loop(model)
    assert as_agent(agent, initial_users=8) == as_agent(agent_from_model(model), initial_users=8)


def test_a_closed_subprocess_needs_its_wrappers_and_a_wrapper_with_a_log_gives_an_agent(tmp_path):
    class Logging(gym.Wrapper):
        def step(self, action):
            print(action, file=self.log, flush=True)
            return super().step(action)

    venv = SubprocVecEnv([lambda: make(flat)], "fork")
    model = PPO("MlpPolicy", venv, seed=0)
    expected = as_agent(agent_from_model(model))
    venv.close()
    with pytest.raises(InputError, match="SubprocVecEnv is closed"):
        agent_from_model(model)
    assert as_agent(agent_from_model(model, flat)) == expected
    env = Logging(make(flat))
    with (tmp_path / "log").open("w") as env.log:
        assert as_agent(agent_from_model(model, env=env)) == expected
    assert (tmp_path / "log").read_text() == ""


def test_a_rerun_script_makes_the_same_agent():
    def digest():
        venv = VecNormalize(SB3VecEnv(n_envs=2, **CELL))
        return object_identity(
            agent_from_model(PPO("MultiInputPolicy", venv, n_steps=4, batch_size=8, seed=0).learn(8))
        )

    assert digest() == digest()


def test_a_policy_without_reset_starts_every_episode_as_it_was_given():
    class Counting:
        calls = 0

        def __call__(self, observation):
            self.calls += 1
            seen.append(self.calls)
            return np.zeros((1, 30), int)

    seen = []
    as_agent(agent_from_policy(Counting(), env=gym.make_vec("MPD2D-v0", 2, **CELL)))
    assert seen == [1, 2, 3, 4, 5] * 2


class OneUser(gym.Env):
    """This environment has only the spaces of one user of `parallel_env`."""

    def __init__(self, **parameters):
        users = parallel_env(**CELL | parameters)
        self.observation_space = users.observation_space("user_1")
        self.action_space = users.action_space("user_1")

    def reset(self, seed=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


def test_an_sb3_model_per_user_sees_its_own_normalised_observations():
    model = PPO("MlpPolicy", venv := VecNormalize(DummyVecEnv([OneUser])), n_steps=8, batch_size=8).learn(8)
    by_hand = agent_from_user_policy(
        lambda seen: model.predict(venv.normalize_obs(seen), deterministic=True)[0]
    )
    assert as_agent(agent_from_user_policy(model)) == as_agent(by_hand)


def test_wrappers_are_found_inside_a_subprocess_and_round_the_native_vec_env():
    def elsewhere(cell=CELL):
        return FlattenObservation(gym.make("mpd2d_env:MPD2D-v0", **cell))

    for venv in (
        SubprocVecEnv([elsewhere], "fork"),
        VecFrameStack(SB3VecEnv(n_envs=2, scores=True, **CELL), 2),
    ):
        model = PPO("MlpPolicy" if venv.num_envs == 1 else "MultiInputPolicy", venv, seed=0)
        agent = agent_from_model(model)
        venv.env_method = lambda *_: None
        assert as_agent(agent) == own_loop(model)
        venv.close()


def test_a_monitors_file_and_a_training_time_limit_are_left_behind(tmp_path):
    model = PPO("MlpPolicy", Monitor(make(flat, max_episode_steps=2), str(tmp_path)), seed=0)
    assert as_agent(agent_from_model(model)) == as_agent(agent_from_model(model, flat))


def test_what_cannot_be_reproduced_is_refused_by_name():
    class Mystery(Doubling):
        def __init__(self, venv):
            super().__init__(venv)
            self.by_cell = np.zeros(venv.num_envs)

    class Subclass(MPD2DEnv):
        def action_masks(self):
            return ~super().action_masks()

    class Locked(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.lock = threading.Lock()

    with pytest.raises(InputError, match="its Mystery cannot be reproduced"):
        agent_from_model(PPO("MultiInputPolicy", Mystery(DummyVecEnv([make] * 2))))
    with pytest.raises(InputError, match=r"Subclass has a action_masks\(\) of its own"):
        agent_from_model(PPO("MultiInputPolicy", Subclass(**CELL)))
    with pytest.raises(InputError, match="Locked cannot be copied"):
        agent_from_model(PPO("MlpPolicy", flat(make(Locked))))
    with pytest.raises(InputError, match="needs the n_users, max_neighbours"):
        as_agent(agent_from_model(trained("stacked")), n_users=12)
    with pytest.raises(InputError, match="was trained with observations of"):
        as_agent(agent_from_model(trained("stacked"), flat))


@pytest.mark.parametrize(
    "step",
    [
        lambda plain, action: plain(np.zeros_like(action)),
        lambda plain, action: (plain(action), plain(action))[1],
        lambda plain, action: ((result := plain(action))[0] | {"x": -result[0]["x"]}, *result[1:]),
    ],
)
def test_a_subclass_that_changes_actions_or_observations_is_refused(step):
    class Changing(MPD2DEnv):
        def step(self, action):
            return step(super().step, action)

    with pytest.raises(InputError, match=r"Changing has a step\(\) of its own"):
        agent_from_model(PPO("MultiInputPolicy", Changing(**CELL)))


def test_an_agent_with_state_refuses_to_skip_intervals():
    agent, env = agent_from_model(trained("recurrent")), make().unwrapped
    env.reset(seed=0)
    agent(env.problem(), None)
    for _ in range(2):
        env.step(env.action_space.sample())
    with pytest.raises(InputError, match="after interval 0 it got 2"):
        agent(env.problem(), None)
    agent.reset()
    assert agent(env.problem(), None).shape == (len(env.problem().candidates),)


def test_a_models_draws_follow_the_agents_generator():
    model = trained("plain")
    drawn = as_agent(agent_from_model(model, deterministic=False))
    assert drawn == as_agent(agent_from_model(model, deterministic=False)) != own_loop(model)


def test_workers_play_a_model_as_it_acts_and_its_statistics_are_part_of_the_experiment(tmp_path):
    model = trained("all of them")
    options = {"parameters": CELL, "episodes": 1, "seed": SEEDS[0], "optimum_every": 0, "out": tmp_path}
    played = evaluate({"mine": model}, jobs=1, **options).intervals["objective"].tolist()
    env = make().unwrapped
    env.reset(seed=SEEDS[0])
    own = [env.step(env.action_for(links))[4]["objective"] for links in own_loop(model)[:5]]
    assert played[:5] == own
    model.get_env().obs_rms.mean += 1
    with pytest.raises(InputError, match="a different experiment"):
        evaluate({"mine": model}, jobs=0, **options)


class Network(torch.nn.Module):
    """A recurrent policy in the manner of CleanRL, for a cell or for one user."""

    def __init__(self, inputs, choices):
        super().__init__()
        torch.manual_seed(0)
        self.cell, self.choices = torch.nn.RNNCell(inputs, int(np.sum(choices))), list(choices)
        self.state = None

    def reset(self):
        self.state = None

    def forward(self, observation, action_mask):
        self.state = self.cell(torch.from_numpy(observation), self.state)
        logits = self.state.where(torch.as_tensor(np.hstack(action_mask), dtype=torch.bool), -9)
        return torch.stack([entry.argmax() for entry in logits.split(self.choices)]).squeeze()


def loop_of(policy, env):
    links = []
    for seed in SEEDS:
        policy.reset()
        observation, _ = env.reset(seed=seed)
        for _ in range(CELL["n_intervals"] - 1):
            observation, *_ = env.step(policy(observation, env.unwrapped.action_masks()).numpy())
            links.append(env.unwrapped.links)
    return links


def test_a_plain_policy_gets_its_wrappers_its_mask_and_a_reset():
    def doubled(env):
        return TransformObservation(env, lambda observation: 2 * observation, env.observation_space)

    env = doubled(make(flat))
    policy = Network(env.observation_space.shape[0], env.action_space.nvec)
    assert as_agent(agent_from_policy(policy, [flat, doubled])) == loop_of(policy, env)
    env = NormalizeObservation(env)
    loop_of(policy, env)
    agent, env.update_running_mean = agent_from_policy(policy, env=env), False
    assert as_agent(agent) == loop_of(policy, env)


@pytest.mark.parametrize(("discrete", "cell"), [(False, {}), (True, {}), (False, TRAFFIC)])
def test_each_user_has_its_own_copy_of_a_policy_from_pettingzoo(discrete, cell):
    env, links = parallel_env(discrete=discrete, **CELL | cell), []
    space = env.action_space("user_1")
    sizes = env.observation_space("user_1").shape[0], [space.n] if discrete else space.nvec
    for seed in SEEDS:
        observations, infos = env.reset(seed=seed)
        policies = {user: Network(*sizes) for user in env.agents}
        for _ in range(CELL["n_intervals"] - 1):
            actions = {u: policies[u](observations[u], infos[u]["action_mask"]).numpy() for u in env.agents}
            observations, *_, infos = env.step(actions)
            links.append(env.cell.links)
    assert as_agent(agent_from_user_policy(Network(*sizes), discrete=discrete), **cell) == links
    assert as_agent(agent_from_user_policy(policies, discrete=discrete), **cell) == links
    if discrete:
        with pytest.raises(InputError, match="give discrete=True"):
            as_agent(agent_from_user_policy(lambda observation: 0))


def test_a_users_own_loop_is_an_agent_and_leaves_no_thread_behind():
    def loop(env, steps=99):
        observation, _ = env.reset()
        for _ in range(steps):
            observation, *_ = env.step((observation["weight"].repeat(3) * 1e4).astype(int) % 2)
            seen.append(env.unwrapped.links)

    gc.collect()
    threads, seen = threading.active_count(), []
    for seed in SEEDS:
        env = make()
        env.unwrapped.np_random = np.random.default_rng(seed)
        loop(env, CELL["n_intervals"] - 1)
    expected = list(seen)
    assert as_agent(agent_from_loop(loop)) == expected
    assert threading.active_count() <= threads
    with pytest.raises(InputError, match="returned after 2 intervals"):
        as_agent(agent_from_loop(lambda env: loop(env, 2)))
    with pytest.raises(ZeroDivisionError):
        as_agent(agent_from_loop(lambda env: 1 / 0))


def ways_in(model, name, tmp_path):
    """Make agents of a model with its live environment, with given wrappers, and from a zip."""
    model.save(tmp_path / "model.zip")
    return [
        agent_from_model(model),
        agent_from_model(model, *SET_UPS[name][1:]),
        load_trained(tmp_path / "model.zip", allow_pickle=True),
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("plain", TRAFFIC),
        ("flattened", TRAFFIC | {"initial_users": 9}),
        ("flattened", SET_UP),
        ("scores", TRAFFIC),
        ("user by user", TRAFFIC),
        ("user by user", SET_UP),
    ],
)
def test_a_model_trained_with_traffic_acts_as_in_its_loop_and_needs_a_cell_with_it(name, cell, tmp_path):
    model = trained(name, **cell)
    expected = own_loop(model)
    for agent in ways_in(model, name, tmp_path):
        assert as_agent(agent, **cell) == expected
        if cell is SET_UP:
            with pytest.raises(InputError, match=r"needs the .*link_setup_s"):
                as_agent(agent)
            continue
        with pytest.raises(InputError, match=r"needs the .*traffic"):
            as_agent(agent, **SET_UP)
        with pytest.raises(InputError, match=r"needs the .*deadline_s"):
            as_agent(agent, **cell | {"deadline_s": 6})


@pytest.mark.parametrize("name", ["plain", "flattened", "user by user"])
def test_a_model_trained_without_traffic_is_not_shown_its_keys(name, tmp_path):
    model = trained(name)
    expected = own_loop(model)  # Traffic changes none of the keys that it sees.
    for agent in ways_in(model, name, tmp_path):
        assert as_agent(agent, traffic="files", link_setup_s=2) == expected


@pytest.mark.parametrize(
    ("name", "rest"), [("plain", {}), ("flattened", TRAFFIC), ("user by user", {"initial_users": 9})]
)
def test_a_model_trained_on_several_sites_acts_as_in_its_loop_and_needs_them(name, rest, tmp_path):
    model = trained(name, **SITES | rest)
    expected = own_loop(model)
    for agent in ways_in(model, name, tmp_path):
        assert as_agent(agent, **SITES | rest) == expected
        with pytest.raises(InputError, match=r"needs the .*n_sites"):
            as_agent(agent, **rest)


def test_a_model_trained_on_one_site_is_not_shown_the_keys_of_several(tmp_path):
    model = trained("flattened")
    decisions = [as_agent(agent, **SITES) for agent in ways_in(model, "flattened", tmp_path)]
    assert any(decisions[0])
    assert all(each == decisions[0] for each in decisions)


def test_statistics_and_frames_of_a_cell_with_traffic_come_along_or_are_asked_for(tmp_path):
    venv = VecNormalize(stacked(SB3VecEnv(n_envs=2, **CELL | TRAFFIC)))
    model = PPO("MultiInputPolicy", venv, n_steps=4, batch_size=8, n_epochs=1, seed=0).learn(8)
    venv.save(statistics := tmp_path / "statistics.pkl")
    agent, venv.env_method = agent_from_model(model), lambda *_: None
    assert as_agent(agent, **TRAFFIC) == own_loop(model)
    given = agent_from_model(model, vec_wrappers=[stacked, lambda venv: VecNormalize.load(statistics, venv)])
    assert as_agent(given, **TRAFFIC) == own_loop(model)
    with pytest.raises(InputError, match="its wrappers do not fit"):
        as_agent(given)
    PPO("MlpPolicy", stacked(DummyVecEnv([lambda: make(flat, **TRAFFIC)]))).save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="such as stacked frames"):
        as_agent(load_trained(tmp_path / "model.zip", allow_pickle=True), **TRAFFIC)


def test_a_model_for_one_user_is_refused_by_a_cell_with_other_keys(tmp_path):
    model = PPO("MlpPolicy", OneUser(max_neighbours=4, **SET_UP), seed=0)
    agent = agent_from_user_policy(model)
    assert any(as_agent(agent, max_neighbours=4, **SET_UP))
    with pytest.raises(InputError, match=r"shape \(80,\)"):
        as_agent(agent, max_neighbours=4)
    with pytest.raises(InputError, match="trained on 17 choices, and a user has 23"):
        as_agent(agent, max_neighbours=6)  # That cell's observation is just as long.
    model.save(tmp_path / "model.zip")
    with pytest.raises(InputError, match="agent_from_user_policy"):
        as_agent(load_trained(tmp_path / "model.zip", allow_pickle=True), max_neighbours=4, **SET_UP)


def test_a_plain_policy_is_told_which_keys_the_cell_lacks():
    def by_backlog(observation):
        return (observation["uplink_backlog"][1::2] > 0).repeat(3)

    assert len({str(links) for links in as_agent(agent_from_policy(by_backlog), **TRAFFIC)}) > 3
    with pytest.raises(InputError, match="reads 'uplink_backlog', which this cell does not show"):
        as_agent(agent_from_policy(by_backlog), **SET_UP)
    with pytest.raises(InputError, match=r"needs the .*deadline_s"):
        as_agent(agent_from_policy(by_backlog, env=make(**TRAFFIC)), traffic="files")
    with pytest.raises(InputError, match="reads 'same_site'"):
        as_agent(agent_from_policy(lambda observation: observation["same_site"]))
    with pytest.raises(KeyError, match="uplink_backlog"):  # The user's own mapping raises this.
        as_agent(agent_from_policy(lambda observation: {}["uplink_backlog"]), **TRAFFIC)
    env = make(flat, **TRAFFIC)
    network = Network(env.observation_space.shape[0], env.action_space.nvec)
    with pytest.raises(RuntimeError, match="It may need the n_users"):
        as_agent(agent_from_policy(network, flat))


@pytest.mark.parametrize(
    "cell",
    [
        SET_UP,
        TRAFFIC | {"mean_stay_s": 6, "arrival_rate_per_s": 5, "mean_flow_s": 8},
        TRAFFIC | {"reward": lambda problem, outcome: outcome.traffic.lost_bits.sum()},
    ],
    ids=["set-up", "flows that end", "own reward"],
)
def test_a_loop_gets_the_observations_rewards_and_infos_of_the_real_environment(cell):
    def loop(env, seed=None):
        seen.append(env.reset(seed=seed))
        for step in range(99):
            result = env.step((np.arange(30) + step // 2) ** 2 % 7 % env.action_space.nvec)
            traffic = env.unwrapped.outcome.traffic
            seen.append((result[0], result[1], result[4], traffic and vars(traffic)))
            if step == 4 and seed is not None:
                return

    seen = []
    loop(make(**cell), seed=0)
    expected, seen = seen, []
    agent, env = agent_from_loop(loop), make(**cell).unwrapped
    env.reset(seed=0)
    for _ in range(6):
        env.step(env.action_for(decide(agent, env.problem(), np.random.default_rng(0)).allocation))
    np.testing.assert_equal(seen, expected)
