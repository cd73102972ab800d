"""Time spent and time left. It only ever stops work, or keeps it from starting: no step depends on it."""

import functools
import math
import time

import numpy as np

# Work of fewer operations than this takes hundredths of a second, and is not worth a forecast.
_SLIGHT = 1e9
# Work that is forecast to end this long after the limit, as a share of it or in seconds, may still start.
_GRACE = 0.1


@functools.cache
def speed() -> float:
    """Operations per second of a matrix product on this machine."""
    matrix, best = np.ones((256, 256)), math.inf
    for _ in range(4):
        start = time.perf_counter()
        matrix @ np.ones_like(matrix)
        best = min(best, time.perf_counter() - start)
    return 2 * len(matrix) ** 3 / max(best, 1e-6)


class Clock:
    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter()
        self.limit = math.inf if limit is None else limit
        self._is_stopped = False

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._start

    @property
    def expired(self) -> bool:
        return self._is_stopped or self.elapsed >= self.limit

    def affords(self, work: float) -> bool:
        """Whether work that cannot be interrupted, in operations of a matrix product, would end about in time."""
        if work < _SLIGHT or self.limit == math.inf:
            return True
        return self.elapsed + work / speed() <= self.limit + _GRACE * max(self.limit, 1.0)

    def stop(self) -> None:
        """Expire early, because the next piece of work would not end in time."""
        self._is_stopped = True
