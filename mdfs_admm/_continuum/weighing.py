"""Fit the explanations of a record, and weigh them: equal power in the prior, fitted spectra, and lines."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import expit

from mdfs_admm._continuum import route
from mdfs_admm._continuum.candidates import Candidate
from mdfs_admm._continuum.factored import Factored
from mdfs_admm._continuum.iterative import Iterative
from mdfs_admm._continuum.sums import squared
from mdfs_admm._model.observed import Observed
from mdfs_admm._model.sampling import Matrix
from mdfs_admm._runtime.clock import Clock

Weighted = list[tuple[float, Candidate]]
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
# Lines take 2 to 2.5 degrees of freedom for each parameter of their spectrum, and radio channels 4 or more.
_PEAKED = 3.2
# A strong line takes up to ten parameters. Past this many, the search for lines takes far longer than the rest.
_MOST_PARAMETERS = 150
# With snapshots, or a spectrum per axis, channels can look like lines too. Those are sought in small records only.
_SMALL, _SHARP = 2048, 0.95
# A record decays if its first half has this many times the power of its second.
_DECAYING = 2.5


def _pruned(weighted: Weighted) -> Weighted:
    kept = [(weight, candidate) for weight, candidate in weighted if weight >= _SLIGHT]
    total = sum(weight for weight, _ in kept)
    return sorted(((weight / total, candidate) for weight, candidate in kept), key=lambda pair: -pair[0])


def _fitted(fit: Factored | Iterative, name: str, clock: Clock, log: Log) -> Candidate:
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
        if fits.is_contested and not clock.expired:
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


def _decays(observed: Observed) -> bool:
    """Whether the samples fall off along every long axis, as a spectrum cannot say that they do."""
    sampling = observed.sampling
    if isinstance(sampling, Matrix):
        return False
    energies = squared(observed.values).sum(axis=1)
    gains = np.ones(len(energies)) if sampling.weights is None else squared(sampling.weights)
    halves = [own < (own.min() + own.max()) / 2 for own in sampling.coordinates if np.ptp(own)]
    return bool(halves) and all(
        energies[first].sum() / gains[first].sum() > _DECAYING * energies[~first].sum() / gains[~first].sum()
        for first in halves
    )


def may_be_lines(observed: Observed, weighted: Weighted) -> bool:
    """Whether the search for lines is worth its time, which on a radio channel is long and gains nothing."""
    is_small = observed.values.size <= _SMALL

    def is_peaked(own: Candidate) -> bool:
        if own.sharpness is not None:
            return is_small and own.sharpness >= _SHARP
        freedom = own.freedom / observed.snapshots - 2 * observed.real  # the mean, and the nodes beside it
        return (is_small or observed.snapshots == 1) and freedom <= _PEAKED * own.parameters

    if weighted[0][1].parameters > _MOST_PARAMETERS:
        return False
    return any(is_peaked(own) for _, own in weighted) or _decays(observed)


def with_lines(weighted: Weighted, lines: Candidate) -> Weighted:
    """By Mallows's estimate of each one's error on the samples."""
    best = weighted[0][1]
    freedom = best.freedom + _PENALTY * best.parameters
    advantage = (best.misfit - lines.misfit) / best.variance / 2 + freedom - lines.freedom
    share = float(expit(advantage))
    return _pruned([(share, lines), *((weight * (1 - share), candidate) for weight, candidate in weighted)])
