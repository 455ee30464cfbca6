"""This package has the vector environment, and what compiled code needs to work on all its cells."""

from mpd2d_env.vector.env import MPD2DVectorEnv

__all__ = ["MPD2DVectorEnv"]
