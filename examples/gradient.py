"""Trains a small graph network for link scheduling by the gradient of the rate, and ranks it."""

import torch
from torch import nn
from torch.utils.data import DataLoader

from mpd2d_env.spectrum import efficiency, sample
from mpd2d_experiments import rank

ENV, TOP_W, GAP_DB = "MPD2D-Scheduling-v0", 10.0, 6.0
WIDTH, ROUNDS = 16, 6


class Scheduler(nn.Module):
    """In each round, a link hears what it would get and what it would cost, and revises its chance."""

    def __init__(self):
        super().__init__()
        self.updates = nn.ModuleList(nn.Linear(WIDTH + 5, WIDTH) for _ in range(ROUNDS))
        self.head = nn.Linear(WIDTH, 1)

    def forward(self, gains, noise_w):
        snr = (gains[:, 0] * TOP_W / noise_w).float()  # by network, link that hears and link that sends
        own = snr.diagonal(dim1=1, dim2=2)[..., None]
        cross = snr * (1 - torch.eye(snr.shape[1]))
        chance, state = torch.full_like(own, 0.2), torch.zeros(*own.shape[:2], WIDTH)
        for update in self.updates:
            heard = 1 + cross @ chance
            harm = cross.mT @ (chance * (1 / heard - 1 / (heard + own / 4)))
            features = torch.cat([own, heard, own / heard, harm], -1).log1p() / 3
            state = state + nn.functional.silu(update(torch.cat([state, features, chance], -1)))
            chance = self.head(state).sigmoid()
        return chance.mT  # by network, sub-channel and link


def expected_efficiency(gains, noise_w, chance):
    """Sum each link's chance to send times its efficiency if it does, beside the others' mean powers."""
    diagonal = torch.eye(gains.shape[-1])
    as_if_on = gains * (diagonal + (1 - diagonal) * chance[..., None, :])
    rates = efficiency(as_if_on, torch.full_like(chance, TOP_W), noise_w, snr_gap_db=GAP_DB)
    return (chance[:, 0] * rates).sum(-1).mean()


def train(networks=4000, epochs=12):
    torch.manual_seed(0)
    network = Scheduler()
    loader = DataLoader(sample(ENV, networks, seed=0), batch_size=32, shuffle=True)
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, epochs * len(loader))
    for _ in range(epochs):
        for batch in loader:
            noise_w = batch.noise_w[0].item()
            objective = expected_efficiency(batch.gains.float(), noise_w, network(batch.gains, noise_w))
            optimiser.zero_grad()
            (-objective).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            schedule.step()
    return network


if __name__ == "__main__":
    network = train()

    def powers_w(batch):  # Any function from a batch to powers is an agent. They are rounded to off or on.
        return TOP_W * network(torch.as_tensor(batch.gains), batch.noise_w)

    print(rank({"mine": powers_w}, ENV))
