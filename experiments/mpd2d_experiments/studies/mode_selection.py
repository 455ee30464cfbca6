"""How the commands evaluate and show mode selection, with or without traffic and several sites."""

import contextlib
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mpd2d_baselines import Agent, CpSat, Decision, Milp, decide
from mpd2d_baselines.decoder.decoding import decode_by_parts
from mpd2d_baselines.exact.agent import fastest_exact, has_solver
from mpd2d_baselines.paper.heuristics import Demm
from mpd2d_baselines.search import Search
from mpd2d_env import MODES, Config, InputError, MPD2DEnv, Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.errors import InputWarning
from mpd2d_env.memory import bytes_in_use
from mpd2d_env.problem import Links
from mpd2d_env.settings.parameters import LOADS
from mpd2d_experiments.agents import is_built_in
from mpd2d_experiments.metrics.cell import CORE, COSTS
from mpd2d_experiments.metrics.declaring import Step, Values, by_name, measured
from mpd2d_experiments.metrics.sites import ONE_SITE, SITES, loads_of
from mpd2d_experiments.metrics.traffic import DEMAND, LOAD, TRAFFIC
from mpd2d_experiments.studies.frames import StoredFrame, camera_for, frame_of
from mpd2d_experiments.studies.study import Camera, Frame, Key, Scene, Scorecard, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TINY_CELL: dict[str, Any] = {
    "format": "mpd2d-snapshot/2",
    "positions": [[90, 0], [95, 0], [90, 6], [10, 0]],
    "neighbours": [[1, 2], [1, 3], [2, 3]],
    "flows": [[0, 1], [0, 2], [0, 3], [0, 4], [4, 0], [1, 2], [3, 1]],
}
AGENTS = ("milp", "search", "gnn", "dimm", "demm", "fbd2d", "cellular", "random")
TRAFFIC_AGENTS = (
    *("gnn-traffic", "lookahead", "maxweight", "relay", "sticky", "direct"),
    *("search:reward=carried", "demm", "cellular", "random"),
)
MOST_FRAMES, MOST_DRAWN_USERS = 200, 100_000  # of the frames kept for pictures, and summed over them


def _with_loads_scaled(config: Config, factor: float) -> Config:
    if not config.has_traffic:
        raise InputError("it scales the flows' demand, so it needs MPD2D-Traffic-v0 or traffic=files")
    return config.replace(**{name: factor * getattr(config, name) for name in LOADS}, allow_unusual=True)


def warm_up(agent: Agent, like: Config | None = None) -> None:
    """Have a built-in agent decide a tiny cell, so that no timing includes loading its kernels or solver.

    The cell has the traffic and set-up of `like`, for which an agent may have other kernels. Other agents
    may keep state or need a certain size of cell, and are left alone.
    """
    problem, rng = _tiny_cell(like or Config.of()), np.random.default_rng(0)
    problem.score(problem.legacy())
    if isinstance(agent, Milp | CpSat):
        agent = replace(agent, time_limit_s=None)
        decide(replace(agent, warm_start=False), problem, rng)  # a good start can spare the solver
    if is_built_in(agent):
        # An agent that refuses such a cell, or has a note on it, says so on the real one.
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=InputWarning):
            decide(agent, problem, rng)


def compile_the_heuristics() -> None:
    """Load the kernels of the search, the decoder and DEMM, which a first run has to compile."""
    problem, rng = _tiny_cell(Config.of()), np.random.default_rng(0)
    Search()(problem, rng)
    decode_by_parts(problem, lambda cell, count: np.ones((count, cell.n_links)), 1)
    Demm()(problem, rng)


def _tiny_cell(like: Config) -> Problem:
    """Return a cell of four users. Its intervals have the default length, so its other times are scaled."""
    interval_s = Config.model_fields["interval_s"].default
    config = {"link_setup_s": like.link_setup_s / like.interval_s * interval_s}
    cell = _TINY_CELL | {"config": config, "links_were_on": [[1, 2, "outband"]]}
    if like.has_traffic:
        config["deadline_s"] = like.n_ages * interval_s
        cell["backlog"] = [[1e8] * like.n_ages] * len(cell["flows"])
    return Problem.from_snapshot(cell)


class ModeSelectionStudy(Study):
    """The study of mode selection. The optimum of z ranks agents, but with traffic must be asked for."""

    metric_sets = (CORE, TRAFFIC, COSTS, ONE_SITE, DEMAND, SITES)
    references = ("demm",)
    solver_extras = ("cpsat", "milp")
    factors: ClassVar[Mapping[str, Callable[[Any, float], Any]]] = {LOAD: _with_loads_scaled}
    frame_model = StoredFrame
    head_start = staticmethod(compile_the_heuristics)
    answer_key = "links"

    def default_agents(self, configs: Sequence[Config]) -> tuple[str, ...]:
        if self.solves_by_default(configs):
            return AGENTS
        if not all(config.has_traffic for config in configs):
            return AGENTS[1:]
        is_a_city = any(config.wifi_range_m is not None or config.has_sites for config in configs)
        return ("gnn-city", *TRAFFIC_AGENTS[1:]) if is_a_city else TRAFFIC_AGENTS

    def solves_by_default(self, configs: Sequence[Config]) -> bool:
        return not any(config.has_traffic for config in configs)

    def exact_solver(self, time_limit_s: float | None) -> Agent | None:
        return fastest_exact(time_limit_s) if has_solver() else None

    def is_the_solver(self, agent: Agent, time_limit_s: float | None) -> bool:
        exact = agent if type(agent) is Milp or type(agent) is CpSat else None  # a subclass may do anything
        return exact is not None and exact.scheme == "mpd2d" and exact.time_limit_s == time_limit_s

    def prepare(self, env: MPD2DEnv) -> None:
        env.problem().tables()  # loads the kernel that tabulates drawn gains

    def warm_up(self, agent: Agent, config: Config) -> None:
        warm_up(agent, config)

    def bytes_needed(self, config: Config) -> float:
        return bytes_in_use(config, 1, config.n_sites)

    def interval_s(self, parameters: Values) -> Any:
        return parameters.get("interval_s", math.nan)

    def most_frames(self, config: Config) -> int:
        return min(MOST_FRAMES, MOST_DRAWN_USERS // config.n_users)

    def frame(self, step: Step) -> Frame:
        return frame_of(step)

    def camera(self, parameters: Values) -> Camera:
        return camera_for(parameters)

    def scene(self, frame: Frame) -> Scene | None:
        from mpd2d_experiments.studies.scenes import cell_scene  # Workers do without Matplotlib.

        return cell_scene(frame)

    def scene_key(self, parameters: Values) -> Key:
        from mpd2d_experiments.studies.scenes import cell_key

        return cell_key(parameters.get("traffic") == "files")

    def scorecard(self, problem: Problem, allocation: Links) -> Scorecard:
        if violations := problem.violations(allocation := problem.allocation(allocation)):
            return {"violations": violations}
        outcome, sets = problem.score(allocation), self.sets_for(dict(problem.config))
        scored = [metric for metric in by_name(sets).values() if metric.in_scores]
        further = measured(scored, Step(problem, Decision(allocation), outcome))
        scorecard = {
            "violations": [],
            "objective": outcome.objective,
            "utilities": outcome.utilities.tolist(),
            "energy_j": outcome.energy_j,
            "planned_mbps": list(outcome.planned_mbps.values()),
            "delivered_mbps": outcome.delivered_mbps.tolist(),
            **{name: None if math.isnan(value) else value for name, value in further.items()},
        }
        if SITES in sets:
            loads = loads_of(problem, outcome)
            scorecard["site_users"] = loads["users"].astype(int).tolist()
            scorecard["site_delivered_mbps"] = loads["delivered_mbps"].tolist()
        return scorecard | {name: getattr(outcome, name).tolist() for name in ("consumed_j", "relayed_mbps")}

    def scorecard_rows(self, scorecard: Scorecard) -> dict[str, str]:
        planned = scorecard["planned_mbps"]
        rows = {"planned (Mbit/s)": f"{sum(planned):.2f}"}
        rows |= {f"  {mode}": f"{mbps:.2f}" for mode, mbps in zip(MODES, planned, strict=True)}
        rows["delivered (Mbit/s)"] = f"{sum(scorecard['delivered_mbps']):.2f}"
        rows["  relayed"] = f"{sum(scorecard['relayed_mbps']):.2f}"
        rows["paper's energy (J)"] = f"{scorecard['energy_j']:.2f}"
        rows["consumed energy (J)"] = f"{sum(scorecard['consumed_j']):.2f}"
        for metric in by_name(self.metric_sets).values():
            if metric.in_scores and metric.name in scorecard:
                value, decimals = scorecard[metric.name], 0 if metric.is_whole else 2 + (metric.decimals > 1)
                label = metric.label
                label = label if metric.title.startswith("Jain") else label[0].lower() + label[1:]
                rows[label] = "none" if value is None else f"{value:.{decimals}f}"
        if users := scorecard.get("site_users"):
            mbps = scorecard["site_delivered_mbps"]
            rows["sites"] = str(len(users))
            rows["  users at each"] = f"{min(users)} to {max(users)}"
            rows["  Mbit/s at each"] = f"{min(mbps):.2f} to {max(mbps):.2f}"
        return rows | ({"links": str(len(scorecard["links"]))} if "links" in scorecard else {})

    def answer(self, problem: Problem, allocation: Allocation) -> list[Any]:
        return problem.links(allocation)

    def draw(self, problem: Problem, scorecard: Scorecard, title: str) -> "Figure":
        from mpd2d_env.drawing import draw_decision

        headline = f"z = {scorecard['objective']:.2f}"
        if problem.config.has_traffic:
            carried_mbps = sum(scorecard["delivered_mbps"])
            headline = f"{carried_mbps:.1f} Mbit/s carried, {scorecard['lost_mbps']:.1f} lost"
        return draw_decision(problem, scorecard["links"], f"{title}: {headline}")
