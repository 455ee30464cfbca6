"""This module keeps the families of environments, and looks them up by id.

A *family* is one kind of task, with its own parameters, environment, problem, agents and metrics. The
commands know a task only through its `Family`, so a new one is added by `register` and changes none of them.
docs/development.md has the recipe, and tests/toy_family.py is a whole example.
"""

import importlib
import importlib.util
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from mpd2d_env.errors import InputError, unknown
from mpd2d_env.readers.documents import read_document
from mpd2d_env.settings.base import validated
from mpd2d_env.settings.presets import ENVIRONMENTS, SPECTRUM_ENVIRONMENTS

KNOWLEDGE = ("local", "central", "clairvoyant")


def knowledge_of(agent: Any) -> str:
    """Return the class that an agent declares in its attribute `knowledge`. Without one, it is central."""
    if (knowledge := getattr(agent, "knowledge", "central")) not in KNOWLEDGE:
        raise unknown("knowledge of an agent", knowledge, KNOWLEDGE)
    return knowledge


def _asked_of_the_problem(problem: Any, allocation: Any) -> Any:
    return problem.action_for(allocation)


@dataclass(frozen=True)
class Family:
    """One kind of task. Most of its parts are named as `module:object`, and imported when first needed.

    That lets a family name parts of the packages above this one, as Gymnasium's entry points do.
    """

    name: str
    ids: Mapping[str, Mapping[str, Any]]
    """Each id, with the keywords that it stands for."""
    parameters: str
    """The subclass of `settings.base.Parameters` that has every keyword."""
    environment: str
    """The Gymnasium environment. It also has `config`, `problem()` and `last_outcome()`."""
    problem: str
    """The class of what an agent is given, with the `allocation`, `repair` and `objective` of `Problem`."""
    baselines: str
    """A module with the names of the built-in agents in `BASELINES`, and `make_baseline` to make one."""
    study: str
    """The `Study` of `mpd2d_experiments`: the metrics, the one that ranks agents, and the default agents."""
    vector_environment: str | None = None
    recipes: str | None = None
    """The table of the ways in which `mpd2d train` can train an agent."""
    stand_in: str | None = None
    """The environment in which a user's own policy plays, if it needs more than the plain stand-in."""
    agent_loader: str | None = None
    """The function that loads a trained agent from its name or path."""
    model_loader: str | None = None
    """The function that makes an agent of a user's Stable-Baselines3 model."""
    user_view: str | None = None
    """The `UserView` with which one policy is trained for all users, as by `--algorithm ippo`."""
    parallel_environment: str | None = None
    """The PettingZoo environment, which `mpd2d_env.parallel.parallel_env` makes for the family's ids."""
    hides_the_present: bool = False
    """Whether agents decide on late knowledge. The environment then has a `true_problem()` for judges and
    clairvoyant agents.
    """
    snapshot_format: str | None = None
    """The `format` of the files that `problem.from_snapshot` reads, without its version."""
    action_for: Callable[[Any, Any], Any] = _asked_of_the_problem
    """The function that turns a problem and an agent's allocation into the environment's action."""

    def part(self, field: str) -> Any:
        """Import and return the part that this field names. A family that lacks it raises an `InputError`."""
        if (name := getattr(self, field)) is None:
            raise InputError(f"the environments of {self.name} have no {field.replace('_', ' ')}")
        return pkgutil.resolve_name(name)

    @property
    def modules(self) -> set[str]:
        """The modules whose code decides the results of its episodes."""
        parts = (self.parameters, self.environment, self.problem, self.baselines, self.study)
        return {part.partition(":")[0] for part in parts}

    def problem_for(self, env: Any, agent: Any) -> Any:
        """Return the coming interval of an unwrapped environment, as far as this agent may know it."""
        sees_all = self.hides_the_present and knowledge_of(agent) == "clairvoyant"
        return env.true_problem() if sees_all else env.problem()

    def make(self, config: Any) -> Any:
        """Return an environment, without wrappers, that has the parameters `config`."""
        return self.part("environment")(**dict(config))


MODE_SELECTION = Family(
    name="mode selection",
    ids=ENVIRONMENTS,
    parameters="mpd2d_env:Config",
    environment="mpd2d_env.env:MPD2DEnv",
    problem="mpd2d_env:Problem",
    baselines="mpd2d_baselines",
    study="mpd2d_experiments.studies.mode_selection:STUDY",
    vector_environment="mpd2d_env.vector:MPD2DVectorEnv",
    recipes="mpd2d_agents.training.recipes:RECIPES",
    stand_in="mpd2d_agents.imported.stand_in:StandIn",
    agent_loader="mpd2d_agents:load_trained",
    model_loader="mpd2d_agents:agent_from_model",
    user_view="mpd2d_env.per_user.roles:Roles",
    parallel_environment="mpd2d_env.parallel:MPD2DParallelEnv",
    snapshot_format="mpd2d-snapshot",
)
SPECTRUM = Family(
    name="sub-channels and power",
    ids=SPECTRUM_ENVIRONMENTS,
    parameters="mpd2d_env.spectrum:SpectrumConfig",
    environment="mpd2d_env.spectrum:SpectrumEnv",
    problem="mpd2d_env.spectrum:SpectrumProblem",
    baselines="mpd2d_baselines.spectrum",
    study="mpd2d_experiments.studies.spectrum:STUDY",
    vector_environment="mpd2d_env.spectrum:SpectrumVectorEnv",
    recipes="mpd2d_agents.spectrum.recipes:RECIPES",
    stand_in="mpd2d_agents.imported.spectrum_stand_in:SpectrumStandIn",
    agent_loader="mpd2d_agents:load_trained",
    model_loader="mpd2d_agents:agent_from_model",
    user_view="mpd2d_env.spectrum.roles:SubchannelRoles",
    parallel_environment="mpd2d_env.spectrum.pettingzoo_env:SpectrumParallelEnv",
    hides_the_present=True,
    snapshot_format="mpd2d-spectrum",
)
FAMILIES: dict[str, Family] = {}  # by id


def register(family: Family = MODE_SELECTION) -> None:
    """Make a family's ids known to Gymnasium and to the commands."""
    for name, parameters in family.ids.items():
        FAMILIES[name] = family
        gym.register(
            name,
            entry_point=family.environment,
            vector_entry_point=family.vector_environment,
            kwargs=dict(parameters),
        )


def plain_id(env_id: str) -> str:
    """Return a known id without its `module:`, which is imported first, as Gymnasium does."""
    if (plain := _imported(env_id)) not in FAMILIES:
        raise unknown("environment", env_id, FAMILIES)
    return plain


def family_of(env_id: str) -> Family:
    """Return the family that has this id."""
    return FAMILIES[plain_id(env_id)]


def stored_id(env_id: str) -> tuple[Family | None, Mapping[str, Any]]:
    """Return the family and the keywords of an id that a stored file names, or None and no keywords.

    Unlike `family_of`, this never imports the id's `module:`, because opening a file must run no code.
    """
    family = FAMILIES.get(name := env_id.rpartition(":")[2])
    return family, family.ids[name] if family else {}


def family_posing(problem: object) -> Family:
    """Return the family whose environments give such a problem."""
    return next(family for family in FAMILIES.values() if isinstance(problem, family.part("problem")))


def parameters_of(env_id: str) -> dict[str, Any]:
    """Return the keywords that an id stands for."""
    return dict(family_of(env_id).ids[plain_id(env_id)])


def config_for(env_id: str, parameters: Mapping[str, Any]) -> Any:
    """Return all the parameters of `gym.make(env_id, **parameters)` as one checked object."""
    return configs_for(env_id, [parameters])[0]


def configs_for(env_id: str, cells: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Return what `config_for` does for the cells of a sweep, in some of which a parameter may be idle."""
    kind, whole = family_of(env_id).part("parameters"), [parameters_of(env_id) | dict(own) for own in cells]
    beside = [validated(kind, own, "parameter") for own in whole] if whole[1:] else []
    return [kind.from_mapping(own, beside) for own in whole]


def read_problem(path: Path) -> Any:
    """Return the problem in a snapshot's file, of the family that the file's `format` names."""
    snapshot = read_document(path)
    kind = str(snapshot.get("format")).partition("/")[0]
    family = next((each for each in FAMILIES.values() if each.snapshot_format == kind), MODE_SELECTION)
    try:
        return family.part("problem").from_snapshot(snapshot)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def registered_keywords(env_id: str) -> dict[str, Any]:
    """Return what `parameters_of` does, also for a user's own id of one of our environments."""
    if _family_registered_as(env_id) is None:
        return parameters_of(env_id)
    spec = gym.registry[_imported(env_id)]
    if spec.additional_wrappers:
        raise InputError(
            f"env_id: {env_id} has the wrappers {', '.join(each.name for each in spec.additional_wrappers)}, "
            "which only gym.make applies; register an id without them, and wrap this environment instead"
        )
    return spec.kwargs | {"max_episode_steps": spec.max_episode_steps}


def registered_family(env_id: str) -> Family:
    """Return what `family_of` does, also for a user's own id of one of our environments."""
    return _family_registered_as(env_id) or family_of(env_id)


def _family_registered_as(env_id: str) -> Family | None:
    spec = gym.registry.get(_imported(env_id))
    entry_point = spec and spec.entry_point
    if isinstance(entry_point, str) and entry_point.startswith("mpd2d_env"):
        entry_point = pkgutil.resolve_name(entry_point)
    ours = (family for family in FAMILIES.values() if family.parallel_environment)
    return next((family for family in ours if entry_point is family.part("environment")), None)


def import_family(module: str) -> bool:
    """Import a module that registers a family or an id, and return whether there is such a module."""
    is_a_name = all(map(str.isidentifier, module.split(".")))
    if found := is_a_name and importlib.util.find_spec(module.partition(".")[0]) is not None:
        importlib.import_module(module)
    return found


def _imported(env_id: str) -> str:
    module, _, name = str(env_id).rpartition(":")
    import_family(module)
    return name
