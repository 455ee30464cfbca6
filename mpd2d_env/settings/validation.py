"""This module turns Pydantic's findings into one plain `InputError`."""

import re
import reprlib
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from mpd2d_env.errors import InputError, unknown

Model = TypeVar("Model", bound=BaseModel)
_MOST_FINDINGS = 4


def validated(model: type[Model], values: Mapping[str, Any], noun: str) -> Model:
    """Check `values`, and return them as a model. An error calls its fields by `noun`, like "parameter"."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        findings = [_describe(model, finding, noun) for finding in error.errors()]
    more = len(findings) - _MOST_FINDINGS
    raise InputError("; ".join(findings[:_MOST_FINDINGS]) + (f"; and {more} more" if more > 0 else ""))


def _describe(model: type[BaseModel], finding: Mapping[str, Any], noun: str) -> str:
    reason = finding["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if not finding["loc"]:
        return reason
    field, *within = finding["loc"]
    if finding["type"] == "extra_forbidden":
        return str(unknown(noun, field, model.model_fields))
    place = f"{field}" + "".join(f"[{index}]" for index in within if isinstance(index, int))
    if finding["type"] == "missing":
        return f"{place} is missing"
    given, known = finding["input"], model.model_fields.get(field)
    means_unset = isinstance(given, str) and given.lower() == "none" and known and known.default is None
    advice = "; to unset it, write null, or None in Python" if means_unset else ""
    return f"{place}: {reason}, got {reprlib.repr(given)}{advice}"


def plain_whole(text: str) -> str:
    """Rewrite a whole number such as 1e5 or 2.5e3 in plain digits. Any other text stays as it is."""
    if re.fullmatch(r"\s*[+-]?\d{1,30}(\.\d{0,30})?[eE]\+?\d{1,2}\s*", text):
        number = Fraction(Decimal(text))
        if number.denominator == 1:
            return str(number.numerator)
    return text
