"""Damped Newton steps within bounds, for the polish and for least-squares refits alike."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.runtime.jit import inner_kernel, lean_kernel

Point = TypeVar("Point")

# A failed trial multiplies the damping by the first, so that this many reach any useful value. A good one divides it.
_RISE, _TRIALS, _FALL = 4, 25, 5
# The shares of its predicted gain from which a step is taken, leaves the damping as it is, and is good.
_TAKEN, _FAIR, _GOOD = 1e-3, 0.2, 0.6


@inner_kernel
def _solve_factored(factor: np.ndarray, right: np.ndarray) -> None:
    """right = (L Lᵀ)⁻¹ right, with L in the lower triangle."""
    size = len(right)
    for i in range(size):
        total = right[i]
        for k in range(i):
            total -= factor[i, k] * right[k]
        right[i] = total / factor[i, i]
    for i in range(size - 1, -1, -1):
        right[i] /= factor[i, i]
        value = right[i]
        for k in range(i):
            right[k] -= factor[i, k] * value


@lean_kernel
def _walk(
    factor: np.ndarray, lowest: np.ndarray, highest: np.ndarray, rows: np.ndarray, pins: np.ndarray, step: np.ndarray
) -> None:
    """`rows[0]` is minus the gradient, and becomes the aim. Row k gets the inverse's column for the k-th pin."""
    size, aim = len(step), rows[0]
    blocker, bound = -1, 0.0
    for done in range(size + 1):
        column = rows[done]
        _solve_factored(factor, column)
        if done:
            for earlier in range(1, done):
                weight = rows[earlier, blocker] / rows[earlier, pins[earlier - 1]]
                for i in range(size):
                    column[i] -= weight * rows[earlier, i]
            if not column[blocker] > 0:
                break
            weight = (aim[blocker] - bound) / column[blocker]
            for i in range(size):
                aim[i] -= weight * column[i]
            for earlier in range(done):  # rounding must not move what is pinned
                aim[pins[earlier]] = step[pins[earlier]]
        share, blocker = 1.0, -1
        for i in range(size):
            if aim[i] < lowest[i] or aim[i] > highest[i]:
                limit = lowest[i] if aim[i] < lowest[i] else highest[i]
                reach = (limit - step[i]) / (aim[i] - step[i])
                if reach < share:
                    share, blocker, bound = reach, i, limit
        for i in range(size):
            step[i] += share * (aim[i] - step[i])
        if blocker < 0 or done == size:
            break
        step[blocker], pins[done] = bound, blocker
        for i in range(size):
            rows[done + 1, i] = i == blocker


def _bounded_step(factor: np.ndarray, gradient: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Descend the quadratic model with Hessian L Lᵀ within bounds on the step.

    Walk towards the minimiser; pin the first variable that meets its bound; aim again. Each pin is a rank-one
    change of the inverse, so nothing is factored twice, and the model falls all the way.
    """
    size = len(gradient)
    step, rows = np.zeros(size), np.empty((size + 1, size))
    np.negative(gradient, out=rows[0])
    _walk(factor, lowest, highest, rows, np.empty(size, np.intp), step)
    return step


def movable(gradient: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Which variables are not pressed against a bound."""
    return ((lowest < 0) | (gradient < 0)) & ((highest > 0) | (gradient > 0))


def damped_step(
    gradient: np.ndarray, hessian: np.ndarray, damping: np.ndarray, lowest: np.ndarray, highest: np.ndarray
) -> np.ndarray:
    """Within the bounds, with `damping` on the diagonal. It is zero where that leaves the Hessian indefinite."""
    factor, info = lapack.dpotrf((hessian + np.diag(damping)).T, overwrite_a=True, clean=False)
    return np.zeros(len(gradient)) if info else _bounded_step(factor.T, gradient, lowest, highest)


class Descent:
    """Levenberg's rule: the damping falls while the quadratic model holds, and rises when it does not."""

    def __init__(self, damping: float, least: float) -> None:
        self._damping = self._first = damping
        self._least = least

    def step(
        self,
        gradient: np.ndarray,
        hessian: np.ndarray,
        metric: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
        free: np.ndarray,
        attempt: Callable[[np.ndarray], tuple[Point, float]],
        rounding: float,
    ) -> Point | None:
        """The first point that `attempt`, which maps a step to a point and its gain, finds good enough."""
        change = np.zeros(len(gradient))
        lowest, highest = bounds
        if len(free) < len(gradient):
            gradient, hessian, metric = gradient[free], hessian[free][:, free], metric[free]
            lowest, highest = lowest[free], highest[free]
        for _ in range(_TRIALS):
            damped = hessian.copy()
            damped.flat[:: len(free) + 1] += self._damping * metric
            factor, info = lapack.dpotrf(damped.T, overwrite_a=True, clean=False)
            if info == 0:
                change[free] = step = _bounded_step(factor.T, gradient, lowest, highest)
                predicted = -step @ (gradient + hessian @ step / 2)
                point, gain = attempt(change)
                if gain >= _TAKEN * predicted - rounding:
                    if gain >= _GOOD * predicted - rounding:
                        self._damping = max(self._damping / _FALL, self._least)
                    elif gain < _FAIR * predicted:
                        self._damping *= 2
                    return point
            self._damping *= _RISE
        self._damping = self._first
        return None
