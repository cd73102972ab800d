"""Samples on a grid: picked from it, or mixed by a matrix."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft

from mdfs_admm._core.model.components import Model, Steps, mirrored
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix, Picks
from mdfs_admm._core.model.shapes import shaped_atoms, term_degrees, terms_at
from mdfs_admm._core.model.signal import trend_columns
from mdfs_admm._core.runtime import memory
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.frames import Frame, GridFrame
from mdfs_admm._core.spectrum.nufft import SteadyAtoms
from mdfs_admm._core.spectrum.spaces import SampleSpace, is_separable
from mdfs_admm._engine.geometry import atoms
from mdfs_admm._engine.geometry.base import (
    Density,
    Filter,
    Geometry,
    Nodes,
    Product,
    RowAxis,
    Spectrum,
    Trace,
    mean_power,
)
from mdfs_admm._engine.geometry.fold import Fold, FoldedFrame

# From this many samples on, a series that is mostly observed is folded: its atoms are never stored.
_FOLDED_SAMPLES = 30_000
# Larger spectra are made in single precision: they only show where to look.
_SINGLE_FROM = 1 << 16
# A density has at most this many blocks on an axis, and is even if its blocks differ by less than that share.
_BLOCKS, _EVEN = 128, 1e-3
# Atoms are stored for this many entries at a time.
_ENTRIES = 1 << 20
# A sum of lines goes by matrix products over the whole grid if it has so many samples, and that share of its points.
_PRODUCTS_FROM = (1024, 1 / 16)
# Samples start late if they miss this share of the record, and so many of their mean spacings.
_LATE = (0.2, 8)
# Side lobes beyond this many bins are those of the sampling, and not of the record's ends.
_MAIN_LOBE = 8
# Side lobes with this share of a line's power may outgrow it if it decays, or has a neighbour.
_RIDGE = 0.03
# An operator's response is measured with at most this many probes.
_PROBES = 256
# An axis's atoms are looked up in a table if it has at most this many points for each sample.
_TABLED = 4
# A grid with under this share of its points has aliases. A series with under that share is not folded.
_ALIASED, _FOLDED_SHARE = 0.7, 1 / 8
# Times are binned this many times finer than their likeness needs.
_FINER = 8
# A scan takes this many bytes at each node, and a climb ends within that many bins of its peak.
SCAN_BYTES, _CLIMB_ACCURACY = 32.0, 1e-4
# The multiplications for each sample in a fit on a whole grid, for each line and besides; and what a fold spares.
_GRID_WORK, _FOLD_SAVING = (3, 10), 8


class Sampled(Geometry):
    """What all samples share: a row each, at known times."""

    def __init__(self, problem: Problem, real: bool) -> None:
        self.problem, self.real, self.target = problem, real, problem.values
        self._gains: np.ndarray | None = getattr(problem.sampling, "weights", None)
        self._terms = np.zeros((0, 0))
        if self._gains is not None and not real:
            self.symbols = self._gains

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
        return self.lengths <= _TABLED * self.count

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

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        jets, gains = self._jets(model, terms), self.gained(weights)
        if gains is not None:
            jets *= gains
        for own in filters:
            jets = own(jets.reshape(-1, jets.shape[2])).reshape(jets.shape)
        return self._framed(jets)

    def _chunks(self, model: Model) -> list[slice]:
        size = max(1, _ENTRIES // self.count)
        return [slice(start, start + size) for start in range(0, len(model), size)]

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        if len(chunks := self._chunks(model)) < 2:
            return super().signal(model, amplitudes)
        return sum(Geometry.signal(self, model[rows], amplitudes[rows]) for rows in chunks)  # type: ignore[return-value]

    def correlate(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """The derivatives' factors go on the rows, which are fewer than the lines."""
        values = self._at_times(rows).conj()
        factors = np.vstack([np.ones(len(values)), 2j * np.pi * self.terms(model.dimensions)])
        values = (factors.T[:, :, None] * values[:, None]).reshape(len(values), -1)
        products = np.vstack([self._jets(model[own], 0)[0] @ values for own in self._chunks(model)])
        return products.conj().reshape(len(model), len(factors), -1).transpose(1, 0, 2)

    @cached_property
    def axes(self) -> list[RowAxis]:  # type: ignore[override]
        return [RowAxis(axis, self.times[axis], length) for axis, length in enumerate(self.lengths) if length > 1]

    def _powers(self, gains: np.ndarray | None) -> np.ndarray | None:
        """These squared weights of the noise, times those of Φ."""
        if self._gains is None:
            return gains
        return np.asarray(np.abs(self._gains) ** 2 * (1 if gains is None else gains))

    def densities(self, gains: np.ndarray | None) -> tuple[list[Density | Nodes], float]:
        gains = self._powers(gains)
        densities, total = super().densities(None)
        if gains is None and not self.has_gaps:
            return densities, total
        total = total if gains is None else float(gains.sum())
        for axis, times, length in self.axes:
            width = math.ceil(length / _BLOCKS)
            edges = np.append(np.arange(0, length, width), length) - 0.5
            shares = (
                np.bincount(((times + 0.5) / width).astype(np.intp), gains, len(edges) - 1) / np.diff(edges) / total
            )
            if np.ptp(shares) > _EVEN / length:
                densities[axis] = Density(edges, shares)
        return densities, total

    def likeness(self, axis: int, step: float, count: int, gains: np.ndarray | None = None) -> np.ndarray:
        if gains is None and not self.has_gaps:
            return super().likeness(axis, step, count)
        gains = self._powers(gains)
        size = scipy.fft.next_fast_len(_FINER * count, real=True)
        turns = np.rint(self.times[axis] * step * size).astype(np.intp) % size
        sums = scipy.fft.rfft(np.bincount(turns, gains, size))
        return np.abs(sums[:count] / sums[0]) ** 2

    @cached_property
    def leads(self) -> np.ndarray:  # type: ignore[override]
        firsts = self.times.min(axis=1) if self.has_gaps else np.zeros(len(self.lengths))
        return np.where(firsts > np.maximum(_LATE[0] * self.lengths, _LATE[1] * self.lengths / self.count), firsts, 0)

    @property
    def has_gaps(self) -> bool:
        sampling = self.problem.sampling
        return not (isinstance(sampling, Matrix) or (isinstance(sampling, Picks) and sampling.is_whole))

    def coherence(self, weights: np.ndarray | None) -> float:
        if (gains := self.gained(weights)) is None:
            return 1.0
        sizes = np.abs(gains[gains != 0])
        return float(sizes.mean() ** 2 / np.mean(sizes**2))

    @cached_property
    def side_lobes(self) -> np.ndarray:
        lobes = np.zeros(len(self.lengths) + 1)
        if not self.has_scan or getattr(self.problem.sampling, "is_whole", False):
            return lobes
        line = Model.of(self.problem.prior.centre[:1], np.zeros(1, np.intp))
        spectrum = self.scan(self.signal(line, np.ones((1, 1), complex)))
        power = spectrum.power / self.response
        sizes = np.sqrt(power / (power.max() + np.finfo(np.float32).tiny))
        for sign in (1, -1) if self.real else (1,):
            offsets = zip(spectrum.nodes, sign * line.frequencies[0], self.lengths, strict=True)
            sizes[np.ix_(*(np.abs(wrap(nodes - own)) * n < _MAIN_LOBE for nodes, own, n in offsets))] = 0
        lobes[-1], axes = sizes.max(), np.flatnonzero(self.lengths > 1).tolist()
        for axis in axes if len(axes) > 1 else ():  # whole rows that are missing leave a ridge of aliases
            likeness = self.likeness(axis, 1 / self.lengths[axis], len(spectrum.nodes[axis]) // 4 + 1)
            lobes[axis] = float(likeness[1:].max(initial=0) > _RIDGE)
        return lobes

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        columns = trend_columns(self.times, self.lengths - 1, degree, *zip(*steps, strict=True))
        return columns if self._gains is None else self._gains[:, None] * columns

    def _enveloped(self, values: np.ndarray, like: Model | None) -> np.ndarray:
        """Times the line's envelope, scaled to a mean square of 1."""
        if like is None:
            return values
        envelope = np.abs(self._jets(like, 0)[0, 0])
        return values * (envelope / math.sqrt(np.mean(envelope**2) + TINY))[:, None]

    @cached_property
    def _space(self) -> SampleSpace:
        return SampleSpace(self.problem)

    def climb(self, rows: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        peaks = self._space.polynomial(rows).peaks(grid.GLANCE, 0.0, 0.0, count, _CLIMB_ACCURACY)
        return peaks.frequencies[:count], peaks.boxes[:count]

    def _at_times(self, rows: np.ndarray) -> np.ndarray:
        """Φᴴ times the rows."""
        return rows if self._gains is None else self._gains.conj()[:, None] * rows

    def trace(self, rows: np.ndarray, frequency: np.ndarray) -> Trace:
        terms, values = self.terms(len(term_degrees(len(self.lengths)))), self._at_times(rows)
        powers = np.full(len(values), self.count / len(values)) if self._gains is None else np.abs(self._gains) ** 2
        return Trace(self.times, terms, values, powers)

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.where(self.lengths > 1, np.inf, np.zeros(frequencies.shape))
        return -free, free


class Grid(Sampled):
    """Picks from a grid. Where it is large and nearly whole, frames do not store their atoms."""

    def __init__(self, problem: Problem, real: bool = False) -> None:
        super().__init__(problem, real)
        self._sizes = [1 if n == 1 else 2 * scipy.fft.next_fast_len(n, real=True) for n in problem.shape]
        self._layouts: list[tuple[np.ndarray | None, Fold | tuple[Picks, np.ndarray] | None]] = []

    @cached_property
    def has_scan(self) -> bool:  # type: ignore[override]
        return memory.fits(SCAN_BYTES * math.prod(self._sizes) * self.problem.snapshots)

    @cached_property
    def has_aliases(self) -> bool:  # type: ignore[override]
        return self.lattice is None or self._gains is not None or self.count < _ALIASED * self.problem.sampling.size

    @cached_property
    def product(self) -> Product | None:  # type: ignore[override]
        picks = self.problem.sampling
        if not isinstance(picks, Picks):
            return None
        times = [np.arange(float(length)) for length in picks.shape]
        return Product(replace(picks, weights=None), times, list(range(len(times))), slice(None))

    @cached_property
    def lattice(self) -> np.ndarray | None:  # type: ignore[override]
        picks = self.problem.sampling
        assert isinstance(picks, Picks)
        return np.array(picks.coordinates) if picks.is_ordered or len(np.unique(picks.indices)) == picks.count else None

    def _new_layout(self, weights: np.ndarray | None) -> Fold | tuple[Picks, np.ndarray] | None:
        """A fold, or the picks of a grid and its holes; or None if neither serves."""
        picks = self.problem.sampling
        assert isinstance(picks, Picks)
        if len(picks.shape) == 1 and picks.count >= max(_FOLDED_SAMPLES, _FOLDED_SHARE * picks.shape[0]):
            return Fold(replace(picks, weights=self.gained(weights)))
        sizes = np.ones(1) if weights is None else np.abs(weights)
        if not is_separable(self.problem) or np.abs(sizes * (sizes - 1)).max() > ROUNDING:
            return None
        holes = np.ones(picks.size, bool)
        holes[picks.indices] = sizes == 0
        places = np.array(np.unravel_index(np.flatnonzero(holes), picks.shape), float)
        return replace(picks, weights=self.gained(weights)), places

    def _layout(
        self, model: Model, weights: np.ndarray | None, filters: Sequence[Filter]
    ) -> Fold | tuple[Picks, np.ndarray] | None:
        if not any(known is weights for known, _ in self._layouts):
            self._layouts = [(weights, self._new_layout(weights)), *self._layouts[:2]]
        layout = next(layout for known, layout in self._layouts if known is weights)
        is_whole = isinstance(layout, tuple) and layout[1].size == 0 and weights is None and self._gains is None
        are_separable = not filters or (is_whole and all(own.axis >= 0 for own in filters))
        return layout if model.is_plain and are_separable else None

    def work(self, model: Model, filters: Sequence[Filter], whole: bool = False) -> float:
        dense, layout = super().work(model, filters, whole), self._layout(model, None, filters)
        if isinstance(layout, tuple):
            making = self.count * (_GRID_WORK[0] * len(model) + _GRID_WORK[1]) if whole else 0
            return dense * (layout[1].shape[1] + self.lengths.sum()) / self.count + making
        return dense if layout is None else dense / _FOLD_SAVING

    def frame(
        self, model: Model, terms: int, weights: np.ndarray | None = None, filters: Sequence[Filter] = ()
    ) -> Frame:
        layout = self._layout(model, weights, filters)
        if layout is None:
            return super().frame(model, terms, weights, filters)
        poles = mirrored(model.poles) if self.real else model.poles
        if isinstance(layout, Fold):
            return FoldedFrame(layout, poles[:, 0])
        picks, holes = layout
        missing = atoms.sampled(model.poles, holes, self.lengths, self._tabled, terms > 0)
        return GridFrame(self._tables(poles, filters), picks, self._framed(missing) if holes.size else None)

    @cached_property
    def _fold(self) -> Fold:
        return Fold(self.problem.sampling)  # type: ignore[arg-type]

    def _products(self, model: Model) -> Frame | None:
        """A frame of plain lines that stores no atoms, without their mirror images; None where storing is quicker."""
        picks, (fewest, share) = self.problem.sampling, _PRODUCTS_FROM
        if not (isinstance(picks, Picks) and model.is_plain and len(model) and self.count >= fewest):
            return None
        if self.count < share * picks.size:
            return None
        if len(picks.shape) == 1:
            return FoldedFrame(self._fold, model.poles[:, 0])
        return GridFrame(self._tables(model.poles, ()), picks, None)

    def separable(self, model: Model, weights: np.ndarray | None, filters: Sequence[Filter]) -> Frame | None:
        if not filters or not isinstance(layout := self._layout(model, weights, filters), tuple):
            return None
        return GridFrame(self._tables(model.poles, filters), layout[0], None)

    def _tables(self, poles: np.ndarray, filters: Sequence[Filter]) -> list[np.ndarray]:
        tables = [atoms.table(poles[:, axis], length) for axis, length in enumerate(self.problem.shape)]
        for own in filters:
            tables[own.axis] = own(tables[own.axis].reshape(2 * len(poles), -1)).reshape(2, len(poles), -1)
        return tables

    def _transformable(self, model: Model) -> np.ndarray:
        """The steady lines, if they are so many that a transform is the quickest way to the samples; else none."""
        picks = self.problem.sampling
        if not (isinstance(picks, Picks) and SteadyAtoms.are_quicker(len(model), picks.shape)):
            return np.zeros(len(model), bool)
        is_steady = ~model.shaped & ~model.decays.any(axis=1)
        return np.asarray(
            is_steady & SteadyAtoms.are_quicker(int(is_steady.sum() * self.count / picks.size), picks.shape)
        )

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        picks, is_steady = self.problem.sampling, self._transformable(model)
        for kind in model.shaped, is_steady:
            if kind.any() and not kind.all():
                return self.signal(model[kind], amplitudes[kind]) + self.signal(model[~kind], amplitudes[~kind])
        if is_steady.any():
            signal = picks.apply(SteadyAtoms(model.frequencies, picks.shape).combine(amplitudes))
        elif (frame := self._products(model)) is not None:
            signal = frame.combine(amplitudes)
        else:
            return super().signal(model, amplitudes)
        return signal + signal.conj() if self.real else signal

    def correlate(self, model: Model, rows: np.ndarray) -> np.ndarray:
        if (is_steady := self._transformable(model)).any():
            picks, products = (
                self.problem.sampling,
                np.empty((1 + model.dimensions, len(model), rows.shape[1]), complex),
            )
            products[:, is_steady] = SteadyAtoms(model.frequencies[is_steady], picks.shape).correlate(
                picks.adjoint(rows)
            )
            if not is_steady.all():
                products[:, ~is_steady] = self.correlate(model[~is_steady], rows)
            return products
        if (frame := self._products(model)) is None:
            return super().correlate(model, rows)
        return frame.correlate(rows, True).reshape(1 + model.dimensions, len(model), -1)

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
            return Spectrum(self._nodes, power * (scale**2 / self.count), (False,), True)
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
        jets = jets if weights is None else jets * weights
        for own in filters:
            jets = own(jets.reshape(-1, self.count)).reshape(jets.shape)
        return self._framed(jets)

    @cached_property
    def axes(self) -> list[RowAxis]:  # type: ignore[override]
        return [RowAxis(0, np.arange(float(self.count)), self.count)]

    def in_time(self, rows: np.ndarray) -> tuple[Sequence[RowAxis], np.ndarray]:
        return (), mean_power(rows)

    def densities(self, gains: np.ndarray | None) -> tuple[list[Density | Nodes], float]:
        return Geometry.densities(self, None)[0], float(self.count if gains is None else gains.sum())

    def likeness(self, axis: int, step: float, count: int, gains: np.ndarray | None = None) -> np.ndarray:
        return Geometry.likeness(self, axis, step, count)

    @cached_property
    def response(self) -> np.ndarray:  # type: ignore[override]
        """Exact for few rows, and else from rows of random signs."""
        if self.count <= _PROBES:
            probes = math.sqrt(self.count) * np.eye(self.count)
        else:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (self.count, _PROBES))
        chunks = np.array_split(probes, math.ceil(self.problem.sampling.size * _PROBES / _ENTRIES), axis=1)
        power = sum(self.scan(own + 0j).power * own.shape[1] for own in chunks if own.size) / probes.shape[1]
        return np.asarray(power + ROUNDING * np.max(power))

    def baseline(self, degree: int, steps: Steps) -> np.ndarray:
        return self.problem.sampling.apply(super().baseline(degree, steps))

    def _on_grid(self, rows: np.ndarray, like: Model | None) -> np.ndarray:
        return self._enveloped(self.problem.sampling.adjoint(rows), like)

    def separable(self, model: Model, weights: np.ndarray | None, filters: Sequence[Filter]) -> Frame | None:
        return None

    def _at_times(self, rows: np.ndarray) -> np.ndarray:
        return self.problem.sampling.adjoint(rows)
