"""A frame as the fit sees it: rows, their atoms, and the values that they hold."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.components import NO_BASELINE, Model, homes
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.samples import Samples
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.signal import Signal
from mdfs_admm._core.model.tones import superpose
from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._core.spectrum.frames import DenseFrame, Frame
from mdfs_admm._engine.geometry.base import Geometry, Spectrum
from mdfs_admm._engine.geometry.mirrored import MirroredFrame
from mdfs_admm._engine.noise.clutter import Clutter

# A real window of this many samples has a parabola for its baseline, and any other real frame a constant.
_DRIFTING = 64
# The recurrence for a chirp drifts with the square of its steps, so it restarts this often.
_RESTART = 32
# That of times which are spread evenly over one unit.
EVEN_VARIANCE = 1 / 12
# No noise is weaker than this multiple of the samples' precision, nor than that share of the energy in the fit's sums.
_ROUNDINGS, _SUMS_PRECISION = 5.0, 1e-11
# Deeper in the clutter's notch than this, a scan shows only rounding. This near to its boxes is within them.
_DEEPEST_NOTCH, _ON_EDGE = 1e-3, 1e-12
# Keeps a quotient or a logarithm finite. Its square does not underflow to zero either.
TINY = 1e-150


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
    The `clutter` is whitened after them.

    A line's place is its frequency in bins on each axis. If the frames are windows of one series, `hop` samples apart,
    its rate in bins a frame follows, since the line then moves within the frame too. Its decays are in bins as well,
    as the imaginary parts of its frequencies.
    """

    samples: Samples
    geometry: Geometry
    request: Request
    hop: int | None
    weights: np.ndarray | None = None
    clutter: Clutter | None = None

    @cached_property
    def bins(self) -> np.ndarray:
        """Per cycle a sample, for each entry of a place."""
        return self.geometry.lengths if self.hop is None else self.geometry.lengths.repeat(2)

    @cached_property
    def decay_unit(self) -> np.ndarray:
        """The decay per sample that is one bin, on each axis."""
        return 2 * math.pi / self.geometry.lengths

    def in_clutter(self, frequencies: np.ndarray) -> np.ndarray:
        """Which of these rows, in cycles a sample, lie in its boxes."""
        if self.request.clutter is None:
            return np.zeros(len(frequencies), bool)
        return np.asarray(homes(self.request.clutter, frequencies, self.geometry.real)[2] <= _ON_EDGE)

    @cached_property
    def degree(self) -> int:
        if not self.geometry.real or self.in_clutter(np.zeros((1, len(self.geometry.lengths))))[0]:
            return NO_BASELINE
        return 2 if self.hop is not None and self.geometry.count >= _DRIFTING else 0

    @cached_property
    def baseline(self) -> np.ndarray:
        return self.whitened(self.geometry.baseline(self.degree, ()))

    @cached_property
    def basis(self) -> np.ndarray:
        """The baseline's columns, made orthonormal."""
        return np.linalg.qr(self.baseline)[0] + 0j if self.baseline.size else self.baseline

    @cached_property
    def count(self) -> int:
        """The rows that the baseline, the outliers and the clutter leave."""
        kept = self.geometry.count if self.weights is None else np.count_nonzero(self.weights)
        return int(kept) - self.baseline.shape[1] - (0 if self.clutter is None else self.clutter.absorbed)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        return values if self.weights is None else self.weights[:, None] * values

    def whitened(self, values: np.ndarray) -> np.ndarray:
        if self.clutter is None:
            return self.weighted(values)
        whitened = self.clutter(self.weighted(values).T + 0j).T
        return whitened if np.iscomplexobj(values) else whitened.real

    def adjoint(self, rows: np.ndarray) -> np.ndarray:
        """Of `whitened`."""
        return self.weighted(rows if self.clutter is None else self.clutter(rows.T, True).T)

    def beyond_baseline(self, values: np.ndarray) -> np.ndarray:
        return values - self.basis @ (self.basis.T @ values) if self.basis.size else values

    def without(self, outliers: np.ndarray) -> "Rows":
        weights = np.where(outliers, 0.0, 1.0 if self.weights is None else self.weights)
        return replace(self, weights=weights, clutter=self.clutter and self.clutter.under(weights))

    def _terms_at(self, times: np.ndarray) -> np.ndarray:
        """The time from the window's middle, and the parabola of mean zero that a rate multiplies."""
        assert self.hop is not None
        length = self.geometry.lengths[0]
        centred = times - (length - 1) / 2
        return np.array([centred, (centred**2 - (length**2 - 1) * EVEN_VARIANCE) / (2 * self.hop)])

    @property
    def times(self) -> np.ndarray:
        """Of a window's rows."""
        assert self.geometry.series is not None
        return self.geometry.series

    @cached_property
    def terms(self) -> np.ndarray:
        return self._terms_at(self.times)

    def envelopes(self, decays: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Of a window's atoms, a row each. They peak at 1, as the geometry's do."""
        peaks = np.where(decays < 0, self.bins[0] - 1, 0)
        return np.exp(decays * self.decay_unit * (peaks - times))

    def atoms(self, places: np.ndarray, decays: np.ndarray | None = None, masks: np.ndarray | None = None) -> Frame:
        """With their derivatives by each entry of a place, in cycles a sample. `masks` key those of a window."""
        if self.hop is None:
            per_sample = 0.0 if decays is None else decays * self.decay_unit
            model = Model.of(places / self.bins, np.zeros(len(places), np.intp), per_sample)
            return self.geometry.frame(model, len(self.bins), self.weights, [self.clutter] if self.clutter else [])
        jets = _chirps(places / self.bins, self.terms, 1 / self.hop)
        envelopes = None if decays is None else self.envelopes(decays, self.times)
        for gains in self.weights, getattr(self.geometry.problem.sampling, "weights", None), envelopes, masks:
            if gains is not None:
                jets *= gains
        if self.clutter is not None:
            jets = self.clutter(jets.reshape(-1, jets.shape[2])).reshape(jets.shape)
        return MirroredFrame(jets) if self.geometry.real else DenseFrame(jets)

    def alignment(self, place: np.ndarray, other: np.ndarray) -> tuple[int, np.ndarray]:
        """The sign and then the whole periods, in bins, that bring a line's frequencies nearest to the other's."""
        lengths = self.geometry.lengths
        signs = (1, -1) if self.geometry.real else (1,)
        shifts = {sign: np.rint((other - sign * place) / lengths) * lengths for sign in signs}
        return min(shifts.items(), key=lambda own: np.abs(own[0] * place + own[1] - other).sum())

    def combined(self, atoms: Frame, amplitudes: np.ndarray) -> np.ndarray:
        """The sum of the lines. A real one is twice its atom's real part."""
        return atoms.combine(np.vstack([amplitudes, amplitudes.conj()]) if self.geometry.real else amplitudes)

    def at_first_sample(self, places: np.ndarray, decays: np.ndarray | None) -> np.ndarray:
        """Each atom's value there, whether or not it is keyed off."""
        terms = (1 - self.bins) / 2 if self.hop is None else self._terms_at(np.zeros(1))[:, 0]
        growths = 0.0 if decays is None else np.minimum(decays, 0) @ (self.decay_unit * (self.geometry.lengths - 1))
        return np.exp(2j * np.pi * (places @ (terms / self.bins)) + growths)

    def shapes(self, places: np.ndarray) -> np.ndarray:
        """The coefficients of a window's atoms in the terms of `model/shapes.py`, which differ by a slight phase."""
        assert self.hop is not None
        return places / self.bins * [1, (self.bins[0] - 1) ** 2 * EVEN_VARIANCE / self.hop] + 0j

    @cached_property
    def everywhere(self) -> np.ndarray:
        """The places at which a signal is reported, with a row per axis."""
        sampling = self.samples.sampling
        is_placed = isinstance(sampling, Points)
        return sampling.places if is_placed else np.indices(sampling.shape, float).reshape(len(sampling.shape), -1)  # type: ignore[union-attr]

    def signal(self, formula: Signal) -> np.ndarray:
        """At those places."""
        if self.hop is not None or isinstance(self.samples.sampling, Points) or formula.poles.imag.any():
            return formula(self.everywhere.T)
        lines = superpose(formula.poles.real, formula.amplitudes, self.samples.shape)
        return (lines.real if formula.real else lines) + formula.trend.coefficients.sum(axis=0)

    def scan(self, residual: np.ndarray) -> Spectrum:
        """What a line at each node would gain: so it is over the share of one that the clutter leaves."""
        spectrum = self.geometry.scan(self.adjoint(residual))
        if self.clutter is None:
            return spectrum
        return spectrum.with_power(spectrum.power / np.maximum(self.clutter.notch, _DEEPEST_NOTCH))

    @cached_property
    def is_open(self) -> np.ndarray | None:
        """The nodes at which a scan shows the noise beside the clutter. None if there is no clutter."""
        return None if self.clutter is None else self.clutter.notch > self.clutter.notch.max() / 2


@dataclass(frozen=True, eq=False)
class FrameValues:
    """`values` has a column per snapshot. One of them stands for `unit` in the user's samples."""

    rows: Rows
    values: np.ndarray
    unit: float

    @cached_property
    def whitened(self) -> np.ndarray:
        return self.rows.whitened(self.values)

    @cached_property
    def target(self) -> np.ndarray:
        return self.rows.beyond_baseline(self.whitened)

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
        least = TINY if self.rows.clutter is None else max(self.rows.clutter.least_variance, TINY)
        return float(max((_ROUNDINGS * self.rows.geometry.problem.rounding) ** 2 * whole, _SUMS_PRECISION * own, least))
