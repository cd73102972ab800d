"""Noise whose level changes along an axis. Without weights for it, its loud stretch passes for decaying lines."""

import math

import numpy as np

from mdfs_admm._engine.geometry.base import RowAxis
from mdfs_admm._engine.noise.model import Term
from mdfs_admm._engine.noise.segments import levels_of

# The axis is cut into at most this many blocks, of at least so many rows. Briefer changes are outliers or lines.
_BLOCKS, _FEWEST_ROWS = 32, 8
# What any change of level pays beyond its segments, so that even noise has one about once in a thousand records.
_PENALTY = 3.0
# The variance stays within this factor of its median. What is louder still is a burst of outliers.
_RANGE = 300.0
# One row, such as a jump in red noise, is no level: it counts for at most this many times the rest of its block.
_SPIKE = 2.0


class AxisLevel(Term):
    """Divides each row by its deviation. `logs` are those of the variance at the `middles`."""

    def __init__(self, along: RowAxis, middles: np.ndarray, logs: np.ndarray, penalty: float) -> None:
        self.axis, self.penalty, self._curve = along.number, penalty, (middles, logs)
        self.deviations: np.ndarray = np.exp(np.interp(along.times, middles, logs) / 2)

    def __call__(self, vectors: np.ndarray, adjoint: bool = False) -> np.ndarray:
        if vectors.shape[1] == len(self.deviations):
            return vectors / self.deviations
        return vectors * np.exp(-np.interp(np.arange(vectors.shape[1]), *self._curve) / 2)

    @property
    def gains(self) -> np.ndarray:
        return self.deviations**-2


def fit_level(along: RowAxis, squares: np.ndarray, kept: np.ndarray, numbers: float) -> AxisLevel | None:
    """From each row's summed squares, which are those of this many complex `numbers`. None if the level is even."""
    most = min(_BLOCKS, len(squares) // _FEWEST_ROWS)
    blocks = (along.times * (most / along.length)).astype(np.intp)
    rows, energies, times = (np.bincount(blocks, own, most) for own in (kept, squares * kept, along.times * kept))
    spikes = np.zeros(most)
    np.maximum.at(spikes, blocks, squares * kept)
    energies = np.where(rows > _FEWEST_ROWS, np.minimum(energies, (1 + _SPIKE) * (energies - spikes)), energies)
    is_used = rows > 0
    if is_used.sum() < 2:
        return None
    rows, energies, middles = rows[is_used], energies[is_used], times[is_used] / rows[is_used]
    typical = np.median(energies / rows) * rows
    energies = np.clip(energies, typical / _RANGE, typical * _RANGE)
    each = math.log(most) + math.log(numbers * len(squares)) / 2
    logs, segments = levels_of(middles, energies, numbers * rows, each)
    if segments == 1:
        return None
    logs = logs - np.interp(along.times[kept], middles, logs).mean()
    return AxisLevel(along, middles, logs, _PENALTY + each * (segments - 1))
