"""Least-squares lines: Levenberg-Marquardt on the frequencies, with the amplitudes eliminated."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, lapack

from mdfs_admm._model.tones import Tones
from mdfs_admm._runtime.clock import Clock
from mdfs_admm._spectrum.descent import Descent, movable
from mdfs_admm._spectrum.frames import Frame
from mdfs_admm._spectrum.spaces import Space

# The box of a line that the prior does not bind.
OUTSIDE = -1
# Added to a Gram matrix, relative to its diagonal, so that coincident lines do not stop a factorisation.
_JITTER = 1e-15
# No step moves a line by more than this many bins: the linear model means nothing beyond.
_LONGEST_STEP = 0.5


@dataclass(frozen=True, eq=False)
class Fit:
    """`cost` is the squared norm of `residual` plus the ridge's term.

    `columns` has the amplitude of each atom of `frame`; for a real signal these are the lines, their mirror
    images and the offset.
    """

    tones: Tones
    columns: np.ndarray
    make_frame: Callable[[], Frame]
    factor: np.ndarray
    residual: np.ndarray
    cost: float

    def __len__(self) -> int:
        return len(self.tones)

    @property
    def frame(self) -> Frame:
        return self.make_frame()

    @functools.cached_property
    def inside(self) -> int:
        return int(np.count_nonzero(self.tones.boxes != OUTSIDE))

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.residual, self.residual).real)


def _cholesky(gram: np.ndarray, ridge: np.ndarray | float) -> np.ndarray:
    """The lower factor of gram + ridge·I, with as little more on the diagonal as it takes."""
    diagonal = gram.diagonal().real
    jitter = _JITTER * (diagonal + 1e-3 * diagonal.mean()) + 1e-300
    while True:
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] += ridge + jitter
        factor, info = lapack.zpotrf(shifted, lower=True)
        if info == 0:
            return factor
        if not np.isfinite(jitter).all():
            raise np.linalg.LinAlgError("the lines' Gram matrix is not finite")
        jitter = 100 * jitter


class Fitter:
    """Fits lines to a space's target, each within its box."""

    def __init__(self, space: Space, clock: Clock, *, real: bool = False) -> None:
        self.space, self.clock, self.real = space, clock, real
        self._ridges: np.ndarray | None = None
        prior, lengths = space.problem.prior, np.array(space.problem.shape)
        free = np.where(lengths > 1, np.inf, 0.0)
        self._lower = np.vstack([prior.lower, -free])
        self._upper = np.vstack([prior.upper, free])
        self._longest = _LONGEST_STEP / lengths

    def with_ridges(self, ridges: np.ndarray) -> "Fitter":
        """A fitter that adds ridge·‖c‖² to the cost for each of these lines."""
        fitter = copy.copy(self)
        fitter._ridges = (np.concatenate([ridges, ridges, [0]]) if self.real else ridges.copy())[:, None]
        return fitter

    def bounds(self, boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._lower[boxes], self._upper[boxes]

    def atoms(self, frequencies: np.ndarray) -> np.ndarray:
        """The frequencies of all the atoms that these lines stand for."""
        return np.vstack([frequencies, -frequencies, np.zeros((1, frequencies.shape[1]))]) if self.real else frequencies

    def at(self, frequencies: np.ndarray, boxes: np.ndarray) -> Fit:
        """The best amplitudes at these frequencies."""
        target = self.space.target
        frame = self.space.frame(self.atoms(frequencies), boxes)
        factor, columns = np.zeros((0, 0), complex), np.zeros((0, target.shape[1]), complex)
        if len(frequencies) or self.real:
            factor = _cholesky(frame.gram(None, False), 0.0 if self._ridges is None else self._ridges[:, 0])
            columns = lapack.zpotrs(factor, frame.correlate(target), lower=True)[0]
        if self.real:  # rounding breaks the symmetry where a line meets its mirror image, at 0 or ½
            own, mirrored, offset = np.split(columns, [len(frequencies), 2 * len(frequencies)])
            own = (own + mirrored.conj()) / 2
            columns = np.vstack([own, own.conj(), offset.real])
        residual = target - frame.combine(columns)
        cost = np.vdot(residual, residual).real
        if self._ridges is not None:
            cost += np.vdot(columns, self._ridges * columns).real
        return Fit(
            Tones(frequencies, boxes, columns[: len(frequencies)]),
            columns,
            lambda: frame,
            factor,
            residual,
            float(cost),
        )

    def light(self, fit: Fit) -> Fit:
        """The same fit, to be stored: its frame, which is large, is rebuilt when it is asked for."""
        return replace(
            fit,
            make_frame=functools.partial(self.space.frame, self.atoms(fit.tones.frequencies), fit.tones.boxes),
        )

    def normal_equations(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Half the cost's gradient and Gauss-Newton Hessian in the frequencies, axis by axis, and L⁻¹Bᴴ∂B."""
        count, columns = len(fit.columns), fit.columns
        frame = fit.frame
        gram, products = frame.gram(None, True), frame.correlate(fit.residual, True)
        if self._ridges is not None:
            products[:count] -= self._ridges * columns
        solved = blas.ztrsm(1.0, fit.factor, np.hstack([gram[:count, count:], products[:count]]), lower=True)
        reach = solved[:, : len(gram) - count]
        projected = np.hstack([gram[count:, count:], products[count:]]) - reach.conj().T @ solved
        amplitudes = np.concatenate([columns] * (len(gram) // count - 1))
        conjugate = amplitudes.conj()
        hessian = (projected[:, : len(amplitudes)] * (conjugate @ amplitudes.T)).real
        gradient = -(conjugate * projected[:, len(amplitudes) :]).real.sum(axis=1)
        if self.real:
            ties = self.ties(len(fit))
            return ties.T @ gradient, ties.T @ hessian @ ties, reach
        return gradient, np.ascontiguousarray(hessian), reach

    def ties(self, count: int) -> np.ndarray:
        """How the atoms' frequencies follow those of `count` lines."""
        lines = np.eye(count)
        block = np.vstack([lines, -lines, np.zeros((1, count))]) if self.real else lines
        return np.kron(np.eye(len(self._longest)), block)

    def refine(self, fit: Fit, steps: int, enough: float, floor: float = 0.0) -> Fit:
        """Descend until a step gains less than the share `enough` of the cost, or the cost is below `floor`."""
        if len(fit) == 0:
            return fit
        boxes = fit.tones.boxes
        lower, upper = self.bounds(boxes)
        descent = Descent(1e-3, 1e-16)
        slow = 0

        def attempt(step: np.ndarray) -> tuple[Fit, float]:
            moved = fit.tones.frequencies + step.reshape(-1, len(fit)).T
            trial = self.at(np.minimum(np.maximum(moved, lower), upper), boxes)
            return trial, (fit.cost - trial.cost) / 2

        for _ in range(steps):
            if fit.cost <= floor or slow >= 2 or self.clock.expired:
                break
            gradient, hessian, _ = self.normal_equations(fit)
            lowest = np.maximum(lower - fit.tones.frequencies, -self._longest).T.ravel()
            highest = np.minimum(upper - fit.tones.frequencies, self._longest).T.ravel()
            free = np.flatnonzero(movable(gradient, lowest, highest))
            if len(free) == 0:
                break
            # Damping in proportion to the cost vanishes on exact data, and holds weak lines still on noisy data.
            metric = np.repeat(fit.cost / self._longest**2, len(fit))
            better = descent.step(gradient, hessian, metric, (lowest, highest), free, attempt, 1e-15 * fit.cost)
            if better is None:
                break
            gain = (fit.cost - better.cost) / fit.cost
            slow = 0 if gain > enough else slow + 1 + (gain < enough / 100)
            fit = better
        return fit
