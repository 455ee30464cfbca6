"""A run saves a card beside its weights, which says how to rebuild the agent. This module makes the cards."""

from typing import Any

from mpd2d_agents.loading import agent_of
from mpd2d_agents.storage import Card, RecipeCard
from mpd2d_agents.training.recipes import built_in_reward, learns_traffic
from mpd2d_agents.training.settings import Settings
from mpd2d_baselines import Agent
from mpd2d_env.families import plain_id

SAMPLES, NOISE, PASSES = 64, 1.0, 2  # A saved graph policy decides with these, unless it is told otherwise.
TRAFFIC_SAMPLES = 32  # There are fewer with traffic, since each costs a pass through the critic.
_OF_THE_SPACES = ("n_users", "max_neighbours", "has_absences", "has_set_up", "n_ages", "has_sites")


def recipe_card(settings: Settings) -> RecipeCard:
    """Return a card by which `load_trained` finds the run's recipe again, in any family of environments."""
    return RecipeCard(
        env=plain_id(settings.env),
        policy=settings.policy,
        algorithm=settings.recipe.algorithm,
        parameters=settings.config().as_numbers(),
        steps=0,
        commands=[settings.command()],
    )


def card_of(settings: Settings) -> Card:
    """Return the card of one of the policies `shared`, `mlp` and `gnn`."""
    config = settings.config()
    fields: dict[str, Any] = {name: getattr(config, name) for name in _OF_THE_SPACES}
    fields |= {"policy": settings.policy, "algorithm": settings.recipe.algorithm}
    fields |= {"reward": built_in_reward(config), "discount": settings.gamma}
    if settings.policy == "gnn":
        fields |= {"samples": TRAFFIC_SAMPLES if learns_traffic(config) else SAMPLES, "noise": NOISE}
        fields |= {"by_parts": True, "passes": PASSES} if config.reward == "dema" else {}
    return Card(steps=0, commands=[settings.command()], **fields)


def one_pass_agent(card: Card, network: Any) -> Agent:
    """Return the agent that is validated during training, which decides without noisy samples."""
    return agent_of(card.model_copy(update={"samples": 1}), network)
