"""An agent's episodes as a Minari data set."""

import dataclasses
import errno
import importlib.metadata
import os
import pickle
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from mpd2d_agents.policies.stand_in import for_one_episode
from mpd2d_agents.training.settings import as_plain
from mpd2d_baselines import Agent, decide
from mpd2d_env.errors import InputError, require
from mpd2d_env.families import family_inside
from mpd2d_env.seeds import agent_generator
from mpd2d_env.tasks import config_for, make, task_maker
from mpd2d_experiments.agents import seeded_agent
from mpd2d_experiments.options import portable_values

if TYPE_CHECKING:
    from minari.data_collector import EpisodeBuffer

FORMAT = "mpd2d-recording/1"
_SPARE_BYTES = 8 << 20  # HDF5 reserves whole chunks for each of an episode's arrays


def dataset_folder(dataset_id: str) -> Path:
    """Return where Minari will look for a new data set. An id that is malformed or taken is refused."""
    require("minari", "minari")
    require("h5py", "minari")
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    try:
        namespace = parse_dataset_id(dataset_id)[0] or ""
    except (ValueError, TypeError):
        namespace = None
    if namespace is None or "//" in dataset_id or "data" in namespace.split("/"):  # Minari's own folder name
        raise InputError(
            f"the data set's id should be like mpd2d/demm-v0, with a version, got {dataset_id!r}"
        )
    folder = get_dataset_path(dataset_id)
    if folder.exists():
        raise InputError(f"{folder} exists already; choose another id or version, such as the next -v")
    if any(get_dataset_path(str(parent / "data")).exists() for parent in Path(dataset_id).parents[:-1]):
        raise InputError(f"{dataset_id!r} would lie inside another data set; choose another namespace")
    return folder


def record_dataset(
    dataset_id: str,
    agent: Agent,
    agent_name: str,
    env_id: str,
    keywords: Mapping[str, Any],
    seeds: Iterable[int],
) -> Path:
    """Play an episode per seed, each with a fresh agent.

    The data set appears under its id once it is whole, or not at all.
    """
    folder = dataset_folder(dataset_id)
    import minari
    from minari.dataset.minari_storage import MinariStorage
    from minari.namespace import create_namespace, list_local_namespaces
    from minari.storage import get_dataset_path

    env, spec = make(env_id, **keywords), _spec_of(env_id, keywords)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=get_dataset_path()) as scratch:
        draft = Path(scratch, "dataset").absolute()  # Minari cannot measure a relative folder
        draft.mkdir()
        _check_room(draft, folder, 0)
        storage = MinariStorage.new(draft / "data", env.observation_space, env.action_space, spec)
        for seed in seeds:
            episode = _episode(env, seeded_agent(lambda: for_one_episode(agent), seed), seed)
            _check_room(draft, folder, len(pickle.dumps(episode)))
            storage.update_episodes([episode])
        storage.update_episode_metadata(list(storage.apply(minari.EpisodeMetadataCallback())))
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "minari_version": minari.__version__,
                "algorithm_name": agent_name,
                "description": f"Episodes of the agent {agent_name} in {env_id}.",
                "requirements": _requirements(),
                "mpd2d_format": FORMAT,
            }
        )
        namespace = dataset_id.rpartition("/")[0]
        if namespace and namespace not in list_local_namespaces():
            create_namespace(namespace)
        draft.rename(dataset_folder(dataset_id))  # the id is checked again: recording can take hours
    return folder


def _spec_of(env_id: str, keywords: Mapping[str, Any]) -> EnvSpec:
    """Return the spec from which Minari makes the environment again."""
    values, spec = portable_values(config_for(env_id, keywords)), gym.registry.get(env_id.rpartition(":")[2])
    if spec and not task_maker(env_id):
        return dataclasses.replace(spec, kwargs=values)
    spec = spec or EnvSpec("Own-v0", env_id)
    own = {name: values.get(name, given) for name, given in keywords.items()}
    return dataclasses.replace(spec, entry_point=as_plain(spec.entry_point, "env"), kwargs=spec.kwargs | own)


def _check_room(draft: Path, folder: Path, needed_bytes: int) -> None:
    """Refuse a disk that is nearly full before HDF5 writes to it, since HDF5 would crash the process."""
    if shutil.disk_usage(draft).free < 2 * needed_bytes + _SPARE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(folder))


def _episode(env: Any, agent: Agent, seed: int) -> "EpisodeBuffer":
    from minari.data_collector import EpisodeBuffer

    rng = agent_generator(seed)
    observation, info = env.reset(seed=seed)
    observations, infos, actions, rewards = [observation], [info], [], []
    terminated = truncated = False
    family, has_masks = family_inside(env), hasattr(env.unwrapped, "action_masks")
    masks = [env.action_masks()] if has_masks else []
    while not (terminated or truncated):
        decision = decide(agent, family.problem_for(env, agent), rng)
        actions.append(env.unwrapped.action_for(decision.allocation))
        observation, reward, terminated, truncated, info = env.step(actions[-1])
        observations.append(observation)
        infos.append(info)
        masks += [env.action_masks()] if has_masks else []
        rewards.append(reward)
    return EpisodeBuffer(
        seed=seed,
        observations=_stacked(observations) if isinstance(observation, dict) else np.stack(observations),
        actions=actions,
        rewards=rewards,
        terminations=[False] * (len(rewards) - 1) + [terminated],
        truncations=[False] * (len(rewards) - 1) + [truncated],
        infos=_stacked(infos) | ({"action_mask": np.stack(masks)} if masks else {}),
    )


def _stacked(steps: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    """Stack the numeric keys. One that a step lacks, such as a wrapper's at the reset, is NaN there."""
    known = {key: np.asarray(own) for step in steps for key, own in step.items()}
    gaps = {key: np.full(own.shape, np.nan) for key, own in known.items() if own.dtype.kind in "biuf"}
    return {key: np.stack([step.get(key, gap) for step in steps]) for key, gap in gaps.items()}


def _requirements() -> list[str]:
    try:
        return [f"mpd2d>={importlib.metadata.version('mpd2d')}"]
    except importlib.metadata.PackageNotFoundError:  # run from a checkout
        return []
