"""The files of a trained agent: safetensors weights and a JSON *card*. Neither can hold code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import safetensors.torch
import torch
from pydantic import BaseModel, ConfigDict, Field

from mpd2d_agents.runs import read_run
from mpd2d_env import REWARDS
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError
from mpd2d_env.migrations import migrated_card, migrated_weights
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import validated

FORMAT = "mpd2d-agent/3"
MAX_WEIGHTS_MB = 1024
Weights = dict[str, torch.Tensor]


class Sampling(BaseModel):
    """The options of a graph policy, as in `gnn:samples=1`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    samples: int = Field(1, ge=1, le=4096)
    noise: float = Field(1.0, ge=0, le=100)
    by_parts: bool = False
    passes: int = Field(1, ge=1, le=64)


class Card(Sampling):
    """The JSON file beside an agent's weights: how to rebuild the agent, and how it was trained."""

    env: str
    policy: str
    algorithm: str | None  # After self-imitation, the outputs of `shared` are link scores.
    reward: Literal[REWARDS] | None = None  # type: ignore[valid-type]  # Any other reward is None.
    discount: float = Field(0.0, ge=0, le=1)
    parameters: dict[str, bool | int | float]  # Text is left out, since it could name code to import.
    steps: int
    commands: list[str]
    sha256: str = ""
    trained_on: list[str] = []  # the `data_marks` of its traces and networks

    def number(self, name: str) -> int:
        """Return a whole or Boolean parameter of the cell of training, or 0 if the card lacks it."""
        return int(self.parameters.get(name, 0))


def save(path: Path, card: Card, weights: Mapping[str, torch.Tensor]) -> None:
    """Write an agent's weights and card to `path`, with the suffixes .safetensors and .json."""
    content = as_bytes(weights)
    fields = {"format": FORMAT} | card.model_dump() | {"sha256": hashlib.sha256(content).hexdigest()}
    write_atomically(path.with_suffix(".safetensors"), content)
    write_atomically(path.with_suffix(".json"), json.dumps(fields, indent=2) + "\n")


def load(path: Path) -> tuple[Card, Weights]:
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
    run = read_run(card_path.parent) if card_path.name == "agent.json" else None
    fields = migrated_card(read_document(card_path), run or {})
    if (version := fields.pop("format", None)) != FORMAT:
        raise InputError(f"{card_path}: format: this release reads {FORMAT!r}, got {version!r}")
    try:
        card = validated(Card, fields, "field")
    except InputError as error:
        raise InputError(f"{card_path}: {error}") from None
    if weights_path.stat().st_size > MAX_WEIGHTS_MB << 20:
        raise InputError(f"{weights_path}: is larger than the limit of {MAX_WEIGHTS_MB} MB")
    content = weights_path.read_bytes()
    if hashlib.sha256(content).hexdigest() != card.sha256:
        raise InputError(f"{weights_path}: is damaged, or not the file that {card_path.name} describes")
    parameters, weights = migrated_weights(card.policy, card.parameters, from_bytes(content, weights_path))
    return card.model_copy(update={"parameters": parameters}), weights


def as_bytes(tensors: Mapping[str, torch.Tensor]) -> bytes:
    copies = {name: tensor.detach().clone().contiguous() for name, tensor in tensors.items()}
    return safetensors.torch.save(copies)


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
