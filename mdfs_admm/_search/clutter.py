"""Scenes that are not sparse, and the stricter rule that they need for lines closer than a bin.

In white noise a likelihood ratio can be trusted to split a peak. Among clutter it cannot: no real tone is
quite pure, and splitting it to fit its impurity spoils its frequency and amplitude.
"""

import numpy as np

from mdfs_admm._fit.refit import OUTSIDE, Fit
from mdfs_admm._model.prior import wrap
from mdfs_admm._search.evidence import Evidence

# Clutter shows as a tail of faint lines, some outside the prior: this many, each within _NEAR_THRESHOLD
# times the detection threshold and below _FAINT of the strongest line's energy.
_TAIL = 3
_NEAR_THRESHOLD = 10.0
_FAINT = 0.1
# Lines nearer than this many bins are a split peak.
_SPLIT = 0.8
# Among clutter, a split must explain this share of its own energy, or more than all that stays unexplained.
_CLEAR_SHARE = 0.04


def _energies(evidence: Evidence, fit: Fit) -> np.ndarray:
    return fit.tones.strengths**2 * evidence.problem.sampling.count * (1 + evidence.real)


def is_cluttered(evidence: Evidence, fit: Fit) -> bool:
    energies = _energies(evidence, fit)
    faint = energies < min(_NEAR_THRESHOLD * evidence.outside * evidence.unit(fit), _FAINT * energies.max(initial=0))
    return bool(faint.sum() >= _TAIL and (fit.tones.boxes[faint] == OUTSIDE).any())


def splits(evidence: Evidence, fit: Fit) -> np.ndarray:
    """Which lines are near another, where one of the two is in the prior."""
    frequencies, inside = fit.tones.frequencies, fit.tones.boxes != OUTSIDE
    lengths = np.array(evidence.problem.shape)
    near = np.linalg.norm(wrap(frequencies[:, None] - frequencies) * lengths, axis=2) < _SPLIT
    if evidence.real:
        near |= np.linalg.norm(wrap(frequencies[:, None] + frequencies) * lengths, axis=2) < _SPLIT
    np.fill_diagonal(near, False)
    return (near & (inside[:, None] | inside)).any(axis=1)


def splits_in_vain(evidence: Evidence, before: Fit, after: Fit) -> bool:
    """Whether a move has split a peak without the clear gain that clutter demands."""
    split = splits(evidence, after)
    if split.sum() <= splits(evidence, before).sum():
        return False
    columns = np.zeros_like(after.columns)
    columns[: len(after)][split] = after.tones.amplitudes[split]
    energy = (1 + evidence.real) * np.linalg.norm(after.frame.combine(columns)) ** 2
    return bool(before.cost - after.cost < min(_CLEAR_SHARE * energy, after.cost))
