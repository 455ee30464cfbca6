"""What the leaderboard trains and measures, and what an update can keep from an earlier suite."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

from mpd2d_baselines.spectrum import YARDSTICK
from mpd2d_env.errors import unknown
from mpd2d_experiments.ranking.records import Board, Record, StoredBoard
from mpd2d_experiments.ranking.suite import Curves, Suite
from mpd2d_experiments.studies.spectrum import STANDARD_AGENTS

SUITE_VERSION = "2.1"  # docs/evaluation.md says when it changes; a test holds it to the shipped suite.
REPLAY = "@replay"  # A stored task has the recorded episode under this key, beside its rows.
DENSE, CROWD = "MPD2D-Dense-v0", "MPD2D-Crowd-v0"
NOISE = {"dema": 0.8, "delivered": 2.0}  # of noisy link values: the best of 0.1 to 4 on tuning seeds

RANDOM_SCORES, NOISY, NOISY_DELIVERED = (
    "random scores",
    "noisy link values",
    "noisy link values, for delivered",
)
PPO, MASKABLE_PPO, SHARED = "stock PPO", "stock MaskablePPO", "shared MaskablePPO"
TRAINED, TRAINED_GNN = "default training", "default training of gnn"
SEARCH_DELIVERED = "search:reward=delivered"
EXACT = ("cpsat", "milp")
_OURS = (
    *("cpsat", "search", "gnn", "gnn:samples=1", NOISY, TRAINED_GNN, TRAINED, "greedy", RANDOM_SCORES),
    *("gnn-delivered", SEARCH_DELIVERED, NOISY_DELIVERED),
)
_THE_PAPERS = ("demm", "dimm", "fbd2d", "overlay", "wifi", "underlay", "cellular", "random")
ROWS = (*_OURS, *_THE_PAPERS)
BY_PPO = (SHARED, MASKABLE_PPO, PPO)
_RULES, _BLIND = ("maxweight", "relay", "sticky", "direct"), ("demm", "cellular", "random")
TRAFFIC_ROWS = (
    "lookahead",
    "gnn-traffic",
    "gnn-traffic:samples=1",
    *_RULES,
    "search:reward=carried",
    *_BLIND,
)
CITY_ROWS = ("lookahead", "gnn-city", "gnn-city:moves=0", "gnn-traffic", *_RULES, *_BLIND)
SPECTRUM_ROWS = (
    "search",
    "search:clairvoyant",
    "gnn-spectrum",
    "wmmse",
    "fp",
    "matching",
    "ippo-spectrum",
    "local",
    "random",
)


class TrainingGroup(NamedTuple):
    """A group of training runs with these options of `mpd2d train`.

    Seed 0's agent takes the rows named `label`, except on an id that has a group of its own with that label.
    """

    label: str
    options: dict[str, Any]
    seeds: int = 1


class Plan(NamedTuple):
    """All that the leaderboard trains and measures."""

    boards: tuple[StoredBoard, ...]
    trainings: tuple[TrainingGroup, ...]  # those with several seeds are drawn as curves


SCHEDULING, POWER = "MPD2D-Scheduling-v0", "MPD2D-Power-v0"
_TEN_TIMES = {"n_pairs": 500, "area_m": 1581}  # at the same density
_PPO_BUDGET = {"steps": 40_960, "validations": 4}

PLAN = Plan(
    boards=(
        Board("MPD2D-v0", 20, agents=(*ROWS, *BY_PPO), rival="search"),
        Board("MPD2D-Static-v0", 20, agents=ROWS, rival="search"),
        Board("MPD2D-Churn-v0", 20, agents=ROWS, rival="search"),
        Board(DENSE, 20, agents=ROWS, rival="search"),
        Board(CROWD, 10, 5.0, agents=ROWS, rival="search"),
        Board("MPD2D-Sites-v0", 20, agents=(*_OURS, "demm-distributed", *_THE_PAPERS), rival="search"),
        Board("MPD2D-Traffic-v0", 100, agents=TRAFFIC_ROWS),
        Board("MPD2D-City-v0", 100, agents=CITY_ROWS),
        Board("MPD2D-Spectrum-v0", 100, agents=SPECTRUM_ROWS, rival="local"),
        Board("MPD2D-Spectrum-Dense-v0", 20, agents=SPECTRUM_ROWS, rival="local"),
        Board(
            DENSE,
            10,
            agents=("search", "gnn", "gnn:samples=1", NOISY, "greedy", "demm"),
            parameters={"n_users": 600, "cell_radius_m": 350},
        ),
        Board(SCHEDULING, 1000, agents=STANDARD_AGENTS["square"], rival="fplinq"),
        Board(SCHEDULING, 100, agents=STANDARD_AGENTS["square"], parameters=_TEN_TIMES, rival="fplinq"),
        Board(POWER, 1000, agents=STANDARD_AGENTS["equal"], rival=YARDSTICK),
        Board(POWER, 1000, agents=STANDARD_AGENTS["equal"], parameters={"n_pairs": 50}, rival=YARDSTICK),
        Board("MPD2D-V2X-v0", 500, agents=STANDARD_AGENTS["streets"], rival="local"),
    ),
    trainings=(
        TrainingGroup(TRAINED, {}, 3),
        TrainingGroup(TRAINED, {"env": DENSE}),
        TrainingGroup(TRAINED, {"env": CROWD}),
        TrainingGroup(TRAINED_GNN, {"policy": "gnn"}),
        TrainingGroup(SHARED, _PPO_BUDGET, 3),
        TrainingGroup(MASKABLE_PPO, _PPO_BUDGET | {"policy": "mlp", "algorithm": "maskable-ppo"}, 3),
        TrainingGroup(PPO, _PPO_BUDGET | {"policy": "mlp", "algorithm": "ppo"}, 3),
        *(
            TrainingGroup(f"gnn by {way}", {"policy": "gnn", option: 960, "validations": 3}, 3)
            for way, option in (
                ("imitation", "imitation_steps"),
                ("self-imitation", "self_imitation_steps"),
            )
        ),
    ),
)


class Earlier(NamedTuple):
    """This is what an update can keep. A run that measures everything keeps nothing."""

    records: Sequence[Record] = ()
    curves: Sequence[Curves] = ()

    @classmethod
    def of(cls, suite: Suite | None) -> Self:
        return cls(suite.records(), suite.index.curves) if suite else cls()

    def record_for(self, board: Board, measured: Collection[str]) -> Record | None:
        """Return the record to which these rows are added. With all its rows, a board starts anew."""
        fitting = (
            own for own in self.records if (own.board.title, own.board.seeds) == (board.title, board.seeds)
        )
        return None if set(board.agents) <= set(measured) else next(fitting, None)

    def curves_for(self, training: TrainingGroup) -> Curves | None:
        return next((own for own in self.curves if (own.label, own.options, len(own.runs)) == training), None)

    def lacking(self, plan: Plan, rows: Collection[str], envs: Collection[str]) -> Plan:
        """Return the part of a plan that is not kept, together with these rows on the boards of these ids.

        Rows without ids are measured on every board that has them, and ids without rows have all their rows
        measured. A row's training is run again with it.
        """
        boards = [board for board in plan.boards if board.env in envs or not envs]
        labels = [
            *(row for board in boards for row in board.agents),
            *(each.label for each in plan.trainings),
        ]
        for env in (env for env in envs if all(board.env != env for board in boards)):
            raise unknown("id of a table", env, [*dict.fromkeys(board.env for board in plan.boards)])
        for row in (row for row in rows if row not in labels):
            raise unknown("row", row, [*dict.fromkeys(labels)])

        def stale(board: Board) -> tuple[str, ...]:
            record = self.record_for(board, ())
            kept = set(record.rows if record else ())
            if board in boards and (rows or envs):
                kept -= set(rows or board.agents)
            return tuple(row for row in board.agents if row not in kept)

        parts = tuple(board._replace(agents=own) for board in plan.boards if (own := stale(board)))
        needed = {*rows, *(row for board in parts for row in board.agents)}
        return Plan(
            parts, tuple(own for own in plan.trainings if own.label in needed or not self.curves_for(own))
        )
