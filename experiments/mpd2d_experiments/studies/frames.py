"""The *frames* of mode selection. A frame is what is stored of an interval for a picture."""

import math
import warnings
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, Field, StrictFloat, model_validator

from mpd2d_env import Config, InputWarning
from mpd2d_experiments.metrics.declaring import Step, Values
from mpd2d_experiments.studies.study import Camera, Frame

_Node = Annotated[int, Field(strict=True, ge=0)]
_Metres = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class StoredFrame(BaseModel):
    """The shape of a frame. A stored one of any other shape is damaged."""

    positions_m: list[tuple[_Metres, _Metres]] = Field(min_length=1)
    satisfaction_bits: list[StrictFloat | None]
    links: list[tuple[_Node, _Node, str]]
    new_links: list[tuple[_Node, _Node, str]] = []  # only where links take time to come up
    sites_m: list[tuple[_Metres, _Metres]] = Field([(0, 0)], min_length=1)
    on_time_share: list[StrictFloat | None] | None = None  # only with traffic
    user_mbps: list[StrictFloat] | None = None
    link_mbps: list[StrictFloat] = []
    serving: list[Annotated[int, Field(strict=True, ge=-1)]] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        nodes = len(self.positions_m)
        given = (self.satisfaction_bits, self.on_time_share, self.user_mbps)
        by_node = [each for each in given if each is not None]
        if any(len(each) != nodes for each in by_node) or any(max(link[:2]) >= nodes for link in self.links):
            raise ValueError("its parts should be of the same nodes")
        if len(self.link_mbps) not in (0, len(self.links)):
            raise ValueError("each of its links should have a rate")
        serving = self.serving
        if serving is not None and (len(serving) != nodes or max(serving) >= len(self.sites_m)):
            raise ValueError("each of its nodes should have one of its sites")
        return self


def frame_of(step: Step) -> Frame:
    """Return the users, how they fare and the active links of an interval, as plain values."""
    problem = step.problem
    satisfaction = zip(step.outcome.satisfaction.round().tolist(), problem.present, strict=True)
    capacities_bits = problem.link_capacities()[step.decision.allocation]
    frame = {
        "positions_m": problem.positions_m.round(2).tolist(),
        "satisfaction_bits": [bits if present else None for bits, present in satisfaction],
        "links": problem.links(step.decision.allocation),
        "user_mbps": step.outcome.user_delivered_mbps.round(1).tolist(),
        "link_mbps": (capacities_bits / problem.config.interval_s / 1e6).round().tolist(),
    }
    if problem.config.has_set_up:
        frame["new_links"] = step.outcome.new_links
    if step.outcome.traffic is not None:
        shares = step.outcome.traffic.user_on_time_share.round(3).tolist()
        frame["on_time_share"] = [None if math.isnan(share) else share for share in shares]
    if problem.sites_m.any() or problem.config.has_sites:
        frame |= {"sites_m": problem.sites_m.round(2).tolist(), "serving": problem.serving.tolist()}
    return frame


def camera_for(parameters: Values) -> Camera:
    """Return the function that draws frames. The parameters name neither files nor the user's own code."""
    from mpd2d_env.drawing import Film, Scene  # matplotlib is slow to import

    # A frame has the positions of its sites, and a file or a trace may be needed to place them anew.
    known = {name: value for name, value in parameters.items() if name in Config.model_fields}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the run has given its notes
        config = Config.of(**{name: value for name, value in known.items() if not name.startswith("sites")})
    film = Film()

    def pixels(frame: Frame, title: str) -> np.ndarray:
        scene = Scene(
            config,
            positions_m=np.array(frame["positions_m"], float),
            satisfaction_bits=np.array(frame["satisfaction_bits"], float),
            links=frame["links"],
            new_links=frame.get("new_links", ()),
            sites_m=np.array(frame.get("sites_m", [[0, 0]]), float),
            serving=np.array(frame["serving"]) if frame.get("serving") else None,
            on_time_share=np.array(frame["on_time_share"], float) if frame.get("on_time_share") else None,
        )
        return film.frame(scene, title)

    return pixels
