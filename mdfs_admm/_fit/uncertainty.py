"""Standard errors from the Fisher information, and the check for aliases that the prior leaves open."""

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._fit.refit import OUTSIDE, Fit, Fitter
from mdfs_admm._model.prior import wrap
from mdfs_admm._spectrum import grid

# Atoms whose samples are parallel to within this are aliases of each other.
_PARALLEL = 1e-9


def standard_errors(fitter: Fitter, fit: Fit, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """Of each line's frequencies (r, d) and its amplitudes at the first sample (r, snapshots).

    `unit` is the change of cost that is one unit of log-likelihood. An amplitude's error has a part from the
    noise at fixed frequencies, and an independent part that follows the frequencies' errors.
    """
    count, shape = len(fit), np.array(fitter.space.problem.shape)
    if count == 0:
        return np.zeros((0, len(shape))), np.zeros(fit.tones.amplitudes.shape)
    _, hessian, reach = fitter.normal_equations(fit)
    lower, upper = fitter.bounds(fit.tones.boxes)
    free = np.flatnonzero((lower < upper).T.ravel())
    # Directions that the data do not see get a huge, finite variance.
    scales = np.sqrt(np.maximum(hessian.diagonal()[free], 1e-15 * max(hessian.max(), 1e-280)))
    values, vectors = np.linalg.eigh(hessian[np.ix_(free, free)] / np.outer(scales, scales))
    root = np.zeros((len(hessian), len(free)))
    root[free] = vectors / scales[:, None] * np.sqrt(unit / 2 / np.maximum(values, 1e-15))
    frequency_errors = np.linalg.norm(root, axis=1).reshape(-1, count).T

    inverse = lapack.ztrtri(fit.factor, lower=True)[0]
    direct = (np.abs(inverse[:, :count]) ** 2).sum(axis=0) * unit / (1 + fitter.real)
    coupling, shifts = inverse[:, :count].conj().T @ reach, fitter.ties(count) @ root
    turns = np.pi * np.tensordot(shape - 1, root.reshape(len(shape), count, -1), axes=1)
    amplitude_errors = np.empty(fit.tones.amplitudes.shape)
    for snapshot, columns in enumerate(fit.columns.T):
        follows = (coupling * np.tile(columns, len(shape))) @ shifts + 1j * columns[:count, None] * turns
        amplitude_errors[:, snapshot] = np.sqrt(direct + (np.abs(follows) ** 2).sum(axis=1))
    return frequency_errors, amplitude_errors


def find_alias(fitter: Fitter, fit: Fit) -> tuple[int, np.ndarray, np.ndarray] | None:
    """A line in the prior, and another frequency and box in the prior that the samples cannot tell from it."""
    space, tones = fitter.space, fit.tones
    lengths = np.array(space.problem.shape)
    # Picks treat every frequency alike, so a few lines speak for all but the reach of the prior.
    for line in [line for line in tones.ranking if tones.boxes[line] != OUTSIDE][:8]:
        own = tones.frequencies[line : line + 1]
        samples = space.frame(own, tones.boxes[:1]).combine(np.ones((1, 1), complex))
        energy = float(np.vdot(samples, samples).real)
        peaks = space.polynomial(samples).peaks(grid.WORKING, 0.9 * energy, 0.0, 32)
        apart = np.abs(wrap(peaks.frequencies - own) * lengths).max(axis=1) > 0.05
        if fitter.real:
            apart &= np.abs(wrap(peaks.frequencies + own) * lengths).max(axis=1) > 0.05
        peaks = peaks[apart]
        if len(peaks):
            energies = space.frame(peaks.frequencies, peaks.boxes).gram(None, False).diagonal().real
            twins = peaks[peaks.heights**2 >= (1 - _PARALLEL) * energy * energies]
            if len(twins):
                return int(line), twins.frequencies[:1], twins.boxes[:1]
    return None
