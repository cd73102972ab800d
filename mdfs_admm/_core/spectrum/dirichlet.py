"""Atoms on a whole grid: their Gram matrix is real, and a product of one Dirichlet kernel per axis."""

import math

import numpy as np

from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.runtime.jit import lean_kernel
from mdfs_admm._core.spectrum.frames import Frame, GridFrame

# Within this many bins the closed form of the derivatives cancels, and the kernel is summed term by term.
_NEAR = 0.25


@lean_kernel
def _fill_kernels(frequencies: np.ndarray, length: int, kernels: np.ndarray) -> None:
    """kernels[o, a, b]: derivative o of D(Δ) = Σ cos(2πΔt) = sin(πnΔ) / sin(πΔ), at Δ = f_b − f_a."""
    for a in range(len(frequencies)):
        for b in range(a + 1):
            periods = np.rint(frequencies[b] - frequencies[a])
            angle = math.pi * (frequencies[b] - frequencies[a] - periods)
            if angle == 0:
                value, slope, bend = float(length), 0.0, -length * (length * length - 1.0) / 3
            elif abs(angle) * length < math.pi * _NEAR:
                value, slope, bend = float(length & 1), 0.0, 0.0
                for order in range(length - 1, 0, -2):
                    cosine = 2 * math.cos(order * angle)
                    value += cosine
                    slope -= 2 * order * math.sin(order * angle)
                    bend -= order * order * cosine
            else:
                sine, cosine = math.sin(angle), math.cos(angle)
                value = math.sin(length * angle) / sine
                slope = (length * math.cos(length * angle) - value * cosine) / sine
                bend = (1.0 - length * length) * value - 2 * slope * cosine / sine
            sign = -1.0 if int(periods) & (length - 1) & 1 else 1.0
            kernels[0, a, b] = kernels[0, b, a] = sign * value
            kernels[1, a, b], kernels[1, b, a] = sign * math.pi * slope, -sign * math.pi * slope
            kernels[2, a, b] = kernels[2, b, a] = sign * math.pi * math.pi * bend


class DirichletFrame(GridFrame):
    """A `GridFrame` whose Gram matrix costs the same on a grid of any size. It is real unless samples are missing."""

    def __init__(self, frequencies: np.ndarray, tables: list[np.ndarray], picks: Picks, missing: Frame | None) -> None:
        super().__init__(tables, picks, missing)
        self._kernels = np.empty((len(tables), 3, len(frequencies), len(frequencies)))
        for column, length, kernels in zip(frequencies.T, picks.shape, self._kernels, strict=True):
            _fill_kernels(np.ascontiguousarray(column), length, kernels)

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        """Weights must be equal, as they are among samples."""
        weight, count = 1.0 if weights is None else weights[0], self._kernels.shape[2]
        blocks = len(self._kernels) + 1 if derivatives else 1
        gram = np.empty((blocks, count, blocks, count))
        for row in range(blocks):
            for column in range(row + 1):
                block = np.full((count, count), -weight if row else weight)
                for axis, kernels in enumerate(self._kernels, 1):
                    block *= kernels[(row, column).count(axis)]
                gram[row, :, column], gram[column, :, row] = block, block.T
        square = gram.reshape(blocks * count, blocks * count)
        return square if self._missing is None else square - weight * self._missing.gram(None, derivatives)
