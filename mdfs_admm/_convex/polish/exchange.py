"""The polish: Newton's method, new atoms at the peaks of |Q|, and proximal steps on the multiplier."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._convex.polish.certificate import Certificate, certify
from mdfs_admm._convex.polish.multiplier import Multiplier
from mdfs_admm._convex.polish.newton import Newton, Point
from mdfs_admm._core.lift.whiten import allowed_misfit
from mdfs_admm._core.model.monitor import Monitor
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.tones import Tones
from mdfs_admm._core.runtime.clock import Overdue
from mdfs_admm._core.spectrum import grid
from mdfs_admm._core.spectrum.polynomial import Peaks
from mdfs_admm._core.spectrum.spaces import SampleSpace, Space

# Only peaks with this share of the highest one's excess become atoms: the others are mostly its sidelobes.
SHARE = 0.3
# Newton steps between two searches, and their accuracy relative to the last excess of |Q| over 1.
STEPS_PER_ROUND = 20
INNER = 0.1
# Rounds without progress after which the polish has stalled.
PATIENCE = 40
# A round adds at most this many atoms, or this share of those that there are: a step costs their cube.
_MOST_NEW, _MOST_NEW_SHARE = 16, 0.25
# But after a full intake of which this share stayed, it adds up to twice as many.
_STAYED = 0.9
# A peak this near an atom, in resolution cells, is that atom's own.
_OWN_PEAK = 2e-3
# Atoms that together carry less than this share of the allowed misfit are rounding, not lines.
_NEGLIGIBLE = 0.01
# The first search only sets the scale: it climbs from this share of the top, to that accuracy.
_FIRST_SHARE, _FIRST_ACCURACY = 0.9, 1e-3
# The scale is at least this share of the data's energy. A new atom's least weight is that share of their quotient.
_LEAST_SCALE, _LEAST_WEIGHT = 1e-8, 1e-3
# Shares of `tol`: the gap at which a proof is tried, Newton's finest accuracy, and the least excess of a new atom.
_TRY_PROOF, _FINEST, _LEAST_EXCESS = 0.7, 0.05, 0.1
# A round makes progress if it leaves less than this share of the least error so far.
_PROGRESS = 0.9


@dataclass(frozen=True)
class Budget:
    """When to give up, and the relative misfit within the space to reach in exact mode.

    `work` forecasts a step with so many atoms.
    """

    atoms: int
    steps: int
    objective: float
    misfit: float
    work: Callable[[int], float]


@dataclass(frozen=True, eq=False)
class Polished:
    """Atoms, with their signal, objective and relative residual. `dual` is over the samples and need not be feasible.

    `error` is the gap or the residual, by the last search. `certificate` is there only where it proves the atoms
    optimal. `unverifiable` says that the dual grew so large that rounding alone would spoil any check of it, and
    `crowded` that the budget of atoms ran out.
    """

    atoms: Tones
    signal: np.ndarray
    objective: float
    residual: float
    dual: np.ndarray
    error: float = 0.0
    certificate: Certificate | None = None
    unverifiable: bool = False
    crowded: bool = False


class _Intake:
    """How many peaks become atoms in each round."""

    def __init__(self) -> None:
        self._most, self._hoped_for = _MOST_NEW, math.inf

    def allow(self, atoms: int, peaks: int) -> int:
        usual = max(_MOST_NEW, int(_MOST_NEW_SHARE * atoms))
        self._most = max(usual, 2 * self._most) if atoms >= self._hoped_for else usual
        self._hoped_for = atoms + _STAYED * self._most if peaks >= self._most else math.inf
        return self._most


class Polish:
    """Solves the atomic program in one space."""

    def __init__(self, space: Space, monitor: Monitor, budget: Budget) -> None:
        self._space, self._monitor, self._budget = space, monitor, budget
        self._tol = monitor.options.tol
        self._point: Point | None = None
        self._peaks: Peaks | None = None
        self._gap = math.inf
        self._intake = _Intake()

    def run(self, start: Tones, dual: np.ndarray | None = None) -> Polished:
        """Go from these atoms, of which there may be none, until the optimum is proven or the budget is spent."""
        try:
            with self._monitor.clock.guarding(self._budget.work(0)):
                return self._rounds(start, dual)
        except Overdue:
            return self._unproven()

    def _rounds(self, start: Tones, dual: np.ndarray | None) -> Polished:
        space, monitor, tol, budget = self._space, self._monitor, self._tol, self._budget
        energy = float(np.vdot(space.target, space.target).real)
        self._peaks = space.polynomial(space.target).peaks(grid.WORKING, 0.0, _FIRST_SHARE, 1, _FIRST_ACCURACY)
        scale = float(self._peaks.heights.max(initial=_LEAST_SCALE * energy + TINY))
        multiplier, self.newton = Multiplier(space, scale, tol), Newton(space, _LEAST_WEIGHT * energy / scale + TINY)
        if dual is not None:
            multiplier.resume(space.from_samples(dual))
        frequencies, boxes = start.frequencies, start.boxes
        weights = start.strengths * space.problem.prior.costs[boxes]
        excess, best, waited, density = 1.0, math.inf, 0, grid.WORKING
        while True:
            self.newton.aim(*multiplier.subproblem())
            point = self.newton.seeded(self.newton.evaluate(frequencies, boxes, weights))
            self._point = point = self._descend(point, INNER * excess)
            with monitor.clock.guarding(budget.work(0) + monitor.reserve):
                peaks = space.polynomial(point.dual).peaks(density, 1.0, SHARE, 2 * len(point.weights) + _MOST_NEW)
            excess = float(peaks.heights.max(initial=1.0)) - 1
            objective, misfit, self._gap = self._assess(point, 1 + excess)
            unverifiable = False
            if self._gap <= _TRY_PROOF * tol and self._fits(point, misfit):
                result, certificate = self._prove(point)
                if result.certificate is not None:
                    return result
                peaks, excess = certificate.peaks, certificate.height - 1
                self._gap, unverifiable = result.error, certificate.allowance > tol / 2
                density = grid.FINE if excess > tol / 2 else density
            monitor.record("polish", objective, misfit, excess, self._gap)

            error = max(self._gap, misfit * tol / budget.misfit, excess)
            best, waited = (error, 0) if error < _PROGRESS * best else (best, waited + 1)
            crowded = len(point.weights) > budget.atoms
            spent = crowded or self.newton.steps > budget.steps or objective > budget.objective
            frequencies, boxes, weights = self._with_peaks(point, peaks)
            if spent or waited > PATIENCE or unverifiable or not monitor.allows(budget.work(len(weights))):
                return replace(self._unproven(), unverifiable=unverifiable, crowded=crowded)
            if multiplier.update(point.dual, excess, objective, budget.misfit):
                best = math.inf

    def _unproven(self) -> Polished:
        space, point = self._space, self._point
        atoms = point.tones[point.weights > 0] if point and point.weights.any() else self._first_atom()
        result = self._measure(atoms, space.to_samples(point.dual) if point else np.zeros_like(space.problem.values))
        return replace(result, error=self._gap if space.problem.tau else max(self._gap, result.residual))

    def _first_atom(self) -> Tones:
        """An answer for a run that ends before its first step: the best atom at the highest peak."""
        space, peak = self._space, self._peaks
        if not peak:
            return Tones.none(len(space.problem.shape), space.problem.snapshots)
        samples, peak = SampleSpace(space.problem), peak[:1]
        frame = samples.frame(peak.frequencies, peak.boxes)
        seen = frame.correlate(samples.target)
        shrunk = max(0.0, 1 - space.problem.tau / max(float(np.linalg.norm(seen)), TINY))
        atom = Tones(peak.frequencies, peak.boxes, shrunk * seen / max(frame.gram(None, False)[0, 0].real, TINY))
        return atom[atom.strengths > 0]

    def _fits(self, point: Point, misfit: float) -> bool:
        """A misfit within the target's own rounding is not chased with more atoms, if the samples agree."""
        if misfit <= self._budget.misfit or misfit > 2 * self._space.rounding:
            return misfit <= self._budget.misfit
        allowed = max(_NEGLIGIBLE * self._budget.misfit, 2 * self._space.problem.rounding)
        return self._measure(point.tones, point.dual).residual <= allowed

    def _descend(self, point: Point, tolerance: float) -> Point:
        tolerance = min(max(tolerance, _FINEST * self._tol), INNER)
        for _ in range(STEPS_PER_ROUND):
            allowed = self._monitor.allows(self._budget.work(len(point.weights)))
            better = self.newton.step(point, tolerance) if allowed else None
            if better is None:
                break
            point = better
        return self.newton.merged(point)

    def _with_peaks(self, point: Point, peaks: Peaks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The atoms, and one of weight zero at each distinct peak above 1."""
        peaks = peaks[peaks.heights > 1 + _LEAST_EXCESS * self._tol][: 4 * (len(point.weights) + _MOST_NEW)]
        known = np.vstack([peaks.frequencies, point.tones.frequencies])
        near = self.newton.distances(peaks.frequencies, peaks.boxes, known) < _OWN_PEAK
        # An atom held at a face of its box cannot climb to a peak in the box next door.
        own = near[:, len(peaks) :] & (peaks.boxes[:, None] == point.tones.boxes)
        new = peaks[~(np.tril(near[:, : len(peaks)], -1).any(axis=1) | own.any(axis=1))]
        new = new[: self._intake.allow(len(point.weights), len(new))]
        return (
            np.vstack([point.tones.frequencies, new.frequencies]),
            np.concatenate([point.tones.boxes, new.boxes]),
            np.concatenate([point.weights, np.zeros(len(new))]),
        )

    def _assess(self, point: Point, height: float) -> tuple[float, float, float]:
        """The objective, the relative misfit (0 with tau) and the relative gap, all within the space."""
        space = self._space
        residual = space.target - point.frame.combine(point.tones.amplitudes)
        dual = point.dual / height
        objective = float(point.tones.strengths.sum()) + space.constant
        bound = np.vdot(dual, space.target - space.softness[:, None] * dual / 2).real + space.constant
        misfit = 0.0
        if space.problem.tau:
            objective += np.vdot(residual, residual / space.softness[:, None]).real / 2
        else:
            misfit = float(np.linalg.norm(residual) / np.linalg.norm(space.target))
        return objective, misfit, abs(objective - bound) / max(objective, abs(bound), TINY)

    def _measure(self, atoms: Tones, dual: np.ndarray) -> Polished:
        """Atoms of the space as lines, against the samples themselves."""
        problem = self._space.problem
        atoms = replace(atoms, amplitudes=atoms.amplitudes / problem.prior.costs[atoms.boxes, None])
        signal = problem.signal(atoms)
        misfit = problem.misfit(signal)
        penalty = misfit**2 / (2 * problem.tau) if problem.tau else 0.0
        return Polished(atoms, signal, problem.cost(atoms) + penalty, misfit / problem.norm, dual)

    def _prove(self, point: Point) -> tuple[Polished, Certificate]:
        """Check the answer in the user's own terms, where nothing depends on the space."""
        problem, tol = self._space.problem, self._tol
        strengths = point.tones.strengths
        least = 0 if problem.tau else _NEGLIGIBLE * tol * min(1, strengths.sum()) / max(1, len(strengths))
        atoms = point.tones[strengths > least]
        result = self._measure(atoms, self._space.to_samples(point.dual))
        objective, residual, certificate = result.objective, result.residual, certify(problem, result.dual)
        gap = abs(objective - certificate.bound) / max(objective, TINY)
        proven = gap <= tol and (problem.tau > 0 or residual <= allowed_misfit(problem, tol))
        if proven:
            self._monitor.record("polish", objective, 0 if problem.tau else residual, certificate.height - 1, gap)
        return replace(result, error=gap, certificate=certificate if proven else None), certificate
