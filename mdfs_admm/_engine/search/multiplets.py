"""Starts for many lines side by side. Until most are in, a bend, a decay or a hill gains more than the next line."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdfs_admm._core.model.components import OUTSIDE, Model, homes
from mdfs_admm._core.model.prior import ROUNDING, wrap
from mdfs_admm._engine.fit.groups import NEIGHBOURS, chains
from mdfs_admm._engine.noise.fitting import Detail
from mdfs_admm._engine.noise.model import Noise
from mdfs_admm._engine.search import loop, triage
from mdfs_admm._engine.search.births import NO_ROWS, lines_at, summits
from mdfs_admm._engine.search.candidate import Candidate
from mdfs_admm._engine.search.fitted import Move
from mdfs_admm._engine.search.own_noise import proposals, under_best, under_own_noise
from mdfs_admm._engine.search.path import SHORT, grown
from mdfs_admm._engine.search.score import Scorer
from mdfs_admm._engine.subspace.pencil import band_poles

# A hill may be a multiplet if it is this many times as high as its base, and at most so many bins wide.
_HIGH, _WIDEST = 30, 150
# A crowd has at least this many lines, and at most so many are sought in all of them.
_CROWD, _MOST_HIDDEN = 4, 64
# A hill of the floor that is at most this many bins wide at half its height may be a line or a few.
_NARROW = 12
# A multiplet starts from the peaks with this share of the highest, in a record of at most so many rows.
_PEAK_SHARE, _MOST_ROWS = 0.1, 4096
# A hill is followed over its core and this many bins more.
_SKIRTS = 8 * NEIGHBOURS
# A floor of up to this many coefficients is one resonance. With more than the second, it may hide that many lines.
_ONE_POLE, _PLAIN_FLOOR, _USUALLY_HIDDEN = 3, 2, 8
# Lines within this many widths are not distinct; within that many, a pair that may stand for one decay.
_INDISTINCT, _PAIRED = 0.5, 0.6
# A decay of under this many nepers over the record is slight.
_SLIGHT = 0.3
# Lines under a hill are taken to lie this many bins apart. Each new one needs so many free numbers.
_SPACING, _FREEDOM_PER_LINE = 1.5, 12
# So many peaks are looked at for each line, since many lie beyond the stretches.
_PEAKS_PER_LINE = 4
# Snapshots shorten the path's patience, up to this many of them; but to no fewer steps than that.
_MOST_LOOKS, _LEAST_PATIENCE = 6, 4


def _bins(best: Candidate, frequencies: np.ndarray) -> np.ndarray:
    signed = wrap(frequencies)
    return (np.abs(signed) if best.scorer.real else signed) * best.scorer.lengths.max()


def hills(best: Candidate) -> Iterator[np.ndarray]:
    """The ends, in bins, of a series' high hills in the prior. One that a single pole explains is a resonance."""
    scorer, length = best.scorer, best.scorer.lengths.max()
    for hill in scorer.noise.floor.hills(scorer.real) if scorer.noise.total("coefficients") > _ONE_POLE else ():
        core = np.ptp(hill.core) * length
        gap = homes(scorer.geometry.problem.prior, hill.top * (scorer.lengths > 1)[None], scorer.real)[2][0] * length
        if gap < 1 and hill.height > _HIGH * hill.base and core < _WIDEST:
            reach = min(np.ptp(hill.foot) * length, core + _SKIRTS) / 2
            yield _bins(best, hill.core.mean()) + np.array([-reach, reach])


def crowds(best: Candidate) -> Iterator[np.ndarray]:
    """The ends, in bins, of each chain of neighbours that are not all steady and distinct."""
    model = best.model
    is_odd = model.shaped | model.damped.any(axis=1) | (best.apart < _INDISTINCT).any(axis=1)
    is_odd &= (model.boxes != OUTSIDE) & triage.are_doubtful(best)
    for rows in chains(best.apart, NEIGHBOURS):
        if len(rows) < _CROWD or not is_odd[rows].any():
            continue
        if np.ptp(bins := _bins(best, model.frequencies[rows, best.scorer.lengths.argmax()])) < _WIDEST:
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
    inside = distances <= ROUNDING
    places, boxes = np.where(inside[:, None], nearest, frequencies), np.where(inside, boxes, OUTSIDE)
    is_slight = request.optional & (np.abs(decays) * scorer.lengths < _SLIGHT)
    decays = np.where(is_slight, 0, np.clip(decays, *request.decays))
    return lines_at(scorer, places, boxes, decays)[inside | (np.cumsum(~inside) <= scorer.record.most_outside)]


def by_pencil(best: Candidate, ends: np.ndarray) -> Iterator[Model]:
    """With the lines between these bins replaced by the matrix pencil's. The series must be complete."""
    scorer, problem, length = best.scorer, best.scorer.geometry.problem, best.scorer.lengths.max()
    poles = band_poles(problem.values, ends / length, problem.precision)
    offsets = _bins(best, best.model.frequencies[:, scorer.lengths.argmax()]) - ends.mean()
    yield best.model[np.abs(offsets) > np.ptp(ends) / 2] + lines_of(scorer, poles)


def _hidden_lines(best: Candidate) -> float:
    """About how many lines the floor's hills in the prior may stand for: those that are narrow, or have steep sides."""
    scorer, prior, axes, count = best.scorer, best.scorer.geometry.problem.prior, len(best.scorer.lengths), 0.0
    for hill in best.floor.hills(scorer.real and axes == 1):
        places = np.where(np.arange(axes) == hill.axis, hill.top, prior.centre)
        half, core, foot = (np.ptp(ends) * scorer.lengths[hill.axis] for ends in (hill.half, hill.core, hill.foot))
        is_steep, is_narrow = foot < 2 * core and core < 2 * half, half < _NARROW
        is_inside = homes(prior, places, scorer.real)[2].min() * scorer.lengths[hill.axis] < 1
        if is_inside and (is_narrow or (is_steep and axes == 1)):
            count += 1 + (core if is_steep else half) / _SPACING
    if axes == 1 and len(best) and scorer.noise.total("coefficients") > _PLAIN_FLOOR:
        count = max(count, _USUALLY_HIDDEN)
    return count


def _afresh(best: Candidate, white: Noise) -> Candidate | None:
    """In white noise, with a steady line at each peak of the stretches. None unless they hold a hill or odd lines."""
    scorer, model = best.scorer, best.model
    if not scorer.is_series or scorer.geometry.count > _MOST_ROWS:
        return None
    is_odd = model.shaped | (model.decays < 0).any(axis=1) | (best.apart < _INDISTINCT).any(axis=1)
    ends = stretches(best)
    if not ends or not (is_odd.any() or any(True for _ in hills(best))):
        return None

    def are_within(frequencies: np.ndarray) -> np.ndarray:
        bins = _bins(best, frequencies[:, scorer.lengths.argmax()])
        return np.any([(bins > low) & (bins < high) for low, high in ends], axis=0)

    start = under_best(best, [white]).after(Move(np.flatnonzero(are_within(model.frequencies)), model[:0]))
    frequencies = summits(start.spectrum, _PEAKS_PER_LINE * _MOST_HIDDEN)
    nearest, boxes, distances = homes(scorer.geometry.problem.prior, frequencies, scorer.real)
    heights = start.spectrum.at(frequencies) * (are_within(frequencies) & (distances <= ROUNDING))
    determined = start.scorer.freedom(start.model) // _FREEDOM_PER_LINE
    room = min(_MOST_HIDDEN, scorer.record.most_inside - start.model.inside, determined)
    rows = np.flatnonzero(heights > _PEAK_SHARE * heights.max(initial=0))[: max(room, 0)]
    return start.after(Move(NO_ROWS, start.model[:0] + lines_at(scorer, nearest[rows], boxes[rows]), carried=0))


def regrown(best: Candidate, first: Candidate) -> Candidate:
    """The second start: a hill may be lines that the path gave up on, so it goes on under a floor without hills.

    A multiplet starts afresh, and gets no bends on the way. Nor does it get decays, unless it then comes out as pairs.
    """
    scorer, record = best.scorer, best.scorer.record
    if best.is_exact:
        return best
    start = _afresh(best, first.scorer.noise) if triage.is_cheap(best) or scorer.snapshots == 1 else None
    is_multiplet = start is not None
    hidden = sum(np.ptp(ends) for ends in stretches(best)) / 2 if is_multiplet else _hidden_lines(best)
    patience = int(min(hidden, _MOST_HIDDEN) / min(scorer.snapshots, _MOST_LOOKS))
    if start is None and not (patience and triage.is_cheap(best)):
        return best
    if start is None:
        start = under_best(best, proposals(best, Detail.BROAD))
    patience = max(patience, _LEAST_PATIENCE)
    most = min(record.most_inside, start.model.inside + patience)
    stiff = replace(record, is_stiff=scorer.geometry.count <= SHORT, has_bends=not is_multiplet, most_inside=most)
    for has_decays in (False, True) if is_multiplet else (True,):
        rival = grown(start.on(replace(stiff, has_decays=has_decays)).converged(), patience)
        rival = loop.descended(rival) if stiff.is_stiff else rival
        best = loop.better_of(best, under_own_noise(loop.pruned(rival).on(record).converged()))
        if np.count_nonzero(rival.apart.min(axis=1, initial=1) < _PAIRED) < _CROWD:
            break
    record.setting.log("without the floor's hills", best)
    return best
