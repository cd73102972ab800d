"""The nodes' coefficients c = √p·u, from (σ² + √p BᴴB √p) u = √p Bᴴy, by conjugate gradients."""

from collections import deque
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.continuum.gram import Gram
from mdfs_admm._estimators.continuum.sums import TINY

# Nodes this many times above the usual level are solved for together, up to so many of them.
_STRONG, _MOST_STRONG = 4.0, 400
# The error is judged by what this many steps gained (Hestenes and Stiefel's estimate).
_DELAY = 4


def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Re Σ conj(left)·right for each column."""
    count = left.shape[-1]
    parts = (np.ascontiguousarray(own).view(float).reshape(-1, 2 * count) for own in (left, right))
    return np.einsum("gk,gk->k", *parts).reshape(count, 2).sum(axis=1)


class Solved(NamedTuple):
    """The faintest nodes count for nothing in the error. Adding the `correction` gets them right too."""

    coefficients: np.ndarray
    correction: np.ndarray
    error: float


class System:
    """For nodes of these `powers`, which sum to `levels` over a bin. The strongest are solved for exactly."""

    def __init__(self, gram: Gram, powers: np.ndarray, levels: np.ndarray, variance: float) -> None:
        self._gram, self._variance = gram, variance
        self.roots = np.sqrt(powers)[..., None]
        heights = variance + gram.energy * levels
        self._diagonal = 1 / heights[..., None]
        strong = np.flatnonzero((heights > _STRONG * np.median(heights[powers > 0])) & (powers > 0))
        self._strong = strong[np.argsort(-heights.ravel()[strong])[:_MOST_STRONG]]
        self._inverse = gram.block(self._strong) if len(self._strong) else None
        if self._inverse is not None:
            roots = self.roots.ravel()[self._strong]
            block = roots[:, None] * self._inverse * roots
            # Their neighbours explain part of what they do. With the noise alone here, convergence is far slower.
            block[np.diag_indices(len(block))] += heights.ravel()[self._strong].min()
            self._inverse = scipy.linalg.inv(block, check_finite=False)

    def _apply(self, columns: np.ndarray) -> np.ndarray:
        return self.roots * self._gram(self.roots * columns) + self._variance * columns

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        result = np.ascontiguousarray(self._diagonal * residual)
        if self._inverse is not None:
            count = residual.shape[-1]
            result.reshape(-1, count)[self._strong] = self._inverse @ residual.reshape(-1, count)[self._strong]
        return result

    def solve(self, sums: np.ndarray, start: np.ndarray | None, error: float, most: int, clock: Clock) -> Solved:
        """For `sums` = Bᴴy, from the c of `start`, until the `error`, as energy on the samples, is reached."""
        solution = np.zeros(sums.shape, complex)
        residual = self.roots * sums
        if start is not None:
            np.divide(start, self.roots, out=solution, where=self.roots > 0)
            residual -= self._apply(solution)
        direction = self._precondition(residual)
        size, gains = inner(residual, direction), deque[float](maxlen=_DELAY)
        for _ in range(most):
            image = self._apply(direction)
            step = size / np.maximum(inner(direction, image), TINY)
            solution += step * direction
            residual -= step * image
            gains.append(float(np.max(step * size)))
            if len(gains) == _DELAY and (sum(gains) <= error or clock.expired):
                break
            preconditioned = self._precondition(residual)
            size, last = inner(residual, preconditioned), size
            direction *= size / np.maximum(last, TINY)
            direction += preconditioned
        return Solved(self.roots * solution, self.roots * self._diagonal * residual, sum(gains))
