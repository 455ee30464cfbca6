"""This module compares the observation keys that a policy was trained on with those of the present cell.

Link set-up, traffic, several sites and `extended_view` each add keys to the observation. Keys that the policy
never saw are hidden from it. If it saw keys that the cell lacks, that is an error.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

from gymnasium import spaces

from mpd2d_env import Config, InputError
from mpd2d_env.settings.base import MAX_AGES
from mpd2d_env.spaces import ExtraKeys, Layout

# Such a function gives the space that a policy would see under its wrappers.
SpaceWith = Callable[[ExtraKeys], spaces.Space[Any]]
_OF_TRAFFIC = Layout(1, 1, False, True, 1).columns.keys() - Layout(1, 1, False).columns.keys()
_OF_SITES = Layout(1, 1, False, has_sites=True).columns.keys() - Layout(1, 1, False).columns.keys()
_OF_CAPACITIES = Layout(1, 1, False, has_capacities=True).columns.keys() - Layout(1, 1, False).columns.keys()
_NEEDS_SITES = "and the cell has one site; set n_sites or sites"
_NEEDS_CAPACITIES = "and the cell does not show capacities; set extended_view=true"


def in_words(keys: ExtraKeys) -> str:
    if keys.n_ages:
        return f"traffic=files with D={keys.n_ages}"
    return "link_setup_s above 0 and no traffic" if keys.set_up else "neither traffic nor link_setup_s"


def cell_in_words(config: Any) -> str:
    if not isinstance(config, Config):
        sizes = [f"{name}={value}" for name, value in config or () if name.startswith(("n_", "power"))]
        return ", ".join(sizes) or "these gains"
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
    if trained.capacities and not shown.capacities:
        raise InputError(f"this agent sees the links' capacities, {_NEEDS_CAPACITIES}")


def keys_behind(seen: spaces.Space[Any], space_with: SpaceWith, likeliest: ExtraKeys) -> ExtraKeys | None:
    """Find by trial the extra keys that give the space `seen` in training, or return None if none do."""
    for keys in _worth_trying(seen, space_with, likeliest):
        with contextlib.suppress(Exception):  # Wrappers that do not fit these keys can raise anything.
            if space_with(keys) == seen:
                return keys
    return None


def _worth_trying(seen: spaces.Space[Any], space_with: SpaceWith, first: ExtraKeys) -> Iterator[ExtraKeys]:
    both_ways = list(
        itertools.product(*([on, not on] for on in (first.capacities, first.sites, first.present)))
    )
    for set_up, n_ages in dict.fromkeys([(first.set_up, first.n_ages), (False, 0), (True, 0)]):
        yield from (
            ExtraKeys(present, set_up, n_ages, sites, capacities) for capacities, sites, present in both_ways
        )
    for capacities, sites, present in both_ways:
        keys = ExtraKeys(present, True, 0, sites, capacities)
        try:  # An observation grows by the same amount with every age of a backlog.
            one, two = (spaces.flatdim(space_with(keys._replace(n_ages=ages))) for ages in (1, 2))
            n_ages = 1 + (spaces.flatdim(seen) - one) // (two - one)
        except Exception:  # The wrappers do not fit these keys, or they drop the backlogs.
            continue
        if 1 <= n_ages <= MAX_AGES:
            yield keys._replace(n_ages=n_ages)


def explained(error: BaseException, config: Config) -> BaseException:
    """Return the error that a policy raised, naming the cell's keys if they are the likely cause."""
    key = error.args[0] if isinstance(error, KeyError) and error.args else None
    lacking = (_OF_TRAFFIC | _OF_SITES | _OF_CAPACITIES) - Layout(1, 1, *ExtraKeys.of(config)).columns.keys()
    if isinstance(key, str) and key in lacking:
        of_traffic = (
            f"which a cell with {in_words(ExtraKeys.of(config))} does not show; "
            "set traffic and link_setup_s as in training"
        )
        need = (
            _NEEDS_SITES if key in _OF_SITES else _NEEDS_CAPACITIES if key in _OF_CAPACITIES else of_traffic
        )
        refusal = InputError(f"this agent reads {key!r}, {need}")
        refusal.__cause__ = error
        return refusal
    if not isinstance(error, InputError) and any(word in str(error) for word in ("shape", "size")):
        error.add_note(f"The cell has {cell_in_words(config)}. A policy may need those of its training.")
    return error
