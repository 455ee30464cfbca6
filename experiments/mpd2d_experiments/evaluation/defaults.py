"""The defaults that the command and the function share."""


class Unasked(int):
    """A default that can be told from the same number given by the caller."""


EPISODES = 5
OPTIMUM_EVERY = Unasked(5)  # or 0, in cells that are not judged by default
TIME_LIMIT_S = 3.0
