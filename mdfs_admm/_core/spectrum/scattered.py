"""Q(f) = Σ_j v_j exp(2πi f·t_j) over bands too many bins wide for a band basis.

Q is band-limited in t, so one NUFFT writes it as a sum of Gaussians on a regular grid of frequencies. From
there a value and its derivatives cost a few dozen terms per axis, whatever the number of samples or of bins.
"""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from mdfs_admm._core.lift.axis import Axis, Box
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import CHUNK
from mdfs_admm._core.runtime.memory import COMPLEX
from mdfs_admm._core.spectrum import grid, scattered_kernels
from mdfs_admm._core.spectrum.nufft import FINEST, RegularSums
from mdfs_admm._core.spectrum.polynomial import MOST_POINTS, Peaks, Polynomial

# Gaussians per bin, their variance in steps², and how many are summed: aliasing and truncation stay near 1e-14.
_PER_BIN, _VARIANCE, _TAPS = 3, 2.5, 26
_NEIGHBOURS = np.arange(1 - _TAPS // 2, 1 + _TAPS // 2)
_BELL = np.exp(-(_NEIGHBOURS**2) / (2 * _VARIANCE))
# The error of a value, relative to the norm of v, beyond the rounding of the phases.
_ERROR = 20 * FINEST


def atoms_at(frequencies: np.ndarray, times: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """exp(2πi f·t) with a row per frequency, for `times` of shape (d, m)."""
    result = np.empty((len(frequencies), times.shape[1]), complex) if out is None else out
    scattered_kernels.atoms(np.ascontiguousarray(frequencies, float), np.ascontiguousarray(times, float), result)
    return result


def _slots(dimensions: int) -> list[tuple[int, ...]]:
    """The axes along which each entry of a jet is differentiated."""
    return [(), *((i,) for i in range(dimensions)), *((i, j) for i in range(dimensions) for j in range(i + 1))]


def _sides(box: Box) -> list[int]:
    return [math.ceil(axis.width * _PER_BIN * axis.length) + _TAPS + 2 if axis.width else 1 for axis in box]


def transform_bytes(boxes: tuple[Box, ...], snapshots: int) -> float:
    """What a search needs beyond its grid: one box's coefficients and NUFFT, and the nodes that every box keeps."""
    coefficients = max(
        COMPLEX * math.prod(_sides(box)) * (snapshots + 2 ** sum(a.width > 0 for a in box)) for box in boxes
    )
    return coefficients + sum(48.0 * sum(grid.sides(box, grid.FINE)) for box in boxes)


class Gaussians:
    """The grid of Gaussians that covers one box, and the transform that gives their coefficients."""

    def __init__(self, box: Box, times: np.ndarray) -> None:
        self._box = box
        self._steps = np.array([1 / (_PER_BIN * axis.length) for axis in box])
        self._sides = _sides(box)
        self._starts = np.array([axis.centre for axis in box]) - self._steps * (np.array(self._sides) - 1) / 2
        self._sums = RegularSums(-times, self._starts, self._steps, self._sides, FINEST)
        moving = np.array(self._sides) > 1
        exponent = 2 * np.pi**2 * _VARIANCE * ((self._steps[:, None] * times)[moving] ** 2).sum(axis=0)
        self._sharpen = (np.exp(exponent) / (2 * np.pi * _VARIANCE) ** (moving.sum() / 2))[:, None]
        self._sweeps: dict[grid.Fineness, list[grid.Sweep]] = {}

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return self._sums(self._sharpen * values)

    def _in_steps(self, index: int, frequencies: np.ndarray) -> np.ndarray:
        """A whole period is covered once. That can change the sign of Q, but not its modulus."""
        axis = self._box[index]
        offsets = wrap(frequencies - axis.centre) if axis.width == 1 else frequencies - axis.centre
        return offsets / self._steps[index] + (self._sides[index] - 1) / 2

    def _sweep(self, index: int, axis: Axis, count: int) -> grid.Sweep:
        nodes, cells = grid.nodes_of(axis, count)
        if self._sides[index] == 1:
            return grid.Sweep(nodes, cells, np.transpose)
        return grid.Sweep(nodes, cells, functools.partial(_blurred, self._in_steps(index, nodes)))

    def sweeps(self, density: grid.Fineness) -> list[grid.Sweep]:
        if density not in self._sweeps:
            sides = zip(self._box, grid.sides(self._box, density), strict=True)
            self._sweeps[density] = [self._sweep(index, *pair) for index, pair in enumerate(sides)]
        return self._sweeps[density]

    def jets(self, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
        """In the kernels' layout, and up to a sign."""
        count, dimensions = points.shape
        tables, nearest = [], []
        for index, side in enumerate(self._sides):
            places = self._in_steps(index, points[:, index : index + 1])
            near = places.astype(np.intp) + _NEIGHBOURS if side > 1 else np.zeros((count, 1), np.intp)
            distance, rate = np.zeros(near.shape), 0.0
            if side > 1:
                distance, rate = places - near, 1 / (_VARIANCE * self._steps[index])
            bell = np.exp(-(distance**2) / (2 * _VARIANCE))
            tables.append(np.stack([bell, -rate * distance * bell, rate**2 * (distance**2 - _VARIANCE) * bell], axis=1))
            nearest.append(near.reshape(count, *(-1 if axis == index else 1 for axis in range(dimensions))))
        patch = coefficients[tuple(nearest)]
        for index, table in enumerate(tables):
            patch = table[:, None] @ patch.reshape(count, 3**index, table.shape[2], -1)
        orders = [sum(3 ** (dimensions - 1 - axis) for axis in slot) for slot in _slots(dimensions)]
        return np.ascontiguousarray(patch.reshape(count, 3**dimensions, -1)[:, orders])


def _blurred(nodes: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    result = np.empty((coefficients.shape[1], len(nodes)), complex)
    scattered_kernels.blur(np.ascontiguousarray(coefficients), nodes, _BELL, _VARIANCE, result)
    return result


@dataclass(frozen=True, eq=False)
class ScatteredPolynomial(Polynomial):
    """`coefficients` holds v alone, with a row per time. A box is transformed only when it is searched."""

    times: np.ndarray
    gaussians: list[Gaussians]
    costs: np.ndarray
    _last: dict[int, np.ndarray] = field(default_factory=dict)

    def _transformed(self, box: int) -> np.ndarray:
        if box not in self._last:
            self._last.clear()
            self._last[box] = self.gaussians[box].coefficients(self.coefficients[0] / self.costs[box])
        return self._last[box]

    def jets(self, frequencies: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        (values,), slots = self.coefficients, _slots(len(self.times))
        rates = 2j * np.pi * self.times
        weighted = np.hstack([rates[list(slot)].prod(axis=0)[:, None] * values for slot in slots])
        parts = np.array_split(frequencies, 1 + len(frequencies) * len(values) // CHUNK)
        sums = np.vstack([atoms_at(part, self.times) @ weighted for part in parts])
        return sums.reshape(len(frequencies), len(slots), values.shape[1]) / self.costs[boxes, None, None]

    def _jets_in(self, box: int, points: np.ndarray) -> np.ndarray:
        coefficients = self._transformed(box)
        patch = math.prod(min(side, _TAPS) for side in coefficients.shape[:-1]) * coefficients.shape[-1]
        parts = np.array_split(points, min(len(points), 1 + len(points) * patch // CHUNK))
        return np.concatenate([self.gaussians[box].jets(coefficients, part) for part in parts])

    def _axis_order(self, box: int) -> None:
        """A patch of Gaussians is as long on every axis."""

    def _batch(self, box: int) -> int:
        return MOST_POINTS

    def _tensor(self, box: int, density: grid.Fineness) -> tuple[np.ndarray, list[grid.Sweep]]:
        return self._transformed(box), self.gaussians[box].sweeps(density)

    def maximum(self, level: float) -> tuple[float, Peaks]:
        height, peaks = super().maximum(level)
        return height + _ERROR * float(np.linalg.norm(self.coefficients[0])), peaks
