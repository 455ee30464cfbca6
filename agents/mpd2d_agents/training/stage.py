"""What the training loop asks of a way to learn."""

from typing import Protocol

import numpy as np
import torch

MOST_ROUND_INTERVALS = 200  # of a longer episode, a round plays only the start


class Stage(Protocol):
    """Learning in rounds. Each starts fresh episodes, so the module and optimisers are all the state."""

    name: str
    module: torch.nn.Module
    optimisers: list[torch.optim.Optimizer]
    round_steps: int

    def play_round(self, rng: np.random.Generator, start: float, end: float) -> dict[str, float]:
        """Learn from the share `start` of the stage to `end`, and return the metrics to log."""
