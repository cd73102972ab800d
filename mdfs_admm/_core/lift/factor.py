"""The thin SVD Φ M = U S Vᴴ, which depends on Φ and the prior but not on the samples.

Each box's columns of M are divided by its cost, so that every unit of z costs the same.
"""

import functools
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from mdfs_admm._core.lift.axis import Box, along_axes, order, sizes
from mdfs_admm._core.lift.rows import carrier, real_rows
from mdfs_admm._core.model.sampling import Matrix, Picks, Sampling
from mdfs_admm._core.runtime.cache import shared


@dataclass(frozen=True, eq=False)
class Factors:
    """U is `phases[:, None] * (⊗ left)[:, chosen]`; `right` is Vᴴ on the columns that `kept` lists per box."""

    boxes: tuple[Box, ...]
    kept: list[np.ndarray]
    phases: np.ndarray
    left: list[np.ndarray]
    chosen: np.ndarray
    singular: np.ndarray
    right: np.ndarray

    @functools.cached_property
    def spans(self) -> list[slice]:
        """The columns of `right` that belong to each box."""
        ends = np.cumsum([0] + [len(kept) for kept in self.kept]).tolist()
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    def project(self, values: np.ndarray) -> np.ndarray:
        """Uᴴ values."""
        turned = self.phases[:, None] * values.conj()
        return _times([matrix.T for matrix in self.left], turned)[self.chosen].conj()

    def expand(self, coefficients: np.ndarray) -> np.ndarray:
        """U coefficients, for the leading directions."""
        spread = np.zeros((math.prod(matrix.shape[1] for matrix in self.left), coefficients.shape[1]), complex)
        spread[self.chosen[: len(coefficients)]] = coefficients
        return self.phases[:, None] * _times(self.left, spread)


def _times(matrices: list[np.ndarray], columns: np.ndarray) -> np.ndarray:
    """(⊗ matrices) @ complex columns, without a complex copy of real matrices."""
    if np.iscomplexobj(matrices[0]):
        return along_axes(matrices, columns)
    parts = along_axes(matrices, np.ascontiguousarray(columns).view(float))
    return np.ascontiguousarray(parts).view(complex)


def is_separable(sampling: Sampling, boxes: tuple[Box, ...]) -> bool:
    """Whether the SVD is the Kronecker product of one per axis."""
    return len(boxes) == 1 and isinstance(sampling, Picks) and sampling.is_whole


def is_real(sampling: Sampling, boxes: tuple[Box, ...]) -> bool:
    """Whether Φ M is a real matrix between two diagonal unitary ones."""
    return len(boxes) == 1 and not isinstance(sampling, Matrix)


def _svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if matrix.shape[0] < matrix.shape[1]:  # LAPACK is faster on tall matrices
        left, singular, right = _svd(matrix.T)
        return right.T, singular, left.T
    try:
        return scipy.linalg.svd(matrix, full_matrices=False, check_finite=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=False, check_finite=False, lapack_driver="gesvd")


def _outer(factors: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.multiply.outer, factors).ravel()


def _significant(box: Box, matrices: list[np.ndarray], cut: float) -> np.ndarray:
    """The columns of ⊗M that exceed the cut: a product of faint columns need not."""
    if cut == 0:
        return np.arange(order(box))
    return np.flatnonzero(_outer([np.abs(matrix).max(axis=0) for matrix in matrices]) > cut / 10)


def _factor(sampling: Sampling, boxes: tuple[Box, ...], cut: float, costs: tuple[float, ...]) -> Factors:
    matrices = [[real_rows(sampling, *pair) for pair in enumerate(box)] for box in boxes]
    kept = [_significant(box, own, cut) for box, own in zip(boxes, matrices, strict=True)]
    places = [np.unravel_index(columns, sizes(box)) for columns, box in zip(kept, boxes, strict=True)]
    if isinstance(sampling, Matrix) or not is_real(sampling, boxes):
        blocks = [
            sampling.products(
                [(carrier(sampling, i, axis)[:, None] * own[i] * axis.turns).T[place[i]] for i, axis in enumerate(box)]
            )
            / cost
            for box, own, place, cost in zip(boxes, matrices, places, costs, strict=True)
        ]
        left, singular, right = _svd(np.vstack(blocks).T)
        return Factors(boxes, kept, np.ones(sampling.count), [left], np.arange(len(singular)), singular, right)

    (box,), (place,) = boxes, places
    turns = np.array([1, 1j, -1, -1j])[sum(index % 2 for index in place) % 4]
    if is_separable(sampling, boxes):
        lefts, singulars, rights = zip(*(_svd(axis.real_matrix) for axis in box), strict=True)
        singular = _outer(list(singulars))
        chosen = np.argsort(-singular, kind="stable")[: np.count_nonzero(singular > cut * singular.max())]
        rows = np.unravel_index(chosen, sizes(box))
        right = functools.reduce(np.multiply, (v[np.ix_(r, i)] for v, r, i in zip(rights, rows, place, strict=True)))
        phases = _outer([axis.carrier for axis in box]) * (1 if sampling.weights is None else sampling.weights)
        return Factors(boxes, kept, phases, list(lefts), chosen, singular[chosen], right * turns)

    gains = sampling.products([carrier(sampling, *pair)[None] for pair in enumerate(box)])[0]
    unweighted = replace(sampling, weights=None)
    matrix = unweighted.products([own.T[index] for own, index in zip(matrices[0], place, strict=True)])
    matrix *= np.abs(gains)
    left, singular, right = _svd(matrix.T)
    return Factors(boxes, kept, gains / np.abs(gains), [left], np.arange(len(singular)), singular, right * turns)


def factor(sampling: Sampling, boxes: tuple[Box, ...], cut: float, costs: tuple[float, ...]) -> Factors:
    """A lone box has cost 1."""
    arguments = boxes, cut, costs
    return shared(lambda: sampling.key and (sampling.key, *arguments), lambda: _factor(sampling, *arguments))
