"""The two coordinate systems in which atoms are fitted to data: the samples, and the whitened directions."""

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from mdfs_admm._core.lift.axis import Axis, Kind, order, sizes
from mdfs_admm._core.lift.whiten import Whitened
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Picks, Points
from mdfs_admm._core.spectrum import grid, kernels
from mdfs_admm._core.spectrum.analyser import Analyser, PointAnalyser, analyser_for
from mdfs_admm._core.spectrum.dirichlet import DirichletFrame
from mdfs_admm._core.spectrum.frames import DenseFrame, Frame, GridFrame
from mdfs_admm._core.spectrum.polynomial import Polynomial
from mdfs_admm._core.spectrum.scattered import atoms_at

# From this many samples on, a Gram matrix per axis is faster than one over the samples.
_SEPARABLE_SAMPLES = 1000
# From this share of the grid on, it is cheaper to take the missing samples from the whole than to sum the others.
_SEPARABLE_SHARE = 0.6


class Space(Protocol):
    """Data `target ≈ Σ c B(f)`, where a misfit e in direction k costs |e|² / (2·softness[k]).

    An atom B(f) is divided by the cost of its box, so c is the line's amplitude times that cost.
    """

    problem: Problem
    target: np.ndarray
    softness: np.ndarray
    constant: float  # the cost of the part of the samples that is not in `target`
    rounding: float  # the relative error that the samples' rounding leaves in `target`

    def frame(self, frequencies: np.ndarray, boxes: np.ndarray) -> Frame: ...

    def polynomial(self, dual: np.ndarray) -> Polynomial:
        """Q(f) = dualᴴ B(f)."""

    def to_samples(self, dual: np.ndarray) -> np.ndarray: ...

    def from_samples(self, dual: np.ndarray) -> np.ndarray: ...


def is_nearly_whole(problem: Problem) -> bool:
    """Whether the grid is whole, or nearly, and large enough for a `DirichletFrame`."""
    picks = problem.sampling
    if not isinstance(picks, Picks) or picks.count < max(_SEPARABLE_SAMPLES, _SEPARABLE_SHARE * picks.size):
        return False
    return picks.is_whole or (picks.weights is None and picks.is_ordered)


def is_separable(problem: Problem) -> bool:
    """Whether frames also gain by working axis by axis."""
    return len(problem.shape) > 1 and is_nearly_whole(problem)


class _ShrunkFrame:
    """The atoms of another frame, each times its factor."""

    def __init__(self, frame: Frame, factors: np.ndarray, dimensions: int) -> None:
        self._frame = frame
        self._factors = {False: factors[:, None], True: np.tile(factors, dimensions + 1)[:, None]}

    def gram(self, weights: np.ndarray | None, derivatives: bool) -> np.ndarray:
        gram, factors = self._frame.gram(weights, derivatives), self._factors[derivatives]
        gram *= factors * factors.T
        return gram

    def correlate(self, vectors: np.ndarray, derivatives: bool = False) -> np.ndarray:
        return self._factors[derivatives] * self._frame.correlate(vectors, derivatives)

    def combine(self, amplitudes: np.ndarray) -> np.ndarray:
        return self._frame.combine(self._factors[False] * amplitudes)


class SampleSpace:
    """B(f) = Φ a(f). It needs no set-up, but atoms from a narrow band are nearly parallel in it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.target = problem.values
        self.softness = np.full(len(problem.values), problem.tau)
        self.constant, self.rounding = 0.0, problem.rounding
        self._basis = grid.describe(tuple(Axis(Kind.EXPONENTIAL, n, n, 0.0, 1.0) for n in problem.shape))
        self._separable = is_nearly_whole(problem)

    @cached_property
    def _analyser(self) -> Analyser | PointAnalyser:
        return analyser_for(self.problem)

    @cached_property
    def _places(self) -> np.ndarray:
        """The grid points at which frames store their atoms: the missing ones, where frames are separable."""
        picks = self.problem.sampling
        assert isinstance(picks, Picks)
        if not self._separable:
            return np.array(picks.coordinates)
        missing = np.ones(math.prod(picks.shape), bool)
        missing[picks.indices] = False
        return np.array(np.unravel_index(np.flatnonzero(missing), picks.shape))

    @cached_property
    def _product(self) -> tuple[list[np.ndarray], Picks] | None:
        """Where many samples lie at every combination of some indices per axis: those, and the grid that they make."""
        picks = self.problem.sampling
        if not isinstance(picks, Picks) or self._separable or picks.count < _SEPARABLE_SAMPLES or not picks.is_ordered:
            return None
        used = [np.unique(coordinate) for coordinate in picks.coordinates]
        compact = Picks(tuple(map(len, used)), np.arange(picks.count), picks.weights)
        return (used, compact) if compact.is_whole and picks.count > max(compact.shape) else None

    @cached_property
    def _times(self) -> np.ndarray:
        points = self.problem.sampling
        assert isinstance(points, Points)
        return np.ascontiguousarray(points.centred[:, points.indices])

    def frame(self, frequencies: np.ndarray, boxes: np.ndarray) -> Frame:
        frame, prior = self._plain_frame(frequencies), self.problem.prior
        return frame if prior.outside is None else _ShrunkFrame(frame, 1 / prior.costs[boxes], len(prior.rates))

    def _plain_frame(self, frequencies: np.ndarray) -> Frame:
        sampling = self.problem.sampling
        if isinstance(sampling, Points):
            jets = np.empty((len(self._times) + 1, len(frequencies), sampling.count), complex)
            atoms_at(frequencies, self._times, jets[0])
            if sampling.weights is not None:
                jets[0] *= sampling.weights
            np.multiply(jets[0], 2j * np.pi * self._times[:, None], out=jets[1:])
            return DenseFrame(jets)
        if isinstance(sampling, Picks) and not self._separable and self._product is None:
            jets = kernels.features(self._basis, self._places, frequencies)
            return DenseFrame(jets if sampling.weights is None else jets * sampling.weights)
        tables = [kernels.axis_tables(self._basis, frequencies, axis) for axis in range(len(self._basis))]
        if self._product is not None:
            used, compact = self._product
            return GridFrame([table.take(own, axis=2) for table, own in zip(tables, used, strict=True)], compact, None)
        if isinstance(sampling, Picks):
            missing = (
                None if sampling.is_whole else DenseFrame(kernels.features(self._basis, self._places, frequencies))
            )
            return DirichletFrame(frequencies, tables, sampling, missing)
        blocks = range(len(tables) + 1)
        factors = [np.vstack([table[int(block == axis + 1)] for block in blocks]) for axis, table in enumerate(tables)]
        return DenseFrame(sampling.products(factors).reshape(len(blocks), len(frequencies), sampling.count))

    def polynomial(self, dual: np.ndarray) -> Polynomial:
        return self._analyser(self.problem.sampling.adjoint(dual))

    def to_samples(self, dual: np.ndarray) -> np.ndarray:
        return dual

    def from_samples(self, dual: np.ndarray) -> np.ndarray:
        return dual


class WhitenedSpace:
    """B(f) = Vᴴ v(f). It costs an SVD, and in it the atoms of any band are well apart."""

    def __init__(self, data: Whitened) -> None:
        self.problem, self.target, self.softness = data.problem, data.target, data.softness
        self.constant, self.rounding = data.constant, data.rounding
        self.to_samples, self.from_samples = data.to_samples, data.from_samples
        self.boxes, self._kept = data.boxes, data.factors.kept
        self._rows = [np.ascontiguousarray(data.rows[:, span].T, complex) for span in data.factors.spans]
        self._places = [
            np.array(np.unravel_index(kept, sizes(box))) for kept, box in zip(self._kept, self.boxes, strict=True)
        ]
        self._bases = [grid.describe(box) for box in self.boxes]

    def _jets(self, box: int, frequencies: np.ndarray) -> np.ndarray:
        features = kernels.features(self._bases[box], self._places[box], frequencies, real=True)
        rows = self._rows[box]
        # The bases are real, so a real product with Vᴴ's parts side by side takes half the work.
        product = features.reshape(-1, len(rows)) @ rows.view(float)
        return product.view(complex).reshape(*features.shape[:2], rows.shape[1])

    def frame(self, frequencies: np.ndarray, boxes: np.ndarray) -> Frame:
        if len(self.boxes) == 1:
            return DenseFrame(self._jets(0, frequencies))
        jets = np.empty((frequencies.shape[1] + 1, len(frequencies), len(self.target)), complex)
        for box in np.unique(boxes):
            jets[:, boxes == box] = self._jets(box, frequencies[boxes == box])
        return DenseFrame(jets)

    def polynomial(self, dual: np.ndarray) -> Polynomial:
        coefficients = [np.zeros((order(box), dual.shape[1]), complex) for box in self.boxes]
        for part, kept, rows in zip(coefficients, self._kept, self._rows, strict=True):
            part[kept] = rows @ dual.conj()
        return Polynomial(self.boxes, coefficients)
