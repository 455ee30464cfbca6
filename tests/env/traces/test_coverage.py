import numpy as np
import pytest

from mpd2d_env.model.hexagons import lattice_m
from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import coverage
from mpd2d_env.readers.traces.tracks import trace_tracks

RADIUS_M = 100


def covered(options, radius_m=RADIUS_M, n_sites=1):
    return coverage(read_trace(options), lattice_m(n_sites, radius_m), radius_m)


def presence(options, n_sites, radius_m=RADIUS_M):
    """Of the people in the trace, the fewest that are in a cell at one time."""
    sizes = {"n_users": 3, "n_intervals": 400, "interval_s": 1, "cell_radius_m": radius_m}
    return (trace_tracks(options, **sizes, sites=n_sites)[1] > 0).sum(axis=1).min()


@pytest.mark.parametrize("seed", range(4))
def test_the_advised_number_of_sites_is_the_smallest_that_loses_nobody(saved, seed):
    places = np.random.default_rng(seed).uniform(-400, 400, (2, 2, 2))
    rows = [f"{400 * k},{who},{x},{y}\n" for who in range(2) for k, (x, y) in enumerate(places[who])]
    options = saved("t,id,x,y\n0,a,0,0\n400,a,0,0\n" + "".join(rows), enb=(0, 0))
    needed = covered(options)["n_sites_to_cover"]
    assert (presence(options, needed), presence(options, needed - 1) < 3) == (3, True)


@pytest.mark.parametrize(
    ("rows", "needed"),
    [
        ("0,0,0\n400,100,0\n", 1),  # to a vertex
        ("0,0,0\n400,190,0\n", 2),  # along the border of the second site and the seventh
        ("0,90,0\n400,-40,-80\n", 1),
        ("0,190,10\n400,10,-190\n", 7),  # from the second site to the sixth, across the seventh
    ],
)
def test_borders_count_for_the_lower_site_and_legs_count_too(saved, rows, needed):
    assert covered(saved("t,x,y\n" + rows, enb=(0, 0)))["n_sites_to_cover"] == needed


@pytest.mark.filterwarnings("ignore:.*stands still")
def test_past_the_limit_a_radius_is_given_that_is_enough(saved):
    options = saved("x,y\n0,0\n0,170\n9000,-700\n", enb=(0, 0))
    found = covered(options, n_sites=7)
    assert (found["n_sites_to_cover"], found["covered_share"]) == (None, 2 / 3)
    assert found["share_by_n_sites"].items() >= {"1": 1 / 3, "7": 2 / 3, "331": 2 / 3}.items()
    assert presence(options, 331, found["cell_radius_to_cover_m"]) == 3
