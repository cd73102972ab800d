"""The Vandermonde decomposition of a multilevel Toeplitz matrix, with or without bands."""

import math
from typing import Any

import numpy as np

from mdfs_admm._core.input import checks
from mdfs_admm._core.input.prior import read_prior
from mdfs_admm._core.model import precision
from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.toeplitz import lag_index
from mdfs_admm._core.model.tones import Lines, Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.runtime.threads import single_thread
from mdfs_admm._engine.fit.refit import Fit, Fitter
from mdfs_admm._engine.geometry.samples import Grid
from mdfs_admm._engine.subspace.music import joint_frequencies

# Eigenvalues below this share of the largest are rounding even in an exact matrix.
_EXACT = 1e-11
# An error of the input grows by up to this factor, in the eigenvalues and in the fit.
_GROWTH = 10
# So many levels between the noise and `tol` each propose a rank.
_LEVELS = 4
# A refit ends after this many steps, at a step that gains under that share, or at this relative residual.
_STEPS, _ENOUGH, _ROUNDING = 30, 0.01, 1e-15


def _lags(T: np.ndarray, shape: tuple[int, ...], tol: float) -> np.ndarray:
    index = lag_index(shape).ravel()
    entries = T.ravel()
    lags = (np.bincount(index, entries.real) + 1j * np.bincount(index, entries.imag)) / np.bincount(index)
    errors = np.abs(entries - lags[index])
    if errors.max() > tol:
        row, column = divmod(int(errors.argmax()), len(T))
        raise ValueError(
            f"T is not Toeplitz on a grid of shape {shape}: entry ({row}, {column}) differs from the others of "
            f"its lag by {errors.max():.2g} of the largest entry; check shape, and that T is in C order"
        )
    return lags


def _eigenpairs(T: np.ndarray, tol: float) -> tuple[np.ndarray, np.ndarray]:
    if np.abs(T - T.conj().T).max() > tol:
        raise ValueError("T is not PSD (positive semidefinite): it is not Hermitian")
    values, vectors = np.linalg.eigh(T)
    if values[0] < -tol * abs(values[-1]):
        raise ValueError(
            f"T is not PSD (positive semidefinite): its least eigenvalue is {values[0] / np.abs(values).max():.2g} "
            "of the largest in modulus"
        )
    return values[::-1], vectors[:, ::-1]


def _shift_estimates(vectors: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    rank = vectors.shape[1]
    shifts = []
    for axis, side in enumerate(shape):
        along = np.moveaxis(vectors.reshape(*shape, rank), axis, 0)
        before, after = along[:-1].reshape(-1, rank), along[1:].reshape(-1, rank)
        shifts.append(np.linalg.lstsq(before, after, rcond=None)[0] if side > 1 else np.eye(rank))
    return joint_frequencies(shifts)


def _error(fitter: Fitter, fit: Fit) -> float:
    """The relative error in the lags once the weights are made real and positive."""
    weights = np.maximum(fit.columns.real, 0).astype(complex)
    return float(np.linalg.norm(fitter.target - fitter.frame(fit.model).combine(weights))) / fitter.problem.norm


def _decompose(fitter: Fitter, values: np.ndarray, vectors: np.ndarray, shape: tuple[int, ...], tol: float) -> Fit:
    """The lines of the highest numerical rank, down to that at `tol`, that reproduce the lags."""
    noise = max(_EXACT, -_GROWTH * values[-1] / values[0])
    levels = np.geomspace(min(noise, tol), tol, _LEVELS)
    ranks = sorted({int(np.count_nonzero(values > level * values[0])) for level in levels}, reverse=True)
    most = max(1, min((len(values) // side * (side - 1) for side in shape if side > 1), default=1))
    for rank in (rank for rank in ranks if rank <= most):
        fit = fitter.at(Model.of(_shift_estimates(vectors[:, :rank], shape), np.full(rank, OUTSIDE)))
        fit = fitter.refine(fit, _STEPS, _ENOUGH, (_ROUNDING * fitter.problem.norm) ** 2)
        if _error(fitter, fit) <= _GROWTH * tol and fit.columns.real.min() > 0:
            return fit
    raise ValueError(
        f"T has rank {ranks[-1]}, and no decomposition into that many lines was found; "
        f"one is certain only for a rank below {min(side for side in shape if side > 1)}, the shortest side"
    )


def _into_prior(fitter: Fitter, fit: Fit, prior: Prior, tol: float) -> Tones:
    frequencies = fit.tones.frequencies
    nearest, boxes, _ = prior.nearest(frequencies)
    inside = fitter.at(Model.of(nearest, boxes))
    if _error(fitter, inside) <= _GROWTH * tol:
        return inside.tones
    strays = np.abs(wrap(frequencies - nearest)) * fit.tones.strengths[:, None]
    line, axis = np.unravel_index(strays.argmax(), strays.shape)
    box = boxes[line]
    raise ValueError(
        f"T has a line at {frequencies[line, axis] % 1 * prior.rates[axis]:.6g} on axis {axis}, outside the band "
        f"({prior.low[box, axis]:g}, {prior.high[box, axis]:g}), so that axis's T_g is indefinite; widen the band"
    )


def vandermonde(T: Any, shape: Any, intervals: Any = None, *, fs: Any = 1.0, tol: float = 1e-6) -> Lines:
    """Write a multilevel Toeplitz matrix as `T = Σ σ a(f) a(f)ᴴ` with σ > 0 and each f in the prior.

    This is the paper's Theorems 1 and 2 and their corollary. Their condition, a rank below the shortest
    side, is sufficient: at a higher rank a decomposition is still returned if one is found and checks out.

    Parameters
    ----------
    T : array_like, shape (N_D, N_D)
    shape : int or tuple of int
        The grid.
    intervals, fs : optional
        As in `solve`.
    tol : float
        The relative error that T may carry.

    Returns
    -------
    Lines
        With the real weights σ as amplitudes.

    Raises
    ------
    ValueError
        Naming the condition that fails: not Toeplitz, not PSD, the rank, or an axis's band.

    Examples
    --------
    >>> import mdfs_admm
    >>> a = mdfs_admm.synthesize([[0.35, 0.51]], [1], (3, 4)).ravel()
    >>> lines = vandermonde(2 * np.outer(a, a.conj()), (3, 4))
    >>> lines.frequencies.round(9).tolist(), lines.amplitudes.round(9).tolist()
    ([[0.35, 0.51]], [2.0])
    """
    grid, matrix = checks.grid_shape(shape), checks.finite("T", T)
    size = math.prod(grid)
    if matrix.shape != (size, size):
        raise ValueError(f"T has shape {matrix.shape}; a grid of shape {grid} needs ({size}, {size})")
    prior = read_prior(intervals, grid, fs)
    tol = max(checks.number("tol", tol, below=1), _GROWTH * precision.of_dtype(matrix.dtype))
    scale = float(np.abs(matrix).max())
    if scale == 0:
        return Lines(np.zeros((0, len(grid))), np.zeros(0))
    matrix = matrix.astype(complex) / scale
    with single_thread():
        lags = _lags(matrix, grid, tol)
        # The lags are a signal of the same lines on a larger grid, with the weights as amplitudes at its middle.
        picks = Picks.everything(tuple(2 * side - 1 for side in grid))
        fitter = Fitter(Grid(Problem(lags[:, None], picks, prior)), Clock())
        tones = _into_prior(fitter, _decompose(fitter, *_eigenpairs(matrix, tol), grid, tol), prior, tol)
    tones = tones[tones.ranking]
    return Lines(prior.report(tones.frequencies, tones.boxes), scale * tones.amplitudes[:, 0].real)
