"""What an array shows of each place. Inside the package a place is a row of five coordinates.

The first two are azimuth and elevation, in turns. A response is periodic in both, so they are the frequencies of a
line, and a sector is a band. The others describe the wave's front, in units of `FRONT_RATE`: its slowness over the
greatest one, the array's radius over the source's distance, and the power of the distance by which the
amplitude falls.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.precision import ROOT_TWELVE

# Sensors that stray from a plane or a line by less than this many wavelengths lie on it.
_FLAT = 1e-4
AZIMUTH, ELEVATION, SLOWNESS, CURVATURE, SPREADING = range(COORDINATES := 5)
# So large that a front's coordinates fill a small part of a period, and never wrap.
FRONT_RATE = 64.0
# Across an array, the RMS departure of a curved front from a plane is at most this share of radius²/distance.
_SAG = 0.17
# Degrees in a turn, and the elevation of a pole in turns.
TURN, POLE = 360, 0.25
# Spacings that differ by less than this many wavelengths are the same.
_SAME_SPACING = 1e-7


def unit_vectors(directions: np.ndarray, *, slopes: bool = False) -> np.ndarray:
    """Shape (1, k, 3), or (3, k, 3) with the derivatives by azimuth and elevation."""
    turns = np.exp(2j * np.pi * directions[:, :2])
    vectors = np.zeros((3 if slopes else 1, len(turns), 3))
    across, level, height = turns[:, 0], turns[:, 1].real, turns[:, 1].imag
    flat = vectors[:, :, :2].view(complex)[:, :, 0]
    flat[0], vectors[0, :, 2] = across * level, height
    if slopes:
        flat[1], flat[2], vectors[2, :, 2] = 2j * np.pi * flat[0], -2 * np.pi * across * height, 2 * np.pi * level
    return vectors


def turned(places: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The same fronts, from the directions of these unit vectors."""
    x, y, z = vectors.T
    angles = np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) / (2 * np.pi)
    return np.hstack([angles, np.broadcast_to(places[..., 2:], (len(angles), COORDINATES - 2))])


class Manifold(ABC):
    """`axes` are the coordinates that are searched. `bins` is how many beams fill a turn, where they are narrowest.

    `spacings` counts the real numbers of a covariance that sources can set. `span` holds the azimuths at which the
    response is known, and `error` is its relative error there. The user's responses are `unit` times these.
    """

    axes: tuple[int, ...]
    bins: float
    spacings: int
    span = (-math.inf, math.inf)
    error, unit = 0.0, 1.0
    radius = 0.0  # to the farthest sensor from their mean position, if their positions are known
    share = 1.0  # the rows of a response over the sensors, which are more where the rows are beams
    is_flat = False  # whether the sensors lie in a plane, or at a known elevation in a line
    mirror: np.ndarray | None = None  # the normal of a plane whose two sides look the same
    line: np.ndarray | None = None  # an axis from which only the angle shows

    @abstractmethod
    def jets(self, places: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        """The responses, and then their derivative on each of these axes: shape (bins, 1 + axes, k, sensors)."""

    @property
    def lengths(self) -> np.ndarray:
        """How many beams fill a period of each coordinate."""
        return np.array([self.bins, self.bins, 0, 0, 0])

    def diffuse(self) -> list[np.ndarray]:
        """For each bin, the covariance of waves that come equally from everywhere, if that is known."""
        return []

    def mirrored(self, places: np.ndarray) -> np.ndarray:
        assert self.mirror is not None
        vectors = unit_vectors(places)[0]
        images = turned(places, vectors - 2 * np.outer(vectors @ self.mirror, self.mirror))
        if ELEVATION not in self.axes:
            images[:, ELEVATION] = places[:, ELEVATION]
        return images

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In bins, from each of the first places to each of the second, or to its nearer mirror image."""
        own, others = unit_vectors(first)[0], unit_vectors(second)[0]
        cosines = own @ others.T
        if self.mirror is not None:
            cosines = cosines - 2 * np.minimum(np.outer(own @ self.mirror, others @ self.mirror), 0)
        squares = np.maximum(2 - 2 * cosines, 0) * (self.bins / (2 * np.pi)) ** 2
        if SLOWNESS in self.axes:  # a faster wave's direction shows less
            squares *= FRONT_RATE**2 * np.outer(first[:, SLOWNESS], second[:, SLOWNESS])
        for axis in set(self.axes) - {AZIMUTH, ELEVATION}:
            squares += (self.lengths[axis] * (first[:, axis, None] - second[:, axis])) ** 2
        return np.sqrt(squares)


class Sensors(Manifold):
    """Equal, isotropic sensors at these `positions`. At its slowest, each bin has so many `waves` per unit."""

    def __init__(self, positions: np.ndarray, waves: np.ndarray, axes: tuple[int, ...]) -> None:
        self.positions, self.waves, self.axes = positions - positions.mean(axis=0), waves, axes
        self._phases = 2j * np.pi * waves[:, None, None, None]
        self._squares = (self.positions**2).sum(axis=1)
        self.radius = math.sqrt(self._squares.max())
        # At a known elevation, heights only add a fixed phase to each sensor.
        self._seen = self.positions[:, : 3 if ELEVATION in axes else 2] * waves.max()
        variances, normals = np.linalg.eigh(self._seen.T @ self._seen / len(positions))
        self.bins = 2 * np.pi * ROOT_TWELVE * math.sqrt(max(variances[-1], 0))
        is_flat = np.abs(self._seen @ normals).max(axis=0) < _FLAT
        self.is_blind = bool(is_flat.all())
        self.is_flat = bool(is_flat[0])
        if ELEVATION in axes and is_flat[1]:
            self.line = normals[:, 2]
        elif is_flat[0]:
            normal = np.append(normals[:, 0], 0.0)[:3]
            self.mirror = normal * np.sign(normal[np.abs(normal) > 1e-6][-1])

    @cached_property
    def spacings(self) -> int:  # type: ignore[override]
        # Along this direction no two spacings agree by chance.
        along = self._seen @ np.sqrt([1, 2, 3])[: self._seen.shape[1]]
        return 1 + int(np.count_nonzero(np.diff(np.sort((along[:, None] - along).ravel())) > _SAME_SPACING))

    @cached_property
    def lengths(self) -> np.ndarray:  # type: ignore[override]
        by_curvature = ROOT_TWELVE * _SAG * self.radius * self.waves.max()
        return np.array([self.bins, self.bins, FRONT_RATE * self.bins / (2 * np.pi), FRONT_RATE * by_curvature, 1])

    def jets(self, places: np.ndarray, axes: tuple[int, ...] = ()) -> np.ndarray:
        along = unit_vectors(places, slopes=bool(axes)) @ self.positions.T
        if max(axes, default=0) > ELEVATION or places[:, CURVATURE].any():
            jets = self._spherical(places, along, axes)
        else:
            jets = self._phases * (FRONT_RATE * places[:, SLOWNESS, None] * along[: 1 + len(axes)])
        np.exp(jets[:, 0], out=jets[:, 0])
        jets[:, 1:] *= jets[:, :1]
        return jets

    def _spherical(self, places: np.ndarray, along: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        """The responses' logarithms, and their derivatives. `along` has the positions' parts towards each source."""
        slowness, curvature, spreading = FRONT_RATE * places.T[SLOWNESS:, :, None]
        curvature = curvature / self.radius
        # Each sensor's distance from the source over that of the centre, and by how much it is nearer.
        ratio = np.sqrt(np.maximum(1 - 2 * curvature * along[0] + curvature**2 * self._squares, 1e-12))
        lead = (2 * along[0] - curvature * self._squares) / (1 + ratio)
        paths, levels = np.zeros((2, 1 + len(axes), *lead.shape))
        paths[0], levels[0] = slowness * lead, -spreading * np.log(ratio)
        for row, axis in enumerate(axes, 1):
            if axis == SLOWNESS:
                paths[row] = FRONT_RATE * lead
            elif axis == SPREADING:
                levels[row] = -FRONT_RATE * np.log(ratio)
            elif axis == CURVATURE:
                slope, unit = (lead**2 - self._squares) / (2 * ratio), FRONT_RATE / self.radius
                paths[row], levels[row] = unit * slowness * slope, unit * spreading * (lead + curvature * slope) / ratio
            else:
                slope = along[1 + axis] / ratio
                paths[row], levels[row] = slowness * slope, spreading * curvature * slope / ratio
        return self._phases * paths + levels

    def diffuse(self) -> list[np.ndarray]:
        gaps = np.linalg.norm(self.positions[:, None] - self.positions, axis=2)
        return [np.sinc(2 * self.waves[:, None, None] * gaps)]
