"""Multilevel Toeplitz matrices in the paper's own terms: T(m, n) = B(m − n)."""

import math

import numpy as np

from mdfs_admm._core.runtime import memory


def lag_index(shape: tuple[int, ...]) -> np.ndarray:
    """For each entry of T, the flat index of its lag in B."""
    lags = tuple(2 * n - 1 for n in shape)
    offsets = np.asarray(np.ravel_multi_index(tuple(np.indices(shape).reshape(len(shape), -1)), lags))
    return np.subtract.outer(offsets, offsets) + offsets[-1]


def from_lags(lags: np.ndarray) -> np.ndarray:
    shape = tuple((side + 1) // 2 for side in lags.shape)
    size = math.prod(shape)
    memory.require(2 * memory.COMPLEX * size**2, f"a Toeplitz matrix of order {size}", "use a smaller grid")
    return lags.ravel()[lag_index(shape)]
