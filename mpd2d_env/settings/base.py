"""The base class of every family's parameters, their limits, and plain errors from Pydantic's checks."""

import re
import reprlib
import warnings
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from mpd2d_env.errors import InputError, InputWarning, UnknownKeywordError, fixed, unknown
from mpd2d_env.settings.mistakes import Need, unit_mistakes

# The largest cells and episodes that are accepted.
MAX_USERS = 5_000
MAX_SITES = 331  # a site and ten rings round it
MAX_NEIGHBOURS = 64
MAX_INTERVALS = 10_000_000
MAX_DISTANCE_M = 1e6
MAX_AGES = 1_000  # D, the intervals within which bits can be carried
MAX_MEAN_FILES = 1e9  # per flow and interval

Model = TypeVar("Model", bound=BaseModel)
_MOST_FAULTS = 4


class Parameters(BaseModel):
    """The keywords of `gym.make`, one in each field, as a checked object that never changes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
    own_models: ClassVar[tuple[str, ...]] = ()
    """The parameters that can hold a user's own code, as an object or as `module:object`."""
    needs: ClassVar[Mapping[str, Sequence[Need]]] = {}
    """What each parameter needs in order to have an effect. One that is not listed always has one."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]] = {}
    """The keywords of each id."""
    derived: ClassVar[tuple[str, ...]] = ()
    """The parameters whose default depends on the others."""
    in_every_listing: ClassVar[frozenset[str]] = frozenset()
    """The parameters that every release has written into its scenarios and recordings."""

    @classmethod
    def of(cls, /, **parameters: Any) -> Self:
        """Build a checked config from the defaults and some changes.

        Args:
            **parameters: The fields that differ from their defaults, such as `n_users=80`.

        Raises:
            InputError: A name or a value is wrong. For an unknown name it is also a `TypeError`.
        """
        cls._refuse_unknown(parameters)
        return cls.from_mapping(parameters)

    @classmethod
    def from_mapping(cls, parameters: Mapping[str, Any], beside: Sequence[Self] = ()) -> Self:
        """Build a checked config from names and values that come from a file or a command line.

        Args:
            parameters: The fields that differ from their defaults, by name.
            beside: The other cells of a sweep. A parameter may have no effect here if it has one there.

        Raises:
            InputError: A name or a value is wrong.
        """
        return validated(cls, parameters, "parameter")._checked(parameters, beside)  # noqa: SLF001

    @classmethod
    def as_stored(cls, parameters: Mapping[str, Any]) -> Self:
        """Build a config as `from_mapping` does, but only warn of likely mistakes, so that a file opens."""
        return validated(cls, parameters, "parameter")._checked(parameters, is_stored=True)  # noqa: SLF001

    def replace(self, /, **changes: Any) -> Self:
        """Return a copy with other values, checked as by `of`. This config stays as it is.

        Args:
            **changes: The fields to change, such as `n_users=80`.
        """
        self._refuse_unknown(changes)
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return validated(type(self), kept | changes, "parameter")._checked(changes)  # noqa: SLF001

    def mistakes(self, names: Collection[str], beside: Sequence[Self] = ()) -> dict[str, str]:
        """Return a message for each of these parameters that seems to have the wrong unit, or has no effect.

        One that has an effect in any of the cells `beside` this one, as in a sweep, is no mistake.
        """
        idle = {
            name: cause
            for name in self._changed(names)
            if getattr(self, name) not in (0, "none")  # Switching a thing off twice does no harm.
            and (cause := self.why_idle(name))
            and all(other.why_idle(name) for other in beside)
        }
        return idle | unit_mistakes({name: getattr(self, name) for name in self._with_units(names)})

    def why_idle(self, name: str) -> str | None:
        """Return the sentence that says why a parameter has no effect here, or None if it has one."""
        unmet = (need for need in self.needs.get(name, ()) if not need.is_met(self))
        return next((f"{name} has no effect {need.otherwise}" for need in unmet), None)

    def _changed(self, names: Collection[str]) -> list[str]:
        """Return those of the given parameters that have neither their default nor their id's value."""
        fields = type(self).model_fields
        changed = [name for name in names if getattr(self, name) != fields[name].default]
        # Gymnasium hands over an id's parameters together with the user's. So where all of an id's are given,
        # and more than a quarter of them have its values, that id's values count as unchanged.
        for own in (own for own in self.presets.values() if own.keys() <= {*names}):
            kept = [name for name in own if getattr(self, name) == own[name]]
            if len(kept) > max(len(own) / 4, 1):
                changed = [name for name in changed if name not in kept]
        return changed

    def _with_units(self, names: Collection[str]) -> Collection[str]:
        """Return those of the parameters whose values should lie in their usual ranges."""
        return ()

    def _checked(self, names: Collection[str], beside: Sequence[Self] = (), is_stored: bool = False) -> Self:
        """Refuse a likely mistake among the given parameters or, if they were stored, only warn of it.

        The scenarios and recordings from before `allow_unusual` are known by listing all other parameters.
        """
        self._note(names)
        if getattr(self, "allow_unusual", True) or not self.mistakes(names):
            return self
        causes = self.mistakes(names, beside).values()
        is_stored |= "allow_unusual" not in names and self.in_every_listing <= {*names}
        if causes and not is_stored:
            raise InputError(f"{'; '.join(causes)}. If that is meant, set allow_unusual to true")
        for cause in causes:
            warnings.warn(f"{cause}. It is used as it was stored.", InputWarning, stacklevel=4)
        return self.model_copy(update={"allow_unusual": True})

    @classmethod
    def _refuse_unknown(cls, keywords: Mapping[str, Any]) -> None:
        if names := [name for name in keywords if name not in cls.model_fields]:
            got = " and ".join(f"an unexpected keyword argument {name!r}" for name in names)  # as Python says
            raise UnknownKeywordError(f"got {got}: {unknown('parameter', names[0], cls.model_fields)}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise fixed(f"config.{name}")

    def as_numbers(self) -> dict[str, float]:
        """Return the numbers that a trained agent's card keeps. Text could name code, so it is left out."""
        return {name: value for name, value in self if isinstance(value, int | float)}

    def _note(self, names: Collection[str]) -> None:
        """Warn if these parameters take a model beyond the range in which it holds."""

    @property
    def input_files(self) -> dict[str, str]:
        """The path in each parameter that names a file for the environment to read."""
        return {}

    @property
    def inputs_key(self) -> tuple[Any, ...]:
        """A key that is equal for two cells if reading their `input_files` gives the same."""
        return tuple(self.input_files.items())


def validated(model: type[Model], values: Mapping[str, Any], noun: str) -> Model:
    """Check `values`, and return them as a model. An error calls its fields by `noun`, like "parameter"."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = [_describe(model, fault, noun) for fault in error.errors()]
    more = len(faults) - _MOST_FAULTS
    raise InputError("; ".join(faults[:_MOST_FAULTS]) + (f"; and {more} more" if more > 0 else ""))


def _describe(model: type[BaseModel], fault: Mapping[str, Any], noun: str) -> str:
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not fault["loc"]:
        return reason
    field, *within = fault["loc"]
    if fault["type"] == "extra_forbidden":
        return str(unknown(noun, field, model.model_fields))
    place = f"{field}" + "".join(f"[{index}]" for index in within if isinstance(index, int))
    if fault["type"] == "missing":
        return f"{place} is missing"
    given, known = fault["input"], model.model_fields.get(field)
    means_unset = isinstance(given, str) and given.lower() == "none" and known and known.default is None
    advice = "; to unset it, write null, or None in Python" if means_unset else ""
    return f"{place}: {reason}, got {reprlib.repr(given)}{advice}"


def plain_whole(text: str) -> str:
    """Rewrite a whole number such as 1e5 or 2.5e3 in plain digits. Any other text stays as it is."""
    is_scientific = re.fullmatch(r"\s*[+-]?\d{1,30}(\.\d{0,30})?[eE]\+?\d{1,2}\s*", text)
    return str(number) if is_scientific and (number := Fraction(Decimal(text))).denominator == 1 else text
