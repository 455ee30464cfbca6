"""This study is of mode selection, which is the paper's task with or without traffic and several sites."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from mpd2d_baselines import Agent, CpSat, Decision, Milp
from mpd2d_baselines.exact.agent import fastest_exact, has_solver
from mpd2d_env import MODES, Config, InputError, MPD2DEnv, Problem
from mpd2d_env.arrays import Allocation
from mpd2d_env.memory import bytes_in_use
from mpd2d_env.problem import Links
from mpd2d_env.settings.parameters import LOADS
from mpd2d_experiments.inputs.agents import compile_the_heuristics, warm_up
from mpd2d_experiments.metrics.core import CORE
from mpd2d_experiments.metrics.costs import COSTS
from mpd2d_experiments.metrics.declaring import Step, Values, by_name, measured
from mpd2d_experiments.metrics.demand import DEMAND
from mpd2d_experiments.metrics.sites import ONE_SITE, SITES, loads_of
from mpd2d_experiments.metrics.traffic import LOAD, TRAFFIC
from mpd2d_experiments.studies.frames import StoredFrame, camera_for, frame_of
from mpd2d_experiments.studies.study import Camera, Frame, Key, Scene, Study, Verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


class ModeSelection(Study):
    """Without traffic the optimum of z ranks agents. With traffic it says little, and must be asked for."""

    metric_sets = (CORE, TRAFFIC, COSTS, ONE_SITE, DEMAND, SITES)
    reference = "demm"
    judge_extras = ("cpsat", "milp")
    factors: ClassVar[Mapping[str, Callable[[Any, float], Any]]] = {LOAD: _with_loads_scaled}
    frame_model = StoredFrame
    head_start = staticmethod(compile_the_heuristics)
    answer_key = "links"

    def default_agents(self, configs: Sequence[Config]) -> tuple[str, ...]:
        if self.judges_by_default(configs):
            return AGENTS
        if not all(config.has_traffic for config in configs):
            return AGENTS[1:]
        is_a_city = any(config.wifi_range_m is not None or config.has_sites for config in configs)
        return ("gnn-city", *TRAFFIC_AGENTS[1:]) if is_a_city else TRAFFIC_AGENTS

    def judges_by_default(self, configs: Sequence[Config]) -> bool:
        return not any(config.has_traffic for config in configs)

    def judge(self, time_limit_s: float | None) -> Agent | None:
        return fastest_exact(time_limit_s) if has_solver() else None

    def is_a_judge(self, agent: Agent, time_limit_s: float | None) -> bool:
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

    def verdict(self, problem: Problem, allocation: Links) -> Verdict:
        if violations := problem.violations(allocation := problem.allocation(allocation)):
            return {"violations": violations}
        outcome, sets = problem.score(allocation), self.sets_for(dict(problem.config))
        scored = [metric for metric in by_name(sets).values() if metric.in_scores]
        further = measured(scored, Step(problem, Decision(allocation), outcome))
        verdict = {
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
            verdict["site_users"] = loads["users"].astype(int).tolist()
            verdict["site_delivered_mbps"] = loads["delivered_mbps"].tolist()
        return verdict | {name: getattr(outcome, name).tolist() for name in ("consumed_j", "relayed_mbps")}

    def verdict_rows(self, verdict: Verdict) -> dict[str, str]:
        rows = {"planned (Mbit/s)": f"{sum(verdict['planned_mbps']):.2f}"}
        rows |= {
            f"  {mode}": f"{mbps:.2f}" for mode, mbps in zip(MODES, verdict["planned_mbps"], strict=True)
        }
        rows["delivered (Mbit/s)"] = f"{sum(verdict['delivered_mbps']):.2f}"
        rows["  relayed"] = f"{sum(verdict['relayed_mbps']):.2f}"
        rows["paper's energy (J)"] = f"{verdict['energy_j']:.2f}"
        rows["consumed energy (J)"] = f"{sum(verdict['consumed_j']):.2f}"
        for metric in by_name(self.metric_sets).values():
            if metric.in_scores and metric.name in verdict:
                value, decimals = verdict[metric.name], 0 if metric.is_whole else 2 + (metric.decimals > 1)
                label = (
                    metric.label
                    if metric.title.startswith("Jain")
                    else metric.label[0].lower() + metric.label[1:]
                )
                rows[label] = "none" if value is None else f"{value:.{decimals}f}"
        if users := verdict.get("site_users"):
            mbps = verdict["site_delivered_mbps"]
            rows["sites"] = str(len(users))
            rows["  users at each"] = f"{min(users)} to {max(users)}"
            rows["  Mbit/s at each"] = f"{min(mbps):.2f} to {max(mbps):.2f}"
        return rows | ({"links": str(len(verdict["links"]))} if "links" in verdict else {})

    def answer(self, problem: Problem, allocation: Allocation) -> list[Any]:
        return problem.links(allocation)

    def draw(self, problem: Problem, verdict: Verdict, title: str) -> "Figure":
        from mpd2d_env.drawing import draw_decision

        headline = f"z = {verdict['objective']:.2f}"
        if problem.config.has_traffic:
            headline = f"{sum(verdict['delivered_mbps']):.1f} Mbit/s carried, {verdict['lost_mbps']:.1f} lost"
        return draw_decision(problem, verdict["links"], f"{title}: {headline}")


STUDY = ModeSelection()
