"""A frame as the fit sees it: rows, their atoms, and the values that they hold."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdfs_admm._geometry.base import Geometry, Spectrum
from mdfs_admm._geometry.mirrored import MirroredFrame
from mdfs_admm._model.components import NO_BASELINE, Model
from mdfs_admm._model.samples import Samples
from mdfs_admm._model.sampling import Points
from mdfs_admm._model.signal import Signal
from mdfs_admm._model.tones import superpose
from mdfs_admm._runtime.jit import kernel
from mdfs_admm._spectrum.frames import DenseFrame, Frame

# A real window of this many samples has a parabola for its baseline, and any other real frame a constant.
_DRIFTING = 64
# The recurrence for a chirp drifts with the square of its steps, so it restarts this often.
_RESTART = 32


@kernel
def _chirps(places: np.ndarray, terms: np.ndarray, bend: float) -> np.ndarray:
    """exp(2πi places·terms) and its two derivatives.

    The terms are the time and a parabola in it, whose second difference is `bend`.
    """
    count, rows = len(places), terms.shape[1]
    jets = np.empty((3, count, rows), np.complex128)
    for line in range(count):
        frequency, rate = 2 * math.pi * places[line, 0], 2 * math.pi * places[line, 1]
        value, step, turn = 0j, 0j, complex(math.cos(rate * bend), math.sin(rate * bend))
        for j in range(rows):
            if j % _RESTART == 0 or terms[0, j] - terms[0, j - 1] != 1:
                angle, slope = (
                    frequency * terms[0, j] + rate * terms[1, j],
                    frequency + rate * bend * (terms[0, j] + 0.5),
                )
                value, step = complex(math.cos(angle), math.sin(angle)), complex(math.cos(slope), math.sin(slope))
            jets[0, line, j] = value
            value *= step
            step *= turn
    for term in range(2):
        for line in range(jets.shape[1]):
            for j in range(rows):
                factor, value = 2 * math.pi * terms[term, j], jets[0, line, j]
                jets[term + 1, line, j] = complex(-factor * value.imag, factor * value.real)
    return jets


@dataclass(frozen=True, eq=False)
class Rows:
    """What frames with the same gaps share. `weights` even out the noise, and are 0 for an outlier.

    A line's place is its frequency in bins on each axis. If the frames are windows of one series, `hop` samples apart,
    its rate in bins a frame follows, since the line then moves within the frame too.
    """

    samples: Samples
    geometry: Geometry
    hop: int | None
    weights: np.ndarray | None = None

    @cached_property
    def bins(self) -> np.ndarray:
        """Per cycle a sample, for each entry of a place."""
        return self.geometry.lengths if self.hop is None else self.geometry.lengths.repeat(2)

    @property
    def degree(self) -> int:
        if not self.geometry.real:
            return NO_BASELINE
        return 2 if self.hop is not None and self.geometry.count >= _DRIFTING else 0

    @cached_property
    def baseline(self) -> np.ndarray:
        return self.weighted(self.geometry.baseline(self.degree, ()))

    @cached_property
    def basis(self) -> np.ndarray:
        """The baseline's columns, made orthonormal."""
        return np.linalg.qr(self.baseline)[0] + 0j if self.baseline.size else self.baseline

    @cached_property
    def count(self) -> int:
        """The rows that the baseline and the outliers leave."""
        kept = self.geometry.count if self.weights is None else np.count_nonzero(self.weights)
        return int(kept) - self.baseline.shape[1]

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else self.weights[:, None] * values

    def beyond_baseline(self, values: np.ndarray) -> np.ndarray:
        return values - self.basis @ (self.basis.T @ values) if self.basis.size else values

    def without(self, outliers: np.ndarray) -> "Rows":
        return replace(self, weights=~outliers * (1.0 if self.weights is None else self.weights))

    def _terms_at(self, times: np.ndarray) -> np.ndarray:
        """The time from the window's middle, and the parabola of mean zero that a rate multiplies."""
        assert self.hop is not None
        length = self.geometry.lengths[0]
        centred = times - (length - 1) / 2
        return np.array([centred, (centred**2 - (length**2 - 1) / 12) / (2 * self.hop)])

    @cached_property
    def terms(self) -> np.ndarray:
        assert self.geometry.series is not None
        return self._terms_at(self.geometry.series)

    def atoms(self, places: np.ndarray) -> Frame:
        """With their derivatives by each entry of a place, in cycles a sample."""
        if self.hop is None:
            model = Model.of(places / self.bins, np.zeros(len(places), np.intp))
            return self.geometry.frame(model, len(self.bins), self.weights)
        jets = _chirps(places / self.bins, self.terms, 1 / self.hop)
        for gains in self.weights, getattr(self.geometry.problem.sampling, "weights", None):
            if gains is not None:
                jets *= gains
        return MirroredFrame(jets) if self.geometry.real else DenseFrame(jets)

    def at_first_sample(self, places: np.ndarray) -> np.ndarray:
        """Each atom's value there."""
        terms = (1 - self.bins) / 2 if self.hop is None else self._terms_at(np.zeros(1))[:, 0]
        return np.exp(2j * np.pi * (places @ (terms / self.bins)))

    def shapes(self, places: np.ndarray) -> np.ndarray:
        """The coefficients of a window's atoms in the terms of `_model/shapes.py`, which differ by a slight phase."""
        assert self.hop is not None
        return places / self.bins * [1, (self.bins[0] - 1) ** 2 / (12 * self.hop)] + 0j

    @cached_property
    def everywhere(self) -> np.ndarray:
        """The places at which a signal is reported, with a row per axis."""
        sampling = self.samples.sampling
        is_placed = isinstance(sampling, Points)
        return sampling.places if is_placed else np.indices(sampling.shape, float).reshape(len(sampling.shape), -1)  # type: ignore[union-attr]

    def signal(self, formula: Signal) -> np.ndarray:
        """At those places."""
        if self.hop is not None or isinstance(self.samples.sampling, Points):
            return formula(self.everywhere.T)
        lines = superpose(formula.poles.real, formula.amplitudes, self.samples.shape)
        return (lines.real if formula.real else lines) + formula.trend.coefficients.sum(axis=0)

    def scan(self, residual: np.ndarray) -> Spectrum:
        return self.geometry.scan(self.weighted(residual))


@dataclass(frozen=True, eq=False)
class Observed:
    """`values` has a column per snapshot. One of them stands for `unit` in the user's samples."""

    rows: Rows
    values: np.ndarray
    unit: float

    @cached_property
    def target(self) -> np.ndarray:
        return self.rows.beyond_baseline(self.rows.weighted(self.values))

    @cached_property
    def vectors(self) -> np.ndarray:
        """The baseline's basis, and then the target."""
        return np.hstack([self.rows.basis, self.target]) if self.rows.basis.size else self.target

    @property
    def numbers(self) -> float:
        """The complex numbers that the target is worth."""
        return self.rows.count * self.values.shape[1] / (1 + self.rows.geometry.real)

    @cached_property
    def rounding(self) -> float:
        """No variance is below this: it is the samples' precision, or that of the fit's sums."""
        whole, own = (np.vdot(part, part).real / part.size for part in (self.values, self.target))
        return float(max((5 * self.rows.geometry.problem.rounding) ** 2 * whole, 1e-11 * own, 1e-200))
