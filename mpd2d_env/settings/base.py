"""The parameters of every family of environments derive from the class that is defined here."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from mpd2d_env.settings.validation import validated


class Parameters(BaseModel):
    """This holds the keywords of `gym.make`, one in each field, as a checked object that never changes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    own_models: ClassVar[tuple[str, ...]] = ()
    """The parameters that can hold a user's own code, as an object or as `module:object`."""
    inputs_reader: ClassVar[str]
    """The function, as `module:object`, that takes these parameters and reads their `input_files`."""

    @classmethod
    def from_mapping(cls, parameters: Mapping[str, Any]) -> Self:
        """Return the defaults with these changes. A wrong name or value raises an `InputError`."""
        return validated(cls, parameters, "parameter")

    @property
    def input_files(self) -> dict[str, str]:
        """This maps each parameter that names a file for the environment to read to that file's path."""
        return {}

    @property
    def inputs_key(self) -> tuple[Any, ...]:
        """This is equal for two cells if their `inputs_reader` gives the same for both."""
        return tuple(self.input_files.items())
