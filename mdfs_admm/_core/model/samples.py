"""The samples in the package's units, and the way back to the user's."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.sampling import Sampling

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Samples:
    """The user's `y` is `given`, which is `scale * values`, at `positions`, and the user's Φ is `gain * sampling`.

    `values` has a column per snapshot and unit RMS, and the rows of `sampling` have unit RMS norm, so
    that nothing inside the package depends on the user's units.

    Where the user placed the samples, `spots` is shaped like the user's `x`, and has the row of a signal that each
    entry shows, or −1 where its position is missing. `position_rounding` is the relative error in a sample that the
    last digit of its position can cause.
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
    placement: Placement
    spots: np.ndarray | None = None
    position_rounding: float = 0.0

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

    @property
    def signal_axis(self) -> int | None:
        """Where `x` has its snapshots: first or last if `y` has them so."""
        axes = len(self.shape) if self.spots is None else self.spots.ndim
        if self.snapshot_axis is None:
            return None
        return min(self.snapshot_axis, axes) if self.snapshot_axis < len(self.layout) else axes

    def _with_snapshots(self, columns: np.ndarray, shape: Shape, axis: int | None) -> np.ndarray:
        return columns.reshape(shape) if axis is None else np.moveaxis(columns.reshape(*shape, -1), -1, axis)

    def as_signal(self, columns: np.ndarray) -> np.ndarray:
        """A signal of shape (sampling.size, snapshots) as the user's `x`: NaN where a position is missing."""
        if self.spots is None:
            return self._with_snapshots(columns, self.shape, self.signal_axis)
        spots = self.spots.ravel()
        shown = np.where(spots[:, None] < 0, np.nan, columns[spots])
        return self._with_snapshots(shown, self.spots.shape, self.signal_axis)

    def as_y(self, columns: np.ndarray) -> np.ndarray:
        """One value per sample, shaped like `y`, with zeros where nothing was observed."""
        spread = np.zeros((math.prod(self.layout), columns.shape[1]), complex)
        spread[self.positions] = columns
        return self._with_snapshots(spread, self.layout, self.snapshot_axis)

    def from_y(self, array: np.ndarray) -> np.ndarray:
        """The inverse of `as_y`."""
        if self.snapshot_axis is not None:
            array = np.moveaxis(array, self.snapshot_axis, -1)
        return array.reshape(math.prod(self.layout), -1)[self.positions]
