"""Split the axes into groups that are sampled independently, and reduce each to the directions that its prior has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._estimators.continuum.nodes import NodeGrid, distinct_boxes
from mdfs_admm._estimators.continuum.sums import ROUNDING, table

# Directions with less than this share of an atom's energy are dropped. Products of atoms hold no more digits.
_FAINTEST = 1e-13
# The reduction pays if the prior has less than this many bins for each sample, and fewer nodes than that.
_FULL, _MOST_NODES = 0.8, 4
# Pilots that were stored in single precision have one modulus to its last digit only.
_SINGLE = 1e-6


@dataclass(frozen=True, eq=False)
class Group:
    """Some axes, and the points on them that were sampled: a row per axis, counted from `middle`. None for a matrix."""

    axes: tuple[int, ...]
    points: np.ndarray | None
    weights: np.ndarray | None
    middle: np.ndarray

    @classmethod
    def at(cls, axes: Sequence[int], points: np.ndarray, weights: np.ndarray | None = None) -> "Group":
        middle = (points.min(axis=1) + points.max(axis=1)) / 2
        return cls(tuple(axes), points - middle[:, None], weights, middle)

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the points pair off about their middle, so that sums and differences of pairs have real atoms."""
        return self.points is not None and self.weights is None and np.array_equal(self.points, -self.points[:, ::-1])


def _levelled(observed: Observed) -> tuple[np.ndarray, np.ndarray | None]:
    """The values without the phases of their weights, and the moduli of those unless they are all one."""
    assert not isinstance(observed.sampling, Matrix)
    weights = observed.sampling.weights
    if weights is None:
        return observed.values, None
    moduli = np.abs(weights)
    if np.abs(moduli - 1).max() < _SINGLE:
        return observed.values / weights[:, None], None
    return observed.values * (moduli / weights)[:, None], moduli


def whole(observed: Observed) -> tuple[list[Group], np.ndarray]:
    """All axes as one group, and the values."""
    sampling, axes = observed.sampling, tuple(range(len(observed.sampling.shape)))
    if isinstance(sampling, Matrix):
        return [Group(axes, None, None, (np.array(sampling.shape) - 1) / 2)], observed.values
    points = np.array(sampling.coordinates, float)
    if observed.canceller is not None:  # it acts on the samples as they are
        weights = np.ones(sampling.count) if sampling.weights is None else sampling.weights
        return [Group.at(axes, points, weights)], observed.values
    values, moduli = _levelled(observed)
    return [Group.at(axes, points, moduli)], values


def _has_own_bands(observed: Observed, axis: int, rest: list[int]) -> bool:
    """Whether each band of this axis goes with every box of the rest."""
    own, others, both = (len(distinct_boxes(observed, axes)) for axes in ([axis], rest, [axis, *rest]))
    return own * others == both


def split(observed: Observed) -> tuple[list[Group], np.ndarray] | None:
    """Groups whose points are sampled in every combination, and the values with an axis for each; None for one."""
    sampling = observed.sampling
    if isinstance(sampling, Matrix) or observed.real or len(sampling.shape) == 1:
        return None
    if observed.canceller is not None:
        return None
    values, moduli = _levelled(observed)
    levels, codes = zip(*(np.unique(axis, return_inverse=True) for axis in sampling.coordinates), strict=True)
    if math.prod(len(own) for own in levels) > np.iinfo(np.intp).max:
        return None

    def numbered(axes: list[int]) -> np.ndarray:
        return np.ravel_multi_index([codes[axis] for axis in axes], [len(levels[axis]) for axis in axes])

    rest, alone = list(range(len(levels))), []
    count = len(np.unique(numbered(rest)))
    if count < len(values):
        return None
    for axis in range(len(levels)):
        others = [other for other in rest if other != axis]
        if not others or not _has_own_bands(observed, axis, others):
            continue
        _, first, numbers = np.unique(numbered(others), return_index=True, return_inverse=True)
        has_equal_weights = moduli is None or np.allclose(moduli, moduli[first][numbers], rtol=ROUNDING, atol=0)
        if len(first) * len(levels[axis]) == count and has_equal_weights:
            rest, count = others, len(first)
            alone.append(axis)
    if not alone:
        return None
    _, first, numbers = np.unique(numbered(rest), return_index=True, return_inverse=True)
    groups = [Group.at([axis], levels[axis][None].astype(float)) for axis in alone]
    points = np.array([sampling.coordinates[axis][first] for axis in rest], float)
    groups.append(Group.at(rest, points, None if moduli is None else moduli[first]))
    tensor = np.empty((*(len(levels[axis]) for axis in alone), count, observed.snapshots), complex)
    tensor[*(codes[axis] for axis in alone), numbers] = values
    return groups, tensor


def _folded(rows: np.ndarray) -> np.ndarray:
    """A unitary map of symmetric points' rows that takes exp(2πi f t) to cosines and sines."""
    half = len(rows) // 2
    front, back = rows[:half], rows[::-1][:half]
    return np.concatenate(
        [(front + back) / math.sqrt(2), (front - back) * (-1j / math.sqrt(2)), rows[half : -half or None]]
    )


def _atoms(group: Group, nodes: NodeGrid, observed: Observed) -> np.ndarray:
    """A row per sample and a column per node in the prior."""
    indices = np.unravel_index(nodes.active, nodes.mass.shape)
    if group.points is None:
        times = [np.arange(n) - middle for n, middle in zip(observed.sampling.shape, group.middle, strict=True)]
        tables = [
            table(t, ruler.frequencies).T[own] for t, ruler, own in zip(times, nodes.rulers, indices, strict=True)
        ]
        return observed.sampling.products(tables).T
    count = group.points.shape[1]
    points = group.points[:, : (count + 1) // 2] if group.is_symmetric else group.points
    atoms = table(points[0], nodes.rulers[0].frequencies)
    if len(points) > 1 or len(nodes.active) < nodes.mass.size:
        atoms = atoms[:, indices[0]]
        for t, ruler, own in zip(points[1:], nodes.rulers[1:], indices[1:], strict=True):
            atoms *= table(t, ruler.frequencies)[:, own]
    if group.is_symmetric:
        pairs = math.sqrt(2) * atoms[: count // 2]
        return np.concatenate([pairs.real, pairs.imag, atoms[count // 2 :].real])
    return atoms if group.weights is None else atoms * group.weights[:, None]


def product(matrix: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A real matrix takes the real and imaginary parts at once, for half the work."""
    if np.iscomplexobj(matrix) or not np.iscomplexobj(other):
        return matrix @ other
    return (matrix @ np.ascontiguousarray(other).view(float)).view(complex)


def reduced(group: Group, nodes: NodeGrid, observed: Observed, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The atoms and the values, whose first axis is this group's, in an orthonormal basis of the atoms' span."""
    atoms, rows = observed.cancelled(_atoms(group, nodes, observed)), values.reshape(len(values), -1)
    rows = _folded(rows) if group.is_symmetric else rows
    if nodes.mass.sum() < _FULL * len(atoms) and atoms.shape[1] < _MOST_NODES * len(atoms):
        adjoint = atoms.conj().T
        gram = adjoint @ atoms
        (pstrf,) = scipy.linalg.get_lapack_funcs(("pstrf",), (gram,))
        triangle, pivots, rank, _ = pstrf(gram, tol=_FAINTEST * gram.diagonal().real.max())
        triangle, pivots = np.triu(triangle[: max(rank, 1)]), pivots - 1
        sums = product(adjoint[pivots[: len(triangle)]], rows)
        rows = scipy.linalg.solve_triangular(triangle[:, : len(triangle)], sums, trans="C", check_finite=False)
        atoms = triangle[:, np.argsort(pivots)]
    return np.ascontiguousarray(atoms), rows.reshape(len(rows), *values.shape[1:])
