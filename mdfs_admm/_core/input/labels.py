"""The index of a pandas object and the coordinates of an xarray one, read without importing either."""

from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import warn
from mdfs_admm._core.model.placement import offsets, origin_of, read_columns
from mdfs_admm._core.model.precision import of_dtype
from mdfs_admm._core.runtime.marks import unmarkable

# Labels within this share of a step of an even grid are even: that moves no phase by more than 0.03 rad.
_EVEN = 0.01


def _are_dates(labels: Any) -> bool:
    return labels.dtype.kind in "mM" or any(hasattr(first, "calendar") for first in labels.values.flat[:1])


def _only_counts(labels: Any) -> bool:
    return labels is None or (labels.dtype.kind in "iu" and "units" not in labels.attrs)


def _labels(y: Any) -> list[tuple[str, Any]]:
    """For each axis, how a user reaches its labels, and the labels or None."""
    if hasattr(y, "dims") and hasattr(y, "coords"):
        # An axis whose own labels only count may still have dates along it.
        dated = {label.dims: name for name, label in y.coords.items() if _are_dates(label)}
        names = [dated.get((axis,), axis) if _only_counts(y.coords.get(axis)) else axis for axis in y.dims]
        return [(unmarkable(f"y[{name!r}]"), y.coords.get(name)) for name in names]
    if hasattr(y, "index") and hasattr(y, "axes"):
        return list(zip(("y.index", "y.columns"), y.axes, strict=False))
    return []


def _fault(labels: Any) -> str | None:
    """Why labels do not rise in even steps, and what ignoring them does."""
    if labels is None or len(labels) < 3 or getattr(labels, "nlevels", 1) > 1:
        return None
    try:
        (column,), _ = read_columns((labels,))
        assert column is not None
        distances = offsets(column, origin_of(column))
    except (TypeError, ValueError):  # names, not positions
        return None
    line = np.linspace(distances[0], distances[-1], len(distances))
    rounding = of_dtype(column.dtype) * np.nanmax(np.abs(column)) if column.dtype.kind == "f" else 0.0
    if not np.abs(distances - line).max() <= _EVEN * abs(line[1] - line[0]) + 2 * rounding:
        return "is unevenly spaced, but the samples are taken as even"
    return "falls, but the samples are taken as rising, which mirrors each frequency" if line[1] < line[0] else None


def warn_if_uneven(y: Any, *skipped: int | None) -> None:
    """`positions` would cover all axes but the `skipped` ones, of snapshots or frames."""
    axes = [(name, _fault(labels)) for axis, (name, labels) in enumerate(_labels(y)) if axis not in skipped]
    if faults := [f"{name} {fault}" for name, fault in axes if fault]:
        names = [name if fault else "None" for name, fault in axes]
        value = names[0] if len(names) == 1 else f"({', '.join(names)})"
        warn(UserWarning(f"{faults[0]}; pass `positions={value}`, or y.values to ignore the labels"))


def warn_if_time_is_uneven(y: Any, axis: int) -> None:
    """For the axis along which `track` steps, where no `positions` can help."""
    for name, labels in _labels(y)[axis : axis + 1]:
        if _fault(labels):
            fault = f"{name} does not rise in even steps, but track takes it so, and its times and rates will be wrong"
            remedy = "sort y and reindex it evenly, with NaN in the gaps, or pass y.values to ignore the labels"
            warn(UserWarning(f"{fault}; {remedy}"))
