"""Starts for many lines side by side. Until most are in, a bend, a decay or a hill gains more than the next line."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from mdfs_admm._model.components import OUTSIDE, Model, homes
from mdfs_admm._model.prior import wrap
from mdfs_admm._search import loop
from mdfs_admm._search.births import lines_at
from mdfs_admm._search.candidate import NEIGHBOURS, Candidate
from mdfs_admm._search.score import Scorer
from mdfs_admm._subspace.pencil import band_poles

# A hill may be a multiplet if it is this many times as high as its base, and at most so many bins wide.
_HIGH, _WIDEST = 30, 150
# A crowd has at least this many lines, and at most so many are sought in all of them.
_CROWD, _MOST_HIDDEN = 4, 64


def _bins(best: Candidate, frequencies: np.ndarray) -> np.ndarray:
    signed = wrap(frequencies)
    return (np.abs(signed) if best.scorer.real else signed) * best.scorer.lengths.max()


def hills(best: Candidate) -> Iterator[np.ndarray]:
    """The ends, in bins, of a series' high hills in the prior. One that a single pole explains is a resonance."""
    scorer, length = best.scorer, best.scorer.lengths.max()
    for hill in scorer.noise.floor.hills(scorer.real) if scorer.noise.total("coefficients") > 3 else ():
        core = np.ptp(hill.core) * length
        gap = homes(scorer.geometry.problem.prior, hill.top * (scorer.lengths > 1)[None], scorer.real)[2][0] * length
        if gap < 1 and hill.height > _HIGH * hill.base and core < _WIDEST:
            reach = min(np.ptp(hill.foot) * length, core + 8 * NEIGHBOURS) / 2
            yield _bins(best, hill.core.mean()) + np.array([-reach, reach])


def crowds(best: Candidate) -> Iterator[np.ndarray]:
    """The ends, in bins, of each chain of neighbours that are not all steady and distinct."""
    model, labels = best.model, connected_components(best.apart < NEIGHBOURS, directed=False)[1]
    is_odd = (model.shaped | model.damped.any(axis=1) | (best.apart.min(axis=1, initial=1) < 0.5)) & (model.boxes >= 0)
    for label in np.unique(labels[is_odd]):
        bins = _bins(best, model.frequencies[labels == label, best.scorer.lengths.argmax()])
        if len(bins) >= _CROWD and np.ptp(bins) < _WIDEST:
            yield np.array([bins.min(), bins.max()])


def stretches(best: Candidate) -> list[np.ndarray]:
    """The hills and crowds with their margins, joined where they overlap."""
    joined: list[np.ndarray] = []
    for low, high in sorted(map(tuple, [*hills(best), *crowds(best)])):
        if joined and low - NEIGHBOURS < joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], high + NEIGHBOURS)
        else:
            joined.append(np.array([low - NEIGHBOURS, high + NEIGHBOURS]))
    return joined


def lines_of(scorer: Scorer, poles: np.ndarray) -> Model:
    """For the poles of a series. A slight decay is left out, and so are more lines outside than there is room for."""
    frequencies, decays = np.zeros((2, len(poles), len(scorer.lengths)))
    axis, request = scorer.lengths.argmax(), scorer.request
    frequencies[:, axis], decays[:, axis] = poles.real, 2 * np.pi * poles.imag
    nearest, boxes, distances = homes(scorer.geometry.problem.prior, frequencies, scorer.real)
    inside = distances <= 1e-12
    places, boxes = np.where(inside[:, None], nearest, frequencies), np.where(inside, boxes, OUTSIDE)
    decays = np.where(request.optional & (np.abs(decays) * scorer.lengths < 0.3), 0, np.clip(decays, *request.decays))
    return lines_at(scorer, places, boxes, decays)[inside | (np.cumsum(~inside) <= scorer.record.most_outside)]


def by_pencil(best: Candidate, ends: np.ndarray) -> Iterator[Model]:
    """With the lines between these bins replaced by the matrix pencil's. The series must be complete."""
    scorer, problem, length = best.scorer, best.scorer.geometry.problem, best.scorer.lengths.max()
    poles = band_poles(problem.values, ends / length, max(1e-13, 10 * problem.precision))
    offsets = _bins(best, best.model.frequencies[:, scorer.lengths.argmax()]) - ends.mean()
    yield best.model[np.abs(offsets) > np.ptp(ends) / 2] + lines_of(scorer, poles)


def as_plain_lines(best: Candidate, first: Candidate) -> Candidate:
    """For any sampling: the path again, for as long as the stretches are wide, with steady lines and without bends.

    Where that gives pairs, they may stand for decays, and it goes once more with those.
    """
    record, hidden = best.scorer.record, min(_MOST_HIDDEN, sum(np.ptp(ends) for ends in stretches(best)))
    is_unlikely = best.model.shaped | (best.model.decays < 0).any(axis=1) | (best.apart < 0.5).any(axis=1)
    if not hidden or not (is_unlikely.any() or list(hills(best))) or best.is_exact:
        return best
    patience = len(best) + int(hidden)
    for has_decays in False, True:
        if record.is_spent(1.5) or record.setting.clock.expired:
            break
        start = first.on(replace(record, has_bends=False, has_decays=has_decays)).converged()
        rival = loop.grown(start, patience).on(record).converged()
        record.setting.log("as plain lines", best := loop.lowest([best, rival]))
        if best is not rival or np.count_nonzero(rival.apart.min(axis=1, initial=1) < 0.6) < _CROWD:
            break
    return best
