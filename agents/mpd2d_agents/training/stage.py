"""A *stage* is one way to learn, and this module says what the training loop asks of it."""

from typing import Protocol

import numpy as np
import torch

MOST_ROUND_INTERVALS = 200  # A round plays only the start of a longer episode.


class Stage(Protocol):
    """A stage learns in rounds. Each starts fresh episodes, so its module and optimisers are its state."""

    name: str
    module: torch.nn.Module
    optimisers: list[torch.optim.Optimizer]
    round_steps: int

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        """Learn from the share `start` of the stage to the share `end`, and return the metrics to log."""
