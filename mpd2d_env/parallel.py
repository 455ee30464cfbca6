"""This is the PettingZoo environment. PettingZoo calls it parallel because its agents act at once.

It has nothing to do with threads. The code is in `mpd2d_env.per_user`.
"""

from mpd2d_env.per_user.pettingzoo_env import MPD2DParallelEnv, parallel_env

__all__ = ["MPD2DParallelEnv", "parallel_env"]
