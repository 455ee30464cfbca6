"""Random numbers that are looked up by what they decide, not drawn in sequence.

A draw is a hash of the episode's key, its purpose, its *subject* (such as a user) and its *turn*, an index
that tells the subject's draws apart. So a pair of users can own a number for a whole episode without a table
of all pairs, and nothing that an agent does can shift a draw.
"""

import math

import numpy as np

from mpd2d_env.compiler.jit import inline, leaf

# Purposes. Their order is part of the environments' dynamics: only append.
PLACE, HOTSPOT, PICK_HOTSPOT, DOWNLINK, UPLINK, PAIR, DIRECTION, FLOW_CLOCK, FLOW_STATE = range(9)
DEPARTURE, ARRIVAL, SHADOWING, FILES, PICK_SITE, PICK_HOTSPOT_SITE = range(9, 15)
SIGHT, CHANNEL, CHANNEL_TO_SITES = range(15, 18)

_MOST_MEAN_FOR_INVERSION = 64.0
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _absorb(state: np.uint64, word: int) -> np.uint64:
    """Mix a whole number into a hash, by the step of SplitMix64 that lies `word` + 1 places on."""
    state = state + (np.uint64(word) + np.uint64(1)) * _GOLDEN
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def stream_of(key: int, purpose: int) -> int:
    """Return the hash that all draws of one purpose start from."""
    return np.int64(_absorb(np.uint64(key), purpose))  # type: ignore[return-value]


@inline
def uniform_in(stream: int, subject: int, turn: int) -> float:
    """Look up a uniform number in [0, 1) in a stream from `stream_of`."""
    bits = _absorb(_absorb(np.uint64(stream), subject), turn)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline
def uniform(key: int, purpose: int, subject: int, turn: int) -> float:
    """Look up a uniform random number in [0, 1). The same four whole numbers always give the same one.

    Args:
        key: The seed of all draws that belong together, such as those of an episode.
        purpose: A number for the kind of thing that is decided.
        subject: A number for whom it is decided, such as a user.
        turn: A number that tells that subject's draws apart.
    """
    return uniform_in(stream_of(key, purpose), subject, turn)


@inline
def coarse_pair(stream: int, subject: int) -> tuple[float, float]:
    """Look up two uniform numbers of 32 bits each, for a third of the hashing of two `uniform_in`."""
    bits = np.int64(_absorb(np.uint64(stream), subject))
    return np.int32(bits) * 2.0**-32 + 0.5, np.int32(bits >> 32) * 2.0**-32 + 0.5


@inline
def normal_pair(stream: int, subject: int, turn: int) -> tuple[float, float]:
    """Look up two independent standard normal numbers (Box and Muller), at `turn` and `turn + 1`."""
    radius = math.sqrt(-2 * math.log(1 - uniform_in(stream, subject, turn)))
    angle = 2 * math.pi * uniform_in(stream, subject, turn + 1)
    return radius * math.cos(angle), radius * math.sin(angle)


@leaf
def poisson(key: int, purpose: int, subject: int, turn: int, mean: float) -> float:
    """Look up a Poisson count, for a `turn` below 2³². A small mean inverts the distribution function."""
    if mean > _MOST_MEAN_FOR_INVERSION:
        return _large_poisson(key, purpose, subject, turn, mean)
    rest, chance, count = uniform(key, purpose, subject, turn), math.exp(-mean), 0.0
    while rest >= chance > 0:
        rest -= chance
        count += 1
        chance *= mean / count
    return count


@inline
def _large_poisson(key: int, purpose: int, subject: int, turn: int, mean: float) -> float:
    """Draw by Hörmann's transformed rejection (1993), whose time does not grow with the mean."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, hat_height = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)
    while True:
        u = uniform(key, purpose, subject, turn + (1 << 32)) - 0.5
        v = 1 - uniform(key, purpose, subject, turn + (2 << 32))
        turn += 2 << 32
        edge = max(0.5 - abs(u), 1e-9)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if count >= 0:
            log_chance = count * math.log(mean) - mean - math.lgamma(count + 1)
            if math.log(v * hat_height / (a / edge**2 + b)) <= log_chance:
                return count


@inline
def pack(first_id: int, second_id: int) -> int:
    """Pack two whole numbers below 2³¹ into one, the first in its high bits."""
    return (first_id << 32) | second_id


@inline
def pack_sorted(first_id: int, second_id: int) -> int:
    """Pack two whole numbers into one that is the same whichever is named first."""
    return pack(min(first_id, second_id), max(first_id, second_id))


@inline
def unpack(subject: int) -> tuple[int, int]:
    return subject >> 32, subject & 0xFFFFFFFF
