"""Changes to a set of lines, each followed by a refit: add one, drop one, merge two, free one from the prior."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mdfs_admm._fit.refit import OUTSIDE, Fit, Fitter
from mdfs_admm._model.prior import Prior, wrap
from mdfs_admm._model.tones import Tones
from mdfs_admm._search.evidence import Evidence
from mdfs_admm._spectrum import grid
from mdfs_admm._spectrum.analyser import Analyser

# While the order is sought, a refit ends when a step gains less log-likelihood than this.
_ENOUGH = 0.05
_STEPS = 30
# Peaks of the residual that are weighed as a new line.
_PEAKS = 4
# A new line is also tried this many bins from the nearest old one, where it would split it.
_SPLIT = 0.3
# A line on a band's edge is freed if that gains this log-likelihood: noise alone does it once in 10,000.
_RELEASE = 7.0
# Only lines within this many bins of the prior are tried inside it.
_JUST_OUTSIDE = 1.0


class Moves:
    def __init__(self, fitter: Fitter, evidence: Evidence, *, looks_outside: bool) -> None:
        self.fitter, self.evidence = fitter, evidence
        self.problem = problem = fitter.space.problem
        self.lengths = np.array(problem.shape)
        everywhere = Prior.everywhere(problem.shape, problem.prior.rates)
        self.has_outside = looks_outside and not (problem.prior.width >= everywhere.width).all(axis=1).any()
        self._everywhere = everywhere

    @cached_property
    def _whole_spectrum(self) -> Analyser:
        return Analyser(self.problem.shape, self._everywhere, self.problem.fine_cut)

    def _homes(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`Prior.nearest`, where a real line may stand for its mirror image."""
        nearest, boxes, distances = self.problem.prior.nearest(frequencies)
        if self.fitter.real:
            mirrored, other_boxes, other_distances = self.problem.prior.nearest(-frequencies)
            turn = other_distances < distances
            nearest[turn], boxes[turn], distances[turn] = (
                mirrored[turn],
                other_boxes[turn],
                other_distances[turn],
            )
        return nearest, boxes, distances

    def fit(self, frequencies: np.ndarray, boxes: np.ndarray, steps: int = _STEPS, enough: float = _ENOUGH) -> Fit:
        """Refit from these frequencies."""
        fit = self.fitter.at(frequencies, boxes)
        fit = self.fitter.refine(
            fit, steps, min(0.02, 2 * enough / max(1, self.evidence.freedom(boxes))), self.evidence.floor
        )
        return self.settled(fit)

    def settled(self, fit: Fit) -> Fit:
        """A free line that has moved into the prior becomes one of its lines."""
        boxes = fit.tones.boxes
        free = np.flatnonzero(boxes == OUTSIDE)
        if len(free) == 0:
            return fit
        nearest, homes, distances = self._homes(fit.tones.frequencies[free])
        entered = distances <= 1e-12
        if not entered.any():
            return fit
        frequencies, boxes = fit.tones.frequencies.copy(), boxes.copy()
        frequencies[free[entered]], boxes[free[entered]] = nearest[entered], homes[entered]
        return self.fitter.at(frequencies, boxes)

    def _gains(self, fit: Fit, frequencies: np.ndarray) -> np.ndarray:
        """How much a line at each frequency would lower the cost, with the others' amplitudes refitted."""
        old = self.fitter.atoms(fit.tones.frequencies)
        frame = self.fitter.space.frame(np.vstack([old, frequencies]), np.zeros(0, np.intp))
        gram, count = frame.gram(None, False), len(old)
        lengths = gram.diagonal().real[count:]
        novel = lengths
        if count:
            novel = lengths - (np.abs(blas.ztrsm(1.0, fit.factor, gram[:count, count:], lower=True)) ** 2).sum(axis=0)
        strengths = (np.abs(frame.correlate(fit.residual)[count:]) ** 2).sum(axis=1)
        return (1 + self.fitter.real) * strengths / np.maximum(novel, 1e-12 * lengths + 1e-300)

    def _ranked(self, fit: Fit, frequencies: np.ndarray, boxes: np.ndarray) -> tuple[Tones, np.ndarray]:
        gains = self._gains(fit, frequencies) if len(frequencies) else np.zeros(0)
        order = np.argsort(-gains, kind="stable")
        return Tones(frequencies, boxes, np.zeros((len(boxes), 0)))[order], gains[order]

    def inside_candidates(self, fit: Fit, more: int) -> tuple[Tones, np.ndarray]:
        """Places in the prior for one more line, best first, and their gains. `more` adds to their number."""
        peaks = self.fitter.space.polynomial(fit.residual).peaks(grid.GLANCE, 0.0, 0.0, _PEAKS + more, 1e-4)[
            : _PEAKS + more
        ]
        frequencies, boxes = peaks.frequencies, peaks.boxes
        if len(fit) and len(peaks):
            offsets = wrap(frequencies[:, None] - fit.tones.frequencies)
            bins = np.linalg.norm(offsets * self.lengths, axis=2)
            rows, nearest = np.arange(len(peaks)), bins.argmin(axis=1)
            shares = np.minimum(0.5, _SPLIT / np.maximum(bins[rows, nearest], 1e-300))[:, None]
            splits, homes, _ = self.problem.prior.nearest(
                fit.tones.frequencies[nearest] + shares * offsets[rows, nearest]
            )
            frequencies, boxes = np.vstack([frequencies, splits]), np.concatenate([boxes, homes])
        return self._ranked(fit, frequencies, boxes)

    def outside_candidates(self, fit: Fit, more: int) -> tuple[Tones, np.ndarray]:
        spectrum = self._whole_spectrum(self.problem.sampling.adjoint(fit.residual))
        frequencies = spectrum.peaks(grid.GLANCE, 0.0, 0.0, 2 * _PEAKS + more, 1e-3).frequencies * (self.lengths > 1)
        frequencies = frequencies[self._homes(frequencies)[2] > 1e-12][: _PEAKS + more]
        return self._ranked(fit, frequencies, np.full(len(frequencies), OUTSIDE))

    def add(self, fit: Fit, line: Tones) -> Fit:
        return self.fit(
            np.vstack([fit.tones.frequencies, line.frequencies]),
            np.concatenate([fit.tones.boxes, line.boxes]),
        )

    def losses(self, fit: Fit) -> np.ndarray:
        """How much dropping each line would raise the cost, with the others' amplitudes refitted."""
        inverse = lapack.ztrtri(fit.factor, lower=True)[0]
        return fit.tones.strengths**2 / (np.abs(inverse) ** 2).sum(axis=0)[: len(fit)]

    def drop(self, fit: Fit, line: int) -> Fit:
        rest = fit.tones[np.arange(len(fit)) != line]
        return self.fit(rest.frequencies, rest.boxes)

    def release(self, fit: Fit) -> Fit:
        """Free the lines that a band's edge holds back from a clearly better place."""
        for line in range(len(fit) if self.has_outside else 0):
            tones = fit.tones
            lower, upper = self.fitter.bounds(tones.boxes[line])
            if not ((tones.frequencies[line] <= lower) | (tones.frequencies[line] >= upper)).any():
                continue
            if tones.boxes[line] == OUTSIDE or self._pull(fit, line) < _RELEASE / 4 * self.evidence.unit(fit):
                continue
            freed = self.fit(tones.frequencies, np.where(np.arange(len(fit)) == line, OUTSIDE, tones.boxes))
            if self.evidence.gain(fit, freed) > _RELEASE:
                fit = freed
        return fit

    def capture(self, fit: Fit) -> Fit:
        """Bring into the prior the lines just outside it that are not clearly better off there."""
        for line in np.flatnonzero(fit.tones.boxes == OUTSIDE):
            frequencies, boxes = fit.tones.frequencies.copy(), fit.tones.boxes.copy()
            nearest, home, distance = self._homes(frequencies[line : line + 1])
            if boxes[line] == OUTSIDE and distance[0] * self.lengths.min() < _JUST_OUTSIDE:
                frequencies[line], boxes[line] = nearest[0], home[0]
                held = self.fit(frequencies, boxes)
                fit = held if self.evidence.gain(held, fit) <= _RELEASE else fit
        return fit

    def _pull(self, fit: Fit, line: int) -> float:
        """The fall in cost that a Gauss-Newton step in one line's frequency promises."""
        gradient, hessian, _ = self.fitter.normal_equations(fit)
        own = slice(line, None, len(fit))
        return float((gradient[own] ** 2 / np.maximum(hessian.diagonal()[own], 1e-300)).sum())


def merge_closest(tones: Tones, lengths: np.ndarray) -> Tones:
    """Join the two lines whose merging moves the least weight over the least distance."""
    weights = tones.strengths + 1e-300
    offsets = wrap(tones.frequencies - tones.frequencies[:, None])
    costs = ((offsets * lengths) ** 2).sum(axis=2) / (1 / weights + 1 / weights[:, None])
    costs[np.diag_indices(len(tones))] = np.inf
    heavy, light = sorted(np.unravel_index(costs.argmin(), costs.shape), key=lambda line: -weights[line])
    frequencies, amplitudes = tones.frequencies.copy(), weights[:, None].copy()
    if tones.boxes[heavy] == tones.boxes[light]:
        frequencies[heavy] += offsets[heavy, light] * weights[light] / (weights[heavy] + weights[light])
    amplitudes[heavy] += weights[light]
    return Tones(frequencies, tones.boxes, amplitudes)[np.arange(len(tones)) != light]
