"""When to rescale: from the progress made and the cost of a rescaling, never from the clock."""

import math
from collections import deque

from mdfs_admm._core.model.precision import TINY

# The fewest iterations between two rescalings. Dear ones are spaced by this factor times the root of their cost.
_SHORTEST, _SPACING = 6, 2.5
# The scalar penalty gets at least this many iterations to show its speed, which is judged on at most that many.
FIRST, _REMEMBERED = 14, 40
# From a rough point, a metric takes about this many rescalings, and the time of that many scalar iterations.
_RESCALINGS, _ITERATIONS = 5, 60
# Rescaling ends after this many, so that ADMM's proof of convergence holds for the last metric.
MOST_RESCALINGS = 100

# The iterations since the last rescaling, and the latest of their residuals.
Wait = tuple[int, tuple[float, ...]]


class Schedule:
    """`cost` is that of a rescaling in scalar iterations; infinite where there can be none."""

    def __init__(self, cost: float) -> None:
        self._cost, self._patience = cost, 1
        self._left = MOST_RESCALINGS if math.isfinite(cost) else 0
        self._residuals: deque[float] = deque(maxlen=_REMEMBERED)
        self._waited = 0
        self._waits = max(FIRST, cost), max(_SHORTEST, _SPACING * math.sqrt(cost) - 0.5)

    @property
    def wait(self) -> Wait:
        return self._waited, tuple(self._residuals)

    def resume(self, wait: Wait) -> None:
        """Without this, a solve that goes on in short pieces would never come to a rescaling."""
        self._waited, self._residuals = wait[0], deque(wait[1], _REMEMBERED)

    def postpone(self) -> None:
        """After a failure, which may well recur."""
        self._patience *= 2

    def is_due(self, residual: float, excess: float, *, is_scaled: bool) -> bool:
        """Whether going on at the present rate would cost more than rescaling. Called every iteration.

        `excess` is the factor by which the error has yet to fall.
        """
        if not self._left:
            return False
        self._residuals.append(max(residual, TINY))
        self._waited += 1
        if self._waited < self._patience * self._waits[is_scaled]:
            return False
        residuals, half = list(self._residuals), len(self._residuals) // 2
        rate = math.log(min(residuals[:-half]) / min(residuals[-half:])) / half
        remaining = self._cost if is_scaled else _ITERATIONS + _RESCALINGS * self._cost
        if math.log(max(excess, 2.0)) <= rate * remaining:
            return False
        self._left, self._waited = self._left - 1, 0
        self._residuals.clear()
        return True
