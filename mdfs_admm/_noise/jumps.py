"""Jumps of a series' level: outliers among its differences, from which it does not come back.

A floor stands for a jump only roughly, and a row of decaying lines can fit an early one better than a floor does.
"""

from collections.abc import Iterator

import numpy as np

from mdfs_admm._noise.outliers import flank_level, robust_scale, wild_limit, wild_runs

# A jump takes at most this many samples, and has half as many on each side.
_LONGEST = 24
# Means of four samples show a jump that is small or soft.
_SMOOTHERS = np.ones(1), np.convolve(np.ones(4), np.ones(4)) / 16


def _changes(values: np.ndarray, times: np.ndarray, real: bool, limit: float, least: float) -> Iterator[range]:
    """The differences that make up each jump."""
    count, steps = len(values), np.abs(np.diff(values))
    sizes = steps / robust_scale(steps, real, least)
    for start, stop in ((run[0], run[-1] + 1) for run in wild_runs(sizes, limit)):
        is_brief = start >= _LONGEST // 2 and stop <= min(start + _LONGEST, count - 1 - _LONGEST // 2)
        if not is_brief or times[stop] == times[start]:
            continue
        change = min(abs(values[stop] - values[start]), 2 * abs(values[stop + 1] - values[start - 1]))
        level = max(flank_level(sizes[:start][::-1], np.inf), flank_level(sizes[stop:], np.inf))
        if 2 * change < steps[start:stop].sum() or 2 * sizes[start:stop].max() ** 2 < limit**2 * level:
            continue
        # Across a gap, red noise goes as far as it does elsewhere in that time.
        missing = (times[stop] - times[start]) / (times[-1] - times[0]) * (count - 1) - (stop - start)
        lag = int(np.clip(np.rint(1 + missing), 1, count // 4))
        if change > limit * robust_scale(np.abs(values[lag:] - values[:-lag]), real, least):
            yield range(start, stop)


def find_jumps(series: np.ndarray, times: np.ndarray, real: bool, least: float, most: int) -> tuple[float, ...]:
    """The times between samples at which the level changes; none if there are more than `most` jumps.

    `series` has a column per snapshot, and `times` rise. A jump that takes a few samples has a time for each.
    """
    if len(times) < 2 * _LONGEST:
        return ()
    limit, jumps = wild_limit(series.size, real), np.zeros(len(times) - 1, bool)
    for smoother in _SMOOTHERS:
        reach, known = len(smoother) // 2, jumps.copy()
        for values in series.T:
            smooth = np.convolve(values, smoother, "valid")
            for rows in _changes(smooth, times[reach : len(times) - reach], real, limit, least * smoother.max()):
                own = slice(rows.start + reach, rows.stop + reach)
                # What smoothing has merely spread out is known already.
                if not (known[own].any() and len(rows) < known[own].sum() + len(smoother)):
                    jumps[own] = True
    places = np.flatnonzero(jumps)
    if np.count_nonzero(np.diff(places) > 1) >= most:
        return ()
    return tuple(np.unique((times[places] + times[places + 1]) / 2).tolist())
