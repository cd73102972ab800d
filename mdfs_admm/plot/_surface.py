"""The norm of a trigonometric polynomial over a view: the periodogram, the dual and MUSIC are each one."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.tones import correlate_at
from mdfs_admm._core.spectrum.nufft import RegularSums
from mdfs_admm.plot._view import PlotView

# Points per bin for a smooth lobe, and per axis for a smooth picture, by the number of axes drawn.
_PER_BIN = 8
_SMOOTH = {1: 2000, 2: 300}
_SMOOTH_BEYOND = 100
# Points in all: about a second, and a few hundred megabytes. A large grid still gets one per bin.
_MOST_POINTS = 3e6
# Marks that join the even points of an axis: at most this share of them, and this many.
_MARK_SHARE, _MOST_MARKS = 0.25, 100
# A series longer than this is transformed faster as samples at places. There a mark costs a term per sample, and
# all of them at most this many.
_LONG, _MOST_TERMS = 50_000, 4e6


@dataclass(frozen=True, eq=False)
class Surface:
    """`values` on the tensor grid of `nodes`, which are in the user's units."""

    nodes: list[np.ndarray]
    values: np.ndarray

    def projected(self, axes: tuple[int, ...]) -> np.ndarray:
        """The largest value along the other axes, NaN aside."""
        return np.fmax.reduce(self.values, axis=tuple(set(range(len(self.nodes))) - set(axes)))

    def rms(self, axes: tuple[int, ...]) -> np.ndarray:
        """The root mean square along the other axes."""
        others, unit = tuple(set(range(len(self.nodes))) - set(axes)), self.values.max() or 1.0
        return unit * np.sqrt(np.mean((self.values / unit) ** 2, axis=others))

    def in_prior(self, view: PlotView) -> "Surface":
        """With NaN outside the prior. A band that holds no node keeps the nearest one."""
        prior, inside = view.prior, np.zeros(self.values.shape, bool)
        for centre, width in zip(prior.centre, prior.width, strict=True):
            near = []
            for axis, nodes in enumerate(self.nodes):
                offsets = nodes / prior.rates[axis] - centre[axis]
                distances = np.abs(offsets if view.uneven[axis] else wrap(offsets))
                near.append(
                    distances
                    <= max(width[axis] / 2 + (0 if view.uneven[axis] else 1e-12), distances.min()) * (1 + 1e-9)
                )
            inside |= functools.reduce(np.logical_and.outer, near)
        return Surface(self.nodes, np.where(inside, self.values, np.nan))


def _counts(view: PlotView, shape: tuple[int, ...], channels: int, most: float) -> list[int]:
    bins = (view.stop - view.start) / view.prior.rates * np.array(shape)
    wanted = np.where(bins > 0, np.maximum(_PER_BIN * bins, _SMOOTH.get(len(view.drawn), _SMOOTH_BEYOND)), 1)
    excess = max(1.0, wanted.prod() * math.sqrt(channels) / most) ** (1 / len(view.drawn))
    return [math.ceil(count) for count in np.maximum(wanted / excess, bins + 1)]


def _marks(view: PlotView, frequencies: np.ndarray, axis: int, count: int) -> np.ndarray:
    """The prior's edges and the lines: even points would miss a known frequency, or the top of a sharp peak."""
    placed = view.place(np.vstack([view.prior.low, view.prior.high, frequencies]))[:, axis]
    distinct = list(dict.fromkeys(placed[(view.start[axis] < placed) & (placed < view.stop[axis])]))
    return np.array(distinct[: min(_MOST_MARKS, max(2, int(_MARK_SHARE * count)))])


def _transform(values: np.ndarray, axis: int, even: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Σ values[k] exp(−2πi f k) along one axis, at the even points and then at the marks."""
    from scipy.signal import zoom_fft

    if len(even) == 1:
        parts, marks = [], even
    else:
        parts = [zoom_fft(values, [even[0], even[-1]], len(even), fs=1, endpoint=True, axis=axis)]
    steps = np.arange(values.shape[axis])
    for mark in marks:
        parts.append(np.expand_dims(np.tensordot(values, np.exp(-2j * np.pi * mark * steps), (axis, 0)), axis))
    return np.concatenate(parts, axis)


def _grid_power(columns: np.ndarray, shape: tuple[int, ...], even: list, marks: list) -> np.ndarray:
    power = np.zeros([len(own) + len(extra) for own, extra in zip(even, marks, strict=True)])
    for column in columns.T:
        values = column.reshape(shape)
        # The axes that shrink most go first, which keeps the arrays on the way small.
        for axis in np.argsort(np.array(power.shape) / shape).tolist():
            values = _transform(values, axis, even[axis], marks[axis])
        power += np.abs(values) ** 2
    return power


def _scattered_power(columns: np.ndarray, places: np.ndarray, even: list, marks: list) -> np.ndarray:
    """At most one axis has marks, and then each of the others has one point."""
    starts, counts = np.array([own[0] for own in even]), [len(own) for own in even]
    sums = RegularSums(places, starts, [np.ptp(own) / max(1, len(own) - 1) for own in even], counts)
    power = sum((np.abs(sums(column[:, None])[..., 0]) ** 2 for column in columns.T), np.zeros(counts))
    for axis in np.flatnonzero([len(own) for own in marks]):
        points = np.where(np.arange(len(even)) == axis, marks[axis][:, None], starts)
        extra = (np.abs(correlate_at(columns, points, places)) ** 2).sum(axis=1)
        power = np.append(power, extra).reshape([-1 if own == axis else 1 for own in range(len(even))])
    return power


def evaluate(
    coefficients: np.ndarray,
    shape: tuple[int, ...],
    view: PlotView,
    frequencies: np.ndarray,
    places: np.ndarray | None = None,
    share: float = 1.0,
) -> Surface:
    """‖a(f)ᴴ C‖ on a grid that passes through `frequencies`, where that is cheap.

    C has a column per channel, and a row for each point of the grid or for each of the `places`. A picture of many
    such surfaces gives each a `share` of the work.
    """
    counts, rates = _counts(view, shape, coefficients.shape[1], share * _MOST_POINTS), view.prior.rates
    even = [np.linspace(*ends) for ends in zip(view.start, view.stop, counts, strict=True)]
    marks = [_marks(view, frequencies, axis, count) for axis, count in enumerate(counts)]
    if places is None and _LONG < max(shape) == len(coefficients):
        places = np.indices(shape, float).reshape(len(shape), -1)
    if places is not None:
        marks = [own[: int(_MOST_TERMS / len(coefficients)) if len(view.drawn) == 1 else 0] for own in marks]
    # Squares of the user's units could overflow.
    unit = float(np.abs(coefficients).max(initial=0)) or 1.0
    cycles = [[own / rate for own, rate in zip(part, rates, strict=True)] for part in (even, marks)]
    if places is None:
        power = _grid_power(coefficients / unit, shape, *cycles)
    else:
        power = _scattered_power(coefficients / unit, places, *cycles)
    nodes, order = zip(*(np.unique(np.append(*both), True) for both in zip(even, marks, strict=True)), strict=True)
    return Surface(list(nodes), unit * np.sqrt(power[np.ix_(*order)]))
