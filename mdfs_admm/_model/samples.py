"""The samples in the package's units, and the way back to the user's."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdfs_admm._model.sampling import Sampling

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Samples:
    """The user's `y` is `given`, which is `scale * values`, at `positions`, and the user's Φ is `gain * sampling`.

    `values` has a column per snapshot and unit RMS, and the rows of `sampling` have unit RMS norm, so
    that nothing inside the package depends on the user's units.
    """

    given: np.ndarray
    sampling: Sampling
    scale: float
    gain: float
    positions: np.ndarray
    layout: Shape
    snapshot_axis: int | None
    precision: float
    is_real: bool

    @cached_property
    def values(self) -> np.ndarray:
        """Made on demand, so that a problem too large to solve is refused before this copy."""
        return (self.given.view(float) / self.scale).view(complex)

    @property
    def shape(self) -> Shape:
        return self.sampling.shape

    @property
    def unit(self) -> float:
        """The user's amplitude that an amplitude of one stands for."""
        return self.scale / self.gain

    def _with_snapshots(self, columns: np.ndarray, shape: Shape) -> np.ndarray:
        if self.snapshot_axis is None:
            return columns.reshape(shape)
        axis = self.snapshot_axis if self.snapshot_axis < len(self.layout) or not self.snapshot_axis else -1
        return np.moveaxis(columns.reshape(*shape, columns.shape[1]), -1, min(axis, len(shape)))

    def as_signal(self, columns: np.ndarray) -> np.ndarray:
        """A signal of shape (N_D, snapshots) on the user's grid, with the snapshots where `y` has them."""
        return self._with_snapshots(columns, self.shape)

    def as_y(self, columns: np.ndarray) -> np.ndarray:
        """One value per sample, shaped like `y`, with zeros where nothing was observed."""
        spread = np.zeros((math.prod(self.layout), columns.shape[1]), complex)
        spread[self.positions] = columns
        return self._with_snapshots(spread, self.layout)

    def from_y(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `as_y`."""
        if self.snapshot_axis is not None:
            array = np.moveaxis(array, self.snapshot_axis, -1)
        return array.reshape(math.prod(self.layout), -1)[self.positions]
