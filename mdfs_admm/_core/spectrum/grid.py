"""Search grids, and the fastest way to evaluate a polynomial's modulus on each of their axes."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.sparse

from mdfs_admm._core.lift.axis import Axis, Box, Kind, band_size
from mdfs_admm._core.spectrum import kernels

# Band functions fainter than this carry no weight in any polynomial that is searched.
_DEGREE_CUT = 1e-9
# Up to these many entries per matrix, a product is faster than an FFT, and than an FFT with interpolation.
_DENSE_PERIODIC = 1 << 13
_DENSE_BAND = 1 << 17
# Up to this many band functions, a product is faster than two DCTs.
_DENSE_CHEBYSHEV = 400
# Taps on each side of Gaussian interpolation from a twofold grid: good to about 1e-11.
_TAPS = 12


@dataclass(frozen=True)
class Fineness:
    """Grid points per degree of the polynomial: as many as `budget` allows, between `least` and `most`."""

    least: float
    most: float
    budget: int


# Enough to tell where the strongest lines are.
GLANCE = Fineness(2, 8, 1 << 12)
# Enough to find the peaks that matter while a solution is still moving.
WORKING = Fineness(3, 8, 1 << 12)
# For a certificate.
FINE = Fineness(4, 16, 1 << 18)


@dataclass(frozen=True, eq=False)
class Sweep:
    """`apply` maps coefficients (size, rest) to values (rest, nodes), each node up to a phase of its own."""

    nodes: np.ndarray
    cells: np.ndarray
    apply: Callable[[np.ndarray], np.ndarray]


@functools.lru_cache(maxsize=4096)
def describe(box: Box) -> np.ndarray:
    """A box's basis as the kernels take it."""
    return np.array([(axis.kind, axis.size, axis.centre, axis.width) for axis in box], dtype=float)


def _degree(axis: Axis) -> int:
    if axis.length == 1 or axis.width == 0:
        return 0
    return min(axis.size, band_size(axis.length, axis.width, _DEGREE_CUT)) - 1


@functools.lru_cache(maxsize=4096)
def sides(box: Box, density: Fineness) -> tuple[int, ...]:
    degrees = [_degree(axis) for axis in box]
    moving = [degree for degree in degrees if degree]
    factor = (density.budget / math.prod(moving)) ** (1 / max(1, len(moving)))
    factor = min(max(factor, density.least), density.most)
    return tuple(
        scipy.fft.next_fast_len(math.ceil(factor * degree))
        if axis.width == 1 and degree
        else math.ceil(factor * degree) + 1
        for axis, degree in zip(box, degrees, strict=True)
    )


def _interpolated(size: int, nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Values at uneven nodes by Gaussian gridding: undo the blur, take an FFT, and blur to the nodes."""
    length = scipy.fft.next_fast_len(2 * size)
    spread = math.pi * _TAPS / (length * (length - size / 2))
    times = np.arange(size) - size // 2
    sharpen = (math.sqrt(math.pi / spread) * np.exp(spread * times**2))[:, None]
    near = np.floor(nodes * length).astype(np.intp)[:, None] + np.arange(1 - _TAPS, _TAPS + 1)
    weights = np.exp(-((2 * np.pi * (nodes[:, None] - near / length)) ** 2) / (4 * spread))
    starts = np.arange(0, near.size + 1, 2 * _TAPS)
    blur = scipy.sparse.csr_array((weights.ravel(), near.ravel() % length, starts), shape=(len(nodes), length))

    def apply(coefficients: np.ndarray) -> np.ndarray:
        padded = np.zeros((length, coefficients.shape[1]), complex)
        padded[times] = sharpen * coefficients
        return (blur @ scipy.fft.ifft(padded, axis=0, overwrite_x=True)).T

    return apply


def _by_cosines(axis: Axis, nodes: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Band functions at their Chebyshev nodes by two DCTs: of those that carry cos(θ/2), and of the others."""
    carrying = (axis.size - np.arange(axis.size)) % 2 == 0
    # The nodes run from −1 to 1, and the transform doubles every term but the first.
    weights = np.append(1, 0.5 * (-1.0) ** np.arange(1, axis.size))
    cosine = np.cos(np.pi * (nodes - axis.centre))

    def apply(coefficients: np.ndarray) -> np.ndarray:
        plain, carried = (scipy.fft.dct(coefficients.T * (weights * m), 1, len(nodes)) for m in (~carrying, carrying))
        return plain + cosine * carried

    return apply


def nodes_of(axis: Axis, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes round a whole period; on a band, Chebyshev nodes that include both ends. And their cells."""
    if count == 1:
        return np.array([axis.centre]), np.zeros(1)
    if axis.width == 1:
        return np.arange(count) / count, np.full(count, 1 / count)
    half = axis.width / 2
    offsets = np.arcsin(math.sin(math.pi * half) * np.cos(np.linspace(math.pi, 0, count))) / math.pi
    offsets[[0, -1]] = -half, half
    gaps = np.diff(offsets)
    return axis.centre + offsets, np.maximum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])


@functools.lru_cache(maxsize=64)
def sweep(axis: Axis, count: int) -> Sweep:
    nodes, cells = nodes_of(axis, count)
    if axis.kind is Kind.BAND and count > axis.size > _DENSE_CHEBYSHEV:
        return Sweep(nodes, cells, _by_cosines(axis, nodes))
    if axis.kind is Kind.EXPONENTIAL and count > 1:
        if axis.width == 1 and count * axis.size > _DENSE_PERIODIC:
            return Sweep(nodes, cells, lambda c: scipy.fft.ifft(c.T, count, axis=1, norm="forward"))
        if count * axis.size > _DENSE_BAND and min(count, axis.size) > 256:
            return Sweep(nodes, cells, _interpolated(axis.size, nodes))
    matrix = kernels.axis_tables(describe((axis,)), nodes.reshape(-1, 1), 0)[0].T.copy()
    return Sweep(nodes, cells, lambda coefficients: coefficients.T @ matrix)


def search_bytes(box: Box, density: Fineness) -> float:
    """The memory that a search takes: the values, their power, and the list of candidates."""
    return 48.0 * math.prod(max(side, axis.size) for side, axis in zip(sides(box, density), box, strict=True))
