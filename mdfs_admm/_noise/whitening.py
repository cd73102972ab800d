"""A filter that flattens a steep floor along one axis, and steps over gaps.

Without it the loud part of a floor leaks into the quiet part, through the record's ends and through every gap.
Each sample is predicted from the few observed ones before it, under the floor's covariance (Vecchia's
approximation), and replaced by the prediction's error.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse

from mdfs_admm._model.floor import Floor, Profile
from mdfs_admm._noise.colour import DEEPEST
from mdfs_admm._runtime.jit import kernel

# Samples in a prediction. The floor takes care of whatever colour so short a filter leaves.
MEMORY = 12
# Leakage matters where the floor's mean is this many times its lowest level.
_STEEP = 4.0


@kernel
def _predictors(covariance: np.ndarray, times: np.ndarray, depths: np.ndarray, memory: int) -> np.ndarray:
    """Row j has the weights of samples j, j − 1, …, j − depths[j] in sample j's error of unit variance."""
    rows = np.zeros((len(times), memory + 1), np.complex128)
    factor = np.zeros((memory + 1, memory + 1), np.complex128)
    for j in range(len(times)):
        depth = depths[j]
        same = j > 0 and depth == depths[j - 1]
        for k in range(depth):
            same = same and times[j - k] - times[j - k - 1] == times[j - k - 1] - times[j - k - 2]
        if same:
            for k in range(depth + 1):
                rows[j, k] = rows[j - 1, k]
            continue
        first = j - depth
        for a in range(depth + 1):
            for b in range(a + 1):
                entry = covariance[times[first + a] - times[first + b]]
                for k in range(b):
                    entry -= factor[a, k] * factor[b, k].conjugate()
                if a == b:
                    factor[a, a] = 1 / math.sqrt(max(entry.real, 1e-13 * covariance[0].real))
                else:
                    factor[a, b] = entry * factor[b, b].real
        rows[j, 0] = factor[depth, depth]
        for b in range(depth - 1, -1, -1):
            entry = 0j
            for a in range(b + 1, depth + 1):
                entry -= rows[j, depth - a] * factor[a, b]
            rows[j, depth - b] = entry * factor[b, b].real
    return rows


@kernel
def _lag_sums(rows: np.ndarray, times: np.ndarray, depths: np.ndarray, length: int) -> np.ndarray:
    """Their transform's real part is ‖filter · atom‖² at each frequency."""
    sums = np.zeros(length, np.complex128)
    for j in range(len(times)):
        for a in range(depths[j] + 1):
            for b in range(a, depths[j] + 1):
                sums[times[j - a] - times[j - b]] += (1 if a == b else 2) * rows[j, a].conjugate() * rows[j, b]
    return sums


@dataclass(frozen=True, eq=False)
class Filter:
    """`matrix` has determinant 1 on the samples kept, and turns noise with the floor `assumed` into white noise.

    Where `grid` is given, all its points are samples, and `matrix` acts along each fibre of the axis. At uneven
    times the filter is fitted by itself, at a `price`, and has no `lag_sums`: a floor then adds to `assumed`.
    """

    axis: int
    grid: tuple[int, ...] | None
    matrix: scipy.sparse.csr_array
    assumed: Floor
    lag_sums: np.ndarray
    price: float = 0.0

    def __call__(self, values: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        matrix = self._adjoint if adjoint else self.matrix
        if self.grid is None:
            return matrix @ values
        fibres = np.moveaxis(values.reshape(*self.grid, -1), self.axis, 0)
        filtered = (matrix @ fibres.reshape(len(fibres), -1)).reshape(fibres.shape)
        return np.moveaxis(filtered, 0, self.axis).reshape(values.shape)

    @cached_property
    def _adjoint(self) -> scipy.sparse.csr_array:
        return scipy.sparse.csr_array(self.matrix.T.conj())

    def energies(self, size: int) -> np.ndarray:
        """Of a filtered atom at each of `size` frequencies round the circle, from zero."""
        return np.maximum(scipy.fft.fft(self.lag_sums, size).real, 1e-14 * self.lag_sums[0].real)


def filter_for(
    floor: Floor, coordinates: tuple[np.ndarray, ...], shape: tuple[int, ...], kept: np.ndarray, real: bool
) -> Filter | None:
    """For the steepest axis of the floor, if it is steep. The samples must not repeat."""
    spectra = {p: np.exp(p(scipy.fft.fftfreq(2 * shape[p.axis])) - p.values.max()) for p in floor.profiles}
    steepest = max(spectra, key=lambda profile: spectra[profile].mean() / spectra[profile].min(), default=None)
    # Gaps leak their share of the mean everywhere, so no floor that they cover looks steeper than one over that share.
    missing = 1 - np.count_nonzero(kept) / math.prod(shape)
    steep = min(_STEEP, 1 + (1 - missing) / (_STEEP * missing + 1e-9))
    if steepest is None or spectra[steepest].mean() < steep * spectra[steepest].min():
        return None
    axis, length = steepest.axis, shape[steepest.axis]
    covariance = scipy.fft.ifft(spectra[steepest] + DEEPEST)[:length]
    covariance = np.ascontiguousarray(covariance.real if real else covariance, complex)
    grid, copies = None, 1
    if len(shape) > 1 and np.count_nonzero(kept) == math.prod(shape):
        grid, copies, kept = shape, math.prod(shape) // length, np.ones(length, bool)
        coordinates = (np.arange(length),) * len(shape)
    others = [np.zeros(len(kept), np.intp) if other == axis or grid else k for other, k in enumerate(coordinates)]
    fibres = np.asarray(np.ravel_multi_index(others, shape))[kept]
    order = np.lexsort((coordinates[axis][kept], fibres))
    samples, fibres = np.flatnonzero(kept)[order], fibres[order]
    times, memory = coordinates[axis][samples].astype(np.int64), min(MEMORY, length // 4)
    depths = np.minimum(np.arange(len(samples)) - np.searchsorted(fibres, fibres), memory)
    rows = _predictors(covariance, times, depths, memory)
    scale = math.exp(np.log(rows[:, 0].real).mean())
    rows /= scale
    row, back = np.nonzero(np.arange(memory + 1) <= depths[:, None])
    entries = rows[row, back].real if real else rows[row, back]
    matrix = scipy.sparse.csr_array((entries, (samples[row], samples[row - back])), shape=(len(kept),) * 2)

    steps = np.arange(memory + 1)
    size = 2 * min(length, 1024)
    response = scipy.fft.fftshift(scipy.fft.fft(_predictors(covariance, steps, steps, memory)[-1] / scale, size))
    assumed = Profile(axis, np.arange(size) / size - 0.5, -2 * np.log(np.abs(response)))
    return Filter(axis, grid, matrix, Floor(1.0, (assumed,)), copies * _lag_sums(rows, times, depths, length))
