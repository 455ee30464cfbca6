"""Each user is an agent that acts at random within its mask, in a cell where users come and go."""

from mpd2d_env.parallel import parallel_env

env = parallel_env("MPD2D-Churn-v0")
observations, infos = env.reset(seed=0)
for number, agent in enumerate(env.agents):
    env.action_space(agent).seed(number)

team_rewards = []
while env.agents:
    actions = {agent: env.action_space(agent).sample(infos[agent]["action_mask"]) for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    team_rewards.append(rewards["user_1"])

print(f"{env.max_num_agents} agents played {len(team_rewards)} intervals; last reward {team_rewards[-1]:.3f}")
