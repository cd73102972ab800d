"""What `targets` returns."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.tones import TABLE_ROWS, aligned


@dataclass(frozen=True, eq=False, repr=False)
class Targets:
    """The answer of `targets`, in metres, m/s and degrees. The strongest comes first.

    Attributes
    ----------
    ranges, speeds : ndarray
        From the origin, at the middle of the frame. A positive speed moves away.
    azimuths, elevations : ndarray
        From x towards y, and up from that plane. NaN for an angle that the antennas cannot measure.
    range_errors, speed_errors, azimuth_errors, elevation_errors : ndarray
        Standard errors; 0 for a value that was given.
    points : ndarray
        Shape (r, 3): x, y and z, or NaN where they rest on an angle that is not measured.
    amplitudes : ndarray
        Complex: with them the radar's `simulate` gives the fitted echoes, or its real part does.
    snr : ndarray
        Each echo's energy over the floor around it, in dB.
    objects : ndarray
        A label that targets share if they are chained within two cells.
    noise : float
        The standard deviation per sample.
    status : Status
    solve_time : float
        Seconds.
    """

    ranges: np.ndarray
    speeds: np.ndarray
    azimuths: np.ndarray
    elevations: np.ndarray
    range_errors: np.ndarray
    speed_errors: np.ndarray
    azimuth_errors: np.ndarray
    elevation_errors: np.ndarray
    points: np.ndarray
    amplitudes: np.ndarray
    snr: np.ndarray
    objects: np.ndarray
    noise: float
    status: Status
    solve_time: float = 0.0

    def summary(self, rows: int | None = None) -> str:
        """The printed result, with up to `rows` targets or with all."""
        count = len(self.ranges)
        text = f"Targets: {self.status}; {count} in {len(set(self.objects))} object(s); noise {self.noise:.3g}"
        columns = {"object": [str(label) for label in self.objects]}
        for name, unit in ("range", "m"), ("speed", "m/s"), ("azimuth", "deg"), ("elevation", "deg"):
            values, errors = getattr(self, f"{name}s"), getattr(self, f"{name}_errors")
            if unit != "deg" or (errors > 0).any():
                columns[f"{name} ({unit})"] = [f"{v:z.6g} ± {e:.2g}" for v, e in zip(values, errors, strict=True)]
        columns["amplitude"] = [f"{size:.4g}" for size in np.abs(self.amplitudes)]
        columns["SNR (dB)"] = [f"{snr:.1f}" for snr in self.snr]
        cells = [list(columns), *(list(row) for row in zip(*columns.values(), strict=True))]
        return f"{text}\n{aligned(cells if rows is None else cells[: 1 + rows], count)}" if count else text

    def __repr__(self) -> str:
        return self.summary(TABLE_ROWS)
