"""The replay of a report shows two agents side by side. This module packs what its script draws."""

import base64
import gzip
import json
from collections.abc import Mapping

from mpd2d_experiments.metrics.declaring import Values
from mpd2d_experiments.studies.study import Frame, Study

MOST_BYTES = 2_000_000  # of the packed scenes
MOST_MARKS = 200_000  # users and links in all scenes, which bounds the time to pack and unpack them


def packed_replay(study: Study, films: Mapping[str, list[Frame]], parameters: Values) -> str | None:
    """Return the agents' scenes as JSON, compressed and in Base64, or None if there are none to show.

    If they are too large, only every second, fourth or further interval is kept, and in the end only the
    first agents. Base64 cannot hold markup, so no label can leave the script's data.
    """
    agents, length = list(films), min(map(len, films.values()), default=0)
    if not length or (first := study.scene(films[agents[0]][-1])) is None:
        return None
    stride, marks = 1, len(first["nodes"]) + len(first["links"])
    while agents:
        shown = range(length - 1, -1, -stride)[::-1]
        if marks * len(shown) * len(agents) <= MOST_MARKS:
            scenes = [[study.scene(films[agent][at]) for at in shown] for agent in agents]
            content = {
                "agents": agents,
                "intervals": [at + 1 for at in shown],
                "scenes": scenes,
                "key": study.scene_key(parameters),
            }
            packed = gzip.compress(json.dumps(content, separators=(",", ":")).encode(), 6, mtime=0)
            if len(packed) <= MOST_BYTES * 3 / 4:
                return base64.b64encode(packed).decode()
        stride, agents = 2 * stride, agents if len(shown) > 1 else agents[: len(agents) // 2]
    return None
