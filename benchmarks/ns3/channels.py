"""This compares the named channels with ns-3's own models of TR 38.901."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.ns3.output import table
from benchmarks.ns3.programs import run
from mpd2d_env.channels import line_of_sight_probability, site_loss_db


def tables(program: Path) -> Iterator[str]:
    grid = json.loads(run(program))
    distances_m, rows = np.array(grid["ground_distance_m"], float), []
    for name, theirs in grid["channels"].items():
        gaps = {}
        for heading, state in ("with", "line_of_sight"), ("without", "no_line_of_sight"):
            ours = [
                site_loss_db(name, distances_m, float(hz), heading == "with") for hz in grid["carrier_hz"]
            ]
            gaps[f"loss {heading} a line of sight, dB"] = np.array(ours) - theirs[state]["loss_db"]
        gaps["probability of a line of sight"] = (
            line_of_sight_probability(name, distances_m) - theirs["line_of_sight_probability"]
        )
        rows.append({"channel": f"`{name}`"} | {key: f"{np.abs(gap).max():.0e}" for key, gap in gaps.items()})
    yield table("Named channels: the largest difference from ns-3", rows)
