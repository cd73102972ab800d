"""Red noise at uneven times: a damped random walk plus white noise, and the filter that whitens it.

At uneven times slow noise leaks all over the periodogram, and every slow line that is fitted takes some of that
leakage away. Whittle's likelihood cannot see this, so here the likelihood is Kalman's, in time. The white part
has unit variance, and the walk enters each sample times its gain.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse

from mdfs_admm._noise.colour import DEEPEST
from mdfs_admm._noise.shapes import FIRST
from mdfs_admm._noise.whitening import MEMORY
from mdfs_admm._runtime.jit import kernel

# A walk is looked for only where neighbours in time correlate by this many standard errors.
_CORRELATED = 2.0
# The search for its logarithmic parameters starts with steps of this size, and ends below that.
_COARSE, _FINE = 2.0, 0.2


class Drift(NamedTuple):
    """The walk's variance, the time in which it forgets, and what its two unknowns cost in log-likelihood."""

    variance: float
    memory: float
    price: float


@kernel
def _misfit(steps: np.ndarray, gains: np.ndarray, values: np.ndarray, variance: float, memory: float) -> float:
    """The negative log-likelihood at the best common scale. `values` are real, and `steps` lead to each sample."""
    states, doubt, squares, logs = np.zeros(values.shape[1]), variance, 1e-300, 0.0
    for j in range(len(steps)):
        kept = math.exp(-steps[j] / memory)
        doubt = variance + kept * kept * (doubt - variance)
        spread = 1 + gains[j] ** 2 * doubt
        for k in range(len(states)):
            surprise = values[j, k] - gains[j] * kept * states[k]
            states[k] = kept * states[k] + gains[j] * doubt / spread * surprise
            squares += surprise * surprise / spread
        doubt /= spread
        logs += math.log(spread)
    return (len(steps) * math.log(squares) + logs) * values.shape[1] / 2


@kernel
def _predictors(steps: np.ndarray, gains: np.ndarray, variance: float, memory: float, depth: int) -> np.ndarray:
    """Row j has the weights of samples j, j − 1, …, j − depth in sample j's error of unit variance."""
    rows, kept = np.zeros((len(steps), depth + 1)), np.exp(-steps / memory)
    for j in range(len(steps)):
        doubt, spread = variance, 1.0
        for i in range(max(0, j - depth), j + 1):
            doubt = variance + kept[i] ** 2 * (doubt - variance)
            spread = 1 + gains[i] ** 2 * doubt
            for back in range(j - i + 1, depth + 1):
                rows[j, back] *= kept[i] * (1 / spread if i < j else -gains[j])
            rows[j, j - i] = gains[i] * doubt / spread if i < j else 1.0
            doubt /= spread
        for back in range(depth + 1):
            rows[j, back] /= math.sqrt(spread)
    return rows


def fit_drift(times: np.ndarray, gains: np.ndarray, residual: np.ndarray) -> Drift | None:
    """The likeliest walk, if it pays for its unknowns. `times` rise, and `residual` has a real column per series."""
    if np.vdot(residual[1:], residual[:-1]) <= _CORRELATED * np.vdot(residual, residual) / math.sqrt(residual.size):
        return None
    steps, span, residual = np.diff(times, prepend=times[0]), np.ptp(times), np.ascontiguousarray(residual)
    # The unknowns: the logarithms of the memory over the span, and of about the variance gained in a mean step.
    lowest, highest = np.log([1e-3 / len(times), 1e-3 / len(times)]), np.log([10, 1 / DEEPEST / len(times)])

    def walk(place: np.ndarray) -> tuple[float, float]:
        return math.exp(place.sum()) * len(times), span * math.exp(place[0])

    def misfit(place: np.ndarray) -> float:
        return _misfit(steps, gains, residual, *walk(place))

    starts = [np.array([memory, rate]) for memory in np.log([3 / len(times), 0.1]) for rate in (-6.0, -2.0, 2.0)]
    best, place = min(((misfit(start), start) for start in starts), key=lambda pair: pair[0])
    step = _COARSE
    while step > _FINE:
        trials = np.clip(place + step * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]), lowest, highest)
        scores = [misfit(trial) for trial in trials]
        if min(scores) < best - 0.05:
            best, place = min(scores), trials[np.argmin(scores)]
        else:
            step /= 2
    price = FIRST + math.log(residual.size)
    return Drift(*walk(place), price) if _misfit(steps, gains, residual, 0.0, span) - best > price else None


def drift_matrix(
    drift: Drift, times: np.ndarray, gains: np.ndarray, rows: np.ndarray, size: int
) -> scipy.sparse.csr_array:
    """The filter, of determinant 1, on those `rows` of `size` that have these times and gains."""
    weights = _predictors(np.diff(times, prepend=times[0]), gains, drift.variance, drift.memory, MEMORY)
    weights /= math.exp(np.log(weights[:, 0]).mean())
    row, back = np.nonzero(np.arange(MEMORY + 1) <= np.arange(len(times))[:, None])
    return scipy.sparse.csr_array((weights[row, back], (rows[row], rows[row - back])), shape=(size, size))
