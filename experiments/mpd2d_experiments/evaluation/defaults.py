"""The defaults that the command and the function share."""


class Unasked(int):
    """A default that can be told from the same number given by the caller."""


EPISODES = 5
OPTIMUM_EVERY = Unasked(5)  # with traffic, 0
TIME_LIMIT_S = 3.0
AGENTS = ("milp", "search", "gnn", "dimm", "demm", "fbd2d", "cellular", "random")
TRAFFIC_AGENTS = (
    "gnn-traffic",
    "lookahead",
    "maxweight",
    "search:reward=carried",
    "demm",
    "cellular",
    "random",
)
