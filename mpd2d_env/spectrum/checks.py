"""Checks of the arrays that users give, be they from Python, a snapshot or a layout."""

import reprlib
from typing import Any

import numpy as np

from mpd2d_env.arrays import Floats
from mpd2d_env.errors import InputError

SILENT = -1  # the sub-channel of a link that does not send
SLACK = 1e-6  # A power that is this close to a level, as a float32 or a rounded file has it, is that level.
MOST_GAIN = 1e100  # Sums and products of such numbers cannot overflow.


def numbers(given: Any, name: str, shape: str) -> Floats:
    """Return a new array of finite numbers. `shape` says in words what was expected."""
    try:
        array = np.asarray(given)
        if array.dtype.kind == "c":
            hint = "; a gain is the squared magnitude of a coefficient" if "gains" in name else ""
            raise InputError(f"{name}: should be real numbers in shape {shape}{hint}")
        if array.dtype.kind not in "iufO":
            raise TypeError
        array = array.astype(np.float64, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{name}: should be numbers in shape {shape}, with none left out; got {reprlib.repr(given)}"
        ) from None
    if not -MOST_GAIN <= array.min(initial=0) <= array.max(initial=0) <= MOST_GAIN:
        _refuse(np.isnan(array), array, name, "is missing, and should be a number")
        _refuse(np.abs(array) > MOST_GAIN, array, name, f"should be finite, and at most {MOST_GAIN:g}")
    return array


def gains(given: Any, name: str, shape: str) -> Floats:
    array = numbers(given, name, shape)
    _refuse(array < 0, array, name, "should not be negative, since gains are linear and not in dB")
    return array


def are_decibels(gains: Floats, least_db: float) -> bool:
    """Return whether gains look like losses in dB. A 0 or a huge number may stand for "no link"."""
    return bool(least_db < gains.min(where=gains > 0, initial=np.inf) < np.inf and np.median(gains) < 1e3)


def positive(given: Any, name: str, shape: str, or_zero: bool = False) -> Floats:
    array = numbers(given, name, shape)
    if or_zero:
        _refuse(array < 0, array, name, "should not be negative")
    else:
        _refuse(array < 1 / MOST_GAIN, array, name, "should be above 0, since it is in watts and not in dBm")
    return array


def choices(given: Any, name: str, n_subchannels: int, count: int | None, top_w: float) -> Floats:
    """Return rows of a sub-channel and watts, in which a link that sends 0 W has the sub-channel -1."""
    # An agent's answer is usually in order, which this finds several times as fast as the checks below.
    is_an_array = isinstance(given, np.ndarray) and given.shape == (count, 2) and given.dtype == np.float64
    if is_an_array and all(
        (c, w) == (SILENT, 0) or (0 <= c < n_subchannels and c % 1 == 0 and 0 < w <= top_w)
        for c, w in given.tolist()
    ):
        return given.copy()
    shape = f"({'links' if count is None else count}, 2)"
    rows = numbers(given, name, shape)
    rows = rows if rows.size else rows.reshape(0, 2)
    if rows.ndim != 2 or rows.shape[1] != 2 or count not in (None, len(rows)):
        raise InputError(f"{name}: should have shape {shape}, with a sub-channel and watts; got {rows.shape}")
    subchannels, powers_w = rows.T
    is_wrong = (subchannels < SILENT) | (subchannels >= n_subchannels) | (subchannels % 1 != 0)
    last, is_too_loud = n_subchannels - 1, powers_w > top_w * (1 + SLACK)
    _refuse(is_wrong, rows, name, f"the sub-channel should be from 0 to {last}, or -1 for silence")
    _refuse(powers_w < 0, rows, name, "the power is in watts, and should not be negative")
    _refuse(is_too_loud, rows, name, f"the power is above the highest level, {top_w:.7g} W")
    _refuse((subchannels == SILENT) & (powers_w > 0), rows, name, "a silent link should have the power 0")
    subchannels[powers_w == 0] = SILENT
    return rows


def _refuse(is_wrong: np.ndarray, array: Floats, name: str, reason: str) -> None:
    if is_wrong.any():
        place = tuple(np.argwhere(is_wrong)[0].tolist())
        indices = "".join(f"[{index}]" for index in place)
        raise InputError(f"{name}{indices}: {reason}; got {array[place].tolist()}")
