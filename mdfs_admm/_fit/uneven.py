"""Samples at uneven positions. Their spectrum has no period, so it is taken over the prior and its surroundings."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse

from mdfs_admm._fit.model import NO_BASELINE
from mdfs_admm._fit.record import Sampled, Spectrum, mean_power
from mdfs_admm._model.floor import Floor, Profile
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Points
from mdfs_admm._noise.colour import DEEPEST
from mdfs_admm._noise.drift import drift_matrix, fit_drift
from mdfs_admm._noise.whitening import Filter
from mdfs_admm._spectrum.nufft import RegularSums

# The surroundings: this share of the bands' extent on each side, at least this many bins, and at most that many.
_MARGIN, _LEAST_MARGIN, _MOST_MARGIN = 0.5, 24, 20_000
# Internal frequencies stay this far from ½, so that no difference of two wraps onto the prior.
_EDGE = 0.45
# Nodes of a spectrum, beyond which only the prior itself is searched.
_MOST_NODES = 1 << 23


class Uneven(Sampled):
    @cached_property
    def _periodic(self) -> tuple[bool, ...]:
        assert isinstance(self.problem.sampling, Points)
        return tuple(not uneven for uneven in self.problem.sampling.uneven)

    @cached_property
    def _tabled(self) -> np.ndarray:
        return np.array(self._periodic) & (self.lengths <= 4 * self.problem.sampling.count)

    @cached_property
    def _ends(self) -> np.ndarray:
        """The lowest and highest frequency that is looked at, on each axis. Zero is, if it is not far."""
        prior, lengths = self.problem.prior, self.lengths
        lower, upper = prior.centre - prior.width / 2, prior.centre + prior.width / 2
        if self.real and len(lengths) == 1:
            lower, upper = np.maximum(np.maximum(lower, -upper), 0), np.maximum(upper, -lower)
        low, high = lower.min(axis=0), upper.max(axis=0)
        margin = np.clip(_MARGIN * (high - low), _LEAST_MARGIN / len(lengths) / lengths, _MOST_MARGIN / lengths)
        near = np.maximum(low, -high) <= np.maximum(4 * margin, self.count ** (1 / len(lengths)) / lengths)
        low, high = np.where(near, np.minimum(low, 0), low), np.where(near, np.maximum(high, 0), high)
        least = 0.0 if self.real and len(lengths) == 1 else -_EDGE
        return np.clip([low - margin, high + margin], least, _EDGE)

    @cached_property
    def _counts(self) -> list[int]:
        spans = np.where(self._periodic, 1.0, np.ptp(self._ends, axis=0)) * self.lengths
        return [1 if n == 1 else 2 * math.ceil(span) for n, span in zip(self.lengths, spans, strict=True)]

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        starts = np.where(self.lengths == 1, 0.0, np.where(self._periodic, -0.5, self._ends[0]))
        return [
            start + np.arange(count) / (2 * n)
            for start, count, n in zip(starts, self._counts, self.lengths, strict=True)
        ]

    @property
    def has_spectrum(self) -> bool:
        return math.prod(self._counts) * self.problem.snapshots <= _MOST_NODES

    @cached_property
    def _sums(self) -> RegularSums:
        return RegularSums(self.times, [nodes[0] for nodes in self._nodes], 0.5 / self.lengths, self._counts, 1e-6)

    def spectrum(self, residual: np.ndarray, decays: np.ndarray | None = None) -> Spectrum:
        gains = np.ones(len(residual)) if self._gains is None else self._gains
        if decays is not None:
            gains = gains * self._envelope(decays, self.times)
        if self.whitener is not None:
            residual = self.whitener(residual, adjoint=True)
        power = mean_power(self._sums(gains.conj()[:, None] * residual)) / (np.vdot(gains, gains).real + 1e-300)
        if self.whitener is not None:
            power *= self.assumed.on_grid(self._nodes)
        return Spectrum(self._nodes, power, self._periodic)

    def suited_to(self, poles: np.ndarray, amplitudes: np.ndarray, degree: int) -> "Uneven":
        """A series under the filter for the red noise that these lines and the baseline leave, if they leave any."""
        if len(self.lengths) > 1 or self.problem.sampling.weights is not None:  # type: ignore[union-attr]
            return self
        plain = self if self.whitener is None else Uneven(self.problem, self.real, self.weights)
        residual = plain.target - plain.frame(poles).combine(amplitudes) if len(poles) else plain.target
        if degree > NO_BASELINE or self.problem.jumps:
            trend = self.trend_of(degree, residual if self.whitener is None else self.whitener(residual))
            residual = residual - plain.whitened(self.trend_samples(degree) @ trend)
        gains = np.ones(len(residual)) if self.weights is None else self.weights
        rows = np.flatnonzero(gains)
        rows = rows[np.argsort(self.times[0, rows], kind="stable")]
        series = residual[rows].real if self.real else np.hstack([residual[rows].real, residual[rows].imag])
        drift = fit_drift(self.times[0, rows], gains[rows], series)
        if drift is None:
            return plain
        matrix = drift_matrix(drift, self.times[0, rows], gains[rows], rows, len(gains))
        whitener = Filter(0, None, matrix, self._felt(matrix, gains), np.zeros(0), drift.price)
        return Uneven(self.problem, self.real, self.weights, whitener)

    def _felt(self, matrix: scipy.sparse.csr_array, gains: np.ndarray) -> Floor:
        """The floor that an atom meets under this filter: its energy before over that after."""
        pairs, (nodes,), (times,) = scipy.sparse.triu(matrix.T @ matrix, format="coo"), self._nodes, self.times
        products = pairs.data * gains[pairs.row] * gains[pairs.col] * np.where(pairs.row == pairs.col, 1, 2)
        sums = RegularSums([times[pairs.row] - times[pairs.col]], nodes[:1], 0.5 / self.lengths, self._counts, 1e-12)
        energies = np.maximum(sums(products[:, None])[:, 0].real, DEEPEST * np.abs(products).sum())
        return Floor(1.0, (Profile(0, nodes, np.log(gains @ gains / energies), self.real, False),))

    @property
    def _bin_share(self) -> float:
        return 1.0

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.broadcast_to(np.where(self._periodic, np.inf, _EDGE) * (self.lengths > 1), frequencies.shape)
        return np.minimum(-free, frequencies), np.maximum(free, frequencies)

    @property
    def extent(self) -> np.ndarray:
        return np.array(self._counts) // 2


def sampled(problem: Problem, real: bool, weights: np.ndarray | None = None, whitener: Filter | None = None) -> Sampled:
    return (Uneven if isinstance(problem.sampling, Points) else Sampled)(problem, real, weights, whitener)
