"""This module checks that a user's subclass of `MPD2DEnv` shows a policy what `MPD2DEnv` itself would."""

import contextlib
import copy

import numpy as np

from mpd2d_agents.imported.copying import copy_replacing
from mpd2d_agents.imported.stand_in import StandIn
from mpd2d_env import InputError, MPD2DEnv

MOST_STEPS = 50
_OF_THE_CELL = ("reset", "step", "action_masks", "problem")
_ADVICE = (
    "If the subclass changes observations, masks or actions, pass wrappers that do the same as wrappers=; "
    "if it does not, pass wrappers=[]"
)


def check_behaves_plainly(cell: MPD2DEnv) -> None:
    """Refuse a subclass that changes observations, masks or actions, since the stand-in would not do so.

    A copy of the environment plays a trial episode to find out. The subclass is free to count its steps, to
    write logs, to choose its seeds and to change the reward.
    """
    kind = type(cell)
    if kind is StandIn or all(getattr(kind, name) is getattr(MPD2DEnv, name) for name in _OF_THE_CELL):
        return
    try:
        changed = _first_change(_copy_of(cell))
    except Exception as error:  # The user's methods can raise anything.
        raise InputError(
            "env: an agent plays in a plain MPD2DEnv, so a copy of the subclass "
            f"{kind.__name__} was run for one episode to check that it behaves like one, and the copy raised "
            f"{type(error).__name__}: {error}. {_ADVICE}"
        ) from error
    if changed:
        raise InputError(
            f"env: an agent plays in a plain MPD2DEnv, and {changed} of the subclass {kind.__name__} would "
            f"give the policy something else. {_ADVICE}"
        )


def _copy_of(cell: MPD2DEnv) -> MPD2DEnv:
    """Return a copy whose files discard what it writes. It shares what cannot be copied, such as a lock."""
    trial = copy.copy(cell)
    for name, value in vars(cell).items():
        with contextlib.suppress(Exception):
            vars(trial)[name] = copy_replacing(value, cell, trial, shares_classes=True)
    return trial


def _first_change(cell: MPD2DEnv) -> str | None:
    """Play an episode, and name the first part of the subclass that disagrees with the cell's own problem."""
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
