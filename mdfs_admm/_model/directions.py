"""What `directions` is asked for, and what it returns."""

from dataclasses import dataclass

import numpy as np

from mdfs_admm._model.errors import Status
from mdfs_admm._model.prior import Prior

# A printed result shows this many sources.
_ROWS = 12


@dataclass(frozen=True)
class Wideband:
    """A recording's rate and the waves' speed. The `band` is counted from the `carrier`."""

    rate: float
    speed: float
    band: tuple[float, float]
    carrier: float


@dataclass(frozen=True, eq=False)
class Array:
    """`y` has a row per sensor. The `prior` has azimuth and elevation, at a rate of 360 each.

    There are either `places`, in wavelengths unless the data are `wideband`, or a `table` with its azimuths in turns.
    """

    y: np.ndarray
    prior: Prior
    places: np.ndarray | None = None
    table: tuple[np.ndarray, np.ndarray] | None = None
    wideband: Wideband | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Directions:
    """The answer of `directions`. Angles are in degrees, and the strongest source comes first.

    Attributes
    ----------
    azimuths, elevations : ndarray
        Shape (r,). An azimuth lies in its sector as that was written, or in [0, 360).
    azimuth_errors, elevation_errors : ndarray
        Standard errors, which include those of the sensors' gains. 0 for an angle that was given.
    powers : ndarray
        Each source's mean square at one sensor, in the band. With a table, at a sensor whose response is 1.
    snr : ndarray
        Each source's power over that of the noise, at an average sensor, in dB.
    outside : ndarray
        Shape (k, 2): the azimuths and elevations of the sources beyond the sector.
    noise : float
        The RMS at one sensor, in the band, of all that is not a source. Reverberation is part of it.
    status : Status
    sectors : ndarray
        Shape (n, 2): the sectors of azimuth that were searched.
    gain_error : float
        The RMS relative error of the sensors' complex gains, if the data show any; else 0.
    correlated : bool
        Whether the data show that sources are correlated, as an echo is with its origin.
    solve_time : float
        Seconds.
    """

    azimuths: np.ndarray
    elevations: np.ndarray
    azimuth_errors: np.ndarray
    elevation_errors: np.ndarray
    powers: np.ndarray
    snr: np.ndarray
    outside: np.ndarray
    noise: float
    status: Status
    sectors: np.ndarray
    gain_error: float = 0.0
    correlated: bool = False
    solve_time: float = 0.0

    def __repr__(self) -> str:
        return self.summary(_ROWS)

    def summary(self, rows: int | None = None) -> str:
        """The printed result, with this many sources, or all."""
        notes = [f"Directions: {self.status}; noise {self.noise:.3g}, {self.solve_time:.3g} s"]
        cells = [["azimuth (deg)", "elevation (deg)", "power", "SNR (dB)"]]
        for row in range(len(self.azimuths))[:rows]:
            azimuth = _angle(self.azimuths[row], self.azimuth_errors[row])
            elevation = _angle(self.elevations[row], self.elevation_errors[row])
            cells.append([azimuth, elevation, f"{self.powers[row]:.4g}", f"{self.snr[row]:.1f}"])
        widths = [max(map(len, column)) + 2 for column in zip(*cells, strict=True)]
        notes += ["".join(map(str.rjust, row, widths)) for row in cells] if len(self.azimuths) else ["  no sources"]
        if hidden := len(self.azimuths) + 1 - len(cells):
            notes.append(f"  and {hidden} weaker")
        if len(self.outside):
            places = ", ".join(f"({azimuth:z.1f}, {elevation:z.1f})" for azimuth, elevation in self.outside)
            notes.append(f"Outside the sector, as (azimuth, elevation): {places}")
        if self.correlated:
            notes.append("Some sources are correlated.")
        if self.gain_error:
            notes.append(f"The sensors' gains are off by about {100 * self.gain_error:.2g}%, which the errors include.")
        return "\n".join(notes)


def _angle(value: float, error: float) -> str:
    return f"{value:z.3f} ± {error:.2g}" if error else f"{value:zg}"
