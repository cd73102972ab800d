"""From the samples to what is known of the signal: the mean, the noise, the spectra, and then lines."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdfs_admm._core.model.observed import Observed
from mdfs_admm._core.model.prior import Prior
from mdfs_admm._core.model.problem import Problem
from mdfs_admm._core.model.sampling import Points
from mdfs_admm._core.runtime.clock import Clock
from mdfs_admm._engine.geometry.points import samples_of
from mdfs_admm._engine.noise.clutter import Clutter
from mdfs_admm._estimators.continuum import lines, signs, weighing
from mdfs_admm._estimators.continuum.candidates import Average, Weighted
from mdfs_admm._estimators.continuum.weighing import Log

# A residual of this many times the stated variance, and so many deviations more, is more than that noise.
_EXCESS, _CHANCE = 2.0, 4.0
# Less than this share of the samples' energy may be the fit's own rounding.
_ROUNDING = 1e-8
# Stated deviations within this factor of what is found, or of each other, are not worth another fit.
_NEAR_ENOUGH = 1.2
# The common term that is added to them settles in so many fits.
_REWEIGHTINGS = 3
# A mean of which Φ passes less than this share is not seen.
_UNSEEN = 1e-20


class Boxes(NamedTuple):
    """As the user gave them."""

    prior: Prior
    clutter: Prior


@dataclass(frozen=True, eq=False)
class Answer:
    """`variance` is the noise's, as a mean over the samples. It `is_overruled` if a given one was far too small."""

    process: Average
    variance: float
    is_overruled: bool
    method: str
    is_converged: bool


def _centred(observed: Observed) -> tuple[Observed, np.ndarray]:
    """Less a real record's mean, and that mean."""
    means = np.zeros(observed.snapshots)
    if not observed.has_mean:
        return observed, means
    ones = observed.cancelled(observed.sampling.apply(np.ones((observed.sampling.size, 1)))).real
    if (energy := float(np.vdot(ones, ones))) > _UNSEEN * len(ones):
        means = ones[:, 0] @ observed.values.real / energy
    return replace(observed, values=observed.values - ones * means), means


def _has_excess(observed: Observed, weighted: Weighted) -> bool:
    best, given = weighted[0][1], observed.variances[1]
    left = max(observed.size - best.freedom, 1)
    return best.misfit > max(_EXCESS * given * (left + _CHANCE * math.sqrt(left)), _ROUNDING * observed.energy)


def _spectra(
    observed: Observed, clutter: Boxes | None, clock: Clock, log: Log
) -> tuple[Observed, np.ndarray, Weighted]:
    """The samples less the clutter and the mean; that mean; and the spectra that explain them."""

    def fit(canceller: Clutter | None) -> tuple[Observed, np.ndarray, Weighted]:
        rest = replace(observed, canceller=canceller)
        rest, means = _centred(replace(rest, values=rest.cancelled(observed.values)))
        return rest, means, weighing.spectra(rest, clock, log)

    if clutter is None:
        return fit(None)
    geometry = samples_of(Problem(observed.values, observed.sampling, clutter.prior), observed.real)
    canceller = Clutter.of(geometry, clutter.clutter, observed.values)
    first = fit(canceller)
    # How deep the clutter must be cancelled depends on the noise, which a wide signal hides until it is fitted.
    revised = None if clock.expired else canceller.revised(observed.values, first[2][0][1].variance)
    return first if revised is None else fit(revised)


def explain(
    observed: Observed,
    deviations: np.ndarray | None,
    clutter: Boxes | None,
    find_lines: Callable[[], lines.LineList | None],
    clock: Clock,
    log: Log,
) -> Answer:
    """Where the residual exceeds the samples' stated `deviations`, a common term is added to them in quadrature."""
    stated, spread = observed, 1.0
    for _ in range(_REWEIGHTINGS):
        if deviations is not None:
            typical = float(np.mean(deviations**-2.0)) ** -0.5
            observed = replace(stated.weighted(typical / deviations), variances=(typical**2, math.inf))
            spread = float(np.mean(deviations**2)) / typical**2
        observed, means, weighted = _spectra(observed, clutter, clock, log)
        variance = weighted[0][1].variance
        if deviations is None or variance < _NEAR_ENOUGH * typical**2 or clock.expired:
            break
        if deviations.max() < _NEAR_ENOUGH * deviations.min():
            break
        deviations = np.sqrt(deviations**2 + variance - typical**2)
    # Held to a noise that is too small, the fit would chase what lies outside the prior, and swing wildly in gaps.
    if is_overruled := _has_excess(observed, weighted):
        observed = replace(observed, variances=(observed.variances[0], math.inf))
        weighted = weighing.spectra(observed, clock, log)
    densities = [(weight, own.density) for weight, own in weighted if own.density is not None]
    if signs.may_be_lines(observed, weighted) and not clock.expired:
        found = find_lines()
        log("lines")
        if found is not None and not lines.have_aliases(observed, found):
            weighted = weighing.with_lines(observed, weighted, replace(found, means=found.means - means), clock, log)
    sampling = observed.sampling
    periodic = ~np.array(sampling.uneven) if isinstance(sampling, Points) else np.ones(len(sampling.shape), bool)
    # A known frequency shows in the spectrum as one bin.
    widths = np.where(observed.widths > 0, observed.widths, 1 / observed.spans)
    posteriors = [(weight, own.posterior) for weight, own in weighted]
    return Answer(
        Average(posteriors, densities, means if observed.real else None, observed.centres, widths, periodic),
        spread * sum(weight * own.variance for weight, own in weighted),
        is_overruled,
        weighted[0][1].name,
        all(own.is_converged for _, own in weighted),
    )
