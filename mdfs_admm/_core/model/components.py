"""What is fitted: lines, which of their coefficients are free, and a baseline with its steps."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.shapes import term_degrees
from mdfs_admm._core.runtime.jit import kernel

# The box of a line that the prior does not bind.
OUTSIDE = -1
# The degree of no baseline at all.
NO_BASELINE = -1

# The time of each step of the baseline, and its rise time.
Steps = tuple[tuple[float, float], ...]


@kernel
def _distances(first: np.ndarray, second: np.ndarray, is_long: np.ndarray, real: bool) -> np.ndarray:
    """Each of the two has its lines' frequencies and then their widths, as (2, axes, lines)."""
    distances = np.empty((first.shape[2], second.shape[2]))
    direct, mirror = np.empty(second.shape[2]), np.empty(second.shape[2])
    for row in range(len(distances)):
        direct[:], mirror[:] = 0.0, 0.0 if real else np.inf
        for axis in range(len(is_long)):
            frequency, width = first[0, axis, row], first[1, axis, row]
            for column in range(len(direct) if is_long[axis] else 0):
                scale = 2 / (width + second[1, axis, column])
                gap, span = frequency - second[0, axis, column], frequency + second[0, axis, column]
                direct[column] += ((gap - np.rint(gap)) * scale) ** 2
                mirror[column] += ((span - np.rint(span)) * scale) ** 2
        for column in range(len(direct)):
            distances[row, column] = math.sqrt(min(direct[column], mirror[column]))
    return distances


@dataclass(frozen=True, eq=False)
class Model:
    """A row per line. `values` and `free` have a column per term of its shape, and then a real and an imaginary part.

    Frequencies are always free. `gates` has each line's start and end, which are infinite if it has none. The baseline
    is a polynomial of this `degree`, plus these steps.
    """

    dimensions: int
    values: np.ndarray
    free: np.ndarray
    boxes: np.ndarray
    gates: np.ndarray
    degree: int = NO_BASELINE
    steps: Steps = ()

    @classmethod
    def of(
        cls, frequencies: np.ndarray, boxes: np.ndarray, decays: Any = 0.0, damped: np.ndarray | bool = False
    ) -> "Model":
        """Plain lines. Decays are per sample, and are free on the `damped` axes."""
        count, dimensions = frequencies.shape
        values = np.zeros((count, len(term_degrees(dimensions)), 2))
        free, gates = np.zeros(values.shape, bool), np.empty((count, 2))
        values[:, :dimensions, 0], values[:, :dimensions, 1] = frequencies, decays / (2 * math.pi)
        free[:, :dimensions, 0], free[:, :dimensions, 1], gates[:] = True, damped, (-math.inf, math.inf)
        return cls(dimensions, values, free, boxes, gates)

    @classmethod
    def empty(cls, dimensions: int, degree: int = NO_BASELINE) -> "Model":
        return replace(cls.of(np.zeros((0, dimensions)), np.zeros(0, np.intp)), degree=degree)

    def __len__(self) -> int:
        return len(self.boxes)

    def _with(self, values: np.ndarray, free: np.ndarray, boxes: np.ndarray, gates: np.ndarray) -> "Model":
        return Model(self.dimensions, values, free, boxes, gates, self.degree, self.steps)

    def __getitem__(self, rows: Any) -> "Model":
        return self._with(self.values[rows], self.free[rows], self.boxes[rows], self.gates[rows])

    def __add__(self, other: "Model") -> "Model":
        """The lines of both, on this one's baseline."""
        if len(self) == 0:
            return self._with(other.values, other.free, other.boxes, other.gates)
        pairs = (
            (self.values, other.values),
            (self.free, other.free),
            (self.boxes, other.boxes),
            (self.gates, other.gates),
        )
        return self._with(*map(np.concatenate, pairs))

    def without(self, lines: Any) -> "Model":
        if np.size(lines) == 0:
            return self
        kept = np.ones(len(self), bool)
        kept[lines] = False
        return self[kept]

    def at(self, values: np.ndarray) -> "Model":
        return self._with(values, self.free, self.boxes, self.gates)

    def changed(self, where: Any, **entries: Any) -> "Model":
        """With these entries of the named arrays replaced."""
        arrays = {name: getattr(self, name).copy() for name in entries}
        for name, entry in entries.items():
            arrays[name][where] = entry
        return replace(self, **arrays)

    def placed(self, rows: Any, frequencies: np.ndarray, boxes: Any) -> "Model":
        return self.changed((rows, slice(self.dimensions), 0), values=frequencies).changed(rows, boxes=boxes)

    @property
    def coefficients(self) -> np.ndarray:
        return self.values.view(complex)[:, :, 0]

    @property
    def poles(self) -> np.ndarray:
        """ν, for the atom exp(2πi ν·k). One derivative, by ν, thus serves frequency and decay alike."""
        return np.ascontiguousarray(self.coefficients[:, : self.dimensions])

    @property
    def frequencies(self) -> np.ndarray:
        return self.values[:, : self.dimensions, 0]

    @property
    def decays(self) -> np.ndarray:
        return 2 * math.pi * self.values[:, : self.dimensions, 1]

    @property
    def damped(self) -> np.ndarray:
        return self.free[:, : self.dimensions, 1]

    @cached_property
    def inside(self) -> int:
        return int(np.count_nonzero(self.boxes != OUTSIDE))

    @cached_property
    def is_plain(self) -> bool:
        """Whether no line has a bend or a gate."""
        return not (np.count_nonzero(self.free[:, self.dimensions :]) or np.count_nonzero(np.isfinite(self.gates)))

    @property
    def shaped(self) -> np.ndarray:
        """Which lines have a bend or a gate."""
        return np.asarray(self.free[:, self.dimensions :].any(axis=(1, 2)) | np.isfinite(self.gates).any(axis=1))

    @cached_property
    def terms(self) -> int:
        """How many are in use."""
        return self.dimensions if self.is_plain else 1 + int(np.flatnonzero(self.free.any(axis=(0, 2)))[-1])

    def widths(self, lengths: np.ndarray) -> np.ndarray:
        """About that of each line's peak, on each axis: a bin for a steady one."""
        widths = 1 / lengths + 2 * np.abs(self.values[:, : self.dimensions, 1])
        if self.is_plain:
            return widths
        duration = np.maximum(np.ptp(np.clip(self.gates, 0, lengths.max()), axis=1), 1) / lengths.max()
        chirp = 6 * np.abs(self.values[:, self.dimensions :, 0]).sum(axis=1)
        return widths + (1 / duration - 1 + chirp)[:, None] / lengths

    def apart_from(self, other: "Model", lengths: np.ndarray, real: bool) -> np.ndarray:
        """From each of these lines to each of the others, in bins, or in widths where they are broader."""
        first, second = (np.array([lines.frequencies.T, lines.widths(lengths).T], order="C") for lines in (self, other))
        return _distances(first, second, lengths > 1, bool(real))

    def apart(self, lengths: np.ndarray, real: bool) -> np.ndarray:
        """Between each two lines; infinite from a line to itself."""
        distances = self.apart_from(self, lengths, real)
        distances.flat[:: len(self) + 1] = math.inf
        return distances


def mirrored(poles: np.ndarray) -> np.ndarray:
    """The poles of a real signal's lines, and then those of their complex conjugates."""
    return np.concatenate([poles, -poles.conj()])


def homes(prior: Prior, frequencies: np.ndarray, real: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`Prior.nearest`, where a real line may stand for its mirror image."""
    nearest, boxes, distances = prior.nearest(frequencies)
    if real:
        mirrored, other_boxes, other_distances = prior.nearest(-frequencies)
        turn = other_distances < distances
        nearest[turn], boxes[turn], distances[turn] = mirrored[turn], other_boxes[turn], other_distances[turn]
    return nearest, boxes, distances
