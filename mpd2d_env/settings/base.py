"""The parameters of every family of environments derive from the class that is defined here."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict

from mpd2d_env.errors import UnknownKeywordError, fixed, unknown
from mpd2d_env.settings.validation import validated


class Parameters(BaseModel):
    """This holds the keywords of `gym.make`, one in each field, as a checked object that never changes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    own_models: ClassVar[tuple[str, ...]] = ()
    """The parameters that can hold a user's own code, as an object or as `module:object`."""
    inputs_reader: ClassVar[str]
    """The function, as `module:object`, that takes these parameters and reads their `input_files`."""

    @classmethod
    def of(cls, /, **parameters: Any) -> Self:
        """Build a config from the defaults and some changes.

        Args:
            **parameters: The fields that differ from their defaults, such as `n_users=80`.

        Returns:
            The checked config.

        Raises:
            InputError: A name or a value is wrong. For an unknown name it is also a `TypeError`.
        """
        cls._refuse_unknown(parameters)
        return cls.from_mapping(parameters)

    @classmethod
    def from_mapping(cls, parameters: Mapping[str, Any]) -> Self:
        """Build a config from names and values that come from a file or a command line.

        Args:
            parameters: The fields that differ from their defaults, by name.

        Returns:
            The checked config.

        Raises:
            InputError: A name or a value is wrong.
        """
        config = validated(cls, parameters, "parameter")
        config._note(parameters)  # noqa: SLF001
        return config

    def replace(self, /, **changes: Any) -> Self:
        """Make a copy with other values, and check it as `of` does.

        Args:
            **changes: The fields to change, such as `n_users=80`.

        Returns:
            The new config. This one stays as it is.
        """
        self._refuse_unknown(changes)
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        config = validated(type(self), kept | changes, "parameter")
        config._note(changes)  # noqa: SLF001
        return config

    @classmethod
    def _refuse_unknown(cls, keywords: Mapping[str, Any]) -> None:
        if strangers := [name for name in keywords if name not in cls.model_fields]:
            pythons_words = " and ".join(f"an unexpected keyword argument {name!r}" for name in strangers)
            raise UnknownKeywordError(
                f"got {pythons_words}: {unknown('parameter', strangers[0], cls.model_fields)}"
            )

    def __setattr__(self, name: str, value: Any) -> None:
        raise fixed(f"config.{name}")

    def as_numbers(self) -> dict[str, float]:
        """Return the numbers that a trained agent's card keeps. Text could name code, so it is left out."""
        return {name: value for name, value in self if isinstance(value, int | float)}

    def _note(self, names: Collection[str]) -> None:
        """Warn of what is allowed among these parameters, but is unlikely to be meant."""

    @property
    def input_files(self) -> dict[str, str]:
        """This maps each parameter that names a file for the environment to read to that file's path."""
        return {}

    @property
    def inputs_key(self) -> tuple[Any, ...]:
        """This is equal for two cells if their `inputs_reader` gives the same for both."""
        return tuple(self.input_files.items())
