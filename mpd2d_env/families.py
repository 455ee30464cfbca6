"""Families of environments, and the lookup of a family by id.

A *family* is one kind of task, with its own parameters, environment and problem. The packages above this one
keep what they have for each family in a `ByFamily` table. tests/toy_family.py is a whole example.
"""

import abc
import importlib.util
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, unknown
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import Parameters

KNOWLEDGE = ("local", "central", "clairvoyant")
Rows = NDArray[np.float32]
Part = TypeVar("Part")


class UserView(abc.ABC):
    """What one user sees, chooses and earns when every user decides for itself."""

    columns: Mapping[str, slice] = {}
    """The place of each named quantity in a user's observation."""

    @abc.abstractmethod
    def observation_space(self) -> gym.spaces.Box:
        """Return the space of one user's observation."""

    @abc.abstractmethod
    def action_space(self) -> gym.Space[Any]:
        """Return the space of one user's action."""

    @abc.abstractmethod
    def observe(self, problem: Any) -> Rows:
        """Return an observation for each user."""

    @abc.abstractmethod
    def action(self, problem: Any, actions: Any) -> NDArray[Any]:
        """Join an action for each user into the environment's action."""

    def contributions(self, problem: Any, action: Any, own_reward: Any = None) -> Floats:
        """Return what each user's part of the environment's action adds to the reward, or to a user's own."""
        if own_reward:
            return problem.contributions_to(own_reward.trial, problem.requested_by(action))
        return problem.contributions(problem.requested_by(action))

    def unit(self, problem: Any) -> float:
        """Return the contribution that stands for a reward of 1."""
        return 1.0

    def emphasis(self, problem: Any) -> float:
        """Return the factor on the contributions of this step when one policy for all users learns."""
        return 1.0

    def own_terms(self, problem: Any, outcome: Any) -> Floats:
        """Return each user's own term of the reward."""
        raise InputError("reward_per_user: this reward has no term for each user; use contributions=True")

    def masks(self, problem: Any) -> NDArray[np.bool_] | None:
        """Return a row for each user with the allowed choices of each entry in turn, or None if all are."""
        return None

    def is_absent(self, problem: Any, user: int) -> bool:
        """Return whether the seat with this index is empty, so that it needs no action."""
        return False


class Family:
    """One kind of task. A subclass sets the attributes, and overrides whatever else it has."""

    name: str
    ids: Mapping[str, Mapping[str, Any]]
    """Each id, with the keywords that it stands for."""
    parameters: type[Parameters]
    environment: type[gym.Env[Any, Any]]
    """The single environment, which also has `config`, `problem()` and `last_outcome()`."""
    problem: type[Any]
    """What an agent is given, with the `allocation`, `repair`, `objective` and `action_for` of `Problem`."""
    vector_environment: type[gym.vector.VectorEnv[Any, Any, Any]] | None = None
    snapshot_format: str | None = None
    """The `format` of the files that `problem.from_snapshot` reads, without its version."""
    hides_the_present = False
    """Whether agents decide on late knowledge. The environment then also has `true_problem()`."""
    user_name = "user"
    """PettingZoo's agents have this name and a number."""
    shares_reward = True
    """Whether PettingZoo's agents earn the whole reward by default, and not their contributions."""
    shaping = "parameters"
    """The parameters that decide the spaces, as an error names them."""

    def make(self, config: Parameters | Mapping[str, Any]) -> Any:
        """Return an environment without wrappers."""
        return self.environment(**dict(config))

    def problem_for(self, env: Any, agent: object) -> Any:
        """Return the coming interval of an unwrapped environment, as far as this agent may know it."""
        sees_all = self.hides_the_present and knowledge_of(agent) == "clairvoyant"
        return env.true_problem() if sees_all else env.problem()

    def plain_view(self, config: Any) -> UserView:
        """Return the view in which a user has its own part of the observation and of the action."""
        raise InputError(f"the environments of {self.name} have no users that decide for themselves")

    def role_view(self, parameters: Mapping[str, Any]) -> UserView:
        """Return the view that one policy for all users learns from, given the `as_numbers` of a config."""
        raise InputError(f"the environments of {self.name} have no users that decide for themselves")

    def config_of(self, problem: Any) -> Any:
        """Return the parameters of the environment that posed a problem."""
        return problem.config

    def spaces_of(self, problem: Any) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Return the spaces of observations and actions of the environment that posed a problem."""
        env = self.make(problem.config)
        return env.observation_space, env.action_space

    def first_info(self, problem: Any) -> dict[str, Any]:
        """Return the `info` that the environment gave with an episode's first problem."""
        return {}

    def step_between(self, problem: Any, action: Any, following: Any) -> tuple[Any, float, dict[str, Any]]:
        """Return the outcome, the built-in reward and the `info` of the step that led to the next problem."""
        return None, 0.0, {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _family_named, (f"{type(self).__module__}:{next(iter(self.ids))}",)


class ByFamily(dict[Family, Part]):
    """A table in which a package registers one kind of part, such as agents or metrics, for each family."""

    def __init__(self, kind: str, parts: Mapping[Family, Part]) -> None:
        super().__init__(parts)
        self._kind = kind

    def __missing__(self, family: Family) -> NoReturn:
        raise InputError(f"the environments of {family.name} have no {self._kind}")


FAMILIES: dict[str, Family] = {}  # by id


def register(family: Family) -> None:
    """Make a family's ids known to Gymnasium and to the commands."""
    single, vector = (
        f"{kind.__module__}:{kind.__qualname__}" if kind else None
        for kind in (family.environment, family.vector_environment)
    )
    for name, parameters in family.ids.items():
        FAMILIES[name] = family
        gym.register(name, entry_point=single, vector_entry_point=vector, kwargs=dict(parameters))


def knowledge_of(agent: object) -> str:
    """Return the class that an agent declares in its attribute `knowledge`. Without one, it is central."""
    if (knowledge := getattr(agent, "knowledge", "central")) not in KNOWLEDGE:
        raise unknown("knowledge of an agent", knowledge, KNOWLEDGE)
    return knowledge


def plain_id(env_id: str) -> str:
    """Return a built-in id without its `module:`, which is imported first, as Gymnasium does."""
    module, _, name = str(env_id).rpartition(":")
    import_family(module)
    if name not in FAMILIES:
        raise unknown("environment", env_id, FAMILIES)
    return name


def import_family(module: str) -> bool:
    """Import a module that registers a family or an id, and return whether there is such a module."""
    is_a_name = all(map(str.isidentifier, module.split(".")))
    if found := is_a_name and importlib.util.find_spec(module.partition(".")[0]) is not None:
        importlib.import_module(module)
    return found


def _family_named(env_id: str) -> Family:
    return FAMILIES[plain_id(env_id)]


def stored_id(env_id: str) -> tuple[Family | None, Mapping[str, Any]]:
    """Return the family and the keywords of an id that a stored file names, or None and no keywords.

    This never imports the id's `module:`, because opening a file must run no code.
    """
    family = FAMILIES.get(name := env_id.rpartition(":")[2])
    return family, family.ids[name] if family else {}


def family_posing(problem: object) -> Family:
    """Return the family whose environments give such a problem."""
    return next(family for family in FAMILIES.values() if isinstance(problem, family.problem))


def family_inside(env: Any) -> Family:
    """Return the family of the environment that lies under any wrappers."""
    config = getattr(getattr(env, "unwrapped", None), "config", None)
    for family in (each for each in FAMILIES.values() if isinstance(config, each.parameters)):
        return family
    raise InputError(f"env: should be an MPD2D environment, got {env}")


def read_problem(path: Path) -> Any:
    """Return the problem in a snapshot's file, of the family that the file's `format` names."""
    snapshot, families = read_document(path), list(FAMILIES.values())
    kind = str(snapshot.get("format")).partition("/")[0]
    family = next((each for each in families if each.snapshot_format == kind), families[0])
    try:
        return family.problem.from_snapshot(snapshot)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
