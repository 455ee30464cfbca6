"""Independent PPO in one file, in the manner of CleanRL: copy it, and change what you study.

Every user of every cell is one environment of a vector, so a single small network learns from them all.
Run it as `python examples/ippo_cleanrl.py`, which takes a few minutes, and see `--help` for the options.
"""

import argparse

import torch
from torch import nn
from torch.distributions import Categorical

from mpd2d_agents import agent_from_shared_policy
from mpd2d_env import UserVectorEnv
from mpd2d_experiments import evaluate

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env", default="MPD2D-City-v0")
parser.add_argument("--rivals", help="the agents to compare with at the end; by default the best simple ones")
parser.add_argument("--episodes", type=int, default=10, help="episodes of that comparison")
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--cells", type=int, default=8, help="cells side by side")
parser.add_argument("--rounds", type=int, default=100, help="rollouts to learn from")
parser.add_argument("--intervals", type=int, default=40, help="steps of each cell in a rollout")
parser.add_argument("--epochs", type=int, default=3)
parser.add_argument("--minibatches", type=int, default=16)
parser.add_argument("--learning-rate", type=float, default=2e-3)
parser.add_argument("--gamma", type=float, default=0.6, help="a new link pays in the next interval")
parser.add_argument("--gae-lambda", type=float, default=0.8)
parser.add_argument("--clip", type=float, default=0.2)
parser.add_argument("--entropy", type=float, default=0.003)


def perceptron(n_inputs, n_outputs, last_gain):
    layers = [nn.Linear(n_inputs, 64), nn.Linear(64, 64), nn.Linear(64, n_outputs)]
    for layer, gain in zip(layers, (2**0.5, 2**0.5, last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], nn.Tanh(), layers[1], nn.Tanh(), layers[2])


class Network(nn.Module):
    """The actor has a categorical distribution for each entry of a user's action."""

    def __init__(self, envs):
        super().__init__()
        (n_inputs,), self.choices = (
            envs.single_observation_space.shape,
            envs.single_action_space.nvec.tolist(),
        )
        self.actor, self.critic = perceptron(n_inputs, sum(self.choices), 0.01), perceptron(n_inputs, 1, 1.0)

    def entries(self, observations):
        logits = self.actor(observations).split(self.choices, -1)
        return [Categorical(logits=own, validate_args=False) for own in logits]

    def act(self, observations, actions=None):
        """Return the actions, drawn unless they are given, with their log-probabilities and entropies."""
        entries = self.entries(observations)
        if actions is None:
            actions = torch.stack([entry.sample() for entry in entries], -1)
        log_probabilities = sum(entry.log_prob(actions[..., k]) for k, entry in enumerate(entries))
        return actions, log_probabilities, sum(entry.entropy() for entry in entries)

    def value(self, observations):
        return self.critic(observations).squeeze(-1)

    @torch.no_grad()
    def forward(self, observations):
        """Return the likeliest actions of all users of a cell, which is how the trained agent decides."""
        return torch.stack([entry.mode for entry in self.entries(torch.as_tensor(observations))], -1)


@torch.no_grad()
def roll_out(envs, network, observations, args):
    """Play, and return the observations to go on from, the mean reward, and the samples to learn from."""
    steps, total = [], 0.0
    for _ in range(args.intervals):
        seen = torch.from_numpy(observations)
        actions, log_probabilities, _ = network.act(seen)
        observations, rewards, terminated, truncated, infos = envs.step(actions.numpy())
        # An episode is cut off while the cell goes on, so the value of its last observation still counts.
        following = network.value(torch.from_numpy(infos.get("final_obs", observations)))
        targets = torch.tensor(rewards).float() + args.gamma * following * torch.from_numpy(~terminated)
        steps.append((seen, actions, log_probabilities, targets, torch.from_numpy(~(terminated | truncated))))
        total += rewards.mean()
    seen, actions, log_probabilities, targets, goes_on = map(torch.stack, zip(*steps, strict=True))
    values = network.value(seen)
    advantages = targets - values
    for step in reversed(range(args.intervals - 1)):  # generalised advantage estimation
        advantages[step] += args.gamma * args.gae_lambda * goes_on[step] * advantages[step + 1]
    samples = seen, actions, log_probabilities, advantages, advantages + values
    return observations, total / args.intervals, [each.flatten(0, 1) for each in samples]


def learn(network, optimiser, samples, args):
    for _ in range(args.epochs):
        for batch in torch.randperm(len(samples[0])).chunk(args.minibatches):
            seen, actions, old_log_probabilities, advantages, returns = (each[batch] for each in samples)
            _, log_probabilities, entropies = network.act(seen, actions)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratios = (log_probabilities - old_log_probabilities).exp()
            gains = torch.min(ratios * advantages, ratios.clamp(1 - args.clip, 1 + args.clip) * advantages)
            value_loss = (network.value(seen) - returns).square().mean()
            optimiser.zero_grad()
            (value_loss / 2 - gains.mean() - args.entropy * entropies.mean()).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimiser.step()


def main(args):
    torch.manual_seed(args.seed)
    torch.set_num_threads(1)
    envs = UserVectorEnv(args.env, args.cells)
    network = Network(envs)
    optimiser = torch.optim.Adam(network.parameters(), eps=1e-5)
    observations, _ = envs.reset(seed=2**64 + args.cells * args.seed)  # Evaluation's seeds are far below.
    for number in range(args.rounds):
        optimiser.param_groups[0]["lr"] = args.learning_rate * (1 - number / args.rounds)
        observations, reward, samples = roll_out(envs, network, observations, args)
        learn(network, optimiser, samples, args)
        if number % 10 == 0:
            print(f"round {number}: a user's mean contribution is {reward:.5f}", flush=True)
    rivals = args.rivals or ("local,search" if "Spectrum" in args.env else "relay,maxweight")
    agents = {"ippo": agent_from_shared_policy(network)} | {name: name for name in rivals.split(",")}
    return evaluate(agents, env=args.env, episodes=args.episodes, optimum_every=0, jobs=0).summary


if __name__ == "__main__":
    print(main(parser.parse_args()).set_index("agent").dropna(axis=1).T.head(20))
