# An MPD2D scenario, for --config. Any parameter can be left out.
format: "mpd2d-scenario/1"

# ---- The cell ------------------------------------------------------------------------------------

# Users, or slots for users who come and go.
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

# dema, log, delivered, or your own as module:object.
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

# ---- Beyond the paper; all off by default --------------------------------------------------------

# Users present at the start. Unset: n_users.
initial_users: 40

# Mean of a user's exponential stay. Unset: nobody leaves.
mean_stay_s: 40.0

# Rate of Poisson arrivals into empty slots.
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

# Your own path loss, as module:object.
# path_loss:

# Your own mobility, as module:object.
# mobility:

# ---- Mobility from a file, looked for beside this one --------------------------------------------

# File that moves the users: a table, ns-2 movements or SUMO FCD, gzipped or not.
# trace:

# Where the eNB stands, as x, y in the trace's own coordinates. Unset: its centre.
# trace_enb:

# The trace's time at which an episode starts. Unset: its first position.
# trace_start_s:

# Frames per second, for a table that counts frames instead of seconds.
# trace_frame_rate_hz:

# A table's columns: their order, as 'frame,id,x,y' with _ for one to skip, or their names or
# numbers, as 'time=t,id=ped,x=3,y=4'. Unset: found from the header.
# trace_columns:

# Whether x and y are metres, or degrees of longitude and latitude. Unset: metres, unless they look
# like degrees, which is an error.
# trace_coordinates:

# Length of one unit of x and y, such as 0.01 for centimetres. Unset: the header's unit, or else 1.
# trace_metres_per_unit:

# What to do about two different positions for one person at one time.
trace_duplicates: "refuse"

# What to do about a table's row whose x or y is empty, NaN or NA.
trace_missing: "refuse"

# Whoever has no position (ns-2: does not move) for longer than this is away meanwhile. Unset: only
# SUMO's timesteps and ns-2's switches say so.
# trace_max_gap_s:

# A table's decimal mark. Unset: found from its numbers.
# trace_decimal:

# The file's code page, such as cp1251. Unset: UTF-8, UTF-16 or Windows-1252.
# trace_encoding:
