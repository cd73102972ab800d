"""Some atoms B and their first derivatives, through the three products that Newton's method needs.

J lists the r atoms, and then their derivatives along each axis in turn: r(d + 1) columns.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import blas

from mdfs_admm._core.model.sampling import Picks, khatri_rao
from mdfs_admm._core.runtime.jit import lean_kernel

# From this many rows on, computing one triangle and mirroring it beats a general product.
_TRIANGLE_FROM = 32


@lean_kernel
def _mirror(matrix: np.ndarray) -> None:
    for row in range(len(matrix)):
        for column in range(row):
            matrix[column, row] = matrix[row, column].conjugate()


def hermitian_square(rows: np.ndarray) -> np.ndarray:
    """conj(rows) @ rows.T."""
    if len(rows) < _TRIANGLE_FROM:
        return rows.conj() @ rows.T
    square = blas.zherk(1.0, rows).T
    _mirror(square)
    return square


class Frame(Protocol):
    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        """Jᴴ diag(weights) J, or the same of B alone."""

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        """Bᴴ vectors, or Jᴴ vectors."""

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        """B amplitudes."""


class DenseFrame:
    """J is stored, as an array of shape (d + 1, r, rows)."""

    def __init__(self, jets: np.ndarray) -> None:
        self._atoms = jets[0]
        self._jets = jets.reshape(-1, jets.shape[2])

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        columns = self._jets if derivatives else self._atoms
        return hermitian_square(columns if weights is None else columns * np.sqrt(weights))

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        return ((self._jets if derivatives else self._atoms) @ vectors.conj()).conj()

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._atoms.T @ amplitudes


class GridFrame:
    """On a whole grid J is never formed: its Gram matrix is an elementwise product of one per axis.

    `missing` holds the atoms at the points of a nearly whole grid that were not observed.
    """

    def __init__(self, tables: list[np.ndarray], picks: Picks, missing: Frame | None) -> None:
        self._tables, self._picks, self._missing = tables, picks, missing

    def _factors(self, derivatives: bool) -> list[np.ndarray]:
        """For each axis, a row per column of J."""
        blocks = range(len(self._tables) + 1 if derivatives else 1)
        return [
            table[[int(block == axis + 1) for block in blocks]].reshape(-1, table.shape[2])
            for axis, table in enumerate(self._tables)
        ]

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        """Weights must be equal, as they are among samples."""
        first, *rest = (factor.conj() @ factor.T for factor in self._factors(derivatives))
        for factor in rest:
            first *= factor
        if self._missing is not None:
            first -= self._missing.gram(None, derivatives)
        return first if weights is None else weights[0] * first

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        count = self._tables[0].shape[1]
        first = self._tables[0][: 1 + derivatives].conj()
        signal = self._picks.adjoint(vectors).reshape(first.shape[2], -1)
        parts = list((first.reshape(-1, first.shape[2]) @ signal).reshape(len(first), count, signal.shape[1]))
        for table in self._tables[1:]:
            value, slope = table[:2, :, None].conj()
            parts = [part.reshape(count, table.shape[2], part.shape[-1] // table.shape[2]) for part in parts]
            parts = [value @ part for part in parts] + ([slope @ parts[0]] if derivatives else [])
        return np.concatenate(parts).reshape(-1, vectors.shape[1])

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        first, *rest = (table[0] for table in self._tables)
        return self._picks.apply((first.T @ khatri_rao([*rest, amplitudes])).reshape(-1, amplitudes.shape[1]))
