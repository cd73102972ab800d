"""Projection of a packed symmetric matrix on the PSD cone.

A projection needs the eigenvectors of one sign only. So the matrix is made tridiagonal, its eigenvalues of
each sign are counted, and only those of the smaller side are transformed back and multiplied out.
"""

import math

import numpy as np

from mdfs_admm._convex.admm.lapack import Call, integer_type
from mdfs_admm._core.lift.operators import ROOT_TWO
from mdfs_admm._core.runtime.jit import lean_kernel

# Up to this share of the eigenpairs, finding just those (MRRR) beats finding all (divide and conquer).
FEW = 0.12
# LAPACK's blocked routines want this many columns of workspace, and a square of them.
_BLOCK = 64


@lean_kernel
def _unpack(packed: np.ndarray, rows: np.ndarray) -> None:
    """Fill the upper triangle of `rows`, which LAPACK sees as the lower one."""
    place = 0
    for k in range(len(rows)):
        for j in range(k):
            rows[j, k] = packed[place + j] * (1 / ROOT_TWO)
        rows[k, k] = packed[place + k]
        place += k + 1


@lean_kernel
def _pack_sum(rows: np.ndarray, weight: float, base: np.ndarray, packed: np.ndarray) -> None:
    """packed = the lower triangle of `rows`, packed, plus weight·base."""
    place = 0
    for k in range(len(rows)):
        for j in range(k):
            packed[place + j] = ROOT_TWO * rows[k, j] + weight * base[place + j]
        packed[place + k] = rows[k, k] + weight * base[place + k]
        place += k + 1


@lean_kernel
def _count_negative(diagonal: np.ndarray, beside: np.ndarray) -> int:
    """The negative pivots of a tridiagonal matrix, which by Sylvester's law are as many as its eigenvalues."""
    count, pivot = 0, 1.0
    for i in range(len(diagonal)):
        coupling = np.float64(beside[i - 1]) if i else 0.0
        pivot = diagonal[i] - coupling * coupling / pivot
        if abs(pivot) < 1e-150:
            pivot = -1e-150
        count += pivot < 0
    return count


@lean_kernel
def _scale_vectors(vectors: np.ndarray, values: np.ndarray, first: int, count: int, sign: float) -> None:
    """Move `count` eigenvectors to the front, each times the root of its eigenvalue if that has the sign."""
    for row in range(count):
        root = math.sqrt(max(sign * values[first + row], 0.0))
        for i in range(vectors.shape[1]):
            vectors[row, i] = root * vectors[first + row, i]


class Cone:
    """One PSD block, with its workspace in single or double precision."""

    def __init__(self, order: int, dtype: type[np.floating] = np.float64) -> None:
        n = self._order = order
        rows, vectors = self._rows, self._vectors = np.zeros((2, n, n), dtype)
        self._tridiagonal, self._copy = np.zeros((2, 2, n), dtype)
        self._values, scales = np.zeros((2, n), dtype)
        work = np.zeros(n * n + (_BLOCK + 4) * (n + _BLOCK), dtype)
        integer = integer_type()
        integers, support = np.zeros(12 * n + 3, integer), np.zeros(2 * n, integer)
        self._first, self._last, self._count, self._found, self._precise, self._info = np.zeros((6, 1), integer)
        space = work, len(work)
        tail = *space, integers, len(integers), self._info
        self._reduce = Call("sytrd", dtype, "L", n, rows, n, *self._tridiagonal, scales, *space, self._info)
        self._all_pairs = Call("stedc", dtype, "I", n, *self._tridiagonal, vectors, n, *tail)
        wanted = 0.0, 0.0, self._first, self._last, self._found
        self._some_pairs = Call(
            "stemr",
            dtype,
            "V",
            "I",
            n,
            *self._copy,
            *wanted,
            self._values,
            vectors,
            n,
            n,
            support,
            self._precise,
            *tail,
        )
        self._transform = Call(
            "ormtr", dtype, "L", "L", "N", n, self._count, rows, n, scales, vectors, n, *space, self._info
        )
        self._multiply = Call("syrk", dtype, "U", "N", n, self._count, 1.0, vectors, n, 0.0, rows, n)

    def _eigenpairs(self, first: int, count: int, sign: float) -> None:
        """Leave the scaled eigenvectors of the tridiagonal matrix in the first rows of the workspace."""
        if count <= FEW * self._order:
            self._copy[:] = self._tridiagonal
            self._first[0], self._last[0], self._precise[0] = first + 1, first + count, 0
            self._some_pairs()
            if self._info[0] == 0 and self._found[0] == count:  # MRRR can fail on tight clusters
                _scale_vectors(self._vectors, self._values, 0, count, sign)
                return
        self._all_pairs()
        if self._info[0]:
            raise np.linalg.LinAlgError(f"an eigendecomposition failed (LAPACK stedc returned {self._info[0]})")
        _scale_vectors(self._vectors, self._tridiagonal[0], first, count, sign)

    def project(self, packed: np.ndarray, result: np.ndarray) -> None:
        _unpack(packed, self._rows)
        self._reduce()
        below = _count_negative(self._tridiagonal[0], self._tridiagonal[1])
        negative = 2 * below < self._order
        self._count[0] = count = below if negative else self._order - below
        if count == 0:
            result[:] = packed if negative else 0
            return
        self._eigenpairs(0 if negative else below, count, -1.0 if negative else 1.0)
        self._transform()
        self._multiply()
        _pack_sum(self._rows, float(negative), packed, result)
