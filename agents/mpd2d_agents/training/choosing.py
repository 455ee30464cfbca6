"""This module defines a recipe, and chooses one from a family's table by the options of a run.

A *recipe* is one way to train an agent: a network, and the stages that train it. A recipe names its code as
`module:object`, so that options can be checked without importing torch. recipes.py has a table of them.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from mpd2d_env.errors import InputError, unknown

_RECIPE_CARD = "mpd2d_agents.training.cards:recipe_card"


@dataclass(frozen=True)
class RecipeStage:
    """A stage of a recipe. It runs if the option that counts its steps is above 0."""

    budget: str
    """The name of the option that counts its steps."""
    kind: str
    """The class of the `stage.Stage`, which is called with the run's settings and the network."""
    takes: tuple[str, ...] = ()
    """The options that a run may give only if a stage such as this one runs."""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """The defaults that hold only if this stage runs."""


@dataclass(frozen=True)
class Recipe:
    """One way to train an agent. Its functions take the family's parameters, unless they say otherwise."""

    policy: str
    algorithm: str
    """The algorithm of the last stage. A run that leaves that stage out records no algorithm."""
    network: str | None
    """The function that makes the network from the agent's card, or None if the only stage makes its own."""
    agent: str
    """The function that makes an agent from the card and the network."""
    stages: tuple[RecipeStage, ...]
    defaults: Mapping[str, Any]
    """The defaults of options, including `cells`. A default budget holds only if a run gives no budget."""
    takes: tuple[str, ...] = ()
    """The options that a run may give whichever of the stages run."""
    suits: Callable[[Any], bool] = lambda config: True
    """Whether the recipe can train in a cell."""
    cells_in_words: str = "any cell"
    """The cells that it suits, as an error describes them."""
    discount: Callable[[Any], float] = lambda config: 0.0
    """The discount of a run that gives none."""
    check: Callable[[Any], None] = lambda settings: None
    """A function of the run's settings that refuses what the other fields cannot."""
    card: str = _RECIPE_CARD
    """The function of the run's settings that makes the card which is saved beside the weights."""
    metrics: str = "mpd2d_agents.training.validation:mean_reward"
    """The function that sums up the validation episodes, as `validation.mean_reward` does."""
    rivals: Callable[[Any], tuple[str, ...]] = lambda config: ()
    """The names of the baselines that are validated beside the agent."""
    start_advice: str = "start afresh"
    """What an error advises if the weights of `--start-from` do not fit the network."""

    @property
    def saves_recipe_card(self) -> bool:
        """Whether `load_trained` rebuilds the recipe's agents by calling its `network` and its `agent`."""
        return self.card == _RECIPE_CARD and self.network is not None

    def options(self, stages: Iterable[RecipeStage] | None = None) -> set[str]:
        """Return the options that the recipe takes when these stages run, or when all of them do."""
        stages = self.stages if stages is None else stages
        return {*self.takes, *(option for stage in stages for option in (stage.budget, *stage.takes))}


def choose(
    recipes: Sequence[Recipe],
    config: Any,
    policy: str | None = None,
    algorithm: str | None = None,
    options: Collection[str] = (),
) -> Recipe:
    """Return the recipe for a run, given its parameters and whatever it says of its policy and algorithm.

    The first recipe that agrees with the run and suits its cell decides the policy. Of that policy's recipes,
    the first that takes all the `options` wins, or else the one that lacks the fewest.
    """
    for noun, name in (("policy", policy), ("algorithm", algorithm)):
        if name not in (None, *(known := dict.fromkeys(getattr(recipe, noun) for recipe in recipes))):
            raise unknown(noun, name, known)
    of_policy = [recipe for recipe in recipes if policy in (None, recipe.policy)]
    if not (named := [recipe for recipe in of_policy if algorithm in (None, recipe.algorithm)]):
        allowed = either(recipe.algorithm for recipe in of_policy)
        raise InputError(f"--policy {policy} takes --algorithm {allowed}, and not {algorithm}")
    if not (suited := [recipe for recipe in named if recipe.suits(config)]):
        cells = ", or for ".join(dict.fromkeys(recipe.cells_in_words for recipe in named))
        other = next((recipe for recipe in recipes if recipe.suits(config)), None)
        advice = f"; for this cell, give {flags_of(other)}" if other else ""
        raise InputError(f"{flags_of(named[0])} is only for {cells}{advice}")
    own = [recipe for recipe in suited if recipe.policy == suited[0].policy]
    return min(own, key=lambda recipe: len(set(options) - recipe.options()))


def not_taken(option: str, recipe: Recipe, recipes: Sequence[Recipe]) -> InputError:
    """Return the error for an option that a run of `recipe` does not take. It names the runs that do."""
    takers = []
    for other in recipes:
        if option in other.options():
            budgets = either(flag(stage.budget) for stage in other.stages if option in stage.takes)
            takers.append(flags_of(other) + (f" with {budgets}" if budgets else ""))
    runs = "; or for ".join(dict.fromkeys(takers)) or "no recipe of this environment"
    return InputError(f"{flag(option)}: this run of {flags_of(recipe)} does not take it. It is for {runs}")


def flags_of(recipe: Recipe) -> str:
    """Return the flags that ask for a recipe. One with several stages is known by its policy alone."""
    return f"--policy {recipe.policy}" + (f" --algorithm {recipe.algorithm}" * (len(recipe.stages) == 1))


def flag(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def either(words: Iterable[str]) -> str:
    return " or ".join(dict.fromkeys(words))
