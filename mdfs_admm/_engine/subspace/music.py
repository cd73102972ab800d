"""MD-MUSIC: the signal subspace of a multilevel Hankel matrix, and the peaks of its pseudo-spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.problem import read_problem
from mdfs_admm._core.lift.axis import exponential_boxes
from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import Prior, bins_apart, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.tones import Lines
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.memory import COMPLEX
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.polynomial import Polynomial
from mdfs_admm._engine.fit.covariance import covariance_root
from mdfs_admm._engine.fit.refit import Fitter
from mdfs_admm._engine.geometry.samples import Grid

# Rows of the Hankel matrix where the order is unknown, and its columns per row: larger ones are sampled.
_ROWS = 400
_COLUMNS_PER_ROW = 6
# The largest singular value of a Hankel matrix of noise stays below this many times the median one.
_ABOVE_NOISE = 3.5
# If the least is under this share of the median, most are signal. Noise then stays below so many times the least.
_MOSTLY_SIGNAL, _ABOVE_LEAST = 1e-3, 30
# Singular values below this share of the largest, or below so many times the input's precision, are rounding.
_EXACT, _ABOVE_PRECISION = 1e-9, 10
# The pseudo-spectrum is flat at a peak, so a climb goes on until rounding. From an estimate it steps so many bins.
_ACCURACY, _STEP = 1e-20, 0.05
# The refit that tells whether a line lies outside ends after this many steps, or at a gain of that share.
_STEPS, _ENOUGH = 10, 1e-3
# A given order gets this many rows for each line. An SVD holds so many copies of its matrix.
_ROWS_PER_LINE, _COPIES = 3, 4
# Peaks closer than this share of a bin are one.
_SAME_PEAK = 1e-4
# A line is outside the prior if it is this many standard errors from it. In bins: rounding alone moves a line
# by less than _ON_EDGE, and one that is further than _FAR is outside whatever the noise.
_STANDARD_ERRORS = 5.0
_ON_EDGE = 1e-6
_FAR = 0.5


def _offsets(window: tuple[int, ...], most: int, rng: np.random.Generator) -> np.ndarray:
    """Points of a window, one per column: all of them, or a random `most`."""
    count = math.prod(window)
    flat = np.arange(count) if count <= most else np.sort(rng.choice(count, most, replace=False))
    return np.array(np.unravel_index(flat, window))


def joint_frequencies(shifts: list[np.ndarray]) -> np.ndarray:
    """Frequencies from commuting matrices, one per axis, whose eigenvalues are exp(2πi f)."""
    mixture = np.exp(2j * np.pi * np.random.default_rng(0).random(len(shifts))) * np.linspace(1, 1.7, len(shifts))
    vectors = np.linalg.eig(sum(weight * shift for weight, shift in zip(mixture, shifts, strict=True)))[1]
    inverse = np.linalg.pinv(vectors)
    return np.angle([np.einsum("ij,ji->i", inverse, shift @ vectors) for shift in shifts]).T / (2 * np.pi)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The SVD of H[i, j] = x[row i + column j], with the columns of x reversed and conjugated beside it."""

    signal: np.ndarray
    shape: tuple[int, ...]
    window: tuple[int, ...]
    rows: np.ndarray
    columns: np.ndarray
    left: np.ndarray
    singular: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, signal: np.ndarray, shape: tuple[int, ...], rows: int, columns: int) -> "Subspace":
        """`signal` has shape (N_D, snapshots); `rows` and `columns` bound the size of H."""
        if signal.shape[1] > columns // 2:
            left, singular, _ = np.linalg.svd(signal, full_matrices=False)
            signal = (left * singular)[:, : columns // 2]
        # This window makes H about square.
        balance = (2 * signal.shape[1]) ** (1 / max(1, sum(n > 1 for n in shape)))
        window = tuple(min(n, max(2, round((n + 1) * balance / (1 + balance)))) for n in shape)
        rng = np.random.default_rng(0)
        starts = _offsets(window, rows, rng)
        rest = tuple(n - side + 1 for n, side in zip(shape, window, strict=True))
        steps = np.ravel_multi_index(tuple(_offsets(rest, max(1, columns // (2 * signal.shape[1])), rng)), shape)
        hankel = _hankel(signal, np.ravel_multi_index(tuple(starts), shape), steps)
        return cls(signal, shape, window, starts, steps, *scipy.linalg.svd(hankel, full_matrices=False))

    @property
    def capacity(self) -> int:
        """The most lines that leave a noise subspace."""
        return max(1, min(len(self.left) - 1, len(self.singular)))

    def rank(self, accuracy: float) -> int:
        """The least rank whose best approximation of H has a relative error within `accuracy`."""
        tails = np.cumsum(self.singular[::-1] ** 2)[::-1]
        return int(np.count_nonzero(tails > accuracy**2 * tails[0]))

    def detect(self, precision: float) -> int:
        """The number of singular values above the noise, or above rounding where there is none."""
        if len(self.singular) == 1:
            return 1
        median, least = float(np.median(self.singular)), float(self.singular[-1])
        noise = _ABOVE_NOISE * median if least > _MOSTLY_SIGNAL * median else _ABOVE_LEAST * least
        return min(self.capacity, int(np.count_nonzero(self.singular > max(noise, precision * self.singular[0]))))

    def shift_estimates(self, order: int) -> np.ndarray:
        """Frequencies from the subspace's shift invariance. They tell apart lines that share a grid cell."""
        basis = self.right[:order].conj().T / np.maximum(self.singular[:order], TINY)
        shifts = []
        for axis, side in enumerate(self.window):
            usable = self.rows[axis] < side - 1
            moved = self.rows[:, usable] + (np.arange(len(self.shape)) == axis)[:, None]
            shifted = _hankel(self.signal, np.ravel_multi_index(tuple(moved), self.shape), self.columns) @ basis
            shifts.append(
                np.linalg.lstsq(self.left[usable, :order], shifted, rcond=None)[0] if usable.any() else np.eye(order)
            )
        return joint_frequencies(shifts)

    def polynomial(self, order: int, prior: Prior) -> Polynomial:
        """Its squared norm is the share of an atom in the signal subspace; the pseudo-spectrum is 1/(1 − that)."""
        coefficients = np.zeros((math.prod(self.window), order), complex)
        coefficients[np.ravel_multi_index(tuple(self.rows), self.window)] = self.left[:, :order].conj()
        return Polynomial(
            exponential_boxes(self.window, prior), [coefficients / math.sqrt(len(self.left))] * len(prior)
        )

    def peaks(self, order: int, prior: Prior, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and boxes of the `count` highest peaks in the prior, refined off the grid."""
        polynomial = self.polynomial(order, prior)
        starts, homes, _ = prior.nearest(self.shift_estimates(order))
        found = [polynomial.peaks(grid.GLANCE, 0.0, 0.0, 2 * count + 4, _ACCURACY)]
        for box in np.unique(homes):
            cells = np.minimum(_STEP / np.array(self.shape), prior.width[box]) * np.ones((sum(homes == box), 1))
            found.append(polynomial.climb(box, starts[homes == box], cells, _ACCURACY))
        ranking = np.argsort(-np.concatenate([peaks.heights for peaks in found]), kind="stable")
        # Where the pseudo-spectrum has too few peaks, the unrefined estimates fill up.
        frequencies = np.vstack([np.vstack([peaks.frequencies for peaks in found])[ranking], starts])
        boxes = np.concatenate([np.concatenate([peaks.boxes for peaks in found])[ranking], homes])
        distances = bins_apart(frequencies, frequencies, self.shape)
        distinct = np.flatnonzero(~np.tril(distances < _SAME_PEAK, -1).any(axis=1))[:count]
        return frequencies[distinct], boxes[distinct]


def _hankel(signal: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    index = rows[:, None] + columns
    both = np.concatenate([signal[index], signal[::-1][index].conj()], axis=1)
    return both.reshape(len(rows), both.shape[1] * both.shape[2])


def _whole_grid(x: Any) -> np.ndarray:
    array = checks.numeric("x", x)
    if array.ndim == 0 or array.size == 0:
        raise ValueError(f"x has shape {array.shape} and so no samples; pass an array with at least one")
    if np.isnan(array).any():
        where = tuple(np.argwhere(np.isnan(array))[0].tolist())
        raise ValueError(f"x is missing at index {where}; MUSIC needs the whole grid, so call estimate or solve")
    return checks.finite("x", array)


def _strays(fitter: Fitter, estimates: np.ndarray, precision: float) -> np.ndarray:
    """The estimates that lie outside the prior by more than noise explains, the farthest first."""
    problem = fitter.problem
    lengths = np.array(problem.shape)

    def bins_outside(frequencies: np.ndarray) -> np.ndarray:
        return np.abs(wrap(frequencies - problem.prior.nearest(frequencies)[0])) * lengths * (lengths > 1)

    bins, slack = bins_outside(estimates), np.full(estimates.shape, _FAR)
    if ((bins.max(axis=1) > _ON_EDGE) & (bins.max(axis=1) <= _FAR)).any():
        fit = fitter.refine(fitter.at(Model.of(estimates, np.full(len(estimates), OUTSIDE))), _STEPS, _ENOUGH)
        hessian = fit.curvature(np.flatnonzero(fit.model.free))[1]
        freedom = max(1.0, problem.sampling.count - len(fit) * (1 + len(lengths) / 2))
        variance = max(fit.cost / freedom, precision**2)
        root = covariance_root(hessian, np.arange(len(hessian)))
        errors = math.sqrt(variance / 2) * np.linalg.norm(root, axis=1).reshape(len(fit), -1)
        estimates = fit.tones.frequencies
        bins, slack = bins_outside(estimates), np.clip(_STANDARD_ERRORS * errors * lengths, _ON_EDGE, _FAR)
    farthest = np.argsort(-bins.max(axis=1), kind="stable")
    return estimates[farthest[(bins - slack).max(axis=1)[farthest] > 0]]


def read_signal(x: Any, intervals: Any, order: Any, fs: Any) -> tuple[Samples, Prior, Subspace, int]:
    """Validate the arguments of MUSIC. Also returns the subspace, and the dimension of its signal part."""
    samples, prior = read_problem(_whole_grid(x), None, intervals, None, fs, None)
    wanted = 0 if order is None else checks.integer("order", order, 0)
    rows = max(_ROWS, _ROWS_PER_LINE * min(wanted, samples.sampling.count))
    memory.require(_COPIES * COMPLEX * _COLUMNS_PER_ROW * rows**2, f"MUSIC at order={wanted}", "ask for fewer lines")
    subspace = Subspace.of(samples.values, samples.shape, rows, _COLUMNS_PER_ROW * rows)
    if wanted > subspace.capacity:
        raise ValueError(
            f"order={wanted} is more than MUSIC can find on a grid of shape {samples.shape}; "
            f"the largest is {subspace.capacity}"
        )
    return samples, prior, subspace, max(wanted, subspace.detect(max(_EXACT, _ABOVE_PRECISION * samples.precision)))


def music(x: Any, intervals: Any = None, *, order: int | None = None, fs: Any = 1.0) -> Lines:
    """The lines of a fully sampled signal by MD-MUSIC, with amplitudes by least squares.

    Parameters
    ----------
    x : array_like
        The whole grid, with no sample missing.
    intervals : optional
        Where to look, as in `solve`.
    order : int, optional
        The number of lines. Found from the singular values if left out.
    fs : float or sequence of float
        The sampling rate, for all axes or for each.

    Examples
    --------
    >>> import mdfs_admm
    >>> x = mdfs_admm.synthesize([[0.31, 0.59], [0.35, 0.51]], [2, 1], (8, 8))
    >>> music(x).frequencies.round(6).tolist()
    [[0.31, 0.59], [0.35, 0.51]]
    """
    with single_thread():
        samples, prior, subspace, dimension = read_signal(x, intervals, order, fs)
        shape = samples.shape
        frequencies, boxes = np.zeros((0, len(shape))), np.zeros(0, np.intp)
        fitter = Fitter(Grid(Problem(samples.values, samples.sampling, prior)), Clock())
        if dimension and order != 0 and samples.values.any():
            # Lines outside the prior are not reported, but must not leak into the amplitudes.
            far = _strays(fitter, subspace.shift_estimates(dimension), samples.precision)[: dimension - (order or 0)]
            frequencies, boxes = subspace.peaks(dimension, prior, dimension - len(far))
            frequencies, boxes = np.vstack([frequencies, far]), np.concatenate([boxes, np.full(len(far), OUTSIDE)])
        tones = fitter.at(Model.of(frequencies, boxes)).tones
        tones = tones[tones.boxes != OUTSIDE]
        return tones[tones.ranking[:order]].report(prior, shape, samples.unit, snapshots=False)
