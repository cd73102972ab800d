"""Least-squares lines by variable projection: Levenberg-Marquardt on their shapes, with all that is linear eliminated.

The method is Golub and Pereyra's, with Kaufman's Jacobian.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum.descent import Descent, movable
from mdfs_admm._core.spectrum.frames import Frame
from mdfs_admm._engine.fit.constraints import Constraints
from mdfs_admm._engine.fit.elimination import curvature, eliminate
from mdfs_admm._engine.geometry.base import Geometry
from mdfs_admm._engine.noise.model import WHITE, Noise

# Below this share of the energies that cancel in it, a cost has lost digits, and is taken from the residual itself.
_NEARLY_EXACT = 1e-6
# A weak, heavy-tailed prior on amplitudes: lines whose energies sum to x times their joint one pay a·log(1 + x/b).
AMPLITUDE_PRIOR = (4.0, 10.0)
# Atoms with this squared correlation, as at half a bin, can cancel each other.
_ALIKE = 0.4
# Ending a search takes about as long as so many fits.
_ENDING = 6
# The first and the least damping of a descent, and the share of a cost that is rounding.
_DAMPING, _ROUNDING = (1e-3, 1e-16), 1e-15
# A step changes a bend by at most so many cycles, beyond half of what it is.
_BEND = 0.1
# A descent ends after two steps that gain too little, or one that gains under this share of that.
_STALLED = 0.1


def cancellation_penalty(excess: float) -> float:
    return AMPLITUDE_PRIOR[0] * math.log1p(excess / AMPLITUDE_PRIOR[1])


@dataclass(frozen=True, eq=False)
class Fit:
    """`cost` is the residual's squared norm. `columns` has the amplitude of each atom, mirror images too.

    `gram` and `pulls` are the products of the atoms and their derivatives with each other and with the residual,
    beyond the baseline. `factor` is the Cholesky factor of the atoms' part, and `norms` their whole energies.
    """

    model: Model
    columns: np.ndarray
    cost: float
    gram: np.ndarray
    pulls: np.ndarray
    factor: np.ndarray
    norms: np.ndarray
    excess: float  # how much more energy the lines have singly than the data, as a multiple of the latter

    def __len__(self) -> int:
        return len(self.model)

    @property
    def amplitudes(self) -> np.ndarray:
        return self.columns[: len(self)]

    @cached_property
    def tones(self) -> Tones:
        return Tones(self.model.frequencies, self.model.boxes, self.amplitudes)

    @property
    def excesses(self) -> np.ndarray:
        """Each line's part in what cancels: among all lines, or among its neighbours if that is more."""
        gram = self.gram[: len(self), : len(self)]
        products = (gram * (self.amplitudes.conj() @ self.amplitudes.T)).real
        alike = np.abs(gram) ** 2 >= _ALIKE * np.outer(gram.diagonal(), gram.diagonal()).real
        singly, jointly = alike @ products.diagonal(), ((alike @ products) * alike).sum(axis=1)
        local = (singly / (np.abs(jointly) + TINY) - 1) / np.maximum(alike.sum(axis=1), 1)
        return np.asarray(np.maximum(local, self.excess / max(1, len(self))))

    def curvature(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Half the cost's gradient and Gauss-Newton Hessian in these entries of the model's values, and L⁻¹Bᴴ∂B."""
        return curvature(
            self.gram, self.pulls, self.factor, self.columns, len(self), self.model.values.shape[1], unknowns
        )


class Fitter:
    """Fits lines, each within its box, to a whitened `target` beside the orthonormal columns of `basis`.

    `decays` has the least and the greatest on each axis.
    """

    def __init__(
        self,
        geometry: Geometry,
        clock: Clock,
        decays: np.ndarray | None = None,
        noise: Noise = WHITE,
        target: np.ndarray | None = None,
        basis: np.ndarray | None = None,
    ) -> None:
        self.geometry, self.clock, self.noise, self.real = geometry, clock, noise, geometry.real
        self.problem, self.lengths = geometry.problem, geometry.lengths
        self.decays = np.zeros((2, len(self.lengths))) if decays is None else decays
        self.basis = np.zeros((geometry.count, 0)) if basis is None else basis
        # Twice, for an offset that dwarfs the lines.
        self.target = self.beyond_baseline(self.beyond_baseline(geometry.target if target is None else target))
        self.energy = float(np.vdot(self.target, self.target).real)

    @cached_property
    def _vectors(self) -> np.ndarray:
        return np.hstack([self.basis, self.target]) if self.basis.size else self.target

    def forget_rows(self) -> None:
        """Free all that is as long as the record. Only `bounds` works after this."""
        self.target = self._vectors = self.target[:0].copy()

    def beyond_baseline(self, rows: np.ndarray) -> np.ndarray:
        return rows - self.basis @ (rows.conj().T @ self.basis).conj().T if self.basis.size else rows

    def frame(self, model: Model, terms: int = 0) -> Frame:
        return self.geometry.frame(model, terms, self.noise.weights, self.noise.filters)

    def signal(self, model: Model, amplitudes: np.ndarray) -> np.ndarray:
        """The whitened sum of the lines."""
        if (frame := self.geometry.separable(model, self.noise.weights, self.noise.filters)) is None:
            return self.noise.whiten(self.geometry.signal(model, amplitudes))
        signal = frame.combine(amplitudes)
        return signal + signal.conj() if self.real else signal

    def correlate(self, model: Model, rows: np.ndarray) -> np.ndarray:
        """As `Geometry.correlate`, with whitened atoms."""
        if (frame := self.geometry.separable(model, self.noise.weights, self.noise.filters)) is None:
            return self.geometry.correlate(model, self.noise.adjoint(rows))
        return frame.correlate(rows, True).reshape(1 + model.dimensions, len(model), -1)

    def residual(self, fit: Fit) -> np.ndarray:
        return (
            self.target - self.beyond_baseline(self.frame(fit.model).combine(fit.columns)) if len(fit) else self.target
        )

    def bounds(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        """Of the model's values, were they free. Beside a bend in the envelope, a decay is no longer one."""
        axes, prior = model.dimensions, self.problem.prior
        lower, upper = np.full(model.values.shape, -np.inf), np.full(model.values.shape, np.inf)
        lower[:, :axes, 0], upper[:, :axes, 0] = prior.lower[model.boxes], prior.upper[model.boxes]
        lower[:, :axes, 1], upper[:, :axes, 1] = self.decays / (2 * math.pi)
        if model.inside < len(model):
            free = model.boxes == OUTSIDE
            lower[free, :axes, 0], upper[free, :axes, 0] = self.geometry.reach(model.frequencies[free])
        if not model.is_plain:
            is_bent = model.free[:, axes:, 1].any(axis=1)
            lower[is_bent, :axes, 1] = -upper[is_bent, :axes, 1]
        return lower, upper

    def at(self, model: Model, ridge: float = 0.0) -> Fit:
        """The best amplitudes for these lines. Each line's energy counts towards the cost by the factor `ridge`."""
        count, fixed = len(model) * (1 + self.real), self.basis.shape[1]
        columns = np.zeros((count, self.target.shape[1]), complex)
        if count == 0:
            return Fit(model, columns, self.energy, columns[:, :0], columns, columns[:, :0], np.zeros(0), 0.0)
        start, frame = self.clock.elapsed, self.frame(model, model.terms)
        gram, products = frame.gram(None, True), frame.correlate(self._vectors, True)
        norms, pulls = gram.diagonal().real[:count].copy(), np.ascontiguousarray(products[:, fixed:])
        if fixed:
            gram = gram - products[:, :fixed] @ products[:, :fixed].conj().T
        gram, factor = np.ascontiguousarray(gram), np.empty((count, count), complex)
        gain, singly = eliminate(gram, pulls, norms, ridge, self.real, columns, factor)
        cost = self.energy - gain
        if cost < _NEARLY_EXACT * (self.energy + singly):
            residual = self.target - self.beyond_baseline(frame.combine(columns))
            pulls = np.ascontiguousarray(frame.correlate(residual, True))
            gain, singly = eliminate(gram, pulls, norms, ridge, self.real, columns, factor)
            before = float(np.vdot(residual, residual).real)
            cost = max(before - gain, _NEARLY_EXACT * before)
        self.clock.reserve(_ENDING * (self.clock.elapsed - start))
        return Fit(model, columns, cost, gram, pulls, factor, norms, max(singly / (self.energy + TINY) - 1, 0.0))

    def _objective(self, numbers: float) -> tuple[Callable[[Fit], float], Callable[[Fit], float]]:
        """The cost with the prior on amplitudes, and the ridge that has the same slope."""
        weight, scale = 2 * AMPLITUDE_PRIOR[0] / numbers, AMPLITUDE_PRIOR[1]
        return (
            lambda fit: fit.cost * (1 + fit.excess / scale) ** weight,
            lambda fit: fit.cost * weight / (scale + fit.excess) / self.energy if fit.excess else 0.0,
        )

    def refine(
        self,
        fit: Fit,
        steps: int,
        enough: float,
        floor: float = 0.0,
        numbers: float = math.inf,
        ties: Constraints | None = None,
    ) -> Fit:
        """Descend until a step would gain less than the share `enough` of the cost, or the cost is below `floor`.

        If the cost stands for a finite count of real `numbers`, amplitudes that cancel are held back.
        """
        model = fit.model
        lower, upper = self.bounds(model)
        unknowns = np.flatnonzero(model.free & (lower < upper)) if ties is None else ties.entries
        lower, upper = lower.ravel()[unknowns], upper.ravel()[unknowns]
        descent, (objective, ridge) = Descent(*_DAMPING), self._objective(numbers)
        reach, slow = np.full(model.values.shape, _BEND), 0

        def attempt(step: np.ndarray) -> tuple[Fit, float]:
            values, change = fit.model.values.copy(), step if ties is None else ties.matrix @ step
            values.flat[unknowns] = np.minimum(np.maximum(here + change, lower), upper)
            trial = self.at(model.at(values), ridge(fit))
            return trial, (objective(fit) - objective(trial)) / 2

        for _ in range(steps if len(unknowns) else 0):
            if fit.cost <= floor or slow >= 2 or self.clock.expired:
                break
            gradient, hessian, _ = fit.curvature(unknowns)
            # No step moves a line by more than half its width: the linear model ends there.
            reach[:, : model.dimensions] = fit.model.widths(self.lengths)[:, :, None] / 2
            reach[:, model.dimensions :] = _BEND + np.abs(fit.model.values[:, model.dimensions :]) / 2
            here, longest = fit.model.values.ravel()[unknowns], reach.ravel()[unknowns]
            lowest, highest = np.maximum(lower - here, -longest), np.minimum(upper - here, longest)
            # Damping in proportion to the cost vanishes on exact data, and holds weak lines still on noisy data.
            metric = fit.cost / longest**2
            if ties is not None:
                (gradient, hessian), metric = ties.curvature(gradient, hessian), metric @ ties.matrix**2
                lowest, highest = ties.limits(lowest, highest)
            free = np.flatnonzero(movable(gradient, lowest, highest))
            if len(free) == 0:
                break
            better = descent.step(gradient, hessian, metric, (lowest, highest), free, attempt, _ROUNDING * fit.cost)
            if better is None:
                break
            gain = 1 - objective(better) / objective(fit)
            if gain < _STALLED * enough:
                return better
            fit, slow = better, 0 if gain > enough else slow + 1
        return fit
