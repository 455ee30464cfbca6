"""The keys of set-up, traffic and sites, where a policy's training and the cell before it differ.

Keys that the policy never saw are hidden from it. Keys that it saw and the cell lacks are an error.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from gymnasium import spaces

from mpd2d_env import Config, InputError
from mpd2d_env.settings.limits import MAX_AGES
from mpd2d_env.spaces import ExtraKeys, Layout

SpaceWith = Callable[[ExtraKeys], spaces.Space[Any]]  # what a policy would see under its wrappers
_OF_TRAFFIC = Layout(1, 1, False, True, 1).columns.keys() - Layout(1, 1, False).columns.keys()
_OF_SITES = Layout(1, 1, False, has_sites=True).columns.keys() - Layout(1, 1, False).columns.keys()
_NEEDS_SITES = "and the cell has one site; set n_sites or sites"


def in_words(keys: ExtraKeys) -> str:
    if keys.n_ages:
        return f"traffic=files with D={keys.n_ages}"
    return "link_setup_s above 0 and no traffic" if keys.set_up else "neither traffic nor link_setup_s"


def cell_in_words(config: Config) -> str:
    traffic, sites = in_words(ExtraKeys.of(config)), ", several sites" if config.has_sites else ""
    return f"n_users={config.n_users}, max_neighbours={config.max_neighbours}{sites} and {traffic}"


def check_keys(trained: ExtraKeys, config: Config) -> None:
    """Refuse a cell that cannot show what the policy saw. Every cell can show `present`."""
    shown = ExtraKeys.of(config)
    if trained.n_ages not in (0, shown.n_ages):
        raise InputError(
            f"this agent sees backlogs, as under {in_words(trained)}, and the cell has {in_words(shown)}; "
            f"set traffic=files and deadline_s={trained.n_ages * config.interval_s:g}"
        )
    if trained.set_up and not shown.set_up:
        raise InputError(
            f"this agent sees velocities and the links that were on, and the cell has {in_words(shown)}; "
            "set link_setup_s as in training"
        )
    if trained.sites and not shown.sites:
        raise InputError(f"this agent sees the users' serving sites, {_NEEDS_SITES}")


def keys_behind(seen: spaces.Space[Any], space_with: SpaceWith, likeliest: ExtraKeys) -> ExtraKeys | None:
    """The keys that give the space of training, which only trials can tell. None if there are none."""
    for keys in _worth_trying(seen, space_with, likeliest):
        with contextlib.suppress(Exception):  # of wrappers that do not fit these keys
            if space_with(keys) == seen:
                return keys
    return None


def _worth_trying(seen: spaces.Space[Any], space_with: SpaceWith, first: ExtraKeys) -> Iterator[ExtraKeys]:
    both_ways = list(itertools.product([first.sites, not first.sites], [first.present, not first.present]))
    for set_up, n_ages in dict.fromkeys([(first.set_up, first.n_ages), (False, 0), (True, 0)]):
        yield from (ExtraKeys(present, set_up, n_ages, sites) for sites, present in both_ways)
    for sites, present in both_ways:
        try:  # an observation grows by the same amount with every age
            one, two = (spaces.flatdim(space_with(ExtraKeys(present, True, ages, sites))) for ages in (1, 2))
            n_ages = 1 + (spaces.flatdim(seen) - one) // (two - one)
        except Exception:  # of wrappers that do not fit, or that keep no backlog
            continue
        if 1 <= n_ages <= MAX_AGES:
            yield ExtraKeys(present, True, n_ages, sites)


def explained(error: BaseException, config: Config) -> BaseException:
    """What a policy raised, with the cell's keys named where they are the likely cause."""
    key = error.args[0] if isinstance(error, KeyError) and error.args else None
    lacking = (_OF_TRAFFIC | _OF_SITES) - Layout(1, 1, *ExtraKeys.of(config)).columns.keys()
    if isinstance(key, str) and key in lacking:
        of_traffic = (
            f"which a cell with {in_words(ExtraKeys.of(config))} does not show; "
            "set traffic and link_setup_s as in training"
        )
        refusal = InputError(f"this agent reads {key!r}, {_NEEDS_SITES if key in _OF_SITES else of_traffic}")
        refusal.__cause__ = error
        return refusal
    if not isinstance(error, InputError) and any(word in str(error) for word in ("shape", "size")):
        error.add_note(f"The cell has {cell_in_words(config)}. A policy may need those of its training.")
    return error
