"""Each purpose has its own range of episode seeds, so that nothing is trained or tuned on its test.

Users type small seeds. The suite's start at an arbitrary number that is too large for NumPy's and
Stable-Baselines3's global seeding, and that a spreadsheet still shows exactly.
"""

import hashlib

import numpy as np

FIRST_SUITE_SEED = 7_340_912_586_000
FIRST_VALIDATION_SEED = 2**63
FIRST_TRAINING_SEED = 2**64


def training_seed(rng: np.random.Generator) -> int:
    return FIRST_TRAINING_SEED + int(rng.integers(2**62))


def agent_seed(episode_seed: int) -> int:
    """Return the seed of an agent's generators in an episode.

    It is a hash, since an agent can read its generator's seed, and the episode's would let it foresee the
    arrivals, the motion and the fading.
    """
    return int.from_bytes(hashlib.sha256(f"agent {episode_seed}".encode()).digest()[:7])


def agent_generator(episode_seed: int) -> np.random.Generator:
    """Return the generator from which an agent draws in an episode."""
    return np.random.default_rng(agent_seed(episode_seed))
