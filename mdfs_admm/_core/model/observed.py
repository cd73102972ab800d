"""What `reconstruct` works on, in the package's units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy.sparse

from mdfs_admm._core.model.sampling import Matrix, Sampling


class ClutterFilter(Protocol):
    """Takes clutter out of vectors of samples, a row each. It leaves white noise, in `absorbed` fewer directions."""

    @property
    def absorbed(self) -> int: ...

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Observed:
    """values = Φx + white noise, with a column per snapshot. x lies in boxes, a row each of `centres` and `widths`.

    The noise's variance is known to lie in `variances`. If x is `real`, its mean has been taken out of the values,
    and the boxes include their mirror images. With a `canceller`, the values have passed it, and so must Φx.
    """

    values: np.ndarray
    sampling: Sampling
    centres: np.ndarray
    widths: np.ndarray
    real: bool
    variances: tuple[float, float] = (0.0, math.inf)
    canceller: ClutterFilter | None = None

    @property
    def count(self) -> int:
        """The independent samples of a snapshot."""
        return self.sampling.count - (0 if self.canceller is None else self.canceller.absorbed)

    @property
    def size(self) -> int:
        return self.count * self.snapshots

    @cached_property
    def has_mean(self) -> bool:
        """A real signal has one, as a box at zero, unless that is clutter."""
        return self.real and not np.hstack([self.centres, self.widths]).any(axis=1).all()

    def cancelled(self, columns: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return (
            columns if self.canceller is None else self.canceller(np.ascontiguousarray(columns.T, complex), adjoint).T
        )

    @property
    def snapshots(self) -> int:
        return self.values.shape[1]

    @cached_property
    def energy(self) -> float:
        """Never quite zero, so that a silent record needs no case of its own."""
        return max(float(np.vdot(self.values, self.values).real), 1e-40)

    @cached_property
    def spans(self) -> np.ndarray:
        """How far the samples reach on each axis: a bin is one over this. It is at least an eighth of the grid."""
        if isinstance(self.sampling, Matrix):
            return np.array(self.sampling.shape, float)
        return np.maximum([np.ptp(axis) + 1.0 for axis in self.sampling.coordinates], np.array(self.sampling.shape) / 8)

    def weighted(self, factors: np.ndarray) -> "Observed":
        """With each sample and its row of Φ multiplied by a factor."""
        sampling = self.sampling
        if not isinstance(sampling, Matrix):
            sampling = replace(sampling, weights=factors if sampling.weights is None else factors * sampling.weights)
        elif isinstance(sampling.matrix, np.ndarray) or scipy.sparse.issparse(sampling.matrix):
            sampling = replace(sampling, matrix=scipy.sparse.diags_array(factors) @ sampling.matrix)
        else:
            from scipy.sparse.linalg import aslinearoperator  # slow to import

            sampling = replace(sampling, matrix=aslinearoperator(scipy.sparse.diags_array(factors)) @ sampling.matrix)
        return replace(self, values=self.values * factors[:, None], sampling=sampling)
