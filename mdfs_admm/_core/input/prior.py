"""Read `intervals` into a prior."""

import itertools
import math
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.model.errors import bad_type, bad_value
from mdfs_admm._core.model.prior import ROUNDING, Prior, Union
from mdfs_admm._core.runtime.memory import too_large

# Each box is searched, and lifted, on its own: past this many a single pass takes seconds.
MAX_BOXES = 1024

Band = tuple[float, float]


def union(*boxes: Any) -> Union:
    """List whole boxes as the prior, where several bands per axis would mean every combination of them.

    Parameters
    ----------
    *boxes
        Each is what `intervals` accepts: one band, several, or None for each axis.

    Examples
    --------
    >>> import mdfs_admm
    >>> x = mdfs_admm.synthesize([[0.12, 0.33], [0.64, 0.85]], [2, 1], (8, 8))
    >>> prior = mdfs_admm.union([(0.1, 0.2), (0.3, 0.4)], [(0.6, 0.7), (0.8, 0.9)])
    >>> mdfs_admm.solve(x, None, prior).frequencies.round(4).tolist()
    [[0.12, 0.33], [0.64, 0.85]]
    """
    if not boxes:
        raise bad_value("union() has no box; pass one or more, like union([(0.1, 0.2), (0.3, 0.4)], ...)", "boxes")
    return Union(tuple(inner for box in boxes for inner in (box.boxes if isinstance(box, Union) else [box])))


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_pair(value: Any) -> bool:
    return _is_sequence(value) and len(value) == 2 and all(checks.is_number(end) for end in value)


def count_axes(intervals: Any) -> int | None:
    """The number of axes that `intervals` speaks of, or None where it leaves that open."""
    if isinstance(intervals, Union):
        return count_axes(intervals.boxes[0])
    if _is_pair(intervals):
        return 1
    return len(intervals) if _is_sequence(intervals) else None


def _read_band(band: Any, axis: int, rate: float) -> Band:
    if band is None:
        return 0.0, rate
    if not _is_pair(band):
        raise bad_type(
            f"`intervals` has {checks.show(band)} for axis {axis}; "
            "pass a band (low, high) of real numbers, a list of bands, or None"
        )
    low, high = float(band[0]), float(band[1])
    if not (math.isfinite(low) and math.isfinite(high)):
        raise bad_value(f"`intervals` has ({low}, {high}) for axis {axis}; pass finite ends, or None for no prior")
    if abs(high - low) > rate * (1 + ROUNDING):
        raise bad_value(
            f"`intervals` has ({low:g}, {high:g}) for axis {axis}, which is wider than `fs={rate:g}`; "
            "if the band is in Hz or another unit, pass the sampling rate as `fs`"
        )
    if low - high >= rate * (1 - ROUNDING):
        raise bad_value(
            f"`intervals` has ({low:g}, {high:g}) for axis {axis}, which wraps around to a single frequency; "
            f"pass ({high:g}, {low:g}) for the whole period, or ({low:g}, {low:g}) for that frequency"
        )
    return low, high


def _listed_bands(entry: Any) -> list[Any]:
    several = _is_sequence(entry) and len(entry) > 0 and all(b is None or _is_sequence(b) for b in entry)
    return list(entry) if several else [entry]


def _read_axis(entry: Any, axis: int, length: int, rate: float) -> list[Band]:
    bands = [_read_band(band, axis, rate) for band in _listed_bands(entry)]
    if length == 1:
        low, high = bands[0]
        centre = 0.0 if entry is None else (low + high) / 2
        if low > high:
            centre += rate / 2 if centre < 0 or (high >= 0 and centre < rate / 2) else -rate / 2
        return [(centre, centre)]
    whole = [(low, high) for low, high in bands if high - low >= rate * (1 - ROUNDING)]
    return whole[:1] or list(dict.fromkeys(bands))


def _entries(intervals: Any, shape: tuple[int, ...], is_placed: bool = False) -> list[Any]:
    """One entry of `intervals` for each axis of the grid."""
    if intervals is None:
        return [None] * len(shape)
    if not _is_sequence(intervals):
        raise bad_type(f"`intervals={checks.show(intervals)}` is not a prior; pass one (low, high) per axis, or None")
    entries = [intervals] if _is_pair(intervals) else list(intervals)
    long = sum(side > 1 for side in shape)
    if len(entries) == len(shape):
        return entries
    if len(entries) == long:
        return [entries.pop(0) if side > 1 else None for side in shape]
    remedy = "pass `one entry per axis: (low, high), a list of bands, or None`"
    if long <= 1 and len(entries) > 1:
        remedy = "for several bands on one axis `nest them, intervals=[[band, band]]`"
        if not is_placed:
            remedy += "; for a flattened grid with one band per axis pass `shape`"
    has = f"`positions` has {len(shape)}" if is_placed else f"the grid has shape {shape}"
    raise bad_value(f"`intervals={checks.show(intervals)}` is for {len(entries)} axes, but {has}; {remedy}")


def _boxes(intervals: Any) -> tuple[Any, ...]:
    return intervals.boxes if isinstance(intervals, Union) else (intervals,)


def plain_bands(intervals: Any, shape: tuple[int, ...], placed: list[bool]) -> list[np.ndarray]:
    """For each axis, its bands as rows (low, high) if it is `placed` by positions: there nothing wraps."""
    bands: list[list[Band]] = [[] for _ in shape]
    for box in _boxes(intervals):
        for axis, entry in enumerate(_entries(box, shape, any(placed))):
            for band in _listed_bands(entry) if placed[axis] else []:
                if band is None and shape[axis] > 1:
                    raise bad_value(
                        f"`intervals` has no band for axis {axis}, which has `positions` and so no period; "
                        "pass (low, high) in cycles per unit of position"
                    )
                low, high = _read_band((0, 0) if band is None else band, axis, math.inf)
                if low > high:
                    raise bad_value(
                        f"`intervals` has ({low:g}, {high:g}) for axis {axis}, which has `positions`, "
                        "so that nothing wraps around; pass low ≤ high"
                    )
                bands[axis].append((low, high))
    return [np.reshape(axis, (-1, 2)) for axis in bands]


def read_prior(intervals: Any, shape: tuple[int, ...], fs: Any) -> Prior:
    rates = checks.rates(fs, shape)
    groups = [
        [_read_axis(entry, axis, shape[axis], rates[axis]) for axis, entry in enumerate(_entries(box, shape))]
        for box in _boxes(intervals)
    ]
    count = sum(math.prod(len(bands) for bands in group) for group in groups)
    if count > MAX_BOXES:
        raise too_large(
            f"`intervals` makes {count} boxes and the limit is {MAX_BOXES}; join neighbouring bands into wider "
            "ones`, or list only the combinations that matter with union(...)`"
        )
    ends = np.array(list(dict.fromkeys(box for group in groups for box in itertools.product(*group))))
    return Prior(ends[..., 0], ends[..., 1], rates)
