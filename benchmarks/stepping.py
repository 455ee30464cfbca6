"""This measures steps per second against other wireless environments, and the time to a first step."""

import itertools
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium as gym

from benchmarks import peers
from benchmarks.ratios import Ratio
from mpd2d_agents import ScoresAsActionVector

PEERS = ["gym-d2d==0.0.3", "gym==0.26.2", "mobile-env==2.1.0"]
PEERS_HOME = Path(__file__).parents[1] / ".venv-peers"
REPEATS, SECONDS = 5, 2.0
CELLS = 64
FIRST_STEP = (
    "import gymnasium, mpd2d_env; env = gymnasium.make('MPD2D-v0'); "
    "env.reset(); env.step(env.action_space.sample())"
)


def single_stepper(env_id: str = "MPD2D-v0", **parameters: Any) -> Callable[[], None]:
    env = gym.make(env_id, **parameters)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(100)])

    def step() -> None:
        if env.step(next(actions))[3]:
            env.reset()

    return step


def step_times_us(cells: list[dict[str, Any]]) -> list[float]:
    """Return the time of a step in each of these cells, as the median of rounds in which they take turns."""
    steppers = [single_stepper(**cell) for cell in cells]
    rounds = [[1e6 / peers.calls_per_second(step, 1.0) for step in steppers] for _ in range(REPEATS)]
    return list(map(median, zip(*rounds, strict=True)))


def _vector_stepper(scores: bool = False) -> Callable[[], Any]:
    """Return a function that steps a vector environment. It resets within a step, so every step is real."""
    env = gym.make_vec("MPD2D-v0", CELLS, n_users=75, autoreset_mode="SameStep")
    env = ScoresAsActionVector(env) if scores else env
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(100)])
    return lambda: env.step(next(actions))


def peer_rate(name: str) -> float:
    python, installed = (
        PEERS_HOME / ("Scripts" if os.name == "nt" else "bin") / "python",
        PEERS_HOME / "installed",
    )
    if not installed.exists():
        venv.create(PEERS_HOME, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True, stdout=sys.stderr)
        installed.touch()
    run = subprocess.run([python, "-I", peers.__file__, name, str(SECONDS)], check=True, capture_output=True)
    return float(run.stdout.split()[-1])


def against_peers() -> Iterator[Ratio]:
    single, small, vector = single_stepper(n_users=75), single_stepper(n_users=30), _vector_stepper()
    rounds = [
        (
            peer_rate("gym-d2d"),
            peers.calls_per_second(single, SECONDS),
            CELLS * peers.calls_per_second(vector, SECONDS),
            peer_rate("mobile-env"),
            peers.calls_per_second(small, SECONDS),
        )
        for _ in range(REPEATS)
    ]
    d2d, one, many, mobile, thirty = map(median, zip(*rounds, strict=True))
    for what, ours, theirs in (
        ("one environment ÷ gym-d2d, 75 users", one, d2d),
        (f"vector environment of {CELLS} ÷ gym-d2d, 75 users", many, d2d),
        ("one environment ÷ mobile-env, 30 users", thirty, mobile),
    ):
        yield Ratio(what, ours / theirs, f"{ours:,.0f} and {theirs:,.0f} steps/s")


def scores_as_action() -> Iterator[Ratio]:
    steppers = [_vector_stepper(scores=True), _vector_stepper()]
    rounds = [[1e3 / peers.calls_per_second(step, SECONDS) for step in steppers] for _ in range(REPEATS)]
    decoding, plain = map(median, zip(*rounds, strict=True))
    what = f"step time, `ScoresAsActionVector` ÷ plain, {CELLS} cells of 75 users"
    yield Ratio(what, decoding / plain, f"{decoding:.2f} and {plain:.2f} ms")


def start_up() -> Iterator[Ratio]:
    def seconds(program: str) -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], check=True)
        return time.perf_counter() - started

    seconds(FIRST_STEP)  # warms the cache
    rounds = [(seconds(FIRST_STEP), seconds("import gymnasium, numba")) for _ in range(2 * REPEATS)]
    ours, bare = map(median, zip(*rounds, strict=True))
    what = "import, make and first step ÷ `import gymnasium, numba`"
    yield Ratio(what, ours / bare, f"{ours:.2f} and {bare:.2f} s")
