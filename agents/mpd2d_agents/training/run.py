"""Runs a training, from its settings to a saved agent, for any recipe of any family."""

import ast
import contextlib
import hashlib
import inspect
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim

from mpd2d_agents import storage
from mpd2d_agents.loading import ADDED, POLICIES, SIZES, load_trained
from mpd2d_agents.names import locate
from mpd2d_agents.policies.wrappers import layers
from mpd2d_agents.runs import MOST_MARKS, data_marks
from mpd2d_agents.training.folder import Curves, Row, claimed
from mpd2d_agents.training.ppo import CellPpo
from mpd2d_agents.training.recipes import command_for, discount_of, learns_traffic, recipe_of, settings_in
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.validation import validate
from mpd2d_baselines import Agent
from mpd2d_baselines.families import BUILT_IN
from mpd2d_env import REWARDS, InputError
from mpd2d_env.errors import noting
from mpd2d_env.plugins import as_function
from mpd2d_env.readers.inputs import HeldInputs
from mpd2d_env.tasks import built_in_id, task_maker, user_space

SAMPLES, PASSES = 64, 2  # A saved graph policy decides with these, unless it is told otherwise.
TRAFFIC_SAMPLES = 32  # There are fewer with traffic, since each costs a pass through the critic.
# A listener is given the stage's name, the steps done, the steps of the whole run and the validations so far.
Listener = Callable[[str, int, int, list[Row]], None]


def train_agent(out: str | Path, *, callback: Callable[[Row], object] | None = None, **options: Any) -> Agent:
    """Train an agent as `mpd2d train` does, or resume the run if its folder already holds it.

    Args:
        out: The run's folder. Its file `progress.csv` gets a row for each validation.
        callback: A function that is given each of those rows as a mapping, once the agent is saved. An
            exception from it, such as Optuna's `TrialPruned`, ends the run, which can be resumed later.
        **options: The command's options, with underscores, such as `env` and `self_imitation_steps`.
            `parameters` is a mapping that takes the place of `--set`, and `mix` is a list of such mappings.
            The run records its parameters, so a function among them must be one that `module:object` can
            name.

    Returns:
        The trained agent, as `load_trained(out)` gives it.
    """
    folder, threads = Path(out).expanduser(), torch.get_num_threads()
    checks_arguments = torch.distributions.Distribution._validate_args  # noqa: SLF001 (torch has no getter)
    report = None if callback is None else as_function(callback, "callback: it", "row")
    reported: list[Row] = []

    def listener(stage: str, done: int, total: int, history: list[Row]) -> None:
        for row in history[len(reported) :]:
            reported.append(row)
            if report:
                report(dict(row))

    try:
        train(settings_in(folder, options), folder, listener)
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checks_arguments)
    return load_trained(folder.resolve())


def train(settings: Settings, out: Path, listener: Listener = lambda *_: None) -> list[Row]:
    """Train into the folder `out`, going on from its checkpoint if it has one, and return the validations.

    Every round draws from the seed and its own number alone, and torch keeps to one thread. So a resumed run
    gives the same weights as one that was never interrupted.
    """
    with noting() as notes:
        held = HeldInputs.read(settings.cells_trained_on())
    with held:
        return _train(settings, out, listener, held, notes)


def _train(
    settings: Settings, out: Path, listener: Listener, held: HeldInputs, notes: list[str]
) -> list[Row]:
    torch.set_num_threads(1)
    # Checking the arguments of distributions would take half the time of SB3's own policies.
    torch.distributions.Distribution.set_default_validate_args(False)
    config, recipe = settings.config(), recipe_of(settings)
    env = settings.make(keeps_keys=True)  # refuses a user's faulty model before the folder is made
    torch.manual_seed(int(np.random.default_rng(settings.seed).integers(2**62)))
    discount = discount_of(settings)
    card, start, policy = _card(settings, discount, env), {}, POLICIES[settings.policy]
    # The lowest hashes are a random sample of the networks, so a large subset of them is recognised too.
    trained_on = {mark for own in settings.cells_trained_on() for mark in data_marks(own)[:MOST_MARKS]}
    kinds = {budget: kind for budget, kind in recipe.stages.items() if getattr(settings, budget)}
    made = None if CellPpo in kinds.values() else policy.network(card)
    stages = [kind(settings.model_copy(update={"discount": discount}), made) for kind in kinds.values()]
    network: torch.nn.Module = made or getattr(stages[0].module, "network", stages[0].module)
    if settings.start_from is not None:
        earlier = _start_from(settings.start_from, settings, network)
        card = card.model_copy(update={"commands": [*earlier.commands, *card.commands]})
        start = {"start": earlier.sha256}
        trained_on |= {*earlier.trained_on}
    card = card.model_copy(update={"trained_on": sorted(trained_on)})
    budgets = [getattr(settings, budget) for budget in kinds]
    lengths = [-(-steps // stage.round_steps) for stage, steps in zip(stages, budgets, strict=True)]
    rounds = sum(lengths)
    agent = policy.agent(card.model_copy(update={"samples": 1}), network)  # validated without noise

    def steps_after(done: int) -> int:
        played = np.diff(np.minimum(np.cumsum([0, *lengths]), done)).tolist()
        return sum(count * stage.round_steps for count, stage in zip(played, stages, strict=True))

    # A trace or a table of sites that has changed makes another run.
    inputs = {f"{name}_sha256": held.digests[path] for name, path in config.input_files.items()}
    inputs |= {"task_sha256": _task_digest(env)} if task_maker(settings.env) else {}
    with claimed(out, settings.model_dump() | start | inputs, notes) as folder:
        done, history = folder.load_checkpoint(stages, settings.policy)
        rivals: dict[str, float] = {}
        for rival in recipe.rivals(config):
            metrics = validate(BUILT_IN[settings.family].make(rival, None), settings, recipe.metrics)
            rivals |= {f"{rival}_{name}": value for name, value in metrics.items()}
        board = Curves(out / "tensorboard", first_step=steps_after(done) + 1)

        def check(name: str) -> None:
            steps, metrics = steps_after(done), validate(agent, settings, recipe.metrics)
            history.append({"steps": steps, "stage": name} | metrics | rivals)
            board.log("validation", metrics | rivals, steps)

        def publish() -> None:
            current = card.model_copy(update={"steps": steps_after(done)})
            storage.save(out / "agent", current, network.state_dict())
            folder.write_progress(history)

        if not history:
            check("start")
        for number, (stage, length) in enumerate(zip(stages, lengths, strict=True)):
            while (own := done - sum(lengths[:number])) < length:
                listener(stage.name, steps_after(done), steps_after(rounds), history)
                rng = np.random.default_rng([settings.seed, number, own])
                metrics = stage.play_round(rng, own / length, (own + 1) / length)
                if not all(weights.isfinite().all() for weights in network.parameters()):
                    raise InputError("the weights are no longer finite: train with a lower --learning-rate")
                done += 1
                board.log(stage.name, metrics, steps_after(done))
                if own + 1 == length or done * settings.validations % rounds < settings.validations:
                    check(stage.name)
                folder.save_checkpoint(stages, done, history)
                publish()
        publish()
        listener("done", steps_after(done), steps_after(rounds), history)
    return history


def _card(settings: Settings, discount: float, env: Any) -> storage.Card:
    config, sampling = settings.config(), dict[str, Any]()
    if settings.policy == "gnn":
        sampling = {"samples": TRAFFIC_SAMPLES if learns_traffic(config) else SAMPLES}
        sampling |= {"by_parts": True, "passes": PASSES} if config.reward == "dema" else {}
    added = {f"{ADDED}{key}": flatdim(space) for key, space in getattr(env, "added", {}).items()}
    if added:
        view = settings.family.role_view(config.as_numbers())
        added["n_added"] = flatdim(user_space(view, env)) - flatdim(view.observation_space())
    sizes = {name: getattr(config, name) for name in SIZES if hasattr(config, name)}
    return storage.Card(
        env=built_in_id(settings.env),
        policy=settings.policy,
        algorithm=settings.algorithm,
        reward=reward if (reward := getattr(config, "reward", None)) in REWARDS else None,
        discount=discount,
        parameters=config.as_numbers() | added | sizes,
        steps=0,
        commands=[command_for(settings)],
        **sampling,
    )


def _task_digest(env: Any) -> str:
    """Hash a task's cell and the source of its wrappers, so that an edited task makes another run."""
    parts = [repr(env.config.as_numbers())]
    for layer in (*layers(env), env.unwrapped):
        with contextlib.suppress(OSError, TypeError, SyntaxError):  # A class that was typed in has no file.
            is_ours = type(layer).__module__.startswith(("mpd2d_", "gymnasium"))
            parts += [] if is_ours else [ast.dump(ast.parse(textwrap.dedent(inspect.getsource(type(layer)))))]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def _start_from(name: str, settings: Settings, network: torch.nn.Module) -> storage.Card:
    """Give the network the weights of the agent `name`, and return that agent's card."""
    path, _ = locate(name)
    earlier, weights = storage.load(path)
    if earlier.policy != settings.policy:
        raise InputError(
            f"--start-from: {name} has the policy {earlier.policy}; give --policy {earlier.policy}"
        )
    try:
        storage.fill(network, weights, path)
    except InputError as error:
        raise InputError(
            f"--start-from: {error}; start afresh, or from an agent for this kind of cell and reward, such "
            "as gnn-traffic for a cell with traffic"
        ) from None
    return earlier
