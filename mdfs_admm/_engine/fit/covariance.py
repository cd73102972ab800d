"""Uncorrelated sources, fitted to the snapshots' covariance R by Fisher scoring.

The model is C = Σ p·a aᴴ + noise, or its real part for a real signal, and the cost is the negative log-likelihood of
Gaussian snapshots: log det C + tr(C⁻¹R) for each complex one. Every derivative of C but the white noise's has the
form u vᴴ + v uᴴ, so the Fisher information needs only the products of such vectors.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.linalg import lapack
from scipy.special import erfcx

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum.descent import Descent, movable
from mdfs_admm._engine.noise.variances import real_entries

# White noise of this variance, beside the data's one, is added to both R and C: doubles resolve no less in them.
LEAST_NOISE = 1e-11
# No step moves a source by more than this many bins: the linear model ends there.
LONGEST_STEP = 0.4
# A refit ends once a step gains less log-likelihood than this, which is a twentieth of a standard error's move.
_SETTLED, _MOST_STEPS = 1e-3, 200
# The first damping, and the least.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-10
# A variance that is more than a tenth of its error loses at most this share in a step, lest a true source be lost.
_HELD, _MOST_FALL = 1e-2, 0.9
# A new source counts as at least this much unlike those that there are, so that its gain stays finite beside them.
LEAST_NOVELTY = 1e-4
# Less information than this is none; and so is less than that share of the usual, in a combination of unknowns.
NO_INFORMATION, _UNSEEN = 1e-30, 1e-13
# A factorisation adds this share to each diagonal entry, with that share of their mean; after a failure, far more.
_JITTER, _OF_MEAN, _MORE_JITTER = 1e-15, 1e-3, 100
# Finite differences step by this share of a standard error, or of a bin.
_DIFFERENCE = 1e-3
# So many standard errors from zero, the bound of a variance no longer moves its mean.
_FAR_FROM_ZERO = 30
# Spacings are rounded to this many steps of the aperture: a prime, so that no regular array's lie on a tie.
_SPACING_STEPS = 999_983.0


def _cholesky(gram: np.ndarray) -> np.ndarray:
    """The lower factor of gram, with as little more on the diagonal as it takes."""
    diagonal = np.abs(gram.diagonal())
    jitter = _JITTER * (diagonal + _OF_MEAN * diagonal.sum() / len(diagonal)) + TINY
    while True:
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += jitter
        factor, info = lapack.zpotrf(shifted, lower=True)
        if info == 0:
            return factor
        if not np.isfinite(jitter).all():
            raise np.linalg.LinAlgError("the lines' Gram matrix is not finite")
        jitter = _MORE_JITTER * jitter


def steering(problem: Problem, frequencies: np.ndarray, *, slopes: bool = False) -> np.ndarray:
    """Φ·a(f), with phase 0 at the origin, and then its derivative on each axis: shape (1 or d + 1, k, sensors)."""
    sampling = problem.sampling
    if isinstance(sampling, Matrix):
        turns = [2j * np.pi * np.arange(n) for n in sampling.shape]
        tables = [np.exp(np.outer(own, turn)) for own, turn in zip(frequencies.T, turns, strict=True)]
        return np.array(
            [
                sampling.products([table * turns[i] if i == axis else table for i, table in enumerate(tables)])
                for axis in range(-1, len(tables) if slopes else 0)
            ]
        )
    phases = 2j * np.pi * np.array(sampling.coordinates)
    atoms = np.exp(frequencies @ phases)[None] * (1.0 if sampling.weights is None else sampling.weights)
    return np.concatenate([atoms, atoms * phases[:, None]]) if slopes else atoms


@dataclass(frozen=True, eq=False)
class Sources:
    """A row per source. `excess` is each sensor's noise above `white`, and `offset` a real signal's mean square one."""

    frequencies: np.ndarray
    boxes: np.ndarray
    powers: np.ndarray
    excess: np.ndarray
    offset: float
    white: float

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, rows: np.ndarray) -> "Sources":
        return replace(self, frequencies=self.frequencies[rows], boxes=self.boxes[rows], powers=self.powers[rows])

    def added(self, frequency: np.ndarray, box: int, power: float) -> "Sources":
        return replace(
            self,
            frequencies=np.vstack([self.frequencies, frequency]),
            boxes=np.append(self.boxes, box),
            powers=np.append(self.powers, power),
        )

    def moved(self, row: int, frequency: np.ndarray, box: int) -> "Sources":
        return self[np.arange(len(self)) != row].added(frequency, box, self.powers[row])

    @property
    def inside(self) -> int:
        return int(np.count_nonzero(self.boxes != OUTSIDE))

    @cached_property
    def noisy(self) -> np.ndarray:
        return np.flatnonzero(self.excess)

    @property
    def unknowns(self) -> np.ndarray:
        """Frequencies axis by axis, powers, the noisy sensors' excess, the offset, and the white noise."""
        parts = self.frequencies.T.ravel(), self.powers, self.excess[self.noisy], (self.offset, self.white)
        return np.concatenate(parts)

    def at(self, unknowns: np.ndarray) -> "Sources":
        first = self.frequencies.size
        variances, excess = np.maximum(unknowns[first:], 0), np.zeros(len(self.excess))
        excess[self.noisy] = variances[len(self) : -2]
        frequencies = unknowns[:first].reshape(self.frequencies.shape[::-1]).T
        return Sources(frequencies, self.boxes, variances[: len(self)], excess, *variances[-2:])


@dataclass(frozen=True, eq=False)
class Moments:
    """`square` is R, of this many snapshots. Each sensor has the variance `stated`, and white noise unless `is_known`.

    Sources outside the prior stay within `reach`, which has a row of lower and one of upper bounds.
    """

    problem: Problem
    real: bool
    square: np.ndarray
    snapshots: int
    stated: np.ndarray
    is_known: bool
    reach: np.ndarray

    @property
    def weight(self) -> float:
        """A real snapshot holds half as much as a complex one."""
        return self.snapshots / (1 + self.real)

    @property
    def numbers(self) -> int:
        """The real ones in R."""
        return int(real_entries(len(self.square), self.real))

    @cached_property
    def level(self) -> np.ndarray:
        """What the sensors show of a real signal's offset."""
        if not self.real:
            return np.zeros((1, len(self.square)), complex)
        return steering(self.problem, np.zeros((1, len(self.problem.shape))))[0]

    def bounds(self, sources: Sources) -> tuple[np.ndarray, np.ndarray]:
        prior, outside = self.problem.prior, (sources.boxes == OUTSIDE)[:, None]
        lower = np.where(outside, self.reach[0], prior.lower[sources.boxes]).T.ravel()
        upper = np.where(outside, self.reach[1], prior.upper[sources.boxes]).T.ravel()
        limits = [np.inf] * (len(sources) + len(sources.noisy))
        limits += [np.inf if self.real else 0.0, 0.0 if self.is_known else np.inf]
        return np.concatenate([lower, np.zeros(len(limits))]), np.concatenate([upper, limits])


class Match:
    """A covariance C beside R. `whitener` turns C into the identity, and R into that plus `surplus`."""

    def __init__(self, moments: Moments, covariance: np.ndarray) -> None:
        factor = _cholesky(covariance.real + 0j if moments.real else covariance)
        self.moments, self.whitener = moments, lapack.ztrtri(factor, lower=True)[0]
        self.surplus = self.whitener @ moments.square @ self.whitener.conj().T - np.eye(len(factor))
        self.cost = moments.weight * float(2 * np.log(factor.diagonal().real).sum() + self.surplus.trace().real)

    @cached_property
    def misfit(self) -> float:
        """About χ² where the model holds, with a freedom for each number in R that was not fitted."""
        return self.moments.weight * float(np.vdot(self.surplus, self.surplus).real)


class Expansion(NamedTuple):
    """Whitened: the terms whose powers are always free, the white noise last; and R less the noise that is held."""

    terms: np.ndarray
    target: np.ndarray
    weight: float
    real: bool


class Fitted(ABC):
    """Sources beside a covariance of this many `sensors` and real `numbers`: all that a refit or a search needs.

    `cost` is the negative log-likelihood, and `whitener` turns the model's covariance into the identity.
    """

    sources: Any
    cost: float
    whitener: np.ndarray
    sensors: int
    numbers: int

    def __len__(self) -> int:
        return len(self.sources)

    @abstractmethod
    def at(self, sources: Any) -> Self:
        """Other sources, beside the same data."""

    @abstractmethod
    def after(self, change: np.ndarray) -> Self:
        """With the unknowns changed by this much."""

    @abstractmethod
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest change of each unknown in one step."""

    @cached_property
    @abstractmethod
    def gradient(self) -> np.ndarray: ...

    @cached_property
    @abstractmethod
    def information(self) -> np.ndarray: ...

    @cached_property
    @abstractmethod
    def misfit(self) -> float:
        """About χ² where the model holds."""

    @property
    @abstractmethod
    def freedom(self) -> float:
        """That of the misfit: the numbers that were not fitted."""

    @abstractmethod
    def prospects(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a new source with each of these atoms: what it should gain, and a power to start from."""

    @abstractmethod
    def expansion(self) -> Expansion: ...


def covariance_root(information: np.ndarray, free: np.ndarray) -> np.ndarray:
    """S with S Sᵀ the covariance of the `free` unknowns. What the data do not see gets a huge, finite variance."""
    own = information[np.ix_(free, free)]
    scales = np.sqrt(np.abs(own.diagonal()) + NO_INFORMATION)
    values, vectors = np.linalg.eigh(own / np.outer(scales, scales))
    root = np.zeros((len(information), len(free)))
    root[free] = vectors / scales[:, None] / np.sqrt(np.maximum(values, _UNSEEN))
    return root


class SourceFit(Match, Fitted):
    def __init__(self, moments: Moments, sources: Sources) -> None:
        self.sources, self.jets = sources, steering(moments.problem, sources.frequencies, slopes=True)
        self.variances = moments.stated + sources.excess + sources.white + LEAST_NOISE
        covariance = (self.jets[0].T * sources.powers) @ self.jets[0].conj() + np.diag(self.variances)
        super().__init__(moments, covariance + sources.offset * moments.level.T * moments.level)
        self.sensors, self.numbers = len(self.variances), moments.numbers

    def at(self, sources: Sources) -> Self:
        return type(self)(self.moments, sources)

    def after(self, change: np.ndarray) -> Self:
        """Sources that lose all their power are dropped."""
        moved = self.sources.at(self.sources.unknowns + change)
        return self.at(moved if moved.powers.all() else moved[moved.powers > 0])

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        unknowns, count = self.sources.unknowns, self.sources.frequencies.size
        lowest, highest = (bound - unknowns for bound in self.moments.bounds(self.sources))
        longest = np.repeat(LONGEST_STEP / np.array(self.moments.problem.shape), len(self))
        lowest[:count], highest[:count] = np.clip(lowest[:count], -longest, 0), np.clip(highest[:count], 0, longest)
        lowest[count:] *= np.where(unknowns[count:] ** 2 * self.information.diagonal()[count:] > _HELD, _MOST_FALL, 1.0)
        return lowest, highest

    def expansion(self) -> Expansion:
        """Stated noise and the noisy sensors are held. A real signal's offset is free."""
        moments, whitener = self.moments, self.whitener
        known = (whitener * (moments.stated + self.sources.excess)) @ whitener.conj().T
        level = moments.level @ whitener.T
        terms = np.array([level.T * level.conj(), self._white])
        return Expansion(terms, self.surplus + np.eye(len(known)) - known, moments.weight, moments.real)

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The whitened u and v, a row for each unknown but the last."""
        atoms, sensors = self.jets[0], np.eye(len(self.whitener))[self.sources.noisy]
        steady = np.concatenate([atoms, sensors, self.moments.level])
        first = np.concatenate([*[atoms] * (len(self.jets) - 1), steady])
        second = np.concatenate([*(self.jets[1:] * self.sources.powers[:, None]), steady / 2])
        return first @ self.whitener.T, second @ self.whitener.T

    @cached_property
    def _white(self) -> np.ndarray:
        return self.whitener @ self.whitener.conj().T

    def _traces(self, matrix: np.ndarray) -> np.ndarray:
        """Of its product with each whitened derivative."""
        first, second = self._pairs
        return np.append(2 * ((second.conj() @ matrix) * first).sum(axis=1).real, np.vdot(self._white, matrix).real)

    @cached_property
    def gradient(self) -> np.ndarray:
        return -self.moments.weight * self._traces(self.surplus)

    @cached_property
    def information(self) -> np.ndarray:
        u, v = self._pairs
        traces = np.zeros((len(u) + 1, len(u) + 1))
        for x, y in [(u.conj(), v.conj()), (u, v)][: 1 + self.moments.real]:
            traces[:-1, :-1] += ((u @ y.T) * (v @ x.T).conj() + (u @ x.T) * (v @ y.T).conj()).real
        traces *= 2 / (1 + self.moments.real)
        traces[-1] = traces[:, -1] = self._traces(self._white)
        return self.moments.weight * traces

    @cached_property
    def free(self) -> np.ndarray:
        """The unknowns that their bounds do not fix."""
        lower, upper = self.moments.bounds(self.sources)
        return np.flatnonzero(lower < upper)

    @property
    def freedom(self) -> int:
        return self.numbers - len(self.free)

    @cached_property
    def root(self) -> np.ndarray:
        return covariance_root(self.information, self.free)

    @property
    def frequency_errors(self) -> np.ndarray:
        frequencies = self.sources.frequencies
        return np.linalg.norm(self.root[: frequencies.size], axis=1).reshape(frequencies.shape[::-1]).T

    @property
    def stakes(self) -> np.ndarray:
        """To second order, the cost of dropping each source, and then each noisy sensor's excess."""
        rows = slice(self.sources.frequencies.size, -2)
        return self.sources.unknowns[rows] ** 2 / (self.root[rows] ** 2).sum(axis=1) / 2

    def prospects(self, atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For a new source with each of these atoms: its gain to second order, and a power to start from.

        The gain allows for all other unknowns to follow. The power is the best one if none does.
        """
        (u, v), real, weight = self._pairs, self.moments.real, self.moments.weight
        atoms = atoms @ self.whitener.T
        own, shared = np.zeros(len(atoms)), np.zeros((len(atoms), len(u) + 1))
        for image in [atoms.conj(), atoms][: 1 + real]:
            own += np.abs((image * atoms).sum(axis=1)) ** 2 / (1 + real)
            shared[:, :-1] += ((image @ u.T) * (image @ v.T).conj()).real * (2 / (1 + real))
        shared[:, -1] = ((atoms.conj() @ self._white) * atoms).sum(axis=1).real
        pulls = np.maximum(((atoms.conj() @ self.surplus) * atoms).sum(axis=1).real, 0)
        own += NO_INFORMATION * own.max() + TINY
        novel = np.maximum(own - weight * ((shared @ self.root) ** 2).sum(axis=1), LEAST_NOVELTY * own)
        return weight * pulls**2 / novel / 2, pulls / own


Fit = TypeVar("Fit", bound=Fitted)


def refit(fit: Fit, clock: Clock, dispersion: float) -> Fit:
    """Gains count for less by `dispersion`."""
    descent, tolerance = Descent(_FIRST_DAMPING, _LEAST_DAMPING), _SETTLED * dispersion

    def attempt(change: np.ndarray) -> tuple[Fit, float]:
        trial = fit.after(change)
        return trial, fit.cost - trial.cost

    for _ in range(_MOST_STEPS):
        lowest, highest = fit.limits()
        free = np.flatnonzero(movable(fit.gradient, lowest, highest) & (lowest < highest))
        if clock.expired or len(free) == 0:
            break
        metric = fit.information.diagonal() + NO_INFORMATION
        better = descent.step(fit.gradient, fit.information, metric, (lowest, highest), free, attempt, tolerance / 10)
        if better is None:
            break
        fit, gain = better, fit.cost - better.cost
        if gain < tolerance:
            break
    return fit


def with_expected_noise(fit: SourceFit) -> SourceFit:
    """Beside many sources the best white noise is often none. Its mean over the values that it may have is not."""
    error = float(np.linalg.norm(fit.root[-1]))
    if fit.moments.stated.any() or error == 0:
        return fit
    white = fit.sources.white
    rise = error * math.sqrt(2 / math.pi) / erfcx(-min(white / error, _FAR_FROM_ZERO) / math.sqrt(2))
    return SourceFit(fit.moments, replace(fit.sources, white=min(white + rise, max(white, 1.0))))


class Amplitudes(NamedTuple):
    """A column per snapshot. A real source's amplitude is that of its cosine."""

    means: np.ndarray
    errors: np.ndarray
    offsets: np.ndarray


def _filters(fit: SourceFit, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From these sensors: the matrix that gives the expected amplitudes and then the offset, and their variances."""
    sources, moments = fit.sources, fit.moments
    links = np.vstack([sources.powers[:, None] * fit.jets[0].conj(), sources.offset * moments.level]) * rows
    # The inverse covariance of the other sensors is a Schur complement of the whole one.
    inverse, lost = fit.whitener.conj().T @ fit.whitener, ~rows
    inverse = inverse - inverse[:, lost] @ np.linalg.solve(inverse[np.ix_(lost, lost)], inverse[lost])
    filters = links @ inverse * rows
    explained = (filters * links.conj()).sum(axis=1).real[:-1]
    return filters, np.maximum((1 + moments.real) * sources.powers - explained, 0)


def amplitudes(fit: SourceFit, values: np.ndarray, kept: np.ndarray, widening: float) -> Amplitudes:
    """The expected amplitudes, given the `kept` entries of each snapshot.

    An error has a part that the snapshot leaves open, and one that follows the fit's own, times `widening`.
    """
    every = np.ones(len(values), bool)
    centre, drift = _filters(fit, every)[0][:-1], np.zeros(len(fit))
    for direction in fit.root.T:
        share = _DIFFERENCE / max(1.0, float(np.abs(direction).max()) * max(fit.moments.problem.shape))
        moved = SourceFit(fit.moments, fit.sources.at(fit.sources.unknowns + share * direction))
        slope = (_filters(moved, every)[0][:-1] - centre) / share
        drift += ((slope @ fit.moments.square) * slope.conj()).sum(axis=1).real
    drift = np.minimum(widening**2 * drift, 2 * (1 + fit.moments.real) * fit.sources.powers)
    means, errors = np.empty((len(fit) + 1, values.shape[1]), complex), np.empty((len(fit), values.shape[1]))
    whole = kept.all(axis=0)
    for rows, columns in [(every, whole), *((kept[:, column], [column]) for column in np.flatnonzero(~whole))]:
        filters, variances = _filters(fit, rows)
        means[:, columns], errors[:, columns] = filters @ values[:, columns], np.sqrt(variances + drift)[:, None]
    return Amplitudes(means[:-1], errors, means[-1].real)


def spacings(problem: Problem, real: bool) -> int:
    """How many real numbers of a covariance the sources can set: one for each signed distance between sensors."""
    sampling, count = problem.sampling, problem.sampling.count
    if isinstance(sampling, Matrix):
        signed = min(count**2, math.prod(2 * n - 1 for n in sampling.shape))
    else:
        places = np.array(sampling.coordinates).T / sampling.shape
        signed = len(
            np.unique(np.rint((places[:, None] - places).reshape(count**2, -1) * _SPACING_STEPS) + 0.0, axis=0)
        )
    return (signed + 1) // 2 if real else signed
