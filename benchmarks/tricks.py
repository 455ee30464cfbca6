"""Measures each trick in mpd2d_env/compiler/tricks.py, as the time without it over that with all."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np

from benchmarks.peers import calls_per_second
from benchmarks.ratios import Ratio
from mpd2d_baselines import Search
from mpd2d_env.compiler.tricks import TRICKS

ROUNDS, SPELLS, SPELL_S = 6, 8, 0.05
MEASURES = {
    "first_step": "compiling the first step",
    "compile": "compiling",
    "step": "a step",
    "vector": "a step of 64 cells",
    "search": "`search`",
}
MEANT_FOR = {
    "no_counting": ("step", "search"),
    "borrowing": ("step", "vector"),
    "atomics": ("vector",),
    "no_wrappers": ("compile",),
    "one_signature": ("compile",),
    "whole_tuples": ("compile",),
    "link_only": ("compile",),
    "optional": ("first_step",),
    "all": tuple(MEASURES),
}


def _measure() -> dict[str, float]:
    """Return the seconds that compiling and each call take in this process, for cells of 75 users.

    The entry `compile` is the time of compiling only if the cache is empty.
    """
    started = time.perf_counter()
    env, envs = gym.make("MPD2D-v0", n_users=75).unwrapped, gym.make_vec("MPD2D-v0", 64, n_users=75)
    for each in (env, envs):
        each.reset(seed=0)
        each.action_space.seed(0)
    first_step_s = time.perf_counter() - started
    problem, action, actions = env.problem(), env.action_space.sample(), envs.action_space.sample()
    calls: dict[str, Callable[[], object]] = {
        "step": lambda: env.step(action)[3] and env.reset(),
        "vector": lambda: envs.step(actions),
        "search": lambda: Search()(problem, np.random.default_rng(0)),
    }
    for call in calls.values():
        call()
    seconds = {"first_step": first_step_s, "compile": time.perf_counter() - started}
    return seconds | {
        name: min(1 / calls_per_second(call, SPELL_S) for _ in range(SPELLS)) for name, call in calls.items()
    }


def each_left_out() -> Iterator[Ratio]:
    def run(off: str) -> dict[str, float]:
        settings = os.environ | {"MPD2D_TRICKS_OFF": off, "NUMBA_CACHE_DIR": f"{caches}/{off}"}
        print(f"without {off or 'none'}", end="\r", file=sys.stderr)
        return json.loads(subprocess.check_output([sys.executable, "-m", __name__], env=settings))

    with tempfile.TemporaryDirectory() as caches:
        cold, *warm = ({off: run(off) for off in ("", *TRICKS, "all")} for _ in range(1 + ROUNDS))
    for off, names in MEANT_FOR.items():
        for name in names:
            without, with_all = (
                cold[key][name]
                if name in ("first_step", "compile")
                else min(each[key][name] for each in warm)
                for key in (off, "")
            )
            basis = f"{without:.3g} and {with_all:.3g} s"
            yield Ratio(f"{MEASURES[name]} without `{off}` ÷ with every trick", without / with_all, basis)


if __name__ == "__main__":
    print(json.dumps(_measure()))
