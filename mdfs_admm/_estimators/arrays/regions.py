"""Where sources may be: the prior's sectors, what surrounds them, and how many sources the array can hold."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.prior import ROUNDING, Prior
from mdfs_admm._core.runtime import memory
from mdfs_admm._engine.search.source_loop import Scan
from mdfs_admm._estimators.arrays.bins import Bins
from mdfs_admm._estimators.arrays.fit import FEWEST_BINS
from mdfs_admm._estimators.arrays.manifold import AZIMUTH, ELEVATION, POLE, Manifold, turned, unit_vectors
from mdfs_admm._estimators.arrays.scene import ArrayScene

# Nodes per bin of a scan, for one axis and for more.
_DENSITY, _SPARSE_DENSITY = 6, 3
# A scan takes about this many arrays of the size of its responses.
_COPIES = 4
# A direction within this many radians of a mirror, or turns of the prior, lies on it.
ON_MIRROR = 1e-9


def most_sources(manifold: Manifold, bins: Bins, prior: Prior) -> int:
    """As many as the spacings determine, and as leave fewer unknowns than there are numbers in the data."""
    count, sensors = bins.squares.shape[:2]
    angles = max(1, int((prior.width > 0).sum(axis=1).max())) / count
    by_spacings = (manifold.spacings - bins.floors.shape[1]) / (1 + angles)
    by_samples = (2 * sensors * bins.snapshots - 1) / (2 * bins.snapshots + angles)
    return max(1, int(by_spacings if bins.snapshots >= sensors else min(by_spacings, by_samples)))


class Regions:
    """`boxes` has the box, the lowest corner and the widths of each. Only the angles differ outside the prior."""

    def __init__(self, manifold: Manifold, prior: Prior) -> None:
        self.manifold, self.prior = manifold, prior
        self.lengths = np.ones(len(manifold.lengths))
        self.lengths[[*manifold.axes]] = np.maximum(manifold.lengths[[*manifold.axes]], FEWEST_BINS)
        self._reach = np.array([prior.lower[0], prior.upper[0]])
        self._reach[:, AZIMUTH] = manifold.span
        if ELEVATION in manifold.axes:
            self._reach[:, ELEVATION] = -math.inf, math.inf
        low, high = self._reach.copy()
        low[:2], high[:2] = np.where(np.isinf(self._reach[:, :2]), [[-0.5, -POLE], [0.5, POLE]], self._reach[:, :2])
        self.boxes = [(box, prior.centre[box] - prior.width[box] / 2, prior.width[box]) for box in range(len(prior))]
        if not (prior.width >= high - low - ROUNDING).all(axis=1).any():
            self.boxes.append((OUTSIDE, low, high - low))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each box, and a last one for outside. Where the azimuth is free, elevation goes on over a pole."""
        lower, upper = np.vstack([self.prior.lower, self._reach[0]]), np.vstack([self.prior.upper, self._reach[1]])
        is_round = np.isinf(lower[:, 0]) & (ELEVATION in self.manifold.axes)
        lower[is_round & (lower[:, 1] < -POLE + ROUNDING), 1] = -math.inf
        upper[is_round & (upper[:, 1] > POLE - ROUNDING), 1] = math.inf
        return lower, upper

    def scans(self, bins: Bins, density: int | None = None) -> list[Scan]:
        """Nodes are the centres of an even number of cells, so they miss where a flat array's response stands still."""
        scans, density = [], density or (_DENSITY if len(self.manifold.axes) == 1 else _SPARSE_DENSITY)
        for box, low, widths in self.boxes:
            counts = np.maximum(np.ceil(density * widths * self.lengths / 2) * 2, 1)
            remedy = "check the unit of `sensors`, or narrow `elevation`, `speed` or `distance`"
            memory.require(
                memory.COMPLEX * _COPIES * counts.prod() * bins.squares[:, 0].size, "a scan of the directions", remedy
            )
            ticks = [
                start + width * (np.arange(n) + 0.5) / n for start, width, n in zip(low, widths, counts, strict=True)
            ]
            nodes = np.stack(np.meshgrid(*ticks, indexing="ij", copy=False), axis=-1)
            atoms = self.manifold.jets(nodes.reshape(-1, len(ticks)))[:, 0].transpose(1, 0, 2)
            scans.append(Scan(box, nodes, atoms))
        return scans

    def folded(self, scene: ArrayScene) -> ArrayScene:
        """Of directions that look the same, each source gets one in the prior, and on the mirror's positive side."""
        places, boxes = scene.frequencies, scene.boxes
        if np.abs(places[:, 1]).max(initial=0) > POLE:
            places = np.where(np.abs(places[:, [ELEVATION]]) > POLE, turned(places, unit_vectors(places)[0]), places)
            is_beyond = self.prior.nearest(places)[2] > ROUNDING
            scene = replace(scene, frequencies=places, boxes=(boxes := np.where(is_beyond, OUTSIDE, boxes)))
        if self.manifold.mirror is not None:
            nearest, homes, gaps = self.prior.nearest(images := self.manifold.mirrored(places))
            is_behind = unit_vectors(places)[0] @ self.manifold.mirror < -ON_MIRROR
            is_home, is_outside = gaps <= ROUNDING, boxes == OUTSIDE
            if (moves := np.where(is_home, is_behind | is_outside, is_behind & is_outside)).any():
                places = np.where(moves[:, None], np.where(is_home[:, None], nearest, images), places)
                scene = replace(scene, frequencies=places, boxes=np.where(moves & is_home, homes, boxes))
        return scene
