"""One axis of a box: functions v(f) and a matrix M with M v(f) = exp(2πi f t), t counted from the middle."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import scipy.fft

from mdfs_admm._core.model.prior import Prior, wrap

# Where a polynomial bounded on the band can grow no more than this off it, cosines and sines are
# conditioned as well as the band basis is.
FOURIER_GROWTH = 3.0


class Kind(IntEnum):
    EXPONENTIAL = 0  # the entries of the atom themselves
    BAND = 1  # Chebyshev polynomials in u = sin(θ/2) / sin(πw/2), every other one times cos(θ/2)
    FOURIER = 2  # cos(jθ/2) and sin(jθ/2)
    FIXED = 3  # a known frequency: the constant 1


@dataclass(frozen=True)
class Axis:
    """`size` basis functions for `length` samples. In the real bases, function k has the parity of k in θ."""

    kind: Kind
    length: int
    size: int
    centre: float
    width: float

    @property
    def is_banded(self) -> bool:
        return 0 < self.width < 1

    def carrier_at(self, times: np.ndarray) -> np.ndarray:
        """exp(2πi·centre·t). The centre is split so that its larger part multiplies the grid's times exactly."""
        coarse = float(np.float32(self.centre))
        return np.exp(2j * np.pi * (wrap(coarse * times) + (self.centre - coarse) * times))

    @property
    def carrier(self) -> np.ndarray:
        return self.carrier_at(np.arange(self.length) - (self.length - 1) / 2)

    @property
    def turns(self) -> np.ndarray:
        return np.where(np.arange(self.size) % 2, 1j, 1)

    @property
    def real_matrix(self) -> np.ndarray:
        """M, less the carrier on its rows and a factor i on its odd columns."""
        return _real_matrix(self.kind, self.length, self.size, self.width)

    @property
    def matrix(self) -> np.ndarray:
        return self.carrier[:, None] * self.real_matrix * self.turns

    def lag_matrix(self) -> np.ndarray:
        """The map from this axis's moments to the lags 1 − n … n − 1 of the paper's T."""
        matrix = Axis(self.kind, 2 * self.length - 1, 2 * self.size - 1, self.centre, self.width).matrix
        if self.kind is Kind.FOURIER:
            matrix[:, 0] /= math.sqrt(2)  # the first moment is of 1, the first basis function is 1/√2
        return matrix


Box = tuple[Axis, ...]


def log_growth(length: int, width: float) -> float:
    """The logarithm of how large a polynomial of modulus one on the band can be off it."""
    return -(length - 1) * math.log(math.tan(math.pi * width / 4)) if 0 < width < 1 else 0.0


@functools.lru_cache(maxsize=4096)
def band_size(length: int, width: float, cut: float) -> int:
    """How many band functions hold an atom to within `cut`; of the parity of `length`.

    Column k of M is about 2·J_k(z) with z = (length − 1)·sin(πw/2), and Debye's formula bounds that.
    """
    reach = (length - 1) * math.sin(math.pi * width / 2)
    size = max(2, math.floor(reach) + 1)
    while size < length:
        angle = math.acosh(min(size / reach, 1e300))
        slope = math.tanh(angle)
        if 4 * math.exp(size * (slope - angle)) < cut * math.sqrt(2 * math.pi * size * slope):
            break
        size += 1
    return min(length, size + (length - size) % 2)


def real_axis(length: int, centre: float, width: float, cut: float) -> Axis:
    """The basis that suits a band, compressed at `cut`; 0 keeps every function."""
    if length == 1 or width == 0:
        return Axis(Kind.FIXED, length, 1, centre, 0.0)
    if width == 1 or log_growth(length, width) <= math.log(FOURIER_GROWTH):
        return Axis(Kind.FOURIER, length, length, centre, width)
    return Axis(Kind.BAND, length, band_size(length, width, cut) if cut else length, centre, width)


def real_boxes(shape: tuple[int, ...], prior: Prior, cut: float) -> tuple[Box, ...]:
    return tuple(
        tuple(real_axis(n, c, w, cut) for n, c, w in zip(shape, centre, width, strict=True))
        for centre, width in zip(prior.centre.tolist(), prior.width.tolist(), strict=True)
    )


def exponential_boxes(shape: tuple[int, ...], prior: Prior) -> tuple[Box, ...]:
    return tuple(
        tuple(Axis(Kind.EXPONENTIAL, n, n, c, w) for n, c, w in zip(shape, centre, width, strict=True))
        for centre, width in zip(prior.centre.tolist(), prior.width.tolist(), strict=True)
    )


def sizes(box: Box) -> tuple[int, ...]:
    return tuple(axis.size for axis in box)


def order(box: Box) -> int:
    """The number of basis functions of a box."""
    return math.prod(axis.size for axis in box)


def along_axes(matrices: Sequence[np.ndarray | int], columns: np.ndarray) -> np.ndarray:
    """(⊗ matrices) @ columns, without the Kronecker product. An integer stands for the identity of that order."""
    count = columns.shape[1]
    for matrix in matrices:
        if isinstance(matrix, int):
            columns = columns.reshape(matrix, -1).T
        else:
            columns = columns.reshape(matrix.shape[1], -1).T @ matrix.T
    return columns.reshape(count, -1).T


@functools.lru_cache(maxsize=32)
def _real_matrix(kind: Kind, length: int, size: int, width: float) -> np.ndarray:
    times = np.arange(length) - (length - 1) / 2
    index = np.arange(size)
    if kind is Kind.FIXED:
        return np.ones((length, 1))
    if kind is Kind.FOURIER:
        matrix = (2 * np.abs(times)[:, None] == fourier_orders(size)) * np.where(index % 2, np.sign(times)[:, None], 1)
        matrix[times == 0] *= math.sqrt(2)
        return matrix
    return band_rows(times, size, width)


def band_rows(times: np.ndarray, size: int, width: float) -> np.ndarray:
    """The real matrix of a band basis, with a row for each of these times from the middle."""
    # cos(tθ) and sin(tθ) are series in u, one of them after division by cos(θ/2): a DCT finds them.
    # At the grid's own times the series end.
    nodes = 2 * size + 16
    half_sine = math.sin(math.pi * width / 2) * np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes)
    angles = np.outer(times, 2 * np.arcsin(half_sine))
    even, odd = np.cos(angles), np.sin(angles)
    carrying = odd if size % 2 else even
    carrying /= np.sqrt(1 - half_sine**2)
    matrix = scipy.fft.dct(even + odd, axis=1)[:, :size] / nodes
    matrix[:, 0] /= 2
    return matrix


def fourier_orders(size: int) -> np.ndarray:
    """The j of each Fourier function: cos(jθ/2) at even places, sin(jθ/2) at odd ones."""
    index = np.arange(size)
    return index + (index + size + 1) % 2
