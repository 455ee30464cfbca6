"""Loading of a trained agent, given its name or its path."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import torch
from gymnasium import spaces

from mpd2d_agents import storage
from mpd2d_agents.names import locate
from mpd2d_agents.networks.critic import TrafficScorer
from mpd2d_agents.networks.guide import Guide, GuideNetwork
from mpd2d_agents.networks.powers import PowerAgent, PowerNetwork
from mpd2d_agents.networks.scorer import Gnn, LinkScorer
from mpd2d_agents.networks.subchannel import SubchannelAgent, SubchannelNetwork
from mpd2d_agents.policies.stand_in import SharedPolicyAgent
from mpd2d_agents.shipped import WEIGHTS
from mpd2d_agents.storage import Card, Sampling
from mpd2d_baselines import Agent
from mpd2d_baselines.names import parse_options
from mpd2d_env.errors import InputError, require, unknown
from mpd2d_env.families import FAMILIES
from mpd2d_env.settings.base import MAX_AGES, plain_whole, validated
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
    if card.policy not in POLICIES or (card.policy == "ippo" and card.env not in FAMILIES):
        raise InputError(
            f"{path}: the policy {card.policy} for {card.env} is not known; if it is your own, import the "
            "module that registers it first"
        )
    if card.policy == "gnn":
        own = card.model_dump(include=set(Sampling.model_fields))
        given = {name: plain_whole(text) for name, text in options.items()}
        sampling = validated(Sampling, own | given, "option")
        passes = sampling.passes if sampling.by_parts or "passes" in options else 1
        card, options = card.model_copy(update=dict(sampling) | {"passes": passes}), {}
    if card.policy == "mlp" and _n_choices(card) != len(weights.get("action_net.bias", ())):
        raise InputError(f"{path}: these weights are for another network: 'action_net.bias' does not fit")
    with torch.random.fork_rng(devices=[]):  # Making a network would draw from the caller's generator.
        network = POLICIES[card.policy].network(card)
    storage.fill(network, weights, path)
    agent: Any = POLICIES[card.policy].agent(card, network)
    if options and hasattr(agent, "options"):
        for option in options.keys() - set(agent.options):
            raise unknown("option", option, agent.options)
        agent = dataclasses.replace(agent, **parse_options(type(agent), [*map("=".join, options.items())]))
    else:
        _refuse_options(options)
    agent = dataclasses.replace(agent, name=path.stem) if path.parent == WEIGHTS else agent
    if card.trained_on:  # An evaluation refuses these files.
        vars(agent)["trained_on"] = tuple(card.trained_on)
    return agent


class SavedPolicy(NamedTuple):
    """How a kind of network is rebuilt from its card, and how an agent is made of it."""

    network: Callable[[Card], torch.nn.Module]
    agent: Callable[[Card, Any], Agent]


def _graph_network(card: Card) -> torch.nn.Module:
    has_critic = card.number("n_ages") and card.reward == "carried"
    return TrafficScorer(card.discount) if has_critic else LinkScorer()


def _graph_agent(card: Card, network: LinkScorer) -> Agent:
    return Gnn(network, card.reward or "dema", card.samples, card.noise, card.by_parts, card.passes)


def _sb3_network(card: Card) -> torch.nn.Module:
    """Make the network of `shared`, `mlp` or `ippo`. Other policies are spared SB3's slow import."""
    require("sb3_contrib", "learn")
    from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
    from stable_baselines3.common.policies import ActorCriticPolicy, MultiInputActorCriticPolicy

    from mpd2d_agents.networks.shared import SharedNetwork

    if card.policy == "ippo":
        view = FAMILIES[card.env].role_view(card.parameters)
        width = spaces.flatdim(view.observation_space()) + min(card.number("n_added"), MOST_ADDED)
        return ActorCriticPolicy(_unbounded(width), view.action_space(), lambda _: 0.0)
    if card.policy == "shared":
        has_traffic = card.number("n_ages") > 0
        return SharedNetwork(bool(card.number("has_set_up")) or has_traffic, has_traffic)
    sizes: list[Any] = list(map(card.number, SIZES))
    layout = Layout(*sizes)
    kind = MultiInputActorCriticPolicy if card.algorithm == "ppo" else MaskableMultiInputActorCriticPolicy
    keys = [name for name in card.parameters if name.startswith(ADDED)]
    added = {key.removeprefix(ADDED): _unbounded(min(card.number(key), MOST_ADDED)) for key in keys}
    observations = spaces.Dict({**layout.observation_space(), **added})
    return kind(observations, layout.action_space(), lambda _: 0.0, ortho_init=False)


def _unbounded(size: int) -> spaces.Box:
    return spaces.Box(-math.inf, math.inf, (max(size, 0),))


def _sb3_agent(card: Card, network: Any) -> Agent:
    from mpd2d_agents.networks.shared import Likeliest, MlpAgent, SharedAgent, SharedScoresAgent

    if card.policy == "ippo":
        return SharedPolicyAgent(Likeliest(network))
    if card.policy == "shared" and card.algorithm == "self-imitation":
        return SharedScoresAgent(network, card.reward or "dema")
    return (SharedAgent if card.policy == "shared" else MlpAgent)(network, card.algorithm == "maskable-ppo")


ADDED, MOST_ADDED = "added:", 10**6  # A card has the size of each key that a task adds under this prefix.
SIZES = ("n_users", "max_neighbours", "has_absences", "has_set_up", "n_ages", "has_sites", "extended_view")
POLICIES = {
    "gnn": SavedPolicy(_graph_network, _graph_agent),
    "guide": SavedPolicy(lambda card: GuideNetwork(), lambda card, network: Guide(network)),
    "powers": SavedPolicy(
        lambda card: PowerNetwork(card.number("n_subchannels") > 1), lambda card, network: PowerAgent(network)
    ),
    "subchannel": SavedPolicy(
        lambda card: SubchannelNetwork(card.number("n_levels"), card.number("payload_bytes") > 0),
        lambda card, network: SubchannelAgent(network),
    ),
    **dict.fromkeys(("shared", "mlp", "ippo"), SavedPolicy(_sb3_network, _sb3_agent)),
}


def _n_choices(card: Card) -> int | None:
    """Return the outputs of an `mlp`. They are checked first, since false sizes could fill the memory."""
    n_users, slots, n_ages = map(card.number, ("n_users", "max_neighbours", "n_ages"))
    return n_users * (5 + 3 * slots) if min(n_users, slots) > 0 and 0 <= n_ages <= MAX_AGES else None


def _refuse_options(options: dict[str, str]) -> None:
    if options:
        raise InputError(f"agent: only a graph policy takes options, got {', '.join(options)}")


def _from_zip(path: Path, allow_pickle: bool) -> Agent:
    if not allow_pickle:
        raise InputError(f"{path}: an SB3 zip can run code as it loads; if you trust it, add --allow-pickle")
    require("sb3_contrib", "learn")
    from mpd2d_agents.policies.sb3 import agent_from_model, model_from_zip

    model = model_from_zip(path)
    try:
        return agent_from_model(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
