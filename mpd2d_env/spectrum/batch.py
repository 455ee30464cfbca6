"""The episodes of several cells, played side by side. A single environment is a batch of one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mpd2d_env import plugins
from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.memory import machine_bytes
from mpd2d_env.spectrum import scoring
from mpd2d_env.spectrum.layouts import Turn, network_source
from mpd2d_env.spectrum.network import FADINGS, Network, steps_drawn_ahead
from mpd2d_env.spectrum.observation import Observer, Rows
from mpd2d_env.spectrum.parameters import REWARDS, SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.spectrum.scoring import Reporter, SpectrumOutcome


class Played(NamedTuple):
    """The step that the cells played last, with a leading axis of cells."""

    choices: Floats
    scores: scoring.Scores
    info: Any  # as `Reporter.info` gives it


def bytes_needed(config: SpectrumConfig, n_cells: int = 1) -> float:
    """Estimate the memory that so many cells fill, with the problems that an agent and its judge hold."""
    tables = 14 + 2 * config.csi_delay_steps if config.fading != "none" else 3
    tables += steps_drawn_ahead(config) * (config.fading == "independent")
    return 8.0 * config.n_subchannels * config.n_links**2 * (tables * n_cells + 6)


def episode_keys(rng: np.random.Generator) -> list[int]:
    """Draw the seeds of an episode's places, of its own reward, and of its coming and its past fading."""
    return rng.integers(2**63, size=4).tolist()


class Batch:
    """The state of several independent cells, which play each step all at once."""

    def __init__(self, config: SpectrumConfig, n_cells: int) -> None:
        if (needed := bytes_needed(config, n_cells)) > machine_bytes():
            raise InputError(
                f"these cells need {needed / 2**30:,.1f} GiB of memory and this process can have "
                f"{machine_bytes() / 2**30:.3g}: lower num_envs, n_pairs, n_subchannels or csi_delay_steps"
            )
        self.config, self.radio = config, Radio.of(config)
        self.steps = [0] * n_cells  # that each cell's episode has had
        self.own_rewards = [] if config.reward in REWARDS else plugins.load_models(config, "reward", n_cells)
        self._source, self._reporter = network_source(config), Reporter(config, self.radio)
        self._observer = Observer(self.radio, n_cells)
        self._networks: dict[int, Network] = {}  # by cell
        self._begun: dict[int, tuple[np.random.Generator, int]] = {}  # a cell's generator, and its episodes
        self._fading = FADINGS[config.fading](config, n_cells)
        self._standing = scoring.first_standing(config, (n_cells, config.n_links))
        self._efficiency = np.zeros((n_cells, config.n_links))
        self._sent_w = self.radio.sending(np.stack([self.radio.silence()] * n_cells)).sent_w

    def reset(self, rngs: Mapping[int, tuple[np.random.Generator, int]]) -> None:
        """Start an episode in each cell that is given a generator, with that generator's seed.

        Every kind of draw has its own stream, so no action and no parameter of another kind shifts it.
        """
        config, cells = self.config, list(rngs)
        for cell, (rng, seed) in rngs.items():
            last, episodes = self._begun.get(cell, (None, 0))
            turn = Turn(seed, episodes if rng is last else 0)
            self._begun[cell] = rng, turn.episodes + 1
            of_places, of_reward, *of_fading = episode_keys(rng)
            self._networks[cell] = network = self._source(config, np.random.default_rng(of_places), turn)
            self._fading.start(cell, network, of_fading)
            self.steps[cell] = 0
            if self.own_rewards:
                self.own_rewards[cell].start_episode(of_reward)
        first = scoring.first_standing(config, (config.n_links,))
        for values, start in zip(self._standing, first, strict=True):
            values[cells] = start
        self._efficiency[cells], self._sent_w[cells] = 0, self.radio.sending(self.radio.silence()).sent_w
        self._observer.see_networks(self._fading.mean[:, 0])
        self._observer.see_gains(self._fading.known.whole, self._fading.trust)
        self._observe(self._fading.known.heard_w(self._sent_w, self.radio.noise_w))

    def step(self, choices: Floats, are_over: np.ndarray | None = None) -> Floats:
        """Play choices of shape (B, K, 2), and return the rewards, which are void where cells `are_over`."""
        config, radio, fading, gains = self.config, self.radio, self._fading, self._fading.true
        running = [cell for cell in range(len(self.own_rewards)) if are_over is None or not are_over[cell]]
        problems = {cell: self.problem(cell, is_true=True) for cell in running}

        self.steps = [steps + 1 for steps in self.steps]
        choices = radio.unless_finished(choices, self._standing.summed_efficiency)
        sending = radio.sending(choices)
        self._sent_w = sent_w = sending.sent_w
        heard_w = gains.heard_w(sent_w, radio.noise_w)
        sinr = scoring.sinr_of(gains, sending, heard_w)
        kept = self._by_cell(lambda step: scoring.retention(step, config.dema_mu))
        scores = scoring.score(config, radio, sinr, self._standing, kept)
        self.played = Played(choices, scores, self._reporter.info(sending, scores))
        self._standing, self._efficiency = scores.after, scores.efficiency

        fading.advance()
        if fading.true is not gains:
            self._observer.see_gains(fading.known.whole, fading.trust)
        # With a delay of one step or without fading, the gains that were just played are the known ones.
        self._observe(heard_w if fading.known is gains else fading.known.heard_w(sent_w, radio.noise_w))

        self.rewards = rewards = scores.reward.copy()
        for cell, problem in problems.items():
            rewards[cell] = plugins.reward_from(self.own_rewards[cell], problem, self.outcome(cell))
        return rewards

    def observations(self, cells: int | slice = slice(None)) -> dict[str, Rows]:
        return self._observer.whole(cells)

    def outcome(self, cell: int) -> SpectrumOutcome | None:
        steps = self.steps[cell]
        return self._reporter.outcome(cell, *self.played, steps) if steps else None

    def problem(self, cell: int, is_true: bool = False) -> SpectrumProblem:
        """Return a cell's coming step. Unless it `is_true`, it holds nothing of that step's fading."""
        fading, ends_m = self._fading, self._networks[cell].ends_m
        known = (fading.true if is_true else fading.known).whole[cell].copy()
        mean = fading.mean[cell, 0].copy()
        expected = known if is_true else fading.trust * known + (1 - fading.trust) * mean
        return SpectrumProblem.of_a_cell(
            self.config, self.radio.copy(), known, expected, mean, self.outcome(cell),
            self._observer.local(cell), None if ends_m is None else ends_m.copy(),
            self._standing.weights[cell].copy(),
        )  # fmt: skip

    def _observe(self, heard_w: Floats) -> None:
        progress = self._by_cell(lambda steps: steps / self.config.n_steps)
        self._observer.see_step(heard_w, self._sent_w, self._standing.weights, self._efficiency, progress)
        if self.radio.payload_efficiency:
            self._observer.see_payloads(self.radio.payload_left(self._standing.summed_efficiency))

    def _by_cell(self, of_steps: Callable[[int], float]) -> float | Floats:
        """Return a function of each cell's steps as (B, 1), or as one number if the cells are in step."""
        if len(set(self.steps)) == 1:
            return of_steps(self.steps[0])
        return np.array([[of_steps(steps)] for steps in self.steps])
