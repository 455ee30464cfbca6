"""The stages that do not use Stable-Baselines3 share their optimisers and their learning rates."""

import torch
from torch import Tensor

from mpd2d_agents.training.settings import Settings
from mpd2d_agents.training.stage import MOST_ROUND_INTERVALS

WARM_UP, COOL_DOWN = 0.03, 0.7  # The learning rate rises and falls in these shares of a stage.


class DescentStage:
    """A stage in which the optimiser Muon moves the network's matrices, and Adam the other weights."""

    peak_rate: float

    def __init__(self, settings: Settings, network: torch.nn.Module) -> None:
        self.module, self.reward = network, str(settings.config().reward)
        self.peak_rate = settings.learning_rate or self.peak_rate
        self.config, self.cells = settings.config(), settings.cells
        self.intervals = min(self.config.n_intervals, MOST_ROUND_INTERVALS)
        self.round_steps = self.cells * self.intervals
        matrices = [
            weights for weights in network.parameters() if weights.ndim == 2 and min(weights.shape) > 3
        ]
        rest = [weights for weights in network.parameters() if not any(weights is own for own in matrices)]
        self.optimisers: list[torch.optim.Optimizer] = [
            torch.optim.Muon(matrices, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
            torch.optim.Adam(rest),
        ]

    def _descend(self, loss: Tensor, progress: float) -> float:
        """Take one step down the loss, at the rate for this share of the stage, and return the loss."""
        self.module.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = self.peak_rate * min(
                progress / WARM_UP, 1, (1 - progress) / COOL_DOWN
            )
            optimiser.step()
        return loss.item()
