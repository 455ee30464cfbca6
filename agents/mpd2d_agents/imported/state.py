"""This module keeps an episode from depending on those that an agent played before it."""

import copy
import warnings
from typing import Any

from mpd2d_env import InputWarning
from mpd2d_env.plugins import reset_method


def without_a_past(found: Any) -> Any:
    """Return the object to use for one episode: `found` itself if it can be reset, and otherwise a copy."""
    if reset_method(found):
        return found
    try:
        return copy.deepcopy(found)
    except Exception as error:  # Copying a user's object can raise anything.
        warnings.warn(
            f"{type(found).__name__} cannot be copied ({error}) and has no reset(), so any state that it "
            "keeps passes from episode to episode",
            InputWarning,
            stacklevel=2,
        )
        return found
