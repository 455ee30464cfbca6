"""This reproduces Table I of Nasir and Guo through `layout`, and sets our agents beside their figures.

The table is in Y. S. Nasir and D. Guo, "Deep Reinforcement Learning for Joint Spectrum and Power Allocation
in Cellular Networks". Its links are downlinks, and the links of a site share it as their sender.
"""

import math
import warnings
from typing import Any

import numpy as np

from mpd2d_baselines.spectrum import Fp
from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.spectrum import SpectrumConfig, SpectrumProblem
from mpd2d_env.spectrum.network import in_a_hexagon
from mpd2d_experiments import evaluate
from mpd2d_experiments.evaluation.agent_specs import installed

NETWORKS = 100
SPACING_M, NEAREST_M, SHADOWING_DB = 800, 35, 10
FADING_POWER = 4 / math.pi  # This is the mean power of the fading in their code.
SITES = {20: 5, 50: 10}  # by the number of links
# By links and sub-bands, their bit/s/Hz a link for: their learner, FP, FP a step late, and random.
PUBLISHED = {
    (20, 1): (1.51, 1.58, 1.46, 0.41),
    (20, 2): (2.63, 2.66, 2.46, 0.99),
    (20, 4): (4.57, 3.81, 3.57, 2.12),
    (50, 1): (1.26, 1.31, 1.21, 0.25),
    (50, 2): (2.08, 2.08, 1.92, 0.59),
    (50, 4): (3.34, 2.90, 2.68, 1.31),
    (50, 5): (3.79, 3.18, 2.94, 1.64),
    (50, 10): (5.71, 4.44, 4.08, 2.99),
}


def layout(config: SpectrumConfig, rng: np.random.Generator) -> dict[str, Any]:
    """Return one of their networks, in which each site serves equally many users in its hexagon."""
    radius_m, n_sites = SPACING_M / math.sqrt(3), SITES[config.n_pairs]
    lattice = lattice_m(19, radius_m)
    is_beside_the_first = np.hypot(*(lattice[7:] - lattice[1]).T) < 1.01 * SPACING_M
    sites_m = np.concatenate([lattice[:7], lattice[7:][is_beside_the_first]])[:n_sites]
    senders = np.arange(n_sites).repeat(config.n_pairs // n_sites)
    offsets_m = radius_m * in_a_hexagon(2 * config.n_pairs, rng)
    users_m = sites_m[senders] + offsets_m[np.hypot(*offsets_m.T) >= NEAREST_M][: config.n_pairs]
    distances_km = np.linalg.norm(users_m[:, None] - sites_m, axis=-1) / 1000
    loss_db = 128.1 + 37.6 * np.log10(distances_km) + rng.normal(0, SHADOWING_DB, distances_km.shape)
    return {
        "mean_gains": FADING_POWER * 10 ** (-loss_db / 10),
        "senders": senders,
        "receiver_positions_m": users_m,
        "sender_positions_m": sites_m,
    }


def parameters(n_links: int, n_subbands: int) -> dict[str, Any]:
    """Return the keywords of a row. Sub-bands of 1 MHz have their noise of -114 dBm."""
    return {
        "layout": f"{__name__}:layout", "n_uplinks": 0, "n_pairs": n_links, "n_subchannels": n_subbands,
        "bandwidth_hz": 1e6 * n_subbands, "power": "continuous", "power_levels_dbm": (18, 28, 38),
        "doppler_hz": 10, "reward": "sum_rate",
    }  # fmt: skip


def their_random(problem: SpectrumProblem, rng: np.random.Generator) -> np.ndarray:
    subchannels = rng.integers(-1, problem.n_subchannels, problem.n_pairs)
    powers_w = rng.uniform(0, problem.power_levels_w[-1], problem.n_pairs)
    return np.column_stack([subchannels, powers_w * (subchannels >= 0)])


def late_fp(problem: SpectrumProblem, rng: np.random.Generator) -> np.ndarray:
    """Run FP from one start on the last step's gains, as if they still held."""
    stale = problem.snapshot() | {"gains": problem.known_gains}
    return Fp(starts=1)(SpectrumProblem.from_snapshot(stale), rng)


def _measured(row: tuple[int, int], agents: dict[str, Any], n_steps: int) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):  # A shipped network notes that it has not met such a cell.
        summary = evaluate(
            agents, "MPD2D-Spectrum-v0", episodes=NETWORKS, optimum_every=0,
            parameters=parameters(*row) | {"n_steps": n_steps},
        ).summary  # fmt: skip
    return {
        own.agent: f"{own.mean_efficiency:.2f} ± {own.mean_efficiency_high - own.mean_efficiency:.2f}"
        for own in summary.itertuples()
    }


def compare() -> None:
    """Print a table in Markdown, with their figures in brackets. Local agents get 30 steps to settle."""
    central = {
        "fp": "fp:clairvoyant:starts=1",
        "late": late_fp,
        "search": "search",
        "judge": "search:clairvoyant",
    }
    local = {"random": their_random} | {name: name for name in installed(["local", "ippo-spectrum"])}
    print(
        "| links, sub-bands | random | FP | FP, a step late | their learner | `local` | `ippo-spectrum` | "
        f"`search` | `search:clairvoyant` |\n|---|{'--:|' * 8}"
    )
    for row, (learner, fp, late, random) in PUBLISHED.items():
        ours = _measured(row, central, 2) | _measured(row, local, 30)
        both = [
            f"{ours[name]} ({theirs:.2f})"
            for name, theirs in (("random", random), ("fp", fp), ("late", late))
        ]
        only_ours = [
            ours.get(name, "").partition(" ")[0] for name in ("local", "ippo-spectrum", "search", "judge")
        ]
        print(
            "|", " | ".join(["{}, {}".format(*row), *both, f"({learner:.2f})", *only_ours]), "|", flush=True
        )
