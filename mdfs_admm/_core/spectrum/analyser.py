"""From a signal, on the grid or at any places, to its polynomial Q(f) = signalᴴ a(f) over a prior.

In each box Q is divided by the box's cost, so that a feasible dual has |Q| ≤ 1 in all of them.
"""

from functools import cached_property

import numpy as np

from mdfs_admm._core.lift.axis import Axis, Box, Kind, along_axes, exponential_boxes, order, real_axis, real_boxes
from mdfs_admm._core.lift.rows import from_places, rows, rows_bytes
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.runtime.memory import COMPLEX
from mdfs_admm._core.spectrum.polynomial import Polynomial
from mdfs_admm._core.spectrum.scattered import Gaussians, ScatteredPolynomial, transform_bytes

# Compressing pays where it is done for few boxes, and its matrix is small; otherwise FFTs serve.
_MOST_BOXES = 8
_LARGEST_MATRIX = 1 << 18
# At any places, band bases serve up to this many functions on an axis and entries in their rows.
_MOST_FUNCTIONS, _MOST_ENTRIES = 400, 1 << 20
# From this many axes on, the margins of a NUFFT's grid outweigh any rows that fit in memory.
_MANY_AXES = 4


def _compressed(axis: Axis, cut: float) -> Axis:
    narrow = real_axis(axis.length, axis.centre, axis.width, cut)
    return narrow if narrow.kind is not Kind.FOURIER and narrow.size * narrow.length <= _LARGEST_MATRIX else axis


def _over_costs(coefficients: list[np.ndarray], costs: np.ndarray) -> list[np.ndarray]:
    return [part if cost == 1 else part / cost for part, cost in zip(coefficients, costs, strict=True)]


class Analyser:
    """Narrow bands get the band basis, cut at rounding level, so that a search costs what the prior's area does."""

    def __init__(self, shape: tuple[int, ...], prior: Prior, cut: float) -> None:
        self.boxes: tuple[Box, ...] = exponential_boxes(shape, prior)
        if len(prior) <= _MOST_BOXES:
            self.boxes = tuple(tuple(_compressed(axis, cut) for axis in box) for box in self.boxes)
        self._matrices: list[list[np.ndarray | int]] = []
        self._costs = prior.costs

    def __call__(self, signal: np.ndarray) -> Polynomial:
        self._matrices = self._matrices or [
            [axis.length if axis.kind is Kind.EXPONENTIAL else axis.matrix.T for axis in box] for box in self.boxes
        ]
        conjugate = np.ascontiguousarray(signal.conj(), complex)
        coefficients = [
            conjugate if all(isinstance(matrix, int) for matrix in matrices) else along_axes(matrices, conjugate)
            for matrices in self._matrices
        ]
        return Polynomial(self.boxes, _over_costs(coefficients, self._costs))


class PointAnalyser:
    """The same for a signal at any places: by band bases where they are small, and otherwise by NUFFTs."""

    def __init__(self, points: Points, prior: Prior, cut: float) -> None:
        self.boxes, self._points, self._costs = real_boxes(points.shape, prior, cut), points, prior.costs

    @cached_property
    def _has_bases(self) -> bool:
        sizes = [axis.size for box in self.boxes for axis in box]
        if max(sum(axis.size > 1 for axis in box) for box in self.boxes) >= _MANY_AXES:
            return memory.fits(rows_bytes(self._points, self.boxes))
        return max(sizes) <= _MOST_FUNCTIONS and self._points.size * sum(sizes) <= _MOST_ENTRIES

    def extra_bytes(self, snapshots: int) -> float:
        """The memory that a search takes beyond its grid."""
        if self._has_bases:
            return COMPLEX * snapshots * sum(map(order, self.boxes))
        return transform_bytes(self.boxes, snapshots)

    @cached_property
    def _matrices(self) -> list[list[np.ndarray]]:
        return [[rows(self._points, *pair) for pair in enumerate(box)] for box in self.boxes]

    @cached_property
    def _gaussians(self) -> list[Gaussians]:
        return [Gaussians(box, self._points.centred) for box in self.boxes]

    def __call__(self, signal: np.ndarray) -> Polynomial:
        conjugate = np.ascontiguousarray(signal.conj(), complex)
        if not self._has_bases:
            return ScatteredPolynomial(self.boxes, [conjugate], self._points.centred, self._gaussians, self._costs)
        parts = zip(self.boxes, self._matrices, strict=True)
        coefficients = [from_places(box, matrices, conjugate) for box, matrices in parts]
        return Polynomial(self.boxes, _over_costs(coefficients, self._costs))


def analyser_for(problem: Problem) -> Analyser | PointAnalyser:
    if isinstance(problem.sampling, Points):
        return PointAnalyser(problem.sampling, problem.prior, problem.fine_cut)
    return Analyser(problem.shape, problem.prior, problem.fine_cut)
