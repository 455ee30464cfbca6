"""The agents of an experiment, in a form that travels to a worker and is known by its content."""

import contextlib
import importlib.util
import pickle
import tempfile
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from mpd2d_agents.names import kind_of, locate
from mpd2d_agents.runs import check_alike, why_unfinished
from mpd2d_agents.shipped import MET, SHIPPED, WEIGHTS, note_if_unfamiliar
from mpd2d_baselines import Agent, decide
from mpd2d_baselines.exact.agent import has_solver
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.families import MODE_SELECTION, Family, knowledge_of
from mpd2d_env.plugins import load_object
from mpd2d_experiments.engine.identity import contents_digest, modules_identity, object_identity
from mpd2d_experiments.engine.sources import Sources
from mpd2d_experiments.evaluation.naming import Agents, runs_by_label
from mpd2d_experiments.inputs.agents import as_agent, is_built_in, load_agent


@dataclass(frozen=True)
class Entrant:
    """An agent as it was when the experiment began, even if training goes on or its code is edited."""

    family: Family
    label: str
    source: str | bytes  # a name for `load_agent`, or a pickled object
    content: str  # changes whenever the agent does
    modules: Sources = field(default_factory=dict)  # the user's own, which a task should import from here
    files: dict[str, bytes] = field(default_factory=dict)  # of a trained agent, by suffix
    options: str = ""  # that follow a trained agent's name, as in :samples=1
    knowledge: str | None = None  # its class, in a family whose agents differ in what they know
    run_of: str | None = None  # the label of the agent, if this is one of its several training runs
    trained_on: tuple[str, ...] = ()  # marks or digests of the traces and networks of its training

    @property
    def is_baseline(self) -> bool:
        """This says whether it is one of the built-in agents that have no weights."""
        return self.content == self.source

    @property
    def is_ours(self) -> bool:
        """Whether it is a built-in or a trained agent, and so runs none of the user's code."""
        return bool(self.files) or self.is_baseline

    def load(self, time_limit_s: float | None, allow_pickle: bool) -> Agent:
        """Return a fresh agent, so that no episode depends on those that its worker played before."""
        if isinstance(self.source, bytes):
            return as_agent(pickle.loads(self.source), self.label, self.family)
        if not self.files:
            return load_agent(self.source, time_limit_s, allow_pickle, self.family)
        with tempfile.TemporaryDirectory(prefix="mpd2d-") as folder:
            for suffix, content in self.files.items():
                write_atomically(path := Path(folder, f"agent{suffix}"), content)
            return load_agent(f"{path}{self.options}", time_limit_s, allow_pickle, self.family)

    def note(self, config: Any) -> None:
        """Warn if this is a shipped agent that has not met such a cell. Its copies in workers cannot."""
        if self.files and self.family is MODE_SELECTION:
            note_if_unfamiliar(str(self.source), config)

    def warm_up(self, agent: Agent, problem: Any) -> None:
        """Have `agent`, which `load` gave, load all that it needs for cells like this, before it is timed.

        A trained agent may fit only this size of cell, so it decides the problem itself. It forgets that
        when its episode starts.
        """
        self.family.part("study").warm_up(agent, problem.config)
        if self.files and not is_built_in(agent):
            with contextlib.suppress(InputError):  # the real decision reports that
                decide(agent, problem, np.random.default_rng(0))


def installed(names: Iterable[str]) -> list[str]:
    """Return the default agents that can be loaded here, with `cpsat` in place of a missing `milp`."""
    learned = all(map(importlib.util.find_spec, ("torch", "safetensors")))
    there = {"milp": importlib.util.find_spec("mip") is not None}
    there |= {name: learned and (WEIGHTS / f"{name}.safetensors").exists() for name in SHIPPED}
    stand_ins = {"milp": "cpsat"} if has_solver() and not there["milp"] else {}
    return [name for name in (stand_ins.get(name, name) for name in names) if there.get(name, True)]


def entrants_of(agents: Agents, allow_pickle: bool, family: Family = MODE_SELECTION) -> list[Entrant]:
    """Return the agents as entrants. Each is loaded once, so that a bad one is refused before any work."""
    entrants = []
    for label, runs in runs_by_label(agents).items():
        _check_runs(label, runs, family)
        for number, run in enumerate(runs, 1):
            entrant = _entrant(family, f"{label} (run {number})" if runs[1:] else label, run, allow_pickle)
            entrants.append(replace(entrant, run_of=label) if runs[1:] else entrant)
        if len({entrant.knowledge for entrant in entrants[-len(runs) :]}) > 1:
            raise InputError(f"agents: the runs of {label!r} should all have the same knowledge")
    labels = [entrant.label for entrant in entrants]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"agents: {label!r} is there twice; each needs a name of its own")
    return entrants


def _check_runs(label: str, runs: list[object], family: Family) -> None:
    """Refuse runs that cannot be pooled as one agent, and note a single one that is unfinished."""
    names = [str(run) for run in runs if isinstance(run, str | Path)]
    paths = [locate(name).path for name in names if kind_of(name, family) == "trained"]
    folders = [
        path if path.is_dir() else path.parent for path in paths if path.is_dir() or path.stem == "agent"
    ]
    if runs[1:]:
        try:
            check_alike(folders)
        except InputError as error:
            raise InputError(f"agents: {label}: {error}") from None
    for cause in filter(None, map(why_unfinished, folders)):
        warnings.warn(f"{cause}.", InputWarning, stacklevel=2)


def _entrant(family: Family, label: str, agent: object, allow_pickle: bool) -> Entrant:
    if isinstance(agent, str | Path):
        # The shipped agents are known to load, and torch takes seconds to import.
        is_known = family is MODE_SELECTION and agent in installed(MET)
        loaded = None if is_known else load_agent(str(agent), None, allow_pickle, family)
        return replace(_named_entrant(family, label, str(agent)), **_declared(family, loaded))
    checked = as_agent(agent, label, family)
    try:
        travelling = agent if isinstance(agent, type) else checked
        return Entrant(
            family,
            label,
            cloudpickle.dumps(travelling),
            *object_identity(travelling),
            **_declared(family, checked),
        )
    except (TypeError, AttributeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"agents: {label} cannot be copied to a worker ({error}); name it as module:callable instead"
        ) from None


def _declared(family: Family, agent: object) -> dict[str, Any]:
    """Return the fields of an entrant that the agent's own attributes give."""
    knowledge = knowledge_of(agent) if family.hides_the_present else None
    return {"knowledge": knowledge, "trained_on": getattr(agent, "trained_on", ())}


def _named_entrant(family: Family, label: str, name: str) -> Entrant:
    """Return the entrant whose content is the name, with a digest of what `load_agent` finds behind that."""
    kind = kind_of(name, family)
    if kind == "baseline":
        return Entrant(family, label, name, name)
    if kind == "trained":
        trained = locate(name)
        files = {path.suffix: path.read_bytes() for path in trained.files()}
        options = "".join(f":{option}={value}" for option, value in trained.options.items())
        return Entrant(
            family, label, name, f"{name} {contents_digest(files.values())}", files=files, options=options
        )
    found, code = load_object(name, "agent"), modules_identity([name.partition(":")[0]])
    has_weights = not isinstance(found, type) and (hasattr(found, "policy") or hasattr(found, "state_dict"))
    weights = object_identity(as_agent(found, name, family)).digest if has_weights else ""
    return Entrant(family, label, name, f"{name} {code.digest}{weights}", code.sources)
