"""A plain, slow transcription of the scores in docs/spectrum.md, and small random problems to try it on."""

import itertools
import math

import numpy as np


def sinr_of(snapshot, choices):
    links, gains = [*snapshot.get("fixed", []), *choices], snapshot["gains"]
    sinr = []
    for hears, (c, power) in enumerate(links):
        others = sum(
            watts * gains[int(c)][hears][sends]
            for sends, (own, watts) in enumerate(links)
            if own == c and sends != hears
        )
        sinr.append(power * gains[int(c)][hears][hears] / (snapshot["noise_w"] + others) if power else 0.0)
    return sinr


def efficiency_of(snapshot, choices):
    cap = math.inf if snapshot.get("sinr_cap_db") is None else 10 ** (snapshot["sinr_cap_db"] / 10)
    return [math.log2(1 + min(sinr, cap)) for sinr in sinr_of(snapshot, choices)]


def objective_of(snapshot, choices):
    efficiency = efficiency_of(snapshot, choices)
    return sum(w * e for w, e in zip(snapshot.get("weights", [1] * len(efficiency)), efficiency, strict=True))


def every_allocation(snapshot):
    sending = itertools.product(range(len(snapshot["gains"])), snapshot["power_levels_w"])
    n_pairs = len(snapshot["gains"][0]) - len(snapshot.get("fixed", []))
    return itertools.product([(-1, 0.0), *sending], repeat=n_pairs)


def small_snapshot(seed):
    """Return a problem that brute force can solve, with ties, zeros and shared sub-channels now and then."""
    rng = np.random.default_rng(seed)
    n_subchannels, n_levels, n_fixed = rng.integers(1, 4), rng.integers(1, 4), rng.integers(4)
    n_links = n_fixed + rng.integers(1, int(math.log(3000, 1 + n_subchannels * n_levels)) + 1)
    gains = 10 ** rng.uniform(-2, rng.uniform(0, 3), (n_subchannels, n_links, n_links)) * (
        1 + 9 * np.eye(n_links)
    )
    if seed % 3 == 0:
        gains *= rng.random(gains.shape) > 0.3
    if seed % 5 == 0:
        gains[:] = gains[0]
    weights = rng.exponential(1, n_links) * (rng.random(n_links) > 0.1) * 10.0 ** rng.integers(-6, 6)
    return {
        "format": "mpd2d-spectrum/1",
        "gains": (1e-12 * gains).tolist(),
        "noise_w": 1e-13,
        "power_levels_w": sorted(rng.uniform(0.01, 1, n_levels).tolist()),
        "fixed": [[int(rng.integers(n_subchannels)), rng.uniform(0.1, 2)] for _ in range(n_fixed)],
        "weights": weights.tolist(),
        "sinr_cap_db": [None, 3.0, 15.0][seed % 4 % 3],
    }
