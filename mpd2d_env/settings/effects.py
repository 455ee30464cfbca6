"""Some parameters have an effect only beside others. These are the needs of those of mode selection."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Need(NamedTuple):
    is_met: Callable[[Any], object]  # tells whether the parameters meet the need
    otherwise: str  # ends the sentence "NAME has no effect ..."


# The user's own mobility and path loss are handed every parameter, and may well read those that they replace.
_TRAFFIC = Need(lambda c: c.has_traffic, "without traffic=files")
_DOWNLINKS = Need(lambda c: c.downlink_share, "with downlink_share=0")
_UPLINKS = Need(lambda c: c.uplink_share, "with uplink_share=0")
_D2D = Need(lambda c: c.d2d_range_m, "with d2d_range_m=0")
_D2D_FLOWS = Need(lambda c: c.d2d_flows not in ("none", 0), "without flows between users (d2d_flows)")
_WIFI_POWER = Need(lambda c: c.wifi_power_dbm is not None, "without wifi_power_dbm")
FORMULA = Need(lambda c: c.channel is None, "with a named channel")
_WAYPOINTS = Need(lambda c: c.trace is None, "with a trace")
_MOTION = Need(lambda c: c.speed_mps or c.has_tracks or c.path_loss, "while users stand still (speed_mps=0)")
_CLUSTERS = Need(lambda c: c.placement == "clustered" or c.mobility, "without placement=clustered")
_ENDING_FLOWS = Need(lambda c: c.mean_flow_s, "without mean_flow_s")
_EMPTY_SEATS = Need(
    lambda c: c.mean_stay_s or c.initial_users not in (None, c.n_users),
    "while every seat is taken; set mean_stay_s or a lower initial_users",
)
_SEVERAL_SITES = Need(lambda c: c.has_sites, "with one site")
_COUNTED_SITES = Need(
    lambda c: c.sites is None or (isinstance(c.sites, str) and c.sites_near),
    "while sites gives the positions, unless sites_near chooses among those of a file",
)
_SITES = Need(lambda c: c.sites, "without sites")
_FILE_OF_SITES = Need(lambda c: isinstance(c.sites, str), "unless sites is a file")
TRACE = Need(lambda c: c.trace, "without a trace")

NEEDS: dict[str, tuple[Need, ...]] = {  # any other parameter always has an effect
    "speed_mps": (_WAYPOINTS,),
    "neighbours": (_D2D,),
    "d2d_flows": (_D2D,),
    "overlay_portion": (_D2D,),
    "d2d_power_dbm": (_D2D,),
    "cell_loss_db_at_1km": (FORMULA,),
    "cell_loss_exponent": (FORMULA,),
    "d2d_loss_db_at_1km": (FORMULA, _D2D),
    "d2d_loss_exponent": (FORMULA, _D2D),
    "wifi_rate_bps": (_D2D,),
    "wifi_activation_s": (_D2D,),
    "wifi_active_w": (_D2D,),
    "wifi_tx_w": (_D2D,),
    "wifi_rx_w": (_D2D,),
    "wifi_range_m": (_D2D,),
    "wifi_power_dbm": (_D2D,),
    "wifi_carrier_hz": (_WIFI_POWER, _D2D),
    "link_setup_s": (_D2D,),
    "downlink_load_bps": (_TRAFFIC, _DOWNLINKS),
    "uplink_load_bps": (_TRAFFIC, _UPLINKS),
    "d2d_load_bps": (_TRAFFIC, _D2D, _D2D_FLOWS),
    "file_bits": (_TRAFFIC,),
    "deadline_s": (_TRAFFIC,),
    "n_sites": (_COUNTED_SITES,),
    "sites_columns": (_FILE_OF_SITES,),
    "sites_coordinates": (_SITES,),
    "sites_near": (_FILE_OF_SITES,),
    "sites_merge_m": (_FILE_OF_SITES,),
    "handover_db": (_SEVERAL_SITES, _MOTION),
    "arrival_rate_per_s": (_EMPTY_SEATS,),
    "mean_flow_gap_s": (_ENDING_FLOWS,),
    "n_hotspots": (_CLUSTERS,),
    "hotspot_spread_m": (_CLUSTERS,),
}
