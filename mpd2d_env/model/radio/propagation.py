"""The path-loss formula gives the gain G from one node to another (Eq. 5)."""

from mpd2d_env.arrays import Record
from mpd2d_env.compiler.jit import inline
from mpd2d_env.model.tables import Tables


@inline
def _decay(squared_distance_m2: float, exponent: float) -> float:
    squared = max(squared_distance_m2, 1.0)
    return 1 / (squared * squared) if exponent == 4 else squared ** (-exponent / 2)


@inline
def squared_distance_m2(a: Record, b: Record) -> float:
    dx, dy = a.x_m - b.x_m, a.y_m - b.y_m
    return dx * dx + dy * dy


@inline
def cell_formula(physics: Record, squared_m2: float) -> float:
    """Return the gain between a user and a site."""
    return physics.cell_gain_at_1m * _decay(squared_m2, physics.cell_loss_exponent)


@inline
def d2d_formula(physics: Record, squared_m2: float) -> float:
    """Return the gain between two users."""
    return physics.d2d_gain_at_1m * _decay(squared_m2, physics.d2d_loss_exponent)


@inline
def d2d_gain(p: Tables, tx: int, rx: int) -> float:
    """Look up or compute the gain G from one user to another (Eq. 5).

    Args:
        p: The tables from `Problem.tables()`, which hold any gains that are drawn.
        tx: The sending user's node.
        rx: The receiving user's node.

    Returns:
        The received power over the sent power, as a linear ratio. It is 0 from a node to itself.
    """
    if tx == rx:
        return 0.0
    if p.head[0].has_gains:
        return p.gains[tx, rx]
    return d2d_formula(p.physics[0], squared_distance_m2(p.nodes[tx], p.nodes[rx]))


@inline
def gain_to_site(p: Tables, user: int, site: int) -> float:
    """Look up the gain G from a user to any site.

    Args:
        p: The tables of the problem.
        user: The user's node.
        site: An index into `p.sites`.

    Returns:
        The received power over the sent power, as a linear ratio.
    """
    return p.site_gains[site, user]


@inline
def gain_from_site(p: Tables, site: int, user: int) -> float:
    return p.site_gains[p.head[0].first_downlink_row + site, user]
