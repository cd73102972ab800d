"""One frame's lines, fitted together: predictions are priors on their places, and amplitudes are integrated out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from mdfs_admm._fit.elimination import curvature, eliminate
from mdfs_admm._spectrum.frames import Frame
from mdfs_admm._tracking.frames import Observed
from mdfs_admm._tracking.level import Level

# A prediction is Student's with this many degrees of freedom, so that it gives way to a line that turns sharply.
_TAILS = 6.0
# The fit ends when a step would gain less log-likelihood than this, or after this many. None moves by more bins.
_SETTLED, _MOST_STEPS, _LONGEST = 0.1, 16, 0.35
# An amplitude whose square is this many times its expected one has changed its power.
_SURGE = 10.0
# The top of a frame's likelihood is at most this many of its deviations from the fit.
_FARTHEST = 4.0
# A neighbour's error repeats in about this many frames, so it does not average out as the noise does.
_LASTING = 6.0
# The filters' sums lose their digits beyond this curvature, in bins⁻².
_SHARPEST = 1e10


@dataclass(frozen=True, eq=False)
class Line:
    """The fit starts at `place`. It is expected at `mean`, with a `variance` that is 0 for what is known.

    It has an atom at each of `multiples` times its place, whose amplitude has a mean square in `powers`.
    """

    place: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    multiples: np.ndarray
    powers: np.ndarray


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

    frame: Observed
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

    @cached_property
    def squares(self) -> np.ndarray:
        """Of each atom's amplitude, averaged over the snapshots."""
        return (self.amplitudes.real**2 + self.amplitudes.imag**2).sum(axis=1) / self.amplitudes.shape[1]

    @cached_property
    def frequencies(self) -> np.ndarray:
        """Of the atoms, in cycles a sample."""
        lengths = self.frame.rows.geometry.lengths
        return self.places[:, : len(lengths)] / lengths

    @cached_property
    def energy(self) -> float:
        """That of the residual: its variance, times the complex numbers that it is worth."""
        return float(np.vdot(self.residual, self.residual).real) / (1 + self.frame.rows.geometry.real)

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


def _linear(frame: Observed, places: np.ndarray, ridges: np.ndarray, levels: np.ndarray) -> _Linear:
    """The gradient and Hessian are half those of the squared residual, with the priors on the amplitudes."""
    rows, (count, terms) = frame.rows, places.shape
    real, fixed, atoms = rows.geometry.real, rows.basis.shape[1], rows.atoms(places)
    gram, products = atoms.gram(None, True), atoms.correlate(frame.vectors, True)
    if fixed:
        gram = gram - products[:, :fixed] @ products[:, :fixed].conj().T
    gram, pulls, size = np.ascontiguousarray(gram), np.ascontiguousarray(products[:, fixed:]), count * (1 + real)
    columns, factor = np.zeros((size, pulls.shape[1]), complex), np.empty((size, size), complex)
    eliminate(gram, pulls, np.concatenate([ridges] * (1 + real)), 1.0, real, columns, factor)
    gradient, hessian, _ = curvature(gram, pulls, factor, columns, count, terms, np.arange(0, 2 * count * terms, 2))
    root = lapack.ztrtri(factor, lower=True)[0]
    inverse = root[:, :count].conj().T @ root
    # The determinant that integrating the amplitudes out leaves.
    slopes = np.einsum("ak,kta->at", inverse, gram[:size, size:].reshape(size, terms, size)[:, :, :count]).real
    gradient += (slopes * (levels * (1 + real) * pulls.shape[1])[:, None]).ravel()
    return _Linear(atoms, columns, inverse.diagonal().real, gradient, hessian)


def _alone(frame: Observed, level: Level) -> Joint:
    none, terms = np.zeros(0), len(frame.rows.bins)
    places, amplitudes = np.zeros((0, terms)), frame.values[:0]
    measured, owners = np.zeros((0, terms, 3)), np.zeros(0, np.intp)
    return Joint(frame, level, [], measured, owners, places, amplitudes, none, none, none, frame.target)


def fit_lines(frame: Observed, lines: list[Line], level: Level) -> Joint:
    """By Gauss-Newton steps. Coloured noise is taken as white about each line, at the level that it has there."""
    if not lines:
        return _alone(frame, level)
    rows, terms = frame.rows, len(frame.rows.bins)
    places, means, variances = np.array([(line.place, line.mean, line.variance) for line in lines]).transpose(1, 0, 2)
    multiples, powers = np.concatenate([(line.multiples, line.powers) for line in lines], axis=1)
    owners = np.arange(len(lines)).repeat([len(line.multiples) for line in lines])
    levels = level.at(multiples[:, None] * places[owners] / rows.bins)
    ties = np.zeros((len(owners), terms, len(lines), terms))
    ties[np.arange(len(owners)), :, owners] = multiples[:, None, None] * np.diag(1 / rows.bins)
    ties = ties.reshape(-1, places.size) * (variances.ravel() > 0)
    # Each line's noise and multiple, as the atoms that decide its place have them. `units` is per log-likelihood.
    says = multiples**2 * powers + 1e-300
    total = np.bincount(owners, says)
    units = (np.bincount(owners, says * levels) / total * (1 + rows.geometry.real) / 2)[:, None]
    longest = (_LONGEST * total / np.bincount(owners, says * multiples))[:, None]
    if rows.hop is not None:
        longest = longest * [1, 4 * rows.hop / rows.bins[0]]
    variances, last, pace = np.where(variances > 0, variances, 1.0), np.zeros(places.shape), np.ones((len(lines), 1))

    for left in reversed(range(_MOST_STEPS)):
        ridges = np.clip(levels / (powers + 1e-300), 1e-12 * rows.count, 1e12 * rows.count)
        linear = _linear(frame, multiples[:, None] * places[owners], ridges, levels)
        offsets = places - means
        precisions = (_TAILS + 1) / (_TAILS * variances + offsets**2)
        hessian = ties.T @ linear.hessian @ ties
        hessian.flat[:: len(hessian) + 1] += (units * precisions).ravel() + 1e-12 * hessian.diagonal()
        gradient = linear.gradient @ ties + (units * precisions * offsets).ravel()
        covariance = np.linalg.inv(hessian)
        step = -(covariance @ gradient).reshape(places.shape)
        squares = (np.abs(linear.columns[: len(owners)]) ** 2).sum(axis=1) / linear.columns.shape[1]
        surged = squares > _SURGE * powers
        if not left or (not surged.any() and np.abs(step * gradient.reshape(step.shape) / units).sum() < 2 * _SETTLED):
            break
        powers = np.where(surged, squares * (1 + ridges / rows.count) ** 2, powers)
        pace = (
            np.where((step * last).sum(axis=1, keepdims=True) < -0.5 * (last**2).sum(axis=1, keepdims=True), 0.6, 1)
            * pace
        )
        last = step * pace / max(1.0, np.abs(step / longest).max() ** 0.5)
        last = np.clip(last, -longest, longest)
        places = places + last

    # What the frame alone says of each entry: the posterior, with the other lines' doubts in it, less the prior.
    sharpness = np.maximum(1 / (np.abs(covariance.diagonal()).reshape(places.shape) * units) - precisions, 0)
    points = places + np.clip(step, -longest, longest)
    share = _SHARPEST / np.maximum(sharpness, _SHARPEST)
    # The parabola holds only nearby. Where it is flat, as between coincident lines, its slope must not carry far.
    steepest = np.minimum(sharpness * longest, _FARTHEST * np.sqrt(sharpness))
    slopes = np.clip(precisions * (points - means), -steepest, steepest)
    if len(lines) > 1:
        hessian.flat[:: len(hessian) + 1] -= (1 - 1 / _LASTING) * (units * precisions).ravel()
        doubts = np.abs(np.linalg.inv(hessian).diagonal()).reshape(places.shape) * units
        share *= np.clip((1 / doubts - precisions / _LASTING) / (sharpness + 1e-300), 0, 1)
    measured = np.stack([points, share * slopes, share * sharpness], axis=2)
    residual = frame.target - rows.beyond_baseline(linear.atoms.combine(linear.columns))
    fitted = [replace(line, place=place) for line, place in zip(lines, places, strict=True)]
    own = multiples[:, None] * places[owners]
    return Joint(
        frame,
        level,
        fitted,
        measured,
        owners,
        own,
        linear.columns[: len(owners)],
        linear.doubts,
        levels,
        ridges,
        residual,
    )
