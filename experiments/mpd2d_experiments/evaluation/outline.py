"""An evaluation in plain values, as experiment.json has it. Tables and reports know it in no other form."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from mpd2d_env import Config
from mpd2d_env.settings.ids import ENVIRONMENTS

MOST_TASKS = 1_000_000
LOAD = "load"  # can be swept, and is no parameter: a factor on the three loads


def _frozen(value: Any) -> Any:
    """JSON's lists as the tuples that a `Config` has."""
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


Value = Annotated[Any, AfterValidator(_frozen)]
Swept = dict[str, Value]  # one setting of a sweep, by parameter; empty if there is no sweep


class Place(NamedTuple):
    """One task of an evaluation."""

    setting: int
    agent: int
    episode: int

    @property
    def key(self) -> str:
        return f"setting{self.setting}-agent{self.agent}-episode{self.episode}"


def label_of(swept: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in swept.items())


def episode_label(agent: str, swept: Mapping[str, Any], episode: int, seed: int) -> str:
    """Stored in failures.txt, where later releases find an episode by it."""
    return ", ".join(filter(None, [agent, label_of(swept), f"episode {episode} (seed {seed})"]))


def places(settings: int, agents: int, episodes: int) -> Iterator[Place]:
    """Episodes go round by round, which keeps the time left steady."""
    for episode, setting, agent in itertools.product(range(episodes), range(settings), range(agents)):
        yield Place(setting, agent, episode)


class _Content(BaseModel):
    agents: dict[str, str]  # by label; a built-in agent's content is its name
    inputs: dict[str, str] = {}  # digests by the name of an input file or of a user's own model


class Outline(BaseModel):
    """Keys and parameters that this release does not know are carried along or passed over."""

    model_config = ConfigDict(frozen=True)

    env: str
    agents: list[str] = Field(min_length=1)
    episodes: int = Field(ge=1)
    first_seed: int = Field(ge=0)
    optimum_every: int = Field(ge=0)
    sweep: list[Swept]
    config: dict[str, Value]  # the parameters that are not swept
    content: _Content
    paired_interval: str = "bootstrap"  # releases 1 and 2 did not say; their tables stay as they are

    @property
    def settings(self) -> list[Swept]:
        return self.sweep or [{}]

    @property
    def reference(self) -> str:
        """The agent that the others are compared with: DEMM under any label, or without it the first."""
        demms = (agent for agent in self.agents if self.content.agents.get(agent) == "demm")
        return next(demms, self.agents[0])

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that the id sets, and those that differ from their defaults."""
        fields, of_the_id = Config.model_fields, ENVIRONMENTS.get(self.env, {})
        return {
            name: value
            for name, value in self.config.items()
            if name in of_the_id or name not in fields or value != fields[name].default
        }

    @functools.cached_property
    def has_sites(self) -> bool:
        """Whether any setting can have several sites. Then all have their figures, to be compared."""

        def can_have_several(n_sites: Any = 1, sites: Any = None, **_: Any) -> bool:
            return n_sites != 1 if sites is None else not (isinstance(sites, tuple) and len(sites) == 1)

        return any(can_have_several(**self.config | swept) for swept in self.settings)

    def task_labels(self) -> dict[str, str]:
        """By task key, in the order of play."""
        return {
            at.key: episode_label(
                self.agents[at.agent], self.settings[at.setting], at.episode, self.first_seed + at.episode
            )
            for at in places(len(self.settings), len(self.agents), self.episodes)
        }

    def interval_s(self, swept: Swept) -> float:
        return (self.config | swept).get("interval_s", math.nan)

    def has_traffic(self, swept: Swept) -> bool:
        return (self.config | swept).get("traffic") == "files"

    def cell(self, swept: Swept) -> Config:
        """A setting's parameters for drawing it: without those that name code or files."""
        values = self.config | swept
        if values.get("trace") or isinstance(values.get("sites"), str):  # such sites need a file to be placed
            values = {name: value for name, value in values.items() if not name.startswith("sites")}
        return Config.of(
            **{
                name: value
                for name, value in values.items()
                if name in Config.model_fields and str(value) not in self.content.inputs
            }
        )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.agents)) < len(self.agents):
            raise ValueError("agents: each should be there once")
        if len(self.settings) * len(self.agents) * self.episodes > MOST_TASKS:
            raise ValueError(f"agents, episodes and swept values make more than {MOST_TASKS:,} tasks")
        for swept in self.settings:
            if swept.keys() != self.settings[0].keys():
                raise ValueError("sweep: every setting should have the same parameters")
            if not (isinstance(seconds := self.interval_s(swept), int | float) and 0 < seconds < math.inf):
                raise ValueError(f"interval_s: should be a positive number, got {seconds!r}")
        return self
