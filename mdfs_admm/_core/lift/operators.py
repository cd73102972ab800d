"""The multilevel Toeplitz operators R(μ) and L_i(μ), and their adjoints.

Symmetric matrices are packed: entry (j, k) with j ≤ k lies at k(k+1)/2 + j, times √2 off the diagonal, so
that dot products are those of the full matrices and a leading submatrix is a prefix.
"""

import copy
import math

import numpy as np

from mdfs_admm._core.lift import stencil
from mdfs_admm._core.lift.axis import Box
from mdfs_admm._core.runtime.jit import lean_kernel

ROOT_TWO = math.sqrt(2)


def packed_size(order: int) -> int:
    return order * (order + 1) // 2


@lean_kernel
def unpack(packed: np.ndarray, matrix: np.ndarray) -> None:
    place = 0
    for k in range(len(matrix)):
        for j in range(k):
            matrix[k, j] = matrix[j, k] = packed[place + j] * (1 / ROOT_TWO)
        matrix[k, k] = packed[place + k]
        place += k + 1


@lean_kernel
def pack(matrix: np.ndarray, packed: np.ndarray) -> None:
    """From the lower triangle."""
    place = 0
    for k in range(len(matrix)):
        for j in range(k):
            packed[place + j] = ROOT_TWO * matrix[k, j]
        packed[place + k] = matrix[k, k]
        place += k + 1


@lean_kernel
def _mode_product(
    starts: np.ndarray, columns: np.ndarray, weights: np.ndarray, source: np.ndarray, target: np.ndarray
) -> None:
    """target[a, :, b] = A source[a, :, b] for the CSR matrix A."""
    inner = source.shape[2]
    for a in range(source.shape[0]):
        for row in range(target.shape[1]):
            if inner == 1:
                total = 0.0
                for entry in range(starts[row], starts[row + 1]):
                    total += weights[entry] * source[a, columns[entry], 0]
                target[a, row, 0] = total
                continue
            for b in range(inner):
                target[a, row, b] = 0.0
            for entry in range(starts[row], starts[row + 1]):
                weight, column = weights[entry], columns[entry]
                for b in range(inner):
                    target[a, row, b] += weight * source[a, column, b]


@lean_kernel
def _spread(distinct: np.ndarray, index: np.ndarray, order: int, weight: float, packed: np.ndarray) -> None:
    place = 0
    for column in range(order):
        for _ in range(column):
            packed[place] = ROOT_TWO * weight * distinct[index[place]]
            place += 1
        packed[place] = weight * distinct[index[place]]
        place += 1


@lean_kernel
def _collect(packed: np.ndarray, index: np.ndarray, order: int, weight: float, distinct: np.ndarray) -> None:
    for place in range(len(distinct)):
        distinct[place] = 0.0
    place = 0
    for column in range(order):
        for _ in range(column):
            distinct[index[place]] += ROOT_TWO * weight * packed[place]
            place += 1
        distinct[index[place]] += weight * packed[place]
        place += 1


def _csr(matrix: stencil.Stencil) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    matrix = stencil.Stencil(matrix)
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


class BlockOperator:
    """μ ↦ weight · (⊗ stencils) μ, as a packed symmetric matrix. Owns its workspace.

    Each stencil is symmetric in its own pair of indices, so the matrix has only ∏ n(n+1)/2 distinct
    entries. They are computed axis by axis, and then copied to their places.
    """

    def __init__(self, stencils: list[stencil.Stencil], sides: list[int], weight: float) -> None:
        self.order = math.prod(sides)
        self.weight = weight
        self._stencils, self._sides = stencils, sides
        self._arrays = [(_csr(matrix), _csr(matrix.T)) for matrix in stencils]
        pairs = [matrix.shape[0] for matrix in stencils]
        index = np.zeros((1, 1), np.uint32)
        for side, count in zip(sides, pairs, strict=True):
            j = np.arange(side, dtype=np.uint32)
            high, low = np.maximum.outer(j, j), np.minimum.outer(j, j)
            index = index[:, None, :, None] * np.uint32(count) + (high * (high + 1) // 2 + low)[:, None, :]
            index = index.reshape(len(index) * side, -1)
        self._index = index[np.tri(self.order, dtype=bool)]
        self._allocate()

    def _allocate(self) -> None:
        pairs, moments = ([matrix.shape[side] for matrix in self._stencils] for side in (0, 1))
        # The last axis goes first, so that the larger steps have long contiguous inner loops.
        stages = [np.empty(math.prod(moments[:i] + pairs[i:])) for i in range(len(pairs) + 1)]
        self._distinct, self._moments = stages[0], stages[-1]
        self._forward: list[tuple[np.ndarray, ...]] = []
        self._backward: list[tuple[np.ndarray, ...]] = []
        for i, (forward, backward) in enumerate(self._arrays):
            outer = math.prod(moments[:i])
            source, target = stages[i + 1].reshape(outer, moments[i], -1), stages[i].reshape(outer, pairs[i], -1)
            self._forward.insert(0, (*forward, source, target))
            self._backward.append((*backward, target, source))

    def twin(self) -> "BlockOperator":
        """The same operator with a workspace of its own."""
        twin = copy.copy(self)
        twin._allocate()
        return twin

    def apply(self, moments: np.ndarray, packed: np.ndarray) -> None:
        """Write the matrix to the start of `packed`."""
        self._moments[:] = moments
        for stage in self._forward:
            _mode_product(*stage)
        _spread(self._distinct, self._index, self.order, self.weight, packed)

    def adjoint(self, packed: np.ndarray) -> np.ndarray:
        """The adjoint at the start of `packed`. The result is workspace: the next call overwrites it."""
        _collect(packed, self._index, self.order, self.weight, self._distinct)
        for stage in self._backward:
            _mode_product(*stage)
        return self._moments

    def grams(self) -> list[np.ndarray]:
        """The Kronecker factors of the adjoint times the operator, without `weight`."""
        factors = []
        for matrix, side in zip(self._stencils, self._sides, strict=True):
            k, j = np.tril_indices(side)
            factors.append((matrix.T @ matrix.multiply(np.where(j == k, 1.0, 2.0)[:, None])).toarray())
        return factors


def localised_sides(box: Box) -> list[int]:
    """A degenerate axis keeps length 1: with length 0 the block would be empty, and its band lost."""
    return [max(1, axis.size - 1) for axis in box]


def block_operators(box: Box, localising_weight: float) -> list[BlockOperator]:
    """R, and then L_i for each axis with a band."""
    operators = [BlockOperator([stencil.products(axis, axis.size) for axis in box], [a.size for a in box], 1.0)]
    banded = [i for i, axis in enumerate(box) if axis.is_banded]
    sides = localised_sides(box)
    shorter = [stencil.products(axis, side) for axis, side in zip(box, sides, strict=True)] if banded else []
    for i in banded:
        stencils = [*shorter[:i], shorter[i] @ stencil.localiser(box[i]), *shorter[i + 1 :]]
        operators.append(BlockOperator(stencils, sides, localising_weight))
    return operators
