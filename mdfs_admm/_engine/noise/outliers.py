"""Samples that are wild: far beyond a robust scale, and abruptly so.

A ring-down is far beyond that scale too, but it fades into its neighbours, and a glitch or a burst does not.
"""

import math

import numpy as np
from scipy.special import stdtrit

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.noise.model import Term
from mdfs_admm._engine.noise.robust import MOST_ENTRIES, noise_level, thinned

# The chance that a record of Gaussian noise loses a sample.
_FALSE_ALARM = 1e-5
# Fewer numbers than this give no scale to speak of.
FEWEST = 24
# A median is worth this share of its sample, beside a mean square.
_EFFICIENCY = 0.37
# Wild samples this near each other are one run. On each side it is judged against the mean square of this many
# samples, and against the median of that many.
_LINK, _FLANK, _STRETCH = 4, 12, 64
# In and beside a burst, samples beyond this many deviations belong to it.
_IN_BURST = 2.5
# From this many snapshots on, each sensor and each snapshot has a scale of its own.
MANY_SNAPSHOTS = 8
# A run of more samples than this is a burst. That many at each of its ends must stand out.
_SPIKE, _EDGE = 2, 3
# The limit falls to this share for a burst. It rises by that factor at the start, where a ring-down is at its steepest.
_FOR_BURST, _AT_START = 0.7, 3
# Values are quantised if under this share of them differ. A spike is judged against the median of so many.
_DISTINCT, _NEIGHBOURS = 0.25, 5
# Outliers take their whole rows if they touch at most this share of them.
_FEW_ROWS = 1 / 8
# A value that is stuck is no surprise: it counts with this share of the typical square.
_STUCK = 0.05


def wild_limit(count: int, real: bool) -> float:
    """In RMS deviations. The scale is estimated, so the tails are Student's."""
    chance, freedom = _FALSE_ALARM / count, _EFFICIENCY * min(count, MOST_ENTRIES)
    return -float(stdtrit(freedom, chance / 2)) if real else math.sqrt(freedom * (chance ** (-1 / freedom) - 1))


def _deviation(sizes: np.ndarray, real: bool, axis: int | None = None) -> np.ndarray:
    return np.sqrt(noise_level(sizes**2, 0.5 if real else 1, axis))


def _robust_scale(sizes: np.ndarray, real: bool, least: float) -> float:
    """Coarsely quantised noise has a median of zero, so no scale is below half of the values' own step."""
    some = np.sort(thinned(sizes))
    scale = float(_deviation(some, real))
    steps = np.diff(some)
    if np.count_nonzero(steps) < _DISTINCT * len(some) and steps.any():
        scale = max(scale, float(steps[steps > 0].min()) / 2)
    return max(scale, least, 1e-150)


def _flank_level(sizes: np.ndarray, limit: float) -> float:
    """The mean square beside a run, nearest first. Other wild samples do not raise it, nor does a lull lower it."""
    flank = sizes[:_FLANK]
    return max(float(np.mean(flank[flank <= limit] ** 2)), float(noise_level(sizes[:_STRETCH] ** 2, 1)))


def _wild_runs(sizes: np.ndarray, limit: float) -> list[np.ndarray]:
    places = np.flatnonzero(sizes > limit)
    return np.split(places, 1 + np.flatnonzero(np.diff(places) > _LINK)) if len(places) else []


def _abrupt(sizes: np.ndarray, limit: float) -> np.ndarray:
    """`sizes` is a sequence in RMS deviations."""
    flagged = np.zeros(len(sizes), bool)
    for run in _wild_runs(sizes, limit):
        start, stop, is_burst = run[0], run[-1] + 1, len(run) > _SPIKE
        sides = (sizes[:start][::-1], run[:_EDGE]), (sizes[stop:], run[-_EDGE:])
        flanks = [(_flank_level(side, limit), sizes[end]) for side, end in sides if len(side)]
        needed = limit * (_FOR_BURST if is_burst else 1.0) * (_AT_START if start == 0 else 1)
        if all(np.mean(end**2) > needed**2 * level for level, end in flanks):
            reach = slice(max(0, start - _LINK), stop + _LINK) if is_burst else run
            flagged[reach] |= sizes[reach] > _IN_BURST
            if is_burst and 2 * len(run) > stop - start + _LINK:  # most of it is wild
                flagged[start:stop] = True
    return flagged


def _spikes(series: np.ndarray, times: np.ndarray, real: bool, limit: float, least: float) -> np.ndarray:
    """Against the median of its neighbours, which follows a drift or a step that a spike would hide in."""
    jumps = np.abs(np.diff(series))
    scale = _robust_scale(jumps, real, least)
    near = np.flatnonzero(jumps > limit * scale / 2)
    sizes = np.minimum(np.r_[jumps[0], jumps], np.r_[jumps, jumps[-1]]) / scale
    places = np.unique(np.r_[near, near + 1])
    firsts = np.clip(places - _NEIGHBOURS // 2, 0, len(series) - _NEIGHBOURS)
    windows = series[firsts[:, None] + np.arange(_NEIGHBOURS)]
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
        scales = np.maximum(_deviation(sizes, real, 1)[:, None], _deviation(sizes, real, 0))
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
        has_rows = len(touched) > flags.shape[1] and np.count_nonzero(touched) <= _FEW_ROWS * len(touched)
        lost = touched if has_rows else np.asarray(flags.all(axis=1))
        excluded, patched = flags | lost[:, None], flags & ~lost[:, None]
        self.flags, self.excluded = flags, int(np.count_nonzero(excluded))
        self.weights = 1.0 - lost if lost.any() else None
        self.patch = residual * patched if patched.any() else None
        parts, typical = 2 - real, float(np.median(thinned(squares.ravel()))) + TINY
        squares[1:][flags[1:] & (values[1:] == values[:-1])] = _STUCK * typical
        variances = np.where(flags, squares + TINY, np.maximum(squares, typical))[excluded]
        self.own_misfit = parts / 2 * float(np.sum(np.log(variances / parts) + 1))
        runs = np.count_nonzero(flags[0]) + np.count_nonzero(flags[1:] & ~flags[:-1])
        self.penalty = runs * math.log(flags.size) - math.lgamma(runs + 1) + flags.sum() - math.log(_FALSE_ALARM)
