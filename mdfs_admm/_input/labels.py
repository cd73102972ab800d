"""The index of a pandas object and the coordinates of an xarray one, read without importing either."""

from typing import Any

import numpy as np

from mdfs_admm._model.errors import warn
from mdfs_admm._model.placement import offsets, origin_of, read_columns
from mdfs_admm._model.precision import of_dtype
from mdfs_admm._runtime.marks import unmarkable

# Labels within this share of a step of an even grid are even: that moves no phase by more than 0.03 rad.
_EVEN = 0.01


def _labels(y: Any) -> list[tuple[str, Any]]:
    """For each axis, how a user reaches its labels, and the labels or None."""
    if hasattr(y, "dims") and hasattr(y, "coords"):
        # An axis without labels of its own may still have dates along it.
        dated = {label.dims: name for name, label in y.coords.items() if label.dtype.kind in "mM"}
        names = [axis if axis in y.coords else dated.get((axis,), axis) for axis in y.dims]
        return [(unmarkable(f"y[{name!r}]"), y.coords.get(name)) for name in names]
    if hasattr(y, "index") and hasattr(y, "axes"):
        return list(zip(("y.index", "y.columns"), y.axes, strict=False))
    return []


def _is_uneven(labels: Any) -> bool:
    if labels is None or len(labels) < 3 or getattr(labels, "nlevels", 1) > 1:
        return False
    try:
        (column,), _ = read_columns((labels,))
        assert column is not None
        distances = offsets(column, origin_of(column))
    except (TypeError, ValueError):  # names, not positions
        return False
    line = np.linspace(distances[0], distances[-1], len(distances))
    rounding = of_dtype(column.dtype) * np.nanmax(np.abs(column)) if column.dtype.kind == "f" else 0.0
    return not np.abs(distances - line).max() <= _EVEN * abs(line[1] - line[0]) + 2 * rounding


def warn_if_uneven(y: Any, snapshot_axis: int | None) -> None:
    axes = [pair for axis, pair in enumerate(_labels(y)) if axis != snapshot_axis]
    names = [name if _is_uneven(labels) else "None" for name, labels in axes]
    if uneven := [name for name in names if name != "None"]:
        value = names[0] if len(names) == 1 else f"({', '.join(names)})"
        warn(
            UserWarning(
                f"{uneven[0]} is unevenly spaced, but the samples are taken as even; pass `positions={value}`, "
                "or y.values if they are even"
            )
        )
