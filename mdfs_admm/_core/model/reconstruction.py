"""What `reconstruct` returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mdfs_admm._core.model.errors import Status
from mdfs_admm._core.model.placement import Placement
from mdfs_admm._core.model.points import point_rows


class Process(Protocol):
    """What is known of the signal, in the package's units."""

    def at(self, times: Sequence[np.ndarray], is_grid: bool) -> tuple[np.ndarray, np.ndarray]:
        """The signal and its RMS error, with a row per point and a column per snapshot."""

    def density(self, frequencies: np.ndarray) -> np.ndarray:
        """Its power per cycle on each axis."""


@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """The answer of `reconstruct`.

    Attributes
    ----------
    x : ndarray
        The signal of least expected error, on the grid or at the positions: all that lies in the prior, a real
        record's mean, and the baseline under a record of lines.
    errors : ndarray
        The RMS error of each entry of `x`. It does not include the noise of a new sample.
    noise : float
        The standard deviation per sample, as given or as found; its RMS where samples differ. What lies outside the
        prior counts as noise.
    status : Status
    solve_time : float
        Seconds.
    residual : float
        ‖y − Φx‖ / ‖y‖.
    real : bool
        Whether the signal was taken as real.
    method : str
        What explains the samples best, for information.
    """

    x: np.ndarray
    errors: np.ndarray
    noise: float
    status: Status
    solve_time: float
    residual: float
    real: bool
    method: str
    _process: Process
    _placement: Placement
    _unit: float

    def _at(self, positions: Any) -> list[np.ndarray]:
        places, layout = self._placement.locate(positions)
        is_grid = len(layout) > 1 and places.size > 0
        times = list(places)
        if is_grid:
            times = [
                np.moveaxis(own.reshape(layout), axis, -1)[(0,) * (len(layout) - 1)] for axis, own in enumerate(places)
            ]
        return [self._placement.arranged(self._unit * own, layout) for own in self._process.at(times, is_grid)]

    def predict(self, positions: Any) -> np.ndarray:
        """The signal at any positions, which take the forms that `reconstruct` accepts.

        On a grid, sample k lies at k/fs. Far from the samples it fades to zero, or to a real record's mean.
        """
        return self._at(positions)[0]

    def predict_errors(self, positions: Any) -> np.ndarray:
        """The RMS error of `predict`."""
        return self._at(positions)[1]

    def spectrum(self, frequencies: Any) -> np.ndarray:
        """The fitted power density at points of shape (k, d), in the units of `fs`; 0 outside the prior.

        Its integral is the signal's power. A real signal has half of that at negative frequencies, less its mean.
        """
        rates = self._placement.rates
        points = point_rows("frequencies", frequencies, len(rates)) / rates
        return self._process.density(points) * self._unit / rates.prod() * self._unit

    def __repr__(self) -> str:
        largest = np.nanmax(np.abs(self.x)) or np.nanmax(self.errors) or 1.0
        size, error = (largest * np.sqrt(np.nanmean(np.abs(own / largest) ** 2)) for own in (self.x, self.errors))
        return (
            f"Reconstruction: {self.status}; {'real' if self.real else 'complex'}, from {self.method}; "
            f"noise {self.noise:.3g}, residual {self.residual:.2g}\n"
            f"  x of shape {self.x.shape} has RMS {size:.3g}, and its error {error:.2g}: "
            f"from {np.nanmin(self.errors):.2g} to {np.nanmax(self.errors):.2g}"
        )
