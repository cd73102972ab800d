"""An ambient field: noise that comes from all round, as a sum of broad kernels over direction."""

import math

import numpy as np

from mdfs_admm._estimators.arrays.manifold import ELEVATION, Manifold, turned, unit_vectors

# The coarsest field with a shape has this many kernels round a turn. Any array may have it.
_FEWEST = 10
# Finer ones keep a kernel's deviation over this many beams, so that a source is not mistaken for one.
_NARROWEST = 2.0
# No field has more kernels than this, or more numbers in all their covariances: its fit would take too long.
_MOST_KERNELS, _MOST_NUMBERS = 64, 1 << 20
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Ambient:
    """A field is named by its number of kernels round a turn: 0 for none, and 1 for the same power from all round.

    `plain` has the floors without a field. `place` gives its waves their front, and their elevation if that is known.
    """

    def __init__(self, manifold: Manifold, plain: np.ndarray, place: np.ndarray) -> None:
        self._manifold, self._place, self._floors = manifold, place, {0: plain}

    def evenly(self, count: float) -> np.ndarray:
        """Unit vectors, about this many to a turn: on a ring, or on a Fibonacci lattice over the sphere."""
        if ELEVATION in self._manifold.axes:
            numbers = np.arange(total := math.ceil(count**2 / math.pi))
            azimuths, elevations = _GOLDEN_ANGLE * numbers, np.arcsin((2 * numbers + 1) / total - 1)
            return unit_vectors(np.column_stack([azimuths, elevations]) / (2 * np.pi))[0]
        first, last = self._manifold.span if math.isfinite(self._manifold.span[0]) else (0.0, 1.0)
        total = math.ceil(count * (last - first))
        azimuths = first + (last - first) * (np.arange(total) + 0.5) / total
        return unit_vectors(np.column_stack([azimuths, np.full(total, self._place[ELEVATION])]))[0]

    def _centres(self, field: int) -> np.ndarray:
        """Those well behind a mirror look like others, and are left out."""
        centres, normal = self.evenly(field), self._manifold.mirror
        return centres if normal is None else centres[centres @ normal > -math.pi / field]

    def finer(self, field: int) -> list[int]:
        """The fields to try after this one."""
        following = [1, _FEWEST, 2 * _FEWEST] if field == 0 else [max(2 * field, _FEWEST)]
        return [own for own in following if self._suits(own)]

    def coarser(self, field: int) -> list[int]:
        if field > _FEWEST:
            return [field // 2]
        return [own for own in (0, 1) if own < field]

    def _suits(self, field: int) -> bool:
        count = len(self._centres(field))
        is_small = count <= _MOST_KERNELS and count * self._floors[0][:, 0].size <= _MOST_NUMBERS
        return is_small and field <= max(_FEWEST, self._manifold.bins / _NARROWEST)

    def floors(self, field: int) -> np.ndarray:
        """The covariances of the plain floors, and then of the field's kernels: (bins, floors, sensors, sensors)."""
        if field not in self._floors:
            plain = self._floors[0]
            diffuse = [own[:, None] for own in self._manifold.diffuse() if plain.shape[1] == 1]
            self._floors[field] = np.concatenate([plain, *diffuse, self._kernels(field)], axis=1)
        return self._floors[field]

    def _kernels(self, field: int) -> np.ndarray:
        """Von Mises' kernels, one deviation apart, summed over enough plane waves to resolve them and the beams."""
        nodes = self.evenly(2 * (self._manifold.bins + max(field, _FEWEST)))
        atoms = self._manifold.jets(turned(self._place, nodes))[:, 0]
        if field == 1:
            weights = np.ones((1, len(nodes)))
        else:
            weights = np.exp((field / (2 * np.pi)) ** 2 * (self._centres(field) @ nodes.T - 1))
        return np.stack([atoms.transpose(0, 2, 1) * (own / own.sum()) @ atoms.conj() for own in weights], axis=1)
