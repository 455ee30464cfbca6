"""A *scene* is a frame as the replay of a report draws it. `Study.scene` describes its form."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from mpd2d_env.drawing.sheet import LOSSES, MODE_COLOURS, SHADES
from mpd2d_env.spectrum.picture import SILENT_COLOUR, SUBCHANNEL_COLOURS
from mpd2d_experiments.report.style import MODE_NAMES
from mpd2d_experiments.studies.study import Frame, Key, Scene

_LEAST_MBIT, _DECADES = 0.1, 3  # Satisfaction is shaded over this range.
_SHADES, _LOSSES = ([to_hex(shades(share)) for share in np.linspace(0, 1, 21)] for shades in (SHADES, LOSSES))
_IN_EVERY_KEY = (
    ("▲", "#000000", "a site"),
    ("➤", "#555555", "from sender to receiver"),
    ("◯", "#d55e00", "pinned"),
)
_SUBCHANNELS, _SILENT = list(map(to_hex, SUBCHANNEL_COLOURS)), to_hex(SILENT_COLOUR)


def cell_scene(frame: Frame) -> Scene:
    """Return the scene of mode selection. A frame need not have the rates."""
    sites_m, positions_m = frame.get("sites_m", [[0, 0]]), frame["positions_m"]
    serving = frame.get("serving") or [0] * len(positions_m)
    on_time, rates = frame.get("on_time_share"), frame.get("user_mbps")
    nodes: list[list[Any]] = [[x, y, 1, "#000000", 8, f"Site {site}"] for site, (x, y) in enumerate(sites_m)]
    places = {}
    for user, bits in enumerate(frame["satisfaction_bits"]):
        if user and bits is not None:
            figures = [f"{rates[user]:.1f} Mbit/s delivered"] if rates else []
            figures.append(f"satisfaction {bits / 1e6:.1f} Mbit")
            colour = _shade(_SHADES, math.log10(max(bits / 1e6, _LEAST_MBIT) / _LEAST_MBIT) / _DECADES)
            if on_time:
                lost = 0 if on_time[user] is None else 1 - on_time[user]
                colour, figures = _shade(_LOSSES, lost), [*figures, f"{lost:.0%} of its bits lost so far"]
            places[user] = len(nodes)
            x, y = (round(own, 1) for own in positions_m[user])
            nodes.append([x, y, 0, colour, 4.5, f"User {user}: {', '.join(figures)}"])

    links: list[list[Any]] = []
    new = {tuple(link) for link in frame.get("new_links", ())}
    for (tx, rx, mode), mbps in itertools.zip_longest(frame["links"], frame.get("link_mbps", ())):
        ends = [places.get(node) if node else serving[tx or rx] for node in (tx, rx)]
        if None not in ends:
            start, end = (f"user {node}" if node else "the site" for node in (tx, rx))
            figures = [f"{math.dist(*(nodes[at or 0][:2] for at in ends)):.0f} m"]
            figures += [] if mbps is None else [f"{mbps:.0f} Mbit/s if it were alone"]
            figures += ["coming up"] if (is_new := (tx, rx, mode) in new) else []
            text = f"{MODE_NAMES.get(mode, mode)} link from {start} to {end}: {', '.join(figures)}"
            colour, width = MODE_COLOURS.get(mode, _SILENT), {"cellular": 0.5, "outband": 2.5}.get(mode, 5)
            links.append([*ends, colour, width, int(is_new), text[0].upper() + text[1:]])
    modes = [mode for _, _, mode in frame["links"]]
    counts = [f"{modes.count(mode)} {name}" for mode, name in MODE_NAMES.items()]
    links.sort(key=lambda link: (link[3] > 1, -link[3]))
    return {"nodes": nodes, "links": links, "totals": f"Links: {', '.join(counts)}"}


def cell_key(has_traffic: bool) -> Key:
    shades, meanings = _SHADES, ("a user with a satisfaction of 0.1 Mbit", "3 Mbit", "100 Mbit")
    if has_traffic:
        shades, meanings = _LOSSES, ("a user that has lost nothing", "half", "all")
    return [
        *(("━", MODE_COLOURS[mode], name) for mode, name in MODE_NAMES.items()),
        ("╍", "#555555", "a link that is coming up"),
        *(("●", colour, meaning) for colour, meaning in zip(shades[::10], meanings, strict=True)),
        *_IN_EVERY_KEY,
    ]


def spectrum_scene(frame: Frame) -> Scene | None:
    """Return the scene of sub-channels and power, or None for a network without positions."""
    if frame["ends_m"] is None:
        return None
    nodes, links, n_fixed = [], [], frame["n_fixed"]
    by_link = zip(frame["choices"], frame["efficiency"], frame["ends_m"], strict=True)
    for link, ((c, watts), efficiency, ends_m) in enumerate(by_link):
        is_uplink, colour = link < n_fixed, _SUBCHANNELS[c % len(_SUBCHANNELS)] if watts > 0 else _SILENT
        name = f"{'Uplink' if is_uplink else 'Pair'}, link {link}, {math.dist(*ends_m):.0f} m"
        text = (
            f"{name}: sub-channel {c} at {10 * math.log10(watts) + 30:.0f} dBm, {efficiency:.1f} bit/s/Hz"
            if watts > 0
            else f"{name}: silent"
        )
        loudness = max(1 + math.log10(max(min(watts / frame["top_w"], 1), 1e-9)) / 3, 0)
        receiver = [1, "#000000", 8, "Site"] if is_uplink else [0, "#ffffff", 3, text]
        nodes += [[*ends_m[0], 0, colour, round(3.5 + 4 * loudness, 1), text], [*ends_m[1], *receiver]]
        links.append([2 * link, 2 * link + 1, colour, 1.2 if is_uplink else 2.5, int(is_uplink), text])
    uplinks, pairs = sum(frame["efficiency"][:n_fixed]), sum(frame["efficiency"][n_fixed:])
    totals = f"Summed bit/s/Hz: {uplinks:.1f} of the uplinks (dashed), {pairs:.1f} of the pairs"
    if left := frame.get("payload_left"):
        totals += f". Payloads delivered: {left.count(0)} of {len(left)}"
    return {"nodes": nodes, "links": links, "totals": totals}


def spectrum_key(n_subchannels: int) -> Key:
    named = [("━", colour, f"sub-channel {c}") for c, colour in enumerate(_SUBCHANNELS[:n_subchannels])]
    ends = ("●", "#555555", "a sender, larger if louder"), ("○", "#555555", "a receiver")
    return [*named, ("━", _SILENT, "silent"), ("╍", "#555555", "an uplink"), *ends, *_IN_EVERY_KEY]


def _shade(shades: list[str], share: float) -> str:
    return shades[round(min(max(share, 0), 1) * (len(shades) - 1))]
