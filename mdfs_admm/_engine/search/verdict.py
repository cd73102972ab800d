"""Least squares or uncorrelated sources: which of them explains the snapshots' covariance.

Least-squares lines leave the covariance of their amplitudes free. So they are judged as Gaussian snapshots too, with
the best such covariance, and pay for each of its entries.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.request import Request
from mdfs_admm._core.model.sampling import Matrix
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.fit.covariance import LEAST_NOISE, Match, Moments, SourceFit, steering
from mdfs_admm._engine.fit.mixture import CovarianceMixture, outer
from mdfs_admm._engine.noise.outliers import MANY_SNAPSHOTS
from mdfs_admm._engine.noise.variances import is_uneven, rank, real_entries, worth
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.finding import Finding
from mdfs_admm._engine.search.source_loop import Adequacy, adequacy
from mdfs_admm._engine.search.sources import SourceSearch, distances, is_scannable, most_sources, reach_of

# A covariance has the square of this many numbers. Longer records are series, and least squares serves them.
MOST_SENSORS = 64
# RMS widths, in bins, of the hills that make a smooth spectrum. Half a bin joins sources that are a bin or so apart.
_BLURS = (0.5, 1.0, 2.0)
# Two close sources look like one hill, so it takes this many, and that share of all, to show a smooth spectrum.
_FEWEST_BLURRED, _BLURRED_SHARE = 3, 0.25
# Too many sources pass for fewer in strong noise. Where the fit had all the sources that it can hold, that noise was
# over this share of the median source's power in trials; elsewhere, over all of it.
_ROOM_AT_LIMIT = 0.3

_NEITHER = (
    "no model explains the snapshots' covariance: the sources may be correlated or too many, the snapshots too few, "
    "or the sensors uncalibrated"
)
_SMOOTH = (
    "the snapshots' covariance shows a smooth spectrum, as from coloured noise or from spread or faint sources, so "
    "lines may be missing or be a part of it; give `order` if you know it"
)
_COHERENT = (
    "the sources are coherent, and so many for these sensors that other frequencies may fit as well; "
    "narrow `the intervals`, or add sensors"
)


@dataclass(frozen=True, eq=False)
class Verdict:
    """`fit` is None where least squares stands. `errors` are its frequencies', allowing for `widening` and rivals."""

    fit: SourceFit | None = None
    errors: np.ndarray | None = None
    widening: float = 1.0
    doubt: str = ""


def most_uncorrelated(problem: Problem, request: Request) -> int:
    """The most sources that a covariance fit can hold; 0 where there is no such fit."""
    count, are_steady = problem.sampling.count, not (request.forced.any() or request.least_decays.any())
    is_array = 2 <= count <= min(MOST_SENSORS, 2 * problem.snapshots) and problem.snapshots >= MANY_SNAPSHOTS
    if not (is_array and are_steady and problem.norm):
        return 0
    if request.clutter is not None or not is_scannable(problem):
        return 0
    return max(0, most_sources(problem, request.real))


def _moments(problem: Problem, request: Request, kept: np.ndarray) -> Moments:
    values, count = problem.values[:, kept], problem.sampling.count
    square = values @ values.conj().T / values.shape[1] + LEAST_NOISE * np.eye(count)
    stated = np.full(count, (request.noise or 0.0) ** 2) if request.deviations is None else request.deviations**2
    return Moments(problem, request.real, square, values.shape[1], stated, request.noise is not None, reach_of(problem))


class _Lines:
    """The least-squares lines as a model of the covariance. They take up `columns` of the sensors' dimensions."""

    def __init__(self, moments: Moments, finding: Finding) -> None:
        count = len(moments.square)
        self.moments, self.model, self.is_coloured = moments, finding.model, finding.floor is not None
        self.columns = (1 + moments.real) * len(self.model) + len(finding.trend.coefficients)
        self.is_crowded = 2 * self.columns > count
        self._residual = finding.residual
        self._deviations = np.ones(count) if finding.deviations is None else finding.deviations
        self._square = moments.square / np.outer(self._deviations, self._deviations)

    @cached_property
    def are_too_few(self) -> bool:
        """Whether R's eigenvalues beyond theirs differ. Each uncorrelated source raises one."""
        real = self.moments.real
        size, long = (side - self.columns for side in sorted((len(self._square), self.moments.snapshots)))
        if size < 2:
            return True
        rest = np.linalg.eigvalsh(self._square)[::-1][self.columns : self.columns + size]
        return is_uneven(float(rest @ rest / rest.sum() ** 2), size, long, real)

    def judged(self) -> tuple[float, float, Adequacy]:
        """Their cost, the penalty of all but their frequencies and powers, and their adequacy.

        An unknown costs half the log of the snapshots. Coherent sources have a covariance of low rank, with fewer.
        """
        moments, deviations, square, real = self.moments, self._deviations, self._square, self.moments.real
        count, fitted = len(square), (moments.problem.values - self._residual) / deviations[:, None]
        basis = np.linalg.svd(fitted.real if real else fitted, full_matrices=False)[0]
        basis = basis[:, : min(self.columns, count - 1)]
        values, vectors = np.linalg.eigh(basis.conj().T @ square @ basis)
        values, vectors, size = values[::-1], basis @ vectors[:, ::-1], len(values)
        noisy = 0 if moments.stated.any() else np.count_nonzero(deviations > deviations.min())
        options = []
        for kept in range(size + 1):
            noise = max((square.trace().real - values[:kept].sum()) / (count - kept), LEAST_NOISE)
            noise = moments.stated[0] + LEAST_NOISE if moments.is_known else noise
            signal = (vectors[:, :kept] * np.maximum(values[:kept] - noise, 0)) @ vectors[:, :kept].conj().T
            match = Match(moments, np.outer(deviations, deviations) * (signal + noise * np.eye(count)))
            entries = max(0, real_entries(size, real) - real_entries(size - kept, real) - len(self.model) - real)
            options.append((match.cost, (entries + self.model.damped.sum() + noisy) * math.log(moments.snapshots) / 2))
        freedom = moments.numbers - real_entries(size, real) - (0 if moments.is_known else 1)
        return *min(options, key=sum), Adequacy(match.misfit, freedom)


def _agree(fit: SourceFit, reaches: np.ndarray, frequencies: np.ndarray) -> bool:
    problem = fit.moments.problem
    gaps = distances(problem, fit.moments.real, fit.sources.frequencies, frequencies).min(axis=1, initial=math.inf)
    return len(fit) == len(frequencies) and bool((gaps <= np.linalg.norm(reaches * problem.shape, axis=1)).all())


def _blurred(fit: SourceFit, allowance: float) -> int:
    """How many sources a smooth spectrum can stand for, at a cost of at most `allowance`; 0 if only a few."""
    problem, frequencies = fit.moments.problem, fit.sources.frequencies
    needed, lengths = max(_FEWEST_BLURRED, math.ceil(_BLURRED_SHARE * len(fit))), np.array(problem.shape)
    if isinstance(problem.sampling, Matrix) or len(fit) < needed:
        return 0
    places, steps = np.array(problem.sampling.coordinates).T / lengths, np.diag(_BLURS[0] / lengths)[lengths > 1]
    hills = outer(steering(problem, np.vstack([frequencies + step for step in (0, *steps, *-steps)]))[0])
    squares = ((places[:, None] - places) ** 2).sum(axis=2)
    terms = np.concatenate([outer(fit.jets[0]), *(hills * np.exp(-2 * (np.pi * w) ** 2 * squares) for w in _BLURS)])
    mixture, used = CovarianceMixture(fit, fit.whitener @ terms @ fit.whitener.conj().T), np.ones(len(terms), bool)
    for row in np.argsort(fit.stakes[: len(fit)], kind="stable"):
        used[row] = False
        used[row] = (mixture.solve(used)[1] - fit.misfit) / 2 > allowance
    count = int(np.count_nonzero(~used))
    return count if count >= needed else 0


def _doubt(search: SourceSearch, fit: SourceFit, is_rivalled: np.ndarray) -> str:
    """Why the sources may be wrong, if there is a reason."""
    sources, sensors, request = fit.sources, len(fit.variances), search.request
    if adequacy(fit).chance < request.false_alarm and request.order is None:
        return _NEITHER + "; the errors are widened, but lines may be missing or wrong"
    is_open = request.order is None and request.noise is None and request.deviations is None
    room = _ROOM_AT_LIMIT if len(fit) == search.most else 1.0
    is_full = len(fit) * (1 + request.real) >= sensors - 1
    if is_open and is_full and sources.white > room * np.median(sources.powers):
        return (
            f"the noise is strong enough to hide more sources, and if there are more than the {search.most} that these "
            "sensors determine, the lines are wrong; give `noise` or `order` if you know it, or add sensors"
        )
    if (is_rivalled & (sources.boxes != OUTSIDE)).any():
        return (
            "other frequencies explain the snapshots' covariance nearly as well, and the errors are widened to reach "
            "them; narrow `the intervals`, or add snapshots or sensors"
        )
    return ""


def _decide(search: SourceSearch, fit: SourceFit, lines: _Lines, is_needed: bool) -> Verdict:
    """`is_needed` says that least squares does not have the order that was asked for."""
    request, model, own = search.request, lines.model, adequacy(fit)
    if request.order not in (None, fit.sources.inside) and not is_needed:
        return Verdict()
    widening = math.sqrt(own.dispersion)
    errors, shifts = widening * fit.frequency_errors, search.doubts(fit)[:, None] / search.problem.shape
    cost, penalty, theirs = lines.judged()
    penalty += np.dot(search.penalties[:2], (model.inside, len(model) - model.inside))
    # A misfit discounts the lead of the sources, but does not excuse their lag.
    lead = cost - fit.cost
    is_ahead = min(lead, lead / own.dispersion) + penalty > search.penalty(fit.sources)
    holds, lines_hold = own.chance >= request.false_alarm, theirs.chance >= request.false_alarm
    reaches = math.sqrt(2 * search.penalties[0]) * errors  # a move this far costs as much as a source
    agree = _agree(fit, reaches, model.frequencies)
    blurred = 0 if is_needed or search.clock.expired else _blurred(fit, own.dispersion * search.penalties[0] / 2)
    if lines.is_coloured:
        wins = holds and len(fit) >= len(fit.variances)
    elif agree:  # then it is a matter of accuracy, which least squares loses only among many lines
        wins = is_ahead and holds and lines.is_crowded
    elif holds:
        wins = is_ahead
    else:
        wins = is_ahead and not lines_hold and request.order is None
    if is_needed or (wins and not blurred):
        is_rivalled = np.linalg.norm(shifts, axis=1) > np.linalg.norm(reaches, axis=1)
        return Verdict(fit, np.hypot(errors, shifts * (errors > 0)), widening, _doubt(search, fit, is_rivalled))

    if lines.is_coloured or request.order is not None:
        return Verdict()
    if blurred and (lines.is_crowded or len(model) != len(fit) - blurred):
        return Verdict(doubt=_SMOOTH)
    if blurred or lines_hold or not lines.are_too_few:
        return Verdict()
    are_few = len(fit) > 0 and not lines.is_crowded
    if agree and (holds or are_few):
        return Verdict()
    return Verdict(doubt=_NEITHER + ", so lines may be missing or wrong")


def _are_ambiguous(best: Candidate) -> bool:
    """Lines in data of rank r are sure to be unique only below (sensors + r) / 2.

    A decay may stand for one more line, and an uneven residual may hide one.
    """
    scorer, count = best.scorer, best.scorer.geometry.count
    lines, sources = (1 + scorer.real) * len(best), rank(scorer.target)
    if scorer.snapshots < count or lines + best.model.damped.sum() <= sources:
        return False
    if worth(best.whitened, count - lines - scorer.real, scorer.real) < scorer.snapshots:
        lines += 1
    return bool(2 * (lines + best.model.damped.sum()) >= count + sources)


def verdict_on(
    problem: Problem, request: Request, finding: Finding, clock: Clock, log: Callable[[str, SourceFit], None]
) -> Verdict:
    """Only for a problem where `most_uncorrelated` is not 0. Snapshots with an outlier stay out of the covariance."""
    best, kept = finding.best, ~np.asarray(finding.outliers.any(axis=0))
    is_needed = request.order not in (None, best.model.inside)
    if np.count_nonzero(kept) < MANY_SNAPSHOTS / 2 or (best.is_exact and not is_needed):
        return Verdict()
    lines = _Lines(_moments(problem, request, kept), finding)
    # On an even array, enough sources can stand for any coloured noise.
    is_floor = lines.is_coloured and most_sources(problem, request.real) < problem.sampling.count
    verdict = Verdict()
    is_doubtful = not is_floor and (lines.is_crowded or lines.are_too_few)
    if is_needed or is_doubtful:
        search = SourceSearch(lines.moments, request, clock)
        verdict = _decide(search, search.run(log), lines, is_needed)
    if verdict.fit is None and not verdict.doubt and _are_ambiguous(best):
        return Verdict(doubt=_COHERENT)
    return verdict
