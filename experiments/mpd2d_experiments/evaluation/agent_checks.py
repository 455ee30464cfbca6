"""Checks that agents can be compared fairly in an experiment's cells, before any is played."""

import itertools
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mpd2d_agents.runs import EPISODE_FILES, data_marks
from mpd2d_baselines import Agent, decide
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError, InputWarning, KnowledgeError
from mpd2d_env.seeds import FIRST_VALIDATION_SEED
from mpd2d_env.tasks import Env, family_of
from mpd2d_experiments.agents import seed_globally, seeded_agent
from mpd2d_experiments.evaluation.agent_specs import Agents, AgentSpec, installed, specs_of
from mpd2d_experiments.evaluation.sweep import Setting
from mpd2d_experiments.running.extras import install_for
from mpd2d_experiments.running.sources import libraries_in
from mpd2d_experiments.studies import STUDIES, study_of

MOST_STEPS, MOST_TRIALS = 100, 16  # of the test of locality


def checked_specs(
    env: Env,
    settings: Sequence[Setting],
    agents: Agents | None,
    allow_pickle: bool,
    on_training_data: bool = False,
) -> list[AgentSpec]:
    """Return the agents that were asked for, or else the default ones that are installed."""
    if agents is None:
        agents = installed(study_of(env).default_agents([setting.config for setting in settings]))
    specs = specs_of(agents, allow_pickle, family_of(env))
    for spec in specs:  # What a user's agent imports only as it decides would fail every episode.
        install_for(libraries_in(spec.modules))
    for spec, setting in itertools.product(specs, settings):
        spec.note(setting.config)
        for path in _met_in_training(spec, setting):
            if not on_training_data:
                raise InputError(
                    f"agents: {spec.label} was trained on {path}, so its result there would say little "
                    "of other data. Evaluate it on another file or, if this is meant, add "
                    "--on-training-data (on_training_data=True in Python)"
                )
            warnings.warn(f"{spec.label} is evaluated on {path}, on which it was trained.", InputWarning, 3)
    for spec in (own for own in specs if own.has_fixed_spaces):
        _check_fit(spec, settings, allow_pickle)
    not_local = {
        own.run_of or own.label for own in specs if _only_claims_to_be_local(own, settings, allow_pickle)
    }
    for label in sorted(not_local):
        warnings.warn(
            f"{label} counts as central, and not as local: its answer for a pair changes with other pairs' "
            "observations or their random draws, or it draws from a generator that it was not given.",
            InputWarning,
            stacklevel=3,
        )
    return [
        replace(own, knowledge="central") if (own.run_of or own.label) in not_local else own for own in specs
    ]


def _check_fit(spec: AgentSpec, settings: Sequence[Setting], allow_pickle: bool) -> None:
    """Refuse a policy whose spaces fit no setting. If it fits only some, the other episodes fail."""
    agent: Any = spec.load(None, allow_pickle)
    for setting in settings:
        with setting.held:
            (env := setting.make()).reset(seed=0)
        try:
            return agent.check_fit(env.problem())
        except InputError as error:
            cause = error
    raise InputError(f"agents: {spec.label}: {cause}")


def _met_in_training(spec: AgentSpec, setting: Setting) -> list[str]:
    """Return the setting's trace or layout, if the agent was trained on any of it."""
    if not spec.trained_on:
        return []
    with setting.held:
        marks = {*setting.held.digests.values(), *data_marks(setting.config)}
    files = [path for name, path in setting.config.input_files.items() if name in EPISODE_FILES]
    return (files or ["these networks"]) if marks & {*spec.trained_on} else []


def _only_claims_to_be_local(spec: AgentSpec, settings: Sequence[Setting], allow_pickle: bool) -> bool:
    if spec.knowledge != "local" or spec.is_baseline or ".safetensors" in spec.files:
        return False  # Our own rules and networks are what they say.
    size = STUDIES[spec.family].bytes_needed
    for setting in sorted(settings, key=lambda own: size(own.config), reverse=True):
        with setting.held:
            env = setting.make()
        try:
            return not _is_local(lambda: spec.load(None, allow_pickle), env)
        except KnowledgeError as error:
            raise InputError(f"agents: {spec.label}: {error}") from None
        except (Exception, SystemExit):  # The agent cannot play this setting, and its episodes will say why.
            continue
    return False


def _is_local(load: Callable[[], Agent], env: Any) -> bool:
    """Return whether an agent's answer for each pair ignores the other pairs' observations.

    It decides one episode several times. Each time, a few pairs are given what others observe in another
    episode, and the answers for all the other pairs must stay the same.
    """
    own, other = (list(_episode(load, env, FIRST_VALIDATION_SEED + seed)) for seed in range(2))
    usual, n_pairs = list(_answers(load, own)), own[0].n_pairs
    for changed in np.array_split(np.arange(n_pairs), min(n_pairs, MOST_TRIALS)):
        mixed = [one.with_rows_of(two, changed) for one, two in zip(own, other, strict=True)]
        for (before, drawn_before), (after, drawn) in zip(usual, _answers(load, mixed), strict=True):
            is_same = np.isclose(before, after, 1e-4, 0)
            sides = is_same[: changed[0]].all(), is_same[changed[-1] + 1 :].all()
            if drawn != drawn_before:
                # The changed pairs drew more or less. That shifts the draws of those that are decided later.
                if not any(sides):
                    return False
                break
            if not all(sides):
                return False
    return True


def _episode(load: Callable[[], Agent], env: Any, seed: int) -> Iterator[Any]:
    """Yield the local problems of an episode that the agent plays."""
    env.reset(seed=seed)
    agent, rng = seeded_agent(load, seed), np.random.default_rng(0)
    for _ in range(min(env.config.n_intervals, MOST_STEPS)):
        yield (problem := env.problem().local())
        env.step(problem.action_for(decide(agent, problem, rng).allocation))


def _answers(load: Callable[[], Agent], problems: Sequence[Any]) -> Iterator[tuple[Floats, list[Any]]]:
    """Yield a fresh agent's answers, each with the next numbers of the generators that it may have used."""
    agent, torch = seeded_agent(load, 0), sys.modules.get("torch")
    for step, problem in enumerate(problems):
        seed_globally(step)
        allocation = decide(agent, problem, rng := np.random.default_rng(step)).allocation
        following = [rng.random(), rng.integers(2**31), random.random(), np.random.rand()]  # noqa: NPY002
        yield allocation, following + ([torch.rand(1).item()] if torch else [])
