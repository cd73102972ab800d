"""The data as a fit sees them: rows with about white noise, the atoms in those rows, and their spectrum."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.linalg

from mdfs_admm._fit import atoms
from mdfs_admm._fit.long import Fold, FoldedFrame
from mdfs_admm._fit.model import mirrored
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix, Picks
from mdfs_admm._model.signal import powers, trend_columns
from mdfs_admm._noise.whitening import Filter
from mdfs_admm._runtime import memory
from mdfs_admm._spectrum.frames import DenseFrame, Frame, GridFrame
from mdfs_admm._spectrum.spaces import is_separable

# From this many samples on, a series that is mostly observed is folded: its atoms are never stored.
_FOLDED_SAMPLES = 30_000
# Larger spectra are made in single precision: they only show where to look, and how high the floor is.
_SINGLE_FROM = 1 << 16
_SPECTRUM_BYTES = 32.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of a residual at every combination of `nodes`, half a bin apart: white noise gives its variance."""

    nodes: list[np.ndarray]
    power: np.ndarray
    periodic: tuple[bool, ...]


class Record(ABC):
    """`target` has a column per snapshot, and is real for a real signal. Only `count` of its rows are in use."""

    problem: Problem
    real: bool
    target: np.ndarray
    count: int
    assumed = Floor(1.0)  # the floor that has been filtered out

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.array(self.problem.shape, float)

    @property
    def energy(self) -> float:
        """That of the data, to which rounding is proportional."""
        return float(np.vdot(self.target, self.target).real)

    @property
    def has_spectrum(self) -> bool:
        """Whether it fits in memory."""
        return True

    @property
    def extent(self) -> np.ndarray:
        """The bins, on each axis, in which lines are sought."""
        return np.sqrt(self.lengths**2 - 1)

    @abstractmethod
    def frame(self, poles: np.ndarray) -> Frame:
        """The atoms of these lines; for a real signal, their complex conjugates follow."""

    @abstractmethod
    def fixed(self, degree: int) -> np.ndarray:
        """Orthonormal columns that are fitted beside the lines. Those of a lower degree come first."""

    @abstractmethod
    def spectrum(self, residual: np.ndarray, decays: np.ndarray | None = None) -> Spectrum:
        """Of the correlation with atoms that have these decays, one per axis."""

    @abstractmethod
    def bins(self, spectrum: Spectrum) -> tuple[list[np.ndarray], np.ndarray, float]:
        """The nodes and power that show the floor, a bin apart, and the share of them that is independent."""

    @abstractmethod
    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds for lines outside the prior that start at these frequencies."""


def mean_power(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return parts[..., 0] ** 2 + parts[..., 1] ** 2 if values.shape[-1] == 1 else (parts**2).mean(axis=-1) * 2


class Sampled(Record):
    """The samples themselves, times `weights` and then through `whitener`. A weight of 0 sets a sample aside."""

    def __init__(
        self, problem: Problem, real: bool = False, weights: np.ndarray | None = None, whitener: Filter | None = None
    ) -> None:
        self.problem, self.real, self.weights, self.whitener = problem, real, weights, whitener
        self.count = problem.sampling.count if weights is None else int(np.count_nonzero(weights))
        self.target = self.whitened(problem.values)
        if whitener is not None:
            self.assumed = whitener.assumed
        self._trends = np.zeros((len(self.target), 0), complex), np.zeros((0, 0))

    def whitened(self, values: np.ndarray) -> np.ndarray:
        values = values if self.weights is None else self.weights[:, None] * values
        return values if self.whitener is None else self.whitener(values)

    def unwhitened(self, rows: np.ndarray) -> np.ndarray:
        """The adjoint of `whitened`."""
        rows = rows if self.whitener is None else self.whitener(rows, adjoint=True)
        return rows if self.weights is None else self.weights[:, None] * rows

    @cached_property
    def _gains(self) -> np.ndarray | None:
        """The weights of Φ and of the noise together."""
        assert not isinstance(self.problem.sampling, Matrix)
        own = self.problem.sampling.weights
        return own if self.weights is None else self.weights if own is None else own * self.weights

    @cached_property
    def times(self) -> np.ndarray:
        """The samples' coordinates, a row per axis."""
        assert not isinstance(self.problem.sampling, Matrix)
        return np.array(self.problem.sampling.coordinates, float)

    @property
    def kept_times(self) -> np.ndarray:
        """Those of the `count` samples that are not set aside."""
        return self.times if self.weights is None else self.times[:, self.weights > 0]

    @cached_property
    def _tabled(self) -> np.ndarray:
        return self.lengths <= 4 * self.problem.sampling.count

    @cached_property
    def _layout(self) -> Fold | tuple[Picks, np.ndarray] | None:
        """For frames that do not store their atoms: a fold, or the picks of a grid and its holes."""
        picks = self.problem.sampling
        if not isinstance(picks, Picks) or (self.whitener is not None and self.whitener.grid is None):
            return None
        weighted = replace(picks, weights=self._gains)
        if len(picks.shape) == 1 and picks.count >= max(_FOLDED_SAMPLES, picks.shape[0] / 8):
            return Fold(weighted)
        if not is_separable(self.problem) or (self.weights is not None and not np.isin(self.weights, (0, 1)).all()):
            return None
        holes = np.ones(math.prod(picks.shape), bool)
        holes[picks.indices] = False if self.weights is None else self.weights == 0
        return weighted, np.array(np.unravel_index(np.flatnonzero(holes), picks.shape), float)

    def frame(self, poles: np.ndarray) -> Frame:
        sampling, layout = self.problem.sampling, self._layout
        if layout is None and not isinstance(sampling, Matrix):
            jets = atoms.sampled(poles, self.times, self.lengths, self._tabled, self.real)
            if self._gains is not None:
                jets *= self._gains
            if self.whitener is not None and len(poles):
                jets = self.whitener(jets.reshape(-1, jets.shape[2]).T).T.reshape(jets.shape)
            return DenseFrame(jets)
        every = mirrored(poles) if self.real else poles
        if isinstance(layout, Fold):
            return FoldedFrame(layout, every[:, 0])
        tables = [atoms.table(every[:, axis], length) for axis, length in enumerate(sampling.shape)]
        if layout is not None:
            picks, holes = layout
            if self.whitener is not None:
                own = tables[self.whitener.axis]
                tables[self.whitener.axis] = (self.whitener.matrix @ own.reshape(-1, own.shape[2]).T).T.reshape(
                    own.shape
                )
            missing = (
                DenseFrame(atoms.sampled(poles, holes, self.lengths, self._tabled, self.real)) if holes.size else None
            )
            return GridFrame(tables, picks, missing)
        blocks = range(len(tables) + 1)
        factors = [np.vstack([table[int(block == axis + 1)] for block in blocks]) for axis, table in enumerate(tables)]
        jets = sampling.products(factors).reshape(len(blocks), len(every), sampling.count)
        return DenseFrame(jets if self.weights is None else jets * self.weights)

    def trend_samples(self, degree: int) -> np.ndarray:
        """Φ times the baseline's terms."""
        sampling = self.problem.sampling
        if isinstance(sampling, Matrix):
            places = np.indices(sampling.shape).reshape(len(sampling.shape), -1)
            return sampling.apply(trend_columns(places, self.lengths - 1, degree))
        columns = trend_columns(self.times, self.lengths - 1, degree, self.problem.jumps)
        return columns if sampling.weights is None else sampling.weights[:, None] * columns

    def fixed(self, degree: int) -> np.ndarray:
        count = len(self.problem.jumps) + len(powers(tuple((self.lengths > 1).tolist()), degree))
        if count > self._trends[0].shape[1]:
            columns = self.whitened(self.trend_samples(degree))
            basis, triangle = scipy.linalg.qr(columns, mode="economic", check_finite=False)
            # A term that the samples cannot tell from those before it is left out.
            unseen = np.abs(triangle.diagonal()) <= 1e-10 * math.sqrt(self.count)
            basis[:, unseen], triangle[unseen, unseen] = 0, 1
            self._trends = np.asfortranarray(basis, complex), triangle
        return self._trends[0][:, :count]

    def trend_of(self, degree: int, rows: np.ndarray) -> np.ndarray:
        """The coefficients of the baseline that fits these whitened rows."""
        basis = self.fixed(degree)
        count = basis.shape[1]
        coefficients = np.linalg.solve(self._trends[1][:count, :count], basis.conj().T @ rows)
        return coefficients.real if self.real else coefficients

    def _envelope(self, decays: np.ndarray, times: np.ndarray) -> np.ndarray:
        return np.exp(np.maximum(np.minimum(decays, 0) @ (self.lengths - 1) - decays @ times, -40))

    def spectrum(self, residual: np.ndarray, decays: np.ndarray | None = None) -> Spectrum:
        sampling, shape = self.problem.sampling, self.problem.shape
        values, energy = self.unwhitened(residual), self._energy
        if decays is not None and not isinstance(sampling, Matrix):
            envelope = self._envelope(decays, self.times)
            values = values * envelope[:, None]
            energy = energy * np.average(envelope**2, weights=None if self._gains is None else np.abs(self._gains) ** 2)
        signal = sampling.adjoint(values.real if self.real else values)
        if decays is not None and isinstance(sampling, Matrix):
            envelope = self._envelope(decays, np.indices(shape).reshape(len(shape), -1))
            signal, energy = signal * envelope[:, None], energy * np.mean(envelope**2)
        signal = (signal.real if self.real else signal).reshape(*shape, -1)
        scale = 1.0
        if signal.size > _SINGLE_FROM:
            scale = float(np.abs(residual[:: 1 + len(residual) // 1000]).max()) or 1.0
            signal = np.multiply(signal, 1 / scale, dtype=np.float32 if self.real else np.complex64)
        axes = tuple(range(len(shape)))
        if self.real and len(shape) == 1:
            power = mean_power(scipy.fft.rfft(signal, self._sizes[0], axis=0))
            return Spectrum(self._nodes, power * (scale**2 / energy), (False,))
        for axis in reversed(axes):  # one at a time, so that no rows of zeros are transformed
            signal = scipy.fft.fft(signal, self._sizes[axis], axis=axis)
        return Spectrum(self._nodes, scipy.fft.fftshift(mean_power(signal)) * (scale**2 / energy), (True,) * len(shape))

    @cached_property
    def _sizes(self) -> list[int]:
        return [1 if n == 1 else 2 * scipy.fft.next_fast_len(n, real=True) for n in self.problem.shape]

    @cached_property
    def _nodes(self) -> list[np.ndarray]:
        if self.real and len(self._sizes) == 1:
            return [scipy.fft.rfftfreq(self._sizes[0])]
        return [scipy.fft.fftshift(scipy.fft.fftfreq(size)) for size in self._sizes]

    @cached_property
    def _energy(self) -> np.ndarray:
        """Of a whitened atom at each node."""
        if isinstance(self.problem.sampling, Matrix):
            return np.array(float(self.count if self.weights is None else self.weights @ self.weights))
        mean = 1.0 if self._gains is None else float(np.vdot(self._gains, self._gains).real) / self.count
        if self.whitener is None:
            return np.array(mean * self.count)
        axis = self.whitener.axis
        energies = self.whitener.energies(self._sizes[axis])[np.rint(self._nodes[axis] * self._sizes[axis]).astype(int)]
        return np.expand_dims(mean * energies, tuple(other for other in range(len(self._sizes)) if other != axis))

    @cached_property
    def _independence(self) -> float:
        """Samples that keep together, in a part of the record, have fewer independent bins than it is long."""
        share = 1.0
        for times, length in zip(self.kept_times, self.lengths, strict=True):
            parts = int(min(length // 4, 32, self.count // 4))
            if parts > 1 and self.count < math.prod(self.problem.shape):
                counts = np.bincount((times * (parts / length)).astype(np.intp), minlength=parts)
                share *= min(1.0, len(times) ** 2 / parts / float(counts @ (counts - 1.0)))
        return share

    def bins(self, spectrum: Spectrum) -> tuple[list[np.ndarray], np.ndarray, float]:
        """Means of two nodes on each axis, since side lobes may have their zeros on every other one."""
        nodes, power = [], spectrum.power
        for axis, own in enumerate(spectrum.nodes):
            first, second = (slice(start, len(own) // 2 * 2, 2) if len(own) > 1 else slice(None) for start in (0, 1))
            nodes.append((own[first] + own[second]) / 2)
            power = power[(slice(None),) * axis + (first,)] + power[(slice(None),) * axis + (second,)]
        power /= 2 ** len(nodes)
        if self.whitener is not None:
            power = power * self.assumed.on_grid(nodes)
        return nodes, power, self._bin_share * self._independence

    @property
    def _bin_share(self) -> float:
        """Padding makes bins overlap, and a real signal's come in equal pairs unless only half are listed."""
        share = math.prod(self.problem.shape) / math.prod((size + 1) // 2 for size in self._sizes)
        return share / (2 if self.real and len(self._sizes) > 1 else 1)

    @property
    def has_spectrum(self) -> bool:
        return self._fits

    @cached_property
    def _fits(self) -> bool:
        return memory.fits(_SPECTRUM_BYTES * math.prod(self._sizes) * self.problem.snapshots)

    def reach(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        free = np.broadcast_to(np.where(self.lengths > 1, np.inf, 0.0), frequencies.shape)
        return -free, free
