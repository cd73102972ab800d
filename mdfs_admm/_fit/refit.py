"""Least-squares lines: Levenberg-Marquardt on frequencies and decays, with all that is linear eliminated."""

import copy
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Record
from mdfs_admm._model.tones import Tones
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._spectrum.descent import Descent, movable
from mdfs_admm._spectrum.frames import Frame

# Added to a Gram matrix, relative to its diagonal, so that coincident lines do not stop a factorisation.
_JITTER = 1e-15
# No step moves a line by more than this many bins, or widths if it is broader: the linear model ends there.
_LONGEST_STEP = 0.5
# Below this share of the data's energy, the rounding in the normal equations shows, and is corrected once.
_NEARLY_EXACT = 1e-9
# From this many rows on, and above this share of the energy, a cost is a difference of two energies: that saves passes.
_MANY_ROWS, _INEXACT = 10_000, 1e-6
# One more step, the standard errors and the signal take about as long as this many fits.
_FITS_TO_END = 6


@dataclass(frozen=True, eq=False)
class Fit:
    """`cost` is the squared norm of `residual` plus the ridge's term.

    `columns` has the amplitude of each atom of `frame`: the lines, and for a real signal their mirror images.
    `factor` is that of their Gram matrix, and `overlap` their products with the fixed columns. On a large
    record the residual is made only when it is asked for, and `pulls` has the frame's products with the target.
    """

    model: Model
    columns: np.ndarray
    make_frame: Callable[[], Frame]
    factor: np.ndarray
    overlap: np.ndarray
    make_residual: Callable[[], np.ndarray]
    cost: float
    pulls: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.model)

    @property
    def frame(self) -> Frame:
        return self.make_frame()

    @functools.cached_property
    def residual(self) -> np.ndarray:
        return self.make_residual()

    @functools.cached_property
    def tones(self) -> Tones:
        return Tones(self.model.frequencies, self.model.boxes, self.columns[: len(self)])

    @property
    def inside(self) -> int:
        return self.model.inside


def cholesky(gram: np.ndarray, ridge: np.ndarray | float = 0.0) -> np.ndarray:
    """The lower factor of gram + ridge·I, with as little more on the diagonal as it takes."""
    diagonal = np.abs(gram.diagonal())
    jitter = _JITTER * (diagonal + 1e-3 * diagonal.sum() / len(diagonal)) + 1e-300
    while True:
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += ridge + jitter
        factor, info = lapack.zpotrf(shifted, lower=True)
        if info == 0:
            return factor
        if not np.isfinite(jitter).all():
            raise np.linalg.LinAlgError("the lines' Gram matrix is not finite")
        jitter = 100 * jitter


@functools.lru_cache(maxsize=32)
def ties(count: int, dimensions: int, real: bool, decays: bool) -> np.ndarray:
    """How the atoms' poles follow the unknowns: all frequencies, axis by axis, and then all decays."""
    lines, axes = np.eye(count), np.eye(dimensions)
    turning = np.kron(axes, np.vstack([lines, -lines]) if real else lines)
    return np.hstack([turning, np.abs(turning) * (0.5j / math.pi)]) if decays else turning.astype(complex)


class Fitter:
    """Fits lines to a record, each within its box. `decays` has the least and the greatest on each axis."""

    def __init__(self, record: Record, clock: Clock, decays: np.ndarray | None = None) -> None:
        self.record, self.clock, self.real = record, clock, record.real
        self.problem, self.lengths = record.problem, record.lengths
        self.decays = np.zeros((2, len(self.lengths))) if decays is None else decays
        self._ridges: np.ndarray | None = None
        self._targets: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self._energies: dict[int, float] = {}
        self._energy = record.energy

    def with_ridges(self, ridges: np.ndarray) -> "Fitter":
        """A fitter that adds ridge·‖c‖² to the cost for each of these lines."""
        fitter = copy.copy(self)
        fitter._ridges = np.tile(ridges, 1 + self.real)[:, None]
        return fitter

    def bounds(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Of the frequencies, and beside them of the decays."""
        lower, upper = self.problem.prior.lower[model.boxes], self.problem.prior.upper[model.boxes]
        if model.inside < len(model):
            free = model.boxes == OUTSIDE
            lower[free], upper[free] = self.record.reach(model.frequencies[free])
        least, most = (np.where(model.damped, ends, model.decays) for ends in self.decays)
        return np.hstack([lower, least]), np.hstack([upper, most])

    def _fixed(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """The fixed columns, and what they leave of the target."""
        if degree not in self._targets:
            basis, target = self.record.fixed(degree), self.record.target
            for _ in range(2 * (basis.shape[1] > 0)):  # twice, for an offset that dwarfs the lines
                target = target - basis @ (basis.conj().T @ target)
            self._targets[degree], self._energies[degree] = (basis, target), float(np.vdot(target, target).real)
        return self._targets[degree]

    def _solved(self, factor: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        amplitudes = lapack.zpotrs(factor, pulls, lower=True)[0]
        if not self.real:
            return amplitudes
        # Rounding breaks the symmetry where a line meets its mirror image, at 0 or ½.
        own = (amplitudes[: len(pulls) // 2] + amplitudes[len(pulls) // 2 :].conj()) / 2
        return np.concatenate([own, own.conj()])

    def _residual(self, model: Model, columns: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        basis, target = self._fixed(model.degree)
        residual = target - self.record.frame(model.poles).combine(columns)
        return residual + basis @ (overlap.conj().T @ columns) if basis.shape[1] else residual

    def at(self, model: Model) -> Fit:
        """The best amplitudes for these lines."""
        start = self.clock.elapsed
        fit = self._at(model)
        self.clock.reserve(_FITS_TO_END * (self.clock.elapsed - start))
        return fit

    def _at(self, model: Model) -> Fit:
        basis, residual = self._fixed(model.degree)
        frame, count = self.record.frame(model.poles), len(model) * (1 + self.real)
        factor, overlap = np.zeros((0, 0), complex), np.zeros((count, basis.shape[1]), complex)
        columns = np.zeros((count, residual.shape[1]), complex)
        if count:
            gram = frame.gram(None, False)
            if basis.shape[1]:
                overlap = frame.correlate(basis)
                gram = gram - overlap @ overlap.conj().T + np.diag(_JITTER * gram.diagonal())
            factor = cholesky(gram, 0.0 if self._ridges is None else self._ridges[:, 0])
        cost = self._energies[model.degree]
        if count and len(residual) >= _MANY_ROWS and self._ridges is None:
            pulls = frame.correlate(residual, True)
            amplitudes = self._solved(factor, pulls[:count])
            rest = float(cost - np.vdot(pulls[:count], amplitudes).real)
            if rest > _INEXACT * cost and np.vdot(amplitudes, amplitudes).real * len(residual) < rest / _INEXACT**1.5:
                make = functools.partial(self._residual, model, amplitudes, overlap)
                return Fit(model, amplitudes, lambda: frame, factor, overlap, make, rest, pulls)
        for _ in range(2 * (count > 0)):
            change = self._solved(factor, frame.correlate(residual))
            columns, residual = columns + change, residual - frame.combine(change)
            if basis.shape[1]:
                residual += basis @ (overlap.conj().T @ change)
            cost = np.vdot(residual, residual).real
            if cost > _NEARLY_EXACT * self._energy or self._ridges is not None:
                break
        if self._ridges is not None:
            cost += np.vdot(columns, self._ridges * columns).real
        return Fit(model, columns, lambda: frame, factor, overlap, lambda: residual, float(cost))

    def light(self, fit: Fit) -> Fit:
        """The same fit, to be stored: its frame, which is large, is rebuilt when it is asked for."""
        return replace(fit, make_frame=functools.partial(self.record.frame, fit.model.poles))

    def normal_equations(self, fit: Fit, decays: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Half the cost's gradient and Gauss-Newton Hessian in the unknowns of `ties`, and L⁻¹Bᴴ∂B."""
        count, columns = len(fit.columns), fit.columns
        frame, basis = fit.frame, self._fixed(fit.model.degree)[0]
        gram = frame.gram(None, True)
        if basis.shape[1]:
            overlap = frame.correlate(basis, True)
            gram = gram - overlap @ overlap.conj().T
        products = frame.correlate(fit.residual, True) if fit.pulls is None else fit.pulls - gram[:, :count] @ columns
        if self._ridges is not None:
            products[:count] -= self._ridges * columns
        solved = blas.ztrsm(1.0, fit.factor, np.hstack([gram[:count, count:], products[:count]]), lower=True)
        reach = solved[:, : len(gram) - count]
        projected = np.hstack([gram[count:, count:], products[count:]]) - reach.conj().T @ solved
        amplitudes = np.concatenate([columns] * len(self.lengths))
        conjugate = amplitudes.conj()
        hessian = projected[:, : len(amplitudes)] * (conjugate @ amplitudes.T)
        gradient = -(conjugate * projected[:, len(amplitudes) :]).sum(axis=1)
        if self.real or decays:
            tied = ties(len(fit), len(self.lengths), self.real, decays)
            gradient, hessian = tied.conj().T @ gradient, tied.conj().T @ hessian @ tied
        return np.ascontiguousarray(gradient.real), np.ascontiguousarray(hessian.real), reach

    def refine(self, fit: Fit, steps: int, enough: float, floor: float = 0.0) -> Fit:
        """Descend until a step gains less than the share `enough` of the cost, or the cost is below `floor`."""
        if len(fit) == 0:
            return fit
        dimensions, decays = len(self.lengths), fit.model.free_decays > 0
        width = dimensions * (1 + decays)
        lower, upper = (ends[:, :width] for ends in self.bounds(fit.model))
        descent = Descent(1e-3, 1e-16)
        slow = 0

        def attempt(step: np.ndarray) -> tuple[Fit, float]:
            moved, model = np.minimum(np.maximum(here + step.reshape(-1, len(fit)).T, lower), upper), fit.model
            rates = moved[:, dimensions:] if decays else model.decays
            trial = self.at(Model(moved[:, :dimensions], model.boxes, rates, model.damped, model.degree))
            return trial, (fit.cost - trial.cost) / 2

        for _ in range(steps):
            if fit.cost <= floor or slow >= 2 or self.clock.expired:
                break
            gradient, hessian, _ = self.normal_equations(fit, decays)
            here = fit.model.frequencies
            longest = _LONGEST_STEP * (1 / self.lengths + np.abs(fit.model.decays) / math.pi)
            if decays:
                here, longest = np.hstack([here, fit.model.decays]), np.hstack([longest, math.pi * longest])
            lowest, highest = np.maximum(lower - here, -longest).T.ravel(), np.minimum(upper - here, longest).T.ravel()
            free = np.flatnonzero(movable(gradient, lowest, highest))
            if len(free) == 0:
                break
            # Damping in proportion to the cost vanishes on exact data, and holds weak lines still on noisy data.
            metric = fit.cost / longest.T.ravel() ** 2
            better = descent.step(gradient, hessian, metric, (lowest, highest), free, attempt, 1e-15 * fit.cost)
            if better is None:
                break
            gain = (fit.cost - better.cost) / fit.cost
            slow = 0 if gain > enough else slow + 1 + (gain < enough / 100)
            fit = better
        return fit
