"""Whether a user's subclass of `MPD2DEnv` shows a policy what the plain environment would."""

import contextlib
import copy

import numpy as np

from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_env import InputError, MPD2DEnv

MOST_STEPS = 50
_OF_THE_CELL = ("reset", "step", "action_masks", "problem")


def check_behaves_plainly(cell: MPD2DEnv) -> None:
    """Refuse a subclass that changes observations, masks or actions, since no stand-in would do the same.

    A copy plays an episode to find out. It may count its steps, log, choose its seeds or change the reward.
    """
    kind = type(cell)
    if kind is StandIn or all(getattr(kind, name) is getattr(MPD2DEnv, name) for name in _OF_THE_CELL):
        return
    try:
        changed = _first_change(_copy_of(cell))
    except Exception as error:  # whatever the user's methods raise
        changed = f"a trial episode ({type(error).__name__}: {error})"
    if changed:
        raise InputError(
            f"env: {changed} of the subclass {kind.__name__} cannot be reproduced; pass what it does to "
            "observations, masks and actions as wrappers=, or wrappers=[] if that is nothing"
        )


def _copy_of(cell: MPD2DEnv) -> MPD2DEnv:
    """The copy shares only what cannot be copied, such as an open file."""
    trial = copy.copy(cell)
    for name, value in vars(cell).items():
        with contextlib.suppress(Exception):
            vars(trial)[name] = copy.deepcopy(value, {id(cell): trial})
    return trial


def _first_change(cell: MPD2DEnv) -> str | None:
    """The first method that gives something else than the cell's own problem says."""
    rng, plain = np.random.default_rng(0), StandIn(cell.config)
    if (cell.observation_space, cell.action_space) != (plain.observation_space, plain.action_space):
        return "the spaces"
    method, observation, has_ended = "the reset()", cell.reset(seed=0)[0], False
    for _ in range(MOST_STEPS):
        problem = MPD2DEnv.problem(cell)
        seen = problem.observation()
        if not _are_equal(observation, seen):
            return method
        if not np.array_equal(cell.action_masks(), problem.action_masks()):
            return "the action_masks()"
        if not _are_equal(cell.problem().observation(), seen):
            return "the problem()"
        if has_ended:
            break
        action = problem.action_for(problem.repair(rng.random(problem.n_links) < rng.random()))
        observation, _, terminated, truncated, _ = cell.step(action.copy())
        method, has_ended, outcome = "the step()", terminated or truncated, MPD2DEnv.last_outcome(cell)
        is_one_step = MPD2DEnv.problem(cell).interval == problem.interval + 1
        if not (is_one_step and outcome and outcome.links == problem.links(problem.requested_by(action))):
            return method
    return None


def _are_equal(given: object, plain: dict[str, np.ndarray]) -> bool:
    is_alike = isinstance(given, dict) and given.keys() == plain.keys()
    return is_alike and all(np.allclose(given[key], plain[key], 0, 1e-6) for key in plain)  # type: ignore[index]
