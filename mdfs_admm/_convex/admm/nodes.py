"""The Toeplitz step's normal equations under a metric, with weights on a grid of nodes as their unknowns.

A unit weight at a node adds g·vvᵀ to a block, so the block adds (ggᵀ) ∘ (VᵀDᵀDV)² to the equations' matrix.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from mdfs_admm._convex.admm.program import LOCALISING
from mdfs_admm._core.lift import stencil
from mdfs_admm._core.lift.axis import Box, along_axes
from mdfs_admm._core.lift.operators import localised_sides
from mdfs_admm._core.runtime.clock import checkpoint

# Columns that are formed and factored together: enough for BLAS's full speed, and few enough to stop between.
PANEL = 256
# The diagonal grows by this share, to cover its rounding. The steps solve for changes, so the optimum stays.
JITTER = 1e-13

# The columns from `start` to `stop` of a symmetric matrix, from row `start` down.
Columns = Callable[[int, int], np.ndarray]


@dataclass(frozen=True, eq=False)
class NodeBasis:
    """Per axis, the map from weights to `moments`; per block, each axis's basis at the nodes, and g at all of them."""

    moments: list[np.ndarray]
    bases: list[list[np.ndarray]]
    gains: list[np.ndarray]

    def to_moments(self, weights: np.ndarray) -> np.ndarray:
        return along_axes(self.moments, weights[:, None])[:, 0]

    def from_gradient(self, gradient: np.ndarray) -> np.ndarray:
        """The adjoint of `to_moments`."""
        return along_axes([matrix.T for matrix in self.moments], gradient[:, None])[:, 0]

    def values(self, block: int, coefficients: np.ndarray) -> np.ndarray:
        """Vᵀ coefficients, with a row per node."""
        return along_axes([basis.T for basis in self.bases[block]], coefficients)


@functools.lru_cache(maxsize=4)
def nodes_of(box: Box) -> NodeBasis:
    moments = [stencil.moments_at_nodes(axis) for axis in box]
    ones = [np.ones(len(matrix)) for matrix in moments]
    bases, gains = [[stencil.at_nodes(axis, axis.size) for axis in box]], [ones]
    shorter = [stencil.at_nodes(axis, side) for axis, side in zip(box, localised_sides(box), strict=True)]
    for i, axis in enumerate(box):
        if axis.is_banded:
            bases.append(shorter)
            gains.append([*ones[:i], LOCALISING * (stencil.localiser(axis) @ moments[i])[0], *ones[i + 1 :]])
    return NodeBasis(
        moments, bases, [along_axes([gain[:, None] for gain in each], np.ones((1, 1)))[:, 0] for each in gains]
    )


class Cholesky:
    """L with L Lᵀ = a matrix whose lower triangle `columns(start, stop)` gives, a panel at a time."""

    def __init__(self, size: int, columns: Columns) -> None:
        self._lower = lower = np.zeros((size, size), order="F")
        for start in range(0, size, PANEL):
            checkpoint()
            stop = min(start + PANEL, size)
            panel, width = columns(start, stop), stop - start
            panel[range(width), range(width)] *= 1 + JITTER
            if start:
                panel -= (lower[start:stop, :start] @ lower[start:, :start].T).T
            top, info = lapack.dpotrf(panel[:width], lower=True)
            if info or not np.isfinite(top.trace()):
                raise np.linalg.LinAlgError("the metric's equations are not positive definite to working precision")
            lower[start:stop, start:stop] = top
            if stop < size:
                lower[stop:, start:stop] = blas.dtrsm(1.0, top, panel[width:], side=1, lower=1, trans_a=1)

    def forward(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ right, for a vector."""
        return blas.dtrsv(self._lower, right, lower=1)

    def backward(self, right: np.ndarray) -> np.ndarray:
        """L⁻ᵀ right, for a vector."""
        return blas.dtrsv(self._lower, right, lower=1, trans=1)

    def forward_all(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ right, for a matrix."""
        result = np.empty(right.shape, order="F")
        for start in range(0, right.shape[1], PANEL):
            checkpoint()
            result[:, start : start + PANEL] = blas.dtrsm(1.0, self._lower, right[:, start : start + PANEL], lower=1)
        return result


def normal_matrix(nodes: NodeBasis, scalings: list[np.ndarray]) -> Columns:
    """`scalings` are those of R and of each localising block."""
    # With |g| taken into the vectors, only its sign is left. It is negative off the band, in the Fourier basis.
    vectors = [
        nodes.values(block, scaling.T) * np.sqrt(np.abs(gain))[:, None]
        for block, (scaling, gain) in enumerate(zip(scalings, nodes.gains, strict=True))
    ]

    def columns(start: int, stop: int) -> np.ndarray:
        total = np.zeros((stop - start, len(vectors[0]) - start))
        for rows, gain in zip(vectors, nodes.gains, strict=True):
            products = rows[start:stop] @ rows[start:].T
            products *= products
            if gain.min() < 0:
                products *= np.outer(np.sign(gain[start:stop]), np.sign(gain[start:]))
            total += products
        return total.T

    return columns
