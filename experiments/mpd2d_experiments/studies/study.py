"""The base class of a *study*, which tells the commands how to evaluate and show a family."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import BaseModel

from mpd2d_baselines import Agent
from mpd2d_env import InputError
from mpd2d_experiments.metrics.common import COMMON
from mpd2d_experiments.metrics.declaring import Metric, MetricSet, Step, Values, by_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Frame = dict[str, Any]  # what is stored of one interval to draw it
Camera = Callable[[Frame, str], np.ndarray]  # gives the pixels of a frame under a title
Scene = dict[str, Any]  # a frame as the replay draws it
Key = list[tuple[str, str, str]]  # the signs of scenes, each with its colour and its meaning
Scorecard = dict[str, Any]  # what `mpd2d solve` and `mpd2d score` say of one allocation


class Study:
    """The defaults of a simple family. A subclass sets its metrics and agents, and overrides the rest."""

    metric_sets: tuple[MetricSet, ...] = ()
    """Its sets of metrics, beside the common one. The last that applies and has a ranking ranks the agents.
    """
    agents: tuple[str, ...] = ()
    """The agents that `mpd2d evaluate` compares unless it is given others."""
    references: tuple[str, ...] = ()
    """The others are compared with the first of these agents that plays, or else with the first agent."""
    solver_extras: tuple[str, ...] = ()
    """The extras that each give an exact solver, the best first."""
    factors: ClassVar[Mapping[str, Callable[[Any, float], Any]]] = {}
    """The names that can be swept though they are no parameters, each with its effect on the parameters."""
    frame_model: type[BaseModel] | None = None
    """The model by which pydantic finds a damaged frame."""
    head_start: Callable[[], None] | None = None
    """The `head_start` of the runner, which compiles the agents' kernels while others compile the cell's."""
    answer_key = "allocation"
    """The key under which a file or a line of JSON has an allocation."""

    # Metrics

    @property
    def all_sets(self) -> tuple[MetricSet, ...]:
        """Every set of metrics that a cell of this family can have."""
        return (COMMON, *self.metric_sets)

    def sets_for(self, own: Values, every: Sequence[Values] = ()) -> tuple[MetricSet, ...]:
        """Return the sets that apply to a cell with the parameters `own`, in a sweep over `every` cell."""
        return tuple(each for each in self.all_sets if each.applies(own, every or [own]))

    def validated_metrics(self, columns: Iterable[str], rivals: Sequence[str]) -> list[Metric]:
        """Return the agent's own metrics among the columns of a training run's progress."""
        declared = by_name(self.all_sets)
        declared["share_of_search"] = Metric("share_of_search", None, "z", "% of search", 1, 100)
        of_rivals = tuple(f"{rival}_" for rival in rivals)
        names = [own for own in columns if own not in ("steps", "stage") and not own.startswith(of_rivals)]
        metrics = (declared.get(name) or Metric(name, None) for name in names)
        return [replace(own, title=own.title or own.name.replace("_", " ").capitalize()) for own in metrics]

    # Playing

    def default_agents(self, configs: Sequence[Any]) -> tuple[str, ...]:
        """Return the default agents that can play all these cells, whether they are installed or not."""
        return self.agents

    def solves_by_default(self, configs: Sequence[Any]) -> bool:
        """Return whether the optimum is solved for in these cells without being asked for."""
        return self.exact_solver(None) is not None

    def exact_solver(self, time_limit_s: float | None) -> Agent | None:
        """Return the exact solver that other agents are measured against, or None if there is none."""
        return None

    def is_the_solver(self, agent: Agent, time_limit_s: float | None) -> bool:
        """Return whether an agent's own decision is what `exact_solver`'s would be."""
        return False

    def prepare(self, env: Any) -> None:
        """Load what every decision in this freshly reset environment needs, so that none is timed with it."""

    def warm_up(self, agent: Agent, config: Any) -> None:
        """Have a built-in agent load what it needs in cells with these parameters."""

    def bytes_needed(self, config: Any) -> float:
        """Return an estimate of the memory that one episode fills."""
        return 1

    def n_intervals(self, config: Any) -> int:
        """Return the most intervals that an episode has."""
        return config.n_intervals

    def interval_s(self, parameters: Values) -> Any:
        """Return the length of an interval, by which charts count time."""
        return 1.0

    # Pictures

    def most_frames(self, config: Any) -> int:
        """Return how many intervals of an agent's first episode are stored to be drawn."""
        return 0

    def frame(self, step: Step) -> Frame:
        """Return what is needed to draw an interval, as plain values."""
        return {}

    def camera(self, parameters: Values) -> Camera:
        """Return the function that draws the frames of a cell with these parameters."""
        raise InputError("this family of environments has no pictures")

    def scene(self, frame: Frame) -> Scene | None:
        """Return a frame for the replay of a report, or None if it cannot be shown there.

        Its `nodes` each have x, y, whether it is a site, a colour, a size and its figures as text. Its
        `links` each have the places of two nodes, a colour, a width, whether it is dashed, and its figures.
        Its `totals` are a line of text. A node's figures start with its name and a colon.
        """
        return None

    def scene_key(self, parameters: Values) -> Key:
        """Return what the signs in the scenes mean."""
        return []

    # Single problems

    def scorecard(self, problem: Any, allocation: Any) -> Scorecard:
        """Return the `violations` of an allocation, as a file has it, and its scores if there are none."""
        if not np.array_equal(problem.repair(allocation := problem.allocation(allocation)), allocation):
            return {"violations": ["infeasible"]}
        return {"violations": [], "objective": problem.objective(allocation)}

    def scorecard_rows(self, scorecard: Scorecard) -> dict[str, str]:
        """Return the scores after z as the rows of a table, each with its label."""
        return {}

    def answer(self, problem: Any, allocation: Any) -> list[Any]:
        """Return an allocation as the plain values that `problem.allocation` reads."""
        return np.asarray(allocation).tolist()

    def draw(self, problem: Any, scorecard: Scorecard, title: str) -> "Figure":
        """Return a picture of a decision."""
        raise InputError("--plot: this family of environments has no pictures")
