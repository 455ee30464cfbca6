"""What an earlier release stored is brought up to date here, as it is loaded.

Runs and suites store only the parameters that differ from their id's, and 2.0 corrected some defaults.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from mpd2d_env.errors import InputError
from mpd2d_env.families import MODE_SELECTION, SPECTRUM, config_for, stored_id
from mpd2d_env.spectrum.parameters import names_a_file

_BOARD_FIELDS = ("env", "episodes", "time_limit_s", "agents", "parameters", "rival")


def former_defaults(
    env_id: str, parameters: Mapping[str, Any], variants: Sequence[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Return the parameters to add so that a cell from before 2.0, and its variants, stay as they were."""
    family, of_the_id = stored_id(env_id)
    former: dict[str, Any] = {"reward": "dema"} if family is SPECTRUM else {}
    if family is SPECTRUM and names_a_file(parameters.get("layout")):  # Nothing followed from its arrays.
        former |= {name: of_the_id.get(name, count) for name, count in (("n_pairs", 12), ("n_uplinks", 4))}
    if of_the_id is MODE_SELECTION.ids["MPD2D-City-v0"]:
        former["wifi_range_m"] = 30.0
    for changes in ({}, *variants) if family in (MODE_SELECTION, SPECTRUM) else ():
        own = {**former, **parameters, **changes}
        config = config_for(env_id.rpartition(":")[2], own | {"allow_unusual": True})
        if config.mistakes({**of_the_id, **own}):
            former["allow_unusual"] = True
        if "satisfaction_floor_bits" not in config.model_fields_set and getattr(config, "can_starve", False):
            former["satisfaction_floor_bits"] = 1e4
    return {name: value for name, value in former.items() if name not in parameters}


def migrated_board(board: Any) -> Any:
    """Return a stored table of the leaderboard. Those of suite 1.0 and before it start at the seed 0."""
    if isinstance(board, list) and len(board) <= len(_BOARD_FIELDS):
        board = dict(zip(_BOARD_FIELDS, board, strict=False))
    if not isinstance(board, dict) or "first_seed" in board:
        return board
    try:
        former = former_defaults(str(board.get("env")), board.get("parameters", {}))
    except (InputError, TypeError):  # Its tables can be shown even if its cell cannot be made.
        former = {}
    return board | {"first_seed": 0, "former_defaults": former}


def migrated_guide(tensors: Mapping[str, Any]) -> dict[str, Any]:
    """Return the weights or the checkpoint of a guide without the three corrections of its hops' outputs.

    Only their layer has six rows. A checkpoint that had them loses its optimisers' momentum.
    """
    if all(each.shape[:1] != (6,) for each in tensors.values()):
        return dict(tensors)
    weights = {name: each for name, each in tensors.items() if "/weights/" in name or "/" not in name}
    return {name: each[:3] if each.shape[:1] == (6,) else each for name, each in weights.items()}


def migrated_run(run: Mapping[str, Any]) -> dict[str, Any]:
    """Return the content of a run.json of version 1, with the former defaults among its parameters."""
    own = dict(run)
    if own.get("algorithm") == "ppo" and own.get("steps") == 0:  # A graph policy took no step of it.
        own["algorithm"] = None
    if isinstance(parameters := own.get("parameters"), dict):
        own["parameters"] = former_defaults(str(own.get("env")), parameters, own.get("mix", ())) | parameters
    return own
