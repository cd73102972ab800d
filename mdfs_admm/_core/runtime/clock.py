"""Time spent and time left. It only ever stops work, or keeps it from starting: no step depends on it."""

import functools
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

# Work of fewer operations than this takes hundredths of a second, and is not worth a forecast.
_SLIGHT = 1e9
# Work that is forecast to end this long after the limit, as a share of it or in seconds, may still start.
_GRACE = 0.07
# The machine's speed is that of the best of so many matrix products of that order. None takes less than a tick.
_REPEATS, _ORDER, _TICK = 4, 256, 1e-6


@functools.cache
def speed() -> float:
    """Operations per second of a matrix product on this machine."""
    left, best = np.ones((_ORDER, _ORDER)), math.inf
    right, product = left.copy(), left.copy()
    for _ in range(_REPEATS):
        start = time.perf_counter()
        np.matmul(left, right, out=product)
        best = min(best, time.perf_counter() - start)
    return 2 * len(left) * product.size / max(best, _TICK)


class Overdue(Exception):
    """Leaves a long piece of work unfinished, because its time is up."""


class Clock:
    """It stands still while a kernel compiles, which would otherwise use up a call's whole limit."""

    _paused = 0.0  # the seconds of all pauses so far

    def __init__(self, limit: float | None = None) -> None:
        self._start = time.perf_counter() - Clock._paused
        self.limit = math.inf if limit is None else limit
        self._is_stopped = False

    @property
    def elapsed(self) -> float:
        # A clock that starts during another thread's pause loses all of that pause.
        return max(time.perf_counter() - Clock._paused - self._start, 0.0)

    @staticmethod
    @contextmanager
    def pause_all() -> Iterator[None]:
        """For the compiler, whose calls nest, and whose lock lets only one thread in."""
        before, start = Clock._paused, time.perf_counter()
        try:
            yield
        finally:
            Clock._paused = before + time.perf_counter() - start

    @property
    def expired(self) -> bool:
        return self._is_stopped or self.elapsed >= self.limit

    def affords(self, work: float) -> bool:
        """Whether work that cannot be interrupted, in operations of a matrix product, would end about in time."""
        return work < _SLIGHT or not self._is_late(work)

    def _is_late(self, work: float) -> bool:
        if self.limit == math.inf:
            return False
        return self.elapsed + (work / speed() if work >= _SLIGHT else 0) > self.limit + _GRACE * max(self.limit, 1.0)

    @contextmanager
    def guarding(self, after: float = 0.0) -> Iterator[None]:
        """Within this, `checkpoint` stops the clock and raises Overdue once the work `after` would end late."""
        token = _guard.set((self, after))
        try:
            yield
        finally:
            _guard.reset(token)

    def reserve(self, seconds: float) -> None:
        """Stop now if ending takes this long, and would be late. A first compilation may have inflated the forecast."""
        if self.elapsed + min(seconds, self.limit / 2) > self.limit + _GRACE * max(self.limit, 1.0):
            self.stop()

    def stop(self) -> None:
        """Expire early, because the next piece of work would not end in time."""
        self._is_stopped = True


_guard: ContextVar[tuple[Clock, float] | None] = ContextVar("guard", default=None)


def checkpoint() -> None:
    """A place where a long search or factor may be abandoned. It does nothing outside `Clock.guarding`."""
    if (guard := _guard.get()) and guard[0]._is_late(guard[1]):
        guard[0].stop()
        raise Overdue
