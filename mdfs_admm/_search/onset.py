"""The quiet lead-in of a series whose signal starts late, as an instrument records it before its trigger.

Lines hold over the whole record, so it takes a crowd of them that cancel to stay quiet there.
"""

import numpy as np
from scipy.special import chdtri

from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._noise.outliers import centre_of
from mdfs_admm._search.finding import Finding, lines_signal

# The fewest samples of a lead-in, whose variance must show; and those that follow it, within which the signal rises.
_FEWEST, _RISE = 3, 32
# The signal has at least this many times the lead-in's variance, and noise is as quiet only with this chance.
_LOUDER, _CHANCE = 4.0, 0.01


def _contrast(count: int) -> float:
    return max(_LOUDER, count / float(chdtri(count - 1, 1 - _CHANCE)))


def _spreads(series: np.ndarray) -> np.ndarray:
    """The variance of the first 1, 2, ... rows, summed over the columns."""
    shifted, counts = series - series[0], np.arange(1, len(series) + 1)[:, None]
    squares, means = np.cumsum(np.abs(shifted) ** 2, axis=0) / counts, np.cumsum(shifted, axis=0) / counts
    return np.maximum((squares - np.abs(means) ** 2).sum(axis=1), 0)


def _quiet_count(series: np.ndarray, least: float) -> int:
    """The rows before the likeliest change of variance ahead of the signal's rise; 0 unless they are quiet."""
    sizes = np.abs(series - series[0]).max(axis=1)
    head = series[: np.argmax(sizes >= sizes.max() / 2) + _RISE]
    counts = np.arange(_FEWEST, len(head) - _RISE + 1)
    if len(counts) == 0:
        return 0
    least = max(least**2, 1e-300)
    before, after = _spreads(head)[counts - 1] + least, _spreads(head[::-1])[::-1][counts] + least
    best = np.argmin(counts * np.log(before) + (len(head) - counts) * np.log(after))
    count = int(counts[best])
    following, width = series[count : count + _RISE], min(count, _RISE)
    # A slow wave is as quiet over so few samples anywhere, a spike or a jump is loud only once, and a swell is gradual.
    windows = following[: _RISE // width * width].reshape(-1, width, series.shape[1]).var(axis=1).sum(axis=1)
    squares = (np.abs(following - centre_of(following)) ** 2).sum(axis=1)
    quiet = max(before[best], series[count - width : count].var(axis=0).sum())
    return count if min(np.median(windows), 4 * np.median(squares)) > _contrast(count) * quiet else 0


class Onset:
    """Of a 1-D series; other data have none. Samples are counted from the earliest."""

    def __init__(self, problem: Problem, real: bool) -> None:
        self._problem, self._real, sampling = problem, real, problem.sampling
        self._times, self._order = np.zeros(0), np.zeros(0, np.intp)
        if len(problem.shape) == 1 and not isinstance(sampling, Matrix) and sampling.weights is None:
            self._times = sampling.indices if isinstance(sampling, Picks) else sampling.coordinates[0]
            self._order = np.argsort(self._times, kind="stable")

    def rows(self, count: int) -> np.ndarray:
        return self._order[:count]

    def lead_in(self, outliers: np.ndarray, least: float) -> int:
        """How many samples are quiet, the outliers apart. No deviation is below `least`."""
        kept = self._order[~outliers[self._order].any(axis=1)] if outliers.any() else self._order
        if len(kept) < _FEWEST + _RISE:
            return 0
        values = self._problem.values.real if self._real else self._problem.values
        count = _quiet_count(values.take(kept, axis=0), least)
        return int(np.count_nonzero(self._times < self._times[kept[count]])) if count else 0

    def is_proven(self, count: int, finding: Finding, outliers: np.ndarray, variance: float) -> bool:
        """By lines fitted without the lead-in: they are most of what follows it, and would stand far out in it."""
        sampling, values, rows = self._problem.sampling, self._problem.values, self.rows(count + _RISE)
        before, after = (own[~outliers[own].any(axis=1)] for own in (rows[:count], rows[count:]))
        if min(len(before), len(after)) < _FEWEST:
            return False
        lines = finding.beyond_trend
        signal = sampling.apply(lines_signal(sampling, finding.model[lines], finding.amplitudes[lines], self._real))
        residual = values[after] - sampling.apply(finding.signal)[after]
        quiet = max(variance, float(values[before].var(axis=0).mean()))
        is_explained = 2 * residual.var(axis=0).sum() < values[after].var(axis=0).sum()
        loudness = np.minimum(np.abs(signal[before] - signal[before].mean(axis=0)), 1e100) ** 2
        return bool(is_explained and loudness.mean() > _contrast(len(before)) * quiet)

    def past_rise(self, count: int, finding: Finding) -> int:
        """A soft rise is fitted as brief lines beside lasting ones. Then it is added to the lead-in."""
        decays = finding.model.decays[:, 0]
        is_brief = (decays * _RISE > 2) & (decays > 3 * decays.min())
        return count + _RISE if is_brief.any() and count + 3 * _RISE <= len(self._times) else count
