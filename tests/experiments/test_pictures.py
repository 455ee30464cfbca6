"""The picture of the cells: links that are coming up, several sites, and frames that reuse a figure."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.quiver import Quiver

from mpd2d_env import Problem, drawing
from mpd2d_env.drawing import Film
from mpd2d_experiments.studies.frames import camera_for

pytestmark = pytest.mark.slow

CELL = {
    "format": "mpd2d-snapshot/2",
    "positions": [[90, 0], [99, 0], [-60, 0], [-69, 0]],
    "neighbours": [[1, 2], [3, 4]],
    "flows": [[1, 2], [3, 4]],
    "links_were_on": [[1, 2, "outband"]],
}
LINKS = [[1, 2, "outband"], [3, 4, "outband"]]


def hollow_arrows_and_last_label(figure):
    arrows = [each for each in figure.axes[0].collections if isinstance(each, Quiver)]
    hollow = [round(x_m) for each in arrows if np.all(each.get_facecolor() == 1) for x_m in each.X]
    return hollow, f"{figure.legends[0].get_texts()[-1].get_text()} {figure.artists[-1].get_text()}"


@pytest.mark.parametrize(
    ("link_setup_s", "expected"), [(1, ([-60], "of these, coming up: 1")), (0, ([], "outband (WiFi): 2"))]
)
def test_a_new_link_is_hollow_only_where_it_takes_time_to_come_up(link_setup_s, expected):
    problem = Problem.from_snapshot(CELL | {"config": {"link_setup_s": link_setup_s}})
    assert hollow_arrows_and_last_label(drawing.draw_decision(problem, LINKS)) == expected


@pytest.fixture
def _render_gives_the_figure(monkeypatch):
    monkeypatch.setattr(Film, "frame", lambda _, scene, title: drawing.draw(scene, title))


@pytest.mark.usefixtures("_render_gives_the_figure")
def test_render_shows_the_links_that_came_up_in_the_interval_last_played():
    env = gym.make("MPD2D-v0", n_users=4, link_setup_s=1, render_mode="rgb_array").unwrapped
    env.reset(seed=0, options={"snapshot": CELL})
    env.step(env.action_for(LINKS))
    assert hollow_arrows_and_last_label(env.render()) == ([-60], "of these, coming up: 1")


@pytest.mark.usefixtures("_render_gives_the_figure")
def test_cellular_links_end_at_the_site_that_served_in_the_interval_played():
    env = gym.make("MPD2D-Sites-v0", n_users=30, speed_mps=40, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    played = env.problem()
    env.step(np.zeros_like(env.action_space.nvec))
    assert (env.problem().serving != played.serving).any()
    whole = env.render().axes[0]
    *links, masts = (line.get_xydata() for line in whole.lines)
    drawn = {(*user_m, *site_m) for user_m, site_m, _ in np.vstack(links).reshape(-1, 3, 2)}
    assert drawn == {(*played.positions_m[u], *played.sites_m[played.serving[u]]) for u in range(1, 31)}
    assert masts.tolist() == played.sites_m.tolist()
    assert [text.get_text() for text in whole.texts] == list("0123456")
    hexagons = whole.patches[0].get_path().vertices.reshape(7, 7, 2)
    assert hexagons[:, :6].mean(axis=1) == pytest.approx(played.sites_m)


def shades_and_their_label(figure):
    return figure.axes[0].collections[0].get_array().tolist(), figure.axes[-1].get_xlabel()


@pytest.mark.usefixtures("_render_gives_the_figure")
def test_with_traffic_users_are_shaded_by_the_share_that_they_have_lost():
    env = gym.make("MPD2D-City-v0", n_users=12, uplink_load_bps=2e7, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    assert shades_and_their_label(env.render()) == ([0] * 12, "A user's bits lost so far (%)")
    for _ in range(5):
        problem = env.problem()
        env.step(env.action_for(problem.legacy()))
    lost = 100 * np.nan_to_num(1 - env.outcome.traffic.user_on_time_share[1:])
    assert lost.max() > 10
    for figure in (env.render(), drawing.draw_decision(problem, env.links)):
        assert shades_and_their_label(figure)[0] == pytest.approx(lost)


@pytest.mark.usefixtures("_render_gives_the_figure")
def test_a_frame_that_was_stored_without_losses_keeps_its_satisfaction():
    frame = {"positions_m": [[0, 0], [9, 0]], "satisfaction_bits": [1e6, 5e6], "links": []}
    figure = camera_for({"traffic": "files"})(frame, "")
    assert shades_and_their_label(figure) == ([5], "Satisfaction (Mbit per interval)")


def test_sites_on_one_spot_share_a_label():
    problem = Problem.from_snapshot(CELL | {"sites": [[0, 0], [300, 0], [0, 0]]})
    assert [text.get_text() for text in drawing.draw_decision(problem, LINKS).axes[0].texts] == ["0, 2", "1"]


def test_a_later_frame_is_the_picture_from_scratch_and_leaves_earlier_ones_alone(monkeypatch):
    cell = {"n_sites": 3, "n_users": 40, "cell_radius_m": 40, "speed_mps": 5}
    env = gym.make("MPD2D-Traffic-v0", render_mode="rgb_array", **cell).unwrapped
    env.reset(seed=0)
    env.action_space.seed(0)
    frames = []
    for _ in range(3):
        env.step(env.action_space.sample())
        frames.append(env.render())
    with monkeypatch.context() as patch:
        patch.setattr(Film, "frame", lambda _, scene, title: drawing.picture_of(drawing.draw(scene, title)))
        from_scratch = env.render()
    assert np.array_equal(frames[-1], from_scratch)
    assert not np.array_equal(frames[0], from_scratch)
    assert np.array_equal(copy.deepcopy(env).render(), from_scratch)
