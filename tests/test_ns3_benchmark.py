"""The comparison with ns-3, as far as it runs without ns-3."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import ns3
from benchmarks.ns3 import lte, wifi, wifi_rates
from benchmarks.ns3.wifi_layouts import ALONE, Layout, grouped


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false"])
def test_without_a_build_one_line_says_what_to_install(compiler, monkeypatch):
    monkeypatch.setenv("CXX", compiler)
    with pytest.raises(SystemExit, match=r"\Aerror: .*apt install g\+\+ libns3-dev.*\Z"):
        ns3.compare()


@pytest.mark.slow
def test_the_command_gets_that_far_without_torch_and_the_milp():
    program = (
        "import runpy, sys; sys.modules.update(torch=None, mip=None); "
        "runpy.run_module('benchmarks', run_name='__main__')"
    )
    ran = subprocess.run(
        [sys.executable, "-c", program, "ns3"],
        cwd=Path(__file__).parents[1],
        env=os.environ | {"CXX": "no-such-compiler"},
        capture_output=True,
        text=True,
    )
    assert (ran.returncode, ran.stdout) == (1, "")
    assert re.fullmatch(r"error: .*libns3-dev\n", ran.stderr)


def test_ns3_is_given_the_loss_that_the_model_has():
    distances_m = np.array([150.0, 20.0])
    ours = lte._ours(np.zeros((1, 2)), np.column_stack([distances_m, [0, 0]]))
    loss_db = lte.LOSS.db_at_1m + 10 * lte.LOSS.exponent * np.log10(distances_m)
    assert ours["our_downlink_sinr_db"] == pytest.approx(44 - loss_db + 174 - 10 * np.log10(20e6))


def test_the_ratio_of_rates_splits_into_idle_lost_and_per_block():
    users = pd.DataFrame(
        {
            "layout": [0, 1],
            "our_uplink_mbps": [30.0, 45.0],
            "uplink_mbps": [10.0, 15.0],
            "uplink_sent_mbps": [12.0, 18.0],
            "uplink_filled": 0.5,
        }
    )
    row = lte._rate_row(lte.SETTINGS[0], users, "uplink")
    assert [row[key] for key in ("ratio", "idle", "lost", "per block")] == [
        "3.00 ± 0.00",
        "2.00",
        "1.20",
        "1.25",
    ]


def test_wifi_rates_come_in_the_order_of_the_links():
    pair = grouped(2, 1, 7, seed=0)
    layout = Layout(
        np.vstack([pair.positions_m, ALONE.positions_m + 1000]), np.vstack([ALONE.links + 4, pair.links])
    )
    assert wifi.our_mbps(layout, 30) == pytest.approx([60, 30 * 0.9448, 30 * 0.9448], rel=1e-4)


def test_ns3_is_given_the_wifi_power_and_the_rate_that_the_model_has():
    layout = wifi_rates._in_earshot(-73.5)
    assert 16 - wifi_rates._loss_db(layout)[0, 1] == pytest.approx(-73.5)
    assert wifi_rates.RATES_MBPS[wifi_rates._steps(layout)] == [24]
    assert wifi_rates._our_mbps(layout) == pytest.approx([30 * 0.58])


def test_with_equal_frames_a_slow_link_holds_a_fast_one_to_its_own_throughput():
    layout = wifi_rates._in_earshot(-50, -81.5)
    assert wifi_rates._our_mbps(layout) == pytest.approx(15 * 0.9448 * np.array([1, 0.18]), rel=1e-4)
    assert wifi_rates._equal_frames_mbps(layout) == pytest.approx(
        [30 * 0.9448 / (1 + 1 / 0.18)] * 2, rel=1e-4
    )
