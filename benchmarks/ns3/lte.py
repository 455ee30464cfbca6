"""This compares each user's SINR and rates in ns-3 and in MPD2D, for saturated flows without D2D."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.ns3.output import correlation, spread, table, with_progress
from benchmarks.ns3.programs import LogDistance, simulate
from mpd2d_env import Config, MPD2DEnv, Problem
from mpd2d_env.tasks import parameters_of

CONFIG, CITY = Config.of(), Config.of(**parameters_of("MPD2D-City-v0"))
LOSS = LogDistance.of_model(CONFIG.cell_loss_db_at_1km, CONFIG.cell_loss_exponent, CONFIG.carrier_hz)
NS3_NOISE_MW = 10 ** (-174 / 10) * 18e6  # its 100 blocks fill 18 of the band's 20 MHz
# Nothing moves or fades, so ns-3's schedule soon repeats itself.
SETTLE_S, MEASURE_S = 0.2, 0.16


class Setting(NamedTuple):
    n_sites: int
    n_users: int
    radius_m: float
    n_layouts: int
    overhead: float = 0
    shadowing_db: float = 0

    def __str__(self) -> str:
        overhead = f", overhead {self.overhead:g}" if self.overhead else ""
        shadowing = f", shadowing {self.shadowing_db:g} dB" if self.shadowing_db else ""
        return f"{self.n_sites}, {self.n_users}, {self.radius_m:,g} m{overhead}{shadowing}"


SETTINGS = [
    Setting(1, 5, 175, 10),
    Setting(1, 15, 175, 5),
    Setting(1, 40, 175, 5),
    Setting(1, 5, 1500, 10),
    Setting(1, 40, 1500, 5),
    Setting(7, 35, 175, 10),
    Setting(7, 35, 500, 5),
    Setting(7, 35, 1500, 5),
    Setting(7, 70, 175, 5),
    Setting(7, 280, 175, 3),
    Setting(CITY.n_sites, CITY.n_users, CITY.cell_radius_m, 5, CITY.lte_overhead),
    Setting(CITY.n_sites, CITY.n_users, CITY.cell_radius_m, 5, CITY.lte_overhead, CITY.shadowing_db),
]
NAME = "sites, users, radius"


def tables(program: Path) -> Iterator[str]:
    users = {
        setting: pd.concat(
            [_both_sides(program, setting, seed) for seed in range(setting.n_layouts)], ignore_index=True
        )
        for setting in with_progress(SETTINGS, "LTE")
    }
    yield table("LTE: SINR in dB, MPD2D − ns-3", [_sinr_row(*each) for each in users.items()])
    for way in "downlink", "uplink":
        yield table(f"LTE {way}: rates in Mbit/s", [_rate_row(*each, way) for each in users.items()])


def _both_sides(program: Path, setting: Setting, seed: int) -> pd.DataFrame:
    """Return a row for each user of one layout, with ns-3's columns and, prefixed `our_`, MPD2D's."""
    env = MPD2DEnv(
        n_sites=setting.n_sites,
        n_users=setting.n_users,
        cell_radius_m=setting.radius_m,
        shadowing_db=setting.shadowing_db,
    )
    env.reset(seed=seed)
    drawn = env.snapshot()
    sites, users = np.array(drawn.get("sites", [[0.0, 0.0]])), np.array(drawn["positions"])
    gains = {key: drawn[key] for key in ("gains", "gains_to_sites") if key in drawn}
    loss_db = -10 * np.log10(gains["gains_to_sites"]) if gains else LOSS.between(users, sites)
    powers_dbm, nodes = (CONFIG.enb_power_dbm, CONFIG.ue_power_dbm), (len(sites), sites, len(users), users)
    serving = loss_db.argmin(axis=1)
    theirs = simulate(program, SETTLE_S, MEASURE_S, powers_dbm, *nodes, loss_db.T, loss_db, serving)
    ours = _ours(sites, users, config={"lte_overhead": setting.overhead}, **gains)
    return theirs.assign(layout=seed, same_slot_sinr_db=_same_slot_sinr_db(loss_db, theirs), **ours)


def _ours(sites: NDArray[np.float64], users: NDArray[np.float64], **keys: Any) -> dict[str, list[float]]:
    """Return each user's rates and SINR in MPD2D, in a snapshot that also has these `keys`."""
    numbers = range(1, len(users) + 1)
    ways = {"downlink": [(0, user) for user in numbers], "uplink": [(user, 0) for user in numbers]}
    problem = Problem.from_snapshot(
        {
            "format": "mpd2d-snapshot/2",
            "sites": sites.tolist(),
            "positions": users.tolist(),
            "neighbours": [],
            "flows": [list(flow) for flows in ways.values() for flow in flows],
            **keys,
        }
    )
    outcome = problem.score(problem.legacy())
    mbps = dict(zip(map(tuple, outcome.flows.tolist()), outcome.delivered_mbps, strict=True))
    sinr_db = {(tx, rx): db for (tx, rx, _), db in zip(outcome.links, outcome.sinr_db, strict=True)}
    return {
        f"our_{way}_{name}": [values[flow] for flow in flows]
        for way, flows in ways.items()
        for name, values in (("mbps", mbps), ("sinr_db", sinr_db))
    }


def _same_slot_sinr_db(loss_db: NDArray[np.float64], theirs: pd.DataFrame) -> NDArray[np.float64]:
    """Return each uplink's SINR if it hears just the users that ns-3 lets sound the channel along with it."""
    heard_mw = 10 ** ((CONFIG.ue_power_dbm - loss_db[:, theirs["site"]]) / 10)
    slot = theirs["sounding_slot"].to_numpy()
    together = (slot[:, None] == slot) & ~np.eye(len(slot), dtype=bool)
    return 10 * np.log10(heard_mw.diagonal() / (NS3_NOISE_MW + (heard_mw * together).sum(axis=0)))


def _sinr_row(setting: Setting, users: pd.DataFrame) -> dict[str, str]:
    down = users["our_downlink_sinr_db"] - users["downlink_sinr_db"]
    by_slot = users["same_slot_sinr_db"] - users["uplink_sinr_db"]
    return {
        NAME: str(setting),
        "layouts": str(setting.n_layouts),
        "downlink": spread(down),
        "downlink, largest": f"{down.abs().max(skipna=False):.3f}",
        "uplink": spread(users["our_uplink_sinr_db"] - users["uplink_sinr_db"]),
        "uplink by slot, largest": f"{by_slot.abs().max(skipna=False):.3f}",
    }


def _rate_row(setting: Setting, users: pd.DataFrame, way: str) -> dict[str, str]:
    ours, theirs, sent = users[f"our_{way}_mbps"], users[f"{way}_mbps"], users[f"{way}_sent_mbps"]
    our_sums, their_sums = (rates.groupby(users["layout"]).sum() for rates in (ours, theirs))
    # The ratio of the sums is the product of three factors, the last of which is what the others leave.
    sent_if_filled = (sent / users[f"{way}_filled"]).sum()
    return {
        NAME: str(setting),
        "sum, MPD2D": f"{our_sums.mean():.1f}",
        "sum, ns-3": f"{their_sums.mean():.1f}",
        "ratio": spread(our_sums / their_sums),
        "idle": f"{sent_if_filled / sent.sum():.2f}",
        "lost": f"{sent.sum() / theirs.sum():.2f}",
        "per block": f"{ours.sum() / sent_if_filled:.2f}",
        "correlation": correlation(ours, theirs),
        "5th percentile, MPD2D and ns-3": f"{ours.quantile(0.05):.2f}, {theirs.quantile(0.05):.2f}",
    }
