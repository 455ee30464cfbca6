"""The agents whose trained weights ship in the package. Importing it needs no torch."""

import warnings
from collections.abc import Callable
from pathlib import Path

from mpd2d_env import Config, InputWarning
from mpd2d_env.registration import MODE_SELECTION, SPECTRUM

WEIGHTS = Path(__file__).parent / "weights"
# A cell is of each kind whose test it passes. The words end the sentence "It was not trained on cells ...".
KINDS: dict[str, tuple[str, Callable[[Config], bool]]] = {
    "saturated": ("without traffic", lambda c: not c.has_traffic),
    "traffic": ("with traffic", lambda c: c.has_traffic),
    "set_up": ("with link set-up", lambda c: c.has_set_up),
    "no_set_up": ("without link set-up", lambda c: not c.has_set_up),
    "sites": ("with several sites", lambda c: c.has_sites),
    "range": ("with a range for WiFi", lambda c: c.wifi_range_m is not None),
    "signal": ("whose WiFi rates follow the signal", lambda c: c.wifi_power_dbm is not None),
    "channel": ("with a named channel", lambda c: c.channel is not None),
    "own_loss": ("with a path loss of your own", lambda c: c.path_loss is not None),
    "low_threshold": ("with a threshold below 10 dB", lambda c: c.sinr_threshold_db < 10),
    "high_threshold": ("with a threshold above 20 dB", lambda c: c.sinr_threshold_db > 20),
    "wide": ("with a radius above 300 m", lambda c: c.cell_radius_m > 300),
    "very_wide": ("with a radius above 600 m", lambda c: c.cell_radius_m > 600),
}
# Each network met these kinds of cell in training. A test holds them to the commands in its card.
MET = {
    "gnn": {"saturated", "no_set_up", "sites", "range", "low_threshold", "wide"},
    "gnn-delivered": {"saturated", "no_set_up"},
    "gnn-traffic": {"traffic", "set_up"},
    "gnn-city": {
        "traffic",
        "set_up",
        "no_set_up",
        "sites",
        "range",
        "signal",
        "channel",
        "low_threshold",
        "wide",
    },
}
FAMILY_OF = dict.fromkeys(MET, MODE_SELECTION) | dict.fromkeys(
    ("ippo-spectrum", "gnn-spectrum", "gnn-scheduling", "gnn-power", "ippo-v2x"), SPECTRUM
)
SHIPPED = tuple(FAMILY_OF)


def kinds_of(config: Config) -> list[str]:
    return [kind for kind, (_, applies) in KINDS.items() if applies(config)]


def note_if_unfamiliar(name: str, config: Config) -> None:
    """Warn if `name`, with any options, is a shipped agent that has met no cell of this kind in training."""
    if (name := name.partition(":")[0]) not in MET:
        return
    kinds = kinds_of(config)
    if new := [KINDS[kind][0] for kind in kinds if kind not in MET[name]]:
        fitting = [other for other, met in MET.items() if met >= set(kinds)]
        advice = f"{fitting[0]} was" if fitting else "compare it with an agent that learns nothing"
        warnings.warn(
            f"{name} was not trained on cells {', or '.join(new)}, and may do poorly here; {advice}",
            InputWarning,
            stacklevel=1,
        )
