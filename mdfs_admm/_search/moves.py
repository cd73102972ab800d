"""Changes to a model: more or fewer lines, decays and terms of the baseline; and lines across a band's edge."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdfs_admm._fit.model import OUTSIDE, Model
from mdfs_admm._fit.record import Record, Sampled
from mdfs_admm._fit.refit import Fit, Fitter
from mdfs_admm._fit.uncertainty import decay_stakes, line_losses
from mdfs_admm._model.prior import wrap
from mdfs_admm._model.problem import Problem
from mdfs_admm._model.sampling import Matrix
from mdfs_admm._search.evidence import Evidence
from mdfs_admm._search.peaks import BATCH_SHARE, SMALL, SPLIT, Offer, Scout, homes

# Refit steps, and the log-likelihood gain at which they end, while the order is sought; large records end sooner.
ROUGH = (30, 0.05)
# Among impure lines, further steps only run them together; and a large record gets no more while much is unfitted.
_BRIEF = 4
# A line on a band's edge is freed if that gains this log-likelihood: noise alone does it once in 10,000.
_RELEASE = 7.0
# Lines within this many bins, or widths, can take over much of each other's part.
NEIGHBOURS = 2.0
# The baseline's degree, at most, and the entries that its terms may take.
_MOST_DEGREE, _MOST_TREND_ENTRIES = 12, 3e6


def stiff_degree(problem: Problem, real: bool) -> int:
    """A polynomial of degree p reaches p/π bins from zero, and must stay well short of the prior.

    A real signal may have a parabola wherever the prior is. A complex one has no baseline where that reaches zero.
    """
    prior, lengths = problem.prior, np.array(problem.shape)
    bins = (np.maximum(np.abs(wrap(prior.centre)) - prior.width / 2, 0) * lengths).max(axis=1).min()
    is_series = np.count_nonzero(lengths > 1) == 1
    if not real and (bins < NEIGHBOURS or not is_series):
        return 0
    return int(np.clip(1.5 * bins, 2, _MOST_DEGREE if is_series and real else 2))


class Moves:
    def __init__(self, fitter: Fitter, evidence: Evidence) -> None:
        self.fitter, self.evidence, self.scout = fitter, evidence, Scout(fitter, evidence)
        self.problem, self.lengths, self.request = fitter.problem, fitter.lengths, evidence.request

    def on(self, record: Record) -> "Moves":
        """The same samples under another filter, before any floor is known."""
        fitter = Fitter(record, self.fitter.clock, self.request.decays)
        return Moves(fitter, Evidence(record, self.request, stated=self.evidence.stated))

    def fit(self, model: Model, effort: tuple[int, float] = ROUGH) -> Fit:
        """Refit from this model. A free line that has moved into the prior becomes one of its lines."""
        evidence, (steps, enough) = self.evidence, effort
        fit = self.fitter.at(model)
        if evidence.record.count > SMALL and effort == ROUGH:
            enough *= 10
        share = 2 * enough / max(1, evidence.freedom(model))
        if not evidence.colour.is_white and len(model):
            levels = evidence.levels(model.frequencies)
            level = np.median(levels) if effort == ROUGH else levels.min()
            share = enough * evidence.unit(fit) * level / (fit.cost + 1e-300)
        if evidence.colour.skirts is not None or (evidence.record.count > SMALL and effort[1] > 1):
            steps = min(steps, _BRIEF * (1 + (model.free_decays > 0)))
        return self.settled(self.fitter.refine(fit, steps, min(0.02, share), evidence.rounding))

    def settled(self, fit: Fit) -> Fit:
        free = np.flatnonzero(fit.model.boxes == OUTSIDE)
        if len(free) == 0:
            return fit
        nearest, boxes, distances = homes(self.problem.prior, fit.model.frequencies[free], self.fitter.real)
        entered = distances <= 1e-12
        if not entered.any():
            return fit
        return self.fitter.at(fit.model.changed(free[entered], frequencies=nearest[entered], boxes=boxes[entered]))

    def units(self, fit: Fit) -> np.ndarray:
        """At each line, the change of cost that is one unit of log-likelihood."""
        return self.evidence.unit(fit) * self.evidence.own_levels(fit.model)

    def strengths(self, fit: Fit) -> np.ndarray:
        """The log-likelihood that dropping each line would lose, over its threshold."""
        thresholds = self.evidence.line_thresholds(fit.model, self.evidence.snapshots)
        return line_losses(self.fitter, fit) / self.units(fit) / thresholds

    def _decay_balance(self, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each line and axis: the log-likelihood at stake in its decay, the price of that, and the decay."""
        stakes, decays = decay_stakes(self.fitter, fit)
        prices = self.evidence.decay_thresholds(fit.model, decays)
        return stakes / self.units(fit)[:, None] * self.request.optional, prices, decays

    def decay_offer(self, fit: Fit, share: float = BATCH_SHARE) -> Offer | None:
        """Free the decay that gains most, and those of distant lines that gain this share of it."""
        closed = self.request.optional & ~fit.model.damped
        if not closed.any():
            return None
        gains, prices, decays = self._decay_balance(fit)
        surpluses = np.where(closed, gains - prices, -np.inf)
        best, apart = np.maximum(surpluses, 0).sum(axis=1), fit.model.apart(self.lengths, self.fitter.real)
        leads = best >= np.maximum(share * best.max(), np.where(apart < NEIGHBOURS, best, 0).max(axis=1))
        if best.max() == 0:
            return None
        # The score at zero underrates a strong decay, which neighbours could mimic only by the dozen.
        falls = (decays * (surpluses > 0))[best.argmax()].sum() > 0 and not self.evidence.is_crowded
        return Offer(
            float(best.max()) * (1 + 3 * falls), fit.model.changed((surpluses > 0) & leads[:, None], damped=True)
        )

    @cached_property
    def most_degree(self) -> int:
        record = self.fitter.record
        if not isinstance(record, Sampled) or isinstance(self.problem.sampling, Matrix):
            return 0
        room = min(record.count // 8, max(1, int(_MOST_TREND_ENTRIES // record.count) - 1))
        return min(room, stiff_degree(self.problem, record.real))

    def trend_offer(self, fit: Fit) -> Offer | None:
        evidence, record, degree = self.evidence, self.fitter.record, fit.model.degree
        if self.most_degree <= max(degree, 0):
            return None
        degrees = range(max(degree, 0) + 1, self.most_degree + 1)
        gains = np.cumsum((np.abs(record.fixed(degrees[-1]).conj().T @ fit.residual) ** 2).sum(axis=1)) / evidence.unit(
            fit
        )
        paid = evidence.trend_price(degree, evidence.snapshots)
        surpluses = [
            gains[record.fixed(p).shape[1] - 1] + paid - evidence.trend_price(p, evidence.snapshots) for p in degrees
        ]
        best = int(np.argmax(surpluses))
        level = evidence.levels((1 / self.lengths)[None])[0]
        return Offer(surpluses[best] / level, replace(fit.model, degree=degrees[best])) if surpluses[best] > 0 else None

    def smaller(self, fit: Fit, keep_inside: bool, *, at_once: bool) -> Model | None:
        """Without what is most dispensable, if anything may be; `at_once`, without all that is and lies apart."""
        model, evidence = fit.model, self.evidence
        options: list[tuple[float, Model]] = []
        apart = model.apart(self.lengths, self.fitter.real)

        def weakest(ratios: np.ndarray) -> np.ndarray:
            least = np.where(apart < NEIGHBOURS, ratios, np.inf).min(axis=1) > ratios
            return (at_once & least & (ratios < (1 if self.fitter.record.count > SMALL else 0.5))) | (
                np.arange(len(ratios)) == ratios.argmin()
            )

        if len(fit):
            ratios = self.strengths(fit)
            # A neighbour can move to take over a line's part, so a line that has one may be worth less than it seems.
            ratios[(ratios > 4) & (apart.min(axis=1) > NEIGHBOURS) | (keep_inside & (model.boxes != OUTSIDE))] = np.inf
            options.append((ratios.min(), model[~weakest(ratios)]))
        if (open_ := model.damped & self.request.optional).any():
            gains, prices, _ = self._decay_balance(fit)
            ratios = np.where(open_ & (gains < 2 * prices), gains / np.maximum(prices, 1e-9), np.inf)
            fixed = weakest(ratios.min(axis=1))[:, None] & (
                ratios <= np.maximum(ratios.min(axis=1, keepdims=True), 0.5)
            )
            options.append((ratios.min(), model.changed(fixed, damped=False, decays=0.0)))
        if model.degree > 0:
            lower = replace(model, degree=model.degree - 1 if model.degree > 1 else evidence.no_lines.degree)
            price = evidence.price(model, evidence.snapshots) - evidence.price(lower, evidence.snapshots)
            options.append((evidence.gain(self.fitter.at(lower), fit) / price, lower))
        ratio, smaller = min(options, key=lambda option: option[0], default=(math.inf, None))
        return smaller if ratio < math.inf else None

    def exchanges(self, fit: Fit) -> Iterator[Model]:
        """A close pair as one line that decays, and a line that hardly decays as a close pair."""
        model, optional = fit.model, self.request.optional
        if not optional.any() or len(fit) == 0:
            return
        apart, sizes = model.apart(self.lengths, False), fit.tones.strengths
        may_merge = self.evidence.crowding * (model.inside - 1.5) < 1  # else the decay would cost more than the line
        for line, other in enumerate(apart.argmin(axis=1)):
            if may_merge and apart[line, other] < 2 * SPLIT and (sizes[line], line) > (sizes[other], other):
                offset = wrap(model.frequencies[other] - model.frequencies[line]) * (
                    model.boxes[line] == model.boxes[other]
                )
                middle = model.frequencies[line] + offset * sizes[other] / (sizes[line] + sizes[other] + 1e-300)
                yield model.changed(line, frequencies=middle, damped=model.damped[line] | optional).without(other)
            rates = model.decays[line] * self.lengths * optional
            if model.boxes[line] != OUTSIDE and 0 < np.linalg.norm(rates) < 2 * math.pi * SPLIT * 2:
                step = SPLIT / 2 * rates / np.linalg.norm(rates) / self.lengths
                pair = self.scout.lines_at(*self.problem.prior.nearest(model.frequencies[line] + [step, -step])[:2])
                yield model.without(line) + pair

    def release(self, fit: Fit) -> Fit:
        """Free the lines that a band's edge holds back from a clearly better place."""
        model, prior = fit.model, self.problem.prior
        on_edge = (model.frequencies <= prior.lower[model.boxes]) | (model.frequencies >= prior.upper[model.boxes])
        held = on_edge.any(axis=1) & (model.boxes != OUTSIDE)
        if not (self.scout.has_outside and held.any()):
            return fit
        gradient, hessian, _ = self.fitter.normal_equations(fit)
        curvatures = np.maximum(hessian.diagonal(), gradient**2 / (fit.cost + 1e-300)) + 1e-300  # none gains over all
        pulls = (gradient**2 / curvatures).reshape(-1, len(fit)).sum(axis=0)
        levels = self.evidence.levels(model.frequencies)
        for line in np.flatnonzero(held & (pulls > _RELEASE / 4 * self.evidence.unit(fit) * levels)):
            freed = self.fit(fit.model.changed(line, boxes=OUTSIDE))
            if self._clearly(fit, freed, levels[line]):
                fit = freed
        return fit

    def _clearly(self, held: Fit, freed: Fit, level: float) -> bool:
        return self.evidence.gain(held, freed) * self.evidence.worth(freed) > _RELEASE * level * self.evidence.snapshots

    def capture(self, fit: Fit) -> Fit:
        """Bring into the prior the lines within a bin of it that are not clearly better off outside."""
        for line in np.flatnonzero(fit.model.boxes == OUTSIDE):
            own = fit.model.frequencies[line : line + 1]
            nearest, home, _ = homes(self.problem.prior, own, self.fitter.real)
            bins = min(
                np.linalg.norm(wrap(nearest - sign * own) * self.lengths) for sign in (1, -1)[: 1 + self.fitter.real]
            )
            if fit.model.boxes[line] == OUTSIDE and bins < 1:
                held = self.fit(fit.model.changed(line, frequencies=nearest[0], boxes=home[0]))
                fit = fit if self._clearly(held, fit, self.evidence.levels(own)[0]) else held
        return fit
