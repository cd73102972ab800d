"""Read `positions`: choose each axis's units, and put the samples on a grid where they lie on one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.prior import plain_bands, read_prior
from mdfs_admm._core.input.samples import read_samples, sample_layout
from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.placement import Placement, offsets, origin_of, read_columns, spread_out
from mdfs_admm._core.model.precision import DOUBLE, of_dtype
from mdfs_admm._core.model.prior import ROUNDING, Prior
from mdfs_admm._core.model.samples import Samples, Shape
from mdfs_admm._core.model.sampling import Picks, Points
from mdfs_admm._core.runtime.memory import too_large

# Band-span product: a search of this many bins takes most of the default memory limit.
MOST_BINS = 5e6
# Past this many cycles over the span, doubles hold a phase to worse than a thousandth of a radian.
_MOST_CYCLES = 1e12
# Bins kept free beyond the bands. It also makes a nominal axis so long that its band basis is always compressed.
_MARGIN = 32
# The search of a series looks for lines outside the bands up to its mean rate. So the axis has this many times that.
_ROOM = 2.25
# A lattice serves as the grid while it has at most this many points per position, or is this small anyway.
_SPARSEST, _SMALL_GRID = 16, 256


@dataclass(frozen=True, eq=False)
class _Axis:
    """`coordinates` is (position − origin)·rate, from 0 to at most `length` − 1."""

    coordinates: np.ndarray
    origin: Any
    rate: float
    length: int
    is_uneven: bool = False
    rounding: float = 0.0  # what the last digit of a position does to a sample, relative to it


def _uneven(column: np.ndarray, bands: np.ndarray, axis: int, least_bins: float) -> _Axis:
    """Its rate is at least this many bins."""
    origin = origin_of(column)
    distances = offsets(column, origin)
    span, reach = float(np.nanmax(distances)), float(np.abs(bands).max())
    if span == 0:
        if len(column) == 1:
            return _Axis(distances, origin, max(1.0, 4 * reach), 1)
        raise bad_value(
            f"`positions` are all equal on axis {axis}, so they tell no frequency; pass some that differ, "
            "or leave that axis out"
        )
    if not 1e-300 < span < 1e300:
        raise bad_value(
            f"`positions` span {span:g} on axis {axis}, at the edge of the range of doubles; change the unit"
        )
    if not reach * span <= _MOST_CYCLES:
        raise too_large(
            f"`intervals` reaches {reach:g} on axis {axis}, which makes {reach * span:.3g} cycles over the span of "
            f"`positions`, and the limit is {_MOST_CYCLES:g}; bands are in cycles per unit of position"
        )
    # A power of two, so that neither positions nor frequencies are rounded on the way in or out.
    rate = 2.0 ** math.ceil(math.log2(max(4 * (reach + _MARGIN / span), least_bins / span)))
    last_digit = of_dtype(column.dtype) * float(np.nanmax(np.abs(column))) if column.dtype.kind == "f" else 0.0
    return _Axis(distances * rate, origin, rate, math.ceil(span * rate) + 1, True, math.pi * reach * last_digit)


def _on_lattice(axis: _Axis, column: np.ndarray, bands: np.ndarray, literal: bool) -> _Axis:
    """The axis as an even one with gaps, if it is one and no band is wider than its period."""
    if not axis.is_uneven:
        return axis
    distinct = np.unique(axis.coordinates[~np.isnan(axis.coordinates)])
    gaps = np.diff(distinct)
    if gaps.min() * max(_SPARSEST * len(distinct), _SMALL_GRID) < distinct[-1]:
        return axis
    steps = np.append(0, np.cumsum(np.rint(gaps / gaps.min())))
    scale = steps[-1] / distinct[-1]
    slack = 4 * DOUBLE * steps[-1]
    if not literal and column.dtype.kind != "i":
        # Dates are rounded to their unit, which is the step itself where it is a coarse one.
        last_digit = 1e-9 if column.dtype.kind == "M" else of_dtype(column.dtype) * np.nanmax(np.abs(column))
        slack += min(2 * last_digit * axis.rate * scale, 1e-3)
    rate = float(axis.rate * scale)
    if np.abs(distinct * scale - steps).max() > slack or np.ptp(bands, axis=1).max() > rate * (1 + ROUNDING):
        return axis
    return _Axis(np.rint(axis.coordinates * scale), axis.origin, rate, int(steps[-1]) + 1, False, axis.rounding)


def _even_rates(fs: Any, columns: list[np.ndarray | None]) -> list[float]:
    """`fs` for each axis. It is one value, one per axis, or one per even axis, and only even axes use it."""
    even = [axis for axis, column in enumerate(columns) if column is None]
    given = list(fs) if np.iterable(fs) and not isinstance(fs, str) else [fs]
    if not even:
        if not all(rate is None or (checks.is_number(rate) and rate == 1) for rate in given):
            raise bad_value(
                f"`fs={checks.show(fs)}` has no use beside `positions`, which set the units; "
                "leave it out, and scale the positions"
            )
    elif len(given) not in (1, len(even), len(columns)):
        raise bad_value(f"`fs={checks.show(fs)}` has {len(given)} values; pass one, or one per axis")
    rates = [1.0] * len(columns)
    for number, axis in enumerate(even):
        rates[axis] = checks.number("fs", given[axis if len(given) == len(columns) else number % len(given)])
    return rates


def _layout_of(columns: list[np.ndarray | None], is_grid: bool, shape: Any, own: Shape | None) -> Shape:
    """The shape in which the user holds the points. Even axes take their lengths from `shape`, or else from `own`."""
    lengths = [None if column is None else len(column) for column in (columns if is_grid else columns[:1])]
    given = own if shape is None else checks.grid_shape(shape)
    if shape is None and None not in lengths:
        return tuple(length or 0 for length in lengths)
    if given is None:
        raise bad_value("`shape` is missing, and `positions` has None for an axis; pass the shape of the whole grid")
    if len(given) != len(lengths) or any(length not in (None, n) for length, n in zip(lengths, given, strict=True)):
        name = f"y of shape {given}" if shape is None else f"`shape={given}`"
        raise bad_value(f"`positions` has lengths {tuple(lengths)}, which do not fit {name}; pass one entry per sample")
    return given


def read_places(positions: Any, shape: Any, fs: Any) -> tuple[np.ndarray, Shape]:
    """Points of shape (d, m) in the user's units, each axis from its origin; and the shape in which they are held."""
    columns, is_grid = read_columns(positions)
    layout, rates = _layout_of(columns, is_grid, shape, None), _even_rates(fs, columns)
    axes = [
        np.arange(layout[axis]) / rates[axis] if column is None else offsets(column, origin_of(column))
        for axis, column in enumerate(columns)
    ]
    return spread_out(axes, is_grid)


def _check_count(own: Shape, layout: Shape, Phi: Any, dimensions: int, is_grid: bool) -> None:
    """y covers the points, flat or not; or it lists the values where a mask of the points is True."""
    long = [side for side in own if side > 1]
    if long == [side for side in layout if side > 1] or long == [math.prod(layout)]:
        return
    if len(long) <= 1 and getattr(Phi, "shape", None) == layout and getattr(Phi, "dtype", None) == np.dtype(bool):
        return
    remedy = "pass one position per sample"
    if is_grid and len(layout) > 1 and set(layout) == set(long):
        remedy = "a tuple spans a grid, so for a list of points pass numpy.column_stack of the arrays"
    elif not is_grid and long == [dimensions]:
        remedy = "pass a row per sample and a column per axis"
    elif len(long) > 1:
        remedy = "pass a tuple with an array or None for each axis of y, or `snapshot_axis`"
    what = f"spans a grid of shape {layout}" if is_grid else f"has {layout[0]} entries"
    raise bad_value(f"`positions` {what}, but y has shape {own}; {remedy}")


def _require_bins(prior: Prior, axes: list[_Axis], has_dates: bool) -> None:
    uneven = [axis.is_uneven for axis in axes]
    bins = np.maximum(prior.width * [axis.length - 1 for axis in axes], 1)[:, uneven].prod(axis=1).sum()
    if bins > MOST_BINS:
        raise too_large(
            f"`intervals` and `positions` have a band-span product of {bins:.3g}, and the limit is {MOST_BINS:g}; "
            "narrow the bands, or split the record"
            + (" (dates count in seconds, so bands are in Hz)" if has_dates else "")
        )


def _placed(samples: Samples, axes: list[_Axis], places: np.ndarray, known: np.ndarray, layout: Shape) -> Samples:
    """Turn picks from the user's points into picks from a grid, or into `Points`."""
    picks, shape = samples.sampling, tuple(axis.length for axis in axes)
    assert isinstance(picks, Picks)
    spots = np.full(len(known), -1)
    if any(axis.is_uneven for axis in axes):
        spots[known] = np.arange(np.count_nonzero(known))
        uneven = tuple(axis.is_uneven for axis in axes)
        points = Points(shape, uneven, np.ascontiguousarray(places[:, known]), spots[picks.indices], picks.weights)
        return replace(samples, sampling=points, spots=spots.reshape(layout))
    spots[known] = np.ravel_multi_index(tuple(places[:, known].astype(np.intp)), shape)
    rows = np.argsort(spots[picks.indices], kind="stable")
    return replace(
        samples,
        given=samples.given[rows],
        positions=samples.positions[rows],
        sampling=Picks(shape, spots[picks.indices[rows]], None if picks.weights is None else picks.weights[rows]),
        spots=spots.reshape(layout),
    )


def read_placed(
    y: Any, Phi: Any, intervals: Any, shape: Any, fs: Any, snapshot_axis: Any, positions: Any, literal: bool
) -> tuple[Samples, Prior]:
    own = sample_layout(y, snapshot_axis)
    columns, is_grid = read_columns(positions)
    if not is_grid and len(columns) == math.prod(own) > 1 and np.shape(positions)[0] == 1:  # a row vector
        columns = [np.concatenate([column for column in columns if column is not None])]
    layout = _layout_of(columns, is_grid, shape, own)
    _check_count(own, layout, Phi, len(columns), is_grid)
    rates = _even_rates(fs, columns)
    lengths = layout if is_grid else (max(2, layout[0]),) * len(columns)
    bands = plain_bands(intervals, lengths, [column is not None for column in columns])
    least_bins = _ROOM * layout[0] if len(columns) == 1 and not literal else 0
    free = [
        _Axis(np.arange(float(n)), 0, rates[i], n) if column is None else _uneven(column, bands[i], i, least_bins)
        for i, (column, n) in enumerate(zip(columns, lengths, strict=True))
    ]
    if all(axis.length == 1 for axis in free):
        raise bad_value("`positions` are all equal, so they tell no frequency; pass some that differ")
    axes = [
        axis if column is None else _on_lattice(axis, column, bands[i], literal)
        for i, (axis, column) in enumerate(zip(free, columns, strict=True))
    ]
    even_size = math.prod(axis.length for axis in axes if not axis.is_uneven)
    axes = axes if even_size <= max(_SPARSEST * math.prod(layout), _SMALL_GRID**2) else free
    prior = read_prior(intervals, tuple(axis.length for axis in axes), [axis.rate for axis in axes])
    _require_bins(prior, axes, any(isinstance(axis.origin, np.datetime64) for axis in axes))

    places, _ = spread_out([axis.coordinates for axis in axes], is_grid)
    known = ~np.isnan(places).any(axis=0)
    samples = _placed(read_samples(y, Phi, layout, snapshot_axis, None, known), axes, places, known, layout)
    sides = tuple(axis.length if column is None else None for axis, column in zip(axes, columns, strict=True))
    placement = Placement(tuple(axis.origin for axis in axes), prior.rates, sides, samples.signal_axis)
    return replace(samples, placement=placement, position_rounding=sum(axis.rounding for axis in axes)), prior
