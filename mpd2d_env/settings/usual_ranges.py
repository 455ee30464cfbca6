"""Outside these ranges, a value is taken for a mistake of unit or sign."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Usual(NamedTuple):
    """This holds the range of values that somebody may well mean, and the hint for one outside it."""

    low: float
    high: float
    hint: str


_TRANSMIT_POWER = Usual(-300, 70, "it is in dBm, so 200 mW is 23")
_LOSS = Usual(60, 300, "it is a loss, so positive, and at 1 km, not at 1 m")
_EXPONENT = Usual(1, 8, "it is the n of 10 n log10(distance), usually 2 to 4")
_LOAD = Usual(100, math.inf, "it is in bit/s, so 6 Mbit/s is 6e6")
_DEVICE_POWER = Usual(0, 20, "it is in watts, so 460 mW is 0.46")

USUAL = {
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
    "power_levels_dbm": _TRANSMIT_POWER,
    "speed_mps": Usual(0, 100, "it is in metres per second, so 120 km/h is 33"),
    "downlink_load_bps": _LOAD,
    "uplink_load_bps": _LOAD,
    "d2d_load_bps": _LOAD,
    "file_bits": Usual(100, math.inf, "it is in bits, so 0.5 MB is 4e6"),
    "enb_power_dbm": _TRANSMIT_POWER,
    "ue_power_dbm": _TRANSMIT_POWER,
    "d2d_power_dbm": _TRANSMIT_POWER,
    "wifi_power_dbm": _TRANSMIT_POWER,
    "cell_loss_db_at_1km": _LOSS,
    "d2d_loss_db_at_1km": _LOSS,
    "cell_loss_exponent": _EXPONENT,
    "d2d_loss_exponent": _EXPONENT,
    "lte_baseline_w": _DEVICE_POWER,
    "wifi_idle_w": _DEVICE_POWER,
    "wifi_active_w": _DEVICE_POWER,
    "wifi_tx_w": _DEVICE_POWER,
    "wifi_rx_w": _DEVICE_POWER,
    "step_s": Usual(0, 5, "it is in seconds, so 20 ms is 0.02"),
    "doppler_hz": Usual(0, 1e5, "it is the Doppler shift, about 5 Hz for a walker, and not the carrier"),
}


def unit_mistakes(values: Mapping[str, Any]) -> dict[str, str]:
    """Say for each parameter outside its usual range what its unit is. A 0 switches something off."""
    greatest = {
        name: max(value) if isinstance(value, tuple) else value
        for name, value in values.items()
        if name in USUAL
    }
    return {
        name: f"{name}={value:g} looks like a mistake: {usual.hint}"
        for name, value in greatest.items()
        if value and (usual := USUAL[name])
        if not usual.low <= value <= usual.high or (usual is _TRANSMIT_POWER and 0 < value < 1)
    }
