"""Which trials are worth making. A small record gets them all; a large one, those that its own fit leaves in doubt."""

import numpy as np

from mdfs_admm._core.model.components import Model
from mdfs_admm._engine.fit.groups import NEIGHBOURS
from mdfs_admm._engine.search.candidate import Candidate

# A trial takes a few milliseconds for so many lines in so many values.
_FEW_LINES, _FEW_VALUES = 4, 50_000
# So it does for this many plain lines, or that many with shapes, in so many rows and with so much work in a fit.
_PLAIN_LINES, _SHAPED_LINES, _ROWS, _WORK = 24, 8, 10_000, 5e6
# Beside more lines than this, a peak of the floor would only stand for further ones.
_PEAKS_UP_TO = 12
# A local floor that gains this share of the lines' penalties is more than chance.
_ROUGH = 0.25
# What gains under this many times its penalty may be explained otherwise.
_DOUBTFUL = 5.0
# A floor this many times above its mean is a hill.
_HILL = 5.0
# So many unresolved neighbours are a crowd, in which a new line must save this share of their mean.
_CROWD, _CROWD_SHARE = 4, 0.1


def is_cheap(candidate: Candidate) -> bool:
    """Whether a trial is so quick that it may be made on a slight chance."""
    model, scorer, geometry = candidate.model, candidate.scorer, candidate.scorer.geometry
    if len(model) <= _FEW_LINES and geometry.bins is None:
        return geometry.target.size <= _FEW_VALUES
    if len(model) > (_PLAIN_LINES if model.is_plain else _SHAPED_LINES) or geometry.count > _ROWS:
        return False
    return geometry.work(model, scorer.noise.filters, True) < _WORK


def may_have_peaks(candidate: Candidate) -> bool:
    """Whether the floor may have peaks of its own."""
    return len(candidate) <= _PEAKS_UP_TO


def is_rough(candidate: Candidate) -> bool:
    """Whether it has many lines and yet an uneven residual, as where the sources are no pure lines at all."""
    if len(candidate) <= _PLAIN_LINES or candidate.local.levels is None:
        return False
    scorer = candidate.scorer
    return scorer.noise.is_coloured or candidate.local.gain > _ROUGH * len(candidate) * scorer.penalties.line


def are_doubtful(candidate: Candidate) -> np.ndarray:
    """The lines that may be part of a neighbour, or whose decay or shape may stand for one.

    A neighbour δ bins away takes over all but δ² of a line's gain.
    """
    if is_cheap(candidate):
        return np.ones(len(candidate), bool)
    (stakes, penalties, _), nearest = candidate.value_stakes, candidate.apart.min(axis=1, initial=np.inf)
    is_weak = (nearest < NEIGHBOURS / 2) & (candidate.margins * np.minimum(nearest, 1) ** 2 < _DOUBTFUL)
    has_weak_shape = (candidate.model.free & (stakes < _DOUBTFUL * penalties)).any(axis=(1, 2))
    return np.asarray(is_weak | has_weak_shape | (candidate.apart[:, is_weak] < NEIGHBOURS / 2).any(axis=1))


def are_on_hills(candidate: Candidate) -> np.ndarray:
    """There, a regrouping only trades one rough fit for another."""
    model, scorer = candidate.model, candidate.scorer
    return scorer.noise.floor(model.frequencies) * scorer.local(model.poles) > _HILL


def outshine(candidate: Candidate, lines: Model, saved: np.ndarray) -> np.ndarray:
    """Whether each of these new lines, which would save this cost, stands out of any crowd around it.

    A source on several axes that takes ever more lines is a continuum, and those that it has are its floor. Where the
    sampling has aliases it is fitted all the same, since it would leak everywhere.
    """
    scorer = candidate.scorer
    if is_cheap(candidate) or scorer.is_series or scorer.geometry.has_aliases:
        return np.ones(len(lines), bool)
    is_near = lines.apart_from(candidate.model, scorer.lengths, scorer.real) < NEIGHBOURS
    is_near &= candidate.apart.min(axis=1, initial=np.inf) < NEIGHBOURS / 2
    counts = np.count_nonzero(is_near, axis=1)
    return np.asarray((counts < _CROWD) | (saved * counts > _CROWD_SHARE * (is_near @ candidate.savings)))
