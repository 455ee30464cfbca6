"""The agents of an experiment, in a form that travels to a worker and is known by its content."""

import importlib.util
import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from mpd2d_agents.names import kind_of, locate
from mpd2d_agents.shipped import SHIPPED, WEIGHTS
from mpd2d_baselines import Agent
from mpd2d_baselines.milp.agent import has_solver
from mpd2d_env import Config
from mpd2d_env.errors import InputError
from mpd2d_env.plugins import load_object
from mpd2d_experiments.engine.identity import files_digest, modules_digest, object_digest
from mpd2d_experiments.evaluation import defaults
from mpd2d_experiments.inputs.agents import as_agent, load_agent

Agents = str | Iterable[object] | Mapping[str, object]


@dataclass(frozen=True)
class Entrant:
    label: str
    source: str | bytes  # a name for `load_agent`, or a pickled object
    content: str  # changes whenever the agent does

    def load(self, time_limit_s: float | None, allow_pickle: bool) -> Agent:
        """A fresh agent, so that no episode depends on those that its worker played before."""
        if isinstance(self.source, bytes):
            return as_agent(pickle.loads(self.source), self.label)
        agent = load_agent(self.source, time_limit_s, allow_pickle)
        if kind_of(self.source) == "trained" and _content(self.source) != self.content:  # training may go on
            raise InputError(f"{self.source} has changed since this experiment began")
        return agent


def has_milp() -> bool:
    return importlib.util.find_spec("mip") is not None


def default_agents(cells: Sequence[Config] = ()) -> list[str]:
    """Those that can play all these cells, as far as they are installed. With any traffic, no MILP."""
    with_traffic = [cell.has_traffic for cell in cells]
    if not any(with_traffic):
        return _installed(defaults.AGENTS)
    if all(with_traffic):
        return _installed(defaults.TRAFFIC_AGENTS)
    return _installed(name for name in defaults.AGENTS if name != "milp")


def _installed(names: Iterable[str]) -> list[str]:
    learned = all(map(importlib.util.find_spec, ("torch", "safetensors")))
    there = {"milp": has_milp()} | {
        name: learned and name in SHIPPED and (WEIGHTS / f"{name}.safetensors").exists()
        for name in ("gnn", "gnn-traffic")
    }
    stand_ins = {"milp": "cpsat"} if has_solver() and not there["milp"] else {}
    return [name for name in (stand_ins.get(name, name) for name in names) if there.get(name, True)]


def entrants_of(agents: Agents, allow_pickle: bool) -> list[Entrant]:
    """Every agent is loaded once here, so that a bad one is refused before any work starts."""
    if isinstance(agents, str):
        agents = [name.strip() for name in agents.split(",") if name.strip()]
    if isinstance(agents, Mapping):
        labelled = [(str(label), agent) for label, agent in agents.items()]
    else:
        labelled = [
            (_label(agent), agent) for agent in (agents if isinstance(agents, Iterable) else [agents])
        ]
    labels = [label for label, _ in labelled]
    if not labels:
        raise InputError("agents: name at least one, as in demm,search")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"agents: {label!r} is there twice; each needs a name of its own")
    return [_entrant(label, agent, allow_pickle) for label, agent in labelled]


def _label(agent: object) -> str:
    return str(agent) if isinstance(agent, str | Path) else getattr(agent, "__name__", type(agent).__name__)


def _entrant(label: str, agent: object, allow_pickle: bool) -> Entrant:
    if isinstance(agent, str | Path):
        # The defaults are known to load, and torch takes seconds to import.
        if agent not in _installed([*defaults.AGENTS, *defaults.TRAFFIC_AGENTS]):
            load_agent(str(agent), None, allow_pickle)
        return Entrant(label, str(agent), _content(str(agent)))
    checked = as_agent(agent, label)
    try:
        travelling = agent if isinstance(agent, type) else checked
        return Entrant(label, cloudpickle.dumps(travelling), object_digest(travelling))
    except (TypeError, AttributeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"agents: {label} cannot be copied to a worker ({error}); name it as module:callable instead"
        ) from None


def _content(name: str) -> str:
    """The name, and a digest of what `load_agent` finds behind it."""
    kind = kind_of(name)
    if kind == "baseline":
        return name
    if kind == "trained":
        return f"{name} {files_digest(locate(name).files())}"
    found = load_object(name, "agent")
    has_weights = not isinstance(found, type) and (hasattr(found, "policy") or hasattr(found, "state_dict"))
    weights = object_digest(as_agent(found, name)) if has_weights else ""
    return f"{name} {modules_digest([name.partition(':')[0]])}{weights}"
