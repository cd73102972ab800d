"""Checks of single arguments. Each error names the argument, its value and what is accepted."""

import math
import numbers
import reprlib
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.points import point_rows
from mdfs_admm._core.runtime.marks import unmarkable

# Longer values would push the remedy off the screen.
_SHOWN_ENTRIES = 12
_SHOWN_CHARACTERS = 100


def show(value: object) -> str:
    """A value, short enough for a one-line message."""
    if isinstance(value, np.ndarray) and value.size > _SHOWN_ENTRIES:
        return f"<array of shape {value.shape}>"
    text = " ".join(reprlib.repr(value.tolist() if isinstance(value, np.ndarray) else value).split())
    return unmarkable(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")


def is_number(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 0 and value.dtype.kind in "iuf"
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def number(name: str, value: Any, *, allow_zero: bool = False, below: float = math.inf) -> float:
    accepted = f"a finite number {'≥' if allow_zero else '>'} 0" + (f" and < {below:g}" if below < math.inf else "")
    if not is_number(value):
        raise bad_type(f"`{name}={show(value)}` is not a real number; pass {accepted}")
    if not (0 < value < below or (allow_zero and value == 0)):
        raise bad_value(f"`{name}={value}` is out of range; pass {accepted}")
    return float(value)


def integer(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise bad_type(f"`{name}={show(value)}` is not an integer; pass an integer ≥ {least}")
    if int(value) < least:
        raise bad_value(f"`{name}={value}` is out of range; pass an integer ≥ {least}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise bad_type(f"`{name}={show(value)}` is not a truth value; pass True or False")
    return bool(value)


def seconds(value: Any) -> float | None:
    return None if value is None or (is_number(value) and value == math.inf) else number("time_limit", value)


def grid_shape(value: Any) -> tuple[int, ...]:
    sides = tuple(value) if np.iterable(value) else (value,)
    if not sides or not all(isinstance(side, numbers.Integral) for side in sides):
        raise bad_type(f"`shape={show(value)}` is not a grid; pass one positive integer per axis, like (8, 8)")
    if min(sides) < 1:
        raise bad_value(f"`shape={show(value)}` has an empty axis; pass one positive integer per axis")
    return tuple(int(side) for side in sides)


def numeric(name: str, value: Any, missing: float = math.nan) -> np.ndarray:
    """An array of numbers, in which masked entries have become `missing`."""
    try:
        if isinstance(value, list | tuple) and any(isinstance(row, np.ma.MaskedArray) for row in value):
            value = np.ma.stack(value)  # np.asarray would drop the masks
        array = np.asarray(value)
        if array.dtype == object and hasattr(value, "isna"):  # pandas' nullable types
            array = np.array(np.where(np.asarray(value.isna()), missing, array).tolist())
    except ValueError as error:
        raise bad_value(f"`{name}={show(value)}` is ragged; pass a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise bad_type(f"`{name}={show(value)}` has dtype {array.dtype}; pass an array of numbers")
    if np.ma.is_masked(value):
        return np.where(np.ma.getmaskarray(value), missing, array)
    return array


def finite(name: str, value: Any) -> np.ndarray:
    array = numeric(name, value)
    bad = ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.unravel_index(np.argmax(bad), array.shape))
        raise bad_value(f"`{name}` is {array[where]} at index {where}; every entry must be finite")
    return array


def rates(fs: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One sampling rate per axis. Axes of length 1 may be left out, as in `intervals`."""
    if isinstance(fs, str) or not np.iterable(fs):
        return np.full(len(shape), number("fs", fs))
    given = [number("fs", rate) for rate in fs]
    long = np.array(shape) > 1
    result = np.ones(len(shape))
    if len(given) in (1, len(shape)):
        result[:] = given
    elif len(given) == long.sum():
        result[long] = given
    else:
        raise bad_value(
            f"`fs={show(fs)}` has {len(given)} values for a grid of shape {shape}; pass one, or one per axis"
        )
    return result


def decay_rows(decays: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A decay for each entry of frequencies of this shape."""
    if is_number(decays):
        decays = np.full(shape, decays)
    rows = point_rows("decays", decays, shape[1])
    if len(rows) != shape[0]:
        raise bad_value(
            f"`decays` has {len(rows)} rows for {shape[0]} frequencies; pass one number, or one per frequency"
        )
    return rows
