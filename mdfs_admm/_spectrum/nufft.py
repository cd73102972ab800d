"""Σ_j v_j exp(−2πi f·t_j) on a regular grid of frequencies, by FINUFFT where it is installed."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfs_admm._model.precision import DOUBLE
from mdfs_admm._model.prior import wrap
from mdfs_admm._spectrum.gridding import Gridding

# The best that FINUFFT offers in doubles, and the most axes that it takes.
FINEST = 1e-14
_MOST_AXES = 3
# An axis with no more frequencies than this is cheaper as that many transforms without it.
_FEW = 4


@functools.cache
def _finufft() -> Any:
    """Slow to import, and only uneven positions need it. Some platforms have no wheel, or one that does not load."""
    try:
        import finufft
    except (ImportError, OSError):
        return None
    return finufft


def _plan(modes: tuple[int, ...], turns: list[np.ndarray], accuracy: float) -> Any:
    # A phase is rounded in proportion to the number of frequencies, and FINUFFT refuses to promise more.
    accuracy = max(accuracy, FINEST, 2 * DOUBLE * max(modes))
    if _finufft() is None:
        return Gridding(modes, turns, accuracy)
    plan = _finufft().Plan(1, modes, eps=accuracy, isign=-1, nthreads=1)
    plan.setpts(*(2 * math.pi * axis for axis in turns))
    return plan


class RegularSums:
    """The transform for fixed `times`, of shape (d, m), at the frequencies start + k·step with k < count on each axis.

    Call it with values of shape (m, columns) for sums of shape (*count, columns). Their error is about `accuracy`
    times the norm of the values. One object serves one thread.
    """

    def __init__(
        self,
        times: Sequence[np.ndarray] | np.ndarray,
        start: Sequence[float] | np.ndarray,
        step: Sequence[float] | np.ndarray,
        count: Sequence[int] | np.ndarray,
        accuracy: float = 1e-9,
    ) -> None:
        self._count = [int(side) for side in count]
        longest = sorted(range(len(self._count)), key=lambda axis: -self._count[axis])[:_MOST_AXES]
        self._fast = sorted(axis for axis in longest if self._count[axis] > _FEW)
        self._slow = [axis for axis in range(len(self._count)) if axis not in self._fast]
        self._turns = [wrap(step[axis] * times[axis]) for axis in range(len(self._count))]
        # FINUFFT numbers its frequencies from the middle of each axis.
        middles = [
            start[axis] + step[axis] * (side // 2) * (axis in self._fast) for axis, side in enumerate(self._count)
        ]
        self._shift = np.exp(-2j * np.pi * sum(wrap(middle * t) for middle, t in zip(middles, times, strict=True)))
        self._plan: Any = None
        if self._fast:
            modes = tuple(self._count[axis] for axis in self._fast)
            self._plan = _plan(modes, [self._turns[axis] for axis in self._fast], accuracy)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = np.empty((values.shape[1], *self._count), complex)
        slow_first = result.transpose(0, *(1 + axis for axis in self._slow + self._fast))
        for index in np.ndindex(*(self._count[axis] for axis in self._slow)):
            shift = self._shift
            if any(index):
                turns = sum(k * self._turns[axis] for k, axis in zip(index, self._slow, strict=True))
                shift = shift * np.exp(-2j * np.pi * turns)
            for column in range(values.shape[1]):
                shifted = shift * values[:, column]
                slow_first[column, *index] = self._plan.execute(shifted) if self._fast else shifted.sum()
        return np.moveaxis(result, 0, -1)
