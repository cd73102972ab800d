"""Where sources may be: the prior's sectors, what surrounds them, and how many sources the array can hold."""

import math
from dataclasses import replace

import numpy as np

from mdfs_admm._arrays.bins import Bins
from mdfs_admm._arrays.manifold import Manifold, directions_of, unit_vectors
from mdfs_admm._arrays.scene import Scene
from mdfs_admm._model.components import OUTSIDE
from mdfs_admm._model.prior import Prior
from mdfs_admm._runtime import memory
from mdfs_admm._search.source_loop import Scan

# Nodes per bin of a scan, for one axis and for two; and the bins in a turn that even a tiny array is scanned for.
_DENSITY, _FEWEST_BINS = (6, 3), 8


def most_sources(manifold: Manifold, bins: Bins, prior: Prior) -> int:
    """As many as the spacings determine, and as leave fewer unknowns than there are numbers in the data."""
    count, sensors = bins.squares.shape[:2]
    angles = max(1, int((prior.width > 0).sum(axis=1).max())) / count
    by_spacings = (manifold.spacings - bins.floors.shape[1]) / (1 + angles)
    by_samples = (2 * sensors * bins.snapshots - 1) / (2 * bins.snapshots + angles)
    return max(1, int(by_spacings if bins.snapshots >= sensors else min(by_spacings, by_samples)))


class Regions:
    """`boxes` has the box, the lowest corner and the widths of each. A known elevation holds outside the prior too."""

    def __init__(self, manifold: Manifold, prior: Prior) -> None:
        self.manifold, self.prior, bins = manifold, prior, max(manifold.bins, _FEWEST_BINS)
        self.lengths = np.array([bins, bins if manifold.axes == 2 else 1.0])
        elevations = (-math.inf, math.inf) if manifold.axes == 2 else (prior.centre[0, 1],) * 2
        self._reach = np.array([manifold.span, elevations]).T
        low, high = np.where(np.isinf(self._reach), [[-0.5, -0.25], [0.5, 0.25]], self._reach)
        self.boxes = [(box, prior.centre[box] - prior.width[box] / 2, prior.width[box]) for box in range(len(prior))]
        if not (prior.width >= high - low - 1e-12).all(axis=1).any():
            self.boxes.append((OUTSIDE, low, high - low))

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each box, and a last one for outside. Where the azimuth is free, elevation goes on over a pole."""
        lower, upper = np.vstack([self.prior.lower, self._reach[0]]), np.vstack([self.prior.upper, self._reach[1]])
        is_round = np.isinf(lower[:, 0]) & (self.manifold.axes == 2)
        lower[is_round & (lower[:, 1] < -0.25 + 1e-12), 1] = -math.inf
        upper[is_round & (upper[:, 1] > 0.25 - 1e-12), 1] = math.inf
        return lower, upper

    def scans(self, bins: Bins) -> list[Scan]:
        """Nodes are the centres of an even number of cells, so they miss where a flat array's response stands still."""
        scans = []
        for box, low, widths in self.boxes:
            counts = np.maximum(np.ceil(_DENSITY[self.manifold.axes - 1] * widths * self.lengths / 2) * 2, 1)
            needed = 160 * counts.prod() * bins.squares[:, 0].size
            memory.require(needed, "a scan of the directions", "check the unit of `sensors`, or give `elevation`")
            across, up = (
                start + width * (np.arange(n) + 0.5) / n for start, width, n in zip(low, widths, counts, strict=True)
            )
            nodes = np.empty((len(across), len(up), 2))
            nodes[..., 0], nodes[..., 1] = across[:, None], up
            scans.append(Scan(box, nodes, self.manifold.jets(nodes.reshape(-1, 2))[:, 0].transpose(1, 0, 2)))
        return scans

    def folded(self, scene: Scene) -> Scene:
        """Of directions that look the same, each source gets one in the prior, and on the mirror's positive side."""
        places, boxes = scene.frequencies, scene.boxes
        if np.abs(places[:, 1]).max(initial=0) > 0.25:
            places = np.where(np.abs(places[:, 1:]) > 0.25, directions_of(unit_vectors(places)[0]), places)
            is_beyond = self.prior.nearest(places)[2] > 1e-12
            scene = replace(scene, frequencies=places, boxes=(boxes := np.where(is_beyond, OUTSIDE, boxes)))
        if self.manifold.mirror is not None:
            nearest, homes, gaps = self.prior.nearest(images := self.manifold.mirrored(places))
            is_behind = unit_vectors(places)[0] @ self.manifold.mirror < -1e-9
            is_home, is_outside = gaps <= 1e-12, boxes == OUTSIDE
            if (turned := np.where(is_home, is_behind | is_outside, is_behind & is_outside)).any():
                places = np.where(turned[:, None], np.where(is_home[:, None], nearest, images), places)
                scene = replace(scene, frequencies=places, boxes=np.where(turned & is_home, homes, boxes))
        return scene
