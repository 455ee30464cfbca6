"""Reference agents: the exact optimum, the paper's heuristics, search, and planners for traffic."""

from mpd2d_baselines.agent import Agent, Decision, decide
from mpd2d_baselines.chance import Random
from mpd2d_baselines.distributed import DistributedDemm, Rounds
from mpd2d_baselines.greedy import Greedy, decode
from mpd2d_baselines.heuristics import Demm, Dimm, Fbd2d
from mpd2d_baselines.lookahead import Lookahead
from mpd2d_baselines.maxweight import MaxWeight
from mpd2d_baselines.milp.agent import CpSat, Milp
from mpd2d_baselines.milp.process import cpu_seconds
from mpd2d_baselines.names import BASELINES, make_baseline
from mpd2d_baselines.search import Search

__all__ = [
    "BASELINES",
    "Agent",
    "CpSat",
    "Decision",
    "Demm",
    "Dimm",
    "DistributedDemm",
    "Fbd2d",
    "Greedy",
    "Lookahead",
    "MaxWeight",
    "Milp",
    "Random",
    "Rounds",
    "Search",
    "cpu_seconds",
    "decide",
    "decode",
    "make_baseline",
]
