"""One frame's lines, fitted together: predictions are priors on their places, and amplitudes are integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._core.runtime.jit import kernel
from mdfs_admm._core.spectrum.descent import Descent, movable
from mdfs_admm._core.spectrum.frames import Frame
from mdfs_admm._engine.fit.elimination import curvature, eliminate
from mdfs_admm._engine.geometry.base import mean_power
from mdfs_admm._estimators.tracking.frames import TINY, FrameValues
from mdfs_admm._estimators.tracking.level import Level
from mdfs_admm._estimators.tracking.line import Decay, Line
from mdfs_admm._estimators.tracking.motion import MEASURES

# A prediction is Student's with this many degrees of freedom, so that it gives way to a line that turns sharply.
_TAILS = 6.0
# The fit ends when a step would gain less log-likelihood than this, or after this many. None moves by more bins.
_SETTLED, _MOST_STEPS, _LONGEST = 0.2, 16, 0.35
# An amplitude whose square is this many times its expected one has changed its power.
_SURGE = 10.0
# The top of a frame's likelihood is at most this many of its deviations from the fit.
_FARTHEST = 4.0
# A neighbour's error repeats in about this many frames, so it does not average out as the noise does.
_LASTING = 6.0
# The filters' sums lose their digits beyond this curvature, in bins⁻².
_SHARPEST = 1e10
# A ridge is within this factor of an atom's energy, and this share is added to the Hessian's diagonal.
_CONDITION, _JITTER = 1e12, 1e-12
# A step may change a line's sweep over a window by this many times as much as its frequency.
_SWEEP_STEP = 4.0
# Levenberg's damping, at first and at least.
_DAMPING = (1e-2, 1e-9)


class _Linear(NamedTuple):
    """The amplitudes at given places. `doubts` is the diagonal of the inverse of their normal equations."""

    atoms: Frame
    columns: np.ndarray
    doubts: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


@dataclass(frozen=True, eq=False)
class Joint:
    """`lines` are at their fitted places, where `measured` has the point, slope and curvature for each entry.

    The other arrays have a row per atom. `levels` are the noise's variances there, and `ridges` those over the powers.
    """

    frame: FrameValues
    level: Level
    lines: list[Line]
    measured: np.ndarray
    owners: np.ndarray
    places: np.ndarray
    amplitudes: np.ndarray
    doubts: np.ndarray
    levels: np.ndarray
    ridges: np.ndarray
    residual: np.ndarray
    atoms: Frame | None = None
    decays: np.ndarray | None = None
    masks: np.ndarray | None = None

    @cached_property
    def squares(self) -> np.ndarray:
        """Of each atom's amplitude, averaged over the snapshots."""
        return (self.amplitudes.real**2 + self.amplitudes.imag**2).sum(axis=1) / self.amplitudes.shape[1]

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Of the atoms, in cycles a sample."""
        lengths = self.frame.rows.geometry.lengths
        return self.places[:, : len(lengths)] / lengths

    @property
    def poles(self) -> np.ndarray:
        """The frequencies, with the decays as their imaginary parts."""
        decays = 0.0 if self.decays is None else self.decays / self.frame.rows.geometry.lengths
        return self.frequencies + 1j * decays

    @cached_property
    def energy(self) -> float:
        """That of the residual: its variance, times the complex numbers that it is worth."""
        return float(np.vdot(self.residual, self.residual).real) / (1 + self.frame.rows.geometry.real)

    @cached_property
    def trend(self) -> np.ndarray:
        """The baseline's coefficients."""
        rows, rest = self.frame.rows, self.frame.whitened
        if not rows.baseline.size:
            return np.zeros((0, rest.shape[1]))
        if self.atoms is not None:
            rest = rest - rows.combined(self.atoms, self.amplitudes)
        return np.linalg.lstsq(rows.baseline, rest.real, rcond=None)[0]

    @cached_property
    def unexplained(self) -> np.ndarray:
        """The values less the lines and the baseline, with the clutter and the outliers still in them."""
        rows = self.frame.rows
        rest = self.frame.values - rows.geometry.baseline(rows.degree, ()) @ self.trend
        if not self.lines:
            return rest
        atoms = replace(rows, weights=None, clutter=None).atoms(self.places, self.decays, self.masks)
        return rest - rows.combined(atoms, self.amplitudes)

    def by_line(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.owners, values, len(self.lines))

    @cached_property
    def gains(self) -> np.ndarray:
        """The log-likelihood that the frame loses without each atom."""
        return self.amplitudes.shape[1] * self.squares / (self.doubts * self.levels)

    @cached_property
    def used(self) -> np.ndarray:
        """The complex numbers that each line takes from the residual."""
        sharpness = self.measured[:, :, 2] * np.array([line.variance for line in self.lines]).reshape(
            self.measured.shape[:2]
        )
        places = (sharpness / (1 + sharpness)).sum(axis=1) / 2
        return self.amplitudes.shape[1] * self.by_line(1 - self.ridges * self.doubts) + places


def _alone(frame: FrameValues, level: Level) -> Joint:
    none, terms = np.zeros(0), len(frame.rows.bins)
    places, amplitudes = np.zeros((0, terms)), frame.values[:0]
    measured, owners = np.zeros((0, terms, MEASURES)), np.zeros(0, np.intp)
    return Joint(frame, level, [], measured, owners, places, amplitudes, none, none, none, frame.target)


@kernel
def _determinant(
    gram: np.ndarray, root: np.ndarray, columns: np.ndarray, ridges: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal of rootᴴ root, and the slope by each unknown of what integrating the amplitudes out leaves.

    A decay also changes its atom's size. That must not move it, since the expected power may be wrong.
    """
    count, (size, snapshots) = len(ridges), columns.shape
    terms, copies = len(gram) // size - 1, size // count
    doubts, slopes, inverse = np.empty(count), np.zeros((count, terms, 2)), np.empty(size, np.complex128)
    for atom in range(count):
        for other in range(size):
            inverse[other] = 0
            for k in range(max(atom, other), size):
                inverse[other] += root[k, atom].conjugate() * root[k, other]
        doubts[atom], noise = inverse[atom].real, levels[atom] * copies * snapshots
        by_size = noise * (1 - ridges[atom] * doubts[atom])
        for amplitude in columns[atom]:
            by_size -= copies * ridges[atom] * (amplitude.real**2 + amplitude.imag**2)
        for term in range(terms):
            derivative, slope = (1 + term) * size + atom, 0j
            for other in range(size):
                slope += noise * inverse[other] * gram[other, derivative]
            shift = gram[atom, derivative].imag / (gram[atom, atom].real + ridges[atom])
            slopes[atom, term, 0], slopes[atom, term, 1] = slope.real, by_size * shift - slope.imag
    return doubts, slopes.ravel()


@lru_cache(maxsize=64)
def _tied(multiples: tuple[tuple[float, ...], ...], bins: tuple[float, ...], decays: int) -> tuple[np.ndarray, ...]:
    """For lines with these multiples, and so many decays: each atom's line and multiple; the atoms' unknowns as
    `curvature` numbers them; and the derivatives of those by the lines' entries.
    """
    owners, factors = np.arange(len(multiples)).repeat([len(own) for own in multiples]), np.concatenate(multiples)
    atoms, width = np.arange(len(owners)), len(bins) + decays
    slopes = np.hstack([factors[:, None] / bins, np.ones((len(atoms), decays)) / bins[:decays]])
    ties = np.zeros((len(atoms), width, len(multiples), width))
    ties[atoms, :, owners] = slopes[:, None] * np.eye(width)
    unknowns = 2 * len(bins) * atoms[:, None] + np.append(2 * np.arange(len(bins)), 2 * np.arange(decays) + 1)
    return owners, factors, unknowns.ravel(), ties.reshape(unknowns.size, -1)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """NumPy's takes several times as long for a small one."""
    return np.asarray(lapack.dgetri(*lapack.dgetrf(matrix)[:2], overwrite_lu=True)[0])


class _Point(NamedTuple):
    """`entries` has a row per line: its place, and then any decays. The Hessian has the priors' `precisions` in it."""

    entries: np.ndarray
    linear: _Linear
    precisions: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


class _FramePosterior:
    """Of the lines' entries in one frame. It is counted in halves of the squared residual: `units` to a log-likelihood.

    Coloured noise is taken as white about each line, at the level that it has there.
    """

    def __init__(self, frame: FrameValues, lines: list[Line], level: Level) -> None:
        rows, axes = frame.rows, len(frame.rows.geometry.lengths)
        self.frame, self.terms = frame, len(rows.bins)
        priors = np.array([(line.place, line.mean, line.variance) for line in lines])
        self.has_decays = any(line.decay for line in lines)
        if self.has_decays:
            priors = np.concatenate([priors, [line.decay_or_zero(axes)[:3] for line in lines]], axis=2)
        self.start, self.means, variances = priors.transpose(1, 0, 2)
        self.is_free = variances > 0
        self.variances = np.where(self.is_free, variances, 1.0)
        families = tuple(tuple(line.multiples.tolist()) for line in lines)
        owners, multiples, self._unknowns, ties = _tied(families, tuple(rows.bins), variances.shape[1] - self.terms)
        self.owners, self.multiples, self._ties = owners, multiples[:, None], ties * self.is_free.ravel()
        self.powers = np.concatenate([line.powers for line in lines])
        self.levels = level.at(self.places(self.start) / rows.bins)
        self.ridges = self._ridges()
        self.masks = None
        if any(line.gate is not None for line in lines):
            self.masks = np.array([line.is_on(rows.times) for line in lines])[owners]
        # Each line's noise and multiple, as the atoms that decide its place have them.
        says = multiples**2 * self.powers + TINY
        total = np.bincount(owners, says)
        self.units = (np.bincount(owners, says * self.levels) / total * (1 + rows.geometry.real) / 2)[:, None]
        self.longest = np.full(self.start.shape, _LONGEST)
        self.longest[:, : self.terms] *= (total / np.bincount(owners, says * multiples))[:, None]
        if rows.hop is not None:
            self.longest[:, 1] *= _SWEEP_STEP * rows.hop / rows.bins[0]

    def _ridges(self) -> np.ndarray:
        count = self.frame.rows.count
        return np.minimum(np.maximum(self.levels / (self.powers + TINY), count / _CONDITION), count * _CONDITION)

    def places(self, entries: np.ndarray) -> np.ndarray:
        """Of the atoms."""
        return self.multiples * entries[self.owners, : self.terms]

    def decays(self, entries: np.ndarray) -> np.ndarray | None:
        return entries[self.owners, self.terms :] if self.has_decays else None

    def bounds(self, entries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On a step from there."""
        lowest, highest, rows = -self.longest, self.longest, self.frame.rows
        if self.has_decays:
            least, most = rows.request.decays[:, None] / rows.decay_unit - entries[:, self.terms :]
            lowest, highest = lowest.copy(), highest.copy()
            lowest[:, self.terms :] = np.clip(least, -_LONGEST, 0)
            highest[:, self.terms :] = np.clip(most, 0, _LONGEST)
        return lowest.ravel(), highest.ravel()

    def _linear(self, entries: np.ndarray) -> _Linear:
        """The gradient and Hessian are by the atoms' unknowns, with the priors on the amplitudes."""
        frame, rows, count, terms = self.frame, self.frame.rows, len(self.owners), self.terms
        real, fixed = rows.geometry.real, rows.basis.shape[1]
        atoms = rows.atoms(self.places(entries), self.decays(entries), self.masks)
        gram, products = atoms.gram(None, True), atoms.correlate(frame.vectors, True)
        if fixed:
            gram = gram - products[:, :fixed] @ products[:, :fixed].conj().T
        gram, pulls, size = np.ascontiguousarray(gram), np.ascontiguousarray(products[:, fixed:]), count * (1 + real)
        columns, factor = np.zeros((size, pulls.shape[1]), complex), np.empty((size, size), complex)
        eliminate(gram, pulls, np.concatenate([self.ridges] * (1 + real)), 1.0, real, columns, factor)
        gradient, hessian, _ = curvature(gram, pulls, factor, columns, count, terms, self._unknowns)
        root = lapack.ztrtri(factor, lower=True)[0]
        doubts, slopes = _determinant(gram, root, columns, self.ridges, self.levels)
        return _Linear(atoms, columns, doubts, gradient + slopes[self._unknowns], hessian)

    def at(self, entries: np.ndarray) -> _Point:
        linear, offsets = self._linear(entries), entries - self.means
        precisions = (_TAILS + 1) / (_TAILS * self.variances + offsets**2)
        hessian, weights = self._ties.T @ linear.hessian @ self._ties, (self.units * precisions).ravel()
        hessian.ravel()[:: len(hessian) + 1] += weights + _JITTER * hessian.diagonal()
        gradient = linear.gradient @ self._ties + weights * offsets.ravel()
        return _Point(entries, linear, precisions, gradient, hessian)

    def attempt(self, point: _Point, step: np.ndarray) -> tuple[_Point, float]:
        """The gain is by the trapezoidal rule, since a sum of squares of strong lines has too few digits for it."""
        ahead = self.at(point.entries + step.reshape(point.entries.shape))
        return ahead, -float(step @ (point.gradient + ahead.gradient)) / 2

    def follow_surges(self, point: _Point) -> bool:
        """Raise the power of each atom that is much stronger than expected. Returns whether any is."""
        amplitudes = point.linear.columns[: len(self.owners)]
        squares = mean_power(amplitudes)
        surged = squares > _SURGE * self.powers
        if not surged.any():
            return False
        self.powers = np.where(surged, squares * (1 + self.ridges / self.frame.rows.count) ** 2, self.powers)
        self.ridges = self._ridges()
        return True


def _measured(posterior: _FramePosterior, point: _Point, step: np.ndarray, doubts: np.ndarray) -> np.ndarray:
    """What the frame alone says of each entry: the posterior, with the other lines' doubts in it, less the prior."""
    precisions, units, longest = point.precisions, posterior.units, posterior.longest
    sharpness = np.maximum(1 / doubts - precisions, 0)
    points = point.entries + np.minimum(np.maximum(step, -longest), longest)
    share = _SHARPEST / np.maximum(sharpness, _SHARPEST)
    # The parabola holds only nearby. Where it is flat, as between coincident lines, its slope must not carry far.
    steepest = np.minimum(sharpness * longest, _FARTHEST * np.sqrt(sharpness))
    slopes = np.minimum(np.maximum(precisions * (points - posterior.means), -steepest), steepest)
    if len(points) > 1:
        hessian = point.hessian - np.diag((1 - 1 / _LASTING) * (units * precisions).ravel())
        lasting = np.abs(_inverse(hessian).diagonal()).reshape(points.shape) * units
        share *= np.minimum(np.maximum(1 / lasting - precisions / _LASTING, 0) / (sharpness + TINY), 1)
    return np.array([points, share * slopes, share * sharpness]).transpose(1, 2, 0)[:, : posterior.terms]


def _settled(posterior: _FramePosterior) -> tuple[_Point, np.ndarray, np.ndarray]:
    """The top, by Gauss-Newton steps; the step that is left there; and the variance of each entry."""
    point, descent, units = posterior.at(posterior.start), Descent(*_DAMPING), posterior.units
    for left in reversed(range(_MOST_STEPS)):
        if left and posterior.follow_surges(point):
            point = posterior.at(point.entries)
        bounds, gradient, free = posterior.bounds(point.entries), point.gradient, np.arange(point.entries.size)
        if posterior.has_decays:  # no other entry can be pressed against a bound
            is_free = movable(gradient, *bounds)
            gradient, free = np.where(is_free, gradient, 0.0), free[is_free]
        covariance = _inverse(point.hessian)
        step = -(covariance @ gradient).reshape(point.entries.shape)
        if not left or np.abs(step / units).ravel() @ np.abs(gradient) < 2 * _SETTLED:
            break
        attempt = partial(posterior.attempt, point)
        ahead = descent.step(point.gradient, point.hessian, point.hessian.diagonal(), bounds, free, attempt, 0.0)
        if ahead is None:
            break
        point = ahead
    return point, step, np.abs(covariance.diagonal()).reshape(step.shape) * units


def fit_lines(frame: FrameValues, lines: list[Line], level: Level) -> Joint:
    if not lines:
        return _alone(frame, level)
    posterior = _FramePosterior(frame, lines, level)
    point, step, doubts = _settled(posterior)
    terms, linear, fitted = posterior.terms, point.linear, []
    for line, entries, own in zip(lines, point.entries, doubts, strict=True):
        decay = line.decay and Decay(entries[terms:], line.decay.mean, line.decay.variance, own[terms:])
        fitted.append(Line(entries[:terms], line.mean, line.variance, line.multiples, line.powers, decay, line.gate))
    return Joint(
        frame,
        level,
        fitted,
        _measured(posterior, point, step, doubts),
        posterior.owners,
        posterior.places(point.entries),
        linear.columns[: len(posterior.owners)],
        linear.doubts,
        posterior.levels,
        posterior.ridges,
        frame.target - frame.rows.beyond_baseline(linear.atoms.combine(linear.columns)),
        linear.atoms,
        posterior.decays(point.entries),
        posterior.masks,
    )
