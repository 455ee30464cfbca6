"""This module loads a trained agent, given its name or its path."""

import dataclasses
import pkgutil
from pathlib import Path
from typing import Any

import torch

from mpd2d_agents import storage
from mpd2d_agents.names import locate
from mpd2d_agents.networks.gnn.agent import Gnn
from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.networks.gnn.traffic.scorer import TrafficScorer
from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.storage import Card, RecipeCard, Sampling
from mpd2d_baselines import Agent
from mpd2d_baselines.names import parse_options
from mpd2d_env.errors import InputError, require, unknown
from mpd2d_env.families import FAMILIES
from mpd2d_env.settings.base import plain_whole, validated
from mpd2d_env.spaces import Layout


def load_trained(name: str | Path, allow_pickle: bool = False) -> Agent:
    """Load a shipped agent, an agent that `mpd2d train` saved, or a Stable-Baselines3 zip.

    Args:
        name: The name of a shipped agent, such as `gnn`, or the path of a run's folder, of either file of a
            saved agent, or of a zip. A graph policy takes the options `samples`, `noise`, `by_parts` and
            `passes` after its name, as in `gnn:samples=1`, and a guide takes `moves`.
        allow_pickle: Whether to load a zip, which can run code as it loads.

    Returns:
        An agent, which is called with a problem and a NumPy random generator.
    """
    path, options = locate(str(name))
    if path.suffix == ".zip" and path.is_file():
        _refuse_options(options)
        return _from_zip(path, allow_pickle)
    card, weights = storage.load(path)
    load: Any = _from_recipe if isinstance(card, RecipeCard) else _from_card
    agent = load(card, weights, path, options)
    if card.trained_on:  # An evaluation refuses these files.
        vars(agent)["trained_on"] = tuple(card.trained_on)
    return dataclasses.replace(agent, name=path.stem) if path.parent == WEIGHTS else agent


def _from_card(card: Card, weights: storage.Weights, path: Path, options: dict[str, str]) -> Agent:
    if card.policy != "gnn":
        _refuse_options(options)
    options = {option: plain_whole(text) for option, text in options.items()}
    sampling = validated(Sampling, card.model_dump(include=set(Sampling.model_fields)) | options, "option")
    if not sampling.by_parts and "passes" not in options:
        sampling = sampling.model_copy(update={"passes": 1})
    # Making a network would otherwise draw from the caller's generator.
    with torch.random.fork_rng(devices=[]):
        network = _network_for(card, weights, path)
    storage.fill(network, weights, path)
    return agent_of(card.model_copy(update=dict(sampling)), network)


def agent_of(card: Card, network: Any) -> Agent:
    """Return the agent that decides by this network, which it shares with the caller."""
    if card.policy == "gnn":
        return Gnn(network, card.reward or "dema", card.samples, card.noise, card.by_parts, card.passes)
    from mpd2d_agents.networks.saved_policies import MlpAgent, SharedAgent, SharedScoresAgent

    if card.algorithm == "self-imitation":
        return SharedScoresAgent(network, card.reward or "dema")
    return (SharedAgent if card.policy == "shared" else MlpAgent)(network, card.algorithm == "maskable-ppo")


def scoring_network(card: Card) -> torch.nn.Module:
    """Return a network with random weights for the policy `gnn` or `shared`, which fit cells of any size."""
    if card.policy == "gnn":
        return TrafficScorer(card.discount) if card.learns_traffic else LinkScorer()
    require("sb3_contrib", "learn")  # It takes a second or two to import, which the graph policy is spared.
    from mpd2d_agents.networks.shared import SharedNetwork

    return SharedNetwork(card.has_set_up or card.n_ages > 0, card.n_ages > 0)


def _network_for(card: Card, weights: storage.Weights, path: Path) -> torch.nn.Module:
    if card.policy != "mlp":
        return scoring_network(card)
    require("sb3_contrib", "learn")
    from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
    from stable_baselines3.common.policies import MultiInputActorCriticPolicy

    sizes = card.n_users, card.max_neighbours, card.has_absences, card.has_set_up, card.n_ages, card.has_sites
    # The card does not say whether the cell showed capacities, but the width of the first layer does.
    first_layer, extended = weights.get("mlp_extractor.policy_net.0.weight"), Layout(*sizes, True)
    n_inputs = sum(at.stop - at.start for at in extended.columns.values())
    layout = extended if first_layer is not None and first_layer.shape[1:] == (n_inputs,) else Layout(*sizes)
    # This is checked first, because a card with false sizes could fill the memory.
    if layout.mask_size != len(weights.get("action_net.bias", ())):
        raise InputError(f"{path}: these weights are for another network: 'action_net.bias' does not fit")
    kind = MultiInputActorCriticPolicy if card.algorithm == "ppo" else MaskableMultiInputActorCriticPolicy
    return kind(layout.observation_space(), layout.action_space(), lambda _: 0.0, ortho_init=False)


def _from_recipe(card: RecipeCard, weights: storage.Weights, path: Path, options: dict[str, str]) -> Agent:
    family = FAMILIES.get(card.env)  # Unlike `family_of`, this imports no module that the card names.
    for recipe in family.part("recipes") if family and family.recipes else ():
        if (recipe.policy, recipe.algorithm) == (card.policy, card.algorithm) and recipe.saves_recipe_card:
            with torch.random.fork_rng(devices=[]):
                network = pkgutil.resolve_name(recipe.network)(card)
            storage.fill(network, weights, path)
            return _with_options(pkgutil.resolve_name(recipe.agent)(card, network), options)
    raise InputError(
        f"{path}: no recipe is known for the policy {card.policy} and the algorithm {card.algorithm} in "
        f"{card.env}; if that environment is your own, import the module that registers it first"
    )


def _with_options(agent: Any, options: dict[str, str]) -> Agent:
    """Return the agent with other values in the fields that its attribute `options` names."""
    if not (options and hasattr(agent, "options")):
        _refuse_options(options)
        return agent
    for option in options.keys() - set(agent.options):
        raise unknown("option", option, agent.options)
    words = [f"{option}={text}" for option, text in options.items()]
    return dataclasses.replace(agent, **parse_options(type(agent), words))


def _refuse_options(options: dict[str, str]) -> None:
    if options:
        raise InputError(f"agent: only a graph policy takes options, got {', '.join(options)}")


def _from_zip(path: Path, allow_pickle: bool) -> Agent:
    if not allow_pickle:
        raise InputError(f"{path}: an SB3 zip can run code as it loads; if you trust it, add --allow-pickle")
    require("sb3_contrib", "learn")
    from mpd2d_agents.imported.sb3.agent import agent_from_model
    from mpd2d_agents.imported.sb3.zips import model_from_zip

    model = model_from_zip(path)
    try:
        return agent_from_model(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
