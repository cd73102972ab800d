"""A list of lines as an explanation of the samples, with the errors of its linearised fit."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._core.model.floor import Floor
from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._core.model.shapes import shaped_atoms, terms_at
from mdfs_admm._core.model.signal import Signal
from mdfs_admm._estimators.continuum.candidates import Hypothesis, Sum
from mdfs_admm._estimators.continuum.nodes import comb
from mdfs_admm._estimators.continuum.sums import ROUNDING, TINY, Sites, chunks, squared

# Up to this many lines are taken at their word. More may have been chosen from a continuum, which is a fit in itself.
FEW_LINES = 4
# Beyond the record, a line grows to no more than this exponent above its largest size within it.
_GROWTH = 1.0
# The noise's variance is at least this share of the samples' energy, which is their rounding.
_FLOOR = 1e-28
# The gate of a line that neither starts nor ends.
_ALWAYS = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class LineList:
    """Σ c·exp((2πi f − decay)·t), with a row per line and a column of `amplitudes` per snapshot.

    A real signal is the real part of that, plus `means`. If any line has a shape, all have `bends` and `gates`, as in
    `model/shapes.py`. In coloured noise, `floor` is its spectrum, with a mean of one.
    """

    frequencies: np.ndarray
    decays: np.ndarray
    amplitudes: np.ndarray
    means: np.ndarray
    bends: np.ndarray | None = None
    gates: np.ndarray | None = None
    floor: Floor | None = None

    @classmethod
    def of(cls, signal: Signal, means: np.ndarray) -> "LineList":
        lines = cls(signal.poles.real, 2 * np.pi * signal.poles.imag, signal.amplitudes, means)
        if signal.shaped is None:
            return lines
        (coefficients, gates, amplitudes), lengths = signal.shaped, signal.trend.spans + 1
        poles, bends = np.split(coefficients, [len(lengths)], axis=1)
        # With every term at zero an atom is its scale, which holds at the middle of the record.
        scales = shaped_atoms(coefficients, gates, np.zeros((coefficients.shape[1], 1)), lengths, gated=False)
        amplitudes = amplitudes * scales * np.exp(-1j * np.pi * poles @ signal.trend.spans)[:, None]
        shaped = cls(poles.real, 2 * np.pi * poles.imag, amplitudes, means, bends, gates)
        return shaped + lines[np.flatnonzero(lines.amplitudes.any(axis=1))]

    def __add__(self, other: "LineList") -> "LineList":
        """The `other` lines may lack the shapes that these have."""
        both = replace(
            self,
            frequencies=np.vstack([self.frequencies, other.frequencies]),
            decays=np.vstack([self.decays, other.decays]),
            amplitudes=np.vstack([self.amplitudes, other.amplitudes]),
        )
        if self.bends is None or self.gates is None:
            return both
        bends = np.zeros((len(other), self.bends.shape[1])) if other.bends is None else other.bends
        gates = np.tile(_ALWAYS, (len(other), 1)) if other.gates is None else other.gates
        return replace(both, bends=np.vstack([self.bends, bends]), gates=np.vstack([self.gates, gates]))

    def __len__(self) -> int:
        return len(self.frequencies)

    def __getitem__(self, rows: np.ndarray) -> "LineList":
        bends, gates = (None if own is None else own[rows] for own in (self.bends, self.gates))
        return LineList(
            self.frequencies[rows], self.decays[rows], self.amplitudes[rows], self.means, bends, gates, self.floor
        )


def _in_terms_of(observed: Observed, lines: LineList) -> LineList:
    """Each frequency in the period of its box; a cosine as two lines, and the mean as one more."""
    offsets = lines.frequencies[:, None] - observed.centres
    beyond = (np.abs(wrap(offsets)) - observed.widths / 2).clip(0).sum(axis=2)
    boxes = (beyond + ROUNDING * np.abs(offsets).sum(axis=2)).argmin(axis=1)
    lines = replace(lines, frequencies=lines.frequencies - np.rint(offsets[np.arange(len(lines)), boxes]))
    if not observed.real:
        return lines
    mirrors = replace(lines, frequencies=-lines.frequencies, amplitudes=lines.amplitudes.conj())
    both = lines + (mirrors if lines.bends is None else replace(mirrors, bends=-lines.bends.conj()))
    both = replace(both, amplitudes=both.amplitudes / 2)
    if not observed.has_mean:
        return both
    zero = np.zeros((1, len(observed.spans)))
    return both + LineList(zero, zero, lines.means[None], lines.means)


@dataclass(frozen=True, eq=False)
class _LinePosterior:
    """The error's variance is ‖columns·`factor`‖², but no more than that of guessing."""

    lines: LineList
    lengths: np.ndarray
    factor: np.ndarray

    def _bend_terms(self, points: np.ndarray) -> np.ndarray:
        """A column for each bend."""
        count = 0 if self.lines.bends is None else self.lines.bends.shape[1]
        return terms_at(points, self.lengths, len(points) + count)[len(points) :].T

    def _within(self, points: np.ndarray) -> np.ndarray:
        return np.clip(points, 0, self.lengths[:, None] - 1)

    def atoms(self, points: np.ndarray) -> np.ndarray:
        """A column per line. Beyond the record a chirp goes on, and an envelope's bends do not."""
        lines = self.lines
        exponents = np.minimum(-points.T @ lines.decays.T - self.peaks, _GROWTH)
        turns = points.T @ lines.frequencies.T
        if lines.bends is not None and lines.gates is not None:
            turns += self._bend_terms(points) @ lines.bends.real.T
            exponents -= 2 * np.pi * self._bend_terms(self._within(points)) @ lines.bends.imag.T
            times = points[self.lengths.argmax(), :, None]
            exponents[(times < lines.gates[:, 0]) | (times >= lines.gates[:, 1])] = -np.inf
        return np.exp(exponents + 2j * np.pi * wrap(turns))

    def columns(self, points: np.ndarray, atoms: np.ndarray) -> np.ndarray:
        """The atoms, then their derivatives on each axis and for each bend."""
        ramps = np.hstack([(points.T - (self.lengths - 1) / 2) / self.lengths, self._bend_terms(points)])
        return np.hstack([atoms, *(atoms * ramp[:, None] for ramp in ramps.T)])

    @property
    def peaks(self) -> np.ndarray:
        return np.maximum(-self.lines.decays, 0) @ (self.lengths - 1)

    @property
    def amplitudes(self) -> np.ndarray:
        return self.lines.amplitudes * np.exp(self.peaks)[:, None]

    def __call__(self, places: Sites) -> tuple[np.ndarray, np.ndarray]:
        amplitudes = self.amplitudes
        signal, variances = np.empty((places.size, amplitudes.shape[1]), complex), np.empty(places.size)
        for rows in chunks(places.size, len(self.factor)):
            points = places.points(rows)
            atoms, within = self.atoms(points), self._within(points)
            near = far = squared(self.columns(within, atoms) @ self.factor).sum(axis=1)
            if (within != points).any():
                far = squared(self.columns(points, atoms) @ self.factor).sum(axis=1)
            # Far away the phases are lost. The expected signal then fades, and its error is the lines' own size.
            power = squared(atoms) @ squared(amplitudes).mean(axis=1) + TINY
            doubt = np.maximum(far - near, 0) / power
            signal[rows] = np.exp(-doubt / 2)[:, None] * (atoms @ amplitudes)
            variances[rows] = near - power * np.expm1(-doubt)
        return signal, variances


def _sampled(observed: Observed, posterior: _LinePosterior) -> np.ndarray:
    sampling = observed.sampling
    if isinstance(sampling, Matrix):
        points = np.indices(sampling.shape).reshape(len(sampling.shape), -1)
        return sampling.apply(posterior.columns(points, posterior.atoms(points)))
    points = np.array(sampling.coordinates, float)
    columns = posterior.columns(points, posterior.atoms(points))
    return columns if sampling.weights is None else sampling.weights[:, None] * columns


def have_aliases(observed: Observed, lines: LineList) -> bool:
    """Whether the samples lie on a comb that gives some line a twin in the prior."""
    combs = np.maximum([comb(observed, axis) for axis in range(len(observed.spans))], 1)
    offsets = lines.frequencies[:, None] - observed.centres
    # For each line and box, the number of the line's images that it holds on each axis.
    low, high = ((side * observed.widths / 2 - offsets) * combs for side in (-1, 1))
    images = np.where(observed.widths == 1, combs, np.floor(high + ROUNDING) - np.ceil(low - ROUNDING) + 1)
    is_own = (np.abs(wrap(offsets)) <= observed.widths / 2 + ROUNDING).all(axis=2)
    return bool((images.prod(axis=2) > is_own).any())


def strongest_first(observed: Observed, lines: LineList) -> LineList:
    """By their energy over the record."""
    posterior = _LinePosterior(lines, np.array(observed.sampling.shape, float), np.zeros((0, 0)))
    spreads = 2 * np.abs(lines.decays) * posterior.lengths + TINY
    powers = squared(posterior.amplitudes).mean(axis=1) * (-np.expm1(-spreads) / spreads).prod(axis=1)
    return lines[np.argsort(-powers, kind="stable")]


def _moves(observed: Observed, lines: LineList) -> np.ndarray:
    """For each line, the complex coefficients that it has fitted on each axis and for each bend.

    A frequency is half of one, its decay the other half, and the snapshots share both.
    """
    moves = np.where(lines.decays != 0, 1.0, 0.5)
    moves[:, observed.widths.max(axis=0) == 0] = 0
    if lines.bends is not None:
        moves = np.hstack([moves, np.count_nonzero([lines.bends.real, lines.bends.imag], axis=0) / 2])
    if observed.has_mean:
        moves[-1] = 0
    return moves / observed.snapshots


class LineFit:
    """The `lines` on the samples: the `residual` that they leave, and the degrees of `freedom` that they take."""

    def __init__(self, observed: Observed, lines: LineList) -> None:
        self._chosen = max(len(lines) - FEW_LINES, 0)
        self._observed, lines = observed, _in_terms_of(observed, lines)
        self._posterior = _LinePosterior(lines, np.array(observed.sampling.shape, float), np.zeros((0, 0)))
        self._columns = observed.cancelled(_sampled(observed, self._posterior))
        self._moves = _moves(observed, lines)
        self.residual = observed.values - self._columns[:, : len(lines)] @ self._posterior.amplitudes
        self.freedom = observed.snapshots * (len(lines) + float(self._moves.sum()))

    def posterior(self, variance: float) -> _LinePosterior:
        """In noise of this variance."""
        posterior, moves = self._posterior, self._moves
        count, floor = len(posterior.lines), posterior.lines.floor or Floor(1.0)
        variances = np.tile(variance * floor(posterior.lines.frequencies), 1 + moves.shape[1])
        powers = squared(posterior.amplitudes).mean(axis=1) + variance
        # Before the samples, a line's phase may be off by a turn over the record.
        sizes = np.sqrt(np.r_[powers, np.where(moves.T > 0, (2 * np.pi) ** 2 * powers, 0).ravel()])
        whitened = self._columns * (sizes / np.sqrt(variances))
        gram = whitened.conj().T @ whitened

        def root(rows: int) -> np.ndarray:
            values, vectors = np.linalg.eigh(gram[:rows, :rows])
            padded = np.zeros((len(gram), rows), complex)
            padded[:rows] = sizes[:rows, None] * vectors / np.sqrt(np.abs(values) + 1)
            return padded

        share = float(moves[moves > 0].mean()) if moves.any() else 0.0
        factor = np.hstack([math.sqrt(1 - share) * root(count), math.sqrt(share) * root(len(gram))])
        return replace(posterior, factor=factor)

    def alone(self, variance: float) -> Hypothesis:
        """`variance` is the noise's as the fitted spectrum leaves it, which serves if the lines leave too little."""
        observed, misfit = self._observed, float(squared(self.residual).sum())
        if self.freedom < observed.size / 2:
            variance = misfit / max(observed.size - self.freedom, 1)
        variance = max(float(np.clip(variance, *observed.variances)), _FLOOR * observed.energy)
        return Hypothesis("lines", self.posterior(variance), variance, misfit, self.freedom, self._chosen)

    def beside(self, rest: Hypothesis) -> Hypothesis:
        """With a spectrum that explains the residual."""
        posterior = Sum(self.posterior(rest.variance), rest.posterior)
        freedom, parameters = rest.freedom + self.freedom, rest.parameters + self._chosen
        return replace(rest, name="lines and a spectrum", posterior=posterior, freedom=freedom, parameters=parameters)


# The names in pickles of earlier releases.
Found, _Posterior = LineList, _LinePosterior
