"""A trained agent is stored as weights in a safetensors file and a JSON *card*. Neither can hold code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import safetensors.torch
import torch
from pydantic import BaseModel, ConfigDict, Field, model_validator

from mpd2d_agents.runs import read_run, training_data
from mpd2d_env import REWARDS
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.migrations import migrated_guide
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import MAX_AGES, MAX_NEIGHBOURS, MAX_USERS, validated

FORMAT, FORMAT_2 = "mpd2d-agent/1", "mpd2d-agent/2"
RECIPE_FORMAT = "mpd2d-recipe-agent/1"
_FIELDS_OF_2 = {"has_set_up", "n_ages", "discount", "has_sites", "by_parts", "passes"}
MAX_WEIGHTS_MB = 1024
Weights = dict[str, torch.Tensor]


class Sampling(BaseModel):
    """The options of a graph policy, as in `gnn:samples=1`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    samples: int = Field(1, ge=1, le=4096)
    noise: float = Field(1.0, ge=0, le=100)
    by_parts: bool = False  # This field and `passes` need version 2 of the format.
    passes: int = Field(1, ge=1, le=64)


class Card(Sampling):
    """The card of a built-in policy says how to rebuild the agent, and where its weights came from."""

    policy: Literal["shared", "mlp", "gnn"]
    # The algorithm says how to read the network's outputs: after self-imitation, those of `shared` are link
    # scores. Both versions of the format require "ppo" of a graph policy, and its `commands` say what ran.
    algorithm: Literal["ppo", "maskable-ppo", "self-imitation"]
    reward: Literal[REWARDS] | None  # type: ignore[valid-type]  # A user's own reward is None.
    n_users: int = Field(ge=1, le=MAX_USERS)
    max_neighbours: int = Field(ge=1, le=MAX_NEIGHBOURS)
    has_absences: bool
    steps: int
    commands: list[str]
    sha256: str = ""
    trained_on: list[str] = []  # the `data_marks` of its traces; left out of the file if there is none
    # The remaining fields need version 2, which is written only if version 1 cannot describe the agent.
    has_set_up: bool = False
    n_ages: int = Field(0, ge=0, le=MAX_AGES)  # This counts the ages in a backlog, and is 0 without traffic.
    discount: float = Field(0.0, ge=0, le=1)
    has_sites: bool = False

    @property
    def learns_traffic(self) -> bool:
        return self.n_ages > 0 and self.reward == "carried"

    @property
    def needs_version_2(self) -> bool:
        has_new_keys = self.has_set_up or self.n_ages > 0 or self.has_sites
        has_new_decoder = self.by_parts or self.algorithm == "self-imitation"
        return has_new_keys or has_new_decoder or self.reward == "carried"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.algorithm == "self-imitation" and self.policy != "shared":
            raise ValueError(f"the algorithm self-imitation is for the policy shared, not {self.policy}")
        return self


class RecipeCard(BaseModel):
    """The card of any other agent. It names the recipe of training, which knows how to rebuild the agent."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    env: str
    policy: str
    algorithm: str
    parameters: dict[str, bool | int | float]  # Text is left out, since it could name code to import.
    steps: int
    commands: list[str]
    sha256: str = ""
    trained_on: list[str] = []  # the `data_marks` of its traces and networks


AnyCard = Card | RecipeCard


def save(path: Path, card: AnyCard, weights: Mapping[str, torch.Tensor]) -> None:
    """Write an agent's weights and card to `path`, with the suffixes .safetensors and .json."""
    content = as_bytes(weights)
    if isinstance(card, RecipeCard):
        fields = {"format": RECIPE_FORMAT} | card.model_dump()
    elif card.needs_version_2:
        fields = {"format": FORMAT_2} | card.model_dump()
    else:
        fields = {"format": FORMAT} | card.model_dump(exclude=_FIELDS_OF_2)
    if not card.trained_on:
        del fields["trained_on"]
    fields["sha256"] = hashlib.sha256(content).hexdigest()
    write_atomically(path.with_suffix(".safetensors"), content)
    write_atomically(path.with_suffix(".json"), json.dumps(fields, indent=2) + "\n")


def load(path: Path) -> tuple[AnyCard, Weights]:
    """Return the card and the weights of the agent at `path`, which is a run's folder or either file."""
    path = path / "agent.json" if path.is_dir() else path
    card_path, weights_path = path.with_suffix(".json"), path.with_suffix(".safetensors")
    if path not in (card_path, weights_path):
        raise InputError(
            f"{path}: an agent should be a run's folder, a .safetensors or .json file, or an SB3 zip"
        )
    for part in (card_path, weights_path):
        if not part.is_file():
            raise InputError(
                f"{part} is missing: an agent is a .safetensors and a .json file of the same name"
            )
    fields = read_document(card_path)
    if (version := fields.pop("format", None)) not in (FORMAT, FORMAT_2, RECIPE_FORMAT):
        raise InputError(
            f"{card_path}: format: this release reads {FORMAT!r} and {FORMAT_2!r}, got {version!r}"
        )
    try:
        kind: Any = RecipeCard if version == RECIPE_FORMAT else Card
        card = validated(kind, fields, "field")
    except InputError as error:
        raise InputError(f"{card_path}: {error}") from None
    if card_path.name == "agent.json" and not card.trained_on:  # Before 2.0 only the run recorded them.
        card = card.model_copy(update={"trained_on": training_data(read_run(card_path.parent) or {})})
    if weights_path.stat().st_size > MAX_WEIGHTS_MB << 20:
        raise InputError(f"{weights_path}: is larger than the limit of {MAX_WEIGHTS_MB} MB")
    content = weights_path.read_bytes()
    if hashlib.sha256(content).hexdigest() != card.sha256:
        raise InputError(f"{weights_path}: is damaged, or not the file that {card_path.name} describes")
    weights = from_bytes(content, weights_path)
    return card, migrated_guide(weights) if card.policy == "guide" else weights


def as_bytes(tensors: Mapping[str, torch.Tensor]) -> bytes:
    return safetensors.torch.save(
        {name: tensor.detach().clone().contiguous() for name, tensor in tensors.items()}
    )


def from_bytes(content: bytes, path: Path) -> Weights:
    try:
        return safetensors.torch.load(content)
    except (safetensors.SafetensorError, KeyError) as error:  # A KeyError means a type that torch lacks.
        raise InputError(f"{path}: is damaged, or no safetensors file ({error})") from None


def fill(module: torch.nn.Module, weights: Weights, path: Path) -> None:
    """Give a network its weights, which must be exactly those that it has room for."""
    own = module.state_dict()
    for name in sorted(own.keys() | weights.keys()):
        if name not in own or name not in weights or own[name].shape != weights[name].shape:
            raise InputError(f"{path}: these weights are for another network: {name!r} does not fit")
        if weights[name].dtype != own[name].dtype or not weights[name].isfinite().all():
            raise InputError(f"{path}: {name!r} should hold finite numbers of type {own[name].dtype}")
    module.load_state_dict(weights)
