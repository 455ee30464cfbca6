"""The defaults that the command and the function share."""

EPISODES = 5
OPTIMUM_EVERY = 5
TIME_LIMIT_S = 3.0
