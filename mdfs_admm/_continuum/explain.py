"""From the samples to what is known of the signal: the mean, the noise, the spectra, and then lines."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfs_admm._continuum import lines, weighing
from mdfs_admm._continuum.candidates import Mixture
from mdfs_admm._continuum.weighing import Log, Weighted
from mdfs_admm._model.observed import Observed
from mdfs_admm._model.sampling import Points
from mdfs_admm._runtime.clock import Clock

# A residual of this many times the stated variance, beyond chance, shows that there is more than that noise.
_EXCESS = 2.0
# Less than this share of the samples' energy may be the fit's own rounding.
_ROUNDING = 1e-8
# Stated deviations within this factor of what is found, or of each other, are not worth another fit.
_NEAR_ENOUGH = 1.2


@dataclass(frozen=True, eq=False)
class Answer:
    """`variance` is the noise's, as a mean over the samples. It `is_overruled` if a given one was far too small."""

    process: Mixture
    variance: float
    is_overruled: bool
    method: str
    is_converged: bool


def _centred(observed: Observed) -> tuple[Observed, np.ndarray]:
    """Less a real record's mean, and that mean."""
    means = np.zeros(observed.snapshots)
    if not observed.real:
        return observed, means
    ones = observed.sampling.apply(np.ones((observed.sampling.size, 1))).real
    if (energy := float(np.vdot(ones, ones))) > 1e-20 * len(ones):
        means = ones[:, 0] @ observed.values.real / energy
    return replace(observed, values=observed.values - ones * means), means


def _has_excess(observed: Observed, weighted: Weighted) -> bool:
    best, given = weighted[0][1], observed.variances[1]
    left = max(observed.values.size - best.freedom, 1)
    return best.misfit > max(_EXCESS * given * (left + 4 * math.sqrt(left)), _ROUNDING * observed.energy)


def explain(
    observed: Observed,
    deviations: np.ndarray | None,
    find_lines: Callable[[], lines.Found | None],
    clock: Clock,
    log: Log,
) -> Answer:
    """Where the residual exceeds the samples' stated `deviations`, a common term is added to them in quadrature."""
    stated, spread = observed, 1.0
    for _ in range(3):
        if deviations is not None:
            typical = float(np.mean(deviations**-2.0)) ** -0.5
            observed = replace(stated.weighted(typical / deviations), variances=(typical**2, math.inf))
            spread = float(np.mean(deviations**2)) / typical**2
        observed, means = _centred(observed)
        weighted = weighing.spectra(observed, clock, log)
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
    if weighing.may_be_lines(observed, weighted) and not clock.expired:
        found = find_lines()
        log("lines")
        if found is not None and not lines.have_aliases(observed, found):
            rival = lines.candidate(observed, replace(found, means=found.means - means), weighted[0][1].variance)
            weighted = weighing.with_lines(weighted, rival)
    sampling = observed.sampling
    periodic = ~np.array(sampling.uneven) if isinstance(sampling, Points) else np.ones(len(sampling.shape), bool)
    # A known frequency shows in the spectrum as one bin.
    widths = np.where(observed.widths > 0, observed.widths, 1 / observed.spans)
    posteriors = [(weight, own.posterior) for weight, own in weighted]
    return Answer(
        Mixture(posteriors, densities, means if observed.real else None, observed.centres, widths, periodic),
        spread * sum(weight * own.variance for weight, own in weighted),
        is_overruled,
        weighted[0][1].name,
        all(own.is_converged for _, own in weighted),
    )
