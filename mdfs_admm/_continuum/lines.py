"""A list of lines as an explanation of the samples, with the errors of its linearised fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._continuum.candidates import Candidate
from mdfs_admm._continuum.nodes import comb
from mdfs_admm._continuum.sums import Places, chunks, squared
from mdfs_admm._model.observed import Observed
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.sampling import Matrix

# Beyond the record, a line grows to no more than this exponent above its largest size within it.
_GROWTH = 1.0


@dataclass(frozen=True, eq=False)
class Found:
    """Σ c·exp((2πi f − decay)·t), with a row per line and a column of `amplitudes` per snapshot.

    A real signal is the real part of that, plus `means`.
    """

    frequencies: np.ndarray
    decays: np.ndarray
    amplitudes: np.ndarray
    means: np.ndarray


def _in_terms_of(observed: Observed, lines: Found) -> Found:
    """Each frequency in the period of its box; a cosine as two lines, and the mean as one more."""
    frequencies, decays, amplitudes = lines.frequencies, lines.decays, lines.amplitudes
    offsets = frequencies[:, None] - observed.centres
    boxes = (np.abs(wrap(offsets)) - observed.widths / 2).clip(0).sum(axis=2) + 1e-9 * np.abs(offsets).sum(axis=2)
    frequencies = frequencies - np.rint(offsets[np.arange(len(offsets)), boxes.argmin(axis=1)])
    if observed.real:
        zero = np.zeros(frequencies.shape[1])
        frequencies, decays = np.vstack([frequencies, -frequencies, zero]), np.vstack([decays, decays, zero])
        amplitudes = np.vstack([amplitudes / 2, amplitudes.conj() / 2, lines.means])
    return Found(frequencies, decays, amplitudes, 0 * lines.means)


@dataclass(frozen=True, eq=False)
class _Posterior:
    """The error's variance is ‖columns·`factor`‖², but no more than that of guessing."""

    lines: Found
    lengths: np.ndarray
    factor: np.ndarray

    def atoms(self, points: np.ndarray) -> np.ndarray:
        """A column per line, at most one in size on the record."""
        exponents = -points.T @ self.lines.decays.T - self.peaks
        return np.exp(np.minimum(exponents, _GROWTH) + 2j * np.pi * wrap(points.T @ self.lines.frequencies.T))

    def columns(self, points: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """The atoms, then their derivatives on each axis."""
        ramps = (points.T - (self.lengths - 1) / 2) / self.lengths
        return np.hstack([atoms, *(atoms * ramp[:, None] for ramp in ramps.T)])

    @property
    def peaks(self) -> np.ndarray:
        return np.maximum(-self.lines.decays, 0) @ (self.lengths - 1)

    @property
    def amplitudes(self) -> np.ndarray:
        return self.lines.amplitudes * np.exp(self.peaks)[:, None]

    def __call__(self, places: Places) -> tuple[np.ndarray, np.ndarray]:
        amplitudes = self.amplitudes
        signal, variances = np.empty((places.size, amplitudes.shape[1]), complex), np.empty(places.size)
        for rows in chunks(places.size, len(self.factor)):
            points = places.points(rows)
            atoms, within = self.atoms(points), np.clip(points, 0, self.lengths[:, None] - 1)
            near = far = squared(self.columns(within, atoms) @ self.factor).sum(axis=1)
            if (within != points).any():
                far = squared(self.columns(points, atoms) @ self.factor).sum(axis=1)
            # Far away the phases are lost. The expected signal then fades, and its error is the lines' own size.
            power = squared(atoms) @ squared(amplitudes).mean(axis=1) + 1e-100
            doubt = np.maximum(far - near, 0) / power
            signal[rows] = np.exp(-doubt / 2)[:, None] * (atoms @ amplitudes)
            variances[rows] = near - power * np.expm1(-doubt)
        return signal, variances


def _sampled(observed: Observed, posterior: _Posterior) -> np.ndarray:
    sampling = observed.sampling
    if isinstance(sampling, Matrix):
        points = np.indices(sampling.shape).reshape(len(sampling.shape), -1)
        return sampling.apply(posterior.columns(points, posterior.atoms(points)))
    points = np.array(sampling.coordinates, float)
    columns = posterior.columns(points, posterior.atoms(points))
    return columns if sampling.weights is None else sampling.weights[:, None] * columns


def have_aliases(observed: Observed, lines: Found) -> bool:
    """Whether the samples lie on a comb that gives some line a twin in the prior."""
    combs = np.maximum([comb(observed, axis) for axis in range(len(observed.spans))], 1)
    offsets = lines.frequencies[:, None] - observed.centres
    # For each line and box, the number of the line's images that it holds on each axis.
    low, high = ((side * observed.widths / 2 - offsets) * combs for side in (-1, 1))
    images = np.where(observed.widths == 1, combs, np.floor(high + 1e-9) - np.ceil(low - 1e-9) + 1)
    is_own = (np.abs(wrap(offsets)) <= observed.widths / 2 + 1e-9).all(axis=2)
    return bool((images.prod(axis=2) > is_own).any())


def candidate(observed: Observed, lines: Found, variance: float) -> Candidate:
    """`variance` is the noise's as the fitted spectrum leaves it."""
    lines = _in_terms_of(observed, lines)
    count, snapshots = lines.amplitudes.shape
    posterior = _Posterior(lines, np.array(observed.sampling.shape, float), np.zeros((0, 0)))
    columns = _sampled(observed, posterior)
    misfit = float(squared(observed.values - columns[:, :count] @ posterior.amplitudes).sum())
    # A frequency is half of a complex coefficient, its decay the other half, and the snapshots share both.
    moves = (observed.widths.max(axis=0) > 0) * (1 + (lines.decays != 0)) / 2 / snapshots
    moves[-1] *= not observed.real
    shares = np.r_[np.ones(count), moves.T.ravel()]
    powers = squared(posterior.amplitudes).mean(axis=1) + variance
    # Before the samples, a line's phase may be off by a turn over the record.
    sizes = np.sqrt(np.r_[powers, np.tile((2 * np.pi) ** 2 * powers, len(moves.T))]) * (shares > 0)
    gram = (columns * sizes).conj().T @ (columns * sizes)
    freedom = snapshots * float(shares.sum())
    variance = misfit / max(observed.values.size - freedom, 1) if freedom < observed.values.size / 2 else variance
    variance = max(float(np.clip(variance, *observed.variances)), 1e-28 * observed.energy)

    def root(rows: int) -> np.ndarray:
        values, vectors = np.linalg.eigh(gram[:rows, :rows])
        padded = np.zeros((len(gram), rows), complex)
        padded[:rows] = sizes[:rows, None] * vectors * np.sqrt(variance / (np.abs(values) + variance))
        return padded

    share = float(moves[moves > 0].mean()) if moves.any() else 0.0
    factor = np.hstack([math.sqrt(1 - share) * root(count), math.sqrt(share) * root(len(gram))])
    return Candidate("lines", replace(posterior, factor=factor), variance, misfit, freedom)
