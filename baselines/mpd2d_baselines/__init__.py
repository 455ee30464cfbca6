"""Reference agents: the exact solvers, the paper's heuristics, a local search, and planners for traffic."""

from mpd2d_baselines.agent import Agent, Decision, Random, decide
from mpd2d_baselines.decoder.decoding import Greedy, decode
from mpd2d_baselines.exact.agent import CpSat, Milp
from mpd2d_baselines.exact.backends import cpu_seconds
from mpd2d_baselines.names import BASELINES, make_baseline
from mpd2d_baselines.paper.distributed import DistributedDemm, Rounds
from mpd2d_baselines.paper.heuristics import Demm, Dimm, Fbd2d
from mpd2d_baselines.planners.lookahead import Lookahead
from mpd2d_baselines.planners.maxweight import MaxWeight
from mpd2d_baselines.planners.rules import Direct, Relay, Sticky
from mpd2d_baselines.search import Search

__all__ = [
    "BASELINES",
    "Agent",
    "CpSat",
    "Decision",
    "Demm",
    "Dimm",
    "Direct",
    "DistributedDemm",
    "Fbd2d",
    "Greedy",
    "Lookahead",
    "MaxWeight",
    "Milp",
    "Random",
    "Relay",
    "Rounds",
    "Search",
    "Sticky",
    "cpu_seconds",
    "decide",
    "decode",
    "make_baseline",
]
