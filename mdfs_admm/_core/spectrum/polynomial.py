"""Polynomials in frequency over the boxes of a prior, and the search for their peaks."""

import math
from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.lift.axis import Box, sizes
from mdfs_admm._core.runtime.clock import checkpoint
from mdfs_admm._core.spectrum import grid, kernels
from mdfs_admm._core.spectrum.maxima import grid_maxima

# A climb ends where it could gain less than this share of its height.
_ACCURACY = 1e-13
# The most points per compiled call, and points times coefficients, so that Ctrl-C and the time limit are seen.
MOST_POINTS, _MOST_TERMS = 256, 1 << 20
# Newton's method needs under ten steps at a proper peak; ridges take more.
_CLIMB_STEPS = 60
# Among this many starts most lie along ridges, and so many steps show which of them follow another.
_CROWD, _SCOUTING_STEPS = 1000, 3
# From this many coefficients on, it pays to put the longest axis first, where a matrix product sums it.
_MANY_TERMS = 2048


@dataclass(frozen=True, eq=False)
class Peaks:
    """Local maxima of ‖Q‖, highest first. Several may be the same peak."""

    frequencies: np.ndarray
    boxes: np.ndarray
    heights: np.ndarray

    def __len__(self) -> int:
        return len(self.heights)

    def __getitem__(self, rows: np.ndarray | slice) -> "Peaks":
        return Peaks(self.frequencies[rows], self.boxes[rows], self.heights[rows])


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Q(f) = Σ coefficient·basis function, a value per snapshot. Each box has coefficients (functions, snapshots)."""

    boxes: tuple[Box, ...]
    coefficients: list[np.ndarray]

    def _jets_in(self, box: int, points: np.ndarray) -> np.ndarray:
        axes = self.boxes[box]
        coefficients = np.ascontiguousarray(self.coefficients[box]).reshape(axes[0].size, -1)
        return kernels.jets(grid.describe(axes), coefficients, points)

    def _batch(self, box: int) -> int:
        return max(1, min(MOST_POINTS, _MOST_TERMS // self.coefficients[box].size))

    def _tensor(self, box: int, density: grid.Fineness) -> tuple[np.ndarray, list[grid.Sweep]]:
        """A box's coefficients, with an axis for each of its own and one for the snapshots; and its grid."""
        axes = self.boxes[box]
        sweeps = [grid.sweep(axis, side) for axis, side in zip(axes, grid.sides(axes, density), strict=True)]
        return self.coefficients[box].reshape(*sizes(axes), -1), sweeps

    def jets(self, frequencies: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Values and first and second derivatives, in the kernels' layout."""
        if all(part is self.coefficients[0] for part in self.coefficients):
            return self._jets_in(0, frequencies)
        groups = [np.flatnonzero(boxes == box) for box in np.unique(boxes)]
        parts = [self._jets_in(boxes[rows[0]], frequencies[rows]) for rows in groups]
        return np.concatenate(parts)[np.argsort(np.concatenate(groups))]

    def power(self, box: int, density: grid.Fineness) -> tuple[np.ndarray, list[grid.Sweep]]:
        """‖Q‖² on a box's grid, flat, and the grid."""
        tensor, sweeps = self._tensor(box, density)
        power = np.zeros(math.prod(len(sweep.nodes) for sweep in sweeps))
        for snapshot in range(tensor.shape[-1]):
            values = tensor[..., snapshot]
            for side, sweep in zip(tensor.shape, sweeps, strict=False):
                checkpoint()
                values = sweep.apply(values.reshape(side, -1))
            kernels.add_power(values.ravel(), power)
        return power, sweeps

    def _axis_order(self, box: int) -> np.ndarray | None:
        """An order of the axes in which values are cheaper, if there is one."""
        sides = np.array(sizes(self.boxes[box]))
        return np.argsort(-sides, kind="stable") if sides.prod() >= _MANY_TERMS and sides.max() > 2 * sides[0] else None

    def climb(
        self, box: int, points: np.ndarray, cells: np.ndarray, accuracy: float = _ACCURACY, steps: int = _CLIMB_STEPS
    ) -> Peaks:
        """The peaks reached from these points, in their order, by steps no longer than `cells`."""
        if (order := self._axis_order(box)) is not None:
            axes = self.boxes[box]
            tensor = self.coefficients[box].reshape(*sizes(axes), -1).transpose(*order, -1)
            turned = Polynomial((tuple(axes[axis] for axis in order),), [tensor.copy().reshape(-1, tensor.shape[-1])])
            peaks = turned.climb(0, points.take(order, axis=1), cells.take(order, axis=1), accuracy, steps)
            return Peaks(peaks.frequencies.take(np.argsort(order), axis=1), peaks.boxes + box, peaks.heights)
        points, basis = points.copy(), grid.describe(self.boxes[box])
        count, dimensions = points.shape
        state, (system, work) = np.zeros((count, 3 + dimensions)), np.zeros((2, dimensions, dimensions + 1))
        state[:, :2] = -1, 1
        for start in range(0, count, batch := self._batch(box)):
            trials = points[start : start + batch].copy()
            active, left = np.arange(start, start + len(trials)), len(trials)
            for _ in range(steps):
                checkpoint()
                found = kernels.products(self._jets_in(box, trials[:left]), dimensions)
                left = kernels.climb(basis, found, active, trials, points, cells, state, system, work, accuracy)
                if left == 0:
                    break
        return Peaks(points, np.full(count, box), np.sqrt(state[:, 0]))

    def peaks(
        self,
        density: grid.Fineness,
        level: float,
        share: float,
        limit: int | None,
        accuracy: float = _ACCURACY,
    ) -> Peaks:
        """Peaks above `level`, and above it by `share` of the highest one's excess.

        With a `limit`, at most that many summits of each box's grid are climbed. Without one, so is every
        grid point whose cell could rise high enough, which also finds the peaks on ridges and shoulders.
        """
        found, top = [], level
        for box, axes in enumerate(self.boxes):
            power, sweeps = self.power(box, density)
            top = max(top, float(power.max()) ** 0.5)
            sides = [len(sweep.nodes) for sweep in sweeps]
            periodic = [axis.width == 1 for axis in axes]
            threshold = (level + share * (top - level)) ** 2
            places, _ = grid_maxima(power.reshape(sides), periodic, threshold, limit, shoulders=limit is None)
            points, cells = np.empty((2, len(places), len(axes)))
            for axis, (sweep, index) in enumerate(zip(sweeps, np.unravel_index(places, sides), strict=True)):
                points[:, axis], cells[:, axis] = sweep.nodes[index], sweep.cells[index]
            if limit is None and len(places) > _CROWD:
                points = self.climb(box, points, cells, accuracy, _SCOUTING_STEPS).frequencies
                leaders = ~_follow_others(points, places, power, sweeps, periodic)
                points, cells = points[leaders], cells[leaders]
            found.append(self.climb(box, points, cells, accuracy))
        peaks = joined(found)
        return peaks[np.argsort(-peaks.heights, kind="stable")]

    def maximum(self, level: float) -> tuple[float, Peaks]:
        """max(level, max‖Q‖) over the prior by the finest search, and the peaks that came near it."""
        peaks = self.peaks(grid.FINE, level, 1.0, None)
        return float(peaks.heights.max(initial=level)), peaks


def _follow_others(
    reached: np.ndarray, starts: np.ndarray, power: np.ndarray, sweeps: list[grid.Sweep], periodic: list[bool]
) -> np.ndarray:
    """Which climbs have left the neighbours of their own grid point, and come to a higher start."""
    sides = [len(sweep.nodes) for sweep in sweeps]
    nearest, has_left = [], np.zeros(len(starts), bool)
    for axis, own in enumerate(np.unravel_index(starts, sides)):
        nodes = sweeps[axis].nodes
        if periodic[axis]:
            index = np.rint(reached[:, axis] * len(nodes)).astype(np.intp)
        else:
            index = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, reached[:, axis])
        has_left |= np.abs(index - own) > 1
        nearest.append(index % len(nodes))
    places = np.ravel_multi_index(nearest, sides)
    return has_left & np.isin(places, starts) & (power[places] > power[starts])


def joined(parts: list[Peaks]) -> Peaks:
    if len(parts) == 1:
        return parts[0]
    return Peaks(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("frequencies", "boxes", "heights"))
    )
