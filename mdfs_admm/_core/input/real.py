"""The samples of a real signal, as a problem with real numbers only."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from mdfs_admm._core.model.errors import bad_value
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Sampling


def _stacked(sampling: Sampling) -> Sampling | None:
    """[Re Φ; Im Φ], or None if Φ is real."""
    if not isinstance(sampling, Matrix):
        weights = sampling.weights
        if weights is None or not weights.imag.any():
            return None
        return replace(
            sampling, indices=np.tile(sampling.indices, 2), weights=np.concatenate([weights.real, weights.imag])
        )
    matrix = sampling.matrix
    if np.dtype(matrix.dtype).kind != "c":
        return None
    if isinstance(matrix, np.ndarray):
        return Matrix(sampling.shape, np.vstack([matrix.real, matrix.imag]))
    if scipy.sparse.issparse(matrix):
        return Matrix(sampling.shape, scipy.sparse.csr_array(scipy.sparse.vstack([matrix.real, matrix.imag])))
    raise bad_value("`real=True` cannot take a large complex LinearOperator as `Phi`; pass a matrix, or `real=False`")


def real_problem(problem: Problem) -> Problem:
    """Under a complex Φ, each sample of a real signal is two real ones."""
    stacked, values = _stacked(problem.sampling), problem.values
    if stacked is not None:
        return replace(problem, values=np.vstack([values.real, values.imag]).astype(complex), sampling=stacked)
    if np.linalg.norm(values.imag) > 5 * problem.rounding * problem.norm:
        raise bad_value("`real=True`, but y has an imaginary part and `Phi` is real; pass `y.real`, or `real=False`")
    return replace(problem, values=values.real.astype(complex))
