"""Nothing that a local or central agent is handed reveals the fading of the coming step."""

import gc
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_agents import agent_from_shared_policy, agent_from_user_policy
from mpd2d_baselines import decide
from mpd2d_baselines.spectrum import Local
from mpd2d_env import InputError, UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.spectrum import LocalView
from mpd2d_env.spectrum.network import NoFading, Rayleigh
from mpd2d_experiments import evaluate
from tests.spectrum.test_model import started

ID = "MPD2D-Spectrum-v0"
SEEN = []


def other_fading_from(monkeypatch, step):
    """Have the fading take another course from this step on, counted from 1."""
    advance = Rayleigh.advance

    def diverted(self):
        self.count = getattr(self, "count", 0) + 1
        if self.count == step:
            self._draws = {
                cell: (np.random.default_rng(99), count) for cell, (_, count) in self._draws.items()
            }
        advance(self)

    monkeypatch.setattr(Rayleigh, "advance", diverted)


def handed_out(delay):
    """Return all that agents get before the fourth step, and then that step's true gains."""
    env, pairs = started(csi_delay_steps=delay), parallel_env(ID, csi_delay_steps=delay)
    shared = UserVectorEnv(ID, csi_delay_steps=delay)
    pairs.reset(seed=0), shared.reset(seed=0)
    for _ in range(3):
        returned = (
            env.step(np.arange(12)),
            pairs.step(dict.fromkeys(pairs.agents, 2)),
            shared.step(np.ones((12, 1))),
        )
    return pickle.dumps((returned, env.problem(), env.outcome, pairs.state())), env.true_problem().known_gains


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_only_perfect_knowledge_follows_a_change_of_the_coming_fading(monkeypatch, delay):
    usual, true = handed_out(delay)
    other_fading_from(monkeypatch, 3)
    changed, other = handed_out(delay)
    assert (true != other).all()
    assert (usual == changed) == (delay > 0)


def test_a_problem_leads_neither_to_the_environment_nor_to_its_arrays():
    def reachable(root):
        found, left = {}, [root]
        while left:
            if id(each := left.pop()) not in found and not (callable(each) or isinstance(each, type(gc))):
                found[id(each)] = each
                left += [*gc.get_referents(each), getattr(each, "base", None)]
        return found.values()

    env = started()
    env.step(env.action_space.sample())
    handed = list(reachable(env.problem()))
    secret = [each for each in reachable(env._batch._fading) if isinstance(each, np.ndarray)]
    arrays = [each for each in handed if isinstance(each, np.ndarray)]
    assert len(arrays) > 5 and len(secret) > 5  # noqa: PT018
    assert not any(isinstance(each, gym.Env | np.random.Generator | NoFading) for each in handed)
    assert not any(np.shares_memory(one, other) for one in arrays for other in secret)


def spy(problem, rng):
    of_numpy = np.random.get_state()[1][0]  # noqa: NPY002
    SEEN.append([*np.ravel(rng.bit_generator.seed_seq.entropy), of_numpy, random.getstate()[1][1]])
    return problem.legacy() if hasattr(problem, "legacy") else problem.last_choices


@pytest.mark.parametrize(("env", "length"), [(ID, "n_steps"), ("MPD2D-Traffic-v0", "n_intervals")])
def test_no_generator_that_an_agent_can_reach_has_the_episodes_seed(env, length):
    SEEN.clear()
    evaluate([f"{__name__}:spy"], env, episodes=2, seed=4242, parameters={length: 1}, optimum_every=0, jobs=0)
    assert not {4242, 4243, *(random.Random(seed).getstate()[1][1] for seed in (4242, 4243))} & {
        *np.ravel(SEEN)
    }
    assert SEEN[0] != SEEN[1]


def evaluated(agents):
    return evaluate(agents, ID, episodes=1, parameters={"n_steps": 8}, optimum_every=0, jobs=0)


def scribbling(knowledge):
    def agent(problem, rng):
        answer = Local()(problem, rng)
        radio = problem.radio
        arrays = [radio.by_entry, radio.fixed, radio.power_levels_w, problem.local_observations]
        if knowledge != "local":
            arrays += [problem.weights, *(problem.last.standing if problem.last else ())]
        for array in arrays:
            array *= 3
        return answer

    agent.knowledge = knowledge
    return agent


@pytest.mark.parametrize("knowledge", ["local", "central", "clairvoyant"])
def test_an_agent_that_writes_over_its_problem_changes_no_score(knowledge):
    summary = evaluated({"messy": scribbling(knowledge), "tidy": lambda p, rng: Local()(p, rng)}).summary
    assert summary["geomean_mbps"][0] == summary["geomean_mbps"][1]
    env = started()
    problem, action, z = env.problem(), np.arange(12), env.true_problem().objective(env.radio.by_entry[:12])
    assert problem.objective(decide(scribbling(knowledge), problem, None).allocation) == problem.objective(
        Local()(problem, None)
    )
    scribbling(knowledge)(problem, None)
    assert env.step(action)[4]["objective"] == pytest.approx(z)


@pytest.mark.parametrize("name", ["known_gains", "expected_gains", "mean_gains", "weights", "last", "ends_m"])
def test_an_agent_that_says_it_is_local_cannot_read_more(name):
    class Peeking(Local):
        def __call__(self, problem, rng):
            getattr(problem, name)
            return super().__call__(problem, rng)

    with pytest.raises(InputError, match=f'is given no {name}.*knowledge = "central"'):
        evaluated([Peeking()])
    assert evaluated([Peeking(knowledge="central")]).summary["knowledge"][0] == "central"


def by_own_row(rows):
    return 1 + 3 * (rows[:, :1] > rows[:, 13:14])


def by_the_mean_row(rows):
    return 1 + 3 * (rows[:, :1] > rows[:, :1].mean())


class SaysCentral:
    knowledge = "central"

    def __call__(self, rows):
        return by_own_row(rows)


class RemembersItsNeighbour:
    def reset(self):
        self.before = np.zeros((12, 1))

    def __call__(self, rows):
        actions, self.before = 1 + 3 * (rows[:, :1] > self.before), np.roll(rows[:, :1], 1, axis=0)
        return actions


class Explorer(Local):
    """Only a pair that did badly draws, so one pair's observation shifts the draws of those after it."""

    def __call__(self, problem, rng):
        choices = super().__call__(problem, rng)
        for pair in np.flatnonzero(LocalView.of(problem.local_observations).last_efficiency < 5):
            choices[pair] = rng.integers(problem.n_subchannels), problem.power_levels_w[-1]
        return choices


@pytest.mark.filterwarnings("ignore:.*counts as central")
def test_only_an_agent_whose_answer_for_a_pair_ignores_the_other_rows_is_local():
    policies = {
        "own": by_own_row,
        "mean": by_the_mean_row,
        "says": SaysCentral(),
        "memory": RemembersItsNeighbour(),
    }
    agents = {name: agent_from_shared_policy(policy) for name, policy in policies.items()}
    agents |= {"explorer": Explorer(), "each": agent_from_user_policy(lambda row: int(row[0] > row[1]))}
    evaluation = evaluated(agents)
    knowledge = evaluation.summary.set_index("agent")["knowledge"]
    assert knowledge.index[knowledge == "local"].tolist() == ["own", "explorer", "each"]
    assert [note.split()[0] for note in evaluation.notes] == ["mean", "memory"]
    assert not evaluation.failures


def test_local_decides_each_pair_by_its_own_observation():
    env = started()
    env.step(env.action_space.sample())
    problem, other = env.problem(), started(1).problem()
    other.local_observations[3] = problem.local_observations[3]
    ours, theirs = (Local()(each, np.random.default_rng(0)) for each in (problem, other))
    assert (ours[3] == theirs[3]).all()
    assert (ours != theirs).any()


class Annealer:
    """It searches over all pairs, and how much it draws depends on what it finds."""

    knowledge = "local"

    def __call__(self, problem, rng):
        worth, chosen = problem.local_observations[:, : problem.n_subchannels], np.zeros(problem.n_pairs, int)
        for _ in range(200):
            pair, other = rng.integers(problem.n_pairs), rng.integers(problem.n_subchannels)
            crowd = np.bincount(chosen, minlength=problem.n_subchannels)
            gain = 50 * (worth[pair, other] - worth[pair, chosen[pair]]) + crowd[chosen[pair]] - crowd[other]
            if gain > 0 or rng.random() < np.exp(gain):
                chosen[pair] = other
        return np.column_stack([chosen, np.full(problem.n_pairs, problem.power_levels_w[0])])


@pytest.mark.filterwarnings("ignore:.*counts as central")
def test_a_central_agent_is_found_out_if_its_draws_shift_or_every_episode_is_the_same():
    layout = {"layout": 10 ** np.random.default_rng(0).uniform(-11, -6, (8, 8)), "fading": "none"}
    for agent, cell in ((Annealer(), {}), (agent_from_shared_policy(by_the_mean_row), layout)):
        summary = evaluate(
            {"mine": agent},
            "MPD2D-Spectrum-v0",
            parameters=cell | {"n_steps": 3},
            episodes=1,
            optimum_every=0,
            jobs=0,
        ).summary
        assert summary["knowledge"].tolist() == ["central"]
