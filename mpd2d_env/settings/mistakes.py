"""Values that are allowed but unlikely to be meant: those without an effect, and those in a wrong unit."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Need(NamedTuple):
    """A condition on the other parameters, without which a parameter has no effect."""

    is_met: Callable[[Any], object]
    otherwise: str  # ends the sentence "NAME has no effect ..."


class Usual(NamedTuple):
    """The range of values that somebody may well mean, and the hint for one outside it."""

    low: float
    high: float
    hint: str


def _by_name(table: dict[str, Any]) -> dict[str, Any]:
    """Give each of the names that share a key, with spaces between them, an entry of its own."""
    return {name: value for names, value in table.items() for name in names.split()}


# The user's own mobility and path loss are handed every parameter, and may well read those that they replace.
FORMULA = Need(lambda c: c.channel is None, "with a named channel")
TRACE = Need(lambda c: c.trace, "without a trace")
_TRAFFIC = Need(lambda c: c.has_traffic, "without traffic=files")
_D2D = Need(lambda c: c.d2d_range_m, "with d2d_range_m=0")
_D2D_FLOWS = Need(lambda c: c.d2d_flows not in ("none", 0), "without flows between users (d2d_flows)")
_MOTION = Need(lambda c: c.speed_mps or c.has_tracks or c.path_loss, "while users stand still (speed_mps=0)")
_CLUSTERS = Need(lambda c: c.placement == "clustered" or c.mobility, "without placement=clustered")
_EMPTY_SEATS = Need(
    lambda c: c.mean_stay_s or c.initial_users not in (None, c.n_users),
    "while every seat is taken; set mean_stay_s or a lower initial_users",
)
_COUNTED_SITES = Need(
    lambda c: c.sites is None or (isinstance(c.sites, str) and c.sites_near),
    "while sites gives the positions, unless sites_near chooses among those of a file",
)
_FILE_OF_SITES = Need(lambda c: isinstance(c.sites, str), "unless sites is a file")

NEEDS: dict[str, tuple[Need, ...]] = _by_name(  # any other parameter always has an effect
    {
        "speed_mps": (Need(lambda c: c.trace is None, "with a trace"),),
        "neighbours d2d_flows overlay_portion d2d_power_dbm link_setup_s": (_D2D,),
        "wifi_rate_bps wifi_range_m wifi_power_dbm": (_D2D,),
        "wifi_activation_s wifi_active_w wifi_tx_w wifi_rx_w": (_D2D,),
        "wifi_carrier_hz": (Need(lambda c: c.wifi_power_dbm is not None, "without wifi_power_dbm"), _D2D),
        "cell_loss_db_at_1km cell_loss_exponent": (FORMULA,),
        "d2d_loss_db_at_1km d2d_loss_exponent": (FORMULA, _D2D),
        "downlink_load_bps": (_TRAFFIC, Need(lambda c: c.downlink_share, "with downlink_share=0")),
        "uplink_load_bps": (_TRAFFIC, Need(lambda c: c.uplink_share, "with uplink_share=0")),
        "d2d_load_bps": (_TRAFFIC, _D2D, _D2D_FLOWS),
        "file_bits deadline_s": (_TRAFFIC,),
        "n_sites": (_COUNTED_SITES,),
        "sites_columns sites_near sites_merge_m": (_FILE_OF_SITES,),
        "sites_coordinates": (Need(lambda c: c.sites, "without sites"),),
        "handover_db": (Need(lambda c: c.has_sites, "with one site"), _MOTION),
        "arrival_rate_per_s": (_EMPTY_SEATS,),
        "mean_flow_gap_s": (Need(lambda c: c.mean_flow_s, "without mean_flow_s"),),
        "n_hotspots hotspot_spread_m": (_CLUSTERS,),
    }
)


_TRANSMIT_POWER = Usual(-300, 70, "it is in dBm, so 200 mW is 23")
_LOSS = Usual(60, 300, "it is a loss, so positive, and at 1 km, not at 1 m")
_EXPONENT = Usual(1, 8, "it is the n of 10 n log10(distance), usually 2 to 4")
_LOAD = Usual(100, math.inf, "it is in bit/s, so 6 Mbit/s is 6e6")
_DEVICE_POWER = Usual(0, 20, "it is in watts, so 460 mW is 0.46")

USUAL: dict[str, Usual] = _by_name(
    {
        "bandwidth_hz": Usual(1.5e5, 2e10, "it is in hertz, so 20 MHz is 20e6"),
        "carrier_hz": Usual(3e7, 4e11, "it is in hertz, so 2.6 GHz is 2.6e9"),
        "wifi_carrier_hz": Usual(3e7, 4e11, "it is in hertz, so 5 GHz is 5e9"),
        "wifi_rate_bps": Usual(1e5, 1e11, "it is in bit/s, so 60 Mbit/s is 60e6"),
        "noise_dbm_per_hz": Usual(-195, -125, "it is a density in dBm per hertz, and thermal noise is -174"),
        "sinr_threshold_db": Usual(-50, 70, "it is in dB, so a ratio of 100 is 20"),
        "interval_s": Usual(0, 600, "it is in seconds, so 2000 ms is 2"),
        "wifi_activation_s": Usual(0, 30, "it is in seconds, so 300 µs is 300e-6"),
        "cell_radius_m": Usual(5, math.inf, "it is in metres, so 1 km is 1000"),
        "d2d_range_m": Usual(1, math.inf, "it is in metres, so 0.02 km is 20"),
        "wifi_range_m": Usual(1, math.inf, "it is in metres, so 0.03 km is 30"),
        "hotspot_spread_m": Usual(0.5, math.inf, "it is in metres, so 0.02 km is 20"),
        "pair_distance_m": Usual(1, math.inf, "it is in metres, so 0.05 km is 50"),
        "speed_mps": Usual(0, 100, "it is in metres per second, so 120 km/h is 33"),
        "downlink_load_bps uplink_load_bps d2d_load_bps": _LOAD,
        "file_bits": Usual(100, math.inf, "it is in bits, so 0.5 MB is 4e6"),
        "enb_power_dbm ue_power_dbm d2d_power_dbm wifi_power_dbm power_levels_dbm": _TRANSMIT_POWER,
        "cell_loss_db_at_1km d2d_loss_db_at_1km": _LOSS,
        "cell_loss_exponent d2d_loss_exponent": _EXPONENT,
        "lte_baseline_w wifi_idle_w wifi_active_w wifi_tx_w wifi_rx_w": _DEVICE_POWER,
        "area_m": Usual(5, math.inf, "it is in metres, so 0.5 km is 500"),
        "step_s": Usual(0, 5, "it is in seconds, so 20 ms is 0.02"),
        "doppler_hz": Usual(0, 1e5, "it is the Doppler shift, about 5 Hz for a walker, and not the carrier"),
    }
)


def unit_mistakes(values: Mapping[str, Any]) -> dict[str, str]:
    """Say for each parameter outside its usual range what its unit is. A 0 switches something off."""
    mistakes = {}
    for name, given in values.items():
        if (usual := USUAL.get(name)) and (value := max(given) if isinstance(given, tuple) else given):
            is_in_watts = usual is _TRANSMIT_POWER and 0 < value < 1
            if is_in_watts or not usual.low <= value <= usual.high:
                mistakes[name] = f"{name}={value:g} looks like a mistake: {usual.hint}"
    return mistakes
