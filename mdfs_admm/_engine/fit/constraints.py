"""Linear constraints on a refit: values that move together, as a harmonic's phase does with its fundamental's."""

from typing import NamedTuple

import numpy as np


class Constraints(NamedTuple):
    """These `entries` of a model's values change by `matrix` times a step in the unknowns that decide.

    Each entry follows one unknown, by a positive factor.
    """

    entries: np.ndarray
    matrix: np.ndarray

    def curvature(self, gradient: np.ndarray, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the unknowns that decide, from those in the entries."""
        return gradient @ self.matrix, self.matrix.T @ hessian @ self.matrix

    def limits(self, lowest: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The steps of the unknowns that keep every entry's change within these."""
        follows, factors = self.matrix > 0, self.matrix.sum(axis=1)
        return (
            np.where(follows, (lowest / factors)[:, None], -np.inf).max(axis=0),
            np.where(follows, (highest / factors)[:, None], np.inf).min(axis=0),
        )
