"""A covariance as a sum of given ones, with powers that are not negative: a convex problem with sparse answers."""

import math

import numpy as np
from scipy.optimize import nnls

from mdfs_admm._engine.fit.covariance import Fitted

# Lawson and Hanson's method needs a few steps for each term, and more where terms are nearly alike.
_STEPS_PER_TERM = 30


def outer(atoms: np.ndarray) -> np.ndarray:
    """a aᴴ for each row."""
    return atoms[:, :, None] * atoms[:, None].conj()


class CovarianceMixture:
    """Least squares to R, whitened by `fit`, which gives the likelihood to second order. `terms` are whitened too."""

    def __init__(self, fit: Fitted, terms: np.ndarray) -> None:
        own = fit.expansion()
        self._count = len(terms)
        rows, columns = np.triu_indices(fit.sensors)
        entries = np.vstack([terms[:, rows, columns], own.terms[:, rows, columns], own.target[rows, columns]])
        entries *= np.sqrt(own.weight * np.where(rows == columns, 1, 2))
        entries = entries.real if own.real else np.hstack([entries.real, entries.imag[:, rows < columns]])
        self._sizes = np.linalg.norm(entries[:-1], axis=1) + 1e-100
        entries = np.asarray(np.linalg.qr(entries.T, mode="r")) if entries.shape[1] > len(entries) else entries.T
        self._design, self._target = entries[:, :-1] / self._sizes, entries[:, -1]

    def solve(self, used: np.ndarray | bool = True) -> tuple[np.ndarray, float]:
        """The powers of the terms that are `used` and, last, of the white noise; and the χ² that they leave."""
        kept = np.ones(len(self._sizes), bool)
        kept[: self._count] = used
        try:
            powers, distance = nnls(self._design * kept, self._target, maxiter=_STEPS_PER_TERM * len(kept))
        except RuntimeError:  # out of iterations
            powers, distance = np.zeros(len(kept)), math.inf
        return np.delete(powers / self._sizes, slice(self._count, -1)), distance**2
