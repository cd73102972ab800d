"""Samples that are wild: far beyond a robust scale, and abruptly so.

A ring-down is far beyond that scale too, but it fades into its neighbours, and a glitch or a burst does not.
"""

import math

import numpy as np
from scipy.special import stdtrit

from mdfs_admm._noise.model import Term

# The chance that a record of Gaussian noise loses a sample.
_FALSE_ALARM = 1e-5
# Fewer numbers than this give no scale to speak of.
FEWEST = 24
# A median is worth this share of its sample, beside a mean square.
_EFFICIENCY = 0.37
# A scale comes from about this many entries at most.
_SCALE_FROM = 20_000
# Wild samples this near each other are one run. On each side it is judged against the mean square of this many
# samples, and against the median of that many.
_LINK, _FLANK, _STRETCH = 4, 12, 64
# In and beside a burst, samples beyond this many deviations belong to it.
_IN_BURST = 2.5
# From this many snapshots on, each sensor and each snapshot has a scale of its own.
MANY_SNAPSHOTS = 8


def wild_limit(count: int, real: bool) -> float:
    """In RMS deviations. The scale is estimated, so the tails are Student's."""
    chance, freedom = _FALSE_ALARM / count, _EFFICIENCY * min(count, _SCALE_FROM)
    return -float(stdtrit(freedom, chance / 2)) if real else math.sqrt(freedom * (chance ** (-1 / freedom) - 1))


def _thinned(values: np.ndarray) -> np.ndarray:
    if len(values) <= _SCALE_FROM:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_SCALE_FROM)]


def _deviation(sizes: np.ndarray, real: bool, axis: int | None = None) -> np.ndarray:
    """The RMS of Gaussian noise that has this median size."""
    return np.median(sizes, axis=axis, keepdims=True) / (0.6745 if real else math.sqrt(math.log(2)))


def centre_of(values: np.ndarray) -> np.ndarray:
    """The median of each column."""
    some = _thinned(values)
    return np.median(some.real, axis=0) + (1j * np.median(some.imag, axis=0) if np.iscomplexobj(values) else 0)


def _robust_scale(sizes: np.ndarray, real: bool, least: float) -> float:
    """Coarsely quantised noise has a median of zero, so no scale is below half of the values' own step."""
    some = np.sort(_thinned(sizes))
    scale = float(_deviation(some, real)[0])
    steps = np.diff(some)
    if np.count_nonzero(steps) < len(some) / 4 and steps.any():
        scale = max(scale, float(steps[steps > 0].min()) / 2)
    return max(scale, least, 1e-150)


def _flank_level(sizes: np.ndarray, limit: float) -> float:
    """The mean square beside a run, nearest first. Other wild samples do not raise it, nor does a lull lower it."""
    flank = sizes[:_FLANK]
    return max(float(np.mean(flank[flank <= limit] ** 2)), float(np.median(sizes[:_STRETCH])) ** 2 / math.log(2))


def _wild_runs(sizes: np.ndarray, limit: float) -> list[np.ndarray]:
    places = np.flatnonzero(sizes > limit)
    return np.split(places, 1 + np.flatnonzero(np.diff(places) > _LINK)) if len(places) else []


def _abrupt(sizes: np.ndarray, limit: float) -> np.ndarray:
    """`sizes` is a sequence in RMS deviations."""
    flagged = np.zeros(len(sizes), bool)
    for run in _wild_runs(sizes, limit):
        start, stop, is_burst = run[0], run[-1] + 1, len(run) > 2
        sides = (sizes[:start][::-1], run[:3]), (sizes[stop:], run[-3:])
        flanks = [(_flank_level(side, limit), sizes[end]) for side, end in sides if len(side)]
        # A ring-down is at its steepest where the record starts.
        needed = limit * (0.7 if is_burst else 1.0) * (3 if start == 0 else 1)
        if all(np.mean(end**2) > needed**2 * level for level, end in flanks):
            reach = slice(max(0, start - _LINK), stop + _LINK) if is_burst else run
            flagged[reach] |= sizes[reach] > _IN_BURST
            flagged[start:stop] |= is_burst and 2 * len(run) > stop - start + _LINK
    return flagged


def _spikes(series: np.ndarray, times: np.ndarray, real: bool, limit: float, least: float) -> np.ndarray:
    """Against the median of five neighbours, which follows a drift or a step that a spike would hide in."""
    jumps = np.abs(np.diff(series))
    scale = _robust_scale(jumps, real, least)
    near = np.flatnonzero(jumps > limit * scale / 2)
    sizes = np.minimum(np.r_[jumps[0], jumps], np.r_[jumps, jumps[-1]]) / scale
    places = np.unique(np.r_[near, near + 1])
    windows = series[np.clip(places - 2, 0, len(series) - 5)[:, None] + np.arange(5)]
    medians = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
    sizes[places] = np.abs(series[places] - medians) / scale
    if times[-1] - times[0] >= len(times):  # across a gap, a drift goes farther
        reaches = np.r_[times[1:], times[-1] + 1] - np.r_[times[0] - 1, times[:-1]]
        sizes /= np.sqrt(reaches / 2)
    return _abrupt(sizes, limit)


def find_outliers(residual: np.ndarray, real: bool, least: float, times: np.ndarray | None = None) -> np.ndarray:
    """`residual` has a column per snapshot, and neighbours in adjacent rows. No scale is below `least`.

    `times` are the rows' indices, if they are those of one series on a grid.
    """
    count, snapshots = residual.shape
    if residual.size < FEWEST:
        return np.zeros(residual.shape, bool)
    residual = residual.real if real else residual
    sizes = np.abs(residual)
    limit = wild_limit(residual.size, real)
    if snapshots >= MANY_SNAPSHOTS:
        scales = np.maximum(_deviation(sizes, real, 1), _deviation(sizes, real, 0))
        return sizes > limit * np.maximum(scales, _robust_scale(sizes.ravel(), real, least))
    if count < FEWEST:
        return sizes > limit * _robust_scale(sizes.ravel(), real, least)
    flagged = np.zeros(residual.shape, bool)
    for column, (values, own) in enumerate(zip(residual.T, sizes.T, strict=True)):
        flagged[:, column] = _abrupt(own / _robust_scale(own, real, least), limit)
        if times is not None:
            flagged[:, column] |= _spikes(values, times, real, limit, least)
    return flagged


class Outliers(Term):
    """Each has its own square for a variance. A run of them is paid for once.

    Snapshots share their weights. So among many rows an outlier takes its whole row, and else it is filled in.
    """

    def __init__(self, flags: np.ndarray, values: np.ndarray, residual: np.ndarray, real: bool) -> None:
        touched, squares = np.asarray(flags.any(axis=1)), residual.real**2 + residual.imag**2
        has_rows = 8 * np.count_nonzero(touched) <= len(touched) > flags.shape[1]
        lost = touched if has_rows else np.asarray(flags.all(axis=1))
        excluded, patched = flags | lost[:, None], flags & ~lost[:, None]
        self.flags, self.excluded = flags, int(np.count_nonzero(excluded))
        self.weights = 1.0 - lost if lost.any() else None
        self.patch = residual * patched if patched.any() else None
        parts, typical = 2 - real, float(np.median(_thinned(squares.ravel()))) + 1e-300
        squares[1:][flags[1:] & (values[1:] == values[:-1])] = typical / 20  # a value that is stuck is no surprise
        self.own_misfit = (
            parts
            / 2
            * float(
                np.sum(np.log(np.where(flags, squares + 1e-300, np.maximum(squares, typical))[excluded] / parts) + 1)
            )
        )
        runs = np.count_nonzero(flags[0]) + np.count_nonzero(flags[1:] & ~flags[:-1])
        self.penalty = runs * math.log(flags.size) - math.lgamma(runs + 1) + flags.sum() - math.log(_FALSE_ALARM)
