"""What a picture of the cells shows, and where it looks."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpd2d_env.arrays import Floats, Ints
from mpd2d_env.model.tables import ENB
from mpd2d_env.outcome import Outcome
from mpd2d_env.problem import Problem
from mpd2d_env.settings.config import Config

Point = tuple[float, float]
_HEXAGON_REACH = np.array([1, 0.87])  # how far a hexagon reaches along x and y, in radii
_MARGIN = 1.03
_MOST_OBLONG = 2.0  # the greatest aspect ratio of the view of several sites


class View(NamedTuple):
    """All that decides the parts of a picture that stay from one interval to the next."""

    sites_m: tuple[Point, ...]
    radius_m: float
    centre_m: Point  # the centre of the whole view
    reach_m: Point  # the distances from that centre to the view's edges
    close_reach_m: float  # the distance from the close-up's centre to its edges
    band_mbit: float  # what a band carries in an interval at full efficiency: the top of the colour scale
    has_set_up: bool
    shows_losses: bool  # whether users are shaded by their losses, and not by their satisfaction


class LinkEnds(NamedTuple):
    """The two end points of each of a scene's links, in arrays of shape (links, 2, 2)."""

    one_way_m: Floats  # from each user with a downlink or an uplink to its serving site
    both_ways_m: Floats  # from each user with both to its serving site
    d2d_m: dict[tuple[str, bool], Floats]  # by mode, and by whether they are still coming up


class Scene(NamedTuple):
    """The users and active links of one interval, as a picture shows them."""

    config: Config
    positions_m: Floats  # (N + 1, 2)
    satisfaction_bits: Floats  # (N + 1,) NaN for absent users
    links: list[list[Any]]
    new_links: Sequence[list[Any]] = ()  # the D2D links among them that were not active in the last interval
    sites_m: Floats = np.zeros((1, 2))
    serving: Ints | None = None  # (N + 1,) rows of `sites_m`; None where the first serves everybody
    on_time_share: Floats | None = None  # (N + 1,) as `Traffic.user_on_time_share`; None without traffic

    @property
    def users(self) -> Ints:
        """The numbers of the nodes that are present, without the eNB."""
        return 1 + np.flatnonzero(~np.isnan(self.satisfaction_bits[1:]))

    def view(self) -> View:
        """Return a view that is centred on the sites, and holds every hexagon and every user."""
        config, sites_m = self.config, self.sites_m
        centre_m = (sites_m.min(axis=0) + sites_m.max(axis=0)) / 2
        reach_m = _MARGIN * np.maximum(
            np.abs(self.positions_m[self.users] - centre_m).max(axis=0, initial=0),
            sites_m.max(axis=0) - centre_m + config.cell_radius_m * _HEXAGON_REACH,
        )
        if len(sites_m) > 1:
            reach_m = np.maximum(reach_m, reach_m.max() / _MOST_OBLONG)
        return View(
            sites_m=tuple(map(tuple, sites_m.tolist())),
            radius_m=config.cell_radius_m,
            centre_m=tuple(centre_m.tolist()),
            reach_m=tuple(reach_m.tolist()),
            close_reach_m=min(max(1.5 * config.d2d_range_m, 5.0), config.cell_radius_m),
            band_mbit=5 * config.bandwidth_hz * config.interval_s / 1e6,
            has_set_up=config.has_set_up,
            shows_losses=self.on_time_share is not None,
        )

    def shades(self) -> Floats:
        """Return what each node is shaded by: its losses in per cent, or else its satisfaction in Mbit."""
        if self.on_time_share is None:
            return self.satisfaction_bits / 1e6
        return 100 * np.nan_to_num(1 - self.on_time_share)  # a user without a share has lost nothing yet

    def link_ends(self) -> LinkEnds:
        new = set(map(tuple, self.new_links)) if self.config.has_set_up else set()
        ways, d2d = np.zeros(len(self.positions_m), np.int64), defaultdict(list)
        for tx, rx, mode in self.links:
            if mode == "cellular":
                ways[rx if tx == ENB else tx] += 1
            else:
                d2d[mode, (tx, rx, mode) in new].append((tx, rx))
        serving = np.zeros_like(ways) if self.serving is None else self.serving
        to_site_m = np.stack([self.positions_m, self.sites_m[serving]], axis=1)
        d2d_m = {kind: self.positions_m[d2d[kind]] for kind in sorted(d2d)}
        return LinkEnds(to_site_m[ways == 1], to_site_m[ways == 2], d2d_m)

    def busiest_spot_m(self) -> Floats:
        """Return the point where the most D2D links are or, if there are none, the most users."""
        ends = [link[:2] for link in self.links if link[2] != "cellular"]
        spots = self.positions_m[ends].mean(axis=1) if ends else self.positions_m[self.users]
        if len(spots) == 0:
            return self.sites_m[0]
        spots = spots[:: 1 + len(spots) // 500]
        x, y = (np.abs(along[:, None] - along) <= self.config.d2d_range_m for along in spots.T)
        near = x & y
        return spots[near[near.sum(axis=1).argmax()]].mean(axis=0)


def scene_of(problem: Problem, outcome: Outcome | None) -> Scene:
    """Return the scene of an outcome or, without one, of the users before the interval."""
    bits = outcome.satisfaction if outcome else problem.tables(with_gains=False).nodes["satisfaction_bits"]
    links, new = (outcome.links, outcome.new_links) if outcome else ([], [])
    shares = np.full(len(bits), np.nan) if problem.config.has_traffic else None
    shares = outcome.traffic.user_on_time_share if outcome and outcome.traffic else shares
    bits, sites = np.where(problem.present, bits, np.nan), (problem.sites_m, problem.serving)
    return Scene(problem.config, problem.positions_m, bits, links, new, *sites, shares)
