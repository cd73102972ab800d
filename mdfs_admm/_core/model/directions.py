"""What `directions` is asked for, and what it returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.prior import Prior

# A printed result shows this many sources.
_ROWS = 12
_NOT_SEARCHED = {"speeds": math.nan, "distances": math.inf, "speed_errors": 0.0, "distance_errors": 0.0}


@dataclass(frozen=True)
class Wideband:
    """A recording's rate and the waves' lowest and highest speed. The `band` is counted from the `carrier`."""

    rate: float
    speeds: tuple[float, float]
    band: tuple[float, float]
    carrier: float


@dataclass(frozen=True, eq=False)
class Array:
    """`y` has a row per sensor. The `prior` has azimuth and elevation, at a rate of 360 each.

    There are either `places`, in wavelengths unless the data are `wideband`, or a `table` with its azimuths in turns.
    `distances` has the least and the greatest one, in the user's unit, of which a wavelength has `unit`.
    """

    y: np.ndarray
    prior: Prior
    places: np.ndarray | None = None
    table: tuple[np.ndarray, np.ndarray] | None = None
    wideband: Wideband | None = None
    distances: tuple[float, float] = (math.inf, math.inf)
    unit: float = 1.0


@dataclass(frozen=True, eq=False, repr=False)
class Directions:
    """The answer of `directions`. Angles are in degrees, and the strongest source comes first.

    Attributes
    ----------
    azimuths, elevations : ndarray
        Shape (r,). An azimuth lies in its sector as that was written, or in [0, 360).
    azimuth_errors, elevation_errors : ndarray
        Standard errors, which include those of the sensors' responses. 0 for an angle that was given.
    powers : ndarray
        Each source's mean square at one sensor, in the band. With a table, at a sensor whose response is 1.
    snr : ndarray
        Each source's power over that of the noise, at an average sensor, in dB.
    outside : ndarray
        Shape (k, 2): the azimuths and elevations of the sources beyond the sector.
    noise : float
        The RMS at one sensor, in the band, of all that is not a source. Ambient noise and echoes are part of it.
    status : Status
    sectors : ndarray
        Shape (n, 2): the sectors of azimuth that were searched.
    gain_error : float
        The RMS relative error of the sensors' complex responses, if the data show any; else 0.
    correlated : bool
        Whether the data show that sources are correlated, as an echo is with its origin.
    solve_time : float
        Seconds.
    speeds, distances : ndarray
        Shape (r,): each wave's speed across the array, and each source's distance from the sensors' mean position.
        Where they were not searched they hold what was given: NaN for no speed, and infinity for a far source.
    speed_errors, distance_errors : ndarray
        Standard errors; 0 where not searched. A distance whose error comes near its own size may as well be infinite.
    offset : float
        The RMS of a constant on each sensor that was left out of the snapshots; else 0.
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
    speeds: np.ndarray = field(default_factory=lambda: np.zeros(0))
    distances: np.ndarray = field(default_factory=lambda: np.zeros(0))
    speed_errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    distance_errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    offset: float = 0.0

    def __post_init__(self) -> None:
        for name, value in _NOT_SEARCHED.items():
            if len(getattr(self, name, ())) == 0:
                object.__setattr__(self, name, np.full(len(self.azimuths), value))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases lack some fields."""
        self.__dict__.update(state)
        self.__post_init__()

    def __repr__(self) -> str:
        return self.summary(_ROWS)

    def summary(self, rows: int | None = None) -> str:
        """The printed result, with this many sources, or all."""
        notes = [f"Directions: {self.status}; noise {self.noise:.3g}, {self.solve_time:.3g} s"]
        columns = {
            "azimuth (deg)": map(_angle, self.azimuths, self.azimuth_errors),
            "elevation (deg)": map(_angle, self.elevations, self.elevation_errors),
        }
        if self.speed_errors.any():
            columns["speed"] = map("{:.5g} ± {:.2g}".format, self.speeds, self.speed_errors)
        if self.distance_errors.any():
            columns["distance"] = map("{:.5g} ± {:.2g}".format, self.distances, self.distance_errors)
        columns |= {"power": map("{:.4g}".format, self.powers), "SNR (dB)": map("{:.1f}".format, self.snr)}
        cells = [tuple(columns), *list(zip(*columns.values(), strict=True))[:rows]]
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
            notes.append(
                f"The sensors' responses are off by about {100 * self.gain_error:.2g}%; the errors include it."
            )
        if self.offset:
            notes.append(f"A constant on each sensor, of RMS {self.offset:.3g}, is left out as an offset.")
        return "\n".join(notes)


def _angle(value: float, error: float) -> str:
    return f"{value:z.3f} ± {error:.2g}" if error else f"{value:zg}"
