"""This module runs a training, from its settings to a saved agent, for any recipe of any family."""

import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mpd2d_agents import storage
from mpd2d_agents.loading import load_trained
from mpd2d_agents.names import locate
from mpd2d_agents.runs import MOST_MARKS, data_marks
from mpd2d_agents.training.board import Board
from mpd2d_agents.training.folder import Row, claimed
from mpd2d_agents.training.settings import Settings, settings_in
from mpd2d_agents.training.stage import Stage
from mpd2d_agents.training.validation import validate, validate_rivals
from mpd2d_baselines import Agent
from mpd2d_env import InputError
from mpd2d_env.errors import noting
from mpd2d_env.plugins import as_function
from mpd2d_env.readers.inputs import HeldInputs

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
    config, recipe = settings.config(), settings.recipe
    settings.family.make(config)  # This refuses a user's faulty model before the folder is made.
    torch.manual_seed(int(np.random.default_rng(settings.seed).integers(2**62)))
    card, start = pkgutil.resolve_name(recipe.card)(settings), {}
    # The lowest hashes are a random sample of the networks, so a large subset of them is recognised too.
    trained_on = {mark for own in settings.cells_trained_on() for mark in data_marks(own)[:MOST_MARKS]}
    network, stages = _network_and_stages(settings, card)
    if settings.start_from is not None:
        earlier = _start_from(settings.start_from, settings, network)
        card, start = (
            card.model_copy(update={"commands": [*earlier.commands, *card.commands]}),
            {"start": earlier.sha256},
        )
        trained_on |= {*earlier.trained_on}
    card = card.model_copy(update={"trained_on": sorted(trained_on)})
    budgets = [getattr(settings, stage.budget) for stage in settings.stages]
    lengths = [-(-steps // stage.round_steps) for stage, steps in zip(stages, budgets, strict=True)]
    rounds = sum(lengths)
    agent = pkgutil.resolve_name(recipe.agent)(card, network)

    def steps_after(done: int) -> int:
        played = np.diff(np.minimum(np.cumsum([0, *lengths]), done)).tolist()
        return sum(count * stage.round_steps for count, stage in zip(played, stages, strict=True))

    # A trace or a table of sites that has changed makes another run.
    inputs = {f"{name}_sha256": held.digests[path] for name, path in config.input_files.items()}
    with claimed(out, settings.model_dump() | start | inputs, notes) as folder:
        done, history = folder.load_checkpoint(stages)
        rivals = validate_rivals(settings)
        board = Board(out / "tensorboard", first_step=steps_after(done) + 1)

        def check(name: str) -> None:
            steps, metrics = steps_after(done), validate(agent, settings)
            history.append({"steps": steps, "stage": name} | metrics | rivals)
            board.log("validation", metrics | rivals, steps)

        def publish() -> None:
            storage.save(
                out / "agent", card.model_copy(update={"steps": steps_after(done)}), network.state_dict()
            )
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


def _network_and_stages(settings: Settings, card: storage.AnyCard) -> tuple[torch.nn.Module, list[Stage]]:
    """Return the network that the agent is made of, and the stages that train it."""
    maker = settings.recipe.network
    network = pkgutil.resolve_name(maker)(card) if maker else None
    stages = [pkgutil.resolve_name(stage.kind)(settings, network) for stage in settings.stages]
    return stages[0].network if network is None else network, stages


def _start_from(name: str, settings: Settings, network: torch.nn.Module) -> storage.AnyCard:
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
        raise InputError(f"--start-from: {error}; {settings.recipe.start_advice}") from None
    return earlier
