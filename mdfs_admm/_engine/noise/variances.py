"""Noise that differs from sample to sample, and snapshots that are worth fewer than their number."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, gammainccinv

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.noise.model import Term

# The chance that equal sensors get unequal weights, or that right error bars get a common term.
_SENSOR_ALARM, _COMMON_ALARM = 1e-4, 0.05
# The chance that white noise counts as uneven.
UNEVEN_ALARM = 0.01
# Before a fit, the sources alone can make one sensor seem a few times noisier than another.
_FIRST_EXCESS = 4.0
# After one, a sensor must exceed the test's limit by this factor, since the median is uncertain too.
_MARGIN = 1.2
# A sensor keeps at least this share of its noise in the residual, whatever its leverage.
_LEAST_LEFT = 0.05
# Sensors predict each other once the snapshots are this many times as many.
_ENOUGH_SNAPSHOTS = 1.5
# Snapshots keep their full worth if they seem to have more than this share of it.
_NEARLY_FULL = 0.8
# Unevenness needs more than one dimension; their count is a real number.
_FEWEST_DIMENSIONS = 1.5
# A common term is sought from this share of the least stated variance on, to that relative accuracy.
_LEAST_COMMON, _ACCURACY = 1e-3, 0.01
# No snapshot's variance is under this share of the median one's, or that share of the mean.
_OF_MEDIAN, _OF_MEAN = 1e-6, 1e-12
# Rounding of a Gram matrix, relative to its largest eigenvalue, and a ridge that stays well above it.
_ROUNDING, _RIDGE = 1e-14, 1e-9
# A dead sensor counts with this share of the loudest one's power.
_DEAD = 1e-24


def _square(values: np.ndarray) -> np.ndarray:
    """The smaller of the two Gram matrices."""
    return values @ values.conj().T if len(values) <= values.shape[1] else values.conj().T @ values


def real_entries(size: float, real: bool) -> float:
    """The real numbers in a covariance of this size."""
    return size * (size + 1) / 2 if real else size**2


def is_uneven(unevenness: float, dimensions: float, snapshots: float, real: bool) -> bool:
    """Whether a covariance with this tr C² / (tr C)² is not that of white noise, by John's test."""
    size = min(dimensions, snapshots)
    misfit = dimensions * snapshots * max(size * unevenness - 1, 0) / (1 + real)
    return bool(chdtrc(real_entries(size, real) - 1, misfit) < UNEVEN_ALARM)


def worth(residual: np.ndarray, dimensions: float, real: bool) -> float:
    """How many snapshots of white noise, in this many free dimensions, are as uneven as the residual.

    Errors of gain or phase repeat in every snapshot, so they leave a residual of low rank that no averaging
    shrinks. For ν white snapshots, tr C² / (tr C)² is about (p + ν) / (pν + 1).
    """
    snapshots = residual.shape[1]
    if snapshots == 1 or dimensions < _FEWEST_DIMENSIONS:
        return float(snapshots)
    square = _square(residual)
    unevenness = float(np.vdot(square, square).real) / (float(square.trace().real) ** 2 + TINY)
    if not is_uneven(unevenness, dimensions, snapshots, real):
        return float(snapshots)
    estimate = (dimensions - unevenness) / max(unevenness * dimensions - 1, _RIDGE)
    # The estimate scatters by about 2 / dimensions, and white noise must keep its full worth.
    return (
        float(np.clip(estimate * (1 + 2 / dimensions), 1, snapshots))
        if estimate < _NEARLY_FULL * snapshots
        else snapshots
    )


def averaged(residual: np.ndarray, dimensions: int) -> float:
    """As `worth`, for an error bar: the white part averages over all snapshots, and the rest only over its rank."""
    eigenvalues = np.linalg.eigvalsh(_square(residual))[-min(dimensions, *residual.shape) :]
    white = float(np.mean(eigenvalues[: (len(eigenvalues) + 1) // 2]))
    excess = np.maximum(eigenvalues - white, 0)
    repeated = (excess @ excess) / (excess.sum() + TINY)
    return max(1.0, float(eigenvalues.sum() / (white * len(eigenvalues) / residual.shape[1] + repeated + TINY)))


def rank(values: np.ndarray) -> int:
    """The number of eigenvalues that stand above white noise, by minimum description length."""
    if min(values.shape) == 1:
        return 1
    eigenvalues = np.linalg.eigvalsh(_square(values))
    eigenvalues = np.maximum(eigenvalues, _ROUNDING * eigenvalues[-1] + TINY)
    size, long = len(eigenvalues), max(values.shape)
    rest = np.arange(1, size + 1)
    spreads = rest * np.log(np.cumsum(eigenvalues) / rest) - np.cumsum(np.log(eigenvalues))
    return size - 1 - int((long * spreads + (size**2 - rest**2) * math.log(long) / 2).argmin())


def _powers(values: np.ndarray) -> np.ndarray:
    """Each sensor's, of which none is zero."""
    powers = np.mean(np.abs(values) ** 2, axis=1)
    return powers + _DEAD * powers.max() + TINY


def first_excess(values: np.ndarray) -> np.ndarray:
    """A guess at `sensor_excess` before any fit: from what the other sensors cannot predict of each, if that shows."""
    variances = _powers(values)
    if values.shape[1] > _ENOUGH_SNAPSHOTS * len(values):
        square = _square(values)
        variances = 1 / np.linalg.inv(square + _RIDGE * np.median(variances) * np.eye(len(square))).diagonal().real
    ratios = variances / np.median(variances)
    return np.where(ratios > _FIRST_EXCESS, ratios, 1.0)


def sensor_excess(residual: np.ndarray, leverages: np.ndarray, real: bool) -> np.ndarray:
    """Each sensor's variance over the median one's, where it is clearly above it; else 1."""
    powers = _powers(residual)
    variances = powers / np.maximum(1 - leverages, _LEAST_LEFT)
    count = worth(residual / np.sqrt(powers)[:, None], len(residual) - leverages.sum(), real) / (1 + real)
    ratios = variances / np.median(variances)
    return np.where(ratios > _MARGIN * gammainccinv(count, _SENSOR_ALARM / len(residual)) / count, ratios, 1.0)


def common_variance(squares: np.ndarray, stated: np.ndarray, freedom: float, parts: int) -> float:
    """The likeliest term to add to each stated variance, if any. The squared residuals have this many real freedoms."""
    squares = squares * (parts * squares.size / freedom)

    def misfit(common: float) -> float:
        return freedom / 2 * float(np.mean(squares / (stated + common) + np.log(stated + common)))

    least, most = _LEAST_COMMON * float(stated.min()), 2 * float(squares.max())
    if most <= least:
        return 0.0
    best = minimize_scalar(
        lambda log: misfit(math.exp(log)), bounds=np.log([least, most]), options={"xatol": _ACCURACY}
    )
    return math.exp(best.x) if misfit(0.0) - best.fun > gammainccinv(0.5, _COMMON_ALARM) else 0.0


class RowVariances(Term):
    """Each row has its own deviation. Those that are `stated` are lower limits."""

    def __init__(self, deviations: np.ndarray, kept: np.ndarray, penalty: float, stated: np.ndarray | None = None):
        self.deviations, self.penalty = deviations, penalty
        self.weights = math.exp(np.log(deviations[kept]).mean()) / deviations
        if stated is not None:
            self.least_variance = float(np.mean((self.weights * stated)[kept] ** 2))


class NoisySensors(RowVariances):
    """Some rows have this `excess` over the common variance, in so many real `numbers` each."""

    def __init__(self, excess: np.ndarray, kept: np.ndarray, numbers: int) -> None:
        super().__init__(np.sqrt(excess), kept, np.count_nonzero(excess > 1) * math.log(len(excess) * numbers))


class SnapshotVariances(Term):
    """Each snapshot has its own. `gain` is what that gains beyond its penalty, in the rows that the fit leaves free."""

    def __init__(self, residual: np.ndarray, parts: int, free_rows: float) -> None:
        numbers = parts * free_rows
        variances = np.mean(residual.real**2 + residual.imag**2, axis=0)
        variances = np.maximum(variances, _OF_MEDIAN * np.median(variances) + _OF_MEAN * variances.mean() + TINY)
        self.scales = np.sqrt(variances / math.exp(np.log(variances).mean()))
        penalty = 2 + (len(variances) - 1) * math.log(max(numbers, 8)) / 2
        self.penalty = penalty * len(residual) / max(free_rows, 1)  # the score counts every row
        self.gain = len(variances) * numbers / 2 * math.log(np.mean(self.scales**2)) - penalty
