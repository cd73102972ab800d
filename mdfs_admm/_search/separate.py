"""Pull apart lines that have run together, where the prior is so narrow that they are likely to be several.

Two tones that the noise does not resolve are fitted best by coincident lines with huge, opposite amplitudes. The
data hardly mind how far apart those are, so a ridge on them alone moves them to where their amplitudes mean
something. The amplitudes reported are plain least squares again.
"""

import numpy as np

from mdfs_admm._fit.refit import Fit
from mdfs_admm._fit.uncertainty import standard_errors
from mdfs_admm._search.moves import Moves

# Lines this coherent are neighbours. One with more than _CANCELLING times the energy of its whole
# neighbourhood cancels against it, and has run together with it if its amplitude is this uncertain.
_COHERENT = 0.6
_CANCELLING = 1.5
UNCERTAIN = 0.3
# What pulling apart may cost: a log-likelihood that noise explains, or a share of a misfit that is not noise.
_AFFORDABLE = (2.0, 0.03)


def cancelling(fit: Fit, factor: float = _CANCELLING) -> np.ndarray:
    gram = fit.frame.gram(None, False)
    lengths = gram.diagonal().real
    neighbours = (np.abs(gram) ** 2 >= _COHERENT**2 * np.outer(lengths, lengths))[: len(fit)]
    energies = ((neighbours @ (gram * (fit.columns.conj() @ fit.columns.T)).real) * neighbours).sum(axis=1)
    return fit.tones.strengths**2 * lengths[: len(fit)] > factor * energies


def separate(moves: Moves, fit: Fit) -> Fit:
    fitter, evidence = moves.fitter, moves.evidence
    if len(fit) == 0 or evidence.is_exact(fit):
        return fit
    unit = evidence.unit(fit)
    errors = np.linalg.norm(standard_errors(fitter, fit, moves.units(fit)).sizes, axis=1)
    uncertain = errors > UNCERTAIN * fit.tones.strengths
    highest = fit.cost + max(_AFFORDABLE[0] * unit, _AFFORDABLE[1] * fit.cost)
    # The first ridge is a Gaussian prior ten times as wide as the whole signal. Each round narrows it by half.
    first, ridges = unit / 100 * fitter.record.target.size / fitter.record.energy, np.zeros(len(fit))
    for _ in range(16):
        flagged = cancelling(fit) & uncertain
        if not flagged.any():
            break
        ridges[flagged] = np.maximum(4 * ridges[flagged], first)
        damped = fitter.with_ridges(ridges)
        plain = fitter.at(damped.refine(damped.at(fit.model), 30, 0.01 * unit / fit.cost).model)
        if plain.cost > highest:
            break
        fit = plain
    return fit
