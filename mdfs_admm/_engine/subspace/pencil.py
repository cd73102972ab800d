"""The poles of a complete series, from the shift invariance of its Hankel matrix."""

import numpy as np
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

# Rows of the Hankel matrix, and the samples that are used: the first, where decaying lines are.
_ROWS, _SAMPLES = 128, 2048
# The largest singular value of a Hankel matrix of noise stays below this many times the median one.
_ABOVE_NOISE = 2.5
# A band is sampled this many times faster than it needs, so that most singular values are those of noise.
_OVERSAMPLING = 5
# More snapshots are reduced to their strongest components, but to no fewer than this.
_SNAPSHOTS = 4
# A mode that keeps less than this share from one sample to the next is no line.
_GONE = 1e-3
# Singular values below this share of the largest, or below so many times the input's precision, are rounding.
_EXACT, _ABOVE_PRECISION = 1e-13, 10


def pencil_poles(values: np.ndarray, precision: float) -> np.ndarray:
    """f + i·decay/2π for each mode above the noise. `values` has a column per snapshot, and this `precision`."""
    values = values[:_SAMPLES]
    if values.shape[1] > _SNAPSHOTS:
        left, singular, _ = scipy.linalg.svd(values, full_matrices=False, check_finite=False)
        values = (left * singular)[:, : max(_SNAPSHOTS, _SAMPLES // len(values))]
    rows = min(_ROWS, len(values) // 2)
    if rows < 2:
        return np.zeros(0, complex)
    hankel = sliding_window_view(values, rows, axis=0).reshape(-1, rows)
    triangle = scipy.linalg.qr(hankel, mode="r", check_finite=False)[0][:rows]
    _, singular, right = scipy.linalg.svd(triangle, check_finite=False)
    rank = np.count_nonzero(singular > max(_EXACT, _ABOVE_PRECISION * precision) * singular[0])
    if rank == rows:
        rank = np.count_nonzero(singular > _ABOVE_NOISE * np.median(singular))
    basis = right[:rank].T
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]).astype(complex)
    return np.log(roots[np.abs(roots) > _GONE]) / (2j * np.pi)


def band_poles(values: np.ndarray, band: np.ndarray, precision: float) -> np.ndarray:
    """The poles in a band. It is brought down to zero, filtered and decimated, which leaves each mode a mode."""
    step = int(max(1, 1 / (_OVERSAMPLING * np.ptp(band))))
    lowered = values * np.exp(-2j * np.pi * band.mean() * np.arange(len(values)))[:, None]
    blocks = sliding_window_view(lowered, 2 * step - 1, axis=0)[::step]
    poles = pencil_poles(blocks @ np.hanning(2 * step + 1)[1:-1], precision) / step
    return np.asarray(band.mean() + poles[np.abs(poles.real) < np.ptp(band) / 2])
