"""The quiet lead-in of a series whose signal starts late, as an instrument records it before its trigger.

Lines hold over the whole record, so it takes a crowd of them that cancel to stay quiet there.
"""

import numpy as np

from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix
from mdfs_admm._search.finding import Finding, lines_signal

# The fewest samples of a lead-in, whose variance must show, and of the signal that follows it.
_FEWEST, _FEWEST_AFTER = 3, 32
# The variance after the onset is at least this many times that of the lead-in.
_LOUDER = 16.0


def _spreads(series: np.ndarray) -> np.ndarray:
    """The variance of the first 1, 2, ... rows, summed over the columns."""
    shifted, counts = series - series[0], np.arange(1, len(series) + 1)[:, None]
    squares, means = np.cumsum(np.abs(shifted) ** 2, axis=0) / counts, np.cumsum(shifted, axis=0) / counts
    return np.maximum((squares - np.abs(means) ** 2).sum(axis=1), 0)


def quiet_rows(problem: Problem, outliers: np.ndarray, least: float) -> np.ndarray:
    """The rows before the likeliest change of variance ahead of the signal's rise; none unless they are quiet.

    No deviation is below `least`.
    """
    sampling, none = problem.sampling, np.zeros(0, np.intp)
    if len(problem.shape) > 1 or isinstance(sampling, Matrix) or sampling.weights is not None:
        return none
    order = np.argsort(sampling.coordinates[0], kind="stable")
    kept = np.flatnonzero(~outliers[order].any(axis=1))
    if len(kept) < _FEWEST + _FEWEST_AFTER:
        return none
    series = problem.values[order[kept]]
    sizes = np.linalg.norm(series - series[0], axis=1)
    head = series[: np.argmax(sizes >= sizes.max() / 2) + _FEWEST_AFTER]
    counts = np.arange(_FEWEST, len(head) - _FEWEST_AFTER + 1)
    if len(counts) == 0:
        return none
    before, after = _spreads(head)[counts - 1] + least**2, _spreads(head[::-1])[::-1][counts] + least**2
    best = np.argmin(counts * np.log(before + 1e-300) + (len(head) - counts) * np.log(after + 1e-300))
    # A slow wave is as quiet over so few samples anywhere.
    count = counts[best]
    following = series[count : count + max(count, _FEWEST_AFTER)]
    windows = following[: len(following) // count * count].reshape(-1, count, series.shape[1])
    usual = np.median(windows.var(axis=1).sum(axis=1)) if len(windows) else after[best]
    return order[: kept[count]] if usual > _LOUDER * before[best] else none


def is_silent(problem: Problem, rows: np.ndarray, finding: Finding, real: bool, variance: float) -> bool:
    """Whether lines that were fitted without these rows vary far more there than the rows or the noise do."""
    signal = problem.sampling.apply(lines_signal(problem.sampling, finding.model, finding.amplitudes, real))[rows]
    quiet = max(variance, float(problem.values[rows].var(axis=0).mean()))
    return bool(signal.var(axis=0).mean() > _LOUDER * quiet)
