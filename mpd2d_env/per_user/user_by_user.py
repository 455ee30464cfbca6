"""A wrapper that splits an interval into small decisions, for algorithms with one `Discrete` action."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from mpd2d_env.adapters.cell import checked_choice
from mpd2d_env.arrays import Ints
from mpd2d_env.env import cell_inside
from mpd2d_env.model.actions import DOWNLINK, LTE, WIFI
from mpd2d_env.model.tables import CELLULAR, ENB, OUTBAND, OVERLAY, REWARDS
from mpd2d_env.per_user.slots import Mask, Slots, neighbours_in
from mpd2d_env.spaces import EXTRA_KEYS

Vector = NDArray[np.float32]
_OF_THE_TURN, _OF_A_SLOT = 4, 5  # how many numbers describe the choices so far: overall, and for each slot


class UserByUser(gym.Wrapper[Vector, Any, Any, Ints], gym.utils.RecordConstructorArgs):
    """The users who have a neighbour choose in turn, and the interval is played after the last of them.

    A user takes two steps: first its WiFi and downlink entries, then its LTE entry. With K neighbour slots
    each has 2 + 2K choices, few enough for DQN to tell apart. A step's reward is `n_users` times what it adds
    to the interval's reward.

    Args:
        env: An MPD2D environment from `gym.make`, whose action has not been changed by another wrapper.
    """

    def __init__(self, env: gym.Env[Any, Ints]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._cell = cell_inside(env)
        shown: Any = self._cell.observation_space  # An agent can be shown fewer keys than its cell has.
        self._layout = Slots(self._cell.config, EXTRA_KEYS - shown.keys())
        self.columns = self._layout.columns
        self.action_space = gym.spaces.Discrete(self._layout.choices[LTE])
        further = _OF_THE_TURN + _OF_A_SLOT * self._cell.config.max_neighbours
        self.observation_space: gym.Space[Any] = self._layout.observation_space(further)
        self._turns: list[tuple[int, int]] = []  # the user and entry of each step to come, the next one last

    @property
    def user(self) -> int:
        """The number of the user whose turn it is, from 1 to N."""
        if not self._turns:
            raise gym.error.ResetNeeded("call reset() before the first step and once an episode is truncated")
        return self._turns[-1][0]

    def action_masks(self) -> Mask:
        """Mark, in shape (2 + 2K,), the choices of this step that name a candidate link or no link."""
        lte, wifi, downlink = (masks[self.user - 1] for masks in self._masks)
        return lte.copy() if self._turns[-1][1] == LTE else np.outer(wifi, downlink).ravel()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        """Start a new episode, at the first user's turn.

        Args:
            seed: The seed of the cell's users, motion and flows, or None to go on with the present generator.
            options: The options of `MPD2DEnv.reset`, such as a `snapshot` to start from.

        Returns:
            That user's observation, and an info that also holds `user`, `action_mask` and `interval_played`.
        """
        _, self._info = self.env.reset(seed=seed, options=options)
        self._start_interval()
        return self._observation(), self._infos(interval_played=False)

    def step(self, action: Any) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """Take one choice of the present user, and play the interval if it was the last choice.

        Args:
            action: A whole number below 2 + 2K. In a user's first step it is twice the WiFi entry plus the
                downlink entry, and in its second step it is the LTE entry.

        Returns:
            The observation for the next choice, the reward, whether the episode is terminated, whether it is
                truncated, and the info.
        """
        entries, n_users = self._action[self.user - 1], self._problem.n_users
        choice = checked_choice(action, self._layout.choices[LTE], "action:")
        if self._turns.pop()[1] == LTE:
            entries[LTE] = choice
        else:
            entries[WIFI], entries[DOWNLINK] = divmod(choice, 2)
        before = self._value
        if self._turns:
            self._judge()
            gain = self._value - before
            return self._observation(), n_users * gain, False, False, self._infos(interval_played=False)
        _, reward, terminated, truncated, self._info = self.env.step(self._action.ravel().copy())
        rest = float(reward) - (before - self._first_value)
        self._start_interval()
        observation, info = self._observation(), self._infos(interval_played=True)
        if terminated or truncated:
            self._turns = []
        return observation, n_users * rest, terminated, truncated, info

    def _start_interval(self) -> None:
        # The first overlay link alone rarely pays for the band that it takes, so no one user is charged.
        self._problem = problem = self._cell.problem().with_split_held()
        self._rows, self._neighbours = self._layout.observe(problem), neighbours_in(problem.observation())
        self._masks = np.split(self._layout.masks(problem), np.cumsum(self._layout.choices)[:-1], axis=1)
        self._candidates = problem.candidates
        users = (np.flatnonzero(self._neighbours[:, 0]) + 1).tolist() or [1]
        self._turns = [(user, entry) for user in users for entry in (WIFI, LTE)][::-1]
        self._n_turns = len(self._turns)
        self._action = np.zeros((problem.n_users, 3), np.int64)
        for cellular in (LTE, DOWNLINK):  # until its turn, a user has the cellular links that are candidates
            self._action[:, cellular] = self._masks[cellular][:, 1]
        self._judge()
        self._first_value = self._value

    def _judge(self) -> None:
        """Repair the choices so far, and score them. A user's own reward is known only after the interval."""
        problem, reward = self._problem, self._problem.config.reward
        allocation = problem.repair(problem.requested_by(self._action.ravel()))
        self._links = self._candidates[allocation]
        self._value = problem.reward(allocation, str(reward)) if reward in REWARDS else 0.0

    def _observation(self) -> Vector:
        (user, entry), (tx, rx, mode) = self._turns[-1], self._links.T
        senders = np.zeros((2, self._problem.n_users + 1), np.int64)  # to each user, inband and by WiFi
        d2d = mode != CELLULAR
        senders[(mode[d2d] == OUTBAND).astype(np.int64), rx[d2d]] = tx[d2d]
        neighbours = self._neighbours[user - 1]
        share_left, has_downlink = (len(self._turns) - 1) / self._n_turns, ((tx == ENB) & (rx == user)).any()
        of_the_turn = [entry == LTE, share_left, (mode == OVERLAY).any(), has_downlink]
        of_the_slots = [
            *((senders[:, [user]] == neighbours) & (neighbours != ENB)),
            *(senders[:, neighbours] != ENB),
            senders[1, neighbours] == user,
        ]
        return np.concatenate([self._rows[user - 1], of_the_turn, *of_the_slots]).astype(np.float32)

    def _infos(self, interval_played: bool) -> dict[str, Any]:
        mask = self.action_masks().view(np.int8)
        return self._info | {"user": self.user, "interval_played": interval_played, "action_mask": mask}
