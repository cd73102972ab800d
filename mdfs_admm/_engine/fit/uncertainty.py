"""What a fit's curvature says: standard errors, and what each unknown gains or would gain."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._engine.fit.refit import Fit, Fitter

# A curvature counts for at least this share of the greatest, and the greatest for that much: so no scale is zero.
_FLATTEST, _LEAST_SCALE = 1e-30, 1e-200
# An eigenvalue of a Hessian with a unit diagonal is rounding below this.
_SINGULAR = 1e-15
# The free values leave a fixed one at least this share of its curvature.
_LEAST_NOVEL = 1e-9
# The data do not see a value whose curvature is below this share of the greatest, or below that.
_UNSEEN, _NO_CURVATURE = 1e-22, 1e-100


class Errors(NamedTuple):
    """Standard errors, a row per line. `sizes` hold where the line is, and `amplitudes` at the first sample, if
    they are multiplied by the envelope there.

    `alone` is the error that an amplitude would have without neighbours, at a known frequency.
    """

    frequencies: np.ndarray
    decays: np.ndarray
    amplitudes: np.ndarray
    sizes: np.ndarray
    alone: np.ndarray

    def scaled(self, factors: np.ndarray) -> "Errors":
        """By a factor for each line."""
        return Errors(*(own * factors[:, None] for own in self))


def _root(hessian: np.ndarray) -> np.ndarray:
    """R with R Rᵀ the inverse. Directions that the data do not see get a huge, finite variance."""
    scales = np.sqrt(np.maximum(np.abs(hessian.diagonal()), _FLATTEST * np.abs(hessian).max(initial=_LEAST_SCALE)))
    values, vectors = np.linalg.eigh(np.clip(hessian / np.outer(scales, scales), -1, 1))
    return vectors / scales[:, None] / np.sqrt(np.maximum(values, _SINGULAR))


def _movable(fitter: Fitter, fit: Fit) -> np.ndarray:
    lower, upper = fitter.bounds(fit.model)
    return np.asarray(lower < upper)


def _inverse(fit: Fit) -> np.ndarray:
    return lapack.ztrtri(fit.factor, lower=True)[0]


def standard_errors(fitter: Fitter, fit: Fit, unit: float) -> Errors:
    """`unit` is the change of cost that is one unit of log-likelihood.

    An amplitude's error has a part from the noise at fixed poles, and an independent part that follows theirs.
    """
    model, count, copies, axes = fit.model, len(fit), 1 + fitter.real, fit.model.dimensions
    unknowns = np.flatnonzero(model.free & _movable(fitter, fit))
    _, hessian, reach = fit.curvature(unknowns)
    root, inverse = _root(hessian) * np.sqrt(unit / 2), _inverse(fit)[:, :count]
    shifts = np.zeros((model.values.size, len(unknowns)))
    shifts[unknowns] = root
    shifts = shifts.reshape(*model.values.shape, len(unknowns))[:, :axes]
    spreads, poles = np.linalg.norm(shifts, axis=3), shifts[:, :, 0] + 1j * shifts[:, :, 1]

    direct = unit * (np.abs(inverse) ** 2).sum(axis=0)[:, None] / copies
    atoms = (unknowns[:, None] // model.values[0].size + count * np.arange(copies)).ravel()
    coupling, moves = inverse.conj().T @ reach.T, np.repeat(root, copies, axis=0)
    # A change of pole turns and scales the atom about the middle, which is far from the first sample.
    turns = 1j * np.pi * np.einsum("a,lak->lk", fitter.lengths - 1, poles)
    anchored = 1j * np.pi * np.einsum("la,lak->lk", model.damped * np.sign(model.decays) * (fitter.lengths - 1), poles)
    at_start, at_peak = np.empty((2, *fit.amplitudes.shape))
    for snapshot, columns in enumerate(fit.columns.T):
        follows = (coupling * columns[atoms]) @ moves
        at_start[:, snapshot] = (np.abs(follows + columns[:count, None] * turns) ** 2).sum(axis=1)
        at_peak[:, snapshot] = (np.abs(follows + columns[:count, None] * anchored) ** 2).sum(axis=1)
    alone = np.broadcast_to(np.sqrt(unit / copies / (fit.norms[:count, None] + TINY)), at_peak.shape)
    return Errors(
        spreads[:, :, 0],
        2 * np.pi * spreads[:, :, 1],
        np.sqrt(direct + at_start),
        np.where(model.shaped[:, None], np.sqrt(direct), np.sqrt(direct + at_peak)),
        alone,
    )


def line_losses(fitter: Fitter, fit: Fit) -> np.ndarray:
    """How much dropping each line would raise the cost, with the others' amplitudes refitted."""
    return (1 + fitter.real) * fit.tones.strengths**2 / (np.abs(_inverse(fit)) ** 2).sum(axis=0)[: len(fit)]


def stakes(fitter: Fitter, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """For each free value, the cost that it saves (Wald's test), and for each fixed decay what it would (Rao's).

    Also returns the values, with each fixed decay at its estimate.
    """
    model, movable = fit.model, _movable(fitter, fit)
    closed = ~model.free & movable
    closed[:, model.dimensions :] = False
    free, closed = np.flatnonzero(model.free & movable), np.flatnonzero(closed)
    gradient, hessian, _ = fit.curvature(np.concatenate([free, closed]))
    root, first = _root(hessian[: len(free), : len(free)]), len(free)
    coupling, curvatures = hessian[first:, :first] @ root, hessian.diagonal()[first:]
    novel = np.maximum(curvatures - (coupling**2).sum(axis=1), _LEAST_NOVEL * curvatures)
    novel[curvatures <= _UNSEEN * np.abs(hessian).max(initial=0) + _NO_CURVATURE] = np.inf
    pulls = coupling @ (root.T @ gradient[:first]) - gradient[first:]
    saved, values = np.zeros(model.values.shape), model.values.copy()
    saved.flat[free] = values.flat[free] ** 2 / ((root**2).sum(axis=1) + TINY)
    saved.flat[closed], values.flat[closed] = pulls**2 / novel, pulls / novel
    return saved, values


def leverages(fitter: Fitter, fit: Fit) -> np.ndarray:
    """The share of each row's own value that the linear part of the fit takes up."""
    shares = (np.abs(fitter.basis) ** 2).sum(axis=1)
    if len(fit):
        columns = fitter.beyond_baseline(fitter.frame(fit.model).combine(_inverse(fit).conj().T))
        shares = shares + (np.abs(columns) ** 2).sum(axis=1)
    return np.minimum(shares, 1.0)
