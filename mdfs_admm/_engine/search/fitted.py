"""Components that are fitted under one model of the noise, and their refit after a move.

Many lines are refitted in patches of neighbours: together by a stand-in for the Hessian, or one patch at a time with
the others held. The cost is exact even so.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.precision import TINY
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._engine.fit.crowd import Crowd, Iterate, Patches
from mdfs_admm._engine.fit.groups import NEIGHBOURS, chains, packed
from mdfs_admm._engine.fit.refit import Fit, Fitter
from mdfs_admm._engine.fit.uncertainty import leverages
from mdfs_admm._engine.search.score import Scorer, SearchRecord

# The lines in a patch that is fitted on the samples: so many that are far apart, or so many neighbours.
_PATCH, _GROUP = 4, 12
# The lines in a patch of the stand-in.
_STAND_IN_PATCH = 16
# Refit steps, and the log-likelihood gain at which they end: while the order is sought, and for the answer.
ROUGH, FINAL = (25, 0.1), (100, 1e-4)
# Among other lines, those with shapes take only so many steps at a time.
_SWEEP = (6, 1.0)
# Many lines end at this multiple of that gain, and as much again for every so many lines; but not below the last.
_CROWD_GAIN = (10, 20, 0.05)
# They also end at a gain of this share of all that they have gained, for each unit of the effort's.
_CROWD_SHARE = 0.05

Effort = tuple[int, float]
# Patches of plain lines, which have a stand-in, and those in which a line is shaped.
Layout = tuple[list[np.ndarray], list[np.ndarray]]
# A refit goes on at least while its steps gain this share of the cost.
_SURE_GAIN = 0.02
# No row's leverage reaches 1. A frequency that moves by more than that has turned into its mirror image.
_MOST_LEVERAGE, _TURNED = 0.99, 1e-9


class Move(NamedTuple):
    """Replace the `removed` lines, and the baseline, by `added`. That should lower the cost by `saved`.

    The first few that are added, so many as are `carried`, start from the amplitudes of the first that are removed.
    """

    removed: np.ndarray
    added: Model
    saved: float = 0.0
    carried: int | None = None

    def applied(self, model: Model) -> Model:
        kept = model.without(self.removed)
        return self.added[:0] + (kept + self.added)


def _joined(scorer: Scorer, model: Model) -> Model:
    """A free line that has moved into the prior joins it."""
    free = np.flatnonzero(model.boxes == OUTSIDE)
    if len(free) == 0 or not scorer.record.most_inside:
        return model
    nearest, boxes, distances = homes(scorer.geometry.problem.prior, model.frequencies[free], scorer.real)
    entered = distances <= ROUNDING
    return model.placed(free[entered], nearest[entered], boxes[entered]) if entered.any() else model


def _carried(scorer: Scorer, amplitudes: np.ndarray, model: Model, moved: Model) -> np.ndarray:
    """For the same lines, written in another period or as their mirror images."""
    if moved is model:
        return amplitudes
    is_turned = np.abs(wrap(moved.frequencies - model.frequencies)).max(axis=1, keepdims=True) > _TURNED
    periods = np.rint(moved.frequencies - np.where(is_turned, -model.frequencies, model.frequencies))
    return np.where(is_turned, amplitudes.conj(), amplitudes) * (1 - 2 * (periods @ (scorer.lengths - 1) % 2))[:, None]


def _refined(scorer: Scorer, fitter: Fitter, model: Model, effort: Effort, rest: float = 0.0) -> Fit:
    """`rest` is the cost in rows that the fitter lacks."""
    fit, numbers = fitter.at(model), max(1, scorer.freedom(model))
    share = 2 * effort[1] / numbers * (1 + rest / (fit.cost + TINY))
    fit = fitter.refine(fit, effort[0], min(_SURE_GAIN, share), scorer.record.rounding, scorer.numbers * scorer.share)
    return fit if (joined := _joined(scorer, fit.model)) is fit.model else fitter.at(joined)


def _packed(scorer: Scorer, model: Model, own: list[np.ndarray], size: int) -> list[np.ndarray]:
    places = wrap(model.frequencies[:, scorer.lengths.argmax()])
    return packed(own, np.abs(places) if scorer.real else places, size)


@dataclass(eq=False)
class FittedLines:
    """`excess` is each line's part in what cancels. `fit` is there if all lines were fitted at once.

    `given` is the data less the lines, if that is known. It `is_refined` if all lines were just refitted in patches.
    """

    scorer: Scorer
    model: Model
    amplitudes: np.ndarray
    excess: np.ndarray
    cost: float
    fit: Fit | None = None
    given: np.ndarray | None = None
    is_refined: bool = False

    @classmethod
    def of(cls, scorer: Scorer, model: Model, effort: Effort = ROUGH) -> Self:
        """All the lines at once, from this start."""
        fit = _refined(scorer, scorer.fitter(model), model, effort)
        return cls(scorer, fit.model, fit.amplitudes * scorer.scales, fit.excesses, fit.cost, fit)

    def __len__(self) -> int:
        return len(self.model)

    @property
    def is_exact(self) -> bool:
        return self.cost <= self.scorer.record.rounding

    @cached_property
    def unit(self) -> float:
        return self.scorer.unit(self.model, self.cost)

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
    def trend(self) -> np.ndarray:
        """The baseline's coefficients."""
        basis, triangle = self.scorer.basis(self.model.degree, self.model.steps)
        coefficients = np.linalg.solve(triangle, basis.conj().T @ self.scorer.noise.whiten_data(self.rest))
        return (coefficients.real if self.scorer.real else coefficients) * self.scorer.scales

    @property
    def beyond_baseline(self) -> np.ndarray:
        """The data less the lines and the baseline."""
        columns = self.scorer.record.baseline(self.model.degree, self.model.steps)
        return self.rest - columns @ self.trend if columns.size else self.rest

    @property
    def without_outliers(self) -> np.ndarray:
        """The same, less the outliers whose rows keep their weight."""
        patch = self.scorer.noise.first("patch")
        return self.beyond_baseline if patch is None else self.beyond_baseline - patch

    @property
    def residual(self) -> np.ndarray:
        """The data less the lines, the baseline and the clutter."""
        clutter = self.scorer.noise.clutter
        return (
            self.beyond_baseline if clutter is None else self.beyond_baseline - clutter.in_rows(self.without_outliers)
        )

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
            return np.minimum(shares, _MOST_LEVERAGE)

        if self.fit is None or bins is not None:
            return functools.cache(roughly)
        return functools.cache(functools.partial(leverages, fitter, self.fit))

    def _patch_fitter(self, lines: Model, whitened: np.ndarray) -> tuple[Fitter, float]:
        """For these lines, and a residual that still holds them; and the cost in the rows that it leaves out."""
        scorer = self.scorer
        part, rows = scorer.geometry.focus(lines)
        fitter = Fitter(part, scorer.clock, scorer.request.decays, scorer.noise.on(rows), whitened[rows])
        return fitter, max(0.0, float(np.vdot(whitened, whitened).real) - fitter.energy)

    def _whitened_signal(self, signal: np.ndarray) -> np.ndarray:
        return self.scorer.noise.whiten(signal) / self.scorer.scales

    def _swept(self, patches: list[np.ndarray], effort: Effort) -> Self:
        """With these patches refitted on the samples, one after another."""
        scorer, model, geometry = self.scorer, self.model, self.scorer.geometry
        amplitudes, excess, rest, whitened = self.amplitudes.copy(), self.excess.copy(), self.rest, self.whitened
        for patch in patches:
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
        return type(self)(scorer, model, amplitudes, excess, float(np.vdot(whitened, whitened).real), None, rest)

    def _split(self, rows: np.ndarray) -> Layout:
        """These lines as patches."""
        scorer, model, shaped = self.scorer, self.model, self.model.shaped
        apart = self.apart if len(rows) == len(self) else model[rows].apart(scorer.lengths, scorer.real)
        plain, others = [rows[group] for group in chains(apart, NEIGHBOURS, _GROUP)], []
        if shaped[rows].any():
            others = [group for group in plain if shaped[group].any()]
            plain = [group for group in plain if not shaped[group].any()]
        return _packed(scorer, model, plain, _STAND_IN_PATCH), _packed(scorer, model, others, _PATCH)

    @cached_property
    def _layout(self) -> Layout:
        return self._split(np.arange(len(self)))

    def _part(self, patches: list[np.ndarray]) -> tuple[np.ndarray, Iterate, list[np.ndarray]]:
        """The rows of these patches, their state, and the patches as rows of that."""
        rows, ends = np.concatenate(patches), np.cumsum([len(patch) for patch in patches])
        state = Iterate(self.model[rows], self.amplitudes[rows] / self.scorer.scales, self.whitened)
        return rows, state, np.split(np.arange(len(rows)), ends[:-1])

    def _together(self, patches: list[np.ndarray], effort: Effort) -> Self:
        """With these patches of plain lines refitted by their stand-ins."""
        scorer, (rows, start, local_patches), (factor, lines, least) = self.scorer, self._part(patches), _CROWD_GAIN
        enough = max(factor * effort[1], least) * (1 + len(rows) / lines)
        crowd = Crowd(
            scorer.fitter(self.model), start, local_patches, scorer.unit(self.model, start.cost) / scorer.share
        )
        end, fits = crowd.refine(effort[0], enough, _CROWD_SHARE * effort[1], scorer.record.rounding)
        amplitudes, excess = self.amplitudes.copy(), self.excess.copy()
        amplitudes[rows], model = end.amplitudes * scorer.scales, self.model.changed(rows, values=end.model.values)
        for patch, fit in zip(patches, fits, strict=True):
            excess[patch] = fit.excesses
        joined = _joined(scorer, model)
        best = type(self)(scorer, joined, _carried(scorer, amplitudes, model, joined), excess, end.cost)
        best.__dict__["whitened"] = end.residual
        if len(rows) == len(self) and joined is model:
            best.__dict__.update(_layout=(patches, []), _plain_fits=fits)
        return best

    def _refitted(self, layout: Layout, effort: Effort) -> Self:
        best = self._together(layout[0], effort) if layout[0] else self
        effort = effort if effort == FINAL else _SWEEP
        return best._swept(layout[1], effort) if layout[1] or not layout[0] else best

    def _all_refitted(self, effort: Effort) -> Self:
        best = self._refitted(self._layout, effort)
        best.is_refined = True
        return best

    def after(self, move: Move, effort: Effort = ROUGH) -> Self:
        """The move made, and refitted."""
        scorer, model, removed = self.scorer, move.applied(self.model), move.removed
        if scorer.fits_at_once(model):
            return self.of(scorer, model, effort)
        kept, count, carried = np.delete(np.arange(len(self)), removed), len(move.added), move.carried
        if carried is None:
            carried = count if count == len(removed) else 0
        added = np.zeros((count, scorer.snapshots), complex)
        added[:carried] = self.amplitudes[removed[:carried]]
        rest = self.rest
        if len(removed):
            changes = np.vstack([self.amplitudes[removed], -added[:carried]])
            rest = rest + scorer.geometry.signal(self.model[removed] + move.added[:carried], changes)
        amplitudes, excess = np.vstack([self.amplitudes[kept], added]), np.append(self.excess[kept], np.zeros(count))
        start = type(self)(scorer, model, amplitudes, excess, math.inf, None, rest)
        is_one_group = count <= _GROUP and move.carried is None and count >= len(removed)
        if max(count, len(removed)) > _PATCH and not is_one_group:
            return start._all_refitted(effort)
        distances = model.apart_from(self.model[removed] + move.added, scorer.lengths, scorer.real)
        rows = np.flatnonzero(distances.min(axis=1, initial=math.inf) < NEIGHBOURS)
        return start._refitted(start._split(rows), effort)

    def converged(self, effort: Effort = ROUGH) -> Self:
        """With every line refitted."""
        if self.scorer.clock.expired or ((self.fit is not None or self.is_refined) and effort == ROUGH):
            return self
        if self.scorer.fits_at_once(self.model, True):
            return self.of(self.scorer, self.model, effort)
        return self._all_refitted(effort)

    def under(self, scorer: Scorer) -> Self:
        """The same lines under other noise."""
        whitened = scorer.fitter(self.model).beyond_baseline(scorer.noise.whiten_data(self.rest))
        cost = float(np.vdot(whitened, whitened).real)
        return type(self)(scorer, self.model, self.amplitudes, self.excess, cost, None, self.rest)

    def on(self, record: SearchRecord) -> Self:
        """The same fit, in a search of the same data with other limits."""
        return self.under(Scorer(record, self.scorer.noise, self.scorer.penalties.worth))

    @cached_property
    def _plain_fits(self) -> list[Fit]:
        return (
            Patches(self.scorer.fitter(self.model), *self._part(self._layout[0])[1:]).fits() if self._layout[0] else []
        )

    @cached_property
    def patches(self) -> list[tuple[np.ndarray, Fitter, Fit]]:
        """The rows of each patch, with the fit that tells of their errors."""
        scorer, model = self.scorer, self.model
        fitter = scorer.fitter(model)
        if self.fit is not None or (not self.is_refined and scorer.fits_at_once(model, True)):
            return [(np.arange(len(self)), fitter, self.fit or fitter.at(model))] if len(self) else []
        found = [(rows, fitter, fit) for rows, fit in zip(self._layout[0], self._plain_fits, strict=True)]
        for patch in self._layout[1]:
            own = self._whitened_signal(scorer.geometry.signal(model[patch], self.amplitudes[patch]))
            fitter = self._patch_fitter(model[patch], self.whitened + own)[0]
            found.append((patch, fitter, fitter.at(model[patch])))
            fitter.forget_rows()
        return found
