"""The fewest lines in the prior that reproduce a signal at uneven places, where it has no Hankel matrix.

Atoms are merged pair by pair, and refitted to the signal at each number that is tried.
"""

import numpy as np

from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import wrap
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.spaces import SampleSpace
from mdfs_admm._engine.fit.refit import Fit, Fitter
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.subspace.fewest import are_resolved, refitted

# The numbers of lines that are tried.
_ORDERS = (1, 2, 3, 4, 5, 6, 8, 11, 16, 23, 32, 45, 64)
# The lines of ADMM's signal lie where its dual polynomial reaches 1; this leaves room for its inaccuracy.
_TOUCHING = 0.9
# The residual's highest peak is among this many of the grid's.
_CLIMBED = 4


class _Reducer:
    def __init__(self, problem: Problem, signal: np.ndarray, accuracy: float, clock: Clock) -> None:
        points = problem.sampling
        assert isinstance(points, Points)
        everywhere = Points(points.shape, points.uneven, points.places, np.arange(points.size))
        self._space = SampleSpace(Problem(signal, everywhere, problem.prior))
        self._fitter = Fitter(samples_of(self._space.problem), clock)
        self._clock, self._bins = clock, np.array(points.shape)
        self._allowed = (accuracy * self._space.problem.norm) ** 2
        # With as many unknowns as the places have numbers, any lines would fit.
        numbers = 2 * np.unique(points.places, axis=1).shape[1] * problem.snapshots
        self.most = min(_ORDERS[-1], max(1, (numbers - 1) // (len(points.shape) + 2 * problem.snapshots)))

    def refitted(self, frequencies: np.ndarray, boxes: np.ndarray) -> Fit:
        return refitted(self._fitter, frequencies, boxes, self._allowed)

    def fits(self, fit: Fit) -> bool:
        return fit.cost <= self._allowed

    def _merged(self, tones: Tones, order: int) -> Fit:
        """Join first the pair whose joining changes the signal least. A line that is far from all is dropped."""
        frequencies, boxes, weights = tones.frequencies.copy(), tones.boxes, tones.strengths + TINY
        while len(weights) > order:
            gaps = wrap(frequencies[:, None] - frequencies)
            apart = np.where(boxes[:, None] == boxes, np.minimum(((gaps * self._bins) ** 2).sum(axis=2), 1), 1)
            costs = apart * weights * (weights[:, None] / (weights[:, None] + weights))
            np.fill_diagonal(costs, np.inf)
            weak, strong = sorted(divmod(int(costs.argmin()), len(costs)), key=weights.__getitem__)
            if apart[weak, strong] < 1:
                weights[strong] += weights[weak]
                frequencies[strong] += gaps[weak, strong] * weights[weak] / weights[strong]
            frequencies, boxes, weights = (np.delete(part, weak, axis=0) for part in (frequencies, boxes, weights))
        return self.refitted(frequencies, boxes)

    def fewer(self, tones: Tones) -> Tones:
        """Climb to a number of lines that fits, and go down from it while one less fits too."""
        last = min(max(len(tones) - 1, 0), self.most)
        best = tones
        for order in sorted({min(order, last) for order in _ORDERS} - {0}):
            if self._clock.expired:
                return tones
            if self.fits(fit := self._merged(tones, order)):
                best = fit.tones
                break
        while best is not tones and len(best) > 1 and self.fits(fit := self._merged(best, len(best) - 1)):
            best = fit.tones
        return best

    def grown(self, fit: Fit) -> Fit:
        """Add lines at the peaks of the residual until the signal is reproduced."""
        while not self.fits(fit) and len(fit) < self.most and not self._clock.expired:
            peak = self._space.polynomial(self._fitter.residual(fit)).peaks(grid.WORKING, 0.0, _TOUCHING, _CLIMBED)[:1]
            if len(peak) == 0:
                break
            lines = fit.tones
            fit = self.refitted(np.vstack([lines.frequencies, peak.frequencies]), np.append(lines.boxes, peak.boxes))
        return fit


def from_atoms(atoms: Tones, signal: np.ndarray, problem: Problem, accuracy: float, clock: Clock) -> Tones:
    """Fewer lines than the `atoms` whose sum is `signal`, if some reproduce it within `accuracy`; else those."""
    if len(atoms) <= 1:
        return atoms
    if are_resolved(atoms, problem.shape) and atoms.strengths.min() > accuracy * np.linalg.norm(atoms.amplitudes):
        return atoms
    return _Reducer(problem, signal, accuracy, clock).fewer(atoms)


def from_dual(dual: np.ndarray, signal: np.ndarray, problem: Problem, accuracy: float, clock: Clock) -> Tones:
    """Lines from the peaks of ADMM's dual polynomial that reproduce `signal` within `accuracy`, or come nearest."""
    reducer = _Reducer(problem, signal, accuracy, clock)
    peaks = SampleSpace(problem).polynomial(dual).peaks(grid.WORKING, 0.0, _TOUCHING, 2 * problem.sampling.count)
    fit = reducer.grown(reducer.refitted(peaks.frequencies, peaks.boxes))
    return reducer.fewer(fit.tones) if reducer.fits(fit) else fit.tones
