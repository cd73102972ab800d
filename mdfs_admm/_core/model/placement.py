"""Positions as users write them, and the way to the package's coordinates.

Results take positions too, and cannot reach `_input`: so their form is checked here.
"""

import datetime
import numbers
import reprlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.marks import unmarkable

_SECOND = np.timedelta64(1, "s")
_FORMS = "pass an array of shape (m,) or (m, d), or a tuple with an array or None for each axis"


def _array(value: Any) -> np.ndarray:
    """pandas and xarray are met through what their objects offer, and never imported."""
    dtype: Any = getattr(value, "dtype", None)
    if hasattr(dtype, "freq"):  # periods count from their starts; a Series would convert its index instead
        return np.asarray(getattr(value, "array", value).to_timestamp())
    if hasattr(dtype, "tz"):
        return np.asarray(value, dtype.base)  # in UTC
    if np.ma.is_masked(value):
        blank = np.array("NaT", value.dtype) if value.dtype.kind in "mM" else np.nan
        return np.where(np.ma.getmaskarray(value), blank, value.data)
    try:
        array = np.asarray(value)
        is_nested = array.dtype == object and array.ndim == 1 and array.size and isinstance(array[0], tuple)
        return np.array(array.tolist(), object) if is_nested else array
    except ValueError as error:
        raise bad_value(f"`positions` is ragged; {_FORMS}") from error


def _as_numpy_time(item: Any) -> Any:
    """A date or a time span as NumPy's own, in UTC and with all its digits. Anything else stays as it is."""
    item = item.to_timestamp() if hasattr(item, "to_timestamp") else item
    if hasattr(item, "asm8"):  # pandas keeps nanoseconds, and Python does not
        return item.asm8
    if hasattr(item, "calendar"):  # cftime: the time since 1970 in the date's own calendar
        epoch = item.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.datetime64(0, "us") + np.timedelta64(item - epoch)
    if isinstance(item, datetime.datetime) and item.tzinfo:
        item = item.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(item, datetime.date):
        return np.datetime64(item)
    return np.timedelta64(item) if isinstance(item, datetime.timedelta) else item


def _from_objects(column: np.ndarray) -> np.ndarray:
    items = [None if type(item).__name__ in ("NAType", "NaTType") else _as_numpy_time(item) for item in column]
    given = [item for item in items if item is not None]
    if all(isinstance(item, numbers.Real) and not isinstance(item, np.timedelta64) for item in given):
        is_whole = all(isinstance(item, numbers.Integral) and abs(int(item)) < 2**63 for item in items)
        return np.array(items, np.int64 if is_whole else float)
    for kind in np.timedelta64, np.datetime64:
        if all(isinstance(item, kind) for item in given):
            return np.array(items, np.result_type(*{item.dtype for item in given}))
    return column


def _column(column: np.ndarray) -> np.ndarray:
    """Floats, 64-bit integers or dates. Time spans become seconds."""
    column = _from_objects(column) if column.dtype == object else column
    if column.dtype.kind in "mM" and np.datetime_data(column.dtype)[0] in ("Y", "M"):
        column = column.astype(f"{column.dtype.kind}8[s]")
    if column.dtype.kind == "m":
        return column / _SECOND
    if column.dtype.kind not in "iufM":
        shown = unmarkable(reprlib.repr(column[:4].tolist()))
        raise bad_type(f"`positions` holds {shown} of dtype {column.dtype}; pass real numbers, dates or time spans")
    for index in np.flatnonzero(np.isinf(column))[:1]:
        raise bad_value(f"`positions` is infinite at index {index}; pass finite positions, and NaN for missing ones")
    return column.astype(np.int64) if column.dtype.kind in "iu" else column


def read_columns(positions: Any, dimensions: int | None = None) -> tuple[list[np.ndarray | None], bool]:
    """An array for each axis, or None for an even one; and whether they span a grid, rather than list points.

    With `dimensions`, a flat array of that many numbers is one point.
    """
    if isinstance(positions, tuple) and positions and all(axis is None or np.iterable(axis) for axis in positions):
        arrays = [None if axis is None else _array(axis) for axis in positions]
        for axis, array in enumerate(arrays):
            if array is not None and (array.ndim == 0 or max(array.shape) < array.size):
                raise bad_value(f"`positions` has shape {array.shape} on axis {axis}; pass a flat array for each axis")
        return [None if array is None else _column(array.ravel()) for array in arrays], True
    array = _array(positions)
    if array.ndim < 2:
        array = array.reshape(-1, dimensions if dimensions and array.size in (0, dimensions) else 1)
    if array.ndim > 2 or array.shape[1] == 0:
        raise bad_value(f"`positions` has shape {array.shape}; {_FORMS}")
    return [_column(column) for column in array.T], False


def origin_of(column: np.ndarray) -> Any:
    """The smallest position, in the column's own type."""
    known = column[~np.isnan(column)]
    if len(known) == 0:
        raise bad_value("`positions` is empty, or missing (NaN) throughout; pass the position of each sample")
    return known.min()


def offsets(column: np.ndarray, origin: Any) -> np.ndarray:
    """The origin goes before anything is rounded: dates and Unix times have few digits to spare."""
    if (column.dtype.kind == "M") != isinstance(origin, np.datetime64):
        wanted = "dates" if isinstance(origin, np.datetime64) else "numbers"
        raise bad_type(f"`positions` has dtype {column.dtype}, but the samples were placed by {wanted}; pass {wanted}")
    if column.dtype.kind == "M":
        # In one unit, dates 292 years apart overflow nanoseconds, and so does any date past 2262.
        (seconds, parts), (first, part) = _seconds_and_nanoseconds(column), _seconds_and_nanoseconds(origin)
        return ((seconds - first) / _SECOND * 1e9 + (parts - part)) / 1e9
    rounded = (column.astype(np.result_type(column, float)) - origin).astype(float)
    if column.dtype.kind == "i":  # exact, unless the difference overflows
        return np.where(np.abs(rounded) < 2.0**62, column - origin, rounded)
    return rounded


def _seconds_and_nanoseconds(dates: Any) -> tuple[Any, Any]:
    seconds = dates.astype("M8[s]")
    return seconds, (dates - seconds) / np.timedelta64(1, "ns")


def spread_out(axes: list[np.ndarray], is_grid: bool) -> tuple[np.ndarray, tuple[int, ...]]:
    """The coordinates of every point, of shape (d, points), and the shape in which the user holds the points."""
    if not is_grid:
        return np.array(axes), (len(axes[0]),)
    layout = tuple(len(axis) for axis in axes)
    size = float(np.prod(layout, dtype=float))
    memory.require(
        (16 * len(axes) + 32) * size,
        f"the grid of shape {layout} that a tuple of `positions` spans",
        "for a list of points pass numpy.column_stack of the arrays",
    )
    return np.array(np.meshgrid(*axes, indexing="ij", copy=False)).reshape(len(axes), -1), layout


@dataclass(frozen=True, eq=False)
class Placement:
    """A coordinate is (position − origin)·rate. `sides` has the length of each axis that counts from 0 at its `fs`."""

    origins: tuple[Any, ...]
    rates: np.ndarray
    sides: tuple[int | None, ...]
    snapshot_axis: int | None

    @classmethod
    def of_grid(cls, shape: tuple[int, ...], rates: np.ndarray, snapshot_axis: int | None) -> "Placement":
        return cls((0,) * len(shape), rates, shape, snapshot_axis)

    def locate(self, positions: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """Coordinates of shape (d, points), NaN where a position is; and the shape that an answer takes."""
        columns, is_grid = read_columns(positions, len(self.origins))
        if len(columns) != len(self.origins):
            raise bad_value(
                f"`positions` has {len(columns)} coordinate(s) per point and the signal {len(self.origins)}; "
                f"pass shape (k, {len(self.origins)}), or a tuple with an array for each axis"
            )
        axes = []
        for axis, (column, side) in enumerate(zip(columns, self.sides, strict=True)):
            if column is not None:
                axes.append(offsets(column, self.origins[axis]) * self.rates[axis])
            elif side is not None:
                axes.append(np.arange(float(side)))
            else:
                raise bad_value(f"`positions` is None for axis {axis}, which is not an even one; pass an array")
        return spread_out(axes, is_grid)

    def arranged(self, columns: np.ndarray, layout: tuple[int, ...]) -> np.ndarray:
        """Values of shape (points, snapshots) in `layout`, with the snapshots where `x` has them."""
        if self.snapshot_axis is None:
            return columns.reshape(layout)
        axis = self.snapshot_axis if self.snapshot_axis < len(layout) else -1
        return np.moveaxis(columns.reshape(*layout, columns.shape[1]), -1, axis)
