"""A cell carries this state from one interval to the next, beside the nodes of its `Tables`."""

from typing import NamedTuple

from mpd2d_env.arrays import Floats, Ints, Records
from mpd2d_env.model.tables import record

BY_DISTANCE = -1.0  # in place of a probability: 1 - distance / range

RULES = record(  # how cells come about; see `Config` for the fields that share its names
    cell_radius_m=float,
    d2d_range_m=float,
    interval_s=float,
    stride_m=float,  # walked per interval
    downlink_share=float,
    uplink_share=float,
    neighbour_probability=float,
    d2d_flow_probability=float,
    max_neighbours=int,
    n_hotspots=int,  # 0 for uniform placement
    hotspot_spread_m=float,
    initial_users=int,
    departure_probability=float,  # per user and interval
    mean_arrivals=float,  # per interval
    flow_renewal_probability=float,  # per interval, that a flow draws anew whether it is on
    flow_on_probability=float,
    mean_downlink_files=float,  # per flow and interval
    mean_uplink_files=float,
    mean_d2d_files=float,
    file_bits=float,
    handover_ratio=float,  # of gains
    reward=int,  # index into REWARDS
    has_own_loss=bool,  # Python fills in the gains before each interval
    shows_sites=bool,  # whether the observation has their keys
    extended_view=bool,
)

CLOCK = record(
    key=int,  # of the episode's draws
    interval=int,  # how many are over
    n_intervals=int,
    n_frames=int,  # of the tracks in use; 0 for random waypoints
    last_id=int,
)

WALKER = record(  # the person in a user's seat
    waypoint_x_m=float,
    waypoint_y_m=float,
    places=int,  # how many places have been drawn for this person
    shadow_x_m=float,  # where the shadowing to the sites was last drawn; NaN if it has not been
    shadow_y_m=float,
    downlink_flow=bool,  # while that flow is on
    uplink_flow=bool,
)


class Population(NamedTuple):
    """A population holds the people of one cell, and the rules by which they come, walk and go."""

    rules: Records  # (1,) RULES
    clock: Records  # (1,) CLOCK
    nodes: Records  # (N + 1,) NODE, shared with the cell's Tables
    sites: Records  # (n_sites,) SITE, likewise
    walkers: Records  # (N + 1,) WALKER
    shadows: Floats  # (≥ 2 · n_sites, N + 1) if gains are drawn: see `radio/site_gains.py`
    track_m: Floats  # (≥ n_frames, N, 2) positions that replace the random waypoints
    track_ids: Ints  # (≥ n_frames, N) who is at them; 0 for nobody
