"""A candidate: components that are fitted under one model of the noise, and its score.

Many lines in a long record are refitted a few neighbours at a time, with the others held. The score is exact even so.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdfs_admm._fit.refit import Fit, Fitter, cancellation_penalty
from mdfs_admm._fit.uncertainty import leverages
from mdfs_admm._geometry.base import Spectrum
from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.floor import Floor
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.score import Record, Scorer

# Lines within this many bins, or widths, can take over much of each other's part.
NEIGHBOURS = 3.0
# Up to this much work a trial refits all lines at once, and up to that much a candidate that is kept.
_JOINT_WORK = (2e6, 3e7)
# The lines in a patch: so many that are far apart, or three times as many neighbours.
_PATCH = 4
# Refit steps, and the log-likelihood gain at which they end: while the order is sought, and for the answer.
ROUGH, FINAL = (25, 0.1), (100, 1e-4)


class Move(NamedTuple):
    """Replace the `removed` lines, and the baseline, by `added`. That should lower the cost by `saved`."""

    removed: np.ndarray
    added: Model
    saved: float = 0.0

    def applied(self, model: Model) -> Model:
        kept = model.without(self.removed)
        return self.added[:0] + (kept + self.added)


class Offer(NamedTuple):
    """A move, with the log-likelihood that it should gain, and that less its penalty."""

    surplus: float
    gain: float
    move: Move


def best_offer(offers: Iterable[Offer]) -> Offer | None:
    return max(offers, key=lambda offer: offer.surplus, default=None)


def _refined(scorer: Scorer, fitter: Fitter, model: Model, effort: tuple[int, float], rest: float = 0.0) -> Fit:
    """`rest` is the cost in rows that the fitter lacks. A free line that has moved into the prior joins it."""
    fit, numbers = fitter.at(model), max(1, scorer.freedom(model))
    share = 2 * effort[1] / numbers * (1 + rest / (fit.cost + 1e-300))
    fit = fitter.refine(fit, effort[0], min(0.02, share), scorer.record.rounding, scorer.numbers * scorer.share)
    free = np.flatnonzero(fit.model.boxes == OUTSIDE)
    if len(free) and scorer.record.most_inside:
        nearest, boxes, distances = homes(fitter.problem.prior, fit.model.frequencies[free], fitter.real)
        if (entered := distances <= 1e-12).any():
            return fitter.at(fit.model.placed(free[entered], nearest[entered], boxes[entered]))
    return fit


def fitted(scorer: Scorer, model: Model, effort: tuple[int, float] = ROUGH) -> "Candidate":
    """All the lines at once, from this start."""
    fit = _refined(scorer, scorer.fitter(model), model, effort)
    return Candidate(scorer, fit.model, fit.amplitudes * scorer.scales, fit.excesses, fit.cost, fit)


def is_joint(scorer: Scorer, model: Model, kept: bool = False) -> bool:
    is_few = len(model) <= _PATCH and (scorer.geometry.bins is None or scorer.geometry.count < 4096 or len(model) == 0)
    return is_few or scorer.geometry.work(model, scorer.noise.filters) <= _JOINT_WORK[kept]


def _patches(scorer: Scorer, model: Model, rows: np.ndarray) -> Iterator[np.ndarray]:
    labels = connected_components(model[rows].apart(scorer.lengths, scorer.real) < NEIGHBOURS, directed=False)[1]
    places, patch = np.abs(model.frequencies[rows, scorer.lengths.argmax()]), rows[:0]
    for label in np.unique(labels):
        own = rows[labels == label][np.argsort(places[labels == label], kind="stable")]
        for part in np.array_split(own, -(-len(own) // (3 * _PATCH))):
            if len(patch) and len(patch) + len(part) > _PATCH:
                yield patch
                patch = rows[:0]
            patch = np.concatenate([patch, part])
    if len(patch):
        yield patch


@dataclass(frozen=True, eq=False)
class Candidate:
    """`excess` is each line's part in what cancels. `fit` is there if all lines were fitted at once; else `given`."""

    scorer: Scorer
    model: Model
    amplitudes: np.ndarray
    excess: np.ndarray
    cost: float
    fit: Fit | None = None
    given: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.model)

    @cached_property
    def score(self) -> float:
        return self.scorer.misfit(self.cost) + self.penalty + cancellation_penalty(float(self.excess.sum()))

    @cached_property
    def penalty(self) -> float:
        return self.scorer.penalty(self.model)

    @property
    def rank(self) -> tuple[int, float]:
        """Lower is better. A given order comes first."""
        order = self.scorer.request.order
        return 0 if order is None or not self.scorer.record.most_inside else abs(self.model.inside - order), self.score

    @property
    def is_exact(self) -> bool:
        return self.cost <= self.scorer.record.rounding

    @cached_property
    def unit(self) -> float:
        return self.scorer.unit(self.model, self.cost)

    @property
    def floor(self) -> Floor:
        return self.scorer.noise.floor.scaled(self.unit * self.scorer.parts / 2 * float(np.mean(self.scorer.scales**2)))

    @cached_property
    def rest(self) -> np.ndarray:
        """The data less the lines."""
        geometry = self.scorer.geometry
        return geometry.target - geometry.signal(self.model, self.amplitudes) if self.given is None else self.given

    @cached_property
    def whitened(self) -> np.ndarray:
        """The whitened residual."""
        return self.scorer.fitter(self.model).beyond_baseline(self.scorer.noise.whiten_data(self.rest))

    @cached_property
    def pulls(self) -> np.ndarray:
        """The residual times the inverse of the noise's covariance."""
        return self.scorer.noise.adjoint(self.whitened)

    @cached_property
    def spectrum(self) -> Spectrum:
        return self.scorer.geometry.scan(self.pulls)

    @cached_property
    def trend(self) -> np.ndarray:
        """The baseline's coefficients."""
        basis, triangle = self.scorer.basis(self.model.degree, self.model.steps)
        coefficients = np.linalg.solve(triangle, basis.conj().T @ self.scorer.noise.whiten_data(self.rest))
        return (coefficients.real if self.scorer.real else coefficients) * self.scorer.scales

    @property
    def residual(self) -> np.ndarray:
        columns = self.scorer.record.baseline(self.model.degree, self.model.steps)
        return self.rest - columns @ self.trend if columns.size else self.rest

    @cached_property
    def apart(self) -> np.ndarray:
        return self.model.apart(self.scorer.lengths, self.scorer.real)

    def shares(self) -> Callable[[], np.ndarray]:
        """Gives each row's leverage."""
        fitter, columns = self.scorer.fitter(self.model), len(self) * (1 + self.scorer.real)
        bins, model, (length, *_) = self.scorer.geometry.bins, self.model, self.scorer.lengths

        def roughly() -> np.ndarray:
            shares = (np.abs(fitter.basis) ** 2).sum(axis=1)
            if bins is None:
                return shares + columns / len(shares)
            centres = np.abs(wrap(model.frequencies)) if self.scorer.real else model.frequencies
            for centre, width, unknowns in zip(
                centres * length, model.widths(self.scorer.lengths) * length, model.free.sum(axis=(1, 2)), strict=True
            ):
                shares += (
                    (1 + unknowns / 2)
                    / width
                    * np.maximum(1 - np.abs(wrap((bins - centre) / length)) * length / width, 0)
                )
            return np.minimum(shares, 0.99)

        if self.fit is None or bins is not None:
            return functools.cache(roughly)
        return functools.cache(functools.partial(leverages, fitter, self.fit))

    def offer(self, move: Move) -> "Offer":
        scorer = self.scorer
        gain = scorer.misfit(self.cost) - scorer.misfit(max(self.cost - move.saved, 1e-3 * self.cost))
        return Offer(gain + self.penalty - scorer.penalty(move.applied(self.model)), gain, move)

    def _patch_fitter(self, lines: Model, whitened: np.ndarray) -> tuple[Fitter, float]:
        """For these lines, and a residual that still holds them; and the cost in the rows that it leaves out."""
        scorer = self.scorer
        part, rows = scorer.geometry.focus(lines)
        fitter = Fitter(part, scorer.clock, scorer.request.decays, scorer.noise.on(rows), whitened[rows])
        return fitter, max(0.0, float(np.vdot(whitened, whitened).real) - fitter.energy)

    def _whitened_signal(self, signal: np.ndarray) -> np.ndarray:
        return self.scorer.noise.whiten(signal) / self.scorer.scales

    def _swept(self, rows: np.ndarray, effort: tuple[int, float]) -> "Candidate":
        """With these lines refitted, patch by patch."""
        scorer, model, geometry = self.scorer, self.model, self.scorer.geometry
        amplitudes, excess, rest, whitened = self.amplitudes.copy(), self.excess.copy(), self.rest, self.whitened
        for patch in _patches(scorer, model, rows) if len(rows) else ():
            if scorer.clock.expired:
                break
            old = geometry.signal(model[patch], amplitudes[patch])
            whitened = whitened + self._whitened_signal(old)
            fitter, others = self._patch_fitter(model[patch], whitened)
            fit = _refined(scorer, fitter, model[patch], effort, others)
            model = model.changed(patch, values=fit.model.values, boxes=fit.model.boxes)
            amplitudes[patch], excess[patch] = fit.amplitudes * scorer.scales, fit.excesses
            new = geometry.signal(fit.model, amplitudes[patch])
            rest, whitened = rest + old - new, whitened - self._whitened_signal(new)
        whitened = scorer.fitter(model).beyond_baseline(whitened)
        return Candidate(scorer, model, amplitudes, excess, float(np.vdot(whitened, whitened).real), None, rest)

    def after(self, move: Move, effort: tuple[int, float] = ROUGH) -> "Candidate":
        """The move made, and refitted."""
        scorer, model, removed = self.scorer, move.applied(self.model), move.removed
        if is_joint(scorer, model):
            return fitted(scorer, model, effort)
        kept, count = np.delete(np.arange(len(self)), removed), len(move.added)
        # Changed lines keep their amplitudes until their turn comes.
        carried = self.amplitudes[removed] if count == len(removed) else np.zeros((count, scorer.snapshots), complex)
        rest = self.rest + scorer.geometry.signal(self.model[removed], self.amplitudes[removed])
        rest = rest - scorer.geometry.signal(move.added, carried) if count == len(removed) else rest
        amplitudes, excess = np.vstack([self.amplitudes[kept], carried]), np.append(self.excess[kept], np.zeros(count))
        distances = model.apart_from(self.model[removed] + move.added, scorer.lengths, scorer.real)
        start = Candidate(scorer, model, amplitudes, excess, math.inf, None, rest)
        return start._swept(np.flatnonzero(distances.min(axis=1, initial=math.inf) < NEIGHBOURS), effort)

    def converged(self, effort: tuple[int, float] = ROUGH) -> "Candidate":
        """With every line refitted."""
        if self.scorer.clock.expired or (self.fit is not None and effort == ROUGH):
            return self
        if is_joint(self.scorer, self.model, True):
            return fitted(self.scorer, self.model, effort)
        swept = self._swept(np.arange(len(self)), (3, 1.0))
        return swept.converged(effort) if swept.cost < 0.7 * self.cost else swept

    def under(self, scorer: Scorer) -> "Candidate":
        """The same lines under other noise."""
        whitened = scorer.fitter(self.model).beyond_baseline(scorer.noise.whiten_data(self.rest))
        cost = float(np.vdot(whitened, whitened).real)
        return Candidate(scorer, self.model, self.amplitudes, self.excess, cost, None, self.rest)

    def on(self, record: Record) -> "Candidate":
        """The same fit, in a search of the same data with other limits."""
        return self.under(Scorer(record, self.scorer.noise, self.scorer.penalties.worth))

    @cached_property
    def patches(self) -> list[tuple[np.ndarray, Fitter, Fit]]:
        """The rows of each patch, with the fit that tells of their errors."""
        scorer, model = self.scorer, self.model
        if is_joint(scorer, model, True):
            fitter = scorer.fitter(model)
            return [(np.arange(len(self)), fitter, self.fit or fitter.at(model))] if len(self) else []
        found = []
        for patch in _patches(scorer, model, np.arange(len(self))):
            own = self._whitened_signal(scorer.geometry.signal(model[patch], self.amplitudes[patch]))
            fitter = self._patch_fitter(model[patch], self.whitened + own)[0]
            found.append((patch, fitter, fitter.at(model[patch])))
            fitter.forget_rows()
        return found
