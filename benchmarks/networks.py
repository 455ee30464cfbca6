"""This measures what more sites, shadowing and the named channels add to a step."""

from collections.abc import Iterator
from typing import Any

from benchmarks.ratios import Ratio
from benchmarks.scaling import SIZES, peak_megabytes
from benchmarks.stepping import step_times_us
from mpd2d_env.tasks import parameters_of

SEVEN = parameters_of("MPD2D-Sites-v0")
SIXTY_ONE = SEVEN | {"n_sites": 61, "n_users": 61 * 40}
LOSSES: dict[str, dict[str, Any]] = {
    "shadowing": {"shadowing_db": 8},
    "`umi`": {"channel": "umi"},
    "`uma`": {"channel": "uma"},
}


def more_sites() -> Iterator[Ratio]:
    many, few = step_times_us([SIXTY_ONE, SEVEN])
    yield Ratio("step time, 61 sites of 40 users ÷ 7", many / few, f"{many:,.0f} and {few:.0f} µs")
    many, few = map(peak_megabytes, [SIXTY_ONE, SEVEN])
    yield Ratio("memory, 61 sites of 40 users ÷ 7", many / few, f"{many:.1f} and {few:.1f} MB")


def other_losses() -> Iterator[Ratio]:
    cells = {"1,500 users": SIZES[0], "150 users": SIZES[1], "7 sites": SEVEN, "61 sites": SIXTY_ONE}
    for name, loss in LOSSES.items():
        times_us = step_times_us([cell | change for cell in cells.values() for change in (loss, {})])
        for size, ours, plain in zip(cells, times_us[::2], times_us[1::2], strict=True):
            basis = f"{ours:,.0f} and {plain:,.0f} µs"
            yield Ratio(f"step time, with {name} ÷ without, {size}", ours / plain, basis)
        large, small = times_us[0], times_us[2]
        basis = f"{large:,.0f} and {small:.0f} µs"
        yield Ratio(f"step time with {name}, 1,500 users ÷ 150", large / small, basis)
