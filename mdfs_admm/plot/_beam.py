"""The delay-and-sum beam scan that is drawn behind the sources of `directions`."""

from typing import Any

import numpy as np

from mdfs_admm._core.input.directions import read_array
from mdfs_admm._core.model.directions import Directions
from mdfs_admm._core.model.errors import collect_warnings
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.arrays.manifold import AZIMUTH, CURVATURE, ELEVATION, FRONT_RATE, SLOWNESS
from mdfs_admm._estimators.arrays.observe import observed

# The radius, or the colour scale, spans at least this many dB.
RANGE = 25.0
# Points of a scan: in each bin, and at least in a turn; and at most, in a turn and on each axis of the sphere.
_PER_BIN, _FEWEST, _MOST, _MOST_ON_SPHERE = 8, 180, 4000, 360


class BeamScan:
    """`given` has the arguments of `directions`. What they leave open is taken from the result's strongest source."""

    def __init__(self, result: Directions, y: Any, given: dict[str, Any]) -> None:
        with collect_warnings():  # the call itself has given them
            array = read_array(y, given)
            self._manifold, self._bins, prior = observed(array, Clock())
        self.is_spatial, self._place = ELEVATION in self._manifold.axes, prior.centre[0].copy()
        if len(result.azimuths):
            self._place[ELEVATION] = result.elevations[0] / 360
            self._place[CURVATURE] = self._manifold.radius * array.unit / result.distances[0] / FRONT_RATE
            if array.wideband is not None and SLOWNESS in self._manifold.axes:
                self._place[SLOWNESS] = array.wideband.speeds[0] / result.speeds[0] / FRONT_RATE

    @property
    def azimuths(self) -> np.ndarray:
        count = int(np.clip(_PER_BIN * self._manifold.bins, _FEWEST, _MOST_ON_SPHERE if self.is_spatial else _MOST))
        first, last = self._manifold.span if np.isfinite(self._manifold.span[0]) else (0, 1)
        return 360 * np.linspace(first, last, count + 1)

    def levels(self, azimuths: np.ndarray, elevations: np.ndarray | None = None) -> np.ndarray:
        """In dB below the highest, a row per elevation. All bins count alike."""
        places, rows = np.tile(self._place, (len(azimuths), 1)), []
        places[:, AZIMUTH] = azimuths / 360
        for elevation in [self._place[ELEVATION]] if elevations is None else elevations / 360:
            places[:, ELEVATION] = elevation
            atoms = self._manifold.jets(places)[:, 0]
            powers = ((atoms.conj() @ self._bins.squares) * atoms).sum(axis=2).real
            rows.append((powers / ((np.abs(atoms) ** 2).sum(axis=2) + 1e-300)).sum(axis=0))
        return 10 * np.log10(np.maximum(np.array(rows) / np.max(rows), 1e-30))
