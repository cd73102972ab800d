"""From ADMM's answer to a start for the polish."""

import numpy as np
import scipy.linalg

from mdfs_admm._convex.admm.loop import Admm
from mdfs_admm._convex.paths.attempts import Start
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import bins_apart
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.spaces import WhitenedSpace

# Peaks of |Q| this near the highest may hold an atom, and climbs that end this near, in bins, found the same one.
_TOUCHING, _SAME_PEAK = 0.99, 1e-3
# Tikhonov's weight, relative to an atom's norm: atoms that meet must not get large weights of opposite sign.
_RIDGE = 1e-8


def start_from(admm: Admm) -> Start:
    """Atoms at the peaks of ADMM's dual polynomial, with the weights λ that best give b − Dq = Σ λ B Bᴴq."""
    data, dual = admm.data, admm.check.best.unknowns.dual
    space, shape = WhitenedSpace(data), data.problem.shape
    peaks = space.polynomial(dual).peaks(grid.FINE, 0.0, _TOUCHING, 4 * dual.size, 1e-10)[: 4 * dual.size]
    near = bins_apart(peaks.frequencies, peaks.frequencies, shape) < _SAME_PEAK
    peaks = peaks[~np.tril(near & (peaks.boxes[:, None] == peaks.boxes), -1).any(axis=1)]
    if len(peaks) == 0:
        return Tones.none(len(shape), data.problem.snapshots), None
    frame = space.frame(peaks.frequencies, peaks.boxes)
    phases = frame.correlate(dual)
    gram = (frame.gram(np.ones(len(dual)), False) * (phases.conj() @ phases.T)).real
    gram[np.diag_indices(len(gram))] += _RIDGE * gram.diagonal().max() + TINY
    right = (phases.conj() * frame.correlate(data.target - data.softness[:, None] * dual)).real.sum(axis=1)
    weights = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram, lower=True), right)
    weights /= data.problem.prior.costs[peaks.boxes]
    atoms = Tones(peaks.frequencies, peaks.boxes, weights[:, None].astype(complex))
    return atoms[weights > 0], data.to_samples(dual)
