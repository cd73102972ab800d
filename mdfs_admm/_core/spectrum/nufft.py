"""Σ_j v_j exp(−2πi f·t_j) on a regular grid of frequencies, by FINUFFT where it is installed."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfs_admm._core.model.precision import DOUBLE
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.spectrum.gridding import Gridding

# The best that FINUFFT offers in doubles, and the most axes that it takes.
FINEST = 1e-14
_MOST_AXES = 3
# An axis with no more frequencies than this is cheaper as that many transforms without it.
_FEW = 4
# Transforms beat products of matrices from this many atoms, doubled for each axis, on axes of at least this length.
_ATOMS_FROM, _SHORTEST = 100, 16
# For correlations with a residual, whose errors shrink with it.
_COARSE = {"eps": 1e-8, "upsampfac": 1.25}


@functools.cache
def _finufft() -> Any:
    """Slow to import, and seldom needed. Some platforms have no wheel, or one that does not load."""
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
            start[axis] + step[axis] * (side // 2 if axis in self._fast else 0) for axis, side in enumerate(self._count)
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


class SteadyAtoms:
    """Sums and correlations of many steady atoms on a whole grid, with phases that refer to its middle."""

    def __init__(self, frequencies: np.ndarray, shape: tuple[int, ...]) -> None:
        self._shape, self._angles = shape, np.ascontiguousarray(2 * math.pi * wrap(frequencies).T)
        halves = np.array([length // 2 - (length - 1) / 2 for length in shape])  # FINUFFT counts from a whole sample
        self._phases = np.exp(2j * math.pi * (frequencies @ halves))[:, None]

    @staticmethod
    def are_quicker(count: int, shape: tuple[int, ...]) -> bool:
        """Than products of matrices, for this many atoms."""
        is_possible = len(shape) <= _MOST_AXES and min(shape) >= _SHORTEST
        return is_possible and count >= _ATOMS_FROM * 2 ** len(shape) and _finufft() is not None

    def _transformed(self, kind: int, rows: np.ndarray, **options: float) -> np.ndarray:
        plan = _finufft().Plan(kind, self._shape, len(rows), isign=1 if kind == 1 else -1, nthreads=1, **options)
        plan.setpts(*self._angles)
        return np.asarray(plan.execute(np.ascontiguousarray(rows, complex))).reshape(len(rows), -1)

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        """A row per point of the grid."""
        accuracy = max(FINEST, 2 * DOUBLE * max(self._shape))
        return self._transformed(1, (amplitudes * self._phases).T, eps=accuracy).T

    def correlate(self, values: np.ndarray) -> np.ndarray:
        """Shape (axes + 1, atoms, columns): with the atoms, and with their derivative along each axis."""
        grids = values.T.reshape(-1, *self._shape)
        times = np.ix_(*(np.arange(length) - (length - 1) / 2 for length in self._shape))
        weighed = np.concatenate([grids, *(grids * (-2j * math.pi * own) for own in times)])
        sums = self._transformed(2, weighed, **_COARSE).reshape(1 + len(times), len(grids), -1)
        return np.asarray(sums.transpose(0, 2, 1) * self._phases.conj())
