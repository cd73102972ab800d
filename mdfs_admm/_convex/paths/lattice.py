"""Samples on a lattice within the grid, such as pilots: the same atomic program on a smaller grid.

At the points start + stride·j, a line at f is a line at stride·f in j. The samples and the dual stay as they are.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._core.model.prior import Prior, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks
from mdfs_admm._core.model.tones import Tones

# On a smaller grid Python's share of the work hides any gain. The lattice must have at most this share of the points.
_LEAST_GRID, _LARGEST_SHARE = 2048, 0.5


@dataclass(frozen=True, eq=False)
class Lattice:
    """`problem` is `whole` on the lattice."""

    whole: Problem
    problem: Problem
    starts: np.ndarray
    strides: np.ndarray

    @classmethod
    def of(cls, whole: Problem) -> "Lattice | None":
        picks, prior = whole.sampling, whole.prior
        if not isinstance(picks, Picks) or picks.size < _LEAST_GRID or picks.is_whole:
            return None
        starts = np.array([k.min() for k in picks.coordinates])
        strides = np.array([max(1, np.gcd.reduce(k - k.min())) for k in picks.coordinates])
        places = [(k - start) // stride for k, start, stride in zip(picks.coordinates, starts, strides, strict=True)]
        shape = tuple(int(k.max()) + 1 for k in places)
        if math.prod(shape) > _LARGEST_SHARE * picks.size:
            return None
        centre, width = prior.centre * strides, np.minimum(prior.width * strides, 1) * (np.array(shape) > 1)
        problem = replace(
            whole,
            sampling=Picks(shape, np.asarray(np.ravel_multi_index(places, shape)), picks.weights),
            prior=Prior(centre - width / 2, centre + width / 2, np.ones(len(shape)), prior.outside),
            least_rounding=whole.atom_rounding,
        )
        return cls(whole, problem, starts, strides)

    def start_from(self, tones: Tones) -> Tones:
        """The lines on the lattice. A start needs no phases."""
        prior, boxes = self.problem.prior, tones.boxes
        frequencies = np.clip(tones.frequencies * self.strides, prior.lower[boxes], prior.upper[boxes])
        return replace(tones, frequencies=frequencies)

    def on_grid(self, tones: Tones) -> Tones:
        """The lines on the whole grid. Of several aliases in a box, the one nearest to zero is taken."""
        prior, boxes, period = self.whole.prior, tones.boxes, 1 / self.strides
        centre, slack = prior.centre[boxes], np.maximum(prior.width[boxes] - period, 0) / 2
        middle = np.clip(0, centre - slack, centre + slack)
        aliases = middle + period * wrap(tones.frequencies - middle * self.strides)
        frequencies = np.clip(aliases, prior.lower[boxes], prior.upper[boxes])
        turns = wrap(frequencies * ((np.array(self.whole.shape) - 1) / 2 - self.starts)).sum(axis=1)
        return Tones(frequencies, boxes, tones.from_origin(self.problem.shape) * np.exp(2j * np.pi * turns)[:, None])
