"""What the parameters of every family of environments have in common."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from mpd2d_env.settings.validation import validated


class Parameters(BaseModel):
    """Keywords of `gym.make` as one checked object, which never changes. Each field is one keyword."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def from_mapping(cls, parameters: Mapping[str, Any]) -> Self:
        """Return the defaults with these changes. A wrong name or value raises an `InputError`."""
        return validated(cls, parameters, "parameter")

    @property
    def input_files(self) -> dict[str, str]:
        """The paths of the files that an environment reads, by the parameter that names each."""
        return {}
