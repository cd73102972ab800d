"""What some antennas measure of a direction: its cosines along the axes in which they spread. And the way back."""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdfs_admm._estimators.radar.waveforms import unit_vectors

# Antennas do not spread in a direction in which their RMS extent is under this many wavelengths.
_FLAT = 0.01
# A sector is sampled at this many points on each side, for its box and for a start. The fit then takes so many steps.
_POINTS, _STEPS, _LONGEST_STEP = 61, 12, 0.3
_FRONT = np.array([[-math.pi / 2, math.pi / 2]])
# Slopes are taken over this many radians. A step that fails is shortened by that factor.
_SHIFT, _RETREAT = 1e-6, 4
# No cosine is known better than this.
_LEAST_ERROR = 1e-12


class Angles(NamedTuple):
    """A row per target, with the azimuth and the elevation in radians. `misfits` are those of the cosines."""

    values: np.ndarray
    errors: np.ndarray
    misfits: np.ndarray


class Sky:
    """For `antennas` in wavelengths from their mean place. Each prior has rows of (low, high), or is None."""

    def __init__(self, antennas: np.ndarray, azimuth: np.ndarray | None, elevation: np.ndarray | None) -> None:
        self._antennas, self.priors = antennas, [_FRONT if own is None else own for own in (azimuth, elevation)]

    @cached_property
    def axes(self) -> np.ndarray:
        """Orthonormal rows, as near to y, z and x as may be."""
        _, spreads, directions = np.linalg.svd(self._antennas / math.sqrt(len(self._antennas)), full_matrices=False)
        within = directions[spreads > _FLAT]
        left, axes = (within.T @ within)[[1, 2, 0]], []
        for _ in within:
            sizes = np.linalg.norm(left, axis=1)
            chosen = np.argmax(sizes > sizes.max() / 2)
            axes.append(left[chosen] / sizes[chosen])
            left = left - np.outer(left @ axes[-1], axes[-1])
        return np.reshape(axes, (-1, 3))

    @cached_property
    def are_known(self) -> np.ndarray:
        return np.array([len(prior) == 1 and np.ptp(prior) == 0 for prior in self.priors])

    @cached_property
    def are_measured(self) -> np.ndarray:
        """A line of antennas measures one angle: the azimuth, unless that is known or the line is upright."""
        has_width = np.abs(self.axes[:, :2]).max(initial=0) > _FLAT
        azimuth = has_width and not self.are_known[0]
        has_height = len(self.axes) > 1 or (len(self.axes) == 1 and not azimuth and abs(self.axes[0, 2]) > _FLAT)
        return np.array([azimuth, has_height and not self.are_known[1]])

    @cached_property
    def _sectors(self) -> list[np.ndarray]:
        """Points of each combination of an azimuth's and an elevation's span."""
        sides = [[np.unique(np.linspace(low, high, _POINTS)) for low, high in prior] for prior in self.priors]
        return [np.reshape(np.meshgrid(*own), (2, -1)).T for own in itertools.product(*sides)]

    def _cosines(self, angles: np.ndarray) -> np.ndarray:
        return np.asarray(unit_vectors(angles[..., 0], angles[..., 1]) @ self.axes.T)

    @property
    def boxes(self) -> np.ndarray:
        """The least and the greatest of each cosine in each sector: (sectors, axes, 2)."""
        return np.array([[own.min(axis=0), own.max(axis=0)] for own in map(self._cosines, self._sectors)]).swapaxes(
            1, 2
        )

    def _starts(self, cosines: np.ndarray) -> np.ndarray:
        """The prior's best point. An angle that is not measured is as near to 0 as the prior allows."""
        points = np.vstack(self._sectors)
        for angle in np.flatnonzero(~self.are_measured):
            nearest = np.clip(0, *self.priors[angle].T)
            points[:, angle] = nearest[np.abs(nearest).argmin()]
        points = np.unique(points, axis=0)
        # Of directions that the antennas cannot tell apart, the one ahead and above is taken.
        points = points[np.lexsort((-points[:, 1], -np.cos(points[:, 0])))]
        seen = self._cosines(points)
        return np.asarray(points[np.round((seen**2).sum(axis=1) - 2 * cosines @ seen.T, 9).argmin(axis=1)])

    def angles(self, cosines: np.ndarray, errors: np.ndarray) -> Angles:
        """By weighted least squares, without the prior's bounds.

        Along the antennas' own line a cosine has no slope, and an error e in it is one of √(2e) in the angle.
        """
        angles, errors = self._starts(cosines), np.maximum(errors, _LEAST_ERROR)
        if not self.are_measured.any():
            return Angles(angles, np.zeros(angles.shape), cosines - self._cosines(angles))
        shifts = _SHIFT * np.eye(2)[self.are_measured]
        ridges = np.eye(len(shifts)) / (2 * errors.max(axis=1))[:, None, None]
        reach = np.full((len(angles), 1), _LONGEST_STEP)
        for _ in range(_STEPS):
            ahead, behind = (self._cosines(angles[:, None] + sign * shifts) for sign in (1, -1))
            slopes, misfits = (
                (ahead - behind) / (2 * _SHIFT) / errors[:, None],
                (cosines - self._cosines(angles)) / errors,
            )
            covariances = np.linalg.inv(slopes @ slopes.swapaxes(1, 2) + ridges)
            trial = angles.copy()
            trial[:, self.are_measured] += np.clip((covariances @ slopes @ misfits[:, :, None])[:, :, 0], -reach, reach)
            is_better = (((cosines - self._cosines(trial)) / errors) ** 2).sum(axis=1) <= (misfits**2).sum(axis=1)
            angles, reach = (
                np.where(is_better[:, None], trial, angles),
                np.where(is_better[:, None], reach, reach / _RETREAT),
            )
        spreads = np.zeros(angles.shape)
        spreads[:, self.are_measured] = np.sqrt(covariances.diagonal(0, 1, 2))
        return Angles(angles, spreads, cosines - self._cosines(angles))
