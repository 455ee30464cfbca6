"""What the single environments of all families share, with each other and with the cells of a vector."""

import abc
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpd2d_env.errors import InputError, fixed, unknown


def checked_render_mode(render_mode: Any) -> str | None:
    if render_mode not in (None, "rgb_array"):
        raise unknown("render_mode", render_mode, ["rgb_array"])
    return render_mode


def mode_and_parameters(render_mode: Any, parameters: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """Return an environment's render mode and parameters. RLlib gives both in one mapping, as the mode."""
    if isinstance(render_mode, Mapping):
        parameters = {**render_mode, **parameters}
        render_mode = parameters.pop("render_mode", None)
    return checked_render_mode(render_mode), parameters


def checked_options(options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(
            f"options: should be a mapping such as {{'snapshot': ...}}, got {type(options).__name__}"
        )
    return dict(options or {})


class Configured:
    """The read-only `config` of an environment. A running cell would not follow a change to it."""

    _config: Any

    @property
    def config(self) -> Any:
        """Every parameter. Assigning to it is an error."""
        return self._config

    @config.setter
    def config(self, value: object) -> None:
        raise fixed("config")


class CellView(Configured, abc.ABC):
    """One cell's coming interval, and the one that it played last."""

    last_action: Any = None  # what `step` was last given, after any wrappers of the user's

    @property
    def own_reward(self) -> Any:
        """The user's reward with the state that it has now, or None if the reward is built in."""
        return None

    @abc.abstractmethod
    def problem(self) -> Any:
        """Return the coming interval as agents take it, in a copy that later steps do not change."""

    @abc.abstractmethod
    def last_outcome(self) -> Any:
        """Return the scores of the interval last played, or None before an episode's first step."""

    @property
    def outcome(self) -> Any:
        """What `last_outcome()` returns."""
        return vars(self)["outcome"] if "outcome" in vars(self) else self.last_outcome()

    @outcome.setter
    def outcome(self, value: Any) -> None:  # A user's subclass may have an attribute of this name.
        vars(self)["outcome"] = value

    def snapshot(self, *arguments: Any, **options: Any) -> dict[str, Any]:
        """Return the coming interval in plain JSON values, as the problem's own `snapshot` does."""
        return self.problem().snapshot(*arguments, **options)

    def action_for(self, allocation: Any) -> NDArray[Any]:
        """Return the action that asks for exactly this allocation in the coming interval."""
        return self.problem().action_for(allocation)

    def get_wrapper_attr(self, name: str) -> Any:
        """Return an attribute, as Gymnasium's environments do for their wrappers."""
        return getattr(self, name)


def checked_choice(action: Any, n_choices: int, place: str) -> int:
    """Return an action of a `Discrete` space as a number, or refuse it."""
    number = np.asarray(action).item() if np.size(action) == 1 else None
    if not isinstance(number, Real) or number not in range(n_choices):
        raise InputError(f"{place} should be one whole number from 0 to {n_choices - 1}, got {action!r}")
    return int(float(number))
