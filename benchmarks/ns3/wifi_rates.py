"""This compares the city's WiFi, in which a link's rate follows its signal, in ns-3 and in MPD2D."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from benchmarks.ns3 import wifi
from benchmarks.ns3.output import correlation, spread, table, with_progress
from benchmarks.ns3.programs import simulate
from benchmarks.ns3.wifi_layouts import Layout, chosen_by_demm, direct_pairs
from mpd2d_env import Config
from mpd2d_env.model.rates import RATE_SHARES, SENSITIVITIES_DBM
from mpd2d_env.tasks import parameters_of

ID = "MPD2D-City-v0"
RANGE = {"wifi_range_m": 30}  # The last table varies it, and so finds the range that the id has.
CITY = Config.of(**parameters_of(ID) | RANGE)
RADIO = {name: getattr(CITY, name) for name in ("wifi_rate_bps", "wifi_power_dbm", "wifi_carrier_hz")}
CARRIER_LOSS_DB = 20 * np.log10(CITY.wifi_carrier_hz / CITY.carrier_hz)
RATES_MBPS = np.array([54, 48, 36, 24, 18, 12, 9, 6])  # 802.11a's, in the order of `SENSITIVITIES_DBM`
NOISE_FIGURE_DB = 7  # ns-3's default
STANDARD_NOISE_FIGURE_DB = 15  # what 802.11a's sensitivities assume, with their margin
ADAPT_S, MEASURE_S = 1, 1  # Minstrel revises its choice of a rate ten times a second
LAYOUTS = {
    "direct pairs": partial(direct_pairs, ID),
    "a third of DEMM's": partial(chosen_by_demm, ID, every=3, **RANGE),
    "DEMM's": partial(chosen_by_demm, ID, **RANGE),
}


def tables(program: Path) -> Iterator[str]:
    powers_dbm = [-50, *(SENSITIVITIES_DBM + 0.5), SENSITIVITIES_DBM[-1] - 0.5]
    yield table("City's WiFi: one link in Mbit/s", [_alone_row(program, power) for power in powers_dbm])
    yield table(
        "City's WiFi: a fast and a slower link that contend, in Mbit/s",
        [_pair_row(program, power) for power in (-50, -69.5, -76.5, -81.5)],
    )
    links = {name: _both_sides(program, name, draw) for name, draw in LAYOUTS.items()}
    yield table("City's WiFi: the links' sum in Mbit/s", [_sum_row(*each) for each in links.items()])
    yield table(
        "City's WiFi: a link's mean in Mbit/s, by its rate in MPD2D",
        [row for each in links.items() for row in _rows_by_rate(*each)],
    )
    yield table(
        "City's WiFi: the sum in MPD2D ÷ Minstrel, by range",
        [wifi.range_row(*each, against="Minstrel") for each in links.items()],
    )


def _in_earshot(*powers_dbm: float) -> Layout:
    """Lay out links on one spot, whose receivers get these powers from every sender.

    The senders hear each other well, and of two frames that collide neither arrives.
    """
    n_links = len(powers_dbm)
    heard_dbm = np.full((2 * n_links, 2 * n_links), -50.0)
    heard_dbm[:n_links, n_links:] = powers_dbm
    heard_dbm[n_links:, :n_links] = np.reshape(powers_dbm, (-1, 1))
    gains = 10 ** ((heard_dbm - CITY.wifi_power_dbm + CARRIER_LOSS_DB) / 10)
    np.fill_diagonal(gains, 0)
    return Layout(np.zeros((2 * n_links, 2)), np.arange(2 * n_links).reshape(2, -1).T, gains)


def _loss_db(layout: Layout) -> NDArray[np.float64]:
    return CARRIER_LOSS_DB - 10 * np.log10(layout.gains + np.eye(len(layout.gains)))


def _steps(layout: Layout) -> NDArray[np.int64]:
    """Return each link's place in MPD2D's table of rates. A link too weak for any rate gets the last."""
    power_dbm = CITY.wifi_power_dbm - _loss_db(layout)[tuple(layout.links.T)]
    return (power_dbm[:, None] < SENSITIVITIES_DBM[:-1]).sum(axis=1)


def _our_mbps(layout: Layout) -> NDArray[np.float64]:
    return wifi.our_mbps(layout, CITY.wifi_range_m, **RADIO)


def _in_range(layout: Layout) -> NDArray[np.bool_]:
    """Mark the pairs of links that contend in MPD2D, where each link also counts itself."""
    senders_m = layout.positions_m[layout.links[:, 0]]
    return np.linalg.norm(senders_m[:, None] - senders_m, axis=2) <= CITY.wifi_range_m


def _sensed(layout: Layout) -> NDArray[np.bool_]:
    """Mark the pairs of links whose senders wait for each other in ns-3. Each link also counts itself."""
    senders = layout.links[:, 0]
    return CITY.wifi_power_dbm - _loss_db(layout)[np.ix_(senders, senders)] >= wifi.SENSED_DBM


def _equal_frames_mbps(layout: Layout) -> NDArray[np.float64]:
    """Return MPD2D's rates as they would be if contending senders got equal frames instead of equal time."""
    contends, shares = _in_range(layout), RATE_SHARES[_steps(layout)]
    harmonic_mean = contends.sum(axis=1) / (contends @ (1 / shares))
    return _our_mbps(layout) * harmonic_mean / shares


def _their_mbps(
    program: Path, layout: Layout, manager: str | None = None, noise_figure_db: float = NOISE_FIGURE_DB
) -> NDArray[np.float64]:
    """Return each link's throughput in ns-3, under a rate manager or else held at the rate that MPD2D has."""
    nodes, links, _ = layout
    held_mbps = np.full(len(nodes), RATES_MBPS[0])
    held_mbps[links[:, 0]] = RATES_MBPS[_steps(layout)]
    rates: ArrayLike = [manager] * len(nodes) if manager else held_mbps
    radio = CITY.wifi_power_dbm, noise_figure_db, len(nodes), nodes, _loss_db(layout), rates
    settle_s = ADAPT_S if manager else wifi.SETTLE_S
    return simulate(program, settle_s, MEASURE_S, *radio, len(links), links)["mbps"].to_numpy()


def _alone_row(program: Path, power_dbm: float) -> dict[str, str]:
    layout = _in_earshot(power_dbm)
    mbps = {
        "MPD2D": _our_mbps(layout),
        "held": _their_mbps(program, layout),
        "Minstrel": _their_mbps(program, layout, "Minstrel"),
        "Ideal": _their_mbps(program, layout, "Ideal"),
        "Minstrel, 15 dB": _their_mbps(program, layout, "Minstrel", STANDARD_NOISE_FIGURE_DB),
    }
    names = {"received power, dBm": f"{power_dbm:g}", "rate": str(RATES_MBPS[_steps(layout)[0]])}
    return names | {name: f"{each[0]:.1f}" for name, each in mbps.items()}


def _pair_row(program: Path, power_dbm: float) -> dict[str, str]:
    layout = _in_earshot(-50, power_dbm)
    mbps = {
        "MPD2D": _our_mbps(layout),
        "equal frames": _equal_frames_mbps(layout),
        "held": _their_mbps(program, layout),
        "Minstrel": _their_mbps(program, layout, "Minstrel"),
    }
    return (
        {"rates": " and ".join(map(str, RATES_MBPS[_steps(layout)]))}
        | {name: "{:.1f} + {:.1f}".format(*each) for name, each in mbps.items()}
        | {
            f"MPD2D ÷ {name}": f"{mbps['MPD2D'].sum() / mbps[name].sum():.2f}"
            for name in ("held", "Minstrel")
        }
    )


def _both_sides(program: Path, name: str, draw: Callable[[int], Layout]) -> pd.DataFrame:
    """Return a row for each link of each layout, with its throughput in Mbit/s under every rule."""
    layouts = []
    for seed in with_progress(range(wifi.N_LAYOUTS), f"City's WiFi, {name}"):
        layout = draw(seed)
        columns = {
            "layout": seed,
            "rate": RATES_MBPS[_steps(layout)],
            "in range": _in_range(layout).sum(axis=1),
            "sensed": _sensed(layout).sum(axis=1),
            "MPD2D": _our_mbps(layout),
            "equal frames": _equal_frames_mbps(layout),
            "held": _their_mbps(program, layout),
            "Minstrel": _their_mbps(program, layout, "Minstrel"),
        }
        by_range = {str(range_m): wifi.our_mbps(layout, range_m, **RADIO) for range_m in wifi.RANGES_M}
        layouts.append(pd.DataFrame(columns | by_range))
    return pd.concat(layouts, ignore_index=True)


def _sum_row(name: str, links: pd.DataFrame) -> dict[str, str]:
    sums, others = links.groupby("layout").sum(), ("equal frames", "held", "Minstrel")
    return (
        {"links": name, "how many": f"{len(links) / len(sums):.0f}"}
        | {"contenders, MPD2D and ns-3": "{:.1f}, {:.1f}".format(*links[["in range", "sensed"]].mean())}
        | {side: f"{sums[side].mean():.1f}" for side in ("MPD2D", *others)}
        | {f"MPD2D ÷ {side}": spread(sums["MPD2D"] / sums[side]) for side in others}
        | {"correlation with Minstrel": correlation(links["MPD2D"], links["Minstrel"])}
    )


def _rows_by_rate(name: str, links: pd.DataFrame) -> Iterator[dict[str, str]]:
    for fastest, slowest in (54, 48), (36, 24), (18, 6):
        some = links[links["rate"].between(slowest, fastest)]
        yield {"links": f"{name}, {slowest} to {fastest}", "share": f"{len(some) / len(links):.0%}"} | {
            side: f"{some[side].mean():.2f}" for side in ("MPD2D", "held", "Minstrel")
        }
