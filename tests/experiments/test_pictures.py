"""The picture of a cell whose links take time to come up."""

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.quiver import Quiver

from mpd2d_env import Problem, drawing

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
    return hollow, figure.legends[0].get_texts()[-1].get_text()


@pytest.mark.parametrize(
    ("link_setup_s", "expected"), [(1, ([-60], "of these, coming up: 1")), (0, ([], "outband (WiFi): 2"))]
)
def test_a_new_link_is_hollow_only_where_it_takes_time_to_come_up(link_setup_s, expected):
    problem = Problem.from_snapshot(CELL | {"config": {"link_setup_s": link_setup_s}})
    assert hollow_arrows_and_last_label(drawing.draw_decision(problem, LINKS)) == expected


def test_render_shows_the_links_that_came_up_in_the_interval_last_played(monkeypatch):
    monkeypatch.setattr(drawing, "picture_of", lambda figure: figure)
    env = gym.make("MPD2D-v0", n_users=4, link_setup_s=1, render_mode="rgb_array").unwrapped
    env.reset(seed=0, options={"snapshot": CELL})
    env.step(env.action_for(LINKS))
    assert hollow_arrows_and_last_label(env.render()) == ([-60], "of these, coming up: 1")
