"""Samples at uneven positions. Their spectrum has no period, so it is taken over the prior and its surroundings."""

import math
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Picks, Points
from mdfs_admm._core.spectrum import scattered_kernels
from mdfs_admm._core.spectrum.nufft import RegularSums
from mdfs_admm._engine.geometry.base import Product, Spectrum, mean_power
from mdfs_admm._engine.geometry.samples import Grid, Operator, Sampled

# The surroundings: this share of the bands' extent on each side, at least this many bins, and at most that many.
_MARGIN = (0.5, 24, 20_000)
# Internal frequencies stay this far from ½, so that no difference of two wraps onto the prior.
_EDGE = 0.45
# Nodes of a spectrum, beyond which only the prior itself is searched.
_MOST_NODES = 1 << 23
# Each bin of a series's rate takes two nodes on either side, and as many are kept for the bands.
_NODES_PER_BIN = 8
# Points are a product of times if they fill this share of all combinations.
_FILLED = 1 / 4
# Zero is near the bands if it is within this many margins.
_NEAR_ZERO = 4
# A scan only shows where to look, so it needs no more accuracy than this.
_SCAN_ACCURACY = 1e-6
# No envelope's logarithm falls below this, since subnormal numbers are slow.
_LEAST_LOG = -200


class Scattered(Sampled):
    has_aliases, atom_work = True, 60.0

    def __init__(self, problem: Problem, real: bool) -> None:
        super().__init__(problem, real)
        assert isinstance(problem.sampling, Points)
        self._periodic = tuple(not uneven for uneven in problem.sampling.uneven)
        self._tabled = np.array(self._periodic) & super()._tabled
        ends = self._ends()
        spans = np.where(self._periodic, 1.0, np.ptp(ends, axis=0)) * self.lengths
        self._counts = [1 if n == 1 else 2 * math.ceil(span) for n, span in zip(self.lengths, spans, strict=True)]
        self._starts = np.where(self.lengths == 1, 0.0, np.where(self._periodic, -0.5, ends[0]))
        self.has_scan = math.prod(self._counts) * problem.snapshots <= _MOST_NODES

    def _ends(self) -> np.ndarray:
        """The lowest and highest frequency that is looked at, on each axis. Zero is, if it is not far.

        A line that is not fitted leaks into every band. So a series is also scanned up to its mean rate of sampling,
        on both sides of zero, or of bands that lie beyond that.
        """
        prior, lengths, (share, least, most) = self.problem.prior, self.lengths, _MARGIN
        lower, upper = prior.centre - prior.width / 2, prior.centre + prior.width / 2
        is_halved = self.real and len(lengths) == 1
        if is_halved:
            lower, upper = np.maximum(np.maximum(lower, -upper), 0), np.maximum(upper, -lower)
        low, high = lower.min(axis=0), upper.max(axis=0)
        margin = np.clip(share * (high - low), least / len(lengths) / lengths, most / lengths)
        near = np.maximum(low, -high) <= np.maximum(_NEAR_ZERO * margin, self.count ** (1 / len(lengths)) / lengths)
        low, high = np.where(near, np.minimum(low, 0), low), np.where(near, np.maximum(high, 0), high)
        middle = np.where(near, 0, (low + high) / 2)
        affordable = _MOST_NODES // (_NODES_PER_BIN * self.problem.snapshots)
        rate = min(self.count, most, affordable) / lengths if len(lengths) == 1 else 0.0
        ends = np.minimum(low - margin, middle - rate), np.maximum(high + margin, middle + rate)
        return np.clip(ends, 0.0 if is_halved else -_EDGE, _EDGE)

    @cached_property
    def nodes(self) -> list[np.ndarray]:
        sides = zip(self._starts, self._counts, self.lengths, strict=True)
        return [start + np.arange(count) / (2 * n) for start, count, n in sides]

    @cached_property
    def product(self) -> Product | None:  # type: ignore[override]
        points = self.problem.sampling
        assert isinstance(points, Points)
        times, indices = zip(*(np.unique(own, return_inverse=True) for own in points.places), strict=True)
        shape = tuple(map(len, times))
        if points.size < _FILLED * math.prod(shape):
            return None
        places = np.asarray(np.ravel_multi_index(indices, shape))
        return Product(Picks(shape, places[points.indices]), list(times), list(range(len(shape))), places)

    @cached_property
    def _sums(self) -> RegularSums:
        return RegularSums(self.times, self._starts, 0.5 / self.lengths, self._counts, _SCAN_ACCURACY)

    @cached_property
    def _from_middle(self) -> np.ndarray:
        return self.times - (self.lengths[:, None] - 1) / 2

    def _jets(self, model: Model, terms: int) -> np.ndarray:
        """Plain atoms have a kernel that vectorises."""
        if not model.is_plain or terms > model.dimensions:
            return super()._jets(model, terms)
        jets = np.empty((1 + model.dimensions if terms else 1, len(model), self.count), complex)
        scattered_kernels.atoms(np.ascontiguousarray(model.frequencies), self._from_middle, jets[0])
        for row in np.flatnonzero(model.decays.any(axis=1)):
            decays = model.decays[row]
            jets[0, row] *= np.exp(
                np.maximum(np.minimum(decays, 0) @ (self.lengths - 1) - decays @ self.times, _LEAST_LOG)
            )
        if terms:
            np.multiply(2j * np.pi * self._from_middle[:, None], jets[0], out=jets[1:])
        return jets

    def scan(self, rows: np.ndarray, like: Model | None = None) -> Spectrum:
        power = mean_power(self._sums(self._enveloped(self._at_times(rows), like))) / self.count
        return Spectrum(self.nodes, power, self._periodic, self.real and self._periodic == (False,))

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.where(self.lengths > 1, np.where(self._periodic, np.inf, _EDGE), 0.0)
        return np.minimum(-free, frequencies), np.maximum(free, frequencies)

    @property
    def extent(self) -> np.ndarray:
        return np.array(self._counts) // 2


def samples_of(problem: Problem, real: bool = False) -> Sampled:
    if isinstance(problem.sampling, Points):
        return Scattered(problem, real)
    return (Operator if isinstance(problem.sampling, Matrix) else Grid)(problem, real)
