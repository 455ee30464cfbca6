"""Nothing that a local or central agent is handed reveals the fading of the coming step."""

import gc
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest

from mpd2d_baselines.spectrum import Local
from mpd2d_env import UserVectorEnv
from mpd2d_env.parallel import parallel_env
from mpd2d_env.spectrum import fading
from mpd2d_experiments import evaluate
from tests.spectrum.test_model import started

ID = "MPD2D-Spectrum-v0"
SEEN = []


def other_fading_from(monkeypatch, step):
    """Have the fading take another course from this step on, counted from 1."""
    advance = fading.Rayleigh.advance

    def diverted(self):
        self.count = getattr(self, "count", 0) + 1
        if self.count == step:
            self._draws = {
                cell: (np.random.default_rng(99), count) for cell, (_, count) in self._draws.items()
            }
        advance(self)

    monkeypatch.setattr(fading.Rayleigh, "advance", diverted)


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
    assert not any(isinstance(each, gym.Env | np.random.Generator | fading.NoFading) for each in handed)
    assert not any(np.shares_memory(one, other) for one in arrays for other in secret)


def spy(problem, rng):
    of_numpy = np.random.get_state()[1][0]  # noqa: NPY002
    SEEN.append([*np.ravel(rng.bit_generator.seed_seq.entropy), of_numpy, random.getstate()[1][1]])
    return problem.last_choices


def test_no_generator_that_an_agent_can_reach_has_the_episodes_seed():
    SEEN.clear()
    evaluate(
        [f"{__name__}:spy"], ID, episodes=2, seed=4242, parameters={"n_steps": 1}, optimum_every=0, jobs=0
    )
    assert not {4242, 4243, *(random.Random(seed).getstate()[1][1] for seed in (4242, 4243))} & {
        *np.ravel(SEEN)
    }
    assert SEEN[0] != SEEN[1]


def test_local_decides_each_pair_by_its_own_observation():
    env = started()
    env.step(env.action_space.sample())
    problem, other = env.problem(), started(1).problem()
    other.local_observations[3] = problem.local_observations[3]
    ours, theirs = (Local()(each, np.random.default_rng(0)) for each in (problem, other))
    assert (ours[3] == theirs[3]).all()
    assert (ours != theirs).any()
