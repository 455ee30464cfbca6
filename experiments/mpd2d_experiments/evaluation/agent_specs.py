"""The agents of an experiment, each as an `AgentSpec` that can be hashed and sent to a worker."""

import contextlib
import glob
import importlib.util
import pickle
import re
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from mpd2d_agents.names import kind_of, locate, runs_in, split_options
from mpd2d_agents.runs import check_alike, why_unfinished
from mpd2d_agents.shipped import MET, SHIPPED, WEIGHTS, note_if_unfamiliar
from mpd2d_baselines import Agent, decide
from mpd2d_baselines.exact.agent import has_solver
from mpd2d_env.atomic import write_atomically
from mpd2d_env.errors import InputError, InputWarning
from mpd2d_env.families import Family, knowledge_of
from mpd2d_env.plugins import load_object
from mpd2d_env.registration import MODE_SELECTION
from mpd2d_experiments.agents import as_agent, is_built_in, load_agent
from mpd2d_experiments.running.identity import contents_digest, modules_identity, object_identity
from mpd2d_experiments.running.sources import Sources
from mpd2d_experiments.studies import STUDIES

Agents = str | Iterable[object] | Mapping[str, object]
_LABELLED = re.compile(r"([^:=/\\]+)=(.+)")


@dataclass(frozen=True)
class AgentSpec:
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
    has_fixed_spaces: bool = False  # whether it has a method `check_fit(problem)`

    @property
    def is_baseline(self) -> bool:
        """Whether it is one of the built-in agents that have no weights."""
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
        STUDIES[self.family].warm_up(agent, problem.config)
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


def specs_of(agents: Agents, allow_pickle: bool, family: Family = MODE_SELECTION) -> list[AgentSpec]:
    """Return the agents as specs. Each is loaded once, so that a bad one is refused before any work."""
    specs = []
    for label, runs in runs_by_label(agents).items():
        _check_runs(label, runs, family)
        for number, run in enumerate(runs, 1):
            spec = _spec(family, f"{label} (run {number})" if runs[1:] else label, run, allow_pickle)
            specs.append(replace(spec, run_of=label) if runs[1:] else spec)
        if len({spec.knowledge for spec in specs[-len(runs) :]}) > 1:
            raise InputError(f"agents: the runs of {label!r} should all have the same knowledge")
    labels = [spec.label for spec in specs]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"agents: {label!r} is there twice; each needs a name of its own")
    return specs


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


def _spec(family: Family, label: str, agent: object, allow_pickle: bool) -> AgentSpec:
    if isinstance(agent, str | Path):
        # The shipped agents are known to load, and torch takes seconds to import.
        is_known = family is MODE_SELECTION and agent in installed(MET)
        loaded = None if is_known else load_agent(str(agent), None, allow_pickle, family)
        return replace(_named_spec(family, label, str(agent)), **_declared(family, loaded))
    checked = as_agent(agent, label, family)
    try:
        travelling = agent if isinstance(agent, type) else checked
        pickled, identity = cloudpickle.dumps(travelling), object_identity(travelling)
        return AgentSpec(family, label, pickled, *identity, **_declared(family, checked))
    except (TypeError, AttributeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"agents: {label} cannot be copied to a worker ({error}); name it as module:callable instead"
        ) from None


def _declared(family: Family, agent: object) -> dict[str, Any]:
    """Return the fields of a spec that the agent's own attributes give."""
    knowledge = knowledge_of(agent) if family.hides_the_present else None
    return {
        "knowledge": knowledge,
        "trained_on": getattr(agent, "trained_on", ()),
        "has_fixed_spaces": hasattr(agent, "check_fit"),
    }


def _named_spec(family: Family, label: str, name: str) -> AgentSpec:
    """Return the spec whose content is the name, with a digest of what `load_agent` finds behind that."""
    kind = kind_of(name, family)
    if kind == "baseline":
        return AgentSpec(family, label, name, name)
    if kind == "trained":
        trained = locate(name)
        files = {path.suffix: path.read_bytes() for path in trained.files()}
        options = "".join(f":{option}={value}" for option, value in trained.options.items())
        content = f"{name} {contents_digest(files.values())}"
        return AgentSpec(family, label, name, content, files=files, options=options)
    found, code = load_object(name, "agent"), modules_identity([name.partition(":")[0]])
    has_weights = not isinstance(found, type) and (hasattr(found, "policy") or hasattr(found, "state_dict"))
    weights = object_identity(as_agent(found, name, family)).digest if has_weights else ""
    return AgentSpec(family, label, name, f"{name} {code.digest}{weights}", code.sources)


def runs_by_label(agents: Agents) -> dict[str, list[object]]:
    """Return each label with its runs.

    Several runs are a list in a mapping, a label that is repeated as `LABEL=AGENT`, a pattern with `*`, or a
    folder that `mpd2d train --seeds` made.
    """
    if isinstance(agents, str):
        agents = [name.strip() for name in agents.split(",") if name.strip()]
    labelled: dict[str, list[object]] = {}
    if isinstance(agents, Mapping):
        entries = [(str(label), own, False) for label, own in agents.items()]
    else:
        entries = list(map(_labelled, agents if isinstance(agents, Iterable) else [agents]))
    single = {label for label, _, can_repeat in entries if not can_repeat}
    for label, own, _ in entries:
        if label in labelled and label in single:
            raise InputError(f"agents: {label!r} is there twice; each needs a name of its own")
        runs = labelled.setdefault(label, [])
        runs += [run for each in (own if isinstance(own, list | tuple) else [own]) for run in _expanded(each)]
        names = [_identity(str(run)) for run in runs if isinstance(run, str | Path)]
        if not runs or len(set(names)) < len(names):
            raise InputError(f"agents: {label!r} should have at least one run, and each run once")
    if not labelled:
        raise InputError("agents: name at least one, as in demm,search")
    return labelled


def _labelled(agent: object) -> tuple[str, object, bool]:
    """Return the label, the agent, and whether the label was written out."""
    match = _LABELLED.fullmatch(agent) if isinstance(agent, str) else None
    if match and not _paths(split_options(match[0])[0]):
        rest, folder = split_options(match[2].strip())[0], Path(split_options(match[0])[0]).parts[0]
        if "=" in rest and not _paths(rest) and Path(rest).name == rest:
            raise InputError(
                f"agents: {agent!r} is no file or folder, and a label cannot have = : / \\ or a comma"
            )
        if _paths(rest) or not _paths(folder):  # Otherwise it is a mistyped path in a folder such as lr=0.1.
            return match[1].strip(), match[2].strip(), True
    name = str(agent) if isinstance(agent, str | Path) else getattr(agent, "__name__", type(agent).__name__)
    return name, agent, False


def _expanded(agent: object) -> list[object]:
    if not isinstance(agent, str | Path):
        return [agent]
    head, options = split_options(str(agent))
    paths = _paths(head)
    if "*" in head and not paths:
        raise InputError(f"agents: no file or folder matches '{head}'")
    # A saved agent is two files, and a pattern may match both.
    kept = [path for path in paths if path.suffix != ".safetensors" or path.with_suffix(".json") not in paths]
    runs = [f"{run}{options}" for path in kept for run in runs_in(path) or [path]]
    return [*runs] if "*" in head or (paths and runs_in(paths[0])) else [agent]


def _identity(name: str) -> str:
    """Return a text that is the same for all spellings of one saved agent."""
    head, options = split_options(name)
    for path in _paths(head):
        stem = path / "agent" if path.is_dir() else path.with_suffix("") if path.suffix != ".zip" else path
        return f"{stem.resolve()}{options}"
    return name


def _paths(pattern: str) -> list[Path]:
    """Return the files and folders that a name matches, in which only `*` is special."""
    escaped = "*".join(map(glob.escape, re.sub("^~(?=/)", lambda _: str(Path.home()), pattern).split("*")))
    return sorted(map(Path, glob.glob(escaped)))  # noqa: PTH207 (the pattern may be absolute)
