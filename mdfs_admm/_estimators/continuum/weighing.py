"""Fit the explanations of a record, and weigh them: equal power in the prior, fitted spectra, and lines."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._estimators.continuum import lines, route
from mdfs_admm._estimators.continuum.candidates import Hypothesis, Weighted
from mdfs_admm._estimators.continuum.factored import Factored
from mdfs_admm._estimators.continuum.iterative import Iterative
from mdfs_admm._estimators.continuum.lines import FEW_LINES, LineFit, LineList

Log = Callable[[str], None]

# The fit is not run to its end, where it would keep noise peaks and state errors that are too small. It takes this
# many rounds, or up to that many while the signal still gains so much on the noise, and a few more to settle.
_ROUNDS, _MOST_ROUNDS, _GAINING, _SETTLING = 12, 40, 1.25, 3
# What each parameter of a spectrum costs in log-likelihood: twice Akaike's, since the fit also chose it.
_PENALTY = 2.0
# A fitted spectrum misses what is faint. So its lead over equal power, which misses nothing, is divided by this.
_MODESTY = 4.0
# An explanation with less weight than this is not worth its evaluation.
_SLIGHT = 0.02
# A coloured floor is noise if its power is under this many times that of its part outside the prior.
_MOSTLY_OUTSIDE = 2.0


def _pruned(weighted: Weighted) -> Weighted:
    kept = [(weight, candidate) for weight, candidate in weighted if weight >= _SLIGHT]
    total = sum(weight for weight, _ in kept)
    return sorted(((weight / total, candidate) for weight, candidate in kept), key=lambda pair: -pair[0])


def _fitted(fit: Factored | Iterative, name: str, clock: Clock, log: Log) -> Hypothesis:
    number, last = 0, _ROUNDS
    while number < last and not clock.expired:
        before, number = fit.power / fit.variance, number + 1
        fit.round()
        log(f"{name}, round {number}")
        if fit.power / fit.variance > _GAINING * before:
            last = min(max(last, number + _SETTLING), _MOST_ROUNDS)
    return fit.candidate(name)


def spectra(observed: Observed, clock: Clock, log: Log) -> Weighted:
    """Those that the samples support, the likeliest first."""
    fits = route.fits(observed, clock)
    log("equal power")
    if isinstance(fits, Iterative):
        if fits.is_in_doubt and not clock.expired:
            return [(1.0, _fitted(fits, "a fitted spectrum", clock, log))]
        return [(1.0, fits.candidate("equal power"))]
    candidates = [fits[0].candidate("equal power")]
    scores = [candidates[0].evidence]
    for fit in fits:
        if fit.nodes > 1 and not clock.expired:
            fitted = _fitted(fit, "a spectrum per axis" if fit.is_split else "a fitted spectrum", clock, log)
            candidates.append(fitted)
            # The best of many places to put a peak fits noise too.
            scores.append(fitted.evidence - _PENALTY * fitted.parameters - math.log(fit.nodes))
    leads = np.subtract(scores, scores[0])
    leads = np.where(leads > 0, leads / _MODESTY, leads)
    weights = np.exp(leads - leads.max())
    return _pruned(list(zip((weights / weights.sum()).tolist(), candidates, strict=True)))


def _risk(candidate: Hypothesis, variance: float) -> float:
    """Mallows's estimate of the error on the samples, less a constant, in units of twice the noise's variance."""
    return candidate.misfit / variance / 2 + candidate.freedom + _PENALTY * candidate.parameters


def _mixtures(observed: Observed, found: LineList, alone: Hypothesis, clock: Clock, log: Log) -> list[Weighted]:
    """Ever fewer of the lines beside a spectrum, since the faint ones may only stand for diffuse scattering."""
    mixtures: list[Weighted] = []
    found, least = lines.strongest_first(observed, found), math.inf
    while len(found) and not clock.expired:
        fit = LineFit(observed, found)
        rests = spectra(replace(observed, values=fit.residual), clock, log)
        mixtures.append([(weight, fit.beside(rest)) for weight, rest in rests])
        risk = _risk(mixtures[-1][0][1], alone.variance)
        if risk > least + alone.freedom:
            break
        found, least = found[np.arange(len(found) // 2)], min(least, risk)
    return mixtures


def with_lines(observed: Observed, weighted: Weighted, found: LineList, clock: Clock, log: Log) -> Weighted:
    """The spectra, the lines, and lines beside a spectrum, each weighted by its risk."""
    variance = weighted[0][1].variance
    alone = LineFit(observed, found).alone(variance)
    if found.floor is not None:
        if alone.misfit < _MOSTLY_OUTSIDE * variance * observed.size:
            return [(1.0, alone)]  # a spectrum would take the noise in the prior for signal
        return with_lines(observed, weighted, replace(found, floor=None), clock, log)
    rivals = [weighted, [(1.0, alone)]]
    if len(found) > FEW_LINES:
        rivals += _mixtures(observed, found, alone, clock, log)
    risks = np.array([_risk(own[0][1], variance) for own in rivals])
    # The more lines were chosen, the less sure is each risk.
    shares = softmax(-risks / max(len(found) / FEW_LINES, 1)).tolist()
    return _pruned(
        [(share * weight, own) for share, rival in zip(shares, rivals, strict=True) for weight, own in rival]
    )
