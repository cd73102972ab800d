"""What an array shows of each direction. Inside the package a direction is (azimuth, elevation) in turns.

A response is periodic in both, so they are the frequencies of a line, and a sector is a band.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

# Sensors that stray from a plane or a line by less than this many wavelengths lie on it.
_FLAT = 1e-4


def unit_vectors(directions: np.ndarray, *, slopes: bool = False) -> np.ndarray:
    """Shape (1, k, 3), or (3, k, 3) with the derivatives by azimuth and elevation."""
    turns = np.exp(2j * np.pi * directions)
    vectors = np.zeros((3 if slopes else 1, len(turns), 3))
    across, level, height = turns[:, 0], turns[:, 1].real, turns[:, 1].imag
    flat = vectors[:, :, :2].view(complex)[:, :, 0]
    flat[0], vectors[0, :, 2] = across * level, height
    if slopes:
        flat[1], flat[2], vectors[2, :, 2] = 2j * np.pi * flat[0], -2 * np.pi * across * height, 2 * np.pi * level
    return vectors


def directions_of(vectors: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]) / (2 * np.pi)


class Manifold(ABC):
    """`axes` is 2 if the elevation is unknown, else 1. `bins` is how many beams fill a turn, where they are narrowest.

    `spacings` counts the real numbers of a covariance that sources can set. `span` holds the azimuths at which the
    response is known, and `error` is its relative error there. The user's responses are `unit` times these.
    """

    axes: int
    bins: float
    spacings: int
    span = (-math.inf, math.inf)
    error, unit = 0.0, 1.0
    mirror: np.ndarray | None = None  # the normal of a plane whose two sides look the same
    line: np.ndarray | None = None  # an axis from which only the angle shows

    @abstractmethod
    def jets(self, directions: np.ndarray, *, slopes: bool = False) -> np.ndarray:
        """The responses, and then their derivative on each axis: shape (bins, 1 or 1 + axes, k, sensors)."""

    def mirrored(self, directions: np.ndarray) -> np.ndarray:
        assert self.mirror is not None
        vectors = unit_vectors(directions)[0]
        images = directions_of(vectors - 2 * np.outer(vectors @ self.mirror, self.mirror))
        images[:, self.axes :] = directions[:, self.axes :]
        return images

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """In bins, from each of the first directions to each of the second, or to its nearer mirror image."""
        own, others = unit_vectors(first)[0], unit_vectors(second)[0]
        cosines = own @ others.T
        if self.mirror is not None:
            cosines = cosines - 2 * np.minimum(np.outer(own @ self.mirror, others @ self.mirror), 0)
        return np.sqrt(np.maximum(2 - 2 * cosines, 0)) * (self.bins / (2 * np.pi))


class Sensors(Manifold):
    """Equal, isotropic sensors at these `places`, for plane waves with each of these numbers of `waves` per unit."""

    def __init__(self, places: np.ndarray, waves: np.ndarray, axes: int) -> None:
        self.places, self.waves, self.axes = places - places.mean(axis=0), waves, axes
        self._phases = 2j * np.pi * waves[:, None, None, None]
        # At a known elevation, heights only add a fixed phase to each sensor.
        self._seen = self.places[:, : 1 + axes] * waves.max()
        variances, normals = np.linalg.eigh(self._seen.T @ self._seen / len(places))
        self.bins = 2 * np.pi * math.sqrt(12 * max(variances[-1], 0))
        is_flat = np.abs(self._seen @ normals).max(axis=0) < _FLAT
        self.is_blind = bool(is_flat.all())
        if axes == 2 and is_flat[1]:
            self.line = normals[:, 2]
        elif is_flat[0]:
            normal = np.append(normals[:, 0], [0.0] * (2 - axes))
            self.mirror = normal * np.sign(normal[np.abs(normal) > 1e-6][-1])

    @cached_property
    def spacings(self) -> int:  # type: ignore[override]
        places = (
            self._seen @ np.sqrt([1, 2, 3])[: 1 + self.axes]
        )  # a direction in which no two spacings agree by chance
        return 1 + int(np.count_nonzero(np.diff(np.sort((places[:, None] - places).ravel())) > 1e-7))

    def jets(self, directions: np.ndarray, *, slopes: bool = False) -> np.ndarray:
        jets = self._phases * (unit_vectors(directions, slopes=slopes)[: 1 + self.axes] @ self.places.T)
        np.exp(jets[:, 0], out=jets[:, 0])
        jets[:, 1:] *= jets[:, :1]
        return jets

    def diffuse(self) -> np.ndarray:
        """For each bin, the covariance of waves that come equally from everywhere, as reverberation does."""
        return np.sinc(2 * self.waves[:, None, None] * np.linalg.norm(self.places[:, None] - self.places, axis=2))
