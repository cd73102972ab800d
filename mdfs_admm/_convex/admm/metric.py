"""The matrix penalty: each block X is measured as D X Dᵀ, and its multiplier S as D⁻ᵀ S D⁻¹.

A congruence maps the PSD cone onto itself, so the projections do not change. D matters only up to a rotation
on its left, and is kept lower triangular: that halves the cost of its products, and leaves the scaled R
independent of the border and the corner.
"""

import math

import numpy as np
from scipy.linalg import blas, lapack

from mdfs_admm._convex.admm.program import Block
from mdfs_admm._core.lift.operators import pack, unpack
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.runtime.clock import checkpoint

# One rescaling changes the ratio of a block's eigenvalue to its multiplier's by at most the square of this.
LARGEST_STEP = 10.0
# The error of an eigenvalue is taken as this many times the residual's RMS eigenvalue. At 0.3, some metrics
# commit to the wrong directions and never recover; at 5, solves take a tenth longer.
CAUTION = 2.5


class Metric:
    """`scalings` holds D for each block, and is never changed."""

    def __init__(self, blocks: list[Block], scalings: list[np.ndarray] | None = None) -> None:
        self.blocks = blocks
        self.scalings = scalings or [np.eye(block.order) for block in blocks]

    @property
    def spread(self) -> float:
        """A cheap lower bound on cond(D)², over all blocks together."""
        largest = max(float(np.abs(scaling).max()) for scaling in self.scalings)
        return (largest / min(float(scaling.diagonal().min()) for scaling in self.scalings)) ** 2

    def scale(self, packed: np.ndarray, result: np.ndarray) -> None:
        """D X Dᵀ. `result` may be `packed`."""
        self._congruence(packed, result, transposed=False)

    def unscale_dual(self, packed: np.ndarray, result: np.ndarray) -> None:
        """Dᵀ S D, the adjoint of `scale`."""
        self._congruence(packed, result, transposed=True)

    def _congruence(self, packed: np.ndarray, result: np.ndarray, *, transposed: bool) -> None:
        for block, scaling in zip(self.blocks, self.scalings, strict=True):
            matrix = np.empty_like(scaling)
            unpack(packed[block.span], matrix)
            # BLAS sees transposes: an upper triangular Dᵀ, and the same symmetric matrix.
            blas.dtrmm(1.0, scaling.T, matrix.T, 0, 0, not transposed, 0, True)
            blas.dtrmm(1.0, scaling.T, matrix.T, 1, 0, transposed, 0, True)
            pack(matrix, result[block.span])

    def balanced(
        self, point: np.ndarray, residual: float, dtype: type, even: dict[int, int]
    ) -> tuple["Metric", np.ndarray, np.ndarray]:
        """A metric in which the eigenvalues of the state are more alike; the state in it, and its projection.

        A positive eigenvalue belongs to the block and a negative one to its multiplier. The other's size in
        that direction is unknown, and is taken to be the error that the `residual` suggests.
        `even` gives, by a block's number, the order of a corner that must stay a multiple of the identity.
        """
        scalings, (moved, projected) = [], np.empty((2, len(point)))
        error = CAUTION * residual / math.sqrt(sum(block.order for block in self.blocks)) + TINY
        for block, scaling in zip(self.blocks, self.scalings, strict=True):
            checkpoint()
            matrix: np.ndarray = np.empty(scaling.shape, dtype)
            unpack(point[block.span], matrix)
            values, vectors = _eigenpairs(matrix)
            values, vectors = values.astype(float), vectors.astype(float, copy=False)
            ratios = (np.maximum(-values, 0) + error) / (np.maximum(values, 0) + error)
            ratios = np.clip(np.sqrt(ratios), 1 / LARGEST_STEP, LARGEST_STEP)
            roots, shrink = np.sqrt(ratios), np.where(values > 0, ratios, 1 / ratios)
            step = _triangular(vectors * roots)
            # The eigenvectors in the new frame, each times the root of its new eigenvalue's size.
            turned = blas.dtrmm(1.0, step.T, vectors * (np.sqrt(np.abs(values) * shrink) / roots), 0, 0, 1, 0, True)
            below, above = np.split(turned, [np.searchsorted(values, 0, "right")], axis=1)
            if block.number in even:
                _even_out(even[block.number], step, above, below)
            scalings.append(blas.dtrmm(1.0, step.T, scaling.T, 1).T)
            pack(above @ above.T, projected[block.span])
            pack(below @ below.T, moved[block.span])
        return Metric(self.blocks, scalings), np.subtract(projected, moved, out=moved), projected


def _even_out(order: int, step: np.ndarray, primal: np.ndarray, dual: np.ndarray) -> None:
    """Make the corner of `step` a multiple of the identity, and carry the factors of block and multiplier along.

    Little is lost: the multiplier's own corner is such a multiple, and the rows beside it shear the block's away.
    """
    corner = step[-order:, -order:]
    size = math.exp(np.log(corner.diagonal()).mean())
    dual[-order:] = (corner.T / size) @ dual[-order:]
    inverse = size * lapack.dtrtri(corner, lower=1)[0]
    primal[-order:], step[-order:] = inverse @ primal[-order:], inverse @ step[-order:]
    step[-order:, -order:] = size * np.eye(order)


def _eigenpairs(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors, info = (lapack.ssyevd if matrix.dtype == np.float32 else lapack.dsyevd)(matrix.T, overwrite_a=True)
    if info:
        raise np.linalg.LinAlgError(f"an eigendecomposition failed (LAPACK syevd returned {info})")
    return values, vectors


def _triangular(factor: np.ndarray) -> np.ndarray:
    """The lower triangular T with TᵀT = factor·factorᵀ: a Cholesky factor, taken from the last row up."""
    upper, info = lapack.dpotrf((factor @ factor.T)[::-1, ::-1])
    if info:
        raise np.linalg.LinAlgError("a rescaling is not positive definite")
    return np.ascontiguousarray(upper[::-1, ::-1])
