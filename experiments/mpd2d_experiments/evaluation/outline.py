"""An evaluation in plain values, as experiment.json has it. Tables and reports know it in no other form."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from mpd2d_env.families import stored_id
from mpd2d_experiments.metrics.declaring import MetricSet, label_of
from mpd2d_experiments.studies import stored_study
from mpd2d_experiments.studies.study import Study

MOST_TASKS = 1_000_000


def _frozen(value: Any) -> Any:
    """Return JSON's lists as the tuples that a `Config` has."""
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


def episode_label(agent: str, swept: Mapping[str, Any], episode: int, seed: int) -> str:
    """Return the name under which failures.txt has an episode. Later releases find the episode by it."""
    return ", ".join(filter(None, [agent, label_of(swept), f"episode {episode} (seed {seed})"]))


def places(settings: int, agents: int, episodes: int) -> Iterator[Place]:
    """Yield every task. Episodes go round by round, which keeps the time left steady."""
    for episode, setting, agent in itertools.product(range(episodes), range(settings), range(agents)):
        yield Place(setting, agent, episode)


class _Content(BaseModel):
    agents: dict[str, str]  # by label; a built-in agent's content is its name
    inputs: dict[str, str] = {}  # digests by the name of an input file or of a user's own model


class Outline(BaseModel):
    """The description of an evaluation. Keys and parameters that this release does not know do no harm."""

    model_config = ConfigDict(frozen=True)

    env: str
    agents: list[str] = Field(min_length=1)
    episodes: int = Field(ge=1)
    first_seed: int = Field(ge=0)
    optimum_every: int = Field(ge=0)
    sweep: list[Swept]
    config: dict[str, Value]  # the parameters that are not swept
    content: _Content
    knowledge: dict[str, str] = {}  # each agent's class, in a family whose agents differ in what they know
    runs: dict[str, str] = {}  # the label of the agent, for each of `agents` that is one of several runs
    chosen_reference: str | None = None
    notes: list[str] = []  # on how the inputs and the agents were taken
    paired_interval: str = "bootstrap"  # releases 1 and 2 did not say; their tables stay as they are

    @property
    def settings(self) -> list[Swept]:
        return self.sweep or [{}]

    @property
    def study(self) -> Study:
        return stored_study(self.env)

    @property
    def runs_by_label(self) -> dict[str, list[str]]:
        """Each agent as the tables show it, with those of `agents` that are its runs."""
        runs: dict[str, list[str]] = {}
        for agent in self.agents:
            runs.setdefault(self.runs.get(agent, agent), []).append(agent)
        return runs

    @property
    def labels(self) -> list[str]:
        return list(self.runs_by_label)

    @property
    def reference(self) -> str:
        """The agent that the others are compared with: the chosen one, the study's own, or the first."""
        usual = (agent for agent in self.labels if self.content.agents.get(agent, "") == self.study.reference)
        return self.chosen_reference or next(usual, self.labels[0])

    @property
    def changed(self) -> dict[str, Any]:
        """The parameters that differ from those of the id."""
        family, of_the_id = stored_id(self.env)
        fields = family.part("parameters").model_fields if family else {}
        usual = {name: field.default for name, field in fields.items()} | dict(of_the_id)
        return {
            name: value for name, value in self.config.items() if name not in usual or value != usual[name]
        }

    @functools.cached_property
    def _every_cell(self) -> list[dict[str, Any]]:
        return [self.config | swept for swept in self.settings]

    def sets_of(self, swept: Swept) -> tuple[MetricSet, ...]:
        """Return the sets of metrics that apply to one setting."""
        return self.study.sets_for(self.config | swept, self._every_cell)

    def task_labels(self) -> dict[str, str]:
        """Return each episode's label by its task's key, in the order of play."""
        return {
            at.key: episode_label(
                self.agents[at.agent], self.settings[at.setting], at.episode, self.first_seed + at.episode
            )
            for at in places(len(self.settings), len(self.agents), self.episodes)
        }

    def interval_s(self, swept: Swept) -> float:
        return self.study.interval_s(self.config | swept)

    def plain_parameters(self, swept: Swept) -> dict[str, Any]:
        """Return a setting's parameters without those that name the user's files or code."""
        return {
            name: value
            for name, value in (self.config | swept).items()
            if str(value) not in self.content.inputs
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(set(self.agents)) < len(self.agents):
            raise ValueError("agents: each should be there once")
        if len(self.settings) * len(self.agents) * self.episodes > MOST_TASKS:
            raise ValueError(f"agents, episodes and swept values make more than {MOST_TASKS:,} tasks")
        if self.chosen_reference not in (None, *self.labels):
            raise ValueError("chosen_reference: should be one of the agents")
        for swept in self.settings:
            if swept.keys() != self.settings[0].keys():
                raise ValueError("sweep: every setting should have the same parameters")
            if not (isinstance(seconds := self.interval_s(swept), int | float) and 0 < seconds < math.inf):
                raise ValueError(f"interval_s: should be a positive number, got {seconds!r}")
        return self
