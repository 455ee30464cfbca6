"""What learning by the gradient needs: batches of networks, and a rate that can be differentiated."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import array_api_compat
import numpy as np
from gymnasium.utils import seeding

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError
from mpd2d_env.memory import machine_bytes
from mpd2d_env.spectrum import checks, scoring
from mpd2d_env.spectrum.batch import episode_keys
from mpd2d_env.spectrum.layouts import Turn, network_source
from mpd2d_env.spectrum.network import FADINGS
from mpd2d_env.spectrum.parameters import SpectrumConfig
from mpd2d_env.spectrum.problem import SpectrumProblem
from mpd2d_env.spectrum.radio import Radio
from mpd2d_env.tasks import config_for


class NetworkArrays(NamedTuple):
    """The arrays of a batch, as a `DataLoader` of torch gives them."""

    gains: Any
    noise_w: Any
    weights: Any
    fixed_powers_w: Any
    positions_m: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Networks:
    """A batch of n networks, each with C sub-channels and L links, of which any uplinks come first.

    `batch[i]` is a `SpectrumProblem` for our solvers, and a slice is a smaller batch.

    Attributes:
        gains: Linear gains in shape (n, C, L, L), by sub-channel, link that hears and link that sends.
        weights: Each link's weight in the objective, in shape (n, L).
        positions_m: Each link's sender and receiver, in shape (n, L, 2, 2). They are NaN if not known.
        radio: The rules that the networks share, such as `power_levels_w`, `top_w` and `n_pairs`.
    """

    gains: Floats
    weights: Floats
    positions_m: Floats
    radio: Radio

    @classmethod
    def of(cls, problems: Sequence[SpectrumProblem]) -> Self:
        """Stack problems that have the same rules, each with the gains that it plans with."""
        unknown = np.full((len(problems[0].weights), 2, 2), np.nan)
        return cls(
            np.array([each.expected_gains for each in problems]),
            np.array([each.weights for each in problems]),
            np.array([unknown if each.ends_m is None else each.ends_m for each in problems]),
            problems[0].radio,
        )

    @property
    def noise_w(self) -> float:
        """The noise of one sub-channel, in watts."""
        return self.radio.noise_w

    @property
    def fixed_powers_w(self) -> Floats:
        """The watts of the uplinks in shape (n, C, L), with 0 for the pairs."""
        return np.tile(self.radio.sending(self.radio.silence()).sent_w, (len(self), 1, 1))

    def __len__(self) -> int:
        return len(self.gains)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, Integral):
            return type(self)(self.gains[index], self.weights[index], self.positions_m[index], self.radio)
        radio, power = self.radio, "continuous" if self.radio.is_continuous else "levels"
        rules: Any = radio.fixed, self.weights[index], radio.sinr_cap_db, power, radio.snr_gap_db
        problem = SpectrumProblem(self.gains[index], radio.noise_w, radio.power_levels_w, *rules)
        problem.ends_m = None if np.isnan(ends_m := self.positions_m[index]).any() else ends_m.copy()
        return problem

    def __getitems__(self, indices: Sequence[int]) -> list[NetworkArrays]:
        """Return the rows that a `DataLoader` stacks, which prefers this method to `__getitem__`."""
        fixed_w = self[:1].fixed_powers_w[0]
        return [
            NetworkArrays(self.gains[i], self.noise_w, self.weights[i], fixed_w, self.positions_m[i])
            for i in indices
        ]


def sample(env_id: str, n: int, seed: int | None = None, **parameters: Any) -> Networks:
    """Draw the networks of n episodes, each with the true gains of its first step.

    They are the episodes that `reset(seed=seed)` and then further calls of `reset()` start. So batches with
    different seeds share no network, unless the networks come from a file.

    Args:
        env_id: An id with sub-channels, such as `MPD2D-Scheduling-v0`.
        n: The number of networks.
        seed: The seed of the batch, or None for a random one.
        **parameters: Keywords of `gym.make`, such as `n_pairs`.
    """
    if not isinstance(config := config_for(env_id, parameters), SpectrumConfig):
        raise InputError(f"env_id: should be an id with sub-channels and power, got {env_id!r}")
    for name, value, least in (("n", n, 1), ("seed", seed or 0, 0)):
        if not isinstance(value, Integral) or int(value) < least:
            raise InputError(f"{name}: should be a whole number from {least}, got {value!r}")
    return sample_of(config, int(n), None if seed is None else int(seed))


def sample_of(config: SpectrumConfig, n: int, seed: int | None) -> Networks:
    shape = (n, config.n_subchannels, config.n_links, config.n_links)
    if 8 * math.prod(shape) > machine_bytes() / 2:
        raise InputError(
            f"n: these gains need {math.prod(shape) / 2**27:,.1f} GiB; draw them in smaller batches"
        )
    gains, positions_m = np.empty(shape), np.full((n, config.n_links, 2, 2), np.nan)
    (rng, seed), source = seeding.np_random(seed), network_source(config)
    fading = FADINGS[config.fading](config.model_copy(update={"csi_delay_steps": 0, "n_steps": 0}), 1)
    for episode in range(n):
        of_places, _, *of_fading = episode_keys(rng)
        network = source(config, np.random.default_rng(of_places), Turn(seed, episode))
        fading.start(0, network, of_fading)
        gains[episode] = fading.true.whole[0]
        positions_m[episode] = np.nan if network.ends_m is None else network.ends_m
    weights = scoring.first_standing(config, (n, config.n_links)).weights
    return Networks(gains, weights, positions_m, Radio.of(config))


def efficiency(
    gains: Any, powers_w: Any, noise_w: Any, sinr_cap_db: float | None = None, snr_gap_db: float = 0
) -> Any:
    """Return each link's bit/s/Hz, which is log2(1 + min(SINR, cap) / gap) summed over the sub-channels.

    It takes arrays of NumPy, torch or JAX, and can be differentiated. The result has the library, the device
    and the precision of the powers, into which the other arrays are converted.

    Args:
        gains: Linear gains in shape (..., C, L, L), by sub-channel, link that hears and link that sends.
        powers_w: What each link sends on each sub-channel, in watts and in shape (..., C, L).
        noise_w: The noise of one sub-channel in watts, as one number or in shape (...).
        sinr_cap_db: The SINR beyond which no efficiency grows, or None.
        snr_gap_db: By so much a real code falls short of Shannon's rate.

    Returns:
        An array of shape (..., L).
    """
    gains, powers_w, noise_w = given = [
        own if array_api_compat.is_array_api_obj(own) else np.asarray(own)
        for own in (gains, powers_w, noise_w)
    ]
    leader = next(
        (own for own in (powers_w, gains, noise_w) if not array_api_compat.is_numpy_array(own)), powers_w
    )
    xp, device = array_api_compat.array_namespace(leader), array_api_compat.device(leader)
    is_real = xp.isdtype(leader.dtype, "real floating") and xp.finfo(leader.dtype).bits >= 32
    dtype = leader.dtype if is_real else xp.result_type(xp.asarray(1.0))
    gains, powers_w, noise_w = (
        xp.astype(own, dtype, copy=False)
        if array_api_compat.array_namespace(own) is xp
        else xp.asarray(np.asarray(own), dtype=dtype, device=device)
        for own in given
    )
    _check(xp, gains, powers_w, noise_w)
    relative = gains / noise_w[..., None, None, None]  # In float32, squares of watts would underflow.
    # A link's own signal is masked out of its interference, since subtracting it would lose digits.
    others = relative * (1 - xp.eye(gains.shape[-1], dtype=dtype, device=device))
    sinr = xp.linalg.diagonal(relative) * powers_w / (1 + (others @ powers_w[..., None])[..., 0])
    capped = sinr if sinr_cap_db is None else xp.clip(sinr, max=10 ** (sinr_cap_db / 10))
    return xp.sum(xp.log1p(capped / 10 ** (snr_gap_db / 10)), axis=-2) / math.log(2)


def _check(xp: Any, gains: Any, powers_w: Any, noise_w: Any) -> None:
    of_gains, of_powers = tuple(gains.shape), tuple(powers_w.shape)
    if len(of_gains) < 3 or of_gains[-1] != of_gains[-2]:
        raise InputError(f"gains: should have shape (..., sub-channels, links, links), got {of_gains}")
    leading = zip(of_gains[-4::-1], of_powers[-3::-1], strict=False)
    if of_powers[-2:] != of_gains[-3:-1] or any(a != b and 1 not in (a, b) for a, b in leading):
        raise InputError(
            f"powers_w: should have shape {of_gains[:-1]}, by sub-channel and link; got {of_powers}"
        )
    networks = np.broadcast_shapes(of_gains[:-3], of_powers[:-2])
    if tuple(noise_w.shape) not in (networks, of_gains[:-3], (1,) * len(networks), ()):
        raise InputError(
            f"noise_w: should be one number, or have shape {networks}; got {tuple(noise_w.shape)}"
        )
    faults = []
    with contextlib.suppress(TypeError, RuntimeError):  # A function that is being compiled has no values.
        tests = {
            "powers_w: should not be below 0, since they are in watts and not in dBm": xp.any(powers_w < 0),
            "gains: should not be below 0, since they are linear and not in dB": xp.any(gains < 0),
            "noise_w: should be above 0, since it is in watts and not in dBm": xp.any(noise_w <= 0),
        }
        faults = [message for message, is_broken in tests.items() if is_broken]
    if faults:
        raise InputError(faults[0])


@dataclasses.dataclass(frozen=True, eq=False)
class PowersAgent:
    """The agent of a function from a batch to its watts, in shape (n, C, L).

    Each pair sends on the sub-channel with most of its power. Unless the power is continuous, that is rounded
    to the nearest level or to silence. Booleans mean off or full power. The uplinks' entries are ignored.
    """

    policy: Callable[[Networks], Any]

    def __call__(self, problem: SpectrumProblem, rng: np.random.Generator) -> Floats:
        radio, given = problem.radio, self.policy(batch := Networks.of([problem]))
        unit = radio.top_w if "bool" in str(getattr(given, "dtype", "")) else 1  # True means full power.
        given = np.asarray(given.detach().cpu().double() if hasattr(given, "detach") else given)
        if (powers_w := checks.numbers(given * unit, "powers", "(n, C, L)")).shape != batch.gains.shape[:-1]:
            raise InputError(
                f"powers: should have shape {batch.gains.shape[:-1]}, by network, sub-channel and link; got "
                f"{powers_w.shape}"
            )
        of_pairs = powers_w[..., len(radio.fixed) :]
        for wrong in of_pairs[(of_pairs < 0) | (of_pairs > 1.01 * radio.top_w)]:
            raise InputError(f"powers: should not be below 0 or above {radio.top_w:.4g} watts, got {wrong:g}")
        return choices_from(powers_w[0].clip(max=radio.top_w), radio)


def choices_from(powers_w: Floats, radio: Radio) -> Floats:
    """Return the pairs' sub-channels and watts, given the powers of all links in shape (C, L)."""
    of_pairs = powers_w[:, len(radio.fixed) :]
    chosen_w, levels_w = of_pairs.max(axis=0), np.append(0, radio.power_levels_w)
    if not radio.is_continuous:
        chosen_w = levels_w[np.abs(chosen_w[:, None] - levels_w).argmin(axis=1)]
    return np.column_stack([np.where(chosen_w > 0, of_pairs.argmax(axis=0), checks.SILENT), chosen_w])
