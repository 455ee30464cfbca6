"""The flat record arrays that hold one interval's problem and its scores, with every field described.

Node 0 is the eNB, which stands for all of its sites, and nodes 1..N are users. Amounts are per interval. A
cell refills the same arrays every interval, so they are longer than needed and `head` says how many rows are
in use.
"""

from typing import Any, NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Records

ENB = 0
NONE = -1  # in place of the index of a link, slot or path that does not exist
CELLULAR, UNDERLAY, OVERLAY, OUTBAND = range(4)
MODES = ("cellular", "underlay", "overlay", "outband")
REWARDS = ("dema", "log", "delivered", "carried")  # the built-in ones, in the order of `Scores.rewards`
CONSTRAINTS = ("technology", "interference", "flow")
EXPIRED, PARTED, LEFT, ENDED = range(4)
LOSSES = ("expired", "parted", "left", "ended")  # the causes of lost bits, which `Traffic.lost_by` explains
MBIT = 1e6
DEMA, EMA, NO_MEMORY = range(3)
MEMORIES = ("dema", "ema", "none")


def record(**fields: type | np.dtype[Any]) -> np.dtype[Any]:
    """Make the NumPy dtype of a row whose fields are attributes, in Python as in compiled code.

    Args:
        **fields: Each field's type, such as `int`, `float`, `bool` or another record.
    """
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)), align=True)


HEAD = record(
    n_sites=int,
    n_slots=int,
    n_links=int,
    n_downlinks=int,
    n_cellular=int,  # downlinks and uplinks
    n_flows=int,
    n_paths=int,
    n_hops=int,
    pairs_left_out=int,  # neighbour pairs that the cap refused
    handovers=int,  # users whose serving site is not that of the last interval
    interval=int,  # how many of the episode's intervals are over
    progress=float,  # share of the episode that is over
    holds_split=bool,  # whether overlay takes its portion even while no link uses it
    has_gains=bool,  # whether `Tables.gains` has the gains between users
    draws_gains=bool,  # whether, failing that, shadowing or a named channel gives them, and not the formula
    shadowing_stream=int,  # of those draws
    sight_stream=int,
    channel_stream=int,
    first_downlink_row=int,  # of `Tables.site_gains`; 0 where the gains are the same both ways
)

LINE = record(at_1m=float, slope=float)  # ln G = at_1m + slope · ln(squared distance in m²)
LAW = record(  # a named channel, to the sites or between users
    least_m2=float,  # the least squared distance along the ground
    height_m2=float,  # the squared difference in height of the two ends
    breakpoint_m2=float,
    near=LINE,  # with a line of sight, up to the breakpoint
    far=LINE,
    blocked=LINE,  # without one
    ceiling=LINE,  # no gain is above this
    sight_caps_blocked=bool,  # whether no gain is above that with a line of sight
    sight_decay_m=float,  # how quickly a line of sight becomes unlikely
    sight_deviation=float,  # of ln G
    blocked_deviation=float,
    sight_correlation_m=float,  # how far a user walks until its shadowing has changed
    blocked_correlation_m=float,
)

PHYSICS = record(
    interval_s=float,
    band_elements=float,  # S, the resource elements of a whole band that carry data
    overlay_portion=float,
    noise_w=float,  # N₀
    sinr_threshold=float,  # linear
    enb_power_w=float,
    ue_power_w=float,
    d2d_power_w=float,
    cell_gain_at_1m=float,
    cell_loss_exponent=float,
    d2d_gain_at_1m=float,
    d2d_loss_exponent=float,
    shadowing_db=float,
    site_law=LAW,
    d2d_law=LAW,
    has_channel=bool,  # whether those two replace the formula
    wifi_range_m=float,  # NaN where a site's users all contend
    wifi_rate_bps=float,
    wifi_signal_w=float,  # what a WiFi link receives at a gain of 1; infinite where its rate is fixed
    wifi_activation_s=float,
    link_setup_s=float,
    wifi_tx_w=float,
    wifi_rx_w=float,
    lte_baseline_j=float,  # of one end of an LTE link, with WiFi idle
    wifi_baseline_j=float,  # of one end of a WiFi link
    energy_cost_bit_per_j=float,  # α
    dema_mu=float,
    satisfaction_floor_bits=float,
    memory=int,  # index into MEMORIES
)

SITE = record(
    x_m=float,
    y_m=float,
    to_users=int,  # flows that share its downlink band
    from_users=int,  # and its uplink band
    noise_w=float,  # N₀, and what it hears of the other sites' uplinks
)

NODE = record(
    # Given:
    person=int,  # names the person in draws; 0 for the eNB and for an empty seat
    site=int,  # the serving one, as an index into sites; 0 for the eNB and for an empty seat
    x_m=float,
    y_m=float,
    vx_mps=float,
    vy_mps=float,
    carried_bits=float,  # with traffic, so far in the episode, by the flows that it is an end of
    lost_bits=float,
    satisfaction_bits=float,  # F; NaN until the node has one
    age=int,  # intervals lived
    present=bool,
    wifi_was_on=bool,
    # Derived:
    weight=float,  # per bit: z = Σ weight · utility
    gain_to_enb=float,  # to its serving site
    noise_w=float,  # of its downlink: N₀ and the other sites
    first_slot=int,  # its neighbours are slots[first_slot:end_slot], nearest first
    end_slot=int,
    downlink=int,  # index into links
    uplink=int,
    downlink_flow=bool,  # has a flow from the eNB
    uplink_flow=bool,  # has a flow to the eNB
    legacy_downlink=bool,  # some flow ends here
    legacy_uplink=bool,  # some flow starts here
)

SLOT = record(  # one neighbour, as seen from one user
    neighbour=int,
    reverse=int,  # the slot that looks back
    flow=bool,  # the user has a flow to the neighbour
    same_site=bool,  # so the two can relay for each other
    gain=float,  # to the neighbour, if that hop is on a path
    underlay=int,  # index into links
    overlay=int,
    outband=int,
)

LINK = record(  # a candidate: downlinks, then uplinks, then D2D links, each kind in order of user
    tx=int,
    rx=int,
    mode=int,  # index into MODES
    hop=int,  # shared by the modes of one (tx, rx); a cellular link's hop is its own index
    slot=int,  # of a D2D link
    site=int,  # of a cellular link, and else its sender's
    was_on=bool,  # a D2D link that was active in the last interval, and so needs no set-up
    signal_w=float,
    noise_w=float,  # all that its receiver hears whatever the allocation
    tolerance_w=float,  # γ
    rate_share=float,  # of a WiFi link: the share of `wifi_rate_bps` that its signal allows
    bits=float,  # θ on the whole band; this and what follows are per flow carried on a cellular link
    tx_j=float,  # energy, apart from the LTE baseline
    rx_j=float,
    worth=float,  # what `bits` add to z
    cost=float,  # what `tx_j` and `rx_j` take from z
)

FLOW = record(
    source=int,
    destination=int,
    first_path=int,  # its paths are paths[first_path:end_path], the legacy path first
    end_path=int,
)

PATH = record(
    first_hop=int,
    last_hop=int,  # the same as first_hop on a path of one hop
    uplink=int,  # index into links
    downlink=int,
    relay=int,  # the user in the middle, or ENB
    flow=int,
)

REPORT = record(  # an interval's metrics; `info_keys` in outcome.py says which enter `info`
    objective=float,  # z
    planned_mbps=float,
    cellular_mbps=float,
    underlay_mbps=float,
    overlay_mbps=float,
    outband_mbps=float,
    delivered_mbps=float,
    energy_j=float,
    jain_all=float,  # 0 where there is no index
    jain_d2d=float,
    jain_rest=float,
    geomean_satisfaction_bits=float,
    repairs=int,
    pairs_left_out=int,
    users_present=int,
    consumed_j=float,
    relayed_mbps=float,
    # With link set-up or traffic:
    new_links=int,  # active D2D links that were not active in the last interval
    # With traffic:
    offered_mbps=float,
    lost_mbps=float,
    backlog_mbit=float,
    delay_s=float,
    jain_on_time=float,
    # With several sites:
    handovers=int,
)

ACTIVE_LINK = record(
    tx=int,
    rx=int,
    mode=int,
    hop=int,
    is_new=bool,  # a D2D link that was not active in the last interval
    sinr=float,  # linear, and NaN for WiFi
    bits=float,  # what it carries once it is up, with its band to itself
    contenders=int,  # of a WiFi link: k, among the active links
    direct_bits=float,  # what a D2D link delivered for the flow between its ends
    relayed_bits=float,  # and for flows from and to the eNB
)
DELIVERY = record(  # what one flow receives
    source=int,
    destination=int,
    bits=float,
    # With traffic:
    offered_bits=float,
    lost_bits=float,
    expired_bits=float,  # the part of `lost_bits` that missed its deadline
    ending=int,  # the cause of the rest, as an index into LOSSES
    kept_bits=float,  # the backlog that goes on to the next interval
    waited_bit_s=float,  # the summed age of the bits carried
)
ACCOUNT = record(  # of one node
    carried_bits=float,  # this and the next are as in NODE, with the interval added
    lost_bits=float,
    consumed_j=float,  # this and the next are of the interval alone
    relayed_bits=float,
)
TOTALS = record(
    n_links=int,  # rows in use of `Scores.links`
    n_flows=int,
    interval_s=float,
    via_site_bits=float,  # delivered over legacy paths
)


class Tables(NamedTuple):
    """Everything that decides one interval's scores, as arrays.

    N is the number of users. `Problem.tables()` cuts each table to the rows that are in use.

    Attributes:
        head: The numbers of rows in use and the like, as `HEAD` in shape (1,).
        physics: The parameters in linear units, as `PHYSICS` in shape (1,).
        nodes: The eNB and then the users, as `NODE` in shape (N + 1,).
        slots: Each user's neighbours in turn, as `SLOT` in shape (≥ n_slots,).
        links: The candidate links, as `LINK` in shape (≥ n_links,).
        flows: The flows, as `FLOW` in shape (≥ n_flows,).
        paths: Each flow's paths in turn, as `PATH` in shape (≥ n_paths,).
        gains: If `head.has_gains`, the linear gains from row to column, in shape (N + 1, N + 1).
        wifi_shares: The share P(k) / k of the WiFi rate for k contending senders, in shape (N + 1,). An entry
            is 0 until it is first needed.
        backlog_bits: Each flow's waiting bits in shape (≥ n_flows, D), oldest first and with the arrivals. D,
            the number of ages, is 0 without traffic.
        sites: The base stations, as `SITE` in shape (≥ n_sites,).
        site_gains: The linear gains from the nodes to each site, in shape (rows, N + 1). Those from the sites
            start at `head.first_downlink_row`.
    """

    head: Records
    physics: Records
    nodes: Records
    slots: Records
    links: Records
    flows: Records
    paths: Records
    gains: Floats
    wifi_shares: Floats
    backlog_bits: Floats
    sites: Records
    site_gains: Floats


class Scores(NamedTuple):
    """The arrays into which the compiled model writes an allocation's outcome.

    Attributes:
        report: The interval's metrics, as `REPORT` in shape (1,).
        totals: The numbers of rows in use, as `TOTALS` in shape (1,).
        rewards: The built-in rewards, in the order of `REWARDS`.
        utility_bits: Each node's utility U, in shape (N + 1,).
        satisfaction_bits: Each node's satisfaction F after the interval, in shape (N + 1,).
        links: The active links, as `ACTIVE_LINK` in shape (> n_links,).
        flows: What each flow receives, as `DELIVERY` in shape (≥ n_flows,).
        users: Each node's bits and consumed energy, as `ACCOUNT` in shape (N + 1,).
    """

    report: Records
    totals: Records
    rewards: Floats
    utility_bits: Floats
    satisfaction_bits: Floats
    links: Records
    flows: Records
    users: Records


def empty_tables(
    n_users: int, n_pairs: int, n_flows: int, n_ages: int, n_sites: int, batch: tuple[int, ...] = ()
) -> Tables:
    """Return zeroed tables with room for any cell of this size, with `batch` as leading axes."""
    return Tables(
        head=np.zeros((*batch, 1), HEAD),
        physics=np.zeros((*batch, 1), PHYSICS),
        nodes=np.zeros((*batch, n_users + 1), NODE),
        slots=np.zeros((*batch, 2 * n_pairs), SLOT),
        links=np.zeros((*batch, 2 * n_users + 6 * n_pairs), LINK),
        flows=np.zeros((*batch, n_flows), FLOW),
        paths=np.zeros((*batch, n_flows + 6 * n_pairs), PATH),
        gains=np.zeros((*batch, 0, 0)),
        wifi_shares=np.zeros((*batch, n_users + 1)),
        backlog_bits=np.zeros((*batch, n_flows, n_ages)),
        sites=np.zeros((*batch, n_sites), SITE),
        site_gains=np.zeros((*batch, n_sites, n_users + 1)),
    )


def empty_scores(n_users: int, n_links: int, n_flows: int, batch: tuple[int, ...] = ()) -> Scores:
    """Make the arrays, filled with zeros, into which an allocation is scored.

    Args:
        n_users: The number of users.
        n_links: The most links that can be active together.
        n_flows: The most flows.
        batch: The lengths of any leading axes, for several cells.
    """
    return Scores(
        report=np.zeros((*batch, 1), REPORT),
        totals=np.zeros((*batch, 1), TOTALS),
        rewards=np.zeros((*batch, len(REWARDS))),
        utility_bits=np.zeros((*batch, n_users + 1)),
        satisfaction_bits=np.zeros((*batch, n_users + 1)),
        links=np.zeros((*batch, n_links + 1), ACTIVE_LINK),
        flows=np.zeros((*batch, n_flows), DELIVERY),
        users=np.zeros((*batch, n_users + 1), ACCOUNT),
    )
