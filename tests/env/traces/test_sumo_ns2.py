import numpy as np
import pytest

from mpd2d_env.readers.traces.reading import read_trace
from mpd2d_env.readers.traces.summary import summarise

# second: {vehicle: (x, speed)}. Vehicle 0 waits at a light, and 1 is teleported while nobody else drives.
DRIVE = {second: {0: (min(second, 3) * 10, 10 * (0 < second <= 3))} for second in range(8)}
DRIVE |= {second: {1: (second * 5, 5)} for second in [*range(20, 30), *range(33, 37)]}
DRIVE[5] |= {2: (7, 0)}
ACTIVITY = '$ns_ at 0.0 "$g(0) start"; # SUMO-ID: a\n$ns_ at 8.0 "$g(0) stop"; # SUMO-ID: a\n'


def placed(node, x):
    return f"$node_({node}) set X_ {x}\n$node_({node}) set Y_ 1.6\n$node_({node}) set Z_ 0\n"


def setdest(time_s, node, x, speed):
    return f'$ns_ at {time_s} "$node_({node}) setdest {x} 1.6 {speed:.2f}"\n'


def export(drive=DRIVE, scale=1):
    lines, seen = [], set()
    for second, vehicles in drive.items():
        for node, (x, speed) in vehicles.items():
            lines += [placed(node, x * scale)] * (node not in seen) + [
                setdest(second, node, x * scale, speed)
            ]
            seen.add(node)
    return "".join(lines)


def fcd():
    steps = (
        f'<timestep time="{second}">'
        + "".join(f'<vehicle id="{n}" x="{x}" y="1.6"/>' for n, (x, _) in DRIVE.get(second, {}).items())
        + "</timestep>"
        for second in range(40)
    )
    return f"<fcd-export>{''.join(steps)}</fcd-export>"


FORMS = {
    "as written": export(),
    "with its activity file": export() + ACTIVITY,
    "with the places moved to the top": "".join(sorted(export().splitlines(True), key=lambda t: "at" in t)),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_export_is_read_like_the_fcd_it_was_made_of(saved, form):
    exported, original = read_trace(saved(FORMS[form])), read_trace(saved(fcd()))
    for field in ("names", "person", "time_s", "xy_m", "status"):
        np.testing.assert_array_equal(getattr(exported, field), getattr(original, field))
    assert exported.peak_users() == 2
    assert exported.format == "SUMO ns-2 export"


def test_an_export_of_one_vehicle_begins_when_it_arrives(saved):
    assert summarise(saved(export({t: DRIVE[t] for t in range(20, 24)})))["start_s"] == 20


def test_an_export_in_degrees_is_recognised_too(saved):
    summary = summarise(saved(export(scale=1e-5), coordinates="degrees"))
    assert (summary["peak_users"], summary["extent_m"][0]) == (2, pytest.approx(200.3, abs=0.1))


ORDINARY = {
    "setdest": placed(0, 0) + placed(1, 9) + setdest(2, 0, 50, 1) + setdest(2, 1, 0, 1) + setdest(4, 0, 0, 1),
    "a pause, then a long way": placed(0, 0) + setdest(0, 0, 0, 0) + setdest(5, 0, 100, 2),
    "pauses of any length": placed(0, 0) + "".join(setdest(t, 0, t, 1) for t in (0, 1, 5, 30, 33)),
    "node by node at even steps": "".join(
        placed(node, 0) + "".join(setdest(t, node, t, 1) for t in range(5)) for node in (0, 1)
    ),
    "switched by hand": export() + '$ns_ at 3 "$node_(0) switch OFF"\n',
    "with a jump": export() + '$ns_ at 3 "$node_(0) set X_ 5"\n',
}


@pytest.mark.parametrize("form", ORDINARY)
def test_another_ns2_file_is_not_taken_for_an_export(saved, form):
    summary = summarise(saved(ORDINARY[form]))
    assert summary["format"] == "ns-2"
    assert summary["peak_users"] == summary["users"]
