"""Samples on a grid: picked from it, or mixed by a matrix."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft

from mdfs_admm._geometry import atoms
from mdfs_admm._geometry.base import Filter, Geometry, Spectrum, Trace, mean_power
from mdfs_admm._geometry.fold import Fold, FoldedFrame
from mdfs_admm._model.components import Model, Steps, mirrored
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._model.shapes import shaped_atoms, term_degrees, terms_at
from mdfs_admm._model.signal import trend_columns
from mdfs_admm._runtime import memory
from mdfs_admm._spectrum import grid
from mdfs_admm._spectrum.frames import Frame, GridFrame
from mdfs_admm._spectrum.spaces import SampleSpace, is_separable

# From this many samples on, a series that is mostly observed is folded: its atoms are never stored.
_FOLDED_SAMPLES = 30_000
# Larger spectra are made in single precision: they only show where to look.
_SINGLE_FROM = 1 << 16


class Samples(Geometry):
    """What all samples share: a row each, at known times."""

    def __init__(self, problem: Problem, real: bool) -> None:
        self.problem, self.real, self.target = problem, real, problem.values
        self._gains: np.ndarray | None = getattr(problem.sampling, "weights", None)
        self._terms = np.zeros((0, 0))
        if self._gains is not None and not real:
            self.phases = np.exp(1j * np.angle(self._gains))

    @cached_property
    def times(self) -> np.ndarray:
        """A row per axis."""
        return np.array(self.problem.sampling.coordinates, float)  # type: ignore[union-attr]

    @cached_property
    def series(self) -> np.ndarray | None:  # type: ignore[override]
        return self.times[self.lengths.argmax()] if np.count_nonzero(self.lengths > 1) == 1 else None

    def terms(self, count: int) -> np.ndarray:
        if count > len(self._terms):
            self._terms = terms_at(self.times, self.lengths, count)
        return self._terms[:count]

    @cached_property
    def _tabled(self) -> np.ndarray:
        return self.lengths <= 4 * self.count

    def _jets(self, model: Model, terms: int) -> np.ndarray:
        """The atoms at `times`, and then their derivatives."""
        if model.is_plain and terms <= model.dimensions:
            return atoms.sampled(model.poles, self.times, self.lengths, self._tabled, terms > 0)
        own, shaped = atoms.sampled(model.poles, self.times, self.lengths, self._tabled, False)[0], model.shaped
        own[shaped] = shaped_atoms(
            model.coefficients[shaped], model.gates[shaped], self.terms(model.terms), self.lengths
        )
        jets = np.empty((1 + terms, *own.shape), complex)
        jets[0] = own
        if terms:
            np.multiply(2j * np.pi * self.terms(terms)[:, None], jets[0], out=jets[1:])
        return jets

    def _gained(self, weights: np.ndarray | None) -> np.ndarray | None:
        """The weights of Φ and of the noise together."""
        return self._gains if weights is None else weights if self._gains is None else self._gains * weights

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        jets, gains = self._jets(model, terms), self._gained(weights)
        if gains is not None:
            jets *= gains
        for own in filters:
            jets = own(jets.reshape(-1, jets.shape[2])).reshape(jets.shape)
        return self._framed(jets)

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        columns = trend_columns(self.times, self.lengths - 1, degree, *zip(*steps, strict=True))
        return columns if self._gains is None else self._gains[:, None] * columns

    def _enveloped(self, values: np.ndarray, like: Model | None) -> np.ndarray:
        """Times the line's envelope, scaled to a mean square of 1."""
        if like is None:
            return values
        envelope = np.abs(self._jets(like, 0)[0, 0])
        return values * (envelope / math.sqrt(np.mean(envelope**2) + 1e-300))[:, None]

    @cached_property
    def _space(self) -> SampleSpace:
        return SampleSpace(self.problem)

    def climb(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        peaks = self._space.polynomial(rows).peaks(grid.GLANCE, 0.0, 0.0, count, 1e-4)
        return peaks.frequencies[:count], peaks.boxes[:count]

    def trace(self, rows: np.ndarray, frequency: np.ndarray) -> Trace:
        terms = self.terms(len(term_degrees(len(self.lengths))))
        if self._gains is None:
            return Trace(self.times, terms, rows, np.ones(len(rows)))
        return Trace(self.times, terms, self._gains.conj()[:, None] * rows, np.abs(self._gains) ** 2)

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.where(self.lengths > 1, np.inf, np.zeros(frequencies.shape))
        return -free, free


class Grid(Samples):
    """Picks from a grid. Where it is large and nearly whole, frames do not store their atoms."""

    def __init__(self, problem: Problem, real: bool = False) -> None:
        super().__init__(problem, real)
        self._sizes = [1 if n == 1 else 2 * scipy.fft.next_fast_len(n, real=True) for n in problem.shape]
        self._layouts: list[tuple[np.ndarray | None, Fold | tuple[Picks, np.ndarray] | None]] = []

    @cached_property
    def has_scan(self) -> bool:  # type: ignore[override]
        return memory.fits(32.0 * math.prod(self._sizes) * self.problem.snapshots)

    @cached_property
    def has_aliases(self) -> bool:  # type: ignore[override]
        return self.lattice is None or self._gains is not None or self.count < 0.7 * self.problem.sampling.size

    @cached_property
    def lattice(self) -> np.ndarray | None:  # type: ignore[override]
        picks = self.problem.sampling
        assert isinstance(picks, Picks)
        return np.array(picks.coordinates) if picks.is_ordered or len(np.unique(picks.indices)) == picks.count else None

    def _new_layout(self, weights: np.ndarray | None) -> Fold | tuple[Picks, np.ndarray] | None:
        """A fold, or the picks of a grid and its holes; or None if neither serves."""
        picks = self.problem.sampling
        assert isinstance(picks, Picks)
        if len(picks.shape) == 1 and picks.count >= max(_FOLDED_SAMPLES, picks.shape[0] / 8):
            return Fold(replace(picks, weights=self._gained(weights)))
        sizes = np.ones(1) if weights is None else np.abs(weights)
        if not is_separable(self.problem) or np.abs(sizes * (sizes - 1)).max() > 1e-12:
            return None
        holes = np.ones(picks.size, bool)
        holes[picks.indices] = sizes == 0
        places = np.array(np.unravel_index(np.flatnonzero(holes), picks.shape), float)
        return replace(picks, weights=self._gained(weights)), places

    def _layout(
        self, model: Model, weights: np.ndarray | None, filters: Sequence[Filter]
    ) -> Fold | tuple[Picks, np.ndarray] | None:
        if not any(known is weights for known, _ in self._layouts):
            self._layouts = [(weights, self._new_layout(weights)), *self._layouts[:2]]
        layout = next(layout for known, layout in self._layouts if known is weights)
        is_whole = isinstance(layout, tuple) and layout[1].size == 0 and weights is None and self._gains is None
        return layout if layout is not None and model.is_plain and (is_whole or not filters) else None

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        dense, layout = super().work(model, filters, whole), self._layout(model, None, filters)
        if isinstance(layout, tuple):
            return dense * (layout[1].shape[1] + self.lengths.sum()) / self.count + whole * self.count * (
                3 * len(model) + 10
            )
        return dense if layout is None else dense / 8

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        layout = self._layout(model, weights, filters)
        if layout is None:
            return super().frame(model, terms, weights, filters)
        poles = mirrored(model.poles) if self.real else model.poles
        if isinstance(layout, Fold):
            return FoldedFrame(layout, poles[:, 0])
        tables = [atoms.table(poles[:, axis], length) for axis, length in enumerate(self.problem.shape)]
        for own in filters:
            tables[own.axis] = own(tables[own.axis].reshape(2 * len(poles), -1)).reshape(2, len(poles), -1)
        picks, holes = layout
        missing = atoms.sampled(model.poles, holes, self.lengths, self._tabled, terms > 0)
        return GridFrame(tables, picks, self._framed(missing) if holes.size else None)

    def _on_grid(self, rows: np.ndarray, like: Model | None) -> np.ndarray:
        return self.problem.sampling.adjoint(self._enveloped(rows.real if self.real else rows, like))

    def scan(self, rows: np.ndarray, like: Model | None = None) -> Spectrum:
        signal, scale = self._on_grid(rows, like), 1.0
        signal = (signal.real if self.real else signal).reshape(*self.problem.shape, -1)
        if signal.size > _SINGLE_FROM:
            scale = float(np.abs(rows[:: 1 + len(rows) // 1000]).max()) or 1.0
            signal = np.multiply(signal, 1 / scale, dtype=np.float32 if self.real else np.complex64)
        if self.real and len(self._sizes) == 1:
            power = mean_power(scipy.fft.rfft(signal, self._sizes[0], axis=0))
            return Spectrum(self._nodes, power * (scale**2 / self.count), (False,))
        for axis in reversed(range(len(self._sizes))):  # one at a time, so that no rows of zeros are transformed
            signal = scipy.fft.fft(signal, self._sizes[axis], axis=axis)
        return Spectrum(self._nodes, mean_power(signal) * (scale**2 / self.count), (True,) * len(self._sizes))

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        if self.real and len(self._sizes) == 1:
            return [scipy.fft.rfftfreq(self._sizes[0])]
        return [scipy.fft.fftfreq(size) for size in self._sizes]


class Operator(Grid):
    """Rows that mix the grid's samples. `times` are those of the grid, and not of the rows."""

    has_aliases, series, lattice = True, None, None  # type: ignore[assignment]

    @cached_property
    def times(self) -> np.ndarray:
        return np.indices(self.problem.shape, float).reshape(len(self.lengths), -1)

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        return Geometry.work(self, model, filters, whole)

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        sampling, poles = self.problem.sampling, model.poles
        assert isinstance(sampling, Matrix)
        if model.is_plain:
            tables = [atoms.table(poles[:, axis], length) for axis, length in enumerate(sampling.shape)]
            blocks = range(terms + 1)
            rows = sampling.products([np.vstack([t[int(b == i + 1)] for b in blocks]) for i, t in enumerate(tables)])
        else:
            rows = sampling.apply(self._jets(model, terms).reshape(-1, sampling.size).T).T
        jets = rows.reshape(terms + 1, len(poles), self.count)
        return self._framed(jets if weights is None else jets * weights)

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        return self.problem.sampling.apply(super().baseline(degree, steps))

    def _on_grid(self, rows: np.ndarray, like: Model | None) -> np.ndarray:
        return self._enveloped(self.problem.sampling.adjoint(rows), like)

    def trace(self, rows: np.ndarray, frequency: np.ndarray) -> Trace:
        own = super().trace(self.problem.sampling.adjoint(rows), frequency)
        return own._replace(powers=own.powers * self.count / len(own.powers))
