# An MPD2D scenario, for --config. Any parameter can be left out.
format: "mpd2d-scenario/1"

# ---- The cell ------------------------------------------------------------------------------------

# Users, or seats for users who come and go.
n_users: 60

# Steps of an episode.
n_intervals: 40

# Circumradius of the hexagon.
cell_radius_m: 175.0

# Users nearer than this can be neighbours; 0 disables D2D.
d2d_range_m: 20.0

# Speed between random waypoints; 0 is the static cell.
speed_mps: 1.1111111111111112

# Share of the users with a flow from the eNB.
downlink_share: 1.0

# Share of the users with a flow to the eNB.
uplink_share: 0.5

# Neighbour slots per user.
max_neighbours: 6

# Who is a neighbour: by_distance (probability 1 - distance / range) or in_range.
neighbours: "by_distance"

# Which pairs in range have a flow: by_distance, all, none, or a probability.
d2d_flows: 0.3

# dema, log, delivered, carried, or your own as module:object.
reward: "dema"

# ---- Radio, energy and satisfaction --------------------------------------------------------------

# T, the time between decisions.
interval_s: 2.0

# LTE carrier frequency.
carrier_hz: 1800000000.0

# Width of the downlink band, and of the uplink band.
bandwidth_hz: 20000000.0

# Part of the uplink band that overlay takes while in use.
overlay_portion: 0.3

# Thermal noise density.
noise_dbm_per_hz: -174.0

# Least SINR of an uplink or inband link.
sinr_threshold_db: 15.0

# Downlink transmit power.
enb_power_dbm: 44.0

# Uplink transmit power.
ue_power_dbm: 24.0

# Underlay and overlay transmit power.
d2d_power_dbm: 10.0

# Path loss to the eNB at 1 km and 2 GHz.
cell_loss_db_at_1km: 128.1

# Path-loss exponent to the eNB.
cell_loss_exponent: 3.76

# Path loss between users at 1 km and 2 GHz.
d2d_loss_db_at_1km: 148.0

# Path-loss exponent between users.
d2d_loss_exponent: 4.0

# WiFi rate without contention.
wifi_rate_bps: 60000000.0

# Time that an idle WiFi card takes to wake.
wifi_activation_s: 0.0003

# Baseline power of the LTE interface.
lte_baseline_w: 1.28804

# Baseline power of an idle WiFi card.
wifi_idle_w: 0.0772

# Baseline power of an active WiFi card.
wifi_active_w: 0.13286

# Power while sending on WiFi.
wifi_tx_w: 0.46

# Power while receiving on WiFi.
wifi_rx_w: 0.44

# α, the bits that a joule costs in a utility.
energy_cost_bit_per_j: 1.0

# How satisfaction is remembered: dema, ema, or none for equal weights.
memory: "none"

# μ, how much more an interval counts than the one before.
dema_mu: 1.2

# Least satisfaction that z divides by.
satisfaction_floor_bits: 1000000.0

# ---- Traffic and link set-up; both off by default ------------------------------------------------

# saturated: every flow always has data. files: every flow has a backlog.
traffic: "saturated"

# Mean demand of one flow from the eNB.
downlink_load_bps: 900000.0

# Mean demand of one flow to the eNB.
uplink_load_bps: 1600000.0

# Mean demand of one flow between users.
d2d_load_bps: 6000000.0

# Size of a file.
file_bits: 4000000.0

# Time after which bits that were not carried are lost.
deadline_s: 6.0

# Time before a new D2D link carries data; at most interval_s.
link_setup_s: 0.0

# ---- Several sites and the range of WiFi; both off by default ------------------------------------

# Sites, in rings of hexagons round the first, or those nearest to sites_near.
n_sites: 1

# In place of n_sites, the sites' positions: a list of x, y, or the file of a table or of GeoJSON
# points. With a trace, they are in its coordinates.
# sites:

# The columns of x and y in a table of sites: in order, as '_,x,y' with _ for one to skip, or by
# name or number, as 'x=east,y=3'. Unset: found from the header.
# sites_columns:

# Whether the x and y of sites are metres, or degrees of longitude and latitude. Unset: as the
# table's header says, else as in the trace, else metres.
# sites_coordinates:

# A place, as x, y in the coordinates of the file of sites. Only the n_sites sites that are nearest
# to it are then taken from the file. Unset: all are.
# sites_near:

# Rows of a file of sites that stand within this distance, as the sectors of a mast do, are one
# site; 0 keeps every row as a site of its own. Unset: 1 m.
# sites_merge_m:

# Lead that another site needs over a user's own.
handover_db: 3.0

# Range within which WiFi senders contend. Unset: all those of a site do.
# wifi_range_m:

# ---- LTE's overhead and WiFi's rate by signal; both off by default -------------------------------

# Share of the LTE resource elements that carry no data.
lte_overhead: 0.0

# WiFi transmit power, with which a link's rate follows its signal. Unset: the rate is fixed.
# wifi_power_dbm:

# WiFi carrier frequency, for wifi_power_dbm.
wifi_carrier_hz: 5000000000.0

# ---- Beyond the paper; all off by default --------------------------------------------------------

# Users present at the start. Unset: n_users.
initial_users: 40

# Mean of a user's exponential stay. Unset: nobody leaves.
mean_stay_s: 40.0

# Rate of Poisson arrivals into empty seats.
arrival_rate_per_s: 1.0

# Mean of a flow's exponential life. Unset: flows last.
mean_flow_s: 30.0

# Mean time from a flow's end to the next between its nodes.
mean_flow_gap_s: 10.0

# Where starts and waypoints lie: uniform, or clustered round hotspots.
placement: "uniform"

# Hotspots of the clustered placement.
n_hotspots: 3

# Standard deviation round a hotspot, per axis.
hotspot_spread_m: 20.0

# Standard deviation of log-normal shadowing.
shadowing_db: 0.0

# A 3GPP channel in place of the path-loss formula: umi (street canyon) or uma (macro cell).
# channel:

# Your own path loss, as module:object.
# path_loss:

# Your own mobility, as module:object.
# mobility:

# Whether the observation has each link's capacity, and info consumed_j and relayed_mbps.
extended_view: false

# ---- Mobility from a file, looked for beside this one --------------------------------------------

# File that moves or places the users, gzipped or not: a table, GPX, GeoLife, or the movements of
# ns-2, SUMO, BonnMotion or The ONE.
# trace:

# The file's format. Unset: told by its content.
# trace_format:

# Where the eNB stands, or the first of n_sites, as x, y in the trace's own coordinates. Unset: its
# centre.
# trace_enb:

# The trace's time at which an episode starts. Unset: its first position.
# trace_start_s:

# Frames per second, for a table that counts frames instead of seconds.
# trace_frame_rate_hz:

# A table's columns: their order, as 'frame,id,x,y' with _ for one to skip, or their names or
# numbers, as 'time=t,id=ped,x=3,y=4', where id=_ or time=_ says that there is none. Unset: found
# from the header.
# trace_columns:

# Whether x and y are metres, or degrees of longitude and latitude. Unset: degrees for GPX and
# GeoLife, else metres, unless they look like degrees, which is an error.
# trace_coordinates:

# Length of one unit of x and y, such as 0.01 for centimetres. Unset: the header's unit, or else 1.
# trace_metres_per_unit:

# What to do about two different positions for one person at one time.
trace_duplicates: "refuse"

# What to do about a table's row whose x or y is empty, NaN or NA, and about a GPX point without a
# time.
trace_missing: "refuse"

# Whoever has no position (ns-2, BonnMotion: does not move) for longer than this is away meanwhile.
# Unset: only SUMO's timesteps, ns-2's switches and GPX segments say so.
# trace_max_gap_s:

# Stray positions, which a track reaches only faster than this, are left out. Unset: all are kept.
# trace_max_speed_mps:

# A table's decimal mark. Unset: found from its numbers.
# trace_decimal:

# The file's code page, such as cp1251. Unset: UTF-8, UTF-16 or Windows-1252.
# trace_encoding:
