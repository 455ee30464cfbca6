"""This compares what contention leaves of saturated WiFi links' rates, in ns-3 and in MPD2D."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.ns3.output import correlation, spread, table, with_progress
from benchmarks.ns3.programs import LogDistance, simulate
from benchmarks.ns3.wifi_layouts import ALONE, Layout, chosen_by_demm, grouped, scattered, two_apart
from mpd2d_env import Config, Problem

CONFIG = Config.of()
POWER_DBM = 16
SENSED_DBM = -82  # ns-3 defers to a frame that is at least this strong
OUR_LOSS = LogDistance.of_model(CONFIG.d2d_loss_db_at_1km, CONFIG.d2d_loss_exponent, 5e9)
NS3_LOSS = LogDistance(46.6777, 3)  # its default
SETTLE_S, MEASURE_S = 0.05, 0.2
N_LAYOUTS = 5
RANGES_M = [20, 25, 30, 35, 40, 50]


class Setting(NamedTuple):
    name: str
    draw: Callable[[int], Layout]  # from a seed
    loss: LogDistance = OUR_LOSS


SETTINGS = [
    Setting("8 scattered", partial(scattered, 8)),
    Setting("20 scattered", partial(scattered, 20)),
    Setting("50 scattered", partial(scattered, 50)),
    Setting("2 on one spot", partial(grouped, 2, 1, 0)),
    Setting("20 on one spot", partial(grouped, 20, 1, 0)),
    Setting("20 in a disc of 7 m", partial(grouped, 20, 1, 7)),
    Setting("20 in a disc of 40 m", partial(grouped, 20, 1, 40)),
    Setting("40 in four discs of 20 m", partial(grouped, 40, 4, 20)),
    Setting("DEMM's, `MPD2D-v0`", partial(chosen_by_demm, "MPD2D-v0")),
    Setting("DEMM's, `MPD2D-Dense-v0`", partial(chosen_by_demm, "MPD2D-Dense-v0")),
    Setting("DEMM's, `MPD2D-Sites-v0`", partial(chosen_by_demm, "MPD2D-Sites-v0")),
    Setting("50 scattered, ns-3's loss", partial(scattered, 50), NS3_LOSS),
]


def tables(program: Path) -> Iterator[str]:
    their_alone, our_alone = _their_mbps(program, ALONE, OUR_LOSS)[0], our_mbps(ALONE, None)[0]
    yield f"WiFi: one link alone carries {our_alone:.1f} Mbit/s in MPD2D and {their_alone:.1f} in ns-3."
    losses = {"MPD2D's": OUR_LOSS, "ns-3's": NS3_LOSS}
    yield table(
        "WiFi: two links' sum in ns-3, in units of one link alone",
        [_sensing_row(program, *each, their_alone) for each in losses.items()],
    )

    def both_sides(setting: Setting, seed: int) -> pd.DataFrame:
        """Return a row for each link, with its rate in units of one link alone."""
        layout = setting.draw(seed)
        ours = {str(range_m): our_mbps(layout, range_m) / our_alone for range_m in (None, *RANGES_M)}
        theirs = _their_mbps(program, layout, setting.loss) / their_alone
        return pd.DataFrame({"layout": seed, "ns-3": theirs, **ours})

    links = {
        setting.name: pd.concat([both_sides(setting, seed) for seed in range(N_LAYOUTS)], ignore_index=True)
        for setting in with_progress(SETTINGS, "WiFi")
    }
    yield table(
        "WiFi: the links' sum, in units of one link alone", [_sum_row(*each) for each in links.items()]
    )
    yield table("WiFi: the sum in MPD2D ÷ ns-3, by range", [range_row(*each) for each in links.items()])


def _their_mbps(program: Path, layout: Layout, loss: LogDistance) -> NDArray[np.float64]:
    nodes, links, _ = layout
    radio = POWER_DBM, 0, len(nodes), nodes, loss.between(nodes, nodes), [54] * len(nodes)
    return simulate(program, SETTLE_S, MEASURE_S, *radio, len(links), links)["mbps"].to_numpy()


def our_mbps(layout: Layout, range_m: float | None, **parameters: Any) -> NDArray[np.float64]:
    """Return each link's delivered rate in MPD2D, with that range and any other parameters."""
    flows = (layout.links + 1).tolist()
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "config": {"wifi_range_m": range_m, **parameters},
            "gains": None if layout.gains is None else np.pad(layout.gains, (1, 0)).tolist(),
            "positions": layout.positions_m.tolist(),
            "neighbours": np.unique(np.sort(flows), axis=0).tolist(),
            "flows": flows,
            "wifi_was_on": [sender for sender, _ in flows],
        }
    )
    outcome = problem.score([[tx, rx, "outband"] for tx, rx in flows])
    mbps = dict(zip(map(tuple, outcome.flows.tolist()), outcome.delivered_mbps, strict=True))
    return np.array([mbps[tx, rx] for tx, rx in flows])


def _sensing_row(program: Path, name: str, loss: LogDistance, alone_mbps: float) -> dict[str, str]:
    """Try two senders just within, and just beyond, the distance at which they should sense each other."""
    range_m = 10 ** ((POWER_DBM - SENSED_DBM - loss.db_at_1m) / (10 * loss.exponent))
    return {"path loss": name, "sensing range": f"{range_m:.1f} m"} | {
        heading: f"{_their_mbps(program, two_apart(range_m + more_m), loss).sum() / alone_mbps:.2f}"
        for heading, more_m in (("senders 1 m nearer", -1), ("1 m farther", 1))
    }


def _sum_row(name: str, links: pd.DataFrame) -> dict[str, str]:
    sums = links.groupby("layout").sum()
    return {
        "links": name,
        "how many": f"{len(links) / len(sums):.0f}",
        "ns-3": spread(sums["ns-3"]),
        "no range": f"{sums['None'].mean():.2f}",
        "ns-3 ÷ no range": spread(sums["ns-3"] / sums["None"]),
        "30 m": spread(sums["30"]),
        "correlation at 30 m": correlation(links["30"], links["ns-3"]),
    }


def range_row(name: str, links: pd.DataFrame, against: str = "ns-3") -> dict[str, str]:
    """Divide MPD2D's sum at each range by the sum of the column `against`."""
    sums = links.groupby("layout").sum()
    return {"links": name} | {f"{each} m": spread(sums[str(each)] / sums[against]) for each in RANGES_M}
