"""What a fit's curvature says: standard errors, and what each unknown gains or would gain."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._fit.atoms import at_origin
from mdfs_admm._fit.refit import Fit, Fitter, ties


class Errors(NamedTuple):
    """Standard errors, a row per line. `amplitudes` hold at the first sample, and `sizes` where the line is."""

    frequencies: np.ndarray
    decays: np.ndarray
    amplitudes: np.ndarray
    sizes: np.ndarray


def _root(hessian: np.ndarray, free: np.ndarray) -> np.ndarray:
    """R with R Rᵀ the inverse on the free unknowns. Directions that the data do not see get a huge, finite variance."""
    scales = np.sqrt(np.maximum(hessian.diagonal()[free], 1e-22 * max(hessian.max(), 1e-200)))
    values, vectors = np.linalg.eigh(np.clip(hessian[np.ix_(free, free)] / np.outer(scales, scales), -1, 1))
    root = np.zeros((len(hessian), len(free)))
    root[free] = vectors / scales[:, None] / np.sqrt(np.maximum(values, 1e-15))
    return root


def _free(fitter: Fitter, fit: Fit, size: int) -> np.ndarray:
    lower, upper = fitter.bounds(fit.model)
    return np.flatnonzero((lower < upper).T.ravel()[:size])


def standard_errors(fitter: Fitter, fit: Fit, units: np.ndarray) -> Errors:
    """`units` has, for each line, the change of cost that is one unit of log-likelihood.

    An amplitude's error has a part from the noise at fixed poles, and an independent part that follows theirs.
    """
    count, dimensions = fit.model.frequencies.shape
    if count == 0:
        return Errors(np.zeros((0, dimensions)), np.zeros((0, dimensions)), *[np.zeros(fit.columns.shape)] * 2)
    damped = fit.model.free_decays > 0
    _, hessian, reach = fitter.normal_equations(fit, damped)
    root = _root(hessian, _free(fitter, fit, len(hessian))) / np.sqrt(2)
    deviations = np.sqrt(units)[:, None]
    spreads = np.linalg.norm(root, axis=1).reshape(-1, count).T * deviations

    inverse = lapack.ztrtri(fit.factor, lower=True)[0][:, :count]
    direct = (np.abs(inverse) ** 2).sum(axis=0)[:, None] / (1 + fitter.real)
    coupling, shifts = inverse.conj().T @ reach, ties(count, dimensions, fitter.real, damped) @ root
    own = shifts.reshape(dimensions, len(fit.columns), -1)[:, :count]
    # A change of pole turns and scales the atom about the middle, which is far from the first sample.
    turns = 1j * np.pi * np.tensordot(fitter.lengths - 1, own, axes=1)
    anchors = np.where(fit.model.damped, np.sign(fit.model.decays) * (fitter.lengths - 1), 0)
    anchored = 1j * np.pi * np.einsum("la,alk->lk", anchors, own)
    at_start, at_peak = np.empty((2, count, fit.columns.shape[1]))
    for snapshot, columns in enumerate(fit.columns.T):
        follows = (coupling * np.tile(columns, dimensions)) @ shifts
        at_start[:, snapshot] = (np.abs(follows + columns[:count, None] * turns) ** 2).sum(axis=1)
        at_peak[:, snapshot] = (np.abs(follows + columns[:count, None] * anchored) ** 2).sum(axis=1)
    return Errors(
        spreads[:, :dimensions],
        spreads[:, dimensions:] if damped else np.zeros((count, dimensions)),
        np.sqrt(direct + at_start) * deviations * np.abs(at_origin(fit.model.poles, fitter.lengths))[:, None],
        np.sqrt(direct + at_peak) * deviations,
    )


def line_losses(fitter: Fitter, fit: Fit) -> np.ndarray:
    """How much dropping each line would raise the cost, with the others' amplitudes refitted."""
    if len(fit) == 0:
        return np.zeros(0)
    inverse = lapack.ztrtri(fit.factor, lower=True)[0]
    return (1 + fitter.real) * fit.tones.strengths**2 / (np.abs(inverse) ** 2).sum(axis=0)[: len(fit)]


def decay_stakes(fitter: Fitter, fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """For each line and axis: the cost that its decay saves, or would save if it were freed, and that decay."""
    gradient, hessian, _ = fitter.normal_equations(fit, True)
    root, first = _root(hessian, _free(fitter, fit, len(hessian))), len(hessian) // 2
    coupling, curvatures = hessian[first:] @ root, hessian.diagonal()[first:]
    novel = np.maximum(curvatures - (coupling**2).sum(axis=1), 1e-9 * curvatures)
    novel[curvatures <= 1e-22 * np.abs(hessian).max()] = np.inf
    pulls = coupling @ (root.T @ gradient) - gradient[first:]
    steps = pulls / novel
    damped, decays = fit.model.damped.T.ravel(), fit.model.decays.T.ravel()
    stakes = np.where(damped, decays**2 / ((root[first:] ** 2).sum(axis=1) + 1e-300), steps * pulls)
    return stakes.reshape(-1, len(fit)).T, np.where(damped, decays, steps).reshape(-1, len(fit)).T


def leverages(fitter: Fitter, fit: Fit) -> np.ndarray:
    """The share of each row's own value that the linear part of the fit takes up."""
    shares = (np.abs(fitter.record.fixed(fit.model.degree)) ** 2).sum(axis=1)
    if len(fit):
        mixtures = lapack.ztrtri(fit.factor, lower=True)[0].conj().T
        columns = fit.frame.combine(mixtures) - fitter.record.fixed(fit.model.degree) @ (
            fit.overlap.conj().T @ mixtures
        )
        shares = shares + (np.abs(columns) ** 2).sum(axis=1)
    return np.minimum(shares, 1.0)
