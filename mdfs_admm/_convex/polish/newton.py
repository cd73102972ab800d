"""Damped Newton steps on the weights and frequencies of a fixed set of atoms."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from mdfs_admm._convex.polish.derivatives import assemble, make_convex
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import bins_apart, wrap
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.spectrum.descent import Descent, movable
from mdfs_admm._core.spectrum.frames import Frame, hermitian_square
from mdfs_admm._core.spectrum.spaces import Space

# Atoms closer than this share of a resolution cell have met.
_MEETING = 1e-3
# Changes of F below this share of it are rounding, or more where the atoms' own phases are coarser.
_ROUNDING = 1e-14
# F is convex in the weights, so they need less damping than frequencies; with more, spare atoms linger.
_WEIGHT_DAMPING = 0.01
# From this many atoms on, a step costs more than seeding the new weights; from this many variables on, more than
# making the Hessian convex.
_MANY_ATOMS, _MANY_VARIABLES = 32, 100
# A smaller excess of |Q| over 1 takes Newton's method one step anyway.
_SEED_ABOVE = 0.1
# New atoms that overlap each other need less than they would alone.
_SEED_SHARES = 1.0, 0.25
# The share of a new atom that the others cannot explain is rounding below this.
_LEAST_NEW = 1e-6
# The first damping, and the least, which keeps a degenerate Hessian positive.
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-9


@dataclass(frozen=True, eq=False)
class Point:
    """Atoms with weights λ, and what follows from them: amplitudes c = λ Bᴴq, q = K⁻¹b and F."""

    tones: Tones
    weights: np.ndarray
    frame: Frame
    factor: np.ndarray
    dual: np.ndarray
    value: float


class Newton:
    """Minimises F for data `target` with diagonal softness Σ. K is inverted by Woodbury's identity."""

    def __init__(self, space: Space, least_weight: float) -> None:
        self.space = space
        self.steps = 0
        self._least_weight = least_weight
        self._descent = Descent(_FIRST_DAMPING, _LEAST_DAMPING)
        problem = space.problem
        self._rounding = max(_ROUNDING, problem.atom_rounding)
        # Resolution cells per unit of frequency: a narrow band is resolved more finely than 1/n.
        width = problem.prior.width
        self._cells = np.where(width > 0, np.maximum(np.array(problem.shape), 2 / np.maximum(width, TINY)), 1.0)

    def aim(self, target: np.ndarray, softness: np.ndarray) -> None:
        self._target, self._firmness = target, 1 / softness
        self._pull = target * self._firmness[:, None]

    def evaluate(self, frequencies: np.ndarray, boxes: np.ndarray, weights: np.ndarray) -> Point:
        return self._on_frame(self.space.frame(frequencies, boxes), frequencies, boxes, weights)

    def _on_frame(self, frame: Frame, frequencies: np.ndarray, boxes: np.ndarray, weights: np.ndarray) -> Point:
        roots = np.sqrt(weights)[:, None]
        factor, scaled = np.zeros((0, 0)), np.zeros((0, self._target.shape[1]), complex)
        if len(weights):
            inner = frame.gram(self._firmness, False)
            inner *= roots * roots.T
            inner.flat[:: len(weights) + 1] += 1
            right = roots * frame.correlate(self._pull)
            if np.iscomplexobj(inner):
                factor, scaled, info = lapack.zposv(inner, right, lower=True)
            else:
                factor, parts, info = lapack.dposv(inner, np.ascontiguousarray(right).view(float), lower=True)
                scaled = np.ascontiguousarray(parts).view(complex)
            if info:
                raise np.linalg.LinAlgError("the atoms' Gram matrix is not positive definite to working precision")
        amplitudes = roots * scaled
        residual = self._target - frame.combine(amplitudes)
        dual = residual * self._firmness[:, None]
        # In this form an error in the amplitudes enters F only to second order.
        value = (weights.sum() + np.vdot(scaled, scaled).real + np.vdot(residual, dual).real) / 2
        return Point(Tones(frequencies, boxes, amplitudes), weights, frame, factor, dual, value)

    def seeded(self, point: Point) -> Point:
        """Give each atom of weight zero the weight that is best for it alone, (|Q| − 1) / BᴴK⁻¹B, or a share of it.

        Newton's method would need many steps for that: F falls like 1/λ, so each adds only half to a weight.
        """
        tones, new = point.tones, point.weights == 0
        if len(tones) < _MANY_ATOMS:
            return point
        excess = np.linalg.norm(point.frame.correlate(point.dual)[new], axis=1) - 1
        if excess.max(initial=0) < _SEED_ABOVE:
            return point
        gram = point.frame.gram(self._firmness, False)[:, new]
        reach = solve_triangular(point.factor, np.sqrt(point.weights)[:, None] * gram, lower=True, check_finite=False)
        own, seeds = gram[new].diagonal().real, np.zeros(len(new))
        seeds[new] = np.maximum(excess, 0) / np.maximum(own - np.linalg.norm(reach, axis=0) ** 2, _LEAST_NEW * own)
        for share in _SEED_SHARES:
            trial = self._on_frame(point.frame, tones.frequencies, tones.boxes, point.weights + share * seeds)
            if trial.value < point.value:
                return trial
        return point

    def _derivatives(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        gram = point.frame.gram(self._firmness, True)
        rows = np.sqrt(point.weights)[:, None] * gram[: len(point.weights)]
        if np.iscomplexobj(gram):
            gram -= hermitian_square(blas.ztrsm(1.0, point.factor, rows, lower=True).T)
        else:
            reach = blas.dtrsm(1.0, point.factor, rows, lower=True)
            gram -= reach.T @ reach
        prior, frequencies, boxes = self.space.problem.prior, point.tones.frequencies, point.tones.boxes
        jets = self.space.polynomial(point.dual).jets(frequencies, boxes)
        gradient, hessian = assemble(gram, jets, point.weights)
        if len(gradient) >= _MANY_VARIABLES:
            slopes = gradient.reshape(-1, len(boxes))[1:].T
            free = movable(slopes, prior.lower[boxes] - frequencies, prior.upper[boxes] - frequencies)
            make_convex(hessian, jets, point.weights, self._cells[boxes], free)
        return gradient, hessian

    def step(self, point: Point, tolerance: float) -> Point | None:
        """A better point; None if this one is stationary within `tolerance`, or nothing better is found."""
        count = len(point.weights)
        if count == 0:
            return None
        prior, weights = self.space.problem.prior, point.weights
        frequencies, boxes = point.tones.frequencies, point.tones.boxes
        gradient, hessian = self._derivatives(point)
        lower, upper = prior.lower[boxes], prior.upper[boxes]
        lowest = np.concatenate([-weights, (lower - frequencies).T.ravel()])
        highest = np.concatenate([np.full(count, np.inf), (upper - frequencies).T.ravel()])
        # An atom without weight has no frequency to speak of: its metric is zero, and it waits a step.
        stiffness = (weights * self._cells[boxes].T ** 2).ravel()
        metric = np.concatenate(
            [np.full(count, _WEIGHT_DAMPING * count / max(weights.sum(), self._least_weight)), stiffness]
        )
        free = np.flatnonzero((metric > 0) & movable(gradient, lowest, highest))
        # How far |Q| is from 1 at each atom, and about how far below its peak.
        slopes, moving = np.abs(gradient[free]), free[free >= count]
        slopes[free >= count] = (gradient[moving] / weights[moving % count]) * (gradient[moving] / metric[moving])
        if slopes.max(initial=0) <= tolerance:
            return None

        def attempt(step: np.ndarray) -> tuple[Point, float]:
            change = step.reshape(-1, count)
            moved = np.minimum(np.maximum(frequencies + change[1:].T, lower), upper)
            alive = weights + change[0] > 0
            trial = self.evaluate(moved[alive], boxes[alive], (weights + change[0])[alive])
            return trial, point.value - trial.value

        self.steps += 1
        rounding = self._rounding * point.value
        return self._descent.step(gradient, hessian, metric, (lowest, highest), free, attempt, rounding)

    def distances(self, first: np.ndarray, boxes: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Between two sets of frequencies, in resolution cells of the first set's boxes."""
        return bins_apart(first, second, self._cells[boxes][:, None])

    def merged(self, point: Point) -> Point:
        """Join atoms that have met: each pair leaves a direction in which F is flat."""
        frequencies, boxes, weights = point.tones.frequencies, point.tones.boxes, point.weights
        first, second = np.nonzero(self.distances(frequencies, boxes, frequencies) < _MEETING)
        if len(first) == len(weights):
            return point
        frequencies, weights = frequencies.copy(), weights.copy()
        for a, b in zip(first, second, strict=True):
            if a != b and weights[a] >= weights[b] > 0:
                frequencies[a] += wrap(frequencies[b] - frequencies[a]) * weights[b] / (weights[a] + weights[b])
                weights[a], weights[b] = weights[a] + weights[b], 0
        prior, alive = self.space.problem.prior, weights > 0
        frequencies = np.clip(frequencies, prior.lower[boxes], prior.upper[boxes])
        joined = self.evaluate(frequencies[alive], boxes[alive], weights[alive])
        return joined if joined.value <= point.value * (1 + self._rounding) else point
