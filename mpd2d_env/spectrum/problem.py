"""The problem of one step as agents and solvers take it, whether an environment or a user has made it."""

import copy
import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from mpd2d_env import plugins
from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.errors import InputError, KnowledgeError, unknown
from mpd2d_env.readers.documents import read_document
from mpd2d_env.spectrum import checks, scoring
from mpd2d_env.spectrum.checks import SLACK
from mpd2d_env.spectrum.observation import Observer, Rows, apart_from_payload, scaled
from mpd2d_env.spectrum.parameters import MAX_GAINS, MAX_LEVELS, REWARDS, SpectrumConfig
from mpd2d_env.spectrum.radio import Radio, Sending
from mpd2d_env.spectrum.scoring import Reporter, SpectrumOutcome
from mpd2d_env.spectrum.standard import STREETS_M

Frame = dict[str, Any]  # what is needed to draw a step, in plain values
FORMAT = "mpd2d-spectrum/1"
_NEEDED = ("gains", "noise_w", "power_levels_w")
_OPTIONAL = ("fixed", "weights", "sinr_cap_db", "power", "snr_gap_db")
_GAINS_SHAPE = "(sub-channels, links, links)"


class SpectrumProblem:
    """One step, in which each of K pairs chooses a sub-channel and a power so as to maximise z.

    The L links are the fixed ones, such as uplinks, and then the pairs. An *allocation* has a row of
    sub-channel and watts for each pair, with `[-1, 0]` for silence. Unless the power is continuous, it must
    be one of the levels.

    Args:
        gains: The linear gains by sub-channel, link that hears and link that sends, in shape (C, L, L).
        noise_w: The noise of one sub-channel, in watts.
        power_levels_w: The powers among which a pair chooses, in watts.
        fixed: The sub-channel and watts of each of the first links, which have no choice.
        weights: Each link's weight in z. Without them, z is the summed efficiency.
        sinr_cap_db: The SINR beyond which no efficiency grows, or None for no cap.
        power: With `continuous`, solvers may choose any power up to the highest level.
        snr_gap_db: By so much every capped SINR is lowered before it gives an efficiency.

    Attributes:
        known_gains: The true gains of d steps ago, in shape (C, L, L). No array of gains can be written to.
        expected_gains: The gains that the problem plans and scores with, in that shape too.
        mean_gains: The gains without fading, in shape (L, L).
        weights: Each link's weight in z, in shape (L,).
        last: The outcome of the step before, or None if there was none.
        ends_m: The positions of each link's sender and receiver in shape (L, 2, 2), or None if not known.
        config: The environment's parameters, or None for a problem that was made from arrays.
        task: In a task of your own, the wrappers' last `observation`, `info` and `reward`.

    Raises:
        InputError: An array has the wrong shape, or a value is missing or out of range.
    """

    known_gains: Floats
    expected_gains: Floats
    mean_gains: Floats
    weights: Floats
    last: SpectrumOutcome | None
    ends_m: Floats | None
    config: SpectrumConfig | None
    task: Any = None

    def __init__(
        self,
        gains: ArrayLike,
        noise_w: float,
        power_levels_w: ArrayLike,
        fixed: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        sinr_cap_db: float | None = None,
        power: Literal["levels", "continuous"] = "levels",
        snr_gap_db: float = 0.0,
    ) -> None:
        table = checks.gains(gains, "gains", _GAINS_SHAPE)
        if table.ndim != 3 or table.shape[1] != table.shape[2] or not 0 < table.size <= MAX_GAINS:
            raise InputError(
                f"gains: should have shape {_GAINS_SHAPE}, with at most {MAX_GAINS:,} numbers; "
                f"got {table.shape}"
            )
        n_subchannels, n_links, _ = table.shape
        noise = checks.positive(noise_w, "noise_w", "()")
        levels = checks.positive(power_levels_w, "power_levels_w", "(P,)")
        if noise.size != 1:
            raise InputError(f"noise_w: should be one number, got shape {noise.shape}")
        if noise < 1e-6 and checks.are_decibels(table, 20):
            raise InputError("gains: these look like losses in dB; write 10 ** (-loss / 10) for linear gains")
        if levels.ndim > 1 or not 0 < levels.size <= MAX_LEVELS:
            raise InputError(
                f"power_levels_w: should be a list of 1 to {MAX_LEVELS} powers, got shape {levels.shape}"
            )
        held = checks.choices([] if fixed is None else fixed, "fixed", n_subchannels, None, np.inf)
        if len(held) >= n_links:
            raise InputError(
                f"fixed: should leave at least one of the {n_links} links free, got {len(held)} rows"
            )
        weights = np.ones(n_links) if weights is None else weights
        self.weights = checks.positive(weights, "weights", "(L,)", or_zero=True)
        if self.weights.shape != (n_links,):
            raise InputError(
                f"weights: should have one for each of {n_links} links, got shape {self.weights.shape}"
            )
        rules = SpectrumConfig.of(sinr_cap_db=sinr_cap_db, power=power, snr_gap_db=snr_gap_db)
        self.radio = Radio(
            n_subchannels,
            n_links - len(held),
            held,
            noise.item(),
            np.unique(levels),
            rules.sinr_cap_db,
            power == "continuous",
            snr_gap_db=rules.snr_gap_db,
        )
        self.last = self.ends_m = self.config = None
        self._hold(table, table, table.mean(axis=0))

    @classmethod
    def of_a_cell(
        cls, config: SpectrumConfig | None, radio: Radio, known: Floats, expected: Floats, mean: Floats,
        last: SpectrumOutcome | None, local: Rows, ends_m: Floats | None, weights: Floats,
    ) -> Self:  # fmt: skip
        """Return an environment's problem, from arrays that need no checks and that nothing else holds."""
        problem = cls.__new__(cls)
        problem.config, problem.radio, problem.last, problem.ends_m = config, radio, last, ends_m
        problem.weights = weights
        problem._hold(known, expected, mean)  # noqa: SLF001
        vars(problem)["local_observations"] = local
        return problem

    @classmethod
    def from_snapshot(cls, snapshot: Mapping[str, Any] | str | os.PathLike[str]) -> Self:
        """Build the problem that a snapshot describes.

        Args:
            snapshot: A mapping such as `snapshot()` returns, or the path of a file with one.

        Returns:
            The problem, whose known and expected gains are both the snapshot's.
        """
        keys = dict(snapshot if isinstance(snapshot, Mapping) else read_document(snapshot))
        if (version := keys.pop("format", None)) != FORMAT:
            raise InputError(f"format: should be {FORMAT!r}, got {version!r}")
        for key in keys.keys() - {*_NEEDED, *_OPTIONAL}:
            raise unknown("key", key, (*_NEEDED, *_OPTIONAL))
        for key in (key for key in _NEEDED if keys.get(key) is None):
            raise InputError(f"{key} is missing")
        return cls(**keys)

    def snapshot(self) -> dict[str, Any]:
        """Describe the problem in plain JSON values, with the gains that it plans with.

        Returns:
            The snapshot, which `from_snapshot`, `mpd2d solve` and `mpd2d score` read.
        """
        optional = {
            "sinr_cap_db": self.sinr_cap_db,
            "power": "continuous" if self.radio.is_continuous else None,
            "snr_gap_db": self.radio.snr_gap_db or None,
        }
        return {
            "format": FORMAT,
            "gains": self.expected_gains.tolist(),
            "noise_w": self.noise_w,
            "power_levels_w": self.power_levels_w.tolist(),
            "fixed": listed(self.fixed),
            "weights": (self.weights * np.append(np.ones(len(self.fixed)), self.payload_left > 0)).tolist(),
        } | {key: value for key, value in optional.items() if value is not None}

    @property
    def n_pairs(self) -> int:
        """K, the number of D2D pairs, which are the links that choose."""
        return self.radio.n_pairs

    @property
    def n_subchannels(self) -> int:
        """C, the number of sub-channels."""
        return self.radio.n_subchannels

    @property
    def noise_w(self) -> float:
        """The noise of one sub-channel, in watts."""
        return self.radio.noise_w

    @property
    def power_levels_w(self) -> Floats:
        """The powers among which a pair chooses, in watts and from the lowest up."""
        return self.radio.power_levels_w.copy()

    @property
    def fixed(self) -> Floats:
        """The sub-channel and watts of each link that has no choice, in shape (L - K, 2)."""
        return self.radio.fixed.copy()

    @property
    def sinr_cap_db(self) -> float | None:
        """The SINR beyond which no efficiency grows, or None if there is no cap."""
        return self.radio.sinr_cap_db

    @property
    def interval(self) -> int:
        """The number of steps that the episode has had."""
        return self.last.steps if self.last else 0

    @property
    def last_choices(self) -> Floats:
        """The allocation of the step before. Pairs start silent."""
        return self.last.choices.copy() if self.last else self.radio.silence()

    @property
    def payload_left(self) -> Floats:
        """The share of its payload that each pair has yet to deliver, in shape (K,). Without one it is 1."""
        if not (self.radio.payload_efficiency and self.last):
            return np.ones(self.n_pairs)
        return self.radio.payload_left(self.last.standing.summed_efficiency)

    @functools.cached_property
    def local_observations(self) -> Rows:
        """The pairs' own observations, in shape (K, 7C + 4). `LocalView.of` undoes their scales."""
        observer, sent_w = Observer(self.radio, 1), self.radio.sending(self.last_choices).sent_w
        observer.see_networks(self.mean_gains[None])
        observer.see_gains(self.known_gains[None], 1)
        heard_w = scoring.Gains(self.known_gains, self.n_subchannels).heard_w(sent_w, self.noise_w)
        observer.see_step(heard_w[None], sent_w[None], self.weights[None], 0 * self.weights[None], 0)
        return observer.local(0)

    def observation(self) -> dict[str, Rows]:
        """Return the observation that the Gymnasium environment gives for this step."""
        gains = self.known_gains if self.radio.has_fading else self.known_gains[:1]
        known = scaled(self.radio.top_w / self.noise_w * gains)
        return {"known_gains": known.ravel()} | self._local_keys()

    def _local_keys(self) -> dict[str, Rows]:
        payload = (
            {"payload_left": self.local_observations[:, -1].copy()} if self.radio.payload_efficiency else {}
        )
        return {"local": self.local_observations.flatten()} | payload

    def allocation(self, choices: ArrayLike) -> Floats:
        """Check an agent's answer.

        Args:
            choices: A sub-channel and watts for each pair.

        Returns:
            A new array of shape (K, 2), in which a pair that sends 0 W has the sub-channel -1.

        Raises:
            InputError: The choices are malformed, or a power lies between the levels and is not continuous.
        """
        rows = self._rounded(choices)
        for pair in self._between_levels(rows):
            raise InputError(
                f"choices[{pair}]: with power='levels' a pair sends at one of "
                f"{', '.join(f'{level:.7g}' for level in self.power_levels_w)} W, got {rows[pair, 1]:.7g}; "
                "set power='continuous' for any other power"
            )
        return rows

    def violations(self, choices: ArrayLike) -> list[str]:
        """Return `["power"]` if a power lies between the levels and is not continuous, and otherwise `[]`."""
        return ["power"] if self._between_levels(self._rounded(choices)) else []

    def local(self) -> "LocalProblem":
        """Return what the pairs know of this step, which is all that a local agent is given."""
        return LocalProblem(self)

    def _rounded(self, choices: ArrayLike) -> Floats:
        """Return checked choices, in which a power that misses a level only by rounding is that level."""
        radio = self.radio
        rows = checks.choices(choices, "choices", radio.n_subchannels, radio.n_pairs, radio.top_w)
        if radio.is_continuous or self._between_levels(rows):
            nearest_w = radio.power_levels_w[radio.nearest_levels(powers_w := rows[:, 1])]
            rows[:, 1] = np.where(np.abs(powers_w / nearest_w - 1) <= SLACK, nearest_w, powers_w)
        return rows

    def _between_levels(self, rows: Floats) -> list[int]:
        allowed = {0.0, *self.radio.power_levels_w.tolist()}
        powers_w = [] if self.radio.is_continuous else rows[:, 1].tolist()
        return [pair for pair, power_w in enumerate(powers_w) if power_w not in allowed]

    def repair(self, allocation: Floats) -> Floats:
        """Return the allocation as it is, since pairs have no constraint in common."""
        return allocation

    def action_for(self, allocation: ArrayLike) -> np.ndarray:
        """Return the action that names an allocation."""
        return self.radio.action_for(self.allocation(allocation))

    def requested_by(self, action: ArrayLike) -> Floats:
        """Return the allocation that an action of the environment names."""
        return self.radio.choices_of(action)

    def objective(self, allocation: ArrayLike) -> float:
        """Return z, the weighted sum of the links' efficiencies under the expected gains."""
        sending = self.radio.sending(self._played(self.allocation(allocation)))
        return float(self._scores(self._sinr(sending)).objective)

    def score(self, allocation: ArrayLike) -> SpectrumOutcome:
        """Return all that an allocation yields under the expected gains."""
        choices, reporter = self._played(self.allocation(allocation))[None], Reporter(self._rules, self.radio)
        sending = self.radio.sending(choices)
        scores = self._scores(self._sinr(sending))
        return reporter.outcome(0, choices, scores, reporter.info(sending, scores), self.interval + 1)

    def contributions(self, allocation: ArrayLike) -> Floats:
        """Compute what each pair adds to the reward.

        Args:
            allocation: The choices of all pairs.

        Returns:
            For each pair, L times the reward, less L times the reward had that pair alone been silent.
        """
        choices = self.allocation(allocation)
        if self._rules.reward not in REWARDS:
            (model,) = plugins.load_models(self._rules, "reward", 1)
            model.start_episode(0)
            return self.contributions_to(model.trial, choices)
        return self.built_in_contributions(choices)

    def built_in_contributions(self, choices: Floats) -> Floats:
        """Return the `contributions` of choices that have been checked, under a built-in reward."""
        sending = self.radio.sending(choices := self._played(choices))
        without = scoring.sinr_without_each(self._gains, sending, self.radio)
        rewards = self._scores(np.vstack([self._sinr(sending), without])).reward
        return np.where(choices[:, 1] > 0, len(self.weights) * (rewards[0] - rewards[1:]), 0)

    def contributions_to(self, reward: Callable[[Self, SpectrumOutcome], float], choices: Floats) -> Floats:
        """Return the `contributions` to a reward of your own, as a function of a problem and an outcome."""
        alone = np.eye(len(choices), dtype=bool)[..., None]
        without = [reward(self, self.score(each)) for each in np.where(alone, self.radio.silence(), choices)]
        return len(self.weights) * (reward(self, self.score(choices)) - np.array(without))

    def __deepcopy__(self, memo: Any) -> Self:
        twin = self.of_a_cell(
            self.config, copy.deepcopy(self.radio), self.known_gains.copy(), self.expected_gains.copy(),
            self.mean_gains.copy(), copy.deepcopy(self.last), self.local_observations.copy(),
            copy.copy(self.ends_m), self.weights.copy(),
        )  # fmt: skip
        twin.task = self.task
        return twin

    def _hold(self, known: Floats, expected: Floats, mean: Floats) -> None:
        shape = (self.n_subchannels, *mean.shape)
        self.known_gains, self.expected_gains = _read_only(known, shape), _read_only(expected, shape)
        self.mean_gains = _read_only(mean, mean.shape)
        self._gains = scoring.Gains(self.expected_gains, self.n_subchannels)

    @property
    def _rules(self) -> SpectrumConfig:
        """The parameters that govern rates and satisfaction. A problem from arrays has the defaults."""
        return self.config or _defaults()

    def _played(self, choices: Floats) -> Floats:
        last = self.last
        return self.radio.unless_finished(choices, last.standing.summed_efficiency) if last else choices

    def _sinr(self, sending: Sending) -> Floats:
        return scoring.sinr_of(self._gains, sending, self._gains.heard_w(sending.sent_w, self.noise_w))

    def _scores(self, sinr: Floats) -> scoring.Scores:
        before = self.last.standing if self.last else scoring.first_standing(self._rules, self.weights.shape)
        kept = scoring.retention(self.interval + 1, self._rules.dema_mu)
        return scoring.score(self._rules, self.radio, sinr, before._replace(weights=self.weights), kept)


class LocalProblem(SpectrumProblem):
    """What the pairs know of a step: row k of `local_observations` and of `last_choices` is pair k's.

    It also has the rules, such as `radio`, `config` and `interval`. Asking it for gains, weights or scores
    raises an `InputError`.
    """

    def __init__(self, problem: SpectrumProblem) -> None:
        self.config, self.radio = problem.config, copy.deepcopy(problem.radio)
        self.local_observations = problem.local_observations.copy()
        self._interval, self._last_choices = problem.interval, problem.last_choices
        self.task = problem.task and problem.task.of_users()

    @property
    def interval(self) -> int:
        return self._interval

    @property
    def last_choices(self) -> Floats:
        return self._last_choices.copy()

    def observation(self) -> dict[str, Rows]:
        return self._local_keys()

    @property
    def payload_left(self) -> Floats:
        return apart_from_payload(self.local_observations)[1].astype(np.float64)

    def with_rows_of(self, other: SpectrumProblem, pairs: Ints) -> "LocalProblem":
        """Return a copy in which each of these pairs knows what the next pair does in another problem."""
        mixed, following = self.local(), (pairs + 1) % self.n_pairs
        mixed.local_observations[pairs] = other.local_observations[following]
        mixed._last_choices[pairs] = other.last_choices[following]  # noqa: SLF001
        return mixed

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(self)

    def __getattr__(self, name: str) -> Any:
        if name not in (*SpectrumProblem.__annotations__, "_gains"):
            raise AttributeError(f"a local problem has no attribute {name!r}", name=name, obj=self)
        raise KnowledgeError(
            f"an agent with local knowledge is given no {name.lstrip('_')}, only each pair's row of "
            'problem.local_observations; to read more, set its attribute knowledge = "central"'
        )


def _read_only(gains: Floats, shape: tuple[int, ...]) -> Floats:
    view = gains.view() if gains.shape == shape else np.broadcast_to(gains, shape)  # That is far slower.
    view.flags.writeable = False
    return view


def listed(choices: Floats) -> list[list[float]]:
    """Return choices as a file has them, with whole numbers for the sub-channels."""
    return [[int(subchannel), power_w] for subchannel, power_w in choices.tolist()]


@functools.cache
def _defaults() -> SpectrumConfig:
    return SpectrumConfig.of()


def frame_of(problem: SpectrumProblem, outcome: SpectrumOutcome | None) -> Frame:
    """Return the frame of an outcome in a problem's network. Without an outcome, nothing has a rate yet."""
    radio, choices = problem.radio, outcome.choices if outcome else problem.radio.silence()
    frame: Frame = {
        "n_subchannels": problem.n_subchannels,
        "n_fixed": len(problem.fixed),
        "top_w": radio.top_w,
        "choices": listed(np.concatenate([problem.fixed, choices])),  # of every link
        "efficiency": (outcome.efficiency if outcome else 0 * problem.weights).round(3).tolist(),
        "ends_m": None if problem.ends_m is None else problem.ends_m.round(2).tolist(),
    }
    if radio.payload_efficiency and outcome:
        left = radio.payload_left(outcome.standing.summed_efficiency)
        frame["payload_left"] = (np.ceil(100 * left) / 100).tolist()  # Only a delivered payload shows 0.
    if problem.config and problem.config.layout == "streets":
        frame["streets_m"] = STREETS_M.tolist()
    return frame
