"""Evaluation has the seeds below 2^63, validation those from there, and training those from 2^64."""

import numpy as np

FIRST_VALIDATION_SEED = 2**63
FIRST_TRAINING_SEED = 2**64


def training_seed(rng: np.random.Generator) -> int:
    return FIRST_TRAINING_SEED + int(rng.integers(2**62))
