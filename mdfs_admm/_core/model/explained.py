"""The samples, with what an estimate made of each."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.estimate import Estimate
from mdfs_admm._core.model.samples import Samples


def with_snapshots(shape: tuple[int, ...], axis: int | None, snapshots: int) -> tuple[int, ...]:
    return shape if axis is None else (*shape[:axis], snapshots, *shape[axis:])


def _rows(samples: Samples, signal: np.ndarray) -> np.ndarray:
    """The inverse of `Samples.as_signal`."""
    axis, snapshots = samples.signal_axis, samples.given.shape[1]
    columns = (signal if axis is None else np.moveaxis(signal, axis, -1)).reshape(-1, snapshots)
    if samples.spots is None:
        return columns
    spots, rows = samples.spots.ravel(), np.zeros((samples.sampling.size, snapshots), columns.dtype)
    rows[spots[spots >= 0]] = columns[spots >= 0]
    return rows


@dataclass(frozen=True, eq=False)
class Explained:
    """`signal` and `baseline` have a row per point of the signal, `outliers` one per sample. A column per snapshot."""

    samples: Samples
    signal: np.ndarray
    baseline: np.ndarray
    outliers: np.ndarray
    clutter: np.ndarray | None = None

    @classmethod
    def of(cls, result: Estimate, samples: Samples) -> "Explained | None":
        """None if these cannot be the samples that gave the result."""
        snapshots = samples.given.shape[1]
        layout = samples.shape if samples.spots is None else samples.spots.shape
        if result.x.shape != with_snapshots(layout, samples.signal_axis, snapshots):
            return None
        outliers = np.zeros(samples.given.shape, bool)
        if result.outliers.any():
            if result.outliers.shape != with_snapshots(samples.layout, samples.snapshot_axis, snapshots):
                return None
            outliers = samples.from_y(result.outliers)
        clutter = None if result.clutter is None else _rows(samples, result.clutter)
        return cls(samples, _rows(samples, result.x), _rows(samples, result.baseline), outliers, clutter)

    def observed(self, rows: np.ndarray) -> np.ndarray:
        """The user's Φ times a signal."""
        return self.samples.gain * self.samples.sampling.apply(rows)

    def _beyond_clutter(self) -> np.ndarray:
        return self.samples.given if self.clutter is None else self.samples.given - self.observed(self.clutter)

    def cleaned(self) -> np.ndarray:
        """Without the baseline and the clutter, and with the fit in place of each outlier: they bury the lines."""
        values = self._beyond_clutter()
        if self.outliers.any():
            values = np.where(self.outliers, self.observed(self.signal), values)
        return values - self.observed(self.baseline)

    def residual(self) -> np.ndarray:
        """Zero at the outliers."""
        return np.where(self.outliers, 0, self._beyond_clutter() - self.observed(self.signal))
