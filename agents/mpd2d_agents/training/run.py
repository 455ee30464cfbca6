"""A training run, from its settings to a saved agent."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mpd2d_agents import storage
from mpd2d_agents.loading import agent_of, load_trained
from mpd2d_agents.names import locate
from mpd2d_agents.networks.gnn.network import LinkScorer
from mpd2d_agents.networks.gnn.traffic.scorer import TrafficScorer
from mpd2d_agents.networks.shared import SharedNetwork
from mpd2d_agents.training.actor_critic import ActorCritic
from mpd2d_agents.training.board import Board
from mpd2d_agents.training.folder import Row, claimed, holds
from mpd2d_agents.training.imitation import Imitation, SelfImitation
from mpd2d_agents.training.reinforcement import Reinforcement
from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.shared_scores import SharedSelfImitation
from mpd2d_agents.training.stage import Stage
from mpd2d_agents.training.validation import rivals_of, validate
from mpd2d_baselines import Agent, make_baseline
from mpd2d_env import InputError, MPD2DEnv
from mpd2d_env.inputs.held import HeldInputs

SAMPLES, NOISE, PASSES = 64, 1.0, 2  # how a saved graph policy decides, unless told otherwise
TRAFFIC_SAMPLES = 32  # each costs a pass through the critic
Listener = Callable[[str, int, int, list[Row]], None]  # the stage, steps done and in all, and validations


def train_agent(out: str | Path, **options: Any) -> Agent:
    """What `mpd2d train` does: train into the folder `out`, or resume there, and return the agent.

    The options are the command's, with underscores, such as `env` and `self_imitation_steps`. `parameters` is
    a mapping in place of `--set`, and `mix` a list of such mappings. `out/progress.csv` has the validations.

    The run records its parameters, so a function among them must be one that `module:object` can name.
    """
    folder, threads = Path(out).expanduser(), torch.get_num_threads()
    checks_arguments = torch.distributions.Distribution._validate_args  # noqa: SLF001 (torch has no getter)
    try:
        train(former_default_in(folder, options) or Settings.of(**options), folder)
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checks_arguments)
    return load_trained(folder.resolve())


def former_default_in(out: Path, options: dict[str, Any]) -> Settings | None:
    """The run that these options stood for in release 1, if they now mean another and the folder holds it."""
    if Settings.of(**options).algorithm != "self-imitation":
        return None
    if any(options.get(name) is not None for name in ("algorithm", "self_imitation_steps")):
        return None
    former = Settings.of(**options | {"algorithm": "maskable-ppo"})
    return former if holds(out, former.model_dump()) else None


def train(settings: Settings, out: Path, listener: Listener = lambda *_: None) -> list[Row]:
    """Train into the folder `out`, going on from its checkpoint if it has one, and return the validations.

    Every round draws from the seed and its own number alone, and torch keeps to one thread. So a resumed run
    gives the same weights as one that was never interrupted.
    """
    with HeldInputs.read(settings.config(**changes) for changes in ({}, *settings.mix)) as held:
        return _train(settings, out, listener, held)


def _train(settings: Settings, out: Path, listener: Listener, held: HeldInputs) -> list[Row]:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)  # half of the stock policies' time
    config = settings.config()
    MPD2DEnv(**dict(config))  # refuses a bad model before the folder is made
    torch.manual_seed(int(np.random.default_rng(settings.seed).integers(2**62)))
    network, budgets = _network_and_stages(settings)
    card, start = _card(settings), {}
    if settings.start_from is not None:
        earlier = _start_from(settings.start_from, card, network)
        card, start = (
            card.model_copy(update={"commands": [*earlier.commands, *card.commands]}),
            {"start": earlier.sha256},
        )
    stages = [stage for stage, _ in budgets]
    lengths = [-(-steps // stage.round_steps) for stage, steps in budgets]
    rounds = sum(lengths)
    agent = agent_of(card.model_copy(update={"samples": 1}), network)

    def steps_after(done: int) -> int:
        played = np.diff(np.minimum(np.cumsum([0, *lengths]), done)).tolist()
        return sum(count * stage.round_steps for count, stage in zip(played, stages, strict=True))

    # A trace or a table of sites that has changed makes another run.
    inputs = {f"{name}_sha256": held.digests[path] for name, path in config.input_files.items()}
    with claimed(out, settings.model_dump() | start | inputs) as folder:
        done, history = folder.load_checkpoint(stages)
        rivals = {
            f"{name}_{key}": value
            for name in rivals_of(settings)
            for key, value in validate(make_baseline(name), config, settings.validation_episodes).items()
        }
        board = Board(out / "tensorboard", first_step=steps_after(done) + 1)

        def check(name: str) -> None:
            steps, figures = steps_after(done), validate(agent, config, settings.validation_episodes)
            history.append({"steps": steps, "stage": name} | figures | rivals)
            board.log("validation", figures | rivals, steps)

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
                figures = stage.play_round(rng, own / length, (own + 1) / length)
                if not all(weights.isfinite().all() for weights in network.parameters()):
                    raise InputError("the weights are no longer finite: train with a lower --learning-rate")
                done += 1
                board.log(stage.name, figures, steps_after(done))
                if own + 1 == length or done * settings.validations % rounds < settings.validations:
                    check(stage.name)
                folder.save_checkpoint(stages, done, history)
                publish()
        publish()
        listener("done", steps_after(done), steps_after(rounds), history)
    return history


def _network_and_stages(settings: Settings) -> tuple[torch.nn.Module, list[tuple[Stage, int]]]:
    """What the agent is made of, and the stages that train it, each with its steps."""
    if settings.algorithm == "self-imitation":
        network = SharedNetwork()
        return network, [(SharedSelfImitation(settings, network), settings.self_imitation_steps)]
    if settings.policy != "gnn":
        stage = Reinforcement(settings)
        return getattr(stage.module, "network", stage.module), [(stage, settings.steps)]
    scorer = TrafficScorer(settings.gamma) if settings.learns_traffic else LinkScorer()
    budgets: list[tuple[Any, int]] = [
        (Imitation, settings.imitation_steps),
        (ActorCritic if settings.learns_traffic else SelfImitation, settings.self_imitation_steps),
        (Reinforcement, settings.steps),
    ]
    return scorer, [(kind(settings, scorer), steps) for kind, steps in budgets if steps]


def _card(settings: Settings) -> storage.Card:
    config = settings.config()
    of_the_spaces = ("n_users", "max_neighbours", "has_absences", "has_set_up", "n_ages", "has_sites")
    fields: dict[str, Any] = {name: getattr(config, name) for name in of_the_spaces}
    fields["discount"] = settings.gamma
    fields |= {name: getattr(settings, name) for name in ("policy", "algorithm", "reward")}
    if settings.policy == "gnn":
        fields |= {"samples": TRAFFIC_SAMPLES if settings.learns_traffic else SAMPLES, "noise": NOISE}
        fields |= {"by_parts": True, "passes": PASSES} if settings.reward == "dema" else {}
    return storage.Card(steps=0, commands=[settings.command()], **fields)


def _start_from(name: str, card: storage.Card, network: torch.nn.Module) -> storage.Card:
    path, _ = locate(name)
    earlier, weights = storage.load(path)
    if earlier.policy != card.policy:
        raise InputError(
            f"--start-from: {name} has the policy {earlier.policy}; give --policy {earlier.policy}"
        )
    if card.policy == "gnn" and earlier.learns_traffic != card.learns_traffic:
        raise InputError(
            f"--start-from: {name} has another network, as the graph policy has one of its own for traffic "
            f"with the reward carried; start from {'gnn-traffic' if card.learns_traffic else 'gnn'} or afresh"
        )
    storage.fill(network, weights, path)
    return earlier
