"""What the leaderboard trains and measures, and with what budget."""

from typing import Any, NamedTuple

DENSE = "MPD2D-Dense-v0"
NOISE = {"dema": 0.5, "delivered": 2.0}  # of noisy link values: the best of 0.1 to 4 on validation seeds

RANDOM_SCORES, NOISY, NOISY_DELIVERED = (
    "random scores",
    "noisy link values",
    "noisy link values, for delivered",
)
PPO, MASKABLE_PPO, SHARED = "stock PPO", "stock MaskablePPO", "shared MaskablePPO"
ROWS = (
    *("milp", "search", "gnn", "gnn:samples=1", "gnn-delivered"),
    *(NOISY, NOISY_DELIVERED, "greedy", RANDOM_SCORES),
    *(SHARED, MASKABLE_PPO, PPO),
    *("dimm", "demm", "fbd2d", "overlay", "wifi", "underlay", "cellular", "random"),
)


class Board(NamedTuple):
    """One table. Episode i has the seed i. The first agent's states and z are what the shares refer to."""

    env: str
    episodes: int
    time_limit_s: float = 60.0
    agents: tuple[str, ...] = ROWS
    parameters: dict[str, Any] = {}  # noqa: RUF012

    @property
    def title(self) -> str:
        changes = ", ".join(f"{name}={value:g}" for name, value in self.parameters.items())
        return f"{self.env} with {changes}" if changes else self.env


class Course(NamedTuple):
    """Training runs with these options of `mpd2d train`. Seed 0's agent takes any row named `label`."""

    label: str
    options: dict[str, Any]
    seeds: int = 1


class Plan(NamedTuple):
    boards: tuple[Board, ...]
    courses: tuple[Course, ...]  # those with several seeds are drawn as curves


def _stock(env: str, steps: int, seeds: int = 1) -> list[Course]:
    options = {"env": env, "policy": "mlp", "steps": steps}
    options |= {"validations": 4} if seeds > 1 else {"validations": 1, "validation_episodes": 1}
    return [
        Course(label, options | {"algorithm": algorithm}, seeds)
        for label, algorithm in ((MASKABLE_PPO, "maskable-ppo"), (PPO, "ppo"))
    ]


PLAN = Plan(
    boards=(
        Board("MPD2D-v0", 10),
        Board("MPD2D-Static-v0", 10),
        Board(DENSE, 4, 2.0),
        Board("MPD2D-Crowd-v0", 2, 2.0),
        Board(
            DENSE,
            2,
            agents=("search", "gnn", "gnn:samples=1", NOISY, "greedy", "demm"),
            parameters={"n_users": 600, "cell_radius_m": 350},
        ),
    ),
    courses=(
        Course(SHARED, {"steps": 40_960, "validations": 4}, 3),
        *_stock("MPD2D-v0", 40_960, 3),
        *_stock("MPD2D-Static-v0", 10_240),
        *_stock(DENSE, 5_120),
        *_stock("MPD2D-Crowd-v0", 5_120),
        *(
            Course(f"gnn by {way}", {"policy": "gnn", option: 960, "validations": 3}, 3)
            for way, option in (
                ("imitation", "imitation_steps"),
                ("self-imitation", "self_imitation_steps"),
                ("PPO", "steps"),
            )
        ),
    ),
)
