"""Pull apart lines that have run together.

A tone that is not quite pure, or two that the noise does not resolve, are fitted best by coincident lines with
huge, opposite amplitudes. The data hardly mind how far apart those are, so a ridge on them alone moves them to
where their amplitudes mean something. The amplitudes reported are plain least squares again.
"""

import numpy as np

from mdfs_admm._fit.refit import Fit, Fitter
from mdfs_admm._fit.uncertainty import standard_errors
from mdfs_admm._search.evidence import Evidence

# Lines this coherent are neighbours. One with more than _CANCELLING times the energy of its whole
# neighbourhood cancels against it, and has run together with it if its amplitude is this uncertain.
_COHERENT = 0.6
_CANCELLING = 1.5
_UNCERTAIN = 0.3
# What pulling apart may cost: a log-likelihood that noise explains, or a share of a misfit that is not noise.
_AFFORDABLE = 2.0
_AFFORDABLE_SHARE = 0.03
_RIDGE_STEP = 4.0
_ROUNDS = 16


def _cancelling(fit: Fit) -> np.ndarray:
    gram = fit.frame.gram(None, False)
    lengths = gram.diagonal().real
    neighbours = (np.abs(gram) ** 2 >= _COHERENT**2 * np.outer(lengths, lengths))[: len(fit)]
    energies = ((neighbours @ (gram * (fit.columns.conj() @ fit.columns.T)).real) * neighbours).sum(axis=1)
    return fit.tones.strengths**2 * lengths[: len(fit)] > _CANCELLING * energies


def separate(fitter: Fitter, evidence: Evidence, fit: Fit) -> Fit:
    if len(fit) == 0 or evidence.is_exact(fit):
        return fit
    unit = evidence.unit(fit)
    errors = np.linalg.norm(standard_errors(fitter, fit, unit)[1], axis=1)
    uncertain = errors > _UNCERTAIN * fit.tones.strengths
    highest = fit.cost + max(_AFFORDABLE * unit, _AFFORDABLE_SHARE * fit.cost)
    ridges = np.zeros(len(fit))
    for _ in range(_ROUNDS):
        flagged = _cancelling(fit) & uncertain
        if not flagged.any():
            break
        # The first ridge is a Gaussian prior as wide as the whole signal, which has unit power.
        ridges[flagged] = np.maximum(_RIDGE_STEP * ridges[flagged], unit / 100)
        damped = fitter.with_ridges(ridges)
        moved = damped.refine(damped.at(fit.tones.frequencies, fit.tones.boxes), 30, 0.01 * unit / fit.cost)
        plain = fitter.at(moved.tones.frequencies, moved.tones.boxes)
        if plain.cost > highest:
            break
        fit = plain
    return fit
