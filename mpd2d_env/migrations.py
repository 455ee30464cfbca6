"""Brings what an earlier release stored up to date, as it is loaded. No other module knows of such a release.

Each function takes plain values as a file has them, and leaves those of today's format as they are.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from mpd2d_env.errors import InputError
from mpd2d_env.families import stored_id
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM
from mpd2d_env.spaces import ExtraKeys, keys_in
from mpd2d_env.spectrum.parameters import names_a_file
from mpd2d_env.tasks import config_for

_BOARD_FIELDS = ("env", "episodes", "time_limit_s", "agents", "parameters", "rival")
_CARD_SIZES = ("n_users", "max_neighbours", "has_absences", "has_set_up", "n_ages", "has_sites")


def migrated_run(run: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run.json. It lacks the parameters at their id's defaults, of which 2.0 corrected some."""
    own = dict(run)
    if own.get("format") != "mpd2d-training/1":
        return own
    if own.get("algorithm") == "ppo" and own.get("steps") == 0:  # A graph policy took no step of it.
        own["algorithm"] = None
    if isinstance(parameters := own.get("parameters"), dict):
        own["parameters"] = former_defaults(str(own.get("env")), parameters, own.get("mix", ())) | parameters
    return own | {"format": "mpd2d-training/2"}


def former_options(run: Mapping[str, Any], typed: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that the command which began a run needs today, beside those that were `typed`."""
    if run.get("format") != "mpd2d-training/1":
        return {}
    former = {"policy": "shared", "algorithm": "maskable-ppo"}  # They were the defaults in more cells.
    kept: dict[str, Any] = {
        name: own for name, own in former.items() if name not in typed and run.get(name) == own
    }
    if typed.get("parameters", {}) == run.get("parameters") != (whole := migrated_run(run).get("parameters")):
        kept["parameters"] = whole
    return kept


def migrated_card(card: Mapping[str, Any], run: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return an agent's card, given the run.json beside it, which alone used to name the data of training."""
    own = dict(card)
    if own.get("format") in ("mpd2d-agent/1", "mpd2d-agent/2"):
        own |= {"env": "MPD2D-v0", "parameters": {name: own.pop(name) for name in _CARD_SIZES if name in own}}
    elif own.get("format") != "mpd2d-recipe-agent/1":
        return own
    digests = [run[key] for key in ("trace_sha256", "layout_sha256") if run and key in run]
    return own | {"format": "mpd2d-agent/3", "trained_on": own.get("trained_on") or digests}


def migrated_weights(
    policy: str, parameters: Mapping[str, Any], tensors: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a card's parameters, and the agent's weights or its run's checkpoint."""
    own, weights = dict(parameters), dict(tensors)
    first_layer = weights.get("mlp_extractor.policy_net.0.weight")
    if policy == "mlp" and "extended_view" not in own and first_layer is not None:  # Only the width says so.
        n_users, slots, present, set_up, n_ages, sites = (own.get(name, 0) for name in _CARD_SIZES)
        keys = keys_in(n_users, slots, ExtraKeys(present, set_up, n_ages, sites, True))
        own["extended_view"] = first_layer.shape[1:] == (
            sum(size for key, _, size in keys if present or key != "present"),
        )
    # A guide had three more outputs, in the only layer of six rows. Its checkpoint loses the momentum.
    if policy == "guide" and any(each.shape[:1] == (6,) for each in weights.values()):
        kept = {name: each for name, each in weights.items() if "/weights/" in name or "/" not in name}
        weights = {name: each[:3] if each.shape[:1] == (6,) else each for name, each in kept.items()}
    return own, weights


def migrated_experiment(experiment: Mapping[str, Any]) -> dict[str, Any]:
    """Return the description in an experiment.json."""
    of_a_leaderboard = {"samples": 64, "by_parts": False, "suite_version": "1.0"}
    return (of_a_leaderboard if experiment.get("command") == "leaderboard" else {}) | dict(experiment)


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


def former_defaults(
    env_id: str, parameters: Mapping[str, Any], variants: Sequence[Mapping[str, Any]] = ()
) -> dict[str, Any]:
    """Return the parameters to add so that a cell from before 2.0, and its variants, stay as they were."""
    family, of_the_id = stored_id(env_id)
    former: dict[str, Any] = {"reward": "dema"} if family is SPECTRUM else {}
    if family is SPECTRUM and names_a_file(parameters.get("layout")):  # Nothing followed from its arrays.
        former |= {name: of_the_id.get(name, count) for name, count in (("n_pairs", 12), ("n_uplinks", 4))}
    if of_the_id == MODE_SELECTION.ids["MPD2D-City-v0"]:
        former["wifi_range_m"] = 30.0
    for changes in ({}, *variants) if family in (MODE_SELECTION, SPECTRUM) else ():
        own = {**former, **parameters, **changes}
        config = config_for(env_id.rpartition(":")[2], own | {"allow_unusual": True})
        if config.mistakes({**of_the_id, **own}):
            former["allow_unusual"] = True
        if "satisfaction_floor_bits" not in config.model_fields_set and getattr(config, "can_starve", False):
            former["satisfaction_floor_bits"] = 1e4
    return {name: value for name, value in former.items() if name not in parameters}
