"""Run as `python peers.py NAME SECONDS`, this prints the steps per second of another wireless environment.

It runs in the virtual environment in which those peers are installed.
"""

import itertools
import sys
import time
from collections.abc import Callable


def gym_d2d() -> Callable[[], None]:
    import gym
    import gym_d2d  # noqa: F401 (registers D2DEnv-v0)

    env = gym.make("D2DEnv-v0", disable_env_checker=True)  # 25 cellular users and 25 D2D pairs
    keys = list(env.reset())
    actions = itertools.cycle([{key: env.action_space[key[:3]].sample() for key in keys} for _ in range(100)])

    def step() -> None:
        if env.step(next(actions))[2]["__all__"]:
            env.reset()

    return step


def mobile_env() -> Callable[[], None]:
    import gymnasium
    import mobile_env  # noqa: F401 (registers its ids)

    env = gymnasium.make("mobile-large-central-v0")
    env.reset(seed=0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(100)])

    def step() -> None:
        if any(env.step(next(actions))[2:4]):
            env.reset()

    return step


def calls_per_second(step: Callable[[], None], seconds: float) -> float:
    step()
    started, calls = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - started) < seconds:
        step()
        calls += 1
    return calls / elapsed


if __name__ == "__main__":
    print(calls_per_second({"gym-d2d": gym_d2d, "mobile-env": mobile_env}[sys.argv[1]](), float(sys.argv[2])))
