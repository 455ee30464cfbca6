"""How the commands evaluate and show sub-channels and power."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from mpd2d_baselines import Agent
from mpd2d_baselines.spectrum import YARDSTICK, Exact
from mpd2d_env.arrays import Floats
from mpd2d_env.spectrum import SpectrumConfig, SpectrumProblem
from mpd2d_env.spectrum.batch import bytes_needed
from mpd2d_env.spectrum.problem import frame_of, listed
from mpd2d_experiments.agents import is_built_in
from mpd2d_experiments.metrics.declaring import Step, Values
from mpd2d_experiments.metrics.spectrum import PAYLOAD, SPECTRUM, STANDARD, SUM_RATE
from mpd2d_experiments.studies.study import Camera, Frame, Key, Scene, Scorecard, Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STANDARD_AGENTS = {  # by layout
    "square": ("search", "gnn-scheduling", "wmmse", "itlinq", "fplinq", "greedy", "all-on", "random"),
    "equal": ("search", "gnn-power", "wmmse", YARDSTICK, "greedy", "all-on", "random"),
    "streets": ("search", "ippo-v2x", "local", "all-on", "random"),
}
MOST_JUDGED_PAIRS = 14  # With more, a proof soon takes seconds, so it has to be asked for.
MOST_FRAMES, MOST_DRAWN_LINKS = 100, 20_000  # of the frames kept for pictures, and summed over them
_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Point = tuple[_Number, _Number]


class _StoredFrame(BaseModel):
    n_subchannels: int = Field(strict=True, ge=1)
    n_fixed: int = Field(strict=True, ge=0)
    top_w: _Number = Field(gt=0)
    choices: list[tuple[Annotated[int, Field(strict=True, ge=-1)], _Number]] = Field(min_length=1)
    efficiency: list[_Number]
    ends_m: list[tuple[_Point, _Point]] | None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {len(self.efficiency), len(self.ends_m or self.choices)} != {len(self.choices)}:
            raise ValueError("its parts should be of the same links")
        return self


class SpectrumStudy(Study):
    """The study of sub-channels and power. Its optimum is that of an agent who knows the true gains."""

    metric_sets = (SPECTRUM, SUM_RATE, STANDARD, PAYLOAD)
    agents = ("search", "gnn-spectrum", "wmmse", "fp", "matching", "ippo-spectrum", "local", "random")
    references = ("local", YARDSTICK, "fplinq")
    frame_model = _StoredFrame
    answer_key = "choices"

    def default_agents(self, configs: Sequence[SpectrumConfig]) -> tuple[str, ...]:
        return STANDARD_AGENTS.get(str(configs[0].layout), self.agents)

    def solves_by_default(self, configs: Sequence[SpectrumConfig]) -> bool:
        return all(
            config.n_pairs <= MOST_JUDGED_PAIRS and config.power == "levels" and not config.payload_bytes
            for config in configs
        )

    def exact_solver(self, time_limit_s: float | None) -> Agent:
        return Exact("clairvoyant", time_limit_s)

    def is_the_solver(self, agent: Agent, time_limit_s: float | None) -> bool:
        return agent == self.exact_solver(time_limit_s)

    def warm_up(self, agent: Agent, config: SpectrumConfig | None) -> None:
        if is_built_in(agent):
            gains = np.random.default_rng(0).random((2, 5, 5))
            tiny = SpectrumProblem(gains, 0.1, [0.1, 1], [[0, 1]], power=config.power if config else "levels")
            (Exact() if isinstance(agent, Exact) else agent)(tiny, np.random.default_rng(0))

    def bytes_needed(self, config: SpectrumConfig) -> float:
        return bytes_needed(config)

    def interval_s(self, parameters: Values) -> Any:
        return parameters.get("step_s", math.nan)

    def most_frames(self, config: SpectrumConfig) -> int:
        return min(MOST_FRAMES, MOST_DRAWN_LINKS // config.n_links)

    def frame(self, step: Step) -> Frame:
        return frame_of(step.problem, step.outcome)

    def camera(self, parameters: Values) -> Camera:
        from mpd2d_env.spectrum.picture import pixels  # Matplotlib is slow to import.

        return pixels

    def scene(self, frame: Frame) -> Scene | None:
        from mpd2d_experiments.studies.scenes import spectrum_scene  # Workers do without Matplotlib.

        return spectrum_scene(frame)

    def scene_key(self, parameters: Values) -> Key:
        from mpd2d_experiments.studies.scenes import spectrum_key

        return spectrum_key(parameters.get("n_subchannels", 0))

    def scorecard(self, problem: SpectrumProblem, allocation: Floats) -> Scorecard:
        if violations := problem.violations(allocation):
            return {"violations": violations}
        outcome = problem.score(allocation)
        scores = {"efficiency": outcome.efficiency.tolist(), "sinr": outcome.sinr.tolist()}
        return {"violations": [], "objective": outcome.objective} | scores

    def scorecard_rows(self, scorecard: Scorecard) -> dict[str, str]:
        efficiency = np.array(scorecard["efficiency"])
        return {
            "summed efficiency (bit/s/Hz)": f"{efficiency.sum():.3f}",
            "least of a link": f"{efficiency.min():.3f}",
            "links with a rate": f"{np.count_nonzero(efficiency)} of {len(efficiency)}",
        }

    def answer(self, problem: SpectrumProblem, allocation: Floats) -> list[Any]:
        return listed(allocation)

    def draw(self, problem: SpectrumProblem, scorecard: Scorecard, title: str) -> "Figure":
        from mpd2d_env.spectrum.picture import draw

        frame = frame_of(problem, problem.score(scorecard["choices"]))
        return draw(frame, f"{title}: z = {scorecard['objective']:.2f}")
